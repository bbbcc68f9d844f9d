//! What a team has learnt, kept for its next start. It is then only expected to hold, as start poses are.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Team;
use crate::association::search::{Expectation, ExpectedFrame};
use crate::geometry::{Similarity, Stamp, Vec3, pose_from_xyz_xyzw};
use crate::graph::factors::orientation::MARKER_ROTATION;
use crate::graph::factors::sighting::MARKER_PLACE;
use crate::graph::factors::timing::CLOCK;
use crate::graph::{Key, RobotId, Value};
use crate::history::{OBSERVER, USUAL_DRIFT};
use crate::parameters::{OBSERVER_NAME, Parameters};
use crate::solution::Solution;
use crate::statistics::GATE;

/// In seconds. After longer, a robot may have gone anywhere and come back, and its odometry would not say so.
const MAX_AGE: f64 = 600.0;
/// In m/s: how fast a robot is taken to have moved while nobody listened, for its drift.
const UNHEARD_SPEED: f64 = 0.5;
/// In metres or radians. No calibration is off by more.
const MAX_CONSTANT: f64 = 10.0;

/// The localized robots of a team, the observer among them.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Memory {
    /// The parameters that the calibrations correct.
    setup: serde_json::Value,
    robots: BTreeMap<String, Remembered>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
struct Remembered {
    /// Its last pose: the stamp in seconds, and the position in its odometry frame.
    t: f64,
    position: [f64; 3],
    /// From that frame to one that the team shares.
    translation: [f64; 3],
    rotation: [f64; 4],
    scale: f64,
    /// Of its position and its rotation against the others.
    variances: [f64; 2],
    /// The constants of its sensors that are clearly not as stated.
    calibration: BTreeMap<String, [f64; 3]>,
}

impl Memory {
    /// Whether it has any link.
    pub fn has_links(&self) -> bool {
        self.robots.len() > 1
    }

    /// The first robot with a number that none can have.
    pub fn damaged_robot(&self) -> Option<&str> {
        let is_sound = |it: &Remembered| {
            it.world_from_given().is_some()
                && it.variances.iter().all(|variance| *variance >= 0.0)
                && it.calibration.values().flatten().all(|value| value.abs() < MAX_CONSTANT)
        };
        self.robots.iter().find(|it| !is_sound(it.1)).map(|it| it.0.as_str())
    }
}

impl Remembered {
    fn world_from_given(&self) -> Option<Similarity> {
        let pose = pose_from_xyz_xyzw(self.translation, self.rotation).ok().filter(|_| self.scale > 0.0)?;
        Some(Similarity { scale: self.scale, ..pose.into() })
    }
}

fn setup(parameters: &Parameters) -> serde_json::Value {
    serde_json::json!([parameters.model, parameters.robots, parameters.vision])
}

impl Team {
    /// Of the teammates that this solution localizes.
    pub fn memory(&self, solution: &Solution) -> Memory {
        let (history, group) = (&self.history, self.groups.of(OBSERVER));
        let is_localized = |robot: &RobotId| {
            history
                .teammate(*robot)
                .is_none_or(|name| solution.teammates.get(&name).is_some_and(|it| it.estimate().is_some()))
        };
        let remembered = |robot: RobotId| {
            let (own, filter) = (&history.robots[robot], &group.tracker.filter);
            let (keyframe, (stamp, pose)) =
                (own.odometry.keyframes.last()?, own.odometry.poses.samples().last()?);
            let world_from_log = group
                .frame(history, robot, keyframe.index)?
                .map_from(&Value::of(keyframe.position), group.metres(robot));
            let frame = world_from_log.after(&own.odometry.given_from_log.inverse().into());
            let learnt = group.priors_of(history, robot).into_iter().filter_map(|prior| {
                let variable = filter.values.get(prior.key())?;
                let is_clear = |(axis, column): (usize, usize)| {
                    variable.value.vector[axis].powi(2) > GATE * filter.along(column).1
                };
                // Codes and the tags' orientations are found anew, so what corrects those would not fit them.
                let lasts = !prior.constant.is_numbered_like(MARKER_ROTATION)
                    && (!prior.constant.is_numbered_like(MARKER_PLACE) || own.markers.count() == 1);
                (lasts && (variable.columns().any(is_clear) || prior.mean != Vec3::zeros()))
                    .then(|| (prior.constant.name(), variable.value.vector.into()))
            });
            let remembered = Remembered {
                t: stamp.seconds(),
                position: (own.odometry.given_from_log * pose).translation.into(),
                translation: frame.translation.into(),
                rotation: frame.rotation.coords.into(),
                scale: frame.scale,
                variances: group.variances(history, robot, keyframe.index),
                calibration: learnt.collect(),
            };
            Some((own.name.to_string(), remembered))
        };
        Memory {
            setup: setup(&history.parameters),
            robots: group.robots().filter(is_localized).filter_map(remembered).collect(),
        }
    }

