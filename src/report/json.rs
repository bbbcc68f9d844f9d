//! The JSON of `solve` and `replay`. Its fields are a promise: add, never rename.

use serde_json::{Map, Value, json};

use crate::geometry::Similarity;
use crate::observations::TeammateId;
use crate::parameters::OBSERVER_NAME;
use crate::solution::{Landmark, Link, Solution, SourceState, SourceStatus, Verdict};

/// Rises when a field changes its meaning.
const FORMAT: u32 = 1;

/// The answer of `solve`.
pub fn solution(solution: &Solution) -> Value {
    let certificate = &solution.certificate;
    let teammates = solution
        .teammates
        .iter()
        .map(|(name, verdict)| (name.to_string(), teammate(solution, name, verdict)));
    let evidence = &solution.evidence;
    let certificate = object([
        ("status", json!(certificate.status())),
        ("covers", json!(certificate.covers.as_str())),
        ("cost", json!(certificate.cost)),
        ("lower_bound", json!(certificate.lower_bound)),
        ("links", evidence.links.iter().map(link).collect()),
    ]);
    object([
        ("format", json!(FORMAT)),
        ("certificate", certificate),
        ("solve_seconds", json!(solution.solve_seconds)),
        ("observed_noise_deg", json!(solution.observed_noise_deg)),
        ("observer_scale", json!(solution.observer_scale)),
        ("warnings", json!(solution.warnings)),
        ("teammates", teammates.collect()),
        ("sources", evidence.sources.iter().map(source).collect()),
        ("landmarks", evidence.landmarks.iter().map(landmark).collect()),
        ("dropped_detections", json!(evidence.dropped_detections)),
    ])
}

/// Takes its values, where `json!` would copy them.
fn object<const N: usize>(fields: [(&str, Value); N]) -> Value {
    fields.into_iter().collect()
}

/// One line of `replay`: the same, with its stamp.
pub fn state(state: &Solution) -> Value {
    let mut line = solution(state);
    if let Some(fields) = line.as_object_mut() {
        fields.shift_insert(1, "t".into(), state.stamp.seconds().into());
    }
    line
}

/// A frame's `rotation`, `translation` and `scale`, each null if there is no frame.
pub fn frame(frame: Option<&Similarity>) -> Map<String, Value> {
    Map::from_iter([
        ("rotation".into(), json!(frame.map(|frame| frame.rotation.coords.as_slice()))),
        ("translation".into(), json!(frame.map(|frame| frame.translation.as_slice()))),
        ("scale".into(), json!(frame.map(|frame| frame.scale))),
    ])
}

fn name_of(robot: &Option<TeammateId>) -> &str {
    robot.as_ref().map_or(OBSERVER_NAME, TeammateId::as_str)
}

fn link(link: &Link) -> Value {
    json!({
        "robots": link.robots.each_ref().map(name_of),
        "cost": link.cost,
        "lower_bound": link.lower_bound,
        "proved": link.is_proved,
        "agrees": link.agrees,
    })
}

fn source(source: &SourceStatus) -> Value {
    let since = if let SourceState::Excluded(since) = source.state { Some(since.seconds()) } else { None };
    json!({
        "robot": name_of(&source.robot),
        "sensor": source.sensor.as_str(),
        "state": source.state.as_str(),
        "test": source.test,
        "since": since,
    })
}

fn landmark(landmark: &Landmark) -> Value {
    let id = landmark.id.map(|id| id.0);
    json!({"position": landmark.position.as_slice(), "position_std": landmark.position_std, "id": id})
}

fn teammate(solution: &Solution, name: &TeammateId, verdict: &Verdict) -> Value {
    let (estimate, position) = (verdict.estimate(), solution.positions.get(name));
    let mut fields = Map::from_iter([
        ("status".into(), json!(verdict.status())),
        ("reason".into(), json!(verdict.reason())),
        ("reason_code".into(), json!(solution.reason_codes.get(name))),
    ]);
    fields.extend(frame(estimate.map(|estimate| &estimate.observer_from_teammate)));
    let tracks = estimate.iter().flat_map(|estimate| &estimate.tracks).map(|track| track.0);
    let seers = estimate.map(|it| &it.seen_by).or(position.map(|it| &it.seen_by)).into_iter().flatten();
    let markers = estimate.iter().flat_map(|estimate| &estimate.markers);
    let rest = [
        ("marker_offset", json!(estimate.map(|estimate| estimate.marker_offset.as_slice()))),
        ("time_offset", json!(estimate.map(|estimate| estimate.time_offset))),
        // nalgebra stores by columns and ROS by rows.
        ("covariance", json!(estimate.map(|estimate| estimate.covariance.transpose().as_slice().to_vec()))),
        ("tracks", tracks.collect()),
        ("sightings", json!(estimate.map_or(0, |estimate| estimate.sightings))),
        ("seen_by", seers.map(name_of).collect()),
        ("certified", json!(estimate.is_some_and(|estimate| estimate.certified))),
        ("position_std", json!(estimate.map(|estimate| estimate.position_std))),
        ("markers", markers.map(|(id, offset)| json!({"id": id.0, "offset": offset.as_slice()})).collect()),
        ("position", json!(position.map(|it| it.position.as_slice()))),
        ("position_covariance", json!(position.map(|it| it.covariance.as_slice()))),
        ("last_seen", json!(solution.last_seen.get(name).map(|stamp| stamp.seconds()))),
    ];
    fields.extend(rest.map(|(name, value)| (name.into(), value)));
    fields.into()
}
