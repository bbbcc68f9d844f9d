//! One robot's odometry: its poses, and what they add up to at the keyframes.

use std::f64::consts::FRAC_1_SQRT_2;

use nalgebra::Quaternion;

use super::roughness::{Roughness, STENCIL, scatter};
use crate::geometry::{Pose, Rotation, Stamp, Trajectory, Vec3};
use crate::graph::factors::odometry::Keyframe;

/// Seconds from one keyframe to the next. Usable odometry is rigid over this time.
pub const KEYFRAME_PERIOD: f64 = 0.5;
/// The shortest time over which a velocity is taken, in seconds. Over less, jitter outweighs motion.
const LEAST_STEP: f64 = 0.05;

/// Numbers the keyframes from the observer's first pose.
#[derive(Debug, Clone, Copy, Default)]
pub struct Timeline {
    pub start: Stamp,
}

impl Timeline {
    /// The keyframe whose period holds this stamp.
    pub fn keyframe(self, stamp: Stamp) -> i64 {
        stamp.nanos().saturating_sub(self.start.nanos()).div_euclid((KEYFRAME_PERIOD * 1e9) as i64)
    }

    /// The middle of a keyframe's period.
    pub fn stamp(self, keyframe: i64) -> Stamp {
        self.start.offset_by((keyframe as f64 + 0.5) * KEYFRAME_PERIOD)
    }
}

/// A body's pose in its odometry frame, and how fast that changes.
#[derive(Debug, Clone, Copy, Default)]
pub struct Kinematics {
    pub position: Vec3,
    pub attitude: Rotation,
    pub velocity: Vec3,
    pub angular_velocity: Vec3,
}

/// Its frame has z up, starts near its origin, and does not jump.
#[derive(Debug, Clone, Default)]
pub struct OdometryLog {
    pub poses: Trajectory,
    /// In order, without those that fall in a silence.
    pub keyframes: Vec<Keyframe>,
    /// From this frame to the one that the newest pose was given in.
    pub given_from_log: Pose,
    /// Whether that frame has z down.
    pub is_ned: bool,
    pub max_gap: f64,
    pub(super) roughness: Roughness,
}

/// From north-east-down axes to east-north-up ones, and back.
pub const ENU_FROM_NED: Rotation =
    Rotation::new_unchecked(Quaternion::new(0.0, FRAC_1_SQRT_2, FRAC_1_SQRT_2, 0.0));

impl OdometryLog {
    /// From this frame to the given one with z up.
    pub fn upright_from_log(&self) -> Rotation {
        if self.is_ned { ENU_FROM_NED * self.given_from_log.rotation } else { self.given_from_log.rotation }
    }

    /// Whether it has moved and its height has not changed at all, as with wheels alone. It then does not know its height.
    pub fn lacks_height(&self) -> bool {
        self.keyframes.last().is_some_and(|it| it.position.z == 0.0 && it.distance > 0.0)
    }

    /// The variance per axis by which the newest positions scatter about a smooth path, in m².
    pub fn jitter(&self) -> Option<f64> {
        const POSES: usize = 16;
        let newest = self.poses.samples().last_chunk::<POSES>()?.windows(STENCIL);
        Some(newest.clone().map(scatter).sum::<f64>() / newest.count() as f64)
    }

    /// Adds the keyframes that the poses now cover.
    pub fn extend_keyframes(&mut self, timeline: Timeline) {
        let Some((start, _)) = self.poses.span() else { return };
        let (mut index, mut hint) =
            (self.keyframes.last().map_or(timeline.keyframe(start), |it| it.index + 1), 0);
        loop {
            if let Some(pose) = self.pose(timeline.stamp(index), &mut hint) {
                let first = Keyframe {
                    index,
                    position: pose.translation.vector,
                    attitude: pose.rotation,
                    ..Keyframe::default()
                };
                let last = self.keyframes.last().unwrap_or(&first);
                let seconds = (index - last.index) as f64 * KEYFRAME_PERIOD;
                let samples = self.poses.samples();
                let [from, to] = [index - 1, index]
                    .map(|it| samples.partition_point(|sample| sample.0 <= timeline.stamp(it)));
                let roughness =
                    last.roughness + self.roughness.add(&samples[from.saturating_sub(STENCIL - 1)..to]);
                self.keyframes.push(Keyframe {
                    index,
                    roughness,
                    ..moved(last, &first.position, &first.attitude, seconds)
                });
                index += 1;
            } else if let Some((resumed, _)) = self.poses.samples().get(hint) {
                index = timeline.keyframe(*resumed).max(index + 1);
            } else {
                return;
            }
        }
    }

    /// How many keyframes come before this one.
    pub fn rank(&self, keyframe: i64) -> usize {
        let from_end = self.keyframes.last().map_or(0, |last| last.index.saturating_sub(keyframe));
        let guess = self.keyframes.len().wrapping_sub(1).wrapping_sub(from_end as usize);
        if self.keyframes.get(guess).is_some_and(|found| found.index == keyframe) {
            return guess;
        }
        self.keyframes.partition_point(|other| other.index < keyframe)
    }

