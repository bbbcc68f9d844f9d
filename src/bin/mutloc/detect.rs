//! `mutloc detect`: the node's detector on image files.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, bail, ensure};
use mutual_localization::MarkerId;
use mutual_localization::parameters::vision::{Camera, DetectorType, Vision};
use mutual_localization::report::table::printable;
use mutual_localization::vision::{Detection, Frame, FrontEnd, Image, Marker, VisionError};
use serde_json::{Value, json};

use crate::options::Common;
use crate::output::{print_line, progress_bar};

/// Room for the largest image that the detectors take, as an uncompressed 16-bit PNG.
const MAX_FILE_BYTES: u64 = 1 << 30;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// JPEG or PNG files from one camera
    #[arg(required = true, value_name = "IMAGE")]
    images: Vec<PathBuf>,
    /// A file of camera_calibration, Kalibr, Basalt or OCamCalib; with it, each marker gets a bearing in the optical frame
    #[arg(long, value_name = "FILE")]
    calibration: Option<String>,
    /// Write a copy of each image into this folder, with its markers outlined
    #[arg(long, value_name = "DIR")]
    annotate: Option<PathBuf>,
    /// Which of several `cameras.NAME` took the images
    #[arg(long, value_name = "NAME")]
    camera: Option<String>,
    #[command(flatten)]
    common: Common,
}

pub fn run(arguments: &Arguments) -> anyhow::Result<()> {
    let vision = arguments.common.parameters()?.vision;
    ensure!(
        matches!(vision.detector.kind, DetectorType::Apriltag | DetectorType::Blob),
        VisionError::NoDetector
    );
    let mut camera = chosen_camera(&vision, arguments.camera.as_deref())?;
    camera.calibration_file = arguments.calibration.clone().or(camera.calibration_file);
    let mut front_end = FrontEnd::new(&camera, &vision.detector)?;
    front_end.probe_every_image();
    if vision.detector.tag_size.is_some() && !front_end.is_calibrated() {
        tracing::warn!(
            "`detector.tag_size` gives no ranges without a calibration; give one with --calibration"
        );
    }
    let mut copies =
        arguments.annotate.as_deref().map(|folder| Copies::new(folder, &arguments.images)).transpose()?;
    let (progress, mut failures) = (progress_bar(arguments.images.len() as u64), 0);
    let mut warnings = HashSet::new();
    for path in progress.wrap_iter(arguments.images.iter()) {
        let bytes = read(path);
        let frame = match &bytes {
            Ok(bytes) => front_end.find_markers(Image::Compressed(bytes)).map_err(|error| error.to_string()),
            Err(problem) => Err(problem.clone()),
        };
        let name = printable(&path.to_string_lossy());
        match frame {
            Ok(frame) => {
                if let Some(warning) = front_end.warning().filter(|warning| warnings.insert(warning.clone()))
                {
                    tracing::warn!("{name}: {warning}");
                }
                let is_calibrated = front_end.is_calibrated();
                if is_calibrated && !frame.without_bearing.is_empty() {
                    tracing::warn!(
                        "{name}: {} markers have no bearing, as the lens model does not hold where they are; mask \
                         that part of the image, or calibrate with views that reach it",
                        frame.without_bearing.len()
                    );
                }
                print_line(&if arguments.common.json {
                    as_json(path, &frame, is_calibrated)
                } else {
                    as_text(&name, &frame)
                })?;
                copies.as_mut().map_or(Ok(()), |copies| copies.write(path, &frame))?;
            }
            Err(problem) if arguments.images.len() == 1 => bail!("{name}: {problem}"),
            // One bad file does not cost the results of the others.
            Err(problem) => {
                tracing::error!("{name}: {problem}");
                failures += 1;
            }
        }
    }
    ensure!(
        failures == 0,
        "{failures} of {} images could not be used; each is named above",
        arguments.images.len()
    );
    Ok(())
}

