//! A fixed point, or a teammate on rigid odometry.

use arrayvec::ArrayVec;
use nalgebra::Matrix3;

use super::frames::Frame;
use crate::geometry::{Pose, Vec3};
use crate::parameters::Motion;
use crate::solver::link::{LinkCost, LinkSighting};

/// In radians. Rays that spread by less than about their noise do not meet anywhere.
const LEAST_SPREAD: f64 = 0.01;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Point,
    /// By its number among the teammates.
    Teammate(usize),
}

#[derive(Debug, Clone, Copy)]
pub struct Object {
    pub kind: Kind,
    /// A point is at the origin of its own frame.
    pub observer_from_own: Pose,
    /// The chance that it is detected in a frame that has it in view.
    pub rate: f64,
}

/// Where an object should be in one frame.
pub struct Prediction {
    /// In its own frame.
    pub marker: Vec3,
    pub direction: Vec3,
    pub range: f64,
}

impl Kind {
    /// In its own frame. `None` where a teammate's odometry is silent.
    pub fn marker(self, frame: &Frame) -> Option<Vec3> {
        match self {
            Self::Point => Some(Vec3::zeros()),
            Self::Teammate(number) => frame.markers[number],
        }
    }

    /// The minima of the distances to some rays, the global one first.
    pub fn poses(self, motion: Motion, sightings: &[LinkSighting]) -> ArrayVec<Pose, 2> {
        if self == Self::Point {
            return intersection(sightings).map(|it| Pose::new(it, Vec3::zeros())).into_iter().collect();
        }
        // A marker's height above the floor need not be known.
        let motion = if motion == Motion::Planar { Motion::Gravity } else { motion };
        LinkCost::new(motion, [sightings, &[]]).iter().flat_map(LinkCost::minima).map(|it| it.0).collect()
    }
}

impl Object {
    pub fn predict(&self, frame: &Frame) -> Option<Prediction> {
        let (marker, pose) = (self.kind.marker(frame)?, &self.observer_from_own);
        let towards = pose.rotation * marker + pose.translation.vector - frame.origin;
        let range = towards.norm();
        (range > 0.0).then(|| Prediction { marker, direction: towards / range, range })
    }
}

/// What takes a vector to its part across a unit direction.
pub fn across(direction: &Vec3) -> Matrix3<f64> {
    Matrix3::identity() - direction * direction.transpose()
}

/// The standard deviation of some weighted unit vectors' directions, in radians. Without any it is no number.
pub fn spread(directions: impl Iterator<Item = (Vec3, f64)>) -> f64 {
    let (sum, total) =
        directions.fold((Vec3::zeros(), 0.0), |sums, it| (sums.0 + it.0 * it.1, sums.1 + it.1));
    (1.0 - (sum / total).norm_squared()).sqrt()
}

fn intersection(sightings: &[LinkSighting]) -> Option<Vec3> {
    (spread(sightings.iter().map(|it| (it.direction, it.weight))) > LEAST_SPREAD).then_some(())?;
    let (matrix, vector) = sightings.iter().fold((Matrix3::zeros(), Vec3::zeros()), |sums, it| {
        let across = across(&it.direction) * it.weight;
        (sums.0 + across, sums.1 + across * it.origin)
    });
    Some(matrix.cholesky()?.solve(&vector))
}
