//! Odometry checked against itself: a step that the robot's own motion cannot explain is a jump of its frame.
//!
//! A small jump is taken out, so that the poses which the estimator sees are continuous.

use std::collections::VecDeque;

use crate::geometry::{Pose, Rotation, Stamp, Vec3};

/// A step is a jump if it departs this many times as far from the motion before it as any of the last steps did.
const FACTOR: f64 = 4.0;
const REMEMBERED: usize = 64;
/// And by at least this many metres or radians. Smaller ones are no more than drift.
const LEAST: [f64; 2] = [0.04, 0.03];
/// The steps that have to be seen before any is judged.
const WARM_UP: usize = 8;
/// In m/s². No brisk change of pace is a jump.
const BRISK_ACCELERATION: f64 = 3.0;
/// In radians. A robot can spin on the spot by more than this between two poses, and odometry then shows no more.
const MAX_SILENT_TURN: f64 = 0.5;

type Sample = (Stamp, Pose);

/// Makes a stream of poses continuous. It is given them in order of time.
#[derive(Debug, Clone, Default)]
pub struct Mender {
    /// The last three poses, as mended.
    last: VecDeque<Sample>,
    /// How far each of the last steps was from the motion before it, in metres and radians.
    departures: VecDeque<[f64; 2]>,
    /// From the frame of the newest pose to the continuous one, and the same before each of its last changes.
    pub mended_from_given: Pose,
    earlier: VecDeque<(Stamp, Pose)>,
    /// Whether the newest pose was taken for a jump. The next one tells if it was.
    is_provisional: bool,
}

/// What a new pose has shown.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Mended {
    /// The last pose was no jump after all, and is this.
    pub revised: Option<Sample>,
    /// Whether the given frame has moved against the continuous one.
    pub has_moved: bool,
}

impl Mender {
    /// A pose that came late, in the continuous frame.
    pub fn late(&self, stamp: Stamp, pose: &Pose) -> Pose {
        self.earlier.iter().find(|it| stamp < it.0).map_or(self.mended_from_given, |it| it.1) * pose
    }

    /// Takes the newest pose. Its mended form is then `mended_from_given * pose`.
    pub fn add(&mut self, stamp: Stamp, pose: &Pose) -> Mended {
        let mut outcome = Mended::default();
        if std::mem::take(&mut self.is_provisional)
            && self.departs(stamp, &(self.mended_from_given * pose)).is_some()
        {
            outcome = self.revise(stamp, pose);
        }
        let mut mended = self.mended_from_given * pose;
        if let Some(expected) = self.departs(stamp, &mended).filter(|_| outcome.revised.is_none()) {
            self.earlier.push_back((stamp, self.mended_from_given));
            if self.earlier.len() > WARM_UP {
                self.earlier.pop_front();
            }
            self.mended_from_given = expected * pose.inverse();
            (mended, self.is_provisional, outcome.has_moved) = (expected, !outcome.has_moved, true);
        } else if let Some(expected) = self.expected(stamp) {
            self.remember(departure(&expected, &mended));
        }
        self.last.push_back((stamp, mended));
        if self.last.len() > 3 {
            self.last.pop_front();
        }
        outcome
    }

    /// Two steps in a row do not fit. Either the first was one wild pose, or the robot has changed its pace.
    fn revise(&mut self, stamp: Stamp, pose: &Pose) -> Mended {
        let Some((_, before)) = self.earlier.pop_back() else { return Mended::default() };
        let jumped = std::mem::replace(&mut self.mended_from_given, before);
        let is_wild = self.departs(stamp, &(before * pose)).is_none();
        let Some(last) = self.last.back_mut().filter(|_| !is_wild) else {
            return Mended { revised: None, has_moved: true };
        };
        let expected = last.1;
        last.1 = before * jumped.inverse() * expected;
        let revised = *last;
        self.remember(departure(&expected, &revised.1));
        Mended { revised: Some(revised), has_moved: true }
    }

    fn remember(&mut self, departure: [f64; 2]) {
        self.departures.push_back(departure);
        if self.departures.len() > REMEMBERED {
            self.departures.pop_front();
        }
    }

