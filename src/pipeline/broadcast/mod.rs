//! The transforms that join other robots' TF trees to the observer's.
//!
//! A teammate's odometry frame may already have a parent, such as the `map` of its own SLAM. Then the
//! transform goes to the top of that tree, as a localizer's goes to `odom` rather than to the body.
//! The transform from there to the body is published only if nobody else does so.

mod heard;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};

use super::election::Duty;
use super::frames::FrameNames;
use super::intake::Frames;
use super::recent::HISTORY;
use super::tf_buffer::TfBuffer;
use crate::geometry::{Pose, Similarity, Stamp, Trajectory};
use crate::messages::{TfMessage, TransformStamped};
use crate::observations::TeammateId;
use heard::{Heard, MAX_FRAMES};

/// Least time between the transforms for two poses of one robot, in seconds: at most 50 a second.
const MIN_PERIOD: f64 = 0.0199;
/// A transform that corrects the last one is dated this many seconds later, since tf2 refuses a repeated stamp.
const CORRECTION_STEP: f64 = 1e-4;
/// Largest clock offset, in seconds, across which a teammate's own transforms are used. tf2 keeps 10 s.
const MAX_BRIDGED_OFFSET: f64 = HISTORY;

/// One pose of a localized teammate.
pub(super) struct Placed<'a> {
    pub(super) name: &'a TeammateId,
    pub(super) frames: &'a Frames,
    pub(super) observer_from_robot: &'a Similarity,
    /// Its clock minus the observer's, in seconds.
    pub(super) time_offset: f64,
    /// On its own clock.
    pub(super) stamp: Stamp,
    pub(super) odometry_from_body: Pose,
    pub(super) history: &'a Trajectory,
}

/// How a robot's body comes to hang from its odometry frame.
enum Body<'a> {
    /// By somebody else's transforms, on the robot's clock.
    Theirs,
    /// By our transform to this frame: the body, or one that is fixed above it.
    Ours(&'a str),
    /// By our transform to a frame of another name, as its own is in another tree or on a far-off clock.
    StandIn,
}

/// Which way the transform between the observer's tree and a teammate's goes.
enum Link {
    /// To this frame at the top of its tree.
    Down(String),
    /// To the top of the observer's tree.
    Up,
}

#[derive(Default)]
pub(super) struct Broadcaster {
    /// Seconds by which the transforms between robots are dated ahead.
    tolerance: f64,
    /// Whether our transforms are the only ones that a listener gets.
    pub(super) stands_alone: bool,
    observer_frame: String,
    links: BTreeMap<TeammateId, Link>,
    /// Whether no other node places the observer's body.
    places_observer: bool,
    /// A transform from one of these to another tree was published by this node or one like it.
    robot_frames: BTreeSet<String>,
    /// With `None` for the observer: the stamp of the last pose that was sent, and of the last transform.
    last_sent: BTreeMap<Option<TeammateId>, (Stamp, Stamp)>,
    heard: Heard,
    /// Robots that are left off TF, and why.
    pub(super) left_out: Vec<String>,
}

impl Broadcaster {
    pub(super) fn new(tolerance: f64) -> Self {
        Self { tolerance, ..Self::default() }
    }

    /// Notes what others publish, and takes our own transforms out of the message.
    pub(super) fn hear(&mut self, message: &mut TfMessage) {
        message.transforms.retain(|transform| self.heard.hear(transform));
    }

