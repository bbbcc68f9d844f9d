//! The usual mistakes of a set-up: how each is undone, and what the user is told.

use std::f64::consts::{FRAC_PI_2, PI};

use nalgebra::Quaternion;

use super::Case;
use crate::association::search::Anchor;
use crate::geometry::{Direction, Pose, Rotation, Trajectory, Vec3};
use crate::graph::RobotId;
use crate::history::{History, OBSERVER};
use crate::observations::TeammateId;
use crate::parameters::{Axes, Motion, OBSERVER_NAME};

/// The seconds by which TAI and GPS time are ahead of UTC.
const TIME_SCALES: [f64; 2] = [37.0, 18.0];
/// Most offsets of a clock that are tried on the word of the stamps.
const MAX_HINTS: usize = 4;
/// In radians, as a share, or in seconds: a difference that the configured model does not absorb.
const NOTABLE: f64 = 0.1;
/// A bearing's noise in radians is under this, and hardly any camera's is in degrees.
const NOISE_IN_RADIANS: f64 = 0.05;

/// The ratios of usual image widths, such as 640, 960, 1280 and 1920.
const IMAGE_RATIOS: [f64; 7] = [1.0 / 3.0, 0.5, 2.0 / 3.0, 0.75, 4.0 / 3.0, 1.5, 2.0];

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Mistake {
    /// A control: what fits with nothing changed shows no mistake.
    None,
    /// The camera reports in optical axes but is mounted as if in body axes, or with `false` the reverse.
    OpticalAxes(bool),
    /// The camera is turned about its optical axis by so many radians.
    Roll(f64),
    /// The odometry of the observer, of the teammates, or of both has other axes than it is said to.
    Axes([bool; 2]),
    LeftHanded,
    /// The pixels are of an image that is so many times as large as the calibration's.
    ImageSize(f64),
    /// A teammate climbs, and its odometry does not say so.
    NoHeight,
    QuaternionOrder,
    NoiseInRadians,
    Tracks,
    Ranges,
    Ids,
    /// By about so many seconds.
    Clock(f64),
    Scale,
    MarkerOffset,
    Motion(Motion),
}

/// What a mistake says of one teammate.
#[derive(Debug, Clone, PartialEq)]
pub enum Finding {
    /// By so many seconds, which the estimator can find by itself if it is asked to.
    ClockOff(f64),
    /// By so many radians.
    Tilted(f64),
    Other(String),
}

impl Mistake {
    /// Those that the data leaves possible, the control first. A camera is proven once a teammate fits it.
    pub fn possible(case: &Case, is_camera_proven: bool) -> Vec<Self> {
        let (model, bearings) = (&case.parameters.model, &case.observations.bearings);
        let has_up = model.motion != Motion::Free;
        let mut mistakes = vec![
            (Self::None, true),
            (Self::OpticalAxes(true), !is_camera_proven),
            (Self::OpticalAxes(false), !is_camera_proven),
            (Self::Axes([false, true]), has_up),
            (Self::Axes([true, true]), !is_camera_proven),
            (Self::Axes([true, false]), has_up && !is_camera_proven),
            (Self::LeftHanded, model.motion != Motion::Planar),
            (
                Self::NoHeight,
                model.motion != Motion::Planar && case.observations.teammates.values().any(is_flat),
            ),
            (Self::QuaternionOrder, !is_camera_proven),
            (Self::NoiseInRadians, case.parameters.bearing_noise_deg < NOISE_IN_RADIANS),
            (Self::Tracks, bearings.iter().any(|bearing| bearing.track.is_some())),
            (Self::Ranges, bearings.iter().any(|bearing| bearing.range.is_some())),
            (Self::Ids, bearings.iter().any(|bearing| bearing.id.is_some())),
            (Self::Clock(0.0), !model.estimate_time_offset),
            (Self::MarkerOffset, !model.estimate_marker_offset),
            (Self::Scale, !model.estimate_scale),
            (Self::Motion(Motion::Gravity), model.motion == Motion::Planar),
            (Self::Motion(Motion::Free), has_up),
        ];
        mistakes.extend([PI, FRAC_PI_2, -FRAC_PI_2].map(|angle| (Self::Roll(angle), !is_camera_proven)));
        let is_pinhole =
            case.view.is_some_and(|it| it.angles.iter().all(|angle| (f64::EPSILON..PI).contains(angle)));
        mistakes.extend(IMAGE_RATIOS.map(|ratio| (Self::ImageSize(ratio), is_pinhole && !is_camera_proven)));
        let hints = case.clock_hints.iter().copied().filter(|hint| hint.abs() > model.max_time_offset);
        let mut offsets: Vec<f64> = Vec::new();
        for offset in hints.take(MAX_HINTS).chain(TIME_SCALES.into_iter().flat_map(|ahead| [ahead, -ahead])) {
            if offsets.iter().all(|known| (known - offset).abs() > model.max_time_offset / 2.0) {
                offsets.push(offset);
            }
        }
        mistakes
            .into_iter()
            .filter(|it| it.1)
            .map(|it| it.0)
            .chain(offsets.into_iter().map(Self::Clock))
            .collect()
    }

