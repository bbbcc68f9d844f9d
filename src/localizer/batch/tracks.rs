//! The paper's route: cost matrices and bounds for all pairs, an assignment, and one refinement.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;

use super::fit::{Fit, Test};
use crate::association::search::{ODOMETRY_LUCK, is_same_pose};
use crate::geometry::{Pose, Stamp, Vec3};
use crate::observations::{Observations, TeammateId, TrackId};
use crate::parameters::Parameters;
use crate::solution::{Assignment, Estimate, Link, Solution};
use crate::solver::local::minima;
use crate::solver::placement::Placement;
use crate::solver::sighting::{Ray, Sighting};
use crate::solver::table::Table;
use crate::statistics::{chi_squared_gate, spread};
use crate::verdict::{Paths, Reason, RowKey, WholeFrame, excess, flaw, of_noise, scatter_deg, track_costs};

/// A rival that is twice as far away has this many times the cost at the same angles. A dearer one is not refined.
const RIVAL_COST: f64 = 4.0;
/// In the units of the observer's odometry. No camera is nearer to another robot's marker.
const LEAST_RANGE: f64 = 0.01;
/// Fewer rows than this are solved sooner than threads are started.
const ROWS_FOR_THREADS: usize = 16;
/// The least share of a track that has to fit: for a pose, and for the search to be skipped.
const INLIER_SHARES: [f64; 2] = [2.0 / 3.0, 0.9];

/// The observer's input tracks against all teammates.
pub struct Tracks<'a> {
    observations: &'a Observations,
    parameters: &'a Parameters,
    names: Vec<&'a TeammateId>,
    table: Table<RowKey>,
    /// Whether the table has all that was measured.
    is_complete: bool,
}

/// A row of the table and a column, with their fit.
struct Pair {
    cell: [usize; 2],
    fit: Fit,
    test: Test,
}

impl<'a> Tracks<'a> {
    pub fn new(observations: &'a Observations, parameters: &'a Parameters) -> Self {
        let (max_gap, mut sets, mut hint) =
            (parameters.odometry.max_gap, BTreeMap::<TrackId, Vec<_>>::new(), 0);
        for bearing in &observations.bearings {
            if let Some((track, pose)) =
                bearing.track.zip(observations.observer.at_within(bearing.stamp, max_gap, &mut hint))
            {
                let camera: Pose = pose * bearing.body_from_camera;
                sets.entry(track).or_default().push((
                    bearing.stamp,
                    Ray::new(camera.translation.vector, camera.rotation * *bearing.direction),
                ));
            }
        }
        for rays in sets.values_mut() {
            rays.sort_by_key(|it| it.0);
            rays.dedup_by_key(|it| (it.0, it.1.direction));
        }
        let (count, paths) = (sets.len(), Vec::from_iter(observations.teammates.values()));
        let sets = sets.into_iter().map(|(track, rays)| (Ok(track), rays)).collect();
        let table = Table::new(&parameters.model, sets, paths.len(), |column, stamp, hint| {
            paths[column].at_within(stamp, max_gap, hint)
        });
        let is_complete = count == table.rows.len()
            && observations.bearings.iter().all(|it| it.track.is_some())
            && super::has_only_bearings(observations, parameters);
        Self { observations, parameters, names: observations.teammates.keys().collect(), table, is_complete }
    }

    fn threshold(&self) -> f64 {
        (self.names.len() as f64 / self.parameters.limits.false_match_rate).ln()
    }

    fn sightings(&self, [row, column]: [usize; 2]) -> (Vec<Stamp>, Vec<Sighting<'_>>) {
        let (table, rays) = (&self.table, self.table.rows[row].rays.iter());
        rays.filter_map(|(frame, ray)| {
            Some((table.stamps[*frame], Sighting { ray, body: table.paths[column][*frame].as_ref()? }))
        })
        .unzip()
    }

