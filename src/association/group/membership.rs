//! Which robots are in one group: joining, leaving, and falling apart.

use std::collections::BTreeSet;

use super::{Constraint, Group};
use crate::association::tracker::{MAX_SPREAD, Match};
use crate::geometry::{Similarity, Vec3};
use crate::graph::factors::odometry::SCALE;
use crate::graph::factors::timing::CLOCK;
use crate::graph::{Key, RobotId, Value};
use crate::history::{History, Target, range_prior};

/// From one group's world to another's, as of some keyframes in order. Drift makes it change. There is at least one.
#[derive(Debug, Clone)]
pub struct Placements(pub Vec<(i64, Similarity)>);

impl Placements {
    /// The first that is not older than the keyframe, or else the last.
    pub fn at(&self, keyframe: i64) -> Similarity {
        self.0[self.0.partition_point(|it| it.0 < keyframe).min(self.0.len() - 1)].1
    }
}

/// Every robot is in exactly one.
#[derive(Debug, Clone, Default)]
pub struct Groups {
    groups: Vec<Group>,
    /// For each robot, the place of its group.
    places: Vec<usize>,
}

impl Groups {
    pub fn add_robot(&mut self) {
        self.groups.push(Group::of(self.places.len()));
        self.places.push(self.groups.len() - 1);
    }

    pub fn of(&self, robot: RobotId) -> &Group {
        &self.groups[self.places[robot]]
    }

    pub fn of_mut(&mut self, robot: RobotId) -> &mut Group {
        &mut self.groups[self.places[robot]]
    }

    /// A number that the robots of one group share, until any group changes.
    pub fn place(&self, robot: RobotId) -> usize {
        self.places[robot]
    }

    pub fn are_together(&self, first: RobotId, second: RobotId) -> bool {
        self.places[first] == self.places[second]
    }

    pub fn iter(&self) -> std::slice::Iter<'_, Group> {
        self.groups.iter()
    }

    pub fn iter_mut(&mut self) -> std::slice::IterMut<'_, Group> {
        self.groups.iter_mut()
    }

    /// The same groups with their paths and constants alone, to suppose links on.
    pub fn outline(&self) -> Self {
        let outline = |it: &Group| Group {
            members: it.members.clone(),
            constants: it.constants.clone(),
            ..Group::of(0)
        };
        Self { groups: self.groups.iter().map(outline).collect(), places: self.places.clone() }
    }

    fn renumber(&mut self) {
        for (place, group) in self.groups.iter().enumerate() {
            group.robots().for_each(|robot| self.places[robot] = place);
        }
    }

    /// Moves the group of the second robot into that of the first.
    pub fn merge(&mut self, history: &History, [first, second]: [RobotId; 2], placements: &Placements) {
        let mut other = self.groups.remove(self.places[second]);
        self.renumber();
        let (own, newest) = (self.of_mut(first), placements.at(i64::MAX));
        own.fill_path(history);
        other.fill_path(history);
        for (keyframe, _) in &placements.0 {
            for robot in other.robots().collect::<Vec<_>>() {
                other
                    .frame(history, robot, *keyframe)
                    .into_iter()
                    .for_each(|it| _ = other.members.entry(robot).and_modify(|path| path.set(*keyframe, it)));
            }
        }
        for robot in other.robots() {
            own.constants.set(
                Key::Constant(robot, SCALE),
                Value::of(Vec3::x() * (other.metres(robot) * newest.scale).ln()),
            );
        }
        other.constants.iter().for_each(|it| own.constants.insert(it.key, it.value, &[]));
        other.members.values_mut().for_each(|path| path.map(|keyframe| placements.at(keyframe)));
        other
            .landmarks
            .values_mut()
            .for_each(|it| it.position = placements.at(it.last_seen).map_point(&it.position));
        own.members.append(&mut other.members);
        own.landmarks.append(&mut other.landmarks);
        own.measured.append(&mut other.measured);
        own.oldest.append(&mut other.oldest);
        own.lagged.append(&mut other.lagged);
        own.settled.append(&mut other.settled);
        own.open.append(&mut other.open);
        own.tracker.codes.extend(other.tracker.codes);
        own.tracker.owners.extend(other.tracker.owners);

        (own.schedule.is_stale, own.schedule.linked_at) = (true, history.span[1]);
        self.renumber();
    }

    /// Takes these members of one group out of it, as a group of their own. Each part keeps what the other has
    /// taught it, and the landmarks stay unless they are named.
    pub fn split(&mut self, history: &History, part: &BTreeSet<Target>) {
        let Some(robot) = part.iter().find_map(|it| it.robot()) else { return };
        let mut other = self.of(robot).clone();
        self.of_mut(robot).keep(history, |target| !part.contains(&target));
        other.keep(history, |target| part.contains(&target));
        self.groups.push(other);
        self.groups.retain(|group| !group.members.is_empty());
        self.renumber();
    }

    /// Makes a robot a group of one that knows nothing. What it was measured to do before a keyframe stays with the
    /// others. Returns the later matches, which are taken back.
    pub fn restart(&mut self, history: &History, robot: RobotId, since: i64) -> Vec<Match> {
        let group = self.of_mut(robot);
        let matches = group.remove(|it| it.keyframe >= since && it.involves(Target::Robot(robot)));
        group.keep(history, |target| target != Target::Robot(robot));
        self.groups.push(Group::of(robot));
        self.groups.retain(|group| !group.members.is_empty());
        self.renumber();
        matches
    }
}

