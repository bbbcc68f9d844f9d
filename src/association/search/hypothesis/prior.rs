//! What is known of two groups against each other before any match: next to nothing.

use crate::constants::search::RANGES;
use crate::constants::{RANGE_SPREAD, USUAL_RANGE};
use crate::geometry::Vec3;
use crate::graph::Gaussian;
use crate::graph::frame::{FrameNoise, TangentCovariance, tangent};
use std::f64::consts::PI;

/// Makes a group's world unknown, but for the range at which it lies from a point of another group. The Gaussian
/// peaks as high as an even spread over all rotations and directions, and stands for a log-normal range.
pub fn loosen(group: &mut Gaussian, [other, own]: [Vec3; 2]) {
    let (has_height, has_tilt) = (group.axes.contains(&2), group.axes.contains(&3));
    let (along, range) =
        ((own - other).try_normalize(1e-9).unwrap_or(Vec3::x()), (own - other).norm().max(RANGES.start));
    let across = if has_height { 2.0 } else { 2.0 * PI } * range * range;
    let noise = FrameNoise {
        pivot: own,
        translation: across,
        rotation: if has_tilt { 2.9 } else { 2.0 * PI },
        log_scale: 0.0,
    };
    let radial = tangent(&along, &Vec3::zeros(), 0.0);
    let narrowing = radial * ((RANGE_SPREAD * range).powi(2) - across) * radial.transpose();
    group.add_common_noise(&(noise.covariance(group.axes) + narrowing + unknown_scale(group, own)));
    group.shift(&(radial * range * (USUAL_RANGE / range).ln()));
}

/// The same for the scale of a group in which nobody's odometry is metric.
pub fn unknown_scale(group: &Gaussian, pivot: Vec3) -> TangentCovariance {
    let is_free = group.members.iter().all(|member| member.has_free_scale);
    FrameNoise { pivot, log_scale: if is_free { 4.0 } else { 0.0 }, ..FrameNoise::default() }
        .covariance(group.axes)
}
