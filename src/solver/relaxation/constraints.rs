//! The quadratic equations that hold on lifted vectors.

use nalgebra::DMatrix;

use crate::solver::cost::{PairCost, Point};
use crate::solver::lifting::{Lifting, Term};

/// The form `Σ value · z[row] · z[column]`, listed symmetrically.
pub(in crate::solver) type Form = Vec<(usize, usize, f64)>;

/// The constraints of one model, each a form that is zero at every feasible point.
///
/// With a free scale the vector is extended by `w = √s q`, where `q` is the rotation's quaternion.
/// Tying `w wᵀ` to `s R` puts the first moments in the cone over the convex hull of the rotations,
/// which rules out the mirror image `(−s, mirrored R)` of a flat path.
#[derive(Debug, Clone)]
pub struct Relaxation {
    pub(super) forms: Vec<Form>,
    /// Length of the extended vector.
    pub(super) size: usize,
}

impl Relaxation {
    /// The constraints for this layout.
    pub fn new(lifting: &Lifting) -> Self {
        let mut forms = Vec::new();
        let identities = rotation_identities(lifting.is_yaw());
        for second in (0..lifting.terms.len()).map(|term| lifting.block(term)) {
            for first in
                (0..lifting.terms.len()).map(|term| lifting.block(term)).filter(|first| *first <= second)
            {
                let shifted =
                    |form: &Form| form.iter().map(|&(i, j, v)| (first + i, second + j, v)).collect();
                forms.extend(identities.iter().map(shifted));
                // Two blocks are multiples of one another.
                for i in (0..lifting.block_len()).filter(|_| first < second) {
                    forms.extend(
                        (0..i).map(|j| vec![(first + i, second + j, 1.0), (first + j, second + i, -1.0)]),
                    );
                }
            }
        }
        let mut size = lifting.len();
        if let Some(term) = lifting.terms.iter().position(|term| *term == Term::Scale) {
            forms.extend(hull(lifting, lifting.block(term)));
            size += quaternion_axes(lifting).len();
        }
        Self::of_forms(&forms, size)
    }

    /// These constraints on a vector of this length. They must be linearly independent.
    pub(in crate::solver) fn of_forms(forms: &[Form], size: usize) -> Self {
        Self { forms: forms.iter().map(symmetric).collect(), size }
    }

    pub(crate) fn len(&self) -> usize {
        self.forms.len()
    }

    /// `Q − Σ λ_i A_i`.
    pub(super) fn lagrangian(&self, objective: &DMatrix<f64>, multipliers: &[f64]) -> DMatrix<f64> {
        let mut matrix = objective.clone().resize(self.size, self.size, 0.0);
        for (form, multiplier) in self.forms.iter().zip(multipliers) {
            form.iter().for_each(|&(row, column, value)| matrix[(row, column)] -= multiplier * value);
        }
        matrix
    }

    /// The vector that starts with 1 and at which the Lagrangian is least, if there is one.
    pub(in crate::solver) fn minimiser(
        &self,
        objective: &DMatrix<f64>,
        multipliers: &[f64],
    ) -> Option<Vec<f64>> {
        let (form, rest) = (self.lagrangian(objective, multipliers), self.size - 1);
        let tail =
            form.view((1, 1), (rest, rest)).into_owned().cholesky()?.solve(&-form.view((1, 0), (rest, 1)));
        Some([1.0].into_iter().chain(tail.iter().copied()).collect())
    }

    /// The extended vector of a point.
    pub(super) fn extend(&self, cost: &PairCost, point: &Point) -> Vec<f64> {
        let lifting = cost.lifting;
        let mut vector = cost.lift(point)[..lifting.len()].to_vec();
        if let Some(term) = lifting.terms.iter().position(|term| *term == Term::Scale) {
            let root = point.coefficients[term].sqrt();
            vector.extend(quaternion_axes(lifting).iter().map(|axis| root * point.rotation.coords[*axis]));
        }
        vector
    }
}

fn symmetric(form: &Form) -> Form {
    let halves = |&(i, j, v): &(usize, usize, f64)| {
        if i == j { vec![(i, i, v)] } else { vec![(i, j, v / 2.0), (j, i, v / 2.0)] }
    };
    form.iter().flat_map(halves).collect()
}