    fn tested(&self, cell: [usize; 2], fit: Fit) -> Pair {
        let (stamps, sightings) = self.sightings(cell);
        Pair { cell, test: fit.test(&self.parameters.model, &sightings, &stamps), fit }
    }

    /// The tracks that have one clear partner on odometry that proves rigid, and whether that leaves nothing to search
    /// for. `None` if there is more to the problem than tracks.
    pub fn solve(&self) -> Option<(Solution, bool)> {
        self.is_complete.then_some(())?;
        let stated_noise = self.parameters.bearing_noise_deg.to_radians();
        let inlier_share = |it: &Pair| it.test.inliers as f64 / self.table.rows[it.cell[0]].rays.len() as f64;
        let is_clear = |(it, has_rival): &(Pair, bool)| {
            !has_rival
                && inlier_share(it) >= INLIER_SHARES[0]
                && it.test.log_odds > self.threshold()
                && it.test.lasting_error < 2.0 * stated_noise
        };
        // Otherwise the search may do better, with a track that changes its object or with drift.
        let is_plain =
            |it: &Pair| inlier_share(it) >= INLIER_SHARES[1] && it.test.lasting_error < stated_noise;
        let (rows, clear) =
            (0..self.table.rows.len(), |row| self.best_of(row).filter(is_clear).map(|it| it.0));
        let pairs: Vec<_> = match rows.len() < ROWS_FOR_THREADS {
            true => rows.filter_map(clear).collect(),
            false => rows.into_par_iter().filter_map(clear).collect(),
        };
        let is_one_to_one = BTreeSet::from_iter(pairs.iter().map(|it| it.cell[1])).len() == pairs.len();
        is_one_to_one.then_some(())?;
        let mut solution = self.solution(&pairs);
        let is_done = pairs.len() == self.table.rows.len().min(self.names.len())
            && pairs
                .iter()
                .all(|it| is_plain(it) && solution.teammates[self.names[it.cell[1]]].estimate().is_some());
        self.certify_assignment(&mut solution);
        (solution.certificate.certified || !self.parameters.limits.require_certificate)
            .then_some((solution, is_done))
    }

    /// A row's likeliest fit, and whether another teammate or another pose fits about as well.
    fn best_of(&self, row: usize) -> Option<(Pair, bool)> {
        let entries = &self.table.rows[row].entries;
        let mut columns: Vec<_> =
            self.table.eligible(row).map(|it| (entries[it].bound / entries[it].count as f64, it)).collect();
        columns.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (mut fits, mut limit) = (Vec::new(), f64::INFINITY);
        for (bound, column) in columns {
            if bound > limit {
                break;
            }
            let (cost, sightings) = (self.table.cost(row, column), self.sightings([row, column]).1);
            for minimum in minima(&cost) {
                let start = cost.placement(&minimum.point);
                let Some(fit) = (minimum.cost <= limit * cost.count as f64)
                    .then(|| Fit::new(self.parameters, &sightings, &start))
                    .flatten()
                else {
                    continue;
                };
                let of_noise =
                    2.0 * fit.noise.powi(2) * mean_squared_range(&sightings, &fit.refined.placement);
                limit = limit.min(
                    RIVAL_COST
                        * of_noise.max(cost.at(&cost.point_of(&fit.refined.placement)) / cost.count as f64),
                );
                fits.push((column, fit, cost.count as f64));
            }
        }
        // A teammate that was silent for part of the track is taken to fit that part as it does the rest.
        let (noise, count) =
            (fits.iter().map(|it| it.1.noise).reduce(f64::min)?, self.table.rows[row].rays.len() as f64);
        let mut fits: Vec<_> = fits
            .into_iter()
            .map(|(column, fit, own)| (fit.log_likelihood(noise) * count / own, column, fit))
            .collect();
        fits.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (likelihood, column, fit) = fits.pop()?;
        let best = self.tested([row, column], fit);
        let (frame, range) = (
            &best.fit.refined.placement.observer_from_teammate,
            mean_squared_range(&self.sightings(best.cell).1, &best.fit.refined.placement).sqrt(),
        );
        let is_rival = |(other, other_column, fit): &(f64, usize, Fit)| {
            let frames = [frame, &fit.refined.placement.observer_from_teammate];
            match *other_column == column {
                true => {
                    likelihood - other < self.threshold()
                        && !is_same_pose(frames, &fit.refined.pivot, [0.0; 2], range)
                }
                false => likelihood - other < self.threshold() + ODOMETRY_LUCK * best.test.keyframes as f64,
            }
        };
        let has_rival = fits.iter().any(is_rival);
        Some((best, has_rival))
    }

