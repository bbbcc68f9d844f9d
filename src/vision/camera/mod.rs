//! Calibrated cameras: between pixels and directions.

mod distortion;
mod file;
mod info;
mod lens;

pub use info::{CameraInfo, Roi};

use nalgebra::Matrix3;

use super::{Pixel, VisionError};
use crate::geometry::{Direction, Rotation, Vec3};
use lens::Lens;

/// The geometry of one stream of images, as they arrive: raw or rectified, binned and cropped.
#[derive(Debug, Clone, PartialEq)]
pub struct Calibration {
    size: [usize; 2],
    lens: Lens,
    pixel_from_plane: Matrix3<f64>,
    plane_from_pixel: Matrix3<f64>,
    /// Rectification turns the camera.
    optical_from_lens: Rotation,
    /// Kalibr's `timeshift_cam_imu` or Basalt's `cam_time_offset_ns`, in seconds.
    time_shift: f64,
}

impl Calibration {
    fn new(size: [usize; 2], lens: Lens, pixel_from_plane: Matrix3<f64>) -> Result<Self, VisionError> {
        let matrix = pixel_from_plane;
        let is_camera = matrix.m11 > 0.0
            && matrix.m22 > 0.0
            && [matrix.m21, matrix.m31, matrix.m32, matrix.m33] == [0.0, 0.0, 0.0, 1.0];
        if !is_camera {
            let problem =
                "the camera matrix must read [fx 0 cx 0 fy cy 0 0 1], row by row, with fx and fy positive";
            return Err(VisionError::BadCalibration(problem.into()));
        }
        Self::of_affine_map(size, lens, matrix)
    }

    fn of_pinhole(size: [usize; 2], lens: Lens, [fx, fy, cx, cy]: [f64; 4]) -> Result<Self, VisionError> {
        Self::new(size, lens, Matrix3::new(fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0))
    }

    /// Unlike a camera matrix, this map may shear both ways.
    fn of_affine_map(
        size: [usize; 2],
        lens: Lens,
        pixel_from_plane: Matrix3<f64>,
    ) -> Result<Self, VisionError> {
        let problem = "the camera matrix has no inverse; check the focal lengths";
        let plane_from_pixel = pixel_from_plane
            .try_inverse()
            .filter(|inverse| inverse.iter().all(|value| value.is_finite()))
            .ok_or_else(|| VisionError::BadCalibration(problem.into()))?;
        if size.contains(&0) {
            let problem =
                format!("its image is {}x{}; give the width and height in pixels", size[0], size[1]);
            return Err(VisionError::BadCalibration(problem));
        }
        Ok(Self {
            size,
            lens,
            pixel_from_plane,
            plane_from_pixel,
            optical_from_lens: Rotation::identity(),
            time_shift: 0.0,
        })
    }

    /// Width and height of the images.
    pub fn size(&self) -> [usize; 2] {
        self.size
    }

    /// Seconds to add to the camera's stamps to put them on the IMU's clock, if the calibration says so.
    pub fn time_shift(&self) -> f64 {
        self.time_shift
    }

    /// The whole angles that the image covers through its middle, across and down, in radians.
    pub fn view_angles(&self) -> [f64; 2] {
        /// A fisheye's image circle may end before the image does. It is found to this part of the way.
        const STEPS: u32 = 64;
        let middle = self.size.map(|side| (side as f64 - 1.0) / 2.0);
        let Some(ahead) = self.unproject(middle) else { return [0.0; 2] };
        let reach = |axis: usize, side: f64| {
            let mut inwards = (1..=STEPS).rev().filter_map(|step| {
                let mut pixel = middle;
                pixel[axis] += side * (middle[axis] + 0.5) * f64::from(step) / f64::from(STEPS);
                self.unproject(pixel)
            });
            inwards.next().map_or(0.0, |rim| rim.angle(&ahead))
        };
        [0, 1].map(|axis| reach(axis, -1.0) + reach(axis, 1.0))
    }

    /// What this pixel sees. `None` outside the part of the image where the lens model holds.
    pub fn unproject(&self, [column, row]: Pixel) -> Option<Direction> {
        let point = (self.plane_from_pixel * Vec3::new(column, row, 1.0)).xy();
        Some(self.optical_from_lens * self.lens.unproject(point)?)
    }

    /// Where this direction is seen, perhaps outside the image. `None` where the model does not hold.
    pub fn project(&self, direction: &Direction) -> Option<Pixel> {
        let point = self.lens.project(&(self.optical_from_lens.inverse() * direction))?;
        Some((self.pixel_from_plane * point.push(1.0)).xy().into())
    }
}
