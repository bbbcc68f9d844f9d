//! Lower bounds on a pair's cost, from the dual of its semidefinite relaxation.
//!
//! On the feasible set each constraint `zᵀ A_i z` is zero, so for *any* multipliers the minimum
//! of `zᵀ (Q − Σ λ_i A_i) z` over all `z` that start with 1 is a lower bound. Three ways of
//! finding multipliers are tried, the cheapest first. None is trusted: a bound comes only from
//! [`check`].

pub mod check;
mod constraints;
pub(crate) mod dense;
mod interior;
pub mod sdp;
mod stationary;

pub use constraints::Relaxation;
pub(super) use constraints::{Form, rotation_identities};

use nalgebra::DMatrix;

use super::cost::{PairCost, Point};

/// Which way of finding multipliers gave a bound.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Route {
    /// All zero: the unconstrained minimum.
    LeastSquares,
    /// The smallest that make the candidate stationary.
    Stationary,
    /// A few interior-point steps.
    Interior,
    /// The whole relaxation in Clarabel.
    Sdp,
}

/// A checked lower bound.
#[derive(Debug, Clone, Copy)]
pub struct Bound {
    /// In m².
    pub value: f64,
    /// The last route that was needed.
    pub route: Route,
}

/// The least bound that counts as meeting `value`, a cost of this pair.
pub fn needed_to_meet(cost: &PairCost, value: f64) -> f64 {
    needed_for(&cost.matrix, value)
}

/// As [`needed_to_meet`], for any objective `Q`.
pub(super) fn needed_for(objective: &DMatrix<f64>, value: f64) -> f64 {
    /// Share of the cost that may stay unproved.
    const RELATIVE_GAP: f64 = 1e-4;
    /// Share of the trace of `Q` that may: below it a cost is rounding error.
    const ABSOLUTE_GAP: f64 = 1e-10;
    value * (1.0 - RELATIVE_GAP) - ABSOLUTE_GAP * objective.trace()
}

/// Raises a bound until it reaches `target` or cannot. `candidate` is the believed minimum.
pub fn prove(relaxation: &Relaxation, cost: &PairCost, candidate: Option<&Point>, target: f64) -> Bound {
    let best = check::least_squares(cost);
    if best >= target {
        return Bound { value: best, route: Route::LeastSquares };
    }
    let candidate = candidate.map(|point| relaxation.extend(cost, point));
    let check = |multipliers: &[f64]| check::bound(relaxation, cost, multipliers);
    let found = search(relaxation, &cost.matrix, candidate.as_deref(), target, check);
    let value = best.max(found.value);
    match found.settled_by {
        Some(route) => Bound { value, route },
        None => Bound { value: value.max(sdp::solve(relaxation, cost).bound), route: Route::Sdp },
    }
}

/// What [`search`] found.
pub(super) struct Found {
    /// The best checked bound, in m².
    pub value: f64,
    /// `None` after numerical trouble: better multipliers may then exist.
    pub settled_by: Option<Route>,
}

/// Tries the stationary multipliers and then the central path, until `check` gives `target`.
/// `candidate` is the vector of the believed minimum. The work is bounded.
pub(super) fn search(
    relaxation: &Relaxation,
    objective: &DMatrix<f64>,
    candidate: Option<&[f64]>,
    target: f64,
    check: impl Fn(&[f64]) -> f64,
) -> Found {
    let mut best = 0.0;
    let stationary = candidate.and_then(|vector| stationary::Projection::new(relaxation, objective, vector));
    if let Some(projection) = &stationary {
        best = check(&projection.nearest(&vec![0.0; relaxation.len()]));
        if best >= target {
            return Found { value: best, settled_by: Some(Route::Stationary) };
        }
    }
    let settled = interior::follow_path(relaxation, objective, |multipliers| {
        best = best.max(check(multipliers));
        if let Some(projection) = &stationary {
            best = best.max(check(&projection.nearest(multipliers)));
        }
        best >= target
    });
    Found { value: best, settled_by: settled.then_some(Route::Interior) }
}
