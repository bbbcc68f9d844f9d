//! A Gaussian over some variables in covariance form: a Kalman filter on the graph's own factors.

use std::f64::consts::TAU;

use arrayvec::ArrayVec;
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Accum, Mat, MatMut, MatRef, Par, Side};
use nalgebra::{DMatrix, DVector, Matrix6};

use super::factor::{Innovation, Linearized};
use super::variable::{Key, Value, Values};

/// Updates whose changes to the covariance are gathered into one matrix product.
const BLOCK: usize = 32;

/// A new variable as a function of others: `value`, changed by `jacobian` times their changes, and by noise.
#[derive(Debug, Clone)]
pub struct Transition {
    pub key: Key,
    pub value: Value,
    pub axes: &'static [usize],
    /// Its residuals are unused. Each column has the six numbers of a change.
    pub jacobian: Linearized,
    pub noise: Matrix6<f64>,
}

#[derive(Debug, Clone, Default)]
pub struct Filter {
    /// Where factors are linearised.
    pub values: Values,
    /// The mean, as a step from `values`.
    step: Vec<f64>,
    covariance: DMatrix<f64>,
}

impl Filter {
    pub fn new(values: Values, covariance: DMatrix<f64>) -> Self {
        Self { step: vec![0.0; values.dimension()], values, covariance }
    }

    pub fn mean(&self, key: Key) -> Value {
        self.values.get(key).map_or_else(Value::default, |variable| variable.after(&self.step))
    }

    /// The mean's step from the linearisation point, and the variance, in one column.
    pub fn along(&self, column: usize) -> (f64, f64) {
        (self.step[column], self.covariance[(column, column)])
    }

    /// Moves the linearisation point to the mean.
    pub fn recentre(&mut self) {
        self.values.retract(&self.step);
        self.step.fill(0.0);
    }

    /// The Gaussian of these variables alone. The other values are left out, or with `holds_rest` held.
    pub fn marginal(&self, is_kept: impl Fn(Key) -> bool, holds_rest: impl Fn(Key) -> bool) -> Self {
        let (mut values, mut columns) =
            (Values::with_capacity(self.values.iter().len()), Vec::with_capacity(self.step.len()));
        for variable in self.values.iter() {
            if is_kept(variable.key) {
                values.insert(variable.key, variable.value, variable.axes);
                columns.extend(variable.columns().map(|(_, column)| column));
            } else if holds_rest(variable.key) {
                values.insert(variable.key, variable.after(&self.step), &[]);
            }
        }
        let entry = |row: usize, column: usize| self.covariance[(columns[row], columns[column])];
        let covariance = DMatrix::from_fn(columns.len(), columns.len(), entry);
        Self { values, step: columns.iter().map(|column| self.step[*column]).collect(), covariance }
    }

    /// Adds a variable, in the place of `replaced` if there is one.
    pub fn introduce(&mut self, transition: &Transition, replaced: Option<Key>) {
        let Transition { key, value, axes, jacobian, noise } = transition;
        match replaced {
            Some(old) => self.values.replace(old, *key, *value),
            None => {
                self.values.insert(*key, *value, axes);
                let size = self.values.dimension();
                self.step.resize(size, 0.0);
                self.covariance.resize_mut(size, size, 0.0);
            }
        }
        let Some(&variable) = self.values.get(*key) else { return };
        let size = self.step.len();
        let mut crossed = vec![0.0; size * axes.len()];
        for (axis, out) in axes.iter().zip(crossed.chunks_exact_mut(size)) {
            self.times_row(jacobian, *axis, out);
        }
        let steps: ArrayVec<_, 6> = axes.iter().map(|axis| jacobian.row_times(*axis, &self.step)).collect();
        for ((axis, column), (out, step)) in variable.columns().zip(crossed.chunks_exact_mut(size).zip(steps))
        {
            let own = |other: &usize| jacobian.row_times(*other, out) + noise[(*other, axis)];
            let own: ArrayVec<_, 6> = axes.iter().map(own).collect();
            out[variable.column..][..own.len()].copy_from_slice(&own);
            self.step[column] = step;
            self.covariance.column_mut(column).copy_from_slice(out);
            self.covariance.row_mut(column).copy_from_slice(out);
        }
    }

