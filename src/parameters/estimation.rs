//! Parameters of the estimator.

use serde::{Deserialize, Serialize};

use super::{InvalidParameter, Parameters, check_range};
use crate::geometry::pose_from_xyz_xyzw;

/// What two odometry frames are known to share.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Motion {
    /// Nothing: any rotation and translation.
    #[default]
    Free,
    /// Both have z up: a yaw and a translation.
    Gravity,
    /// Both lie in one floor: a yaw and a level translation.
    Planar,
}

/// The axes in which odometry is given.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Axes {
    /// As in ROS: z is up, and the body is forward, left, up.
    #[default]
    Enu,
    /// As in autopilots: z is down, and the body is forward, right, down.
    Ned,
}

/// What is unknown about each teammate.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Model {
    /// What the frames share.
    pub motion: Motion,
    /// Teammates' odometry has unknown scale.
    pub estimate_scale: bool,
    /// The marker's place on the teammate is unknown.
    pub estimate_marker_offset: bool,
    /// Its place in the teammate's body frame when known, in metres.
    pub marker_offset: [f64; 3],
    /// Teammates' clocks differ from the observer's.
    pub estimate_time_offset: bool,
    /// Largest clock offset searched, in seconds.
    pub max_time_offset: f64,
    /// The marker's orientation in the body frame, as `x y z w`. `None`: it is found.
    pub marker_rotation: Option<[f64; 4]>,
    /// How well the robots were placed on their `start`, in metres.
    pub start_position_std: f64,
    /// And how well they were turned.
    pub start_yaw_std_deg: f64,
    /// If set, all odometry frames share a heading to within this, as with a compass.
    pub heading_std_deg: Option<f64>,
    /// Whether a camera is taken to be as it is stated, until the data speaks against that.
    pub trust_calibration: bool,
}

impl Default for Model {
    fn default() -> Self {
        Self {
            motion: Motion::Free,
            estimate_scale: false,
            estimate_marker_offset: false,
            marker_offset: [0.0; 3],
            estimate_time_offset: false,
            max_time_offset: 1.5,
            marker_rotation: None,
            start_position_std: 0.2,
            start_yaw_std_deg: 3.0,
            heading_std_deg: None,
            trust_calibration: true,
        }
    }
}

/// How sure a fit must be to count as localized.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Limits {
    /// Largest standard deviation of the teammate's position, in metres.
    pub max_position_std: f64,
    /// Largest standard deviation of its frame's rotation. Unless this is raised, a first pose also has to be within 5°.
    pub max_rotation_std_deg: f64,
    /// Accepted chance that something unrelated passes for a teammate.
    pub false_match_rate: f64,
    /// Whether a pose is withheld unless every link that it rests on is certified.
    pub require_certificate: bool,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_position_std: 0.5,
            max_rotation_std_deg: 8.0,
            false_match_rate: 1e-4,
            require_certificate: false,
        }
    }
}

/// How far odometry is trusted.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Odometry {
    /// Longest silence that is interpolated across, in seconds.
    pub max_gap: f64,
    /// A step this many metres beyond what motion explains is a reset.
    pub max_jump: f64,
    /// Standard deviation of a position from one moment to the next, in metres.
    pub jitter: f64,
    /// The axes of all odometry, unless a robot has its own.
    pub axes: Axes,
    /// How far off a robot's distances may be, as a share.
    pub scale_std: f64,
    /// The drift from which learning starts: metres and degrees after a metre, and degrees after a turn of a
    /// radian. `None`: the growth of the odometry's own covariance, or else the usual drift.
    pub drift: Option<[f64; 3]>,
}

impl Default for Odometry {
    fn default() -> Self {
        Self { max_gap: 2.0, max_jump: 0.5, jitter: 0.01, axes: Axes::Enu, scale_std: 0.03, drift: None }
    }
}

/// How much the live estimator remembers.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Window {
    /// Most half-second keyframes with a detection that are kept open. Older ones are marginalised.
    pub max_frames: usize,
    /// Most frames a second taken from one camera.
    pub max_rate: f64,
    /// So are keyframes older than this many seconds.
    pub max_age: f64,
}

impl Default for Window {
    fn default() -> Self {
        Self { max_frames: 600, max_rate: 15.0, max_age: 1800.0 }
    }
}

pub(super) fn validate(parameters: &Parameters) -> Result<(), InvalidParameter> {
    let Parameters { model, limits, odometry, window, .. } = parameters;
    for coordinate in model.marker_offset {
        check_range("model.marker_offset", coordinate, -100.0, 100.0)?;
    }
    check_range("model.max_time_offset", model.max_time_offset, 0.001, 10.0)?;
    check_rotation("model.marker_rotation", model.marker_rotation)?;
    check_range("model.start_position_std", model.start_position_std, 1e-3, 10.0)?;
    check_range("model.start_yaw_std_deg", model.start_yaw_std_deg, 0.01, 30.0)?;
    model
        .heading_std_deg
        .iter()
        .try_for_each(|std| check_range("model.heading_std_deg", *std, 0.01, 30.0))?;
    check_range("odometry.scale_std", odometry.scale_std, 0.0, 0.3)?;
    check_drift("odometry.drift", odometry.drift)?;
    check_range("limits.max_position_std", limits.max_position_std, 1e-6, 1e6)?;
    check_range("limits.max_rotation_std_deg", limits.max_rotation_std_deg, 1e-6, 30.0)?;
    check_range("limits.false_match_rate", limits.false_match_rate, 1e-30, 0.1)?;
    check_range("odometry.max_jump", odometry.max_jump, 0.001, 1e9)?;
    check_range("odometry.jitter", odometry.jitter, 0.0, 10.0)?;
    check_range("odometry.max_gap", odometry.max_gap, 0.001, 3600.0)?;
    check_range("window.max_rate", window.max_rate, 0.1, 1000.0)?;
    check_range("window.max_age", window.max_age, 1.0, 86_400.0)?;
    check_range("window.max_frames", window.max_frames as f64, 20.0, 100_000.0)
}

pub(super) fn check_rotation(name: &str, xyzw: Option<[f64; 4]>) -> Result<(), InvalidParameter> {
    match xyzw.map(|xyzw| pose_from_xyz_xyzw([0.0; 3], xyzw)) {
        Some(Err(error)) => Err(InvalidParameter::new(name, error.to_string())),
        _ => Ok(()),
    }
}

pub(super) fn check_drift(name: &str, drift: Option<[f64; 3]>) -> Result<(), InvalidParameter> {
    drift.into_iter().flatten().try_for_each(|part| check_range(name, part, 0.0, 30.0))
}
