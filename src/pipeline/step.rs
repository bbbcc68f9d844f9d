//! One datum's way to the estimator.

use std::collections::VecDeque;

use super::clock_offset::ClockOffset;
use super::estimator::{Job, Task};
use super::recent::{Arrival, RecentPoses};
use super::{Datum, Pipeline, Role, Teammate, WaitingPose};
use crate::geometry::{Pose, Stamp};
use crate::messages::TwistWithCovariance;
use crate::observations::{MAX_TEAMMATES, TeammateId};
use crate::parameters::OBSERVER_NAME;

/// The estimator reports at least once in this many jobs, so that its backlog is known.
const MAX_UNREPORTED: u64 = 256;

impl Pipeline {
    /// `twist` is of the message that the datum came in. Without a message, no time of arrival is known.
    pub(super) fn process(&mut self, datum: Datum, twist: Option<&TwistWithCovariance>) {
        let (robot, stamp) = match &datum {
            Datum::Observer(stamp, _) => (None, *stamp),
            Datum::Teammate(name, stamp, _) => (Some(name), *stamp),
            Datum::Frame(robot, stamp, ..)
            | Datum::Restart(robot, stamp)
            | Datum::Variance(robot, stamp, _) => (robot.as_ref(), *stamp),
            Datum::Radio(range) => (range.from.as_ref(), range.stamp),
        };
        let teammate = robot.and_then(|name| self.enrol(name));
        let on_own_clock = stamp.offset_by(-teammate.map_or(0.0, |teammate| teammate.clock.seconds));
        if self.clocks.ros.is_leftover(on_own_clock) {
            return;
        }
        match datum {
            Datum::Observer(stamp, pose) => self.take_observer_pose(stamp, pose),
            _ if self.clocks.stamps.is_leftover(on_own_clock) => {}
            Datum::Teammate(name, stamp, pose) => self.take_teammate_pose(&name, stamp, pose, twist),
            Datum::Restart(ref robot, _) => {
                match robot {
                    Some(name) => {
                        _ = self.teammates.get_mut(name).map(|it| it.recent = RecentPoses::default())
                    }
                    None => self.observer.recent = RecentPoses::default(),
                }
                self.submit_doubt(robot.clone().as_ref(), Task::Add(datum));
            }
            Datum::Frame(None, _, ref bearings, _) => {
                self.observer.has_seen_marker |= !bearings.is_empty();
                if !self.broadcaster.stands_alone {
                    self.outputs.extend(self.intake.to_publish(&datum));
                }
                self.submit(Task::Add(datum));
            }
            Datum::Frame(..) | Datum::Radio(_) | Datum::Variance(..) => self.submit(Task::Add(datum)),
        }
    }

    /// The record of a teammate, which is made if there is room.
    pub(super) fn enrol(&mut self, name: &TeammateId) -> Option<&Teammate> {
        if !self.teammates.contains_key(name) && self.teammates.len() < MAX_TEAMMATES {
            let given = |name| self.parameters.robots.get(name).map_or(0.0, |robot| robot.time_offset);
            let clock = ClockOffset::new(given(name.as_str()) - given(OBSERVER_NAME), &self.parameters.model);
            if clock.seconds != 0.0 {
                self.intake.health.set_clock_offset(&Role::Teammate(name.clone()), clock.seconds);
            }
            let (recent, waiting) = (RecentPoses::default(), VecDeque::new());
            self.teammates.insert(
                name.clone(),
                Teammate { recent, clock, waiting, doubt: 0, last_placed: Default::default() },
            );
        }
        self.teammates.get(name)
    }

