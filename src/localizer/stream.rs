//! One robot's odometry as it arrives: late, repeated, wildly stamped, or in a new frame.

use std::collections::VecDeque;

use super::Rejected;
use crate::geometry::{Pose, Stamp, Trajectory, is_finite};
use crate::integrity::jumps::{Freeze, Mender};
use crate::parameters::Odometry;

/// A stamp this many seconds from the newest is a slip or a change of the clock, not a delay.
pub(super) const LEAP: f64 = 10.0;
/// This many such stamps in a row, close to each other, show that the clock did change.
const CONFIRMED: usize = 3;
/// In seconds. Over a shorter step, stamps that come in bunches would make a turn look fast.
const LEAST_STEP: f64 = 0.1;

/// So many leaps within [`LEAP`] seconds are no resets, and no wild poses.
const FLAPPING: usize = 8;

/// What a pose did to its stream.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Event {
    Continued,
    /// Its frame has moved by a little, which is taken out of the motion.
    Shifted,
    /// It is far from the last. The next tells whether it was one wild pose or the first of a new frame.
    Leapt,
    /// A silence has ended that was long, or that did not end where the motion before it led.
    Resumed,
    /// The odometry is in a new frame from this stamp on, and its older poses are gone.
    Restarted(Stamp),
    ClockWentBack,
    /// The odometry has hung since this stamp.
    Froze(Stamp),
}

#[derive(Debug, Default)]
pub(crate) struct Stream {
    /// When the present frame began, if by a jump.
    pub restarted_at: Option<Stamp>,
    stray: Vec<Stamp>,
    /// The stamp of the newest pose, while that has leapt.
    leapt_at: Option<Stamp>,
    /// The stamps of the last leaps, whatever came of them.
    leaps: VecDeque<Stamp>,
    pub mender: Mender,
    freeze: Freeze,
    /// The fastest that the body has been seen to turn, in rad/s. It can start or end such a turn within a silence.
    turn_rate: f64,
    /// What the last call has added to the continuous poses, or has changed among them.
    pub mended: Vec<(Stamp, Pose)>,
}

impl Stream {
    /// Adds a pose to the newest poses as they were given.
    pub fn add(
        &mut self,
        trajectory: &mut Trajectory,
        stamp: Stamp,
        pose: Pose,
        odometry: &Odometry,
    ) -> Result<Event, Rejected> {
        self.mended.clear();
        self.freeze.has_thawed = false;
        if !is_finite(&pose) {
            return Err(Rejected::NotFinite);
        }
        let newest = trajectory.span().map_or(stamp, |span| span.1);
        let (ahead, leap) = (stamp.seconds_since(newest), LEAP.max(odometry.max_gap));
        if ahead.abs() > leap {
            self.stray.retain(|earlier| {
                *earlier < stamp && stamp.seconds_since(*earlier) <= leap * CONFIRMED as f64
            });
            self.stray.push(stamp);
            if self.stray.len() < CONFIRMED {
                return Err(Rejected::StrayStamp { stamp, newest });
            }
        }
        self.stray.clear();
        if ahead < -leap {
            *trajectory = [(stamp, pose)].into_iter().collect();
            self.start_anew(trajectory, None);
            return Ok(Event::ClockWentBack);
        }
        if self.restarted_at.is_some_and(|start| stamp < start) {
            return Ok(Event::Continued);
        }
        if !trajectory.insert(stamp, pose) {
            return Err(Rejected::RepeatedStamp(stamp));
        }
        if let Some(leapt) = self.leapt_at.take_if(|_| ahead > 0.0) {
            let wild = trajectory.remove(leapt);
            if trajectory.jumps(trajectory.samples().len() - 1, odometry.max_jump).next().is_some() {
                wild.into_iter().for_each(|pose| _ = trajectory.insert(leapt, pose));
                return Ok(self.restart(trajectory, leapt));
            }
        }
        // A late pose may reveal an earlier start of the new frame, or be the last of the old one.
        let index = trajectory.samples().partition_point(|sample| sample.0 < stamp);
        match trajectory.jumps(index, odometry.max_jump).last() {
            Some(_) if ahead > 0.0 => {
                self.leapt_at = Some(stamp);

                self.leaps.push_front(stamp);
                self.leaps.truncate(FLAPPING);
                Ok(Event::Leapt)
            }
            Some(jump) => Ok(self.restart(trajectory, jump)),
            None if stamp < newest => {
                self.mended.push((stamp, self.mender.late(stamp, &pose)));
                Ok(Event::Continued)
            }
            None => {
                let has_resumed = ahead > odometry.max_gap
                    || trajectory.swerves_at(index, odometry.max_jump, self.turn_rate);
                let has_moved = self.mend(stamp, &pose);
                if let (false, [.., (_, before), _]) = (has_resumed || has_moved, trajectory.samples()) {
                    self.turn_rate =
                        self.turn_rate.max(before.rotation.angle_to(&pose.rotation) / ahead.max(LEAST_STEP));
                }
                Ok(if let Some(since) = self.freeze.add(trajectory.samples()) {
                    Event::Froze(since)
                } else if has_resumed {
                    Event::Resumed
                } else if has_moved {
                    Event::Shifted
                } else {
                    Event::Continued
                })
            }
        }
    }

