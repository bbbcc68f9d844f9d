//! The two ways to a teammate's pose in each frame.

use std::collections::BTreeMap;
use std::ptr::null_mut;

use apriltag_sys::{apriltag_detection_info_t, apriltag_pose_t, estimate_tag_pose, matd_t};
use image::GrayImage;
use mutual_localization::parameters::vision::TagFamily;
use mutual_localization::simulation::render::Film;
use mutual_localization::vision::{TagLibrary, TagLibrarySource};
use mutual_localization::{Bearing, Localizer, MarkerId, Pose, Rotation, Vec3};
use nalgebra::Matrix3;

/// `observer_from_body` of each teammate that has a pose, by the tag that it wears.
pub type Poses = BTreeMap<MarkerId, Pose>;

/// The library with its default settings, but at full resolution.
pub struct Library {
    detector: TagLibrary,
    parameters: apriltag_detection_info_t,
    body_from_camera: Pose,
    has_inline_matrices: bool,
}

impl Library {
    pub fn new(film: &Film, tagsize: f64) -> Self {
        let detector = TagLibrary::new(&[(TagFamily::Tag36h11, 2)], 1, true).unwrap();
        let p = film.camera_info.p;
        // It puts the centre of the first pixel at (0.5, 0.5).
        let (fx, fy, cx, cy) = (p[0], p[5], p[2] + 0.5, p[6] + 0.5);
        let parameters = apriltag_detection_info_t { det: null_mut(), tagsize, fx, fy, cx, cy };
        // Until 3.4.3 a matrix held its numbers where it now holds a pointer to them.
        let has_inline_matrices = TagLibrarySource::in_use().release().unwrap() < [3, 4, 3];
        Self { detector, parameters, body_from_camera: film.body_from_camera, has_inline_matrices }
    }

    pub fn poses(&mut self, gray: &GrayImage) -> Poses {
        // A tag's x is to the right, its y down and its z into it. It faces along its wearer's x.
        let tag_from_body = Matrix3::from_columns(&[-Vec3::z(), Vec3::x(), -Vec3::y()]);
        let (size, mut poses) = ([gray.width() as usize, gray.height() as usize], Poses::new());
        self.detector.for_each_tag(&mut gray.clone(), size, |tag, det| {
            let mut found = apriltag_pose_t { R: null_mut(), t: null_mut() };
            // SAFETY: the library gives a 3x3 and a 3x1 matrix. They are never freed, since Debian's build
            // does not export the call for that.
            let (rotation, translation) = unsafe {
                estimate_tag_pose(&mut apriltag_detection_info_t { det, ..self.parameters }, &mut found);
                let numbers = |matrix: *mut matd_t, count| {
                    let field = &raw const (*matrix).data;
                    let first = if self.has_inline_matrices { field.cast() } else { (*field).cast_const() };
                    std::slice::from_raw_parts::<f64>(first, count)
                };
                (Matrix3::from_row_slice(numbers(found.R, 9)), Vec3::from_row_slice(numbers(found.t, 3)))
            };
            let camera_from_body =
                Pose::from_parts(translation.into(), Rotation::from_matrix(&(rotation * tag_from_body)));
            poses.insert(tag.pixels.id.unwrap(), self.body_from_camera * camera_from_body);
        });
        poses
    }
}

/// What the live estimator says of each frame, once odometry has reached it.
pub fn estimated(film: &Film, frames: &[Vec<Bearing>]) -> Vec<Poses> {
    let (odometry, truth) = (&film.scene.observations, &film.scene.truth);
    let mut parameters = film.parameters();
    // Upright, and facing forwards.
    parameters.model.marker_rotation = Some([-0.5, -0.5, 0.5, 0.5]);
    for (name, teammate) in &truth.teammates {
        parameters.robots.entry(name.to_string()).or_default().ids = vec![teammate.id.0];
    }
    let mut localizer = Localizer::new(parameters).unwrap();
    let (mut frames, mut poses) = (film.stamps.iter().zip(frames).peekable(), Vec::new());
    for (stamp, pose) in odometry.observer.samples() {
        localizer.add_observer_pose(*stamp, *pose).unwrap();
        for (name, path) in &odometry.teammates {
            localizer.add_teammate_pose(name, *stamp, path.at(*stamp).unwrap()).unwrap();
        }
        let due = frames.next_if(|(taken, _)| *taken <= stamp);
        if let Some((taken, bearings)) = due {
            localizer.add_frame(None, *taken, bearings).unwrap();
        }
        localizer.update();
        localizer.refine();
        let Some((&taken, _)) = due else { continue };
        let localized = localizer.solution().teammates.iter().filter_map(|(name, verdict)| {
            let body =
                verdict.estimate()?.observer_from_teammate.map_pose(&odometry.teammates[name].at(taken)?);
            Some((truth.teammates[name].id, odometry.observer.at(taken)?.inv_mul(&body)))
        });
        poses.push(localized.collect());
    }
    poses
}
