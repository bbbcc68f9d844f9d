//! Which hypotheses become links.

use super::Search;
use super::hypothesis::{Basis, Hypothesis};
use super::loops::{MAX_SIDES, can_close_loops};
use super::rivals::{self, Obstacle};
use super::seeds::{self, Run};
use crate::association::group::{Groups, Measured};
use crate::graph::RobotId;
use crate::history::History;

/// Most of a hypothesis's runs that are tried on every other robot before it is taken.
const AUDITED_RUNS: usize = 2;
/// Most groups of a loop that are left out so that the rest can be linked.
const MAX_UNSURE: usize = 2;
/// Keyframes with measurements that confirm a loop or an expected pose: they give a direction, its rate, and a check on both.
const CONFIRMING: usize = 3;
/// And those on top where radios say who is who, since a path stays blocked for about a second.
const BLOCKAGE: usize = 2;
/// The log odds, 100 to 1, that sightings have to add to an expected pose if its robot's own camera is silent.
const UNCHECKED_MARGIN: f64 = 4.6;

impl Search {
    /// Grows what a loop has to lead: each part of it, and itself with two names exchanged.
    fn challenge(&mut self, history: &History, groups: &Groups, own: &Hypothesis) {
        for left_out in own.leads() {
            self.grow(history, groups, &own.seed().without(groups, &[left_out]));
        }
        seeds::swaps(history, groups, own).iter().for_each(|seed| self.grow(history, groups, seed));
    }

