//! One file for each kind of knowledge, with the constants that it brings.

pub mod body;
pub mod constant;
pub mod odometry;
pub mod orientation;
pub mod radio;
pub mod relative;
pub mod sighting;
pub mod timing;
