//! Kalibr's camera chains.

use yaml_rust2::Yaml;

use super::yaml::{count, exactly, has, name, number, numbers};
use crate::vision::camera::{Calibration, Lens};

/// The cameras in the file, by name. None if it is not Kalibr's.
pub(super) fn cameras(root: &Yaml) -> Vec<(String, &Yaml)> {
    let entries = root.as_hash().into_iter().flatten();
    let cameras = entries.filter(|(_, entry)| has(entry, "intrinsics") || has(entry, "camera_model"));
    cameras.filter_map(|(name, entry)| Some((name.as_str()?.into(), entry))).collect()
}

pub(super) fn calibration(entry: &Yaml) -> Result<Calibration, String> {
    let lens = match name(entry, "distortion_model")?.as_str() {
        "none" => Lens::ideal(),
        model => Lens::named(model, &coefficients(entry, model)?)?,
    };
    let (lens, pinhole) = match (name(entry, "camera_model")?.as_str(), lens) {
        ("pinhole", lens) => (lens, exactly(entry, "intrinsics")?),
        ("omni", Lens::Unified { distortion, .. }) => {
            let [xi, pinhole @ ..] = exactly::<5>(entry, "intrinsics")?;
            if xi < 0.0 {
                return Err("`intrinsics` must read [xi fu fv pu pv], with xi not negative".into());
            }
            (Lens::Unified { xi, distortion }, pinhole)
        }
        ("ds", lens) if lens == Lens::ideal() => {
            let [xi, alpha, pinhole @ ..] = exactly::<6>(entry, "intrinsics")?;
            let order = |problem| format!("`intrinsics` must read [xi alpha fu fv pu pv], and {problem}");
            (Lens::double_sphere(xi, alpha).map_err(order)?, pinhole)
        }
        ("eucm", lens) if lens == Lens::ideal() => {
            let [alpha, beta, pinhole @ ..] = exactly::<6>(entry, "intrinsics")?;
            let order = |problem| format!("`intrinsics` must read [alpha beta fu fv pu pv], and {problem}");
            (Lens::extended_unified(alpha, beta).map_err(order)?, pinhole)
        }
        (model, _) => {
            return Err(format!(
                "the camera model {model:?} with this distortion is not supported; calibrate as pinhole-radtan, \
                 pinhole-equi, omni-none, omni-radtan, eucm-none or ds-none"
            ));
        }
    };
    let side = |index: usize| count(&entry["resolution"][index], "resolution").map(|side| side as usize);
    let calibration =
        Calibration::of_pinhole([side(0)?, side(1)?], lens, pinhole).map_err(|error| error.to_string())?;
    let shift = &entry["timeshift_cam_imu"];
    let time_shift = if shift.is_badvalue() || shift.is_null() { Some(0.0) } else { number(shift) };
    let time_shift =
        time_shift.ok_or("`timeshift_cam_imu` is not a finite number; write seconds like -0.005")?;
    Ok(Calibration { time_shift, ..calibration })
}

/// Kalibr itself writes four. Files that are filled in from OpenCV go on in its order, with k3 and then k4 to k6.
fn coefficients(entry: &Yaml, model: &str) -> Result<Vec<f64>, String> {
    const KEY: &str = "distortion_coeffs";
    let values = numbers(entry, KEY)?;
    let (counts, advice): (&[usize], _) = match model {
        "radtan" => (&[4, 5, 8], "4, or OpenCV's 5 or 8"),
        "equidistant" => (&[4], "4"),
        _ => return Ok(values),
    };
    if !counts.contains(&values.len()) {
        return Err(format!("`{KEY}` has {} numbers; give {advice}", values.len()));
    }
    // A decimal comma splits a number in two, and would pass for a further coefficient.
    let is_fraction = |item: &Yaml| match item {
        Yaml::Integer(digits) => *digits > 0,
        Yaml::Real(text) => text.starts_with(|first: char| first.is_ascii_digit()) && !text.contains('.'),
        _ => false,
    };
    let is_split = |pair: &[Yaml]| pair[0].as_i64().is_some() && is_fraction(&pair[1]);
    match entry[KEY].as_vec().and_then(|items| items.windows(2).position(is_split)) {
        Some(index) if values.len() > 4 => Err(format!(
            "values {} and {} of `{KEY}` look like one number with a decimal comma; write each with a point",
            index + 1,
            index + 2
        )),
        _ => Ok(values),
    }
}
