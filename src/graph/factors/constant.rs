//! What is known of a constant before any data.

use arrayvec::ArrayVec;

use crate::geometry::Vec3;
use crate::graph::{Constant, Factor, Kernel, Key, Linearized, Residual, RobotId, Values};
use crate::solution::Sensor;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ConstantPrior {
    pub robot: RobotId,
    pub constant: Constant,
    /// Which of its three numbers are unknown.
    pub axes: &'static [usize],

    /// Zero, unless an earlier run has found otherwise.
    pub mean: Vec3,
    pub std: f64,
    /// Of a further error that the whole team has in common.
    pub shared_std: f64,
    /// The sensor whose calibration it is part of, if users calibrate it. It is then either nearly zero, or off by about
    /// `std`, or now and then by far more.
    pub calibration: Option<Sensor>,
    /// How many more times it counts, as a Gaussian.
    pub repeats: f64,
}

impl ConstantPrior {
    pub fn key(&self) -> Key {
        Key::Constant(self.robot, self.constant)
    }

    pub fn residual(&self, value: &Vec3, axis: usize) -> Residual {
        let kernel = if self.calibration.is_some() { Kernel::Student } else { Kernel::Gaussian };
        let once = Residual { error: value[axis] - self.mean[axis], variance: self.std * self.std, kernel };
        Residual {
            variance: once.variance / (once.weight() + self.repeats),
            kernel: Kernel::Gaussian,
            ..once
        }
    }
}

impl Factor for ConstantPrior {
    fn keys(&self) -> ArrayVec<Key, 2> {
        [self.key()].into_iter().collect()
    }

    fn linearize(&self, values: &Values, out: &mut Linearized) {
        let value = values.value(self.key()).vector;
        out.residuals.extend(self.axes.iter().map(|axis| self.residual(&value, *axis)));
        out.add(values.get(self.key()), |axis| {
            std::array::from_fn(|row| f64::from(self.axes.get(row) == Some(&axis)))
        });
    }
}
