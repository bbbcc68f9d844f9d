//! The live estimator beside the AprilTag library's pose for each frame, on rendered tags in flight and while docking.
//!
//! It prints Markdown tables. Both get the same images, the same calibration, and each tag's size, wearer and mounting.

mod poses;

use mutual_localization::simulation::render::{Film, Markers, Staging};
use mutual_localization::simulation::{Drift, Label};
use mutual_localization::vision::FrontEnd;
use mutual_localization::{Bearing, MarkerId, Parameters, Pose, Vec3};
use poses::{Library, Poses};
use rayon::prelude::*;

/// What is filmed, with the edge of its tags and the bands of distance that it is scored in. All are in metres.
struct Task {
    name: &'static str,
    film: fn(u64, &Parameters, Staging) -> Film,
    staging: Staging,
    tag_size: f64,
    bands: [[f64; 2]; 4],
}

const TASKS: [Task; 2] = [
    Task {
        name: "Flight",
        film: |seed, parameters, staging| Film::obeying(Markers::Tags, seed, parameters, staging).unwrap(),
        staging: FLIGHT,
        tag_size: 0.28,
        bands: [[2.0, 4.0], [4.0, 6.0], [6.0, 8.0], [2.0, 8.0]],
    },
    Task {
        name: "Docking",
        film: |seed, parameters, staging| Film::docking(seed, parameters, staging).unwrap(),
        // The camera is 0.1 m ahead of the body's origin, so it goes from 2 m to 0.3 m.
        staging: Staging {
            duration: 20.0,
            range: [0.4, 2.1],
            observer_yaw: 0.08,
            teammate_yaw: 0.35,
            ..FLIGHT
        },
        tag_size: 0.16,
        bands: [[0.3, 0.7], [0.7, 1.4], [1.4, 2.2], [0.3, 2.2]],
    },
];
/// The observer turns far enough that a tag is now and then out of view.
const FLIGHT: Staging = Staging {
    duration: 40.0,
    range: [2.0, 8.0],
    observer_yaw: 0.4,
    teammate_yaw: 0.7,
    drift: NO_DRIFT,
    blur: 0.0,
    noise: 0.0,
};
/// Blur in pixels, and noise in levels of 255.
const IMAGES: [(f32, f32); 2] = [(0.7, 3.0), (1.0, 8.0)];
const NO_DRIFT: Drift = Drift { share_of_distance: 0.0, degrees_per_minute: 0.0 };
const ODOMETRY: [(&str, Drift); 2] =
    [("exact", NO_DRIFT), ("1%, 1°/min", Drift { share_of_distance: 0.01, degrees_per_minute: 1.0 })];

/// One teammate in one frame. Poses are `observer_from_body`.
struct Sample {
    truth: Pose,
    library: Option<Pose>,
    /// With each kind of odometry.
    ours: [Option<Pose>; ODOMETRY.len()],
    /// The error of the detector's range, and the standard deviation that it states.
    range: Option<[f64; 2]>,
}

fn main() {
    // Cargo passes `--bench`.
    let seeds = std::env::args().find_map(|word| word.parse().ok()).unwrap_or(2);
    TASKS.iter().for_each(|task| print_tables(task, seeds));
}

fn print_tables(task: &Task, seeds: u64) {
    let films = IMAGES.map(|(blur, noise)| {
        let samples = (0..seeds)
            .into_par_iter()
            .flat_map_iter(|seed| run(task, seed, Staging { blur, noise, ..task.staging }));
        (format!("{blur} px, {noise}"), samples.collect::<Vec<_>>())
    });
    println!(
        "\n{}: {seeds} films of {} s for each row. Errors are medians over the frames in which both have a pose.\n\n\
         | blur, noise | odometry | distance, m | position, m: library | ours | ratio | yaw, °: library | ours | \
         ratio | time with a pose: library | ours | ours where the library has none, m |\n{}|",
        task.name,
        task.staging.duration,
        "|---".repeat(12)
    );
    for (images, samples) in &films {
        for (index, (odometry, _)) in ODOMETRY.iter().enumerate() {
            by_distance(task, &format!("{images} | {odometry}"), samples, |samples| {
                compare_poses(samples, index)
            });
        }
    }
    println!(
        "\n| blur, noise | distance, m | ranges | mean error, m | rms error, m | rms of error / stated std | \
         within 3 std |\n{}|",
        "|---".repeat(7)
    );
    films.iter().for_each(|(images, samples)| by_distance(task, images, samples, check_ranges));
}

