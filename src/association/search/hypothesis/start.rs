//! The filter of a hypothesis before any match.
//!
//! Nothing is known of how its groups lie, but a filter that wide would leave the range in which its Jacobians hold.
//! So it starts loosely about the seed, and pays at once for all the poses that it could have had.

use std::f64::consts::{PI, TAU};

use nalgebra::Matrix6;

use super::evidence::Evidence;
use super::{Anchor, Basis, Hypothesis, Seed};
use crate::association::group::{Constraint, Group, Groups, Measured};
use crate::association::tracker::Tracker;
use crate::geometry::{Rotation, Vec3};
use crate::graph::factors::odometry::SCALE;
use crate::graph::factors::orientation::MARKER_ROTATION;
use crate::graph::factors::radio::RADIO_BIAS;
use crate::graph::factors::relative::RelativeFactor;
use crate::graph::factors::sighting::{CAMERA_ROTATION, RANGE_SCALE};
use crate::graph::factors::timing::{CAMERA_DELAY, CLOCK};
use crate::graph::{
    Constant, Filter, Innovation, Key, LandmarkId, Linearized, RobotId, Transition, Value, frame_axes,
};
use crate::history::{CameraLog, History, Target, constant_priors, range_prior};
use crate::parameters::Motion;

/// The standard deviation about a seed: in radians, as a share of the range and of an unknown scale, and in seconds.
pub(super) const LOOSE: f64 = 0.25;
/// The same for the way back from a seed that is settled. That way only chooses matches, and the way on scores them.
const TIGHT: f64 = 0.06;
/// The share of a scale's standard deviation that a hypothesis allows for. More would let a wrong robot's path be
/// stretched to fit, and drift covers the rest until the link is made. The value is empirical.
const SCALE_SHARE: f64 = 0.3;
/// Most robots and landmarks of one group that take part: those nearest to the other groups.
const MAX_ROBOTS: usize = 4;
const MAX_LANDMARKS: usize = 10;
/// The constants that a hypothesis estimates beside those that are unknown. The null model can mimic these, and could
/// not the others, whose fit would pass for evidence of identity.
const ESTIMATED: [Constant; 5] = [CAMERA_ROTATION, RANGE_SCALE, RADIO_BIAS, MARKER_ROTATION, CAMERA_DELAY];

impl Hypothesis {
    /// About to sweep from a keyframe on.
    pub(super) fn start(
        history: &History,
        groups: &Groups,
        seed: &Seed,
        keyframe: i64,
        direction: i64,
    ) -> Option<Self> {
        let anchors = anchors_at(history, groups, seed, keyframe, direction)?;
        let mut own = Self {
            sides: anchors.iter().map(|it| vec![(it.robot, keyframe)]).collect(),
            basis: seed.basis,
            tracker: Tracker::new(Filter::default(), direction, seed.noise, false),
            evidence: Evidence::default(),
            matches: Vec::new(),
            objects: Vec::new(),
            others: Vec::new(),
            trail: vec![anchors.clone()],
            cursor: keyframe - direction,
            last_measured: keyframe,
            range: 0.0,
            stds: [f64::INFINITY; 2],
            grown_with: 0,
            is_stale: false,
            next_extension: i64::MIN,
        };
        for (side, anchor) in anchors.iter().enumerate() {
            let (group, across) = (groups.of(anchor.robot), *anchors.get(usize::from(side == 0))?);
            own.add_constants(history, group, anchor, Some(side));
            own.add_anchor(history, seed, side, [&anchors[0], anchor]);
            own.tracker.reach = own.tracker.reach.max(group.tracker.reach);
            let placement = anchor.placement(history, groups)?;
            let near = placement.inverse().map_point(&across.frame.vector);
            for robot in members(history, group, seed, anchor, near) {
                let member = Anchor::placed(history, groups, robot, keyframe, &placement)?;
                own.add_constants(
                    history,
                    group,
                    &Anchor { clock: member.clock + anchor.clock - group.clock(anchor.robot), ..member },
                    None,
                );
                own.sides[side].push((robot, keyframe));
                own.tie(history, groups, anchor.robot, Target::Robot(robot));
            }
            for id in
                landmarks(group, seed, near).into_iter().filter(|_| matches!(seed.basis, Basis::Sightings))
            {
                own.tie(history, groups, anchor.robot, Target::Landmark(id));
                own.tracker.codes.extend(group.landmarks[&id].code.map(|code| (Target::Landmark(id), code)));
            }
        }
        own.add_compass(history, &anchors);
        own.tracker.work += 5.0;
        Some(own)
    }

