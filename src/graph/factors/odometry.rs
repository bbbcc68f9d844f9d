//! Odometry ties a robot's frame at one keyframe to its frame at another.
//!
//! Its distances are off by a scale, its turns by another, and it veers as it goes. What is left is a random walk:
//! over a distance `Δs` and a turn `Δθ`, `var(position) = q_p Δs` and `var(rotation) = q_r Δs + q_θ Δθ` per axis.

use arrayvec::ArrayVec;
use nalgebra::{Matrix3, Matrix6, Vector6};

use crate::geometry::{Rotation, Vec3};
use crate::graph::{
    Constant, Factor, Key, Linearized, Residual, RobotId, Transition, Value, Values, Yardstick,
};

/// The logarithm of the metres in a unit of the odometry.
pub const SCALE: Constant = Constant::named("scale");
/// The true turn is the stated one times one plus this.
pub const TURN_SCALE: Constant = Constant::named("turn");
/// The turn that the odometry does not state, in radians for each unit of distance ahead.
pub const VEER: Constant = Constant::named("veer");

/// `q_p` in m² a metre, `q_r` in rad² a metre, and `q_θ` in rad² a radian.
pub type Drift = [f64; 3];

/// A robot's odometry at a keyframe. The sums are from its first keyframe on.
#[derive(Debug, Clone, Copy, Default)]
pub struct Keyframe {
    pub index: i64,
    pub position: Vec3,
    pub attitude: Rotation,
    /// The turn about z and the distance ahead, with their signs.
    pub turn: f64,
    pub advance: f64,
    /// The distance and the turn in any direction.
    pub distance: f64,
    pub rotation: f64,
    /// Seconds.
    pub time: f64,
    /// The distance that would add as much drift as its spells of roughness have, for a unit of one metre.
    pub roughness: f64,
}

impl Keyframe {
    /// The variances of position and rotation, in m² and rad², that drift adds between two keyframes.
    pub fn drift_to(&self, other: &Self, drift: &Drift, metres: f64) -> [f64; 2] {
        /// A robot that stands still drifts as if it moved at this speed, in m/s.
        const IDLE_SPEED: f64 = 0.01;
        let distance = metres * (other.distance - self.distance).abs()
            + metres * metres * (other.roughness - self.roughness).abs()
            + IDLE_SPEED * (other.time - self.time).abs();

        let of_turn = drift[2] * (other.rotation - self.rotation).abs();
        [drift[0] * distance, drift[1] * distance + of_turn]
    }
}

/// The odometry along some keyframes, from the first to the last or the other way.
#[derive(Debug, Clone, Copy)]
pub struct OdometryFactor<'a> {
    pub robot: RobotId,
    /// At least one.
    pub keyframes: &'a [Keyframe],
    pub is_backwards: bool,
    pub drift: Drift,
    /// What the variance of its height gains on top of that, in m² a metre.
    pub climb: f64,
    /// The free axes of a frame.
    pub axes: &'static [usize],
    pub yardstick: Option<Yardstick>,
}

/// The motion in the first keyframe's axes and the odometry's unit.
struct Integrated {
    displacement: Vec3,
    bend: f64,
    /// The displacement's and the bend's derivatives by the turn scale, and by the veer.
    by_constant: [(Vec3, f64); 2],
    covariance: Matrix6<f64>,
}

