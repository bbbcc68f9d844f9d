//! Follows the observer's images between two updates, so that a transform need not wait for its keyframe to end.

use std::collections::BTreeMap;

use crate::association::camera::{CameraFrontEnd, Reading, measurement, merge_close};
use crate::association::tracker::Tracker;
use crate::geometry::Stamp;
use crate::graph::factors::constant::ConstantPrior;
use crate::graph::factors::sighting::Seen;
use crate::graph::factors::timing::Stamped;
use crate::graph::{Filter, Value};
use crate::graph::{Innovation, Key, Linearized, RobotId};
use crate::history::{History, Measurement, OBSERVER, Target, constant_priors};
use crate::solution::{Solution, Verdict};
use crate::statistics::GATE;
use crate::verdict::{Placed, Tally};

/// Without a code, a detection is taken only of a robot whose direction is known to this many times its noise.
const SURE: f64 = 3.0;

#[derive(Debug)]
pub struct Preview {
    /// As of the last update. Covariances are read from this.
    updated: Tracker,
    /// The frames of the robots that the observer has seen, with all constants held: as calibrated, where that fits.
    moved: Tracker,
    last_frame: Option<Stamp>,
    /// The variances by which each of those frames has drifted up to that image.
    drifted: BTreeMap<RobotId, [f64; 2]>,
    /// Of each odometry, in m²: the stated one, unless its poses are smoother than that.
    jitters: BTreeMap<RobotId, f64>,
}

impl Preview {
    pub fn new(history: &History, tally: &Tally, updated: Tracker) -> Self {
        let is_seen = |robot: RobotId| {
            robot == OBSERVER
                || robot < history.robots.len() && tally.detections.contains_key(&[OBSERVER, robot])
        };
        let mut filter = updated.filter.marginal(
            |key| matches!(key, Key::Frame(robot, _) if is_seen(robot)),
            |key| matches!(key, Key::Constant(robot, _) if is_seen(robot)),
        );
        let priors =
            updated.keyframes.keys().filter(|it| is_seen(**it)).flat_map(|it| constant_priors(history, *it));
        for prior in priors.filter(|it| is_as_calibrated(&updated.filter, it)) {
            filter.values.set(prior.key(), Value::of(prior.mean));
        }
        let moved = Tracker::new(filter, 1, updated.noise, true);
        let stated = history.parameters.odometry.jitter.powi(2);
        let jitter = |robot: &RobotId| {
            (*robot, history.robots[*robot].odometry.jitter().map_or(stated, |it| it.min(stated)))
        };
        let jitters = moved.keyframes.keys().map(jitter).collect();
        Self { moved, updated, last_frame: None, drifted: BTreeMap::new(), jitters }
    }

    /// Takes the frames that the odometry has reached. Returns the robots that they have moved.
    pub fn advance(&mut self, history: &History, camera: &CameraFrontEnd) -> Vec<RobotId> {
        let (own, mut seen) = (&history.robots[OBSERVER], Vec::new());
        let newer = camera
            .waiting
            .iter()
            .rev()
            .take_while(|frame| Some(frame.0) > self.last_frame)
            .filter(|_| self.moved.keyframes.len() > 1);
        for (stamp, bearings) in Vec::from_iter(newer).into_iter().rev() {
            let Some(pose) = own.odometry.pose(*stamp, &mut 0) else { break };
            self.last_frame = Some(*stamp);
            self.drift_until(history, *stamp);
            let robots = self.moved.keyframes.keys().copied().filter(|it| *it != OBSERVER);
            let keyframe = |robot: RobotId| self.moved.keyframes[&robot];
            let frame = self.moved.filter.mean(Key::Frame(OBSERVER, keyframe(OBSERVER)));
            let towards = |robot| {
                (
                    robot,
                    frame.rotation.inverse()
                        * (self.moved.filter.mean(Key::Frame(robot, keyframe(robot))).vector - frame.vector)
                            .normalize(),
                )
            };
            let mut expected: Vec<_> = robots.map(towards).collect();
            expected.sort_by_key(|it| it.0);
            let mut matches = Vec::<(RobotId, usize, Linearized)>::new();
            let readings = bearings
                .iter()
                .take(2 * expected.len() + 16)
                .map(|it| Reading::new(*stamp, it, &pose, &own.camera.field.middle()));
            for (index, reading) in merge_close(readings, camera.resolution()).into_iter().enumerate() {
                let Some(single) = measurement(&[reading], keyframe(OBSERVER), camera.noise(), &own.odometry)
                else {
                    continue;
                };
                let near = expected.iter().filter(|it| it.1.dot(&reading.direction) > 0.9);
                matches.extend(near.filter_map(|&(robot, _)| {
                    Some((robot, index, self.sighting(history, &reading, &single, robot)?))
                }));
            }
            let is_alone = |own: &&(RobotId, usize, Linearized)| {
                matches.iter().filter(|it| it.0 == own.0 || it.1 == own.1).count() == 1
            };
            self.moved.filter.update(matches.iter().filter(is_alone).map(|it| &it.2));
            self.moved.filter.recentre();
            seen.extend(matches.iter().filter(is_alone).map(|it| it.0));
        }
        seen.sort_unstable();
        seen.dedup();
        seen
    }

