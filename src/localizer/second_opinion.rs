//! When nothing fits, the search is repeated as if the set-up were otherwise. What then fits names the mistake.

use nalgebra::Quaternion;

use super::recorded::searched;
use crate::association::Team;
use crate::association::window::{OBSERVER, Window};
use crate::constants::audit::NOTABLE;
use crate::geometry::{Direction, Rotation, Stamp};
use crate::graph::{Constant, RobotId};
use crate::observations::{Bearing, Observations, TeammateId};
use crate::parameters::Parameters;
use crate::solution::Solution;
use crate::verdict::Reason;

/// Names the offset of each teammate that is found only once its clock is free.
pub fn on_clocks(observations: &Observations, parameters: &Parameters, solution: &mut Solution) {
    let could_be_clock = |code: &&str| {
        [
            Reason::NoFit,
            Reason::Weak(0),
            Reason::TwoPoses,
            Reason::Uncertain(String::new()),
            Reason::Drifting(String::new()),
        ]
        .iter()
        .any(|it| it.code() == *code)
    };
    if parameters.model.estimate_time_offset || !solution.reason_codes.values().any(could_be_clock) {
        return;
    }
    let mut parameters = parameters.clone();
    parameters.model.estimate_time_offset = true;
    let mut unfound = observations.clone();
    unfound.teammates.retain(|name, _| solution.reason_codes.get(name).is_some_and(could_be_clock));
    let team = searched(&unfound, &parameters);
    let Some(group) = team.groups.of(OBSERVER) else { return };
    for robot in linked(&team) {
        let (name, offset) =
            (TeammateId::new(&team.window.robots[robot].name), group.head.calibration(robot).clock);
        let is_notable = offset.abs() > NOTABLE * group.head.variance(robot, Constant::Clock).sqrt();
        if is_notable {
            solution.withhold(&name, &Reason::ClockOff(offset));
        }
    }
}

/// A warning, if teammates fit once the observer's optical axes are taken for body axes, or the reverse.
pub fn on_axes(observations: &Observations, parameters: &Parameters) -> Option<String> {
    // REP 103: a body has x forward and z up; an optical frame has z forward and y down.
    let body_from_optical = Rotation::new_normalize(Quaternion::new(0.5, -0.5, 0.5, -0.5));
    let mix_ups = [
        (
            body_from_optical,
            "optical axes (z forward, y down), but its mounting is given for body axes (x forward, z up)",
        ),
        (
            body_from_optical.inverse(),
            "body axes (x forward, z up), but its mounting is given for optical axes (z forward, y down)",
        ),
    ];
    mix_ups.into_iter().find_map(|(remount, description)| {
        let mut remounted = observations.clone();
        remounted.teammate_bearings.clear();
        remounted.bearings.iter_mut().for_each(|bearing| bearing.body_from_camera.rotation *= remount);
        let team = searched(&remounted, parameters);
        let name = &team.window.robots[linked(&team).next()?].name;
        let [x, y, z, w] = <[f64; 4]>::from(remounted.bearings.last()?.body_from_camera.rotation.coords);
        Some(format!(
            "the camera seems to report in {description}: nothing fits as configured, but {name} does with \
             `camera.rotation` set to [{x:.3}, {y:.3}, {z:.3}, {w:.3}]; set that, or correct the camera's frame in TF"
        ))
    })
}

fn linked(team: &Team) -> impl Iterator<Item = RobotId> {
    (1..team.window.robots.len()).filter(|robot| team.groups.are_together(*robot, OBSERVER))
}

/// What a live window holds of the observer's camera and of all odometry, from a stamp on.
pub fn recent(window: &Window, since: Stamp) -> Observations {
    let poses = |robot: RobotId| {
        window.robots[robot].odometry.poses.samples().iter().filter(|it| it.0 >= since).copied().collect()
    };
    let (own, mounting) = (&window.robots[OBSERVER], window.robots[OBSERVER].camera.body_from_camera);
    let detections =
        own.camera.measurements.iter().flat_map(|it| &it.detections).filter(|it| it.stamp >= since);
    let bearings = detections.filter_map(|it| {
        let attitude = own.odometry.pose(it.stamp, &mut 0)?.rotation * mounting.rotation;
        Some(Bearing::new(
            it.stamp,
            mounting,
            Direction::new_normalize(attitude.inverse_transform_vector(&it.direction)),
            it.track,
        ))
    });
    Observations {
        observer: poses(OBSERVER),
        teammates: (1..window.robots.len())
            .map(|robot| (TeammateId::new(&window.robots[robot].name), poses(robot)))
            .collect(),
        bearings: bearings.collect(),
        ..Observations::default()
    }
}
