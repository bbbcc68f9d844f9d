//! The paper's problem: the observer's tracks against all teammates, and the certificate of an assignment.

use super::assignment;
use super::cost::PairCost;
use super::lifting::Lifting;
use super::local::descend;
use super::moments::{AllPairs, numbers_per_pair};
use super::placement::Placement;
use super::relaxation::{Relaxation, check, needed_to_meet, prove};
use super::sighting::{Body, Ray};
use crate::geometry::{Pose, Stamp};
use crate::parameters::Model;
use crate::solution::{Certificate, Coverage};

/// Fewer bearings than this fit any teammate.
const MIN_BEARINGS: usize = 8;
/// Most numbers in a table, which is 400 MB. The shortest tracks beyond that are left out.
const MAX_NUMBERS: usize = 50_000_000;

/// What is known of a row and a teammate without solving them.
#[derive(Debug, Clone, Copy)]
pub struct Entry {
    /// Bearings at which the teammate's odometry is known.
    pub count: usize,
    /// A lower bound on their cost, in m².
    pub bound: f64,
}

#[derive(Debug)]
pub struct Row<K> {
    pub key: K,
    /// In order of time, each with the number of its frame.
    pub rays: Vec<(usize, Ray)>,
    /// One for each teammate.
    pub entries: Vec<Entry>,
}

#[derive(Debug)]
pub struct Table<K> {
    lifting: Lifting,
    pub rows: Vec<Row<K>>,
    /// The stamp of each frame, and each teammate's state in it.
    pub stamps: Vec<Stamp>,
    pub paths: Vec<Vec<Option<Body>>>,
    pairs: AllPairs,
}

/// A pair's minimum, the least bound that meets it, and the bound that is proved. All in m².
#[derive(Debug, Clone, Copy)]
pub struct PairProof {
    pub cost: f64,
    pub needed: f64,
    pub bound: f64,
}

impl<K: Ord> Table<K> {
    /// `pose` gives a teammate's odometry at a stamp. Its last argument keeps the place of the last look-up.
    pub fn new(
        model: &Model,
        mut sets: Vec<(K, Vec<(Stamp, Ray)>)>,
        teammates: usize,
        pose: impl Fn(usize, Stamp, &mut usize) -> Option<Pose>,
    ) -> Self {
        let lifting = Lifting::new(model);
        sets.retain(|(_, rays)| rays.len() >= MIN_BEARINGS);
        sets.sort_by_key(|(_, rays)| std::cmp::Reverse(rays.len()));
        sets.truncate(MAX_NUMBERS / (numbers_per_pair(&lifting) * teammates.max(1)));
        sets.sort_by(|a, b| a.0.cmp(&b.0));
        sets.iter_mut().for_each(|(_, rays)| rays.sort_by_key(|(stamp, _)| *stamp));
        let mut stamps: Vec<_> = sets.iter().flat_map(|(_, rays)| rays).map(|(stamp, _)| *stamp).collect();
        stamps.sort();
        stamps.dedup();
        let path = |column: usize| {
            let mut hint = 0;
            let poses = stamps.iter().map(|stamp| pose(column, *stamp, &mut hint));
            poses
                .map(|pose| pose.map(|it| Body { position: it.translation.vector, attitude: it.rotation }))
                .collect()
        };
        let paths: Vec<Vec<_>> = (0..teammates).map(path).collect();
        let frame = |(stamp, ray): (Stamp, Ray)| (stamps.partition_point(|other| *other < stamp), ray);
        let mut rows: Vec<_> = sets
            .into_iter()
            .map(|(key, rays)| Row { key, rays: rays.into_iter().map(frame).collect(), entries: Vec::new() })
            .collect();
        let tracks: Vec<Vec<_>> =
            rows.iter().map(|row| row.rays.iter().map(|(frame, ray)| (*frame, ray)).collect()).collect();
        let pairs = AllPairs::new(&lifting, &tracks, &paths.iter().map(Vec::as_slice).collect::<Vec<_>>());
        for (index, row) in rows.iter_mut().enumerate() {
            let costs = (0..teammates).map(|column| PairCost::new(&lifting, &pairs.pair(index, column)));
            row.entries =
                costs.map(|cost| Entry { count: cost.count, bound: check::least_squares(&cost) }).collect();
        }
        Self { lifting, rows, stamps, paths, pairs }
    }

