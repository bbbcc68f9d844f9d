//! A body's poses over time, and the poses between them.

use super::{Pose, Rotation, Stamp};

/// Poses of one body in one frame, in order of time, at most one to a stamp.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Trajectory {
    samples: Vec<(Stamp, Pose)>,
}

impl Trajectory {
    /// Adds a pose at its place in time. Returns false, and keeps the first, if the stamp is taken.
    pub fn insert(&mut self, stamp: Stamp, frame_from_body: Pose) -> bool {
        let index = match self.samples.last() {
            Some((last, _)) if *last >= stamp => self.samples.partition_point(|sample| sample.0 < stamp),
            _ => self.samples.len(),
        };
        let is_new = self.samples.get(index).is_none_or(|sample| sample.0 != stamp);
        if is_new {
            self.samples.insert(index, (stamp, frame_from_body));
        }
        is_new
    }

    /// Takes out the pose with this stamp.
    pub(crate) fn remove(&mut self, stamp: Stamp) -> Option<Pose> {
        let index = self.samples.binary_search_by_key(&stamp, |sample| sample.0).ok()?;
        Some(self.samples.remove(index).1)
    }

    /// All poses, oldest first.
    pub fn samples(&self) -> &[(Stamp, Pose)] {
        &self.samples
    }

    /// The first and the last stamp.
    pub fn span(&self) -> Option<(Stamp, Stamp)> {
        Some((self.samples.first()?.0, self.samples.last()?.0))
    }

    /// The pose at `stamp`, interpolated. Never extrapolates.
    pub fn at(&self, stamp: Stamp) -> Option<Pose> {
        self.at_within(stamp, f64::INFINITY, &mut 0)
    }

    /// As [`Self::at`], but not across more than `max_gap` seconds without a sample. `hint` keeps
    /// the place of the last look-up, which makes a sweep through time linear.
    #[inline]
    pub(crate) fn at_within(&self, stamp: Stamp, max_gap: f64, hint: &mut usize) -> Option<Pose> {
        *hint = self.first_at_or_after(stamp, *hint);
        let (after_stamp, after) = self.samples.get(*hint)?;
        if *after_stamp == stamp {
            return Some(*after);
        }
        let (before_stamp, before) = &self.samples[hint.checked_sub(1)?];
        let gap = after_stamp.seconds_since(*before_stamp);
        (gap <= max_gap).then(|| interpolate(before, after, stamp.seconds_since(*before_stamp) / gap))
    }

    fn first_at_or_after(&self, stamp: Stamp, hint: usize) -> usize {
        const NEARBY: usize = 4;
        let is_before = |index: usize| self.samples.get(index).is_some_and(|sample| sample.0 < stamp);
        let nearby = (hint == 0 || is_before(hint - 1))
            .then(|| (hint..hint + NEARBY).find(|&index| !is_before(index)))
            .flatten();
        nearby.unwrap_or_else(|| self.search(stamp))
    }

    /// Starts where an even rate would have the stamp, since most rates are nearly even.
    fn search(&self, stamp: Stamp) -> usize {
        let Some((first, last)) = self.span() else { return 0 };
        let count = self.samples.len();
        let guess =
            ((stamp.seconds_since(first) / last.seconds_since(first) * count as f64) as usize).min(count);
        let mut radius = 2;
        loop {
            let (low, high) = (guess.saturating_sub(radius), (guess + radius).min(count));
            if (low == 0 || self.samples[low].0 < stamp) && (high == count || self.samples[high].0 >= stamp) {
                return low + self.samples[low..high].partition_point(|sample| sample.0 < stamp);
            }
            radius *= 8;
        }
    }

