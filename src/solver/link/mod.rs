//! The global optimum of a link, and its certificate: two robots, and what each saw of the other.
//!
//! With `(R, t)` from the second robot's frame to the first's, and `W = I − d dᵀ`, the cost is
//!
//! `Σ_first |W (R m + t − o)|² + Σ_second |W (Rᵀ m + u − o)|²`, where `u = −Rᵀ t`.
//!
//! With `u` as three more unknowns that is a quadratic form in `(1, R, t, u)`, and what ties them
//! together is quadratic too. So it has a semidefinite relaxation, whose dual bounds it from below.
//!
//! A sighting with a range `r` keeps a share of `d dᵀ` in `W`, and has `o + r d` for `o`.
//!
//! A ray is a whole line here, so a pose that puts the marker behind the camera competes too.

mod cost;
mod descent;
mod layout;
mod minima;
#[cfg(test)]
mod tests;

use std::cell::RefCell;

use cost::T;
pub use cost::{Centring, LinkCost, LinkSighting};
use layout::Layout;

use super::relaxation::{check, needed_for, search};
use crate::geometry::{Pose, Rotation};

/// A local minimum of a link's cost, and how much of it is proved. All in m².
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct LinkProof {
    /// The minimum, from the second robot's frame to the first's.
    pub first_from_second: Pose,
    /// The summed squared distance from marker to ray at the minimum.
    pub cost: f64,
    /// The least bound that counts as meeting `cost`.
    pub needed: f64,
    /// No pose that the motion allows costs less, however long its translation.
    pub bound: f64,
}

impl LinkProof {
    /// Whether the minimum is proved to be the global one.
    pub fn is_certified(&self) -> bool {
        self.bound >= self.needed
    }
}

impl LinkCost {
    /// The global minimum with its proof, or else the least that was found. `None` if the cost is not finite.
    pub fn optimum(&self) -> Option<LinkProof> {
        self.optimum_near(self.minima().first()?.0.rotation)
    }

    /// The same, given a rotation that is believed to be near it.
    pub fn optimum_near(&self, start: Rotation) -> Option<LinkProof> {
        let (proof, elsewhere) = self.prove_below(start)?;
        let lower =
            elsewhere.and_then(|start| self.prove_below(start)).filter(|(other, _)| other.cost < proof.cost);
        Some(lower.map_or(proof, |(other, _)| other))
    }

    /// Descends from a rotation, and tries to prove that the minimum below it is global. If that fails, it also gives
    /// the rotation at which the relaxation has its own minimum.
    pub fn prove_below(&self, start: Rotation) -> Option<(LinkProof, Option<Rotation>)> {
        let (rotation, minimum) = descent::descend(self, start)?;
        let cost = self.at(&minimum);
        let layout = Layout::new(self.motion, self.has_reverse());
        let (objective, relaxation) = (layout.objective(&self.matrix), layout.relaxation());
        let needed = needed_for(&objective, cost);
        // Where two poses tie, as on a floor with one robot parked, the best Lagrangian is singular and
        // fails the test. Half of the gap that may stay unproved buys it some curvature.
        let stiffened = layout.stiffened(&objective, (cost - needed) / 2.0);
        let best = RefCell::new((0.0, Vec::new()));
        let check = |multipliers: &[f64]| {
            let bound = |objective| check::strict_bound(&relaxation, objective, multipliers);
            let bound = bound(&objective).max(bound(&stiffened));
            if bound > best.borrow().0 {
                best.replace((bound, multipliers.to_vec()));
            }
            bound
        };
        if check(&[]) < needed {
            search(&relaxation, &objective, Some(&layout.vector(&minimum)), needed, check);
        }
        let (bound, multipliers) = best.into_inner();
        let first_from_second = self.pose(rotation, &minimum.fixed_rows::<3>(T).into_owned());
        let elsewhere = (bound < needed).then(|| relaxation.minimiser(&objective, &multipliers)).flatten();
        (needed.is_finite() && bound.is_finite()).then(|| {
            (LinkProof { first_from_second, cost, needed, bound }, elsewhere.map(|it| layout.rotation(&it)))
        })
    }
}