impl OdometryFactor<'_> {
    fn ends(&self) -> [&Keyframe; 2] {
        let (first, last) = (&self.keyframes[0], &self.keyframes[self.keyframes.len() - 1]);
        if self.is_backwards { [last, first] } else { [first, last] }
    }

    fn integrate(&self, values: &Values) -> Integrated {
        let [turn_scale, veer, log_scale] =
            [TURN_SCALE, VEER, SCALE].map(|it| values.constant(self.robot, it).x);
        let ([start, end], metres) = (self.ends(), log_scale.exp());
        let (mut displacement, mut by_turn, mut by_veer) = (Vec3::zeros(), Vec3::zeros(), Vec3::zeros());
        // Of the places where rotation drifts, weighted by that drift: the sum, the mean, and the second moment.
        let (mut of_position, mut of_rotation, mut first, mut second) =
            (0.0, 0.0, Vec3::zeros(), Matrix3::zeros());
        let count = self.keyframes.len();
        for index in 1..count {
            let [from, to] = [index - 1, index]
                .map(|it| &self.keyframes[if self.is_backwards { count - 1 - it } else { it }]);
            let turn = (from.turn + to.turn) / 2.0 - start.turn;
            let advance = (from.advance + to.advance) / 2.0 - start.advance;
            let ((sin, cos), plain) =
                ((turn_scale * turn + veer * advance).sin_cos(), to.position - from.position);
            let step = Vec3::new(cos * plain.x - sin * plain.y, sin * plain.x + cos * plain.y, plain.z);
            let ([position, rotation], middle) =
                (from.drift_to(to, &self.drift, metres), displacement + step / 2.0);
            (of_position, of_rotation) = (of_position + position, of_rotation + rotation);
            first += middle * rotation;
            second += middle * middle.transpose() * rotation;
            by_turn += Vec3::z().cross(&step) * turn;
            by_veer += Vec3::z().cross(&step) * advance;
            displacement += step;
        }
        // A turn on the way swings the end about that place.
        let arm = displacement * of_rotation - first;
        let arms = arm * displacement.transpose() - displacement * first.transpose() + second;
        let mut covariance = Matrix6::identity() * of_rotation;
        covariance
            .fixed_view_mut::<3, 3>(0, 0)
            .copy_from(&(Matrix3::identity() * of_position / metres.powi(2)));
        covariance[(2, 2)] += self.climb * (end.distance - start.distance).abs() / metres;
        for axis in self.axes.iter().filter(|axis| **axis >= 3) {
            let cross = Vec3::ith(axis - 3, 1.0).cross_matrix();
            let mut of_shift = covariance.fixed_view_mut::<3, 3>(0, 0);
            of_shift += cross * arms * cross.transpose();
            covariance.fixed_view_mut::<3, 1>(0, *axis).copy_from(&(cross * arm));
            covariance.fixed_view_mut::<1, 3>(*axis, 0).copy_from(&(cross * arm).transpose());
        }
        let (turn, advance) = (end.turn - start.turn, end.advance - start.advance);
        let by_constant = [(by_turn, turn), (by_veer, advance)];
        Integrated { displacement, bend: turn_scale * turn + veer * advance, by_constant, covariance }
    }

    /// The frame at its end, given the one at its start.
    pub fn transition(&self, values: &Values) -> Transition {
        let ([from, to], motion) =
            (self.ends().map(|it| Key::Frame(self.robot, it.index)), self.integrate(values));
        let (start, metres) = (values.value(from), values.constant(self.robot, SCALE).x.exp());
        let travel = start.rotation * motion.displacement * metres;
        let mut jacobian = Linearized::default();
        jacobian.add(values.get(from), |axis| {
            let unit = Vec3::ith(axis % 3, 1.0);
            if axis < 3 { stack(unit, Vec3::zeros()) } else { stack(unit.cross(&travel), unit) }.into()
        });
        let constant = |constant| values.get(Key::Constant(self.robot, constant));
        jacobian.add(constant(SCALE), |_| stack(travel, Vec3::zeros()).into());
        for (it, (shift, bend)) in [TURN_SCALE, VEER].into_iter().zip(motion.by_constant) {
            let column = stack(start.rotation * shift * metres, start.rotation * Vec3::z() * bend);
            jacobian.add(constant(it), |_| column.into());
        }
        let (mut noise, to_world) = (motion.covariance, start.rotation.to_rotation_matrix().into_inner());
        for (row, column, unit) in [(0, 0, metres * metres), (0, 3, metres), (3, 0, metres)] {
            let block = to_world * noise.fixed_view::<3, 3>(row, column).into_owned() * to_world.transpose();
            noise.fixed_view_mut::<3, 3>(row, column).copy_from(&(block * unit));
        }
        let rotation = start.rotation * Rotation::new(Vec3::z() * motion.bend);
        let value = Value { vector: start.vector + travel, rotation };
        Transition { key: to, value, axes: self.axes, jacobian, noise }
    }
}

