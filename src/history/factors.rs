//! The factor that each measurement makes.

use super::camera::Measurement;
use super::odometry::{KEYFRAME_PERIOD, Kinematics, OdometryLog, Timeline, moved};
use super::robot::Noise;
use super::{History, MeasurementId, Target};
use crate::geometry::Stamp;
use crate::graph::factors::body::Body;
use crate::graph::factors::odometry::{OdometryFactor, SCALE};
use crate::graph::factors::orientation::OrientationFactor;
use crate::graph::factors::radio::RadioFactor;
use crate::graph::factors::sighting::{Seen, SightingFactor};
use crate::graph::factors::timing::Stamped;
use crate::graph::{RobotId, Values, frame_axes};
use crate::parameters::Motion;

/// In radians: how far a floor tilts. Under the planar model, an elevation is trusted no further.
const FLOOR_SLOPE: f64 = 0.1;
/// In metres: the error of a radio's range that comes from how its antenna faces, and for how many keyframes that
/// stays the same. Those keyframes together say no more than one range with that error.
const LASTING_RANGE_ERROR: f64 = 0.04;
const LASTING_KEYFRAMES: f64 = 6.0;
/// In seconds. A velocity stands in for the odometry over a shorter shift of a stamp.
const MAX_UNREAD_SHIFT: f64 = 0.02;
/// And over this, where the odometry has not yet come.
const MAX_EXTRAPOLATION: f64 = KEYFRAME_PERIOD;

/// Makes factors. Stamps are shifted as `values` say, and `anchor` gives the keyframe of the frame that a robot's
/// moment is counted from, given the keyframe that is nearest to it.
#[derive(Clone, Copy)]
pub struct FactorSource<'a, 'h> {
    pub history: &'h History,
    pub values: &'a Values,
    pub anchor: &'a dyn Fn(RobotId, i64) -> i64,
    pub noise: NoiseModel,
}

/// Which noise a factor is given.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum NoiseModel {
    /// All that has been learnt.
    Learnt,
    /// What the null model has too, so that neither gains by knowing the sensors better.
    Fair,
    /// All that has been learnt, but with odometry that does not drift.
    Rigid,
}