    /// Whether an expected pose, or these groups of a loop, have been checked enough. Log odds can be high before that.
    fn is_confirmed(
        &self,
        history: &History,
        groups: &Groups,
        hypothesis: &Hypothesis,
        leads: &[RobotId],
    ) -> bool {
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
            let is_borne_out = || has_ranges || leads.iter().all(|it| brought(*it) > history.threshold());
            return hypothesis.leads().count() == 2 || is_measured && is_borne_out();
        };
        // Any robot on a mark is in the right direction. Only its own camera shows that it is the right one.
        let is_silent = |robot: RobotId| {
            history.robots[robot].camera.is_present()
                && !hypothesis.evidence.seers.iter().any(|it| groups.are_together(*it, robot))
        };
        let least_gain = if self.is_in_doubt(groups, hypothesis) {
            history.threshold()
        } else if prior < history.threshold() && hypothesis.leads().any(is_silent) {
            UNCHECKED_MARGIN
        } else {
            f64::NEG_INFINITY
        };
        is_measured && hypothesis.log_odds() - prior >= least_gain
    }

    /// Whether one of an expected pose's robots is not where it was expected against some third group.
    fn is_in_doubt(&self, groups: &Groups, own: &Hypothesis) -> bool {
        let failing = self.hypotheses.iter().filter(|it| it.basis.is_refuted_by(it.log_odds()));
        let mut pairs = failing.filter_map(|it| it.basis.expected_pair()).chain(self.refuted.iter().copied());
        pairs.any(|pair| {
            own.leads().any(|it| pair.contains(&it)) && !pair.iter().all(|it| own.has_group_of(groups, *it))
        })
    }

    pub fn obstacle(&self, history: &History, groups: &Groups, hypothesis: &Hypothesis) -> Option<Obstacle> {
        let others = self.hypotheses.iter().filter(|it| !std::ptr::eq(*it, hypothesis));
        if self.is_confirmed(history, groups, hypothesis, &Vec::from_iter(hypothesis.leads())) {
            rivals::obstacle(history, groups, hypothesis, others)
        } else {
            Some(Obstacle::Weak)
        }
    }

    /// The hypotheses that nothing stands against, once their runs have been tried on every other robot.
    pub(super) fn winners(&mut self, history: &History, groups: &Groups, runs: &[Run]) -> Vec<Hypothesis> {
        let is_clear = |search: &Self, it: &Hypothesis| {
            it.leads().count() == 2 && !it.is_stale && search.obstacle(history, groups, it).is_none()
        };
        let clear = self.hypotheses.iter().filter(|it| is_clear(self, it));
        for run in Vec::from_iter(clear.flat_map(|it| self.unaudited(runs, it))) {
            if self.is_unseeded(run) {
                self.seed_run(history, groups, runs, run, true);
            }
        }
        self.sort();
        let is_link = |it: &&Hypothesis| is_clear(self, it) && self.unaudited(runs, it).is_empty();
        let links: Vec<_> = self.hypotheses.iter().filter(is_link).cloned().collect();
        if links.is_empty() { Vec::from_iter(self.winning_loop(history, groups, runs)) } else { links }
    }

    /// Those of a hypothesis's best runs that are still to be tried on every other robot.
    fn unaudited<'a>(&self, runs: &'a [Run], hypothesis: &Hypothesis) -> Vec<&'a Run> {
        let claims = &hypothesis.tracker.claims;
        let target = |run: &Run| claims.get(&run.id()).or_else(|| claims.get(&run.ids().last()?));
        let mut own: Vec<_> =
            runs.iter().filter(|run| target(run).is_some_and(|it| it.robot().is_some())).collect();
        own.sort_by(|a, b| b.worth.total_cmp(&a.worth));
        own.truncate(AUDITED_RUNS);
        own.retain(|run| self.is_unseeded(run));
        own
    }

    /// The likeliest loop that stands up to its challengers, or as much of it as does.
    fn winning_loop(&mut self, history: &History, groups: &Groups, runs: &[Run]) -> Option<Hypothesis> {
        for _ in 0..MAX_SIDES {
            let is_candidate = |it: &Hypothesis| {
                it.leads().count() > 2 && !it.is_stale && self.unsure_leads(history, groups, it).is_some()
            };
            let best = self.hypotheses.remove(self.hypotheses.iter().position(is_candidate)?);
            for run in self.unaudited(runs, &best) {
                self.seed_run(history, groups, runs, run, true);
            }
            self.challenge(history, groups, &best);
            let unsure = self.unsure_leads(history, groups, &best);
            self.keep(history, groups, best.clone());
            let Some(unsure) = unsure else { continue };
            if unsure.is_empty() {
                return Some(best);
            }
            let mut work = 0.0;
            let part = Hypothesis::grown(history, groups, &best.seed().without(groups, &unsure), &mut work);
            self.budget -= work;
            return part.filter(|it| {
                it.can_link(history) && rivals::agree(history, groups, &best, it) == Some(true)
            });
        }
        None
    }

    /// The fewest groups of a loop that have to be left out for nothing to stand against the rest. Their sightings
    /// still speak for the rest. `None` if no part of it is sure.
    fn unsure_leads(&self, history: &History, groups: &Groups, own: &Hypothesis) -> Option<Vec<RobotId>> {
        (own.log_odds() > history.threshold()).then_some(())?;
        let leads = Vec::from_iter(own.leads());
        // Each bit of a set stands for one of the leads.
        let members =
            |set: usize| Vec::from_iter((0..leads.len()).filter(|it| set >> it & 1 == 1).map(|it| leads[it]));
        let is_rest_sure = |left_out: &usize| {
            let kept = members(!left_out);
            let is_rival = |it: &&Hypothesis| {
                !std::ptr::eq(*it, own)
                    && (*left_out == 0 || !rivals::agree_on(history, groups, [own, it], &kept))
            };
            let others = Vec::from_iter(self.hypotheses.iter().filter(is_rival));
            self.is_confirmed(history, groups, own, &kept)
                && rivals::obstacle(history, groups, own, others.into_iter()).is_none()
        };
        let sets =
            |size: usize| (0..1usize << leads.len()).filter(move |it| it.count_ones() as usize == size);
        // A link fixes its matches, which costs the rest the loops that they might still close.
        let most = if can_close_loops(history, groups) { 0 } else { MAX_UNSURE };
        (0..=most.min(leads.len() - 2)).flat_map(sets).find(is_rest_sure).map(members)
    }
}
