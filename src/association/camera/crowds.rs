//! Where a camera cannot keep objects apart. What it measures there says nothing of who a new teammate is.

use super::frames::{RESOLVED_SIGMAS, Resolution};
use crate::geometry::Vec3;
use crate::history::Measurement;

/// Keyframes for which a place stays crowded, since one of its objects may go undetected.
const MEMORY: i64 = 4;
/// A camera is cluttered if more than this share of its measurements are in crowds that stand still. The value is
/// empirical.
const CLUTTERED_SHARE: f64 = 0.02;
/// The measurements in no crowd that a camera is taken to have had before its first.
const PRIOR_COUNT: f64 = 100.0;

#[derive(Debug, Clone, Default)]
pub struct Crowds {
    /// Each with the keyframe at which it was seen.
    places: Vec<(i64, Vec3)>,
    /// How many measurements there were, and how many of them in crowds that stand still.
    counts: [f64; 2],
}

impl Crowds {
    /// Marks those of one keyframe's measurements as doubtful that are near a crowd. Codes, input tracks and ranges
    /// tell objects apart anywhere.
    pub fn mark(&mut self, measurements: &mut [Measurement], keyframe: i64, resolution: Resolution) {
        let reach = RESOLVED_SIGMAS * resolution.noise;
        let are_near = |a: &Vec3, b: &Vec3| (a - b).norm_squared() < reach * reach;
        let is_plain = |it: &Measurement| it.track.is_none() && it.code.is_none() && it.range.is_none();
        let is_lasting =
            |it: &&Measurement| is_plain(it) && (it.previous.is_some() || it.detections.len() > 1);
        let is_crowd = |own: &&Measurement| {
            let is_beside = |it: &Measurement| {
                !std::ptr::eq(it, *own) && it.excludes(own) && are_near(&it.direction, &own.direction)
            };
            own.is_multiple && resolution.are_markers_single
                || measurements.iter().filter(is_lasting).any(is_beside)
        };
        self.places.retain(|(seen, _)| keyframe - seen <= MEMORY);
        self.places.extend(
            measurements.iter().filter(is_lasting).filter(is_crowd).map(|it| (keyframe, it.direction)),
        );
        self.counts[0] += measurements.len() as f64;
        for measurement in measurements.iter_mut().filter(|it| is_plain(it)) {
            measurement.is_doubtful =
                self.places.iter().any(|(_, crowd)| are_near(crowd, &measurement.direction));
            self.counts[1] += f64::from(measurement.is_doubtful && measurement.is_fixed > 0.5);
        }
    }

    /// Whether its scenery is so dense that tracklets often change their objects.
    pub fn is_cluttered(&self) -> bool {
        self.counts[1] > CLUTTERED_SHARE * (self.counts[0] + PRIOR_COUNT)
    }

    /// Forgets the places.
    pub fn restart(&mut self) {
        self.places.clear();
    }
}
