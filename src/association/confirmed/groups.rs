//! The team as a partition into groups.

use super::group::Group;
use crate::graph::RobotId;

/// Every robot whose odometry has begun is in exactly one group.
#[derive(Debug, Clone, Default)]
pub struct Groups {
    groups: Vec<Group>,
    /// For each robot, its group's place.
    places: Vec<Option<usize>>,
}

impl Groups {
    pub fn iter(&self) -> impl Iterator<Item = &Group> {
        self.groups.iter()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Group> {
        self.groups.iter_mut()
    }

    fn place(&self, robot: RobotId) -> Option<usize> {
        self.places.get(robot).copied().flatten()
    }

    pub fn of(&self, robot: RobotId) -> Option<&Group> {
        Some(&self.groups[self.place(robot)?])
    }

    pub fn of_mut(&mut self, robot: RobotId) -> Option<&mut Group> {
        self.place(robot).map(|place| &mut self.groups[place])
    }

    /// Whether both are in groups, and in different ones.
    pub fn are_apart(&self, first: RobotId, second: RobotId) -> bool {
        self.place(first).zip(self.place(second)).is_some_and(|(first, second)| first != second)
    }

    pub fn are_together(&self, first: RobotId, second: RobotId) -> bool {
        self.place(first).is_some() && self.place(first) == self.place(second)
    }

    pub fn insert(&mut self, group: Group) {
        for robot in group.head.robots() {
            self.places.resize(self.places.len().max(robot + 1), None);
            self.places[robot] = Some(self.groups.len());
        }
        self.groups.push(group);
    }

    /// Removes a robot's whole group.
    pub fn take(&mut self, robot: RobotId) -> Option<Group> {
        let place = self.place(robot)?;
        let group = self.groups.swap_remove(place);
        group.head.robots().for_each(|robot| self.places[robot] = None);
        self.groups
            .get(place)
            .iter()
            .flat_map(|moved| moved.head.robots())
            .for_each(|it| self.places[it] = Some(place));
        Some(group)
    }
}
