//! Gauss-Newton on a whole graph, and the marginalisation of its old variables.

use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::{Mat, Par};
use nalgebra::{DMatrix, DVector};

use super::factor::{Factor, Linearized};
use super::filter::Filter;
use super::normal_equations::{Cholesky, NormalEquations};
use super::prior::MarginalPrior;
use super::variable::{Key, Values, Yardstick};

/// The information, per m² or rad², that keeps a variable which nothing measures where it is.
const DAMPING: f64 = 1e-5;
/// And that which holds one frame, since no factor says where the world is.
const GAUGE: f64 = 1e8;
/// The longest step, in metres or radians. Over more, a Jacobian is no guide.
const MAX_STEP: f64 = 1.0;

/// Variables are eliminated in the order of their values: the oldest first keeps the factor sparse.
pub struct Graph<'a> {
    pub values: Values,
    pub factors: Vec<Box<dyn Factor + 'a>>,
    pub priors: &'a [MarginalPrior],
    pub yardstick: Option<Yardstick>,
}

/// The Gaussian about a graph's optimum.
pub struct Posterior {
    cholesky: Cholesky,
    /// Each factor before the last step, and that step.
    linearized: Vec<Linearized>,
    step: Vec<f64>,
}

impl Graph<'_> {
    fn equations(&self, linearized: &[Linearized], diagonal: &[f64]) -> NormalEquations {
        let blocks: Vec<_> = self.priors.iter().map(|prior| prior.linearize(&self.values)).collect();
        NormalEquations::new(&Vec::from_iter(linearized), &blocks, diagonal)
    }

    fn linearize(&self) -> Vec<Linearized> {
        self.factors.iter().map(|factor| Linearized::of(&**factor, &self.values)).collect()
    }

    /// Steps until no variable moves by more than `tolerance`, with the frame `held` staying where it is. `None` if
    /// the equations cannot be solved.
    pub fn optimize(&mut self, held: Key, max_steps: usize, tolerance: f64) -> Option<Posterior> {
        let mut diagonal = vec![DAMPING; self.values.dimension()];
        self.values.get(held)?.columns().for_each(|(_, column)| diagonal[column] = GAUGE);
        for count in 1.. {
            let linearized = self.linearize();
            let equations = self.equations(&linearized, &diagonal);
            let cholesky = equations.factorize()?;
            let mut step = cholesky.step(&equations.gradient);
            step.iter().sum::<f64>().is_finite().then_some(())?;
            let longest = step.iter().fold(0.0, |longest, entry| entry.abs().max(longest));
            step.iter_mut().for_each(|entry| *entry *= (MAX_STEP / longest).min(1.0));
            self.values.retract(&step);
            if longest < tolerance || count >= max_steps {
                return Some(Posterior { cholesky, linearized, step });
            }
        }
        None
    }

    /// What all its factors and priors say of the variables from column `first` on, with the rest marginalised.
    pub fn marginalize(&self, first: usize) -> Option<MarginalPrior> {
        // The kept variables need not be determined. A unit of information makes them so, and is taken off again.
        let size = self.values.dimension();
        let diagonal: Vec<_> = (0..size).map(|column| if column < first { DAMPING } else { 1.0 }).collect();
        let equations = self.equations(&self.linearize(), &diagonal);
        let cholesky = equations.factorize()?;
        let mut whitened = Mat::from_fn(size, 1, |row, _| equations.gradient[row]);
        cholesky.forward(whitened.as_mut());
        let (root, kept) = (cholesky.trailing(first), size - first);
        let (hessian, gradient) = (&root * root.transpose(), &root * whitened.subrows(first, kept));
        let hessian =
            DMatrix::from_fn(kept, kept, |row, column| hessian[(row, column)] - f64::from(row == column));
        let gradient = DVector::from_fn(kept, |row, _| gradient[(row, 0)]);
        (hessian.sum() + gradient.sum()).is_finite().then_some(())?;
        MarginalPrior::new(&values_from(&self.values, first), self.yardstick, &hessian, &gradient)
    }
}

fn values_from(all: &Values, first: usize) -> Values {
    let mut values = Values::with_capacity(all.iter().len());
    all.iter().filter(|it| it.column >= first).for_each(|it| values.insert(it.key, it.value, it.axes));
    values
}

impl Posterior {
    /// The marginal of the variables from column `first` on.
    pub fn marginal(&self, values: &Values, first: usize) -> Filter {
        let root = self.cholesky.trailing(first);
        let mut inverse = Mat::zeros(root.nrows(), root.nrows());
        invert_lower_triangular(inverse.as_mut(), root.as_ref(), Par::Seq);
        let covariance = inverse.transpose() * &inverse;
        let covariance =
            DMatrix::from_fn(root.nrows(), root.nrows(), |row, column| covariance[(row, column)]);
        Filter::new(values_from(values, first), covariance)
    }

    /// For each residual of these factors: its weighted χ² at the optimum, and the share of its variance that the fit
    /// leaves in it. Where the noise is as stated, the two have the same mean.
    pub fn redundancies(&self, factors: &[usize]) -> Vec<Vec<[f64; 2]>> {
        let rows = |factor: &usize| {
            let factor = &self.linearized[*factor];
            (0..factor.residuals.len()).map(move |row| (factor, row))
        };
        let mut columns = Mat::<f64>::zeros(self.step.len(), factors.iter().flat_map(rows).count());
        for (index, (factor, row)) in factors.iter().flat_map(rows).enumerate() {
            factor.jacobian.iter().for_each(|(column, by)| columns[(*column, index)] += by[row]);
        }
        self.cholesky.forward(columns.as_mut());
        let mut variances = columns.col_iter().map(|column| column.squared_norm_l2());
        let mut of_row = |(factor, row): (&Linearized, usize)| {
            let residual = factor.residuals[row];
            let information = residual.weight() / residual.variance;
            let error = residual.error + factor.row_times(row, &self.step);
            [error * error * information, (1.0 - variances.next().unwrap_or(0.0) * information).max(0.0)]
        };
        factors.iter().map(|factor| rows(factor).map(&mut of_row).collect()).collect()
    }
}
