//! Why a recording cannot be solved at all.

use crate::geometry::Stamp;
use crate::parameters::InvalidParameter;

/// Input that no verdict can be given on.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum SolveError {
    /// A parameter is out of range.
    #[error(transparent)]
    Parameter(#[from] InvalidParameter),
    /// A pose or a bearing has a NaN or an infinity in it.
    #[error("the {what} at {stamp} s has a value that is NaN or infinite")]
    NotFinite {
        /// Which input.
        what: String,
        /// When.
        stamp: Stamp,
    },
    /// The named input is empty.
    #[error("there is no {0}")]
    Missing(&'static str),
    /// The bearings were taken at other times than the named odometry.
    #[error(
        "no overlap in time: the bearings run from {} to {} s, but {odometry} from {} to {} s; check that \
         all stamps are in seconds on one clock, and that `odometry.max_gap` is longer than the odometry's period",
        bearings.0, bearings.1, span.0, span.1
    )]
    NoOverlap {
        /// Whose odometry.
        odometry: &'static str,
        /// Its first and last stamp.
        span: (Stamp, Stamp),
        /// The first and last stamp of the bearings.
        bearings: (Stamp, Stamp),
    },
    /// The input is past a limit on size.
    #[error("{count} {what} are more than the limit of {limit}")]
    TooLarge {
        /// What there is too much of.
        what: &'static str,
        /// How many there are.
        count: usize,
        /// How many are allowed.
        limit: usize,
    },
}