    /// `side` is given for the first robot of a side, on whose scale and clock nothing is known.
    fn add_constants(&mut self, history: &History, group: &Group, anchor: &Anchor, side: Option<usize>) {
        let (model, known) = (&history.parameters.model, &group.tracker.filter);
        for prior in constant_priors(history, anchor.robot) {
            let variance = |(_, column)| known.along(column).1;
            let learnt =
                known.values.get(prior.key()).map(|it| it.columns().map(variance).fold(0.0, f64::max).sqrt());
            let mut value = group.constants.get(prior.key()).map_or(Value::of(prior.mean), |it| it.value);
            let mut std = learnt.unwrap_or(prior.std);
            if [SCALE, CLOCK].contains(&prior.constant) {
                let is_scale = prior.constant == SCALE;
                value = Value::of(Vec3::x() * if is_scale { anchor.metres.ln() } else { anchor.clock });
                // Without ranges, the first side's unit is the hypothesis's own.
                let is_gauge =
                    side == Some(0) && is_scale && !history.has_free_scale(crate::history::OBSERVER);
                let is_loose =
                    side.is_some() && !is_gauge && if is_scale { model.estimate_scale } else { std > LOOSE };
                self.evidence.add(if is_loose { (LOOSE / prior.std.max(LOOSE)).ln() } else { 0.0 });
                std = if is_loose {
                    LOOSE
                } else {
                    std.min(history.parameters.odometry.scale_std.max(LOOSE / 8.0))
                };
            }
            std *= if prior.constant == SCALE && std < LOOSE { SCALE_SHARE } else { 1.0 };
            let is_estimated = prior.calibration.is_none() || ESTIMATED.contains(&prior.constant.numbered(0));
            let (axes, noise) =
                (if is_estimated { prior.axes } else { &[] }, Matrix6::identity() * std * std);
            self.tracker.filter.introduce(
                &Transition { key: prior.key(), value, axes, jacobian: Linearized::default(), noise },
                None,
            );
        }
    }

    fn add_anchor(&mut self, history: &History, seed: &Seed, side: usize, [first, own]: [&Anchor; 2]) {
        let (key, axes) = (Key::Frame(own.robot, own.keyframe), frame_axes(history.motion()));
        let mut transition = Transition {
            key,
            value: own.frame,
            axes,
            jacobian: Linearized::default(),
            noise: Matrix6::zeros(),
        };
        match seed.basis {
            _ if side == 0 => {}
            Basis::Expected(factor, log_odds) => {
                transition = factor.transition(&self.tracker.filter.values, axes);
                self.others.push(Constraint {
                    keyframe: own.keyframe,
                    measured: Measured::Relative(Box::new(factor)),
                });
                self.evidence.add(log_odds);
                self.evidence.is_expected = true;
            }
            _ => {
                let towards = own.frame.vector - first.frame.vector;
                let has_landmarks = seed.matches.iter().any(|it| it.target.robot().is_none());
                let range =
                    towards.norm().max(if has_landmarks { range_prior().error.exp() } else { f64::EPSILON });
                let spread = if seed.is_settled && self.tracker.direction < 0 { TIGHT } else { LOOSE };
                transition.noise = Matrix6::from_diagonal(
                    &[range, range, range, 1.0, 1.0, 1.0].map(|it| (spread * it).powi(2)).into(),
                );
                let seer = &history.robots[first.robot];
                let attitude = seer
                    .odometry
                    .nearest(first.keyframe)
                    .map_or_else(Rotation::identity, |it| first.frame.rotation * it.attitude);
                let towards = attitude.inverse_transform_vector(&towards);
                self.evidence.add(log_share_of_poses(history.motion(), &seer.camera, range, &towards));
                // Two groups are anchored at robots that see each other. A third may be far from the first.
                self.tracker.reach = self.tracker.reach.max(range * f64::from(seed.anchors.len() == 2));
                self.range = range;
            }
        }
        self.tracker.filter.introduce(&transition, None);
        self.tracker.keyframes.insert(own.robot, own.keyframe);
    }

