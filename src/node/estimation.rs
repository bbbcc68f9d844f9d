//! The estimator's thread.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::Receiver;

use tokio::sync::mpsc::Sender;

use super::state_file::StateFile;
use super::worker::Event;
use crate::pipeline::{Estimator, Job};

pub(super) struct Estimation {
    pub(super) estimator: Estimator,
    pub(super) state_file: Option<StateFile>,
    pub(super) jobs: Receiver<Job>,
    pub(super) worker: Sender<Event>,
}

impl Estimation {
    /// Runs until `stop` is set or the worker has ended.
    pub(super) fn run(mut self, stop: &AtomicBool) {
        let (mut next, mut has_failed) = (None, false);
        while let Some(job) = next.or_else(|| self.jobs.recv().ok()).filter(|_| !stop.load(Ordering::Relaxed))
        {
            next = self.jobs.try_recv().ok();
            // What a panic leaves behind is not to be trusted, until the worker has had it reset.
            if has_failed && job.adds_data() {
                continue;
            }
            let outcome = catch_unwind(AssertUnwindSafe(|| self.estimator.run(&job, next.is_none())));
            has_failed = outcome.is_err();
            if let (Some(file), Ok(Some(_))) = (&mut self.state_file, &outcome) {
                file.keep(|| self.estimator.memory());
            }
            if let Some(event) =
                outcome.map_or(Some(Event::EstimatorFailed), |report| report.map(Event::Report))
            {
                _ = self.worker.blocking_send(event);
            }
        }
        self.state_file
            .into_iter()
            .for_each(|file| file.close((!has_failed).then(|| self.estimator.memory())));
    }
}