    /// The factor of a detection as one of this robot, if it fits that. `single` is the measurement of it alone.
    fn sighting(
        &self,
        history: &History,
        reading: &Reading,
        single: &Measurement,
        robot: RobotId,
    ) -> Option<Linearized> {
        let (codes, filter) = (&history.robots[robot].markers.codes, &self.moved.filter);
        reading.code.is_none_or(|code| codes.is_empty() || codes.contains(&code)).then_some(())?;
        let mut factor =
            self.moved.with_factors(history, |it| it.sighting_of(OBSERVER, single, Target::Robot(robot)))?;
        let gated = Linearized::of(&factor, &filter.values);
        let innovations =
            Vec::from_iter((0..gated.residuals.len()).map(|row| filter.innovation(&gated, row)));
        let is_named = reading.code.is_some() && !codes.is_empty();
        let is_sure = is_named || innovations[0].variance < SURE * SURE * gated.residuals[0].variance;
        (is_sure && innovations.iter().map(Innovation::chi_squared).sum::<f64>() < GATE).then_some(())?;

        // The frames have the drift already, and an error that lasts is the same in the last image and in this.
        if let Seen::Marker(body, ..) = &mut factor.seen {
            (factor.seer.drift, body.drift) = Default::default();
        }
        (factor.range, factor.jitter) =
            (reading.range, (self.jitters[&OBSERVER] + self.jitters[&robot]) / 2.0);
        Some(Linearized::of(&factor, &filter.values))
    }

    /// Lets the frames drift up to an image, so that the newest images count most.
    fn drift_until(&mut self, history: &History, stamp: Stamp) {
        for (&robot, &keyframe) in &self.moved.keyframes {
            let body = self
                .updated
                .with_factors(history, |it| it.body(robot, Stamped::ByCamera(OBSERVER), stamp, 0.0));
            let Some(body) = body else { continue };
            let before = self.drifted.insert(robot, body.drift).unwrap_or_default();
            let added = [0, 1].map(|part| (body.drift[part] - before[part]).max(0.0));
            self.moved.filter.diffuse(Key::Frame(robot, keyframe), added);
        }
    }

    /// Gives a localized teammate its frame as of the newest poses. Returns whether it is localized.
    pub fn republish(&self, history: &History, robot: RobotId, solution: &mut Solution) -> bool {
        let (name, now) = (
            &history.robots[robot].name,
            history.robots[OBSERVER].odometry.poses.span().map_or(solution.stamp, |it| it.1),
        );
        let (Some(Verdict::Localized(estimate)), Some(mut placed)) =
            (solution.teammates.get_mut(name), Placed::now(history, &self.updated, robot, now))
        else {
            return false;
        };
        Placed::now(history, &self.moved, robot, now)
            .into_iter()
            .for_each(|it| placed.observer_from_teammate = it.observer_from_teammate);
        (estimate.observer_from_teammate, estimate.covariance) = placed.as_given(history, robot);
        solution.positions.entry(name.clone()).and_modify(|it| {
            it.position = history.robots[OBSERVER]
                .odometry
                .given_from_log
                .transform_point(&placed.position().0.into())
                .coords
        });
        true
    }
}

/// Whether a constant is within a standard deviation of its calibration. Its estimate is then more noise than news.
fn is_as_calibrated(filter: &Filter, prior: &ConstantPrior) -> bool {
    filter.values.get(prior.key()).filter(|_| prior.calibration.is_some()).is_some_and(|found| {
        let offset = found.value.vector - prior.mean;
        found.columns().all(|(axis, column)| offset[axis].powi(2) < filter.along(column).1)
    })
}
