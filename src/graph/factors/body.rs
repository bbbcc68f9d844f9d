//! A robot at the moment of a measurement, and how a point on it depends on the variables.

use arrayvec::ArrayVec;

use super::odometry::{SCALE, TURN_SCALE, VEER};
use super::timing::Stamped;
use crate::geometry::{Rotation, Vec3};
use crate::graph::variable::Variable;
use crate::graph::{Constant, Key, Linearized, RobotId, Values};

/// What a robot's odometry says of a moment, counted from a keyframe near it.
#[derive(Debug, Clone, Copy)]
pub struct Body {
    pub robot: RobotId,
    pub keyframe: i64,
    pub stamped: Stamped,
    /// The shift of the stamp at which the odometry was read, in seconds. Velocities stand in for the rest.
    pub shift: f64,
    pub displacement: Vec3,
    pub attitude: Rotation,
    pub velocity: Vec3,
    pub angular_velocity: Vec3,
    /// The turn about z in radians, and the distance ahead, since the keyframe.
    pub turn: f64,
    pub advance: f64,
    /// The variances of position and rotation that drift has added since then.
    pub drift: [f64; 2],
}

/// A point on a body and that body's attitude, in the world.
#[derive(Debug, Clone, Default)]
pub struct Mounted {
    pub position: Vec3,
    pub attitude: Rotation,
    /// For each column that they depend on: the change of the position, and the turn about the world's axes.
    pub derivatives: ArrayVec<(usize, Vec3, Vec3), 24>,
}

impl Mounted {
    /// A landmark.
    pub fn fixed(values: &Values, key: Key) -> Self {
        let mut point = Self { position: values.value(key).vector, ..Self::default() };
        point.depend(values.get(key), |axis| (Vec3::ith(axis, 1.0), Vec3::zeros()));
        point
    }

    #[inline]
    fn depend(&mut self, variable: Option<&Variable>, by_axis: impl Fn(usize) -> (Vec3, Vec3)) {
        for (axis, column) in variable.into_iter().flat_map(Variable::columns) {
            let (shift, turn) = by_axis(axis);
            self.derivatives.push((column, shift, turn));
        }
    }

    /// Turns the attitude by a constant, which is a rotation vector in the body frame.
    pub fn turn_by(&mut self, variable: Option<&Variable>) {
        let Some(vector) = variable.map(|it| it.value.vector) else { return };
        let attitude = self.attitude;
        self.depend(variable, |axis| {
            let (unit, once) = (Vec3::ith(axis, 1.0), vector.cross(&Vec3::ith(axis, 1.0)));
            (Vec3::zeros(), attitude * (unit + once / 2.0 + vector.cross(&once) / 6.0))
        });
        self.attitude *= Rotation::new(vector);
    }

    /// Adds its columns to a Jacobian, given the residuals' derivatives along a shift and a turn.
    #[inline]
    pub fn chain(&self, out: &mut Linearized, along: impl Fn(&Vec3, &Vec3) -> [f64; 6]) {
        out.jacobian
            .extend(self.derivatives.iter().map(|(column, shift, turn)| (*column, along(shift, turn))));
    }
}

impl Body {
    pub fn key(&self) -> Key {
        Key::Frame(self.robot, self.keyframe)
    }

    /// The point at `offset` in the body frame, moved by the constant `place` if there is one.
    pub fn point(&self, values: &Values, offset: &Vec3, place: Option<Constant>) -> Mounted {
        let constant = |constant| values.get(Key::Constant(self.robot, constant));
        let number = |variable: Option<&Variable>| variable.map_or(0.0, |it| it.value.vector.x);
        let (scale, turn_scale, veer) = (constant(SCALE), constant(TURN_SCALE), constant(VEER));
        let (frame, place) = (values.get(self.key()), place.and_then(constant));
        let terms: ArrayVec<_, 4> =
            self.stamped.terms(self.robot).map(|(key, sign)| (values.get(key), sign)).collect();
        let seconds = terms.iter().map(|(variable, sign)| sign * number(*variable)).sum::<f64>() - self.shift;

        let (origin, metres) = (frame.map(|it| it.value).unwrap_or_default(), number(scale).exp());
        let bend = number(turn_scale) * self.turn + number(veer) * self.advance;
        let bent = origin.rotation * Rotation::new(Vec3::z() * bend);
        let attitude = bent * Rotation::new(self.angular_velocity * seconds) * self.attitude;
        let travel = origin.rotation * (self.displacement + self.velocity * seconds) * metres;
        let arm = attitude * (offset + place.map_or(Vec3::zeros(), |it| it.value.vector));
        let mut point = Mounted { position: origin.vector + travel + arm, attitude, ..Mounted::default() };

        let turning = |turn: Vec3| (turn.cross(&arm), turn);
        point.depend(frame, |axis| {
            let unit = Vec3::ith(axis % 3, 1.0);
            if axis < 3 { (unit, Vec3::zeros()) } else { (unit.cross(&(travel + arm)), unit) }
        });
        point.depend(scale, |_| (travel, Vec3::zeros()));
        point.depend(turn_scale, |_| turning(origin.rotation * Vec3::z() * self.turn));
        point.depend(veer, |_| turning(origin.rotation * Vec3::z() * self.advance));
        point.depend(place, |axis| (attitude * Vec3::ith(axis, 1.0), Vec3::zeros()));
        let (swing, spin) = turning(bent * self.angular_velocity);
        let speed = origin.rotation * self.velocity * metres + swing;
        terms.iter().for_each(|(variable, sign)| point.depend(*variable, |_| (speed * *sign, spin * *sign)));
        point
    }
}
