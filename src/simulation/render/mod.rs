//! A scene with the images that the observer's camera takes of it.

mod flight;
mod paint;

use std::f64::consts::FRAC_PI_2;

use image::GrayImage;

use super::robots::START;
use super::sightings::looking_ahead;
use super::{Drift, Label, Scenario, Scene, TrueTeammate, seeded};
use crate::geometry::{Direction, Pose, Stamp, Vec3};
use crate::observations::{Bearing, MarkerId, Observations, Range};
use crate::parameters::vision::{Detector, DetectorType};
use crate::parameters::{InvalidParameter, Parameters};
use crate::vision::{CameraInfo, FrontEnd, TagPattern, VisionError};
use paint::{Paint, Painter};

/// The side of a tag with its white border, in metres, unless `detector.tag_size` is set.
const TAG_SIDE: f64 = 0.35;
/// Frames a second.
const FRAME_RATE: f64 = 10.0;
/// Above the detectors' own error, which is a tenth of a pixel or about 0.03°.
const BEARING_NOISE_DEG: f64 = 0.1;

/// What the teammates carry, and so what camera the observer has.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Markers {
    /// AprilTags, seen by a pinhole camera that looks ahead.
    Tags,
    /// Identical LEDs, seen by a 200° fisheye that looks up.
    Leds,
}

impl Markers {
    /// The usual parameters of a film of these.
    pub fn parameters(self) -> Parameters {
        let (mut parameters, (_, body_from_camera)) = (Parameters::default(), camera(self));
        parameters.bearing_noise_deg = BEARING_NOISE_DEG;
        parameters.vision.camera.translation = Some(body_from_camera.translation.vector.into());
        parameters.vision.camera.rotation = Some(body_from_camera.rotation.coords.into());
        parameters.vision.detector.kind = match self {
            Self::Tags => DetectorType::Apriltag,
            Self::Leds => DetectorType::Blob,
        };
        parameters
    }

    /// Sharp images of teammates that stay in view, 3 to 5 m away.
    pub fn staging(self) -> Staging {
        Staging {
            duration: 16.0,
            range: [3.15, 4.85],
            observer_yaw: if self == Self::Tags { 0.08 } else { 0.5 },
            teammate_yaw: 0.35,
            drift: Drift::default(),
            blur: 0.0,
            noise: 0.0,
        }
    }

    fn paint(self, teammate: &TrueTeammate, detector: &Detector) -> Result<Paint, InvalidParameter> {
        if self == Self::Leds {
            return Ok(Paint::Led);
        }
        let id = if detector.use_ids { teammate.id } else { MarkerId(0) };
        let pattern = TagPattern::new(detector.family, id).ok_or_else(|| {
            InvalidParameter::new(
                "detector.family",
                format!("it has no tag {}; check `robots.NAME.ids`", id.0),
            )
        })?;
        let side = detector.tag_size.map_or(TAG_SIDE, |edge| edge * pattern.side_per_edge());
        Ok(Paint::Tag(pattern, side))
    }
}

/// What no parameter says of a film.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Staging {
    /// In seconds.
    pub duration: f64,
    /// How near and how far each teammate gets, in metres.
    pub range: [f64; 2],
    /// How far the observer turns to either side, in radians.
    pub observer_yaw: f64,
    /// The same of a teammate, from facing the observer.
    pub teammate_yaw: f64,
    /// Of all odometry.
    pub drift: Drift,
    /// The standard deviation of the lens's blur, in pixels.
    pub blur: f32,
    /// That of the sensor's noise, in levels of brightness, beyond the usual two at most.
    pub noise: f32,
}

/// Some teammates, and what the observer's camera sees of them.
#[non_exhaustive]
pub struct Film {
    /// Odometry and truth. Its bearings are the exact ones, in the optical frame, with ranges and ids.
    pub scene: Scene,
    /// The camera's calibration.
    pub camera_info: CameraInfo,
    /// The camera's optical frame on the observer.
    pub body_from_camera: Pose,
    /// When each image is taken.
    pub stamps: Vec<Stamp>,
    parameters: Parameters,
    staging: Staging,
    seed: u64,
    painter: Painter,
}

impl Film {
    /// The usual film. The seed fixes the paths, the teammates' frames and the images' noise.
    pub fn new(markers: Markers, seed: u64) -> Self {
        Self::obeying(markers, seed, &markers.parameters(), markers.staging())
            .expect("the usual parameters can be filmed")
    }

    /// A film of the world that these parameters describe. What cannot be filmed is refused.
    pub fn obeying(
        markers: Markers,
        seed: u64,
        parameters: &Parameters,
        staging: Staging,
    ) -> Result<Self, InvalidParameter> {
        Self::of_paths(markers, seed, parameters, staging, |scenario| {
            flight::generate(markers, &staging, scenario, &mut seeded(seed))
        })
    }

    /// The same of an observer that drives up to the tag of one parked teammate.
    pub fn docking(seed: u64, parameters: &Parameters, staging: Staging) -> Result<Self, InvalidParameter> {
        Self::of_paths(Markers::Tags, seed, parameters, staging, |scenario| {
            flight::docking(&staging, scenario, &mut seeded(seed))
        })
    }

