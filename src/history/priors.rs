//! How far off a real robot's sensors are: the prior of each constant, in one standard deviation.

use super::History;
use crate::geometry::Vec3;
use crate::graph::factors::constant::ConstantPrior;
use crate::graph::factors::odometry::{SCALE, TURN_SCALE, VEER};
use crate::graph::factors::radio::RADIO_BIAS;
use crate::graph::factors::sighting::{
    CAMERA_PLACE, CAMERA_ROTATION, FOCAL_LENGTH, RANGE_OFFSET, RANGE_SCALE,
};
use crate::graph::factors::timing::{CAMERA_DELAY, CLOCK, LAG};
use crate::graph::{Constant, Residual, RobotId};
use crate::parameters::Motion;
use crate::solution::Sensor;

/// Of the logarithm of a monocular odometry's unit: 95% are within a factor of 50 of a metre.
pub const UNKNOWN_SCALE: f64 = 2.0;
/// A wheel base that was measured with a ruler, and wheels of one batch: a share, and radians a metre.
const TURN_SCALE_STD: f64 = 0.03;
const VEER_STD: f64 = 0.0175;
/// In seconds: a filter's latency, and about one frame's period.
const LAG_STD: f64 = 0.02;
pub const DELAY_STD: f64 = 0.04;
/// Dead reckoning from commanded speeds is this many times as far off, and leads its motors by this many seconds.
const DEAD_RECKONING_SHARE: f64 = 3.0;
const DEAD_RECKONING_LAG: f64 = 0.2;
/// A camera or a marker that was mounted by eye, in radians and metres.
pub const MOUNTING_ROTATION: f64 = 0.026;
const MOUNTING_PLACE: f64 = 0.05;
/// A camera that has been knocked, and a tag whose orientation was read off one sighting, in radians.
const KNOCKED_ROTATION: f64 = 0.17;
/// As shares: a focal length from a data sheet, and a tag that a printer has fitted to its page.
pub const FOCAL_LENGTH_STD: f64 = 0.03;
const RANGE_SCALE_STD: f64 = 0.04;
/// The error of scale that robots of one build have in common, over that of one. Wheels wear each in their own way,
/// whereas commanded speeds share a controller, and tags a printer.
const SHARED_SCALE_SHARE: f64 = 1.0 / 3.0;
/// In metres: an antenna as it leaves the factory.
const RADIO_BIAS_STD: f64 = 0.3;
/// In metres: a marker whose place is unknown, and one of several whose common place is given.
pub const UNKNOWN_PLACE: f64 = 0.5;
pub const SIDE_PLACE: f64 = 0.25;
/// In metres, and of its logarithm: 95% of teammates are 0.4 to 40 m away when they are seen.
const USUAL_RANGE: f64 = 4.0;
const RANGE_SPREAD: f64 = 1.2;
/// Only the first so many robots of a team have their calibration estimated. The work grows with the cube of that.
const MAX_CALIBRATED: usize = 12;

/// The logarithm of a range at which something is first seen, about its mean: the error is that mean.
pub fn range_prior() -> Residual {
    Residual::heavy_tailed(USUAL_RANGE.ln(), RANGE_SPREAD.powi(2))
}

/// Every constant that this robot has.
pub fn constant_priors(history: &History, robot: RobotId) -> Vec<ConstantPrior> {
    const ONE: &[usize] = &[0];
    let (own, parameters, mut priors) = (&history.robots[robot], &history.parameters, Vec::new());
    let (camera, markers) = (&own.camera, &own.markers);
    let (turns, places): (&[usize], &[usize]) =
        if history.motion() == Motion::Planar { (&[2], &[0, 1]) } else { (&[0, 1, 2], &[0, 1, 2]) };
    let mut add = |is_there: bool, constant: Constant, axes, std: f64, calibration: Option<Sensor>| {
        if is_there && (robot < MAX_CALIBRATED || calibration.is_none()) {
            let mean =
                own.calibration.iter().find(|it| it.0 == constant.name()).map_or(Vec3::zeros(), |it| it.1);
            let shared_std = match constant {
                SCALE if history.has_free_scale(robot) => 0.0,
                SCALE if !own.noise.is_dead_reckoning => SHARED_SCALE_SHARE * std,
                SCALE | RANGE_SCALE => std,
                _ => 0.0,
            };
            priors.push(ConstantPrior {
                robot,
                constant,
                axes,
                mean,
                std,
                shared_std,
                calibration,
                repeats: 0.0,
            });
        }
    };
    let (share, lag) =
        if own.noise.is_dead_reckoning { (DEAD_RECKONING_SHARE, DEAD_RECKONING_LAG) } else { (1.0, LAG_STD) };
    let scale =
        if history.has_free_scale(robot) { UNKNOWN_SCALE } else { share * parameters.odometry.scale_std };
    add(true, SCALE, ONE, scale.max(f64::EPSILON.sqrt()), None);
    add(history.has_free_clock(robot), CLOCK, ONE, parameters.model.max_time_offset, None);

    let [of_odometry, of_camera, of_radio] = [Sensor::Odometry, Sensor::Camera, Sensor::Radio].map(Some);
    add(history.motion() != Motion::Free, TURN_SCALE, ONE, share * TURN_SCALE_STD, of_odometry);
    add(history.motion() != Motion::Free, VEER, ONE, share * VEER_STD, of_odometry);
    add(true, LAG, ONE, lag, of_odometry);

    let rotation = if own.was_camera_excluded { KNOCKED_ROTATION } else { MOUNTING_ROTATION };
    add(
        camera.is_present(),
        CAMERA_ROTATION,
        turns,
        rotation,
        of_camera.filter(|_| !own.was_camera_excluded),
    );
    add(camera.is_present(), CAMERA_PLACE, places, MOUNTING_PLACE, of_camera);
    add(camera.is_present(), CAMERA_DELAY, ONE, DELAY_STD, of_camera);
    add(camera.is_present(), FOCAL_LENGTH, ONE, FOCAL_LENGTH_STD, of_camera);
    add(camera.has_ranges, RANGE_SCALE, ONE, RANGE_SCALE_STD, of_camera);
    add(camera.has_ranges, RANGE_OFFSET, ONE, MOUNTING_PLACE, of_camera);
    add(history.radio.carriers.contains(&robot), RADIO_BIAS, ONE, RADIO_BIAS_STD, of_radio);

    for number in 0..markers.count() {
        let constant = markers.place(number).1;
        match markers.count() {
            _ if markers.is_place_unknown => add(true, constant, &[0, 1, 2], UNKNOWN_PLACE, None),
            1 => add(true, constant, places, MOUNTING_PLACE, of_camera),
            _ => add(true, constant, &[0, 1, 2], SIDE_PLACE, None),
        }
    }
    for number in 0..markers.codes.len().max(1) {
        match markers.rotation(number) {
            Some((_, constant)) if markers.found_rotations.iter().any(|it| it.0 == number) => {
                add(true, constant, &[0, 1, 2], KNOCKED_ROTATION, None)
            }
            Some((_, constant)) => add(true, constant, &[0, 1, 2], MOUNTING_ROTATION, of_camera),
            None => {}
        }
    }
    priors
}
