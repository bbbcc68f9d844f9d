//! The thread that runs the pipeline, all but its estimator, and publishes its output.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::Sender;

use r2r::mutual_localization::srv::Forget;
use tokio::sync::mpsc::Receiver;
use tokio::sync::oneshot;

use super::diagnostics::Diagnostics;
use super::logging::printable;
use super::publisher::Publisher;
use super::subscription::Serialized;
use crate::geometry::Stamp;
use crate::messages::Message;
use crate::observations::TeammateId;
use crate::parameters::Limits;
use crate::pipeline::{CORRESPONDENCES_TOPIC, Finding, Input, Job, Output, Pipeline, Report, teammate_topic};

/// Most events that wait, and most jobs of the estimator: some seconds of the largest team, in under 100 MB.
pub(super) const QUEUE_LENGTH: usize = 65_536;
/// With this many waiting, the output is noticeably late.
const LONG_QUEUE: usize = 2_000;

pub(super) enum Event {
    /// With the time at which it arrived.
    Message(Serialized, Stamp),
    /// What a camera's thread made of a message, and how many it passed over before.
    Detected {
        input: Arc<Input>,
        found: Result<Message, String>,
        dropped: u64,
        warning: Option<String>,
    },
    Report(Report),
    EstimatorFailed,
    /// A topic whose silence is a fault.
    Expect(Input),
    /// A new teammate, and the publisher of its odometry.
    Teammate(TeammateId, Option<Publisher>),
    Forget(String, oneshot::Sender<Forget::Response>),
    Limits(Limits),
    /// Time for diagnostics, with what the listener knows, and the messages that found the queue full.
    Check {
        findings: Vec<Finding>,
        dropped: Vec<(Arc<Input>, u64)>,
    },
    /// Time for the teammates' states.
    Tick,
    Stop,
}

pub(super) struct Worker {
    pub(super) pipeline: Pipeline,
    pub(super) events: Receiver<Event>,
    pub(super) jobs: Sender<Job>,
    /// Tells the listener of teammates that have no odometry topic to be found by.
    pub(super) finds: Sender<TeammateId>,
    pub(super) publishers: HashMap<String, Publisher>,
    pub(super) diagnostics: Diagnostics,
    /// Messages that were dropped since the last check.
    pub(super) lost: u64,
}

impl Worker {
    /// Runs until an event finds `stop` set.
    pub(super) fn run(mut self, stop: &AtomicBool) {
        self.publish(&self.pipeline.claims(true));
        while let Some(event) = self.events.blocking_recv().filter(|_| !stop.load(Ordering::Relaxed)) {
            if catch_unwind(AssertUnwindSafe(|| self.handle(event))).is_err() {
                self.handle(Event::EstimatorFailed);
            }
            self.pipeline.take_jobs().into_iter().for_each(|job| _ = self.jobs.send(job));
        }
        self.publish(&[self.pipeline.last_claim()]);
    }

    fn handle(&mut self, event: Event) {
        match event {
            Event::Message(Serialized { input, type_name, bytes }, now) => {
                self.pipeline.set_clock(now);
                self.push(&input, Message::decode(type_name, &bytes).map_err(|error| error.to_string()));
            }
            Event::Detected { input, found, dropped, warning } => {
                if found.is_ok() {
                    self.pipeline.set_camera_warning(&input, warning);
                }
                self.pipeline.count_dropped(&input, dropped);
                self.push(&input, found);
            }
            Event::Report(report) => {
                let outputs = self.pipeline.apply(report);
                self.publish(&outputs);
                if outputs.iter().any(|output| output.topic == CORRESPONDENCES_TOPIC) {
                    self.publish(&self.pipeline.claims(false));
                }
            }
            Event::EstimatorFailed => {
                self.pipeline.restart("the estimator failed (please report this with the log)")
            }
            Event::Expect(input) => self.pipeline.expect(&input),
            Event::Teammate(name, publisher) => {
                self.publishers.extend(publisher.map(|publisher| (teammate_topic(&name), publisher)));
                self.pipeline.expect_teammate(&name);
            }
            Event::Forget(name, reply) => _ = reply.send(forget(&mut self.pipeline, &name)),
            Event::Limits(limits) => self.pipeline.set_limits(limits),
            Event::Check { findings, dropped } => self.check(findings, &dropped),
            Event::Tick => {
                let states = self.pipeline.tick();
                self.publish(&[states]);
            }
            Event::Stop => {}
        }
    }

    fn push(&mut self, input: &Input, message: Result<Message, String>) {
        match message {
            Err(reason) => self.pipeline.reject(input, reason),
            Ok(_) if self.pipeline.backlog() >= QUEUE_LENGTH => self.count_dropped(input, 1),
            Ok(message) => {
                let outputs = self.pipeline.push(input, message);
                self.publish(&outputs);
            }
        }
    }

    fn publish(&self, outputs: &[Output]) {
        for Output { topic, message } in outputs {
            self.publishers.get(topic).inspect(|publisher| publisher.publish(&message.encode()));
        }
    }

    fn count_dropped(&mut self, input: &Input, count: u64) {
        self.pipeline.count_dropped(input, count);
        self.lost += count;
    }

    fn check(&mut self, mut findings: Vec<Finding>, dropped: &[(Arc<Input>, u64)]) {
        let is_new = |name: &&TeammateId| !self.publishers.contains_key(&teammate_topic(name));
        self.pipeline.teammates().filter(is_new).for_each(|name| _ = self.finds.send(name.clone()));
        dropped.iter().for_each(|(input, count)| self.count_dropped(input, *count));
        let (queued, lost) = (self.events.len() + self.pipeline.backlog(), std::mem::take(&mut self.lost));
        let problem = (lost > 0 || queued > LONG_QUEUE).then(|| {
            format!(
                "the estimator is {queued} messages behind, and {lost} were dropped in the last second; lower the \
                 rate of odometry or of playback, or `window.max_frames`"
            )
        });
        findings.push(Finding {
            subject: "queue".into(),
            problem,
            values: vec![("waiting", queued.to_string())],
        });
        // The listener knows better why a topic is silent.
        let mut others = self.pipeline.diagnose();
        others.retain(|other| findings.iter().all(|finding| finding.subject != other.subject));
        self.diagnostics.report(&[others, findings].concat());
    }
}

/// Forgets one teammate, or with an empty name all.
fn forget(pipeline: &mut Pipeline, name: &str) -> Forget::Response {
    let known: Vec<_> = pipeline.teammates().cloned().collect();
    let list = if known.is_empty() {
        "none".into()
    } else {
        Vec::from_iter(known.iter().map(TeammateId::as_str)).join(", ")
    };
    let (success, message) = if name.is_empty() {
        known.iter().for_each(|name| _ = pipeline.forget(name));
        (true, format!("forgot all teammates: {list}"))
    } else if pipeline.forget(&TeammateId::new(name.trim_matches('/'))) {
        (true, format!("forgot {name}"))
    } else {
        (false, format!("`{name}` is not a teammate; those that are: {list}"))
    };
    tracing::info!("{message}");
    Forget::Response { success, message: printable(&message) }
}
