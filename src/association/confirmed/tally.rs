//! What each pose rests on, counted as matches are confirmed, so that it outlasts the window.

use std::collections::BTreeMap;

use crate::association::window::{Match, OBSERVER, Window};
use crate::constants::verdict::MAX_TRACKS;
use crate::graph::RobotId;
use crate::observations::TrackId;

#[derive(Debug, Clone, Default)]
pub struct Tally {
    /// How many detections each camera has made of each robot.
    pub detections: BTreeMap<[RobotId; 2], usize>,
    /// How many of each of the observer's input tracks were of each robot.
    tracks: BTreeMap<RobotId, BTreeMap<TrackId, usize>>,
}

impl Tally {
    pub fn note(&mut self, window: &Window, matches: &[Match]) {
        for found in matches {
            let measurement = window.measurement(found.id);
            *self.detections.entry(found.factor.robots()).or_default() += measurement.detections.len();
            if let Some(track) = measurement.track.filter(|_| found.id.robot == OBSERVER) {
                let tracks = self.tracks.entry(found.target()).or_default();
                *tracks.entry(track).or_default() += measurement.detections.len();
                if tracks.len() > MAX_TRACKS {
                    tracks.pop_first();
                }
            }
        }
    }

    /// Keeps the pairs of camera and robot that still count.
    pub fn retain(&mut self, counts: impl Fn([RobotId; 2]) -> bool) {
        self.detections.retain(|pair, _| counts(*pair));
        self.tracks.retain(|robot, _| counts([OBSERVER, *robot]));
    }

    /// The input tracks that are more of this robot than of any other.
    pub fn tracks_of(&self, robot: RobotId) -> Vec<TrackId> {
        let is_own =
            |(track, count): &(&TrackId, &usize)| self.tracks.values().all(|it| it.get(track) <= Some(count));
        self.tracks.get(&robot).into_iter().flatten().filter(is_own).map(|(track, _)| *track).collect()
    }
}
