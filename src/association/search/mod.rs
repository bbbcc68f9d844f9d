//! The search for links between groups: it starts hypotheses, follows them, and takes one that has won.
//!
//! It runs beside the tracking on a budget. That is counted in work and not in time, so a replay is repeatable.

mod hypothesis;
mod rivals;
mod seeds;

use std::collections::BTreeMap;

pub use hypothesis::{Anchor, Basis, Hypothesis, Seed};
pub use rivals::{ODOMETRY_LUCK, Obstacle, is_same_pose};
use rustc_hash::FxHashMap;
pub use seeds::{Expectation, ExpectedFrame, Misplaced, Run, Seeder, runs};

use super::group::{Groups, Measured};
use crate::graph::RobotId;
use crate::history::{History, MeasurementId, NoiseModel};
use crate::statistics::{CLEAR_ODDS, MISREAD_RATE};

/// Most hypotheses that are kept for one set of groups.
const MAX_KEPT: usize = 5;
/// Work is done anew once its data has grown by this factor.
const GROWTH: f64 = 1.25;
/// Keyframes after which a run is half as urgent.
const HALF_LIFE: f64 = 60.0;
/// Most of a hypothesis's runs that are tried on every other robot before it is taken.
const AUDITED_RUNS: usize = 2;
/// Most hypotheses that are supposed in turn, to look for loops, and most groups that a loop joins.
const MAX_SUPPOSED: usize = 4;
const MAX_SIDES: usize = 5;
/// Most hypotheses of more than two groups that are kept.
const MAX_LOOPS: usize = 12;
/// Keyframes with measurements that confirm a loop or an expected pose: they give a direction, its rate, and a check on both.
const CONFIRMING: usize = 3;
/// And those on top where radios say who is who, since a path stays blocked for about a second.
const BLOCKAGE: usize = 2;
/// The log odds, 100 to 1, that sightings have to add to an expected pose if its robot's own camera is silent.
const UNCHECKED_MARGIN: f64 = 4.6;
/// The share of the budget that is kept for loops.
const LOOP_SHARE: f64 = 0.25;
/// While more runs than this wait, only so many seeds of each are grown.
const BACKLOG: usize = 32;
const SKIMMED_SEEDS: usize = 2;
/// In a larger team runs are always waiting, and a link changes little of what they can be of.
const SMALL_TEAM: usize = 16;
/// How many of the best hypotheses the debug log shows at each step.
const LOGGED: usize = 6;

#[derive(Debug, Clone)]
pub struct Search {
    /// The best first.
    pub hypotheses: Vec<Hypothesis>,
    /// How long each run was when it was last seeded.
    seeded: FxHashMap<MeasurementId, usize>,
    /// The same for when only its best seeds were grown, since many runs were waiting.
    skimmed: FxHashMap<MeasurementId, usize>,
    /// When each kind of seed that no run starts is next due, by a robot of each of its groups.
    due: BTreeMap<(Occasion, [RobotId; 2]), i64>,
    /// The robots of which some expected pose has proved wrong. Their others are then in doubt too.
    refuted: std::collections::BTreeSet<RobotId>,
    /// The keyframe at which a group last changed.
    changed_at: i64,
    /// The work that may still be done. It is negative after a step that overran.
    pub budget: f64,
    pub noise: NoiseModel,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Occasion {
    Radio,
    Maps,
    Loops,
}

impl Search {
    pub fn new(noise: NoiseModel) -> Self {
        Self {
            hypotheses: Vec::new(),
            seeded: FxHashMap::default(),
            skimmed: FxHashMap::default(),
            due: BTreeMap::new(),
            refuted: Default::default(),
            changed_at: 0,
            budget: 0.0,
            noise,
        }
    }

    /// Follows the new data, and starts what the budget allows. Returns the hypotheses that have won.
    pub fn step(&mut self, history: &History, groups: &Groups) -> Vec<Hypothesis> {
        let mut work = 0.0;
        self.hypotheses.retain_mut(|it| {
            let is_alive = it.extend(history, groups, &mut work);
            if it.basis.is_refuted_by(it.log_odds()) {
                self.refuted.extend(it.leads());
            }
            is_alive
        });
        self.budget -= work;
        if groups.iter().count() < 2 {
            return Vec::new();
        }
        let runs = if self.budget > 0.0 || !self.hypotheses.is_empty() { runs(history) } else { Vec::new() };
        self.budget -= runs.iter().map(|it| it.indices.len()).sum::<usize>() as f64 / 50.0;
        self.regrow(history, groups);
        self.seed_without_runs(history, groups);

        let kept = if groups.iter().count() > 2 { self.budget.max(0.0) * LOOP_SHARE } else { 0.0 };
        self.budget -= kept;
        self.seed_runs(history, groups, &runs);
        self.budget += kept;
        let mut winners = self.winners(history, groups, &runs);
        if winners.is_empty() && self.close_loops(history, groups, &runs) {
            winners = self.winners(history, groups, &runs);
        }
        for hypothesis in
            self.hypotheses.iter().take(LOGGED).filter(|_| tracing::enabled!(tracing::Level::DEBUG))
        {
            tracing::debug!(
                "{}; {:?}",
                describe(history, hypothesis),
                self.obstacle(history, groups, hypothesis)
            );
        }
        winners
    }

