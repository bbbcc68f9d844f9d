//! Why an image gave no bearings.

use super::picture::{ENCODINGS, MAX_PIXELS, MAX_SIDE};
use crate::observations::MAX_BEARINGS_PER_FRAME;

/// Why an image gave no bearings. The caller adds which topic or image it was.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum VisionError {
    #[error("no camera_info has arrived; publish it beside the images, or set `camera.calibration_file`")]
    NoCalibration,
    #[error(
        "the camera is not calibrated (its camera matrix is all zeros); calibrate it, for example with \
         ROS's camera_calibration, or give a calibration in `camera.calibration_file`"
    )]
    Uncalibrated,
    #[error("the calibration cannot be used: {0}")]
    BadCalibration(String),
    #[error("{role} `{path}`: {problem}")]
    BadFile { role: &'static str, path: String, problem: String },
    #[error(
        "the image is {}x{} but its {what} is for {}x{}; give a {what} for the images' own size",
        image[0], image[1], expected[0], expected[1]
    )]
    WrongSize { what: &'static str, image: [usize; 2], expected: [usize; 2] },
    #[error("the image encoding {0:?} is unknown; set the driver to one of {ENCODINGS}")]
    UnknownEncoding(String),
    #[error(
        "the image is {}x{}, but must have from 1 to {MAX_SIDE} pixels a side and at most {MAX_PIXELS} in \
         all; check the camera's driver",
        .0[0], .0[1]
    )]
    BadImageSize([usize; 2]),
    #[error(
        "the image's step is {step} bytes, but a row of its width and encoding takes {row}; check the \
         camera's driver"
    )]
    ShortStep { step: usize, row: usize },
    #[error("the image is truncated: it has {found} of {expected} bytes; check the camera's driver and link")]
    Truncated { found: usize, expected: usize },
    #[error("the image cannot be decoded: {0}; it must be a whole JPEG or PNG")]
    Undecodable(String),
    #[error("the image has no colour; unset `detector.blob.hue_deg`, or use a colour stream")]
    NoColor,
    #[error(
        "{0} markers in one image are over the limit of {MAX_BEARINGS_PER_FRAME}; shorten the exposure, \
         raise `detector.blob.min_brightness` or set `camera.mask_file`"
    )]
    TooManyMarkers(usize),
    #[error(
        "a marker lies at pixel ({:.1}, {:.1}), outside the calibration's {}x{} image; check that the detections \
         and the calibration are of one camera, and if the detector works on an image of another size, give that in \
         `detector.input_size`",
        pixel[0], pixel[1], size[0], size[1]
    )]
    TagOutsideImage { pixel: [f64; 2], size: [usize; 2] },
    #[error(
        "`detector.input_size` is {}x{}, which is not the shape of the calibration's {}x{} image; say how the image \
         is made to fit, with `detector.input_fit`: stretch, letterbox, pad or crop",
        input[0], input[1], image[0], image[1]
    )]
    UnknownFit { input: [usize; 2], image: [usize; 2] },
    #[error("the detector takes no images; set `detector.type` to `apriltag` or `blob`")]
    NoDetector,
    #[error("the AprilTag library failed: {0}; check that there is memory to spare")]
    TagLibrary(String),
}
