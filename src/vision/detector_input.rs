//! Another node's detections are in the pixels of the image that it was given, whose size its messages do not
//! tell. A network's is seldom the camera's.

use super::{Pixel, VisionError};
use crate::parameters::vision::{Detector, InputFit};

/// Maps the pixels of the detector's input to the calibrated image's. Both count from the image's corner.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct ImageFromInput {
    /// Input pixels to an image pixel.
    scale: [f64; 2],
    /// Where the image's corner lies in the input.
    corner: [f64; 2],
}

impl ImageFromInput {
    pub fn new(detector: &Detector, image: [usize; 2]) -> Result<Self, VisionError> {
        /// Rounding a scaled side changes the shape by no more than this.
        const SHAPE_TOLERANCE_PX: f64 = 1.0;
        let size = image.map(|side| side as f64);
        let input = detector.input_size.map_or(size, |input| input.map(f64::from));
        let stretched = [0, 1].map(|axis| input[axis] / size[axis]);
        let (least, most) = (stretched[0].min(stretched[1]), stretched[0].max(stretched[1]));
        let spare = |scale: f64| [0, 1].map(|axis| input[axis] - scale * size[axis]);
        let centred = |scale: f64| Self { scale: [scale; 2], corner: spare(scale).map(|it| it / 2.0) };
        Ok(match detector.input_fit {
            None if spare(least).iter().any(|pixels| *pixels > SHAPE_TOLERANCE_PX) => {
                return Err(VisionError::UnknownFit { input: input.map(|side| side as usize), image });
            }
            None | Some(InputFit::Stretch) => Self { scale: stretched, corner: [0.0; 2] },
            Some(InputFit::Letterbox) => centred(least),
            Some(InputFit::Pad) => Self { scale: [least; 2], corner: [0.0; 2] },
            Some(InputFit::Crop) => centred(most),
        })
    }

    pub fn map(&self, pixel: Pixel) -> Pixel {
        [0, 1].map(|axis| (pixel[axis] - self.corner[axis]) / self.scale[axis])
    }
}

/// Where markers have been seen. Those of a smaller input than the image keep to its top left.
#[derive(Debug, Clone, Default)]
pub(super) struct Coverage {
    /// How many images had a marker.
    images: u64,
    markers: u64,
    sum: [f64; 2],
    least: [f64; 2],
    most: [f64; 2],
}

impl Coverage {
    pub fn add(&mut self, markers: impl Iterator<Item = Pixel>) {
        let before = self.markers;
        for pixel in markers {
            if self.markers == 0 {
                (self.least, self.most) = (pixel, pixel);
            }
            self.markers += 1;
            self.sum = [0, 1].map(|axis| self.sum[axis] + pixel[axis]);
            self.least = [0, 1].map(|axis| self.least[axis].min(pixel[axis]));
            self.most = [0, 1].map(|axis| self.most[axis].max(pixel[axis]));
        }
        self.images += u64::from(self.markers > before);
    }

    pub fn warning(&self, [width, height]: [usize; 2]) -> Option<String> {
        const MIN_IMAGES: u64 = 100;
        /// As a share of the width. A 416-pixel input reaches 0.65 of a 640-pixel image.
        const MAX_REACH_SHARE: f64 = 2.0 / 3.0;
        /// Of the mean place, across and down. A square input shrinks the height less, or not at all.
        const MAX_MEAN_SHARE: [f64; 2] = [0.4, 0.55];
        /// As a share of their reach. Markers that stand still tell nothing of the image's size.
        const MIN_SPAN_SHARE: f64 = 0.2;
        let size = [width as f64, height as f64];
        let is_in_corner = self.images >= MIN_IMAGES
            && self.most[0] < MAX_REACH_SHARE * size[0]
            && self.most[0] - self.least[0] > MIN_SPAN_SHARE * self.most[0]
            && (0..2).all(|axis| self.sum[axis] / (self.markers as f64) < MAX_MEAN_SHARE[axis] * size[axis]);
        is_in_corner.then(|| {
            format!(
                "all detections lie in the top left {:.0}x{:.0} pixels of the calibration's {width}x{height} image; \
                 if the detector works on a smaller image, give its size in `detector.input_size`",
                self.most[0].ceil(),
                self.most[1].ceil()
            )
        })
    }
}
