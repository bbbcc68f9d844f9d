//! One robot's frame over time.

use super::drift::Station;
use super::frame::{local, retract};
use crate::geometry::Similarity;

/// `world_from_odometry` at some stations, in order of time. There is at least one.
#[derive(Debug, Clone)]
pub struct FramePath {
    knots: Vec<(Station, Similarity)>,
}

impl FramePath {
    /// A frame that does not drift.
    pub fn new(station: Station, frame: Similarity) -> Self {
        Self { knots: vec![(station, frame)] }
    }

    pub fn knots(&self) -> &[(Station, Similarity)] {
        &self.knots
    }

    /// Sets the frame at a station, and drops the knots after it.
    pub fn end_at(&mut self, station: Station, frame: Similarity) {
        while self.knots.pop_if(|(last, _)| last.keyframe >= station.keyframe).is_some() {}
        self.knots.push((station, frame));
    }

    /// Between two knots the drift is shared out by distance; outside them the nearest one holds.
    pub fn at(&self, station: &Station) -> Similarity {
        let next = self.knots.partition_point(|(knot, _)| knot.keyframe < station.keyframe);
        let (to, later) = &self.knots[next.min(self.knots.len() - 1)];
        let (from, earlier) = &self.knots[next.saturating_sub(1)];
        let length = to.odometer.distance - from.odometer.distance;
        if to.keyframe <= station.keyframe || length <= 0.0 {
            return *later;
        }
        let share = ((station.odometer.distance - from.odometer.distance) / length).clamp(0.0, 1.0);
        retract(earlier, &station.position, &(local(earlier, later, &station.position) * share))
    }

    /// Drops the knots before a keyframe, unless that leaves none.
    pub fn start_at(&mut self, keyframe: i64) {
        let first = self.knots.partition_point(|(knot, _)| knot.keyframe < keyframe);
        self.knots.drain(..first.min(self.knots.len() - 1));
    }

    /// Drops the knots that no keyframe from this one on needs.
    pub fn forget_before(&mut self, keyframe: i64) {
        let first = self.knots.partition_point(|(knot, _)| knot.keyframe <= keyframe);
        self.knots.drain(..first.saturating_sub(1));
    }
}
