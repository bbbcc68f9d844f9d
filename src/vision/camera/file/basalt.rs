//! Basalt's `calibration.json`. Its cameras have no names, and are called `cam0`, `cam1` and so on.

use yaml_rust2::Yaml;

use super::yaml::{count, has, name, number};
use crate::vision::camera::{Calibration, Lens};

/// The object that holds the cameras, if the file is Basalt's.
pub(super) fn rig(root: &Yaml) -> Option<&Yaml> {
    let has_cameras = has(&root["intrinsics"][0], "camera_type");
    if has(root, "value0") { Some(&root["value0"]) } else { has_cameras.then_some(root) }
}

/// Each camera's name and index.
pub(super) fn cameras(rig: &Yaml) -> Vec<(String, usize)> {
    (0..rig["intrinsics"].as_vec().map_or(0, Vec::len)).map(|index| (format!("cam{index}"), index)).collect()
}

pub(super) fn calibration(rig: &Yaml, index: usize) -> Result<Calibration, String> {
    let camera = &rig["intrinsics"][index];
    let value = |key: &str| {
        number(&camera["intrinsics"][key])
            .ok_or_else(|| format!("`{key}` is missing or not a finite number; write it like -0.25"))
    };
    let values = |keys: &str| keys.split(' ').map(value).collect::<Result<Vec<_>, _>>();
    // A decimal comma splits a number in two, and YAML takes the second part for a key.
    if camera["intrinsics"].as_hash().is_some_and(|entries| entries.keys().any(|key| number(key).is_some())) {
        return Err("`intrinsics` has a number without a name; write decimals with a point".into());
    }
    let lens = match name(camera, "camera_type")?.as_str() {
        "pinhole" => Lens::ideal(),
        "pinhole-radtan8" => Lens::named("rational_polynomial", &values("k1 k2 p1 p2 k3 k4 k5 k6")?)?,
        "kb4" => Lens::named("equidistant", &values("k1 k2 k3 k4")?)?,
        "ds" => Lens::double_sphere(value("xi")?, value("alpha")?)?,
        "eucm" => Lens::extended_unified(value("alpha")?, value("beta")?)?,
        "ucm" => Lens::extended_unified(value("alpha")?, 1.0)?,
        model => {
            return Err(format!(
                "the camera type {model:?} is not supported; calibrate as ds, eucm, ucm, kb4, pinhole or \
                 pinhole-radtan8"
            ));
        }
    };
    let side = |axis: usize| count(&rig["resolution"][index][axis], "resolution").map(|side| side as usize);
    let pinhole = [value("fx")?, value("fy")?, value("cx")?, value("cy")?];
    let calibration =
        Calibration::of_pinhole([side(0)?, side(1)?], lens, pinhole).map_err(|error| error.to_string())?;
    let nanos = if has(rig, "cam_time_offset_ns") { number(&rig["cam_time_offset_ns"]) } else { Some(0.0) };
    let nanos =
        nanos.ok_or("`cam_time_offset_ns` is not a finite number; write nanoseconds like -5000000")?;
    Ok(Calibration { time_shift: nanos / 1e9, ..calibration })
}