    /// Grows a seed, and keeps the result unless a better hypothesis says the same.
    pub fn grow(&mut self, history: &History, groups: &Groups, seed: &Seed) {
        let mut work = 0.0;
        let grown = Hypothesis::grown(history, groups, seed, &mut work);
        self.budget -= work;
        if seed.basis.is_refuted_by(grown.as_ref().map_or(f64::NEG_INFINITY, Hypothesis::log_odds)) {
            self.refuted.extend(seed.anchors.iter().map(|it| it.robot));
        }
        grown.into_iter().for_each(|it| self.keep(history, groups, it));
    }

    fn keep(&mut self, history: &History, groups: &Groups, new: Hypothesis) {
        tracing::trace!("{}", describe(history, &new));
        let is_peer = |it: &Hypothesis| {
            it.leads().count() == new.leads().count()
                && it.leads().all(|own| new.leads().any(|other| groups.are_together(own, other)))
                && std::mem::discriminant(&it.basis) == std::mem::discriminant(&new.basis)
        };
        let is_same = |it: &Hypothesis| is_peer(it) && rivals::agree(history, groups, it, &new) == Some(true);
        if self.hypotheses.iter().any(|it| is_same(it) && !it.is_stale && it.log_odds() > new.log_odds()) {
            return;
        }
        self.hypotheses.retain(|it| !is_same(it));
        self.sort();
        let mut count = 1;
        self.hypotheses.retain(|it| {
            count += usize::from(is_peer(it));
            !is_peer(it) || count <= MAX_KEPT
        });
        self.hypotheses.insert(self.hypotheses.partition_point(|it| it.log_odds() >= new.log_odds()), new);
    }

    fn sort(&mut self) {
        self.hypotheses.sort_by(|a, b| b.log_odds().total_cmp(&a.log_odds()));
    }

    /// Grows anew the hypotheses whose groups have changed, or whose matches have.
    fn regrow(&mut self, history: &History, groups: &Groups) {
        let is_due = |it: &Hypothesis| {
            it.is_stale
                || it.matches.len() as f64 > GROWTH * it.grown_with as f64 + 1.0 && it.log_odds() > 0.0
        };
        self.sort();
        for _ in 0..self.hypotheses.len() {
            let Some(place) = self.hypotheses.iter().position(is_due).filter(|_| self.budget > 0.0) else {
                return;
            };
            let seed = self.hypotheses[place].seed();
            self.hypotheses[place].grown_with = seed.matches.len();
            if self.hypotheses[place].is_stale {
                self.hypotheses.remove(place);
            }
            self.grow(history, groups, &seed);
        }
    }

    /// Whether a run is new, or has grown much since it was last seeded.
    fn is_unseeded(&self, run: &Run) -> bool {
        self.seeded.get(&run.id()).is_none_or(|then| run.indices.len() as f64 >= GROWTH * *then as f64)
    }

    pub fn has_unseeded_runs(&self, history: &History) -> bool {
        runs(history).iter().any(|run| self.is_unseeded(run))
    }

    /// Lets the next step try the seeds that it would otherwise wait for new data to try.
    pub fn make_all_due(&mut self) {
        self.due.clear();
    }

    fn seed_runs(&mut self, history: &History, groups: &Groups, runs: &[Run]) {
        let urgency = |run: &Run| {
            let last = self.seeded.get(&run.id()).max(self.skimmed.get(&run.id()));
            let news = 1.0 - last.map_or(0.0, |then| *then as f64 / run.indices.len() as f64);
            // One that has only been skimmed waits until nothing is new.
            let news = if news < 1.0 - 1.0 / GROWTH { MISREAD_RATE } else { news };
            news * run.worth / (1.0 + (history.span[1] - run.keyframes[1]) as f64 / HALF_LIFE)
        };
        let mut due: Vec<_> =
            runs.iter().filter(|run| self.is_unseeded(run)).map(|run| (urgency(run), run)).collect();
        due.sort_by(|a, b| b.0.total_cmp(&a.0));
        let is_behind = due.len() > BACKLOG && history.robots.len() <= SMALL_TEAM;
        for (_, run) in due {
            if self.budget <= 0.0 {
                return;
            }
            let is_skimmed = self.skimmed.get(&run.id()) == Some(&run.indices.len());
            self.seed_run(history, groups, runs, run, !is_behind || is_skimmed);
        }
    }

