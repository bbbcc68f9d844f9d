//! A link from radio ranges alone. Its cost is not quadratic, so it has many starts and no certificate.

use std::f64::consts::TAU;

use nalgebra::{Matrix6, Vector6};

use crate::geometry::{Pose, Rotation, Vec3};

/// Starts: so many directions from the one robot to the other, each with so many yaws.
const DIRECTIONS: usize = 6;
const YAWS: usize = 4;
/// In radians: how far above and below the horizon the starts lie in turn, where there is a height.
const ELEVATION: f64 = 0.3;
const MAX_STEPS: usize = 25;
/// In metres and radians.
const MAX_STEP: f64 = 0.5;
const CONVERGED: f64 = 0.005;

/// Two robots' positions, each in its own frame, and the distance between them.
#[derive(Debug, Clone, Copy)]
pub struct RangedPair {
    pub points: [Vec3; 2],
    pub metres: f64,
}

/// The minimum below each start, from the second robot's frame to the first's, with its cost. The least comes first.
///
/// `axes` are the free ones of three shifts and three turns. `loss` gives a residual's cost and its weight.
pub fn minima(pairs: &[RangedPair], axes: &[usize], loss: impl Fn(f64) -> [f64; 2]) -> Vec<(Pose, f64)> {
    let Some(middle) = pairs.get(pairs.len() / 2) else { return Vec::new() };
    let descend = |start: usize| {
        let azimuth = TAU * (start / YAWS) as f64 / DIRECTIONS as f64;
        let elevation = f64::from(axes.contains(&2))
            * ELEVATION
            * if (start + start / YAWS).is_multiple_of(2) { 1.0 } else { -1.0 };
        let mut place =
            middle.points[0] + Vec3::new(azimuth.cos(), azimuth.sin(), elevation).normalize() * middle.metres;
        if !axes.contains(&2) {
            place.z = middle.points[1].z;
        }
        let (mut rotation, mut cost) = (Rotation::new(Vec3::z() * TAU * start as f64 / YAWS as f64), 0.0);
        for count in 0..MAX_STEPS {
            let (mut hessian, mut gradient, matrix) =
                (Matrix6::identity(), Vector6::zeros(), rotation.to_rotation_matrix());
            cost = 0.0;
            for pair in pairs {
                let arm = matrix * (pair.points[1] - middle.points[1]);
                let towards = place + arm - pair.points[0];
                let (length, error) = (towards.norm().max(f64::EPSILON), towards.norm() - pair.metres);
                // Far from a minimum every residual looks like an outlier, so the first steps weigh all alike.
                let ([own, weight], turn) =
                    (loss(if count < MAX_STEPS / 4 { 0.0 } else { error }), arm.cross(&towards));
                let mut row = Vector6::zeros();
                axes.iter().for_each(|axis| {
                    row[*axis] = if *axis < 3 { towards[*axis] } else { turn[axis - 3] } / length
                });
                hessian.syger(weight, &row, &row, 1.0);
                (gradient, cost) = (gradient + row * (weight * error), cost + own);
            }
            let step = hessian.cholesky()?.solve(&-gradient);
            let step = step * (MAX_STEP / step.amax()).min(1.0);
            place += step.fixed_rows::<3>(0);
            rotation = Rotation::new(step.fixed_rows::<3>(3).into_owned()) * rotation;
            if step.amax() < CONVERGED && count > MAX_STEPS / 4 {
                break;
            }
        }
        cost.is_finite()
            .then(|| (Pose::from_parts((place - rotation * middle.points[1]).into(), rotation), cost))
    };
    let mut found: Vec<_> = (0..DIRECTIONS * YAWS).filter_map(descend).collect();
    found.sort_by(|a, b| a.1.total_cmp(&b.1));
    found
}
