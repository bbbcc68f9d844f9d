//! Who has seen whom, counted since each robot's odometry last started.

use std::collections::{BTreeMap, BTreeSet};

use crate::geometry::{Stamp, Vec3};
use crate::graph::RobotId;
use crate::history::{History, KEYFRAME_PERIOD, Measurement, range_prior};
use crate::observations::TrackId;

/// Most input tracks that are remembered for one robot. The lowest numbers go first.
const MAX_TRACKS: usize = 256;

#[derive(Debug, Clone, Default)]
pub struct Tally {
    /// By the robot that saw and the robot that was seen.
    pub detections: BTreeMap<[RobotId; 2], usize>,
    robots: BTreeMap<RobotId, Counts>,
    /// Some recent lines of sight in the seer's odometry frame, while a pair has shown no parallax.
    lines: BTreeMap<[RobotId; 2], Vec<(i64, Vec3)>>,
}

#[derive(Debug, Clone, Default)]
struct Counts {
    /// The detections of it or by it, by the robot that made them. A robot that measured only by radio has none.
    seers: BTreeMap<RobotId, usize>,
    tracks: BTreeMap<TrackId, usize>,
    last_seen: Option<Stamp>,
    has_parallax: bool,
    /// Its first radio paths, by the other robot and the second.
    paths: BTreeSet<(RobotId, i64)>,
}

impl Tally {
    /// Counts a measurement by one robot of another, or takes it back.
    pub fn count(&mut self, [seer, seen]: [RobotId; 2], measurement: &Measurement, holds: bool) {
        let change = |count: &mut usize| {
            *count = if holds {
                *count + measurement.detections.len()
            } else {
                count.saturating_sub(measurement.detections.len())
            }
        };
        change(self.detections.entry([seer, seen]).or_default());
        for robot in [seer, seen] {
            change(self.robots.entry(robot).or_default().seers.entry(seer).or_default());
        }
        if let Some(track) = measurement.track.filter(|_| seer == crate::history::OBSERVER) {
            let tracks = &mut self.robots.entry(seen).or_default().tracks;
            change(tracks.entry(track).or_default());
            if tracks.len() > MAX_TRACKS {
                tracks.pop_first();
            }
        }
    }

    /// Notes that a robot has measured or been measured.
    pub fn note_seen(&mut self, robot: RobotId, stamp: Stamp) {
        let last = &mut self.robots.entry(robot).or_default().last_seen;
        *last = Some(stamp).max(*last);
    }

    /// Notes parallax if a line of sight has swung by more than noise and drift explain. Drift looks like motion to the
    /// smoother, which would otherwise come to believe that it knows the size of a formation.
    pub fn check_parallax(&mut self, history: &History, pair: [RobotId; 2], measurement: &Measurement) {
        const KEPT: usize = 16;
        const PERIOD: i64 = 4;
        const SIGMAS: f64 = 5.0;
        if pair.iter().all(|it| self.has_parallax(*it)) {
            return;
        }
        let drift = |keyframe: i64, robot: RobotId| {
            let own = &history.robots[robot];
            let span = own.odometry.nearest(keyframe).zip(own.odometry.nearest(measurement.keyframe));
            let [position, rotation] =
                span.map_or([0.0; 2], |(from, to)| from.drift_to(to, &own.noise.drift, 1.0));
            position / range_prior().error.exp().powi(2) + rotation * f64::from(robot == pair[0])
        };
        let has_swung = |(keyframe, line): &(i64, Vec3)| {
            let variance = 2.0 * measurement.variance * measurement.detections.len() as f64
                + drift(*keyframe, pair[0])
                + drift(*keyframe, pair[1]);
            (line - measurement.direction).norm_squared() > SIGMAS * SIGMAS * variance
        };
        let lines = self.lines.entry(pair).or_default();
        if measurement.range.is_some() || lines.iter().any(has_swung) {
            self.lines.remove(&pair);
            pair.into_iter().for_each(|robot| self.note_parallax(robot));
        } else if lines.last().is_none_or(|last| measurement.keyframe >= last.0 + PERIOD) {
            lines.push((measurement.keyframe, measurement.direction));
            lines.drain(..lines.len().saturating_sub(KEPT));
        }
    }

    /// Notes a radio range. A path stays blocked for about a second, so it takes several to show a distance.
    pub fn note_range(&mut self, pair: [RobotId; 2], keyframe: i64) {
        const PATHS: usize = 4;
        for [robot, other] in [pair, [pair[1], pair[0]]] {
            let own = self.robots.entry(robot).or_default();
            own.paths
                .extend((!own.has_parallax).then_some((other, (keyframe as f64 * KEYFRAME_PERIOD) as i64)));
            own.has_parallax |= own.paths.len() >= PATHS;
        }
    }

    pub fn note_parallax(&mut self, robot: RobotId) {
        self.robots.entry(robot).or_default().has_parallax = true;
    }

    /// Whether anything has shown how far away a robot is.
    pub fn has_parallax(&self, robot: RobotId) -> bool {
        self.robots.get(&robot).is_some_and(|it| it.has_parallax)
    }

    pub fn last_seen(&self, robot: RobotId) -> Option<Stamp> {
        self.robots.get(&robot)?.last_seen
    }

    pub fn sightings(&self, robot: RobotId) -> usize {
        self.robots.get(&robot).map_or(0, |it| it.seers.values().sum())
    }

    pub fn seers(&self, robot: RobotId) -> Vec<RobotId> {
        self.robots
            .get(&robot)
            .into_iter()
            .flat_map(|it| &it.seers)
            .filter(|it| *it.1 > 0)
            .map(|it| *it.0)
            .collect()
    }

    /// The observer's input tracks that are mostly of this robot.
    pub fn tracks(&self, robot: RobotId) -> Vec<TrackId> {
        let most = |track: &TrackId| {
            self.robots.values().filter_map(|it| it.tracks.get(track)).max().copied().unwrap_or(0)
        };
        let own = self.robots.get(&robot).into_iter().flat_map(|it| &it.tracks);
        own.filter(|(track, count)| **count > 0 && **count == most(track)).map(|it| *it.0).collect()
    }

    pub fn forget(&mut self, robot: RobotId) {
        let partners: BTreeSet<_> =
            self.detections.keys().filter(|pair| pair.contains(&robot)).copied().collect();
        for pair in partners {
            let (count, other) = (self.detections.remove(&pair).unwrap_or(0), pair[0] + pair[1] - robot);
            self.robots
                .entry(other)
                .or_default()
                .seers
                .entry(pair[0])
                .and_modify(|it| *it = it.saturating_sub(count));
        }
        self.robots.remove(&robot);
        self.lines.retain(|pair, _| !pair.contains(&robot));
    }
}
