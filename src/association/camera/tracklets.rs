//! Links detections from frame to frame into tracklets, each of one object.
//!
//! Directions are in the odometry frame, so the robot's turning does not move them. Each tracklet is a
//! constant-velocity Kalman filter. Where two links are about as likely, neither is made. Close detections are one
//! object, with an extent, until they have clearly parted.

use std::collections::VecDeque;
use std::f64::consts::TAU;

use super::frames::{Reading, Resolution, merge_close, merged};
use crate::geometry::{Rotation, Stamp, Vec3, tangent_basis};
use crate::statistics::{GATE, MEDIAN_SIZE, median};

/// Fewer detections in a row than this can be chance.
const MIN_RUN: usize = 3;
/// Seconds over which a direction's rate changes by as much as it is.
const STEADINESS: f64 = 2.0;
/// In rad/s, until rates have been measured.
const BRISK_RATE: f64 = 0.3;
/// A link must be this many times as likely as any that excludes it.
const CLEAR_LEAD: f64 = 4.0;
/// Two detections with nothing before them are less likely one object than a longer run is.
const UNPROVEN: f64 = 0.3;
/// The share of detections that are the first of their object.
const NEW_OBJECTS: f64 = 0.1;
/// The share of a turn between two frames that odometry may get wrong, through lag or slip.
const TURN_ERROR: f64 = 0.25;
/// How many of the newest periods, kinks and rates are kept, and how many make a median steady.
const KEPT: usize = 200;
const MIN_SAMPLES: usize = 20;
/// An object's parts have parted once they are this many resolutions apart. That keeps it whole near the limit.
const PARTED: f64 = 1.5;
/// The share by which an object's extent follows that of each frame.
const EXTENT_GAIN: f64 = 0.25;
/// After this many detections a rate stands out from the noise.
const SETTLED: usize = 8;

#[derive(Debug, Clone)]
struct Tracklet {
    id: u64,
    length: usize,
    /// The last detection, and the one before it.
    recent: [Reading; 2],
    attitude: Rotation,
    direction: Vec3,
    rate: Vec3,
    /// Of the direction, of it with the rate, and of the rate. All axes share it.
    covariance: [f64; 3],
}

/// The newest values of something, for their median.
#[derive(Debug, Clone, Default)]
struct Recent(VecDeque<f64>);

impl Recent {
    fn add(&mut self, value: f64) {
        self.0.push_front(value);
        self.0.truncate(KEPT);
    }

    fn median(&self, least_count: usize) -> Option<f64> {
        (self.0.len() >= least_count).then(|| median(self.0.iter().copied()))
    }
}

/// One camera's open tracklets, and what it has learnt of their motion.
#[derive(Debug, Clone, Default)]
pub struct Linker {
    open: Vec<Tracklet>,
    next_id: u64,
    last_frame: Option<Stamp>,
    periods: Recent,
    kinks: Recent,
    rates: Recent,
    configured_noise: f64,
    level_only: bool,
    /// Seconds between frames.
    pub period: f64,
    /// The standard deviation of a detection from one frame to the next, in radians.
    pub noise: f64,
    pub are_markers_single: bool,
    rate: f64,
}

impl Linker {
    pub fn new(configured_noise: f64, level_only: bool) -> Self {
        Self { configured_noise, level_only, noise: configured_noise, rate: BRISK_RATE, ..Self::default() }
    }

    pub fn resolution(&self) -> Resolution {
        Resolution { noise: self.noise, are_markers_single: self.are_markers_single }
    }

    /// Ends all tracklets.
    pub fn restart(&mut self) {
        (self.open, self.last_frame) = Default::default();
    }

    /// Takes in what the last frames have shown of period, noise and rate.
    pub fn learn(&mut self) {
        self.period = self.periods.median(1).unwrap_or(0.0);
        let noise = self.kinks.median(MIN_SAMPLES).map_or(self.configured_noise, |kink| kink / MEDIAN_SIZE);
        self.noise = noise.clamp(self.configured_noise / 3.0, self.configured_noise * 4.0);
        self.rate = self.rates.median(MIN_SAMPLES).map_or(BRISK_RATE, |rate| (2.0 * rate).max(0.02));
    }