    pub fn cost(&self, row: usize, column: usize) -> PairCost<'_> {
        PairCost::new(&self.lifting, &self.pairs.pair(row, column))
    }

    /// The cost of a row and a column at a placement, in m².
    pub fn cost_of(&self, [row, column]: [usize; 2], placement: &Placement) -> f64 {
        let distance = |(frame, ray): &(usize, Ray)| {
            Some(
                ray.direction
                    .cross(&(placement.marker(self.paths[column][*frame].as_ref()?) - ray.origin))
                    .norm_squared(),
            )
        };
        self.rows[row].rays.iter().filter_map(distance).sum()
    }

    /// The columns whose odometry covers enough of the row to be compared.
    pub fn eligible(&self, row: usize) -> impl Iterator<Item = usize> {
        let entries = &self.rows[row].entries;
        let most = entries.iter().map(|entry| entry.count).max().unwrap_or(0);
        (0..entries.len()).filter(move |column| entries[*column].count >= MIN_BEARINGS.max(most / 2))
    }

    /// Of giving these rows to these columns with the minima below these fits, against every other way.
    pub fn certificate(&self, answer: &[([usize; 2], Placement)]) -> (Certificate, Vec<PairProof>) {
        let (relaxation, columns) = (Relaxation::new(&self.lifting), self.paths.len());
        let proof = |([row, column], fit): &([usize; 2], Placement)| {
            let cost = self.cost(*row, *column);
            let minimum = descend(&cost, cost.point_of(fit));
            let needed = needed_to_meet(&cost, minimum.cost);
            PairProof {
                cost: minimum.cost,
                needed,
                bound: prove(&relaxation, &cost, Some(&minimum.point), needed).value,
            }
        };
        let (cells, proofs): (Vec<_>, Vec<_>) =
            (answer.iter().map(|it| it.0).collect(), answer.iter().map(proof).collect());
        let (cost, needed) =
            proofs.iter().fold((0.0, 0.0), |sums, proof| (sums.0 + proof.cost, sums.1 + proof.needed));
        // A teammate that was silent for part of a track is charged its mean cost for that part.
        let weight = |index: usize, column: usize| {
            let entries = &self.rows[cells[index][0]].entries;
            entries[cells[index][1]].count as f64 / entries[column].count as f64
        };
        let mut bounds = vec![f64::INFINITY; cells.len() * columns];
        for (index, [row, chosen]) in cells.iter().enumerate() {
            for column in self.eligible(*row) {
                bounds[index * columns + column] =
                    self.rows[*row].entries[column].bound * weight(index, column);
            }
            bounds[index * columns + chosen] = proofs[index].bound;
        }
        let lower_bound = assignment::lower_bound(bounds, columns, |index, column| {
            let [row, chosen] = cells[index];
            if column == chosen {
                return proofs[index].bound;
            }
            // A pair that alone costs as much as the whole fit is out for good.
            let target = cost / weight(index, column);
            prove(&relaxation, &self.cost(row, column), None, target).value * weight(index, column)
        });
        let certified = proofs.iter().all(|proof| proof.bound >= proof.needed)
            && lower_bound >= needed - 1e-12 * f64::abs(needed);
        (Certificate { certified, covers: Coverage::AssignmentAndPoses, cost, lower_bound }, proofs)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulation::{Scenario, Scene};
    use crate::solver::local::minima;

    /// Each pair is at its own global optimum, so only the assignment can be at fault.
    #[test]
    fn only_the_right_assignment_is_certified() {
        let scenario = Scenario::default();
        let Scene { observations, truth } = Scene::generate(&scenario);
        let rays = |track| {
            let own = observations.bearings.iter().filter(|it| it.track == Some(track));
            let ray = |pose: Pose, direction| Ray::new(pose.translation.vector, pose.rotation * direction);
            own.map(|it| (it.stamp, ray(observations.observer.at(it.stamp).unwrap(), *it.direction)))
                .collect()
        };
        let sets = truth.teammates.values().map(|it| rays(it.track)).enumerate().collect();
        let paths: Vec<_> = observations.teammates.values().collect();
        let table = Table::new(&scenario.model, sets, 3, |column, stamp, _| paths[column].at(stamp));
        for columns in [[0, 1, 2], [1, 0, 2], [0, 2, 1], [1, 2, 0]] {
            let fit = |(row, column)| {
                let cost = table.cost(row, column);
                ([row, column], cost.placement(&minima(&cost)[0].point))
            };
            let certificate = table.certificate(&Vec::from_iter(columns.into_iter().enumerate().map(fit))).0;
            assert_eq!(certificate.certified, columns == [0, 1, 2]);
            assert!(certificate.certified || certificate.lower_bound < 0.5 * certificate.cost);
        }
    }
}
