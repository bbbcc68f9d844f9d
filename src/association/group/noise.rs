//! Learns how noisy each sensor is, from how large the smoother's residuals are against what they should be.
//!
//! This is the estimation of variance components: a residual's χ² is expected to equal its redundancy.

use crate::graph::factors::odometry::{Drift, OdometryFactor};
use crate::graph::{Posterior, RobotId};
use crate::history::{DEAD_RECKONING_DRIFT, EXACT_DRIFT, Noise};
use crate::parameters::Motion;
use crate::statistics::spread;

/// Most factors that one run of the smoother learns from.
const MAX_FACTORS: usize = 96;
/// A starting value counts as much as this many residuals, which knows it to within a factor of 2.5.
const PRIOR_FREEDOM: f64 = 10.0;
/// And all the past as at most this many, so that a change of floor or light is followed.
const MEMORY: f64 = 100.0;
/// No sensor is found to be worse than this many times the variance of the worst usual one. That is a fault.
const MAX_SHARE: f64 = 16.0;

/// Which noise a factor's residuals are of.
#[derive(Debug, Clone, Copy)]
pub(super) enum Origin {
    /// With how many rotations come first, and the share of their drift that is from distance.
    Odometry(RobotId, usize, f64),
    Camera(RobotId, Motion),
    Radio(RobotId),
    Other,
}

impl Origin {
    pub fn of_odometry(factor: &OdometryFactor, metres: f64) -> Self {
        let (first, last) = (&factor.keyframes[0], &factor.keyframes[factor.keyframes.len() - 1]);
        let [_, of_distance] = first.drift_to(last, &[0.0, factor.drift[1], 0.0], metres);
        let [_, all] = first.drift_to(last, &factor.drift, metres);
        let rotations = factor.axes.iter().filter(|axis| **axis >= 3).count();
        Self::Odometry(factor.robot, rotations, of_distance / all.max(f64::MIN_POSITIVE))
    }
}

/// For a robot's three rates of drift and its three shares: a sum of χ², and one of redundancy.
#[derive(Debug, Clone, Copy)]
pub struct NoiseSample {
    pub robot: RobotId,
    sums: [[f64; 2]; 6],
}

pub(super) fn samples(
    posterior: &Posterior,
    factors: impl Iterator<Item = (usize, (i64, Origin))>,
) -> Vec<NoiseSample> {
    let factors: Vec<_> = factors.filter(|(_, it)| !matches!(it.1, Origin::Other)).collect();
    let chosen: Vec<_> = spread(&factors, MAX_FACTORS).collect();
    let all = posterior.redundancies(&Vec::from_iter(chosen.iter().map(|it| it.0)));
    let sample = |(origin, rows): (&Origin, Vec<[f64; 2]>)| {
        let mut sums = [[0.0; 2]; 6];
        for (row, both) in rows.iter().enumerate() {
            let mut add =
                |part: usize, share: f64| sums[part] = [0, 1].map(|it| sums[part][it] + share * both[it]);
            match *origin {
                Origin::Odometry(_, rotations, _) if row >= rotations => add(0, 1.0),
                Origin::Odometry(.., share) => {
                    [(1, share), (2, 1.0 - share)].into_iter().for_each(|(part, share)| add(part, share))
                }
                Origin::Camera(.., Motion::Planar) if row == 1 => {}
                Origin::Camera(..) => add(3 + row / 2, 1.0),
                _ => add(5, 1.0),
            }
        }
        let (Origin::Odometry(robot, ..) | Origin::Camera(robot, ..) | Origin::Radio(robot)) = *origin else {
            return None;
        };
        Some(NoiseSample { robot, sums })
    };
    chosen.into_iter().map(|it| &it.1.1).zip(all).filter_map(sample).collect()
}

/// What has been learnt of one robot: the logarithm of each variance over its start, and how much that rests on.
#[derive(Debug, Clone, Default)]
pub struct NoiseLearner {
    log_ratios: [f64; 6],
    freedoms: [f64; 6],
}

impl NoiseLearner {
    pub fn add(&mut self, sample: &NoiseSample) {
        for (part, [chi_squared, redundancy]) in sample.sums.into_iter().enumerate() {
            self.freedoms[part] = (self.freedoms[part] + redundancy).min(MEMORY);
            self.log_ratios[part] += 2.0 * (chi_squared - redundancy) / (PRIOR_FREEDOM + self.freedoms[part]);
        }
    }

    /// The noise of a robot whose drift was taken to be `start` before any data.
    pub fn noise(&mut self, start: &Drift) -> Noise {
        let mut within = |part: usize, start: f64, least: f64, most: f64| {
            self.log_ratios[part] =
                self.log_ratios[part].clamp((least / start).ln().min(0.0), (most / start).ln().max(0.0));
            start * self.log_ratios[part].exp()
        };
        let drift = [0, 1, 2].map(|it| {
            within(
                it,
                start[it].max(f64::MIN_POSITIVE),
                EXACT_DRIFT[it],
                MAX_SHARE * DEAD_RECKONING_DRIFT[it],
            )
        });
        // Errors that last, as of a lens, pass for drift and leave a sensor looking better than it is.
        let shares = [3, 4, 5].map(|part| within(part, 1.0, 1.0, MAX_SHARE));
        Noise { drift, shares, is_dead_reckoning: start[2] >= DEAD_RECKONING_DRIFT[2] / 2.0 }
    }
}
