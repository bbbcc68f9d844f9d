//! Robots as they are really set up: what is slightly off is calibrated, and what is wrong is named.

use std::collections::BTreeMap;
use std::f64::consts::{FRAC_1_SQRT_2, PI};

use mutual_localization::observations::View;
use mutual_localization::{
    Axes, Bearing, Direction, Motion, Pose, Robot, Rotation, Stamp, TrackId, Vec3, solve,
};

use crate::flight::{Flight, ROBOTS, numbers_after, warning};
use crate::robot;

/// Asserts that no teammate is ever wrongly placed, and gives robot1's last reason.
#[track_caller]
fn last_reason(flight: &Flight) -> String {
    let states = flight.states();
    for (state, number) in states.iter().flat_map(|state| (1..ROBOTS).map(move |number| (state, number))) {
        assert!(flight.error(state, number) < Some(0.5), "robot{number} at {}", state.stamp);
    }
    states.last().unwrap().teammates[&robot(1)].reason().expect("robot1 is localized").into()
}

#[test]
fn a_clean_flight_has_no_warning() {
    assert!(Flight::default().states().iter().all(|state| state.warnings.is_empty()));
}

#[test]
fn a_pitched_camera_is_calibrated_and_its_rotation_given() {
    let camera = |_, mut bearing: Bearing| {
        bearing.direction = Rotation::new(Vec3::y() * 3f64.to_radians()) * bearing.direction;
        Some(bearing)
    };
    let last = Flight { camera, ..Flight::default() }.ends_within(0.1);
    let quaternion = numbers_after(warning(&last, "camera.rotation"), " to ");
    assert!((quaternion[1] + 1.5f64.to_radians()).abs() < 0.003, "{quaternion:?}");
}

#[test]
fn a_late_camera_is_calibrated_and_its_offset_given() {
    let camera = |_, mut bearing: Bearing| {
        bearing.stamp = bearing.stamp.offset_by(0.08);
        Some(bearing)
    };
    let last = Flight { camera, ..Flight::default() }.ends_within(0.1);
    assert!((numbers_after(warning(&last, "camera.time_offset"), " to ")[0] + 0.08).abs() < 0.015);
}

#[test]
fn an_undeclared_marker_is_found_or_named() {
    let mut flight = Flight { seconds: 45.0, ..Flight::default() };
    flight.markers[1][0].1 = Vec3::x() * 0.3;
    let last = flight.states().pop().unwrap();
    assert!(flight.error(&last, 1).unwrap() < 0.12);
    assert!((numbers_after(warning(&last, "model.marker_offset"), "near")[0] - 0.3).abs() < 0.06);
    (flight.is_flat, flight.parameters.model.motion, flight.markers[1][0].1) =
        (true, Motion::Planar, Vec3::z() * 0.3);
    // On a floor an elevation is hardly trusted, so a marker's height bends nothing.
    flight.ends_within(0.12);
}

fn in_ned(number: usize, stamp: Stamp, pose: Pose) -> (Stamp, Pose) {
    let ned = Rotation::new(Vec3::new(FRAC_1_SQRT_2, FRAC_1_SQRT_2, 0.0) * PI);
    (stamp, if number > 0 { ned * pose * Rotation::new(Vec3::x() * PI) } else { pose })
}

#[test]
fn teammates_in_ned_are_named_and_a_parameter_converts_them() {
    for (motion, is_flat) in [(Motion::Planar, true), (Motion::Gravity, false)] {
        let mut flight = Flight { odometry: in_ned, is_flat, has_tracks: is_flat, ..Flight::default() };
        flight.parameters.model.motion = motion;
        assert!(last_reason(&flight).contains("NED"));
        let mut own = Robot::default();
        (own.axes, flight.parameters.odometry.axes) = (Some(Axes::Enu), Axes::Ned);
        flight.parameters.robots.insert("observer".into(), own);
        flight.ends_within(0.1);
    }
}