    /// Whether its newest pose has ended a rest or a hang, in flight.
    pub fn has_thawed(&self) -> bool {
        self.freeze.has_thawed
    }

    pub fn has_leapt(&self) -> bool {
        self.leapt_at.is_some()
    }

    /// Whether it has been leaping again and again up to this stamp.
    pub fn is_flapping(&self, now: Stamp) -> bool {
        self.leaps.get(FLAPPING - 1).is_some_and(|first| now.seconds_since(*first).abs() < LEAP)
    }

    fn mend(&mut self, stamp: Stamp, pose: &Pose) -> bool {
        let outcome = self.mender.add(stamp, pose);
        self.mended
            .extend(outcome.revised.into_iter().chain([(stamp, self.mender.mended_from_given * pose)]));
        outcome.has_moved
    }

    pub fn restart(&mut self, trajectory: &mut Trajectory, stamp: Stamp) -> Event {
        trajectory.forget_before(stamp);
        self.start_anew(trajectory, Some(stamp));
        Event::Restarted(stamp)
    }

    fn start_anew(&mut self, trajectory: &Trajectory, restarted_at: Option<Stamp>) {
        *self = Self { restarted_at, leaps: std::mem::take(&mut self.leaps), ..Self::default() };
        trajectory.samples().iter().for_each(|(stamp, pose)| _ = self.mend(*stamp, pose));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Vec3;

    /// What is not `Continued` among the events of a path, at these tenths of a second.
    fn events(tenths: impl Iterator<Item = u32>, path: impl Fn(f64) -> Pose) -> Vec<Event> {
        let (mut stream, mut given) = (Stream::default(), Trajectory::default());
        let add = |time: f64| {
            stream.add(&mut given, Stamp::from_seconds(time), path(time), &Odometry::default()).unwrap()
        };
        tenths.map(|it| f64::from(it) / 10.0).map(add).filter(|it| *it != Event::Continued).collect()
    }

    #[test]
    fn a_turn_may_start_within_a_gap_if_the_robot_has_turned_so_fast_before() {
        let turning = |rate: f64, time: f64| {
            let yaw = rate * time.min(1.0) + 0.5 * (time - 5.0).max(0.0);
            Pose::new(Vec3::x() * (1.0 + 0.1 * time), Vec3::z() * yaw)
        };
        let with_gap = || (0..=50).chain(58..70);
        assert_eq!(events(with_gap(), |time| turning(0.5, time)), []);
        assert_eq!(events(with_gap(), |time| turning(0.0, time)), [Event::Resumed]);
    }

    #[test]
    fn a_pose_that_is_repeated_has_frozen_in_flight_and_has_parked_on_a_floor() {
        let stopping = |climb: f64, time: f64| Pose::from(Vec3::new(0.3, 0.0, climb) * (1.0 + time.min(4.0)));
        assert_eq!(events(0..80, |time| stopping(0.05, time)), [Event::Froze(Stamp::from_seconds(4.0))]);
        assert_eq!(events(0..80, |time| stopping(0.0, time)), []);
        // A slow source that is published at three times its rate.
        assert!(
            events(0..40, |time| stopping(0.05, (time / 0.3).floor() * 0.3))
                .iter()
                .all(|it| !matches!(it, Event::Froze(_)))
        );
    }
}
