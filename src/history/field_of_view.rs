//! A camera's field of view, as far as its detections reveal it.

use std::f64::consts::{PI, TAU};

use crate::geometry::{Rotation, Vec3};
use crate::observations::View;

/// Cells of 2°.
const AZIMUTHS: usize = 180;
const ELEVATIONS: usize = 90;
/// No camera has a blind stripe of under this many cells.
const LEAST_BLIND: usize = 15;
/// A detection makes others likely within this many cells.
const NEARBY: usize = 4;

/// The azimuths and the elevations, in the body frame, at which something has been detected.
#[derive(Debug, Clone)]
pub struct FieldOfView {
    azimuths: Axis<AZIMUTHS>,
    elevations: Axis<ELEVATIONS>,
    sum: Vec3,
}

#[derive(Debug, Clone)]
struct Axis<const CELLS: usize> {
    counts: [f64; CELLS],
    is_in_view: [bool; CELLS],
    /// Per radian.
    densities: [f64; CELLS],
}

impl Default for FieldOfView {
    fn default() -> Self {
        Self { azimuths: Axis::new(), elevations: Axis::new(), sum: Vec3::zeros() }
    }
}

fn cells(direction: &Vec3) -> (usize, usize) {
    let cell = |angle: f64, count: usize| ((angle / TAU * AZIMUTHS as f64) as usize).min(count - 1);
    let elevation = direction.z.atan2(direction.xy().norm());
    // Half a cell puts the horizon in the middle of one.
    let elevation = elevation + PI / 2.0 + PI / AZIMUTHS as f64;
    (cell(direction.y.atan2(direction.x) + PI, AZIMUTHS), cell(elevation, ELEVATIONS))
}

impl FieldOfView {
    /// Counts a direction. [`Self::refresh`] makes it known.
    pub fn add(&mut self, direction: &Vec3) {
        let (azimuth, elevation) = cells(direction);
        self.azimuths.counts[azimuth] += 1.0;
        self.elevations.counts[elevation] += 1.0;
        self.sum += direction;
    }

    /// Makes known the middle lines of a stated view. They count for far less than a detection.
    pub fn include(&mut self, view: &View) {
        /// The share of the stated angles in which a whole marker fits.
        const USABLE: f64 = 0.9;
        const STEPS: i32 = 20;
        for (axis, angle) in [Vec3::y(), Vec3::x()].iter().zip(view.angles).filter(|(_, angle)| *angle > 0.0)
        {
            for step in -STEPS..=STEPS {
                let turn =
                    Rotation::new(axis * USABLE * angle.min(TAU) * f64::from(step) / f64::from(2 * STEPS));
                let (azimuth, elevation) = cells(&(view.body_from_camera.rotation * turn * Vec3::z()));
                for count in [&mut self.azimuths.counts[azimuth], &mut self.elevations.counts[elevation]] {
                    *count = count.max(0.01);
                }
            }
        }
        self.refresh();
    }

    /// The sum of the detections' directions.
    pub fn middle(&self) -> Vec3 {
        self.sum
    }

    pub fn refresh(&mut self) {
        self.azimuths.refresh();
        self.elevations.refresh();
    }

    /// The direction may have any length.
    pub fn contains(&self, direction: &Vec3) -> bool {
        let (azimuth, elevation) = cells(direction);
        self.azimuths.is_in_view[azimuth] && self.elevations.is_in_view[elevation]
    }

    /// The chance that a direction is in view, if its azimuth has this standard deviation in radians.
    pub fn coverage(&self, direction: &Vec3, spread: f64) -> f64 {
        /// The middles of a standard normal number's fifths.
        const QUANTILES: [f64; 5] = [-1.28, -0.52, 0.0, 0.52, 1.28];
        let ((azimuth, elevation), spread) = (cells(direction), (spread / TAU * AZIMUTHS as f64).hypot(1.0));
        let is_in_view = |quantile: &&f64| {
            self.azimuths.is_in_view[(azimuth as f64 + spread * **quantile)
                .round()
                .rem_euclid(AZIMUTHS as f64) as usize
                % AZIMUTHS]
        };
        f64::from(self.elevations.is_in_view[elevation]) * QUANTILES.iter().filter(is_in_view).count() as f64
            / QUANTILES.len() as f64
    }

