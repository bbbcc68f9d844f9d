//! Seeds that add one more group to an undecided hypothesis. A loop can decide what no single link does.

use std::collections::BTreeSet;

use super::{Run, Seeder};
use crate::association::group::Groups;
use crate::association::search::hypothesis::{Anchor, Hypothesis, Seed};
use crate::graph::RobotId;
use crate::history::History;

/// Most runs that are tried against the supposed group, and most seeds that they give.
const MAX_RUNS: usize = 8;
const MAX_SEEDS: usize = 2;

/// The best seeds if `base` is supposed to be true.
pub fn extensions(
    history: &History,
    groups: &Groups,
    runs: &[Run],
    base: &Hypothesis,
    work: &mut f64,
) -> Vec<Seed> {
    let (mut supposed, leads) = (groups.outline(), Vec::from_iter(base.anchors().iter().map(|it| it.robot)));
    for side in 1..leads.len() {
        let Some(placements) = base.placements(history, groups, [0, side]) else { return Vec::new() };
        supposed.merge(history, [leads[0], leads[side]], &placements);
    }
    let is_inside = |robot: RobotId| supposed.are_together(robot, leads[0]);
    let is_free = |run: &&Run| {
        2 * run.ids().filter(|id| base.tracker.claims.contains_key(id)).count() < run.indices.len()
    };
    let mut runs: Vec<_> = runs.iter().filter(is_free).cloned().collect();
    runs.sort_by(|a, b| b.worth.total_cmp(&a.worth));
    *work += runs.len() as f64 + base.matches.len() as f64;

    let (seeder, mut found) =
        (Seeder { history, groups: &supposed, runs: &runs, noise: base.tracker.noise }, Vec::new());
    for run in runs.iter().take(MAX_RUNS) {
        found.extend(seeder.seeds(run, |target| is_inside(target) || is_inside(run.seer), work));
    }
    found.sort_by(|a, b| b.0.total_cmp(&a.0));

    let extended = |(_, seed): (f64, Seed)| {
        let (inside, outside): (Vec<Anchor>, _) = seed.anchors.iter().partition(|it| is_inside(it.robot));
        let placement = inside.first()?.placement(history, &supposed)?;
        let anchor =
            |robot: &RobotId| Anchor::placed(history, &supposed, *robot, base.last_measured, &placement);
        let anchors = leads.iter().map(anchor).chain(outside.into_iter().map(Some)).collect::<Option<_>>()?;
        let new = seed.matches.into_iter().filter(|it| !base.tracker.claims.contains_key(&it.id));
        Some(Seed {
            anchors,
            matches: base.seed().matches.into_iter().chain(new).collect(),
            is_settled: seed.is_settled && base.is_determined(),
            ..seed
        })
    };
    // The best for each other group, and of those the best few.
    let mut places = BTreeSet::new();
    found.retain(|(_, seed)| {
        seed.anchors.iter().any(|it| !is_inside(it.robot) && places.insert(groups.place(it.robot)))
    });
    found.into_iter().take(MAX_SEEDS).filter_map(extended).collect()
}
