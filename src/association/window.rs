//! The recent data of the whole team, in the form that association works on.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::camera::Camera;
pub use super::samples::{Measurement, MeasurementId};
use super::samples::{OdometryLog, Timeline};
use crate::constants::KEYFRAME_PERIOD;
use crate::geometry::{Stamp, Vec3};
use crate::graph::{Calibration, End, Factor, RobotId};
use crate::parameters::{Motion, Parameters};

/// The observer's number.
pub const OBSERVER: RobotId = 0;

#[derive(Debug, Clone)]
pub struct Robot {
    pub name: String,
    pub odometry: OdometryLog,
    /// It has no frames if the robot shares none.
    pub camera: Camera,
}

/// The claim that a measurement is of a robot.
#[derive(Debug, Clone, Copy)]
pub struct Match {
    pub id: MeasurementId,
    pub factor: Factor,
}

impl Match {
    pub fn target(&self) -> RobotId {
        self.factor.ends[1].robot
    }
}

#[derive(Debug)]
pub struct Window {
    pub parameters: Parameters,
    pub timeline: Timeline,
    pub robots: Vec<Robot>,
    /// Its first and last keyframe.
    pub span: [i64; 2],
    /// The longest range at which a teammate is confirmed to have been detected, in metres.
    pub reach: f64,
    /// Work done so far, in units of one small factor's update. Budgets count this and never the time.
    /// These are the bits of a float, and atomic only so that a `Localizer` can be shared between threads.
    work: AtomicU64,
}

impl Window {
    /// A window that has heard of no robot.
    pub fn new(parameters: &Parameters) -> Self {
        let (parameters, timeline, work) = (parameters.clone(), Timeline::default(), AtomicU64::new(0));
        Self { parameters, timeline, robots: Vec::new(), span: [0, -1], reach: 0.0, work }
    }

    pub fn add_robot(&mut self, name: &str) -> RobotId {
        let (odometry, camera) = (OdometryLog::new(&self.parameters), Camera::new(&self.parameters));
        self.robots.push(Robot { name: name.into(), odometry, camera });
        self.robots.len() - 1
    }

    /// The first keyframe that the parameters let it hold. Those in which nothing was seen take no room.
    pub fn first_to_keep(&self) -> i64 {
        let (limits, mut seen) = (&self.parameters.window, Vec::new());
        for Robot { camera, .. } in &self.robots {
            seen.extend(camera.looks.iter().filter(|look| look.has_measurements).map(|look| look.keyframe));
        }
        seen.sort_unstable();
        seen.dedup();
        let oldest = self.span[1].saturating_sub((limits.max_age / KEYFRAME_PERIOD) as i64);
        seen.iter().rev().nth(limits.max_frames).map_or(oldest, |keyframe| oldest.max(keyframe + 1))
    }

    pub fn spend(&self, work: f64) {
        self.work.store((self.work() + work).to_bits(), Relaxed);
    }

    pub fn work(&self) -> f64 {
        f64::from_bits(self.work.load(Relaxed))
    }

    pub fn level_only(&self) -> bool {
        self.parameters.model.motion == Motion::Planar
    }

    /// How many axes of a bearing say who is who. Among ground robots everything is near the horizon.
    pub fn telling_axes(&self) -> usize {
        2 - usize::from(self.level_only())
    }

    /// Confirms matches, or takes that back.
    pub fn label(&mut self, matches: &[Match], is_confirmed: bool) {
        for found in matches {
            if let Some(measurement) = self.robots[found.id.robot].camera.get_mut(found.id.index) {
                measurement.label = is_confirmed.then(|| found.target());
            }
        }
    }

    /// Keeps measurements from the search, since they may be of a robot that is known already.
    pub fn set_aside(&mut self, ids: &[MeasurementId]) {
        for id in ids {
            self.robots[id.robot].camera.get_mut(id.index).into_iter().for_each(|it| it.is_set_aside = true);
        }
    }

    /// It must be in the window.
    pub fn measurement(&self, id: MeasurementId) -> &Measurement {
        let camera = &self.robots[id.robot].camera;
        &camera.measurements[id.index - camera.first_index]
    }

    /// The marker as configured, in the body frame.
    pub fn marker(&self) -> Vec3 {
        let model = &self.parameters.model;
        if model.estimate_marker_offset { Vec3::zeros() } else { model.marker_offset.into() }
    }

    /// The match of a measurement with a robot, if that robot's odometry is known then.
    pub fn pair(&self, id: MeasurementId, target: RobotId, calibrations: [&Calibration; 2]) -> Option<Match> {
        let measurement = self.robots[id.robot].camera.get(id.index)?;
        Some(Match { id, factor: self.factor(measurement, [id.robot, target], calibrations)? })
    }

    /// A match's detections one by one, each with its stamp.
    pub fn detections_of<'a>(
        &'a self,
        found: &'a Match,
        calibrations: [&'a Calibration; 2],
    ) -> impl Iterator<Item = (Stamp, Factor)> + 'a {
        let (whole, odometry) = (self.measurement(found.id), &self.robots[found.id.robot].odometry);
        let noise = (whole.variance * whole.detections.len() as f64).sqrt();
        whole.detections.iter().filter_map(move |detection| {
            let kinematics = |stamp, deviation| odometry.kinematics(stamp, deviation);
            let alone = Measurement::new(vec![*detection], whole.station, noise, kinematics)?;
            Some((detection.stamp, self.factor(&alone, found.factor.robots(), calibrations)?))
        })
    }

    fn factor(
        &self,
        measurement: &Measurement,
        [seer, target]: [RobotId; 2],
        calibrations: [&Calibration; 2],
    ) -> Option<Factor> {
        let shifts = Factor::time_shifts(calibrations[0], calibrations[1]);
        let read = |robot: RobotId, shift: f64| {
            self.robots[robot]
                .odometry
                .kinematics(measurement.stamp.offset_by(shift), measurement.time_deviation)
        };
        let camera = End {
            robot: seer,
            station: measurement.station,
            body: if shifts[0] == 0.0 { measurement.body } else { read(seer, shifts[0])? },
            time_shift: shifts[0],
            mounting: measurement.mounting,
        };
        let marker = End {
            robot: target,
            station: self.robots[target].odometry.station(measurement.keyframe()),
            body: read(target, shifts[1])?,
            time_shift: shifts[1],
            mounting: self.marker(),
        };
        let in_body = |vector: Vec3| measurement.body.attitude.inverse_transform_vector(&vector);
        Some(Factor {
            ends: [camera, marker],
            direction: in_body(measurement.direction),
            axes: measurement.axes.map(in_body),
            variance: measurement.variance,
            jitter: self.parameters.odometry.jitter.powi(2) / measurement.detections.len() as f64,
            time_variance: measurement.time_deviation.powi(2),
        })
    }

    /// The log odds that a hypothesis needs. `limits.false_match_rate` is shared out among the teammates.
    pub fn threshold(&self) -> f64 {
        ((self.robots.len() - 1).max(1) as f64 / self.parameters.limits.false_match_rate).ln()
    }
}
