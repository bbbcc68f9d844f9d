//! A local minimum of a link's cost. The cost is quadratic in `t`, so only the rotation is searched.

use nalgebra::{Matrix3, SMatrix};

use super::cost::{LIFTED, Lifted, LinkCost, R, T, U, stack};
use crate::geometry::{Rotation, Vec3};
use crate::parameters::Motion;
use crate::solver::cost::Point;
use crate::solver::local::{Landscape, Quadratic, descend_rotation, turned};

/// Share of the curvature in `t` that is added to it: parallel rays leave `t` free along them.
pub(super) const RIDGE: f64 = 1e-13;

/// The derivative of the lifted vector by three unknowns.
type Jacobian = SMatrix<f64, LIFTED, 3>;

/// The minimum below `start`: its rotation and its lifted vector. `None` if that is not finite.
pub(super) fn descend(cost: &LinkCost, start: Rotation) -> Option<(Rotation, Lifted)> {
    start.coords.sum().is_finite().then_some(())?;
    let start = match cost.motion {
        Motion::Free => Rotation::try_new(*start, 0.0)?,
        // The nearest yaw.
        _ => Rotation::new(Vec3::z() * 2.0 * start.k.atan2(start.w)),
    };
    let rotation = descend_rotation(cost, start);
    Some((rotation, BestTranslation::at(cost, &rotation).lifted))
}

/// A rotation, and the translation that costs least with it.
struct BestTranslation {
    rotation: Matrix3<f64>,
    t: Vec3,
    lifted: Lifted,
    /// `Q` times the Jacobian by `t`.
    weighted: Jacobian,
    /// Of half the Hessian in `t`. It has no height for a planar motion.
    inverse: Matrix3<f64>,
}

impl BestTranslation {
    fn at(cost: &LinkCost, rotation: &Rotation) -> Self {
        let rotation = rotation.to_rotation_matrix().into_inner();
        let mut axes = [Vec3::x(), Vec3::y(), Vec3::z()];
        if cost.motion == Motion::Planar {
            axes[2] = Vec3::zeros();
        }
        let along = |axis: Vec3| stack(0.0, &Matrix3::zeros(), &axis, &-rotation.tr_mul(&axis));
        let jacobian = Jacobian::from_columns(&axes.map(along));
        let weighted = Jacobian::from_columns(&[0, 1, 2].map(|axis| cost.matrix * jacobian.column(axis)));
        let hessian = jacobian.tr_mul(&weighted);
        let factor = (hessian + Matrix3::identity() * RIDGE * hessian.trace()).cholesky();
        let unmoved = stack(1.0, &rotation, &Vec3::zeros(), &Vec3::zeros());
        let t = factor.as_ref().map_or(Vec3::zeros(), |factor| -factor.solve(&weighted.tr_mul(&unmoved)));
        let free = Matrix3::from_columns(&axes);
        let inverse = factor.map_or(Matrix3::zeros(), |factor| factor.solve(&free));
        Self { rotation, t, lifted: unmoved + jacobian * t, weighted, inverse }
    }
}

impl Landscape<3> for LinkCost {
    fn height(&self, point: &Point) -> f64 {
        self.at(&BestTranslation::at(self, &point.rotation).lifted)
    }

    fn model(&self, point: &Point) -> Quadratic<3> {
        let BestTranslation { rotation, t, lifted, weighted, inverse } =
            BestTranslation::at(self, &point.rotation);
        let about = |axis: Vec3| {
            let tangent = axis.cross_matrix() * rotation;
            stack(0.0, &tangent, &Vec3::zeros(), &-tangent.tr_mul(&t))
        };
        let tangents = [Vec3::x(), Vec3::y(), Vec3::z()].map(about);
        let jacobian = Jacobian::from_columns(&tangents);
        let straight =
            jacobian.tr_mul(&Jacobian::from_columns(&tangents.map(|tangent| self.matrix * tangent)));

        // `R` and `u = −Rᵀ t` are curved: the rest is the slope times their second derivatives.
        let slope = self.matrix * lifted;
        let by_u = rotation * slope.fixed_rows::<3>(U);
        let bend =
            Matrix3::from_column_slice(&slope.as_slice()[R..T]) * rotation.transpose() - t * by_u.transpose();
        let curved = (bend + bend.transpose()) * 0.5 - Matrix3::identity() * bend.trace();
        let coupling = jacobian.tr_mul(&weighted) - by_u.cross_matrix();

        let free = if self.motion == Motion::Free {
            Matrix3::identity()
        } else {
            Matrix3::from_diagonal(&Vec3::z())
        };
        Quadratic {
            gradient: free * jacobian.tr_mul(&slope),
            // The Schur complement, since `t` follows the rotation.
            hessian: free * (straight + curved - coupling * inverse * coupling.transpose()) * free,
        }
    }

    fn moved(&self, from: &Point, step: &Vec3) -> Point {
        turned(from, step)
    }
}
