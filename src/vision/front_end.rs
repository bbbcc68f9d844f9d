//! One camera's way from messages to bearings.

use std::sync::Arc;

use image::RgbImage;

use super::detector_input::{Coverage, ImageFromInput};
use super::mask::Mask;
use super::picture::{Picture, SampleDepth};
use super::square::TagSize;
use super::tags::TagDetector;
use super::{
    BoxPixels, Calibration, CameraInfo, Detection, Image, Marker, TagPixels, VisionError, annotate, blob,
};
use crate::observations::MAX_BEARINGS_PER_FRAME;
use crate::parameters::vision::{Blob, Camera, Detector, DetectorType};

/// Turns one camera's images, or another node's detections, into bearings.
pub struct FrontEnd {
    finder: Option<Finder>,
    /// The geometry of the images, or why it is not known.
    calibration: Result<Calibration, VisionError>,
    has_calibration_file: bool,
    /// The message that `calibration` is from. Drivers repeat it with every image.
    camera_info: Option<CameraInfo>,
    rectified: bool,
    mask: Option<Arc<Mask>>,
    depth: SampleDepth,
    tag_size: Option<TagSize>,
    detector: Detector,
    /// Of another node's detections.
    coverage: Coverage,
    time_offset: f64,
}

enum Finder {
    Tags(TagDetector),
    Blobs(Blob),
}

/// What was found in one image.
#[derive(Debug, Clone)]
pub struct Frame<'a> {
    /// The markers that have a bearing, top to bottom.
    pub detections: Vec<Detection>,
    /// The others: all without a calibration, else those where the lens model does not hold.
    pub without_bearing: Vec<Marker>,
    with_bearing: Vec<Marker>,
    picture: Picture<'a>,
    mask: Option<Arc<Mask>>,
}

impl FrontEnd {
    /// Reads the camera's calibration file and mask, if it has them.
    pub fn new(camera: &Camera, detector: &Detector) -> Result<Self, VisionError> {
        let rectified = camera.is_rectified(detector.kind);
        let read = |path| Calibration::from_file(path, camera.calibration_camera.as_deref(), rectified);
        let from_file = path_in(&camera.calibration_file).map(read).transpose()?;
        Ok(Self {
            mask: path_in(&camera.mask_file).map(Mask::from_file).transpose()?.map(Arc::new),
            finder: match detector.kind {
                DetectorType::Apriltag => Some(Finder::Tags(TagDetector::new(detector)?)),
                DetectorType::Blob => Some(Finder::Blobs(detector.blob.clone())),
                _ => None,
            },
            tag_size: detector.tag_size.map(|edge| TagSize { edge, corner_noise: detector.corner_noise_px }),
            detector: detector.clone(),
            coverage: Coverage::default(),
            time_offset: camera
                .time_offset
                .or(from_file.as_ref().map(Calibration::time_shift))
                .unwrap_or_default(),
            has_calibration_file: from_file.is_some(),
            calibration: from_file.ok_or(VisionError::NoCalibration),
            camera_info: None,
            rectified,
            depth: SampleDepth::default(),
        })
    }

    /// Uses this calibration until the next, unless the camera has a calibration file.
    pub fn set_camera_info(&mut self, info: &CameraInfo) -> Result<(), VisionError> {
        if !self.has_calibration_file && self.camera_info.as_ref() != Some(info) {
            self.calibration = info.calibration(self.rectified);
            self.camera_info = Some(info.clone());
        }
        self.calibration().map(drop)
    }

    /// Whether it can give bearings.
    pub fn is_calibrated(&self) -> bool {
        self.calibration.is_ok()
    }

    /// Seconds to add to its stamps: `camera.time_offset`, or else what its calibration file says.
    pub fn time_offset(&self) -> f64 {
        self.time_offset
    }

    /// The whole angles that it covers along its x and its y, in radians. Zero without a calibration.
    pub fn view_angles(&self) -> [f64; 2] {
        self.calibration.as_ref().map_or([0.0; 2], Calibration::view_angles)
    }

    /// Tries the other tag families and the mirror image on each image without a tag, and not only now and then.
    pub fn probe_every_image(&mut self) {
        if let Some(Finder::Tags(detector)) = &mut self.finder {
            detector.probes_every_image = true;
        }
    }

    /// What seems wrong with the set-up, though no image was refused for it.
    pub fn warning(&self) -> Option<String> {
        match &self.finder {
            Some(Finder::Tags(detector)) => detector.advice.clone(),
            _ if self.detector.input_size.is_some() => None,
            _ => self.coverage.warning(self.calibration.as_ref().ok()?.size()),
        }
    }

