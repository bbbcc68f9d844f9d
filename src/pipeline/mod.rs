//! Everything between ROS messages and the estimator, without ROS itself.
//!
//! The node and bag replay both drive a [`Pipeline`], so a replay shows what the robot did.

mod broadcast;
mod camera;
mod clock;
mod clock_offset;
mod diagnosis;
mod election;
mod estimator;
mod frames;
mod health;
mod input;
mod intake;
mod markers;
mod mounting;
mod output;
mod publish;
mod recent;
mod states;
mod step;
#[cfg(test)]
mod tests;
mod tf_buffer;

use std::collections::{BTreeMap, VecDeque};

pub use camera::{Camera, Sighting};
pub use estimator::{Estimator, Job, Report};
pub use health::Finding;
pub use input::{Input, Role, beside, camera_inputs, oriented_topic, own_inputs, shared_inputs};
pub use intake::{Datum, Intake, oriented_sighting_array, sighting_array};
pub use output::{
    CLAIMS_TOPIC, CORRESPONDENCES_TOPIC, MARKERS_TOPIC, OLD_CLAIMS_TOPIC, Output, STATES_TOPIC, TF_TOPIC,
    teammate_topic,
};
pub use states::TICK;

use crate::geometry::{Pose, Stamp};
use crate::localizer::Localizer;
use crate::messages::{Message, TeammateState, TwistWithCovariance};
use crate::observations::TeammateId;
use crate::parameters::{InvalidParameter, Limits, Parameters};
use crate::solution::Solution;
use crate::vision::VisionError;
use broadcast::Broadcaster;
use clock::Clocks;
use clock_offset::ClockOffset;
use election::Election;
use estimator::{JobQueue, Task};
use frames::FrameNames;
use recent::RecentPoses;

