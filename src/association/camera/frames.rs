//! Camera frames that wait for their keyframe to end, and the detections that are read from them.

use std::collections::VecDeque;

use nalgebra::Matrix3;

use crate::geometry::{Pose, Rotation, Stamp, Vec3};
use crate::graph::factors::orientation::Candidate;
use crate::history::{Detection, Measurement, OdometryLog, range_prior};
use crate::observations::{Bearing, MarkerId, Orientation, TrackId};
use crate::statistics::GATE;

/// Stamps closer than this many seconds are of one image that came in parts.
const SAME_IMAGE: f64 = 0.004;
/// Most frames that wait for their robot's odometry.
const MAX_WAITING: usize = 1000;
/// The standard deviation of a camera's range that states none, as a share.
const RANGE_NOISE: f64 = 0.05;
/// The share that no mean of a camera's ranges is better than, since their errors last.
const LEAST_RANGE_NOISE: f64 = 0.005;
/// Two objects within this many standard deviations of a detection are mixed up from frame to frame.
pub(super) const RESOLVED_SIGMAS: f64 = 4.0;
/// In metres: lights that are closer than this are on one robot.
const MARKER_SPAN: f64 = 0.2;
/// The chance that an orientation is a mirror solution, where its source does not say.
const MIRROR_CHANCE: f64 = 0.1;

#[derive(Debug, Clone)]
pub struct FrameQueue {
    /// In order of time.
    frames: VecDeque<(Stamp, Vec<Bearing>)>,
    /// Seconds between two frames that are both taken.
    least_period: f64,
}

impl FrameQueue {
    pub fn new(max_rate: f64) -> Self {
        // The margin keeps a camera at exactly the limit from losing frames to jitter.
        Self { frames: VecDeque::new(), least_period: 0.9 / max_rate }
    }

    /// Takes a frame, unless the same camera has just given one.
    pub fn add(&mut self, stamp: Stamp, bearings: &[Bearing]) {
        let place = self.frames.partition_point(|frame| frame.0.offset_by(SAME_IMAGE) < stamp);
        let is_repeated = |known: &Bearing| {
            bearings
                .iter()
                .any(|new| new.body_from_camera == known.body_from_camera && new.track == known.track)
        };
        let mut just_before =
            self.frames.range(..place).rev().take_while(|it| stamp.seconds_since(it.0) < self.least_period);
        if just_before.any(|(_, known)| bearings.is_empty() || known.iter().any(is_repeated)) {
            return;
        }
        match self.frames.get_mut(place).filter(|frame| frame.0 <= stamp.offset_by(SAME_IMAGE)) {
            Some((_, known)) => {
                known.extend(Vec::from_iter(bearings.iter().filter(|it| !known.contains(it)).copied()))
            }
            None => self.frames.insert(place, (stamp, bearings.to_vec())),
        }
    }

    /// Bounds the frames that wait, and drops those after `latest`.
    pub fn limit(&mut self, latest: Option<Stamp>) {
        self.frames
            .truncate(self.frames.partition_point(|frame| latest.is_none_or(|latest| frame.0 <= latest)));
        self.frames.drain(..self.frames.len().saturating_sub(MAX_WAITING));
    }

    pub fn pop_if(&mut self, is_due: impl Fn(Stamp) -> bool) -> Option<(Stamp, Vec<Bearing>)> {
        is_due(self.frames.front()?.0).then(|| self.frames.pop_front())?
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &(Stamp, Vec<Bearing>)> {
        self.frames.iter()
    }
}

/// What says whether two detections are one object.
#[derive(Debug, Clone, Copy)]
pub struct Resolution {
    /// The standard deviation of a detection, in radians.
    pub noise: f64,
    /// Whether each robot is known to show one point.
    pub are_markers_single: bool,
}

impl Resolution {
    /// Detections within this many radians are one object: the camera cannot keep them apart, or they fit on one robot.
    fn angle(self, reading: &Reading) -> f64 {
        let span = MARKER_SPAN / reading.range.map_or(range_prior().error.exp(), |it| it[0]);
        (RESOLVED_SIGMAS * self.noise).max(if self.are_markers_single { 0.0 } else { span })
    }
}

/// A detection with all that was read of it, in the odometry frame.
#[derive(Debug, Clone, Copy)]
pub struct Reading {
    pub stamp: Stamp,
    pub direction: Vec3,
    /// The variance of its parts about that, in rad². Any of them may be the marker.
    pub extent: f64,
    /// How many detections it is of.
    pub parts: usize,
    /// The camera's centre and its optical axis, in the body frame.
    pub mounting: Vec3,
    pub optical_axis: Vec3,
    pub track: Option<TrackId>,
    pub code: Option<MarkerId>,
    pub range: Option<[f64; 2]>,
    pub orientation: Option<Orientation>,
}

impl Reading {
    /// `middle` is where the camera's detections mostly lie, in the body frame.
    pub fn new(stamp: Stamp, bearing: &Bearing, pose: &Pose, middle: &Vec3) -> Self {
        let (body_from_camera, camera) =
            (bearing.body_from_camera, pose.rotation * bearing.body_from_camera.rotation);
        // A camera that is given in its body's axes may look along x, as bodies do, or along z, as optical frames do.
        let looks_along_x =
            body_from_camera.rotation == Rotation::identity() && middle.x.abs() >= middle.z.abs();
        let share = |std: Option<f64>, metres: f64| std.map_or(RANGE_NOISE, |std| (std / metres).min(1.0));
        let turned =
            |it: Orientation| Orientation { camera_from_marker: camera * it.camera_from_marker, ..it };
        Self {
            stamp,
            direction: camera * *bearing.direction,
            extent: 0.0,
            parts: 1,
            mounting: body_from_camera.translation.vector,
            optical_axis: if looks_along_x { Vec3::x() } else { body_from_camera.rotation * Vec3::z() },
            track: bearing.track,
            code: bearing.id,
            range: bearing.range.map(|it| [it.metres, share(it.std, it.metres).powi(2)]),
            orientation: bearing.orientation.map(turned),
        }
    }

