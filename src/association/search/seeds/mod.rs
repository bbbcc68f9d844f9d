//! Where hypotheses start: at the global optimum of a link's cost, or at what else is known.

mod expected;
mod links;
mod loops;
mod maps;
mod radio;
mod runs;
mod swaps;

pub use expected::{Expectation, ExpectedFrame, Misplaced, Trust};
pub use links::{SEEDS_OF_PAIRING, Seeder};
pub use loops::{extensions, union};
pub use maps::from_maps;
pub use radio::from_radio;
pub use runs::{Run, runs};
pub use swaps::swaps;
