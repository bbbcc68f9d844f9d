//! Scores a replay against the truth, and tests it with teammates that are not there.
//!
//! Nothing here reaches the estimator, but for the decoys' odometry.

mod decoy;
mod deviation;
mod hand_eye;
mod log;
mod score;
mod truth;

use std::collections::BTreeMap;

pub use decoy::{Decoy, DecoyOutcome};
pub use deviation::{Deviation, position_covariance, squared_sigmas_95};
pub use hand_eye::BodyOffset;
pub use log::Log;
pub use score::{Sample, Sampling, Score, WRONG};
pub use truth::Truth;

use crate::geometry::Stamp;
use crate::observations::TeammateId;

/// What `mutloc evaluate` finds.
#[derive(Debug, Clone, Default)]
pub struct Evaluation {
    /// The observer's first pose and the last bearing.
    pub span: (Stamp, Stamp),
    /// Whether there was any truth to compare with.
    pub has_truth: bool,
    /// Of the real teammates.
    pub teammates: BTreeMap<TeammateId, Score>,
    /// By robot, the offsets that were fitted and taken out of the truth.
    pub body_offsets: BTreeMap<String, BodyOffset>,
    /// One for each decoy that was tried.
    pub decoys: Vec<DecoyOutcome>,
    /// Of the last state, and about the truth.
    pub warnings: Vec<String>,
}

impl Evaluation {
    /// All teammates together.
    pub fn overall(&self) -> Score {
        Score::pooled(self.teammates.values())
    }
}