#[test]
fn a_clock_that_is_far_off_is_named_and_a_parameter_sets_it() {
    let odometry = |number, stamp: Stamp, pose| (stamp.offset_by(if number == 1 { 37.0 } else { 0.0 }), pose);
    let mut flight = Flight { odometry, ..Flight::default() };
    let offset = numbers_after(&last_reason(&flight), "`robots.robot1.time_offset` to")[0];
    assert!((offset - 37.0).abs() < 0.1, "{offset}");
    let mut own = Robot::default();
    own.time_offset = 37.0;
    flight.parameters.robots.insert("robot1".into(), own);
    for state in [flight.ends_within(0.1), solve(&flight.observations(), &flight.parameters).unwrap()] {
        assert_eq!(state.teammates[&robot(1)].estimate().unwrap().time_offset, 37.0);
    }
}

#[test]
fn a_tilted_frame_names_the_motion_model() {
    let odometry = |number, stamp, pose| (stamp, Rotation::new(Vec3::x() * f64::from(number == 1)) * pose);
    let reason = last_reason(&Flight { odometry, seconds: 50.0, ..Flight::default() });
    assert!(reason.contains("model.motion"), "{reason}");
}

#[test]
fn a_slightly_tilted_frame_passes_for_drift_and_keeps_its_position() {
    let odometry =
        |number, stamp, pose| (stamp, Rotation::new(Vec3::x() * 0.15 * f64::from(number == 1)) * pose);
    Flight { odometry, seconds: 50.0, ..Flight::default() }.ends_within(0.15);
}

#[test]
fn a_camera_upside_down_and_left_handed_odometry_are_named() {
    let camera = |_, mut bearing: Bearing| {
        bearing.direction = Rotation::new(Vec3::x() * PI) * bearing.direction;
        Some(bearing)
    };
    let reason = last_reason(&Flight { camera, seconds: 40.0, ..Flight::default() });
    assert!(reason.contains("upside down"), "{reason}");
    let odometry = |number, stamp, mut pose: Pose| {
        if number > 0 {
            (pose.translation.y, pose.rotation) = (-pose.translation.y, pose.rotation.inverse());
        }
        (stamp, pose)
    };
    let reason = last_reason(&Flight { odometry, seconds: 40.0, ..Flight::default() });
    assert!(reason.contains("left-handed"), "{reason}");
}

#[test]
fn millimetres_and_quaternions_with_w_first_are_named() {
    let odometry = |number, stamp, mut pose: Pose| {
        pose.translation.vector *= if number == 1 { 1e3 } else { 1.0 };
        (stamp, pose)
    };
    warning(Flight { odometry, seconds: 2.0, ..Flight::default() }.states().last().unwrap(), "millimetres");
    let odometry = |number, stamp, mut pose: Pose| {
        let [x, y, z, w] = pose.rotation.coords.into();
        pose.rotation =
            if number == 0 { Rotation::new_normalize([w, x, y, z].into()) } else { pose.rotation };
        (stamp, pose)
    };
    assert!(last_reason(&Flight { odometry, ..Flight::default() }).contains("w x y z"));
    assert!(last_reason(&Flight { range_scale: Some(1e3), ..Flight::default() }).contains("`range`"));
}

#[test]
fn tracks_that_do_not_follow_objects_are_left_out_or_named() {
    let camera = |_, mut bearing: Bearing| {
        bearing.track = Some(TrackId(-1));
        Some(bearing)
    };
    warning(&Flight { camera, ..Flight::default() }.ends_within(0.1), "`track`");
    let camera = |count: usize, mut bearing: Bearing| {
        let frame = (count - 1) / 2;
        bearing.track = Some(TrackId(((count + frame * frame / 7) % 2) as i64));
        Some(bearing)
    };
    let flight = Flight { camera, ..Flight::default() };
    let last = flight.states().pop().unwrap();
    assert!(
        flight.error(&last, 1).map_or_else(|| !warning(&last, "`track`").is_empty(), |error| error < 0.1)
    );
}

#[test]
fn an_image_moves_a_frame_before_the_next_update() {
    let (flight, mut moves) = (Flight::tagged(), 0);
    flight.play(|_, localizer| {
        localizer.update();
        let before = localizer.solution().clone();
        if localizer.refine().contains(&robot(1)) {
            assert!(localizer.solution().teammates[&robot(1)] != before.teammates[&robot(1)]);
            assert!(flight.error(localizer.solution(), 1).unwrap() < 0.3);
            moves += 1;
        }
    });
    assert!(moves > 200, "{moves}");
}