    /// The verdicts on these fits once they are refined.
    pub fn judge(&self, answer: &[(TrackId, TeammateId, Placement)]) -> Solution {
        let pair = |(track, name, placement): &(TrackId, TeammateId, Placement)| {
            let cell = self.cell(*track, name)?;
            Some(self.tested(cell, Fit::new(self.parameters, &self.sightings(cell).1, placement)?))
        };
        self.solution(&Vec::from_iter(answer.iter().filter_map(pair)))
    }

    fn cell(&self, track: TrackId, name: &TeammateId) -> Option<[usize; 2]> {
        Some([
            self.table.rows.binary_search_by(|row| row.key.cmp(&Ok(track))).ok()?,
            self.names.binary_search(&name).ok()?,
        ])
    }

    fn solution(&self, pairs: &[Pair]) -> Solution {
        let (mut solution, mut errors) = (Solution::default(), Vec::new());
        for (name, path) in self.names.iter().zip(&self.table.paths) {
            solution.withhold(
                name,
                if path.iter().any(Option::is_some) { &Reason::AllExplained } else { &Reason::NoOverlap },
            );
        }
        for pair in pairs {
            let (name, (stamps, sightings)) = (self.names[pair.cell[1]], self.sightings(pair.cell));
            let (frame, own) = (pair.fit.frame(&sightings, &pair.test), &pair.fit.refined.errors);
            match self.estimate(pair, &frame, &sightings) {
                Err(reason) => solution.withhold(name, &reason),
                Ok(estimate) => {
                    let last = self.observations.teammates[name].samples().last();
                    solution.localize(
                        name,
                        estimate,
                        last.map(|it| frame.position(&it.1.translation.vector)),
                    );
                    solution.last_seen.extend(stamps.last().map(|stamp| (name.clone(), *stamp)));
                    solution.evidence.residuals.insert(
                        name.clone(),
                        stamps
                            .iter()
                            .zip(own)
                            .map(|(stamp, [x, y])| (*stamp, (x * x + y * y).sqrt()))
                            .collect(),
                    );
                    solution.evidence.assignments.extend(self.assignments(name, &stamps, &sightings));
                    errors.extend(own.iter().flatten());
                }
            }
        }
        solution.observed_noise_deg = scatter_deg(errors.iter().copied());
        solution.warnings.extend(of_noise(self.parameters.bearing_noise_deg, solution.observed_noise_deg));
        solution.evidence.track_costs = track_costs(&self.table, &solution);
        solution
    }

    fn assignments(
        &self,
        name: &TeammateId,
        stamps: &[Stamp],
        sightings: &[Sighting],
    ) -> impl Iterator<Item = Assignment> {
        let mut hint = 0;
        stamps.iter().zip(sightings).filter_map(move |(stamp, sighting)| {
            let body = self.observations.observer.at_within(*stamp, f64::INFINITY, &mut hint)?;
            let direction = body.rotation.inverse_transform_vector(&sighting.ray.direction);
            Some(Assignment { seer: None, stamp: *stamp, direction, seen: Some(name.clone()), holds: true })
        })
    }

