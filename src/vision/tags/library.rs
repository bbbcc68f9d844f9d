//! The AprilTag C library behind a safe interface.
//!
//! Debian's build exports only the detector and the families, so nothing else is called. That rules out the
//! `apriltag` crate, which also calls the library's image functions.

use std::ptr::NonNull;

use apriltag_sys as sys;

use super::TagPattern;
use crate::observations::MarkerId;
use crate::parameters::vision::TagFamily;
use crate::vision::{TagPixels, VisionError};

/// No tag fits in fewer pixels, after decimation. Under four the library reads out of bounds.
const MIN_SIDE_PX: usize = 8;

type Create = unsafe extern "C" fn() -> *mut sys::apriltag_family_t;
type Destroy = unsafe extern "C" fn(*mut sys::apriltag_family_t);

/// A family's codes and layout, as the library holds them.
pub(super) struct Family {
    name: TagFamily,
    raw: NonNull<sys::apriltag_family_t>,
    destroy: Destroy,
}

impl Family {
    pub fn new(name: TagFamily) -> Result<Self, VisionError> {
        let (create, destroy): (Create, Destroy) = match name {
            TagFamily::Tag36h11 => (sys::tag36h11_create, sys::tag36h11_destroy),
            TagFamily::Tag25h9 => (sys::tag25h9_create, sys::tag25h9_destroy),
            TagFamily::Tag16h5 => (sys::tag16h5_create, sys::tag16h5_destroy),
            TagFamily::TagCircle21h7 => (sys::tagCircle21h7_create, sys::tagCircle21h7_destroy),
            TagFamily::TagCircle49h12 => (sys::tagCircle49h12_create, sys::tagCircle49h12_destroy),
            TagFamily::TagStandard41h12 => (sys::tagStandard41h12_create, sys::tagStandard41h12_destroy),
            TagFamily::TagStandard52h13 => (sys::tagStandard52h13_create, sys::tagStandard52h13_destroy),
            TagFamily::TagCustom48h12 => (sys::tagCustom48h12_create, sys::tagCustom48h12_destroy),
        };
        // SAFETY: it takes nothing, and only allocates.
        let raw = NonNull::new(unsafe { create() });
        Ok(Self { name, raw: raw.ok_or_else(|| VisionError::TagLibrary(format!("no {name}")))?, destroy })
    }

    pub fn layout(&self) -> &sys::apriltag_family_t {
        // SAFETY: it is valid until `drop`.
        unsafe { self.raw.as_ref() }
    }

    pub fn codes(&self) -> &[u64] {
        // SAFETY: the library made `ncodes` codes.
        unsafe { std::slice::from_raw_parts(self.layout().codes, self.layout().ncodes as usize) }
    }

    /// The column of each bit, and its row.
    pub fn bit_places(&self) -> [&[u32]; 2] {
        let layout = self.layout();
        // SAFETY: the library made a place for each of `nbits` bits.
        [layout.bit_x, layout.bit_y]
            .map(|list| unsafe { std::slice::from_raw_parts(list, layout.nbits as usize) })
    }
}

impl Drop for Family {
    fn drop(&mut self) {
        // SAFETY: this is the family's own destructor, and any detector that held it is gone.
        unsafe { (self.destroy)(self.raw.as_ptr()) }
    }
}

/// A tag that the library has decoded.
#[derive(Debug, Clone, Copy)]
pub struct DecodedTag {
    /// Where it is, and its code.
    pub pixels: TagPixels,
    /// Its family.
    pub family: TagFamily,
    /// How far its cells are from the threshold between black and white, in gray levels.
    pub decision_margin: f32,
}

/// The library's detector, on one thread.
pub struct TagLibrary {
    raw: NonNull<sys::apriltag_detector_t>,
    families: Vec<Family>,
    decimation: usize,
}

// SAFETY: the C detector and its families are owned here. It keeps nothing thread-local, and with its one
// thread starts no other. It is only used through `&mut self`.
unsafe impl Send for TagLibrary {}

impl TagLibrary {
    /// Each family comes with the number of wrong bits to correct.
    pub fn new(
        families: &[(TagFamily, u8)],
        decimation: u32,
        refine_edges: bool,
    ) -> Result<Self, VisionError> {
        // SAFETY: it takes nothing, and only allocates.
        let raw = NonNull::new(unsafe { sys::apriltag_detector_create() });
        let raw = raw.ok_or_else(|| VisionError::TagLibrary("no detector".into()))?;
        let mut library = Self { raw, families: Vec::new(), decimation: decimation.max(1) as usize };
        let raw = raw.as_ptr();
        // SAFETY: these fields lie in the same place in every release of AprilTag 3.
        unsafe {
            (*raw).nthreads = 1;
            (*raw).quad_decimate = library.decimation as f32;
            (*raw).refine_edges = refine_edges;
        }
        for &(name, corrected_bits) in families {
            let family = Family::new(name)?;
            // SAFETY: `families` keeps the family until the detector is destroyed.
            unsafe {
                sys::apriltag_detector_add_family_bits(raw, family.raw.as_ptr(), corrected_bits.into())
            };
            library.families.push(family);
        }
        Ok(library)
    }

    /// The tags in a gray image without padding.
    pub fn detect(&mut self, gray: &mut [u8], size: [usize; 2]) -> Vec<DecodedTag> {
        let mut tags = Vec::new();
        self.for_each_tag(gray, size, |tag, _| tags.push(tag));
        tags
    }

    /// As [`Self::detect`], with the library's own record of each tag, which its pose estimate takes.
    pub fn for_each_tag(
        &mut self,
        gray: &mut [u8],
        [width, height]: [usize; 2],
        mut visit: impl FnMut(DecodedTag, &mut sys::apriltag_detection_t),
    ) {
        assert_eq!(gray.len(), width * height);
        if width.min(height) < MIN_SIDE_PX * self.decimation {
            return;
        }
        let (width, height) = (width as i32, height as i32);
        let mut image = sys::image_u8_t { width, height, stride: width, buf: gray.as_mut_ptr() };
        // SAFETY: the image outlives the call. The result is a list of `size` pointers to detections, which
        // are ours until the list is destroyed.
        unsafe {
            let list = sys::apriltag_detector_detect(self.raw.as_ptr(), &mut image);
            let Some(&sys::zarray_t { size, data, .. }) = list.as_ref() else { return };
            for index in 0..size as usize {
                let found = &mut **data.cast::<*mut sys::apriltag_detection_t>().add(index);
                if let Some(tag) = self.decoded(found) {
                    visit(tag, found);
                }
            }
            sys::apriltag_detections_destroy(list);
        }
    }

    /// What a tag that it has found looks like.
    pub(super) fn pattern(&self, tag: &DecodedTag) -> Option<TagPattern> {
        TagPattern::of(self.families.iter().find(|family| family.name == tag.family)?, tag.pixels.id?)
    }

    fn decoded(&self, found: &sys::apriltag_detection_t) -> Option<DecodedTag> {
        let family = self.families.iter().find(|family| family.raw.as_ptr() == found.family)?.name;
        let pixels = TagPixels { centre: found.c, corners: found.p, id: Some(MarkerId(found.id.into())) };
        let is_finite = found.p.iter().flatten().chain(&found.c).all(|value| value.is_finite());
        is_finite.then_some(DecodedTag { pixels, family, decision_margin: found.decision_margin })
    }
}

impl Drop for TagLibrary {
    fn drop(&mut self) {
        // SAFETY: nothing else points to the detector. Its families are dropped after it.
        unsafe { sys::apriltag_detector_destroy(self.raw.as_ptr()) }
    }
}
