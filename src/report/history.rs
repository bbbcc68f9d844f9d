//! What a report draws, gathered as the run goes. Only the assignments grow with the recording.

use std::collections::BTreeMap;

use nalgebra::Matrix3;

use super::Assignments;
use crate::evaluation::position_covariance;
use crate::geometry::{Pose, Stamp, Trajectory, Vec3};
use crate::observations::{Observations, TeammateId};
use crate::parameters::Parameters;
use crate::pipeline::Datum;
use crate::solution::{Estimate, Sensor, Solution, SourceState};

/// Most samples of one series: about two to a pixel.
const MAX_SAMPLES: usize = 2048;

/// Every nth sample of a series, with n doubling whenever there are too many.
#[derive(Debug, Clone)]
pub(super) struct Thinned<T> {
    pub samples: Vec<T>,
    /// How many there were before thinning.
    pub count: usize,
    stride: usize,
}

impl<T> Default for Thinned<T> {
    fn default() -> Self {
        Self { samples: Vec::new(), count: 0, stride: 1 }
    }
}

impl<T> Thinned<T> {
    fn push(&mut self, sample: T) {
        if self.samples.len() == MAX_SAMPLES {
            self.samples = self.samples.drain(..).step_by(2).collect();
            self.stride *= 2;
        }
        if self.count.is_multiple_of(self.stride) {
            self.samples.push(sample);
        }
        self.count += 1;
    }
}

/// A place on a path, in the observer's frame and on its clock.
#[derive(Debug, Clone, Copy)]
pub(super) struct Waypoint {
    pub stamp: Stamp,
    pub position: Vec3,
    /// Of the position relative to the observer, and so zero for the observer itself.
    pub covariance: Matrix3<f64>,
    /// The number of the unbroken stretch that it is on.
    pub stretch: usize,
}

/// One teammate over time.
#[derive(Debug, Clone, Default)]
pub(super) struct Trace {
    pub path: Thinned<Waypoint>,
    /// In radians.
    pub residuals: Thinned<(Stamp, f64)>,
    pub statuses: Thinned<(Stamp, &'static str)>,
    /// Its clock minus the observer's, when it was last localized.
    pub time_offset: f64,
    estimate: Option<Estimate>,
    stretch: usize,
    newest_residual: Option<Stamp>,
}

/// A source's state and the value of its test, over time.
type SourceTrace = Thinned<(Stamp, SourceState, f64)>;

/// The paths, sightings, residuals and verdicts of one run.
#[derive(Debug, Clone, Default)]
pub struct History {
    pub(super) observer: Thinned<Waypoint>,
    pub(super) teammates: BTreeMap<TeammateId, Trace>,
    pub(super) assignments: Assignments,
    /// By robot and sensor.
    pub(super) sources: BTreeMap<(Option<TeammateId>, Sensor), SourceTrace>,
    pub(super) span: Option<(Stamp, Stamp)>,
    pub(super) states: usize,
    /// Metres to a unit of the observer's odometry, as last found.
    pub(super) observer_scale: Option<f64>,
}

type RobotPoses<'a> = (Option<&'a TeammateId>, &'a [(Stamp, Pose)]);

/// The poses that an answer of `solve` holds for: none from before a reset that precedes its sightings.
/// The observer, as `None`, comes first.
pub fn last_frames<'a>(
    observations: &'a Observations,
    solution: &Solution,
    parameters: &Parameters,
) -> Vec<RobotPoses<'a>> {
    let first_used = |name: &TeammateId| {
        let first = solution.evidence.residuals.get(name)?.iter().map(|(stamp, _)| *stamp).min()?;
        Some((
            first,
            first.offset_by(solution.teammates.get(name)?.estimate().map_or(0.0, |it| it.time_offset)),
        ))
    };
    let since_reset = |trajectory: &'a Trajectory, first_used: Option<Stamp>| {
        let jumps = trajectory.jumps(0, parameters.odometry.max_jump);
        let reset = jumps.take_while(|jump| Some(*jump) <= first_used).last();
        &trajectory.samples()[trajectory.samples().partition_point(|(stamp, _)| Some(*stamp) < reset)..]
    };
    let first_of_all = solution.teammates.keys().filter_map(first_used).map(|(ours, _)| ours).min();
    let teammates = observations.teammates.iter().map(|(name, trajectory)| {
        (Some(name), since_reset(trajectory, first_used(name).map(|(_, theirs)| theirs)))
    });
    [(None, since_reset(&observations.observer, first_of_all))].into_iter().chain(teammates).collect()
}

