//! Seeds from where the robots are expected to be: on their marks, or where they were before a silence or a restart.

use std::collections::BTreeMap;

use crate::association::group::Groups;
use crate::association::search::hypothesis::{Anchor, Basis, Seed};
use crate::association::search::rivals::UNCHECKED_MARGIN;
use crate::geometry::Similarity;
use crate::graph::factors::relative::RelativeFactor;
use crate::graph::{Key, RobotId, Value};
use crate::history::{History, NoiseModel};

/// Most robots that each is tried against: its nearest.
const MAX_NEIGHBOURS: usize = 4;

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
    /// Whether it is as likely to be wrong as right.
    pub is_doubtful: bool,
}

impl Expectation {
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
            // A sure one is taken once sightings have made it a hundred times as likely as it was.
            let basis = Basis::Expected(
                factor,
                if self.is_doubtful { 0.0 } else { history.threshold() - UNCHECKED_MARGIN },
            );
            Seed { anchors: anchors.into(), matches: Vec::new(), basis, noise: NoiseModel::Fair }
        };
        pairs.into_values().map(seed).collect()
    }
}