    fn estimate(&self, pair: &Pair, frame: &WholeFrame, sightings: &[Sighting]) -> Result<Estimate, Reason> {
        let (model, name) = (&self.parameters.model, self.names[pair.cell[1]]);
        let excess = excess(&frame.covariance_along_path(), &self.parameters.limits, false);
        // A free scale can shrink the teammate onto the camera, where all rays meet.
        let has_collapsed = mean_squared_range(sightings, &pair.fit.refined.placement) < LEAST_RANGE.powi(2);
        if excess.is_some() || has_collapsed || pair.test.log_odds <= self.threshold() {
            let sample =
                spread(sightings, Paths::MOMENTS).map(|it| [it.body.position, it.ray.origin]).collect();
            let otherwise = excess.map_or(Reason::NoFit, |excess| Reason::uncertain(model, &excess));
            return Err(flaw(&Paths { sample, has_radio: false }, model).map_or(otherwise, Reason::Motion));
        }
        Ok(Estimate {
            observer_from_teammate: frame.observer_from_teammate,
            marker_offset: pair.fit.refined.placement.marker_offset,
            time_offset: self.parameters.time_offset_of(name.as_str()),
            covariance: frame.covariance_at(&Vec3::zeros()),
            tracks: self.table.rows[pair.cell[0]].key.iter().copied().collect(),
            sightings: pair.test.inliers,
            seen_by: vec![None],
            certified: false,
            position_std: frame.position_std(),
            markers: Vec::new(),
        })
    }

    /// Gives a solution the certificate of the paper's problem, if it gives one track to each teammate and that holds.
    pub fn certify_assignment(&self, solution: &mut Solution) {
        if !self.table.rows.is_empty() && solution.evidence.track_costs.iter().all(|it| it.track.is_none()) {
            solution.evidence.track_costs = track_costs(&self.table, solution);
        }
        let localized =
            solution.teammates.iter().filter_map(|(name, verdict)| Some((name, verdict.estimate()?)));
        let cell = |(name, estimate): (&TeammateId, &Estimate)| {
            let [track] = estimate.tracks[..] else { return None };
            Some((
                self.cell(track, name)?,
                Placement::new(estimate.observer_from_teammate, estimate.marker_offset),
            ))
        };
        let Some(answer) =
            localized.map(cell).collect::<Option<Vec<_>>>().filter(|it| self.is_complete && !it.is_empty())
        else {
            return;
        };
        let (mut certificate, proofs) = self.table.certificate(&answer);
        let noise =
            solution.observed_noise_deg.unwrap_or(0.0).max(self.parameters.bearing_noise_deg).to_radians();
        let link =
            |((cell, placement), proof): (&([usize; 2], Placement), crate::solver::table::PairProof)| {
                let (cost, sightings) = (self.table.cost(cell[0], cell[1]), self.sightings(*cell).1);
                let of_noise = noise
                    * noise
                    * mean_squared_range(&sightings, placement)
                    * chi_squared_gate(2.0 * cost.count as f64);
                Link {
                    robots: [None, Some(self.names[cell[1]].clone())],
                    cost: proof.cost,
                    lower_bound: proof.bound,
                    is_proved: proof.bound >= proof.needed,
                    agrees: self.table.cost_of(*cell, placement) - proof.cost <= of_noise,
                }
            };
        let links: Vec<_> = answer.iter().zip(proofs).map(link).collect();
        certificate.certified &= links.iter().all(|it| it.agrees);
        if certificate.certified || !solution.certificate.certified {
            for link in &links {
                link.robots[1]
                    .iter()
                    .for_each(|name| solution.set_certified(name, link.is_proved && link.agrees));
            }
            (solution.certificate, solution.evidence.links) = (certificate, links);
        }
    }
}

fn mean_squared_range(sightings: &[Sighting], placement: &Placement) -> f64 {
    let sample = spread(sightings, Paths::MOMENTS);
    sample.clone().map(|it| (placement.marker(it.body) - it.ray.origin).norm_squared()).sum::<f64>()
        / sample.count() as f64
}
