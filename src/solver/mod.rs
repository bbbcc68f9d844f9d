//! Tracks to certified poses.
//!
//! A teammate whose odometry reads `(R_j, p_j)` has its marker at `x_j = s R p_j + R R_j m + t`.
//! The cost of pairing it with a track of rays `(o_j, d_j)` is `Σ |(I − d_j d_jᵀ)(x_j − o_j)|²`,
//! a quadratic form in the products of `(1, s, m)` with `R`. This module builds that form, finds
//! its minima, proves bounds on it, and refines a minimum by angle.

pub(crate) mod assignment;
pub mod cost;
pub mod lifting;
pub mod link;
pub mod local;
pub mod moments;
pub mod placement;
pub(crate) mod ranges;
pub(crate) mod refine;
pub mod relaxation;
pub mod sighting;
pub(crate) mod table;
