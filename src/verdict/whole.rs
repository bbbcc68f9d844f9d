//! The solution for a whole recording: one frame for each robot, fitted to all that its group has measured.

use std::collections::BTreeMap;

use nalgebra::{Matrix6, SMatrix};

use super::calibration::Corrections;
use super::residuals::Residuals;
use super::{
    Links, Paths, Placed, Reason, State, WholeFrame, estimate, excess, landmarks, tracks, unlinked, warnings,
};
use crate::association::group::calibration::finish;
use crate::association::group::{Constraint, Group};
use crate::association::tracker::Tracker;
use crate::geometry::{Similarity, Vec3};
use crate::graph::factors::constant::ConstantPrior;
use crate::graph::factors::odometry::{SCALE, TURN_SCALE, VEER, stack};
use crate::graph::factors::timing::LAG;
use crate::graph::{Factor, Graph, Key, Linearized, RobotId, Value, Values, frame_axes};
use crate::history::{FactorSource, History, NoiseModel, OBSERVER};
use crate::solution::{Estimate, Sensor, Solution};
use crate::statistics::{GATE, chi_squared_gate, spread};

/// In seconds. A robot at a walking pace goes a tenth of a metre in this time.
const MAX_LAG: f64 = 0.1;
const MAX_STEPS: usize = 12;
/// In metres or radians.
const CONVERGED: f64 = 1e-6;

pub fn whole_solution(state: State) -> Solution {
    let (history, group, mut solution) = (state.history, state.groups.of(OBSERVER), Solution::default());
    let (mut links, mut localized, unlinked) = (Links::default(), Vec::new(), unlinked::Reasons::new(state));
    let fit = RigidFit::new(history, group);
    if let Some(fit) = &fit {
        let place = |pair: [RobotId; 2]| Some(fit.placed_at(&fit.frame(pair)?, fit.last_position(pair[1])?));
        links.update_for(history, group, state.tally, &fit.tracker.filter.values, place);
    }
    for (robot, name) in history.robots.iter().map(|it| &it.name).enumerate().skip(1) {
        solution.last_seen.extend(state.tally.last_seen(robot).map(|stamp| (name.clone(), stamp)));
        let Some((fit, frame)) = fit.as_ref().and_then(|it| Some((it, it.frame([OBSERVER, robot])?))) else {
            let reason = if group.contains(robot) { Reason::NoFit } else { unlinked.of(robot) };
            solution.set_reason(name, &reason);
            continue;
        };
        match fit.estimate(state, &links, robot, &frame) {
            Ok(estimate) => {
                let given = history.robots[OBSERVER].odometry.given_from_log;
                let turn = given.rotation.to_rotation_matrix();
                let last =
                    fit.last_position(robot).map(|it| frame.position(&it)).map(|(position, covariance)| {
                        (given.transform_point(&position.into()).coords, turn * covariance * turn.transpose())
                    });
                solution.localize(name, estimate, last);
                solution.evidence.residuals.insert(name.clone(), Vec::new());
                localized.push(robot);
            }
            Err(reason) => solution.set_reason(name, &reason),
        }
    }
    if let Some(fit) = &fit {
        let matches =
            group.constraints().filter_map(Constraint::as_match).filter(|it| it.target.robot().is_some());
        let mut residuals = Residuals::default();
        fit.tracker
            .with_factors(history, |it| residuals.add_matches(it, &Vec::from_iter(matches), &mut solution));
        solution.observed_noise_deg = residuals.noise_deg();
        solution.observer_scale =
            (history.has_free_scale(OBSERVER) && !localized.is_empty()).then(|| fit.metres(OBSERVER));
    }
    (solution.certificate, solution.evidence.links) = links.certificate(history, &localized);
    solution.warnings = warnings::of(history, solution.observed_noise_deg);
    solution.warnings.extend(Corrections::default().of(history, group));
    solution.evidence.track_costs = tracks::of_history(history, group, &solution);
    solution.evidence.landmarks = landmarks(history, group);
    solution
}

/// A group's graph with odometry that neither drifts nor bends.
struct RigidFit<'a> {
    history: &'a History,
    group: &'a Group,
    tracker: Tracker,
    /// Whether the measurements fit that as well as their noise lets them.
    is_rigid: bool,
}

