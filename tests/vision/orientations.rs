//! A tag's corners give how it is turned, with honest standard deviations and a chance for its mirror solution.

use mutual_localization::parameters::vision::DetectorType;
use mutual_localization::simulation::render::{Film, Markers, Staging};
use mutual_localization::simulation::{normal_vector, seeded};
use mutual_localization::vision::{FrontEnd, TagPixels};
use mutual_localization::{Direction, Orientation, Pose, Rotation, Vec3};
use nalgebra::Matrix3;

use crate::support::{camera_info, detector, front_end};

const EDGE: f64 = 0.16;

/// The errors across and about the line of sight, in stated standard deviations, of the nearer mirror solution. Also
/// whether that is not the stated one.
fn errors(found: Orientation, truth: Rotation, ray: Vec3) -> ([f64; 2], bool) {
    let reflection = |normal: Vec3| Matrix3::identity() - normal * normal.transpose() * 2.0;
    let mirror = reflection(ray) * found.camera_from_marker.to_rotation_matrix() * reflection(Vec3::z());
    let [own, other] =
        [found.camera_from_marker, Rotation::from_matrix(&mirror)].map(|it| (it / truth).scaled_axis());
    let is_mirrored = other.norm() < own.norm() && own.norm() > 3.0 * found.tilt_std;
    let turn = if is_mirrored { other } else { own };
    (
        [
            turn.cross(&ray).norm() / std::f64::consts::SQRT_2 / found.tilt_std,
            turn.dot(&ray) / found.roll_std,
        ],
        is_mirrored,
    )
}

#[test]
fn corners_give_the_orientation_near_and_far_at_any_tilt() {
    const TRIALS: u32 = 500;
    let (mut random, mut tags) = (seeded(1), detector(DetectorType::ApriltagMsgs));
    (tags.tag_size, tags.corner_noise_px) = (Some(EDGE), 0.3);
    let (mut front_end, mut info) = (front_end(&tags), camera_info([1280, 960], 600.0, "plumb_bob", &[]));
    info.p = [600.0, 0.0, 640.0, 0.0, 0.0, 600.0, 480.0, 0.0, 0.0, 0.0, 1.0, 0.0];
    front_end.set_camera_info(&info).unwrap();
    let calibration = info.calibration(true).unwrap();
    for (distance, off_axis, tilt) in
        [(0.3, 0.0, 0.0), (0.6, 0.2, 0.8), (2.0, 0.5, 0.4), (2.0, 0.0, 0.0), (4.0, 0.3, 0.7)]
    {
        let camera_from_tag = Pose::rotation(Vec3::y() * off_axis)
            * Pose::new(Vec3::z() * distance, Vec3::new(0.6, 0.8, 0.0) * tilt)
            * Pose::rotation(Vec3::z() * 2.0);
        let mut found = |noise: f64| {
            let mut pixel = |[x, y]: [f64; 2]| {
                let point = camera_from_tag.transform_point(&(Vec3::new(x, y, 0.0) * EDGE / 2.0).into());
                let ([u, v], error) = (
                    calibration.project(&Direction::new_normalize(point.coords)).unwrap(),
                    normal_vector(&mut random) * noise,
                );
                [u + 0.5 + error.x, v + 0.5 + error.y]
            };
            let corners = [[-1.0, 1.0], [1.0, 1.0], [1.0, -1.0], [-1.0, -1.0]].map(&mut pixel);
            let tag = TagPixels { centre: pixel([0.0; 2]), corners, id: None };
            front_end.convert_tags(&[tag]).unwrap()[0].orientation.unwrap()
        };
        assert!(found(0.0).camera_from_marker.angle_to(&camera_from_tag.rotation) < 1e-3);
        let (mut squares, mut mirrored, mut expected) = ([0.0; 2], 0.0, 0.0);
        for found in (0..TRIALS).map(|_| found(0.3)) {
            let (errors, is_mirrored) =
                errors(found, camera_from_tag.rotation, camera_from_tag.translation.vector.normalize());
            squares = [0, 1].map(|it| squares[it] + errors[it].powi(2) / f64::from(TRIALS));
            (mirrored, expected) =
                (mirrored + f64::from(is_mirrored), expected + found.mirror_chance.unwrap());
        }
        let rms = squares.map(f64::sqrt);
        println!(
            "{distance} m at a tilt of {tilt}: rms {rms:.2?}; {mirrored} mirrored of {expected:.0} expected"
        );
        assert!(rms.iter().all(|it| (0.5..1.8).contains(it)));
        assert!(mirrored < 1.5 * expected);
    }
}

#[test]
fn rendered_tags_have_the_axes_of_the_apriltag_library() {
    let mut parameters = Markers::Tags.parameters();
    (parameters.vision.detector.tag_size, parameters.vision.detector.use_ids) = (Some(0.3), true);
    let staging = Staging { range: [2.0, 4.0], teammate_yaw: 0.7, ..Markers::Tags.staging() };
    let film = Film::obeying(Markers::Tags, 2, &parameters, staging).unwrap();
    let mut front_end = FrontEnd::new(&parameters.vision.camera, &parameters.vision.detector).unwrap();
    front_end.set_camera_info(&film.camera_info).unwrap();
    // It stands upright, and faces along its wearer's x.
    let body_from_tag = Rotation::from_matrix(&Matrix3::from_columns(&[Vec3::y(), -Vec3::z(), -Vec3::x()]));
    let (truth, mut angles) = (&film.scene.truth, Vec::new());
    for (index, stamp) in film.stamps.iter().enumerate().step_by(16) {
        let camera = truth.world_from_observer.at(*stamp).unwrap() * film.body_from_camera;
        for found in front_end.detect((&film.render(index)).into()).unwrap().detections {
            let wearer = truth.teammates.values().find(|it| Some(it.id) == found.id).unwrap();
            let expected = camera.rotation.inverse()
                * wearer.world_from_body.at(*stamp).unwrap().rotation
                * body_from_tag;
            angles.push(found.orientation.unwrap().camera_from_marker.angle_to(&expected).to_degrees());
        }
    }
    angles.sort_by(f64::total_cmp);
    assert!(angles.len() >= 15 && angles[angles.len() * 3 / 4] < 2.0, "{angles:.1?}");
}
