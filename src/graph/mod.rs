//! The team, locally: a factor graph over robots' frames, landmarks and the constants of sensors.
//!
//! A variable is a [`Key`] with a [`Value`]. A [`Factor`] gives residuals, their Jacobian and their noise. The
//! [`Graph`] minimises their robust sum of squares, and turns old variables into a [`MarginalPrior`]. The [`Filter`]
//! is the same Gaussian over the newest variables alone, for predicting. None of the three knows any sensor: those
//! are the files of [`factors`].

mod factor;
pub mod factors;
mod filter;
mod normal_equations;
mod prior;
mod smoother;
#[cfg(test)]
mod tests;
mod variable;

pub use factor::{Factor, Innovation, Kernel, Linearized, Residual};
pub use filter::{Filter, Transition};
pub use prior::MarginalPrior;
pub use smoother::{Graph, Posterior};
pub use variable::{Constant, Key, LandmarkId, RobotId, Value, Values, Yardstick, frame_axes};
