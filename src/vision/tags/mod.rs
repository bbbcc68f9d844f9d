//! AprilTags, through the reference C library.

mod alignment;
mod library;
mod pattern;
mod probe;
mod version;

pub use library::{DecodedTag, TagLibrary};
pub use pattern::TagPattern;
pub use version::TagLibrarySource;

use super::picture::Picture;
use super::{Calibration, Marker, VisionError};
use crate::parameters::vision::{self, TagFamily};
use probe::Probe;

/// A probe takes as long as two images. It comes after this many without a tag, and then once in this many.
const FIRST_PROBE_IMAGES: u64 = 20;
const PROBE_PERIOD_IMAGES: u64 = 50;

pub(super) struct TagDetector {
    library: TagLibrary,
    probe: Probe,
    /// For images that are not a stream.
    pub probes_every_image: bool,
    images_without_tag: u64,
    /// What a probe has found since the last tag.
    pub advice: Option<String>,
}

impl TagDetector {
    pub fn new(settings: &vision::Detector) -> Result<Self, VisionError> {
        version::log();
        // Refining wins back what decimation loses. Without decimation it loses a few small tags, and
        // does little for a centre, but halves the error of a range.
        let refine_edges = settings.decimation > 1 || settings.tag_size.is_some();
        let family = (settings.family, corrected_bits(settings.family));
        Ok(Self {
            library: TagLibrary::new(&[family], settings.decimation, refine_edges)?,
            probe: Probe::new(settings.family, settings.decimation)?,
            probes_every_image: false,
            images_without_tag: 0,
            advice: None,
        })
    }

    /// With a calibration, each tag's whole pattern is then fitted to the image.
    pub fn find(&mut self, picture: &Picture, calibration: Option<&Calibration>) -> Vec<Marker> {
        let mut gray = picture.gray().into_owned();
        let found = self.library.detect(&mut gray, picture.size);
        if found.is_empty() {
            self.images_without_tag += 1;
            if self.probes_every_image || self.images_without_tag % PROBE_PERIOD_IMAGES == FIRST_PROBE_IMAGES
            {
                self.advice = self.probe.advice(picture).or(self.advice.take());
            }
        } else {
            (self.images_without_tag, self.advice) = (0, None);
        }
        let marker = |tag: &DecodedTag| {
            let marker = Marker::from(&tag.pixels);
            let aligned = calibration.and_then(|calibration| {
                alignment::aligned(
                    &marker.square(calibration)?,
                    &self.library.pattern(tag)?,
                    &gray,
                    calibration,
                )
            });
            Marker { aligned, ..marker }
        };
        found.iter().map(marker).collect()
    }
}

/// How many wrong bits to correct. Short codes would match noise with the library's usual two, and the
/// table for the families with many codes would take up to 6 GB.
fn corrected_bits(family: TagFamily) -> u8 {
    match family {
        TagFamily::Tag16h5 | TagFamily::TagCircle21h7 => 0,
        TagFamily::Tag25h9
        | TagFamily::TagCircle49h12
        | TagFamily::TagStandard52h13
        | TagFamily::TagCustom48h12 => 1,
        TagFamily::Tag36h11 | TagFamily::TagStandard41h12 => 2,
    }
}
