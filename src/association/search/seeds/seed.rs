//! A rough claim, and the robots that take part in it.

use crate::association::confirmed::Group;
use crate::association::confirmed::Groups;
use crate::association::window::{MeasurementId, OBSERVER, Window};
use crate::constants::search::MAX_SIDE;
use crate::geometry::Similarity;
use crate::graph::{Calibration, RobotId};

/// Where a hypothesis starts.
#[derive(Debug, Clone)]
pub struct Seed {
    /// A robot of each group.
    pub pair: [RobotId; 2],
    pub keyframe: i64,
    /// From the second group's world to the first's.
    pub placement: Similarity,
    pub labels: Vec<(MeasurementId, RobotId)>,
    /// Constants to start from, where they are not the groups' own.
    pub calibrations: Vec<(RobotId, Calibration)>,
    /// Whether it takes the odometry to be exact.
    pub is_exact: bool,
}

impl Seed {
    /// The same with the observer's group first, whose world is metric.
    pub fn oriented(self, groups: &Groups) -> Self {
        if groups.are_together(self.pair[1], OBSERVER) {
            Self { pair: [self.pair[1], self.pair[0]], placement: self.placement.inverse(), ..self }
        } else {
            self
        }
    }
}

/// The robots of a group that are nearest to one of them at a keyframe, that one first.
pub fn side(window: &Window, group: &Group, lead: RobotId, keyframe: i64) -> Vec<RobotId> {
    let position = |robot: RobotId| {
        group.head.frame(robot).map_point(&window.robots[robot].odometry.station(keyframe).position)
    };
    let centre = position(lead);
    let others = group.head.robots().filter(|robot| *robot != lead);
    let mut others: Vec<_> = others.map(|robot| ((position(robot) - centre).norm(), robot)).collect();
    others.sort_by(|a, b| a.0.total_cmp(&b.0));
    [lead].into_iter().chain(others.into_iter().map(|other| other.1)).take(MAX_SIDE).collect()
}
