//! The stable way for a program to load a recording and its parameters.

use std::path::Path;

use super::error::Result;
use super::{Recording, RecordingError, Step, folder};
use crate::geometry::Stamp;
use crate::localizer::{Localizer, Rejected};
use crate::observations::{Observations, TeammateId};
use crate::parameters::Parameters;
use crate::parameters::load::Loader;
use crate::parameters::stacks::robot_in_namespace;
use crate::pipeline::{Datum, Intake};

/// A recording folder or a bag, read as `mutloc` reads it. `examples/replay_team.rs` shows its use.
pub struct RecordingReader {
    recording: Recording,
    parameters: Parameters,
    intake: Intake,
}

/// One pose, one image's detections or one radio range of a recording.
#[derive(Debug, Clone)]
pub struct Reading {
    arrived: Stamp,
    datum: Datum,
}

impl RecordingReader {
    /// Opens what is at `path`. The parameters are those of its `params.yaml`, then of each of these ROS
    /// parameter files. In a bag with several robots' cameras, `namespace` picks the observer.
    pub fn open(path: impl AsRef<Path>, parameter_files: &[&Path], namespace: Option<&str>) -> Result<Self> {
        let path = path.as_ref();
        let own_file = Some(path.join(folder::PARAMETERS)).filter(|file| file.exists());
        let (recording, parameters) = Recording::open(path, namespace, |namespace| {
            let mut loader = Loader::offline(namespace);
            let mut files = own_file.as_deref().into_iter().chain(parameter_files.iter().copied());
            files.try_for_each(|file| loader.read_file(file)).map(|()| loader)
        })?;
        let intake = Intake::new(&parameters).map_err(|error| RecordingError::new(path, error))?;
        let intake = intake.named(match &recording {
            Recording::Bag(_, selection) => robot_in_namespace(&selection.namespace),
            Recording::Folder(_) => namespace.unwrap_or_default(),
        });
        Ok(Self { recording, parameters, intake })
    }

    /// What to give [`Localizer::new`] or [`solve`](crate::solve).
    pub fn parameters(&self) -> &Parameters {
        &self.parameters
    }

    /// The teammates' names.
    pub fn teammates(&self) -> Vec<TeammateId> {
        self.recording.teammates()
    }

    /// Everything in the order of arrival, read as it is asked for. A bag's images go through the detector.
    pub fn readings(&mut self) -> Result<impl Iterator<Item = Result<Reading>>> {
        self.intake.reset();
        let intake = &mut self.intake;
        Ok(self.recording.steps()?.flat_map(move |step| match step {
            Ok(Step { arrived, event, .. }) => {
                event.into_data(intake).into_iter().map(|datum| Ok(Reading { arrived, datum })).collect()
            }
            Err(error) => vec![Err(error)],
        }))
    }

    /// Everything at once, for [`solve`](crate::solve).
    pub fn observations(&mut self) -> Result<Observations> {
        self.intake.reset();
        self.recording.observations(&mut self.intake, |_| {})
    }

    /// A line for each topic of which messages have been skipped so far.
    pub fn warnings(&self) -> Vec<String> {
        self.intake.problems()
    }
}

impl Reading {
    /// When it reached the observer.
    pub fn arrived(&self) -> Stamp {
        self.arrived
    }

    /// Hands it to the method of the localizer that takes its kind.
    pub fn add_to(&self, localizer: &mut Localizer) -> std::result::Result<(), Rejected> {
        self.datum.feed(localizer)
    }
}
