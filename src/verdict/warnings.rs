//! Faults of the set-up that the input shows by itself.

use std::collections::BTreeSet;

use crate::association::camera::CameraFrontEnd;
use crate::association::group::Group;
use crate::history::{History, RobotLog};
use crate::observations::MarkerId;
use crate::solution::{Sensor, SourceState, SourceStatus};
use crate::statistics::median;

/// A noise setting that is too low by this factor starts to cost matches.
const TOO_LOW: f64 = 2.0;
/// In m/s. No robot that a camera follows is this fast.
const ABSURD_SPEED: f64 = 100.0;
/// Steps of odometry that its speed is judged on.
const STEPS: usize = 20;
/// Measurements of moving objects that a camera is judged on: half a minute of one object.
const JUDGED: usize = 60;
/// The share of them that can lie on a teammate by chance.
const CHANCE_MATCHES: f64 = 0.05;

pub fn of(history: &History, observed_noise_deg: Option<f64>) -> Vec<String> {
    let speeds =
        history.robots.iter().filter(|_| !history.parameters.model.estimate_scale).filter_map(of_speed);
    of_noise(history.parameters.bearing_noise_deg, observed_noise_deg)
        .into_iter()
        .chain(speeds)
        .chain(of_codes(history))
        .collect()
}

pub fn of_noise(stated_deg: f64, observed_deg: Option<f64>) -> Option<String> {
    observed_deg.filter(|seen| *seen > TOO_LOW * stated_deg).map(|seen| {
        format!("the bearings scatter by {seen:.2}° but `bearing_noise_deg` is {stated_deg}; raise it, or check the calibration")
    })
}

/// Of a camera or a radio that is left out. Odometry that is shows in its robot's reason.
pub fn of_source(source: &SourceStatus) -> Option<String> {
    let SourceState::Excluded(since) = source.state else { return None };
    let (sensor, robot) =
        (source.sensor.as_str(), source.robot.as_ref().map_or("the observer", |name| name.as_str()));
    (source.sensor != Sensor::Odometry).then(|| {
        format!(
            "the {sensor} of {robot} has disagreed with the rest of the team since {:.1} s, and is left out",
            since.seconds()
        )
    })
}

/// Of cameras that match nothing in a team that others have linked. No test can fail for them, since none has a match.
pub fn of_unmatched_cameras(history: &History, group: &Group) -> Vec<String> {
    let is_unmatched = |own: &&RobotLog| {
        let moving = own.camera.measurements.iter().filter(|it| it.previous.is_some() && it.is_fixed < 0.5);
        let (count, matched) = (moving.clone().count(), moving.filter(|it| it.robot().is_some()).count());
        !own.camera.is_cluttered && count >= JUDGED && (matched as f64) < CHANCE_MATCHES * count as f64
    };
    // Until then, they may be the teammates that are still unknown.
    let is_linked = history.robots.len() > 1 && group.robots().count() == history.robots.len();
    let words = |own: &RobotLog| {
        format!(
            "the camera of {} follows moving markers, but hardly any is where a teammate is; check its \
             `camera.rotation` and its detector",
            own.name
        )
    };
    history.robots.iter().filter(|_| is_linked).filter(is_unmatched).map(words).collect()
}

pub fn of_camera(own: &RobotLog, camera: &CameraFrontEnd) -> Vec<String> {
    let name = &own.name;
    let stranded = || {
        format!(
            "the sightings of {name} are not used: its odometry is known at none of their stamps; check them"
        )
    };
    let tracks = || {
        format!(
            "the `track` of the bearings of {name} is not used: most images have one track twice, so it does not tell \
             objects apart; leave it empty, and give a tag's code as `id`"
        )
    };
    let dropped = || {
        format!(
            "some images of {name} have more detections than are followed, and the rest are left out; make its detector stricter"
        )
    };
    [
        camera.is_stranded().then(stranded),
        camera.has_false_tracks().then(tracks),
        (camera.dropped > 0).then(dropped),
    ]
    .into_iter()
    .flatten()
    .collect()
}

fn of_speed(own: &RobotLog) -> Option<String> {
    let steps = own.odometry.poses.samples().windows(2).rev().take(STEPS);
    let speeds = steps.map(|step| {
        (step[1].1.translation.vector - step[0].1.translation.vector).norm()
            / step[1].0.seconds_since(step[0].0)
    });
    (median(speeds) > ABSURD_SPEED).then(|| {
        format!("the odometry of {} moves at over {ABSURD_SPEED} m/s: its positions seem to be in millimetres; give them in metres", own.name)
    })
}

fn of_codes(history: &History) -> Vec<String> {
    let codes: BTreeSet<_> = history.robots.iter().flat_map(|robot| &robot.markers.codes).collect();
    let shared = |code: &MarkerId| {
        let names: Vec<_> = history.wearers(*code).map(|robot| history.robots[robot].name.as_str()).collect();
        (names.len() > 1).then(|| {
            format!(
                "{} wear the same id, {}, so only their motion tells them apart",
                names.join(" and "),
                code.0
            )
        })
    };
    codes.into_iter().filter_map(shared).collect()
}
