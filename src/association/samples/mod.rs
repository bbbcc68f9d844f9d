//! One robot's data at the keyframes: where it was, and what it saw.

mod measurement;
mod odometry;

pub use measurement::{Arrival, Detection, Measurement, MeasurementId};
pub use odometry::{Keyframe, OdometryLog, Timeline};
