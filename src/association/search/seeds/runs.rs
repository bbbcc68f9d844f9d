//! The stretches of tracklets that no robot explains, as rays in their groups' worlds.

use crate::association::group::Groups;
use crate::association::presence::RUN_SPAN;
use crate::association::tracker::is_unexplained;
use crate::geometry::Rotation;
use crate::geometry::Vec3;
use crate::graph::RobotId;
use crate::graph::factors::sighting::CAMERA_ROTATION;
use crate::history::{History, Measurement, MeasurementId};
use crate::statistics::{MISREAD_RATE, spread};

/// Fewer detections than this can be chance, unless they have a code.
const MIN_DETECTIONS: usize = 3;

/// Measurements of one object by one camera, in order of time. There is at least one.
#[derive(Debug, Clone)]
pub struct Run {
    pub seer: RobotId,
    pub indices: Vec<usize>,
    pub keyframes: [i64; 2],
    /// How much it is likely to tell: more if it is long, and less if it seems to stand still.
    pub worth: f64,
}

/// A measurement in the world of its robot's group.
#[derive(Debug, Clone, Copy)]
pub struct WorldRay<'a> {
    pub measurement: &'a Measurement,
    pub origin: Vec3,
    pub direction: Vec3,
    /// From the body frame of the robot that measured.
    pub attitude: Rotation,
}

impl Run {
    pub fn id(&self) -> MeasurementId {
        MeasurementId { robot: self.seer, index: self.indices[0] }
    }

    pub fn ids(&self) -> impl Iterator<Item = MeasurementId> {
        self.indices.iter().map(|index| MeasurementId { robot: self.seer, index: *index })
    }

    pub fn newest<'a>(&self, history: &'a History) -> &'a Measurement {
        &history.robots[self.seer].camera[self.indices[self.indices.len() - 1]]
    }

    /// The keyframes between the two, which is negative if they overlap.
    pub fn gap_to(&self, other: &Self) -> i64 {
        (self.keyframes[0] - other.keyframes[1]).max(other.keyframes[0] - self.keyframes[1])
    }

    /// At most so many of its measurements, evenly spread from its first to its last.
    pub fn rays<'a>(&self, history: &'a History, groups: &Groups, most: usize) -> Vec<WorldRay<'a>> {
        let (own, group, last) = (&history.robots[self.seer], groups.of(self.seer), self.indices.len() - 1);
        let turned = Rotation::new(group.constants.constant(self.seer, CAMERA_ROTATION));
        let ray = |index: &usize| {
            let measurement = &own.camera[*index];
            let (frame, keyframe) = (
                group.frame(history, self.seer, measurement.keyframe)?,
                own.odometry.keyframe(measurement.keyframe)?,
            );
            let travel = (measurement.body.position - keyframe.position) * group.metres(self.seer);
            let attitude = frame.rotation * measurement.body.attitude;
            let origin = frame.vector + frame.rotation * travel + attitude * measurement.mounting;
            Some(WorldRay {
                measurement,
                origin,
                direction: attitude * turned * measurement.in_body(),
                attitude: attitude * turned,
            })
        };
        let inner = spread(self.indices.get(1..last).unwrap_or_default(), most - 2);
        self.indices[..1].iter().chain(inner).chain(self.indices[1..].last()).filter_map(ray).collect()
    }
}

/// All of the team's, each camera's in order of their starts.
pub fn runs(history: &History) -> Vec<Run> {
    let mut runs: Vec<Run> = Vec::new();
    for (seer, camera) in history.robots.iter().map(|it| &it.camera).enumerate() {
        let mut run_of = vec![usize::MAX; camera.measurements.len()];
        for (index, measurement) in
            (camera.first_index..).zip(&camera.measurements).filter(|it| is_unexplained(it.1))
        {
            let earlier =
                measurement.previous.and_then(|it| run_of.get(it.checked_sub(camera.first_index)?).copied());
            let is_open = |run: &usize| {
                runs.get(*run).is_some_and(|it| measurement.keyframe - it.keyframes[0] < RUN_SPAN)
            };
            let place = earlier.filter(is_open).unwrap_or_else(|| {
                runs.push(Run {
                    seer,
                    indices: Vec::new(),
                    keyframes: [measurement.keyframe; 2],
                    worth: 0.0,
                });
                runs.len() - 1
            });
            runs[place].indices.push(index);
            runs[place].keyframes[1] = measurement.keyframe;
            runs[place].worth += measurement.detections.len() as f64;
            run_of[index - camera.first_index] = place;
        }
    }
    runs.retain_mut(|run| {
        let (detections, newest) = (run.worth, run.newest(history));
        run.worth = detections.sqrt() * (1.0 - newest.is_fixed).powi(2).max(MISREAD_RATE);
        detections >= MIN_DETECTIONS as f64 || newest.code.is_some()
    });
    runs
}
