//! A marker in an image, and the direction of its centre.

use super::square::{Square, TagSize};
use super::{Calibration, Pixel};
use crate::geometry::{Direction, Pose, Stamp};
use crate::observations::{Bearing, MarkerId, Orientation, Range};

/// A tag in the AprilTag library's own coordinates, which `apriltag_msgs` passes on unchanged: the
/// centre of the first pixel is (0.5, 0.5).
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct TagPixels {
    /// Where the diagonals cross in the image.
    pub centre: [f64; 2],
    /// For whoever reads the tag: bottom left, bottom right, top right and top left.
    pub corners: [[f64; 2]; 4],
    /// Its code.
    pub id: Option<MarkerId>,
}

/// A box that another node has drawn around a marker.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct BoxPixels {
    /// Its middle.
    pub centre: Pixel,
    /// Its class, if that is a number.
    pub id: Option<MarkerId>,
}

/// A marker's direction.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Detection {
    /// Where its centre is seen.
    pub pixel: Pixel,
    /// Towards its centre, in the optical frame.
    pub direction: Direction,
    /// To its centre, with `detector.tag_size`.
    pub range: Option<Range>,
    /// In the optical frame, with `detector.tag_size`.
    pub orientation: Option<Orientation>,
    /// Its code, with `detector.use_ids`.
    pub id: Option<MarkerId>,
}

impl Detection {
    /// What the estimator takes of it, seen at this time by the camera with this mounting.
    pub fn bearing(&self, stamp: Stamp, body_from_camera: Pose) -> Bearing {
        Bearing::new(stamp, body_from_camera, self.direction, None)
            .with_range(self.range)
            .with_id(self.id)
            .with_orientation(self.orientation)
    }
}

/// A marker in an image.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Marker {
    /// Its centre, as far as the image alone tells.
    pub pixel: Pixel,
    /// Its code, with `detector.use_ids`.
    pub id: Option<MarkerId>,
    pub(super) outline: Outline,
    /// Where its whole pattern fits the image best.
    pub(super) aligned: Option<Square>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Outline {
    Corners([Pixel; 4]),
    Circle { radius: f64 },
}

impl From<&TagPixels> for Marker {
    fn from(tag: &TagPixels) -> Self {
        let shifted = |pixel: [f64; 2]| pixel.map(|value| value - 0.5);
        Self {
            pixel: shifted(tag.centre),
            id: tag.id,
            outline: Outline::Corners(tag.corners.map(shifted)),
            aligned: None,
        }
    }
}

impl From<&BoxPixels> for Marker {
    fn from(found: &BoxPixels) -> Self {
        Self { pixel: found.centre, id: found.id, outline: Outline::Circle { radius: 0.0 }, aligned: None }
    }
}

impl Marker {
    /// That of its corners.
    pub(super) fn square(&self, calibration: &Calibration) -> Option<Square> {
        let Outline::Corners(corners) = self.outline else { return None };
        Square::from_corners(corners, calibration)
    }

    /// `None` outside the part of the image where the lens model holds.
    pub(super) fn detection(&self, calibration: &Calibration, size: Option<TagSize>) -> Option<Detection> {
        let of_square = |square: Square| {
            let pose = size.and_then(|size| square.pose(size, calibration));
            Some((calibration.project(&square.centre)?, square.centre, pose))
        };
        let from_corners = self.aligned.or_else(|| self.square(calibration)).and_then(of_square);
        let (pixel, direction, pose) =
            from_corners.or_else(|| Some((self.pixel, calibration.unproject(self.pixel)?, None)))?;
        let (range, orientation) = pose.unzip();
        Some(Detection { pixel, direction, range, orientation: orientation.flatten(), id: self.id })
    }
}
