//! Odometry as a factor: a robot's frame is a random walk over the distance and the angle that it has moved.

use super::frame::FrameNoise;
use crate::geometry::{Similarity, Vec3};

/// Running sums along a path. The difference of two readings describes the path between them.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Odometer {
    /// In units of the odometry.
    pub distance: f64,
    /// In radians.
    pub turn: f64,
    /// `∫ p ds` and `∫ |p|² ds`: a turn of the frame is about the robot, wherever it then was.
    first_moment: Vec3,
    second_moment: f64,
}

impl Odometer {
    /// The reading after a step that is centred on `position`.
    pub fn after(&self, position: &Vec3, distance: f64, turn: f64) -> Self {
        Self {
            distance: self.distance + distance,
            turn: self.turn + turn,
            first_moment: self.first_moment + position * distance,
            second_moment: self.second_moment + position.norm_squared() * distance,
        }
    }
}

/// A robot at one keyframe, by its own odometry.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Station {
    pub keyframe: i64,
    pub position: Vec3,
    pub odometer: Odometer,
}

/// How fast odometry goes wrong: m² per metre, rad² per metre, and rad² per radian turned.
pub type DriftRates = [f64; 3];

/// The drift between two stations, at given rates.
#[derive(Debug, Clone, Copy, Default)]
pub struct Drift {
    pivot: Vec3,
    /// The variance that each rate contributes.
    pub parts: [f64; 3],
    /// The mean squared distance of the path from `pivot`, in m².
    scatter: f64,
    has_free_scale: bool,
}

impl Drift {
    /// The stations may come in either order.
    pub fn between(
        stations: [&Station; 2],
        frame: &Similarity,
        rates: &DriftRates,
        has_free_scale: bool,
    ) -> Self {
        let [from, to] = stations.map(|station| station.odometer);
        let distance = to.distance - from.distance;
        let (centre, scatter) = if distance.abs() > 1e-9 {
            let centre = (to.first_moment - from.first_moment) / distance;
            (centre, ((to.second_moment - from.second_moment) / distance - centre.norm_squared()).max(0.0))
        } else {
            (stations[1].position, 0.0)
        };
        let metres = distance.abs() * frame.scale;
        Self {
            pivot: frame.map_point(&centre),
            parts: [rates[0] * metres, rates[1] * metres, rates[2] * (to.turn - from.turn).abs()],
            scatter: scatter * frame.scale.powi(2),
            has_free_scale,
        }
    }

    /// The noise of some parts. Turns about points all along the path are a turn about their mean, and a shift.
    pub fn noise_of(&self, [shift, veer, turn]: [f64; 3]) -> FrameNoise {
        FrameNoise {
            pivot: self.pivot,
            translation: shift + (veer + turn) * self.scatter,
            rotation: veer + turn,
            // Monocular odometry carries its scale from image to image as it does its heading.
            log_scale: if self.has_free_scale { veer } else { 0.0 },
        }
    }

    pub fn noise(&self) -> FrameNoise {
        self.noise_of(self.parts)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::frame::about;

    /// A heading that walks by `q` per metre puts the end of a straight path of length `L` off by `q L³ / 3`.
    #[test]
    fn one_long_step_is_the_sum_of_its_short_ones() {
        let (start, mut end) = (Station::default(), Station::default());
        for step in 0..1000 {
            end.odometer = end.odometer.after(&(Vec3::x() * (f64::from(step) + 0.5) * 0.01), 0.01, 0.002);
        }
        let drift = Drift::between([&start, &end], &Similarity::identity(), &[4e-4, 3e-4, 0.0], false);
        let at_end = about(&drift.noise().covariance(&[0, 1, 5]), &(Vec3::x() * 10.0));
        assert!((at_end[(1, 1)] - (4e-3 + 0.1)).abs() < 1e-6);
        assert!((at_end[(5, 5)] - 3e-3).abs() < 1e-12);
        let back = Drift::between([&end, &start], &Similarity::identity(), &[0.0, 0.0, 0.5], false);
        assert!((back.noise().rotation - 1.0).abs() < 1e-12);
    }
}
