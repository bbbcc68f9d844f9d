//! How far single detections lie from the fit, for reports and for the noise that is observed.

use std::collections::VecDeque;

use crate::association::group::{Constraint, Group};
use crate::association::tracker::{Match, Tracker};
use crate::geometry::Stamp;
use crate::graph::Linearized;
use crate::history::{FactorSource, History, OBSERVER};
use crate::parameters::Motion;
use crate::solution::Solution;
use crate::statistics::median;

/// Most matches of one update whose detections are looked at, and the errors that the noise is of.
const MAX_MATCHES: usize = 16;
const KEPT: usize = 400;

#[derive(Debug, Default)]
pub struct Residuals {
    /// The observer's newest errors, one for each axis that tells anything.
    errors: VecDeque<f64>,
}

impl Residuals {
    /// Adds those of the newest keyframes. A teammate's sighting of the observer counts as one of that teammate.
    pub fn add(&mut self, history: &History, group: &Group, tracker: &Tracker, solution: &mut Solution) {
        let newest = group.constraints().next_back().map_or(0, |it| it.keyframe);
        let recent = group
            .constraints()
            .rev()
            .take_while(|it| it.keyframe == newest && newest + history.patience() > history.span[1]);
        let mut matches: Vec<_> =
            recent.filter_map(Constraint::as_match).filter(|it| it.target.robot().is_some()).collect();
        matches.sort_by_key(|it| it.id.robot);
        matches.truncate(MAX_MATCHES);
        tracker.with_factors(history, |source| self.add_matches(source, &matches, solution));
        self.errors.drain(..self.errors.len().saturating_sub(KEPT));
        solution.observed_noise_deg = self.noise_deg();
    }

    pub fn noise_deg(&self) -> Option<f64> {
        scatter_deg(self.errors.iter().copied())
    }

    pub fn add_matches(&mut self, source: &FactorSource, matches: &[Match], solution: &mut Solution) {
        let (history, axes) = (source.history, if source.history.motion() == Motion::Planar { 1 } else { 2 });
        for found in matches {
            let robot = found.target.robot().filter(|it| *it != OBSERVER).unwrap_or(found.id.robot);
            let all = errors(source, *found);
            self.errors
                .extend(all.iter().filter(|_| found.id.robot == OBSERVER).flat_map(|it| &it.1[..axes]));
            if let Some(residuals) = solution.evidence.residuals.get_mut(&history.robots[robot].name) {
                residuals.extend(
                    all.into_iter().map(|(stamp, [azimuth, elevation])| (stamp, azimuth.hypot(elevation))),
                );
            }
        }
    }
}

/// The two angles by which each detection of a match is off.
fn errors(source: &FactorSource, found: Match) -> Vec<(Stamp, [f64; 2])> {
    let own = &source.history.robots[found.id.robot];
    let error = |single: crate::history::Measurement| {
        let residuals =
            Linearized::of(&source.sighting_of(found.id.robot, &single, found.target)?, source.values)
                .residuals;
        Some((single.stamp, [residuals[0].error, residuals[1].error]))
    };
    own.camera[found.id.index].singles(&own.odometry).filter_map(error).collect()
}

/// The standard deviation of some errors in radians, in degrees, with the wildest cut short.
pub fn scatter_deg(errors: impl Iterator<Item = f64> + Clone) -> Option<f64> {
    /// Medians beyond which an error is no longer noise: four standard deviations.
    const WILD: f64 = 6.0;
    let (limit, count) = (WILD * median(errors.clone().map(f64::abs)), errors.clone().count());
    (count > 0).then(|| {
        (errors.map(|it| it.abs().min(limit).powi(2)).sum::<f64>() / count as f64).sqrt().to_degrees()
    })
}