    fn of_paths(
        markers: Markers,
        seed: u64,
        parameters: &Parameters,
        staging: Staging,
        paths: impl FnOnce(&Scenario) -> Scene,
    ) -> Result<Self, InvalidParameter> {
        let (lens, detector) = (&parameters.vision.camera, &parameters.vision.detector);
        if detector.kind != markers.parameters().vision.detector.kind {
            let problem = "it would not find the rendered markers; leave it unset, or change --camera";
            return Err(InvalidParameter::new("detector.type", problem));
        }
        if lens.calibration_file.as_ref().is_some_and(|file| !file.is_empty()) {
            let problem = "the simulated camera has a calibration of its own; leave it unset";
            return Err(InvalidParameter::new("camera.calibration_file", problem));
        }
        let scenario = Scenario { drift: staging.drift, ..Scenario::default() }.obeying(parameters)?;
        let scene = paths(&scenario);
        let (camera_info, body_from_camera) = (camera(markers).0, lens.mounting().unwrap_or_default());
        let calibration = camera_info.calibration(lens.is_rectified(detector.kind));
        let paints = scene.truth.teammates.values().map(|teammate| markers.paint(teammate, detector));
        let painter = Painter::new(
            calibration.expect("the simulated cameras are calibrated"),
            paints.collect::<Result<_, _>>()?,
        );
        // The camera is not in step with the odometry.
        let stamps = (0..(staging.duration * FRAME_RATE) as usize)
            .map(|frame| START.offset_by((frame as f64 + 0.13) / FRAME_RATE))
            .collect();
        let parameters = parameters.clone();
        let mut film =
            Self { scene, camera_info, body_from_camera, stamps, parameters, staging, seed, painter };
        for stamp in film.stamps.clone() {
            let poses = film.poses_at(stamp).1;
            let Scene { observations, truth } = &mut film.scene;
            for ((name, teammate), camera_from_marker) in truth.teammates.iter().zip(poses) {
                let (direction, metres) = Direction::new_and_get(camera_from_marker.translation.vector);
                let range = detector.tag_size.map(|_| Range::new(metres, None));
                let bearing = Bearing::new(stamp, body_from_camera, direction, None).with_range(range);
                observations.bearings.push(bearing.with_id(detector.use_ids.then_some(teammate.id)));
                truth.labels.push(Label::Teammate(name.clone()));
            }
        }
        Ok(film)
    }

    /// The image taken at `stamps[index]`.
    pub fn render(&self, index: usize) -> GrayImage {
        let (world_from_camera, markers) = self.poses_at(self.stamps[index]);
        let mut random = seeded(self.seed);
        random.set_stream(index as u64 + 1);
        let sharp = self.painter.paint(&world_from_camera, &markers, &mut random);
        paint::degraded(sharp, self.staging.blur, self.staging.noise, &mut random)
    }

    /// The parameters that describe this scene rightly.
    pub fn parameters(&self) -> Parameters {
        self.parameters.clone()
    }

    /// The odometry, with the bearings that the detector finds in the images. `progress` is told how
    /// many images are done.
    pub fn detect(&self, mut progress: impl FnMut(usize)) -> Result<Observations, VisionError> {
        let vision = &self.parameters.vision;
        let mut front_end = FrontEnd::new(&vision.camera, &vision.detector)?;
        front_end.set_camera_info(&self.camera_info)?;
        let mut bearings = Vec::new();
        for (index, stamp) in self.stamps.iter().enumerate() {
            for detection in front_end.detect((&self.render(index)).into())?.detections {
                bearings.push(detection.bearing(*stamp, self.body_from_camera));
            }
            progress(index + 1);
        }
        Ok(Observations { bearings, ..self.scene.observations.clone() })
    }

    /// The camera in the world, and each teammate's marker in the camera's frame.
    fn poses_at(&self, stamp: Stamp) -> (Pose, Vec<Pose>) {
        const IN_FLIGHT: &str = "every image is taken during the flight";
        let truth = &self.scene.truth;
        let world_from_camera = truth.world_from_observer.at(stamp).expect(IN_FLIGHT) * self.body_from_camera;
        let camera_from_marker = |teammate: &TrueTeammate| {
            let world_from_body = teammate.world_from_body.at(stamp).expect(IN_FLIGHT);
            world_from_camera.inv_mul(&world_from_body) * Pose::from(teammate.marker_offset)
        };
        (world_from_camera, truth.teammates.values().map(camera_from_marker).collect())
    }
}

/// Both images stay under the 512 KB that Fast DDS carries best-effort by default.
fn camera(markers: Markers) -> (CameraInfo, Pose) {
    let info =
        |[width, height]: [u32; 2], focal: f64, [cx, cy]: [f64; 2], model: &str, d: &[f64]| CameraInfo {
            width,
            height,
            distortion_model: model.into(),
            d: d.into(),
            k: [focal, 0.0, cx, 0.0, focal, cy, 0.0, 0.0, 1.0],
            r: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0],
            p: [focal, 0.0, cx, 0.0, 0.0, focal, cy, 0.0, 0.0, 0.0, 1.0, 0.0],
            ..CameraInfo::default()
        };
    match markers {
        Markers::Tags => (
            info([800, 600], 460.0, [403.2, 296.4], "plumb_bob", &[-0.18, 0.04, 0.0005, -0.0003, 0.0]),
            looking_ahead(Vec3::new(0.1, 0.0, 0.03)),
        ),
        Markers::Leds => (
            info([700, 700], 195.0, [351.3, 348.1], "equidistant", &[0.004, 0.001, -0.001, 0.0001]),
            Pose::new(Vec3::new(0.0, 0.0, 0.08), Vec3::z() * FRAC_PI_2),
        ),
    }
}
