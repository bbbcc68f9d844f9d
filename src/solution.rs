//! What the estimator answers: a verdict for each teammate, and a certificate.

use std::collections::BTreeMap;

use nalgebra::{Matrix3, Matrix6};

use crate::geometry::{Similarity, Stamp, Vec3};
use crate::observations::{MarkerId, TeammateId, TrackId};

/// The whole state of knowledge at one time.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Solution {
    /// Stamp of the newest data used, on the observer's clock.
    pub stamp: Stamp,
    /// What is proved about the fit.
    pub certificate: Certificate,
    /// Every teammate whose odometry is known.
    pub teammates: BTreeMap<TeammateId, Verdict>,
    /// For each teammate that is not localized, the kind of its reason: a word from `docs/troubleshooting.md`.
    pub reason_codes: BTreeMap<TeammateId, &'static str>,
    /// Each teammate of which it is sure who it is and where, even if its heading is not.
    pub positions: BTreeMap<TeammateId, Position>,
    /// The stamp of the newest measurement of each teammate, or by it, that the estimate rests on.
    pub last_seen: BTreeMap<TeammateId, Stamp>,
    /// Standard deviation per axis of the bearings' residuals, once something fits.
    pub observed_noise_deg: Option<f64>,
    /// Metres to a unit of the observer's odometry, where ranges have found that. Frames stay in those units.
    pub observer_scale: Option<f64>,
    /// Suspected faults of the set-up, each with what to do about it.
    pub warnings: Vec<String>,
    /// Wall time spent on this answer.
    pub solve_seconds: f64,
    /// The numbers behind the verdicts.
    #[doc(hidden)]
    pub evidence: Evidence,
}

/// Where a teammate's body is at the solution's stamp, in the observer's odometry frame.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Position {
    /// In the units of the observer's odometry.
    pub position: Vec3,
    /// Of that position.
    pub covariance: Matrix3<f64>,
    /// The robots whose measurements it rests on. `None` is the observer.
    pub seen_by: Vec<Option<TeammateId>>,
}

/// A checked bound on the point-to-ray cost that `docs/method.md` defines.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct Certificate {
    /// Whether `lower_bound` meets `cost`.
    pub certified: bool,
    /// Which problem the bound is of.
    pub covers: Coverage,
    /// Cost of the best fit found, in m².
    pub cost: f64,
    /// No fit costs less than this, in m².
    pub lower_bound: f64,
}

/// The unknowns that a [`Certificate`] ranges over.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Coverage {
    /// Every assignment of tracks to teammates, and every pose.
    AssignmentAndPoses,
    /// Every pose, given which bearings are of whom.
    #[default]
    Poses,
}

impl Certificate {
    /// The word for this certificate in JSON and messages.
    pub fn status(&self) -> &'static str {
        if self.certified { "certified" } else { "uncertified" }
    }
}

impl Coverage {
    /// The word for this coverage in JSON and messages.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::AssignmentAndPoses => "assignment_and_poses",
            Self::Poses => "poses",
        }
    }
}

/// What the data says of one teammate. The text of each undecided arm is the reason.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Verdict {
    /// Identified and placed. Only this may be published.
    Localized(Box<Estimate>),
    /// No bearings fit its path.
    Unseen(String),
    /// The motion leaves part of its frame free.
    Unobservable(String),
    /// Another identity or pose fits about as well.
    Ambiguous(String),
}

impl Verdict {
    /// The word for this verdict in JSON and messages.
    pub fn status(&self) -> &'static str {
        match self {
            Self::Localized(_) => "localized",
            Self::Unseen(_) => "unseen",
            Self::Unobservable(_) => "unobservable",
            Self::Ambiguous(_) => "ambiguous",
        }
    }

    /// Why the teammate is not localized.
    pub fn reason(&self) -> Option<&str> {
        match self {
            Self::Localized(_) => None,
            Self::Unseen(reason) | Self::Unobservable(reason) | Self::Ambiguous(reason) => Some(reason),
        }
    }

    /// The estimate, if the teammate is localized.
    pub fn estimate(&self) -> Option<&Estimate> {
        match self {
            Self::Localized(estimate) => Some(estimate),
            _ => None,
        }
    }
}

