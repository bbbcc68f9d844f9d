//! One track as the sightings of one teammate on rigid odometry: the fit by angle, and its tests.

use std::f64::consts::{PI, TAU};

use crate::association::camera::log_density_as_stranger;
use crate::geometry::{Stamp, Vec3};
use crate::graph::{Residual, frame_axes};
use crate::history::{
    Detection, KEYFRAME_PERIOD, Kinematics, Measurement, UNKNOWN_PLACE, UNKNOWN_SCALE, range_prior,
};
use crate::parameters::{Model, Motion, Parameters};
use crate::solver::placement::Placement;
use crate::solver::refine::{Information, Refined, UNKNOWNS, refine};
use crate::solver::sighting::Sighting;
use crate::statistics::{GATE, MEDIAN_SIZE, median, spread};
use crate::verdict::{Paths, WholeFrame};

/// The least and the most that a camera's noise is taken to be, as shares of the stated one.
const NOISE_SHARES: [f64; 2] = [1.0 / 3.0, 4.0];

#[derive(Debug, Clone)]
pub struct Fit {
    pub refined: Refined,
    /// The standard deviation of an error, in radians.
    pub noise: f64,
    stated_noise: f64,
    /// Of the unknowns that are free. The others have none.
    covariance: Information,
    /// The logarithm of the prior's share that the sightings leave.
    log_share_of_poses: f64,
}

impl Fit {
    pub fn new(parameters: &Parameters, sightings: &[Sighting], start: &Placement) -> Option<Self> {
        let (stated, priors) = (parameters.bearing_noise_deg.to_radians(), prior_stds(&parameters.model));
        let refined_with = |start: &Placement, noise: f64| {
            let fit = refine(sightings, start, priors.map(|std| std > 0.0), |squared| {
                (GATE * noise * noise / squared).min(1.0)
            })?;
            let found = median(fit.errors.iter().flatten().map(|it| it.abs())) / MEDIAN_SIZE;
            Some((fit, found.clamp(NOISE_SHARES[0] * stated, NOISE_SHARES[1] * stated)))
        };
        let (mut refined, mut noise) = refined_with(start, stated)?;
        if noise.max(stated) > 1.5 * noise.min(stated) {
            (refined, noise) = refined_with(&refined.placement, noise)?;
        }
        let of_priors = priors.map(|std| if std > 0.0 { std.powi(-2) } else { 1.0 });
        let root = (refined.information / (noise * noise) + Information::from_diagonal(&of_priors.into()))
            .cholesky()?;
        let held = priors.map(|std| f64::from(std == 0.0));
        let covariance = root.inverse() - Information::from_diagonal(&held.into());
        let free = UNKNOWNS as f64 - held.iter().sum::<f64>();
        let log_volume = 0.5 * (free * TAU.ln() - root.ln_determinant());
        let log_share_of_poses =
            log_volume + log_prior(&parameters.model, &refined.placement, sightings.first()?);
        Some(Self { refined, noise, stated_noise: stated, covariance, log_share_of_poses })
    }

    /// Of the sightings with this noise, whatever the pose.
    pub fn log_likelihood(&self, noise: f64) -> f64 {
        let of_one = |error: &f64| Residual::heavy_tailed(*error, noise * noise).log_density();
        self.refined.errors.iter().flatten().map(of_one).sum::<f64>() + self.log_share_of_poses
    }

    /// The sightings that are no misreads, by their numbers, for each keyframe's period.
    fn keyframes(&self, stamps: &[Stamp]) -> Vec<Vec<usize>> {
        let is_inlier = |index: &usize| {
            self.refined.errors[*index].iter().map(|it| it * it).sum::<f64>()
                < 2.0 * GATE * self.noise.max(self.stated_noise).powi(2)
        };
        let keyframe = |index: &usize| (stamps[*index].seconds_since(stamps[0]) / KEYFRAME_PERIOD) as i64;
        let inliers = Vec::from_iter((0..stamps.len()).filter(is_inlier));
        inliers.chunk_by(|a, b| keyframe(a) == keyframe(b)).map(<[usize]>::to_vec).collect()
    }

    /// The mean error of some sightings.
    fn mean_error(&self, indices: &[usize]) -> [f64; 2] {
        [0, 1].map(|axis| {
            indices.iter().map(|it| self.refined.errors[*it][axis]).sum::<f64>() / indices.len() as f64
        })
    }

    /// By how much the mean errors of these sets exceed what the noise explains, as a factor on its variance.
    fn excess_of(&self, sets: &[impl AsRef<[usize]>], axes: usize) -> f64 {
        let chi_squared = |set: &[usize]| {
            self.mean_error(set)[..axes].iter().map(|it| it * it).sum::<f64>() * set.len() as f64
                / self.noise.powi(2)
        };
        (sets.iter().map(|it| chi_squared(it.as_ref())).sum::<f64>() / (axes * sets.len()) as f64).max(1.0)
    }