    /// The stamps, from sample `first` on, at which the pose leaps farther than motion explains:
    /// by `max_jump` in position, by a large angle, or by a little and onto the origin. A new frame starts at each.
    pub(crate) fn jumps(&self, first: usize, max_jump: f64) -> impl Iterator<Item = Stamp> {
        /// A hard manoeuvre, in m/s² and rad/s².
        const ACCELERATION: f64 = 10.0;
        const ANGULAR_ACCELERATION: f64 = 30.0;
        /// In radians.
        const MAX_TURN: f64 = 0.5;
        /// Odometry starts within this many metres of its origin, and motion seldom ends there.
        const ORIGIN: f64 = 0.02;
        self.samples[first.saturating_sub(2)..].windows(3).filter_map(move |triple| {
            let [(t0, a), (t1, b), (t2, c)] = triple else { return None };
            if c.translation.vector.norm() < ORIGIN
                && swerves([&triple[0], &triple[1], &triple[2]], max_jump / 2.0, 0.0)
            {
                return Some(*t2);
            }
            let step = (c.translation.vector - b.translation.vector).norm_squared();
            if step < max_jump * max_jump
                && b.rotation.dot(&c.rotation).abs() > 1.0 - MAX_TURN * MAX_TURN / 9.0
            {
                return None;
            }
            let interval = t2.seconds_since(*t1);
            // The last pace may double; stamps that come in bunches do not make it infinite.
            let pace = 2.0 * (interval / t1.seconds_since(*t0)).min(10.0);
            let explained =
                |last: f64, acceleration: f64| pace * last + 0.5 * acceleration * interval * interval;
            // A step that leads back does not go on at the last pace.
            let last_step = b.translation.vector - a.translation.vector;
            let last_step = last_step.norm()
                * f64::from(last_step.dot(&(c.translation.vector - b.translation.vector)) > 0.0);
            let has_leapt = step.sqrt() > max_jump + explained(last_step, ACCELERATION);
            let turn = b.rotation.angle_to(&c.rotation);
            let has_spun =
                turn > MAX_TURN + explained(a.rotation.angle_to(&b.rotation), ANGULAR_ACCELERATION);
            (has_leapt || has_spun).then_some(*t2)
        })
    }

    /// Whether the sample at `index` ends a silence, and is not where the motion before that leads. The body may have
    /// turned at up to `turn_rate` meanwhile, in rad/s.
    pub(crate) fn swerves_at(&self, index: usize, max_jump: f64, turn_rate: f64) -> bool {
        /// A silence lasts at least this many usual periods, and this many seconds.
        const PERIODS: f64 = 2.5;
        const LEAST: f64 = 0.15;
        let Some([a, b, c]) = index.checked_sub(2).and_then(|first| self.samples.get(first..=index)) else {
            return false;
        };
        let seconds = c.0.seconds_since(b.0);
        seconds > LEAST.max(PERIODS * b.0.seconds_since(a.0))
            && swerves([a, b, c], max_jump, turn_rate * seconds)
    }

    /// Keeps the poses that are wanted between the stamps of their two neighbours.
    pub(crate) fn retain_spans(&mut self, mut is_wanted: impl FnMut(Stamp, Stamp) -> bool) {
        let stamps: Vec<_> = self.samples.iter().map(|sample| sample.0).collect();
        let mut index = 0usize;
        self.samples.retain(|_| {
            let span = (stamps[index.saturating_sub(1)], stamps[(index + 1).min(stamps.len() - 1)]);
            index += 1;
            is_wanted(span.0, span.1)
        });
    }

    /// Drops the poses before `stamp`.
    pub(crate) fn forget_before(&mut self, stamp: Stamp) {
        self.samples.drain(..self.samples.partition_point(|sample| sample.0 < stamp));
    }
}

/// Sorts by time. Of poses with one stamp, the first is kept.
impl FromIterator<(Stamp, Pose)> for Trajectory {
    fn from_iter<I: IntoIterator<Item = (Stamp, Pose)>>(poses: I) -> Self {
        let mut samples: Vec<_> = poses.into_iter().collect();
        samples.sort_by_key(|sample| sample.0);
        samples.dedup_by_key(|sample| sample.0);
        Self { samples }
    }
}