/// Where a localized teammate's odometry frame lies.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// From the teammate's odometry frame to the observer's.
    pub observer_from_teammate: Similarity,
    /// The marker in the teammate's body frame, in metres.
    pub marker_offset: Vec3,
    /// The teammate's clock minus the observer's, in seconds.
    pub time_offset: f64,
    /// Of the translation, then of a small rotation about the observer frame's x, y and z, as in ROS.
    pub covariance: Matrix6<f64>,
    /// The input tracks that are of this teammate.
    pub tracks: Vec<TrackId>,
    /// How many bearings the fit rests on.
    pub sightings: usize,
    /// The robots that took those bearings. `None` is the observer.
    pub seen_by: Vec<Option<TeammateId>>,
    /// Whether every link between the observer and this teammate is certified.
    pub certified: bool,
    /// The standard deviation of the robot's own position along its worst axis, in metres.
    pub position_std: f64,
    /// The codes that it wears, each with its marker's place in the body frame.
    pub markers: Vec<(MarkerId, Vec3)>,
}

/// The numbers behind the verdicts, for reports.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Evidence {
    /// One row for each input track, or for each set of loose detections given to one teammate.
    pub track_costs: Vec<TrackCosts>,
    /// For each localized teammate, each sighting's stamp and its angle from the fit in radians.
    pub residuals: BTreeMap<TeammateId, Vec<(Stamp, f64)>>,
    /// Who each detection is of: live, what has changed since the last solution. A later entry overrules an earlier.
    pub assignments: Vec<Assignment>,
    /// The links between the observer and the localized teammates.
    pub links: Vec<Link>,
    /// The fixed points that the observer's group has mapped.
    pub landmarks: Vec<Landmark>,
    /// The integrity test of every sensor that has been heard.
    pub sources: Vec<SourceStatus>,
    /// How many detections were left out so far, since their images had more than can be followed.
    pub dropped_detections: usize,
}

/// What is proved about two robots' sightings of each other.
#[derive(Debug, Clone, PartialEq)]
pub struct Link {
    /// `None` is the observer.
    pub robots: [Option<TeammateId>; 2],
    /// The least cost that was found, in m².
    pub cost: f64,
    /// No pose costs less, in m².
    pub lower_bound: f64,
    /// Whether the bound meets the cost.
    pub is_proved: bool,
    /// Whether the published pose agrees with that optimum.
    pub agrees: bool,
}

/// Something that stands still and has been seen again.
#[derive(Debug, Clone, PartialEq)]
pub struct Landmark {
    /// It keeps this number for as long as it is mapped.
    pub number: u32,
    /// In the observer's odometry frame.
    pub position: Vec3,
    /// Along its worst axis, relative to the observer, in metres.
    pub position_std: f64,
    /// The code that it shows.
    pub id: Option<MarkerId>,
}

/// The kinds of sensor that are tested against the rest of the team.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Sensor {
    /// A robot's odometry.
    Odometry,
    /// Its cameras.
    Camera,
    /// Its ranging radio.
    Radio,
}

impl Sensor {
    /// The word for it in JSON and messages.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Odometry => "odometry",
            Self::Camera => "camera",
            Self::Radio => "radio",
        }
    }
}

/// What the integrity test says of one source.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SourceState {
    /// Nothing has been compared with it yet.
    Untested,
    /// It agrees with the rest.
    Agrees,
    /// It has disagreed since this stamp, and is left out.
    Excluded(Stamp),
}

impl SourceState {
    /// The word for it in JSON and messages.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Untested => "untested",
            Self::Agrees => "agrees",
            Self::Excluded(_) => "excluded",
        }
    }
}

/// One robot's sensor, and its running test.
#[derive(Debug, Clone, PartialEq)]
pub struct SourceStatus {
    /// `None` is the observer.
    pub robot: Option<TeammateId>,
    /// Which of its sensors.
    pub sensor: Sensor,
    /// What the test says.
    pub state: SourceState,
    /// The running sum as a share of its limit: the source is excluded at 1.
    pub test: f64,
}

/// One detection, given to a robot or taken from it again. `None` is the observer.
#[derive(Debug, Clone, PartialEq)]
pub struct Assignment {
    /// Whose camera.
    pub seer: Option<TeammateId>,
    /// The detection's stamp.
    pub stamp: Stamp,
    /// Its direction, in the seer's body frame.
    pub direction: Vec3,
    /// Whose marker.
    pub seen: Option<TeammateId>,
    /// False if this takes an earlier entry back.
    pub holds: bool,
}

/// How well each teammate explains one track.
#[derive(Debug, Clone, PartialEq)]
pub struct TrackCosts {
    /// `None` for a set of loose detections.
    pub track: Option<TrackId>,
    /// How many bearings it has.
    pub sightings: usize,
    /// In the order of [`Solution::teammates`]: a lower bound on the root mean square distance from
    /// marker to ray, in metres. `None` where the two share no time.
    pub rms_distance: Vec<Option<f64>>,
    /// The teammate that it was given to.
    pub assigned: Option<TeammateId>,
}
