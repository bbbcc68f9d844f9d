//! Where a bag's bearings come from: sightings, bearings as such, another node's detections, or images.

use super::search::{Search, among};
use crate::messages::{AprilTagDetectionArray, IsaacTagArray, RosMessage};
use crate::parameters::Parameters;
use crate::parameters::vision::{Camera, Detector, DetectorType};
use crate::parameters::wiring::Topics;
use crate::pipeline::{Input, Role, camera_inputs};

/// The topics of the first source that the bag has, with `parameters` changed to name it.
pub(super) fn select(
    search: &Search,
    parameters: &mut Parameters,
    is_detector_set: bool,
) -> Result<Vec<Input>, String> {
    let vision = &parameters.vision;
    // Whoever configures a camera or a detector wants it to run, even if the node's bearings were recorded too.
    let wants_pixels = vision.detector != Detector::default()
        || !vision.cameras.is_empty()
        || vision.camera
            != Camera {
                translation: vision.camera.translation,
                rotation: vision.camera.rotation,
                time_offset: vision.camera.time_offset,
                ..Camera::default()
            };
    let detections = [DetectorType::ApriltagMsgs, DetectorType::IsaacRosApriltag];
    // Sightings hold the mounting and the delay of the day, so only bearings can take a correction.
    let is_corrected = vision.camera.mounting().is_some() || vision.camera.time_offset.is_some();
    let mut directions = [DetectorType::Sightings, DetectorType::Bearings];
    directions.rotate_left(is_corrected.into());
    let (images, boxes) = ([DetectorType::Apriltag], [DetectorType::VisionMsgs]);
    // Boxes may be of anything, so they come last unless their classes are named.
    let wants_boxes = !vision.detector.classes.is_empty();
    let kinds = match (is_detector_set, wants_pixels) {
        (true, _) => vec![vision.detector.kind],
        (false, true) if wants_boxes => [&boxes[..], &images, &detections, &directions].concat(),
        (false, true) => [&images[..], &detections, &directions, &boxes].concat(),
        (false, false) => [&directions[..], &detections, &images, &boxes].concat(),
    };
    let mut needs = Vec::new();
    for kind in kinds {
        let mut chosen = parameters.clone();
        chosen.vision.detector.kind = kind;
        let found = match kind {
            DetectorType::Bearings => bearings(search, &chosen),
            DetectorType::Sightings => sightings(search, &chosen),
            DetectorType::None => Ok(Default::default()),
            _ => cameras(search, &mut chosen),
        };
        match found {
            Ok(inputs) => {
                if kind != DetectorType::Sightings && !is_detector_set && sightings(search, &chosen).is_ok() {
                    tracing::info!(
                        "the observer's recorded sightings are passed over, as its camera is configured; \
                         -p detector.type:=sightings takes them, with any ranges and ids"
                    );
                }
                if kind == DetectorType::Sightings {
                    correct_stamps_once(&mut chosen.vision.camera, is_detector_set);
                }
                *parameters = chosen;
                return Ok(inputs);
            }
            Err(need) => needs.push(need),
        }
    }
    Err(needs.join("\n    or "))
}

/// The sightings that a node publishes hold `camera.time_offset` already. Those of a user's front end, which
/// `detector.type` names, do not.
fn correct_stamps_once(camera: &mut Camera, is_detector_set: bool) {
    if camera.time_offset.is_none_or(|seconds| seconds == 0.0) {
        return;
    }
    if is_detector_set {
        tracing::info!(
            "`camera.time_offset` is added to the observer's sightings; set it to 0 if a node published them, \
             as it has done so"
        );
    } else {
        camera.time_offset = None;
        tracing::warn!(
            "`camera.time_offset` is not added to the observer's sightings, as the node that published them has \
             done so; -p detector.type:=sightings adds it"
        );
    }
}

/// Only under their own name: any others are some teammate's.
fn sightings(search: &Search, parameters: &Parameters) -> Result<Vec<Input>, String> {
    let (topic, role) = (search.resolve(&parameters.wiring.topics.sightings), Role::Sightings(None));
    if search.has(&topic, &role) {
        return Ok(vec![Input { topic, role }]);
    }
    Err(format!("sightings (SightingArray) on {topic}; name their topic with -p topics.sightings:=TOPIC"))
}

