//! Small changes of a frame, and noise on them.
//!
//! A change `ξ = (v, ω, σ)` moves every point `x` of the world by `v + ω × x + σ x`. A sighting then depends on
//! the difference of two robots' changes alone, wherever it is linearised. So no number of sightings says
//! anything of the world frame itself, and first-estimate Jacobians are not needed.

use nalgebra::{SMatrix, SVector};

use crate::geometry::{Rotation, Similarity, Vec3};
use crate::parameters::{Model, Motion};

/// Translation, rotation and the logarithm of the scale, in the world frame.
pub type Tangent = SVector<f64, 7>;
/// The covariance of a [`Tangent`].
pub type TangentCovariance = SMatrix<f64, 7, 7>;

pub const TRANSLATION: usize = 0;
pub const ROTATION: usize = 3;
pub const LOG_SCALE: usize = 6;

/// The entries of a [`Tangent`] that a model leaves free.
pub fn free_axes(model: &Model) -> &'static [usize] {
    let with_scale: &[usize] = match model.motion {
        Motion::Free => &[0, 1, 2, 3, 4, 5, 6],
        Motion::Gravity => &[0, 1, 2, 5, 6],
        Motion::Planar => &[0, 1, 5, 6],
    };
    &with_scale[..with_scale.len() - usize::from(!model.estimate_scale)]
}

pub fn tangent(translation: &Vec3, rotation: &Vec3, log_scale: f64) -> Tangent {
    Tangent::from([
        translation.x,
        translation.y,
        translation.z,
        rotation.x,
        rotation.y,
        rotation.z,
        log_scale,
    ])
}

pub fn rotation_of(change: &Tangent) -> Vec3 {
    change.fixed_rows::<3>(ROTATION).into()
}

/// How far a change moves a point of the world.
pub fn displacement(change: &Tangent, point: &Vec3) -> Vec3 {
    change.fixed_rows::<3>(TRANSLATION) + rotation_of(change).cross(point) + point * change[LOG_SCALE]
}

/// The changed frame. `pivot`, a point of the odometry frame, moves exactly as the linear model says.
pub fn retract(frame: &Similarity, pivot: &Vec3, change: &Tangent) -> Similarity {
    let point = frame.map_point(pivot);
    let mut rotation = Rotation::new(rotation_of(change)) * frame.rotation;
    rotation.renormalize_fast();
    let scale = if change[LOG_SCALE] == 0.0 { frame.scale } else { frame.scale * change[LOG_SCALE].exp() };
    let translation = point + displacement(change, &point) - rotation * pivot * scale;
    Similarity { rotation, translation, scale }
}

/// The change that [`retract`] takes from one frame to the other.
pub fn local(from: &Similarity, to: &Similarity, pivot: &Vec3) -> Tangent {
    let rotation = (to.rotation / from.rotation).scaled_axis();
    let log_scale = if to.scale == from.scale { 0.0 } else { (to.scale / from.scale).ln() };
    let point = from.map_point(pivot);
    let translation = to.map_point(pivot) - point - rotation.cross(&point) - point * log_scale;
    tangent(&translation, &rotation, log_scale)
}

/// The matrix that carries changes from one world frame into another.
pub fn adjoint(new_from_old: &Similarity) -> TangentCovariance {
    let Similarity { rotation, translation, scale } = new_from_old;
    let rotation = rotation.to_rotation_matrix().into_inner();
    let mut matrix = TangentCovariance::identity();
    matrix.fixed_view_mut::<3, 3>(TRANSLATION, TRANSLATION).copy_from(&(rotation * *scale));
    matrix.fixed_view_mut::<3, 3>(TRANSLATION, ROTATION).copy_from(&(translation.cross_matrix() * rotation));
    matrix.fixed_view_mut::<3, 1>(TRANSLATION, LOG_SCALE).copy_from(&-translation);
    matrix.fixed_view_mut::<3, 3>(ROTATION, ROTATION).copy_from(&rotation);
    matrix
}

