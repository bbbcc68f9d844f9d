//! What marginalised factors say of the variables that are left.
//!
//! No factor changes when the whole world is moved or turned, and bearings do not when it is scaled along with all
//! odometry. A prior that was linear in the world's coordinates would lose that, and come to know what no sensor can
//! tell. So it is quadratic in coordinates that are relative to one frame, its *anchor*, and to a yardstick.

use nalgebra::{DMatrix, DVector, Vector6};

use super::normal_equations::DenseBlock;
use super::variable::{Key, Value, Values, Variable, Yardstick};
use crate::geometry::{Similarity, Vec3};

/// The cost `½ rᵀ hessian r + gradientᵀ r`, where `r` is each variable's change since `values`, once the world is
/// moved so that the anchor has not changed.
#[derive(Debug, Clone)]
pub struct MarginalPrior {
    /// The anchor is among them, with no columns.
    values: Values,
    anchor: Key,
    anchor_axes: &'static [usize],
    yardstick: Option<Yardstick>,
    hessian: DMatrix<f64>,
    gradient: DVector<f64>,
}

/// For each of some coordinates, its derivatives by a few others.
type SparseRows = Vec<Vec<(usize, f64)>>;

impl MarginalPrior {
    /// From a quadratic over the world's coordinates of `values`. `None` if no frame is among them.
    pub(super) fn new(
        values: &Values,
        yardstick: Option<Yardstick>,
        hessian: &DMatrix<f64>,
        gradient: &DVector<f64>,
    ) -> Option<Self> {
        let keyframe =
            |it: &Variable| if let Key::Frame(_, keyframe) = it.key { Some(keyframe) } else { None };
        let anchor = *values.iter().filter(|it| keyframe(it).is_some()).max_by_key(|it| keyframe(it))?;
        let mut own = Values::with_capacity(values.iter().len());
        values
            .iter()
            .for_each(|it| own.insert(it.key, it.value, if it.key == anchor.key { &[] } else { it.axes }));
        let yardstick = yardstick.filter(|it| own.get(it.key).is_some());
        let scale = yardstick.and_then(|it| Some((it.sign, own.get(it.key)?.column)));
        let mut world_by_relative: SparseRows = vec![Vec::new(); values.dimension()];
        for (world, relative) in values.iter().zip(own.iter()) {
            let arm = match world.key {
                Key::Constant(_, constant) => world.value.vector * f64::from(constant.is_length()),
                _ => world.value.vector - anchor.value.vector,
            };
            for ((axis, row), (_, column)) in world.columns().zip(relative.columns()) {
                world_by_relative[row].push((column, 1.0));
                world_by_relative[row]
                    .extend(scale.filter(|_| axis < 3).map(|(sign, it)| (it, sign * arm[axis])));
            }
        }
        let (hessian, gradient) = substitute(hessian, gradient, &world_by_relative, own.dimension());
        Some(Self { values: own, anchor: anchor.key, anchor_axes: anchor.axes, yardstick, hessian, gradient })
    }

    pub fn keys(&self) -> impl Iterator<Item = Key> + Clone {
        self.values.iter().map(|variable| variable.key)
    }

    /// Each of its variables as it was when the prior was made, with its free axes.
    pub fn variables(&self) -> impl Iterator<Item = (Key, Value, &'static [usize])> {
        let axes = |it: &Variable| if it.key == self.anchor { self.anchor_axes } else { it.axes };
        self.values.iter().map(move |it| (it.key, it.value, axes(it)))
    }

    pub fn anchor(&self) -> Key {
        self.anchor
    }

    /// Its part of the normal equations at these values, which have all its keys.
    pub(super) fn linearize(&self, values: &Values) -> DenseBlock {
        let (now, then) = (values.value(self.anchor), self.values.value(self.anchor));
        let growth = self
            .yardstick
            .map_or(0.0, |it| it.sign * (values.value(it.key).vector.x - self.values.value(it.key).vector.x));
        let back = then.map_from(&now, (-growth).exp());
        let (mut columns, mut places) = (Vec::new(), vec![usize::MAX; values.dimension()]);
        let mut place = |column: usize| {
            if places[column] == usize::MAX {
                places[column] = columns.len();
                columns.push(column);
            }
            places[column]
        };
        let (mut change, mut rows) =
            (DVector::zeros(self.gradient.len()), vec![Vec::new(); self.gradient.len()]);
        for own in self.values.iter() {
            let Some(current) = values.get(own.key) else { continue };
            // What takes it back to the prior's world, and its place against the point that the world is scaled about.
            let (back, arm) = match own.key {
                Key::Constant(_, it) if it.is_length() => {
                    (Similarity { scale: back.scale, ..Similarity::identity() }, current.value.vector)
                }
                Key::Constant(..) => (Similarity::identity(), Vec3::zeros()),
                _ => (back, current.value.vector - now.vector),
            };
            let moved = current.value.mapped(&back);
            let difference = moved.change_from(&own.value);
            own.columns().for_each(|(axis, row)| change[row] = difference[axis]);
            let mut add = |by: Option<&Variable>, derivative: &dyn Fn(usize) -> Vector6<f64>| {
                for (by_axis, column) in by.into_iter().flat_map(Variable::columns) {
                    let derivative = derivative(by_axis);
                    for (axis, row) in own.columns().filter(|(axis, _)| derivative[*axis] != 0.0) {
                        rows[row].push((place(column), derivative[axis]));
                    }
                }
            };
            add(Some(current), &|axis| mapped(&back, axis, &Vec3::zeros()));
            let anchor = values.get(self.anchor).filter(|_| !matches!(own.key, Key::Constant(..)));
            add(anchor, &|axis| -mapped(&back, axis, &arm));
            if let Some(Yardstick { key, sign }) = self.yardstick {
                add(values.get(key), &|_| (back.rotation * arm * (-sign * back.scale)).fixed_resize(0.0));
            }
        }
        let slope = &self.hessian * change + &self.gradient;
        let (hessian, gradient) = substitute(&self.hessian, &slope, &rows, columns.len());
        DenseBlock { columns, hessian, gradient: gradient.data.into() }
    }
}

/// A unit change along an axis, of a frame that carries a point at `arm`, as that point's change in another world.
fn mapped(map: &Similarity, axis: usize, arm: &Vec3) -> Vector6<f64> {
    let unit = Vec3::ith(axis % 3, 1.0);
    let (shift, turn) = if axis < 3 { (unit, Vec3::zeros()) } else { (unit.cross(arm), unit) };
    let (shift, turn) = (map.rotation * shift * map.scale, map.rotation * turn);
    Vector6::new(shift.x, shift.y, shift.z, turn.x, turn.y, turn.z)
}

/// `JᵀHJ` and `Jᵀg`.
fn substitute(
    hessian: &DMatrix<f64>,
    gradient: &DVector<f64>,
    jacobian: &SparseRows,
    size: usize,
) -> (DMatrix<f64>, DVector<f64>) {
    let times_jacobian = |matrix: &DMatrix<f64>| {
        let mut product = DMatrix::zeros(matrix.nrows(), size);
        for (source, row) in matrix.column_iter().zip(jacobian) {
            row.iter().for_each(|(column, entry)| product.column_mut(*column).axpy(*entry, &source, 1.0));
        }
        product
    };
    let mut slope = DVector::zeros(size);
    for (source, row) in gradient.iter().zip(jacobian) {
        row.iter().for_each(|(column, entry)| slope[*column] += entry * source);
    }
    (times_jacobian(&times_jacobian(hessian).transpose()), slope)
}
