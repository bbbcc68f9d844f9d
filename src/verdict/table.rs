//! The paper's problem: the observer's tracks against all teammates, and the certificate of an assignment.

use std::collections::BTreeMap;

use super::links::prove_pair;
use crate::association::window::{OBSERVER, Window};
use crate::constants::verdict::{MAX_NUMBERS, MIN_BEARINGS};
use crate::geometry::Stamp;
use crate::graph::RobotId;
use crate::observations::TrackId;
use crate::solution::{Certificate, Coverage};
use crate::solver::assignment;
use crate::solver::cost::PairCost;
use crate::solver::lifting::Lifting;
use crate::solver::moments::{AllPairs, numbers_per_pair};
use crate::solver::placement::Placement;
use crate::solver::relaxation::{Relaxation, check, prove};
use crate::solver::sighting::{Body, Ray};

/// What the bearings of one row have in common.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Key {
    Track(TrackId),
    /// They have no track, and are confirmed to be of this robot.
    Loose(RobotId),
}

/// What is known of a row and a teammate without solving them.
#[derive(Debug, Clone, Copy)]
pub struct Entry {
    /// Bearings at which the teammate's odometry is known.
    pub count: usize,
    /// A lower bound on their cost, in m².
    pub bound: f64,
}

#[derive(Debug)]
pub struct Row {
    pub key: Key,
    pub bearings: usize,
    /// One for each teammate: robot 1 is the first.
    pub entries: Vec<Entry>,
}

#[derive(Debug)]
pub struct Table {
    lifting: Lifting,
    pub rows: Vec<Row>,
    pairs: AllPairs,
}

impl Table {
    /// Of at most so many of the newest measurements. `clock` is each teammate's offset in seconds.
    pub fn new(window: &Window, most: usize, clock: impl Fn(RobotId) -> f64) -> Self {
        let (lifting, own) = (Lifting::new(&window.parameters.model), &window.robots[OBSERVER]);
        let (mut sets, mut hint) = (BTreeMap::<Key, Vec<(Stamp, Ray)>>::new(), 0);
        for measurement in own.camera.measurements.range(own.camera.measurements.len().saturating_sub(most)..)
        {
            let Some(key) = measurement.track.map(Key::Track).or(measurement.label.map(Key::Loose)) else {
                continue;
            };
            sets.entry(key).or_default().extend(measurement.detections.iter().filter_map(|it| {
                let origin =
                    own.odometry.pose(it.stamp, &mut hint)?.transform_point(&it.mounting.into()).coords;
                Some((it.stamp, Ray::new(origin, it.direction)))
            }));
        }
        let mut sets: Vec<_> = sets.into_iter().filter(|(_, rays)| rays.len() >= MIN_BEARINGS).collect();
        sets.sort_by_key(|(_, rays)| std::cmp::Reverse(rays.len()));
        sets.truncate(MAX_NUMBERS / (numbers_per_pair(&lifting) * window.robots.len()));
        sets.sort_by_key(|(key, _)| *key);
        sets.iter_mut().for_each(|(_, rays)| rays.sort_by_key(|(stamp, _)| *stamp));
        let mut stamps: Vec<_> = sets.iter().flat_map(|(_, rays)| rays).map(|(stamp, _)| *stamp).collect();
        stamps.sort_unstable();
        stamps.dedup();
        let path = |robot: RobotId| {
            let (odometry, mut hint) = (&window.robots[robot].odometry, 0);
            let poses = stamps.iter().map(|stamp| odometry.pose(stamp.offset_by(clock(robot)), &mut hint));
            poses
                .map(|pose| pose.map(|it| Body { position: it.translation.vector, attitude: it.rotation }))
                .collect()
        };
        let paths: Vec<Vec<_>> = (1..window.robots.len()).map(path).collect();
        let frame = |stamp: &Stamp| stamps.partition_point(|other| other < stamp);
        let tracks: Vec<Vec<_>> =
            sets.iter().map(|(_, rays)| rays.iter().map(|(at, ray)| (frame(at), ray)).collect()).collect();
        let pairs = AllPairs::new(&lifting, &tracks, &paths.iter().map(Vec::as_slice).collect::<Vec<_>>());
        let row = |(index, (key, rays)): (usize, &(Key, Vec<_>))| {
            let costs = (0..paths.len()).map(|column| PairCost::new(&lifting, &pairs.pair(index, column)));
            let entries =
                costs.map(|cost| Entry { count: cost.count, bound: check::least_squares(&cost) }).collect();
            Row { key: *key, bearings: rays.len(), entries }
        };
        let rows = sets.iter().enumerate().map(row).collect();
        Self { lifting, rows, pairs }
    }

    pub fn cost(&self, row: usize, column: usize) -> PairCost<'_> {
        PairCost::new(&self.lifting, &self.pairs.pair(row, column))
    }

    /// The columns whose odometry covers enough of the row to be compared.
    pub fn eligible(&self, row: usize) -> impl Iterator<Item = usize> {
        let entries = &self.rows[row].entries;
        let most = entries.iter().map(|entry| entry.count).max().unwrap_or(0);
        (0..entries.len()).filter(move |column| entries[*column].count >= MIN_BEARINGS.max(most / 2))
    }

    /// Of giving these tracks to these robots with these fits, against every other way. `None` if one is no row.
    pub fn certificate(&self, answer: &[(TrackId, RobotId, Placement)]) -> Option<Certificate> {
        let row_of = |track: TrackId| self.rows.binary_search_by_key(&Key::Track(track), |row| row.key).ok();
        let cells: Vec<_> = answer
            .iter()
            .map(|(track, robot, _)| Some([row_of(*track)?, robot - 1]))
            .collect::<Option<_>>()?;
        let (relaxation, columns) = (Relaxation::new(&self.lifting), self.rows.first()?.entries.len());
        let proof = |([row, column], (.., fit)): (&[usize; 2], &(_, _, Placement))| {
            prove_pair(&relaxation, &self.cost(*row, *column), fit)
        };
        let proofs: Vec<_> = cells.iter().zip(answer).map(proof).collect();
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
        let certified = proofs.iter().all(|proof| proof.is_certified())
            && lower_bound >= needed - 1e-12 * f64::abs(needed);
        Some(Certificate { certified, covers: Coverage::AssignmentAndPoses, cost, lower_bound })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::localizer::recorded::team_of;
    use crate::simulation::{Scenario, Scene};
    use crate::solver::local::minima;

    /// Each pair is at its own global optimum, so only the assignment can be at fault.
    #[test]
    fn only_the_right_assignment_is_certified() {
        let scenario = Scenario::default();
        let scene = Scene::generate(&scenario);
        let table =
            Table::new(&team_of(&scene.observations, &scenario.parameters()).window, usize::MAX, |_| 0.0);
        for columns in [[0, 1, 2], [1, 0, 2], [0, 2, 1], [1, 2, 0]] {
            let fit = |(track, column): (TrackId, usize)| {
                let cost = table.cost(track.0 as usize, column);
                (track, column + 1, cost.placement(&minima(&cost)[0].point))
            };
            let answer: Vec<_> =
                scene.truth.teammates.values().map(|truth| truth.track).zip(columns).map(fit).collect();
            let certificate = table.certificate(&answer).unwrap();
            assert_eq!(certificate.certified, columns == [0, 1, 2]);
            assert!(certificate.certified || certificate.lower_bound < 0.5 * certificate.cost);
        }
    }
}
