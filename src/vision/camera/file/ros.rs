//! ROS's YAML file, and a `camera_info` as `ros2 topic echo` prints it.

use yaml_rust2::Yaml;

use super::FORMATS;
use super::yaml::{count, exactly, has, name, numbers};
use crate::vision::{CameraInfo, Roi};

pub(super) fn camera_info(root: &Yaml) -> Result<CameraInfo, String> {
    let [width, height, d, k, r, p] = if has(root, "camera_matrix") {
        [
            "image_width",
            "image_height",
            "distortion_coefficients",
            "camera_matrix",
            "rectification_matrix",
            "projection_matrix",
        ]
    } else if has(root, "k") {
        ["width", "height", "d", "k", "r", "p"]
    } else {
        return Err(format!(
            "it has neither ROS's `camera_matrix` nor a camera with `intrinsics`; give {FORMATS}"
        ));
    };
    let or_zero = |node: &Yaml, key: &str| if has(node, key) { count(&node[key], key) } else { Ok(0) };
    let roi = &root["roi"];
    Ok(CameraInfo {
        width: count(&root[width], width)?,
        height: count(&root[height], height)?,
        // ROS's own reader assumes the same of old files.
        distortion_model: if has(root, "distortion_model") {
            name(root, "distortion_model")?
        } else {
            "plumb_bob".into()
        },
        d: numbers(root, d)?,
        k: exactly(root, k)?,
        r: if has(root, r) { exactly(root, r)? } else { [0.0; 9] },
        p: if has(root, p) { exactly(root, p)? } else { [0.0; 12] },
        binning: [or_zero(root, "binning_x")?, or_zero(root, "binning_y")?],
        roi: Roi {
            x_offset: or_zero(roi, "x_offset")?,
            y_offset: or_zero(roi, "y_offset")?,
            width: or_zero(roi, "width")?,
            height: or_zero(roi, "height")?,
        },
    })
}