    /// In radians.
    pub fn width(&self) -> f64 {
        self.azimuths.is_in_view.iter().filter(|is_in_view| **is_in_view).count().max(NEARBY) as f64 * TAU
            / AZIMUTHS as f64
    }

    /// Per radian, for something that is in view no more often than in any other direction, and there where the
    /// detections are.
    pub fn azimuth_density_all_round(&self, direction: &Vec3) -> f64 {
        /// In radians. Detections that lie closer together than this have not yet shown the whole of a usual lens's view.
        const USUAL_WIDTH: f64 = 1.0;
        let cell = cells(direction).0;
        let in_view = self.azimuths.densities[cell] * self.width().max(USUAL_WIDTH);
        if self.azimuths.is_in_view[cell] { in_view / TAU } else { 1.0 / TAU }
    }

    /// The density of the detections' elevations, per radian.
    pub fn elevation_density(&self, direction: &Vec3) -> f64 {
        self.elevations.densities[cells(direction).1]
    }

    /// The density of detections in a direction: per steradian, or with `level_only` per radian.
    pub fn density(&self, direction: &Vec3, level_only: bool) -> f64 {
        let (azimuth, elevation) = cells(direction);
        let level = self.azimuths.densities[azimuth];
        if level_only {
            level
        } else {
            level * self.elevations.densities[elevation] / direction.xy().norm().max(0.1)
        }
    }
}

impl<const CELLS: usize> Axis<CELLS> {
    fn new() -> Self {
        Self { counts: [0.0; CELLS], is_in_view: [false; CELLS], densities: [1.0 / TAU; CELLS] }
    }

    /// Half of the density is even over the field, and half follows the detections.
    fn refresh(&mut self) {
        let occupied: Vec<_> = (0..CELLS).filter(|cell| self.counts[*cell] > 0.0).collect();
        let Some(first) = occupied.first() else { return };
        for (from, to) in occupied.iter().zip(occupied[1..].iter().chain([&(first + AZIMUTHS)])) {
            let end = if to - from <= LEAST_BLIND { *to } else { from + 1 };
            (*from..end).for_each(|cell| self.is_in_view[cell % CELLS] = true);
        }
        let (total, cell_width) = (self.counts.iter().sum::<f64>(), TAU / AZIMUTHS as f64);
        let even =
            1.0 / self.is_in_view.iter().filter(|is_in_view| **is_in_view).count().max(2 * NEARBY + 1) as f64;
        for (cell, density) in self.densities.iter_mut().enumerate() {
            let near: f64 =
                (cell + CELLS - NEARBY..=cell + CELLS + NEARBY).map(|other| self.counts[other % CELLS]).sum();
            *density = 0.5 * (even + near / total / (2 * NEARBY + 1) as f64) / cell_width;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_cameras_give_two_arcs() {
        let level = |degrees: f64| Vec3::new(degrees.to_radians().cos(), degrees.to_radians().sin(), 0.0);
        let mut field = FieldOfView::default();
        (-29..30)
            .step_by(7)
            .flat_map(|degrees| [degrees, degrees + 180])
            .for_each(|it| field.add(&level(it.into())));
        field.refresh();
        assert!([0.0, 25.0, 179.9, -170.0].iter().all(|degrees| field.contains(&level(*degrees))));
        assert!([40.0, 90.0, -120.0].iter().all(|degrees| !field.contains(&level(*degrees))));
        assert!(!field.contains(&Vec3::new(1.0, 0.0, 0.5)));
        assert!((field.width().to_degrees() - 116.0).abs() < 1e-9);
        assert!((field.density(&level(0.0), true) * field.width() - 1.0).abs() < 0.2);
    }
}
