//! Levenberg-Marquardt on one pair's distances from marker to ray.
//!
//! The depths are eliminated in closed form and the Jacobian is analytic, so a step is one pass
//! over the sightings. The damping follows the ratio of actual to promised gain (Nielsen's rule).

use nalgebra::{Matrix3, SMatrix, SVector};

use super::{Fit, Pair, Problem};
use crate::geometry::{Rotation, Vec3};
use crate::parameters::Motion;
use crate::solver::lifting::Term;
use crate::solver::placement::Placement;
use crate::solver::sighting::Sighting;

const MAX_STEPS: usize = 200;
/// A run ends when a step promises less than this share of the cost.
const CONVERGED: f64 = 1e-6;
/// The first damping, as a share of each diagonal entry.
const FIRST_DAMPING: f64 = 1e-3;

/// The unknowns come in this order: rotation (3), centre (3), scale, marker offset (3).
const SCALE: usize = 6;
const OFFSET: usize = 7;

#[derive(Debug, Clone, Copy)]
struct State {
    rotation: Rotation,
    /// Where the middle of the path lies in the observer's frame.
    centre: Vec3,
    scale: f64,
    offset: Vec3,
}

/// The cost at a state, with `JᵀJ` and `Jᵀe` over the first `K` unknowns.
struct Linearised<const K: usize> {
    cost: f64,
    normal: SMatrix<f64, K, K>,
    gradient: SVector<f64, K>,
}

/// Where one run from `start` ends.
pub(super) fn descend(problem: &Problem, pair: Pair, start: &Placement) -> Fit {
    let (lifting, sightings) = (&problem.lifting, problem.sightings(pair));
    let (frame, offset) = (start.observer_from_teammate, start.marker_offset);
    let frame = problem.complete(pair, frame.rotation, frame.scale, offset).placement.observer_from_teammate;
    let pivot = problem.pivot(&sightings);
    let state =
        State { rotation: frame.rotation, centre: frame.map_point(&pivot), scale: frame.scale, offset };

    let (tilts, has_offset) = (!lifting.is_yaw(), lifting.terms.contains(&Term::Offset(0)));
    let mut is_free = [true; 10];
    is_free[..2].fill(tilts);
    is_free[5] = lifting.motion != Motion::Planar;
    is_free[SCALE] = lifting.free_scale;
    let end = match (has_offset, lifting.free_scale) {
        (true, _) => iterate::<10>(&sightings, &pivot, &is_free, state),
        (false, true) => iterate::<OFFSET>(&sightings, &pivot, &is_free, state),
        (false, false) => iterate::<SCALE>(&sightings, &pivot, &is_free, state),
    };
    problem.complete(pair, end.rotation, end.scale, end.offset)
}

fn iterate<const K: usize>(
    sightings: &[Sighting],
    pivot: &Vec3,
    is_free: &[bool],
    mut state: State,
) -> State {
    let mut here = linearise::<K>(sightings, pivot, &state);
    let (mut damping, mut growth) = (FIRST_DAMPING, 2.0);
    let mut weights = SVector::<f64, K>::repeat(f64::MIN_POSITIVE);
    for _ in 0..MAX_STEPS {
        weights = weights.sup(&here.normal.diagonal());
        let (mut damped, mut gradient) =
            (here.normal + SMatrix::from_diagonal(&weights) * damping, here.gradient);
        for fixed in (0..K).filter(|index| !is_free[*index]) {
            damped.row_mut(fixed).fill(0.0);
            damped.column_mut(fixed).fill(0.0);
            (damped[(fixed, fixed)], gradient[fixed]) = (1.0, 0.0);
        }
        let Some(step) = damped.cholesky().map(|factor| -factor.solve(&gradient)) else { break };
        let promised = -2.0 * step.dot(&gradient) - step.dot(&(here.normal * step));
        if promised <= CONVERGED * here.cost {
            break;
        }
        let next = moved(&state, step.as_slice());
        let there = linearise::<K>(sightings, pivot, &next);
        let ratio = (here.cost - there.cost) / promised;
        if ratio > 0.0 {
            (state, here, growth) = (next, there, 2.0);
            damping *= (1.0 - (2.0 * ratio - 1.0).powi(3)).max(1.0 / 3.0);
        } else {
            (damping, growth) = (damping * growth, growth * 2.0);
        }
    }
    state
}

fn moved(state: &State, step: &[f64]) -> State {
    let three = |at: usize| step.get(at..at + 3).map_or(Vec3::zeros(), Vec3::from_column_slice);
    // A scale is positive, and one that collapses leaves the rotation without a gradient.
    let scale = (state.scale + step.get(SCALE).unwrap_or(&0.0)).max(0.5 * state.scale);
    let rotation = Rotation::new(three(0)) * state.rotation;
    State { rotation, centre: state.centre + three(3), scale, offset: state.offset + three(OFFSET) }
}

fn linearise<const K: usize>(sightings: &[Sighting], pivot: &Vec3, state: &State) -> Linearised<K> {
    let rotation: Matrix3<f64> = state.rotation.to_rotation_matrix().into_inner();
    let mut sums = Linearised { cost: 0.0, normal: SMatrix::zeros(), gradient: SVector::zeros() };
    for Sighting { ray, body } in sightings {
        let path = rotation * (body.position - pivot);
        let mut arm = path * state.scale;
        if state.offset != Vec3::zeros() {
            arm += rotation * (body.attitude * state.offset);
        }
        let miss = arm + state.centre - ray.origin;
        for axis in &ray.axes {
            let mut row = SVector::<f64, K>::zeros();
            row.as_mut_slice()[..3].copy_from_slice(arm.cross(axis).as_slice());
            row.as_mut_slice()[3..SCALE].copy_from_slice(axis.as_slice());
            if K > SCALE {
                row[SCALE] = axis.dot(&path);
            }
            if K > OFFSET {
                let in_body = body.attitude.inverse_transform_vector(&rotation.tr_mul(axis));
                row.as_mut_slice()[OFFSET..].copy_from_slice(in_body.as_slice());
            }
            let error = axis.dot(&miss);
            sums.cost += error * error;
            sums.gradient += row * error;
            for (column, factor) in sums.normal.data.0.iter_mut().zip(row.data.0[0]) {
                column.iter_mut().zip(row.data.0[0]).for_each(|(sum, entry)| *sum += factor * entry);
            }
        }
    }
    sums
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::solver::sighting::{Body, Ray};

    #[test]
    fn gradient_matches_differences() {
        let ray = Ray::new(Vec3::new(0.1, 0.2, 0.3), Vec3::new(0.6, 0.0, 0.8));
        let attitude = Rotation::new(Vec3::new(0.3, -0.5, 0.9));
        let body = Body { position: Vec3::new(1.0, -2.0, 0.5), attitude };
        let (rotation, offset) = (Rotation::new(Vec3::new(1.0, 0.2, -0.4)), Vec3::new(0.2, 0.1, -0.3));
        let state = State { rotation, centre: Vec3::new(3.0, 1.0, 2.0), scale: 1.3, offset };
        let at = |state: &State| linearise::<10>(&[Sighting { ray: &ray, body: &body }], &Vec3::x(), state);
        for index in 0..10 {
            let cost = |by: f64| at(&moved(&state, SVector::<f64, 10>::ith(index, by).as_slice())).cost;
            let slope = (cost(1e-6) - cost(-1e-6)) / 2e-6;
            assert!((slope - 2.0 * at(&state).gradient[index]).abs() < 1e-6, "unknown {index}");
        }
    }
}
