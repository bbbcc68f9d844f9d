//! What changes the groups: a link that has won, a source that has failed, and odometry that starts anew.

use std::collections::BTreeSet;

use super::Team;
use crate::association::group::{Constraint, Group};
use crate::association::search::{Expectation, ExpectedFrame, Hypothesis, Trust, describe};
use crate::association::tracker::MAX_RELATIVE_STD;
use crate::geometry::{Stamp, Vec3};
use crate::graph::factors::sighting::{
    CAMERA_PLACE, CAMERA_ROTATION, FOCAL_LENGTH, RANGE_OFFSET, RANGE_SCALE,
};
use crate::graph::factors::timing::CAMERA_DELAY;
use crate::graph::{Key, RobotId, Value};
use crate::history::{KEYFRAME_PERIOD, OBSERVER, Target};
use crate::integrity::{Exclusion, FAULT_VARIANCES, Source};
use crate::solution::Sensor;

/// The variances of position and rotation that a robot gains while it is neither seen nor heard: 0.1 m and 1.5°.
const UNSEEN_VARIANCES: [f64; 2] = [0.01, 7e-4];

/// Keyframes, a minute, after which a robot that its group does not find again is searched for.
const MAX_UNMEASURED: i64 = 120;

fn targets(group: &Group) -> BTreeSet<Target> {
    group.robots().map(Target::Robot).chain(group.landmarks.keys().map(|id| Target::Landmark(*id))).collect()
}

impl Team {
    /// Joins the groups of a hypothesis, unless an earlier link of this step has changed what it rests on. Returns
    /// one of their robots.
    pub(super) fn link(&mut self, winner: &Hypothesis) -> Option<RobotId> {
        let (anchors, history) = (winner.anchors(), &self.history);
        let places = BTreeSet::from_iter(anchors.iter().map(|it| self.groups.place(it.robot)));
        let is_free = |found: &(crate::association::tracker::Match, f64)| {
            history.measurement(found.0.id).robot().is_none()
        };
        let mut free: Vec<_> = winner.matches.iter().filter(|it| is_free(it)).map(|it| it.0).collect();
        (places.len() == anchors.len() && 2 * free.len() >= winner.matches.len()).then_some(())?;
        tracing::debug!("linked: {}", describe(history, winner));
        let unconfirmed = winner.unconfirmed_matches(history);
        free.retain(|it| !unconfirmed.contains(it));
        // The observer's world stays as it is, and otherwise the larger group's.
        let size = |side: &usize| {
            (
                self.groups.are_together(anchors[*side].robot, OBSERVER),
                self.groups.of(anchors[*side].robot).members.len(),
            )
        };
        let first = (0..anchors.len()).max_by_key(size)?;
        let lead = anchors[first].robot;
        for anchor in anchors {
            let (group, is_metric) = (self.groups.of_mut(anchor.robot), history.has_free_scale(OBSERVER));
            let scale = if is_metric { anchor.metres / group.metres(anchor.robot) } else { 1.0 };
            group.adjust(history, scale, anchor.clock - group.clock(anchor.robot));
        }
        for side in (0..anchors.len()).filter(|side| *side != first) {
            let mut placements = winner.placements(history, &self.groups, [first, side])?;
            if !history.parameters.model.estimate_scale {
                // Each group knows its own scale better than the hypothesis does.
                let centre = self.groups.of(anchors[side].robot).frame(
                    history,
                    anchors[side].robot,
                    anchors[side].keyframe,
                )?;
                placements.0.iter_mut().for_each(|(_, it)| *it = centre.mapped(it).map_from(&centre, 1.0));
            }
            self.monitor.add_link([lead, anchors[side].robot].map(|it| targets(self.groups.of(it))));
            self.groups.merge(history, [lead, anchors[side].robot], &placements);
        }

        // A landmark whose sightings are a robot's was that robot, and one whose are another landmark's is that one.
        let label = |id| self.history.measurement(id).label;
        let mistaken: BTreeSet<_> = free
            .iter()
            .filter_map(|it| if let Some(Target::Landmark(id)) = label(it.id) { Some(id) } else { None })
            .collect();
        let mistaken: BTreeSet<_> = mistaken
            .into_iter()
            .filter(|id| !free.iter().any(|it| it.target == Target::Landmark(*id)))
            .collect();
        if !mistaken.is_empty() {
            let matches = self.groups.of_mut(lead).drop_landmarks(&self.history, &mistaken, true);
            self.label(&matches, false);
        }
        let is_there =
            |target: Target| target.robot().is_some() || targets(self.groups.of(lead)).contains(&target);
        let free: Vec<_> = free
            .into_iter()
            .filter(|it| self.history.measurement(it.id).label.is_none() && is_there(it.target))
            .collect();
        self.label(&free, true);
        winner.others.iter().for_each(|it| self.note(it));
        self.monitor.learn_misses(winner.misses());
        let (history, group) = (&self.history, self.groups.of_mut(lead));
        group.add(
            history,
            free.iter().map(|it| Constraint::sighting(history, *it)).chain(winner.others.iter().cloned()),
        );

        winner.robots().for_each(|robot| self.monitor.readmit(robot));
        for robot in BTreeSet::from_iter(free.iter().map(|it| it.id.robot)) {
            self.inputs[robot].camera.learn(&mut self.history.robots[robot].camera);
        }
        Some(lead)
    }

