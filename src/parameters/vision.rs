//! Parameters of cameras and detectors.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::{InvalidParameter, check_range};
use crate::geometry::{Pose, pose_from_xyz_xyzw};

/// Parameters of cameras and detectors.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Vision {
    /// The camera of a robot that has one.
    pub camera: Camera,
    /// The cameras of a robot that has several, by name.
    pub cameras: BTreeMap<String, Camera>,
    /// How markers are found, in every camera.
    pub detector: Detector,
}

/// One camera.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Camera {
    /// Where its images, or another node's detections in them, are published.
    pub topic: Option<String>,
    /// Its place in the observer's body frame, in metres.
    pub translation: Option<[f64; 3]>,
    /// Its rotation in the observer's body frame, as `x y z w`.
    pub rotation: Option<[f64; 4]>,
    /// A file of camera_calibration, Kalibr, Basalt or OCamCalib, used in place of `camera_info`.
    pub calibration_file: Option<String>,
    /// Which camera of that file, if not the first.
    pub calibration_camera: Option<String>,
    /// Whether its images are already rectified.
    pub rectified: Option<bool>,
    /// An image that is black where markers are to be ignored.
    pub mask_file: Option<String>,
    /// Seconds that are added to its stamps to put them on the odometry's clock.
    pub time_offset: Option<f64>,
}

/// Where bearings come from.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DetectorType {
    /// AprilTags in images.
    #[default]
    Apriltag,
    /// Bright spots in images.
    Blob,
    /// Another node's AprilTag detections.
    ApriltagMsgs,
    /// Another node's bearings.
    Bearings,
    /// Another node's sightings, which may have ranges and ids.
    Sightings,
    /// The detections of isaac_ros_apriltag.
    IsaacRosApriltag,
    /// Another node's boxes.
    VisionMsgs,
    /// The robot has no camera.
    None,
}

impl Detector {
    /// Whether it finds how tags are turned.
    pub fn gives_orientations(&self) -> bool {
        self.tag_size.is_some()
            && matches!(
                self.kind,
                DetectorType::Apriltag | DetectorType::ApriltagMsgs | DetectorType::IsaacRosApriltag
            )
    }
}

impl DetectorType {
    /// Whether it starts from pixels, and so needs a calibration.
    pub fn has_cameras(self) -> bool {
        !matches!(self, Self::Bearings | Self::Sightings | Self::None)
    }
}

/// An AprilTag family, spelt as the AprilTag library spells it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum TagFamily {
    #[default]
    Tag36h11,
    Tag25h9,
    Tag16h5,
    TagCircle21h7,
    TagCircle49h12,
    TagStandard41h12,
    TagStandard52h13,
    TagCustom48h12,
}

impl fmt::Display for TagFamily {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(formatter)
    }
}

/// How the camera's image is made to fit another node's input of another shape.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum InputFit {
    /// Each axis is scaled on its own.
    Stretch,
    /// The whole image lies in the middle, between bars.
    Letterbox,
    /// The whole image lies in the top left corner.
    Pad,
    /// The image's middle fills the input.
    Crop,
}

/// How markers are found.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Detector {
    /// Where bearings come from.
    #[serde(rename = "type")]
    pub kind: DetectorType,
    /// The family of the tags.
    pub family: TagFamily,
    /// Tags are searched for in every nth row and column: faster, but small ones are missed.
    pub decimation: u32,
    /// The edge of the square between a tag's corners, in metres. It gives ranges.
    pub tag_size: Option<f64>,
    /// The standard deviation of a tag's corner, per axis. That of a range follows from it.
    pub corner_noise_px: f64,
    /// Whether the robots wear different tags, whose ids are then passed on.
    pub use_ids: bool,
    /// The classes of box that are markers. Empty: all.
    pub classes: Vec<String>,
    /// Boxes with a lower score are left out.
    pub min_score: f64,
    /// Width and height of the image that another node's detections are in, if that is not the calibrated one.
    pub input_size: Option<[u32; 2]>,
    /// How the calibrated image was made to fit that.
    pub input_fit: Option<InputFit>,
    /// What counts as a bright spot.
    pub blob: Blob,
}

impl Default for Detector {
    fn default() -> Self {
        Self {
            kind: DetectorType::default(),
            family: TagFamily::default(),
            decimation: 1,
            tag_size: None,
            corner_noise_px: 0.2,
            use_ids: false,
            classes: Vec::new(),
            min_score: 0.0,
            input_size: None,
            input_fit: None,
            blob: Blob::default(),
        }
    }
}

/// What counts as a bright spot. Brightness runs from 0 to 255.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Blob {
    /// Darker pixels are no part of a spot.
    pub min_brightness: u8,
    /// How much brighter than its surroundings a spot must be.
    pub min_contrast: u8,
    /// In pixels.
    pub min_area: u32,
    /// In pixels.
    pub max_area: u32,
    /// Largest ratio of length to width.
    pub max_elongation: f64,
    /// The spot's colour, if it matters: 0 is red, 120 green and 240 blue.
    pub hue_deg: Option<f64>,
    /// How far its colour may be from that.
    pub hue_tolerance_deg: f64,
}