/// Why the parameters give no pipeline.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SetupError {
    /// A parameter is out of range.
    #[error(transparent)]
    Parameter(#[from] InvalidParameter),
    /// A camera's files cannot be used.
    #[error(transparent)]
    Camera(#[from] VisionError),
}

#[derive(Default)]
struct Observer {
    recent: RecentPoses,
    /// The number of the last job that may withdraw all estimates.
    doubt: u64,
    has_seen_marker: bool,
    /// Ticks since its newest pose came.
    silent_ticks: u32,
}

struct Teammate {
    recent: RecentPoses,
    clock: ClockOffset,
    /// The number of the last job that may withdraw its estimate.
    doubt: u64,
    waiting: VecDeque<WaitingPose>,
    /// Its last state that had a position.
    last_placed: TeammateState,
}

/// A pose that is yet to be published.
struct WaitingPose {
    /// The number of the job that takes it to the estimator.
    job: u64,
    stamp: Stamp,
    pose: Pose,
    twist: Option<TwistWithCovariance>,
}

/// Messages in, messages out.
pub struct Pipeline {
    name: String,
    parameters: Parameters,
    intake: Intake,
    clocks: Clocks,
    observer: Observer,
    teammates: BTreeMap<TeammateId, Teammate>,
    queue: JobQueue,
    solution: Solution,
    names: FrameNames,
    election: Election,
    broadcaster: Broadcaster,
    taken: Vec<Datum>,
    outputs: Vec<Output>,
    restarts: u64,
}

impl Pipeline {
    /// The pipeline of the observer that its teammates call `name`.
    pub fn new(parameters: Parameters, name: &str) -> Result<Self, SetupError> {
        let parameters = parameters.as_seen_by(name);
        Ok(Self {
            name: name.into(),
            queue: JobQueue::new(Estimator(Localizer::new(parameters.clone())?)),
            intake: Intake::new(&parameters)?.named(name),
            broadcaster: Broadcaster::new(parameters.wiring.transform_tolerance),
            parameters,
            clocks: Clocks::default(),
            observer: Observer::default(),
            teammates: BTreeMap::new(),
            solution: Solution::default(),
            names: FrameNames::default(),
            election: Election::default(),
            taken: Vec::new(),
            outputs: Vec::new(),
            restarts: 0,
        })
    }

    /// For a recording: the output is to show the whole team by itself, the observer included.
    pub fn stand_alone(&mut self) {
        self.broadcaster.stands_alone = true;
    }

    /// Hands over the cameras, to be run elsewhere. What they detect is then pushed in place of images.
    pub fn take_cameras(&mut self) -> Vec<Camera> {
        std::mem::take(&mut self.intake.cameras)
    }

    /// Hands over the estimator, to be run elsewhere on [`Self::take_jobs`]. Its reports go to [`Self::apply`].
    pub fn take_estimator(&mut self) -> Option<Estimator> {
        self.queue.estimator.take()
    }

    /// The jobs that have come up since the last call.
    pub fn take_jobs(&mut self) -> Vec<Job> {
        std::mem::take(&mut self.queue.jobs)
    }

    /// About how many jobs the estimator has yet to do.
    pub fn backlog(&self) -> usize {
        (self.queue.submitted - self.queue.done) as usize
    }

    /// Takes a report of the estimator, and returns what is to be published because of it.
    pub fn apply(&mut self, report: Report) -> Vec<Output> {
        self.follow(report);
        std::mem::take(&mut self.outputs)
    }

    /// For a node that teammates' nodes may share TF with: it gives them time to be heard.
    pub fn await_other_nodes(&mut self) {
        self.election.await_discovery();
    }

    /// Lists a teammate, so that it has a verdict even before it is heard.
    pub fn expect_teammate(&mut self, name: &TeammateId) {
        self.enrol(name);
        self.submit(Task::Expect(name.clone()));
    }

    /// Lists a topic, so that its silence is reported.
    pub fn expect(&mut self, input: &Input) {
        self.intake.health.expect(input);
    }

    /// Every teammate that is listed or has been heard.
    pub fn teammates(&self) -> impl Iterator<Item = &TeammateId> {
        self.teammates.keys()
    }

    /// Forgets all that was learnt of a teammate. Returns whether it is one.
    pub fn forget(&mut self, name: &TeammateId) -> bool {
        let is_known = self.teammates.contains_key(name);
        if is_known {
            self.submit_doubt(Some(name), Task::Forget(name.clone()));
        }
        is_known
    }

    /// Changes the limits from the next update on.
    pub fn set_limits(&mut self, limits: Limits) {
        self.submit(Task::SetLimits(limits));
    }

    /// Takes the time at which the next messages arrived. If it has jumped back, all starts anew.
    pub fn set_clock(&mut self, now: Stamp) {
        if self.clocks.ros.set(now) {
            self.restart("the clock jumped back");
        }
    }

    /// The newest stamp of the observer's odometry.
    fn now(&self) -> Option<Stamp> {
        self.observer.recent.newest().map(|(stamp, _)| stamp)
    }

    /// Forgets all data.
    pub fn restart(&mut self, cause: &str) {
        tracing::warn!("{cause}, so all estimates are withdrawn and localization starts anew");
        self.restarts += 1;
        self.intake.reset();
        self.election.reset();
        self.broadcaster.reset();
        self.observer.recent = RecentPoses::default();
        for teammate in self.teammates.values_mut() {
            (teammate.recent, teammate.waiting) = Default::default();
        }
        self.submit_doubt(None, Task::Reset);
        let offsets = self.teammates.iter().filter(|(_, teammate)| teammate.clock.is_found);
        let tasks =
            offsets.map(|(name, teammate)| Task::SetClockOffset(name.clone(), teammate.clock.seconds));
        tasks.collect::<Vec<_>>().into_iter().for_each(|task| self.submit(task));
    }

    /// Takes a message, and returns what is to be published because of it.
    pub fn push(&mut self, input: &Input, mut message: Message) -> Vec<Output> {
        self.taken.clear();
        if let (Role::Tf, Message::TfMessage(tf)) = (&input.role, &mut message) {
            self.broadcaster.hear(tf);
        }
        match message {
            Message::TreeClaim(claim) if claim.observer != self.name => self.election.hear(*claim),
            Message::TfClaim(claim) if claim.correspondences.observer != self.name => {
                self.election.hear_old(*claim)
            }
            Message::TreeClaim(_) | Message::TfClaim(_) => {}
            _ => {
                let twist = self.intake.twist(&input.role, &message);
                for datum in self.intake.take(input, message) {
                    self.process(datum, Some(&twist));
                }
            }
        }
        std::mem::take(&mut self.outputs)
    }

    /// As [`Self::push`], for data that never was a message.
    pub fn push_datum(&mut self, datum: Datum) -> Vec<Output> {
        self.taken.clear();
        if let Datum::Teammate(name, ..) = &datum {
            self.intake.teammates.entry(name.clone()).or_default();
        }
        self.process(datum, None);
        std::mem::take(&mut self.outputs)
    }

    /// The data that the estimator took from the last push, unless it runs elsewhere.
    pub fn taken(&self) -> &[Datum] {
        &self.taken
    }

    /// Counts a message that could not be read.
    pub fn reject(&mut self, input: &Input, reason: impl ToString) {
        self.taken.clear();
        self.intake.reject(input, reason);
    }

    /// Takes what a camera that runs elsewhere thinks of its set-up, after a message on this topic.
    pub fn set_camera_warning(&mut self, input: &Input, warning: Option<String>) {
        self.intake.set_camera_warning(input, warning);
    }

    /// Counts messages that were passed over for lack of time.
    pub fn count_dropped(&mut self, input: &Input, count: u64) {
        self.intake.health.count_dropped(input, count);
    }

    /// One line for each topic that has had messages skipped.
    pub fn problems(&self) -> Vec<String> {
        self.intake.problems()
    }

    /// The state as of the last `correspondences`, with its frames moved by the images since.
    pub fn solution(&self) -> &Solution {
        &self.solution
    }
}
