//! Ranges, ids, several markers and radios.

use mutual_localization::{
    Bearing, Localizer, MarkerId, Pose, RadioRange, Range, Rejected, Robot, Solution, Stamp, Vec3, solve,
};

use crate::flight::{Flight, name, numbers_after, warning};
use crate::robot;

fn markers(state: &Solution, number: usize) -> Vec<(i64, Vec3)> {
    let estimate = state.teammates[&robot(number)].estimate().unwrap();
    let mut markers: Vec<_> = estimate.markers.iter().map(|(code, place)| (code.0, *place)).collect();
    markers.sort_by_key(|(code, _)| *code);
    markers
}

fn wait(flight: &Flight) -> f64 {
    flight.states().iter().find(|state| flight.error(state, 1).is_some()).unwrap().stamp.seconds()
}

fn wearing(ids: &[i64]) -> Robot {
    let mut own = Robot::default();
    own.ids = ids.to_vec();
    own
}

#[test]
fn who_wears_which_is_found_and_codes_make_that_sooner() {
    let mut flight = Flight::tagged();
    let last = flight.ends_within(0.06);
    assert_eq!([1, 2].map(|number| markers(&last, number)), [[(11, Vec3::zeros())], [(12, Vec3::zeros())]]);
    let (anonymous, found) = (wait(&Flight::default()), wait(&flight));
    flight.parameters.robots.extend([("robot1".into(), wearing(&[11])), ("robot2".into(), wearing(&[12]))]);
    let given = wait(&flight);
    assert!(given <= found && found < anonymous, "{given} {found} {anonymous}");
}

#[test]
fn misreads_and_a_teammates_tag_on_a_wall_bend_nobody() {
    let camera = |count: usize, bearing: Bearing| {
        Some(if count.is_multiple_of(19) {
            bearing.with_id(Some(MarkerId(11 + count as i64 % 7)))
        } else {
            bearing
        })
    };
    let mut flight = Flight { camera, walls: vec![(11, Vec3::new(5.0, 3.0, 0.5))], ..Flight::tagged() };
    assert_eq!(markers(&flight.ends_within(0.08), 1), [(11, Vec3::zeros())]);
    flight.parameters.robots.insert("robot1".into(), wearing(&[11]));
    flight.ends_within(0.08);
}

#[test]
fn tags_on_walls_are_given_to_nobody() {
    let walls = vec![(30, Vec3::new(5.0, 3.0, 0.5)), (31, Vec3::new(2.0, -5.0, 0.6))];
    let mut flight = Flight { walls, ..Flight::tagged() };
    flight.markers[2] = vec![(None, Vec3::zeros())];
    let last = flight.ends_within(0.08);
    assert_eq!([markers(&last, 1), markers(&last, 2)], [vec![(11, Vec3::zeros())], vec![]]);
}

#[test]
fn two_robots_with_one_id_are_told_apart_and_named() {
    let mut flight = Flight::tagged();
    flight.markers[2] = flight.markers[1].clone();
    assert!(warning(&flight.ends_within(0.08), "same id").starts_with("robot1 and robot2"));
}

#[test]
fn ids_that_are_given_to_the_wrong_robots_give_no_pose_and_are_named() {
    let mut flight = Flight { seconds: 40.0, ..Flight::tagged() };
    flight.parameters.robots.extend([("robot1".into(), wearing(&[12])), ("robot2".into(), wearing(&[11]))]);
    let states = flight.states();
    assert!(states.iter().all(|state| flight.error(state, 1).or(flight.error(state, 2)).is_none()));
    warning(states.last().unwrap(), "robots.robot1.ids");
}

