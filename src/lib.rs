//! Certified mutual localization from anonymous bearings.
//!
//! The items at the root of this crate are its stable interface. The hidden modules serve the
//! crate's own programs, tests and benchmarks, and may change in any release.
//!
//! [`solve`] answers for a whole recording, and a [`Localizer`] follows messages as they arrive.
//! A [`RecordingReader`] loads a recording folder or a bag for either, and [`Parameters::from_file`] a parameter file.
//!
//! ```
//! use mutual_localization::{Observations, Parameters, Verdict, solve};
//! # let observations: Observations = mutual_localization::simulation::Scene::generate(&Default::default()).observations;
//!
//! let solution = solve(&observations, &Parameters::default())?;
//! for (name, verdict) in &solution.teammates {
//!     match verdict {
//!         Verdict::Localized(estimate) => println!("{name}: {:?}", estimate.observer_from_teammate),
//!         undecided => println!("{name}: {}", undecided.reason().unwrap_or_default()),
//!     }
//! }
//! # assert!(solution.certificate.certified);
//! # Ok::<(), mutual_localization::SolveError>(())
//! ```

#[doc(hidden)]
pub mod geometry;

#[doc(hidden)]
pub mod parameters;

#[doc(hidden)]
pub mod observations;

#[doc(hidden)]
pub mod solution;

#[doc(hidden)]
pub mod solver;

mod statistics;

mod graph;

mod history;

mod association;

mod integrity;

mod verdict;

#[doc(hidden)]
pub mod localizer;

#[doc(hidden)]
pub mod vision;

#[doc(hidden)]
pub mod messages;

#[doc(hidden)]
pub mod pipeline;

#[doc(hidden)]
pub mod recording;

#[doc(hidden)]
pub mod evaluation;

#[doc(hidden)]
pub mod report;

#[doc(hidden)]
pub mod reference;

#[doc(hidden)]
pub mod experiments;

#[cfg(feature = "ros")]
#[doc(hidden)]
pub mod node;

#[doc(hidden)]
pub mod simulation;

pub use geometry::{Direction, Pose, Rotation, Similarity, Stamp, Trajectory, Vec3};
pub use localizer::{Localizer, Rejected, SolveError, solve};
pub use observations::{
    Bearing, MarkerId, Observations, Orientation, RadioRange, Range, TeammateId, TrackId,
};
pub use parameters::load::LoadError;
pub use parameters::{Axes, InvalidParameter, Limits, Model, Motion, Odometry, Parameters, Robot, Window};
pub use recording::{Reading, RecordingError, RecordingReader};
pub use solution::{Certificate, Coverage, Estimate, Position, Solution, Verdict};
