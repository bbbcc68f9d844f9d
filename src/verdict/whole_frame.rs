//! One frame for a whole recording, and how far off it may be along the teammate's path.

use nalgebra::{Matrix3, Matrix6, SMatrix};

use super::placed::std_of;
use crate::geometry::{Similarity, Vec3};

#[derive(Debug, Clone)]
pub struct WholeFrame {
    pub observer_from_teammate: Similarity,
    /// A point in the teammate's frame.
    pub pivot: Vec3,
    /// Of that point's place, a turn about it, and the logarithm of the scale.
    pub covariance: SMatrix<f64, 7, 7>,
    /// Some of the teammate's positions, each with what drift adds to the covariance of its place and its rotation.
    pub path: Vec<(Vec3, Matrix6<f64>)>,
}

impl WholeFrame {
    /// The covariance of the place of a point of the teammate's frame, and of the rotation, at any time.
    pub fn covariance_at(&self, point: &Vec3) -> Matrix6<f64> {
        let of_drift = |(position, drift): &(Vec3, Matrix6<f64>)| {
            let jacobian = self.jacobian(position, point).fixed_columns::<6>(0).into_owned();
            jacobian * drift * jacobian.transpose()
        };
        (self.rigid_at(point) + self.mean(of_drift)).symmetric_part()
    }

    /// The same for the teammate itself.
    pub fn covariance_along_path(&self) -> Matrix6<f64> {
        self.mean(|(position, drift)| self.rigid_at(position) + drift)
    }

    /// Where a point of the teammate's frame is, and the covariance of that.
    pub fn position(&self, point: &Vec3) -> (Vec3, Matrix3<f64>) {
        (
            self.observer_from_teammate.map_point(point),
            self.covariance_at(point).fixed_view::<3, 3>(0, 0).into_owned(),
        )
    }

    /// Along the worst axis.
    pub fn position_std(&self) -> f64 {
        std_of(&self.covariance_along_path().fixed_view::<3, 3>(0, 0).into_owned())
    }

    fn mean(&self, term: impl Fn(&(Vec3, Matrix6<f64>)) -> Matrix6<f64>) -> Matrix6<f64> {
        self.path.iter().map(term).sum::<Matrix6<f64>>() / self.path.len().max(1) as f64
    }

    fn rigid_at(&self, point: &Vec3) -> Matrix6<f64> {
        let jacobian = self.jacobian(&self.pivot, point);
        jacobian * self.covariance * jacobian.transpose()
    }

    fn jacobian(&self, from: &Vec3, to: &Vec3) -> SMatrix<f64, 6, 7> {
        let (frame, mut jacobian) = (&self.observer_from_teammate, SMatrix::<f64, 6, 7>::identity());
        let arm = frame.rotation * (to - from) * frame.scale;
        jacobian.fixed_view_mut::<3, 3>(0, 3).copy_from(&-arm.cross_matrix());
        jacobian.fixed_view_mut::<3, 1>(0, 6).copy_from(&arm);
        jacobian
    }
}
