//! Notices when the clock jumps back, as when a bag loops or a simulation restarts.

use crate::geometry::{Pose, Stamp};

/// A clock that goes back by less than this many seconds was only corrected.
const MIN_JUMP: f64 = 1.0;
/// For this many seconds after a jump, messages from before it may still arrive.
const LEFTOVER_TIME: f64 = 10.0;
/// This many old stamps in a row, rising, show that time has gone back, if it is to the start or by over
/// `MAX_DELAY` seconds. Otherwise they must go on for `MIN_JUMP` seconds.
const CONFIRMED: usize = 3;
const MAX_DELAY: f64 = 10.0;
/// A lap that starts within this many seconds of the last lap's first stamp has lost only its first messages.
const START_MARGIN: f64 = 0.25;

/// All that can show a jump.
#[derive(Default)]
pub(super) struct Clocks {
    pub ros: ClockWatch,
    /// Of the observer's odometry.
    pub stamps: ClockWatch,
    pub laps: LapWatch,
}

#[derive(Default)]
pub(super) struct ClockWatch {
    now: Option<Stamp>,
    /// The times before and after the last jump.
    jump: Option<(Stamp, Stamp)>,
}

impl ClockWatch {
    /// Takes the clock's time, and says whether it has jumped back.
    pub(super) fn set(&mut self, now: Stamp) -> bool {
        let before = self.now.replace(now).filter(|before| before.seconds_since(now) > MIN_JUMP);
        self.jump = before.map(|before| (before, now)).or(self.jump);
        before.is_some()
    }

    /// Whether a message was sent before the last jump. Topics are not in step, so some arrive after it.
    pub(super) fn is_leftover(&self, stamp: Stamp) -> bool {
        let (Some(now), Some((before, after))) = (self.now, self.jump) else { return false };
        now.seconds_since(after) < LEFTOVER_TIME
            && stamp.seconds_since(now) > before.seconds_since(after) / 2.0
    }
}

/// Tells from the observer's stamps alone that a new lap has begun.
#[derive(Default)]
pub(super) struct LapWatch {
    /// The first stamp of this lap.
    start: Option<Stamp>,
    /// Poses that are either very late or the first of the next lap.
    held: Vec<(Stamp, Pose)>,
}

impl LapWatch {
    /// Takes a pose and the newest stamp before it. Returns the poses to go on with, and whether they begin a lap.
    pub(super) fn take(
        &mut self,
        stamp: Stamp,
        pose: Pose,
        newest: Option<Stamp>,
    ) -> (Vec<(Stamp, Pose)>, bool) {
        if self.held.last() == Some(&(stamp, pose)) {
            return (Vec::new(), false);
        }
        let back = newest.map_or(0.0, |newest| newest.seconds_since(stamp));
        let start = if newest.is_none() { *self.start.insert(stamp) } else { self.start.unwrap_or(stamp) };
        let goes_on = self.held.last().is_none_or(|(last, _)| *last < stamp);
        self.held.push((stamp, pose));
        if back <= MIN_JUMP || !goes_on {
            return (std::mem::take(&mut self.held), false);
        }
        let first = self.held[0].0;
        let is_clear = back > MAX_DELAY
            || first.seconds_since(start) < START_MARGIN
            || stamp.seconds_since(first) > MIN_JUMP;
        if self.held.len() < CONFIRMED || !is_clear {
            return (Vec::new(), false);
        }
        self.start = Some(first);
        (std::mem::take(&mut self.held), true)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_of_the_last_lap_are_told_from_new_ones() {
        let mut watch = ClockWatch::default();
        let jumps = [160.0, 159.9, 100.0, 100.1].map(|seconds| watch.set(Stamp::from_seconds(seconds)));
        assert_eq!(jumps, [false, false, true, false]);
        assert!(watch.is_leftover(Stamp::from_seconds(159.8)));
        assert!(!watch.is_leftover(Stamp::from_seconds(101.0)));
    }
}
