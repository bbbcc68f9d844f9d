//! One value of a teammate's unknowns.

use super::sighting::Body;
use crate::geometry::{Similarity, Vec3};

/// A teammate's frame and marker.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Placement {
    /// Its odometry frame.
    pub observer_from_teammate: Similarity,
    /// Its marker in its body frame, in metres.
    pub marker_offset: Vec3,
}

impl Placement {
    /// The placement with this frame and marker.
    pub fn new(observer_from_teammate: Similarity, marker_offset: Vec3) -> Self {
        Self { observer_from_teammate, marker_offset }
    }

    /// Where the marker is in the observer's frame.
    pub fn marker(&self, body: &Body) -> Vec3 {
        let frame = &self.observer_from_teammate;
        frame.rotation * (body.position * frame.scale + body.attitude * self.marker_offset)
            + frame.translation
    }
}