    /// Puts a robot or a landmark where its group has it against one of the group's robots, whatever the filter had.
    pub(super) fn tie(
        &mut self,
        history: &History,
        groups: &Groups,
        robot: RobotId,
        target: Target,
    ) -> Option<()> {
        let (group, from) = (groups.of(robot), *self.tracker.keyframes.get(&robot)?);
        let (first, scale) = (
            group.frame(history, robot, from)?,
            self.tracker.filter.values.constant(robot, SCALE).x.exp() / group.metres(robot),
        );
        let (key, second, [position, rotation], axes): (_, _, _, &[usize]) = match target {
            Target::Robot(other) => {
                let keyframe = history.robots[other].odometry.nearest(from)?.index;
                (
                    Key::Frame(other, keyframe),
                    group.frame(history, other, keyframe)?,
                    group.variances(history, other, keyframe),
                    frame_axes(history.motion()),
                )
            }
            Target::Landmark(id) => (
                Key::Landmark(id),
                Value::of(group.landmarks.get(&id)?.position),
                [group.landmarks[&id].variance, 0.0],
                &[0, 1, 2],
            ),
        };
        let own = group.variances(history, robot, from);
        let (position, rotation) =
            (position + own[0] + own[1] * (second.vector - first.vector).norm_squared(), rotation + own[1]);
        let variances = [position, position, position, rotation, rotation, rotation];
        let mut factor = RelativeFactor::like([Key::Frame(robot, from), key], [first, second], variances);
        factor.relative.vector *= scale;
        let replaced = self.tracker.key(target).filter(|it| self.tracker.filter.values.get(*it).is_some());
        self.tracker.filter.introduce(&factor.transition(&self.tracker.filter.values, axes), replaced);
        if let Key::Frame(other, keyframe) = key {
            self.tracker.keyframes.insert(other, keyframe);
        }
        self.tracker.work += 1.0;
        Some(())
    }

    /// If all odometry frames share a heading, says so of the first robot of each side.
    fn add_compass(&mut self, history: &History, anchors: &[Anchor]) {
        let Some(std) = history.parameters.model.heading_std_deg.map(f64::to_radians) else { return };
        for anchor in &anchors[1..] {
            let mut variances = [f64::INFINITY; 6];
            variances[5] = 2.0 * std * std;
            let keys = [&anchors[0], anchor].map(|it| Key::Frame(it.robot, it.keyframe));
            let relative = Value {
                rotation: history.heading_between([anchors[0].robot, anchor.robot]),
                ..Value::default()
            };
            let factor = RelativeFactor { keys, relative, variances };
            let innovations =
                self.tracker.filter.update([&Linearized::of(&factor, &self.tracker.filter.values)]);
            if !matches!(self.basis, Basis::Expected(..)) {
                self.evidence.add(innovations.iter().map(Innovation::log_density).sum::<f64>() + TAU.ln());
            }
            self.others.push(Constraint {
                keyframe: anchor.keyframe,
                measured: Measured::Relative(Box::new(factor)),
            });
        }
    }
}

