//! Radio ranges, as one measurement for each keyframe and pair of robots.

use std::collections::{BTreeMap, BTreeSet};

use super::{Deadline, KEYFRAME_PERIOD, Latency, Timeline};
use crate::geometry::Stamp;
use crate::graph::RobotId;
use crate::observations::Range;

/// The standard deviation of a range that states none, in metres.
const NOISE: f64 = 0.1;
/// Standard deviations by which two clear ranges differ once in 200 times.
const CLEAR_SPREAD: f64 = 4.0;

/// The mean of one keyframe's ranges that seem to have had a clear path.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct RadioMeasurement {
    /// On the clock of the robot that measured.
    pub stamp: Stamp,
    pub metres: f64,
    pub variance: f64,
}

#[derive(Debug, Clone, Default)]
pub struct RadioLog {
    /// Ranges whose keyframe has not ended, by stamp and then from whom to whom.
    waiting: BTreeMap<(Stamp, [RobotId; 2]), Range>,
    measurements: BTreeMap<(i64, [RobotId; 2]), RadioMeasurement>,
    /// For each robot that measures: how late its ranges come, and the last keyframe that has been closed.
    measurers: BTreeMap<RobotId, (Latency, i64)>,
    /// The robots that have a radio.
    pub carriers: BTreeSet<RobotId>,
}

impl RadioLog {
    pub fn add(&mut self, stamp: Stamp, pair: [RobotId; 2], range: Range) {
        self.waiting.insert((stamp, pair), range);
        self.carriers.extend(pair);
        // The first half of a keyframe's ranges will do, so a short delay costs no time.
        self.measurers.entry(pair[0]).or_default().0.note(stamp.offset_by(KEYFRAME_PERIOD / 2.0));
    }

    /// Drops the newest ranges that wait, beyond so many.
    pub fn limit_waiting(&mut self, most: usize) {
        while self.waiting.len() > most {
            self.waiting.pop_last();
        }
    }

    /// Makes the measurements of the keyframes for which no more ranges are waited.
    pub fn close_keyframes(&mut self, timeline: Timeline, deadline: Deadline) {
        for (latency, closed) in self.measurers.values_mut() {
            *closed = latency.overdue(timeline, deadline);
        }
        let (measurers, mut due) = (&self.measurers, BTreeMap::<_, Vec<_>>::new());
        self.waiting.retain(|&(stamp, pair), range| {
            let keyframe = timeline.keyframe(stamp);
            let is_open = keyframe > measurers[&pair[0]].1;
            if !is_open {
                due.entry((keyframe, pair)).or_default().push((stamp, *range));
            }
            is_open
        });
        for (key, ranges) in due {
            self.measurements.entry(key).or_insert_with(|| clear_mean(&ranges));
        }
    }

    /// The last keyframe of which all of a robot's ranges have come.
    pub fn ranged_until(&self, robot: RobotId) -> i64 {
        self.measurers.get(&robot).map_or(i64::MAX, |it| it.1)
    }

    pub fn get(&self, keyframe: i64, pair: [RobotId; 2]) -> Option<&RadioMeasurement> {
        self.measurements.get(&(keyframe, pair))
    }

    /// The pairs that were measured in a keyframe, each with the robot that measured first.
    pub fn pairs_at(&self, keyframe: i64) -> impl Iterator<Item = [RobotId; 2]> {
        self.measurements.range((keyframe, [0, 0])..(keyframe + 1, [0, 0])).map(|(key, _)| key.1)
    }

    /// A measurement, whichever of the two measured.
    pub fn between(&self, keyframe: i64, [first, second]: [RobotId; 2]) -> Option<&RadioMeasurement> {
        self.get(keyframe, [first, second]).or_else(|| self.get(keyframe, [second, first]))
    }

    pub fn forget_before(&mut self, keyframe: i64) {
        self.measurements = self.measurements.split_off(&(keyframe, [0, 0]));
    }
}

/// A blocked path is always longer, so the ranges near the shortest are the clear ones. There is at least one.
fn clear_mean(ranges: &[(Stamp, Range)]) -> RadioMeasurement {
    let noise = |range: &Range| range.std.unwrap_or(NOISE);
    let shortest = ranges.iter().map(|(_, range)| range.metres).fold(f64::INFINITY, f64::min);
    let clear = ranges.iter().filter(|(_, it)| it.metres <= shortest + CLEAR_SPREAD * noise(it));
    let (count, start) = (clear.clone().count() as f64, ranges[0].0);
    RadioMeasurement {
        stamp: start
            .offset_by(clear.clone().map(|(stamp, _)| stamp.seconds_since(start)).sum::<f64>() / count),
        metres: clear.clone().map(|(_, range)| range.metres).sum::<f64>() / count,
        variance: clear.map(|(_, range)| noise(range).powi(2)).sum::<f64>() / count.powi(2),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_keyframe_leaves_out_its_blocked_path_and_counts_a_repeat_once() {
        let mut log = RadioLog::default();
        for (time, metres) in [(0.1, 3.0), (0.2, 4.2), (0.3, 3.1), (0.3, 3.1), (0.6, 3.2)] {
            log.add(Stamp::from_seconds(time), [1, 0], Range::new(metres, None));
        }
        log.close_keyframes(Timeline::default(), Deadline { due: 0, oldest_open: 0 });
        assert!(log.get(1, [1, 0]).is_none());
        let mean = log.between(0, [0, 1]).unwrap();
        assert_eq!(mean.stamp, Stamp::from_seconds(0.2));
        assert!((mean.metres - 3.05).abs() < 1e-12 && (mean.variance - 0.005).abs() < 1e-12);
    }
}
