//! The local minima of a link's cost, quickly.
//!
//! With `t` and `u` taken as independent, both can be eliminated, and a quadratic in the rotation is left. Its minima
//! are the link's own if only one robot looks. Otherwise each is the start of a descent.

use std::f64::consts::PI;

use arrayvec::ArrayVec;
use nalgebra::{Matrix3, SMatrix};

use super::cost::{LinkCost, R, T, U};
use super::descent::{RIDGE, descend};
use crate::geometry::{Pose, Rotation, Vec3};
use crate::parameters::Motion;
use crate::solver::local::{Rigid, SAME_BASIN, minima_on_circle};

/// A step that gains less than this share of the cost ends a descent.
const TOLERANCE: f64 = 1e-4;

impl LinkCost {
    /// The least minimum, and the next if there is another, as poses from the second robot's frame to the first's.
    pub fn minima(&self) -> ArrayVec<(Pose, f64), 2> {
        let mut found =
            if self.motion == Motion::Free { self.of_rotation() } else { YawCost::new(self).minima() };
        found.retain(|(_, t, cost)| (t.sum() + *cost).is_finite());
        found.sort_by(|a, b| a.2.total_cmp(&b.2));
        let other = found.iter().find(|it| it.0.angle_to(&found[0].0) > SAME_BASIN);
        found
            .first()
            .into_iter()
            .chain(other)
            .map(|(rotation, t, cost)| (self.pose(*rotation, t), *cost))
            .collect()
    }

    fn of_rotation(&self) -> ArrayVec<(Rotation, Vec3, f64), 4> {
        let form = eliminated(self.matrix, T);
        let starts = Rigid::new(false, |row, column| form[(row, column)]).minima(TOLERANCE);
        let minima = starts.iter().take(2).filter_map(|start| descend(self, start.point.rotation));
        minima
            .map(|(rotation, lifted)| (rotation, lifted.fixed_rows::<3>(T).into_owned(), self.at(&lifted)))
            .collect()
    }
}

/// The form's minimum over its unknowns from `first` on.
fn eliminated<const N: usize>(mut form: SMatrix<f64, N, N>, first: usize) -> SMatrix<f64, N, N> {
    let least = RIDGE * form.trace();
    for last in (first..N).rev() {
        let pivot = form.column(last).into_owned();
        if pivot[last] > least {
            (0..last)
                .for_each(|column| form.column_mut(column).axpy(-pivot[column] / pivot[last], &pivot, 1.0));
        }
    }
    form
}

/// A link's cost over `(1, cos, sin, t, uₓ, u_y)`.
struct YawCost {
    form: SMatrix<f64, 8, 8>,
    is_two_way: bool,
}

impl YawCost {
    fn new(cost: &LinkCost) -> Self {
        let height = f64::from(cost.motion != Motion::Planar);
        // Each unknown stands for one or two entries of the lifted vector.
        let entries = [
            [(0, 1.0), (R + 8, 1.0)],
            [(R, 1.0), (R + 4, 1.0)],
            [(R + 1, 1.0), (R + 3, -1.0)],
            [(T, 1.0), (0, 0.0)],
            [(T + 1, 1.0), (0, 0.0)],
            [(T + 2, height), (U + 2, -height)],
            [(U, 1.0), (0, 0.0)],
            [(U + 1, 1.0), (0, 0.0)],
        ];
        let entry = |row: usize, column: usize| {
            let along = |(index, sign): (usize, f64)| {
                let [(a, of_a), (b, of_b)] = entries[column];
                sign * (of_a * cost.matrix[(index, a)] + of_b * cost.matrix[(index, b)])
            };
            along(entries[row][0]) + along(entries[row][1])
        };
        Self {
            form: SMatrix::from_fn(entry),
            is_two_way: cost.has_reverse() && cost.matrix[(T, T)] + cost.matrix[(T + 1, T + 1)] > 0.0,
        }
    }

    /// The best `t` for a yaw, and the cost there.
    fn at(&self, yaw: f64) -> (Vec3, f64) {
        // Plain arrays, since a search spends a tenth of its time here.
        let ((sin, cos), form) = (yaw.sin_cos(), &self.form.data.0);
        let combined = |[a, b, c]: [usize; 3], of_b: f64, of_c: f64| -> [f64; 8] {
            std::array::from_fn(|row| form[a][row] + form[b][row] * of_b + form[c][row] * of_c)
        };
        let by_t = |it: &[f64; 8]| {
            Vec3::new(it[3] - it[6] * cos + it[7] * sin, it[4] - it[6] * sin - it[7] * cos, it[5])
        };
        let unmoved = combined([0, 1, 2], cos, sin);
        let [x, y, z] =
            [by_t(&combined([3, 6, 7], -cos, sin)), by_t(&combined([4, 6, 7], -sin, -cos)), by_t(&form[5])];
        let (slope, hessian) = (by_t(&unmoved), Matrix3::new(x.x, y.x, z.x, x.y, y.y, z.y, x.z, y.z, z.z));
        let inverse = (hessian + Matrix3::identity() * RIDGE * hessian.trace()).try_inverse();
        let t = inverse.map_or(Vec3::zeros(), |inverse| -inverse * slope);
        (t, unmoved[0] + unmoved[1] * cos + unmoved[2] * sin + slope.dot(&t))
    }

    fn minima(&self) -> ArrayVec<(Rotation, Vec3, f64), 4> {
        let form = eliminated(self.form, 3);
        let mut yaws: ArrayVec<_, 4> =
            minima_on_circle([form[(1, 1)], form[(1, 2)], form[(2, 2)]], [form[(0, 1)], form[(0, 2)]])
                .into_iter()
                .collect();
        if self.is_two_way {
            // Robots that hardly move have a yaw only through the tie between `t` and `u`, and so up to a half turn.
            yaws.push(yaws[0] + PI);
            yaws.iter_mut().for_each(|yaw| *yaw = self.descend(*yaw));
        }
        let minimum = |yaw: &f64| (Rotation::new(Vec3::z() * *yaw), self.at(*yaw));
        yaws.iter().map(minimum).map(|(rotation, (t, cost))| (rotation, t, cost)).collect()
    }

    /// Newton's steps on differences, each at most as long as the last that was not halved.
    fn descend(&self, mut yaw: f64) -> f64 {
        const PROBE: f64 = 1e-3;
        const MAX_STEPS: usize = 20;
        let (mut cost, mut longest) = (self.at(yaw).1, PI / 4.0);
        for _ in 0..MAX_STEPS {
            let [before, after] = [-PROBE, PROBE].map(|it| self.at(yaw + it).1);
            let (slope, curvature) =
                ((after - before) / (2.0 * PROBE), (after - 2.0 * cost + before) / (PROBE * PROBE));
            let step = (-slope / curvature.max(f64::MIN_POSITIVE)).clamp(-longest, longest);
            if step.is_nan() || step.abs() < PROBE {
                break;
            }
            match self.at(yaw + step).1 {
                lower if lower < cost => (yaw, cost) = (yaw + step, lower),
                _ => longest = step.abs() / 2.0,
            }
        }
        yaw
    }
}
