//! Calibration files. Each tool's is known by what it holds, whatever its name.

mod basalt;
mod kalibr;
mod ocamcalib;
mod ost;
mod ros;
mod text;
mod yaml;

use std::io::Read;

use super::info::no_projection;
use super::{Calibration, CameraInfo, Lens};
use crate::vision::VisionError;

/// A rig of ten cameras takes a tenth of this.
const MAX_FILE_BYTES: u64 = 1 << 20;
const FORMATS: &str = "a file written by ROS's camera_calibration, Kalibr, Basalt or OCamCalib";

impl Calibration {
    /// Reads a calibration file. Of several cameras it takes the named one, or else the first.
    pub fn from_file(path: &str, camera: Option<&str>, rectified: bool) -> Result<Self, VisionError> {
        read_text(path.strip_prefix("file://").unwrap_or(path))
            .and_then(|text| from_text(&text, camera, rectified))
            .map_err(|problem| VisionError::BadFile { role: "calibration file", path: path.into(), problem })
    }
}

fn read_text(path: &str) -> Result<String, String> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("{error}; give the path of {FORMATS}"))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(format!("it is over the limit of {MAX_FILE_BYTES} bytes; give {FORMATS}"));
    }
    // Follows a byte-order mark. Only comments and names can suffer from another code page.
    let text = encoding_rs::UTF_8.decode(&bytes).0.replace("\r\n", "\n").replace('\r', "\n");
    // Text pasted from a web page has no-break spaces and minus signs. DOS ends a file with Ctrl-Z.
    Ok(text.replace('\u{a0}', " ").replace('\u{2212}', "-").replace(['\u{feff}', '\u{200b}', '\u{1a}'], ""))
}

fn from_text(text: &str, wanted: Option<&str>, rectified: bool) -> Result<Calibration, String> {
    let of_info = |info: CameraInfo| info.calibration(rectified).map_err(|error| error.to_string());
    // Only ROS's files say how images are rectified.
    let of_raw_images = |calibration: Calibration| match calibration.lens == Lens::ideal() || !rectified {
        true => Ok(calibration),
        false => Err(no_projection().to_string()),
    };
    let lines = text::lines(text);
    if ost::is_in(&lines) {
        return with_chosen(ost::cameras(&lines)?, wanted, |camera| of_info(camera.info()?));
    }
    if ocamcalib::is_in(&lines) {
        return refuse_name(wanted).and_then(|()| of_raw_images(ocamcalib::calibration(&lines)?));
    }
    let root = yaml::parse(text)?;
    if let Some(rig) = basalt::rig(&root) {
        return with_chosen(basalt::cameras(rig), wanted, |index| {
            of_raw_images(basalt::calibration(rig, index)?)
        });
    }
    match kalibr::cameras(&root) {
        none if none.is_empty() => refuse_name(wanted).and_then(|()| of_info(ros::camera_info(&root)?)),
        cameras => with_chosen(cameras, wanted, |entry| of_raw_images(kalibr::calibration(entry)?)),
    }
}

/// Reads the wanted camera, or else the first. `narrow_stereo/left` may be called `left`.
fn with_chosen<T>(
    mut cameras: Vec<(String, T)>,
    wanted: Option<&str>,
    read: impl FnOnce(T) -> Result<Calibration, String>,
) -> Result<Calibration, String> {
    let names: Vec<_> = cameras.iter().map(|(name, _)| name.as_str()).collect();
    let is_wanted = |name: &&str| wanted.is_none_or(|it| *name == it || name.rsplit('/').next() == Some(it));
    let index = names.iter().position(is_wanted).ok_or_else(|| match wanted {
        Some(wanted) => {
            format!(
                "it has no camera {wanted:?}, only {names:?}; correct or unset `camera.calibration_camera`"
            )
        }
        None => format!("it has no camera; give {FORMATS}"),
    })?;
    if wanted.is_none() && names.len() > 1 {
        tracing::warn!(
            "the calibration file has {} cameras and {:?} is used; set `camera.calibration_camera` to choose",
            names.len(),
            names[index]
        );
    }
    let (name, camera) = cameras.swap_remove(index);
    read(camera).map_err(|problem| format!("{name}: {problem}"))
}

fn refuse_name(wanted: Option<&str>) -> Result<(), String> {
    wanted.map_or(Ok(()), |wanted| {
        Err(format!("it has no cameras to choose {wanted:?} from; unset `camera.calibration_camera`"))
    })
}
