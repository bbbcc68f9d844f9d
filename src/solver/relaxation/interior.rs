//! A search for multipliers along the relaxation's central path.
//!
//! These are predictor-corrector steps in the HKM direction. Unlike a general solver it uses that
//! each constraint has a handful of entries, and it stops as soon as the caller has its proof,
//! which is long before convergence.

use nalgebra::DMatrix;

use super::Relaxation;
use super::constraints::Form;
use super::dense::Factor;

const MAX_STEPS: usize = 50;
/// The path ends when the duality gap is this share of the cost, or of the normalised `Q`.
const FINAL_GAP: [f64; 2] = [1e-6, 1e-11];

/// Shows each iterate's multipliers to `suffices`. Returns whether the matter is settled: either
/// they sufficed, or the path ended and no others will. False means numerical trouble.
pub(super) fn follow_path(
    relaxation: &Relaxation,
    objective: &DMatrix<f64>,
    mut suffices: impl FnMut(&[f64]) -> bool,
) -> bool {
    let size = relaxation.size;
    let unit = objective.trace().max(f64::MIN_POSITIVE) / size as f64;
    let first_is_one: Form = vec![(0, 0, 1.0)];
    let mut path = Iterate {
        forms: relaxation.forms.iter().chain([&first_is_one]).collect(),
        objective: relaxation.lagrangian(objective, &[]) / unit,
        moments: DMatrix::identity(size, size),
        slack: DMatrix::identity(size, size),
        multipliers: vec![0.0; relaxation.len() + 1],
    };
    for _ in 0..MAX_STEPS {
        if path.advance().is_none() {
            break;
        }
        let multipliers: Vec<_> =
            path.multipliers[..relaxation.len()].iter().map(|value| value * unit).collect();
        if suffices(&multipliers) || path.has_ended(1.0) {
            return true;
        }
    }
    // Rounding stops most paths just short of their end.
    path.has_ended(30.0)
}

struct Iterate<'a> {
    /// The last form equals 1, the others 0.
    forms: Vec<&'a Form>,
    objective: DMatrix<f64>,
    moments: DMatrix<f64>,
    slack: DMatrix<f64>,
    multipliers: Vec<f64>,
}

impl Iterate<'_> {
    fn has_ended(&self, leniency: f64) -> bool {
        let (primal, dual) = (self.objective.dot(&self.moments), self.multipliers[self.forms.len() - 1]);
        let gap = self.moments.dot(&self.slack).max((primal - dual).abs());
        gap < leniency * (FINAL_GAP[0] * primal.abs() + FINAL_GAP[1])
    }

    fn advance(&mut self) -> Option<()> {
        let size = self.slack.nrows();
        let mut inverse = DMatrix::identity(size, size);
        Factor::new(self.slack.clone())?.solve(inverse.as_mut_slice());
        let schur = Factor::new(self.schur_complement(&inverse))?;
        let infeasibility = self.minus_forms(&self.objective - &self.slack, &self.multipliers);
        let carried = &self.moments * &infeasibility;

        // The Newton step that aims the product of moments and slack at `aim`.
        let direction = |aim: &DMatrix<f64>| {
            let target = (&carried - aim) * &inverse;
            let mut multipliers: Vec<f64> = self.forms.iter().map(|form| apply(form, &target)).collect();
            multipliers[self.forms.len() - 1] += 1.0;
            schur.solve(&mut multipliers);
            let slack = self.minus_forms(infeasibility.clone(), &multipliers);
            let moments = (aim - &self.moments * &slack) * &inverse - &self.moments;
            ((&moments + moments.transpose()) * 0.5, slack, multipliers)
        };

        let gap = self.moments.dot(&self.slack);
        let (moments, slack, _) = direction(&DMatrix::zeros(size, size));
        let (primal, dual) = (step_length(&self.moments, &moments)?, step_length(&self.slack, &slack)?);
        let predicted = (&self.moments + &moments * primal).dot(&(&self.slack + &slack * dual));
        let centring = (predicted / gap).powi(2).clamp(0.01, 1.0) * gap / size as f64;
        let (moments, slack, multipliers) =
            direction(&(DMatrix::identity(size, size) * centring - moments * slack));
        let (primal, dual) = (step_length(&self.moments, &moments)?, step_length(&self.slack, &slack)?);
        self.moments += moments * primal;
        self.slack += slack * dual;
        self.multipliers.iter_mut().zip(multipliers).for_each(|(value, step)| *value += dual * step);
        Some(())
    }

    /// The lower triangle of `tr(A_i X A_j S⁻¹)`.
    fn schur_complement(&self, inverse: &DMatrix<f64>) -> DMatrix<f64> {
        let (size, count) = (inverse.nrows(), self.forms.len());
        let mut schur = DMatrix::zeros(count, count);
        let mut product = DMatrix::zeros(size, size);
        for (index, form) in self.forms.iter().enumerate() {
            product.fill(0.0);
            for &(row, column, value) in form.iter() {
                let left = &self.moments.as_slice()[row * size..][..size];
                let right = &inverse.as_slice()[column * size..][..size];
                for (entries, factor) in product.as_mut_slice().chunks_exact_mut(size).zip(right) {
                    entries.iter_mut().zip(left).for_each(|(entry, left)| *entry += value * factor * left);
                }
            }
            (index..count).for_each(|other| schur[(other, index)] = apply(self.forms[other], &product));
            // Near the end the matrix is singular to rounding.
            schur[(index, index)] *= 1.0 + 1e-13;
        }
        schur
    }

    fn minus_forms(&self, mut matrix: DMatrix<f64>, multipliers: &[f64]) -> DMatrix<f64> {
        for (form, multiplier) in self.forms.iter().zip(multipliers) {
            form.iter().for_each(|&(row, column, value)| matrix[(row, column)] -= multiplier * value);
        }
        matrix
    }
}

fn apply(form: &Form, matrix: &DMatrix<f64>) -> f64 {
    form.iter().map(|&(row, column, value)| value * matrix[(row, column)]).sum()
}

/// A long step that stays clear of the cone's boundary.
fn step_length(from: &DMatrix<f64>, direction: &DMatrix<f64>) -> Option<f64> {
    const CLEARANCE: f64 = 1.05;
    let lengths = [1.0, 0.9, 0.8].into_iter().chain((1..20).map(|halvings| 0.8 * 0.7f64.powi(halvings)));
    lengths.into_iter().find(|length| Factor::new(from + direction * (length * CLEARANCE)).is_some())
}
