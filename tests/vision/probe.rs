use image::GrayImage;
use image::imageops::flip_horizontal;
use mutual_localization::MarkerId;
use mutual_localization::parameters::vision::{DetectorType, TagFamily};
use mutual_localization::vision::TagPattern;

use crate::support::{detector, front_end, painted};

fn tag(family: TagFamily) -> GrayImage {
    let pattern = TagPattern::new(family, MarkerId(3)).unwrap();
    painted([120, 120], |x, y| {
        let is_white = pattern.is_white((x - 60.0) / 80.0, (y - 60.0) / 80.0);
        is_white.map_or(128.0, |is_white| if is_white { 230.0 } else { 20.0 })
    })
}

#[test]
fn a_stream_is_probed_now_and_then_until_a_tag_is_found() {
    let mut front_end = front_end(&detector(DetectorType::Apriltag));
    let mut warning_after = |count: usize, image: &GrayImage| {
        (0..count).for_each(|_| drop(front_end.find_markers(image.into()).unwrap()));
        front_end.warning().unwrap_or_default()
    };
    let (right, other) = (tag(TagFamily::Tag36h11), tag(TagFamily::TagStandard41h12));
    assert_eq!(warning_after(19, &other), "");
    assert!(warning_after(1, &other).ends_with("set `detector.family` to tagStandard41h12"));
    assert!(warning_after(49, &flip_horizontal(&right)).contains("the image has a tagStandard41h12 tag"));
    assert!(warning_after(1, &flip_horizontal(&right)).contains("the mirrored image has a tag36h11 tag"));
    assert_eq!(warning_after(1, &right), "");
    assert_eq!(warning_after(100, &GrayImage::new(120, 120)), "");
}

#[test]
#[cfg_attr(not(has_real_photos), ignore = "needs ../shared/data/apriltag; once it is there, touch build.rs")]
fn real_photos_are_known_for_mirrored_and_their_clutter_is_no_tag() {
    for path in crate::photos::paths() {
        let advice = |image: &GrayImage| {
            let mut front_end = front_end(&detector(DetectorType::Apriltag));
            front_end.probe_every_image();
            front_end.find_markers(image.into()).unwrap();
            front_end.warning().unwrap_or_default()
        };
        let mut photo = image::open(&path).unwrap().into_luma8();
        let mirrored = advice(&flip_horizontal(&photo));
        assert!(mirrored.contains("the mirrored image has a tag36h11 tag"), "{}: {mirrored}", path.display());
        let size = [photo.width() as usize, photo.height() as usize];
        for tag in crate::photos::library(1).detect(&mut photo, size) {
            let [columns, rows] = [0, 1].map(|axis| {
                let places = tag.pixels.corners.map(|corner| corner[axis] as u32);
                places.into_iter().min().unwrap()..places.into_iter().max().unwrap()
            });
            rows.for_each(|row| columns.clone().for_each(|column| photo[(column, row)] = [255].into()));
        }
        assert_eq!(advice(&photo), "", "{}", path.display());
    }
}
