//! What is made of the sensors' constants: in the published pose, and as values to paste.

use std::collections::BTreeMap;

use crate::association::group::Group;
use crate::association::group::calibration::finish;
use crate::association::tracker::Tracker;
use crate::geometry::{Rotation, Vec3};
use crate::graph::factors::odometry::{SCALE, TURN_SCALE, VEER};
use crate::graph::factors::radio::RADIO_BIAS;
use crate::graph::factors::sighting::{
    CAMERA_PLACE, CAMERA_ROTATION, FOCAL_LENGTH, MARKER_PLACE, RANGE_OFFSET, RANGE_SCALE,
};
use crate::graph::factors::timing::{CAMERA_DELAY, LAG};
use crate::graph::{Constant, Key, RobotId};
use crate::history::{History, OBSERVER};
use crate::solution::Sensor;

/// Standard deviations that chance exceeds once in 100 000 times, from which a constant is named.
const SIGNIFICANT: f64 = 4.4;
/// And by which it has to change to be named anew.
const RESTATED: f64 = 2.0;

/// A group's filter at its members' newest keyframes, allowing for the chance that its sensors have been calibrated.
pub fn calibrated(history: &History, group: &Group) -> Tracker {
    let filter = group.tracker.filter.marginal(|key| !matches!(key, Key::Landmark(_)), |_| false);
    let mut tracker = Tracker::new(filter, 1, group.tracker.noise, true);
    group.robots().for_each(|robot| tracker.advance(history, robot, i64::MAX));
    let priors: Vec<_> = group.robots().flat_map(|robot| group.priors_of(history, robot)).collect();

    // The group's own filter allows for calibrated odometry already.
    finish(
        &mut tracker.filter,
        &priors,
        &[Sensor::Camera, Sensor::Radio],
        history.parameters.model.trust_calibration,
    );

    tracker
}

/// The values that have been named. Each stays while it is about right, so that a warning is not new each time.
#[derive(Debug, Default)]
pub struct Corrections(BTreeMap<(RobotId, Constant), Vec3>);

impl Corrections {
    /// A warning for each constant of a group that is clearly not as stated, and by enough to matter.
    pub fn of(&mut self, history: &History, group: &Group) -> Vec<String> {
        let (filter, mut warnings) = (&group.tracker.filter, Vec::new());
        for variable in filter.values.iter() {
            let Key::Constant(robot, constant) = variable.key else { continue };
            let named = self.0.entry((robot, constant)).or_default();
            let is_news = |(axis, column): (usize, usize)| {
                let sigmas = if *named == Vec3::zeros() { SIGNIFICANT } else { RESTATED };
                (variable.value.vector[axis] - named[axis]).powi(2) > sigmas * sigmas * filter.along(column).1
            };
            if variable.columns().any(is_news) {
                *named = variable.value.vector;
            }
            warnings.extend(
                (*named != Vec3::zeros()).then(|| in_words(history, robot, constant, named)).flatten(),
            );
        }
        warnings
    }
}

/// `None` for a value that is too small to matter: under a degree, 20 ms, 2% or 10 cm.
fn in_words(history: &History, robot: RobotId, constant: Constant, value: &Vec3) -> Option<String> {
    let (own, (size, factor)) = (&history.robots[robot], (value.norm(), value.x.exp()));
    let paste = |parameter: &str, text: String| match robot {
        OBSERVER => format!("set `{parameter}` to {text}"),
        _ => format!("its own node gives the value for `{parameter}`"),
    };
    let listed = |vector: Vec3| format!("[{:.3}, {:.3}, {:.3}]", vector.x, vector.y, vector.z);
    let (name, degrees, side) = (&own.name, size.to_degrees(), if value.x > 0.0 { "late" } else { "early" });
    let (fault, advice) = match constant {
        CAMERA_ROTATION if degrees > 1.0 => {
            let [x, y, z, w] =
                <[f64; 4]>::from((Rotation::new(*value) * own.camera.body_from_camera.rotation).coords);
            (
                format!("the camera of {name} is turned by {degrees:.1}° from its mounting"),
                paste("camera.rotation", format!("[{x:.4}, {y:.4}, {z:.4}, {w:.4}]")),
            )
        }
        CAMERA_PLACE if size > 0.1 => (
            format!("the camera of {name} is {size:.2} m from its stated place"),
            paste("camera.translation", listed(own.camera.body_from_camera.translation.vector + value)),
        ),
        CAMERA_DELAY if size > 0.02 => {
            let camera = &history.parameters.vision.camera;
            // A calibration file may give an offset that the parameter would replace.
            let advice = match camera
                .time_offset
                .or(camera.calibration_file.is_none().then_some(0.0))
                .filter(|_| robot == OBSERVER)
            {
                Some(offset) => format!("set `camera.time_offset` to {:.3}", offset - value.x),
                None => format!(
                    "add {:.3} to its `camera.time_offset`, or to its calibration's time shift",
                    -value.x
                ),
            };
            (format!("the camera of {name} stamps its images {:.0} ms {side}", 1e3 * size), advice)
        }
        FOCAL_LENGTH if size > 0.02 => (
            format!("the focal length of the camera of {name} is {factor:.3} times the stated one"),
            "multiply fx and fy of its calibration by that".into(),
        ),
        RANGE_SCALE if size > 0.02 => (
            format!("the ranges of the camera of {name} are {factor:.2} times the true ones"),
            "if they come from tags, divide `detector.tag_size` by that".into(),
        ),
        RANGE_OFFSET if size > 0.1 => (
            format!("the camera of {name} adds {:.2} m to each range", value.x),
            "check that its ranges are from the camera's centre to the marker's".into(),
        ),
        MARKER_PLACE if size > 0.1 && !own.markers.is_place_unknown && own.markers.count() == 1 => (
            format!(
                "the marker of {name} is near {} in its body frame, not where it is said to be",
                listed(own.markers.place(0).0 + value)
            ),
            "measure it, and set `model.marker_offset` or `robots.NAME.marker_offset`".into(),
        ),
        SCALE if size > 0.02 && !history.has_free_scale(robot) => (
            format!("{name} goes {factor:.3} times as far as its odometry says"),
            "multiply its wheel radius or its odometry's scale by that".into(),
        ),
        TURN_SCALE if size > 0.02 => (
            format!("{name} turns {:.3} times as far as its odometry says", 1.0 + value.x),
            "divide its wheel separation by that".into(),
        ),
        VEER if degrees > 1.0 => (
            format!("{name} veers by {:+.1}° a metre more than its odometry says", value.x.to_degrees()),
            "check that its wheels are of one size".into(),
        ),
        LAG if size > 0.05 => (
            format!("the odometry of {name} is {:.0} ms {side}", 1e3 * size),
            format!("add {:.3} s to its stamps", -value.x),
        ),
        RADIO_BIAS if size > 0.1 => (
            format!("the radio of {name} adds {:.2} m to each range", value.x),
            "take that off its antenna delay".into(),
        ),
        _ => return None,
    };
    Some(format!("{fault}, which is allowed for; {advice}"))
}
