//! The slow end of the pipeline. The node runs it on a thread of its own, so that no transform waits for an update.

use super::{Datum, Role};
use crate::localizer::{Localizer, Memory, Rejected};
use crate::observations::TeammateId;
use crate::parameters::Limits;
use crate::solution::{Solution, Verdict};

pub(super) enum Task {
    Add(Datum),
    Expect(TeammateId),
    Forget(TeammateId),
    SetClockOffset(TeammateId, f64),
    SetLimits(Limits),
    Reset,
}

/// Something for the [`Estimator`] to do. Jobs must reach it in their order.
pub struct Job {
    pub(super) number: u64,
    pub(super) task: Task,
    /// Whether a report is due even if nothing has changed.
    pub(super) is_awaited: bool,
}

impl Job {
    /// Whether it only brings a measurement.
    pub fn adds_data(&self) -> bool {
        matches!(self.task, Task::Add(_))
    }
}

/// The jobs on their way to the estimator.
pub(super) struct JobQueue {
    /// `None` if it runs elsewhere, and `jobs` are fetched for it.
    pub estimator: Option<Estimator>,
    pub jobs: Vec<Job>,
    /// The number of the last job, and of the last that the estimator is known to have done.
    pub submitted: u64,
    pub done: u64,
}

impl JobQueue {
    pub fn new(estimator: Estimator) -> Self {
        Self { estimator: Some(estimator), jobs: Vec::new(), submitted: 0, done: 0 }
    }
}

/// What has come of the jobs so far.
pub struct Report {
    /// The number of the last of them.
    pub(super) done: u64,
    pub(super) refusal: Option<(Role, Rejected)>,
    /// Whether the last job made everything start anew.
    pub(super) has_reset: bool,
    pub(super) solution: Option<Box<Solution>>,
    /// The teammates that images have moved since the last solution.
    pub(super) moved: Vec<(TeammateId, Verdict)>,
}

/// Jobs in, reports out.
pub struct Estimator(pub(super) Localizer);

impl Estimator {
    /// Does a job. With `is_last` no other is waiting, so there is time to follow the newest images.
    pub fn run(&mut self, job: &Job, is_last: bool) -> Option<Report> {
        let refusal = self.perform(&job.task).err().map(|why| (job.task.role(), why));
        let localizer = &mut self.0;
        let solution = localizer.update().cloned().map(Box::new);
        let names = if is_last { localizer.refine() } else { Vec::new() };
        let with_verdict = |name| Some((localizer.solution().teammates.get(&name)?.clone(), name));
        let moved: Vec<_> =
            names.into_iter().filter_map(with_verdict).map(|(verdict, name)| (name, verdict)).collect();
        let is_due = job.is_awaited || refusal.is_some() || solution.is_some() || !moved.is_empty();
        let has_reset = matches!(job.task, Task::Reset);
        is_due.then_some(Report { done: job.number, refusal, has_reset, solution, moved })
    }

    /// What it has learnt, for its next start.
    pub fn memory(&self) -> Memory {
        self.0.memory()
    }

    /// Takes that of an earlier run, before any job.
    pub fn recall(&mut self, memory: Memory) {
        self.0.recall(memory);
    }

    fn perform(&mut self, task: &Task) -> Result<(), Rejected> {
        let localizer = &mut self.0;
        match task {
            Task::Add(datum) => datum.feed(localizer)?,
            Task::Forget(name) => _ = localizer.forget(name),
            Task::Reset => localizer.reset(),
            Task::Expect(name) => localizer.expect_teammate(name)?,
            Task::SetClockOffset(name, seconds) => localizer.set_rough_time_offset(name, *seconds)?,
            Task::SetLimits(limits) => {
                localizer.set_limits(limits.clone()).unwrap_or_else(|error| tracing::warn!("{error}"))
            }
        }
        Ok(())
    }
}

impl Datum {
    /// Hands it to the method of the localizer that takes its kind.
    pub(crate) fn feed(&self, localizer: &mut Localizer) -> Result<(), Rejected> {
        match self {
            Self::Observer(stamp, pose) => localizer.add_observer_pose(*stamp, *pose)?,
            Self::Teammate(name, stamp, pose) => localizer.add_teammate_pose(name, *stamp, *pose)?,
            Self::Frame(seer, stamp, bearings, view) => {
                view.iter().try_for_each(|view| localizer.set_view(seer.as_ref(), view))?;
                localizer.add_frame(seer.as_ref(), *stamp, bearings)?;
            }
            Self::Variance(robot, stamp, variance) => {
                localizer.add_stated_variance(robot.as_ref(), *stamp, *variance)?
            }
            Self::Radio(range) => localizer.add_radio_range(range)?,
            Self::Restart(robot, stamp) => localizer.restart_frame(robot.as_ref(), *stamp)?,
        }
        Ok(())
    }
}

impl Task {
    /// The input that a refusal is blamed on.
    fn role(&self) -> Role {
        match self {
            Self::Add(Datum::Teammate(name, ..)) | Self::Expect(name) | Self::SetClockOffset(name, _) => {
                Role::Teammate(name.clone())
            }
            Self::Add(Datum::Frame(None, ..)) => Role::Bearings,
            Self::Add(Datum::Frame(seer, ..)) => Role::Sightings(seer.clone()),
            Self::Add(Datum::Radio(range)) => Role::Ranges(range.from.clone()),
            _ => Role::Observer,
        }
    }
}
