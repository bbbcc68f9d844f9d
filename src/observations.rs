//! What the estimator is given: odometry and bearings, and any ranges and ids.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use crate::geometry::{Direction, Pose, Rotation, Stamp, Trajectory, is_finite};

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

/// A marker's code. Unlike a track, it means the same to every camera.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MarkerId(pub i64);

/// A measured distance.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Range {
    /// Positive.
    pub metres: f64,
    /// In metres, and positive. Without it the sensor is taken to be a usual one of its kind.
    pub std: Option<f64>,
}

impl Range {
    /// A distance, and its standard deviation if that is known.
    pub fn new(metres: f64, std: Option<f64>) -> Self {
        Self { metres, std }
    }

    pub(crate) fn is_valid(&self) -> bool {
        [self.metres].into_iter().chain(self.std).all(|value| value.is_finite() && value > 0.0)
    }
}

/// How a marker is turned. A flat marker looks nearly the same when it is mirrored about the line of sight, so this
/// may be that mirror solution.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Orientation {
    /// From the marker's axes to those in which the bearing's direction is given.
    pub camera_from_marker: Rotation,
    /// Standard deviation about each of the two axes across the line of sight, in radians.
    pub tilt_std: f64,
    /// The same about the line of sight.
    pub roll_std: f64,
    /// The chance that the mirror solution is the true one, for a marker whose z is its normal. `None` says nothing
    /// of that chance, nor of which axis is the normal.
    pub mirror_chance: Option<f64>,
}

impl Orientation {
    /// An orientation with one standard deviation, in radians, about every axis.
    pub fn new(camera_from_marker: Rotation, std: f64) -> Self {
        Self { camera_from_marker, tilt_std: std, roll_std: std, mirror_chance: None }
    }

    pub(crate) fn is_valid(&self) -> bool {
        self.camera_from_marker.coords.sum().is_finite()
            && [self.tilt_std, self.roll_std].iter().all(|std| std.is_finite() && *std > 0.0)
            && self.mirror_chance.is_none_or(|chance| (0.0..=1.0).contains(&chance))
    }
}

/// The variance that an odometry states of its own pose. Only its growth is used.
#[derive(Debug, Clone, Copy, PartialEq)]
#[doc(hidden)]
pub struct StatedVariance {
    /// Of the position along a level axis, in m².
    pub position: f64,
    /// Of the heading, in rad².
    pub heading: f64,
}

/// The distance between two robots' bodies, by radio. `None` is the observer.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct RadioRange {
    /// On the clock of `from`.
    pub stamp: Stamp,
    /// The robot that measured it.
    pub from: Option<TeammateId>,
    /// The other robot.
    pub to: Option<TeammateId>,
    /// What was measured.
    pub range: Range,
}

impl RadioRange {
    /// A range from the first of two robots to the second.
    pub fn new(stamp: Stamp, [from, to]: [Option<TeammateId>; 2], range: Range) -> Self {
        Self { stamp, from, to, range }
    }
}

/// Where a camera looks. Its optical axis is its z.
#[derive(Debug, Clone, Copy, PartialEq)]
#[doc(hidden)]
pub struct View {
    /// The camera's mounting.
    pub body_from_camera: Pose,
    /// The whole angles that it covers along its x and its y, in radians. Zero says nothing.
    pub angles: [f64; 2],
}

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
    /// From the camera to the marker.
    pub range: Option<Range>,
    /// The code that was read on the marker.
    pub id: Option<MarkerId>,
    /// How the marker is turned.
    pub orientation: Option<Orientation>,
}

impl Bearing {
    /// A detection in the frame of the camera at `body_from_camera`.
    pub fn new(stamp: Stamp, body_from_camera: Pose, direction: Direction, track: Option<TrackId>) -> Self {
        Self { stamp, body_from_camera, direction, track, range: None, id: None, orientation: None }
    }

    /// The same with a range.
    pub fn with_range(self, range: Option<Range>) -> Self {
        Self { range, ..self }
    }

    /// The same with a code.
    pub fn with_id(self, id: Option<MarkerId>) -> Self {
        Self { id, ..self }
    }

    /// The same with an orientation.
    pub fn with_orientation(self, orientation: Option<Orientation>) -> Self {
        Self { orientation, ..self }
    }

    pub(crate) fn is_finite(&self) -> bool {
        is_finite(&self.body_from_camera)
            && self.direction.sum().is_finite()
            && self.orientation.is_none_or(|orientation| orientation.is_valid())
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
    /// In any order.
    pub radio_ranges: Vec<RadioRange>,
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

    /// Adds seconds to all stamps of a teammate.
    pub(crate) fn shift(&mut self, name: &TeammateId, seconds: f64) {
        if let Some(poses) = self.teammates.get_mut(name) {
            *poses = poses.samples().iter().map(|(stamp, pose)| (stamp.offset_by(seconds), *pose)).collect();
        }
        let bearings = self.teammate_bearings.get_mut(name).into_iter().flatten().map(|it| &mut it.stamp);
        let frames =
            self.empty_frames.iter_mut().filter(|it| it.0.as_ref() == Some(name)).map(|it| &mut it.1);
        let radio =
            self.radio_ranges.iter_mut().filter(|it| it.from.as_ref() == Some(name)).map(|it| &mut it.stamp);
        bearings.chain(frames).chain(radio).for_each(|stamp| *stamp = stamp.offset_by(seconds));
    }

    /// Every robot's bearings, the observer's first.
    pub(crate) fn all_bearings(&self) -> impl Iterator<Item = (Option<&TeammateId>, &[Bearing])> + Clone {
        let shared = self.teammate_bearings.iter().map(|(name, bearings)| (Some(name), bearings.as_slice()));
        [(None, self.bearings.as_slice())].into_iter().chain(shared)
    }
}