    fn seed_run(&mut self, history: &History, groups: &Groups, runs: &[Run], run: &Run, is_thorough: bool) {
        let mut work = 0.0;
        if is_thorough { &mut self.seeded } else { &mut self.skimmed }.insert(run.id(), run.indices.len());
        let seeds = (Seeder { history, groups, runs, noise: self.noise }).seeds(run, |_| true, &mut work);
        for (_, seed) in seeds.into_iter().take(if is_thorough { usize::MAX } else { SKIMMED_SEEDS }) {
            let has_all = |it: &Hypothesis| {
                seed.matches.iter().all(|found| it.tracker.claims.get(&found.id) == Some(&found.target))
            };
            let is_known = |it: &Hypothesis| {
                !it.is_stale
                    && it.is_determined()
                    && has_all(it)
                    && rivals::starts_near(history, groups, it, &seed)
            };
            if !self.hypotheses.iter().any(is_known) {
                self.grow(history, groups, &seed);
            }
        }
        self.budget -= work;
    }

    /// Whether seeds of a kind are due. They are tried at longer and longer intervals since the groups last changed.
    fn is_due(&mut self, history: &History, occasion: Occasion, ends: [RobotId; 2]) -> bool {
        const LONGEST_INTERVAL: i64 = 20;
        let (now, next) = (history.span[1], self.due.entry((occasion, ends)).or_insert(i64::MIN));
        let is_due = self.budget > 0.0 && now >= *next;
        if is_due {
            *next = now
                + (((now - self.changed_at) as f64 * (GROWTH - 1.0) / 2.0) as i64).clamp(1, LONGEST_INTERVAL);
        }
        is_due
    }

    fn seed_without_runs(&mut self, history: &History, groups: &Groups) {
        let lead = |robot: RobotId| groups.of(robot).robots().next().unwrap_or(robot);
        let ranged = history
            .radio
            .pairs_at(history.span[1])
            .map(|pair| pair.map(lead))
            .filter(|pair| pair[0] != pair[1]);
        let ranged = ranged
            .map(|[a, b]| (Occasion::Radio, [a.min(b), a.max(b)]))
            .filter(|_| !history.parameters.model.estimate_scale);
        let mapped: Vec<_> =
            groups.iter().filter(|it| it.landmarks.len() >= 2).filter_map(|it| it.robots().next()).collect();
        let mapped = mapped
            .iter()
            .flat_map(|a| mapped.iter().filter(move |b| *b < a).map(|b| (Occasion::Maps, [*a, *b])));
        for (occasion, ends) in ranged.chain(mapped).collect::<Vec<_>>() {
            let mut work = 0.0;
            let seeds = match occasion {
                _ if !self.is_due(history, occasion, ends) => continue,
                Occasion::Radio => {
                    let is_replaced = |it: &Hypothesis| {
                        matches!(it.basis, Basis::Radio(_))
                            && it.leads().all(|robot| ends.contains(&lead(robot)))
                    };
                    self.hypotheses.retain(|it| !is_replaced(it));
                    seeds::from_radio(history, groups, ends, &mut work)
                }
                _ => seeds::from_maps(history, groups, ends, &mut work),
            };
            self.budget -= work;
            seeds.iter().for_each(|seed| self.grow(history, groups, seed));
        }
    }

    /// Supposes the best undecided links, and looks for the loops that they close. Returns whether it has looked.
    fn close_loops(&mut self, history: &History, groups: &Groups, runs: &[Run]) -> bool {
        if groups.iter().count() < 3 || !self.is_due(history, Occasion::Loops, [0; 2]) {
            return false;
        }
        let mut bases: Vec<Hypothesis> = Vec::new();
        for hypothesis in &self.hypotheses {
            let is_part = |base: &Hypothesis| rivals::agree(history, groups, base, hypothesis) == Some(true);
            if hypothesis.is_supposable() && bases.len() < MAX_SUPPOSED && !bases.iter().any(is_part) {
                bases.push(hypothesis.clone());
            }
        }
        for base in bases {
            if self.budget > 0.0 {
                self.suppose(history, groups, runs, base);
            }
        }
        let mut loops = 0;
        self.hypotheses.retain(|it| {
            loops += usize::from(it.leads().count() > 2);
            it.leads().count() == 2 || loops <= MAX_LOOPS
        });
        true
    }

