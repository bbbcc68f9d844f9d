//! Messages in, checked poses, bearings and ranges out. What is refused is counted, with the reason.

mod datum;
mod odometry;
mod radio;
mod sightings;
mod tf_odometry;

use std::collections::BTreeMap;

pub use datum::Datum;
pub use sightings::{oriented_sighting_array, sighting_array};

use super::health::Health;
use super::mounting::Mountings;
use super::tf_buffer::TfBuffer;
use super::{Camera, Finding, Input, Role, SetupError};
use crate::geometry::Stamp;
use crate::messages::{Header, Message};
use crate::observations::TeammateId;
use crate::parameters::vision::DetectorType;
use crate::parameters::{OBSERVER_NAME, Parameters};
use crate::vision::time_offset_of_bearings;

/// The frames that a robot's odometry names. Either may be empty.
#[derive(Debug, Clone, Default)]
pub(super) struct Frames {
    pub(super) odometry: String,
    pub(super) body: String,
}

/// Turns the messages of one observer into data.
pub struct Intake {
    parameters: Parameters,
    /// What teammates call the observer.
    name: String,
    pub(super) cameras: Vec<Camera>,
    /// What seems wrong with each camera's set-up.
    camera_warnings: BTreeMap<Role, Option<Finding>>,
    /// Seconds to add to each camera's stamps.
    time_offsets: Vec<f64>,
    /// The same for bearings or sightings that another program has detected.
    front_end_time_offset: f64,
    pub(super) mountings: Mountings,
    pub(super) observer: Option<Frames>,
    pub(super) teammates: BTreeMap<TeammateId, Frames>,
    /// The newest message of each robot that has a PX4.
    autopilots: BTreeMap<Role, odometry::AutopilotState>,
    /// The TF topics that are to hold a teammate's odometry.
    teammate_tf_topics: BTreeMap<TeammateId, String>,
    /// The stamp of each input's newest frame with orientations.
    oriented_at: BTreeMap<Role, Stamp>,
    /// Names in radio ranges that were no robot's, each with its topic.
    unknown_names: BTreeMap<TeammateId, String>,
    pub(super) tf: TfBuffer,
    pub(super) health: Health,
}

impl Intake {
    /// Reads the cameras' calibration and mask files.
    pub fn new(parameters: &Parameters) -> Result<Self, SetupError> {
        let (model, cameras) = (&parameters.model, Camera::all(parameters)?);
        Ok(Self {
            parameters: parameters.clone(),
            name: OBSERVER_NAME.into(),
            time_offsets: cameras.iter().map(Camera::time_offset).collect(),
            front_end_time_offset: match parameters.vision.detector.kind {
                DetectorType::Bearings => time_offset_of_bearings(&parameters.vision.camera),
                _ => parameters.vision.camera.time_offset.unwrap_or_default(),
            },
            cameras,
            camera_warnings: BTreeMap::new(),
            mountings: Mountings::new(parameters),
            observer: None,
            teammates: BTreeMap::new(),
            autopilots: BTreeMap::new(),
            teammate_tf_topics: BTreeMap::new(),
            oriented_at: BTreeMap::new(),
            unknown_names: BTreeMap::new(),
            tf: TfBuffer::default(),
            health: Health::new(if model.estimate_time_offset { model.max_time_offset } else { 0.0 }),
        })
    }

    /// The intake of the robot that its teammates call `name`. An empty name changes nothing.
    pub fn named(self, name: &str) -> Self {
        match name.trim_matches('/') {
            "" => self,
            name => Self { name: name.into(), ..self },
        }
    }

    pub(crate) fn parameters(&self) -> &Parameters {
        &self.parameters
    }

    /// The data in this message, and any bearings that were waiting for it.
    pub fn take(&mut self, input: &Input, message: Message) -> Vec<Datum> {
        let is_first = self.health.hear(input) == 0;
        let mut data = self.read(input, &message, is_first).unwrap_or_else(|reason| {
            self.health.refuse(&input.role, reason);
            Vec::new()
        });
        if input.role.teammate().is_none() {
            for (role, frame) in self.mountings.settle(&self.tf) {
                match frame {
                    Ok(frame) => data.push(frame.into_datum(None)),
                    Err(reason) => self.health.refuse(&role, reason),
                }
            }
        }
        data
    }

