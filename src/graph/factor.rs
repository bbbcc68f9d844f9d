//! What one robot measured of another: residuals, Jacobians and noise.
//!
//! With `y` from the camera to the marker, a bearing's residual along the axis `e` is `2 e·y / (|y| + d·y)`.
//! That stereographic angle grows without limit behind the camera, where a sine would return to zero.

use arrayvec::ArrayVec;

use super::drift::Station;
use super::frame::{Tangent, tangent};
use crate::geometry::{Rotation, Similarity, Vec3};

/// A robot's number in its team. The observer's is 0.
pub type RobotId = usize;

/// An unknown of one robot that does not change with time. Each is a departure from what is configured.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Constant {
    /// A coordinate of the marker in the body frame, in metres.
    MarkerOffset(usize),
    /// The robot's clock minus the observer's, in seconds.
    Clock,
    /// A coordinate of the turn, in the body frame, that puts the camera's bearings right, in radians.
    CameraRotation(usize),
    /// How long after the exposure the camera stamps an image, in seconds.
    #[cfg_attr(not(test), expect(dead_code, reason = "no model frees it"))]
    CameraDelay,
}

/// The values of one robot's constants, or the derivatives of a residual by them.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Calibration {
    pub marker_offset: Vec3,
    pub clock: f64,
    pub camera_rotation: Vec3,
    pub camera_delay: f64,
}

impl Calibration {
    pub fn entry(&mut self, constant: Constant) -> &mut f64 {
        match constant {
            Constant::MarkerOffset(axis) => &mut self.marker_offset[axis],
            Constant::Clock => &mut self.clock,
            Constant::CameraRotation(axis) => &mut self.camera_rotation[axis],
            Constant::CameraDelay => &mut self.camera_delay,
        }
    }
}

/// A robot's motion at one moment, in its odometry frame.
#[derive(Debug, Clone, Copy, Default)]
pub struct Kinematics {
    pub position: Vec3,
    pub attitude: Rotation,
    pub velocity: Vec3,
    pub angular_velocity: Vec3,
}

/// One of the two robots of a factor.
#[derive(Debug, Clone, Copy)]
pub struct End {
    pub robot: RobotId,
    pub station: Station,
    pub body: Kinematics,
    /// Seconds after the measurement's stamp at which `body` was read.
    pub time_shift: f64,
    /// The camera or the marker, in the body frame.
    pub mounting: Vec3,
}

/// The camera of `ends[0]` saw the marker of `ends[1]`.
#[derive(Debug, Clone, Copy)]
pub struct Factor {
    pub ends: [End; 2],
    /// A unit vector in the body frame of the robot that saw.
    pub direction: Vec3,
    /// The axes of its error, in the same frame: level, then upward.
    pub axes: [Vec3; 2],
    /// Per axis, in rad².
    pub variance: f64,
    /// Of the two positions' difference, in m².
    pub jitter: f64,
    /// `direction` is the mean of bearings whose stamps have this variance, in s².
    pub time_variance: f64,
}

/// One robot's state, as a factor needs it.
pub type State<'a> = (&'a Similarity, &'a Calibration);

/// One scalar measurement, linearised.
#[derive(Debug, Clone, Copy)]
pub struct Residual {
    /// Predicted minus measured.
    pub error: f64,
    pub variance: f64,
    /// The Jacobian by each end's frame.
    pub by_frame: [Tangent; 2],
    /// And by each end's constants.
    pub by_constants: [Calibration; 2],
}

/// A factor at some states.
#[derive(Debug, Clone)]
pub struct Linearized {
    /// The level angle comes first.
    pub residuals: ArrayVec<Residual, 2>,
    /// The camera and the marker, in the world.
    pub points: [Vec3; 2],
}

impl Linearized {
    pub fn range(&self) -> f64 {
        (self.points[1] - self.points[0]).norm()
    }
}

impl Factor {
    pub fn keyframe(&self) -> i64 {
        self.ends[0].station.keyframe
    }

    pub fn robots(&self) -> [RobotId; 2] {
        self.ends.each_ref().map(|end| end.robot)
    }

    /// When each end's odometry should be read, in seconds after the stamp.
    pub fn time_shifts(seer: &Calibration, seen: &Calibration) -> [f64; 2] {
        [-seer.camera_delay, seen.clock - seer.clock - seer.camera_delay]
    }

