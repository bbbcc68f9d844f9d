//! Where the odometry's body lies in the truth's, from the two paths alone.
//!
//! A step A of the truth and the same step B of the odometry obey A X = X B, as in hand-eye calibration. No estimate
//! enters, so the fit cannot hide the estimator's errors.

use nalgebra::{Matrix3, Matrix6, Rotation3, SMatrix, SVector, Vector6};

use super::deviation::Paths;
use crate::geometry::{Pose, Rotation, Stamp, Vec3};
use crate::statistics::{median, spread};

/// Long beside the noise of a pose, and short beside drift.
const STEP_SECONDS: f64 = 1.0;
const MAX_STEPS: usize = 1000;
/// With fewer, the steps' noise cannot be told.
const MIN_STEPS: usize = 10;
/// How large offsets usually are. What the motion does not show stays at zero, with these standard deviations.
const PRIOR_STD_M: f64 = 0.1;
const PRIOR_STD_DEG: f64 = 5.0;

/// A change of the translation and of the rotation, and of the logarithm of the odometry's scale.
type Update = SVector<f64, 7>;

/// One motion of a robot, in its body frame at the start.
#[derive(Debug, Clone, Copy)]
struct Step {
    truth: Pose,
    /// In the truth's unit of length, roughly.
    odometry: Pose,
}

/// A robot's steps by both of its paths.
pub(super) struct Steps(Vec<Step>);

/// The offset between a robot's two body frames.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct BodyOffset {
    /// The odometry's body in the truth's.
    pub truth_from_odometry: Pose,
    /// In metres, along the axes of the truth's body.
    pub translation_std: Vec3,
    /// In radians, about the same axes.
    pub rotation_std: Vec3,
}

impl BodyOffset {
    /// The parts that the motion says little of, such as the height of a robot that only turns about z.
    pub fn undecided(&self) -> Vec<&'static str> {
        /// Of the prior's standard deviation.
        const MAX_STD_SHARE: f64 = 0.5;
        let shares = [self.translation_std / PRIOR_STD_M, self.rotation_std / PRIOR_STD_DEG.to_radians()];
        let named = shares.iter().flatten().zip(["x", "y", "z", "roll", "pitch", "yaw"]);
        named.filter(|(share, _)| **share > MAX_STD_SHARE).map(|(_, name)| name).collect()
    }
}

impl Steps {
    /// `time_offset` is the odometry's clock minus the truth's.
    pub(super) fn new(paths: &Paths, samples: &[(Stamp, Pose)], time_offset: f64) -> Self {
        /// Shorter steps say little of the scale.
        const MIN_LENGTH_M: f64 = 0.05;
        let step = |(start, _): &(Stamp, Pose)| {
            let ends = [*start, start.offset_by(STEP_SECONDS)];
            let [from, to] = ends.map(|stamp| paths.truth_at(stamp.offset_by(-time_offset)));
            let odometry = paths.odometry_at(ends[0])?.inv_mul(&paths.odometry_at(ends[1])?);
            Some(Step { truth: from?.inv_mul(&to?), odometry })
        };
        // Steps that overlap would count the same noise many times.
        let mut starts = samples.to_vec();
        starts.dedup_by(|later, kept| later.0.seconds_since(kept.0) < STEP_SECONDS / 2.0);
        let mut steps: Vec<_> = spread(&starts, MAX_STEPS).filter_map(step).collect();
        let lengths =
            steps.iter().map(|step| [step.truth, step.odometry].map(|it| it.translation.vector.norm()));
        let ratios = lengths.filter(|[truth, odometry]| *truth > MIN_LENGTH_M && *odometry > 0.0);
        let scale = median(ratios.map(|[truth, odometry]| truth / odometry));
        if scale > 0.0 {
            steps.iter_mut().for_each(|step| step.odometry.translation.vector *= scale);
        }
        Self(steps)
    }

