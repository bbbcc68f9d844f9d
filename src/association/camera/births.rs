//! How often a camera meets something new, and where. It is learnt from what no robot explains.

use rustc_hash::FxHashMap;

use crate::association::presence::{FOLLOWED, RUN_SPAN};

use crate::history::Conditions;
use crate::history::{CameraLog, KEYFRAME_PERIOD, Measurement, range_prior};
use crate::observations::{MarkerId, TrackId};

/// Of many input tracks most have ended, so no more than this many are taken to be open.
const MAX_OPEN_TRACKS: usize = 8;

#[derive(Debug, Clone)]
pub struct Births {
    /// In a keyframe, by the way of arrival.
    rates: [f64; 3],
    /// The first keyframe of each input track.
    tracks: FxHashMap<TrackId, i64>,
    /// How many unexplained measurements have each code.
    codes: FxHashMap<MarkerId, usize>,
}

impl Default for Births {
    fn default() -> Self {
        Self { rates: [1.0; 3], tracks: FxHashMap::default(), codes: FxHashMap::default() }
    }
}

impl Births {
    /// A measurement's density as the first of its object.
    pub fn density(&mut self, measurement: &Measurement, log: &CameraLog, conditions: &Conditions) -> f64 {
        // A stranger that comes back under a known track could have had any other of them.
        let first = measurement.track.map(|track| *self.tracks.entry(track).or_insert(measurement.keyframe));
        let is_known = first.is_some_and(|first| first < measurement.keyframe);
        let choices = if is_known { self.tracks.len().min(MAX_OPEN_TRACKS) } else { 1 };
        let of_code = measurement.code.map_or(1.0, |code| {
            (self.codes.get(&code).unwrap_or(&0) + 1) as f64 / (self.codes.values().sum::<usize>() + 2) as f64
        });
        self.rates[measurement.arrival as usize] / choices as f64
            * of_code
            * conditions.range_density(measurement)
            * log.field.density(&measurement.in_body(), conditions.level_only)
    }

    /// Learns from the whole log, and sets the densities of its unexplained measurements anew.
    pub fn learn(&mut self, log: &mut CameraLog, conditions: &mut Conditions) {
        let (prior, mut births) = (range_prior(), [1.0; 3]);
        let mut log_ranges = [1.0, 0.0, prior.variance];
        (self.codes, self.tracks, log.codes) = Default::default();
        for measurement in &log.measurements {
            if let Some([metres, _]) = measurement.range {
                let offset = metres.ln() - prior.error;
                log_ranges = [log_ranges[0] + 1.0, log_ranges[1] + offset, log_ranges[2] + offset * offset];
            }
            if measurement.robot().is_none() {
                births[measurement.arrival as usize] += measurement.birth / log.null_density(measurement);
                measurement.code.into_iter().for_each(|code| *self.codes.entry(code).or_default() += 1);
            }
        }
        let [mean, square] = [1, 2].map(|power| log_ranges[power] / log_ranges[0]);
        conditions.log_range = conditions.log_range.map(|_| [prior.error + mean, square - mean * mean]);
        let looks = log.looks.iter().filter(|look| look.has_frames || !log.reports_empty_frames);
        let (fresh, all) = looks.fold((1.0, 1.0), |(fresh, all), look| (fresh + look.fresh, all + 1.0));
        let steady = all - fresh + 1.0 / KEYFRAME_PERIOD;
        let starts_run = |it: &&Measurement| {
            let last = it.previous.and_then(|it| log.get(it)).map(|it| it.keyframe);
            let is_continued =
                |last: i64| it.keyframe - last <= FOLLOWED && last / RUN_SPAN == it.keyframe / RUN_SPAN;
            // All the runs of an input track lead to the same hypotheses.
            !it.is_doubtful && !last.is_some_and(|last| it.track.is_some() || is_continued(last))
        };
        (log.births, log.runs) = (births, log.measurements.iter().filter(starts_run).count());
        self.rates = [births[0] / fresh, births[1] / steady, births[2] / steady];
        for index in 0..log.measurements.len() {
            log.measurements[index].code.into_iter().for_each(|code| {
                *log.codes.entry(code).or_default() += log.measurements[index].detections.len()
            });
            if log.measurements[index].robot().is_none() {
                log.measurements[index].birth = self.density(&log.measurements[index], log, conditions);
            }
        }
    }
}