    /// Sets which robots to publish from now on.
    pub(super) fn plan<'a>(
        &mut self,
        duty: &Duty,
        names: &'a FrameNames,
        frames_of_nodes: Option<impl Iterator<Item = &'a String>>,
        tf: &TfBuffer,
    ) {
        self.observer_frame.clone_from(&names.observer.odometry);
        self.places_observer = frames_of_nodes.is_some() && (duty.is_root || duty.parent.is_some());
        if self.robot_frames.len() > MAX_FRAMES {
            self.robot_frames.clear();
        }
        let own = names.teammates.values().chain([&names.observer]).map(|frames| &frames.odometry);
        self.robot_frames.extend(own.chain(frames_of_nodes.into_iter().flatten()).cloned());
        let with_frame = |name: &String| names.teammates.get_key_value(&TeammateId::new(name));
        let above: Vec<_> = tf.lineage(&names.observer.odometry).skip(1).collect();
        let height = |frames: &Frames| above.iter().position(|frame| *frame == frames.odometry);

        // Listeners still hold the transforms of earlier roots. The highest of those stays on top, since a
        // transform down to it would close a loop.
        let children = || duty.children.iter().filter_map(with_frame);
        let highest = children().filter_map(|(name, frames)| Some((height(frames)?, name))).max();
        let mut links: BTreeMap<_, _> =
            highest.filter(|_| duty.is_root).map(|(_, name)| (name.clone(), Link::Up)).into_iter().collect();
        let mut below: Vec<_> = children()
            .filter(|(name, frames)| !links.contains_key(name) && (duty.is_root || height(frames).is_none()))
            .collect();
        if let Some((name, is_root)) = &duty.parent
            && let Some((name, frames)) = with_frame(name)
        {
            if tf.lineage(&frames.odometry).all(|frame| frame != self.observer_frame) {
                links.insert(name.clone(), Link::Up);
            } else if *is_root {
                below.push((name, frames));
            }
        }

        self.left_out.clear();
        let mut joined = BTreeSet::from([self.top(&names.observer.odometry, tf)]);
        for (name, Frames { odometry, .. }) in below {
            let top = self.top(odometry, tf);
            if joined.insert(top) {
                links.insert(name.clone(), Link::Down(top.into()));
            } else {
                self.left_out.push(format!(
                    "{name} is not published, because TF already joins its frame `{odometry}` to another robot's \
                     through `{top}`; give each robot frames of its own, or read its pose from `correspondences`"
                ));
            }
        }
        self.links = links;
    }

    /// The highest frame above this one that belongs to the same robot.
    fn top<'a>(&self, frame: &'a str, tf: &'a TfBuffer) -> &'a str {
        tf.lineage(frame)
            .skip(1)
            .take_while(|above| !self.robot_frames.contains(*above))
            .last()
            .unwrap_or(frame)
    }

    fn body<'a>(&self, frames: &'a Frames, time_offset: f64, tf: &'a TfBuffer) -> Body<'a> {
        let below_odometry = || tf.lineage(&frames.body).take_while(|frame| *frame != frames.odometry);
        let Some(highest) = below_odometry().last() else { return Body::StandIn };
        if below_odometry().any(|frame| self.robot_frames.contains(frame)) {
            return Body::StandIn;
        }
        let is_beside = tf.lineage(&frames.odometry).any(|frame| frame == highest);
        let is_published = tf.parent(highest).is_some() && !self.heard.has_stopped(highest);
        match (is_beside, is_published) {
            (false, false) => Body::Ours(highest),
            (false, true) if self.stands_alone => Body::Ours(highest),
            _ if self.stands_alone || time_offset.abs() > MAX_BRIDGED_OFFSET => Body::StandIn,
            _ => Body::Theirs,
        }
    }

    /// What a teammate's body is called on TF.
    pub(super) fn body_frame(&self, placed: &Placed, tf: &TfBuffer) -> String {
        match self.body(placed.frames, placed.time_offset, tf) {
            Body::StandIn => stand_in(placed.name.as_str()),
            _ => placed.frames.body.clone(),
        }
    }

    /// Takes a pose of the observer, and returns the transforms that are due.
    pub(super) fn place_observer(
        &mut self,
        (name, frames): (&str, &Frames),
        stamp: Stamp,
        odometry_from_body: Pose,
        tf: &TfBuffer,
    ) -> Vec<TransformStamped> {
        self.heard.set_time(stamp);
        if !(self.stands_alone || self.places_observer)
            || frames.odometry.is_empty()
            || !self.is_due(&None, stamp)
        {
            return Vec::new();
        }
        self.last_sent.insert(None, (stamp, stamp));
        let transforms =
            self.own_tree((name, frames), &self.body(frames, 0.0, tf), stamp, odometry_from_body, tf);
        self.send(transforms)
    }

    /// The transforms that put a teammate's body in its place, if any are due.
    pub(super) fn place(&mut self, placed: &Placed, tf: &TfBuffer) -> Vec<TransformStamped> {
        if !self.links.contains_key(placed.name) {
            return Vec::new();
        }
        let (key, body) = (Some(placed.name.clone()), self.body(placed.frames, placed.time_offset, tf));
        let Some((stamp, joint)) =
            self.joint(placed, &body, tf).filter(|(stamp, _)| self.is_due(&key, *stamp))
        else {
            return Vec::new();
        };
        self.last_sent.insert(key, (stamp, joint.header.stamp.into()));
        let robot = (placed.name.as_str(), placed.frames);
        let mut transforms = self.own_tree(robot, &body, stamp, placed.odometry_from_body, tf);
        transforms.insert(0, joint);
        self.send(transforms)
    }

    /// As [`Self::place`], when the estimate has moved and the next pose is not to be waited for.
    pub(super) fn correct(&mut self, placed: &Placed, tf: &TfBuffer) -> Vec<TransformStamped> {
        let transforms = self.place(placed, tf);
        let joint = self.joint(placed, &self.body(placed.frames, placed.time_offset, tf), tf);
        let last = self.last_sent.get_mut(&Some(placed.name.clone()));
        let (true, Some((_, mut joint)), Some((_, last))) = (transforms.is_empty(), joint, last) else {
            return transforms;
        };
        *last = last.offset_by(CORRECTION_STEP);
        joint.header.stamp = (*last).into();
        self.send(vec![joint])
    }

    fn is_due(&self, robot: &Option<TeammateId>, stamp: Stamp) -> bool {
        self.last_sent
            .get(robot)
            .is_none_or(|(last, _)| !(-HISTORY..MIN_PERIOD).contains(&stamp.seconds_since(*last)))
    }

    /// The transform between the two robots' trees, and the time of the observer's clock that it holds for.
    fn joint(&self, placed: &Placed, body: &Body, tf: &TfBuffer) -> Option<(Stamp, TransformStamped)> {
        let Placed { observer_from_robot, time_offset, odometry_from_body: pose, history, .. } = *placed;
        let (stamp, observer_from_robot) = if matches!(body, Body::Theirs) && time_offset != 0.0 {
            // At time t, tf2 reads the robot's own transform with the stamp t, which should be t + offset.
            let stamp = placed.stamp.offset_by(-time_offset.max(0.0));
            let right = history.at(placed.stamp.offset_by(time_offset.min(0.0)))?;
            (stamp, observer_from_robot.map_pose(&right) * history.at(stamp)?.inverse())
        } else {
            (placed.stamp.offset_by(-time_offset), observer_from_robot.rigid_at(&pose))
        };
        let (ours, theirs) = (self.observer_frame.as_str(), placed.frames.odometry.as_str());
        let (parent, frame, top, parent_from_frame) = match self.links.get(placed.name)? {
            Link::Down(top) => (ours, theirs, top.as_str(), observer_from_robot),
            Link::Up => (theirs, ours, self.top(ours, tf), observer_from_robot.inverse()),
        };
        let parent_from_top = parent_from_frame * tf.lookup(frame, top, None).ok()?;
        Some((stamp, TransformStamped::new(stamp.offset_by(self.tolerance), parent, top, parent_from_top)))
    }

    /// The transforms between the top of a robot's tree and its body that listeners get from nobody else.
    fn own_tree(
        &self,
        (name, frames): (&str, &Frames),
        body: &Body,
        stamp: Stamp,
        odometry_from_body: Pose,
        tf: &TfBuffer,
    ) -> Vec<TransformStamped> {
        let from_odometry = |child: &str, pose| TransformStamped::new(stamp, &frames.odometry, child, pose);
        let copies = |frame, top: &str| {
            let children = tf.lineage(frame).take_while(|frame| self.stands_alone && *frame != top);
            let copy = |child| {
                let parent = tf.parent(child)?;
                Some(TransformStamped::new(stamp, parent, child, tf.lookup(parent, child, None).ok()?))
            };
            children.filter_map(copy).collect::<Vec<_>>()
        };
        let mut transforms = copies(&frames.odometry, self.top(&frames.odometry, tf));
        match body {
            Body::Theirs => {}
            Body::StandIn => transforms.push(from_odometry(&stand_in(name), odometry_from_body)),
            Body::Ours(highest) => {
                let body_from_highest = tf.lookup(&frames.body, highest, None).ok();
                transforms
                    .extend(body_from_highest.map(|it| from_odometry(highest, odometry_from_body * it)));
                transforms.extend(copies(&frames.body, highest));
            }
        }
        transforms
    }

    fn send(&mut self, mut transforms: Vec<TransformStamped>) -> Vec<TransformStamped> {
        transforms.retain(|it| it.transform.checked().is_ok() && it.header.frame_id != it.child_frame_id);
        if !self.stands_alone {
            transforms.iter().for_each(|transform| self.heard.note_sent(transform));
        }
        transforms
    }

    /// Stops publishing.
    pub(super) fn reset(&mut self) {
        self.links.clear();
        self.last_sent.clear();
    }
}

fn stand_in(robot: &str) -> String {
    format!("{robot}/localized_body")
}