impl<'a> RigidFit<'a> {
    fn new(history: &'a History, group: &'a Group) -> Option<Self> {
        (group.members.len() > 1).then_some(())?;
        let anchors: BTreeMap<_, _> =
            group.robots().filter_map(|it| Some((it, middle_keyframe(history, group, it)?))).collect();
        let is_free = |prior: &ConstantPrior| match prior.constant {
            SCALE => history.has_free_scale(prior.robot),
            TURN_SCALE | VEER => false,
            _ => true,
        };
        let priors: Vec<_> =
            anchors.keys().flat_map(|it| group.priors_of(history, *it)).filter(is_free).collect();
        let (mut values, axes) = (Values::default(), frame_axes(history.motion()));
        for (id, landmark) in &group.landmarks {
            values.insert(Key::Landmark(*id), Value::of(landmark.position), &[0, 1, 2]);
        }
        for (&robot, &keyframe) in &anchors {
            values.insert(Key::Frame(robot, keyframe), group.frame(history, robot, keyframe)?, axes);
        }
        priors.iter().for_each(|it| values.insert(it.key(), group.constants.value(it.key()), it.axes));

        let anchor = |robot: RobotId, nearest: i64| anchors.get(&robot).copied().unwrap_or(nearest);
        let source =
            FactorSource { history, values: &group.constants, anchor: &anchor, noise: NoiseModel::Rigid };
        let mut factors: Vec<Box<dyn Factor>> =
            group.constraints().flat_map(|it| it.factors(&source)).collect();
        let measured = factors.len();
        // What was known beforehand names keyframes of its own.
        for key in Vec::from_iter(factors.iter().flat_map(|it| it.keys())) {
            if let (Key::Frame(robot, keyframe), None) = (key, values.get(key)) {
                values.insert(key, group.frame(history, robot, keyframe)?, axes);
                factors.push(Box::new(source.odometry(robot, anchor(robot, keyframe), keyframe)?));
            }
        }
        factors.extend(priors.iter().map(|it| Box::new(*it) as Box<dyn Factor>));

        let mut graph = Graph { values, factors, priors: &[], yardstick: None };
        let held = Key::Frame(OBSERVER, *anchors.get(&OBSERVER)?);
        let posterior = graph.optimize(held, MAX_STEPS, CONVERGED)?;
        let residuals =
            graph.factors[..measured].iter().flat_map(|it| Linearized::of(&**it, &graph.values).residuals);
        let (chi_squared, freedom) =
            residuals.fold((0.0, 0.0), |sums, it| (sums.0 + it.chi_squared().min(GATE), sums.1 + 1.0));
        let is_kept = |key: Key| match key {
            Key::Frame(robot, keyframe) => anchors.get(&robot) == Some(&keyframe),
            Key::Landmark(_) => false,
            Key::Constant(..) => true,
        };
        let mut filter = posterior.marginal(&graph.values, 0).marginal(is_kept, |_| false);
        // A frame that is moved along the path mimics much of a lag, so one that is too small to show still counts.
        let calibrated: Vec<_> = priors.into_iter().filter(|it| it.constant != LAG).collect();
        finish(
            &mut filter,
            &calibrated,
            &[Sensor::Camera, Sensor::Odometry, Sensor::Radio],
            history.parameters.model.trust_calibration,
        );

        let tracker = Tracker::new(filter, 1, NoiseModel::Rigid, true);
        Some(Self { history, group, tracker, is_rigid: chi_squared < chi_squared_gate(freedom) })
    }

    fn metres(&self, robot: RobotId) -> f64 {
        self.tracker.filter.values.constant(robot, SCALE).x.exp()
    }

    fn last_position(&self, robot: RobotId) -> Option<Vec3> {
        Some(self.history.robots[robot].odometry.poses.samples().last()?.1.translation.vector)
    }

    /// The second robot's log in the first's.
    fn frame(&self, robots: [RobotId; 2]) -> Option<WholeFrame> {
        let (filter, unit) = (&self.tracker.filter, self.metres(robots[0]));
        let end = |robot: RobotId| {
            let keyframe =
                self.history.robots[robot].odometry.keyframe(*self.tracker.keyframes.get(&robot)?)?;
            Some((filter.values.get(Key::Frame(robot, keyframe.index))?, keyframe.position))
        };
        let ((own, origin), (other, pivot)) = (end(robots[0])?, end(robots[1])?);
        let (back, towards) = (own.value.rotation.inverse(), other.value.vector - own.value.vector);
        let placed = Value { vector: origin + back * towards / unit, rotation: back * other.value.rotation };
        let observer_from_teammate = placed.map_from(&Value::of(pivot), self.metres(robots[1]) / unit);

        let (mut of_pose, mut of_scale) = (Linearized::default(), Linearized::default());
        let column = |shift: Vec3, turn: Vec3| <[f64; 6]>::from(stack(back * shift / unit, back * turn));
        let change =
            |axis: usize| [axis < 3, axis >= 3].map(|is_part| Vec3::ith(axis % 3, f64::from(is_part)));
        of_pose.add(Some(other), |axis| column(change(axis)[0], change(axis)[1]));
        of_pose.add(Some(own), |axis| {
            column(towards.cross(&change(axis)[1]) - change(axis)[0], -change(axis)[1])
        });
        let [own_scale, scale] = robots.map(|it| filter.values.get(Key::Constant(it, SCALE)));
        of_pose.add(own_scale, |_| column(-towards, Vec3::zeros()));
        of_scale.add(own_scale, |_| [-1.0; 6]);
        of_scale.add(scale, |_| [1.0; 6]);
        let row = |index: usize| if index < 6 { (&of_pose, index) } else { (&of_scale, 0) };
        let covariance = SMatrix::from_fn(|first, second| filter.between(row(first), row(second)));

        let keyframes = self.history.robots[robots[1]].odometry.keyframes_in(self.history.span);
        let path = spread(keyframes, Paths::MOMENTS).filter_map(|it| {
            let drift = self.drift(robots, it.index, &observer_from_teammate)?;
            Some((it.position, if self.is_rigid { Matrix6::zeros() } else { drift }))
        });
        let path: Vec<_> = path.collect();
        (!path.is_empty()).then_some(WholeFrame { observer_from_teammate, pivot, covariance, path })
    }

