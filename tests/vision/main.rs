//! Images in, pixels and bearings out.

mod blobs;
mod calibration_files;
mod cameras;
mod encodings;
mod film;
mod orientations;
mod photos;
mod probe;
mod ranges;
mod spots;
mod support;
mod tags;
