//! Seeds that add one more group to an undecided hypothesis. A loop can decide what no single link does.

use std::collections::BTreeMap;

use super::{Run, Seeder};
use crate::association::group::Groups;
use crate::association::search::hypothesis::{Anchor, Basis, Hypothesis, Seed};
use crate::association::tracker::Match;
use crate::graph::RobotId;
use crate::history::History;

/// Most runs that are tried against the supposed group, and most seeds that they give: in all, and with one further group.
const MAX_RUNS: usize = 16;
const MAX_SEEDS: usize = 4;
const SEEDS_OF_GROUP: usize = 2;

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
    let mut counts = BTreeMap::<usize, usize>::new();
    found.retain(|(_, seed)| {
        seed.anchors.iter().find(|it| !is_inside(it.robot)).is_some_and(|further| {
            let count = counts.entry(groups.place(further.robot)).or_default();
            *count += 1;
            *count <= SEEDS_OF_GROUP
        })
    });
    found.into_iter().take(MAX_SEEDS).filter_map(extended).collect()
}

/// Both hypotheses at once, if they have just one group in common and no measurement.
pub fn union(history: &History, groups: &Groups, base: &Hypothesis, other: &Hypothesis) -> Option<Seed> {
    let in_base = |it: &Anchor| base.anchors().iter().find(|own| groups.are_together(own.robot, it.robot));
    let (shared, further): (Vec<&Anchor>, Vec<_>) =
        other.anchors().iter().partition(|it| in_base(it).is_some());
    let [shared] = shared[..] else { return None };
    let new = matches!(other.basis, Basis::Sightings).then(|| other.seed())?;
    let is_taken = |it: &Match| base.tracker.claims.contains_key(&it.id);
    (!new.matches.iter().any(is_taken)).then_some(())?;
    let (own, joint) = (base.seed(), in_base(shared)?);
    let map = joint.placement(history, groups)?.after(&shared.placement(history, groups)?.inverse());
    let mapped = |it: &Anchor| Anchor {
        frame: it.frame.mapped(&map),
        metres: it.metres * map.scale,
        clock: it.clock + joint.clock - shared.clock,
        ..*it
    };
    Some(Seed {
        anchors: own.anchors.into_iter().chain(further.into_iter().map(mapped)).collect(),
        matches: [own.matches, new.matches].concat(),
        is_settled: own.is_settled && new.is_settled,
        ..own
    })
}
