//! One robot's frame is known against another's: from start poses, a compass, or before a silence.

use arrayvec::ArrayVec;
use nalgebra::Matrix6;

use super::odometry::stack;
use crate::geometry::Vec3;
use crate::graph::{Factor, Filter, Key, Linearized, Residual, Transition, Value, Values};

#[derive(Debug, Clone, Copy)]
pub struct RelativeFactor {
    pub keys: [Key; 2],
    /// The second in the axes of the first, counted from its position.
    pub relative: Value,
    /// Of each of the six numbers of a change. An infinite one says nothing.
    pub variances: [f64; 6],
}

impl RelativeFactor {
    /// Says that the two lie against each other as these frames do.
    pub fn like(keys: [Key; 2], [first, second]: [Value; 2], variances: [f64; 6]) -> Self {
        let back = first.rotation.inverse();
        let relative =
            Value { vector: back * (second.vector - first.vector), rotation: back * second.rotation };
        Self { keys, relative, variances }
    }

    /// The second variable, given the first. The variances are taken to be about the world's axes.
    pub fn transition(&self, values: &Values, axes: &'static [usize]) -> Transition {
        let first = values.value(self.keys[0]);
        let (arm, mut jacobian) = (first.rotation * self.relative.vector, Linearized::default());
        jacobian.add(values.get(self.keys[0]), |axis| {
            let unit = Vec3::ith(axis % 3, 1.0);
            if axis < 3 { stack(unit, Vec3::zeros()) } else { stack(unit.cross(&arm), unit) }.into()
        });
        let value = Value { vector: first.vector + arm, rotation: first.rotation * self.relative.rotation };
        Transition {
            key: self.keys[1],
            value,
            axes,
            jacobian,
            noise: Matrix6::from_diagonal(&self.variances.into()),
        }
    }
}

impl Filter {
    /// Where the second variable lies in the axes of the first, which is a frame. Also the covariance of so many of the
    /// six numbers of that.
    pub fn relative(&self, keys: [Key; 2], rows: usize) -> (Vec3, Matrix6<f64>) {
        let factor = RelativeFactor::like(keys, keys.map(|key| self.values.value(key)), [1.0; 6]);
        (factor.relative.vector, self.covariance_of(&Linearized::of(&factor, &self.values), rows))
    }
}

impl Factor for RelativeFactor {
    fn keys(&self) -> ArrayVec<Key, 2> {
        self.keys.into()
    }

    fn linearize(&self, values: &Values, out: &mut Linearized) {
        let frames = self.keys.map(|key| values.value(key));
        let change = Self::like(self.keys, frames, self.variances).relative.change_from(&self.relative);
        let known: ArrayVec<_, 6> = (0..6).filter(|axis| self.variances[*axis].is_finite()).collect();
        out.residuals
            .extend(known.iter().map(|axis| Residual::heavy_tailed(change[*axis], self.variances[*axis])));
        let (back, arm) = (frames[0].rotation.inverse(), frames[1].vector - frames[0].vector);
        for (key, sign) in [(self.keys[0], -1.0), (self.keys[1], 1.0)] {
            out.add(values.get(key), |axis| {
                let unit = Vec3::ith(axis % 3, sign);
                let swing = if sign < 0.0 { unit.cross(&arm) } else { Vec3::zeros() };
                let column = if axis < 3 {
                    stack(back * unit, Vec3::zeros())
                } else {
                    stack(back * swing, back * unit)
                };
                std::array::from_fn(|row| known.get(row).map_or(0.0, |axis| column[*axis]))
            });
        }
    }
}
