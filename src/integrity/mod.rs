//! Whether each source still agrees with the rest of the team, and if not, why.
//!
//! Odometry is first checked alone, for [`jumps`]. The [`Monitor`] then runs one test on every source. A
//! [`diagnosis`] comes after that, and never decides anything.

mod checks;
pub mod diagnosis;
pub mod jumps;
mod monitor;
mod ties;

pub use checks::FAULT_VARIANCES;
pub use monitor::{Exclusion, Monitor, Source};