#[test]
fn a_pose_that_has_been_sure_is_held_until_its_rotation_passes_the_limit() {
    let camera =
        |_, bearing: mutual_localization::Bearing| (bearing.stamp.seconds() < 30.0).then_some(bearing);
    let mut flight = Flight { camera, seconds: 60.0, ..Flight::tagged() };
    (flight.parameters.odometry.drift, flight.parameters.limits.max_position_std) =
        (Some([0.02, 2.0, 2.0]), 100.0);
    let yaw_std = |state: &mutual_localization::Solution| {
        Some(state.teammates.get(&robot(1))?.estimate()?.covariance[(5, 5)].sqrt().to_degrees())
    };
    let stds = Vec::from_iter(flight.states().iter().filter_map(yaw_std));
    assert!(stds[0] <= 5.0, "{stds:?}");
    assert!((6.0..=8.0).contains(&stds.iter().copied().fold(0.0, f64::max)), "{stds:?}");
}

#[test]
fn a_tag_on_each_side_is_one_robot_with_its_places_found_or_given() {
    let places = [Vec3::x() * 0.2, Vec3::x() * -0.2];
    let mut flight = Flight { seconds: 45.0, ..Flight::tagged() };
    flight.markers[1] = vec![(Some(20), places[0]), (Some(21), places[1])];
    let mut own = wearing(&[20, 21]);
    // One camera cannot tell a marker's height on a robot that only yaws from the height of that robot's frame.
    for (limit, robots) in [(0.15, None), (0.15, Some(own.clone()))] {
        flight.parameters.robots.extend(robots.map(|own| ("robot1".into(), own)));
        let found = markers(&flight.ends_within(limit), 1);
        assert_eq!(found.iter().map(|(code, _)| *code).collect::<Vec<_>>(), [20, 21]);
        assert!(
            found.iter().zip(places).all(|((_, found), place)| (found - place).xy().norm() < 0.05),
            "{found:?}"
        );
    }
    own.marker_offsets = places.iter().flatten().copied().collect();
    flight.parameters.robots.insert("robot1".into(), own);
    flight.ends_within(0.06);
}

#[test]
fn each_robot_has_its_own_marker_offset() {
    let mut flight = Flight::default();
    (flight.markers[1][0].1, flight.markers[2][0].1) = (Vec3::z() * 0.4, Vec3::x() * 0.3);
    let mut own = Robot::default();
    (own.marker_offset, flight.parameters.model.marker_offset) = (Some([0.0, 0.0, 0.4]), [0.3, 0.0, 0.0]);
    flight.parameters.robots.insert("robot1".into(), own);
    assert_eq!(flight.ends_within(0.1).warnings, [""; 0]);
}

#[test]
fn a_tag_that_is_not_its_stated_size_is_learnt() {
    let last = Flight { range_scale: Some(1.1), seconds: 60.0, ..Flight::tagged() }.ends_within(0.12);
    assert!((numbers_after(warning(&last, "tag_size"), "are")[0] - 1.1).abs() < 0.03);
}

#[test]
fn ranges_make_a_monocular_observer_metric() {
    let odometry = |number: usize, stamp, mut pose: Pose| {
        pose.translation.vector *= [0.25, 2.0, 1.0][number];
        (stamp, pose)
    };
    let mut flight = Flight { odometry, ..Flight::tagged() };
    flight.parameters.model.estimate_scale = true;
    let whole = solve(&flight.observations(), &flight.parameters).unwrap();
    assert!(flight.error(&whole, 1).unwrap() < 0.1);
    for state in [flight.ends_within(0.1), whole] {
        assert!((state.observer_scale.unwrap() / 4.0 - 1.0).abs() < 0.03, "{:?}", state.observer_scale);
    }
}

#[test]
fn one_camera_in_formation_is_told_to_share_and_not_that_a_radios_range_is_free() {
    let flight = Flight { is_formation: true, has_radio: true, ..Flight::default() };
    let states = flight.states();
    assert!(states.iter().all(|state| flight.error(state, 1).is_none()));
    assert!(states.last().unwrap().teammates[&robot(1)].reason().unwrap().contains("share sightings"));
}

#[test]
fn a_recording_with_blocked_radio_paths_is_solved() {
    let flight = Flight { has_radio: true, ..Flight::default() };
    assert!(flight.error(&solve(&flight.observations(), &flight.parameters).unwrap(), 1).unwrap() < 0.1);
}

