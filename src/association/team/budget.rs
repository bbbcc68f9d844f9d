//! Work that is earned by the data's time, so that a replay repeats exactly.

use crate::constants::budgets::SAVINGS;

/// It starts with its savings full.
#[derive(Debug, Clone, Copy)]
pub struct Budget {
    pub credit: f64,
}

impl Default for Budget {
    fn default() -> Self {
        Self { credit: f64::INFINITY }
    }
}

impl Budget {
    /// Earns `rate` for each of some keyframes.
    pub fn earn(&mut self, rate: f64, keyframes: f64) {
        self.credit = (self.credit + rate * keyframes).min(rate * SAVINGS.max(keyframes));
    }
}