/// The covariance of the displacement of `point`, then of the rotation and the scale.
pub fn about(covariance: &TangentCovariance, point: &Vec3) -> TangentCovariance {
    let shift = adjoint(&Similarity { translation: -point, ..Similarity::identity() });
    shift * covariance * shift.transpose()
}

/// The largest standard deviations of position and of rotation.
pub fn deviations(covariance: &TangentCovariance) -> [f64; 2] {
    [TRANSLATION, ROTATION].map(|first| {
        let eigen = covariance.fixed_view::<3, 3>(first, first).into_owned().try_symmetric_eigen(1e-12, 100);
        eigen
            .map(|eigen| eigen.eigenvalues.max().max(0.0).sqrt())
            .filter(|it| it.is_finite())
            .unwrap_or(f64::INFINITY)
    })
}

/// Independent errors of a frame: a shift, and a turn and a stretch about a point of the world.
#[derive(Debug, Clone, Copy, Default)]
pub struct FrameNoise {
    pub pivot: Vec3,
    /// Per axis, in m².
    pub translation: f64,
    /// Per axis, in rad².
    pub rotation: f64,
    pub log_scale: f64,
}

impl FrameNoise {
    /// The change that a unit error along one axis is.
    pub fn generator(&self, axis: usize) -> Tangent {
        match axis {
            TRANSLATION..ROTATION => Tangent::ith(axis, 1.0),
            ROTATION..LOG_SCALE => {
                let about = Vec3::ith(axis - ROTATION, 1.0);
                tangent(&self.pivot.cross(&about), &about, 0.0)
            }
            _ => tangent(&-self.pivot, &Vec3::zeros(), 1.0),
        }
    }

    pub fn variance(&self, axis: usize) -> f64 {
        [self.translation, self.rotation, self.log_scale][axis / 3]
    }

    pub fn covariance(&self, axes: &[usize]) -> TangentCovariance {
        let mut covariance = TangentCovariance::zeros();
        for &axis in axes {
            if axis < ROTATION {
                covariance[(axis, axis)] += self.translation;
            } else {
                let generator = self.generator(axis);
                covariance += generator * self.variance(axis) * generator.transpose();
            }
        }
        covariance
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frame(seed: f64) -> Similarity {
        let rotation = Rotation::from_euler_angles(0.3 * seed, -0.2, seed);
        Similarity { rotation, translation: Vec3::new(seed, 2.0, -3.0), scale: 1.0 + seed }
    }

    #[test]
    fn local_undoes_retract() {
        let (change, pivot) =
            (Tangent::from([0.5, -1.0, 2.0, 0.3, 0.2, -0.9, 0.4]), Vec3::new(4.0, 1.0, -2.0));
        let changed = retract(&frame(1.0), &pivot, &change);
        assert!((local(&frame(1.0), &changed, &pivot) - change).norm() < 1e-12);
    }

    #[test]
    fn the_adjoint_carries_a_change_into_another_world() {
        let (change, pivot) =
            (Tangent::from([0.5, -1.0, 2.0, 0.3, 0.2, -0.9, 0.4]), Vec3::new(4.0, 1.0, -2.0));
        let (new_from_old, old) = (frame(0.7), frame(2.0));
        let changed = new_from_old.after(&retract(&old, &pivot, &change));
        let expected = local(&new_from_old.after(&old), &changed, &pivot);
        assert!((adjoint(&new_from_old) * change - expected).norm() < 1e-12);
    }

    #[test]
    fn a_turn_leaves_its_pivot_in_place_and_swings_other_points() {
        let noise = FrameNoise { pivot: Vec3::new(3.0, 4.0, 0.0), rotation: 0.01, ..FrameNoise::default() };
        let covariance = noise.covariance(&[0, 1, 5]);
        assert!(about(&covariance, &noise.pivot).fixed_view::<3, 3>(0, 0).norm() < 1e-15);
        assert!((about(&covariance, &Vec3::new(5.0, 4.0, 0.0))[(1, 1)] - 0.04).abs() < 1e-15);
    }
}