    /// Lets a frame's position and its rotation wander, by these variances for each axis.
    pub fn diffuse(&mut self, key: Key, variances: [f64; 2]) {
        for (axis, column) in self.values.get(key).into_iter().flat_map(|it| it.columns()) {
            self.covariance[(column, column)] += variances[axis / 3];
        }
    }

    /// Adds the covariance times a row of a Jacobian to `out`.
    fn times_row(&self, factor: &Linearized, row: usize, out: &mut [f64]) {
        let size = self.step.len();
        for (column, entries) in factor.jacobian.iter().filter(|(_, entries)| entries[row] != 0.0) {
            add_multiple(out, entries[row], &self.covariance.as_slice()[column * size..][..size]);
        }
    }

    /// The covariance between a row of one factor and a row of another, without their noise.
    pub fn between(&self, (first, row): (&Linearized, usize), (second, other): (&Linearized, usize)) -> f64 {
        let (size, entries) = (self.step.len(), self.covariance.as_slice());
        let term = |(column, by): &(usize, [f64; 6])| {
            if by[row] == 0.0 { 0.0 } else { by[row] * second.row_times(other, &entries[column * size..]) }
        };
        first.jacobian.iter().map(term).sum()
    }

    /// The covariance of a factor's first rows, without their noise.
    pub fn covariance_of(&self, factor: &Linearized, rows: usize) -> Matrix6<f64> {
        let mut covariance = Matrix6::zeros();
        for row in 0..rows {
            for other in 0..=row {
                let entry = self.between((factor, row), (factor, other));
                (covariance[(row, other)], covariance[(other, row)]) = (entry, entry);
            }
        }
        covariance
    }

    /// A residual at the mean.
    pub fn error(&self, factor: &Linearized, row: usize) -> f64 {
        factor.residuals[row].error + factor.row_times(row, &self.step)
    }

    /// Of one residual, whatever the others are.
    pub fn innovation(&self, factor: &Linearized, row: usize) -> Innovation {
        let residual = factor.residuals[row];
        let variance = residual.variance + self.between((factor, row), (factor, row)).max(0.0);
        Innovation { error: self.error(factor, row), variance, ..residual }
    }

