//! The likelihood ratio of a hypothesis: how well it predicted each keyframe, misses included, against the
//! null model.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::association::presence::{hazard, survival, within_reach};
use crate::association::window::{Match, MeasurementId, Window};
use crate::constants::MISREAD_RATE;
use crate::geometry::{Similarity, Vec3};
use crate::graph::frame::about;
use crate::graph::{ForwardPass, Innovation, RobotId, Trajectory};

/// Some matches and the fit to them.
#[derive(Clone, Copy)]
pub struct Explanation<'a> {
    pub window: &'a Window,
    pub matches: &'a [Match],
    pub pass: &'a ForwardPass,
    pub trajectories: &'a [Trajectory],
}

impl Explanation<'_> {
    fn claimed(&self) -> FxHashSet<MeasurementId> {
        self.matches.iter().map(|found| found.id).collect()
    }

    /// The log likelihood of the matches' directions.
    pub fn log_likelihood(window: &Window, pass: &ForwardPass) -> f64 {
        pass.predictions.iter().flat_map(|it| &it.log_densities[..window.telling_axes()]).sum()
    }

    /// What a match is up against: its own density under the null model, and what the next measurement of its
    /// object loses if that is not claimed too. An object that goes on where the teammate does not is born there.
    fn price(&self, found: &Match, claimed: &FxHashSet<MeasurementId>) -> f64 {
        let (robot, measurement) = (found.id.robot, self.window.measurement(found.id));
        let (camera, is_claimed) =
            (&self.window.robots[robot].camera, |index| claimed.contains(&MeasurementId { robot, index }));
        let orphan = measurement.next.filter(|next| !is_claimed(*next)).and_then(|next| camera.get(next));
        let orphan =
            orphan.filter(|it| it.label.is_none() && !it.is_crowded && self.is_heard(found, it.stamp));
        let loss =
            orphan.map_or(1.0, |it| camera.null_density(it, |_| false) / camera.null_density(it, is_claimed));
        (camera.null_density(measurement, |_| false) * loss / hazard(0)).ln()
    }

    /// The matches of those objects that count against the hypothesis even if it is taken to be right.
    pub fn harmful(&self) -> FxHashSet<MeasurementId> {
        /// What a prediction from the other matches falls short of the fit by, in nats for each axis.
        const OPTIMISM: f64 = 0.5;
        let (claimed, axes) = (self.claimed(), self.window.telling_axes());
        let (mut first_of, mut gains) = (FxHashMap::default(), FxHashMap::<_, (f64, u32)>::default());
        for (found, prediction) in self.matches.iter().zip(&self.pass.predictions) {
            let measurement = self.window.measurement(found.id);
            let before = measurement
                .previous
                .and_then(|index| first_of.get(&MeasurementId { index, ..found.id }).copied());
            let fitted = prediction.errors[..axes]
                .iter()
                .map(|&(value, variance)| Innovation { value, variance }.log_density() - OPTIMISM);
            let own = fitted.sum::<f64>().max(prediction.log_densities[..axes].iter().sum());
            let (gain, count) = gains.entry(before.unwrap_or(found.id)).or_default();
            *gain += own - self.price(found, &claimed)
                + before.map_or(0.0, |_| (measurement.timing / hazard(0)).ln());
            *count += 1;
            first_of.insert(found.id, before.unwrap_or(found.id));
        }
        first_of
            .into_iter()
            .filter(|(_, first)| gains[first].0 < survival(gains[first].1).ln())
            .map(|(id, _)| id)
            .collect()
    }

    /// The terms of what was seen, with the chance of each detection at its highest.
    pub fn of_detections(&self) -> f64 {
        let (window, claimed) = (self.window, self.claimed());
        let mut total = Self::log_likelihood(window, self.pass);
        let mut births = BTreeMap::<_, f64>::new();
        for found in self.matches {
            let (camera, measurement) = (&window.robots[found.id.robot].camera, window.measurement(found.id));
            total -= self.price(found, &claimed);
            *births.entry((found.id.robot, measurement.arrival as usize)).or_default() +=
                measurement.birth / camera.null_density(measurement, |_| false);
        }
        // Each birth that is explained lowers the rate that the rest call for.
        for ((robot, arrival), explained) in births {
            let all = window.robots[robot].camera.births[arrival];
            let left = (all - explained).max(1.0);
            total += (all - left) - left * (all / left).ln();
        }
        total + self.of_tracks(&claimed) + within_reach(self.farthest(), window.reach).ln()
    }

    fn is_heard(&self, found: &Match, stamp: crate::geometry::Stamp) -> bool {
        let stamp = stamp.offset_by(found.factor.ends[1].time_shift);
        self.window.robots[found.target()].odometry.pose(stamp, &mut 0).is_some()
    }

    fn farthest(&self) -> f64 {
        self.pass.predictions.iter().map(|prediction| prediction.range()).fold(0.0, f64::max)
    }

    /// An input track is of one object, so whatever of it is left out is a misread.
    fn of_tracks(&self, claimed: &FxHashSet<MeasurementId>) -> f64 {
        let mut owners = FxHashMap::default();
        let mut misreads = 0;
        for found in self.matches {
            let Some(track) = self.window.measurement(found.id).track else { continue };
            misreads += usize::from(
                owners.entry((found.id.robot, track)).or_insert(found).target() != found.target(),
            );
        }
        let mut robots: Vec<_> = owners.keys().map(|key| key.0).collect();
        robots.sort_unstable();
        robots.dedup();
        for robot in robots {
            let camera = &self.window.robots[robot].camera;
            for (index, measurement) in (camera.first_index..).zip(&camera.measurements) {
                let Some(owner) = measurement.track.and_then(|track| owners.get(&(robot, track))) else {
                    continue;
                };
                // A detection that did not link with its own track is a misread under the null model too.
                let is_linked = measurement.previous.or(measurement.next).is_some();
                misreads += usize::from(
                    is_linked
                        && !claimed.contains(&MeasurementId { robot, index })
                        && self.is_heard(owner, measurement.stamp),
                );
            }
        }
        misreads as f64 * MISREAD_RATE.ln()
    }

    /// The terms of what was not seen, between two sets of robots. They are never positive.
    pub fn of_misses(&self, sides: &[Vec<RobotId>; 2], span: [i64; 2]) -> f64 {
        let across = |from: usize| {
            sides[from].iter().flat_map(move |seer| sides[1 - from].iter().map(|seen| (*seer, *seen)))
        };
        let reach = 1.25 * self.farthest().max(self.window.reach);
        across(0).chain(across(1)).map(|(seer, seen)| self.misses(seer, seen, span, reach)).sum()
    }

    fn misses(&self, seer: RobotId, seen: RobotId, span: [i64; 2], reach: f64) -> f64 {
        /// Keyframes over which a frame is held, which saves most of the work.
        const HELD: usize = 8;
        /// Keyframes within which an object that is seen again has not been away.
        const BRIEF: i64 = 20;
        let (robot, target) = (&self.window.robots[seer], &self.window.robots[seen].odometry);
        if !robot.camera.is_usable() {
            return 0.0;
        }
        let hits = self.matches.iter().filter(|found| found.factor.robots() == [seer, seen]);
        let mut timings = Vec::new();
        let (mut hits, mut last_hit) = (hits.peekable(), None::<(&Match, f64)>);
        let path = |robot| &self.trajectories[self.pass.posterior.slot(robot)].path;
        let (mut total, mut misses, mut last_miss) = (0.0, 0, None);
        let (keyframes, mut seer_from_seen) = (robot.odometry.keyframes_in(span), Similarity::identity());
        self.window.spend(0.1 * keyframes.len() as f64);
        for (count, here) in keyframes.iter().enumerate() {
            let keyframe = here.station.keyframe;
            if count % HELD == 0 {
                seer_from_seen =
                    path(seer).at(&here.station).inverse().after(&path(seen).at(&target.station(keyframe)));
            }
            while let Some(hit) = hits.next_if(|hit| hit.factor.keyframe() <= keyframe) {
                let measurement = self.window.measurement(hit.id);
                let is_same_object = |(last, _): &(&Match, f64)| {
                    measurement.previous == Some(last.id.index) && keyframe - last.factor.keyframe() <= BRIEF
                };
                // When an object flickers says nothing of who it is.
                let (before, timing) = match last_hit.filter(is_same_object) {
                    Some((_, before)) => (before, measurement.timing),
                    None => (total, survival(misses) * hazard(misses)),
                };
                total = before + (timing / hazard(0)).ln();
                timings.push((measurement, timing));
                (misses, last_hit) = (0, Some((hit, total)));
            }
            if last_hit.is_some_and(|(hit, _)| hit.factor.keyframe() == keyframe) {
                continue;
            }
            let Some(there) = target.keyframe(keyframe) else { continue };
            let towards = seer_from_seen.map_point(&there.station.position) - here.station.position;
            if towards.norm() <= reach
                && robot.camera.field.contains(&here.attitude.inverse_transform_vector(&towards))
            {
                let hides = |index: usize| {
                    robot
                        .camera
                        .get(index)
                        .is_some_and(|it| it.is_crowded && it.direction.angle(&towards) < 0.06)
                };
                if robot.camera.indices([keyframe - 1, keyframe + 1]).any(hides) {
                    if misses > 0 {
                        total += self.of_absence(
                            seer,
                            seen,
                            last_miss.unwrap_or(keyframe),
                            std::mem::take(&mut misses),
                        );
                    }
                } else if robot.camera.was_looking(keyframe) {
                    (misses, last_miss) = (misses + 1, Some(keyframe));
                }
            } else if misses > 0 {
                total +=
                    self.of_absence(seer, seen, last_miss.unwrap_or(keyframe), std::mem::take(&mut misses));
            }
        }
        self.window.spend(3.0 * timings.len() as f64);
        total -= robot.camera.gain_as_one_stranger(&timings, BRIEF);
        total + last_miss.filter(|_| misses > 0).map_or(0.0, |last| self.of_absence(seer, seen, last, misses))
    }

    /// Of a time in view with no detection, which counts only as far as it surely was in view.
    fn of_absence(&self, seer: RobotId, seen: RobotId, keyframe: i64, misses: u32) -> f64 {
        let posterior = &self.pass.posterior;
        let [here, there] = [seer, seen].map(|robot| self.window.robots[robot].odometry.station(keyframe));
        let [camera, marker]: [Vec3; 2] =
            [(seer, &here), (seen, &there)].map(|(robot, at)| posterior.frame(robot).map_point(&at.position));
        let covariance = about(&posterior.relative([(seer, &here), (seen, &there)]), &marker);
        let (towards, position) = (marker - camera, covariance.fixed_view::<3, 3>(0, 0));
        let across = position.trace() - towards.dot(&(position * towards)) / towards.norm_squared();
        let half_width = self.window.robots[seer].camera.field.width() / 2.0;
        let in_view = 1.0 / (1.0 + across.max(0.0) / (towards.norm_squared() * half_width.powi(2)));
        self.window.spend(2.0);
        (1.0 - in_view + in_view * survival(misses)).ln()
    }
}