    /// Where the last step leads, if it goes on in the body's own axes.
    fn expected(&self, stamp: Stamp) -> Option<Pose> {
        let ((then, before), (now, last)) =
            (self.last.get(self.last.len().checked_sub(2)?)?, self.last.back()?);
        let (share, turn) =
            (stamp.seconds_since(*now) / now.seconds_since(*then), last.rotation / before.rotation);
        let turn =
            Rotation::new_normalize(nalgebra::Quaternion::from_parts(1.0, turn.imag() / turn.w * share));
        Some(Pose::from_parts(
            (last.translation.vector + (last.translation.vector - before.translation.vector) * share).into(),
            turn * last.rotation,
        ))
    }

    /// The expected pose, if this one is too far from it.
    fn departs(&self, stamp: Stamp, pose: &Pose) -> Option<Pose> {
        let (expected, newest) =
            (self.expected(stamp).filter(|_| self.departures.len() >= WARM_UP)?, self.last.back()?);
        let [metres, radians] = departure(&expected, pose);
        (metres > LEAST[0] || radians > LEAST[1]).then_some(())?;
        // After a longer step than usual, the motion before it says less.
        let (seconds, usual) =
            (stamp.seconds_since(newest.0), newest.0.seconds_since(self.last[self.last.len() - 2].0));
        let limit = |part: usize| {
            let largest = self.departures.iter().map(|it| it[part]).fold(0.0, f64::max);
            (FACTOR * largest).max(LEAST[part]) * (seconds / usual).max(1.0).powi(2)
        };
        let has_leapt = metres > limit(0) + BRISK_ACCELERATION * seconds * seconds;
        let has_turned = radians > limit(1) + BRISK_ACCELERATION * seconds * seconds;
        // The frames of a team that shares its vertical can only have turned about that.
        let turn = (expected.rotation / pose.rotation).scaled_axis();
        let is_level = turn.xy().norm() < limit(1);
        let rotation =
            if is_level { Rotation::new(Vec3::z() * turn.z) * pose.rotation } else { expected.rotation };
        (has_leapt || has_turned && radians < MAX_SILENT_TURN)
            .then_some(Pose::from_parts(expected.translation, rotation))
    }
}

/// Finds odometry that repeats one pose in mid-flight. A robot on a floor can stop dead, and so can one that lands, but
/// one that flies along cannot.
#[derive(Debug, Clone, Default)]
pub struct Freeze {
    /// Since when its pose has been the same, and whether that began in mid-flight and has not been told yet.
    repeats: Option<(Stamp, bool)>,
    /// Whether its newest pose has ended a lasting repeat, in flight.
    pub has_thawed: bool,
}

impl Freeze {
    /// Takes the poses as they were given, the newest last. Returns when they froze, once that has lasted.
    pub fn add(&mut self, samples: &[Sample]) -> Option<Stamp> {
        /// In seconds. A pose that is repeated for less may be a slow source's, published at a faster rate.
        const LASTING: f64 = 0.5;
        /// In m/s: what a brisk stop takes off within one period of slow odometry.
        const DEAD_STOP: f64 = BRISK_ACCELERATION * 0.05;
        let [.., (then, before), (stop, last), (now, newest)] = samples else { return None };
        let has_lasted = |since: Stamp, until: &Stamp| until.seconds_since(since) > LASTING;
        let ended = self.repeats.take_if(|_| newest != last);
        self.has_thawed =
            ended.is_some_and(|it| has_lasted(it.0, stop)) && newest.translation.z != last.translation.z;
        (newest == last).then_some(())?;
        let step = last.translation.vector - before.translation.vector;
        let was_flying = step.z != 0.0 && step.xy().norm() > DEAD_STOP * stop.seconds_since(*then);
        let (since, is_news) = self.repeats.get_or_insert((*stop, was_flying));
        (has_lasted(*since, now) && std::mem::take(is_news)).then_some(*since)
    }
}

fn departure(expected: &Pose, pose: &Pose) -> [f64; 2] {
    [
        (pose.translation.vector - expected.translation.vector).norm(),
        2.0 * (pose.rotation / expected.rotation).imag().norm(),
    ]
}
