//! From a camera's images to bearings.
//!
//! Pixel coordinates are ROS's and OpenCV's: the centre of the first pixel is (0, 0). Directions are
//! in the optical frame: x right, y down, z forward.

mod annotate;
mod blob;
mod camera;
mod detector_input;
mod error;
mod front_end;
mod marker;
mod mask;
mod picture;
mod square;
mod tag_orientation;
mod tags;

pub use camera::{Calibration, CameraInfo, Roi};
pub use error::VisionError;
pub use front_end::{Frame, FrontEnd, time_offset_of_bearings};
pub use marker::{BoxPixels, Detection, Marker, TagPixels};
pub use picture::{Image, RawImage};
pub use tags::{DecodedTag, TagLibrary, TagLibrarySource, TagPattern};

/// A place in an image: column, then row.
pub type Pixel = [f64; 2];