    pub fn linearize(&self, [(seer_frame, seer), (seen_frame, seen)]: [State; 2]) -> Linearized {
        let ([from, to], shifts) = (&self.ends, Self::time_shifts(seer, seen));
        let [(seer_body, seer_attitude), (seen_body, seen_attitude)] =
            [from.in_world(seer_frame, shifts[0]), to.in_world(seen_frame, shifts[1])];
        let camera = seer_body + seer_attitude * from.mounting;
        let marker = seen_body + seen_attitude * (to.mounting + seen.marker_offset);
        let world_from_bearing = seer_attitude * Rotation::new(seer.camera_rotation);
        let (towards, direction) = (marker - camera, world_from_bearing * self.direction);
        // The mean of unit vectors leans towards the moments at which the marker was near.
        let velocity = to.velocity(seen_frame) - from.velocity(seer_frame);
        let lean = self.time_variance * velocity.dot(&towards) / towards.norm_squared().max(1e-9);
        let towards = towards - velocity * lean;
        let range = towards.norm().max(1e-9);
        let denominator = (range + direction.dot(&towards)).max(1e-9);
        let residual = |axis: &Vec3| {
            let axis = world_from_bearing * axis;
            let error = 2.0 * axis.dot(&towards) / denominator;
            let slope = (axis * 2.0 - (towards / range + direction) * error) / denominator;
            let by_seer = -tangent(&slope, &marker.cross(&slope), slope.dot(&seer_body));
            let by_seen = tangent(&slope, &marker.cross(&slope), slope.dot(&seen_body));
            let by_time = [
                from.rate(seer_frame, &-slope, &(marker - seer_body)),
                to.rate(seen_frame, &slope, &(marker - seen_body)),
            ];
            let of_seer = Calibration {
                clock: -by_time[1],
                camera_rotation: seer_attitude.inverse_transform_vector(&slope.cross(&towards)),
                camera_delay: -by_time[0] - by_time[1],
                ..Calibration::default()
            };
            let of_seen = Calibration {
                marker_offset: seen_attitude.inverse_transform_vector(&slope),
                clock: by_time[1],
                ..Calibration::default()
            };
            let variance = self.variance + self.jitter / (range * range);
            Residual { error, variance, by_frame: [by_seer, by_seen], by_constants: [of_seer, of_seen] }
        };
        Linearized { residuals: self.axes.iter().map(residual).collect(), points: [camera, marker] }
    }
}

impl End {
    /// The body's position and attitude, `time_shift` seconds after the stamp.
    fn in_world(&self, frame: &Similarity, time_shift: f64) -> (Vec3, Rotation) {
        let (body, later) = (&self.body, time_shift - self.time_shift);
        let attitude = Rotation::new(body.angular_velocity * later) * body.attitude;
        (frame.map_point(&(body.position + body.velocity * later)), frame.rotation * attitude)
    }

    /// The speed along `slope` of a point that is fixed to the body at the end of `arm`.
    fn rate(&self, frame: &Similarity, slope: &Vec3, arm: &Vec3) -> f64 {
        let spin = frame.rotation * self.body.angular_velocity;
        slope.dot(&(self.velocity(frame) + spin.cross(arm)))
    }

    fn velocity(&self, frame: &Similarity) -> Vec3 {
        frame.rotation * self.body.velocity * frame.scale
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::tangent_basis;
    use crate::graph::frame::retract;

    fn end(robot: RobotId) -> End {
        let vector = |seed: f64| Vec3::from_fn(|axis, _| (seed * (1 + axis + 3 * robot) as f64).sin());
        let body = Kinematics {
            position: vector(1.0),
            attitude: Rotation::new(vector(2.0)),
            velocity: vector(3.0),
            angular_velocity: vector(4.0),
        };
        End { robot, station: Station::default(), body, time_shift: 0.0, mounting: vector(5.0) * 0.2 }
    }

    #[test]
    fn jacobians_match_numeric_ones() {
        const STEP: f64 = 1e-7;
        let direction = Vec3::new(0.6, 0.0, 0.8);
        let factor = Factor {
            ends: [end(0), end(1)],
            direction,
            axes: tangent_basis(&direction),
            variance: 1.0,
            jitter: 0.0,
            time_variance: 0.0,
        };
        let frame = |x: f64| Similarity {
            rotation: Rotation::new(Vec3::y() * x),
            translation: Vec3::x() * x,
            scale: x,
        };
        let states = [(frame(0.5), Calibration::default()), (frame(4.0), Calibration::default())];
        let at = |states: &[(Similarity, Calibration); 2]| {
            factor.linearize(states.each_ref().map(|(a, b)| (a, b))).residuals
        };
        let constants = (0..3)
            .flat_map(|axis| [Constant::MarkerOffset(axis), Constant::CameraRotation(axis)])
            .chain([Constant::Clock, Constant::CameraDelay]);
        for (row, mut residual) in at(&states).into_iter().enumerate() {
            for side in 0..2 {
                let check = |analytic: f64, changed| {
                    let mut states = states;
                    states[side] = changed;
                    let numeric = (at(&states)[row].error - residual.error) / STEP;
                    assert!(
                        (numeric - analytic).abs() < 1e-4 * (1.0 + analytic.abs()),
                        "{numeric} against {analytic}"
                    );
                };
                let (frame, calibration) = states[side];
                for axis in 0..7 {
                    let changed = retract(&frame, &Vec3::zeros(), &Tangent::ith(axis, STEP));
                    check(residual.by_frame[side][axis], (changed, calibration));
                }
                for constant in constants.clone() {
                    let mut changed = calibration;
                    *changed.entry(constant) += STEP;
                    check(*residual.by_constants[side].entry(constant), (frame, changed));
                }
            }
        }
    }
}
