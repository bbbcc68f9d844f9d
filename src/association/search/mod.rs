//! The search for links between groups, on a budget of work.

mod hypothesis;
mod loops;
mod merge;
mod rivals;
mod seeds;

pub use hypothesis::Hypothesis;
pub use merge::merge;
use rustc_hash::{FxHashMap, FxHashSet};
pub use seeds::Seed;
use seeds::runs::{self, Run};

use super::confirmed::Groups;
use super::window::{MeasurementId, Window};
use crate::constants::search::{AUDITED_RUNS, MAX_PER_PAIR};
use crate::graph::RobotId;
use crate::graph::frame::deviations;
use crate::observations::TrackId;

#[derive(Debug, Clone, Default)]
pub struct Search {
    /// The likeliest first.
    pub hypotheses: Vec<Hypothesis>,
    /// The keyframe at which each measurement was last part of a seed.
    seeded: FxHashMap<MeasurementId, i64>,
    /// The same for whole tracks, with how many measurements each had then.
    seeded_tracks: FxHashMap<(RobotId, TrackId), (usize, i64)>,
    /// For the robots of each hypothesis that waits, the pair of the rival that it does not lead.
    pub disputes: FxHashMap<RobotId, [RobotId; 2]>,
    /// The keyframe from which loops may be tried again.
    next_loops: i64,
}

impl Search {
    /// Works until `window.work` reaches `limit`, or a hypothesis can be taken.
    pub fn next_link(&mut self, window: &Window, groups: &Groups, limit: f64) -> Option<Hypothesis> {
        if groups.iter().count() < 2 {
            *self = Self::default();
            return None;
        }
        self.refresh(window, groups, limit);
        let runs = runs::of_team(window);
        let mut queue: Vec<_> =
            runs.iter().flatten().filter_map(|run| Some((self.urgency(window, run)?, run))).collect();
        queue.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut refused = Vec::new();
        self.disputes.clear();
        loop {
            if let Some(link) = self.decide(window, groups, &runs, &mut refused) {
                return Some(link);
            }
            let (_, run) = queue.pop().filter(|_| window.work() < limit)?;
            self.seed(window, groups, run, &runs, 0.0);
        }
    }

    /// The hypothesis of a seed from elsewhere, if it passes the tests that the search puts its own to.
    pub fn vouch_for(&mut self, window: &Window, groups: &Groups, seed: &Seed) -> Option<Hypothesis> {
        let mut own = Hypothesis::new(window, groups, seed)?;
        own.refit(window, groups, 5, Some(window.span))?;
        let runs = runs::of_team(window);
        self.refresh(window, groups, f64::INFINITY);
        self.audit(window, groups, &own, &runs);
        let is_clear = self
            .hypotheses
            .iter()
            .all(|other| rivals::lead(window, groups, &own, other) > window.threshold());
        (is_clear && own.odds_of_identity() > window.threshold() && rivals::is_determined(&own, 1.0))
            .then_some(own)
    }

    /// Drops the matches before a keyframe, and the hypotheses that have no others.
    pub fn forget_before(&mut self, keyframe: i64) {
        self.hypotheses.retain_mut(|hypothesis| {
            hypothesis.matches.retain(|found| found.factor.keyframe() >= keyframe);
            !hypothesis.matches.is_empty()
        });
    }

    /// Drops the hypotheses that a robot takes part in.
    pub fn forget(&mut self, robot: RobotId) {
        self.hypotheses.retain(|hypothesis| !hypothesis.posterior.contains(robot));
    }

    fn refresh(&mut self, window: &Window, groups: &Groups, limit: f64) {
        self.seeded.retain(|id, _| {
            window.robots[id.robot].camera.get(id.index).is_some_and(|it| it.label.is_none())
        });
        self.seeded_tracks.retain(|_, (_, keyframe)| *keyframe >= window.span[0]);
        for (rank, hypothesis) in std::mem::take(&mut self.hypotheses).into_iter().enumerate() {
            let age = window.span[1] - hypothesis.weighed_at;
            let is_due = age > 0 && window.work() < limit && (hypothesis.log_odds > 0.0 || age > rank as i64);
            let before = tracing::enabled!(tracing::Level::DEBUG)
                && hypothesis.log_odds > 0.0
                && groups.are_apart(hypothesis.pair()[0], hypothesis.pair()[1]);
            let before = before.then(|| describe(window, &hypothesis));
            let refreshed = if is_due || hypothesis.is_outdated(window, groups) {
                hypothesis.refreshed(window, groups)
            } else {
                Some(hypothesis)
            };
            match (refreshed, before) {
                (Some(hypothesis), _) => self.keep(window, groups, hypothesis),
                (None, Some(before)) => {
                    tracing::debug!("{before} is dropped: strangers now explain its measurements better")
                }
                (None, None) => {}
            }
        }
    }

    /// How much a run has to add to the search, unless it has hardly changed since it was last a seed.
    fn urgency(&self, window: &Window, run: &Run) -> Option<f64> {
        if let Some(track) = run.whole {
            let before = self.seeded_tracks.get(&(run.robot, track)).map_or(0, |(count, _)| *count);
            return (8 * before.abs_diff(run.indices.len()) > before).then(|| run.worth());
        }
        let new = run.ids().filter(|id| !self.seeded.contains_key(id)).count();
        let last_seeded = run.ids().filter_map(|id| self.seeded.get(&id)).max();
        let waited = last_seeded.map_or(0, |keyframe| window.span[1] - keyframe);
        let worth = run.worth();
        if 3 * new >= run.indices.len() {
            Some(worth)
        } else {
            (waited > 20).then(|| 1e-4 * worth * waited as f64 * (1 + new) as f64)
        }
    }

