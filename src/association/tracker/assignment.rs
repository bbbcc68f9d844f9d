//! The best joint assignment of one camera's candidates, against the second best.
//!
//! Predictions share their errors: when a robot's heading has drifted, all that it sees is off by one angle. So two
//! matches can be clear together though neither is alone.

use nalgebra::{DMatrix, DVector};

use super::{Associations, MAX_RELATIVE_STD, Match, Tracker};
use crate::history::History;
use crate::statistics::CLEAR_ODDS;

/// Most candidates that are weighed together, and most assignments of them that are kept at a time.
const MAX_CANDIDATES: usize = 16;
const BEAM: usize = 16;

pub(super) struct Candidate {
    pub log_odds: f64,
    /// The measurement in question last, after those of its object that the sweep has passed.
    pub run: Vec<Match>,
    /// The standard deviation of its predicted direction. It is zero for an object that the target has been given.
    pub spread: f64,
}

impl Candidate {
    fn newest(&self) -> Match {
        self.run[self.run.len() - 1]
    }
}

/// Some candidates by their numbers, with their log odds together.
type Assignment = (Vec<usize>, f64);

/// The innovations of all candidates' newest measurements, with the candidate of each row.
struct Joint {
    owners: Vec<usize>,
    errors: DVector<f64>,
    covariance: DMatrix<f64>,
}

impl Joint {
    /// Of these candidates' rows, but for a constant for each row.
    fn log_density(&self, candidates: &[usize]) -> f64 {
        let rows: Vec<_> =
            (0..self.owners.len()).filter(|row| candidates.contains(&self.owners[*row])).collect();
        let covariance = DMatrix::from_fn(rows.len(), rows.len(), |row, column| {
            self.covariance[(rows[row], rows[column])]
        });
        let errors = self.errors.select_rows(&rows);
        covariance
            .cholesky()
            .map_or(f64::NEG_INFINITY, |it| -0.5 * (errors.dot(&it.solve(&errors)) + it.ln_determinant()))
    }
}

impl Tracker {
    /// Takes each match of the best assignment that leads the best one without it.
    pub(super) fn assign(
        &mut self,
        history: &History,
        mut candidates: Vec<Candidate>,
        outcome: &mut Associations,
    ) {
        // A robot that fits a followed landmark's whole tracklet is that landmark.
        let is_robot = |it: &Candidate| it.newest().target.robot().is_some();
        let robots: Vec<_> = candidates
            .iter()
            .filter(|it| it.log_odds > self.margin() && is_robot(it))
            .map(|it| it.newest().id)
            .collect();
        candidates.retain(|it| {
            it.log_odds > -CLEAR_ODDS
                && (it.spread > 0.0 || is_robot(it) || !robots.contains(&it.newest().id))
        });
        candidates.sort_by(|a, b| b.log_odds.total_cmp(&a.log_odds));
        candidates.truncate(MAX_CANDIDATES);
        let joint = self.joint(history, &candidates);
        let alone: Vec<_> = (0..candidates.len())
            .map(|it| joint.as_ref().map_or(0.0, |joint| joint.log_density(&[it])))
            .collect();
        let log_odds = |chosen: &[usize]| {
            let shared = joint
                .as_ref()
                .filter(|_| chosen.len() > 1)
                .map_or(0.0, |it| it.log_density(chosen) - chosen.iter().map(|it| alone[*it]).sum::<f64>());
            shared + chosen.iter().map(|it| candidates[*it].log_odds).sum::<f64>()
        };
        let conflict = |a: Match, b: Match| {
            a.id == b.id
                || a.target == b.target && history.measurement(a.id).excludes(history.measurement(b.id))
        };
        let mut beam: Vec<Assignment> = vec![(Vec::new(), 0.0)];
        for (number, candidate) in candidates.iter().enumerate() {
            let with = |(chosen, _): &Assignment| {
                let others = chosen
                    .iter()
                    .copied()
                    .filter(|it| !conflict(candidates[*it].newest(), candidate.newest()));
                Vec::from_iter(others.chain([number]))
            };
            let grown: std::collections::BTreeSet<_> = beam.iter().map(with).collect();
            self.work += 0.02 * grown.iter().map(Vec::len).sum::<usize>() as f64;
            beam.extend(grown.into_iter().map(|chosen| (chosen.clone(), log_odds(&chosen))));
            beam.sort_by(|a, b| b.1.total_cmp(&a.1));
            let least = beam[0].1 - history.threshold() - CLEAR_ODDS;
            beam.retain(|it| it.1 > least);
            beam.truncate(BEAM);
        }
        let (best, best_odds) = &beam[0];
        let margin = |candidate: &Candidate| {
            // A match that may move a robot far is as grave as a link, and so is one by a camera that has failed.
            let is_grave = candidate.spread > MAX_RELATIVE_STD
                || candidate.spread > 0.0 && history.robots[candidate.newest().id.robot].is_camera_excluded;
            if self.is_confirmed && is_grave { history.threshold() } else { self.margin() }
        };
        // The matches need a link's odds together, and each has only to be clear among them.

        let is_clear = |number: &&usize| {
            let rest: Vec<_> = best.iter().copied().filter(|it| it != *number).collect();
            let rival = beam.iter().find(|it| !it.0.contains(number)).map_or(f64::NEG_INFINITY, |it| it.1);
            *best_odds > margin(&candidates[**number])
                && best_odds - rival.max(log_odds(&rest)) > self.margin()
        };
        let taken: Vec<_> = best.iter().filter(is_clear).map(|it| &candidates[*it]).collect();
        let likely = beam
            .iter()
            .take_while(|it| it.1 > (best_odds - self.margin()).max(0.0))
            .flat_map(|it| &it.0)
            .map(|it| &candidates[*it]);
        let is_open =
            |it: &&Candidate| is_robot(it) && taken.iter().all(|other| other.newest().id != it.newest().id);
        outcome.undecided.extend(likely.filter(is_open).map(|it| it.newest().id));
        for found in taken.iter().flat_map(|it| &it.run) {
            self.claim(history, *found);
            outcome.matches.push(*found);
        }
    }

    /// `None` for fewer than two candidates.
    fn joint(&mut self, history: &History, candidates: &[Candidate]) -> Option<Joint> {
        (candidates.len() > 1).then_some(())?;
        let factors: Vec<_> =
            candidates.iter().map(|it| self.linearize(history, it.newest())).collect::<Option<_>>()?;
        let (owners, rows): (Vec<_>, Vec<_>) = factors
            .iter()
            .enumerate()
            .flat_map(|(number, it)| (0..it.residuals.len()).map(move |row| (number, (it, row))))
            .unzip();
        let (errors, covariance) = self.filter.joint(&rows);
        self.work += 2.0 * candidates.len() as f64;
        Some(Joint { owners, errors, covariance })
    }
}
