//! The same graph with no drift: each robot has one frame throughout.
//!
//! The unknowns are then few, so Gauss-Newton solves the dense normal equations.

use nalgebra::{DMatrix, DVector};
use rustc_hash::FxHashMap;

use super::covariance::Covariance;
use super::factor::{Factor, RobotId};
use super::filter::Row;
use super::gaussian::{Gaussian, NoiseModel};
use crate::constants::rigid_fit::{
    CONVERGED, LEAST_TRUSTED_VARIANCE, LEAST_VARIANCE, MAX_CORRELATION, UNKNOWN,
};
use crate::constants::{MEDIAN_SIZE, OUTLIER_SIGMAS};
use crate::statistics::median;

impl Gaussian {
    /// The most probable rigid frames from this mean on, with one robot's held. Each pair's factors are in
    /// order of time. `None` if they do not determine a fit.
    pub fn rigid_fit(&self, anchor: RobotId, max_steps: usize, factors: &[Factor]) -> Option<Self> {
        let mut fit = self.clone();
        fit.members.iter_mut().for_each(|member| member.noise = NoiseModel::new([0.0; 3]));
        let mut steps = 0;
        loop {
            self.robots().for_each(|robot| fit.linearize_at_mean(robot));
            let rows: Vec<_> = factors.iter().map(|factor| fit.rows_now(*factor)).collect();
            let sizes = rows.iter().map(|rows| rows[0].error.abs() / rows[0].variance.sqrt());
            let variance = (median(sizes) / MEDIAN_SIZE).powi(2).max(LEAST_VARIANCE);
            let (information, pull) = fit.normal_equations(anchor, rows.iter().flatten(), variance, variance);
            let step = information.cholesky()?.solve(&pull);
            let size = Some(step.amax()).filter(|_| step.sum().is_finite())?;
            fit.mean = step.data.into();
            steps += 1;
            if size < CONVERGED.max(1e-3 * variance) || steps == max_steps {
                let trusted = variance.max(LEAST_TRUSTED_VARIANCE) * persistence(factors, &rows, variance);
                let information = fit.normal_equations(anchor, rows.iter().flatten(), variance, trusted).0;
                let mut covariance = information.cholesky()?.inverse();
                fit.frame_entries(anchor).for_each(|entry| covariance[(entry, entry)] = 0.0);
                fit.covariance = Covariance::new(covariance);
                return Some(fit);
            }
        }
    }

    fn frame_entries(&self, robot: RobotId) -> std::ops::Range<usize> {
        let first = self.member(robot).first_entry;
        first..first + self.axes.len()
    }

    fn rows_now(&self, mut factor: Factor) -> arrayvec::ArrayVec<Row, 2> {
        factor.ends.iter_mut().for_each(|end| end.station = self.member(end.robot).station);
        self.rows(&factor).1
    }

    /// Outliers are judged by `variance`, and the rest weighted by `trusted`. Both multiply the rows' own.
    fn normal_equations<'r>(
        &self,
        anchor: RobotId,
        rows: impl Iterator<Item = &'r Row>,
        variance: f64,
        trusted: f64,
    ) -> (DMatrix<f64>, DVector<f64>) {
        let size = self.dimension();
        let (mut information, mut pull) = (DMatrix::<f64>::zeros(size, size), DVector::zeros(size));
        for row in rows {
            let excess = row.error.powi(2) / (row.variance * variance * OUTLIER_SIGMAS.powi(2));
            let weight = (row.variance * trusted * excess.max(1.0)).recip();
            for &(column, slope) in &row.jacobian {
                pull[column] -= weight * slope * row.error;
                let column = &mut information.as_mut_slice()[column * size..];
                row.jacobian.iter().for_each(|(entry, other)| column[*entry] += weight * slope * other);
            }
        }
        for member in &self.members {
            self.frame_entries(member.robot).for_each(|entry| information[(entry, entry)] += UNKNOWN.recip());
            let mut values = member.calibration;
            for (entry, (constant, deviation)) in
                (self.frame_entries(member.robot).end..).zip(&member.constants)
            {
                information[(entry, entry)] += deviation.powi(-2);
                pull[entry] -= *values.entry(*constant) * deviation.powi(-2);
            }
        }
        for entry in self.frame_entries(anchor) {
            information.row_mut(entry).fill(0.0);
            information.column_mut(entry).fill(0.0);
            (information[(entry, entry)], pull[entry]) = (1.0, 0.0);
        }
        // Rounding must not make a free direction look impossible.
        (0..size).for_each(|entry| information[(entry, entry)] *= 1.0 + 1e-13);
        (information, pull)
    }
}

/// How many errors in a row count as one, from the correlation of each with the next of the same two robots.
fn persistence(factors: &[Factor], rows: &[arrayvec::ArrayVec<Row, 2>], variance: f64) -> f64 {
    let (mut last, mut products, mut squares) = (FxHashMap::default(), 0.0, 0.0);
    for (factor, rows) in factors.iter().zip(rows) {
        let error =
            (rows[0].error / (rows[0].variance * variance).sqrt()).clamp(-OUTLIER_SIGMAS, OUTLIER_SIGMAS);
        products += error * last.insert(factor.robots(), error).unwrap_or(0.0);
        squares += error * error;
    }
    let correlation = (products / f64::max(squares, 1.0)).clamp(0.0, MAX_CORRELATION);
    (1.0 + correlation) / (1.0 - correlation)
}
