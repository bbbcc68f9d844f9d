//! The errors that all rays of a frame share, as a mixture's objects show them. They would pass for further objects.

use nalgebra::{Matrix3x5, Matrix5, Vector5};

use super::frames::{Frame, Frames};
use super::mixture::Mixture;
use crate::geometry::{Rotation, Vec3};
use crate::history::{DELAY_STD, FOCAL_LENGTH_STD, MOUNTING_ROTATION};

/// An error of the heading is a multiple of half the stated noise, and at most so many either way.
const MOST_STEPS: usize = 8;
const HEADINGS: usize = 2 * MOST_STEPS + 1;
/// In seconds: how long an error of the heading lasts. And the share of the time in which there is none.
const LASTING_TIME: f64 = 30.0;
const SOUND_SHARE: f64 = 0.8;
/// A frame's weight allows for errors that last. These are such errors, so it counts for more here. The value is empirical.
const WEIGHT_FACTOR: f64 = 2.0;

#[derive(Debug, Clone)]
pub struct Corrections {
    /// The camera's turn about the body's three axes, the share by which its focal length is off, and its delay.
    calibration: Vector5<f64>,
    /// For each frame, in radians.
    headings: Vec<f64>,
}

impl Corrections {
    pub fn none(frames: &Frames) -> Self {
        Self { calibration: Vector5::zeros(), headings: vec![0.0; frames.all.len()] }
    }

    /// Each ray's direction with them.
    pub fn directions(&self, frames: &Frames) -> Vec<Vec3> {
        let of_frame = |(frame, heading): (&Frame, &f64)| {
            let turn = Rotation::new(Vec3::z() * *heading);
            Vec::from_iter(frames.rays[frame.rays.clone()].iter().map(|ray| {
                turn * (ray.direction + slopes(frames, frame, &ray.direction) * self.calibration).normalize()
            }))
        };
        frames.all.iter().zip(&self.headings).flat_map(of_frame).collect()
    }

    /// After one step of expectation maximisation for the calibration.
    pub fn calibrated(&self, mixture: &Mixture) -> Self {
        let stds = [MOUNTING_ROTATION, MOUNTING_ROTATION, MOUNTING_ROTATION, FOCAL_LENGTH_STD, DELAY_STD];
        let priors = Vector5::from(stds.map(|std| std.powi(-2)));
        let (mut information, mut gradient) =
            (Matrix5::from_diagonal(&priors), -priors.component_mul(&self.calibration));
        mixture.for_each_error(|frame, direction, error, weight| {
            let slopes = slopes(mixture.frames, frame, direction);
            information += slopes.tr_mul(&slopes) * weight;
            gradient += slopes.tr_mul(&error) * weight;
        });
        let step = information.cholesky().map_or(Vector5::zeros(), |it| it.solve(&gradient));
        Self { calibration: self.calibration + step, ..self.clone() }
    }

    /// With the likeliest errors of the odometry's heading, by Viterbi's algorithm. They come and go in steps, as when a
    /// map or a motion capture system is matched anew.
    pub fn with_headings(&self, mixture: &Mixture) -> Self {
        let angle = |state: usize| (state as f64 - MOST_STEPS as f64) * mixture.stated_noise / 2.0;
        let prior = |state: usize| {
            if state == MOST_STEPS { SOUND_SHARE } else { (1.0 - SOUND_SHARE) / (HEADINGS - 1) as f64 }
        };
        let best =
            |scores: &[f64]| (0..HEADINGS).max_by(|a, b| scores[*a].total_cmp(&scores[*b])).unwrap_or(0);
        let (mut scores, mut origins, mut last) = ([0.0; HEADINGS], Vec::new(), None);
        for (frame, heading) in mixture.frames.all.iter().zip(&self.headings) {
            let kept = last
                .replace(frame.stamp)
                .map_or(0.0, |it| (-frame.stamp.seconds_since(it) / LASTING_TIME).exp());
            let (leader, before) = (best(&scores), scores);
            origins.push(std::array::from_fn::<_, HEADINGS, _>(|state| {
                let anew = (1.0 - kept) * prior(state);
                let [stayed, changed] = [before[state] + (kept + anew).ln(), before[leader] + anew.ln()];
                let turn = Rotation::new(Vec3::z() * (angle(state) - heading));
                scores[state] =
                    stayed.max(changed) + WEIGHT_FACTOR * frame.weight * mixture.log_likelihood(frame, &turn);
                if stayed >= changed { state } else { leader }
            }));
        }
        let (mut state, mut headings) = (best(&scores), self.headings.clone());
        for (heading, origins) in headings.iter_mut().zip(origins).rev() {
            (*heading, state) = (angle(state), origins[state]);
        }
        Self { headings, ..*self }
    }
}

/// A ray's change for a unit of each part of the calibration. The optical axis is taken to be amid the detections: a
/// turn makes up for the difference.
fn slopes(frames: &Frames, frame: &Frame, direction: &Vec3) -> Matrix3x5<f64> {
    let in_odometry = |axis: &Vec3| frame.body_from_odometry.inverse_transform_vector(axis);
    let [x, y, z] = [0, 1, 2].map(|axis| in_odometry(&Vec3::ith(axis, 1.0)).cross(direction));
    let axis = in_odometry(&frames.field.middle().try_normalize(0.0).unwrap_or_default());
    let cos = axis.dot(direction);
    Matrix3x5::from_columns(&[x, y, z, (direction * cos - axis) * cos, direction.cross(&frame.turn_rate)])
}
