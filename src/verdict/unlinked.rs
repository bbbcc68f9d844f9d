//! Why a teammate is not in the observer's group.

use super::motion::{Paths, flaw};
use super::{Reason, State};
use crate::association::search::{Basis, Hypothesis, Obstacle};
use crate::graph::RobotId;
use crate::history::{Measurement, OBSERVER};

pub struct Reasons<'a> {
    state: State<'a>,
    /// The first and the last keyframe with a measurement.
    span: Option<[i64; 2]>,
    /// Whether any measurement is of no confirmed teammate.
    has_leftovers: bool,
}

impl<'a> Reasons<'a> {
    pub fn new(state: State<'a>) -> Self {
        let cameras = || state.history.robots.iter().map(|robot| &robot.camera);
        let keyframes = cameras()
            .flat_map(|it| [it.measurements.front(), it.measurements.back()])
            .flatten()
            .map(|it| it.keyframe);
        let span = keyframes.clone().min().zip(keyframes.max()).map(<[i64; 2]>::from);
        let is_left = |it: &Measurement| it.robot().is_none();
        let has_leftovers =
            state.groups.iter().count() > 1 && cameras().any(|it| it.measurements.iter().rev().any(is_left));
        Self { state, span, has_leftovers }
    }

    pub fn of(&self, robot: RobotId) -> Reason {
        let State { history, groups, search, .. } = self.state;
        let (own, name) = (&history.robots[robot], |robot: RobotId| history.robots[robot].name.to_string());
        let has_radio = [OBSERVER, robot].iter().all(|it| history.radio.carriers.contains(it));
        if own.odometry.poses.span().is_none() {
            return Reason::NoOdometry;
        }
        let Some(span) = self.span.or(has_radio.then_some(history.span)) else { return Reason::NoDetections };
        if own.odometry.keyframes_in(span).is_empty() {
            return Reason::NoOverlap;
        }
        if let Some(other) = groups.of(robot).robots().find(|other| *other != robot) {
            return Reason::Unlinked(name(other));
        }
        if !self.has_leftovers && !has_radio {
            return Reason::AllExplained;
        }
        if let Some(flaw) = flaw(&Paths::of(history, robot), &history.parameters.model) {
            return Reason::Motion(flaw);
        }
        // Chance gives most unseen teammates some weak fit, which is not worth a mention.
        let is_notable =
            |it: &&Hypothesis| it.leads().any(|it| it == robot) && it.log_odds() > 0.5 * history.threshold();
        let Some(best) = search.hypotheses.iter().find(is_notable) else { return Reason::NoFit };
        match search.obstacle(history, groups, best) {
            Some(Obstacle::Congruent(other)) if other != robot => Reason::Congruent(name(other)),
            Some(Obstacle::Congruent(_) | Obstacle::TwoPoses) => Reason::TwoPoses,
            Some(Obstacle::Undetermined) => {
                let [position, rotation] = best.stds;
                let excess = format!(
                    "it is uncertain by {position:.2} m and {:.1}°, at a range of {:.2} m",
                    rotation.to_degrees(),
                    best.range
                );
                Reason::uncertain(&history.parameters.model, &excess)
            }
            _ if matches!(best.basis, Basis::Expected(..)) => Reason::Unconfirmed,
            _ => Reason::Weak(
                best.matches.iter().map(|it| history.measurement(it.0.id).detections.len()).sum(),
            ),
        }
    }
}
