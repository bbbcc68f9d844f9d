//! An object that a camera has picked up as a member is on trial until it has the odds of a link.
//!
//! If it walks away before that, it was more likely something else than a sign of a fault.

use super::{Constraint, Group, Observed};
use crate::association::presence::hazard;
use crate::association::tracker::{Match, log_density};
use crate::history::History;
use crate::statistics::{CLEAR_ODDS, MISREAD_RATE};

/// A trial ends after so many measurements, which take a minute or more.
const MAX_TRIAL: usize = 120;

#[derive(Debug, Clone, Default)]
pub(super) struct Acquisition {
    /// Those that are on trial.
    matches: Vec<Match>,
    /// That they are of the member and not of a stranger: now, and at most so far.
    log_odds: f64,
    peak: f64,
}

impl Group {
    /// Follows a step's sightings, and takes back the objects that have failed their trial. Returns their matches.
    pub fn take_back_mistakes(&mut self, history: &History, observed: &mut Observed) -> Vec<Match> {
        let mut mistaken = Vec::new();
        for (constraint, innovations) in &observed.predictions {
            let Some((found, robot)) = constraint.as_match().and_then(|it| Some((it, it.target.robot()?)))
            else {
                continue;
            };
            let (camera, own) = (&history.robots[found.id.robot].camera, history.measurement(found.id));
            let (pair, previous) = ([found.id.robot, robot], own.previous.and_then(|it| camera.get(it)));
            let is_last = |it: &Acquisition| it.matches.last().map(|it| it.id.index) == own.previous;
            let mut trial = self.acquisitions.remove(&pair).filter(is_last);
            let is_taken = |index: Option<usize>| {
                observed.matches.iter().any(|it| it.id.robot == found.id.robot && Some(it.id.index) == index)
            };
            let is_known =
                previous.is_some_and(|it| it.label == Some(found.target)) || is_taken(own.previous);
            if trial.is_none() && (is_known || !is_taken(Some(found.id.index))) {
                continue;
            }
            let of_null = match trial {
                Some(_) => {
                    (own.birth + own.links.iter().map(|it| it.1).sum::<f64>()) / own.timing.max(MISREAD_RATE)
                }
                None if own.code.is_some() => MISREAD_RATE * camera.density_as_new(own) / hazard(0.0),
                None => camera.density_as_new(own) / hazard(0.0),
            };
            let trial = trial.get_or_insert_default();
            trial.matches.push(found);
            trial.log_odds += log_density(history, innovations) - of_null.ln();
            trial.peak = trial.peak.max(trial.log_odds);
            if trial.log_odds < (trial.peak - CLEAR_ODDS).min(0.0) {
                mistaken.append(&mut trial.matches);
                own.track
                    .into_iter()
                    .for_each(|track| _ = self.tracker.owners.remove(&(found.id.robot, track)));
                observed.mistaken.push(pair);
            } else if trial.peak < history.threshold() && trial.matches.len() < MAX_TRIAL {
                self.acquisitions.insert(pair, std::mem::take(trial));
            }
        }
        let is_mistaken = |it: &Constraint| it.as_match().is_some_and(|it| mistaken.contains(&it));
        observed.predictions.retain(|it| !is_mistaken(&it.0));
        if mistaken.is_empty() { mistaken } else { self.remove(is_mistaken) }
    }
}
