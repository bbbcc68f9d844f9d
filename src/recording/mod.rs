//! Recording folders and bags, read and written.

pub mod bag;
mod error;
pub mod folder;
mod near_miss;
mod reader;
mod staged;
mod tally;
mod timing;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use tracing::subscriber::NoSubscriber;

pub use error::RecordingError;
pub use reader::{Reading, RecordingReader};
pub use staged::{StagedFile, write_folder};

use crate::geometry::{Stamp, Trajectory};
use crate::messages::{DecodeError, Message};
use crate::observations::{MAX_BEARINGS, Observations, TeammateId};
use crate::parameters::load::{LoadError, Loader};
use crate::parameters::stacks::robot_in_namespace;
use crate::parameters::vision::DetectorType;
use crate::parameters::{OBSERVER_NAME, Parameters};
use crate::pipeline::{Datum, Input, Intake};
use bag::{Bag, Selection};
use error::Result;
use folder::Folder;
use tally::Tally;

/// Most poses that are held in memory at once: 27 hours of 5 robots at 20 Hz.
pub const MAX_POSES: usize = 10_000_000;

/// A recording of either kind.
#[derive(Debug)]
pub enum Recording {
    /// Text files.
    Folder(Box<Folder>),
    /// A bag, and the topics of it that are read.
    Bag(Bag, Selection),
}

/// One thing that the observer saw or heard.
#[derive(Debug)]
pub enum Event<'a> {
    /// From a folder, and so already checked.
    Datum(Datum),
    /// From a bag.
    Message(&'a Input, std::result::Result<Message, DecodeError>),
}

impl Event<'_> {
    /// What the estimator is to be given. `intake` counts the messages that it refuses.
    fn into_data(self, intake: &mut Intake) -> Vec<Datum> {
        match self {
            Self::Datum(datum) => vec![datum],
            Self::Message(input, Ok(message)) => intake.take(input, message),
            Self::Message(input, Err(error)) => {
                intake.reject(input, error);
                Vec::new()
            }
        }
    }
}

/// An event, and its place in the recording.
#[derive(Debug)]
pub struct Step<'a> {
    /// When it reached the observer.
    pub arrived: Stamp,
    /// How much of the recording is done, from 0 to 1.
    pub progress: f64,
    /// What it was.
    pub event: Event<'a>,
}

/// A recording in the order of arrival.
pub type Steps<'a> = Box<dyn Iterator<Item = Result<Step<'a>>> + 'a>;

impl Recording {
    /// Opens what is at `path`, and gives the parameters to read it with. `settings` loads those of the
    /// observer in a namespace. In a bag, a `namespace` that is not given is found.
    pub fn open(
        path: &Path,
        namespace: Option<&str>,
        settings: impl Fn(Option<&str>) -> std::result::Result<Loader, LoadError>,
    ) -> Result<(Self, Parameters)> {
        Self::open_all(&[path.into()], namespace, settings)
    }

    /// As [`Self::open`], for one recording folder or any number of bags, such as one for each robot.
    pub fn open_all(
        paths: &[PathBuf],
        namespace: Option<&str>,
        settings: impl Fn(Option<&str>) -> std::result::Result<Loader, LoadError>,
    ) -> Result<(Self, Parameters)> {
        let (path, others) =
            paths.split_first().ok_or_else(|| RecordingError::new(Path::new("INPUT"), "is missing"))?;
        let is_in_bag = path.is_file() && path.with_file_name("metadata.yaml").exists();
        let known =
            if Folder::is_at(path) { &folder::NAMES[..] } else { &[folder::PARAMETERS, folder::TRUTH] };
        near_miss::warn(&if is_in_bag { path.with_file_name(".") } else { path.clone() }, known);
        if let Some(folder) = paths.iter().find(|path| Folder::is_at(path)) {
            if !others.is_empty() {
                let problem =
                    "is a recording folder, which holds a whole team; give it alone, or give only bags";
                return Err(RecordingError::new(folder, problem));
            }
            let name = namespace.unwrap_or_default().trim_matches('/');
            let mut parameters = settings(namespace)?.finish()?.as_seen_by(name);
            parameters.vision.detector.kind = DetectorType::Bearings;
            let recording = Self::Folder(Box::new(Folder::open(path, name, &parameters)?));
            recording.warn_of_unknown_robots(&parameters);
            return Ok((recording, parameters));
        }
        let (mut bag, in_bag) = (Bag::open_all(path, others)?, |problem| RecordingError::new(path, problem));
        let names: Vec<_> = bag.topics().iter().map(|topic| topic.name.as_str()).collect();
        let finish = |settings: &Loader| {
            settings.finish().map(|mut parameters| {
                parameters.wiring.adopt_layout_of(&names);
                parameters
            })
        };
        let found = match namespace {
            Some(namespace) => namespace.into(),
            None => {
                // A first look, at what all robots share. Whatever is wrong with it is reported below.
                let look = || finish(&settings(None).or_else(|_| settings(Some("/")))?);
                let shared =
                    tracing::subscriber::with_default(NoSubscriber::default(), look).unwrap_or_default();
                bag::observer_namespace(bag.topics(), &shared.wiring).map_err(in_bag)?
            }
        };
        let settings = settings(namespace.or(Some(found.as_str()).filter(|found| !found.is_empty())))?;
        let mut parameters = finish(&settings)?.as_seen_by(robot_in_namespace(&found));
        let selection =
            bag::select(&bag, &mut parameters, &found, settings.is_set("detector.type")).map_err(in_bag)?;
        bag.align(&selection, &parameters)?;
        let recording = Self::Bag(bag, selection);
        recording.warn_of_unknown_robots(&parameters);
        Ok((recording, parameters))
    }

