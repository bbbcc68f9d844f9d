//! What is kept of a replay until it is scored.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use nalgebra::Matrix6;
use serde::Deserialize;

use crate::geometry::{Similarity, Stamp, pose_from_xyz_xyzw};
use crate::observations::{Observations, TeammateId};
use crate::pipeline::Datum;
use crate::recording::RecordingError;
use crate::solution::{Solution, Verdict};

/// The part of an estimate that is scored.
#[derive(Debug, Clone)]
pub(super) struct Published {
    pub observer_from_teammate: Similarity,
    /// Metres to a unit of the observer's odometry.
    pub observer_scale: f64,
    pub time_offset: f64,
    pub covariance: Option<Matrix6<f64>>,
    pub certified: bool,
}

/// The localized teammates at one time.
#[derive(Debug, Clone)]
pub(super) struct State {
    pub stamp: Stamp,
    pub localized: BTreeMap<TeammateId, Published>,
}

/// The odometry that went into a replay, and the states that came out.
#[derive(Debug, Clone, Default)]
pub struct Log {
    /// Without bearings.
    pub odometry: Observations,
    /// Oldest first.
    pub(super) states: Vec<State>,
    last_own_bearing: Option<Stamp>,
    last_shared_bearing: Option<Stamp>,
}

impl Log {
    /// The log of a whole recording, before any state.
    pub fn of(observations: Observations) -> Self {
        let last_own_bearing = observations.bearings.iter().map(|bearing| bearing.stamp).max();
        let shared = observations.teammate_bearings.values().flatten();
        let last_shared_bearing = shared.map(|bearing| bearing.stamp).max();
        let Observations { observer, teammates, .. } = observations;
        let odometry = Observations { observer, teammates, ..Observations::default() };
        Self { odometry, states: Vec::new(), last_own_bearing, last_shared_bearing }
    }

    /// Takes what the estimator was given.
    pub fn add_datum(&mut self, datum: &Datum) {
        match datum {
            Datum::Observer(..) | Datum::Teammate(..) => datum.clone().add_to(&mut self.odometry),
            Datum::Frame(seer, stamp, bearings, _) if !bearings.is_empty() => {
                let last =
                    if seer.is_none() { &mut self.last_own_bearing } else { &mut self.last_shared_bearing };
                *last = Some(*stamp).max(*last);
            }
            _ => {}
        }
    }

    /// Takes what it answered.
    pub fn add_state(&mut self, solution: &Solution) {
        let published = |(name, verdict): (&TeammateId, &Verdict)| {
            let estimate = verdict.estimate()?;
            let published = Published {
                observer_from_teammate: estimate.observer_from_teammate,
                observer_scale: solution.observer_scale.unwrap_or(1.0),
                time_offset: estimate.time_offset,
                covariance: Some(estimate.covariance),
                certified: estimate.certified,
            };
            Some((name.clone(), published))
        };
        let localized = solution.teammates.iter().filter_map(published).collect();
        self.insert(State { stamp: solution.stamp, localized });
    }

    /// Takes the states in a file of the lines that `replay --json` prints.
    pub fn read_states(&mut self, path: &Path) -> Result<(), RecordingError> {
        let file = File::open(path).map_err(|error| RecordingError::unreadable(path, error))?;
        for (number, line) in (1..).zip(BufReader::new(file).lines()) {
            let line = line.map_err(|error| RecordingError::unreadable(path, error))?;
            let line = line.trim_start_matches('\u{feff}').trim();
            if !line.is_empty() {
                let state = parse(line).map_err(|problem| {
                    let problem = format!("{problem}; give the lines that `mutloc replay --json` prints");
                    RecordingError::at_line(path, number, problem)
                })?;
                self.insert(state);
            }
        }
        if self.states.is_empty() {
            return Err(RecordingError::new(
                path,
                "is empty; give the lines that `mutloc replay --json` prints",
            ));
        }
        Ok(())
    }

    fn insert(&mut self, state: State) {
        self.states.insert(self.states.partition_point(|earlier| earlier.stamp <= state.stamp), state);
    }

    /// From the observer's first pose to its last bearing, or if it saw nothing to the team's.
    pub fn span(&self) -> (Stamp, Stamp) {
        let (first, last_pose) = self.odometry.observer.span().unwrap_or_default();
        let last = self.last_own_bearing.or(self.last_shared_bearing).unwrap_or(last_pose);
        (first, last.clamp(first, last_pose))
    }

    /// This teammate's clock minus the observer's, as last published.
    pub(super) fn time_offset(&self, name: &TeammateId) -> Option<f64> {
        self.states.iter().rev().find_map(|state| Some(state.localized.get(name)?.time_offset))
    }

    /// In how many states this teammate is localized.
    pub fn times_localized(&self, name: &TeammateId) -> usize {
        self.states.iter().filter(|state| state.localized.contains_key(name)).count()
    }
}

#[derive(Deserialize)]
struct Line {
    t: f64,
    observer_scale: Option<f64>,
    teammates: BTreeMap<String, Entry>,
}

#[derive(Deserialize)]
struct Entry {
    status: String,
    rotation: Option<[f64; 4]>,
    translation: Option<[f64; 3]>,
    scale: Option<f64>,
    time_offset: Option<f64>,
    covariance: Option<Vec<f64>>,
    certified: Option<bool>,
}

fn parse(line: &str) -> Result<State, String> {
    let Line { t, observer_scale, teammates } = serde_json::from_str(line).map_err(|error| {
        let message = error.to_string();
        message.rsplit_once(" at line").map_or(message.as_str(), |(what, _)| what).to_owned()
    })?;
    let mut localized = BTreeMap::new();
    for (name, entry) in teammates.into_iter().filter(|(_, entry)| entry.status == "localized") {
        let published = entry
            .published(observer_scale.unwrap_or(1.0))
            .map_err(|problem| format!("{name} is localized, but {problem}"))?;
        localized.insert(TeammateId::new(&name), published);
    }
    Ok(State { stamp: Stamp::from_seconds(t), localized })
}

impl Entry {
    fn published(self, observer_scale: f64) -> Result<Published, String> {
        let (translation, rotation) =
            self.translation.zip(self.rotation).ok_or("it has no `rotation` or no `translation`")?;
        let pose = pose_from_xyz_xyzw(translation, rotation).map_err(|error| error.to_string())?;
        if self.covariance.as_ref().is_some_and(|numbers| numbers.len() != 36) {
            return Err("its `covariance` is not of 36 numbers".into());
        }
        Ok(Published {
            observer_from_teammate: Similarity {
                rotation: pose.rotation,
                translation: pose.translation.vector,
                scale: self.scale.unwrap_or(1.0),
            },
            observer_scale,
            time_offset: self.time_offset.unwrap_or(0.0),
            covariance: self.covariance.map(|numbers| Matrix6::from_row_slice(&numbers)),
            certified: self.certified.unwrap_or(false),
        })
    }
}
