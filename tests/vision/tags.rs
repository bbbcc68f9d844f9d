use mutual_localization::MarkerId;
use mutual_localization::geometry::{Pose, Vec3};
use mutual_localization::parameters::vision::{DetectorType, TagFamily};
use mutual_localization::vision::{BoxPixels, CameraInfo, Image, TagPattern, TagPixels, VisionError};

use crate::spots::worst_miss;
use crate::support::{assert_found, camera_info, detector, front_end, painted, pixels};

fn shade(pattern: &TagPattern, right: f64, down: f64) -> Option<f64> {
    pattern.is_white(right, down).map(|is_white| if is_white { 230.0 } else { 20.0 })
}

#[test]
fn identical_tags_of_every_family_are_found_at_their_centres() {
    use TagFamily::*;
    let centres = [[60.0, 60.0], [170.3, 58.6], [281.75, 63.1]];
    let (sine, cosine) = 0.3_f64.sin_cos();
    let families = [
        Tag36h11,
        Tag25h9,
        Tag16h5,
        TagCircle21h7,
        TagCircle49h12,
        TagStandard41h12,
        TagStandard52h13,
        TagCustom48h12,
    ];
    for family in families {
        let pattern = TagPattern::new(family, MarkerId(0)).unwrap();
        let image = painted([340, 120], |x, y| {
            let mut offsets = centres.iter().map(|centre| [(x - centre[0]) / 80.0, (y - centre[1]) / 80.0]);
            offsets
                .find_map(|[x, y]| shade(&pattern, cosine * x - sine * y, sine * x + cosine * y))
                .unwrap_or(128.0)
        });
        let mut tags = detector(DetectorType::Apriltag);
        tags.family = family;
        assert_found(&pixels(&tags, &image), &centres, 0.2);
        if family == Tag36h11 {
            tags.decimation = 2;
            assert_found(&pixels(&tags, &image), &centres, 0.2);
        }
    }
}

#[test]
fn under_a_fisheye_the_bearing_is_to_the_true_centre() {
    const FOCAL: f64 = 150.0;
    let (pattern, tags) =
        (TagPattern::new(TagFamily::Tag36h11, MarkerId(0)).unwrap(), detector(DetectorType::Apriltag));
    let mut front_end = front_end(&tags);
    front_end.set_camera_info(&camera_info([641, 641], FOCAL, "equidistant", &[])).unwrap();
    for (degrees, distance) in [(50_f64, 2.0), (75.0, 2.0), (100.0, 3.0)] {
        let angle = degrees.to_radians();
        // A tag of side 1, seen at a slant.
        let camera_from_tag = Pose::rotation(Vec3::new(0.6, 0.8, 0.0) * angle)
            * Pose::new(Vec3::z() * distance, Vec3::y() * 0.4);
        let tag_from_camera = camera_from_tag.inverse();
        let image = painted([641, 641], |x, y| {
            let plane = Vec3::new(x - 320.0, y - 320.0, 0.0) / FOCAL;
            let ray =
                tag_from_camera * (plane.normalize() * plane.norm().sin() + Vec3::z() * plane.norm().cos());
            let eye = tag_from_camera.translation.vector;
            let hit = eye - ray * eye.z / ray.z;
            shade(&pattern, hit.x, hit.y).filter(|_| ray.z > 0.0).unwrap_or(128.0)
        });
        let centre = [[320.0 + 0.8 * FOCAL * angle, 320.0 - 0.6 * FOCAL * angle]];
        let [found] = front_end.detect((&image).into()).unwrap().detections[..] else {
            panic!("no tag at {angle}")
        };
        let [ours, library] =
            [vec![found.pixel], pixels(&tags, &image)].map(|found| worst_miss(&found, &centre));
        println!("at {degrees}°: {ours:.2} px off, and the library's own centre {library:.2} px");
        assert!(ours < 0.5 && library > 1.0);
        assert!(found.direction.angle(&camera_from_tag.translation.vector) < 0.5 / FOCAL);
    }
}

#[test]
fn another_nodes_tags_are_of_the_rectified_image_and_half_a_pixel_off() {
    let p = [200.0, 0.0, 300.0, 0.0, 0.0, 200.0, 200.0, 0.0, 0.0, 0.0, 1.0, 0.0];
    let mut front_end = front_end(&detector(DetectorType::ApriltagMsgs));
    front_end
        .set_camera_info(&CameraInfo { p, ..camera_info([640, 480], 400.0, "plumb_bob", &[-0.3, 0.1]) })
        .unwrap();
    let tag = TagPixels {
        centre: [500.5, 200.5],
        corners: [[490.5, 210.5], [510.5, 210.5], [510.5, 190.5], [490.5, 190.5]],
        id: None,
    };
    let without_corners = TagPixels { corners: [[0.0; 2]; 4], ..tag };
    let found = front_end.convert_tags(&[tag, without_corners]).unwrap();
    assert_found(&found.iter().map(|found| found.pixel).collect::<Vec<_>>(), &[[500.0, 200.0]; 2], 1e-9);
    assert!(
        found.iter().all(|found| (*found.direction - Vec3::new(1.0, 0.0, 1.0).normalize()).norm() < 1e-9)
    );
    for centre in [[900.0, 10.0], [f64::NAN, 10.0]] {
        let outcome = front_end.convert_tags(&[TagPixels { centre, ..tag }]);
        assert!(matches!(outcome, Err(VisionError::TagOutsideImage { .. })));
    }
}

#[test]
#[cfg_attr(not(has_real_photos), ignore = "needs ../shared/data/apriltag; once it is there, touch build.rs")]
fn finds_every_tag_that_the_library_finds_in_real_photos() {
    let paths = crate::photos::paths();
    assert!(!paths.is_empty());
    for path in paths {
        let found =
            pixels(&detector(DetectorType::Apriltag), Image::Compressed(&std::fs::read(&path).unwrap()));
        let expected = crate::photos::reference_centres(&path);
        let error = worst_miss(&found, &expected);
        println!(
            "{}: {} tags against {}, at worst {error:.2} px off",
            path.display(),
            found.len(),
            expected.len()
        );
        assert!(error < 0.5);
    }
}

#[test]
fn an_input_of_another_shape_needs_its_fit() {
    let mut boxes = detector(DetectorType::VisionMsgs);
    boxes.input_size = Some([640, 640]);
    let mut front_end = front_end(&boxes);
    front_end.set_camera_info(&camera_info([1280, 720], 400.0, "plumb_bob", &[])).unwrap();
    assert_eq!(
        front_end.convert_boxes(&[]),
        Err(VisionError::UnknownFit { input: [640, 640], image: [1280, 720] })
    );
}

#[test]
fn markers_that_stand_still_or_lie_ahead_are_not_taken_for_a_smaller_input() {
    let warns = |columns: std::ops::Range<u32>| {
        let mut front_end = front_end(&detector(DetectorType::VisionMsgs));
        front_end.set_camera_info(&camera_info([1280, 720], 400.0, "plumb_bob", &[])).unwrap();
        for column in columns.cycle().take(800) {
            front_end.convert_boxes(&[BoxPixels { centre: [column.into(), 320.0], id: None }]).unwrap();
        }
        front_end.warning().is_some()
    };
    assert_eq!([200..440, 300..310, 450..750, 100..900].map(warns), [true, false, false, false]);
}