    /// A misspelt name would otherwise lose that robot's settings in silence.
    fn warn_of_unknown_robots(&self, parameters: &Parameters) {
        let teammates = self.teammates();
        let names: Vec<_> =
            [OBSERVER_NAME].into_iter().chain(teammates.iter().map(TeammateId::as_str)).collect();
        for name in parameters.robots.keys().filter(|name| !names.contains(&name.as_str())) {
            tracing::warn!(
                "`robots.{name}` is not used, as the robots that are read are {}; correct the name, or if it is \
                 the observer's give it with --namespace",
                folder::quoted(names.iter().copied())
            );
        }
    }

    /// The teammates' names.
    pub fn teammates(&self) -> Vec<TeammateId> {
        match self {
            Self::Folder(folder) => folder.teammates().cloned().collect(),
            Self::Bag(_, selection) => selection.teammates.clone(),
        }
    }

    /// The poses on any topic of a bag, such as that of motion capture, by the stamps in their headers.
    pub fn poses_of_topic(&self, topic: &str) -> Result<Trajectory> {
        match self {
            Self::Folder(folder) => Err(RecordingError::new(
                folder.path(),
                format!(
                    "is a recording folder, so it has no topic {topic}; put those poses in truth/NAME.tum"
                ),
            )),
            Self::Bag(bag, _) => bag.poses(topic),
        }
    }

    /// Everything, one step at a time.
    pub fn steps(&self) -> Result<Steps<'_>> {
        let (bag, inputs) = match self {
            Self::Folder(folder) => return folder.steps(),
            Self::Bag(bag, selection) => (bag, &selection.inputs),
        };
        let total: f64 = inputs.keys().map(|&topic| bag.topics()[topic].count as f64).sum();
        let mut records = bag.records(|topic| inputs.contains_key(&topic)).enumerate();
        let mut tallies = BTreeMap::<_, Tally>::new();
        Ok(Box::new(std::iter::from_fn(move || {
            let Some((index, record)) = records.next() else {
                for (topic, tally) in std::mem::take(&mut tallies) {
                    let bag::Topic { name, type_name, .. } = &bag.topics()[topic];
                    tracing::info!("{name} ({type_name}): {}", tally.of("poses"));
                }
                return None;
            };
            Some(record.map(|record| {
                let message = bag.decode(&record);
                if let Some((stamp, pose)) = message.as_ref().ok().and_then(bag::pose_in) {
                    tallies.entry(record.topic).or_default().add(stamp, Some(pose.translation.vector), None);
                }
                let event = Event::Message(&inputs[&record.topic], message);
                Step { arrived: record.logged, progress: index as f64 / total, event }
            }))
        })))
    }

    /// Everything, in memory. A bag's messages go through `intake`, which counts those that it refuses.
    pub fn observations(&self, intake: &mut Intake, mut progress: impl FnMut(f64)) -> Result<Observations> {
        let bag = match self {
            Self::Folder(folder) => return folder.observations(),
            Self::Bag(bag, _) => bag,
        };
        let mut observations = Observations::default();
        observations.teammates.extend(self.teammates().into_iter().map(|name| (name, Default::default())));
        let (mut poses, mut bearings, mut lags) = (0, 0, timing::Lags::default());
        for step in self.steps()? {
            let step = step?;
            progress(step.progress);
            let (arrived, data) = (step.arrived, step.event.into_data(intake));
            for datum in data {
                lags.add(arrived, &datum);
                match &datum {
                    Datum::Frame(_, _, frame, _) => bearings += frame.len(),
                    _ => poses += 1,
                }
                datum.add_to(&mut observations);
            }
            if poses > MAX_POSES || bearings > MAX_BEARINGS {
                let limit = format!("the limit of {MAX_POSES} poses or {MAX_BEARINGS} bearings");
                return Err(RecordingError::new(
                    bag.path(),
                    format!("is past {limit}; use `mutloc replay`, which has none"),
                ));
            }
        }
        lags.warn_of_clocks(intake.parameters());
        // What several recorders heard, or the network delivered twice, counts once.
        for bearings in observations.teammate_bearings.values_mut().chain([&mut observations.bearings]) {
            bearings.sort_by_key(folder::canonical_order);
            bearings.dedup();
        }
        observations.empty_frames.sort();
        observations.empty_frames.dedup();
        observations.radio_ranges.sort_by_key(folder::radio_order);
        observations.radio_ranges.dedup();
        Ok(observations)
    }
}
