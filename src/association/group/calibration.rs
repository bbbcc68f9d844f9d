//! Allows for the chance that a team's sensors have been calibrated, and for the errors that they share.
//!
//! The smoother has the wide priors, so that it finds what is off. A team's sensors of one kind are mostly set up alike,
//! so either all their constants are that far off or all are nearly as stated. A filter is made the mixture of both.

use crate::graph::factors::constant::ConstantPrior;
use crate::graph::factors::odometry::SCALE;
use crate::graph::factors::radio::RADIO_BIAS;
use crate::graph::factors::sighting::{FOCAL_LENGTH, RANGE_OFFSET, RANGE_SCALE};
use crate::graph::factors::timing::CAMERA_DELAY;
use crate::graph::{Constant, Filter, Kernel, Linearized, Residual};
use crate::solution::Sensor;
use crate::statistics::CLEAR_ODDS;

/// A calibration leaves this share of the error that a sensor has without one.
const CALIBRATED: f64 = 0.1;

/// Makes a filter fit to publish: allows for the errors that robots share, and for these kinds of sensor being calibrated.
pub fn finish(filter: &mut Filter, priors: &[ConstantPrior], sensors: &[Sensor], is_trusted: bool) {
    if priors.iter().any(|it| [RANGE_SCALE, RADIO_BIAS].contains(&it.constant)) {
        widen(filter, priors, true);
        narrow(filter, priors, sensors, is_trusted);
    } else {
        // Bearings do not show a shared scale. What seems to is bias, so nothing may move the estimate once that is free.
        narrow(filter, priors, sensors, is_trusted);
        widen(filter, priors, false);
    }
}

/// Mixes in that these kinds of sensor are calibrated. The filter's constants have these priors.
pub fn narrow(filter: &mut Filter, priors: &[ConstantPrior], sensors: &[Sensor], is_trusted: bool) {
    // A camera's ranges, its clock and its lens are each set apart from its mounting.
    const APART: [&[Constant]; 3] = [&[RANGE_SCALE, RANGE_OFFSET], &[CAMERA_DELAY], &[FOCAL_LENGTH]];
    let apart = (0..APART.len()).map(|it| (Sensor::Camera, Some(it))).filter(|it| sensors.contains(&it.0));
    for (sensor, apart) in apart.chain(sensors.iter().map(|it| (*it, None))) {
        let mut rows = Vec::new();
        for prior in priors.iter().filter(|it| {
            it.calibration == Some(sensor) && APART.iter().position(|set| set.contains(&it.constant)) == apart
        }) {
            for (axis, column) in filter.values.get(prior.key()).into_iter().flat_map(|it| it.columns()) {
                let residual = prior.residual(&filter.values.value(prior.key()).vector, axis);
                rows.push(Row {
                    columns: vec![(column, 1.0)],
                    residual,
                    std: prior.std,
                    shared_std: prior.shared_std,
                });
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
        let shared = rows
            .iter()
            .filter(|it| it.shared_std > 0.0)
            .map(|it| it.shared_std.powi(2) / it.residual.variance);
        let of_shared = if shared.clone().count() > 1 { shared.sum::<f64>().ln_1p() / 2.0 } else { 0.0 };
        let before = rows.iter().zip(&factors).map(unseen).sum::<f64>() - of_shared;
        // Radios are mostly used as they leave the factory.
        let prior_odds = if is_trusted && sensor != Sensor::Radio { CLEAR_ODDS } else { 0.0 };
        filter.mix(&factors, |after| 1.0 / (1.0 + (before - after - prior_odds).exp()));
    }
    filter.recentre();
}

/// Allows for the errors of scale that robots of one build have in common.
///
/// Their own priors would let such an error average out. This takes those priors' word on the mean out of the filter,
/// as a measurement with a negative variance.
fn widen(filter: &mut Filter, priors: &[ConstantPrior], moves_estimate: bool) {
    for constant in [SCALE, RANGE_SCALE] {
        let all = shared(filter, priors, constant);
        let [(_, _, prior), _, ..] = all[..] else { continue };
        let variance = all.iter().map(|it| it.1.variance.recip()).sum::<f64>().recip();
        let error = f64::from(moves_estimate)
            * all.iter().map(|it| it.1.error * variance / it.1.variance).sum::<f64>();
        let jacobian = all.iter().map(|it| (it.0, [variance / it.1.variance; 6])).collect();
        let mut mean = Linearized { residuals: Default::default(), jacobian };
        // A mixture can be wider than its prior, and no more information can be taken than there is.
        let known = filter.between((&mean, 0), (&mean, 0));
        let variance = -variance.max(known) * (1.0 + variance / prior.shared_std.powi(2));
        // That magnifies what linearising has left too, so the mean moves by no more than robots usually share.
        let most = prior.shared_std * (known + variance).abs() / known.max(f64::MIN_POSITIVE);
        let error = error.min(most).max(-most);
        mean.residuals.push(Residual { error, variance, kernel: Kernel::Gaussian });
        filter.update([&mean]);
    }
}

/// The column, the residual and the prior of each robot's constant of one kind, if the robots share its error.
fn shared(
    filter: &Filter,
    priors: &[ConstantPrior],
    constant: Constant,
) -> Vec<(usize, Residual, ConstantPrior)> {
    let own = |prior: &ConstantPrior| {
        let variable = filter.values.get(prior.key())?;
        Some((variable.column, prior.residual(&variable.value.vector, 0), *prior))
    };
    priors.iter().filter(|it| it.constant == constant && it.shared_std > 0.0).filter_map(own).collect()
}

/// A sum of constants, and its prior.
struct Row {
    columns: Vec<(usize, f64)>,
    residual: Residual,
    /// How far off it is without a calibration.
    std: f64,
    /// And how far on top of that, along with the other rows.
    shared_std: f64,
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
    let scales = shared(filter, priors, SCALE);
    let difference = |count: usize| {
        let unit = ((count * (count + 1)) as f64).sqrt().recip();
        let weights = (0..=count).map(|it| if it == count { unit * count as f64 } else { -unit });
        let error = weights.clone().zip(&scales).map(|(weight, it)| weight * it.1.error).sum();
        Row {
            columns: scales.iter().map(|it| it.0).zip(weights).collect(),
            residual: Residual { error, ..scales[0].1 },
            std: scales[0].2.std,
            shared_std: 0.0,
        }
    };
    (1..scales.len()).map(difference).collect()
}
