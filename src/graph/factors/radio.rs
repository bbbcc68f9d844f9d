//! A radio measures the distance between two robots' bodies.

use arrayvec::ArrayVec;

use super::body::Body;
use crate::geometry::Vec3;
use crate::graph::{Constant, Factor, Kernel, Key, Linearized, Residual, Values};

/// The metres that a robot's antenna adds to each range.
pub const RADIO_BIAS: Constant = Constant::named("antenna");

#[derive(Debug, Clone, Copy)]
pub struct RadioFactor {
    pub bodies: [Body; 2],
    pub metres: f64,
    pub variance: f64,
}

impl Factor for RadioFactor {
    fn keys(&self) -> ArrayVec<Key, 2> {
        self.bodies.map(|body| body.key()).into()
    }

    fn linearize(&self, values: &Values, out: &mut Linearized) {
        let [from, to] = self.bodies.map(|body| body.point(values, &Vec3::zeros(), None));
        let towards = to.position - from.position;
        let along = towards.try_normalize(1e-9).unwrap_or(Vec3::x());
        let mut error = towards.norm() - self.metres;
        for body in &self.bodies {
            error += values.constant(body.robot, RADIO_BIAS).x;
            out.add(values.get(Key::Constant(body.robot, RADIO_BIAS)), |_| [1.0, 0.0, 0.0, 0.0, 0.0, 0.0]);
        }
        let variance = self.variance + self.bodies[0].drift[0] + self.bodies[1].drift[0];
        out.residuals.push(Residual { error, variance, kernel: Kernel::Blocked });
        to.chain(out, |shift, _| [along.dot(shift), 0.0, 0.0, 0.0, 0.0, 0.0]);
        from.chain(out, |shift, _| [-along.dot(shift), 0.0, 0.0, 0.0, 0.0, 0.0]);
    }
}
