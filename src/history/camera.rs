//! What one robot's cameras have seen: one measurement for each object and keyframe.

use std::collections::VecDeque;
use std::ops::{Index, Range};

use arrayvec::ArrayVec;
use rustc_hash::FxHashMap;

use super::field_of_view::FieldOfView;
use super::odometry::{Kinematics, OdometryLog};
use super::robot::SURE_CODE;
use crate::geometry::{Pose, Stamp, Vec3};
use crate::graph::factors::odometry::Drift;
use crate::graph::factors::orientation::Candidate;
use crate::graph::{LandmarkId, RobotId};
use crate::observations::{MarkerId, TrackId, View};
use crate::statistics::MISREAD_RATE;

/// A measurement's robot, and its number among that robot's.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MeasurementId {
    pub robot: RobotId,
    pub index: usize,
}

/// What a measurement can be of, besides a stranger.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Target {
    Robot(RobotId),
    Landmark(LandmarkId),
}

impl Target {
    pub fn robot(self) -> Option<RobotId> {
        if let Self::Robot(robot) = self { Some(robot) } else { None }
    }
}

/// One detection, in the odometry frame of the robot that made it.
#[derive(Debug, Clone, Copy)]
pub struct Detection {
    pub stamp: Stamp,
    pub direction: Vec3,
    /// In metres, with the variance of its logarithm.
    pub range: Option<[f64; 2]>,
}

/// How something that was not being followed comes to be detected. Each has a rate of its own.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Arrival {
    /// The camera has just turned towards it.
    #[default]
    Entering,
    /// It turns up where the camera was already looking.
    Emerging,
    /// The same for a lone detection, as most false ones are.
    Lone,
}

/// The mean of a tracklet's detections in one keyframe's period.
#[derive(Debug, Clone, Default)]
pub struct Measurement {
    pub detections: Vec<Detection>,
    pub keyframe: i64,
    pub stamp: Stamp,
    /// The standard deviation of the detections' stamps, in seconds.
    pub time_deviation: f64,
    pub body: Kinematics,
    /// The camera's centre and its optical axis, in the body frame.
    pub mounting: Vec3,
    pub optical_axis: Vec3,
    /// In the odometry frame.
    pub direction: Vec3,
    /// Per axis, in rad².
    pub variance: f64,
    /// Whether its object was mostly detected in several parts.
    pub is_multiple: bool,
    pub range: Option<[f64; 2]>,
    /// How its tag may be turned.
    pub orientations: Vec<Candidate>,
    pub track: Option<TrackId>,
    pub code: Option<MarkerId>,

    /// Its density as the next sighting of an earlier object, by that object's last measurement. The likeliest first.
    pub links: ArrayVec<(usize, f64), 3>,
    /// Its density as the first sighting of something.
    pub birth: f64,
    pub arrival: Arrival,
    /// The measurements before and after it that are most likely of the same object.
    pub previous: Option<usize>,
    pub next: Option<usize>,
    /// The chance that the object of `previous` was next detected when it was.
    pub timing: f64,
    /// The chance that its own object is ever detected again.
    pub persistence: f64,
    /// The chance that the object stands still, and then its inverse range with that number's variance.
    pub is_fixed: f64,
    pub inverse_range: [f64; 2],

    /// Whether it is in a crowd, or a linked robot may well be it. It then says nothing of who a new teammate is.
    pub is_doubtful: bool,
    /// What it is confirmed to be of.
    pub label: Option<Target>,
}

impl Measurement {
    /// The camera's centre in the odometry frame, if that is metric.
    pub fn origin(&self) -> Vec3 {
        self.body.position + self.body.attitude * self.mounting
    }

    pub fn in_body(&self) -> Vec3 {
        self.body.attitude.inverse_transform_vector(&self.direction)
    }

    /// Each of its detections as a measurement of its own.
    pub fn singles(&self, odometry: &OdometryLog) -> impl Iterator<Item = Self> {
        let (&Self { keyframe, mounting, optical_axis, track, code, .. }, variance) =
            (self, self.variance * self.detections.len() as f64);
        self.detections.iter().filter_map(move |&detection| {
            let (Detection { stamp, direction, range }, body) =
                (detection, odometry.kinematics(detection.stamp, 0.0)?);
            Some(Self {
                detections: vec![detection],
                keyframe,
                stamp,
                body,
                mounting,
                optical_axis,
                direction,
                variance,
                range,
                track,
                code,
                ..Self::default()
            })
        })
    }

    /// The robot that it is confirmed to be of.
    pub fn robot(&self) -> Option<RobotId> {
        self.label.and_then(Target::robot)
    }

    /// Its object's next measurement: forwards in time, or with a negative `direction` backwards.
    pub fn neighbour(&self, direction: i64) -> Option<usize> {
        if direction > 0 { self.next } else { self.previous }
    }

    /// Whether the two were seen at one time by one camera, and so are of different things. One robot can show two
    /// codes at once.
    pub fn excludes(&self, other: &Self) -> bool {
        let span = |it: &Self| (it.detections[0].stamp, it.detections[it.detections.len() - 1].stamp);
        let ((start, end), (other_start, other_end)) = (span(self), span(other));
        self.code.zip(other.code).is_none_or(|(own, other)| own == other)
            && start <= other_end
            && other_start <= end
            && (self.mounting - other.mounting).norm() < 1e-6
    }
}

/// How many kinds of motion a stranger can have, and a number for each.
pub const MOTION_KINDS: usize = 5;
pub type PerKind = [f64; MOTION_KINDS];

