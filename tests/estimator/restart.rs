//! A node that starts again with its memory, and robots that are not where they are expected.

use mutual_localization::localizer::Memory;
use mutual_localization::{Localizer, Pose, Robot, Solution, Stamp};

use crate::flight::{Flight, ROBOTS, warning};

const RESTART: f64 = 25.0;

/// The states of the seconds after a restart. `change` edits the memory as it is stored.
fn restarted(flight: &Flight, change: impl Fn(&mut serde_json::Value)) -> Vec<Solution> {
    let mut states = Vec::new();
    flight.play(|seconds, localizer| {
        let state = localizer.update().cloned();
        states.extend(state.filter(|_| seconds > RESTART));
        if seconds == RESTART {
            let mut stored = serde_json::to_value(localizer.memory()).unwrap();
            change(&mut stored);
            let memory: Memory = serde_json::from_value(stored).unwrap();
            assert!(memory.has_links() && memory.damaged_robot().is_none());
            *localizer = Localizer::new(flight.parameters.clone()).unwrap();
            localizer.recall(memory);
        }
    });
    states
}

fn flight() -> Flight {
    Flight { seconds: RESTART + 12.0, ..Flight::default() }
}

fn wait(flight: &Flight, states: &[Solution]) -> f64 {
    assert!(states.iter().all(|state| (1..ROBOTS).all(|number| flight.error(state, number) < Some(0.5))));
    let has_all = |state: &&Solution| (1..ROBOTS).all(|number| flight.error(state, number).is_some());
    states.iter().find(has_all).map_or(f64::INFINITY, |state| state.stamp.seconds() - RESTART)
}

#[test]
fn a_memory_gives_the_poses_back_within_two_seconds() {
    let flight = flight();
    let states = restarted(&flight, |_| {});
    assert!(wait(&flight, &states) <= 2.1, "{}", wait(&flight, &states));
    assert!(states.iter().flat_map(|it| &it.warnings).all(|it| !it.contains("state_file")));
}

#[test]
fn a_stale_memory_costs_a_warning_and_is_not_used() {
    let flight = flight();
    let age = |stored: &mut serde_json::Value| {
        stored["robots"].as_object_mut().unwrap().values_mut().for_each(|it| it["t"] = (-3600.0).into());
    };
    let states = restarted(&flight, age);
    assert!(wait(&flight, &states) > 2.1);
    assert!(warning(&states[1], "`state_file` is stale").contains("3625 s before"));
}

#[test]
fn a_memory_of_other_frames_gives_no_wrong_pose() {
    let flight = flight();
    let turn = |stored: &mut serde_json::Value| {
        stored["robots"]["robot1"]["translation"] = serde_json::json!([-6.0, 9.0, 0.0]);
    };
    let states = restarted(&flight, turn);
    assert!(wait(&flight, &states).is_finite());
    assert!(warning(states.last().unwrap(), "from where `state_file` has it").starts_with("robot1"));
}

#[test]
fn odometry_that_has_restarted_meanwhile_is_not_taken_for_the_old() {
    let odometry = |number: usize, stamp: Stamp, mut pose: Pose| {
        pose.translation.x += 2.0 * f64::from(number == 1 && stamp.seconds() > RESTART);
        (stamp, pose)
    };
    let flight = Flight { odometry, ..flight() };
    let states = restarted(&flight, |_| {});
    assert!(wait(&flight, &states).is_finite());
    assert!(warning(&states[1], "its odometry has a new frame").contains("robot1"));
}

#[test]
fn robots_on_each_others_marks_are_sorted_out_and_named() {
    let mut flight = Flight::default();
    for (number, name) in ["observer", "robot2", "robot1"].into_iter().enumerate() {
        let (mut own, Pose { translation: place, rotation }) = (Robot::default(), flight.pose(number, 0.0));
        own.start = Some([place.x, place.y, place.z, rotation.euler_angles().2.to_degrees()]);
        flight.parameters.robots.insert(name.into(), own);
    }
    let last = flight.ends_within(0.15);
    assert!(warning(&last, "robot1 started").contains("in the place of robot2"));
}
