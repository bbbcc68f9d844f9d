//! How late a sensor's messages come, so that its keyframes stay open until they have.

use super::{KEYFRAME_PERIOD, Timeline};
use crate::geometry::Stamp;

/// Seconds after which a sensor that has been on time is waited for one keyframe less.
const RECOVERY_TIME: f64 = 30.0;

#[derive(Debug, Clone, Default)]
pub struct Latency {
    /// The oldest stamp that has come since the last keyframe.
    oldest: Option<Stamp>,
    /// What was due when that stamp came.
    last_due: Option<i64>,
    keyframes: f64,
}

/// The last keyframe of which a sensor that is on time has told everything, and the oldest that may stay open.
#[derive(Debug, Clone, Copy)]
pub struct Deadline {
    pub due: i64,
    pub oldest_open: i64,
}

impl Latency {
    pub fn note(&mut self, stamp: Stamp) {
        self.oldest = Some(self.oldest.map_or(stamp, |oldest| oldest.min(stamp)));
    }

    /// The last keyframe for which no more messages are waited. To be called once for each keyframe.
    pub fn overdue(&mut self, timeline: Timeline, Deadline { due, oldest_open }: Deadline) -> i64 {
        let arrival = self.oldest.take().zip(self.last_due.replace(due));
        let needed = arrival.map_or(0, |(stamp, then)| (then + 1).saturating_sub(timeline.keyframe(stamp)));
        let needed = needed.clamp(0, due + 1 - oldest_open) as f64;
        self.keyframes = needed.max(self.keyframes - KEYFRAME_PERIOD / RECOVERY_TIME);
        due - self.keyframes.ceil() as i64
    }
}
