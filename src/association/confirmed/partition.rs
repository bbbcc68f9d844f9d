//! Robots in sets that can be joined.

use crate::graph::RobotId;

/// Union-find.
#[derive(Debug, Clone)]
pub struct Partition(Vec<RobotId>);

impl Partition {
    /// Each of so many robots on its own.
    pub fn new(count: usize) -> Self {
        Self((0..count).collect())
    }

    /// The lowest robot of a robot's set.
    pub fn root(&self, mut robot: RobotId) -> RobotId {
        while self.0[robot] != robot {
            robot = self.0[robot];
        }
        robot
    }

    /// Returns whether the two were apart.
    pub fn join(&mut self, pair: [RobotId; 2]) -> bool {
        let [first, second] = pair.map(|robot| self.root(robot));
        [first, second, pair[0], pair[1]].iter().for_each(|robot| self.0[*robot] = first.min(second));
        first != second
    }
}