impl Default for Blob {
    fn default() -> Self {
        Self {
            min_brightness: 80,
            min_contrast: 50,
            min_area: 3,
            max_area: 2000,
            max_elongation: 3.0,
            hue_deg: None,
            hue_tolerance_deg: 30.0,
        }
    }
}

impl Vision {
    /// Every camera in use, with its name. The only camera of a robot has none.
    pub fn all_cameras(&self) -> Vec<(Option<&str>, &Camera)> {
        if self.cameras.is_empty() {
            return vec![(None, &self.camera)];
        }
        self.cameras.iter().map(|(name, camera)| (Some(name.as_str()), camera)).collect()
    }

    pub(super) fn validate(&self) -> Result<(), InvalidParameter> {
        if !self.cameras.is_empty() && self.camera != Camera::default() {
            let problem =
                "`camera.*` is set as well; with several cameras, give each its own `cameras.NAME.*`";
            return Err(InvalidParameter::new("cameras", problem));
        }
        for (name, camera) in self.all_cameras() {
            camera.validate(&name.map_or("camera".into(), |name| format!("cameras.{name}")))?;
        }
        check_range("detector.decimation", self.detector.decimation.into(), 1.0, 8.0)?;
        check_range("detector.tag_size", self.detector.tag_size.unwrap_or(1.0), 0.001, 5.0)?;
        check_range("detector.corner_noise_px", self.detector.corner_noise_px, 0.001, 10.0)?;
        check_range("detector.min_score", self.detector.min_score, 0.0, 1.0)?;
        for side in self.detector.input_size.into_iter().flatten() {
            check_range("detector.input_size", side.into(), 1.0, 1e5)?;
        }
        if self.detector.input_fit.is_some() && self.detector.input_size.is_none() {
            let problem = "it needs `detector.input_size`; set that too, or unset this";
            return Err(InvalidParameter::new("detector.input_fit", problem));
        }
        self.detector.blob.validate()
    }
}

impl Camera {
    /// The configured `body_from_camera`, if either part of it is set. The other part is then zero.
    pub fn mounting(&self) -> Option<Pose> {
        if self.translation.is_none() && self.rotation.is_none() {
            return None;
        }
        pose_from_xyz_xyzw(self.translation.unwrap_or_default(), self.rotation.unwrap_or(NO_ROTATION)).ok()
    }

    /// Whether pixels are of a rectified image. Unless told, it goes by ROS's conventions:
    /// `image_proc` publishes on `image_rect`, which is also what other nodes look for tags in.
    pub fn is_rectified(&self, kind: DetectorType) -> bool {
        // RealSense's `image_rect_raw` is a driver's own output, which the raw calibration describes.
        let is_rectified_name = |name: &str| matches!(name, "image_rect" | "image_rect_color");
        let named_so = self.topic.as_ref().is_some_and(|topic| topic.split('/').any(is_rectified_name));
        self.rectified.unwrap_or(
            named_so || matches!(kind, DetectorType::ApriltagMsgs | DetectorType::IsaacRosApriltag),
        )
    }

    fn validate(&self, prefix: &str) -> Result<(), InvalidParameter> {
        for coordinate in self.translation.unwrap_or_default() {
            check_range(&format!("{prefix}.translation"), coordinate, -100.0, 100.0)?;
        }
        // A camera with a clock of its own may count from its start.
        check_range(&format!("{prefix}.time_offset"), self.time_offset.unwrap_or_default(), -4.3e9, 4.3e9)?;
        pose_from_xyz_xyzw([0.0; 3], self.rotation.unwrap_or(NO_ROTATION))
            .map(drop)
            .map_err(|error| InvalidParameter::new(&format!("{prefix}.rotation"), error.to_string()))
    }
}

const NO_ROTATION: [f64; 4] = [0.0, 0.0, 0.0, 1.0];

impl Blob {
    fn validate(&self) -> Result<(), InvalidParameter> {
        check_range("detector.blob.min_brightness", self.min_brightness.into(), 1.0, 255.0)?;
        check_range("detector.blob.min_contrast", self.min_contrast.into(), 1.0, 255.0)?;
        check_range("detector.blob.min_area", self.min_area.into(), 1.0, 1e6)?;
        check_range("detector.blob.max_area", self.max_area.into(), self.min_area.into(), 1e6)?;
        check_range("detector.blob.max_elongation", self.max_elongation, 1.0, 100.0)?;
        check_range("detector.blob.hue_deg", self.hue_deg.unwrap_or(0.0), 0.0, 360.0)?;
        check_range("detector.blob.hue_tolerance_deg", self.hue_tolerance_deg, 1.0, 180.0)
    }
}
