//! The estimator's constants. What users need to change is in [`crate::parameters`].

/// Seconds from one keyframe to the next. Usable odometry is rigid over this time.
pub const KEYFRAME_PERIOD: f64 = 0.5;

/// Standard deviations beyond which an error is no longer taken to be Gaussian.
pub const OUTLIER_SIGMAS: f64 = 3.0;
/// The χ² of two degrees of freedom that one good sighting in a thousand exceeds.
pub const GATE: f64 = 13.8;

/// Drift before any is measured: 2 cm and 0.5° after a metre, and 0.5° after a turn of a radian.
pub const USUAL_DRIFT: [f64; 3] = [4e-4, 7.6e-5, 7.6e-5];
/// Motion capture and lidar, dead reckoning with no gyro, and the usual kind, each with its chance before any data.
pub const ODOMETRY_CLASSES: [([f64; 3], f64); 3] =
    [(EXACT_DRIFT, 0.2), ([1e-3, 1e-3, 1e-2], 0.01), (USUAL_DRIFT, 0.79)];
/// A tenth of the usual.
pub const EXACT_DRIFT: [f64; 3] = [4e-6, 7.6e-7, 7.6e-7];
/// A robot that stands still drifts as if it moved at this speed, in m/s.
pub const IDLE_SPEED: f64 = 0.01;
/// A usual value counts as much as this many measured errors, which knows it to within a factor of 2.5.
pub const PRIOR_DEGREES_OF_FREEDOM: f64 = 10.0;

/// In metres: where a marker is looked for first, when its rays do not tell.
pub const USUAL_RANGE: f64 = 4.0;
/// The standard deviation of the logarithm of that range: 95% of teammates are 0.4 to 40 m away.
pub const RANGE_SPREAD: f64 = 1.2;
/// The share of a track's detections that are of something else.
pub const MISREAD_RATE: f64 = 0.01;
/// The median size of a standard normal number.
pub const MEDIAN_SIZE: f64 = 0.6745;
/// Linking leaves out the largest kinks, so a detection's noise is this many times the one measured on tracklets.
pub const UNLINKED_NOISE: f64 = 1.3;
/// A group of up to this many robots is smoothed and audited as soon as one joins. A larger one waits its turn.
pub const SMALL_GROUP: usize = 8;
/// Past this share of the range, a standard deviation no longer describes the error.
pub const MAX_RELATIVE_STD: f64 = 0.1;

/// The log odds, 20 to 1, at which a group takes a measurement, and odometry is taken to be exact.
pub const CLEAR_ODDS: f64 = 3.0;
/// The log odds, 1 to 4, that a team's odometry is exact, before any match.
pub const EXACT_ODDS: f64 = -1.4;
