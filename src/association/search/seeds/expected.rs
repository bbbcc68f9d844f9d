//! Seeds from where the robots are expected to be: on their marks, or where they were before a silence or a restart.

use std::collections::BTreeMap;

use crate::association::group::{Group, Groups};
use crate::association::search::hypothesis::{Anchor, Basis, Seed};
use crate::association::tracker::MAX_RELATIVE_STD;
use crate::statistics::GATE;

use crate::geometry::Similarity;
use crate::graph::factors::relative::RelativeFactor;
use crate::graph::{Key, RobotId, Value};
use crate::history::{History, NoiseModel};

/// Most robots that each is tried against: its nearest.
const MAX_NEIGHBOURS: usize = 4;
/// The log odds, 7 to 1, by which sightings have to raise a likely expectation. A marker in the right direction gives that.
const CONFIRMING_ODDS: f64 = 2.0;

#[derive(Debug, Clone, Copy)]
pub struct ExpectedFrame {
    pub world_from_log: Similarity,
    /// The keyframe at which that holds, or the robot's first after it.
    pub keyframe: i64,
    /// Of the robot's position and its rotation then.
    pub variances: [f64; 2],
}

/// Some robots' frames in any one world.
#[derive(Debug, Clone, Default)]
pub struct Expectation {
    pub frames: BTreeMap<RobotId, ExpectedFrame>,
    /// Those that have not been tried yet.
    pub untried: Vec<RobotId>,
    pub trust: Trust,
}

/// How far an expectation is believed before any sighting.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Trust {
    /// It is as likely to be wrong as right.
    Doubtful,
    /// Sightings have to speak for it.
    #[default]
    Likely,
    /// Its robots have to be seen, and the sightings must not speak against it.
    Sure,
}

impl Trust {
    fn log_odds(self, history: &History) -> f64 {
        match self {
            Self::Doubtful => 0.0,
            Self::Likely => history.threshold() - CONFIRMING_ODDS,
            Self::Sure => history.threshold() + CONFIRMING_ODDS,
        }
    }
}

/// A robot that was not where it was expected.
#[derive(Debug, Clone, Copy)]
pub struct Misplaced {
    pub robot: RobotId,
    pub metres: f64,
    /// The robot that was expected where it was.
    pub in_place_of: Option<RobotId>,
}

impl Expectation {
    /// The members of a group that are out of place, in the reading that leaves the fewest on nobody's mark.
    pub fn misplaced(&self, history: &History, group: &Group) -> Vec<Misplaced> {
        let start = |(&robot, expected): (&RobotId, &ExpectedFrame)| {
            let keyframe = history.robots[robot].odometry.nearest(expected.keyframe)?;
            let found = group
                .frame(history, robot, keyframe.index)
                .map(|it| (it, group.variances(history, robot, keyframe.index)));
            Some((
                robot,
                Value::of(keyframe.position).mapped(&expected.world_from_log),
                expected.variances,
                found,
            ))
        };
        let starts: Vec<_> = self.frames.iter().filter_map(start).collect();
        let members = || starts.iter().filter_map(|it| Some((it.0, it.1, it.2, it.3?)));
        let against =
            |(_, expected, variances, (found, unsure)): (RobotId, Value, [f64; 2], (Value, [f64; 2]))| {
                let group_from_marks = found.map_from(&expected, 1.0);
                let misplaced = |(robot, mark, own, (place, own_unsure)): (
                    RobotId,
                    Value,
                    [f64; 2],
                    (Value, [f64; 2]),
                )| {
                    let of_arm = (variances[1] + unsure[1] + MAX_RELATIVE_STD.powi(2) / GATE)
                        * (place.vector - found.vector).norm_squared();
                    let variance = variances[0] + unsure[0] + own[0] + own_unsure[0] + of_arm;
                    let distance =
                        |mark: &Value| (group_from_marks.map_point(&mark.vector) - place.vector).norm();
                    let is_on = |mark: &Value| distance(mark).powi(2) < GATE * variance;
                    let in_place_of = || {
                        starts
                            .iter()
                            .filter(|it| is_on(&it.1))
                            .min_by(|a, b| distance(&a.1).total_cmp(&distance(&b.1)))
                    };
                    (!is_on(&mark)).then(|| Misplaced {
                        robot,
                        metres: distance(&mark),
                        in_place_of: in_place_of().map(|it| it.0),
                    })
                };
                Vec::from_iter(members().filter_map(misplaced))
            };
        // Seen from a robot that is itself out of place, the others stand on nobody's mark.
        let unexplained = |all: &Vec<Misplaced>| all.iter().filter(|it| it.in_place_of.is_none()).count();
        members().map(against).min_by_key(|all| (unexplained(all), all.len())).unwrap_or_default()
    }

    /// The seeds that tie each untried robot to its neighbours in other groups, once its odometry is heard.
    pub fn seeds(&mut self, history: &History, groups: &Groups) -> Vec<Seed> {
        let anchor = |robot: RobotId| {
            let expected = self.frames.get(&robot)?;
            let keyframe = history.robots[robot]
                .odometry
                .nearest(expected.keyframe)
                .filter(|it| it.index >= expected.keyframe)?;
            let (frame, metres) = (
                Value::of(keyframe.position).mapped(&expected.world_from_log),
                expected.world_from_log.scale,
            );
            Some((
                Anchor {
                    robot,
                    keyframe: keyframe.index,
                    frame,
                    metres,
                    clock: groups.of(robot).clock(robot),
                },
                expected.variances,
            ))
        };
        let mut pairs = BTreeMap::new();
        for own in self.untried.extract_if(.., |robot| anchor(*robot).is_some()).filter_map(anchor) {
            let mut others: Vec<_> = self
                .frames
                .keys()
                .filter(|it| !groups.are_together(**it, own.0.robot))
                .filter_map(|it| anchor(*it))
                .collect();
            others.sort_by_key(|it| (it.0.frame.vector - own.0.frame.vector).norm().to_bits());
            for other in others.into_iter().take(MAX_NEIGHBOURS) {
                let ends = if own.0.robot < other.0.robot { [own, other] } else { [other, own] };
                pairs.insert(ends.map(|it| it.0.robot), ends);
            }
        }
        let seed = |[(first, own), (second, other)]: [(Anchor, [f64; 2]); 2]| {
            let position =
                own[0] + other[0] + own[1] * (second.frame.vector - first.frame.vector).norm_squared();
            let (anchors, rotation) = ([first, second], own[1] + other[1]);
            let keys = anchors.map(|it| Key::Frame(it.robot, it.keyframe));
            let factor = RelativeFactor::like(
                keys,
                anchors.map(|it| it.frame),
                [position, position, position, rotation, rotation, rotation],
            );

            let basis = Basis::Expected(factor, self.trust.log_odds(history));
            Seed {
                anchors: anchors.into(),
                matches: Vec::new(),
                basis,
                noise: NoiseModel::Fair,
                is_settled: false,
            }
        };
        pairs.into_values().map(seed).collect()
    }
}
