//! A rigid transform with a scale.

use super::{Pose, Rotation, Vec3};

/// The map `p -> scale * rotation * p + translation`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Similarity {
    /// Applied first.
    pub rotation: Rotation,
    /// Applied last, in metres.
    pub translation: Vec3,
    /// Metres per unit of the source frame.
    pub scale: f64,
}

impl Similarity {
    /// The map that changes nothing.
    pub fn identity() -> Self {
        Self { rotation: Rotation::identity(), translation: Vec3::zeros(), scale: 1.0 }
    }

    /// Maps a point.
    pub fn map_point(&self, point: &Vec3) -> Vec3 {
        self.rotation * point * self.scale + self.translation
    }

    /// Maps a body's pose: its position is scaled, the body itself is not.
    pub fn map_pose(&self, source_from_body: &Pose) -> Pose {
        let position = self.map_point(&source_from_body.translation.vector);
        Pose::from_parts(position.into(), self.rotation * source_from_body.rotation)
    }

    /// The rigid transform that puts this one body pose where the similarity does. TF has no scale.
    pub fn rigid_at(&self, source_from_body: &Pose) -> Pose {
        let position = source_from_body.translation.vector;
        let translation = self.map_point(&position) - self.rotation * position;
        Pose::from_parts(translation.into(), self.rotation)
    }

    /// This map after another.
    pub(crate) fn after(&self, first: &Self) -> Self {
        let (rotation, scale) = (self.rotation * first.rotation, self.scale * first.scale);
        Self { rotation, translation: self.map_point(&first.translation), scale }
    }

    /// The map back.
    pub fn inverse(&self) -> Self {
        let (rotation, scale) = (self.rotation.inverse(), 1.0 / self.scale);
        Self { rotation, translation: -(rotation * self.translation) * scale, scale }
    }
}

impl From<Pose> for Similarity {
    fn from(pose: Pose) -> Self {
        Self { rotation: pose.rotation, translation: pose.translation.vector, scale: 1.0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn inverse_and_rigid_agree_with_the_map() {
        let rotation = Rotation::from_euler_angles(0.3, -0.2, 2.0);
        let map = Similarity { rotation, translation: Vec3::new(1.0, 2.0, 3.0), scale: 2.5 };
        let body = Pose::new(Vec3::new(-4.0, 0.5, 1.0), Vec3::new(0.1, 0.2, 0.3));
        let mapped = map.map_pose(&body);
        assert!((map.inverse().map_pose(&mapped).to_matrix() - body.to_matrix()).norm() < 1e-12);
        assert!(((map.rigid_at(&body) * body).to_matrix() - mapped.to_matrix()).norm() < 1e-12);
    }
}