fn bearings(search: &Search, parameters: &Parameters) -> Result<Vec<Input>, String> {
    let (configured, role) = (&parameters.wiring.topics.bearings, Role::Bearings);
    let expected = search.resolve(configured);
    match &search.candidates(&role)[..] {
        _ if search.has(&expected, &role) => Ok(vec![Input { topic: expected, role }]),
        [only] if *configured == Topics::default().bearings => {
            Ok(vec![Input { topic: (*only).into(), role }])
        }
        candidates => Err(format!(
            "bearings (BearingArray) on {expected}; name their topic with -p topics.bearings:=TOPIC{}",
            among(candidates)
        )),
    }
}

fn cameras(search: &Search, parameters: &mut Parameters) -> Result<Vec<Input>, String> {
    let (what, role, only_type) = match parameters.vision.detector.kind {
        DetectorType::ApriltagMsgs => {
            ("detections (AprilTagDetectionArray)", Role::Detections(0), Some(AprilTagDetectionArray::TYPE))
        }
        DetectorType::IsaacRosApriltag => {
            ("detections of isaac_ros_apriltag", Role::Detections(0), Some(IsaacTagArray::TYPE))
        }
        DetectorType::VisionMsgs => ("boxes (Detection2DArray)", Role::Boxes(0), None),
        _ => ("images (Image or CompressedImage)", Role::Image(0), None),
    };
    let wanted = |parameters: &Parameters| -> Vec<_> {
        camera_inputs(parameters)
            .into_iter()
            .map(|input| Input { topic: search.resolve(&input.topic), ..input })
            .collect()
    };
    let is_present = |input: &Input| search.has(&input.topic, &input.role);
    let is_pixels = |input: &Input| !matches!(input.role, Role::CameraInfo(_));
    let has_pixels = |inputs: &[Input]| inputs.iter().any(|input| is_pixels(input) && is_present(input));
    let mut candidates: Vec<_> = search.candidates(&role).into_iter().map(base_topic).collect();
    candidates.dedup();
    if let Some(type_name) = only_type {
        candidates
            .retain(|name| search.topics.iter().any(|it| it.name == *name && it.type_name == type_name));
    }
    let vision = &parameters.vision;
    if let [only] = candidates[..]
        && vision.cameras.is_empty()
        && vision.camera.topic.is_none()
        && !has_pixels(&wanted(parameters))
    {
        parameters.vision.camera.topic = Some(only.into());
    }
    let mut inputs = wanted(parameters);
    if !has_pixels(&inputs) {
        let expected = inputs.iter().find(|input| is_pixels(input)).map_or("", |input| &input.topic);
        return Err(format!(
            "{what} on {expected}; name their topic with -p camera.topic:=TOPIC{}",
            among(&candidates)
        ));
    }
    let calibrations = search.candidates(&Role::CameraInfo(0));
    for input in inputs.iter_mut().filter(|input| !is_present(input)) {
        let Role::CameraInfo(index) = input.role else { continue };
        match calibrations[..] {
            _ if parameters.vision.all_cameras()[index].1.calibration_file.is_some() => {}
            // Other nodes publish their detections away from the camera's own topics.
            [only] if role != Role::Image(0) && parameters.vision.cameras.is_empty() => {
                input.topic = only.into()
            }
            _ => {
                return Err(format!(
                    "a calibration (CameraInfo) on {} for its {what}; give one with -p camera.calibration_file:=FILE",
                    input.topic
                ));
            }
        }
    }
    inputs.retain(is_present);
    // A camera that was recorded both raw and compressed is read once.
    let names: Vec<_> = inputs.iter().map(|input| input.topic.clone()).collect();
    inputs.retain(|input| {
        base_topic(&input.topic) == input.topic || !names.iter().any(|name| name == base_topic(&input.topic))
    });
    Ok(inputs)
}

/// image_transport publishes compressed images under the name of the raw ones.
fn base_topic(topic: &str) -> &str {
    topic.strip_suffix("/compressed").unwrap_or(topic)
}
