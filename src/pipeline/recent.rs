//! A robot's last seconds of odometry, judged by the estimator's own rules but without waiting for it.

use nalgebra::Matrix6;

use crate::geometry::{Pose, Stamp, Trajectory};
use crate::localizer::{Event, Stream};
use crate::messages::TwistWithCovariance;
use crate::parameters::Odometry;

/// Poses are kept for at least this many seconds.
pub(super) const HISTORY: f64 = 5.0;
/// The same pose this often in a row is no accident of the network: its stamp is stuck.
const MAX_COPIES: u32 = 20;

/// What a pose is to those before it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Arrival {
    /// It has come before.
    Copy,
    /// Overtaken by a newer one, or with a stamp that cannot be used.
    Late,
    /// The newest, in the same frame.
    Next,
    /// The frame may have changed. The estimator decides.
    Doubtful,
    ClockWentBack,
}

#[derive(Default)]
pub(super) struct RecentPoses {
    stream: Stream,
    pub(super) poses: Trajectory,
    copies: u32,
}

impl RecentPoses {
    pub(super) fn newest(&self) -> Option<(Stamp, Pose)> {
        self.poses.samples().last().copied()
    }

    /// The body's mean twist over its last moments, in its own axes, for positions that jitter by so many metres.
    pub(super) fn twist(&self, jitter: f64) -> Option<TwistWithCovariance> {
        /// In seconds. Over less, jitter outweighs motion.
        const SPAN: f64 = 0.099;
        let (stamp, pose) = self.newest()?;
        let (then, earlier) = self.poses.samples().iter().rfind(|it| stamp.seconds_since(it.0) >= SPAN)?;
        let (seconds, step) = (stamp.seconds_since(*then), pose.inv_mul(earlier));
        // A heading is taken to jitter as a point a metre away does.
        let covariance = Matrix6::identity() * 2.0 * (jitter / seconds).powi(2);
        let [linear, angular] =
            [step.translation.vector, step.rotation.scaled_axis()].map(|it| (it / -seconds).into());
        Some(TwistWithCovariance { linear, angular, covariance: covariance.into() })
    }

    pub(super) fn add(&mut self, stamp: Stamp, pose: Pose, odometry: &Odometry) -> Arrival {
        let (samples, newest) = (self.poses.samples(), self.newest().map(|(newest, _)| newest));
        self.copies = if Some(stamp) == newest { self.copies.saturating_add(1) } else { 0 };
        let is_copy =
            samples.binary_search_by_key(&stamp, |sample| sample.0).is_ok_and(|at| samples[at].1 == pose);
        if is_copy && self.copies <= MAX_COPIES {
            return Arrival::Copy;
        }
        let arrival = match self.stream.add(&mut self.poses, stamp, pose, odometry) {
            Ok(Event::Continued) if Some(stamp) > newest => Arrival::Next,
            Ok(Event::Continued) | Err(_) => Arrival::Late,
            Ok(Event::ClockWentBack) => Arrival::ClockWentBack,
            Ok(_) => Arrival::Doubtful,
        };
        // Forgetting moves all that is left, so it is done seldom.
        if self.poses.span().is_some_and(|(first, last)| last.seconds_since(first) > 2.0 * HISTORY)
            && arrival == Arrival::Next
        {
            // A jump shows in three poses, however far apart they are.
            let third_last = self.poses.samples().iter().rev().take(3).next_back().map_or(stamp, |it| it.0);
            self.poses.forget_before(stamp.offset_by(-HISTORY).min(third_last));
        }
        arrival
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tells_copies_and_latecomers_from_a_jump_and_a_stuck_stamp() {
        use Arrival::*;
        let mut recent = RecentPoses::default();
        let mut add = |(seconds, x)| {
            recent.add(Stamp::from_seconds(seconds), Pose::translation(x, 1.0, 0.0), &Odometry::default())
        };
        let poses = [(1.0, 1.0), (1.2, 1.2), (1.1, 1.1), (1.0, 1.0), (1e6, 0.0), (1.3, 1.3), (1.4, 9.0)];
        assert_eq!(poses.map(&mut add), [Next, Next, Late, Copy, Late, Next, Doubtful]);
        assert_eq!((0..).position(|_| add((1.4, 9.0)) == Late), Some(MAX_COPIES as usize));
    }
}