    /// The rotation of X, from the directions of the steps and the axes of their turns (Kabsch, 1976).
    pub(super) fn rough_rotation(&self) -> Rotation {
        /// The weight of no rotation, which decides what the motion does not: in m², and as a share of the steps'.
        const IDENTITY_WEIGHT: (f64, f64) = (0.01, 0.001);
        let pairs = self.0.iter().flat_map(|Step { truth, odometry }| {
            [
                [truth, odometry].map(|it| it.translation.vector),
                [truth, odometry].map(|it| it.rotation.scaled_axis()),
            ]
        });
        let sum: Matrix3<f64> = pairs.map(|[a, b]| shared(a, b)).filter(|it| it.norm().is_finite()).sum();
        let sum = sum + Matrix3::identity() * (IDENTITY_WEIGHT.0 + IDENTITY_WEIGHT.1 * sum.norm());
        let Some((u, v_t)) = sum.try_svd(true, true, f64::EPSILON, 200).and_then(|svd| svd.u.zip(svd.v_t))
        else {
            return Rotation::identity();
        };
        let proper = Matrix3::from_diagonal(&Vec3::new(1.0, 1.0, (u * v_t).determinant().signum()));
        Rotation::from_rotation_matrix(&Rotation3::from_matrix_unchecked(u * proper * v_t))
    }

    /// X by Gauss-Newton with a Cauchy kernel. `None` if the two paths share too little time.
    pub(super) fn fit(&self) -> Option<BodyOffset> {
        const ITERATIONS: usize = 15;
        /// In metres or radians: it holds an unseen direction at zero.
        const HELD_STD: f64 = 1e-5;
        /// In standard deviations of a whole step's residual.
        const KERNEL_WIDTH: f64 = 4.0;
        if self.0.len() < MIN_STEPS {
            return None;
        }
        let start = self.rough_rotation();
        let prior_stds = [PRIOR_STD_M, PRIOR_STD_DEG.to_radians()];
        let (mut prior, mut unseen_covariance) =
            (SMatrix::<f64, 7, 7>::identity(), SMatrix::<f64, 7, 7>::zeros());
        for ((first, std), unseen) in [0, 3].into_iter().zip(prior_stds).zip(self.unseen(start)?) {
            let information = Matrix3::identity() / std.powi(2) + unseen / HELD_STD.powi(2);
            prior.fixed_view_mut::<3, 3>(first, first).copy_from(&information);
            unseen_covariance.fixed_view_mut::<3, 3>(first, first).copy_from(&(unseen * std.powi(2)));
        }
        let (mut state, mut covariance) = (Update::zeros(), SMatrix::zeros());
        for _ in 0..ITERATIONS {
            let whitening = self.whitening(start, &state);
            let (mut information, mut gradient) = (prior, prior * state);
            for step in &self.0 {
                let residual = whitening * step.residual(start, &state);
                let jacobian = whitening * step.jacobian(start, &state);
                let weight = 1.0 / (1.0 + residual.norm_squared() / KERNEL_WIDTH.powi(2));
                information += jacobian.tr_mul(&jacobian) * weight;
                gradient += jacobian.tr_mul(&residual) * weight;
            }
            covariance = information.try_inverse()?;
            state -= covariance * gradient;
        }
        let stds = (covariance + unseen_covariance).diagonal().map(f64::sqrt);
        state.iter().chain(&stds).all(|value| value.is_finite()).then(|| BodyOffset {
            truth_from_odometry: offset_at(start, &state),
            translation_std: stds.fixed_rows::<3>(0).into(),
            rotation_std: stds.fixed_rows::<3>(3).into(),
        })
    }