impl Group {
    /// Gives a robot alone a frame, so that its world can be moved.
    fn fill_path(&mut self, history: &History) {
        for robot in self.robots().collect::<Vec<_>>() {
            let newest = history.robots[robot].odometry.keyframes.last().map(|it| it.index);
            let frame = newest.and_then(|keyframe| Some((keyframe, self.frame(history, robot, keyframe)?)));
            frame.into_iter().for_each(|(keyframe, frame)| {
                _ = self.members.entry(robot).and_modify(|path| path.set(keyframe, frame))
            });
        }
    }

    /// Changes the unit of its world, or moves all its members' clocks.
    pub fn adjust(&mut self, history: &History, scale: f64, seconds: f64) {
        self.fill_path(history);
        self.members
            .values_mut()
            .for_each(|path| path.map(|_| Similarity { scale, ..Similarity::identity() }));
        for robot in self.robots().collect::<Vec<_>>() {
            for (constant, change) in
                [(SCALE, scale.ln()), (CLOCK, seconds)].into_iter().filter(|it| it.1 != 0.0)
            {
                let value = self.constants.constant(robot, constant) + Vec3::x() * change;
                self.constants.set(Key::Constant(robot, constant), Value::of(value));
            }
        }
    }

    /// Takes constraints that a link has brought.
    pub fn add(&mut self, history: &History, constraints: impl IntoIterator<Item = Constraint>) {
        for constraint in constraints {
            let track = constraint.as_match().and_then(|it| Some((it, history.measurement(it.id).track?)));
            self.tracker.owners.extend(track.map(|(found, track)| ((found.id.robot, track), found.target)));
            self.open.push(constraint);
        }
        self.open.sort_by_key(|it| it.keyframe);
        self.schedule.is_due = true;
    }

    /// Takes constraints back, as far as they are kept. Returns their matches.
    pub fn remove(&mut self, is_wrong: impl Fn(&Constraint) -> bool) -> Vec<Match> {
        let mut removed: Vec<_> = self.settled.extract_if(.., |it| is_wrong(it)).collect();
        self.schedule.is_stale |= !removed.is_empty();
        removed.extend(self.open.extract_if(.., |it| is_wrong(it)));
        self.schedule.is_due |= !removed.is_empty();
        removed.iter().filter_map(Constraint::as_match).collect()
    }

