//! The search for links between groups: it starts hypotheses, follows them, and takes one that has won.
//!
//! It runs beside the tracking on a budget. That is counted in work and not in time, so a replay is repeatable.

mod decision;
mod hypothesis;
mod loops;
mod rivals;
mod seeds;

use std::collections::BTreeMap;

pub use hypothesis::{Anchor, Basis, Hypothesis, Seed};
pub use rivals::{ODOMETRY_LUCK, Obstacle, is_same_pose};
use rustc_hash::FxHashMap;
pub use seeds::{Expectation, ExpectedFrame, Misplaced, Run, Seeder, Trust, runs};

use super::group::Groups;
use crate::graph::RobotId;
use crate::history::{History, MeasurementId, NoiseModel};
use crate::statistics::{CLEAR_ODDS, MISREAD_RATE};

/// Most hypotheses that are kept for one set of groups.
const MAX_KEPT: usize = 5;
/// Work is done anew once its data has grown by this factor.
const GROWTH: f64 = 1.25;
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
    /// The two robots of each expected pose that has been given up.
    refuted: Vec<[RobotId; 2]>,
    /// The keyframe at which a group last changed.
    changed_at: i64,
    /// The work that may still be done. It is negative after a step that overran.
    pub budget: f64,
    /// By how much the work on runs is ahead of that on loops.
    lead_of_runs: f64,
    pub noise: NoiseModel,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Occasion {
    Radio,
    Maps,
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
            lead_of_runs: 0.0,
            noise,
        }
    }

    /// Follows the new data, and starts what the budget allows. Returns the hypotheses that have won.
    pub fn step(&mut self, history: &History, groups: &Groups) -> Vec<Hypothesis> {
        let mut work = 0.0;
        self.hypotheses.retain_mut(|it| {
            let is_alive = it.extend(history, groups, &mut work);
            self.refuted.extend(it.basis.expected_pair().filter(|_| !is_alive));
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

        // One run or one loop can take many steps' work, so the two take turns.
        if self.lead_of_runs <= 0.0 || self.next_base(history, groups).is_none() {
            let before = self.budget;
            self.seed_runs(history, groups, &runs);
            self.lead_of_runs = self.lead_of_runs.min(0.0) + before - self.budget;
        }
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
        self.refuted.extend(seed.basis.expected_pair().filter(|_| grown.is_none()));
        grown.into_iter().for_each(|it| self.keep(history, groups, it));
    }

    fn keep(&mut self, history: &History, groups: &Groups, mut new: Hypothesis) {
        tracing::trace!("{}", describe(history, &new));
        let is_peer = |it: &Hypothesis| {
            it.leads().count() == new.leads().count()
                && it.leads().all(|own| new.has_group_of(groups, own))
                && std::mem::discriminant(&it.basis) == std::mem::discriminant(&new.basis)
        };
        let is_same = |it: &Hypothesis| is_peer(it) && rivals::agree(history, groups, it, &new) == Some(true);
        if self.hypotheses.iter().any(|it| is_same(it) && !it.is_stale && it.log_odds() > new.log_odds()) {
            return;
        }
        let replaced: Vec<_> = self.hypotheses.extract_if(.., |it| is_same(it)).collect();
        self.sort();
        let mut count = 1;
        self.hypotheses.retain(|it| {
            count += usize::from(is_peer(it));
            !is_peer(it) || count <= MAX_KEPT
        });
        // One that has clearly gained may close loops that it could not before.
        let is_as_good = |it: &&Hypothesis| !it.is_stale && it.log_odds() + CLEAR_ODDS > new.log_odds();
        new.next_extension =
            replaced.iter().filter(is_as_good).map(|it| it.next_extension).max().unwrap_or(i64::MIN);
        self.hypotheses.insert(self.hypotheses.partition_point(|it| it.log_odds() >= new.log_odds()), new);
    }

    fn sort(&mut self) {
        self.hypotheses.sort_by(|a, b| b.log_odds().total_cmp(&a.log_odds()));
    }

    /// Grows anew the hypotheses whose groups have changed, or whose matches have.
    fn regrow(&mut self, history: &History, groups: &Groups) {
        let is_due = |it: &Hypothesis| {
            it.is_stale || it.matches.len() as f64 > GROWTH * it.grown_with as f64 + 1.0 && it.is_plausible()
        };
        self.sort();
        for _ in 0..self.hypotheses.len() {
            let Some(place) = self.hypotheses.iter().position(is_due).filter(|_| self.budget > 0.0) else {
                return;
            };
            let seed = self.hypotheses[place].seed();
            self.hypotheses[place].grown_with = self.hypotheses[place].matches.len();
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

    /// Whether a run is still to be seeded, or a hypothesis to be extended.
    pub fn has_work(&self, history: &History, groups: &Groups) -> bool {
        runs(history).iter().any(|run| self.is_unseeded(run)) || self.next_base(history, groups).is_some()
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
            news * run.worth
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
            if !self.hypotheses.iter().any(is_known)
                && let Some(mut own) = Hypothesis::grown(history, groups, &seed, &mut work)
            {
                // It chose its matches from a rough start, so it is due to be grown anew. One camera's margin has no
                // room for a second try.
                if loops::can_close_loops(history, groups) {
                    own.grown_with = 0;
                }
                self.keep(history, groups, own);
            }
        }
        self.budget -= work;
    }

    /// Whether seeds of a kind are due. They are tried at longer and longer intervals since the groups last changed.
    fn is_due(&mut self, history: &History, occasion: Occasion, ends: [RobotId; 2]) -> bool {
        const LONGEST_INTERVAL: i64 = 20;
        let later = self.next_try(history, LONGEST_INTERVAL);
        let next = self.due.entry((occasion, ends)).or_insert(i64::MIN);
        let is_due = self.budget > 0.0 && history.span[1] >= *next;
        if is_due {
            *next = later;
        }
        is_due
    }

    /// When to repeat what is tried now: the longer since the groups last changed, the later, up to so many keyframes.
    fn next_try(&self, history: &History, longest: i64) -> i64 {
        let now = history.span[1];
        now + (((now - self.changed_at) as f64 * (GROWTH - 1.0) / 2.0) as i64).clamp(1, longest)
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
        self.refuted.retain(|pair| !pair.contains(&robot));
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
