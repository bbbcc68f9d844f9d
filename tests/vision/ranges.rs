//! A tag's size gives its range, with a standard deviation that is honest.

use image::GrayImage;
use mutual_localization::parameters::vision::{DetectorType, TagFamily};
use mutual_localization::simulation::render::{Film, Markers, Staging};
use mutual_localization::simulation::{normal_vector, seeded};
use mutual_localization::vision::{Detection, FrontEnd, TagLibrary, TagPixels};
use mutual_localization::{Direction, MarkerId, Pose, Range, Vec3};

use crate::support::{camera_info, detector};

const EDGE: f64 = 0.2;

/// In units of its stated standard deviation.
fn error(found: Option<Range>, metres: f64) -> f64 {
    (found.unwrap().metres - metres) / found.unwrap().std.unwrap()
}

fn mean_and_rms(values: &[f64]) -> (f64, f64) {
    let mean = |of: fn(&f64) -> f64| values.iter().map(of).sum::<f64>() / values.len() as f64;
    (mean(|value| *value), mean(|value| value * value).sqrt())
}

#[test]
fn another_nodes_corners_give_the_range_at_any_tilt_with_their_noise() {
    let (mut random, mut tags) = (seeded(1), detector(DetectorType::ApriltagMsgs));
    (tags.tag_size, tags.corner_noise_px) = (Some(EDGE), 0.3);
    let mut front_end = crate::support::front_end(&tags);
    let p = [600.0, 0.0, 640.0, 0.0, 0.0, 500.0, 480.0, 0.0, 0.0, 0.0, 1.0, 0.0];
    let mut info = camera_info([1280, 960], 600.0, "plumb_bob", &[]);
    info.p = p;
    front_end.set_camera_info(&info).unwrap();
    let calibration = info.calibration(true).unwrap();
    for (distance, off_axis, tilt) in [(0.6, 0.0, 0.8), (2.0, 0.7, 0.5), (4.0, 0.3, 1.0), (4.0, 0.0, 0.0)] {
        let camera_from_tag = Pose::rotation(Vec3::y() * off_axis)
            * Pose::new(Vec3::z() * distance, Vec3::new(0.6, 0.8, 0.0) * tilt)
            * Pose::rotation(Vec3::z() * 0.3);
        let mut found = |noise: f64| {
            let mut pixel = |[x, y]: [f64; 2]| {
                let point = camera_from_tag.transform_point(&(Vec3::new(x, y, 0.0) * EDGE / 2.0).into());
                let [u, v] = calibration.project(&Direction::new_normalize(point.coords)).unwrap();
                let error = normal_vector(&mut random) * noise;
                [u + 0.5 + error.x, v + 0.5 + error.y]
            };
            let corners = [[-1.0, 1.0], [1.0, 1.0], [1.0, -1.0], [-1.0, -1.0]].map(&mut pixel);
            let tag = TagPixels { centre: pixel([0.0; 2]), corners, id: Some(MarkerId(3)) };
            front_end.convert_tags(&[tag]).unwrap()[0]
        };
        let exact = found(0.0);
        assert!((exact.range.unwrap().metres - distance).abs() < 1e-6 && exact.id.is_none());
        let errors: Vec<_> = (0..1000).map(|_| error(found(0.3).range, distance)).collect();
        let (mean, rms) = mean_and_rms(&errors);
        println!("{distance} m at a tilt of {tilt}: mean {mean:.2}, rms {rms:.2}");
        // Face on, noise passes for a tilt, and the range comes out short by 0.9 standard deviations.
        let (bias, spread) = if tilt == 0.0 { (-0.9, 1.25) } else { (0.0, 1.0) };
        assert!((mean - bias).abs() < 0.2 && (rms - spread).abs() < 0.12);
    }
}

#[test]
fn rendered_tags_give_their_ids_and_ranges_well_within_what_they_state() {
    let mut parameters = Markers::Tags.parameters();
    let vision = &mut parameters.vision;
    (vision.detector.tag_size, vision.detector.use_ids) = (Some(0.3), true);
    for (blur, noise) in [(0.0, 0.0), (1.0, 6.0)] {
        let staging =
            Staging { range: [2.0, 8.0], teammate_yaw: 0.7, blur, noise, ..Markers::Tags.staging() };
        let film = Film::obeying(Markers::Tags, 2, &parameters, staging).unwrap();
        let mut front_end = FrontEnd::new(&parameters.vision.camera, &parameters.vision.detector).unwrap();
        front_end.set_camera_info(&film.camera_info).unwrap();
        let calibration = film.camera_info.calibration(false).unwrap();
        let (mut errors, mut centre_errors) = (Vec::new(), Vec::new());
        for (index, exact) in film.scene.observations.bearings.chunks(3).enumerate().step_by(8) {
            for found in front_end.detect((&film.render(index)).into()).unwrap().detections {
                let exact = exact.iter().find(|exact| exact.id == found.id).unwrap();
                let centre = calibration.project(&exact.direction).unwrap();
                centre_errors.extend([0, 1].map(|axis| found.pixel[axis] - centre[axis]));
                errors.push(error(found.range, exact.range.unwrap().metres));
            }
        }
        let (mean, rms) = mean_and_rms(&errors);
        let of_centres = mean_and_rms(&centre_errors).1;
        println!("blur {blur}, noise {noise}: mean {mean:.2}, rms {rms:.2}; centres {of_centres:.3} px");
        assert!(errors.len() >= 45 && errors.iter().all(|error| error.abs() < 1.0));
        assert!(rms < 0.25 && of_centres < 0.02);
    }
}