    /// Leaves out the sources that have failed their test, and takes back those that have passed it again. Returns
    /// whether any has failed.
    pub(super) fn watch(&mut self) -> bool {
        let mut has_failed = false;
        for lead in self.leads(|group| group.members.len() > 1) {
            let groups = &self.groups;
            let exclusions = self.monitor.exclude(&self.history, |robot| groups.are_together(robot, lead));
            for exclusion in &exclusions {
                if let (Source::Sensor(robot, Sensor::Odometry), _)
                | (Source::Sensor(robot, Sensor::Camera), false) = (exclusion.source, exclusion.is_absent)
                {
                    let trust = if exclusion.is_absent { Trust::Likely } else { Trust::Doubtful };
                    self.expect(robot, self.history.span[1] + 1, trust);
                }
            }
            exclusions.iter().for_each(|exclusion| self.exclude(exclusion));
            has_failed |= !exclusions.is_empty();
        }
        for (robot, own) in self.history.robots.iter_mut().enumerate() {
            [own.is_camera_excluded, own.is_radio_excluded] = [Sensor::Camera, Sensor::Radio]
                .map(|it| self.monitor.excluded_at(Source::Sensor(robot, it)).is_some());
        }
        has_failed
    }

    fn exclude(&mut self, exclusion: &Exclusion) {
        let Exclusion { source, since, side, is_absent, is_unwitnessed } = exclusion;
        tracing::debug!(
            "at {:.1} s, {source:?} is excluded: since {since}, absent {is_absent}",
            (self.history.span[1] + 1) as f64 * KEYFRAME_PERIOD
        );
        match *source {
            Source::Sensor(robot, Sensor::Odometry) => {
                self.history.robots[robot].was_odometry_excluded = true;

                // At first a knocked camera looks like a jump of the heading. A covered one sees nothing else.
                let own = &mut self.history.robots[robot];
                let mut newest = own.camera.since(self.history.span[1]);
                let sees_others = newest.any(|it| own.camera[it].label.is_none());
                own.was_camera_excluded |= *is_unwitnessed && (!is_absent || sees_others);
                match is_absent {
                    true => self.start_anew(robot, *since, self.history.span[1] + 1),
                    false => self.start_in_doubt(robot, *since),
                }
            }
            Source::Sensor(robot, sensor) => {
                let is_camera = sensor == Sensor::Camera;
                let is_its = |it: &Constraint| match it.as_match() {
                    Some(found) => is_camera && found.id.robot == robot,
                    None => {
                        !is_camera
                            && it.involves(Target::Robot(robot))
                            && matches!(it.measured, crate::association::group::Measured::Radio(_))
                    }
                };
                let (group, constants) = (
                    self.groups.of_mut(robot),
                    [CAMERA_ROTATION, CAMERA_PLACE, CAMERA_DELAY, FOCAL_LENGTH, RANGE_SCALE, RANGE_OFFSET],
                );
                let matches = group.remove(|it| it.keyframe >= *since && is_its(it));
                if is_camera && !is_absent {
                    group.recalibrate(&self.history, *since, |key| {
                        constants.iter().any(|it| key == Key::Constant(robot, *it))
                    });
                    self.history.robots[robot].was_camera_excluded = true;
                }
                self.label(&matches, false);
                self.search.note_change(&self.history, &self.groups, &[robot]);
                // The camera may be sound and its robot's pose wrong, so the others have to confirm that anew.
                if is_camera && !is_absent {
                    self.start_in_doubt(robot, *since);
                }
            }
            Source::Link(_) => {
                let Some(robot) = side.iter().find_map(|it| it.robot()) else { return };
                let (group, crosses) = (self.groups.of_mut(robot), |it: &Constraint| {
                    side.contains(&Target::Robot(it.ends().0)) != side.contains(&it.ends().1)
                });
                let (matches, part) = (
                    group.remove(|it| !is_absent && crosses(it)),
                    side.intersection(&targets(group)).copied().collect(),
                );
                self.label(&matches, false);
                self.split(&part);
            }
        }
    }