    /// Conditions on these factors. Returns each residual's innovation, given all before it.
    pub fn update<'a>(&mut self, factors: impl IntoIterator<Item = &'a Linearized>) -> Vec<Innovation> {
        let (mut innovations, mut pending) = (Vec::new(), Pending::default());
        for factor in factors {
            for (row, residual) in factor.residuals.iter().enumerate() {
                let gain = self.gain(factor, row, &pending);
                let predicted = factor.row_times(row, &gain).max(0.0);
                let (error, variance) = (self.error(factor, row), predicted + residual.variance);
                let innovation = Innovation { error, variance, ..*residual };
                let information = innovation.weight() / variance;
                if (error * information).is_finite() {
                    self.apply(&gain, [-error * information, information], &mut pending);
                }
                innovations.push(innovation);
            }
        }
        self.flush(&mut pending);
        innovations
    }

    /// Becomes the mixture of itself and of itself given the first residuals of these factors. `chance` gives the share
    /// of the latter, from the log density of those residuals.
    pub fn mix(&mut self, factors: &[Linearized], chance: impl FnOnce(f64) -> f64) {
        let size = self.step.len();
        let mut gains = vec![0.0; size * factors.len()];
        factors
            .iter()
            .zip(gains.chunks_exact_mut(size.max(1)))
            .for_each(|(it, out)| self.times_row(it, 0, out));
        let covariance = Mat::from_fn(factors.len(), factors.len(), |row, column| {
            let noise = if row == column { factors[row].residuals[0].variance } else { 0.0 };
            factors[row].row_times(0, &gains[column * size..]) + noise
        });
        let Ok(root) = covariance.llt(Side::Lower) else { return };
        let mut errors = Mat::from_fn(factors.len(), 1, |row, _| self.error(&factors[row], 0));
        let mut gains = MatMut::from_column_major_slice_mut(&mut gains, size, factors.len());
        solve_lower_triangular_in_place(root.L(), errors.as_mut(), Par::Seq);
        solve_lower_triangular_in_place(root.L(), gains.as_mut().transpose_mut(), Par::Seq);
        let of_root = |row: usize| (TAU.sqrt() * root.L()[(row, row)]).ln();
        let share = chance(-0.5 * errors.squared_norm_l2() - (0..factors.len()).map(of_root).sum::<f64>());
        if share > f64::EPSILON {
            let change = gains.as_ref() * errors;
            add_multiple(&mut self.step, -share, change.col_as_slice(0));
            let mut covariance =
                MatMut::from_column_major_slice_mut(self.covariance.as_mut_slice(), size, size);
            matmul(
                covariance.as_mut(),
                Accum::Add,
                gains.as_ref(),
                gains.as_ref().transpose(),
                -share,
                Par::Seq,
            );
            matmul(covariance, Accum::Add, &change, change.transpose(), share * (1.0 - share), Par::Seq);
        }
    }

    fn gain(&self, factor: &Linearized, row: usize, pending: &Pending) -> Vec<f64> {
        let mut gain = vec![0.0; self.step.len()];
        self.times_row(factor, row, &mut gain);
        for (earlier, information) in pending.gains.chunks_exact(gain.len().max(1)).zip(&pending.informations)
        {
            add_multiple(&mut gain, -information * factor.row_times(row, earlier), earlier);
        }
        gain
    }

    fn apply(&mut self, gain: &[f64], [along, information]: [f64; 2], pending: &mut Pending) {
        add_multiple(&mut self.step, along, gain);
        pending.gains.extend_from_slice(gain);
        pending.informations.push(information);
        if pending.informations.len() == BLOCK {
            self.flush(pending);
        }
    }

    fn flush(&mut self, pending: &mut Pending) {
        let (size, count) = (self.step.len(), pending.informations.len());
        let gains = MatRef::from_column_major_slice(&pending.gains, size, count);
        let weighted = Mat::from_fn(size, count, |row, it| gains[(row, it)] * pending.informations[it]);
        let covariance = MatMut::from_column_major_slice_mut(self.covariance.as_mut_slice(), size, size);
        matmul(covariance, Accum::Add, weighted, gains.transpose(), -1.0, Par::Seq);
        pending.gains.clear();
        pending.informations.clear();
    }

    /// The joint innovation of some factors' residuals, and its covariance with their noise.
    pub fn joint(&self, rows: &[(&Linearized, usize)]) -> (DVector<f64>, DMatrix<f64>) {
        let errors =
            DVector::from_iterator(rows.len(), rows.iter().map(|(factor, row)| self.error(factor, *row)));
        let (mut covariance, mut gain) = (DMatrix::zeros(rows.len(), rows.len()), vec![0.0; self.step.len()]);
        for (index, (factor, row)) in rows.iter().enumerate() {
            gain.fill(0.0);
            self.times_row(factor, *row, &mut gain);
            for (other, (second, second_row)) in rows[..=index].iter().enumerate() {
                let entry = second.row_times(*second_row, &gain);
                (covariance[(index, other)], covariance[(other, index)]) = (entry, entry);
            }
            covariance[(index, index)] += factor.residuals[*row].variance;
        }
        (errors, covariance)
    }
}

/// Updates that the covariance has not had yet: it is to lose `information · gain gainᵀ` for each.
#[derive(Default)]
struct Pending {
    gains: Vec<f64>,
    informations: Vec<f64>,
}

#[inline]
fn add_multiple(sum: &mut [f64], factor: f64, vector: &[f64]) {
    sum.iter_mut().zip(vector).for_each(|(sum, entry)| *sum += factor * entry);
}