/// The detector's own tags, and those of the library's corners. A `gamma` moves every edge to its dark or its bright side.
fn by_pattern_and_corners(front_end: &mut FrontEnd, image: &GrayImage, gamma: f64) -> [Vec<Detection>; 2] {
    let mut image = image.clone();
    image.iter_mut().for_each(|it| *it = (255.0 * (f64::from(*it) / 255.0).powf(gamma)) as u8);
    let of_pattern = front_end.detect((&image).into()).unwrap().detections;
    let size = [image.width() as usize, image.height() as usize];
    let tags = TagLibrary::new(&[(TagFamily::Tag36h11, 2)], 1, true).unwrap().detect(&mut image, size);
    [of_pattern, front_end.convert_tags(&Vec::from_iter(tags.iter().map(|it| it.pixels))).unwrap()]
}

#[test]
fn the_whole_pattern_gives_better_ranges_than_the_librarys_corners() {
    let mut parameters = Markers::Tags.parameters();
    let vision = &mut parameters.vision;
    (vision.detector.tag_size, vision.detector.use_ids, vision.camera.rectified) =
        (Some(0.3), true, Some(true));
    let staging =
        Staging { range: [2.0, 7.0], teammate_yaw: 0.7, blur: 1.0, noise: 6.0, ..Markers::Tags.staging() };
    let film = Film::obeying(Markers::Tags, 3, &parameters, staging).unwrap();
    let mut front_end = FrontEnd::new(&parameters.vision.camera, &parameters.vision.detector).unwrap();
    front_end.set_camera_info(&film.camera_info).unwrap();

    for gamma in [1.0, 0.6] {
        let mut errors = [Vec::new(), Vec::new()];
        for (index, exact) in film.scene.observations.bearings.chunks(3).enumerate().step_by(12) {
            let both = by_pattern_and_corners(&mut front_end, &film.render(index), gamma);
            for (errors, all) in errors.iter_mut().zip(both) {
                let metres = |id| exact.iter().find(|it| it.id == id).unwrap().range.unwrap().metres;
                errors.extend(all.iter().map(|found| error(found.range, metres(found.id))));
            }
        }
        let [of_pattern, of_corners] = errors.each_ref().map(|it| mean_and_rms(it).1);
        println!("gamma {gamma}: {of_pattern:.2} against {of_corners:.2} standard deviations");
        assert!(errors[0].len() >= 30 && of_pattern < 0.6 * of_corners);
    }
}

#[test]
#[cfg_attr(not(has_real_photos), ignore = "needs ../shared/data/apriltag; once it is there, touch build.rs")]
fn on_real_photos_the_exposure_changes_the_patterns_ranges_less_than_those_of_the_corners() {
    let mut changes = [Vec::new(), Vec::new()];
    for path in crate::photos::paths() {
        let (image, mut tags) = (image::open(path).unwrap().into_luma8(), detector(DetectorType::Apriltag));
        (tags.tag_size, tags.decimation) = (Some(EDGE), 1);
        let mut front_end = crate::support::front_end(&tags);
        front_end.set_camera_info(&camera_info(image.dimensions().into(), 600.0, "plumb_bob", &[])).unwrap();
        let [dark, bright] = [1.3, 0.7].map(|gamma| by_pattern_and_corners(&mut front_end, &image, gamma));
        for (changes, (dark, bright)) in changes.iter_mut().zip(dark.iter().zip(bright)) {
            let change = |own: &Detection| {
                let same = bright
                    .iter()
                    .find(|it| (0..2).all(|axis| (it.pixel[axis] - own.pixel[axis]).abs() < 2.0))?;
                Some(error(own.range, same.range?.metres))
            };
            changes.extend(dark.iter().filter_map(change));
        }
    }
    let [of_pattern, of_corners] = changes.each_ref().map(|it| mean_and_rms(it).1);
    println!("{} tags: {of_pattern:.2} against {of_corners:.2} standard deviations", changes[0].len());
    assert!(changes[0].len() >= 20 && of_pattern < 0.5 * of_corners);
}