    pub(super) fn split(&mut self, part: &BTreeSet<Target>) {
        let Some(robot) = part.iter().find_map(|it| it.robot()) else { return };
        let robots: Vec<_> = self.groups.of(robot).robots().collect();
        tracing::debug!(
            "at {:.1} s, {part:?} is split off",
            (self.history.span[1] + 1) as f64 * KEYFRAME_PERIOD
        );
        self.groups.split(&self.history, part);
        robots.iter().for_each(|robot| self.search.forget(*robot));
        self.search.note_change(&self.history, &self.groups, &robots);
    }

    /// Hands a robot back to the search if it has long gone unmeasured, and is so unsure that each of its matches needs
    /// the odds of a link. A group weighs a few keyframes at a time, and a hypothesis adds up all that there are.
    /// With ranges or codes a few are enough, and with one camera the search needs more than the group does.
    pub(super) fn release_if_adrift(&mut self, robot: RobotId) {
        let (group, now) = (self.groups.of(robot), self.history.span[1]);
        let is_overdue = |seen: Stamp| now - self.history.timeline.keyframe(seen) > MAX_UNMEASURED;
        let is_far = |other: RobotId| {
            other == robot || !group.is_in_touch(other, Target::Robot(robot), MAX_RELATIVE_STD)
        };
        let has_only_bearings = |it: RobotId| {
            let camera = &self.history.robots[it].camera;
            !camera.has_ranges && camera.codes.is_empty()
        };
        let cameras = group.robots().filter(|it| self.history.robots[*it].camera.is_present());
        if self.tally.last_seen(robot).is_some_and(is_overdue)
            && cameras.count() > 1
            && group.robots().all(|it| has_only_bearings(it) && is_far(it))
        {
            self.expect(robot, now + 1, Trust::Doubtful);
            self.split(&[Target::Robot(robot)].into());
        }
    }

    /// Expects a robot to be where its group has it now, from a keyframe on. If that is doubtful, it is only
    /// expected to be near there.
    fn expect(&mut self, robot: RobotId, keyframe: i64, trust: Trust) {
        let (history, group) = (&self.history, self.groups.of(robot));
        let expected = |member: RobotId| {
            let newest = history.robots[member].odometry.keyframes.last()?;
            let world_from_log = group
                .frame(history, member, newest.index)?
                .map_from(&Value::of(newest.position), group.metres(member));
            let (known, unknown) = (
                group.variances(history, member, newest.index),
                if trust == Trust::Doubtful { FAULT_VARIANCES } else { UNSEEN_VARIANCES },
            );
            let variances = [0, 1].map(|it| known[it] + f64::from(member == robot) * unknown[it]);
            Some((member, ExpectedFrame { world_from_log, keyframe, variances }))
        };
        if group.members.len() > 1 {
            let frames = group.robots().filter_map(expected).collect();
            self.expectations.push(Expectation { frames, untried: vec![robot], trust });
        }
    }