    /// Marginalises all members and landmarks but these.
    fn keep(&mut self, history: &History, is_kept: impl Fn(Target) -> bool) {
        let is_dropped = |key: Key| match key {
            Key::Frame(robot, _) | Key::Constant(robot, _) => !is_kept(Target::Robot(robot)),
            Key::Landmark(id) => !is_kept(Target::Landmark(id)),
        };
        let touches = |it: &&Constraint| !is_kept(Target::Robot(it.ends().0)) || !is_kept(it.ends().1);
        let end = self.constraints().filter(touches).map(|it| it.keyframe + 1).max().unwrap_or(i64::MIN);
        if self.robots().any(|robot| is_kept(Target::Robot(robot))) {
            self.settle(history, end, is_dropped);
        }
        self.members.retain(|robot, _| is_kept(Target::Robot(*robot)));
        self.measured.retain(|robot, _| is_kept(Target::Robot(*robot)));
        self.landmarks.retain(|id, _| is_kept(Target::Landmark(*id)));
        self.forget_constants(is_dropped);
        self.tracker.codes.retain(|target, _| is_kept(*target));
        self.tracker.owners.retain(|(seer, _), target| is_kept(Target::Robot(*seer)) && is_kept(*target));
        self.tracker.set_filter(self.tracker.filter.marginal(|key| !is_dropped(key), |_| false));
        self.schedule.is_due = true;
        let alone = self.robots().next().filter(|_| !self.has_graph());
        if let Some(robot) = alone {
            *self = Self::of(robot);
        }
    }

    /// Forgets what has been learnt of some constants, from before a keyframe.
    pub fn recalibrate(&mut self, history: &History, keyframe: i64, is_forgotten: impl Fn(Key) -> bool) {
        self.settle(history, keyframe, &is_forgotten);
        self.forget_constants(is_forgotten);
        self.schedule.is_due = true;
    }

    fn forget_constants(&mut self, is_forgotten: impl Fn(Key) -> bool) {
        let known = std::mem::take(&mut self.constants);
        known
            .iter()
            .filter(|it| !is_forgotten(it.key))
            .for_each(|it| self.constants.insert(it.key, it.value, &[]));
    }

    /// Forgets the constraints and frames before a keyframe.
    pub fn forget_before(&mut self, history: &History, keyframe: i64) {
        self.settle(history, keyframe, |_| false);
        for robot in self.robots().collect::<Vec<_>>() {
            let metres = self.metres(robot);
            self.members
                .entry(robot)
                .and_modify(|path| path.forget_before(&history.robots[robot].odometry, keyframe, metres));
        }
    }

    /// Whether a member knows the direction of a target, and how a robot is turned, to within so many radians.
    pub fn is_in_touch(&self, from: RobotId, to: Target, spread: f64) -> bool {
        let Some((own, other)) = self.tracker.key(Target::Robot(from)).zip(self.tracker.key(to)) else {
            return false;
        };
        let (arm, covariance) = self.relative([own, other]);
        let (position, range) =
            (covariance.fixed_view::<3, 3>(0, 0), arm.norm().max(range_prior().error.exp()));
        let across =
            position.trace() - arm.dot(&(position * arm)) / arm.norm_squared().max(f64::MIN_POSITIVE);
        let rotation =
            if to.robot().is_some() { covariance.diagonal().fixed_rows::<3>(3).max() } else { 0.0 };
        (across / (range * range)).max(rotation) < spread * spread
    }

    /// Some of its robots, with their landmarks, that are so unsure against the rest that they no longer predict a
    /// sighting of it.
    pub fn lost_part(&self) -> Option<BTreeSet<Target>> {
        let mut open = vec![self.robots().next()?];
        let mut rest: BTreeSet<_> = self
            .robots()
            .skip(1)
            .map(Target::Robot)
            .chain(self.landmarks.keys().map(|id| Target::Landmark(*id)))
            .collect();
        while let Some(from) = open.pop() {
            rest.retain(|to| {
                let is_reached = self.is_in_touch(from, *to, MAX_SPREAD);
                open.extend(to.robot().filter(|_| is_reached));
                !is_reached
            });
        }
        rest.iter().any(|it| it.robot().is_some()).then_some(rest)
    }
}
