//! The loop that `replay` and `evaluate` share.

use std::path::Path;

use mutual_localization::evaluation::Decoy;
use mutual_localization::pipeline::{CORRESPONDENCES_TOPIC, Datum, Output, Pipeline};
use mutual_localization::recording::Event;
use mutual_localization::report::History;
use mutual_localization::{Solution, Stamp};

use crate::input::Opened;
use crate::output::share_bar;

/// One message's way through the pipeline.
pub struct Moment<'a> {
    /// When it reached the observer.
    pub arrived: Stamp,
    /// What the estimator was given.
    pub data: &'a [Datum],
    /// What the node would have published.
    pub outputs: &'a [Output],
    /// The new state, if there is one.
    pub state: Option<&'a Solution>,
}

impl Moment<'_> {
    /// The state comes first: this very pose may have shown that its robot's frame has changed.
    pub fn add_to(&self, history: &mut History) {
        self.state.iter().for_each(|state| history.add_state(state));
        self.data.iter().for_each(|datum| history.add_datum(datum));
    }
}

/// How a replay ended.
pub struct Ending {
    pub last: Solution,
    /// One line for each topic of which messages were skipped.
    pub problems: Vec<String>,
}

/// Runs the recording at `path` through the node's pipeline, with these decoys among its teammates.
pub fn play(
    path: &Path,
    opened: &Opened,
    decoys: &[Decoy],
    mut watch: impl FnMut(&Moment) -> anyhow::Result<()>,
) -> anyhow::Result<Ending> {
    let mut parameters = opened.parameters.clone();
    decoys.iter().for_each(|decoy| decoy.enrol(&mut parameters));
    let mut pipeline = Pipeline::new(parameters, opened.observer())?;
    pipeline.stand_alone();
    let names = opened.recording.teammates().into_iter().chain(decoys.iter().map(|decoy| decoy.name.clone()));
    names.for_each(|name| pipeline.expect_teammate(&name));

    let show_progress = share_bar(if decoys.is_empty() { "Replaying" } else { "Replaying with decoys" });
    let mut has_had_a_state = false;
    for step in opened.recording.steps()? {
        let step = step?;
        show_progress(step.progress);
        let mut show = |pipeline: &Pipeline, data: &[Datum], outputs: &[Output]| {
            let is_new = outputs.iter().any(|output| output.topic == CORRESPONDENCES_TOPIC);
            has_had_a_state |= is_new;
            watch(&Moment {
                arrived: step.arrived,
                data,
                outputs,
                state: is_new.then(|| pipeline.solution()),
            })
        };
        let outputs = feed(&mut pipeline, step.event);
        show(&pipeline, pipeline.taken(), &outputs)?;
        let imitations = |datum| decoys.iter().filter_map(move |decoy| decoy.beside(datum));
        for datum in Vec::from_iter(pipeline.taken().iter().flat_map(imitations)) {
            let outputs = pipeline.push_datum(datum);
            show(&pipeline, &[], &outputs)?;
        }
    }
    drop(show_progress);

    let problems = pipeline.problems();
    if !has_had_a_state {
        problems.iter().for_each(|problem| tracing::warn!("{problem}"));
        anyhow::bail!("{}: has too little usable odometry for a first estimate", path.display());
    }
    Ok(Ending { last: pipeline.solution().clone(), problems })
}

fn feed(pipeline: &mut Pipeline, event: Event) -> Vec<Output> {
    match event {
        Event::Datum(datum) => pipeline.push_datum(datum),
        Event::Message(input, Ok(message)) => pipeline.push(input, message),
        Event::Message(input, Err(error)) => {
            pipeline.reject(input, error);
            Vec::new()
        }
    }
}