impl History {
    /// Of one answer for a whole recording.
    pub fn of_solve(observations: &Observations, solution: &Solution, parameters: &Parameters) -> Self {
        let mut history = Self { span: observations.observer.span(), ..Self::default() };
        history.add_state(solution);
        for (robot, poses) in last_frames(observations, solution, parameters) {
            poses.iter().for_each(|(stamp, pose)| history.add_pose(robot, *stamp, pose));
        }
        history
    }

    /// Takes what the estimator was given. A teammate's pose is placed by the latest state.
    pub fn add_datum(&mut self, datum: &Datum) {
        match datum {
            Datum::Observer(stamp, pose) => self.add_pose(None, *stamp, pose),
            Datum::Teammate(name, stamp, pose) => self.add_pose(Some(name), *stamp, pose),
            _ => {}
        }
    }

    fn add_pose(&mut self, robot: Option<&TeammateId>, stamp: Stamp, odometry_from_body: &Pose) {
        let position = odometry_from_body.translation.vector;
        let Some(name) = robot else {
            let (first, last) = self.span.unwrap_or((stamp, stamp));
            self.span = Some((first.min(stamp), last.max(stamp)));
            return self.observer.push(Waypoint {
                stamp,
                position,
                covariance: Matrix3::zeros(),
                stretch: 0,
            });
        };
        if let Some(trace) = self.teammates.get_mut(name)
            && let Some(Estimate { observer_from_teammate: frame, covariance, .. }) = &trace.estimate
        {
            trace.path.push(Waypoint {
                stamp: stamp.offset_by(-trace.time_offset),
                position: frame.map_point(&position),
                covariance: position_covariance(frame, covariance, &position),
                stretch: trace.stretch,
            });
        }
    }

    /// Takes the estimator's newest state. A sighting keeps the residual that it first had.
    pub fn add_state(&mut self, state: &Solution) {
        self.states += 1;
        self.observer_scale = state.observer_scale.or(self.observer_scale);
        self.assignments.add_state(state);
        for source in &state.evidence.sources {
            self.sources.entry((source.robot.clone(), source.sensor)).or_default().push((
                state.stamp,
                source.state,
                source.test,
            ));
        }
        for (name, verdict) in &state.teammates {
            let trace = self.teammates.entry(name.clone()).or_default();
            trace.statuses.push((state.stamp, verdict.status()));
            trace.estimate = verdict.estimate().cloned();
            trace.time_offset = verdict.estimate().map_or(trace.time_offset, |it| it.time_offset);
            trace.stretch += usize::from(trace.estimate.is_none());
            let seen_until = trace.newest_residual;
            let residuals = state.evidence.residuals.get(name).into_iter().flatten();
            for &(stamp, angle) in residuals.filter(|(stamp, _)| Some(*stamp) > seen_until) {
                trace.residuals.push((stamp, angle));
                trace.newest_residual = trace.newest_residual.max(Some(stamp));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_from_before_a_reset_is_not_drawn() {
        let pose =
            |step: i32| Pose::translation(if step < 30 { 0.0 } else { 50.0 }, 0.01 * f64::from(step), 0.0);
        let observer =
            (0..100).map(|step| (Stamp::from_seconds(0.1 * f64::from(step)), pose(step))).collect();
        let observations = Observations { observer, ..Observations::default() };
        let mut solution = Solution::default();
        solution.evidence.residuals.insert(TeammateId::new("a"), vec![(Stamp::from_seconds(4.0), 0.0)]);
        solution.teammates.insert(TeammateId::new("a"), crate::Verdict::Unseen(String::new()));
        let history = History::of_solve(&observations, &solution, &Parameters::default());
        assert_eq!((history.observer.count, history.observer.samples[0].position.x), (70, 50.0));
    }

    #[test]
    fn thinning_is_even_and_bounded() {
        let mut series = Thinned::default();
        (0..100_000).for_each(|index| series.push(index));
        assert_eq!(series.samples, (0..100_000).step_by(64).collect::<Vec<_>>());
    }
}