    /// The objects of one frame, each with its tracklet. `density` is that of detections in a direction.
    pub fn link(
        &mut self,
        stamp: Stamp,
        attitude: &Rotation,
        frame: &[Reading],
        density: impl Fn(&Vec3) -> f64,
    ) -> Vec<(u64, Reading)> {
        if let Some(last) = self.last_frame.replace(stamp).filter(|last| *last < stamp) {
            self.periods.add(stamp.seconds_since(last));
        }
        let max_silence = if self.period > 0.0 { (4.5 * self.period).clamp(0.3, 4.0) } else { 1.0 };
        self.open.retain(|tracklet| stamp.seconds_since(tracklet.recent[0].stamp) <= max_silence);
        self.fuse_close(stamp);
        let predictions: Vec<_> =
            self.open.iter().map(|tracklet| tracklet.predicted(stamp, attitude, self.rate)).collect();
        let mut links = Vec::new();
        for (slot, detection) in frame.iter().enumerate() {
            let is_named = detection.track.is_some() || detection.code.is_some();
            let rival =
                if is_named { 0.0 } else { NEW_OBJECTS * frame.len() as f64 * density(&detection.direction) };
            let all = predictions
                .iter()
                .enumerate()
                .map(|(index, it)| (self.likelihood(it, detection), index, slot));
            links.extend(all.filter(|link| link.0 > rival));
        }
        links.sort_by(|a, b| b.0.total_cmp(&a.0));
        let (mut is_taken, mut is_free, mut objects) =
            (vec![false; self.open.len()], vec![true; frame.len()], Vec::new());
        for (rank, &(likelihood, index, slot)) in links.iter().enumerate() {
            if is_taken[index] || !is_free[slot] {
                continue;
            }
            let reach = if predictions[index].recent[0].extent > self.noise.powi(2) { PARTED } else { 1.0 };
            let is_part = |other: &usize| {
                let best = links.iter().find(|link| link.2 == *other && !is_taken[link.1]);
                *other == slot
                    || is_free[*other]
                        && frame[slot].separation(&frame[*other], self.resolution()) < reach
                        && best.is_none_or(|link| link.1 == index)
            };
            let parts: Vec<_> = (0..frame.len()).filter(is_part).collect();
            parts.iter().for_each(|part| is_free[*part] = false);
            is_taken[index] = true;
            let mut near = links[rank + 1..].iter().take_while(|other| other.0 * CLEAR_LEAD > likelihood);
            let is_contested = near.any(|&(_, other, other_slot)| {
                other == index && is_free[other_slot] || other_slot == slot && !is_taken[other]
            });
            let object = merged(&Vec::from_iter(parts.iter().map(|part| frame[*part])), self.noise);
            // A contested detection joins nothing and starts nothing; its tracklets coast, or end.
            objects.push(if is_contested {
                (self.new_id(), object)
            } else {
                self.extend(index, &predictions[index], object)
            });
        }
        for object in
            merge_close(frame.iter().zip(is_free).filter(|it| it.1).map(|it| *it.0), self.resolution())
        {
            let (id, covariance) =
                (self.new_id(), [self.noise.powi(2) + object.extent, 0.0, self.rate.powi(2)]);
            self.open.push(Tracklet {
                id,
                length: 1,
                recent: [object; 2],
                attitude: *attitude,
                direction: object.direction,
                rate: Vec3::zeros(),
                covariance,
            });
            objects.push((id, object));
        }
        objects
    }

    /// The density of a detection as the next of a predicted tracklet, or zero outside its gate.
    fn likelihood(&self, predicted: &Tracklet, detection: &Reading) -> f64 {
        let last = &predicted.recent[0];
        let spread = predicted.covariance[0] + self.noise.powi(2) + last.extent;
        let squared = (detection.direction - predicted.direction).norm_squared() / spread;
        let is_alike =
            (detection.track, detection.code) == (last.track, last.code) && last.stamp < detection.stamp;
        if !(squared < GATE && is_alike && detection.has_range_like(last)) {
            return 0.0;
        }
        let trust = if predicted.length < MIN_RUN { UNPROVEN } else { 1.0 };
        trust * (-0.5 * squared).exp() / if self.level_only { (TAU * spread).sqrt() } else { TAU * spread }
    }

    /// Makes one of each two proven tracklets that have come close. The older goes on.
    fn fuse_close(&mut self, stamp: Stamp) {
        let now = |it: &Tracklet| Reading {
            direction: it.direction + it.rate * stamp.seconds_since(it.recent[0].stamp),
            ..it.recent[0]
        };
        let resolution = self.resolution();
        for tracklet in std::mem::take(&mut self.open) {
            let is_close = |it: &&mut Tracklet| {
                it.length.min(tracklet.length) >= MIN_RUN
                    && now(it).separation(&now(&tracklet), resolution) < 1.0
            };
            let Some(older) = self.open.iter_mut().find(is_close) else {
                self.open.push(tracklet);
                continue;
            };
            let half = (now(&tracklet).direction - now(older).direction) / 2.0;
            (older.direction, older.rate) = (older.direction + half, (older.rate + tracklet.rate) / 2.0);
            older.recent[0].extent += half.norm_squared();
        }
    }

