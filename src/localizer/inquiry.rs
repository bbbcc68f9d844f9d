//! When a teammate is not found, the search is repeated as if the set-up were otherwise. What then fits names the
//! mistake. That changes a reason, and never takes a pose away.

use std::collections::BTreeMap;

use super::Team;
use crate::graph::RobotId;
use crate::history::OBSERVER;
use crate::integrity::diagnosis::{Case, Finding, Mistake};
use crate::solution::Solution;
use crate::statistics::CLEAR_ODDS;
use crate::verdict::{Reason, State};

/// Updates before the first inquiry in which a teammate is not found, though the observer sees something unexplained
/// move. Each later one waits twice as long.
const FRUITLESS: u32 = 40;
/// Most teammates that one inquiry is into.
const MAX_ROBOTS: usize = 8;

#[derive(Debug, Default)]
pub struct Inquiry {
    fruitless: u32,
    /// The data that is being questioned, and the mistakes that are still to be tried on it, the next last.
    open: Option<(Case, Vec<Mistake>)>,
    /// The log odds that a mistake has to give each teammate to be named in this inquiry.
    to_beat: BTreeMap<RobotId, f64>,
    findings: BTreeMap<RobotId, Finding>,
}

impl Inquiry {
    /// Tries one mistake, if an inquiry is due, and adds to a live solution what is known.
    pub fn follow(&mut self, state: State, solution: &mut Solution) {
        let unfound = unfound(state);
        self.findings.retain(|robot, _| unfound.contains(robot));
        let has_news = Case::has_news(state.history);
        self.fruitless = if unfound.is_empty() { 0 } else { self.fruitless.saturating_add(has_news.into()) };
        if has_news
            && self.fruitless.is_multiple_of(FRUITLESS)
            && (self.fruitless / FRUITLESS).is_power_of_two()
        {
            self.start(state, &unfound);
        }
        self.open.take_if(|_| unfound.is_empty());
        self.try_next(state);
        self.report(state, solution);
    }

    /// Tries all mistakes on a whole recording.
    pub fn conclude(state: State, solution: &mut Solution) {
        let mut inquiry = Self::default();
        inquiry.start(state, &unfound(state));
        while inquiry.open.is_some() {
            inquiry.try_next(state);
        }
        inquiry.report(state, solution);
    }

    fn start(&mut self, state: State, unfound: &[RobotId]) {
        let robots = &unfound[..unfound.len().min(MAX_ROBOTS)];
        let is_camera_proven =
            state.tally.detections.iter().any(|([seer, _], count)| *seer == OBSERVER && *count > 0);
        self.to_beat = robots.iter().map(|robot| (*robot, 0.0)).collect();
        self.open = Case::new(state.history, robots).filter(|_| !robots.is_empty()).map(|case| {
            let mistakes = Mistake::possible(&case, is_camera_proven).into_iter().rev().collect();
            (case, mistakes)
        });
    }

    fn try_next(&mut self, State { history, groups, .. }: State) {
        let next = self.open.as_mut().and_then(|(case, mistakes)| Some((mistakes.pop()?, &*case)));
        let Some((mistake, case)) = next else {
            self.open = None;
            return;
        };
        let undone = mistake.undone(case);
        let mut team = Team::recorded(&undone.observations, &undone.parameters);
        let winners = team.search_once();
        let fits = if mistake == Mistake::None { &team.search.hypotheses } else { &winners };
        for fit in fits {
            let [first, second] = fit.anchors() else { continue };
            let anchors = if first.robot == OBSERVER { [first, second] } else { [second, first] };
            let name = &team.history.robots[anchors[1].robot].name;
            let Some((&robot, to_beat)) =
                self.to_beat.iter_mut().find(|it| history.robots[*it.0].name == *name)
            else {
                continue;
            };
            if mistake == Mistake::None {
                // A fit that only tips over the threshold shows no mistake.
                *to_beat = to_beat.max(fit.log_odds() + history.threshold());
            } else if fit.log_odds() > *to_beat
                && let Some(finding) = mistake.finding(history, robot, &undone, anchors)
            {
                *to_beat = fit.log_odds() + CLEAR_ODDS;
                self.findings.extend((!groups.are_together(robot, OBSERVER)).then_some((robot, finding)));
            }
        }
    }

    fn report(&self, state: State, solution: &mut Solution) {
        for (robot, finding) in &self.findings {
            let reason = match finding {
                Finding::ClockOff(seconds) => Reason::ClockOff(*seconds),
                Finding::Tilted(angle) => Reason::Tilted(*angle),
                Finding::Other(words) => {
                    solution.warnings.push(words.clone());
                    Reason::Mistake(words.clone())
                }
            };
            solution.set_reason(&state.history.robots[*robot].name, &reason);
        }
    }
}

/// The teammates with odometry that are not in the observer's group.
fn unfound(State { history, groups, .. }: State) -> Vec<RobotId> {
    let is_unfound = |robot: &RobotId| {
        !groups.are_together(*robot, OBSERVER) && history.robots[*robot].odometry.poses.span().is_some()
    };
    (1..history.robots.len()).filter(is_unfound).collect()
}
