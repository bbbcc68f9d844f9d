//! One robot's logs, and what is learnt of its noise.

use super::camera::CameraLog;
use super::markers::Markers;
use super::odometry::OdometryLog;
use crate::geometry::Vec3;
use crate::graph::factors::odometry::Drift;
use crate::observations::{MarkerId, TeammateId};
use crate::parameters::{Axes, Parameters};

/// Wheels with a gyro, or VIO: 2 cm and 0.5° after a metre, and 0.5° after a turn of a radian.
pub const USUAL_DRIFT: Drift = [4e-4, 7.6e-5, 7.6e-5];
/// Motion capture and lidar: a tenth of that.
pub const EXACT_DRIFT: Drift = [4e-6, 7.6e-7, 7.6e-7];
/// Wheels with no gyro: 3 cm and 2° after a metre, and 6° after a radian.
pub const DEAD_RECKONING_DRIFT: Drift = [1e-3, 1e-3, 1e-2];

/// A code is where it was read once so many measurements have shown it there. Misreads do not repeat so.
pub const SURE_CODE: usize = 3;

/// How noisy a robot's sensors are taken to be.
#[derive(Debug, Clone, Copy)]
pub struct Noise {
    pub drift: Drift,
    pub is_dead_reckoning: bool,
    /// What multiplies the variances of its bearings, its camera's ranges and its radio's.
    pub shares: [f64; 3],
}

#[derive(Debug, Clone)]
pub struct RobotLog {
    pub name: TeammateId,
    pub odometry: OdometryLog,
    pub camera: CameraLog,
    pub markers: Markers,
    pub noise: Noise,
    /// What an earlier run has found its constants to be, by their names.
    pub calibration: Vec<(String, Vec3)>,
    /// Seconds that are taken off its stamps, and whether what is left of its clock's offset has to be estimated.
    pub time_offset: f64,
    pub has_rough_clock: bool,
    /// Whether its camera is in doubt now, and whether it has ever been, so that it may have been knocked.
    pub is_camera_excluded: bool,
    pub was_camera_excluded: bool,
    pub is_radio_excluded: bool,
    /// Whether its odometry has ever been excluded. Its listed code may then be another robot's.
    pub was_odometry_excluded: bool,
    /// The last keyframe at which it had to start anew. Nothing of it before that is used again.
    pub started_at: Option<i64>,
}

impl RobotLog {
    pub fn new(name: &str, parameters: &Parameters) -> Self {
        Self {
            name: TeammateId::new(name),
            odometry: OdometryLog {
                is_ned: parameters.robot(name).axes.unwrap_or(parameters.odometry.axes) == Axes::Ned,
                max_gap: parameters.odometry.max_gap,
                ..OdometryLog::default()
            },
            camera: CameraLog::default(),
            markers: Markers::new(&parameters.model, &parameters.robot(name)),
            noise: Noise { drift: USUAL_DRIFT, is_dead_reckoning: false, shares: [1.0; 3] },
            calibration: Vec::new(),
            time_offset: parameters.time_offset_of(name),
            has_rough_clock: false,
            is_camera_excluded: false,
            was_camera_excluded: false,
            is_radio_excluded: false,
            was_odometry_excluded: false,
            started_at: None,
        }
    }

    /// Whether a code that it is not known to wear can be its own. One that its camera keeps reading cannot.
    pub fn may_wear(&self, code: MarkerId) -> bool {
        self.markers.has_room() && !self.camera.has_read(code)
    }
}