    fn take_observer_pose(&mut self, stamp: Stamp, pose: Pose) {
        let (poses, is_new_lap) = self.clocks.laps.take(stamp, pose, self.now());
        if is_new_lap {
            self.restart("the stamps of the observer's odometry jumped back");
        }
        for (stamp, pose) in poses {
            let (arrival, task) = (
                self.observer.recent.add(stamp, pose, &self.parameters.odometry),
                Task::Add(Datum::Observer(stamp, pose)),
            );
            match arrival {
                Arrival::Copy => {}
                Arrival::Late | Arrival::Next => self.submit(task),
                Arrival::Doubtful | Arrival::ClockWentBack => self.submit_doubt(None, task),
            }
            if arrival != Arrival::Copy && self.now() == Some(stamp) {
                self.clocks.stamps.set(stamp);
                self.observer.silent_ticks = 0;
                self.show_observer(stamp, pose);
            }
        }
    }

    fn take_teammate_pose(
        &mut self,
        name: &TeammateId,
        stamp: Stamp,
        pose: Pose,
        twist: Option<&TwistWithCovariance>,
    ) {
        if twist.is_some() {
            self.compare_clocks(name, stamp);
        }
        let task = Task::Add(Datum::Teammate(name.clone(), stamp, pose));
        let Some(teammate) = self.teammates.get_mut(name) else { return self.submit(task) };
        let arrival = teammate.recent.add(stamp, pose, &self.parameters.odometry);
        let is_newest = teammate.recent.newest() == Some((stamp, pose));
        match arrival {
            Arrival::Copy => return,
            Arrival::Late => return self.submit(task),
            Arrival::Next => self.submit(task),
            Arrival::Doubtful | Arrival::ClockWentBack => self.submit_doubt(Some(name), task),
        }
        if is_newest && self.estimate(name).is_some() {
            let stated = twist.filter(|it| **it != TwistWithCovariance::default()).cloned();
            let twist =
                stated.or_else(|| self.teammates.get(name)?.recent.twist(self.parameters.odometry.jitter));
            self.forward(name, WaitingPose { job: self.queue.submitted, stamp, pose, twist });
        }
    }

    /// The observer's newest stamp stands for the time of arrival: it holds at any speed of playback.
    fn compare_clocks(&mut self, name: &TeammateId, stamp: Stamp) {
        let is_open = self.estimate(name).is_none();
        let (Some(now), Some(teammate)) = (self.now().filter(|_| is_open), self.teammates.get_mut(name))
        else {
            return;
        };
        if teammate.clock.observe(stamp, now) {
            let seconds = teammate.clock.seconds;
            teammate.recent = RecentPoses::default();
            tracing::warn!(
                "by the arrival of its odometry, the clock of {name} minus the observer's is {seconds:.1} s; \
                 its stamps are corrected from now on"
            );
            self.intake.health.set_clock_offset(&Role::Teammate(name.clone()), seconds);
            self.submit_doubt(Some(name), Task::SetClockOffset(name.clone(), seconds));
        }
    }

    /// Submits a task that may withdraw a robot's estimate, or for the observer all. They rest until it is done.
    pub(super) fn submit_doubt(&mut self, robot: Option<&TeammateId>, task: Task) {
        let teammate = robot.and_then(|name| self.teammates.get_mut(name));
        *teammate.map_or(&mut self.observer.doubt, |teammate| &mut teammate.doubt) = self.queue.submitted + 1;
        self.start(task, true);
    }

    pub(super) fn submit(&mut self, task: Task) {
        self.start(task, self.queue.submitted.is_multiple_of(MAX_UNREPORTED));
    }

    fn start(&mut self, task: Task, is_awaited: bool) {
        self.queue.submitted += 1;
        let job = Job { number: self.queue.submitted, task, is_awaited };
        let Some(estimator) = &mut self.queue.estimator else { return self.queue.jobs.push(job) };
        let report = estimator.run(&job, true);
        if let (Task::Add(datum), None) =
            (job.task, report.as_ref().and_then(|report| report.refusal.as_ref()))
        {
            self.taken.push(datum);
        }
        match report {
            Some(report) => self.follow(report),
            None => self.queue.done = job.number,
        }
    }
}
