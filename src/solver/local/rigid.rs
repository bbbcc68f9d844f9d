//! The cost over a rotation alone. That is the usual case, and fixed sizes make it several times faster.

use arrayvec::ArrayVec;
use nalgebra::Matrix3;

use super::circle::minima_on_circle;
use super::{Landscape, Quadratic, turned};
use crate::geometry::{Rotation, Vec3};
use crate::solver::cost::{PairCost, Point, dot};
use crate::solver::lifting::Term;

/// A 3 × 3 matrix by columns.
type Entries = [f64; 9];

/// `rᵀ square r + 2 linearᵀ r + constant`, where `r` has the entries of the rotation.
pub(in crate::solver) struct Rigid {
    square: [Entries; 9],
    linear: Entries,
    constant: f64,
    is_yaw: bool,
}

impl Rigid {
    /// `None` if the scale or the marker's offset is free.
    pub fn of(cost: &PairCost) -> Option<Self> {
        let is_rigid = cost.lifting.terms == [Term::Known];
        is_rigid.then(|| Self::new(cost.lifting.is_yaw(), |row, column| cost.matrix[(row, column)]))
    }

    /// From the entries of a form over 1 and the rotation by columns, or over 1 and a yaw's cosine and sine.
    pub fn new(is_yaw: bool, entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut rigid = Self { square: [[0.0; 9]; 9], linear: [0.0; 9], constant: entry(0, 0), is_yaw };
        // The cosine and sine of a yaw are the first two entries of its matrix.
        let size = if is_yaw { 2 } else { 9 };
        for column in 0..size {
            rigid.linear[column] = entry(0, 1 + column);
            (0..size).for_each(|row| rigid.square[column][row] = entry(1 + row, 1 + column));
        }
        rigid
    }

    /// All the local minima of a yaw, the global one first. `None` for a whole rotation.
    pub(super) fn yaws(&self) -> Option<ArrayVec<Rotation, 2>> {
        let square = [self.square[0][0], self.square[0][1], self.square[1][1]];
        let yaws = || minima_on_circle(square, [self.linear[0], self.linear[1]]).into_iter();
        self.is_yaw.then(|| yaws().map(|yaw| Rotation::new(Vec3::z() * yaw)).collect())
    }

    /// `start + square · entries`.
    #[inline(always)]
    fn times(&self, mut start: Entries, entries: &Entries) -> Entries {
        let mut add = |index: usize| {
            (0..9).for_each(|row| start[row] += self.square[index][row] * entries[index]);
        };
        if self.is_yaw {
            (0..2).for_each(&mut add)
        } else {
            (0..9).for_each(&mut add)
        }
        start
    }
}

fn entries(matrix: &Matrix3<f64>) -> Entries {
    std::array::from_fn(|index| matrix[index])
}

impl Landscape<3> for Rigid {
    fn height(&self, point: &Point) -> f64 {
        let rotation = entries(point.rotation.to_rotation_matrix().matrix());
        (dot(&rotation, &self.times(self.linear.map(|entry| 2.0 * entry), &rotation)) + self.constant)
            .max(0.0)
    }

    fn model(&self, point: &Point) -> Quadratic<3> {
        let rotation = point.rotation.to_rotation_matrix().into_inner();
        let turned_back = |slope: Entries| Matrix3::from_column_slice(&slope) * rotation.transpose();
        let about_axes = |m: Matrix3<f64>| Vec3::new(m.m32 - m.m23, m.m13 - m.m31, m.m21 - m.m12);
        let bend = turned_back(self.times(self.linear, &entries(&rotation)));
        let curvature = |axis: Vec3| {
            let tangent =
                Matrix3::from_columns(&[0, 1, 2].map(|column| axis.cross(&rotation.column(column))));
            about_axes(turned_back(self.times([0.0; 9], &entries(&tangent))))
        };
        if self.is_yaw {
            let second = curvature(Vec3::z()).z - bend.m11 - bend.m22;
            return Quadratic {
                gradient: Vec3::z() * about_axes(bend).z,
                hessian: Matrix3::from_diagonal(&(Vec3::z() * second)),
            };
        }
        let straight =
            Matrix3::from_columns(&[curvature(Vec3::x()), curvature(Vec3::y()), curvature(Vec3::z())]);
        // The rotations are curved: the rest is the slope times their second derivative.
        let hessian = straight + (bend + bend.transpose()) * 0.5 - Matrix3::identity() * bend.trace();
        Quadratic { gradient: about_axes(bend), hessian }
    }

    fn moved(&self, from: &Point, step: &Vec3) -> Point {
        turned(from, step)
    }

    /// By cofactors, which takes one division where a Cholesky factor takes nine and three roots.
    fn solve(&self, matrix: Matrix3<f64>, vector: &Vec3) -> Option<Vec3> {
        let [a, b, c] = matrix.data.0.map(Vec3::from);
        let rows = [b.cross(&c), c.cross(&a), a.cross(&b)];
        let determinant = a.dot(&rows[0]);
        (a.x > 0.0 && rows[2].z > 0.0 && determinant > 0.0)
            .then(|| Vec3::from(rows.map(|row| row.dot(vector))) * determinant.recip())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::experiments::Trial;
    use crate::parameters::Motion;
    use crate::simulation::Scenario;

    #[test]
    fn it_is_the_general_landscape() {
        for motion in [Motion::Free, Motion::Gravity, Motion::Planar] {
            let mut scenario = Scenario::default();
            scenario.model.motion = motion;
            let trial = Trial::of(&scenario).unwrap();
            let cost = trial.problem.cost(trial.truths[0].0);
            let (rigid, point) = (Rigid::of(&cost).unwrap(), cost.point_of(&trial.truths[1].1));
            let (ours, general, slack) =
                (rigid.model(&point), cost.model(&point), 1e-12 * cost.matrix.trace());
            assert!((rigid.height(&point) - cost.height(&point)).abs() < slack);
            assert!((ours.gradient - general.gradient.fixed_rows::<3>(0)).norm() < slack);
            assert!((ours.hessian - general.hessian.fixed_view::<3, 3>(0, 0)).norm() < slack);
        }
    }
}
