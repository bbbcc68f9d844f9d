//! The unknowns that a motion leaves of `(1, R, t, u)`, and the quadratic equations between them.

use nalgebra::{DMatrix, Matrix3};

use super::cost::{LIFTED, Lifted, LiftedForm, R, T, U};
use crate::geometry::{Rotation, nearest_rotation};
use crate::parameters::Motion;
use crate::solver::relaxation::{Form, Relaxation, rotation_identities};

/// The relaxation's vector: 1, the entries of `R` or a yaw's cosine and sine, `t`, and `u` if it has a cost.
pub(super) struct Layout {
    /// For each entry of `(1, R, t, u)`, the unknown that it equals and the sign. `None` if it is left out.
    sources: [Option<(usize, f64)>; LIFTED],
    size: usize,
    /// How many axes the rotation turns.
    axes: usize,
    is_two_way: bool,
}

impl Layout {
    pub fn new(motion: Motion, is_two_way: bool) -> Self {
        let (axes, rotation_entries) = if motion == Motion::Free { (3, 9) } else { (2, 2) };
        let t_entries = if motion == Motion::Planar { 2 } else { 3 };
        let u_entries = if is_two_way { axes } else { 0 };
        let (mut sources, mut size) = ([None; LIFTED], 0);
        for entry in (0..R + rotation_entries).chain(T..T + t_entries).chain(U..U + u_entries) {
            sources[entry] = Some((size, 1.0));
            size += 1;
        }
        if motion != Motion::Free {
            let negated = |source: Option<(usize, f64)>| source.map(|(unknown, sign)| (unknown, -sign));
            sources[r(0, 1)] = negated(sources[r(1, 0)]);
            sources[r(1, 1)] = sources[r(0, 0)];
            sources[r(2, 2)] = sources[0];
            sources[U + 2] = negated(sources[T + 2]);
        }
        Self { sources, size, axes, is_two_way }
    }

    /// The same cost over these unknowns.
    pub fn objective(&self, form: &LiftedForm) -> DMatrix<f64> {
        let mut objective = DMatrix::zeros(self.size, self.size);
        for (row, first, first_sign) in self.entries() {
            for (column, second, second_sign) in self.entries() {
                objective[(first, second)] += first_sign * second_sign * form[(row, column)];
            }
        }
        objective
    }

    /// `objective + margin (|r|² / |r*|² − 1)`, where `r*` is any rotation. It is the same at feasible
    /// points, curves more in `r`, and lowers a bound by `margin` at most.
    pub fn stiffened(&self, objective: &DMatrix<f64>, margin: f64) -> DMatrix<f64> {
        let (entries, squared_length) = if self.axes == 3 { (9, 3.0) } else { (2, 1.0) };
        let mut stiffened = objective.clone();
        (R..R + entries).for_each(|entry| stiffened[(entry, entry)] += margin / squared_length);
        stiffened[(0, 0)] -= margin;
        stiffened
    }

    /// The unknowns at a feasible point.
    pub fn vector(&self, lifted: &Lifted) -> Vec<f64> {
        let mut vector = vec![0.0; self.size];
        self.entries().for_each(|(entry, unknown, sign)| vector[unknown] = sign * lifted[entry]);
        vector
    }

    /// The rotation that is nearest to these unknowns' part of one.
    pub fn rotation(&self, vector: &[f64]) -> Rotation {
        let entry =
            |row, column| self.sources[r(row, column)].map_or(0.0, |(unknown, sign)| sign * vector[unknown]);
        nearest_rotation(&Matrix3::from_fn(entry))
    }

    pub fn relaxation(&self) -> Relaxation {
        Relaxation::of_forms(&self.forms(), self.size)
    }

    /// Each is zero at every feasible point.
    pub fn forms(&self) -> Vec<Form> {
        let mut forms = rotation_identities(self.axes == 2);
        if self.is_two_way {
            let term = |&(row, column, value): &(usize, usize, f64)| {
                let ((first, first_sign), (second, second_sign)) =
                    (self.sources[row]?, self.sources[column]?);
                Some((first, second, first_sign * second_sign * value))
            };
            forms.extend(
                inverse_identities(self.axes).iter().map(|form| form.iter().filter_map(term).collect()),
            );
        }
        forms
    }

    fn entries(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        let sources = self.sources.iter().enumerate();
        sources.filter_map(|(entry, source)| source.map(|(unknown, sign)| (entry, unknown, sign)))
    }
}

/// Where the rotation's entry is in `(1, R, t, u)`.
fn r(row: usize, column: usize) -> usize {
    R + row % 3 + 3 * (column % 3)
}

/// What `u = −Rᵀ t` implies on the first `axes` axes, over `(1, R, t, u)`.
fn inverse_identities(axes: usize) -> Vec<Form> {
    // |t|² = |u|²
    let mut forms: Vec<Form> =
        vec![(0..axes).flat_map(|k| [(T + k, T + k, 1.0), (U + k, U + k, -1.0)]).collect()];
    for a in 0..axes {
        // R u + t = 0 and Rᵀ t + u = 0
        forms.push((0..axes).map(|k| (r(a, k), U + k, 1.0)).chain([(0, T + a, 1.0)]).collect());
        forms.push((0..axes).map(|k| (r(k, a), T + k, 1.0)).chain([(0, U + a, 1.0)]).collect());
    }
    if axes == 3 {
        // [t]× R + R [u]× = 0. Without it the relaxation is often loose on flat paths with one robot parked.
        forms.extend((0..3).flat_map(|a| (0..3).map(move |b| (a, b))).map(|(a, b)| {
            vec![
                (T + (a + 1) % 3, r(a + 2, b), 1.0),
                (T + (a + 2) % 3, r(a + 1, b), -1.0),
                (U + (b + 2) % 3, r(a, b + 1), 1.0),
                (U + (b + 1) % 3, r(a, b + 2), -1.0),
            ]
        }));
    }
    forms
}
