//! The distortions of OpenCV's pinhole and fisheye models and of OCamCalib's, and their inverses.

use std::f64::consts::PI;

use nalgebra::{Matrix2, Vector2};

/// A point on the image plane, in focal lengths from the principal point.
pub(super) type Point = Vector2<f64>;

/// Radial and tangential distortion: `plumb_bob`, `rational_polynomial` and Kalibr's `radtan`.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct RadialTangential {
    /// In OpenCV's order: k1 k2 p1 p2 k3 k4 k5 k6.
    coefficients: [f64; 8],
    /// Past this undistorted radius the polynomial folds back into the image.
    max_radius: f64,
}

impl RadialTangential {
    pub fn new(coefficients: [f64; 8]) -> Self {
        let unbounded = Self { coefficients, max_radius: f64::INFINITY };
        let max_angle = rises_until(|angle| unbounded.distorted_radius(angle.tan()), 89_f64.to_radians());
        Self { max_radius: max_angle.tan(), ..unbounded }
    }

    pub fn distort(&self, point: Point) -> Option<Point> {
        (point.norm() <= self.max_radius).then(|| self.apply(point))
    }

    /// Newton's method, from the exact inverse of the radial part. The fixed-point iteration that is
    /// usual here converges slowly, or not at all, in the corners of a wide lens.
    pub fn undistort(&self, distorted: Point) -> Option<Point> {
        const MAX_STEPS: usize = 20;
        /// In focal lengths: a millionth of a pixel on a long lens.
        const TOLERANCE: f64 = 1e-10;
        const NUDGE: f64 = 1e-7;
        let radius = invert_rising(|radius| self.distorted_radius(radius), distorted.norm(), self.max_radius);
        let mut point = distorted.try_normalize(0.0).unwrap_or_default() * radius;
        for _ in 0..MAX_STEPS {
            let here = self.apply(point);
            if (here - distorted).norm() < TOLERANCE {
                return (point.norm() <= self.max_radius).then_some(point);
            }
            let slopes =
                [Point::x(), Point::y()].map(|axis| (self.apply(point + axis * NUDGE) - here) / NUDGE);
            point -= Matrix2::from_columns(&slopes).try_inverse()? * (here - distorted);
        }
        None
    }

    fn gain(&self, square: f64) -> f64 {
        let [k1, k2, _, _, k3, k4, k5, k6] = self.coefficients;
        (1.0 + square * (k1 + square * (k2 + square * k3)))
            / (1.0 + square * (k4 + square * (k5 + square * k6)))
    }

    fn distorted_radius(&self, radius: f64) -> f64 {
        radius * self.gain(radius * radius)
    }

    fn apply(&self, point: Point) -> Point {
        let [_, _, p1, p2, ..] = self.coefficients;
        let (tilt, square) = (Point::new(p2, p1), point.norm_squared());
        point * (self.gain(square) + 2.0 * tilt.dot(&point)) + tilt * square
    }
}

/// The image radius as an odd polynomial of the angle from the axis (Kannala and Brandt, 2006).
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Equidistant {
    coefficients: [f64; 4],
    /// Past this angle the polynomial folds back into the image.
    max_angle: f64,
}

impl Equidistant {
    pub fn new(coefficients: [f64; 4]) -> Self {
        let unbounded = Self { coefficients, max_angle: PI };
        Self { max_angle: rises_until(|angle| unbounded.apply(angle), PI), ..unbounded }
    }

    pub fn radius(&self, angle: f64) -> Option<f64> {
        (angle <= self.max_angle).then(|| self.apply(angle))
    }

    pub fn angle(&self, radius: f64) -> Option<f64> {
        (radius <= self.apply(self.max_angle))
            .then(|| invert_rising(|angle| self.apply(angle), radius, self.max_angle))
    }

    fn apply(&self, angle: f64) -> f64 {
        let ([k1, k2, k3, k4], square) = (self.coefficients, angle * angle);
        angle * (1.0 + square * (k1 + square * (k2 + square * (k3 + square * k4))))
    }
}

/// A ray's depth as a polynomial of its image radius (Scaramuzza, Martinelli and Siegwart, 2006).
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Scaramuzza {
    /// From the constant up.
    coefficients: Vec<f64>,
    /// Past this radius the polynomial folds back, or was never fitted.
    max_radius: f64,
}

impl Scaramuzza {
    pub fn new(coefficients: Vec<f64>, image_radius: f64) -> Self {
        let unbounded = Self { coefficients, max_radius: image_radius };
        Self { max_radius: rises_until(|radius| unbounded.angle(radius), image_radius), ..unbounded }
    }

    pub fn depth(&self, radius: f64) -> Option<f64> {
        (radius <= self.max_radius).then(|| self.apply(radius))
    }

    pub fn radius(&self, angle: f64) -> Option<f64> {
        (angle <= self.angle(self.max_radius))
            .then(|| invert_rising(|radius| self.angle(radius), angle, self.max_radius))
    }

    fn angle(&self, radius: f64) -> f64 {
        radius.atan2(self.apply(radius))
    }

    fn apply(&self, radius: f64) -> f64 {
        self.coefficients.iter().rev().fold(0.0, |sum, coefficient| sum * radius + coefficient)
    }
}

/// The argument, at most `limit`, up to which `function` grows.
fn rises_until(function: impl Fn(f64) -> f64, limit: f64) -> f64 {
    const SAMPLES: u32 = 360;
    /// A rational fit often has a pole next to a zero. That makes a short dip, which is no fold.
    const LONGEST_DIP: u32 = 4;
    let (mut previous, mut last_rise) = (0.0, 0);
    for sample in 1..=SAMPLES {
        let value = function(limit * f64::from(sample) / f64::from(SAMPLES));
        if !value.is_finite() || value <= 0.0 || sample - last_rise > LONGEST_DIP {
            break;
        }
        if value > previous {
            last_rise = sample;
        }
        previous = value;
    }
    limit * f64::from(last_rise) / f64::from(SAMPLES)
}

/// Where, from zero to `limit`, a rising function comes closest to `target`.
fn invert_rising(function: impl Fn(f64) -> f64, target: f64, limit: f64) -> f64 {
    const HALVINGS: usize = 44;
    let (mut low, mut high) = (0.0, limit);
    for _ in 0..HALVINGS {
        let middle = (low + high) / 2.0;
        (low, high) = if function(middle) < target { (middle, high) } else { (low, middle) };
    }
    low
}
