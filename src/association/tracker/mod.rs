//! Gives measurements to the robots and landmarks of a filter, one camera and keyframe at a time.
//!
//! A group does this as the data arrives, and a hypothesis backwards and forwards over the history.

mod assignment;
mod blends;
mod candidates;

pub use candidates::named_by_code;

use rustc_hash::FxHashMap;

use crate::geometry::Vec3;
use crate::graph::factors::odometry::SCALE;
use crate::graph::factors::timing::CLOCK;
use crate::graph::{Filter, Innovation, Key, LandmarkId, Linearized, RobotId, Value};
use crate::history::{
    FactorSource, History, KEYFRAME_PERIOD, Measurement, MeasurementId, NoiseModel, Target,
};
use crate::observations::{MarkerId, TrackId};
use crate::parameters::Motion;
use crate::statistics::GATE;

/// In radians. A direction that is less sure than this is too far from linear to be corrected by a filter.
pub const MAX_SPREAD: f64 = 0.5;
/// Past this share of the range, or as many radians, a standard deviation no longer describes the error.
pub const MAX_RELATIVE_STD: f64 = 0.1;

/// That a measurement is of a target.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Match {
    pub id: MeasurementId,
    pub target: Target,
}

/// A robot that a camera did not detect.
#[derive(Debug, Clone, Copy)]
pub struct Unseen {
    pub robot: RobotId,
    /// In the seer's odometry frame.
    pub towards: Vec3,
    /// The chance that it was where the camera detects markers.
    pub in_view: f64,
    /// Whether it is so far within those limits that their own errors cannot explain a miss. Such errors last.
    pub is_well_in_view: bool,
    /// Whether something was detected where it is expected, though that was not given to it.
    pub is_covered: bool,
}

/// What has come of one camera's keyframe.
#[derive(Debug, Clone, Default)]
pub struct Associations {
    /// Each object's in order of the sweep. Some may be of keyframes that it has passed.
    pub matches: Vec<Match>,
    /// Measurements that continue a target's tracklet or show its code, and do not fit it.
    pub strayed: Vec<Match>,
    /// Measurements that may well be of a robot, but were not taken.
    pub undecided: Vec<MeasurementId>,
    /// Measurements of markers in line, each with the robots that it lies near.
    pub blends: Vec<(MeasurementId, Vec<RobotId>)>,
    pub unseen: Vec<Unseen>,
}

#[derive(Debug, Clone)]
pub struct Tracker {
    pub filter: Filter,
    /// The keyframe of each robot's frame in the filter.
    pub keyframes: FxHashMap<RobotId, i64>,
    /// 1 forwards in time, −1 backwards.
    pub direction: i64,
    pub noise: NoiseModel,
    /// Whether its matches are published at once. They then have to be clear, and not merely the best.
    pub is_confirmed: bool,
    /// Whether it looks for objects that it does not follow yet.
    pub takes_new: bool,
    /// Whether the camera in hand is cluttered. Matches have to be clear then too.
    is_in_clutter: bool,
    /// The longest range at which a marker is known to be detected.
    pub reach: f64,
    /// The code of each landmark that has one, and that of each robot's last match.
    pub codes: FxHashMap<Target, MarkerId>,
    /// Its matches that the history does not have as labels.
    pub claims: FxHashMap<MeasurementId, Target>,
    pub owners: FxHashMap<(RobotId, TrackId), Target>,
    /// When the direction of a target from a camera was last predicted, and its standard deviation then.
    spreads: FxHashMap<(RobotId, Target), (i64, f64)>,
    /// For how many keyframes a camera has had a target in view and has not found it.
    waited: FxHashMap<(RobotId, Target), f64>,
    /// In factors that were linearised.
    pub work: f64,
}

impl Tracker {
    pub fn new(filter: Filter, direction: i64, noise: NoiseModel, is_confirmed: bool) -> Self {
        let mut tracker = Self {
            filter: Filter::default(),
            keyframes: FxHashMap::default(),
            direction,
            noise,
            is_confirmed,
            takes_new: true,
            is_in_clutter: false,
            reach: 0.0,

            codes: FxHashMap::default(),
            claims: FxHashMap::default(),
            owners: FxHashMap::default(),
            spreads: FxHashMap::default(),
            waited: FxHashMap::default(),
            work: 0.0,
        };
        tracker.set_filter(filter);
        tracker
    }

    pub fn set_filter(&mut self, filter: Filter) {
        let frame = |key| if let Key::Frame(robot, keyframe) = key { Some((robot, keyframe)) } else { None };
        self.keyframes = filter.values.iter().filter_map(|variable| frame(variable.key)).collect();
        self.filter = filter;
    }

    pub fn key(&self, target: Target) -> Option<Key> {
        Some(match target {
            Target::Robot(robot) => Key::Frame(robot, *self.keyframes.get(&robot)?),
            Target::Landmark(id) => Key::Landmark(id),
        })
    }