#[test]
fn a_radio_holds_a_teammate_that_has_left_the_view() {
    let camera = |_, bearing: Bearing| (bearing.stamp.seconds() < 20.0).then_some(bearing);
    let odometry = |number: usize, stamp: Stamp, mut pose: Pose| {
        pose.translation.x += f64::from(number == 1) * 0.005 * (stamp.seconds() - 20.0).max(0.0);
        (stamp, pose)
    };
    let error = |has_radio: bool| {
        let flight = Flight { camera, odometry, has_radio, seconds: 80.0, ..Flight::tagged() };
        flight.error(flight.states().last().unwrap(), 1)
    };
    let (with, without) = (error(true), error(false));
    assert!(with.unwrap() < without.map_or(0.2, |it| 0.7 * it), "{with:?} against {without:?}");
}

#[test]
fn impossible_ranges_are_refused() {
    let mut localizer = Localizer::new(Default::default()).unwrap();
    for (pair, metres) in [([0, 1], -1.0), ([0, 1], 4200.0), ([1, 1], 4.2), ([0, 1], f64::NAN)] {
        let radio = RadioRange::new(Stamp::default(), pair.map(name), Range::new(metres, None));
        assert!(matches!(localizer.add_radio_range(&radio), Err(Rejected::ImpossibleRange(_))));
    }
    let bearing = Bearing::new(Stamp::default(), Pose::identity(), Vec3::x_axis(), None);
    let refusal = localizer.add_bearings(&[bearing.with_range(Some(Range::new(0.0, None)))]);
    assert!(matches!(refusal, Err(Rejected::ImpossibleRange(_))));
}

#[test]
fn a_parked_teammate_is_placed_only_by_sharing_what_it_sees() {
    let path =
        |number, _, pose| if number == 1 { Pose::new(Vec3::new(4.0, 1.5, 0.0), Vec3::z()) } else { pose };
    let alone = Flight { path, ..Flight::default() };
    assert!(alone.states().iter().all(|state| alone.error(state, 1).is_none()));
    let last = Flight { is_shared: true, ..alone }.ends_within(0.08);
    assert!(last.teammates[&robot(1)].estimate().unwrap().seen_by.contains(&Some(robot(1))));
}

#[test]
fn what_a_camera_adds_to_each_range_is_learnt() {
    let camera = |_, bearing: Bearing| {
        Some(bearing.with_range(bearing.range.map(|it| Range::new(it.metres + 0.2, it.std))))
    };
    // One teammate is near and one is far, so no scale can stand in for it.
    let path =
        |number, _, pose| Pose::translation([0.0, 4.0, 0.0][number], [0.0, 0.0, 1.2][number], 0.0) * pose;
    let last = Flight { camera, path, seconds: 90.0, ..Flight::tagged() }.ends_within(0.1);
    assert!(
        (numbers_after(warning(&last, "each range"), "adds")[0] - 0.2).abs() < 0.07,
        "{:?}",
        last.warnings
    );
}

#[test]
fn teammates_in_line_with_the_camera_keep_their_poses_and_are_told_apart_afterwards() {
    let path = |number: usize, time: f64, pose: Pose| {
        let own = Flight::default();
        let [camera, near] = [0, 1].map(|it| own.pose(it, time).translation.vector);
        let behind = near + (near - camera) * 0.7 + Vec3::z() * 0.06 * time.sin();
        let share = ((time - 20.0).min(70.0 - time) / 8.0).clamp(0.0, 1.0) * f64::from(number == 2);
        Pose::from_parts(
            pose.translation.vector.lerp(&behind, share * share * (3.0 - 2.0 * share)).into(),
            pose.rotation,
        )
    };
    let flight = Flight { path, seconds: 75.0, ..Flight::default() };
    flight.ends_within(0.15);
    for state in flight.states().iter().filter(|state| state.stamp.seconds() > 20.0) {
        for number in [1, 2] {
            let unseen = state.stamp.seconds_since(state.last_seen[&robot(number)]);
            assert!(flight.error(state, number).is_some() && unseen < 3.0, "{unseen} s at {}", state.stamp);
        }
    }
}