    pub fn undone(self, case: &Case) -> Case {
        let mut case = case.clone();
        let Case { observations, parameters, view, .. } = &mut case;
        let names = Vec::from_iter(observations.teammates.keys().cloned());
        let ahead: Vec3 = observations.bearings.iter().map(|it| *it.direction).sum();
        let bearings = observations.bearings.iter_mut();
        match self {
            Self::None => {}
            Self::OpticalAxes(is_optical) => {
                // REP 103: a body has x forward and z up; an optical frame has z forward and y down.
                let body_from_optical = Rotation::new_normalize(Quaternion::new(0.5, -0.5, 0.5, -0.5));
                let turn = if is_optical { body_from_optical } else { body_from_optical.inverse() };
                bearings.for_each(|bearing| bearing.body_from_camera.rotation *= turn);
            }
            Self::Roll(angle) => {
                let axis = if ahead.x.abs() > ahead.z.abs() { Vec3::x() } else { Vec3::z() };
                bearings.for_each(|bearing| bearing.body_from_camera.rotation *= Rotation::new(axis * angle));
            }
            Self::Axes([of_observer, of_teammates]) => {
                let teammates = names.iter().map(TeammateId::as_str).filter(|_| of_teammates);
                for name in teammates.chain(of_observer.then_some(OBSERVER_NAME)) {
                    parameters.robots.entry(name.into()).or_default().axes = Some(Axes::Ned);
                }
            }
            Self::LeftHanded => observations.teammates.values_mut().for_each(|path| {
                edit(path, |pose| {
                    let ([x, y, z, w], place) = (pose.rotation.coords.into(), pose.translation);
                    let rotation = Rotation::new_normalize(Quaternion::new(w, -x, y, -z));
                    Pose::from_parts(Vec3::new(place.x, -place.y, place.z).into(), rotation)
                })
            }),
            Self::ImageSize(ratio) => {
                // Pixels count from the image's corner.
                let [left, top] = view.map_or([0.0; 2], |it| it.angles.map(|angle| -(angle / 2.0).tan()));
                let corner = Vec3::new(left, top, 1.0);
                for bearing in bearings.filter(|it| it.direction.z > 0.0) {
                    let from_corner = *bearing.direction / bearing.direction.z - corner;
                    bearing.direction = Direction::new_normalize(corner + from_corner / ratio);
                }
            }
            Self::NoHeight => {
                observations.teammates.retain(|_, path| is_flat(path));
                parameters.model.motion = Motion::Planar;
                edit(&mut observations.observer, |pose| {
                    Pose::translation(0.0, 0.0, -pose.translation.z) * pose
                });
                for bearing in bearings {
                    let Some(body) = observations.observer.at(bearing.stamp) else { continue };
                    let camera = body.rotation * bearing.body_from_camera.rotation;
                    let level = (camera * *bearing.direction).xy().push(0.0);
                    bearing.direction = Direction::try_new(camera.inverse() * level, f64::EPSILON)
                        .unwrap_or(bearing.direction);
                }
            }
            Self::QuaternionOrder => edit(&mut observations.observer, |pose| {
                let [w, x, y, z] = pose.rotation.coords.into();
                Pose::from_parts(pose.translation, Rotation::new_normalize(Quaternion::new(w, x, y, z)))
            }),
            Self::NoiseInRadians => parameters.bearing_noise_deg = parameters.bearing_noise_deg.to_degrees(),
            Self::Tracks => bearings.for_each(|bearing| bearing.track = None),
            Self::Ranges => bearings.for_each(|bearing| bearing.range = None),
            Self::Ids => bearings.for_each(|bearing| bearing.id = None),
            Self::Clock(offset) => {
                names.iter().for_each(|name| observations.shift(name, -offset));
                parameters.model.estimate_time_offset = true;
            }
            Self::Scale => parameters.model.estimate_scale = true,
            Self::MarkerOffset => parameters.model.estimate_marker_offset = true,
            Self::Motion(motion) => parameters.model.motion = motion,
        }
        case.trim();
        case
    }