    /// The markers in an image, with their bearings.
    pub fn detect<'a>(&mut self, image: Image<'a>) -> Result<Frame<'a>, VisionError> {
        self.calibration()?;
        self.find_markers(image)
    }

    /// As [`Self::detect`], but a camera without a calibration gives pixels alone.
    pub fn find_markers<'a>(&mut self, image: Image<'a>) -> Result<Frame<'a>, VisionError> {
        let picture = Picture::decode(image, &mut self.depth)?;
        self.check_size(picture.size)?;
        let mut markers = match self.finder.as_mut().ok_or(VisionError::NoDetector)? {
            Finder::Tags(detector) => {
                detector.find(&picture, self.tag_size.and(self.calibration.as_ref().ok()))
            }
            Finder::Blobs(limits) => blob::find(&picture, limits)?,
        };
        markers.sort_by(|one, other| one.pixel[1].total_cmp(&other.pixel[1]));
        let (mut detections, mut with_bearing, mut without_bearing) = (Vec::new(), Vec::new(), Vec::new());
        for marker in self.admitted(markers)? {
            match self
                .calibration
                .as_ref()
                .ok()
                .and_then(|calibration| marker.detection(calibration, self.tag_size))
            {
                Some(detection) => {
                    detections.push(detection);
                    with_bearing.push(Marker { pixel: detection.pixel, ..marker });
                }
                None => without_bearing.push(marker),
            }
        }
        Ok(Frame { detections, without_bearing, with_bearing, picture, mask: self.mask.clone() })
    }

    /// The bearings of tags that another node has found.
    pub fn convert_tags(&mut self, tags: &[TagPixels]) -> Result<Vec<Detection>, VisionError> {
        let image_from_input = ImageFromInput::new(&self.detector, self.calibration()?.size())?;
        let map = |pixel| image_from_input.map(pixel);
        let mapped =
            |tag: &TagPixels| TagPixels { centre: map(tag.centre), corners: tag.corners.map(map), ..*tag };
        self.convert(tags.iter().map(|tag| Marker::from(&mapped(tag))).collect())
    }

    /// The bearings of the middles of another node's boxes.
    pub fn convert_boxes(&mut self, boxes: &[BoxPixels]) -> Result<Vec<Detection>, VisionError> {
        let image_from_input = ImageFromInput::new(&self.detector, self.calibration()?.size())?;
        let mapped = |found: &BoxPixels| BoxPixels { centre: image_from_input.map(found.centre), ..*found };
        self.convert(boxes.iter().map(|found| Marker::from(&mapped(found))).collect())
    }

    fn convert(&mut self, markers: Vec<Marker>) -> Result<Vec<Detection>, VisionError> {
        let size = self.calibration()?.size();
        self.check_size(size)?;
        let is_inside =
            |marker: &&Marker| (0..2).all(|axis| (-0.5..=size[axis] as f64).contains(&marker.pixel[axis]));
        if let Some(marker) = markers.iter().find(|marker| !is_inside(marker)) {
            return Err(VisionError::TagOutsideImage { pixel: marker.pixel, size });
        }
        self.coverage.add(markers.iter().map(|marker| marker.pixel));
        let (markers, calibration) = (self.admitted(markers)?, self.calibration()?);
        Ok(markers.iter().filter_map(|marker| marker.detection(calibration, self.tag_size)).collect())
    }

    fn calibration(&self) -> Result<&Calibration, VisionError> {
        self.calibration.as_ref().map_err(Clone::clone)
    }

    fn check_size(&self, image: [usize; 2]) -> Result<(), VisionError> {
        let calibrated =
            self.calibration.as_ref().ok().map(|calibration| ("calibration", calibration.size()));
        let masked = self.mask.as_ref().map(|mask| ("mask", mask.size));
        match calibrated.into_iter().chain(masked).find(|(_, expected)| *expected != image) {
            Some((what, expected)) => Err(VisionError::WrongSize { what, image, expected }),
            None => Ok(()),
        }
    }

    /// The markers that are not masked, with their ids if those are used.
    fn admitted(&self, mut markers: Vec<Marker>) -> Result<Vec<Marker>, VisionError> {
        markers.retain(|marker| !self.mask.as_ref().is_some_and(|mask| mask.hides(marker.pixel)));
        if markers.len() > MAX_BEARINGS_PER_FRAME {
            return Err(VisionError::TooManyMarkers(markers.len()));
        }
        markers.iter_mut().for_each(|marker| marker.id = marker.id.filter(|_| self.detector.use_ids));
        Ok(markers)
    }
}

/// As [`FrontEnd::time_offset`], for bearings that were detected earlier. They need no calibration, so its file
/// may well be on the robot alone.
pub fn time_offset_of_bearings(camera: &Camera) -> f64 {
    let of_file = || {
        let path = path_in(&camera.calibration_file)?;
        let calibration = Calibration::from_file(path, camera.calibration_camera.as_deref(), false);
        let calibration = calibration.inspect_err(|error| tracing::info!("no time shift is read: {error}"));
        Some(calibration.ok()?.time_shift())
    };
    camera.time_offset.or_else(of_file).unwrap_or_default()
}

/// A launch file can only unset a path by leaving it empty.
fn path_in(parameter: &Option<String>) -> Option<&str> {
    parameter.as_deref().filter(|path| !path.is_empty())
}

impl Frame<'_> {
    /// The image with the markers outlined: green with a bearing, orange without.
    pub fn annotated(&self) -> RgbImage {
        let mut canvas = annotate::canvas(&self.picture, self.mask.as_deref());
        for (markers, color) in
            [(&self.with_bearing, annotate::USED), (&self.without_bearing, annotate::UNUSED)]
        {
            markers.iter().for_each(|marker| annotate::draw(&mut canvas, marker, color));
        }
        canvas
    }
}
