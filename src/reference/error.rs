//! Why one of the paper's methods gives no answer.

use crate::localizer::SolveError;

const INSTEAD: &str = "leave out --method to use the default, `separable`";

/// Input that the paper's methods cannot take.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ReferenceError {
    /// No method can take it.
    #[error(transparent)]
    Input(#[from] SolveError),
    /// Tracks and teammates cannot be paired off.
    #[error(
        "this method needs one track for each teammate, seen while all odometry is known, but tracks \
         number {tracks} and teammates {teammates}; {INSTEAD}, which needs no tracks"
    )]
    NotOneTrackEach {
        /// How many usable tracks there are.
        tracks: usize,
        /// How many teammates there are.
        teammates: usize,
    },
    /// The paper's problem has no clock offset.
    #[error("this method cannot honour `model.estimate_time_offset`; {INSTEAD}")]
    TimeOffset,
    /// Clarabel would take minutes or run out of memory.
    #[error(
        "the joint SDP of {teammates} teammates is a {dimension}×{dimension} matrix with dense blocks of \
         {block}×{block}, too large for Clarabel (with this model the limit is a team of {most}); \
         {INSTEAD}, which reaches the same optimum"
    )]
    JointTooLarge {
        /// How many teammates there are.
        teammates: usize,
        /// Side of the whole matrix.
        dimension: usize,
        /// Side of its largest dense block.
        block: usize,
        /// The largest team that is taken with this model.
        most: usize,
    },
    /// Solving every pair would take too long.
    #[error("{count} {what} are more than this method's limit of {limit}; {INSTEAD}")]
    TooLarge {
        /// What there is too much of.
        what: &'static str,
        /// How many there are.
        count: usize,
        /// The most that is taken.
        limit: usize,
    },
    /// The numbers broke down.
    #[error("this method found no answer ({0}); {INSTEAD}")]
    Failed(String),
}
