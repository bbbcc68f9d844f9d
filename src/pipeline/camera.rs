//! A camera's messages in, bearings out.

use super::oriented_sighting_array;
use crate::geometry::Pose;
use crate::messages::{
    BearingArray, CameraInfo, Detection2D, Header, Image, IsaacTag, Message, OrientedSightingArray,
};
use crate::observations::{Bearing, MarkerId, View};
use crate::parameters::Parameters;
use crate::parameters::vision::Detector;
use crate::vision::{self, BoxPixels, Detection, FrontEnd, RawImage, TagPixels, VisionError};

/// What was found in one image.
pub struct Sighting {
    /// In the camera's optical frame.
    pub bearings: BearingArray,
    /// The same with the view, and any ranges, ids and orientations: what the pipeline takes.
    pub detected: OrientedSightingArray,
    /// The image with the markers drawn in, if that was asked for.
    pub annotated: Option<Image>,
}

/// One camera and its detector.
pub struct Camera {
    front_end: FrontEnd,
    detector: Detector,
    /// From `camera_info`, for images that name no frame.
    optical_frame: String,
    last_header: Option<Header>,
}

impl Camera {
    /// Every camera in use, in the order that `Role` counts them.
    pub fn all(parameters: &Parameters) -> Result<Vec<Self>, VisionError> {
        let detector = &parameters.vision.detector;
        let cameras = parameters.vision.all_cameras().into_iter();
        cameras
            .filter(|_| detector.kind.has_cameras())
            .map(|(_, camera)| {
                let front_end = FrontEnd::new(camera, detector)?;
                Ok(Self {
                    front_end,
                    detector: detector.clone(),
                    optical_frame: String::new(),
                    last_header: None,
                })
            })
            .collect()
    }

    /// Seconds that put its stamps on the odometry's clock. They are not yet added to those of a [`Sighting`].
    pub fn time_offset(&self) -> f64 {
        self.front_end.time_offset()
    }

    /// What seems wrong with its set-up, though no message was refused for it.
    pub fn warning(&self) -> Option<String> {
        self.front_end.warning()
    }

    /// Takes a calibration, an image or another node's detections.
    pub fn take(&mut self, message: &Message, annotate: bool) -> Result<Option<Sighting>, VisionError> {
        let (header, image) = match message {
            Message::CameraInfo(info) => {
                self.optical_frame.clone_from(&info.header.frame_id);
                return self.front_end.set_camera_info(&calibration(info)).map(|()| None);
            }
            Message::AprilTagDetectionArray(array) => {
                let tags = array.detections.iter().map(|tag| tag_pixels(tag.centre, tag.corners, tag.id));
                return self.of_tags(&array.header, tags.collect());
            }
            Message::IsaacTagArray(array) => {
                return self.of_tags(&array.header, array.detections.iter().map(isaac_pixels).collect());
            }
            Message::Detection2DArray(array) => {
                let boxes: Vec<_> =
                    array.detections.iter().filter_map(|found| self.as_marker(found)).collect();
                // Some detectors stamp each box and not the array.
                let first = array.detections.first().filter(|_| array.header == Header::default());
                let header = first.map_or(&array.header, |found| &found.header);
                let detections = self.front_end.convert_boxes(&boxes)?;
                return Ok(Some(self.sighting(header, &detections, None)));
            }
            Message::Image(image) => (&image.header, vision::Image::Raw(pixels(image))),
            Message::CompressedImage(image) => {
                (&image.header, vision::Image::compressed(&image.data, &image.format))
            }
            _ => return Ok(None),
        };
        // Cameras often publish each image both raw and compressed. Unstamped ones go on, to be reported.
        if self.last_header.as_ref() == Some(header) && header.stamp != Default::default() {
            return Ok(None);
        }
        let frame = self.front_end.detect(image)?;
        self.last_header = Some(header.clone());
        let annotated = annotate.then(|| frame.annotated()).map(|drawn| Image {
            header: header.clone(),
            height: drawn.height(),
            width: drawn.width(),
            encoding: "rgb8".into(),
            is_bigendian: 0,
            step: 3 * drawn.width(),
            data: drawn.into_raw(),
        });
        Ok(Some(self.sighting(header, &frame.detections, annotated)))
    }

    fn of_tags(&mut self, header: &Header, tags: Vec<TagPixels>) -> Result<Option<Sighting>, VisionError> {
        let detections = self.front_end.convert_tags(&tags)?;
        Ok(Some(self.sighting(header, &detections, None)))
    }

    /// A box, if its likeliest class is that of a marker.
    fn as_marker(&self, found: &Detection2D) -> Option<BoxPixels> {
        let Detector { classes, min_score, .. } = &self.detector;
        let likeliest = found.results.iter().max_by(|one, other| one.score.total_cmp(&other.score));
        let is_marker = likeliest.map_or(classes.is_empty(), |result| {
            result.score >= *min_score && (classes.is_empty() || classes.contains(&result.class_id))
        });
        let id = likeliest.and_then(|result| marker_id(result.class_id.parse().ok()?));
        is_marker.then_some(BoxPixels { centre: found.bbox.center, id })
    }

    fn sighting(&self, header: &Header, detections: &[Detection], annotated: Option<Image>) -> Sighting {
        let frame = if header.frame_id.is_empty() { &self.optical_frame } else { &header.frame_id };
        let header = Header { stamp: header.stamp, frame_id: frame.clone() };
        let view = View { body_from_camera: Pose::identity(), angles: self.front_end.view_angles() };
        let bearing = |found: &Detection| found.bearing(header.stamp.into(), view.body_from_camera);
        let bearings: Vec<Bearing> = detections.iter().map(bearing).collect();
        let directions = detections.iter().map(|found| found.direction.into_inner().into()).collect();
        Sighting {
            detected: oriented_sighting_array(header.clone(), &view, &bearings),
            bearings: BearingArray { header, directions, tracks: Vec::new() },
            annotated,
        }
    }
}

fn tag_pixels(centre: [f64; 2], corners: [[f64; 2]; 4], id: i32) -> TagPixels {
    TagPixels { centre, corners, id: marker_id(id) }
}

/// Isaac ROS lists the corners backwards. It crosses the diagonals by their slopes, so its centre is NaN when one of
/// them is upright.
fn isaac_pixels(tag: &IsaacTag) -> TagPixels {
    let mut corners = tag.corners.map(|[x, y, _]| [x, y]);
    corners.reverse();
    let centre = [0, 1].map(|axis| match tag.center[axis] {
        given if given.is_finite() => given,
        _ => corners.iter().map(|corner| corner[axis]).sum::<f64>() / 4.0,
    });
    tag_pixels(centre, corners, tag.id)
}

fn marker_id(code: i32) -> Option<MarkerId> {
    (code >= 0).then_some(MarkerId(code.into()))
}

fn pixels(image: &Image) -> RawImage<'_> {
    let Image { width, height, step, .. } = *image;
    let is_bigendian = image.is_bigendian != 0;
    RawImage { width, height, encoding: &image.encoding, is_bigendian, step, data: &image.data }
}

fn calibration(info: &CameraInfo) -> vision::CameraInfo {
    let (CameraInfo { width, height, k, r, p, .. }, roi) = (info, &info.roi);
    vision::CameraInfo {
        width: *width,
        height: *height,
        distortion_model: info.distortion_model.clone(),
        d: info.d.clone(),
        k: *k,
        r: *r,
        p: *p,
        binning: [info.binning_x, info.binning_y],
        roi: vision::Roi {
            x_offset: roi.x_offset,
            y_offset: roi.y_offset,
            width: roi.width,
            height: roi.height,
        },
    }
}