    /// Adds one group after another to a hypothesis, for as long as that raises its odds.
    fn suppose(&mut self, history: &History, groups: &Groups, runs: &[Run], mut base: Hypothesis) {
        while base.leads().count() < MAX_SIDES.min(groups.iter().count()) {
            let mut work = 0.0;
            let seeds = seeds::extensions(history, groups, runs, &base, &mut work);
            let grown = seeds.iter().filter_map(|seed| Hypothesis::grown(history, groups, seed, &mut work));
            let mut better: Vec<_> =
                grown.filter(|it| it.log_odds() > base.log_odds() + CLEAR_ODDS).collect();
            self.budget -= work;
            let Some(best) = better.iter().max_by(|a, b| a.log_odds().total_cmp(&b.log_odds())) else {
                return;
            };
            base = best.clone();
            better.drain(..).for_each(|it| self.keep(history, groups, it));
        }
    }

    /// Grows what a loop has to lead: each part of it, and itself with two names exchanged.
    fn challenge(&mut self, history: &History, groups: &Groups, own: &Hypothesis) {
        for left_out in own.leads() {
            let mut part = own.seed();
            let is_kept = |robot: RobotId| !groups.are_together(robot, left_out);
            part.anchors.retain(|it| is_kept(it.robot));
            part.matches.retain(|it| is_kept(it.id.robot) && it.target.robot().is_none_or(is_kept));
            self.grow(history, groups, &part);
        }
        seeds::swaps(history, groups, own).iter().for_each(|seed| self.grow(history, groups, seed));
    }

    /// Whether a loop or an expected pose has been checked enough. Their log odds can be high before that.
    fn is_confirmed(&self, history: &History, groups: &Groups, hypothesis: &Hypothesis) -> bool {
        let has_ranges = hypothesis.others.iter().any(|it| matches!(it.measured, Measured::Radio(_)));
        let of_radio = if has_ranges && hypothesis.tracker.codes.is_empty() { BLOCKAGE } else { 0 };
        let is_measured = hypothesis.keyframes_measured() >= CONFIRMING + of_radio;
        let Basis::Expected(_, prior) = hypothesis.basis else {
            // A loop must not carry a group whose own sightings fall short of a link.
            let brought = |lead: RobotId| {
                let is_its = |robot: RobotId| groups.are_together(robot, lead);
                let own = hypothesis
                    .matches
                    .iter()
                    .filter(|it| is_its(it.0.id.robot) || it.0.target.robot().is_some_and(is_its));
                own.map(|it| it.1).sum::<f64>()
            };
            let is_borne_out =
                || has_ranges || hypothesis.leads().all(|it| brought(it) > history.threshold());
            return hypothesis.leads().count() == 2 || is_measured && is_borne_out();
        };
        // Any robot on a mark is in the right direction. Only its own camera shows that it is the right one.
        let is_silent = |robot: RobotId| {
            history.robots[robot].camera.is_present()
                && !hypothesis.evidence.seers.iter().any(|it| groups.are_together(*it, robot))
        };
        let least_gain = if hypothesis.leads().any(|it| self.refuted.contains(&it)) {
            history.threshold()
        } else if hypothesis.leads().any(is_silent) {
            UNCHECKED_MARGIN
        } else {
            f64::NEG_INFINITY
        };
        is_measured && hypothesis.log_odds() - prior >= least_gain
    }

    pub fn obstacle(&self, history: &History, groups: &Groups, hypothesis: &Hypothesis) -> Option<Obstacle> {
        let others = self.hypotheses.iter().filter(|it| !std::ptr::eq(*it, hypothesis));
        if self.is_confirmed(history, groups, hypothesis) {
            rivals::obstacle(history, groups, hypothesis, others)
        } else {
            Some(Obstacle::Weak)
        }
    }

