//! One camera's frames over a whole recording, with all that the odometry says of each.

use std::ops::Range;

use crate::geometry::{Rotation, Stamp, Trajectory, Vec3};
use crate::history::FieldOfView;
use crate::observations::Observations;
use crate::parameters::Parameters;

/// In seconds. Frames this close share their errors and what hides a marker, so together they count as one.
const CORRELATION_TIME: f64 = 2.0;

pub struct Ray {
    /// Its number among the observer's bearings.
    pub bearing: usize,
    /// In the observer's odometry frame.
    pub direction: Vec3,
}

pub struct Frame {
    pub stamp: Stamp,
    /// The camera's centre, in the observer's odometry frame.
    pub origin: Vec3,
    pub body_from_odometry: Rotation,
    /// The body's angular velocity, in that frame.
    pub turn_rate: Vec3,
    pub rays: Range<usize>,
    /// Each teammate's marker, in its own odometry frame.
    pub markers: Vec<Option<Vec3>>,
    /// How much of an independent frame it is.
    pub weight: f64,
}

/// Frames that stand for the whole recording, each with the weight of those it stands for.
pub type Sample<'a> = Vec<(&'a Frame, f64)>;

pub struct Frames {
    /// In order of time.
    pub all: Vec<Frame>,
    pub rays: Vec<Ray>,
    pub field: FieldOfView,
}

impl Frames {
    pub fn new(observations: &Observations, parameters: &Parameters) -> Self {
        let (max_gap, mut seen, mut hint) = (parameters.odometry.max_gap, Vec::new(), 0);
        for (number, bearing) in observations.bearings.iter().enumerate() {
            let Some(body) = observations.observer.at_within(bearing.stamp, max_gap, &mut hint) else {
                continue;
            };
            let camera = body * bearing.body_from_camera;
            let ray = Ray { bearing: number, direction: camera.rotation * *bearing.direction };
            seen.push(((bearing.stamp, camera.translation.vector), body.rotation.inverse(), ray));
        }
        // The order within a frame must not change the answer.
        seen.sort_by_key(|((stamp, origin), _, ray)| {
            (*stamp, [origin, &ray.direction].map(|it| it.map(f64::to_bits).data.0))
        });
        let (offset, mut hints) =
            (Vec3::from(parameters.model.marker_offset), vec![0; observations.teammates.len()]);
        let mut frames = Self { all: Vec::new(), rays: Vec::new(), field: FieldOfView::default() };
        for ((stamp, origin), body_from_odometry, ray) in seen {
            let count = frames.rays.len();
            match frames.all.last_mut().filter(|it| (it.stamp, it.origin) == (stamp, origin)) {
                Some(frame) => frame.rays.end += 1,
                None => {
                    let poses = observations.teammates.values().zip(&mut hints);
                    let markers = poses
                        .map(|(path, hint)| path.at_within(stamp, max_gap, hint))
                        .map(|pose| pose.map(|it| it.translation.vector + it.rotation * offset))
                        .collect();
                    let (rays, turn_rate) = (count..count + 1, turn_rate(&observations.observer, stamp));
                    let weight = 1.0;
                    frames.all.push(Frame {
                        stamp,
                        origin,
                        body_from_odometry,
                        turn_rate,
                        rays,
                        markers,
                        weight,
                    });
                }
            }
            frames.field.add(&body_from_odometry.transform_vector(&ray.direction));
            frames.rays.push(ray);
        }
        frames.field.refresh();
        frames.weigh();
        frames
    }

    fn weigh(&mut self) {
        let stamps = Vec::from_iter(self.all.iter().map(|it| it.stamp));
        for frame in &mut self.all {
            let before = |seconds: f64| stamps.partition_point(|it| it.seconds_since(frame.stamp) < seconds);
            frame.weight = 1.0 / (before(CORRELATION_TIME / 2.0) - before(-CORRELATION_TIME / 2.0)) as f64;
        }
    }

    /// At most so many frames, evenly spread by their weight.
    pub fn sample(&self, most: usize) -> Sample<'_> {
        let step = self.all.iter().map(|it| it.weight).sum::<f64>() / most as f64;
        let mut owed = step / 2.0;
        let drawn = self.all.iter().map(|frame| {
            owed += frame.weight;
            let weight = (owed / step).floor() * step;
            owed -= weight;
            (frame, weight)
        });
        drawn.filter(|it| it.1 > 0.0).collect()
    }
}

fn turn_rate(odometry: &Trajectory, stamp: Stamp) -> Vec3 {
    /// In seconds, either way: about as far as a camera's stamps may be off.
    const STEP: f64 = 0.1;
    let [before, after] = [-STEP, STEP].map(|it| odometry.at(stamp.offset_by(it)));
    before
        .zip(after)
        .map_or(Vec3::zeros(), |(from, to)| (to.rotation / from.rotation).scaled_axis() / (2.0 * STEP))
}
