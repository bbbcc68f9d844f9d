//! Multipliers that make a candidate a stationary point of the Lagrangian.

use nalgebra::{Cholesky, DMatrix, DVector, Dyn};

use super::Relaxation;

/// Projects onto the multipliers with `Σ λ_i A_i z = Q z` in every entry but the first.
pub(super) struct Projection {
    /// Column `i` is `A_i z`.
    normals: DMatrix<f64>,
    gram: Cholesky<f64, Dyn>,
    slope: DVector<f64>,
}

impl Projection {
    pub fn new(relaxation: &Relaxation, objective: &DMatrix<f64>, vector: &[f64]) -> Option<Self> {
        let mut normals = DMatrix::zeros(relaxation.size, relaxation.len());
        for (index, form) in relaxation.forms.iter().enumerate() {
            form.iter().for_each(|&(row, column, value)| normals[(row, index)] += value * vector[column]);
        }
        normals.row_mut(0).fill(0.0);
        let slope = relaxation.lagrangian(objective, &[]) * DVector::from_column_slice(vector);
        // The normals do not span the directions along the feasible set.
        let mut gram = &normals * normals.transpose();
        let ridge = 1e-10 * gram.trace();
        gram += DMatrix::identity(relaxation.size, relaxation.size) * ridge;
        Some(Self { normals, gram: gram.cholesky()?, slope })
    }

    pub fn nearest(&self, multipliers: &[f64]) -> Vec<f64> {
        let multipliers = DVector::from_column_slice(multipliers);
        let mut misfit = &self.slope - &self.normals * &multipliers;
        misfit[0] = 0.0;
        (multipliers + self.normals.tr_mul(&self.gram.solve(&misfit))).data.into()
    }
}
