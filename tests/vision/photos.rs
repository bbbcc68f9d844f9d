//! Real photos, and what the AprilTag library finds in them. The benchmark uses them too.

use std::path::{Path, PathBuf};

use mutual_localization::geometry::Vec3;
use mutual_localization::parameters::vision::TagFamily;
use mutual_localization::vision::{Pixel, TagLibrary};

/// Says so, and gives none, if the data is absent.
pub fn paths() -> Vec<PathBuf> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/data/apriltag");
    let Ok(folders) = root.read_dir() else {
        println!("the real photos are skipped: {} is absent", root.display());
        return Vec::new();
    };
    let files = folders
        .filter_map(|folder| folder.unwrap().path().read_dir().ok())
        .flatten()
        .map(|file| file.unwrap().path());
    let mut paths: Vec<_> = files.filter(|path| image::ImageFormat::from_path(path).is_ok()).collect();
    assert!(!paths.is_empty());
    paths.sort();
    paths
}

/// With a decimation of 1 these are the settings of the library's own tests, and with 2 its defaults.
pub fn library(decimation: u32) -> TagLibrary {
    TagLibrary::new(&[(TagFamily::Tag36h11, 2)], decimation, decimation > 1).unwrap()
}

/// The tags' centres in ROS's convention: as the library's authors published them beside the photo,
/// or else as the library finds them.
pub fn reference_centres(path: &Path) -> Vec<Pixel> {
    let centres: Vec<Pixel> = match std::fs::read_to_string(path.with_extension("txt")) {
        Ok(published) => published.lines().map(crossing_of_diagonals).collect(),
        Err(_) => {
            let mut image = image::open(path).unwrap().into_luma8();
            let size = [image.width() as usize, image.height() as usize];
            library(2).detect(&mut image, size).iter().map(|tag| tag.pixels.centre).collect()
        }
    };
    assert!(!centres.is_empty());
    centres.into_iter().map(|centre| centre.map(|value| value - 0.5)).collect()
}

/// A line has the id and then four corners.
fn crossing_of_diagonals(line: &str) -> Pixel {
    let numbers: Vec<f64> = line.split([' ', ',', '(', ')']).filter_map(|word| word.parse().ok()).collect();
    let [a, b, c, d] = [1, 3, 5, 7].map(|index| Vec3::new(numbers[index], numbers[index + 1], 1.0));
    let crossing = a.cross(&c).cross(&b.cross(&d));
    (crossing.xy() / crossing.z).into()
}