impl<'h> FactorSource<'_, 'h> {
    fn noise_of(&self, robot: RobotId) -> Noise {
        let learnt = self.history.robots[robot].noise;
        match self.noise {
            NoiseModel::Learnt => learnt,
            NoiseModel::Fair => Noise { shares: [1.0; 3], ..learnt },
            NoiseModel::Rigid => Noise { drift: [0.0; 3], ..learnt },
        }
    }

    /// A robot about a stamp. `None` where its odometry is unknown.
    pub fn body(&self, robot: RobotId, stamped: Stamped, stamp: Stamp, deviation: f64) -> Option<Body> {
        let (kinematics, shift) =
            read(&self.history.robots[robot].odometry, stamp, deviation, stamped.shift(robot, self.values))?;
        self.body_from(robot, stamped, stamp, (kinematics, shift))
    }

    fn body_from(
        &self,
        robot: RobotId,
        stamped: Stamped,
        stamp: Stamp,
        read: (Kinematics, f64),
    ) -> Option<Body> {
        let (own, timeline): (_, Timeline) = (&self.history.robots[robot], self.history.timeline);
        let ((kinematics, shift), stamp) = (read, stamp.offset_by(read.1));
        let nearest = own.odometry.nearest(timeline.keyframe(stamp))?;
        let anchor = own.odometry.keyframe((self.anchor)(robot, nearest.index))?;
        let seconds = stamp.seconds_since(timeline.stamp(nearest.index));
        (seconds.abs() <= own.odometry.max_gap + KEYFRAME_PERIOD).then_some(())?;
        let now = moved(nearest, &kinematics.position, &kinematics.attitude, seconds);
        let metres = self.values.constant(robot, SCALE).x.exp();
        let [near, far] = [&now, anchor].map(|it| nearest.drift_to(it, &self.noise_of(robot).drift, metres));
        Some(Body {
            robot,
            keyframe: anchor.index,
            stamped,
            shift,
            displacement: kinematics.position - anchor.position,
            attitude: kinematics.attitude,
            velocity: kinematics.velocity,
            angular_velocity: kinematics.angular_velocity,
            turn: now.turn - anchor.turn,
            advance: now.advance - anchor.advance,
            drift: [near[0] + far[0], near[1] + far[1]],
        })
    }

    /// That a measurement by this robot is of the target.
    pub fn sighting_of(
        &self,
        seer: RobotId,
        measurement: &Measurement,
        target: Target,
    ) -> Option<SightingFactor> {
        let Measurement { stamp, time_deviation, .. } = *measurement;
        let (stamped, shares) = (Stamped::ByCamera(seer), self.noise_of(seer).shares);
        let body = |robot| self.body(robot, stamped, stamp, time_deviation);
        let is_read = stamped.shift(seer, self.values).abs() < MAX_UNREAD_SHIFT;
        let seen = match target {
            Target::Robot(robot) => {
                let markers = &self.history.robots[robot].markers;
                let (place, constant) = markers.place(markers.number(measurement.code));
                Seen::Marker(body(robot)?, place, constant)
            }
            Target::Landmark(id) => Seen::Landmark(id),
        };
        let variance = self.history.robots[seer].camera.variance(measurement) * shares[0];
        let of_slope = if self.history.motion() == Motion::Planar { FLOOR_SLOPE.powi(2) } else { 0.0 };
        Some(SightingFactor {
            seer: if is_read {
                self.body_from(seer, stamped, stamp, (measurement.body, 0.0))
            } else {
                body(seer)
            }?,
            mounting: measurement.mounting,
            optical_axis: measurement.optical_axis,
            direction: measurement.in_body(),
            variances: [variance, variance + of_slope],
            range: measurement.range.map(|[metres, variance]| [metres, variance * shares[1]]),
            jitter: self.history.parameters.odometry.jitter.powi(2) / measurement.detections.len() as f64,
            seen,
        })
    }

    pub fn sighting(&self, id: MeasurementId, target: Target) -> Option<SightingFactor> {
        self.sighting_of(id.robot, self.history.robots[id.robot].camera.get(id.index)?, target)
    }

    /// What a sighting's measurement says of how its robot is turned, if anything.
    pub fn orientation(&self, id: MeasurementId, sighting: &SightingFactor) -> Option<OrientationFactor> {
        let (measurement, Seen::Marker(wearer, ..)) = (self.history.measurement(id), sighting.seen) else {
            return None;
        };
        measurement.orientations.first()?;
        let markers = &self.history.robots[wearer.robot].markers;
        let (wearer_from_marker, correction) = markers.rotation(markers.number(measurement.code))?;
        let candidates = measurement.orientations.iter().copied().collect();
        Some(OrientationFactor {
            seer: sighting.seer,
            wearer,
            direction: sighting.direction,
            wearer_from_marker,
            correction,
            candidates,
        })
    }

    /// The range that the first robot measured to the second in a keyframe.
    pub fn radio(&self, keyframe: i64, pair: [RobotId; 2]) -> Option<RadioFactor> {
        let range = self.history.radio.get(keyframe, pair)?;
        let [from, to] = pair.map(|robot| self.body(robot, Stamped::ByClock(pair[0]), range.stamp, 0.0));
        let of_lasting = if self.noise == NoiseModel::Fair {
            0.0
        } else {
            LASTING_RANGE_ERROR.powi(2) * LASTING_KEYFRAMES
        };
        let variance = range.variance * self.noise_of(pair[0]).shares[2] + of_lasting;
        Some(RadioFactor { bodies: [from?, to?], metres: range.metres, variance })
    }

    /// A robot's odometry from one of its keyframes to another. `None` if either is unknown.
    pub fn odometry(&self, robot: RobotId, from: i64, to: i64) -> Option<OdometryFactor<'h>> {
        let (own, span) = (&self.history.robots[robot], [from.min(to), from.max(to)]);
        let keyframes = own.odometry.keyframes_in(span);
        ([keyframes.first()?.index, keyframes.last()?.index] == span).then_some(OdometryFactor {
            robot,
            keyframes,
            is_backwards: to < from,
            drift: self.noise_of(robot).drift,
            climb: if own.odometry.lacks_height() { FLOOR_SLOPE.powi(2) } else { 0.0 },
            axes: frame_axes(self.history.motion()),
            yardstick: None,
        })
    }
}

/// A robot's odometry about a stamp that is shifted by so many seconds, and the shift at which that was read.
fn read(odometry: &OdometryLog, stamp: Stamp, deviation: f64, shift: f64) -> Option<(Kinematics, f64)> {
    let (first, last) = odometry.poses.span()?;
    let read_at = stamp.offset_by(shift).clamp(first, last);
    (read_at.seconds_since(stamp.offset_by(shift)).abs() <= MAX_EXTRAPOLATION).then_some(())?;
    Some((odometry.kinematics(read_at, deviation)?, read_at.seconds_since(stamp)))
}
