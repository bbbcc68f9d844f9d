//! Every simulated scene is the world that its parameters describe.

use mutual_localization::simulation::Scene;
use mutual_localization::simulation::render::{Film, Markers};
use mutual_localization::simulation::{Scenario, Truth};
use mutual_localization::{Bearing, MarkerId, Motion, Parameters, Robot, TeammateId, Trajectory, Vec3};

use crate::support::{Desk, assert_same_frames, listing};

fn truth(desk: &Desk, folder: &str) -> serde_json::Value {
    serde_json::from_str(&desk.read(&format!("{folder}/truth/frames.json"))).unwrap()
}

/// The usual parameters of a film, with all that describes the world changed.
fn unusual(markers: Markers, motion: Motion) -> Parameters {
    let mut parameters = markers.parameters();
    let (model, mut robot) = (&mut parameters.model, Robot::default());
    (model.motion, model.marker_offset) = (motion, [0.0, 0.1, 0.2]);
    (model.estimate_scale, model.estimate_time_offset) = (true, true);
    (robot.ids, robot.marker_offset, robot.time_offset) = (vec![1], Some([0.1, 0.0, -0.1]), 37.0);
    parameters.robots.insert("ada".into(), robot);
    parameters.wiring.teammates = ["ada", "robot1", "cy"].map(String::from).into();
    parameters.vision.camera.translation = Some([0.2, -0.1, 0.1]);
    (parameters.vision.detector.use_ids, parameters.vision.detector.tag_size) = (true, Some(0.3));
    parameters.bearing_noise_deg = 1e-6;
    parameters.vision.detector.corner_noise_px = 0.001;
    parameters
}

/// Checks that a bearing, on the observer's clock, points at the marker whose id it has.
fn assert_points_at_its_marker(bearing: &Bearing, world_from_seer: &Trajectory, truth: &Truth) {
    let (world_from_body, offset) = match truth.teammates.values().find(|it| Some(it.id) == bearing.id) {
        Some(teammate) => (&teammate.world_from_body, teammate.marker_offset),
        None => (&truth.world_from_observer, Vec3::new(0.0, 0.1, 0.2)),
    };
    let marker = world_from_body.at(bearing.stamp).unwrap().transform_point(&offset.into());
    let camera = world_from_seer.at(bearing.stamp).unwrap() * bearing.body_from_camera;
    let seen = camera.transform_point(&(*bearing.direction * bearing.range.unwrap().metres).into());
    assert!((seen - marker).norm() < 0.01, "{bearing:?}");
}

#[test]
fn films_and_scenes_obey_the_model_and_the_single_robots() {
    for motion in [Motion::Gravity, Motion::Planar] {
        let films = [Markers::Tags, Markers::Leds]
            .map(|it| Film::obeying(it, 1, &unusual(it, motion), it.staging()).unwrap().scene);
        let scenes = [Scenario::default(), Scenario::team(1)]
            .map(|usual| Scene::generate(&usual.obeying(&unusual(Markers::Tags, motion)).unwrap()));
        for Scene { observations, truth } in films.iter().chain(&scenes) {
            assert!(truth.teammates.keys().map(TeammateId::as_str).eq(["ada", "cy", "robot1"]));
            let ada = &truth.teammates[&TeammateId::new("ada")];
            assert_eq!((ada.id, ada.marker_offset), (MarkerId(1), Vec3::new(0.1, 0.0, -0.1)));
            assert!((ada.time_offset - 37.0).abs() <= 1.0 && ada.time_offset != 37.0);
            for (name, teammate) in &truth.teammates {
                let frame = teammate.observer_from_teammate;
                assert!((frame.rotation * Vec3::z() - Vec3::z()).norm() < 1e-12 && frame.scale != 1.0);
                for (stamp, reported) in observations.teammates[name].samples() {
                    let real = teammate.world_from_body.at(stamp.offset_by(-teammate.time_offset)).unwrap();
                    assert!((frame.map_pose(reported).to_matrix() - real.to_matrix()).norm() < 1e-6);
                    let is_on_floor =
                        reported.translation.z.abs() + (reported * Vec3::z()).xy().norm() < 1e-12;
                    assert_eq!(is_on_floor, motion == Motion::Planar);
                }
                for bearing in observations.teammate_bearings.get(name).into_iter().flatten() {
                    let mut bearing = *bearing;
                    bearing.stamp = bearing.stamp.offset_by(-teammate.time_offset);
                    assert_points_at_its_marker(&bearing, &teammate.world_from_body, truth);
                }
            }
            assert!(observations.bearings.len() > 100);
            for bearing in &observations.bearings {
                assert_eq!(bearing.body_from_camera.translation.vector, Vec3::new(0.2, -0.1, 0.1));
                assert_points_at_its_marker(bearing, &truth.world_from_observer, truth);
            }
        }
        assert_eq!(scenes[1].observations.teammate_bearings.len(), 3);
    }
}