fn chosen_camera(vision: &Vision, wanted: Option<&str>) -> anyhow::Result<Camera> {
    let mut cameras = vision.all_cameras();
    cameras.retain(|(name, _)| wanted.is_none() || *name == wanted);
    let names: Vec<_> = vision.cameras.keys().collect();
    match cameras[..] {
        [(_, camera)] => Ok(camera.clone()),
        _ if names.is_empty() => bail!("the parameters have no `cameras.NAME`; leave out --camera"),
        _ => bail!("the parameters have the cameras {names:?}; name one of them with --camera"),
    }
}

fn read(path: &Path) -> Result<Vec<u8>, String> {
    if fs::metadata(path).is_ok_and(|metadata| metadata.len() > MAX_FILE_BYTES) {
        return Err(format!("it is over the limit of {MAX_FILE_BYTES} bytes; give JPEG or PNG files"));
    }
    fs::read(path).map_err(|error| format!("{error}; give JPEG or PNG files"))
}

/// With a calibration, every detection that is listed has a bearing.
fn as_json(path: &Path, frame: &Frame, is_calibrated: bool) -> String {
    let detections: Vec<_> = if is_calibrated {
        let found = frame.detections.iter();
        let entry = |found: &Detection| {
            let (bearing, id) = (found.direction.as_slice(), found.id.map(|id| id.0));
            let (range, std) =
                (found.range.map(|range| range.metres), found.range.and_then(|range| range.std));
            json!({"pixel": found.pixel, "bearing": bearing, "range": range, "range_std": std, "id": id})
        };
        found.map(entry).map(without_nulls).collect()
    } else {
        let entry = |marker: &Marker| json!({"pixel": marker.pixel, "id": marker.id.map(|id| id.0)});
        frame.without_bearing.iter().map(entry).map(without_nulls).collect()
    };
    json!({"image": path.to_string_lossy(), "detections": detections}).to_string()
}

fn without_nulls(mut object: Value) -> Value {
    object.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, value| !value.is_null()));
    object
}

fn as_text(name: &str, frame: &Frame) -> String {
    let place = |[column, row]: [f64; 2]| format!("\n  pixel {column:8.2} {row:8.2}");
    let code = |id: Option<MarkerId>| id.map_or(String::new(), |id| format!("   id {}", id.0));
    let count = frame.detections.len() + frame.without_bearing.len();
    let mut text = format!("{name}: {count} marker{}", if count == 1 { "" } else { "s" });
    for found in &frame.detections {
        let ray = found.direction;
        text += &format!("{}   bearing {:8.5} {:8.5} {:8.5}", place(found.pixel), ray.x, ray.y, ray.z);
        if let Some(range) = found.range {
            text += &format!("   range {:.3} ± {:.3} m", range.metres, range.std.unwrap_or_default());
        }
        text += &code(found.id);
    }
    text.extend(frame.without_bearing.iter().map(|marker| place(marker.pixel) + &code(marker.id)));
    text
}

/// Annotated copies, none of which replaces an input or another copy.
struct Copies {
    folder: PathBuf,
    taken: HashSet<PathBuf>,
}

impl Copies {
    fn new(folder: &Path, inputs: &[PathBuf]) -> anyhow::Result<Self> {
        let folder = fs::create_dir_all(folder).and_then(|()| folder.canonicalize()).map_err(|error| {
            anyhow!("{}: {error}; give --annotate a folder that can be written", folder.display())
        })?;
        Ok(Self { folder, taken: inputs.iter().filter_map(|path| path.canonicalize().ok()).collect() })
    }

    fn write(&mut self, input: &Path, frame: &Frame) -> anyhow::Result<()> {
        let stem = input.file_stem().unwrap_or_default().to_string_lossy();
        let (mut path, mut number) = (self.folder.join(format!("{stem}.annotated.png")), 1);
        while !self.taken.insert(path.clone()) {
            number += 1;
            path = self.folder.join(format!("{stem}.annotated{number}.png"));
        }
        let advice = || {
            format!(
                "{} cannot be written; check the disk's space and the folder's permissions",
                path.display()
            )
        };
        frame.annotated().save(&path).with_context(advice)
    }
}
