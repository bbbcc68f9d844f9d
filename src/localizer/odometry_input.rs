//! From a robot's odometry as it is given to its log: z up, near the origin, and without small jumps.

use nalgebra::Quaternion;

use super::Rejected;
use super::stream::{Event, LEAP, Stream};
use crate::geometry::{Pose, Rotation, Stamp, Trajectory};
use crate::graph::factors::odometry::Drift;
use crate::history::{DEAD_RECKONING_DRIFT, ENU_FROM_NED, EXACT_DRIFT, OdometryLog};
use crate::observations::StatedVariance;
use crate::parameters::{Motion, Parameters};

/// From a body's axes forward, right, down to forward, left, up, and back.
const FLU_FROM_FRD: Rotation = Rotation::new_unchecked(Quaternion::new(0.0, 1.0, 0.0, 0.0));
/// Metres over which the growth of a stated covariance is taken. Over more, the heading's error dominates it.
const STATED_DISTANCE: f64 = 0.5;

#[derive(Debug, Default)]
pub struct OdometryInput {
    stream: Stream,
    /// The last seconds as they were given.
    given: Trajectory,
    /// `None` before the first pose of a frame.
    log_from_mended: Option<Pose>,
    /// How many poses the log had after it was last thinned.
    thinned_to: usize,
    /// The first variance that was stated, with the distance and the turn so far.
    first_stated: Option<(StatedVariance, [f64; 2])>,
    pub stated_drift: Option<Drift>,
}

impl OdometryInput {
    pub fn newest(&self) -> Option<Stamp> {
        self.given.span().map(|span| span.1)
    }

    /// Whether its newest pose may be in another frame than the last.
    pub fn has_leapt(&self) -> bool {
        self.stream.has_leapt() || self.is_flapping()
    }

    pub fn has_thawed(&self) -> bool {
        self.stream.has_thawed()
    }

    pub fn is_flapping(&self) -> bool {
        self.newest().is_some_and(|now| self.stream.is_flapping(now))
    }

    /// Checks a pose. [`Self::write`] then puts it in the log.
    pub fn add(&mut self, stamp: Stamp, pose: Pose, parameters: &Parameters) -> Result<Event, Rejected> {
        let event = self.stream.add(&mut self.given, stamp, pose, &parameters.odometry)?;
        // Forgetting moves all that is left, so it is done seldom. A jump shows in three poses.
        if let [(first, _), .., (third_last, _), _, (last, _)] = self.given.samples()[..]
            && last.seconds_since(first) > 2.0 * LEAP
        {
            self.given.forget_before(last.offset_by(-LEAP).min(third_last));
        }
        Ok(event)
    }

    /// Says that the frame is a new one from this stamp on.
    pub fn restart(&mut self, stamp: Stamp) {
        self.stream.restart(&mut self.given, stamp);
    }

    /// Empties a log for a new frame.
    pub fn clear(&mut self, log: &mut OdometryLog) {
        (log.poses, log.keyframes, self.log_from_mended, self.first_stated) = Default::default();
    }

    /// Puts in the log what the last pose has added or changed.
    pub fn write(&mut self, log: &mut OdometryLog, parameters: &Parameters) {
        let (upright, body) = if log.is_ned { (ENU_FROM_NED, FLU_FROM_FRD) } else { Default::default() };
        for (stamp, pose) in self.stream.mended.drain(..) {
            let log_from_mended = *self.log_from_mended.get_or_insert_with(|| {
                let mut origin = upright * pose.translation.vector;
                origin.z *= f64::from(parameters.model.motion != Motion::Planar);
                Pose::from_parts((-origin).into(), upright)
            });
            let pose = log_from_mended * pose * body;
            if !log.poses.insert(stamp, pose) {
                log.poses.remove(stamp);
                log.poses.insert(stamp, pose);
            }
            log.given_from_log = (log_from_mended * self.stream.mender.mended_from_given).inverse();
        }
    }

    /// Puts a recording's poses in an empty log as they are.
    pub fn write_whole(&mut self, poses: &Trajectory, log: &mut OdometryLog, parameters: &Parameters) {
        self.stream.mended = poses.samples().to_vec();
        self.write(log, parameters);
    }

    /// Bounds the poses that are kept: none older than `max_age` seconds, and the older ones at a modest rate.
    pub fn thin(&mut self, log: &mut OdometryLog, max_age: f64) {
        /// Over this time even a hard manoeuvre departs from a straight line by only 3 mm.
        const PERIOD_NANOS: i64 = 50_000_000;
        // Thinning once the length has grown by a share keeps its cost per pose constant.
        let is_due = log.poses.samples().len() > self.thinned_to + self.thinned_to / 4 + 100;
        if let Some((_, newest)) = log.poses.span().filter(|_| is_due) {
            log.poses.retain_spans(|from, to| {
                let is_milestone = from.nanos() / PERIOD_NANOS != to.nanos() / PERIOD_NANOS;
                newest.seconds_since(to) < LEAP || is_milestone && newest.seconds_since(to) < max_age + LEAP
            });
            self.thinned_to = log.poses.samples().len();
        }
        self.thinned_to = self.thinned_to.min(log.poses.samples().len());
    }

    /// Takes the odometry's own word for its drift, once its covariance has grown over some distance. One that does
    /// not grow says nothing, and none is believed beyond the range of real odometry.
    pub fn add_stated(&mut self, variance: StatedVariance, log: &OdometryLog, stamp: Stamp) {
        let is_due = self.stated_drift.is_none()
            && (variance.position + variance.heading).is_finite()
            && self.newest() <= Some(stamp.offset_by(LEAP));
        let Some(keyframe) = log.keyframes.last().filter(|_| is_due) else { return };
        let (first, [distance, turn]) =
            *self.first_stated.get_or_insert((variance, [keyframe.distance, keyframe.rotation]));
        let (distance, turn) = (keyframe.distance - distance, keyframe.rotation - turn);
        if distance >= STATED_DISTANCE {
            let of_heading = (variance.heading - first.heading) / (distance + turn);
            let rates = [(variance.position - first.position) / distance, of_heading, of_heading];
            let believed =
                |part: usize| rates[part].clamp(EXACT_DRIFT[part], 4.0 * DEAD_RECKONING_DRIFT[part]);
            self.stated_drift = rates.iter().all(|rate| *rate > 0.0).then(|| [0, 1, 2].map(believed));
            self.first_stated = None;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::factors::odometry::Keyframe;

    /// The drift of a robot that states these variances after so many metres on a straight line.
    fn drift(stated: impl Fn(f64) -> [f64; 2]) -> Option<Drift> {
        let (mut input, mut log) = (OdometryInput::default(), OdometryLog::default());
        for distance in [0.0, 0.3, 0.6, 0.9] {
            log.keyframes.push(Keyframe { distance, ..Keyframe::default() });
            let [position, heading] = stated(distance);
            input.add_stated(StatedVariance { position, heading }, &log, Stamp::default());
        }
        input.stated_drift
    }

    #[test]
    fn only_the_growth_of_a_stated_covariance_is_drift() {
        let found = drift(|metres| [0.5 + 1e-4 * metres, 0.1 + 2e-5 * metres]).unwrap();
        assert!(
            found
                .iter()
                .zip([1e-4, 2e-5, 2e-5])
                .all(|(found, true_one)| (found / true_one - 1.0).abs() < 1e-6)
        );
        assert_eq!(drift(|_| [0.5, 0.1]), None);
    }
}
