//! The detectors' speed, as Markdown tables. Each answer is checked before it is timed.

#[path = "../tests/vision/photos.rs"]
mod photos;
#[path = "../tests/vision/spots.rs"]
mod spots;

use std::hint::black_box;
use std::path::Path;
use std::time::Instant;

use image::GrayImage;
use mutual_localization::parameters::vision::{Camera, Detector, DetectorType};
use mutual_localization::simulation::render::{Film, Markers};
use mutual_localization::vision::{CameraInfo, FrontEnd, Pixel};

use spots::{scattered, spots, worst_miss};

fn main() {
    let mut images: Vec<_> = photos::paths().iter().map(|path| photo(path)).collect();
    images.push(rendered_tags());
    println!("| image | decimation | tags: library | ours | library, ms | ours, ms | ratio |");
    println!("|---|---|---|---|---|---|---|");
    for decimation in [1, 2] {
        images.iter().for_each(|(name, image, centres)| time_tags(name, image, centres, decimation));
    }
    println!("\n| 1280×720 mono8 | spots | worst error, px | ms | times one plain pass over the pixels |");
    println!("|---|---|---|---|---|");
    time_blobs("dark background", 15.0, 240);
    time_blobs("dark background", 15.0, 90);
    time_blobs("lit wall", 130.0, 240);
    time_blobs("lit wall with noise across a level", 144.0, 240);
}

fn photo(path: &Path) -> (String, GrayImage, Vec<Pixel>) {
    let name = path.file_name().unwrap().to_string_lossy().into();
    (name, image::open(path).unwrap().into_luma8(), photos::reference_centres(path))
}

fn rendered_tags() -> (String, GrayImage, Vec<Pixel>) {
    let film = Film::new(Markers::Tags, 0);
    let calibration = film.camera_info.calibration(false).unwrap();
    let bearings = film.scene.observations.bearings.iter().filter(|bearing| bearing.stamp == film.stamps[0]);
    (
        "rendered".into(),
        film.render(0),
        bearings.map(|bearing| calibration.project(&bearing.direction).unwrap()).collect(),
    )
}

/// From a message's pixels to bearings, against the bare library on an image that it already holds.
fn time_tags(name: &str, image: &GrayImage, centres: &[Pixel], decimation: u32) {
    let (mut library, mut held) = (photos::library(decimation), image.clone());
    let mut library = || library.detect(&mut held, [image.width() as usize, image.height() as usize]);
    let mut detector = Detector::default();
    detector.decimation = decimation;
    let mut ours = pipeline(&detector, image);
    let (found, expected) = (ours(), library().len());
    assert!(found.len() == expected && (decimation > 1 || worst_miss(&found, centres) < 0.5));
    let [library, ours] = fastest(15, [&mut || drop(black_box(library())), &mut || drop(black_box(ours()))]);
    println!(
        "| {name} | {decimation} | {expected} | {} | {library:.1} | {ours:.1} | {:.2} |",
        found.len(),
        ours / library
    );
}

fn time_blobs(name: &str, background: f64, spacing: u32) {
    let centres = scattered([1280, 720], spacing);
    let image = spots([1280, 720], background, &centres, &[(900.0, 2.0), (60.0, 5.0)]);
    let mut detector = Detector::default();
    detector.kind = DetectorType::Blob;
    let mut ours = pipeline(&detector, &image);
    let found = ours();
    let error = worst_miss(&found, &centres);
    assert!(found.len() == centres.len() && error < 0.1);
    let mut sum = || {
        _ = black_box(black_box(&image).iter().fold(0_u32, |sum, value| sum.wrapping_add((*value).into())))
    };
    let [pass, ours] = fastest(100, [&mut sum, &mut || drop(black_box(ours()))]);
    println!("| {name} | {} | {error:.3} | {ours:.2} | {:.1} |", centres.len(), ours / pass);
}

/// The whole front end with an ideal lens, since the photos come without a calibration.
fn pipeline(detector: &Detector, image: &GrayImage) -> impl FnMut() -> Vec<Pixel> {
    let mut front_end = FrontEnd::new(&Camera::default(), detector).unwrap();
    let k = [600.0, 0.0, 400.0, 0.0, 600.0, 300.0, 0.0, 0.0, 1.0];
    front_end
        .set_camera_info(&CameraInfo {
            width: image.width(),
            height: image.height(),
            k,
            ..CameraInfo::default()
        })
        .unwrap();
    move || front_end.detect(image.into()).unwrap().detections.iter().map(|found| found.pixel).collect()
}

/// Each task's best time in milliseconds. They take turns, so that other load meets them alike.
fn fastest(rounds: usize, mut tasks: [&mut dyn FnMut(); 2]) -> [f64; 2] {
    let mut best = [f64::INFINITY; 2];
    for _ in 0..rounds {
        for (task, best) in tasks.iter_mut().zip(&mut best) {
            let start = Instant::now();
            task();
            *best = best.min(start.elapsed().as_secs_f64() * 1e3);
        }
    }
    best
}
