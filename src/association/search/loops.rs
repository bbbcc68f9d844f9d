//! Lets a loop decide what no single link can.
//!
//! A link is supposed to hold, and the other groups are tried against the group that it would make. What they
//! gain by that is evidence for the link: with it, two weak links to a third robot become one strong one.

use super::merge::merge;
use super::seeds::runs;
use super::{Hypothesis, Search, describe, rivals};
use crate::association::confirmed::Groups;
use crate::association::window::Window;
use crate::constants::search::{FRESH_RUNS, PAUSE, SUPPOSED, WIDTH};

impl Search {
    /// A hypothesis that with its loops beats the null model, and every rival with theirs.
    pub fn next_link_by_loops(&mut self, window: &mut Window, groups: &Groups) -> Option<Hypothesis> {
        let is_shared = window.robots[1..].iter().any(|robot| robot.camera.is_usable());
        (is_shared && groups.iter().count() > 2 && window.span[1] >= self.next_loops).then_some(())?;
        let threshold = window.threshold();
        let promising = |it: &&Hypothesis| it.log_odds > -0.25 * threshold && rivals::is_determined(it, 2.0);
        let leaders: Vec<_> = self.hypotheses.iter().filter(promising).take(SUPPOSED).cloned().collect();
        let pause = ((window.span[1] - window.span[0]) / 4).clamp(1, PAUSE);
        self.next_loops = window.span[1] + if leaders.is_empty() { 0 } else { pause };
        let supports: Vec<_> = leaders.iter().map(|leader| self.support(window, groups, leader)).collect();
        let total = |(leader, support): &(&Hypothesis, &f64)| leader.odds_of_identity() + **support;
        let (own, &support) = leaders.iter().zip(&supports).max_by(|a, b| total(a).total_cmp(&total(b)))?;
        tracing::debug!("{} gains {support:.1} from a loop", describe(window, own));
        (own.odds_of_identity() + support > threshold).then_some(())?;
        self.audit(window, groups, own, &runs::of_team(window));
        let others = self.hypotheses.iter().filter(|other| other.log_odds != own.log_odds);
        let close: Vec<_> = others
            .map(|other| (rivals::lead(window, groups, own, other), other))
            .filter(|it| it.0 < threshold)
            .collect();
        close.iter().all(|(lead, _)| lead + support > threshold).then_some(())?;
        let mut support_of =
            |rival: &Hypothesis| match leaders.iter().position(|it| it.log_odds == rival.log_odds) {
                Some(known) => supports[known],
                None => self.support(window, groups, rival),
            };
        close
            .into_iter()
            .take(SUPPOSED)
            .all(|(lead, rival)| lead + support - support_of(rival) > threshold)
            .then_some(())?;
        tracing::debug!("{} is taken on the strength of a loop", describe(window, own));
        self.next_loops = window.span[1];
        Some(own.clone())
    }

    /// By how much the best link to a third group improves once this one holds.
    fn support(&self, window: &mut Window, groups: &Groups, link: &Hypothesis) -> f64 {
        if !rivals::is_determined(link, 5.0) {
            return 0.0;
        }
        let (mut supposed, lead) = (groups.clone(), link.pair()[0]);
        merge(window, &mut supposed, link);
        let third = |it: &Hypothesis| match it.pair().map(|robot| supposed.are_together(robot, lead)) {
            [true, false] => Some(it.pair()[1]),
            [false, true] => Some(it.pair()[0]),
            _ => None,
        };
        let hypotheses =
            self.hypotheses.iter().filter(|it| third(it).is_some()).take(WIDTH).cloned().collect();
        let mut search = Self { hypotheses, ..Self::default() };
        search.refresh(window, &supposed, f64::INFINITY);
        let runs = runs::of_team(window);
        let mut longest: Vec<_> = link.robots().flat_map(|robot| &runs[robot]).collect();
        longest.sort_by(|a, b| b.worth().total_cmp(&a.worth()));
        longest.into_iter().take(FRESH_RUNS).for_each(|run| search.seed(window, &supposed, run, &runs, 0.0));
        window.label(&link.matches, false);
        link.robots().for_each(|robot| window.robots[robot].camera.learn_births());
        let gain = |next: &Hypothesis| {
            let robot = third(next)?;
            let known = self
                .hypotheses
                .iter()
                .find(|it| third(it).is_some_and(|other| groups.are_together(other, robot)));
            // The search may not have come across the parts of this link.
            let parts = link
                .pair()
                .map(|end| next.part(window, groups, [end, robot]).map_or(0.0, |part| part.log_odds));
            Some(next.log_odds - parts.into_iter().chain(known.map(|it| it.log_odds)).fold(0.0, f64::max))
        };
        search.hypotheses.iter().filter(|it| it.log_odds > 0.0).take(3).filter_map(gain).fold(0.0, f64::max)
    }
}
