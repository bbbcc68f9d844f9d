//! Supposes undecided hypotheses to be true, and looks for the loops that they close.
//!
//! A further group costs the prior of its pose, and often pays that back only once the next has joined. So a loop is
//! kept though it is a little less likely than its base, and the likeliest of all that are kept is extended first.

use super::hypothesis::Hypothesis;
use super::seeds::{self, Run};
use super::{SMALL_TEAM, Search, rivals};
use crate::association::group::{Group, Groups};
use crate::history::History;
use crate::statistics::CLEAR_ODDS;

/// Most groups that a loop joins, and most loops that are kept.
pub(super) const MAX_SIDES: usize = 5;
const MAX_LOOPS: usize = 12;
/// Most other hypotheses that are joined to a base at a time.
const MAX_JOINED: usize = 2;

/// Most keyframes until a hypothesis is extended again.
const LONGEST_INTERVAL: i64 = 40;

/// Whether more than one group has a camera.
pub(super) fn can_close_loops(history: &History, groups: &Groups) -> bool {
    let has_camera = |group: &&Group| group.robots().any(|it| history.robots[it].camera.is_present());
    groups.iter().filter(has_camera).nth(1).is_some()
}

impl Search {
    /// Extends hypotheses as far as the budget goes, or until it is the turn of the runs. Returns whether it has
    /// extended any.
    pub(super) fn close_loops(&mut self, history: &History, groups: &Groups, runs: &[Run]) -> bool {
        let mut has_extended = false;
        while self.budget > 0.0
            && (self.lead_of_runs > 0.0 || !has_extended)
            && let Some(place) = self.next_base(history, groups)
        {
            self.hypotheses[place].next_extension = self.next_try(history, LONGEST_INTERVAL);
            let work = self.extend_loop(history, groups, runs, &self.hypotheses[place].clone());
            self.budget -= work;
            self.lead_of_runs -= work;
            has_extended = true;
        }
        let mut loops = 0;
        self.hypotheses.retain(|it| {
            loops += usize::from(it.leads().count() > 2);
            it.leads().count() == 2 || loops <= MAX_LOOPS
        });
        has_extended
    }

    /// The place of the likeliest hypothesis that is due to be extended, and is no part of a clearly likelier one.
    pub(super) fn next_base(&self, history: &History, groups: &Groups) -> Option<usize> {
        let is_due = |own: &Hypothesis| {
            let is_better_whole = |it: &Hypothesis| {
                it.leads().count() > own.leads().count()
                    && it.log_odds() > own.log_odds() + CLEAR_ODDS
                    && rivals::agree_on(history, groups, [own, it], &Vec::from_iter(own.leads()))
            };
            own.next_extension <= history.span[1]
                && own.leads().count() < MAX_SIDES.min(groups.iter().count())
                && own.is_supposable()
                && !self.hypotheses.iter().any(is_better_whole)
        };
        // In a large team runs are always waiting, and its links need no loops.
        (history.robots.len() <= SMALL_TEAM).then(|| self.hypotheses.iter().position(is_due))?
    }

    /// Adds further groups to a hypothesis in several ways. Returns the work that this took.
    fn extend_loop(&mut self, history: &History, groups: &Groups, runs: &[Run], base: &Hypothesis) -> f64 {
        let (mut work, mut grown) = (0.0, Vec::<Hypothesis>::new());
        // Where no loop can close, a further group has to pay for itself at once.
        let can_close = can_close_loops(history, groups);
        let least = base.log_odds() + if can_close { -CLEAR_ODDS } else { CLEAR_ODDS };
        let others = self.hypotheses.iter().filter(|it| can_close && it.is_plausible());
        let mut seeds: Vec<_> =
            others.filter_map(|it| seeds::union(history, groups, base, it)).take(MAX_JOINED).collect();
        if base.has_sure_rotation() {
            seeds.extend(seeds::extensions(history, groups, runs, base, &mut work));
        }
        for seed in seeds {
            let is_known = |it: &Hypothesis| {
                it.log_odds() > base.log_odds() + CLEAR_ODDS
                    && rivals::starts_near(history, groups, it, &seed)
            };
            if grown.iter().any(is_known) {
                continue;
            }
            let Some(first) = Hypothesis::grown(history, groups, &seed, &mut work) else { continue };
            // The first sweep chose its matches from a rough start, so one that comes near gets a second.
            let is_near = first.log_odds() > least - CLEAR_ODDS;
            let second =
                is_near.then(|| Hypothesis::grown(history, groups, &first.seed(), &mut work)).flatten();
            grown.push(second.filter(|it| it.log_odds() > first.log_odds()).unwrap_or(first));
        }
        grown.retain(|it| it.log_odds() > least);
        grown.into_iter().for_each(|it| self.keep(history, groups, it));
        work
    }
}
