//! Local minima of a pair's cost, by damped Newton steps from starts all over the rotations.

mod circle;
mod general;
mod rigid;

use std::f64::consts::FRAC_1_SQRT_2;

use nalgebra::{Quaternion, SMatrix, SVector};

use super::cost::{PairCost, Point};
use super::lifting::{MAX_TERMS, Term};
use crate::geometry::{Rotation, Vec3};
pub(super) use circle::minima_on_circle;
pub(super) use rigid::Rigid;

/// Descents whose rotations come this close, in radians, end in the same minimum.
pub(super) const SAME_BASIN: f64 = 0.25;
/// A step that gains less than this share of the cost gains only rounding error.
const FULL_PRECISION: f64 = 1e-13;

/// The twelve rotations of a tetrahedron, as `x y z w`.
const TURNS: [[f64; 4]; 12] = [
    [0.0, 0.0, 0.0, 1.0],
    [0.5, 0.5, 0.5, 0.5],
    [-0.5, -0.5, -0.5, 0.5],
    [1.0, 0.0, 0.0, 0.0],
    [0.5, 0.5, -0.5, -0.5],
    [0.5, -0.5, 0.5, 0.5],
    [0.0, 1.0, 0.0, 0.0],
    [-0.5, 0.5, 0.5, -0.5],
    [0.5, 0.5, -0.5, 0.5],
    [0.0, 0.0, 1.0, 0.0],
    [0.5, -0.5, 0.5, -0.5],
    [-0.5, 0.5, 0.5, 0.5],
];
/// The four quarter turns about z.
const YAWS: [[f64; 4]; 4] = [
    [0.0, 0.0, 0.0, 1.0],
    [0.0, 0.0, FRAC_1_SQRT_2, FRAC_1_SQRT_2],
    [0.0, 0.0, 1.0, 0.0],
    [0.0, 0.0, FRAC_1_SQRT_2, -FRAC_1_SQRT_2],
];

/// A cost over `N` unknowns: a small rotation on the left, and then any others.
pub(super) trait Landscape<const N: usize> {
    fn height(&self, point: &Point) -> f64;
    fn model(&self, point: &Point) -> Quadratic<N>;
    fn moved(&self, from: &Point, step: &SVector<f64, N>) -> Point;

    /// `matrix⁻¹ vector`, if the matrix is positive definite.
    fn solve(&self, matrix: SMatrix<f64, N, N>, vector: &SVector<f64, N>) -> Option<SVector<f64, N>> {
        Some(matrix.cholesky()?.solve(vector))
    }
}

/// Half the gradient and Hessian. Unknowns that the model fixes have zero rows.
pub(super) struct Quadratic<const N: usize> {
    pub gradient: SVector<f64, N>,
    pub hessian: SMatrix<f64, N, N>,
}

/// A local minimum.
#[derive(Debug, Clone, Copy)]
pub struct Minimum {
    /// Where it is.
    pub point: Point,
    /// The cost there, in m².
    pub cost: f64,
}

/// The distinct local minima that were found, the lowest first. There is at least one.
pub fn minima(cost: &PairCost) -> Vec<Minimum> {
    minima_within(cost, 1e-9)
}

/// As [`minima`], stopping when a step gains less than this share of the cost.
pub(crate) fn minima_within(cost: &PairCost, tolerance: f64) -> Vec<Minimum> {
    let mut coefficients = [1.0; MAX_TERMS];
    for (coefficient, term) in coefficients.iter_mut().zip(&cost.lifting.terms) {
        *coefficient = if matches!(term, Term::Offset(_)) { 0.0 } else { 1.0 };
    }
    match Rigid::of(cost) {
        Some(rigid) => rigid.minima(tolerance),
        None => {
            from_starts(cost, if cost.lifting.is_yaw() { &YAWS[..] } else { &TURNS }, coefficients, tolerance)
        }
    }
}

impl Rigid {
    /// As [`minima_within`].
    pub fn minima(&self, tolerance: f64) -> Vec<Minimum> {
        let coefficients = [1.0; MAX_TERMS];
        let Some(yaws) = self.yaws() else { return from_starts(self, &TURNS, coefficients, tolerance) };
        let points = yaws.into_iter().map(|rotation| Point { rotation, coefficients });
        points.map(|point| Minimum { point, cost: self.height(&point) }).collect()
    }
}

fn from_starts<const N: usize>(
    cost: &impl Landscape<N>,
    starts: &[[f64; 4]],
    coefficients: [f64; MAX_TERMS],
    tolerance: f64,
) -> Vec<Minimum> {
    let mut found: Vec<Minimum> = Vec::new();
    for xyzw in starts {
        let start = Point { rotation: Rotation::new_unchecked(Quaternion::from(*xyzw)), coefficients };
        found.extend(descend_unless_known(cost, start, &found, tolerance));
    }
    found.sort_by(|a, b| a.cost.total_cmp(&b.cost));
    found
}

/// The local minimum below `start`, to full precision.
pub fn descend(cost: &PairCost, start: Point) -> Minimum {
    let found = match Rigid::of(cost) {
        Some(rigid) => descend_unless_known(&rigid, start, &[], FULL_PRECISION),
        None => descend_unless_known(cost, start, &[], FULL_PRECISION),
    };
    let point = found.map_or(start, |minimum| minimum.point);
    Minimum { point, cost: cost.at(&point) }
}

/// As [`descend`], for any cost over a rotation alone.
pub(super) fn descend_rotation(cost: &impl Landscape<3>, start: Rotation) -> Rotation {
    let point = Point { rotation: start, coefficients: [1.0; MAX_TERMS] };
    descend_unless_known(cost, point, &[], FULL_PRECISION).map_or(start, |minimum| minimum.point.rotation)
}

fn descend_unless_known<const N: usize>(
    cost: &impl Landscape<N>,
    start: Point,
    known: &[Minimum],
    tolerance: f64,
) -> Option<Minimum> {
    const MAX_STEPS: usize = 60;
    let mut best = Minimum { point: start, cost: cost.height(&start) };
    let mut damping = 0.0;
    let close = (SAME_BASIN / 2.0).cos();
    for _ in 0..MAX_STEPS {
        let model = cost.model(&best.point);
        let least_damping = 1e-9 * model.hessian.diagonal().amax().max(1e-30);
        let next = loop {
            let damped = model.hessian + SMatrix::identity() * (damping + least_damping);
            if let Some(step) = cost.solve(damped, &-model.gradient) {
                let point = cost.moved(&best.point, &step);
                let next = Minimum { point, cost: cost.height(&point) };
                if -step.dot(&model.gradient) <= tolerance * best.cost + 1e-7 * least_damping {
                    return Some(next);
                }
                if next.cost < best.cost {
                    break next;
                }
            }
            damping = (damping * 5.0).max(1e6 * least_damping).max(0.5 * model.gradient.amax());
            if damping > 1e15 * least_damping || !damping.is_finite() {
                return Some(best);
            }
        };
        damping *= 0.2;
        best = next;
        if known
            .iter()
            .any(|k| k.cost <= best.cost && k.point.rotation.dot(&best.point.rotation).abs() > close)
        {
            return None;
        }
    }
    Some(best)
}

/// The point turned on the left. The Cayley map agrees with the exponential to second order, and
/// never overshoots a half turn.
pub(super) fn turned(from: &Point, turn: &Vec3) -> Point {
    let turn = Rotation::new_normalize(Quaternion::from_parts(1.0, turn * 0.5));
    Point { rotation: turn * from.rotation, ..*from }
}
