//! Why no tag is found: the tags may be of another family, or the image may be mirrored.

use super::library::{DecodedTag, TagLibrary};
use crate::parameters::vision::TagFamily;
use crate::vision::VisionError;
use crate::vision::picture::Picture;

/// The longest codes first, as they are the least likely to be matched by chance.
const FAMILIES: [TagFamily; 8] = [
    TagFamily::TagStandard52h13,
    TagFamily::TagCircle49h12,
    TagFamily::TagCustom48h12,
    TagFamily::TagStandard41h12,
    TagFamily::Tag36h11,
    TagFamily::Tag25h9,
    TagFamily::TagCircle21h7,
    TagFamily::Tag16h5,
];
/// Families whose codes are so short that clutter matches them.
const SHORT_FAMILIES: [TagFamily; 3] = [TagFamily::Tag25h9, TagFamily::TagCircle21h7, TagFamily::Tag16h5];
/// A tag of such a family must be this clear, in gray levels, and this large.
const MIN_DECISION_MARGIN: f32 = 50.0;
const MIN_EDGE_PX: f64 = 16.0;

/// Looks for tags of every family, in an image and in its mirror image.
pub(super) struct Probe {
    library: TagLibrary,
    family: TagFamily,
}

impl Probe {
    /// `family` is the one that finds nothing.
    pub fn new(family: TagFamily, decimation: u32) -> Result<Self, VisionError> {
        // Correcting no bits keeps chance matches rare, and the tables small.
        let library = TagLibrary::new(&FAMILIES.map(|family| (family, 0)), decimation, decimation > 1)?;
        Ok(Self { library, family })
    }

    /// What would find the tags in this image, if anything would.
    pub fn advice(&mut self, picture: &Picture) -> Option<String> {
        let (mut gray, wanted) = (picture.gray().into_owned(), self.family);
        let mut found = Vec::new();
        for is_mirrored in [false, true] {
            if is_mirrored {
                gray.chunks_mut(picture.size[0]).for_each(<[u8]>::reverse);
            }
            let tags = self.library.detect(&mut gray, picture.size).into_iter().filter(is_beyond_chance);
            found.extend(tags.map(|tag| (tag.family, is_mirrored)).filter(|it| *it != (wanted, false)));
        }
        let rank = |(family, _): &(TagFamily, bool)| FAMILIES.iter().position(|other| other == family);
        let (family, is_mirrored) = found.into_iter().min_by_key(rank)?;
        let unmirror = "turn off the camera's flip or mirror setting, or print the tags the right way round";
        let (image, remedy) = match (is_mirrored, family == wanted) {
            (false, _) => ("image", format!("set `detector.family` to {family}")),
            (true, true) => ("mirrored image", unmirror.into()),
            (true, false) => ("mirrored image", format!("set `detector.family` to {family}, and {unmirror}")),
        };
        Some(format!("no {wanted} tag is found, but the {image} has a {family} tag; {remedy}"))
    }
}

fn is_beyond_chance(tag: &DecodedTag) -> bool {
    let corners = tag.pixels.corners;
    let edge = |index: usize| {
        let (from, to) = (corners[index], corners[(index + 1) % 4]);
        (from[0] - to[0]).hypot(from[1] - to[1])
    };
    !SHORT_FAMILIES.contains(&tag.family)
        || tag.decision_margin >= MIN_DECISION_MARGIN && (0..4).all(|index| edge(index) >= MIN_EDGE_PX)
}