    /// The hypotheses that nothing stands against, once their runs have been tried on every other robot.
    fn winners(&mut self, history: &History, groups: &Groups, runs: &[Run]) -> Vec<Hypothesis> {
        let is_clear =
            |search: &Self, it: &Hypothesis| !it.is_stale && search.obstacle(history, groups, it).is_none();
        let unaudited = |search: &Self, it: &Hypothesis| {
            let mut own: Vec<_> = runs
                .iter()
                .filter(|run| {
                    it.tracker
                        .claims
                        .get(&run.id())
                        .or(run.ids().last().and_then(|id| it.tracker.claims.get(&id)))
                        .is_some_and(|it| it.robot().is_some())
                })
                .collect();
            own.sort_by(|a, b| b.worth.total_cmp(&a.worth));
            own.truncate(AUDITED_RUNS);
            own.retain(|run| search.is_unseeded(run));
            own
        };
        let due: Vec<_> = self
            .hypotheses
            .iter()
            .filter(|it| is_clear(self, it))
            .flat_map(|it| unaudited(self, it))
            .collect();
        for run in due {
            if self.seeded.get(&run.id()) != Some(&run.indices.len()) {
                self.seed_run(history, groups, runs, run, true);
            }
        }
        self.sort();
        let is_winner =
            |search: &Self, it: &Hypothesis| is_clear(search, it) && unaudited(search, it).is_empty();
        let links: Vec<_> = self
            .hypotheses
            .iter()
            .filter(|it| it.leads().count() == 2 && is_winner(self, it))
            .cloned()
            .collect();
        if !links.is_empty() {
            return links;
        }
        for _ in 0..MAX_SIDES {
            let Some(place) = self.hypotheses.iter().position(|it| is_winner(self, it)) else { break };
            let best = self.hypotheses.remove(place);
            self.challenge(history, groups, &best);
            let has_won = self.obstacle(history, groups, &best).is_none();
            self.keep(history, groups, best.clone());
            if has_won {
                return vec![best];
            }
        }
        Vec::new()
    }

    /// Takes note that the groups of these robots have gained or lost members.
    pub fn note_change(&mut self, history: &History, groups: &Groups, robots: &[RobotId]) {
        let is_changed = |robot: RobotId| robots.iter().any(|it| groups.are_together(*it, robot));
        self.hypotheses.retain_mut(|it| {
            let is_claimed = |found: &(crate::association::tracker::Match, f64)| {
                history.measurement(found.0.id).robot().is_some()
            };
            let places = std::collections::BTreeSet::from_iter(it.leads().map(|robot| groups.place(robot)));
            it.is_stale |= it.leads().any(is_changed) || it.matches.iter().any(is_claimed);
            places.len() == it.leads().count()
                && (it.matches.is_empty() || !it.matches.iter().all(is_claimed))
        });
        self.seeded.retain(|id, _| !is_changed(id.robot) && history.robots.len() > SMALL_TEAM);
        self.skimmed.clear();
        (self.due, self.changed_at) = (BTreeMap::new(), history.span[1]);
    }

    /// Drops all that has to do with a robot.
    pub fn forget(&mut self, robot: RobotId) {
        self.refuted.remove(&robot);
        self.hypotheses.retain(|it| it.robots().all(|other| other != robot));
    }

    pub fn forget_before(&mut self, history: &History, keyframe: i64) {
        self.hypotheses.retain(|it| it.last_measured >= keyframe && !matches!(it.basis, Basis::Expected(factor, _) if factor.keys.iter().any(|key| matches!(key, crate::graph::Key::Frame(_, at) if *at < keyframe))));
        self.hypotheses.iter_mut().for_each(|it| it.forget_before(history, keyframe));
        for runs in [&mut self.seeded, &mut self.skimmed] {
            runs.retain(|id, _| {
                history.robots[id.robot].camera.get(id.index).is_some_and(|it| it.keyframe >= keyframe)
            });
        }
    }
}

/// A hypothesis for the log.
pub fn describe(history: &History, hypothesis: &Hypothesis) -> String {
    let mut pairs = BTreeMap::<_, (usize, f64)>::new();
    for (found, gain) in &hypothesis.matches {
        let (count, sum) = pairs.entry((found.id.robot, found.target.robot())).or_default();
        (*count, *sum) = (*count + 1, *sum + gain);
    }
    let name = |robot: RobotId| history.robots[robot].name.as_str();
    let pairs = pairs.iter().map(|((seer, seen), (count, gain))| {
        format!("{} sees {} {count} times ({gain:+.1})", name(*seer), seen.map_or("landmarks", name))
    });
    format!(
        "at {:.1} s, {} has log odds {:.1} at {:.1} ± {:.2} m, ± {:.1}°: {}",
        (history.span[1] + 1) as f64 * crate::history::KEYFRAME_PERIOD,
        Vec::from_iter(hypothesis.leads().map(name)).join(" with "),
        hypothesis.odds_of_identity(),
        hypothesis.range,
        hypothesis.stds[0],
        hypothesis.stds[1].to_degrees(),
        Vec::from_iter(pairs).join(", ")
    )
}