    /// Makes a robot a group of one. What was measured of it from `since` on is taken back, and the search has only
    /// what comes from `keyframe` on.
    fn start_anew(&mut self, robot: RobotId, since: i64, keyframe: i64) {
        tracing::debug!(
            "at {:.1} s, {} starts anew",
            (self.history.span[1] + 1) as f64 * KEYFRAME_PERIOD,
            self.history.robots[robot].name
        );
        let members: Vec<_> = self.groups.of(robot).robots().collect();
        let matches = self.groups.restart(&self.history, robot, since);
        self.label(&matches, false);
        self.tally.forget(robot);
        self.monitor.restart(robot);
        members.iter().for_each(|it| self.search.forget(*it));
        self.search.note_change(&self.history, &self.groups, &members);
        let own = &mut self.history.robots[robot];
        own.camera.forget_before(i64::MAX);
        own.odometry.forget_before(keyframe, self.history.timeline.stamp(keyframe - 1));
        own.started_at = Some(keyframe);
        self.inputs[robot].camera.restart();
    }

    /// The same for a robot that may have been linked wrongly. What those matches showed of its markers goes too.
    fn start_in_doubt(&mut self, robot: RobotId, since: i64) {
        self.start_anew(robot, since, self.history.span[1] + 1);
        self.history.robots[robot].markers.forget();
    }

    /// Starts a robot anew whose odometry has hung since a keyframe.
    pub(super) fn exclude_frozen(&mut self, robot: RobotId, since: i64) {
        self.expect(robot, self.history.span[1] + 1, Trust::Doubtful);
        self.monitor.exclude_odometry(robot, since);
        self.history.robots[robot].was_odometry_excluded = true;
        self.start_anew(robot, since, self.history.span[1] + 1);
    }

    /// Forgets the time in which an excluded robot's odometry stood still. If that was a hang, it would spoil the search.
    pub(super) fn thaw(&mut self, robot: RobotId, keyframe: i64) {
        if self.monitor.excluded_at(Source::Sensor(robot, Sensor::Odometry)).is_some() {
            self.start_anew(robot, keyframe, keyframe);
        }
    }

    /// After a silence the frame may be the old one or a new one. The old one is expected. A new one starts at its
    /// origin, so this first position after the silence tells how far that is to be believed.
    pub(super) fn resume(&mut self, robot: RobotId, keyframe: i64, position: &Vec3) {
        let (odometry, max_jump) =
            (&self.history.robots[robot].odometry, self.history.parameters.odometry.max_jump);
        let before =
            odometry.poses.samples().last().map(|it| (odometry.given_from_log * it.1).translation.vector);
        let trust = match position.norm() - before.map_or(0.0, |it| (position - it).norm()) {
            ..0.0 => Trust::Doubtful,
            margin if margin > max_jump => Trust::Sure,
            _ => Trust::Likely,
        };
        self.expect(robot, keyframe, trust);
        self.start_anew(robot, keyframe, keyframe);
        self.history.robots[robot].odometry.keyframes.clear();
        self.history.robots[robot].odometry.poses = Default::default();
    }

    pub(super) fn start_new_frame(&mut self, robot: RobotId, keyframe: i64) {
        self.start_anew(robot, keyframe, keyframe);
        self.inputs[robot].odometry.clear(&mut self.history.robots[robot].odometry);
        self.expectations
            .iter_mut()
            .for_each(|it| (_, ()) = (it.frames.remove(&robot), it.untried.retain(|it| *it != robot)));
    }

    /// Takes the odometry's own word that its frame is a new one from this stamp on.
    pub fn restart_frame(&mut self, robot: RobotId, stamp: Stamp) {
        self.inputs[robot].odometry.restart(stamp);
        self.start_new_frame(robot, self.history.timeline.keyframe(stamp));
        self.inputs[robot].odometry.write(&mut self.history.robots[robot].odometry, &self.history.parameters);
    }

    /// Forgets all that was learnt of a robot, since the matches that showed it may have been wrong.
    pub fn forget(&mut self, robot: RobotId) {
        self.start_anew(robot, i64::MIN, self.history.span[1]);
        self.history.robots[robot].markers.forget();
        self.expectations.iter_mut().for_each(|it| _ = it.frames.remove(&robot));
    }

    pub fn set_rough_time_offset(&mut self, robot: RobotId, seconds: f64) {
        self.start_new_frame(robot, self.history.span[1]);
        (self.history.robots[robot].time_offset, self.history.robots[robot].has_rough_clock) =
            (seconds, true);
        self.inputs[robot].odometry = Default::default();
        self.inputs[robot].camera.waiting.limit(Some(Stamp::from_nanos(i64::MIN)));
    }
}
