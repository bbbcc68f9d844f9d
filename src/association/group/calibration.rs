//! Allows for the chance that a team's sensors have been calibrated, and for the errors that they share.
//!
//! The smoother has the wide priors, so that it finds what is off. A team's sensors of one kind are mostly set up alike,
//! so either all their constants are that far off or all are nearly as stated. A filter is made the mixture of both.

use crate::graph::factors::constant::ConstantPrior;
use crate::graph::factors::odometry::SCALE;
use crate::graph::factors::sighting::{FOCAL_LENGTH, RANGE_SCALE};
use crate::graph::factors::timing::CAMERA_DELAY;
use crate::graph::{Constant, Filter, Kernel, Linearized, Residual};
use crate::solution::Sensor;
use crate::statistics::CLEAR_ODDS;

/// A calibration leaves this share of the error that a sensor has without one.
const CALIBRATED: f64 = 0.1;

/// Mixes in that these kinds of sensor are calibrated. The filter's constants have these priors.
pub fn narrow(filter: &mut Filter, priors: &[ConstantPrior], sensors: &[Sensor], is_trusted: bool) {
    // A tag's size, a camera's clock and its lens are each set apart from its mounting.
    const APART: [Constant; 3] = [RANGE_SCALE, CAMERA_DELAY, FOCAL_LENGTH];
    let apart = APART.map(|it| (Sensor::Camera, Some(it))).into_iter().filter(|it| sensors.contains(&it.0));
    for (sensor, apart) in apart.chain(sensors.iter().map(|it| (*it, None))) {
        let mut rows = Vec::new();
        for prior in priors.iter().filter(|it| {
            it.calibration == Some(sensor) && Some(it.constant).filter(|it| APART.contains(it)) == apart
        }) {
            for (axis, column) in filter.values.get(prior.key()).into_iter().flat_map(|it| it.columns()) {
                let residual = prior.residual(&filter.values.value(prior.key()).vector, axis);
                rows.push(Row { columns: vec![(column, 1.0)], residual, std: prior.std });
            }
        }
        if sensor == Sensor::Odometry {
            rows.extend(scale_differences(filter, priors));
        }
        let factors: Vec<_> = rows.iter().map(|it| it.narrowing()).collect();
        let unseen = |(row, factor): (&Row, &Linearized)| {
            let variance = row.residual.variance + factor.residuals[0].variance;
            Residual { error: 0.0, variance, kernel: Kernel::Gaussian }.log_density()
        };
        let before: f64 = rows.iter().zip(&factors).map(unseen).sum();
        // Radios are mostly used as they leave the factory.
        let prior_odds = if is_trusted && sensor != Sensor::Radio { CLEAR_ODDS } else { 0.0 };
        filter.mix(&factors, |after| 1.0 / (1.0 + (before - after - prior_odds).exp()));
    }
    filter.recentre();
}

/// Allows for the errors of scale that robots of one build have in common.
pub fn widen(filter: &mut Filter, priors: &[ConstantPrior]) {
    /// As shares of one robot's error. Wheels wear each in their own way, and tags come from one printer.
    const SHARED: [(Constant, f64); 2] = [(SCALE, 1.0 / 3.0), (RANGE_SCALE, 1.0)];
    for (constant, share) in SHARED {
        share_errors(filter, priors.iter().filter(|it| it.constant == constant && it.std < 1.0), share);
    }
}

/// Their own priors would let a common error of these constants average out. This takes those priors' word on the mean
/// out of the covariance, as a measurement with a negative variance, and leaves the estimate.
fn share_errors<'a>(filter: &mut Filter, priors: impl Iterator<Item = &'a ConstantPrior>, share: f64) {
    let own = |prior: &ConstantPrior| {
        let variable = filter.values.get(prior.key())?;
        Some((variable.column, prior.residual(&variable.value.vector, 0), prior.std))
    };
    let all: Vec<_> = priors.filter_map(own).collect();
    let [(.., std), _, ..] = all[..] else { return };
    let variance = all.iter().map(|it| it.1.variance.recip()).sum::<f64>().recip();

    let jacobian = all.iter().map(|it| (it.0, [variance / it.1.variance; 6])).collect();
    let mut mean = Linearized { residuals: Default::default(), jacobian };
    // A mixture can be wider than its prior, and no more information can be taken than there is.
    let most = variance.max(filter.between((&mean, 0), (&mean, 0)));
    let variance = -most * (1.0 + variance / (share * std).powi(2));
    mean.residuals.push(Residual { error: 0.0, variance, kernel: Kernel::Gaussian });
    filter.update([&mean]);
}

/// A sum of constants, and its prior.
struct Row {
    columns: Vec<(usize, f64)>,
    residual: Residual,
    /// How far off it is without a calibration.
    std: f64,
}

impl Row {
    /// Narrowing its prior is the same as measuring it to be as stated.
    fn narrowing(&self) -> Linearized {
        let residuals =
            [Residual { variance: (CALIBRATED * self.std).powi(2), ..self.residual }].into_iter().collect();
        Linearized {
            residuals,
            jacobian: self.columns.iter().map(|(column, by)| (*column, [*by; 6])).collect(),
        }
    }
}

/// How each robot's scale differs from the mean of those before it. What they share has a part in none of these.
fn scale_differences(filter: &Filter, priors: &[ConstantPrior]) -> Vec<Row> {
    let scale = |prior: &ConstantPrior| {
        let variable = filter.values.get(prior.key())?;
        Some((variable.column, prior.residual(&variable.value.vector, 0), prior.std))
    };
    let scales: Vec<_> =
        priors.iter().filter(|it| it.constant == SCALE && it.std < 1.0).filter_map(scale).collect();
    let difference = |count: usize| {
        let unit = ((count * (count + 1)) as f64).sqrt().recip();
        let weights = (0..=count).map(|it| if it == count { unit * count as f64 } else { -unit });
        let error = weights.clone().zip(&scales).map(|(weight, it)| weight * it.1.error).sum();
        Row {
            columns: scales.iter().map(|it| it.0).zip(weights).collect(),
            residual: Residual { error, ..scales[0].1 },
            std: scales[0].2,
        }
    };
    (1..scales.len()).map(difference).collect()
}
