//! Sources that fail in flight, and what else a user may know beforehand.

use mutual_localization::solution::{Sensor, SourceState};
use mutual_localization::{Bearing, MarkerId, Pose, Robot, Rotation, Stamp, Vec3};

use crate::flight::{Flight, ROBOTS};
use crate::robot;

fn runaway(number: usize, stamp: Stamp, mut pose: Pose) -> (Stamp, Pose) {
    pose.translation.y += f64::from(number == 1) * 0.1 * (stamp.seconds() - 25.0).max(0.0).powi(2);
    (stamp, pose)
}

#[test]
fn odometry_that_runs_away_is_excluded_before_it_is_a_metre_off_and_the_other_robot_stays() {
    let flight = Flight { odometry: runaway, seconds: 32.0, ..Flight::tagged() };
    let states = flight.states();
    assert!(flight.error(&states[48], 1).is_some());
    assert!(states.iter().all(|state| flight.error(state, 1) < Some(1.0)));
    let last = states.last().unwrap();
    assert!(flight.error(last, 2).unwrap() < 0.2);
    let excluded = last.evidence.sources.iter().filter(|it| matches!(it.state, SourceState::Excluded(_)));
    assert_eq!(
        Vec::from_iter(excluded.map(|it| (it.robot.clone(), it.sensor))),
        [(Some(robot(1)), Sensor::Odometry)]
    );
}

#[test]
fn a_runaway_of_one_teammate_is_not_blamed_on_the_one_camera_that_sees_both() {
    let flight = Flight { odometry: runaway, seconds: 30.0, ..Flight::default() };
    let states = flight.states();
    let is_excluded = |robot| {
        let mut sources = states.iter().flat_map(|state| &state.evidence.sources);
        sources.any(|it| it.robot == robot && matches!(it.state, SourceState::Excluded(_)))
    };
    assert_eq!([Some(robot(1)), None].map(is_excluded), [true, false]);
    assert!(flight.error(states.last().unwrap(), 2).unwrap() < 0.2);
}

#[test]
fn a_small_jump_and_one_wild_pose_cost_no_later_pose() {
    let odometry = |number: usize, stamp: Stamp, mut pose: Pose| match (number, stamp.seconds()) {
        (1, 20.0..) => (stamp, Pose::translation(0.3, 0.0, 0.0) * pose),
        (2, 22.19..22.21) => {
            pose.translation.x = 1e6;
            (stamp, pose)
        }
        _ => (stamp, pose),
    };
    let flight = Flight { odometry, ..Flight::tagged() };
    for state in flight.states().iter().filter(|state| state.stamp.seconds() > 15.0) {
        let is_due = |number: &usize| *number == 1 || !(22.1..22.4).contains(&state.stamp.seconds());
        for error in (1..ROBOTS).filter(is_due).map(|number| flight.error(state, number)) {
            assert!(error.is_some_and(|it| it < 0.15), "{error:?} at {}", state.stamp);
        }
    }
}

#[test]
fn start_poses_give_a_pose_sooner() {
    let mut flight = Flight { seconds: 20.0, ..Flight::default() };
    let wait =
        |flight: &Flight| flight.states().iter().position(|state| flight.error(state, 1).is_some()).unwrap();
    let without = wait(&flight);
    for (number, name) in ["observer", "robot1", "robot2"].into_iter().enumerate() {
        let (mut own, start) = (Robot::default(), flight.pose(number, 0.0));
        let Pose { translation: place, rotation } = start;
        own.start = Some([place.x + 0.1, place.y, place.z, rotation.euler_angles().2.to_degrees()]);
        flight.parameters.robots.insert(name.into(), own);
    }
    assert!(wait(&flight) + 2 <= without, "{} against {without}", wait(&flight));
    flight.ends_within(0.15);
}

#[test]
fn a_ground_robot_on_a_ramp_keeps_its_poses_under_the_planar_model() {
    // The observer pitches by 8°, which its wheel odometry does not say.
    let camera = |_, mut bearing: mutual_localization::Bearing| {
        let pitch = 8f64.to_radians() * ((bearing.stamp.seconds() - 25.0) / 2.0).clamp(0.0, 1.0);
        bearing.direction = Rotation::new(Vec3::y() * pitch) * bearing.direction;
        Some(bearing)
    };
    let mut flight = Flight { camera, is_flat: true, seconds: 45.0, ..Flight::tagged() };
    flight.parameters.model.motion = mutual_localization::Motion::Planar;
    flight.ends_within(0.15);
}

#[test]
fn odometry_that_arrives_late_does_not_starve_the_tracking() {
    let sightings = |latency: f64| {
        let mut flight = Flight { latency, ..Flight::default() };
        flight.parameters.odometry.max_gap = 2.5;
        flight.ends_within(0.1).teammates[&robot(1)].estimate().unwrap().sightings as f64
    };
    let on_time = sightings(0.0);
    for latency in [1.25, 1.6, 2.0] {
        // Only the frames that still wait for their poses are missing.
        assert!(sightings(latency) >= on_time - 10.0 * (latency + 1.0), "{latency}");
    }
}

#[test]
fn shared_sightings_are_used_when_they_or_their_odometry_arrive_late() {
    let sightings = |[latency, sensor_latency]: [f64; 2]| {
        let flight = Flight { latency, sensor_latency, is_shared: true, ..Flight::default() };
        flight.ends_within(0.1).teammates[&robot(1)].estimate().unwrap().sightings as f64
    };
    let on_time = sightings([0.0; 2]);
    for latencies in [[1.25, 0.0], [1.6, 0.0], [2.0, 0.0], [0.0, 0.7], [0.0, 1.25], [0.0, 2.0], [1.5, 1.6]] {
        // Four lines of sight have robot1, at 10 Hz. The first frames may be missed, and the last still wait.
        let missing = 40.0 * (f64::max(latencies[0], latencies[1]) + 1.5);
        assert!(
            sightings(latencies) >= on_time - missing,
            "{latencies:?}: {} of {on_time}",
            sightings(latencies)
        );
    }
}

#[test]
fn radio_ranges_that_arrive_late_are_used() {
    for sensor_latency in [0.0, 0.6, 1.5] {
        // Only the radios show the size of a formation.
        Flight { sensor_latency, has_radio: true, is_formation: true, is_shared: true, ..Flight::default() }
            .ends_within(0.35);
    }
}

#[test]
fn a_robots_code_in_another_place_withdraws_its_pose() {
    // While robot1 is hidden its odometry runs away, up and out of the view. So it is never missed.
    let odometry = |number: usize, stamp: Stamp, mut pose: Pose| {
        pose.translation.z +=
            f64::from(number == 1) * 4.0 * (1.0 - (1.5 * (stamp.seconds() - 17.0)).clamp(0.0, 3.0).cos());
        (stamp, pose)
    };
    let camera = |_, it: Bearing| {
        let is_hidden = it.stamp.seconds() % 5.0 > 3.0 || (17.0..25.0).contains(&it.stamp.seconds());
        (it.id != Some(MarkerId(11)) || !is_hidden).then_some(it)
    };
    let flight = Flight { odometry, camera, ..Flight::tagged() };
    let errors = |from: f64, to: f64| {
        let states = flight.states().into_iter().filter(|it| (from..to).contains(&it.stamp.seconds()));
        Vec::from_iter(states.map(|it| flight.error(&it, 1)))
    };
    assert!(errors(24.0, 25.0).iter().all(|it| *it > Some(5.0)), "{:?}", errors(16.0, 25.0));
    assert!(errors(26.5, 30.0).iter().all(|it| *it < Some(0.5)), "{:?}", errors(25.0, 30.0));
}