#[test]
fn each_detection_is_given_to_the_robot_that_it_is_of() {
    let flight = Flight::tagged();
    let mut given = BTreeMap::new();
    for assignment in flight.states().into_iter().flat_map(|state| state.evidence.assignments) {
        assert!(assignment.holds && assignment.seer.is_none());
        assert!(given.insert((assignment.stamp, assignment.seen.unwrap()), assignment.direction).is_none());
    }
    let bearings = flight.observations().bearings;
    let is_right = |it: &&Bearing| {
        let found = given.get(&(it.stamp, robot(it.id.unwrap().0 as usize - 10)));
        found.is_some_and(|direction| (direction - *it.direction).norm() < 1e-9)
    };
    assert_eq!(bearings.iter().filter(is_right).count(), given.len());
    assert!(20 * given.len() > 19 * bearings.len());
}

#[test]
fn two_publishers_on_one_odometry_topic_are_named() {
    let odometry = |number: usize, stamp: Stamp, pose: Pose| {
        let is_other = number == 1 && (20.0 * stamp.seconds()).round() % 2.0 == 0.0;
        (stamp, if is_other { Pose::new(Vec3::new(2.0, 1.0, 0.0), Vec3::z()) * pose } else { pose })
    };
    let flight = Flight { odometry, seconds: 5.0, ..Flight::default() };
    let states = flight.states();
    let mut reasons = states.iter().filter_map(|state| state.teammates[&robot(1)].reason());
    assert!(reasons.any(|it| it.contains("two nodes publish")));
    assert!(states.iter().all(|state| flight.error(state, 1).is_none()));
}

fn without_height(number: usize, stamp: Stamp, mut pose: Pose) -> (Stamp, Pose) {
    pose.translation.z *= f64::from(number != 1);
    (stamp, pose)
}

#[test]
fn a_gentle_climb_is_followed_though_the_odometry_has_no_height() {
    Flight { odometry: without_height, seconds: 60.0, ..Flight::default() }.ends_within(0.5);
}

#[test]
fn odometry_without_a_height_is_named_and_not_taken_for_a_tilt() {
    let steep = |number: usize, _: f64, mut pose: Pose| {
        pose.translation.z *= if number == 1 { 4.0 } else { 1.0 };
        pose
    };
    let reason =
        last_reason(&Flight { path: steep, odometry: without_height, seconds: 60.0, ..Flight::default() });
    assert!(reason.contains("heights are left out"), "{reason}");
}

#[test]
fn pixels_of_another_image_size_are_named() {
    // The camera has a view of 120° by 90°, and its images are half as large as its calibration says.
    fn mounting() -> Pose {
        Pose::from_parts(Default::default(), Rotation::face_towards(&Vec3::x(), &-Vec3::z()))
    }
    let camera = |_, bearing: Bearing| {
        let body_from_camera = mounting();
        let (optical, corner) =
            (body_from_camera.rotation.inverse() * *bearing.direction, -Vec3::new(3f64.sqrt(), 1.0, -1.0));
        let direction = Direction::new_normalize(corner.lerp(&(optical / optical.z), 0.5));
        (optical.z > 0.5).then(|| Bearing::new(bearing.stamp, body_from_camera, direction, None))
    };
    let path = |number, _, pose: Pose| {
        if number == 0 { Pose::new(pose.translation.vector, Vec3::z() * -0.4) } else { pose }
    };
    let (view, mut warnings) =
        (View { body_from_camera: mounting(), angles: [2.0 * PI / 3.0, PI / 2.0] }, Vec::new());
    Flight { camera, path, seconds: 40.0, ..Flight::default() }.play(|_, localizer| {
        localizer.set_view(None, &view).unwrap();
        localizer.update();
        assert!(localizer.solution().teammates.values().all(|it| it.estimate().is_none()));
        warnings.clone_from(&localizer.solution().warnings);
    });
    assert!(warnings.iter().any(|it| it.contains("an image 0.50 times the size")), "{warnings:?}");
}