    /// Sorts a frame by how near each detection is to an object that has been followed for a while.
    pub fn put_expected_first(&self, stamp: Stamp, frame: &mut [Reading]) {
        let settled = self.open.iter().filter(|tracklet| tracklet.length >= SETTLED);
        let expected: Vec<_> =
            settled.map(|it| it.direction + it.rate * stamp.seconds_since(it.recent[0].stamp)).collect();
        let distance = |reading: &Reading| {
            expected.iter().map(|it| (it - reading.direction).norm_squared()).fold(4.0, f64::min)
        };
        frame.sort_by_cached_key(|reading| distance(reading).to_bits());
    }

    fn new_id(&mut self) -> u64 {
        self.next_id += 1;
        self.next_id
    }

    fn extend(&mut self, index: usize, predicted: &Tracklet, mut detection: Reading) -> (u64, Reading) {
        let [middle, first] = &predicted.recent;
        // One frame may lack a part, or have a false one.
        detection.extent = middle.extent + EXTENT_GAIN * (detection.extent - middle.extent);
        if predicted.length >= MIN_RUN {
            let share = middle.stamp.seconds_since(first.stamp) / detection.stamp.seconds_since(first.stamp);
            let kink =
                tangent_basis(&middle.direction)[0].dot(&first.direction.lerp(&detection.direction, share));
            self.kinks.add(kink.abs() / (1.0 + share.powi(2) + (1.0 - share).powi(2)).sqrt());
        }
        if predicted.length >= SETTLED {
            self.rates.add(predicted.rate.norm());
        }
        let ([dd, dr, rr], innovation) = (predicted.covariance, detection.direction - predicted.direction);
        let weight = (dd + self.noise.powi(2) + detection.extent).recip();
        self.open[index] = Tracklet {
            length: predicted.length + 1,
            recent: [detection, *middle],
            direction: predicted.direction + innovation * (dd * weight),
            rate: predicted.rate + innovation * (dr * weight),
            covariance: [dd - dd * dd * weight, dr - dr * dd * weight, rr - dr * dr * weight],
            ..*predicted
        };
        (predicted.id, detection)
    }
}

impl Tracklet {
    fn predicted(&self, stamp: Stamp, attitude: &Rotation, usual_rate: f64) -> Self {
        let (dt, [dd, dr, rr]) = (stamp.seconds_since(self.recent[0].stamp), self.covariance);
        // What turns fast is near, and also changes its rate fast.
        let push = (usual_rate.powi(2) + self.rate.norm_squared()) / STEADINESS * dt;
        let turn = TURN_ERROR * 2.0 * (attitude / self.attitude).imag().norm();
        let covariance = [
            dd + (2.0 * dr + (rr + push / 3.0) * dt) * dt + turn * turn,
            dr + (rr + push / 2.0) * dt,
            rr + push,
        ];
        Self { direction: self.direction + self.rate * dt, attitude: *attitude, covariance, ..*self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_markers_keep_their_tracklets_and_a_flash_gets_its_own() {
        let mut linker = Linker::new(0.01, true);
        let mut link = |frame: u32, angles: &[f64]| {
            let stamp = Stamp::from_seconds(f64::from(frame) / 10.0);
            let detect = |angle: &f64| Reading::plain(stamp, Vec3::new(angle.cos(), angle.sin(), 0.0));
            let objects =
                linker.link(stamp, &Rotation::identity(), &Vec::from_iter(angles.iter().map(detect)), |_| {
                    1.0 / TAU
                });
            let id = |angle: &f64| {
                objects
                    .iter()
                    .min_by_key(|it| (it.1.direction - detect(angle).direction).norm().to_bits())
                    .unwrap()
                    .0
            };
            Vec::from_iter(angles.iter().map(id))
        };
        let first = link(0, &[0.0, 1.0]);
        for frame in 1..10 {
            let moved = 0.02 * f64::from(frame);
            assert_eq!(link(frame, &[1.0 - moved, moved]), [first[1], first[0]]);
        }
        let last = link(10, &[0.2, 0.5]);
        assert!(last[0] == first[0] && !first.contains(&last[1]));
    }
}