    fn seed(&mut self, window: &Window, groups: &Groups, run: &Run, runs: &[Vec<Run>], slack: f64) {
        match run.whole {
            Some(track) => {
                _ = self.seeded_tracks.insert((run.robot, track), (run.indices.len(), window.span[1]))
            }
            None => self.seeded.extend(run.ids().map(|id| (id, window.span[1]))),
        }
        for seed in seeds::seeds(window, groups, run, runs, slack) {
            let Some(start) = Hypothesis::new(window, groups, &seed) else { continue };
            let is_known = |known: &Hypothesis| {
                known.odds_of_identity() > window.threshold()
                    && rivals::is_same_pose(window, groups, known, &start)
            };
            if !self.hypotheses.iter().any(is_known) {
                start.grown(window, groups).into_iter().for_each(|grown| self.keep(window, groups, grown));
            }
        }
    }

    /// Adds a hypothesis, unless a better one says the same.
    fn keep(&mut self, window: &Window, groups: &Groups, new: Hypothesis) {
        let place = self.hypotheses.partition_point(|known| known.log_odds >= new.log_odds);
        let of_pair: Vec<_> = self.hypotheses[..place]
            .iter()
            .filter(|known| rivals::joins_same_groups(groups, known, &new))
            .collect();
        if of_pair.len() >= MAX_PER_PAIR
            || of_pair.iter().any(|known| rivals::is_same_pose(window, groups, known, &new))
        {
            return;
        }
        let mut count = of_pair.len() + 1;
        let worse = self.hypotheses.split_off(place).into_iter().filter(|other| {
            !rivals::joins_same_groups(groups, &new, other)
                || !rivals::is_same_pose(window, groups, &new, other) && {
                    count += 1;
                    count <= MAX_PER_PAIR
                }
        });
        let worse: Vec<_> = worse.collect();
        self.hypotheses.push(new);
        self.hypotheses.extend(worse);
        self.hypotheses.truncate(32 + 4 * window.robots.len());
    }

    /// The first hypothesis that beats the null model and every rival, once rivals have been looked for.
    fn decide(
        &mut self,
        window: &Window,
        groups: &Groups,
        runs: &[Vec<Run>],
        refused: &mut Vec<u64>,
    ) -> Option<Hypothesis> {
        loop {
            let is_ready = |it: &Hypothesis| {
                it.weighed_at == window.span[1]
                    && it.odds_of_identity() > window.threshold()
                    && !refused.contains(&it.log_odds.to_bits())
                    && rivals::is_determined(it, 1.0)
            };
            let index = self
                .hypotheses
                .iter()
                .take_while(|it| it.log_odds > window.threshold())
                .position(is_ready)?;
            let own = &self.hypotheses[index];
            let others = self.hypotheses.iter().filter(|other| !std::ptr::eq(*other, own));
            if let Some((lead, rival)) = others
                .map(|other| (rivals::lead(window, groups, own, other), other))
                .find(|it| it.0 < window.threshold())
            {
                tracing::debug!(
                    "{} waits: it leads {} by only {lead:.1}",
                    describe(window, own),
                    describe(window, rival)
                );
                for robot in own.pair() {
                    self.disputes.entry(robot).or_insert(rival.pair());
                }
                refused.push(own.log_odds.to_bits());
                continue;
            }
            if !self.audit(window, groups, &own.clone(), runs) {
                tracing::debug!("{} is taken", describe(window, &self.hypotheses[index]));
                return Some(self.hypotheses.remove(index));
            }
        }
    }

    /// Tries every robot on a hypothesis's longest runs, unless that has been done on the present data. Returns
    /// whether there was anything to try.
    fn audit(&mut self, window: &Window, groups: &Groups, own: &Hypothesis, runs: &[Vec<Run>]) -> bool {
        let claimed: FxHashSet<_> = own.matches.iter().map(|found| found.id).collect();
        let share = |run: &Run| run.ids().filter(|id| claimed.contains(id)).count();
        let mut own_runs: Vec<_> = own
            .robots()
            .flat_map(|robot| &runs[robot])
            .map(|run| (share(run), run))
            .filter(|it| it.0 > 0)
            .collect();
        own_runs.sort_by_key(|it| std::cmp::Reverse(it.0));
        own_runs.truncate(AUDITED_RUNS);
        own_runs.retain(|(_, run)| match run.whole {
            Some(track) => {
                self.seeded_tracks.get(&(run.robot, track)).is_none_or(|(_, at)| *at != window.span[1])
            }
            None => run.ids().any(|id| self.seeded.get(&id) != Some(&window.span[1])),
        });
        own_runs.iter().for_each(|(_, run)| self.seed(window, groups, run, runs, window.threshold()));
        !own_runs.is_empty()
    }
}

fn describe(window: &Window, hypothesis: &Hypothesis) -> String {
    let [first, second] = hypothesis.sides.each_ref().map(|side| {
        side.iter().map(|robot| window.robots[*robot].name.as_str()).collect::<Vec<_>>().join("+")
    });
    let [position, rotation] = deviations(&hypothesis.uncertainty().1);
    format!(
        "[{first} | {second}: log odds {:.1}, {} measurements, ±{position:.2} m at {:.1} m, ±{:.1}°{}]",
        hypothesis.log_odds,
        hypothesis.matches.len(),
        hypothesis.range,
        rotation.to_degrees(),
        if hypothesis.is_surely_exact { ", exact odometry" } else { "" }
    )
}