    /// The mean squared error of a rigid frame at a keyframe, if the frames drift as the smoother has found.
    fn drift(&self, robots: [RobotId; 2], keyframe: i64, rigid: &Similarity) -> Option<Matrix6<f64>> {
        let (history, group) = (self.history, self.group);
        let end = |robot: RobotId| {
            Some((
                group.frame(history, robot, keyframe)?,
                history.robots[robot].odometry.keyframe(keyframe)?.position,
            ))
        };
        let ((own, origin), (other, position)) = (end(robots[0])?, end(robots[1])?);
        let unit = self.metres(robots[0]);
        let (back, towards) = (own.rotation.inverse(), other.vector - own.vector);
        let smoothed = Value { vector: origin + back * towards / unit, rotation: back * other.rotation };
        let offset = smoothed.change_from(&Value::of(position).mapped(rigid));
        let [of_own, of_other] = robots.map(|it| group.variances(history, it, keyframe));
        let mut covariance = offset * offset.transpose();
        for &axis in frame_axes(history.motion()) {
            let part = axis / 3;
            covariance[(axis, axis)] +=
                (of_own[part] + of_other[part]) / if part == 0 { unit * unit } else { 1.0 };
        }
        Some(covariance)
    }

    /// The seconds by which a teammate's odometry is later than the observer's, as far as that shows.
    fn lag(&self, robot: RobotId) -> f64 {
        let (filter, mut row) = (&self.tracker.filter, Linearized::default());
        row.add(filter.values.get(Key::Constant(robot, LAG)), |_| [1.0; 6]);
        row.add(filter.values.get(Key::Constant(OBSERVER, LAG)), |_| [-1.0; 6]);
        let seconds = filter.values.constant(robot, LAG).x - filter.values.constant(OBSERVER, LAG).x;
        let is_clear = seconds.powi(2) > GATE * filter.between((&row, 0), (&row, 0));
        if is_clear || self.history.has_free_clock(robot) { seconds } else { 0.0 }
    }

    fn placed_at(&self, frame: &WholeFrame, pivot: Vec3) -> Placed {
        let (observer_from_teammate, covariance) =
            (frame.observer_from_teammate, frame.covariance_at(&pivot));
        Placed { observer_from_teammate, unit: self.metres(OBSERVER), pivot, step: Vec3::zeros(), covariance }
    }

    fn estimate(
        &self,
        state: State,
        links: &Links,
        robot: RobotId,
        frame: &WholeFrame,
    ) -> Result<Estimate, Reason> {
        let lag = self.lag(robot);
        if lag.abs() > MAX_LAG && !self.history.has_free_clock(robot) {
            return Err(Reason::ClockOff(lag + self.history.robots[robot].time_offset));
        }
        let along_path =
            Placed { covariance: frame.covariance_along_path(), ..self.placed_at(frame, frame.pivot) };
        let drifting = excess(&along_path.in_metres(), &self.history.parameters.limits, false)
            .filter(|_| !self.is_rigid);
        let estimate =
            estimate(state, links, &self.tracker, robot, &along_path, false).map_err(|reason| {
                match (reason, drifting) {
                    (Reason::Uncertain(_), Some(excess)) => Reason::Drifting(excess),
                    (reason, _) => reason,
                }
            })?;
        let origin = self.history.robots[robot].odometry.given_from_log.inverse().translation.vector;
        Ok(Estimate {
            covariance: self.placed_at(frame, origin).as_given(self.history, robot).1,
            time_offset: estimate.time_offset + lag,
            ..estimate
        })
    }
}

/// The keyframe in the middle of those at which a member was measured.
fn middle_keyframe(history: &History, group: &Group, robot: RobotId) -> Option<i64> {
    let own = group.constraints().filter(|it| it.involves(crate::history::Target::Robot(robot)));
    let middle = crate::statistics::median(own.map(|it| it.keyframe as f64));
    Some(history.robots[robot].odometry.nearest(middle as i64)?.index)
}
