//! The part of a hypothesis's likelihood ratio that is of when its robots were detected, and when not.

use super::evidence::Explanation;
use crate::association::presence::{hazard, survival};
use crate::association::window::{Match, Measurement};
use crate::constants::evidence::{BLIND_SHARES, BRIEF, FARTHER, HELD, HIDDEN};
use crate::geometry::{Similarity, Vec3};
use crate::graph::RobotId;
use crate::graph::frame::about;

/// The times in view of one robot by one camera.
#[derive(Default)]
struct Visits {
    /// The log likelihood of the detections' timing.
    timing: f64,
    /// How many began with a detection.
    seen: f64,
    /// For each that ended in misses, the chance of those if the marker could be detected.
    unseen: Vec<f64>,
}

impl Explanation<'_> {
    /// The terms of what was not seen, between two sets of robots. They are never positive.
    pub fn of_misses(&self, sides: &[Vec<RobotId>; 2], span: [i64; 2]) -> f64 {
        let across = |from: usize| {
            sides[from].iter().flat_map(move |seer| sides[1 - from].iter().map(|seen| [*seer, *seen]))
        };
        let mut ranges: Vec<_> = self.pass.predictions.iter().map(|prediction| prediction.range()).collect();
        ranges.sort_by(f64::total_cmp);
        let reach = FARTHER * ranges.last().map_or(0.0, |farthest| farthest.max(self.window.reach));
        // Beyond the median range of the matches, the chance of detection falls as they thin out.
        let detectable = |range: f64| {
            let farther = ranges.len() - ranges.partition_point(|other| *other < range / FARTHER);
            if range > reach {
                0.0
            } else {
                (2.0 * (farther + 1) as f64 / (ranges.len() + 1) as f64).min(1.0)
            }
        };
        let pairs =
            across(0).chain(across(1)).filter(|[seer, _]| self.window.robots[*seer].camera.is_usable());
        let visits: Vec<_> = pairs.map(|pair| self.visits(pair, span, detectable)).collect();
        let likelihoods = BLIND_SHARES.map(|blind| {
            let of_unseen = |it: &Visits| {
                it.unseen.iter().map(|chance| (blind + (1.0 - blind) * chance).ln()).sum::<f64>()
            };
            visits.iter().map(|it| it.timing + it.seen * (1.0 - blind).ln() + of_unseen(it)).sum::<f64>()
        });
        let best = likelihoods.into_iter().fold(f64::MIN, f64::max);
        best + (likelihoods.iter().map(|it| (it - best).exp()).sum::<f64>() / likelihoods.len() as f64).ln()
    }

    fn visits(&self, [seer, seen]: [RobotId; 2], span: [i64; 2], detectable: impl Fn(f64) -> f64) -> Visits {
        let (robot, target) = (&self.window.robots[seer], &self.window.robots[seen].odometry);
        let mut hits = self.matches.iter().filter(|found| found.factor.robots() == [seer, seen]).peekable();
        let path = |robot| &self.trajectories[self.pass.posterior.slot(robot)].path;
        let (mut visits, mut timings) = (Visits::default(), Vec::<(&Measurement, f64)>::new());
        // With the last hit, how many visits were unseen by then.
        let (mut last_hit, mut misses, mut last_miss) = (None::<(&Match, usize)>, 0.0, 0);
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
                let is_same_object = |(last, _): &(&Match, usize)| {
                    measurement.previous == Some(last.id.index) && keyframe - last.factor.keyframe() <= BRIEF
                };
                // When an object flickers says nothing of who it is.
                let timing = if let Some((_, unseen)) = last_hit.filter(is_same_object) {
                    visits.unseen.truncate(unseen);
                    measurement.timing
                } else {
                    visits.seen += 1.0;
                    survival(misses) * hazard(misses)
                };
                visits.timing += (timing / hazard(0.0)).ln();
                timings.push((measurement, timing));
                (misses, last_hit) = (0.0, Some((hit, visits.unseen.len())));
            }
            let is_hit = last_hit.is_some_and(|(hit, _)| hit.factor.keyframe() == keyframe);
            let Some(there) = target.keyframe(keyframe).filter(|_| !is_hit) else { continue };
            let towards = seer_from_seen.map_point(&there.station.position) - here.station.position;
            let hides = |index: usize| {
                robot
                    .camera
                    .get(index)
                    .is_some_and(|it| it.is_doubtful() && it.direction.angle(&towards) < HIDDEN)
            };
            let is_in_view = robot.camera.field.contains(&here.attitude.inverse_transform_vector(&towards));
            let chance = if is_in_view { detectable(towards.norm()) } else { 0.0 };
            if chance == 0.0 || robot.camera.indices([keyframe - 1, keyframe + 1]).any(hides) {
                visits.unseen.extend(self.chance_of_absence(
                    [seer, seen],
                    last_miss,
                    std::mem::take(&mut misses),
                ));
            } else if robot.camera.was_looking(keyframe) {
                (misses, last_miss) = (misses + chance, keyframe);
            }
        }
        visits.unseen.extend(self.chance_of_absence([seer, seen], last_miss, misses));
        self.window.spend(3.0 * timings.len() as f64);
        visits.timing -= robot.camera.gain_as_one_stranger(&timings, BRIEF);
        visits
    }

    /// Of a time in view with some misses, which count only as far as it surely was in view.
    fn chance_of_absence(&self, [seer, seen]: [RobotId; 2], keyframe: i64, misses: f64) -> Option<f64> {
        (misses > 0.0).then_some(())?;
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
        Some(1.0 - in_view + in_view * survival(misses))
    }
}
