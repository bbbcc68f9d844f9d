//! The table of how well each teammate explains each of the observer's tracks, for reports.

use std::collections::BTreeMap;

use crate::association::group::Group;
use crate::geometry::Stamp;
use crate::history::{History, OBSERVER};
use crate::observations::{TeammateId, TrackId};
use crate::solution::{Solution, TrackCosts};
use crate::solver::sighting::Ray;
use crate::solver::table::Table;

/// Most of the observer's newest measurements that the table is of.
const RECENT: usize = 200;

/// What the bearings of one row have in common: an input track, or else the teammate that they are confirmed to be of.
pub type RowKey = Result<TrackId, TeammateId>;

pub fn of_history(history: &History, group: &Group, solution: &Solution) -> Vec<TrackCosts> {
    let (own, mut sets) = (&history.robots[OBSERVER], BTreeMap::<RowKey, Vec<(Stamp, Ray)>>::new());
    for measurement in own.camera.measurements.iter().rev().take(RECENT).rev() {
        let key = measurement
            .track
            .map(Ok)
            .or_else(|| Some(Err(history.robots[measurement.robot()?].name.clone())));
        key.into_iter().for_each(|key| {
            sets.entry(key)
                .or_default()
                .push((measurement.stamp, Ray::new(measurement.origin(), measurement.direction)))
        });
    }
    let mut robots: Vec<_> = (1..history.robots.len()).collect();
    robots.sort_by_key(|robot| &history.robots[*robot].name);
    let pose = |column: usize, stamp: Stamp, hint: &mut usize| {
        history.robots[robots[column]].odometry.pose(stamp.offset_by(group.clock(robots[column])), hint)
    };
    track_costs(
        &Table::new(&history.parameters.model, sets.into_iter().collect(), robots.len(), pose),
        solution,
    )
}

/// The table's columns are the solution's teammates, in their order.
pub fn track_costs(table: &Table<RowKey>, solution: &Solution) -> Vec<TrackCosts> {
    let owners: BTreeMap<_, _> = solution
        .teammates
        .iter()
        .flat_map(|(name, verdict)| {
            verdict.estimate().into_iter().flat_map(|it| &it.tracks).map(move |track| (*track, name))
        })
        .collect();
    let costs = |row: &crate::solver::table::Row<RowKey>| {
        let rms_distance = row
            .entries
            .iter()
            .map(|it| (it.count > 0).then(|| (it.bound / it.count as f64).sqrt()))
            .collect();
        let assigned = row.key.as_ref().map_or_else(Some, |track| owners.get(track).copied()).cloned();
        TrackCosts { track: row.key.clone().ok(), sightings: row.rays.len(), rms_distance, assigned }
    };
    table.rows.iter().map(costs).collect()
}
