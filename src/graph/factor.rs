//! What every factor is: keys, residuals with a Jacobian, and a noise model in a robust kernel.

use std::f64::consts::TAU;

use arrayvec::ArrayVec;

use super::variable::{Key, Values, Variable};

/// Standard deviations beyond which an error is no longer taken to be Gaussian.
const OUTLIER_SIGMAS: f64 = 3.0;
/// The share of radio paths that are blocked, and the metres by which such a path is usually longer.
const BLOCKED_SHARE: f64 = 0.1;
const BLOCKED_EXCESS: f64 = 1.0;

pub trait Factor {
    /// The frames and landmarks that it ties together. It reads constants too, where they are among the values.
    fn keys(&self) -> ArrayVec<Key, 2>;

    /// Writes its residuals and their Jacobian at these values into an empty `out`.
    fn linearize(&self, values: &Values, out: &mut Linearized);
}

/// The shape of an error's distribution.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kernel {
    Gaussian,
    /// Gaussian to three standard deviations, and falling as a power beyond.
    HeavyTailed,
    /// Student's t with three degrees of freedom: mostly small, but now and then many times as large.
    Student,
    /// A radio's: as [`Self::HeavyTailed`], or else the measured path is longer by any amount.
    Blocked,
}

/// Predicted minus measured, and the variance of its noise.
#[derive(Debug, Clone, Copy)]
pub struct Residual {
    pub error: f64,
    pub variance: f64,
    pub kernel: Kernel,
}

/// A residual whose variance also holds the uncertainty of the prediction.
pub type Innovation = Residual;

impl Residual {
    pub fn heavy_tailed(error: f64, variance: f64) -> Self {
        Self { error, variance, kernel: Kernel::HeavyTailed }
    }

    pub fn chi_squared(&self) -> f64 {
        self.error * self.error / self.variance
    }

    /// The share of its information that an error of this size keeps.
    pub fn weight(&self) -> f64 {
        let of_tail = (OUTLIER_SIGMAS.powi(2) / self.chi_squared()).min(1.0);
        match self.kernel {
            Kernel::Gaussian => 1.0,
            Kernel::HeavyTailed => of_tail,
            Kernel::Student => 4.0 / (3.0 + self.chi_squared()),
            Kernel::Blocked => {
                let [clear, blocked] = self.path_densities();
                // A range that is too short has no such excuse, and must be able to outvote long ones.
                of_tail.sqrt() * (clear / (clear + blocked)).max(1e-6)
            }
        }
    }

    pub fn log_density(&self) -> f64 {
        let (squared, knee) = (self.chi_squared(), OUTLIER_SIGMAS.powi(2));
        let cost = match self.kernel {
            Kernel::Blocked => return self.path_densities().iter().sum::<f64>().ln(),
            Kernel::Student => 4.0 * (squared / 3.0).ln_1p(),
            Kernel::HeavyTailed if squared > knee => knee * (1.0 + (squared / knee).ln()),
            _ => squared,
        };
        -0.5 * (cost + (TAU * self.variance).ln())
    }

    /// The log odds that these errors come from something that is broken, and so has five times the spread.
    pub fn log_odds_of_fault(innovations: &[Self]) -> f64 {
        const BROKEN_SPREAD: f64 = 5.0;
        let of_row = |it: &Self| {
            Self::heavy_tailed(it.error, it.variance * BROKEN_SPREAD.powi(2)).log_density() - it.log_density()
        };
        innovations.iter().map(of_row).sum()
    }

    /// Its density as the error of a clear radio path, and as that of a blocked one.
    fn path_densities(&self) -> [f64; 2] {
        let clear = Self { kernel: Kernel::HeavyTailed, ..*self }.log_density().exp();
        // The logistic curve stands for the Gaussian's integral: a blocked path is longer, but noise blurs that.
        let is_longer = 1.0 / (1.0 + (1.7 * self.error / self.variance.sqrt()).exp());
        let blocked = is_longer * (self.error.min(0.0) / BLOCKED_EXCESS).exp() / BLOCKED_EXCESS;
        [(1.0 - BLOCKED_SHARE) * clear + f64::MIN_POSITIVE, BLOCKED_SHARE * blocked]
    }
}

/// A factor at some values.
#[derive(Debug, Clone, Default)]
pub struct Linearized {
    pub residuals: ArrayVec<Residual, 6>,
    /// A column of the Jacobian, with an entry for each residual. Columns that are listed twice add up.
    pub jacobian: Vec<(usize, [f64; 6])>,
}

impl Linearized {
    pub fn of(factor: &(impl Factor + ?Sized), values: &Values) -> Self {
        let mut out = Self { residuals: ArrayVec::new(), jacobian: Vec::with_capacity(48) };
        factor.linearize(values, &mut out);
        out
    }

    /// Adds the derivatives by each free axis of a variable, if it is one.
    #[inline]
    pub fn add(&mut self, variable: Option<&Variable>, by_axis: impl Fn(usize) -> [f64; 6]) {
        for (axis, column) in variable.into_iter().flat_map(Variable::columns) {
            self.jacobian.push((column, by_axis(axis)));
        }
    }

    /// A row of the Jacobian times a vector over all columns.
    #[inline]
    pub fn row_times(&self, row: usize, vector: &[f64]) -> f64 {
        self.jacobian.iter().map(|(column, entries)| entries[row] * vector[*column]).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_weight_is_the_slope_of_the_cost() {
        for kernel in [Kernel::Gaussian, Kernel::HeavyTailed, Kernel::Student] {
            for error in [-9.0, -0.4, 1.0, 7.0] {
                let at = |error| Residual { error, variance: 4.0, kernel };
                let slope = (at(error - 1e-6).log_density() - at(error + 1e-6).log_density()) / 2e-6;
                assert!((slope - at(error).weight() * error / 4.0).abs() < 1e-6, "{kernel:?} at {error}");
            }
        }
    }

    #[test]
    fn a_long_radio_range_counts_for_less_than_a_short_one() {
        let weight = |error| Residual { error, variance: 0.01, kernel: Kernel::Blocked }.weight();
        assert!(weight(0.0) > 0.95 && weight(0.5) > 0.3 && weight(-0.5) < 0.02);
    }
}