/// Whether the third pose is far both from the second and from where the first two lead.
fn swerves([(t0, a), (t1, b), (t2, c)]: [&(Stamp, Pose); 3], max_jump: f64, free_turn: f64) -> bool {
    /// Metres that a radian of error is worth: it swings a teammate at about this range.
    const ARM: f64 = 2.5;
    let share = t2.seconds_since(*t1) / t1.seconds_since(*t0);
    let is_far = |share: f64| {
        let position = b.translation.vector + (b.translation.vector - a.translation.vector) * share;
        let attitude = Rotation::new((b.rotation / a.rotation).scaled_axis() * share) * b.rotation;
        (c.translation.vector - position).norm().max(ARM * (attitude.angle_to(&c.rotation) - free_turn))
            > max_jump
    };
    is_far(0.0) && is_far(share)
}

fn interpolate(before: &Pose, after: &Pose, share: f64) -> Pose {
    /// Cosine of half of 5°. Below that turn a straight blend is within 3e-6 rad of the arc.
    const SMALL_TURN: f64 = 0.999;
    let (from, to) = (before.rotation, after.rotation);
    let cosine = from.dot(&to);
    let rotation = if cosine.abs() > SMALL_TURN {
        Rotation::new_normalize(from.lerp(&Rotation::new_unchecked(*to * cosine.signum()), share))
    } else {
        from.try_slerp(&to, share, 0.0).unwrap_or(from)
    };
    Pose::from_parts(before.translation.vector.lerp(&after.translation.vector, share).into(), rotation)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Vec3;

    fn sample(seconds: f64) -> (Stamp, Pose) {
        (Stamp::from_seconds(seconds), Pose::new(Vec3::x() * seconds, Vec3::z() * seconds))
    }

    #[test]
    fn a_stamp_is_found_however_uneven_the_rate() {
        for count in [0, 1, 2, 300] {
            let trajectory: Trajectory = (0..count).map(|it| sample(f64::from(it).powi(3))).collect();
            for stamp in (-2..620).map(|it| Stamp::from_seconds((f64::from(it) / 2.0).powi(3))) {
                assert_eq!(trajectory.search(stamp), trajectory.samples.partition_point(|it| it.0 < stamp));
            }
        }
    }

    #[test]
    fn interpolates_whatever_the_order_of_arrival() {
        let mut trajectory: Trajectory = [3.0, 0.0, 3.0].map(sample).into_iter().collect();
        assert!(trajectory.insert(sample(1.0).0, sample(1.0).1));
        assert!(!trajectory.insert(sample(1.0).0, Pose::identity()));
        let mut hint = 0;
        for seconds in [0.0, 2.5, 0.25, 1.0, 3.0] {
            let (stamp, expected) = sample(seconds);
            let found = trajectory.at_within(stamp, 2.0, &mut hint).unwrap();
            assert!((found.to_matrix() - expected.to_matrix()).norm() < 1e-9);
        }
    }

    #[test]
    fn a_restart_at_the_origin_is_a_jump_after_any_silence_and_driving_through_it_is_none() {
        let at = |seconds: f64, x: f64| (Stamp::from_seconds(seconds), Pose::translation(x, 0.0, 0.0));
        for silence in [0.1, 0.5, 60.0] {
            let restarted: Trajectory =
                [at(0.0, 0.4), at(0.1, 0.45), at(0.1 + silence, 0.0)].into_iter().collect();
            assert_eq!(restarted.jumps(0, 0.5).count(), 1);
        }
        let driven: Trajectory = [at(0.0, 0.6), at(0.1, 0.5), at(0.6, 0.0)].into_iter().collect();
        assert!(driven.jumps(0, 0.5).count() == 0 && !driven.swerves_at(2, 0.5, 0.0));
        let elsewhere: Trajectory = [at(0.0, 0.6), at(0.1, 0.5), at(0.6, 1.5)].into_iter().collect();
        assert!(elsewhere.jumps(0, 0.5).count() == 0 && elsewhere.swerves_at(2, 0.5, 0.0));
    }

    #[test]
    fn neither_extrapolates_nor_bridges_long_gaps() {
        let trajectory: Trajectory = [0.0, 2.0].map(sample).into_iter().collect();
        assert_eq!(trajectory.at(Stamp::from_seconds(-0.1)), None);
        assert_eq!(trajectory.at(Stamp::from_seconds(2.1)), None);
        assert_eq!(trajectory.at_within(Stamp::from_seconds(1.0), 1.0, &mut 0), None);
    }
}