/// A shift and a turn as one change.
pub fn stack(shift: Vec3, turn: Vec3) -> Vector6<f64> {
    Vector6::new(shift.x, shift.y, shift.z, turn.x, turn.y, turn.z)
}

/// Its residuals are whitened, those of the rotation first.
///
/// A world that shrinks along with every scale fits all bearings as before, and makes residuals in metres smaller. So
/// that this gains nothing, their derivatives are those of residuals that are measured with the yardstick.
impl Factor for OdometryFactor<'_> {
    fn keys(&self) -> ArrayVec<Key, 2> {
        self.ends().map(|it| Key::Frame(self.robot, it.index)).into()
    }

    fn linearize(&self, values: &Values, out: &mut Linearized) {
        /// Keeps the weights finite where odometry is stated to be exact, in m² and rad².
        const LEAST_VARIANCE: f64 = 1e-9;
        let (keys, motion) = (self.keys(), self.integrate(values));
        let (from, to) = (values.value(keys[0]), values.value(keys[1]));
        let (back, unit_length) = (from.rotation.inverse(), (-values.constant(self.robot, SCALE).x).exp());
        let travel = to.vector - from.vector;
        let turn = (back * to.rotation / Rotation::new(Vec3::z() * motion.bend)).scaled_axis();

        let order: ArrayVec<_, 6> = self.axes.iter().rev().copied().collect();
        let entry = |row: usize, column: usize| match (order.get(row), order.get(column)) {
            (Some(a), Some(b)) => motion.covariance[(*a, *b)] + LEAST_VARIANCE * f64::from(row == column),
            _ => f64::from(row == column),
        };
        let root = Matrix6::from_fn(entry).cholesky().map_or_else(Matrix6::identity, |it| it.unpack());
        let whiten = |shift: Vec3, turn: Vec3| {
            let (change, mut whitened) = (stack(shift, turn), [0.0; 6]);
            for (row, axis) in order.iter().enumerate() {
                let earlier: f64 = (0..row).map(|column| root[(row, column)] * whitened[column]).sum();
                whitened[row] = (change[*axis] - earlier) / root[(row, row)];
            }
            whitened
        };
        let shift = back * travel * unit_length - motion.displacement;
        let errors = whiten(shift, turn);
        out.residuals.extend(errors[..order.len()].iter().map(|error| Residual::heavy_tailed(*error, 1.0)));
        for (key, sign) in [(keys[0], -1.0), (keys[1], 1.0)] {
            out.add(values.get(key), |axis| {
                let unit = Vec3::ith(axis % 3, sign);
                let swing = if sign < 0.0 { unit.cross(&travel) } else { Vec3::zeros() };
                let (shift, turn) = if axis < 3 { (unit, Vec3::zeros()) } else { (swing, unit) };
                whiten(back * shift * unit_length, back * turn)
            });
        }
        let constant = |constant| values.get(Key::Constant(self.robot, constant));
        out.add(constant(SCALE), |_| whiten(-motion.displacement, Vec3::zeros()));
        if let Some(Yardstick { key, sign }) = self.yardstick {
            out.add(values.get(key), |_| whiten(shift * -sign, Vec3::zeros()));
        }
        for (it, (shift, bend)) in [TURN_SCALE, VEER].into_iter().zip(motion.by_constant) {
            out.add(constant(it), |_| whiten(-shift, Vec3::z() * -bend));
        }
    }
}
