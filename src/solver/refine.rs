//! From a minimum of the distance to the rays to the nearest minimum of the angles.
//!
//! The distance to a ray shrinks when the teammate is pulled towards the camera, so its minimum is biased.

use nalgebra::{SMatrix, SVector};

use super::placement::Placement;
use super::sighting::Sighting;
use crate::geometry::{Rotation, Vec3};

/// The unknowns: the place of a pivot, a turn about it, the logarithm of the scale, and the marker's offset.
pub const UNKNOWNS: usize = 10;
pub type Information = SMatrix<f64, UNKNOWNS, UNKNOWNS>;
type Step = SVector<f64, UNKNOWNS>;

/// The first so many are the pose. Mostly they alone are free.
const POSE: usize = 6;
const MAX_STEPS: usize = 20;
/// A step that lowers the χ² by less than this share of it is the last.
const CONVERGED: f64 = 1e-4;

#[derive(Debug, Clone)]
pub struct Refined {
    pub placement: Placement,
    /// The mean of the teammate's positions, in its own frame.
    pub pivot: Vec3,
    /// For each sighting, the predicted direction less the measured one along the ray's two axes, in radians.
    pub errors: Vec<[f64; 2]>,
    /// Of the unknowns, from the sightings alone, for errors whose variance is one.
    pub information: Information,
}

/// Gauss-Newton on the unknowns that are free. `weight` gives the share that a squared angle counts with.
pub fn refine(
    sightings: &[Sighting],
    start: &Placement,
    is_free: [bool; UNKNOWNS],
    weight: impl Fn(f64) -> f64,
) -> Option<Refined> {
    let pivot = sightings.iter().map(|it| it.body.position).sum::<Vec3>() / sightings.len() as f64;
    let mut fit = Refined { placement: *start, pivot, errors: Vec::new(), information: Information::zeros() };
    let (mut is_last, free) = (false, Step::from(is_free.map(f64::from)));
    for _ in 0..MAX_STEPS {
        let (gradient, cost) = if is_free[POSE..].contains(&true) {
            fit.linearize::<UNKNOWNS>(sightings, &weight)
        } else {
            fit.linearize::<POSE>(sightings, &weight)
        };
        fit.information.component_mul_assign(&(free * free.transpose()));
        if is_last {
            break;
        }
        // What no sighting shows stays as it is.
        let damping = Information::identity() * 1e-12 * fit.information.trace();
        let step = -(fit.information + damping).cholesky()?.solve(&gradient.component_mul(&free));
        is_last = -step.dot(&gradient) <= CONVERGED * cost + 1e-20;
        fit.retract(&(step / step.fixed_rows::<4>(3).amax().max(1.0)));
    }
    fit.information.sum().is_finite().then_some(fit)
}

impl Refined {
    /// Sets the errors, and the information on the first `N` unknowns. Returns the gradient and the cost.
    fn linearize<const N: usize>(
        &mut self,
        sightings: &[Sighting],
        weight: impl Fn(f64) -> f64,
    ) -> (Step, f64) {
        let Placement { observer_from_teammate: frame, marker_offset } = self.placement;
        let (rotation, centre) = (frame.rotation.to_rotation_matrix(), frame.map_point(&self.pivot));
        let (mut information, mut gradient, mut cost) = (SMatrix::<f64, N, N>::zeros(), Step::zeros(), 0.0);
        (self.errors, self.information) = (Vec::with_capacity(sightings.len()), Information::zeros());
        for Sighting { ray, body } in sightings {
            let (path, attitude) =
                (rotation * (body.position - self.pivot) * frame.scale, frame.rotation * body.attitude);
            let arm = path + attitude * marker_offset;
            let towards = centre + arm - ray.origin;
            // The stereographic projection grows all the way to the back, so a point behind the camera does not fit.
            let range = towards.norm();
            let depth = (range + ray.direction.dot(&towards)).max(1e-6 * range);
            let errors = ray.axes.map(|axis| 2.0 * axis.dot(&towards) / depth);
            let weight = weight(errors[0].powi(2) + errors[1].powi(2));
            for (axis, error) in ray.axes.iter().zip(errors) {
                let slope = (axis * 2.0 - (towards / range + ray.direction) * error) / depth;
                let (turn, offset) = (arm.cross(&slope), attitude.inverse_transform_vector(&slope));
                let row = Step::from([
                    slope.x,
                    slope.y,
                    slope.z,
                    turn.x,
                    turn.y,
                    turn.z,
                    slope.dot(&path),
                    offset.x,
                    offset.y,
                    offset.z,
                ]);
                let row = row.fixed_rows::<N>(0).into_owned();
                information += row * weight * row.transpose();
                gradient.fixed_rows_mut::<N>(0).axpy(weight * error, &row, 1.0);
                cost += weight * error * error;
            }
            self.errors.push(errors);
        }
        self.information.fixed_view_mut::<N, N>(0, 0).copy_from(&information);
        (gradient, cost)
    }

    fn retract(&mut self, step: &Step) {
        let frame = &mut self.placement.observer_from_teammate;
        let centre = frame.map_point(&self.pivot) + step.fixed_rows::<3>(0);
        frame.rotation = Rotation::new(step.fixed_rows::<3>(3).into_owned()) * frame.rotation;
        frame.scale *= step[6].exp();
        frame.translation = centre - frame.rotation * self.pivot * frame.scale;
        self.placement.marker_offset += step.fixed_rows::<3>(7);
    }
}
