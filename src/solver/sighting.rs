//! A ray from the camera, and the teammate's state when it was taken.

use crate::geometry::{Rotation, Vec3, tangent_basis};

/// A bearing in the observer's odometry frame.
#[derive(Debug, Clone, Copy)]
pub struct Ray {
    /// The camera's centre.
    pub origin: Vec3,
    /// A unit vector.
    pub direction: Vec3,
    /// The two axes of its error: level, then upward.
    pub axes: [Vec3; 2],
    /// A range, and the weight of an error along the ray as a share of that of one across it.
    pub range: [f64; 2],
}

impl Ray {
    /// The ray from `origin` along the unit vector `direction`.
    pub fn new(origin: Vec3, direction: Vec3) -> Self {
        Self { origin, direction, axes: tangent_basis(&direction), range: [0.0; 2] }
    }
}

/// A robot's state in its own odometry frame and units.
#[derive(Debug, Clone, Copy, Default)]
pub struct Body {
    /// Where it is.
    pub position: Vec3,
    /// How it is turned.
    pub attitude: Rotation,
}

/// The claim that a ray saw a body.
#[derive(Debug, Clone, Copy)]
pub struct Sighting<'a> {
    /// What the camera saw.
    pub ray: &'a Ray,
    /// What the odometry said.
    pub body: &'a Body,
}