    /// Projectors onto the directions of X's translation, and of its rotation, that the motion does not show. Noise
    /// would pass for motion there, so only what both paths share counts.
    fn unseen(&self, start: Rotation) -> Option<[Matrix3<f64>; 2]> {
        /// The root mean square of a step across a direction, in metres or radians.
        const MIN_MOTION: f64 = 0.03;
        let across = |truth: Vec3, odometry: Vec3| {
            let product = shared(truth, start * odometry);
            Matrix3::identity() * product.trace() - product.symmetric_part()
        };
        let moving = self.moving();
        let turns: Matrix3<f64> = moving
            .iter()
            .map(|it| across(it.truth.rotation.scaled_axis(), it.odometry.rotation.scaled_axis()))
            .sum();
        let shifts: Matrix3<f64> =
            moving.iter().map(|it| across(it.truth.translation.vector, it.odometry.translation.vector)).sum();
        let projector = |sum: Matrix3<f64>| {
            let mut eigen = (sum / moving.len() as f64).try_symmetric_eigen(f64::EPSILON, 200)?;
            eigen.eigenvalues.apply(|value| *value = f64::from(*value < MIN_MOTION.powi(2)));
            Some(eigen.recompose())
        };
        Some([projector(turns)?, projector(turns + shifts)?])
    }

    /// Without those of a robot that is parked, whose residuals are next to zero.
    fn moving(&self) -> Vec<&Step> {
        let size = |step: &Step| step.truth.translation.vector.norm() + step.truth.rotation.angle();
        let mean = self.0.iter().map(size).sum::<f64>() / self.0.len() as f64;
        self.0.iter().filter(|step| size(step) >= mean / 2.0).collect()
    }

    /// Divides a residual by the steps' usual one.
    fn whitening(&self, start: Rotation, state: &Update) -> Matrix6<f64> {
        /// In metres and in radians: about what motion capture resolves.
        const MIN_STD: f64 = 0.001;
        /// The median length of three unit Gaussians.
        const MEDIAN_OF_CHI_3: f64 = 1.538;
        let residuals: Vec<_> = self.moving().iter().map(|step| step.residual(start, state)).collect();
        let [shift, turn] = [0, 3].map(|first| {
            let length = median(residuals.iter().map(|it| it.fixed_rows::<3>(first).norm()));
            (length / MEDIAN_OF_CHI_3).max(MIN_STD).recip()
        });
        Matrix6::from_diagonal(&[shift, shift, shift, turn, turn, turn].into())
    }
}

/// a bᵀ, for one shift or turn by both paths.
fn shared(a: Vec3, b: Vec3) -> Matrix3<f64> {
    /// In metres or radians. Steps whose sizes differ by more, as across a reset, count for little.
    const SIZE_TOLERANCE: f64 = 0.1;
    a * b.transpose() / (1.0 + ((a.norm() - b.norm()) / SIZE_TOLERANCE).powi(2))
}

fn offset_at(start: Rotation, state: &Update) -> Pose {
    let rotation = Rotation::from_scaled_axis(state.fixed_rows::<3>(3)) * start;
    Pose::from_parts(state.fixed_rows::<3>(0).into_owned().into(), rotation)
}

impl Step {
    /// A X minus X B.
    fn residual(&self, start: Rotation, state: &Update) -> Vector6<f64> {
        let (offset, mut odometry) = (offset_at(start, state), self.odometry);
        odometry.translation.vector *= state[6].exp();
        let (by_truth, by_odometry) = (self.truth * offset, offset * odometry);
        let shift = by_truth.translation.vector - by_odometry.translation.vector;
        let turn = (by_truth.rotation / by_odometry.rotation).scaled_axis();
        Vector6::from_iterator(shift.iter().chain(&turn).copied())
    }

    fn jacobian(&self, start: Rotation, state: &Update) -> SMatrix<f64, 6, 7> {
        const NUDGE: f64 = 1e-6;
        let here = self.residual(start, state);
        let slope = |index| (self.residual(start, &(state + Update::ith(index, NUDGE))) - here) / NUDGE;
        SMatrix::from_columns(&std::array::from_fn::<_, 7, _>(slope))
    }
}
