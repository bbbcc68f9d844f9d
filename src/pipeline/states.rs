//! Each teammate's state at a steady rate, so that a consumer never has to read meaning into a silence.

use nalgebra::{Matrix3, Matrix6};

use super::output::{STATES_TOPIC, teammate_odometry};
use super::{Output, Pipeline, Teammate};
use crate::geometry::{Stamp, Vec3};
use crate::messages::{Header, TeammateState, TeammateStateArray};
use crate::observations::TeammateId;
use crate::solution::Verdict;
use crate::statistics::chi_squared_gate;
use crate::verdict::Reason;

/// Seconds of wall time between two calls of [`Pipeline::tick`].
pub const TICK: f64 = 0.05;
/// In m/s², and in m/s where no velocity is known: how briskly a robot can leave its predicted place.
const BRISK_ACCELERATION: f64 = 3.0;
const BRISK_SPEED: f64 = 3.0;

impl Pipeline {
    /// The state of every teammate. To be called every [`TICK`], whether or not any data has come.
    pub fn tick(&mut self) -> Output {
        self.observer.silent_ticks = self.observer.silent_ticks.saturating_add(1);
        let mut teammates: Vec<_> = self.teammates.iter().map(|(name, it)| self.state_of(name, it)).collect();
        for (state, teammate) in teammates.iter_mut().zip(self.teammates.values_mut()) {
            let last = &mut teammate.last_placed;
            state.steps = last.steps.wrapping_add(has_stepped(last, state).into());
            if state.has_position {
                last.clone_from(state);
            }
        }
        let header = Header::new(self.now().unwrap_or_default(), &self.names.observer.odometry);
        Output::new(STATES_TOPIC, TeammateStateArray { header, teammates })
    }

    /// Why nothing is known of any teammate now, if the observer's odometry has stopped.
    pub(super) fn silence(&self) -> Option<Reason> {
        let seconds = f64::from(self.observer.silent_ticks) * TICK;
        (self.now().is_some() && seconds > self.parameters.odometry.max_gap).then_some(Reason::StaleObserver)
    }

    fn state_of(&self, name: &TeammateId, teammate: &Teammate) -> TeammateState {
        let (solution, newest) = (&self.solution, self.newest_settled(name, teammate));
        let named = |verdict: &Verdict, code: &str| TeammateState {
            name: name.to_string(),
            status: verdict.status().into(),
            reason_code: code.into(),
            last_seen: solution.last_seen.get(name).copied().unwrap_or_default().into(),
            ..TeammateState::default()
        };
        let withheld = |reason: Reason| named(&reason.verdict(), reason.code());
        let verdict = match (self.silence(), solution.teammates.get(name)) {
            (Some(reason), _) => return withheld(reason),
            (None, None) => return withheld(Reason::NoOdometry),
            (None, Some(verdict)) => verdict,
        };
        let mut state = named(verdict, solution.reason_codes.get(name).unwrap_or(&""));
        let seers = match (verdict.estimate(), newest, solution.positions.get(name)) {
            (Some(_), None, _) => return withheld(Reason::Unconfirmed),
            (Some(estimate), Some((stamp, pose)), _) => {
                let (stamp, frame) =
                    (stamp.offset_by(-estimate.time_offset), &estimate.observer_from_teammate);
                state.pose = teammate_odometry(estimate, ("", ""), stamp, &pose, Default::default()).pose;
                (state.stamp, state.has_orientation, state.certified) =
                    (stamp.into(), true, estimate.certified);
                if let Some(twist) = teammate.recent.twist(self.parameters.odometry.jitter) {
                    let velocity = frame.rotation * pose.rotation * Vec3::from(twist.linear) * frame.scale;
                    (state.has_velocity, state.velocity) = (true, velocity.into());
                }
                &estimate.seen_by
            }
            (None, _, Some(known)) if self.is_settled(teammate) => {
                let mut covariance = Matrix6::zeros();
                covariance.fixed_view_mut::<3, 3>(0, 0).copy_from(&known.covariance);
                (state.pose.pose.position, state.pose.covariance) =
                    (known.position.into(), covariance.into());
                state.stamp = solution.stamp.into();
                &known.seen_by
            }
            (None, ..) => return state,
        };
        let seen_by =
            seers.iter().map(|it| it.as_ref().map_or(self.name.as_str(), TeammateId::as_str).into());
        TeammateState { has_position: true, seen_by: seen_by.collect(), ..state }
    }
}

/// Whether a position is farther from where the last one led than that one's covariance allowed.
fn has_stepped(last: &TeammateState, next: &TeammateState) -> bool {
    let seconds = Stamp::from(next.stamp).seconds_since(last.stamp.into());
    let expected = Vec3::from(last.pose.pose.position) + Vec3::from(last.velocity) * seconds;
    // A velocity is a mean over the last moments, so it is out of date by about one more such step.
    let motion =
        if last.has_velocity { BRISK_ACCELERATION * seconds * seconds } else { BRISK_SPEED * seconds };
    let covariance = Matrix6::from(last.pose.covariance).fixed_view::<3, 3>(0, 0)
        + Matrix3::identity() * (motion * motion + 1e-6);
    let step = Vec3::from(next.pose.pose.position) - expected;
    let is_far = covariance.cholesky().is_some_and(|it| step.dot(&it.solve(&step)) > chi_squared_gate(3.0));
    last.has_position && next.has_position && is_far
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_is_what_neither_the_velocity_nor_the_covariance_explains() {
        let state = |seconds: f64, x: f64| {
            let stamp = Stamp::from_seconds(seconds).into();
            let mut state = TeammateState {
                has_position: true,
                has_velocity: true,
                velocity: [2.0, 0.0, 0.0],
                stamp,
                ..Default::default()
            };
            (state.pose.pose.position, state.pose.covariance) =
                ([x, 0.0, 0.0], (Matrix6::identity() * 0.05f64.powi(2)).into());
            state
        };
        let steps = [0.2, 0.35, 0.5].map(|x| has_stepped(&state(1.0, 0.0), &state(1.1, x)));
        assert_eq!(steps, [false, false, true]);
    }
}