    /// A loose detection from the body's origin.
    #[cfg(test)]
    pub fn plain(stamp: Stamp, direction: Vec3) -> Self {
        let bearing = Bearing::new(stamp, Pose::identity(), crate::Direction::new_normalize(direction), None);
        Self::new(stamp, &bearing, &Pose::identity(), &Vec3::x())
    }

    /// The angle to another over the resolution. It is infinite if anything else tells the two apart.
    pub fn separation(&self, other: &Self, resolution: Resolution) -> f64 {
        let is_alike = (other.track, other.code, other.mounting) == (self.track, self.code, self.mounting)
            && other.has_range_like(self);
        if is_alike {
            (other.direction - self.direction).norm() / resolution.angle(self)
        } else {
            f64::INFINITY
        }
    }

    /// Whether the two ranges can be of one marker at nearly one time. They can if either is unknown.
    pub fn has_range_like(&self, other: &Self) -> bool {
        self.range
            .zip(other.range)
            .is_none_or(|(a, b)| (a[0] / b[0]).ln().powi(2) < GATE * (a[1] + b[1] + RANGE_NOISE.powi(2)))
    }
}

/// The mean of some of a frame's detections that are one object. There is at least one.
pub fn merged(parts: &[Reading], noise: f64) -> Reading {
    let (count, direction) =
        (parts.len() as f64, parts.iter().map(|it| it.direction).sum::<Vec3>().normalize());
    let scatter = parts.iter().map(|it| (it.direction - direction).norm_squared()).sum::<f64>() / count;
    Reading { direction, extent: (scatter - noise * noise).max(0.0), parts: parts.len(), ..parts[0] }
}

/// Makes one of each set of a frame's detections that are close.
pub fn merge_close(frame: impl IntoIterator<Item = Reading>, resolution: Resolution) -> Vec<Reading> {
    let mut objects: Vec<Vec<Reading>> = Vec::new();
    for reading in frame {
        match objects.iter_mut().find(|it| it[0].separation(&reading, resolution) < 1.0) {
            Some(parts) => parts.push(reading),
            None => objects.push(vec![reading]),
        }
    }
    objects.iter().map(|parts| merged(parts, resolution.noise)).collect()
}

/// The mean of one object's detections. `noise` is of one of them, in radians.
pub fn measurement(
    readings: &[Reading],
    keyframe: i64,
    noise: f64,
    odometry: &OdometryLog,
) -> Option<Measurement> {
    let (first, count) = (readings.first()?, readings.len() as f64);
    let times = readings.iter().map(|reading| reading.stamp.seconds_since(first.stamp));
    let mean_time = times.clone().sum::<f64>() / count;
    let time_deviation = (times.map(|time| (time - mean_time).powi(2)).sum::<f64>() / count).sqrt();
    let (stamp, ranges) = (first.stamp.offset_by(mean_time), readings.iter().filter_map(|it| it.range));
    let (body, range_count) = (odometry.kinematics(stamp, time_deviation)?, ranges.clone().count() as f64);
    let [metres, variance] = [0, 1].map(|part| ranges.clone().map(|it| it[part]).sum::<f64>() / range_count);
    // The factor is of the mean place. One that crosses the view is nearer than its mean range.
    let share = |it: &Reading| it.range.map_or(1.0, |range| range[0] / metres);
    let towards = readings.iter().map(|it| it.direction * share(it)).sum::<Vec3>() / count;
    let extent = readings.iter().map(|it| it.extent).sum::<f64>() / count;
    Some(Measurement {
        detections: readings
            .iter()
            .map(|it| Detection { stamp: it.stamp, direction: it.direction, range: it.range })
            .collect(),
        keyframe,
        stamp,
        time_deviation,
        body,
        mounting: readings.iter().map(|it| it.mounting).sum::<Vec3>() / count,
        optical_axis: first.optical_axis,
        direction: towards.try_normalize(1e-9)?,
        variance: noise * noise / count + extent,
        is_multiple: 2 * readings.iter().filter(|it| it.parts > 1).count() >= readings.len(),
        range: (range_count > 0.0)
            .then(|| [metres * towards.norm(), (variance / range_count).max(LEAST_RANGE_NOISE.powi(2))]),
        orientations: orientations(readings, &body.attitude),
        track: first.track,
        code: first.code,
        ..Measurement::default()
    })
}

/// The ways in which a tag may have been turned, the likeliest first, in the frame of a body with this attitude.
fn orientations(readings: &[Reading], attitude: &Rotation) -> Vec<Candidate> {
    let solutions = |reading: &Reading| {
        let Orientation { camera_from_marker: given, tilt_std, roll_std, mirror_chance } =
            reading.orientation?;
        let reflection = |normal: Vec3| Matrix3::identity() - normal * normal.transpose() * 2.0;
        let mirror = |axis: usize| {
            let matrix =
                reflection(reading.direction) * given.to_rotation_matrix() * reflection(Vec3::ith(axis, 1.0));
            Rotation::from_rotation_matrix(&nalgebra::Rotation3::from_matrix_unchecked(matrix))
        };
        let (normals, chance) = mirror_chance.map_or((0..3, MIRROR_CHANCE), |chance| (2..3, chance));
        let candidate = |rotation: Rotation, chance: f64| Candidate {
            body_from_marker: attitude.inverse() * rotation,
            variances: [tilt_std, tilt_std, roll_std].map(|std| std * std),
            log_chance: chance.max(f64::EPSILON).ln(),
        };
        let mirrors = normals.map(|axis| candidate(mirror(axis), chance));
        Some(Vec::from_iter([candidate(given, 1.0 - chance)].into_iter().chain(mirrors)))
    };
    let all: Vec<_> = readings.iter().filter_map(solutions).collect();
    // Each solution of the middle image gathers the nearest of every other image.
    let gather = |start: &Candidate| {
        let distance = |it: &Candidate| {
            (it.body_from_marker.angle_to(&start.body_from_marker)).powi(2) / (4.0 * it.variances[0])
                - it.log_chance
        };
        let nearest =
            all.iter().filter_map(|own| own.iter().min_by(|a, b| distance(a).total_cmp(&distance(b))));
        let count = all.len() as f64;
        let turn = nearest
            .clone()
            .map(|it| (it.body_from_marker / start.body_from_marker).scaled_axis())
            .sum::<Vec3>()
            / count;
        let mean = Rotation::new(turn) * start.body_from_marker;
        Candidate {
            body_from_marker: mean,
            variances: [0, 1, 2]
                .map(|axis| nearest.clone().map(|it| it.variances[axis]).sum::<f64>() / (count * count)),
            log_chance: nearest
                .map(|it| {
                    it.log_chance - it.body_from_marker.angle_to(&mean).powi(2) / (2.0 * it.variances[0])
                })
                .sum(),
        }
    };
    let mut candidates: Vec<_> = all.get(all.len() / 2).into_iter().flatten().map(gather).collect();
    candidates.sort_by(|a, b| b.log_chance.total_cmp(&a.log_chance));
    let best = candidates.first().map_or(0.0, |best| best.log_chance);
    // A source mirrors in one way. If that is unknown, each has its share of the chance.
    let ways = candidates.len().saturating_sub(1) as f64;
    for (rank, it) in candidates.iter_mut().enumerate() {
        it.log_chance -= best + if rank == 0 { 0.0 } else { ways.ln() };
    }
    candidates
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_marker_that_crosses_the_view_is_measured_at_its_mean_place() {
        let poses = [0.0, 1.0].map(|time| (Stamp::from_seconds(time), Pose::identity()));
        let mut odometry = OdometryLog::default();
        (odometry.poses, odometry.max_gap) = (poses.into_iter().collect(), 2.0);
        let reading = |step: i32| {
            let place = Vec3::new(1.0, 0.0, 0.0) + Vec3::new(0.1, 0.2, 0.0) * f64::from(step);
            let stamp = Stamp::from_seconds(0.5 + 0.1 * f64::from(step));
            Reading { range: Some([place.norm(), 1e-4]), ..Reading::plain(stamp, place) }
        };
        let found = measurement(&Vec::from_iter((-2..=2).map(reading)), 1, 0.01, &odometry).unwrap();
        assert!((found.direction * found.range.unwrap()[0] - Vec3::x()).norm() < 1e-9);
    }
}
