//! The `ost.txt` of ROS's camera_calibration, which is also the `.ini` of camera_calibration_parsers.
//!
//! An `[image]` section gives the size. Each camera has a section of its own, with each key above its numbers.

use std::collections::BTreeMap;

use super::text::Line;
use crate::vision::CameraInfo;

/// The line of each key, and the numbers below it.
#[derive(Debug, Clone, Default)]
pub(super) struct Section<'a>(BTreeMap<String, (Line<'a>, Vec<f64>)>);

pub(super) fn is_in(lines: &[Line]) -> bool {
    lines.iter().any(|line| ["[image]", "camera matrix"].contains(&key_on(line).as_str()))
}

/// Each camera's section, with the keys of the `[image]` before it.
pub(super) fn cameras<'a>(lines: &[Line<'a>]) -> Result<Vec<(String, Section<'a>)>, String> {
    let (mut sections, mut key) = (Vec::<(String, Section)>::new(), String::new());
    for line in lines {
        if let Some(name) = line.text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
            sections.push((name.trim().into(), Section::default()));
        } else if let Some((_, Section(values))) = sections.last_mut() {
            // A calibration that has diverged is written with `nan` or `inf`.
            let is_not_finite =
                line.text.split_whitespace().any(|word| word.parse::<f64>().is_ok_and(|it| !it.is_finite()));
            if line.starts_with_number() || is_not_finite {
                let (_, numbers) =
                    values.get_mut(&key).ok_or_else(|| line.fault("these numbers have no key above them"))?;
                numbers.extend(line.numbers()?);
            } else {
                key = key_on(line);
                if values.insert(key.clone(), (*line, Vec::new())).is_some() {
                    return Err(line.fault(&format!("`{key}` is given twice; remove one")));
                }
            }
        }
    }
    let (mut cameras, mut image) = (Vec::new(), Section::default());
    for (name, mut section) in sections {
        match name.to_lowercase().as_str() {
            "image" => image = section,
            "externals" => {}
            _ => {
                section.0.extend(image.0.clone());
                cameras.push((name, section));
            }
        }
    }
    Ok(cameras)
}

fn key_on(line: &Line) -> String {
    line.text.split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase()
}

impl Section<'_> {
    pub(super) fn info(&self) -> Result<CameraInfo, String> {
        let (line, d) = self.get("distortion")?;
        // The file does not name its model. The calibrator writes four coefficients only for a fisheye.
        let model = match d.len() {
            4 => {
                tracing::warn!(
                    "the calibration file has four distortion coefficients, so it is read as a fisheye's; for \
                     plumb_bob, add a fifth of 0"
                );
                "equidistant"
            }
            5 => "plumb_bob",
            8 | 12 | 14 => "rational_polynomial",
            count => {
                return Err(
                    line.fault(&format!("`distortion` has {count} numbers; give 5, 8, or for a fisheye 4"))
                );
            }
        };
        let side = |key| self.get(key)?.0.pixels(self.exactly::<1>(key)?[0]);
        Ok(CameraInfo {
            width: side("width")?,
            height: side("height")?,
            distortion_model: model.into(),
            d: d.clone(),
            k: self.exactly("camera matrix")?,
            r: self.exactly("rectification")?,
            p: self.exactly("projection")?,
            ..CameraInfo::default()
        })
    }

    fn get(&self, key: &str) -> Result<&(Line<'_>, Vec<f64>), String> {
        self.0.get(key).ok_or_else(|| format!("`{key}` is missing; give the whole file, as it was written"))
    }

    fn exactly<const COUNT: usize>(&self, key: &str) -> Result<[f64; COUNT], String> {
        let (line, numbers) = self.get(key)?;
        let wrong_count = |_| line.fault(&format!("`{key}` has {} numbers; give {COUNT}", numbers.len()));
        numbers[..].try_into().map_err(wrong_count)
    }
}
