//! Names a mistake of the set-up: one whose undoing makes a teammate fit that does not fit as things are.

mod case;
mod mistakes;

pub use case::Case;
pub use mistakes::{Finding, Mistake};