    /// Expects each robot to be as remembered, once it is heard.
    pub fn recall(&mut self, mut memory: Memory) {
        if memory.setup != setup(&self.history.parameters) {
            memory.robots.values_mut().for_each(|it| it.calibration.clear());
        }
        self.memory = Memory { robots: memory.robots, ..Memory::default() };
        self.expectations[Self::REMEMBERED] = Expectation::default();
    }

    /// At a robot's first pose. Its frame is taken to be the remembered one only if it goes on where it left off.
    pub(super) fn expect_as_remembered(&mut self, robot: RobotId) {
        let own = &mut self.history.robots[robot];
        let Some(&(stamp, pose)) =
            own.odometry.poses.samples().last().filter(|_| !self.memory.robots.is_empty())
        else {
            return;
        };
        let Some(then) = self.memory.robots.remove(own.name.as_str()) else { return };
        let Some(world_from_given) = then.world_from_given() else { return };
        let (given_from_log, age) =
            (own.odometry.given_from_log, stamp.seconds_since(Stamp::from_seconds(then.t)));
        let whose = if own.name.as_str() == OBSERVER_NAME { "the observer" } else { own.name.as_str() };
        if !(0.0..=MAX_AGE).contains(&age) {
            let side = if age > 0.0 { "before" } else { "after" };
            return self.notes.push(format!(
                "`state_file` is stale: it has {whose} {:.0} s {side} its first pose, so that is not used",
                age.abs()
            ));
        }
        let moved =
            ((given_from_log * pose).translation.vector - Vec3::from(then.position)).norm() * then.scale;
        if moved > self.history.parameters.odometry.max_jump + UNHEARD_SPEED * age {
            return self.notes.push(format!(
                "`state_file` has {whose} {moved:.1} m from its first pose, so its odometry has a new frame and that is not used"
            ));
        }
        own.calibration =
            then.calibration.iter().map(|(name, value)| (name.clone(), Vec3::from(*value))).collect();
        if let Some((_, seconds)) = own.calibration.iter().find(|it| it.0 == CLOCK.name()) {
            self.groups.of_mut(robot).constants.set(Key::Constant(robot, CLOCK), Value::of(*seconds));
        }
        // A new frame starts at its origin. So one that has a robot nearer to that than to where it was may be new.
        let may_be_new = (given_from_log * pose).translation.vector.norm() * then.scale < moved;
        let (way, of_new) = (moved.max(UNHEARD_SPEED * age), f64::from(may_be_new) * moved * moved);
        let variances =
            [then.variances[0] + USUAL_DRIFT[0] * way + of_new, then.variances[1] + USUAL_DRIFT[1] * way];
        let (world_from_log, expected) =
            (world_from_given.after(&given_from_log.into()), &mut self.expectations[Self::REMEMBERED]);
        expected.frames.insert(robot, ExpectedFrame { world_from_log, keyframe: i64::MIN, variances });
        expected.untried.push(robot);
    }
}