/// What holds on one block `(h, R)`: `RᵀR = RRᵀ = h² I`, and each column is the cross product of the others.
pub(in crate::solver) fn rotation_identities(is_yaw: bool) -> Vec<Form> {
    if is_yaw {
        return vec![vec![(1, 1, 1.0), (2, 2, 1.0), (0, 0, -1.0)]];
    }
    let at = |row: usize, column: usize| 1 + row % 3 + 3 * (column % 3);
    let mut forms = Vec::new();
    for a in 0..3 {
        for b in a..3 {
            let unit = (a == b).then_some((0, 0, -1.0));
            forms.push((0..3).map(|k| (at(k, a), at(k, b), 1.0)).chain(unit).collect());
            // The length of the last row follows from the others.
            if a < 2 {
                forms.push((0..3).map(|k| (at(a, k), at(b, k), 1.0)).chain(unit).collect());
            }
        }
        forms.extend((0..3).map(|k| {
            vec![
                (at(k + 1, a + 1), at(k + 2, a + 2), 1.0),
                (at(k + 2, a + 1), at(k + 1, a + 2), -1.0),
                (0, at(k, a), -1.0),
            ]
        }));
    }
    forms
}

/// Which of the quaternion's `x y z w` can be non-zero.
fn quaternion_axes(lifting: &Lifting) -> &'static [usize] {
    if lifting.is_yaw() { &[2, 3] } else { &[0, 1, 2, 3] }
}

/// `4 w_a w_b` as a linear function of the scale's block, which starts at `block`.
fn hull(lifting: &Lifting, block: usize) -> Vec<Form> {
    let axes = quaternion_axes(lifting);
    let mut forms = Vec::new();
    for (second, &b) in axes.iter().enumerate() {
        for (first, &a) in axes.iter().enumerate().take(second + 1) {
            let entries: Vec<(usize, usize, f64)> = match (a, b) {
                _ if a == b => (0..3).map(|k| (k, k, if a == 3 || a == k { 1.0 } else { -1.0 })).collect(),
                (_, 3) => vec![((a + 2) % 3, (a + 1) % 3, 1.0), ((a + 1) % 3, (a + 2) % 3, -1.0)],
                _ => vec![(a, b, 1.0), (b, a, 1.0)],
            };
            let mut form = vec![(lifting.len() + first, lifting.len() + second, -4.0)];
            form.extend((a == b).then_some((0, block, 1.0)));
            form.extend(entries.iter().filter_map(|&(row, column, factor)| {
                lifting.entry(row, column).map(|(entry, sign)| (0, block + entry, sign * factor))
            }));
            forms.push(form);
        }
    }
    forms
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{Rotation, Vec3};
    use crate::parameters::{Model, Motion};
    use crate::solver::moments::Moments;

    /// A form that is not zero on the feasible set would make every bound worthless.
    #[test]
    fn every_form_vanishes_at_feasible_points() {
        for variant in 0..16 {
            let motion = if variant & 1 == 0 { Motion::Free } else { Motion::Gravity };
            let lifting = Lifting::new(&Model {
                motion,
                estimate_scale: variant & 2 != 0,
                estimate_marker_offset: variant & 4 != 0,
                marker_offset: [f64::from(variant & 8); 3],
                ..Model::default()
            });
            let axis = if motion == Motion::Free { Vec3::new(0.4, -1.1, 2.0) } else { Vec3::z() * 2.3 };
            let first = if lifting.terms[0] == Term::Known { 1.0 } else { 1.7 };
            let point = Point { rotation: Rotation::new(axis), coefficients: [first, 0.6, -0.3, 0.2] };
            let relaxation = Relaxation::new(&lifting);
            let z = relaxation.extend(&PairCost::new(&lifting, &Moments::of(&lifting, &[])), &point);
            for form in &relaxation.forms {
                let value: f64 = form.iter().map(|&(i, j, v)| v * z[i] * z[j]).sum();
                assert!(value.abs() < 1e-12, "variant {variant}: {form:?} is {value}");
            }
        }
    }
}