    /// What to tell the user of one of the history's robots. With this undone, the observer and it lie at `anchors`.
    pub fn finding(
        self,
        history: &History,
        robot: RobotId,
        undone: &Case,
        anchors: [&Anchor; 2],
    ) -> Option<Finding> {
        let (own, [observer, teammate]) = (&history.robots[robot], anchors);
        let (name, mounting) = (&own.name, undone.observations.bearings.last()?.body_from_camera.rotation);
        let [x, y, z, w] = mounting.coords.into();
        let remount = format!(
            "set `camera.rotation` to [{x:.3}, {y:.3}, {z:.3}, {w:.3}], or correct the camera's frame in TF"
        );
        let tilt =
            (observer.frame.rotation.inverse() * teammate.frame.rotation * Vec3::z()).angle(&Vec3::z());
        let arm = teammate.frame.vector - observer.frame.vector;
        let (change, advice) = match self {
            Self::None => return None,
            // A looser model can fit better by itself. What it frees has to be clearly not as configured.
            Self::Motion(Motion::Free) if tilt < NOTABLE => return None,
            // A tilt lends a flat path some height.
            Self::Motion(Motion::Free) if is_flat(&own.odometry.poses) => return None,
            Self::Motion(Motion::Gravity) if arm.z.abs() < NOTABLE * arm.norm() => return None,
            Self::Scale if (teammate.metres / observer.metres).ln().abs() < NOTABLE => return None,
            Self::Clock(rough) if (rough + teammate.clock - observer.clock).abs() < NOTABLE => return None,
            Self::OpticalAxes(is_optical) => {
                let axes = if is_optical {
                    "optical axes (z forward, y down)"
                } else {
                    "body axes (x forward, z up)"
                };
                (format!("the camera is taken to report in {axes}"), remount)
            }
            Self::Roll(angle) => (format!("the camera is rolled by {:.0}°", angle.to_degrees()), remount),
            Self::Axes([of_observer, of_teammates]) => {
                let changed = if of_teammates { own } else { &history.robots[OBSERVER] };
                let (axes, value) =
                    if changed.odometry.is_ned { ("ENU, not NED", "enu") } else { ("NED (z down)", "ned") };
                let (whose, parameter) = match (of_observer, of_teammates) {
                    (true, true) => ("all", "odometry.axes".into()),
                    (true, false) => ("the observer's", format!("robots.{OBSERVER_NAME}.axes")),
                    _ => ("its", format!("robots.{name}.axes")),
                };
                let mut advice = format!("set `{parameter}` to `{value}`");
                if of_observer && of_teammates {
                    // No bearing tells the two apart.
                    let [x, y, z, w] = (Rotation::new(Vec3::x() * PI) * mounting).coords.into();
                    advice += &format!(
                        ", or if the camera is upside down, which looks the same, set `camera.rotation` to [{x:.3}, {y:.3}, {z:.3}, {w:.3}]"
                    );
                }
                (format!("{whose} odometry is read as {axes}"), advice)
            }
            Self::LeftHanded => {
                ("its odometry is read as left-handed".into(), "give it with y to the left of x".into())
            }
            Self::ImageSize(ratio) => (
                format!(
                    "the pixels are taken to be of an image {ratio:.2} times the size of the calibration's"
                ),
                "calibrate at the size in use, or set `detector.input_size`".into(),
            ),
            Self::NoHeight => (
                "heights are left out".into(),
                "its odometry has none, so give it one, or on one floor set `model.motion` to `planar`"
                    .into(),
            ),
            Self::QuaternionOrder => (
                "the observer's quaternions are read as w x y z".into(),
                "give them as x y z w, or name the columns in a header".into(),
            ),
            Self::NoiseInRadians => (
                "`bearing_noise_deg` is read as radians".into(),
                format!("set it to {:.2}", undone.parameters.bearing_noise_deg),
            ),
            Self::Tracks => (
                "the bearings' `track` is left out".into(),
                "a track must stay with one object, so leave it empty if it is an index in the image".into(),
            ),
            Self::Ranges => (
                "the bearings' `range` is left out".into(),
                "check that it is in metres, and `detector.tag_size`".into(),
            ),
            Self::Ids => {
                ("the bearings' `id` is left out".into(), format!("check it, and `robots.{name}.ids`"))
            }
            Self::Clock(rough) => {
                let offset = own.time_offset + rough + teammate.clock - observer.clock;
                if rough == 0.0 {
                    return Some(Finding::ClockOff(offset));
                }
                (
                    format!("its clock is taken to be off by {offset:+.2} s"),
                    format!("synchronise the clocks, or set `robots.{name}.time_offset` to {offset:.2}"),
                )
            }
            Self::Scale => (
                format!("its positions are multiplied by {:.3}", teammate.metres / observer.metres),
                "give them in metres, or set `model.estimate_scale`".into(),
            ),
            Self::MarkerOffset => (
                "its marker may be anywhere on its body".into(),
                "measure the marker's place and set `model.marker_offset`".into(),
            ),
            Self::Motion(Motion::Free) if tilt < FRAC_PI_2 => return Some(Finding::Tilted(tilt)),
            Self::Motion(motion) => {
                let value = if motion == Motion::Free { "free" } else { "gravity" };
                (
                    format!("`model.motion` is `{value}`"),
                    "set that, or check that all odometry has z up, which NED has not".into(),
                )
            }
        };
        Some(Finding::Other(format!("{name} does not fit as configured, but does once {change}; {advice}")))
    }
}

/// Whether its height never changes at all.
fn is_flat(path: &Trajectory) -> bool {
    path.samples().windows(2).all(|step| step[0].1.translation.z == step[1].1.translation.z)
}

fn edit(path: &mut Trajectory, change: impl Fn(&Pose) -> Pose) {
    *path = path.samples().iter().map(|(stamp, pose)| (*stamp, change(pose))).collect();
}
