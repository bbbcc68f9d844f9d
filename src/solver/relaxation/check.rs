//! The one place where multipliers become a bound.

use nalgebra::DMatrix;

use super::Relaxation;
use crate::solver::cost::PairCost;
use crate::solver::lifting::Term;

/// The rounding in the elimination is far below this share of the matrix's size.
const SLACK: f64 = 1e-14;
/// Where slack is granted, the proof covers paths of at most this radius, in metres, if the scale is free.
const MAX_PATH_RADIUS: f64 = 1000.0;
/// And markers within this many metres of the body along each axis, if the offset is free.
const MAX_MARKER_OFFSET: f64 = 10.0;

/// The bound with no multipliers: the minimum with the constraints dropped.
pub fn least_squares(cost: &PairCost) -> f64 {
    minimum_of(cost.matrix.clone(), cost)
}

/// The bound that these multipliers prove. It is zero, which always holds, if they prove nothing.
pub fn bound(relaxation: &Relaxation, cost: &PairCost, multipliers: &[f64]) -> f64 {
    minimum_of(relaxation.lagrangian(&cost.matrix, multipliers), cost)
}

/// As [`bound`], for any objective. It assumes no limit on the length of a feasible point, and so
/// proves nothing unless the Lagrangian is positive definite by more than the slack.
pub(in crate::solver) fn strict_bound(
    relaxation: &Relaxation,
    objective: &DMatrix<f64>,
    multipliers: &[f64],
) -> f64 {
    let form = relaxation.lagrangian(objective, multipliers);
    let slack = SLACK * objective.trace().max(form.amax());
    eliminate(form, -slack).map_or(0.0, |minimum| (minimum - slack).max(0.0))
}

/// A lower bound on `zᵀ S z` over feasible `z`.
///
/// `S` less the slack on its diagonal lies below `S` whatever the rounding. Where that is not
/// positive definite, as on flat paths, the slack is added instead, and the most that it can add at
/// a feasible point is taken off the bound.
fn minimum_of(form: DMatrix<f64>, cost: &PairCost) -> f64 {
    let slack = SLACK * cost.matrix.trace().max(form.amax());
    let lenient = |form| Some(eliminate(form, slack)? - 2.0 * slack * largest_squared_length(cost));
    eliminate(form.clone(), -slack)
        .or_else(|| lenient(form))
        .map_or(0.0, |minimum| (minimum - slack).max(0.0))
}

/// The minimum of `zᵀ (S + shift I) z` over `z` that start with 1, by eliminating every other
/// entry. `None` if a pivot is not positive: there is then no minimum.
fn eliminate(mut form: DMatrix<f64>, shift: f64) -> Option<f64> {
    let size = form.nrows();
    let entries = form.as_mut_slice();
    for last in (1..size).rev() {
        let (earlier, rest) = entries.split_at_mut(last * size);
        if rest[..=last].iter().all(|entry| *entry == 0.0) {
            continue;
        }
        let pivot = Some(rest[last] + shift).filter(|pivot| *pivot > 0.0)?;
        for (index, column) in earlier.chunks_exact_mut(size).enumerate() {
            let ratio = rest[index] / pivot;
            column[..=index].iter_mut().zip(&*rest).for_each(|(entry, other)| *entry -= ratio * other);
        }
    }
    Some(entries[0])
}

fn largest_squared_length(cost: &PairCost) -> f64 {
    // A block with coefficient `a` has squared length at most `4 a²`.
    let of_term = |term: &Term| match term {
        Term::Known => 4.0,
        Term::Scale => 4.0 * MAX_PATH_RADIUS.powi(2) + MAX_PATH_RADIUS,
        Term::Offset(_) => 4.0 * MAX_MARKER_OFFSET.powi(2),
    };
    cost.lifting.terms.iter().map(of_term).sum()
}
