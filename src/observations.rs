//! What the estimator is given: odometry and anonymous bearings.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use crate::geometry::{Direction, Pose, Stamp, Trajectory, is_finite};

/// Most teammates that one observer follows.
pub const MAX_TEAMMATES: usize = 1_000;
/// Most bearings that one `solve` takes: 14 hours of 4 markers at 10 Hz.
pub const MAX_BEARINGS: usize = 2_000_000;
/// Most bearings with one stamp.
pub const MAX_BEARINGS_PER_FRAME: usize = 1_000;

/// A teammate's name.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TeammateId(Arc<str>);

impl TeammateId {
    /// The teammate with this name.
    pub fn new(name: &str) -> Self {
        Self(name.into())
    }

    /// The name.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for TeammateId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&self.0)
    }
}

/// Says that bearings are of one object, and nothing of which.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TrackId(pub i64);

/// One detection of a marker.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Bearing {
    /// When the image was taken, on the clock of the robot that took it.
    pub stamp: Stamp,
    /// The camera's mounting on that robot.
    pub body_from_camera: Pose,
    /// Towards the marker, in the camera's frame.
    pub direction: Direction,
    /// `None` for a loose detection.
    pub track: Option<TrackId>,
}

impl Bearing {
    /// A detection in the frame of the camera at `body_from_camera`.
    pub fn new(stamp: Stamp, body_from_camera: Pose, direction: Direction, track: Option<TrackId>) -> Self {
        Self { stamp, body_from_camera, direction, track }
    }

    pub(crate) fn is_finite(&self) -> bool {
        is_finite(&self.body_from_camera) && self.direction.sum().is_finite()
    }
}

/// Everything seen and heard over some stretch of time.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Observations {
    /// The observer's body in its odometry frame.
    pub observer: Trajectory,
    /// Each teammate's body in its own odometry frame, on its own clock.
    pub teammates: BTreeMap<TeammateId, Trajectory>,
    /// In any order.
    pub bearings: Vec<Bearing>,
    /// What each teammate saw, on its own clock. Their `body_from_camera` is on that teammate.
    pub teammate_bearings: BTreeMap<TeammateId, Vec<Bearing>>,
    /// The images in which a teammate, or with `None` the observer, detected nothing. They may be left out.
    pub empty_frames: Vec<(Option<TeammateId>, Stamp)>,
}

impl Observations {
    /// Adds what a teammate, or with `None` the observer, detected in one image.
    pub(crate) fn add_frame(&mut self, seer: Option<TeammateId>, stamp: Stamp, bearings: Vec<Bearing>) {
        match seer {
            seer if bearings.is_empty() => self.empty_frames.push((seer, stamp)),
            None => self.bearings.extend(bearings),
            Some(name) => self.teammate_bearings.entry(name).or_default().extend(bearings),
        }
    }

    /// Every robot's bearings, the observer's first.
    pub(crate) fn all_bearings(&self) -> impl Iterator<Item = (Option<&TeammateId>, &[Bearing])> + Clone {
        let shared = self.teammate_bearings.iter().map(|(name, bearings)| (Some(name), bearings.as_slice()));
        [(None, self.bearings.as_slice())].into_iter().chain(shared)
    }
}