    pub fn keyframe(&self, keyframe: i64) -> Option<&Keyframe> {
        self.keyframes.get(self.rank(keyframe)).filter(|found| found.index == keyframe)
    }

    /// The first keyframe from this one on, or else the last.
    pub fn nearest(&self, keyframe: i64) -> Option<&Keyframe> {
        self.keyframes.get(self.rank(keyframe)).or(self.keyframes.last())
    }

    /// The keyframes from `first` to `last`.
    pub fn keyframes_in(&self, [first, last]: [i64; 2]) -> &[Keyframe] {
        &self.keyframes[self.rank(first)..self.rank(last.saturating_add(1).max(first))]
    }

    pub fn pose(&self, stamp: Stamp, hint: &mut usize) -> Option<Pose> {
        self.poses.at_within(stamp, self.max_gap, hint)
    }

    /// The mean pose over moments that lie about `stamp` with this standard deviation.
    pub fn kinematics(&self, stamp: Stamp, deviation: f64) -> Option<Kinematics> {
        let (step, mut hint) = (deviation.max(LEAST_STEP), 0);
        let [before, middle, after] =
            [-step, 0.0, step].map(|shift| self.pose(stamp.offset_by(shift), &mut hint));
        let middle = middle?;
        let change = |pose: Pose| {
            let turn = pose.rotation / middle.rotation;
            (pose.translation.vector - middle.translation.vector, turn.imag() * 2.0f64.copysign(turn.w))
        };
        let [back, forth] = [before, after].map(|pose| pose.map(change).unwrap_or_default());
        let sides = f64::from(before.is_some()) + f64::from(after.is_some());
        let (bend, pace) =
            ((sides - 1.0).max(0.0) * 0.5 * (deviation / step).powi(2), 1.0 / (step * sides.max(1.0)));
        Some(Kinematics {
            position: middle.translation.vector + (back.0 + forth.0) * bend,
            attitude: Rotation::new((back.1 + forth.1) * bend) * middle.rotation,
            velocity: (forth.0 - back.0) * pace,
            angular_velocity: (forth.1 - back.1) * pace,
        })
    }

    /// Drops the keyframes before this one but the newest, and the poses before `stamp` but one.
    pub fn forget_before(&mut self, keyframe: i64, stamp: Stamp) {
        self.keyframes.drain(..self.rank(keyframe).min(self.keyframes.len().saturating_sub(1)));
        let samples = self.poses.samples();
        let kept = samples.get(samples.partition_point(|sample| sample.0 < stamp).saturating_sub(1));
        kept.map(|sample| sample.0).into_iter().for_each(|stamp| self.poses.forget_before(stamp));
    }
}

/// A keyframe's sums, carried on to a pose that is so many seconds later.
pub(super) fn moved(from: &Keyframe, position: &Vec3, attitude: &Rotation, seconds: f64) -> Keyframe {
    let (step, turn) = (position - from.position, (attitude / from.attitude).scaled_axis());
    let ahead = (from.attitude * Vec3::x() + attitude * Vec3::x()) / 2.0;
    Keyframe {
        position: *position,
        attitude: *attitude,
        turn: from.turn + turn.z,
        advance: from.advance + ahead.dot(&step),
        distance: from.distance + step.norm(),
        rotation: from.rotation + turn.norm(),
        time: from.time + seconds,
        ..*from
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// 2 m/s along x and 0.1 rad/s about z, with no pose between 3 and 6 s.
    fn log() -> OdometryLog {
        let pose = |time: f64| {
            (Stamp::from_seconds(time), Pose::new(Vec3::x() * 2.0 * time, Vec3::z() * 0.1 * time))
        };
        let poses = (0..=30).chain(60..=80).map(|tenth| pose(f64::from(tenth) / 10.0)).collect();
        let mut log = OdometryLog { poses, max_gap: 2.0, ..OdometryLog::default() };
        log.extend_keyframes(Timeline::default());
        log
    }

    #[test]
    fn keyframes_skip_a_silence_and_their_sums_count_across_it() {
        let log = log();
        assert_eq!(
            Vec::from_iter(log.keyframes.iter().map(|it| it.index)),
            [0, 1, 2, 3, 4, 5, 12, 13, 14, 15]
        );
        let last = log.keyframe(15).unwrap();
        assert!((last.position.x - 15.5).abs() < 1e-9 && (last.turn - 0.75).abs() < 1e-5);
        assert!((last.distance - 15.0).abs() < 1e-9 && last.time == 7.5);
    }

    #[test]
    fn velocities_are_known_where_poses_are() {
        let body = log().kinematics(Stamp::from_seconds(1.03), 0.1).unwrap();
        assert!((body.velocity.x - 2.0).abs() < 1e-9 && (body.angular_velocity.z - 0.1).abs() < 1e-5);
        assert!(log().kinematics(Stamp::from_seconds(4.0), 0.1).is_none());
    }
}
