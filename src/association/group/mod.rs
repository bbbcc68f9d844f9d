//! Robots that are linked, with the landmarks that they have mapped: one factor graph, in a world of its own.
//!
//! Every robot starts as a group of one. Between two runs of the smoother, a filter follows the newest frames.

mod acquisition;
pub mod calibration;
mod constraint;
mod landmarks;
mod markers;
mod membership;
mod noise;
mod path;
mod smoothing;
mod tracking;

use std::collections::BTreeMap;

pub use constraint::{Constraint, Measured};
pub use landmarks::Landmark;
pub use markers::{Discovery, discoveries};
pub use membership::{Groups, Placements};
pub use noise::{NoiseLearner, NoiseSample};
pub use path::Path;
pub use tracking::{Frontier, Observed};

use super::tracker::Tracker;
use crate::geometry::Vec3;
use crate::graph::factors::odometry::SCALE;
use crate::graph::factors::timing::CLOCK;
use crate::graph::{Filter, Key, LandmarkId, MarginalPrior, RobotId, Value, Values};
use crate::history::{History, NoiseModel, Target};

#[derive(Debug, Clone)]
pub struct Group {
    pub members: BTreeMap<RobotId, Path>,
    pub landmarks: BTreeMap<LandmarkId, Landmark>,
    /// Its members' constants as they are estimated, with no free axes.
    pub constants: Values,
    /// What is left of the constraints that are no longer kept.
    oldest: Vec<MarginalPrior>,
    /// The constraints that are older than the smoother's lag, and the priors that stand for them and for `oldest`.
    settled: Vec<Constraint>,
    lagged: Vec<MarginalPrior>,
    open: Vec<Constraint>,
    pub tracker: Tracker,
    /// In how many keyframes each member has been measured.
    measured: BTreeMap<RobotId, usize>,
    schedule: smoothing::Schedule,
    /// By the robot that looks, and the member that it follows.
    acquisitions: BTreeMap<[RobotId; 2], acquisition::Acquisition>,
}

impl Group {
    /// A robot alone. Its world is its odometry frame.
    pub fn of(robot: RobotId) -> Self {
        Self {
            members: BTreeMap::from([(robot, Path::default())]),
            landmarks: BTreeMap::new(),
            constants: Values::default(),
            oldest: Vec::new(),
            settled: Vec::new(),
            lagged: Vec::new(),
            open: Vec::new(),
            tracker: Tracker::new(Filter::default(), 1, NoiseModel::Learnt, true),
            measured: BTreeMap::new(),
            schedule: smoothing::Schedule::default(),
            acquisitions: BTreeMap::new(),
        }
    }

    pub fn robots(&self) -> impl Iterator<Item = RobotId> + Clone {
        self.members.keys().copied()
    }

    pub fn contains(&self, robot: RobotId) -> bool {
        self.members.contains_key(&robot)
    }

    pub fn has(&self, target: Target) -> bool {
        match target {
            Target::Robot(robot) => self.contains(robot),
            Target::Landmark(id) => self.landmarks.contains_key(&id),
        }
    }

    /// Whether it has anything to estimate.
    pub fn has_graph(&self) -> bool {
        self.members.len() + self.landmarks.len() > 1
    }

    /// All that it keeps, the oldest first but for those that a link has brought.
    pub fn constraints(&self) -> impl DoubleEndedIterator<Item = &Constraint> + Clone {
        self.settled.iter().chain(&self.open)
    }

    /// The metres in a unit of a member's odometry.
    pub fn metres(&self, robot: RobotId) -> f64 {
        self.constants.constant(robot, SCALE).x.exp()
    }

    /// A member's clock minus the observer's, as far as it is estimated.
    pub fn clock(&self, robot: RobotId) -> f64 {
        self.constants.constant(robot, CLOCK).x
    }

    /// A member's frame at one of its keyframes.
    pub fn frame(&self, history: &History, robot: RobotId, keyframe: i64) -> Option<Value> {
        self.members.get(&robot)?.at(&history.robots[robot].odometry, keyframe, self.metres(robot))
    }

    /// The variances of a member's position and rotation at a keyframe, against the rest of the group.
    pub fn variances(&self, history: &History, robot: RobotId, keyframe: i64) -> [f64; 2] {
        self.members
            .get(&robot)
            .map_or([0.0; 2], |path| path.variances(&history.robots[robot], keyframe, self.metres(robot)))
    }

    /// How a frame or a landmark lies in the axes of a frame now, and the covariance of that.
    pub fn relative(&self, keys: [Key; 2]) -> (Vec3, nalgebra::Matrix6<f64>) {
        self.tracker.filter.relative(keys, 6)
    }

    /// Takes these values as its estimates.
    fn store(&mut self, values: &Values) {
        for variable in values.iter() {
            match variable.key {
                Key::Frame(robot, keyframe) => {
                    self.members.get_mut(&robot).into_iter().for_each(|it| it.set(keyframe, variable.value))
                }
                Key::Landmark(id) => {
                    self.landmarks.get_mut(&id).into_iter().for_each(|it| it.position = variable.value.vector)
                }
                key @ Key::Constant(..) => self.constants.set(key, variable.value),
            }
        }
    }
}