/// The seed's anchors at a keyframe, each on the robot of its group that the sweep will measure first.
fn anchors_at(
    history: &History,
    groups: &Groups,
    seed: &Seed,
    keyframe: i64,
    direction: i64,
) -> Option<Vec<Anchor>> {
    if matches!(seed.basis, Basis::Expected(..)) {
        return Some(seed.anchors.clone());
    }
    let mut matches = seed.matches.clone();
    matches.sort_by_key(|found| history.measurement(found.id).keyframe * direction);
    let robots = matches.iter().flat_map(|found| [Some(found.id.robot), found.target.robot()]).flatten();
    let anchor = |old: &Anchor| {
        let robot = robots.clone().find(|it| groups.are_together(*it, old.robot)).unwrap_or(old.robot);
        let new = Anchor::placed(history, groups, robot, keyframe, &old.placement(history, groups)?)?;
        Some(Anchor { clock: new.clock + old.clock - groups.of(robot).clock(old.robot), ..new })
    };
    let mut anchors: Vec<_> = seed.anchors.iter().map(anchor).collect::<Option<_>>()?;
    // The first to look is the one that is held, since a sighting places what is seen against it.
    anchors.sort_by_key(|it| matches.first().is_some_and(|found| found.id.robot != it.robot));
    Some(anchors)
}

/// A group's other robots that take part: those in the seed's matches, and then those nearest to a point.
fn members(history: &History, group: &Group, seed: &Seed, anchor: &Anchor, near: Vec3) -> Vec<RobotId> {
    let is_matched = |robot: RobotId| {
        seed.matches.iter().any(|it| it.id.robot == robot || it.target == Target::Robot(robot))
    };
    let distance = |robot: RobotId| {
        let frame =
            group.frame(history, robot, history.robots[robot].odometry.nearest(anchor.keyframe)?.index)?;
        Some(if is_matched(robot) { 0.0 } else { (frame.vector - near).norm() })
    };
    let mut others: Vec<_> =
        group.robots().filter(|it| *it != anchor.robot).filter_map(|it| Some((distance(it)?, it))).collect();
    others.sort_by(|a, b| a.0.total_cmp(&b.0));
    others.into_iter().take(MAX_ROBOTS - 1).map(|it| it.1).collect()
}

fn landmarks(group: &Group, seed: &Seed, near: Vec3) -> Vec<LandmarkId> {
    let is_matched = |id: LandmarkId| seed.matches.iter().any(|it| it.target == Target::Landmark(id));
    let mut all: Vec<_> = group
        .landmarks
        .iter()
        .map(|(id, it)| (if is_matched(*id) { 0.0 } else { (it.position - near).norm() }, *id))
        .collect();
    all.sort_by(|a, b| a.0.total_cmp(&b.0));
    all.into_iter().take(MAX_LANDMARKS).map(|it| it.1).collect()
}

/// The logarithm of the true prior's density over the loose one's, for a robot in this direction from a camera's body.
/// The true one is even in rotation. Where in its view a camera finds things says nothing of who they are, so that is
/// as the null model has it.
fn log_share_of_poses(motion: Motion, camera: &CameraLog, range: f64, towards: &Vec3) -> f64 {
    let width = LOOSE * TAU.sqrt();
    let [mean, variance] =
        camera.conditions.log_range.unwrap_or([range_prior().error, range_prior().variance]);
    let of_range = Innovation::heavy_tailed(range.ln() - mean, variance).log_density() + width.ln();
    let of_elevation =
        if motion == Motion::Planar { 0.0 } else { (camera.field.elevation_density(towards) * width).ln() };
    let of_rotation =
        if motion == Motion::Free { (width.powi(3) / (8.0 * PI * PI)).ln() } else { (width / TAU).ln() };
    of_range + (camera.field.azimuth_density_all_round(towards) * width).ln() + of_elevation + of_rotation
}