fn run(task: &Task, seed: u64, staging: Staging) -> Vec<Sample> {
    let mut parameters = Markers::Tags.parameters();
    let vision = &mut parameters.vision;
    (vision.detector.tag_size, vision.detector.use_ids) = (Some(task.tag_size), true);
    // The library's pose takes no distortion.
    vision.camera.rectified = Some(true);
    // They differ in their odometry alone.
    let films = ODOMETRY.map(|(_, drift)| (task.film)(seed, &parameters, Staging { drift, ..staging }));
    let film = &films[0];
    assert!(films.iter().all(|other| other.scene.truth == film.scene.truth));
    let mut front_end = FrontEnd::new(&parameters.vision.camera, &parameters.vision.detector).unwrap();
    front_end.set_camera_info(&film.camera_info).unwrap();
    let mut library = Library::new(film, task.tag_size);
    let (mut frames, mut of_library): (Vec<Vec<Bearing>>, Vec<Poses>) = Default::default();
    for (index, stamp) in film.stamps.iter().enumerate() {
        let image = film.render(index);
        let found = front_end.detect((&image).into()).unwrap().detections;
        frames.push(found.iter().map(|found| found.bearing(*stamp, film.body_from_camera)).collect());
        of_library.push(library.poses(&image));
    }
    let (ours, truth) = (films.each_ref().map(|film| poses::estimated(film, &frames)), &film.scene.truth);
    let exact = film.scene.observations.bearings.iter().zip(&truth.labels);
    let sample = |(exact, label): (&Bearing, &Label)| {
        let Label::Teammate(name) = label else { return None };
        let (index, teammate) = (film.stamps.binary_search(&exact.stamp).ok()?, &truth.teammates[name]);
        let range = |id: MarkerId| {
            let found = frames[index].iter().find(|found| found.id == Some(id))?.range?;
            Some([found.metres - exact.range?.metres, found.std?])
        };
        Some(Sample {
            truth: truth
                .world_from_observer
                .at(exact.stamp)?
                .inv_mul(&teammate.world_from_body.at(exact.stamp)?),
            library: of_library[index].get(&teammate.id).copied(),
            ours: ours.each_ref().map(|poses| poses[index].get(&teammate.id).copied()),
            range: range(teammate.id),
        })
    };
    exact.map(|pair| sample(pair).unwrap()).collect()
}

fn by_distance(task: &Task, start: &str, samples: &[Sample], cells: impl Fn(&[&Sample]) -> String) {
    for [near, far] in task.bands {
        let is_within = |sample: &&Sample| (near..=far).contains(&sample.truth.translation.vector.norm());
        println!(
            "| {start} | {near} to {far} | {} |",
            cells(&samples.iter().filter(is_within).collect::<Vec<_>>())
        );
    }
}

fn compare_poses(samples: &[&Sample], odometry: usize) -> String {
    let compared = |error: fn(&Pose, &Pose) -> f64| {
        let both = samples
            .iter()
            .filter_map(|it| Some([it.library?, it.ours[odometry]?].map(|pose| error(&pose, &it.truth))));
        let [library, ours] = [0, 1].map(|side| median(both.clone().map(|errors| errors[side])));
        format!("{library:.4} | {ours:.4} | {:.2}", ours / library)
    };
    let share = |has_pose: &dyn Fn(&Sample) -> bool| {
        100.0 * samples.iter().filter(|sample| has_pose(sample)).count() as f64 / samples.len() as f64
    };
    let unseen = samples.iter().filter(|sample| sample.library.is_none());
    format!(
        "{} | {} | {:.0}% | {:.0}% | {:.3}",
        compared(position_error),
        compared(yaw_error),
        share(&|sample| sample.library.is_some()),
        share(&|sample| sample.ours[odometry].is_some()),
        median(unseen.filter_map(|sample| Some(position_error(&sample.ours[odometry]?, &sample.truth))))
    )
}

fn check_ranges(samples: &[&Sample]) -> String {
    let ranges: Vec<_> = samples.iter().filter_map(|sample| sample.range).collect();
    let mean = |of: fn([f64; 2]) -> f64| ranges.iter().copied().map(of).sum::<f64>() / ranges.len() as f64;
    format!(
        "{} | {:+.3} | {:.3} | {:.2} | {:.1}%",
        ranges.len(),
        mean(|[error, _]| error),
        mean(|[error, _]| error * error).sqrt(),
        mean(|[error, std]| (error / std).powi(2)).sqrt(),
        100.0 * mean(|[error, std]| f64::from(error.abs() <= 3.0 * std))
    )
}

fn position_error(found: &Pose, truth: &Pose) -> f64 {
    (found.translation.vector - truth.translation.vector).norm()
}

/// In degrees, of the way that the body faces.
fn yaw_error(found: &Pose, truth: &Pose) -> f64 {
    let [found, truth] = [found, truth].map(|pose| (pose * Vec3::x()).xy());
    found.angle(&truth).to_degrees()
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
}