    /// Makes factors on the frames that the filter has now.
    pub fn with_factors<T>(&self, history: &History, make: impl FnOnce(&FactorSource) -> T) -> T {
        let anchor = |robot: RobotId, nearest: i64| self.keyframes.get(&robot).copied().unwrap_or(nearest);
        make(&FactorSource { history, values: &self.filter.values, anchor: &anchor, noise: self.noise })
    }

    /// A keyframe of the observer's clock as one of this robot's.
    pub fn on_clock_of(&self, robot: RobotId, keyframe: i64) -> i64 {
        keyframe + (self.filter.values.constant(robot, CLOCK).x / KEYFRAME_PERIOD).round() as i64
    }

    /// Carries a robot's frame on to one of its keyframes, unless it is past that.
    pub fn advance(&mut self, history: &History, robot: RobotId, keyframe: i64) {
        let Some(&from) = self.keyframes.get(&robot) else { return };
        let Some(to) = history.robots[robot].odometry.nearest(keyframe).map(|it| it.index) else { return };
        if (to - from) * self.direction > 0 {
            let transition =
                self.with_factors(history, |it| Some(it.odometry(robot, from, to)?.transition(it.values)));
            let Some(transition) = transition else { return };
            self.filter.introduce(&transition, Some(Key::Frame(robot, from)));
            self.keyframes.insert(robot, to);
            self.work += 1.0 + (to - from).abs() as f64 / 40.0;
        }
    }

    /// A robot's frame at one of its keyframes, if it has not drifted since the filter's.
    pub fn frame_at(&self, history: &History, robot: RobotId, keyframe: i64) -> Option<Value> {
        let (odometry, from) = (&history.robots[robot].odometry, *self.keyframes.get(&robot)?);
        let (frame, metres) = (
            self.filter.mean(Key::Frame(robot, from)),
            self.filter.mean(Key::Constant(robot, SCALE)).vector.x.exp(),
        );
        let travel = odometry.keyframe(keyframe)?.position - odometry.keyframe(from)?.position;
        Some(Value { vector: frame.vector + frame.rotation * travel * metres, ..frame })
    }

    /// Where a target is in the world at a keyframe of the observer's clock.
    pub fn position(&self, history: &History, target: Target, keyframe: i64) -> Option<Vec3> {
        Some(match target {
            Target::Robot(robot) => self.frame_at(history, robot, self.on_clock_of(robot, keyframe))?.vector,
            Target::Landmark(id) => self.filter.mean(Key::Landmark(id)).vector,
        })
    }

    /// Carries both ends of a match on to its keyframe.
    pub fn advance_to(&mut self, history: &History, found: Match) {
        let keyframe = history.measurement(found.id).keyframe;
        self.advance(history, found.id.robot, keyframe);
        if let Target::Robot(robot) = found.target {
            let shift = self.on_clock_of(robot, 0) - self.on_clock_of(found.id.robot, 0);
            self.advance(history, robot, keyframe + shift);
        }
    }

    pub fn linearize(&self, history: &History, found: Match) -> Option<Linearized> {
        self.with_factors(history, |it| {
            Some(Linearized::of(&it.sighting(found.id, found.target)?, it.values))
        })
    }

    pub fn claim(&mut self, history: &History, found: Match) {
        let measurement = history.measurement(found.id);
        self.claims.insert(found.id, found.target);
        self.waited.remove(&(found.id.robot, found.target));
        self.codes.extend(measurement.code.map(|code| (found.target, code)));
        self.owners.extend(measurement.track.map(|track| ((found.id.robot, track), found.target)));
    }

    /// A hypothesis pays no heed to which measurements another group has taken for its landmarks.
    pub fn label(&self, history: &History, id: MeasurementId) -> Option<Target> {
        let confirmed = history.robots[id.robot].camera.get(id.index)?.label;
        let is_heeded = |target: &Target| self.is_confirmed || target.robot().is_some();
        self.claims.get(&id).copied().or(confirmed.filter(is_heeded))
    }

    pub fn landmarks(&self) -> impl Iterator<Item = LandmarkId> {
        self.filter
            .values
            .iter()
            .filter_map(|it| if let Key::Landmark(id) = it.key { Some(id) } else { None })
    }
}

/// The density of a sighting, in the rows that the null model has too. The others can only speak against it.
pub fn log_density(history: &History, innovations: &[Innovation]) -> f64 {
    let model = &history.parameters.model;
    let is_evidence = [true, model.motion != Motion::Planar, !model.estimate_scale];
    let of_row = |(innovation, is_evidence): (&Innovation, bool)| {
        if is_evidence { innovation.log_density() } else { misfit(innovation) }
    };
    innovations.iter().zip(is_evidence).map(of_row).sum()
}

/// By how much an error is less likely than one at the edge of the gate. It is never positive.
pub fn misfit(innovation: &Innovation) -> f64 {
    let at_edge = Innovation { error: (GATE / 2.0 * innovation.variance).sqrt(), ..*innovation };
    (innovation.log_density() - at_edge.log_density()).min(0.0)
}

/// Whether a measurement can be told from what else the camera sees, and is not known to be a robot's.
pub fn is_unexplained(measurement: &Measurement) -> bool {
    measurement.robot().is_none() && !measurement.is_doubtful
}