#[test]
fn a_film_under_gravity_with_a_late_camera_is_solved_by_its_own_parameters() {
    let desk = Desk::with_scene("--camera tags -p model.motion:=gravity -p camera.time_offset:=-0.4");
    assert_same_frames(&desk.json("solve scene"), &truth(&desk, "scene"), 0.05);
    assert!(desk.read("scene/bearings.csv").contains("\n1700000000.413"));
}

#[test]
fn a_team_gives_the_same_poses_from_a_folder_and_from_a_bag() {
    let scene = "--scene team --duration 20 -p camera.translation:=[0.2,0,0.1] -p camera.time_offset:=0.3";
    let desk = Desk::with_scene(scene);
    assert_eq!(listing(&desk.path("scene/teammate_bearings")).len(), 4);
    let lines = |name| desk.read(name).lines().count();
    assert_eq!(lines("scene/bearings.csv"), lines("scene/truth/labels.csv"));
    let solved = desk.json("solve scene");
    assert_same_frames(&solved, &truth(&desk, "scene"), 0.1);
    desk.ok(&format!("simulate bag {scene} --bag mcap"));
    let from_bag = desk.json("solve bag");
    assert_same_frames(&from_bag, &solved, 0.02);
    let mut teammates = from_bag["teammates"].as_object().unwrap().values();
    assert!(teammates.all(|teammate| teammate["seen_by"].as_array().unwrap().len() > 1));
}

#[test]
fn odometry_on_tf_alone_gives_the_same_poses() {
    let desk = Desk::with_scene("--duration 20 --bag mcap");
    desk.ok("simulate tf --duration 20 --bag mcap -p odom_frame:=odom -p teammate_odom_frame:={name}/odom");
    let bag = mutual_localization::recording::bag::Bag::open(&desk.path("tf")).unwrap();
    assert!(bag.topics().iter().map(|topic| topic.name.as_str()).eq(["/bearings", "/tf", "/tf_static"]));
    assert_same_frames(&desk.json("solve tf"), &desk.json("solve scene"), 1e-9);
    let [on_tf, on_topics] =
        ["tf", "scene"].map(|name| desk.json_lines(&format!("replay {name}")).pop().unwrap());
    assert_same_frames(&on_tf, &on_topics, 0.05);
}

#[test]
fn what_cannot_be_simulated_is_refused_by_name() {
    let desk = Desk::empty();
    for (arguments, name) in [
        ("-p odometry.axes:=ned", "odometry.axes"),
        ("-p robots.robot1.axes:=ned", "robots.robot1.axes"),
        ("-p cameras.front.topic:=image", "cameras"),
        ("-p teammates:=[a/b]", "teammates"),
        ("--camera leds -p detector.type:=apriltag", "detector.type"),
        ("--camera tags -p camera.calibration_file:=a.yaml", "camera.calibration_file"),
        ("--camera tags -p detector.use_ids:=true -p robots.robot1.ids:=[587]", "no tag 587"),
    ] {
        desk.refuses(&format!("simulate new {arguments}"), &[name]);
    }
    assert!(listing(&desk.path("")).is_empty());
}