    /// Counts a message that could not be read.
    pub fn reject(&mut self, input: &Input, reason: impl ToString) {
        self.health.hear(input);
        self.health.refuse(&input.role, reason.to_string());
    }

    /// One line for each topic that has had messages skipped, one if bearings still wait, and the warnings.
    pub fn problems(&self) -> Vec<String> {
        let count = self.mountings.waiting.len();
        let waiting = self
            .mountings
            .why_waiting(&self.tf)
            .map(|why| format!("{count} camera frames were not used: {why}"));
        let line = |warning: Finding| Some(format!("{}: {}", warning.subject, warning.problem?));
        let warnings = self.warnings().into_iter().filter_map(line);
        self.health.problems().into_iter().chain(waiting).chain(warnings).collect()
    }

    /// What is wrong with the set-up, though no message was refused for it.
    pub fn warnings(&self) -> Vec<Finding> {
        let mountings =
            self.mountings.conflicts(&self.tf).map(|text| Finding::problem("two mountings", text));
        let cameras = self.camera_warnings.values().flatten().cloned();
        cameras.chain(mountings).chain(self.missing_tf_odometry()).chain(self.ranges_to_nobody()).collect()
    }

    /// Takes what a camera thinks of its set-up, after a message on this topic.
    pub(super) fn set_camera_warning(&mut self, input: &Input, warning: Option<String>) {
        let finding = warning.map(|warning| Finding::problem(&input.topic, warning));
        self.camera_warnings.insert(input.role.clone(), finding);
    }

    /// Forgets all that has a stamp.
    pub(crate) fn reset(&mut self) {
        self.mountings.waiting.clear();
        self.tf.forget_moving();
    }

    fn read(&mut self, input: &Input, message: &Message, is_first: bool) -> Result<Vec<Datum>, String> {
        let role = &input.role;
        let is_expected = role.types().contains(&message.type_name());
        match (role, message) {
            (Role::Tf | Role::TfStatic, Message::TfMessage(tf)) => Ok(self.read_tf(input, tf)),
            (Role::Teammate(name), Message::TfMessage(tf)) => Ok(self.read_teammate_tf(input, name, tf)),
            (Role::Observer | Role::Teammate(_), _) if is_expected => {
                self.read_odometry(role, message, is_first)
            }
            (Role::Ranges(from), Message::RangeArray(array)) => {
                self.read_ranges(input, from, array, is_first)
            }
            (_, Message::BearingArray(array)) if *role == Role::Bearings || role.camera().is_some() => {
                self.queue_bearings(role, array, is_first).map(|()| Vec::new())
            }
            // A camera that runs elsewhere hands in what it has detected.
            (_, Message::OrientedSightingArray(array)) if is_expected || role.camera().is_some() => {
                self.read_oriented(role, array, is_first)
            }
            (_, Message::SightingArray(array)) if is_expected => self.read_plain(role, array, is_first),
            _ if is_expected => {
                if let Some(camera) = role.camera().and_then(|index| self.cameras.get_mut(index))
                    && let Some(sighting) = camera.take(message, false).map_err(|error| error.to_string())?
                {
                    let warning = camera.warning();
                    self.set_camera_warning(input, warning);
                    self.read_oriented(role, &sighting.detected, is_first)?;
                }
                Ok(Vec::new())
            }
            _ => Err(format!(
                "its type is {}, but {} is needed",
                message.type_name(),
                role.types().join(" or ")
            )),
        }
    }
}

fn checked_stamp(header: &Header, is_first: bool) -> Result<Stamp, String> {
    let stamp = Stamp::from(header.stamp);
    // A simulation may start at zero. Later, zero means that nobody filled it in.
    if stamp.nanos() == 0 && !is_first {
        return Err("the stamp is zero; set header.stamp to the time of the measurement".into());
    }
    Ok(stamp)
}

/// Checks that each named list is empty or has an entry for each of `count` things.
fn check_lengths(count: usize, things: &str, lists: &[(&str, usize)]) -> Result<(), String> {
    match lists.iter().find(|(_, length)| ![0, count].contains(length)) {
        Some((list, length)) => {
            Err(format!("there are {length} {list} for {count} {things}; give one for each, or none"))
        }
        None => Ok(()),
    }
}
