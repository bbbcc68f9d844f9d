//! What the team has measured lately, by robot and keyframe, and the factor that each measurement makes.

mod camera;
mod factors;
mod field_of_view;
mod latency;
mod markers;
mod odometry;
mod priors;
mod radio;
mod robot;
mod roughness;

pub use camera::{
    Arrival, CameraLog, Conditions, Detection, Look, MOTION_KINDS, Measurement, MeasurementId, PerKind,
    Target,
};
pub use factors::{FactorSource, NoiseModel};
pub use field_of_view::FieldOfView;
pub use latency::{Deadline, Latency};
pub use odometry::{ENU_FROM_NED, KEYFRAME_PERIOD, Kinematics, OdometryLog, Timeline};
pub use priors::{
    DELAY_STD, FOCAL_LENGTH_STD, MOUNTING_ROTATION, SIDE_PLACE, UNKNOWN_PLACE, UNKNOWN_SCALE,
    constant_priors, range_prior,
};
pub use radio::{RadioLog, RadioMeasurement};
pub use robot::{DEAD_RECKONING_DRIFT, EXACT_DRIFT, Noise, RobotLog, SURE_CODE, USUAL_DRIFT};

use crate::geometry::Rotation;
use crate::graph::RobotId;
use crate::observations::{MarkerId, TeammateId};
use crate::parameters::{Motion, Parameters};
use crate::statistics::MISREAD_RATE;

pub const OBSERVER: RobotId = 0;

#[derive(Debug, Clone)]
pub struct History {
    /// The observer is the first.
    pub robots: Vec<RobotLog>,
    pub radio: RadioLog,
    pub timeline: Timeline,
    /// The first keyframe that is kept, and the last that has ended.
    pub span: [i64; 2],
    /// Whether it has a whole recording, so that nothing more will come.
    pub is_whole: bool,
    pub parameters: Parameters,
}

impl History {
    pub fn new(parameters: &Parameters) -> Self {
        Self {
            robots: Vec::new(),
            radio: RadioLog::default(),
            timeline: Timeline::default(),
            span: [0, -1],
            is_whole: false,
            parameters: parameters.clone(),
        }
    }

    pub fn measurement(&self, id: MeasurementId) -> &Measurement {
        &self.robots[id.robot].camera[id.index]
    }

    pub fn motion(&self) -> Motion {
        self.parameters.model.motion
    }

    /// `None` for the observer.
    pub fn teammate(&self, robot: RobotId) -> Option<TeammateId> {
        (robot != OBSERVER).then(|| self.robots[robot].name.clone())
    }

    /// The log odds that a link needs. The accepted chance of a false one is shared among the teammates.
    pub fn threshold(&self) -> f64 {
        ((self.robots.len() - 1).max(1) as f64 / self.parameters.limits.false_match_rate).ln()
    }

    /// Keyframes for which late odometry is waited for.
    pub fn patience(&self) -> i64 {
        let model = &self.parameters.model;
        let clocks = if model.estimate_time_offset { model.max_time_offset } else { 0.0 };
        ((self.parameters.odometry.max_gap.min(10.0) + clocks) / KEYFRAME_PERIOD).ceil() as i64 + 2
    }

    /// The robots that are known to wear a code.
    pub fn wearers(&self, code: MarkerId) -> impl Iterator<Item = RobotId> {
        (0..self.robots.len()).filter(move |robot| self.robots[*robot].markers.codes.contains(&code))
    }

    /// The robot that a measurement's code must be on: the only one whose code is unknown, if that is the only code
    /// that has been read and that nobody wears, and if it moves as no tag on a wall does.
    pub fn wearer_by_elimination(&self, measurement: &Measurement) -> Option<RobotId> {
        let code = measurement.code.filter(|_| measurement.is_fixed < MISREAD_RATE)?;
        let is_other = |(other, count): (&MarkerId, &usize)| {
            *other != code && *count >= SURE_CODE && self.wearers(*other).next().is_none()
        };
        // A robot that no camera looks at shows no code.
        let can_be_seen = |robot: &RobotId| {
            self.robots.iter().enumerate().any(|(other, it)| other != *robot && it.camera.is_present())
        };
        let mut open = (0..self.robots.len())
            .filter(can_be_seen)
            .filter(|it| self.robots[*it].markers.codes.is_empty() && self.robots[*it].may_wear(code));
        let is_alone = self.wearers(code).next().is_none()
            && !self.robots.iter().flat_map(|it| &it.camera.codes).any(is_other);
        open.next().filter(|_| is_alone && open.next().is_none())
    }

    /// The last keyframe that a robot's odometry covers, or nearly.
    pub fn heard_until(&self, robot: RobotId) -> i64 {
        let odometry = &self.robots[robot].odometry;
        let ends = odometry.poses.span().zip(odometry.keyframes.last());
        ends.map_or(i64::MIN / 2, |((_, newest), last)| {
            last.index.min(self.timeline.keyframe(newest.offset_by(KEYFRAME_PERIOD / 4.0)) - 1)
        })
    }

    /// The last keyframe that its camera has closed.
    pub fn looked_until(&self, robot: RobotId) -> i64 {
        self.robots[robot].camera.looks.back().map_or(i64::MIN / 2, |look| look.keyframe)
    }

    /// The last keyframe of which all that a robot measures has come.
    pub fn complete_until(&self, robot: RobotId) -> i64 {
        let has_camera = !self.robots[robot].camera.looks.is_empty();
        let looked = if has_camera { self.looked_until(robot) } else { i64::MAX };
        self.heard_until(robot).min(looked).min(self.radio.ranged_until(robot))
    }

    /// The rotation from the second robot's log to the first's, if the frames that they are given in share a heading.
    pub fn heading_between(&self, robots: [RobotId; 2]) -> Rotation {
        let [first, second] = robots.map(|it| self.robots[it].odometry.upright_from_log());
        first.inverse() * second
    }

    /// Whether a robot's clock is estimated.
    pub fn has_free_clock(&self, robot: RobotId) -> bool {
        robot != OBSERVER
            && (self.parameters.model.estimate_time_offset || self.robots[robot].has_rough_clock)
    }

    /// Whether a robot's unit of length is unknown. Only ranges can show the observer's.
    pub fn has_free_scale(&self, robot: RobotId) -> bool {
        let has_ranges =
            || !self.radio.carriers.is_empty() || self.robots.iter().any(|it| it.camera.has_ranges);
        self.parameters.model.estimate_scale && (robot != OBSERVER || has_ranges())
    }
}