    /// Tests the mean errors over keyframes and over longer stretches, in which drift and a camera that is off show
    /// more than noise does.
    pub fn test(&self, model: &Model, sightings: &[Sighting], stamps: &[Stamp]) -> Test {
        /// A track is cut into so many stretches.
        const STRETCHES: usize = 16;
        /// In seconds: how long an error of the lens or the mounting stays alike, while a marker crosses the view.
        const LASTING_TIME: f64 = 30.0;
        let (keyframes, level_only) = (self.keyframes(stamps), model.motion == Motion::Planar);
        let (inliers, axes) = (keyframes.concat(), 2 - usize::from(level_only));
        let stretches = Vec::from_iter(inliers.chunks(inliers.len().div_ceil(STRETCHES).max(1)));
        let (excess, lasting) = (self.excess_of(&keyframes, axes), self.excess_of(&stretches, axes));
        let (mut log_likelihood, mut measurements) = (self.log_share_of_poses, Vec::<Measurement>::new());
        let of_lasting = self.noise.powi(2) * (excess - 1.0) * keyframes.len() as f64 / inliers.len() as f64;
        // For each axis, a Kalman filter on the error that lasts: its mean and its variance.
        let mut offsets = [[0.0, of_lasting]; 2];
        for indices in &keyframes {
            let (count, first) = (indices.len() as f64, stamps[indices[0]]);
            let mean = |of: &dyn Fn(usize) -> Vec3| indices.iter().map(|it| of(*it)).sum::<Vec3>() / count;
            let variance = self.noise.powi(2) / count;
            let stamp = first
                .offset_by(indices.iter().map(|it| stamps[*it].seconds_since(first)).sum::<f64>() / count);
            let kept = measurements
                .last()
                .map_or(0.0, |last| (-stamp.seconds_since(last.stamp) / LASTING_TIME).exp());
            for ([offset, doubt], error) in offsets.iter_mut().zip(self.mean_error(indices)).take(axes) {
                (*offset, *doubt) = (kept * *offset, of_lasting + kept * kept * (*doubt - of_lasting));
                let innovation = Residual::heavy_tailed(error - *offset, *doubt + variance);
                let gain = *doubt / innovation.variance;
                (*offset, *doubt) = (*offset + gain * innovation.error, *doubt * (1.0 - gain));
                log_likelihood += innovation.log_density();
            }
            let direction = mean(&|it| sightings[it].ray.direction).normalize();
            measurements.push(Measurement {
                detections: vec![Detection { stamp, direction, range: None }],
                stamp,
                body: Kinematics { position: mean(&|it| sightings[it].ray.origin), ..Kinematics::default() },
                direction,
                variance,
                ..Measurement::default()
            });
        }
        Test {
            log_odds: log_likelihood - log_density_as_stranger(&measurements, level_only),
            excess: excess.max(lasting),
            lasting_error: self.noise
                * ((lasting - 1.0) * stretches.len() as f64 / inliers.len() as f64).sqrt(),
            keyframes: keyframes.len(),
            inliers: inliers.len(),
        }
    }

    pub fn frame(&self, sightings: &[Sighting], test: &Test) -> WholeFrame {
        WholeFrame {
            observer_from_teammate: self.refined.placement.observer_from_teammate,
            pivot: self.refined.pivot,
            covariance: self.covariance.fixed_view::<7, 7>(0, 0) * test.excess,
            path: spread(sightings, Paths::MOMENTS / 4)
                .map(|it| (it.body.position, Default::default()))
                .collect(),
        }
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Test {
    /// Against a stranger that moves smoothly.
    pub log_odds: f64,
    /// What multiplies the covariance, since errors last.
    pub excess: f64,
    /// The standard deviation of the errors that last, in radians.
    pub lasting_error: f64,
    pub keyframes: usize,
    pub inliers: usize,
}

/// Of each unknown: zero if the model fixes it, and far more than any sighting leaves if nothing is known of it.
fn prior_stds(model: &Model) -> [f64; UNKNOWNS] {
    const ANY: f64 = 100.0;
    std::array::from_fn(|unknown| match unknown {
        0..6 => ANY * f64::from(frame_axes(model.motion).contains(&unknown)),
        6 => UNKNOWN_SCALE * f64::from(model.estimate_scale),
        _ => UNKNOWN_PLACE * f64::from(model.estimate_marker_offset),
    })
}

/// The prior's density at a placement, given the first direction, which a stranger has no need to predict either.
fn log_prior(model: &Model, placement: &Placement, first: &Sighting) -> f64 {
    let log_range = (placement.marker(first.body) - first.ray.origin).norm().ln();
    let of_range = Residual { error: log_range - range_prior().error, ..range_prior() }.log_density();
    let of_position = of_range - log_range * if model.motion == Motion::Planar { 2.0 } else { 3.0 };
    let rotations = if model.motion == Motion::Free { 8.0 * PI * PI } else { TAU };
    let rest = [placement.observer_from_teammate.scale.ln()]
        .into_iter()
        .chain(placement.marker_offset.iter().copied());
    let of_rest = rest
        .zip(&prior_stds(model)[6..])
        .filter(|it| *it.1 > 0.0)
        .map(|(value, std)| Residual::heavy_tailed(value, std * std).log_density())
        .sum::<f64>();
    of_position - rotations.ln() + of_rest
}
