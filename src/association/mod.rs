//! Who is who.
//!
//! Each [`camera`] turns frames into measurements, and weighs them under a null model with no teammate. The
//! [`search`] starts hypotheses that would link [`group`]s of robots, and takes one once it beats the null model and
//! every rival. Both hypotheses and groups give measurements to robots with a [`tracker`].

pub mod camera;
pub mod group;
pub mod misses;
pub mod presence;
pub mod search;
pub mod tracker;