/// What the strangers that one camera sees have in common.
#[derive(Debug, Clone, Copy, Default)]
pub struct Conditions {
    pub drift: Drift,
    /// The share of each kind.
    pub kinds: PerKind,
    /// Among ground robots everything is near the horizon, so elevation identifies nobody.
    pub level_only: bool,
    /// The variance of the camera's position from one moment to the next, in m².
    pub jitter: f64,
    /// The mean and the variance of the logarithm of their ranges. `None` if ranges say nothing of who is who.
    pub log_range: Option<[f64; 2]>,
}

/// What a camera did in one keyframe's period.
#[derive(Debug, Clone)]
pub struct Look {
    pub keyframe: i64,
    /// The share of the field of view that was new.
    pub fresh: f64,
    pub has_frames: bool,
    /// The numbers of its measurements.
    pub measurements: Range<usize>,
}

#[derive(Debug, Clone, Default)]
pub struct CameraLog {
    pub looks: VecDeque<Look>,
    pub measurements: VecDeque<Measurement>,
    /// The number of the first of `measurements`.
    pub first_index: usize,
    pub field: FieldOfView,
    /// How many unexplained objects have turned up, by the way of arrival.
    pub births: [f64; 3],
    /// About how many runs of one object it has. Each is one more chance for a wrong link.
    pub runs: usize,
    pub conditions: Conditions,
    pub view: Option<View>,
    /// Whether it tells of frames in which nothing was seen. If not, a silence may be such frames.
    pub reports_empty_frames: bool,
    pub has_ranges: bool,
    /// What a crowd adds to the variance of a direction, in rad². Its detections are mixed up, so they do not average out.
    pub crowd_variance: f64,
    /// Whether its scenery is so dense that tracklets often change their objects.
    pub is_cluttered: bool,
    /// That of the newest bearing.
    pub body_from_camera: Pose,
    /// How many of its detections have each code. A robot does not see its own.
    pub codes: FxHashMap<MarkerId, usize>,
}

impl Index<usize> for CameraLog {
    type Output = Measurement;

    fn index(&self, index: usize) -> &Measurement {
        &self.measurements[index - self.first_index]
    }
}

impl CameraLog {
    /// Takes a stated view. Such a camera tells of every image.
    pub fn set_view(&mut self, view: &View) {
        self.reports_empty_frames = true;
        if self.view.replace(*view) != Some(*view) {
            self.field.include(view);
        }
    }

    pub fn get(&self, index: usize) -> Option<&Measurement> {
        self.measurements.get(index.checked_sub(self.first_index)?)
    }

    pub fn get_mut(&mut self, index: usize) -> Option<&mut Measurement> {
        self.measurements.get_mut(index.checked_sub(self.first_index)?)
    }

    /// The number that the next measurement will have.
    pub fn end(&self) -> usize {
        self.first_index + self.measurements.len()
    }

    /// Whether it has read a code more often than misreads explain.
    pub fn has_read(&self, code: MarkerId) -> bool {
        let misreads = MISREAD_RATE * self.codes.values().sum::<usize>() as f64;
        self.codes.get(&code).is_some_and(|count| *count >= SURE_CODE && *count as f64 > misreads)
    }

    /// Whether most of what it sees stands still, or what does is crowded.
    pub fn has_scenery(&self) -> bool {
        self.is_cluttered || self.conditions.kinds[0] > 0.5
    }

    /// Whether it has ever detected anything.
    pub fn is_present(&self) -> bool {
        self.end() > 0
    }

    /// `None` unless the camera was on, so that what it did not report it did not see.
    pub fn look(&self, keyframe: i64) -> Option<&Look> {
        let guess =
            self.looks.len().checked_sub(1 + usize::try_from(self.looks.back()?.keyframe - keyframe).ok()?);
        let search = || self.looks.binary_search_by_key(&keyframe, |look| look.keyframe).ok();
        let place = guess.filter(|place| self.looks[*place].keyframe == keyframe).or_else(search)?;
        Some(&self.looks[place]).filter(|look| look.has_frames || !self.reports_empty_frames)
    }

    /// The numbers of the measurements from a keyframe on.
    pub fn since(&self, keyframe: i64) -> Range<usize> {
        self.first_index + self.measurements.partition_point(|it| it.keyframe < keyframe)..self.end()
    }

    /// The measurements of one object that follow this one, in either direction.
    pub fn chain(&self, index: usize, direction: i64) -> impl Iterator<Item = usize> + Clone {
        let step =
            move |index: &usize| self.get(*index)?.neighbour(direction).filter(|it| self.get(*it).is_some());
        std::iter::successors(step(&index), step)
    }

    /// Of a measurement's direction as that of one object, per axis and in rad².
    pub fn variance(&self, measurement: &Measurement) -> f64 {
        measurement.variance + self.crowd_variance * f64::from(measurement.is_doubtful)
    }

    /// A measurement's density as one of a stranger. An object whose last measurement is a robot's is none.
    pub fn null_density(&self, measurement: &Measurement) -> f64 {
        self.density_without(measurement, None)
    }

    fn density_without(&self, measurement: &Measurement, left_out: Option<usize>) -> f64 {
        let is_free =
            |last: usize| self.get(last).is_none_or(|it| it.robot().is_none()) && Some(last) != left_out;
        measurement.birth
            + measurement.links.iter().filter(|link| is_free(link.0)).map(|link| link.1).sum::<f64>()
    }

    /// The same as the first of a stranger, or as the next of one other than its own.
    pub fn density_as_new(&self, measurement: &Measurement) -> f64 {
        self.density_without(measurement, measurement.previous)
    }

    pub fn forget_before(&mut self, keyframe: i64) {
        let old = self.since(keyframe).start - self.first_index;
        self.first_index += self.measurements.drain(..old).len();
        self.looks.drain(..self.looks.partition_point(|look| look.keyframe < keyframe));
    }
}
