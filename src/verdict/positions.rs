//! Where a teammate is whose code is known, before anything shows its heading.

use std::collections::BTreeMap;

use nalgebra::Matrix3;

use super::Placed;
use crate::association::group::Group;
use crate::association::tracker::Tracker;
use crate::geometry::{Stamp, Vec3};
use crate::graph::RobotId;
use crate::history::{History, Measurement, OBSERVER, constant_priors, range_prior};
use crate::observations::TeammateId;
use crate::parameters::Motion;

/// Keyframes over which its sightings are averaged.
const SPAN: i64 = 20;
/// In metres: how far off a radio's range may be before its antennas are calibrated.
const RADIO_ERROR: f64 = 0.45;

/// A position with its covariance.
type Point = (Vec3, Matrix3<f64>);

/// A sighting in the frame of the observer's log.
struct Ray {
    origin: Vec3,
    direction: Vec3,
    variance: f64,
    /// In metres, with its variance.
    range: Option<[f64; 2]>,
    /// The variance per axis of how far the teammate has moved since, in an unknown direction.
    motion: f64,
}

/// In the frame of the observer's log, with its covariance and the robots that saw it.
pub fn of_listed(
    history: &History,
    group: &Group,
    tracker: &Tracker,
    robot: RobotId,
    now: Stamp,
    last_seen: &mut BTreeMap<TeammateId, Stamp>,
) -> Option<(Point, Vec<RobotId>)> {
    let own = &history.robots[robot];
    (!history.parameters.model.estimate_scale && history.robots.iter().any(|it| !it.camera.codes.is_empty()))
        .then_some(())?;
    let is_its = |it: &Measurement| match it.code {
        Some(code) if own.markers.codes.contains(&code) => history.wearers(code).count() == 1,
        _ => own.markers.codes.is_empty() && history.wearer_by_elimination(it) == Some(robot),
    };
    let (mut rays, mut seers, mut newest, mut of_seers) = (Vec::new(), Vec::new(), None, 0.0f64);
    for seer in group.robots().filter(|it| !history.robots[*it].is_camera_excluded) {
        let camera = &history.robots[seer].camera;
        let seen: Vec<_> = camera
            .since(history.span[1] - SPAN)
            .map(|index| &camera[index])
            .filter(|it| is_its(it))
            .collect();
        // If one camera reads the code in two places at once, one of them is something else.
        (!seen.windows(2).any(|pair| pair[0].excludes(pair[1]))).then_some(())?;
        let placed = (seer != OBSERVER && !seen.is_empty()).then(|| Placed::now(history, tracker, seer, now));
        if seen.is_empty() || matches!(placed, Some(None)) {
            continue;
        }
        let placed = placed.flatten();
        let count = rays.len();
        rays.extend(seen.iter().filter_map(|it| ray(history, [seer, robot], it, placed.as_ref())));
        let range =
            rays[count..].iter().filter_map(|it| it.range).fold(range_prior().error.exp(), |_, it| it[0]);
        of_seers = of_seers.max(placed.map_or(0.0, |it| {
            (it.covariance.fixed_view::<3, 3>(0, 0).trace()
                + it.covariance.fixed_view::<3, 3>(3, 3).trace() * range * range)
                / 2.0
        }));
        seers.push(seer);
        newest = newest.max(seen.last().map(|it| it.stamp));
    }
    let (position, covariance) = intersection(&rays)?;
    // The marker's offset points in an unknown direction.
    let (offset, up) =
        (own.markers.place(0).0, if history.motion() == Motion::Free { Vec3::zeros() } else { Vec3::z() });
    let of_offset = (offset - up * up.dot(&offset)).norm_squared() / 2.0;
    let trust = if history.parameters.model.trust_calibration { 0.01 } else { 1.0 };
    let of_camera = constant_priors(history, seers[0])
        .iter()
        .filter(|it| it.constant == crate::graph::factors::sighting::CAMERA_ROTATION)
        .map(|it| trust * it.std * it.std)
        .sum::<f64>();
    let of_camera = of_camera * (position - rays[rays.len() - 1].origin).norm_squared();
    last_seen.extend(newest.map(|stamp| (own.name.clone(), stamp)));
    Some((
        (
            position - up * up.dot(&offset),
            covariance + Matrix3::identity() * (of_offset + of_seers + of_camera),
        ),
        seers,
    ))
}

fn ray(
    history: &History,
    [seer, robot]: [RobotId; 2],
    measurement: &Measurement,
    placed: Option<&Placed>,
) -> Option<Ray> {
    let drift = |robot: RobotId| {
        let own = &history.robots[robot];
        Some(own.odometry.nearest(measurement.keyframe)?.drift_to(
            own.odometry.keyframes.last()?,
            &own.noise.drift,
            1.0,
        ))
    };
    let odometry = &history.robots[robot].odometry;
    let moved = odometry.poses.samples().last()?.1.translation.vector
        - odometry.pose(measurement.stamp, &mut 0)?.translation.vector;
    let radio = history
        .radio
        .between(measurement.keyframe, [seer, robot])
        .map(|it| [it.metres, RADIO_ERROR.powi(2) * SPAN as f64]);
    let frame = placed.map_or_else(crate::Similarity::identity, |it| it.observer_from_teammate);
    Some(Ray {
        origin: frame.map_point(&measurement.origin()),
        direction: frame.rotation * measurement.direction,
        variance: measurement.variance + drift(seer)?[1],
        range: measurement.range.map(|[metres, variance]| [metres, variance * metres * metres]).or(radio),
        motion: moved.norm_squared() + drift(seer)?[0] + drift(robot)?[0],
    })
}

/// The point that fits the rays best, with its covariance. `None` if that is behind a camera, or misses a ray.
fn intersection(rays: &[Ray]) -> Option<Point> {
    let newest = rays.last()?;
    let (mut point, mut covariance) = (
        newest.origin + newest.direction * newest.range.map_or(range_prior().error.exp(), |it| it[0]),
        Matrix3::zeros(),
    );
    let weight = |ray: &Ray, point: &Vec3| {
        let along = ray.direction * ray.direction.transpose();
        let across =
            (Matrix3::identity() - along) / (ray.variance * (point - ray.origin).norm_squared() + ray.motion);
        (
            across + ray.range.map_or(Matrix3::zeros(), |it| along / (it[1] + ray.motion)),
            ray.origin + ray.direction * ray.range.map_or(0.0, |it| it[0]),
        )
    };
    for _ in 0..3 {
        let sums = rays
            .iter()
            .map(|ray| weight(ray, &point))
            .fold((Matrix3::zeros(), Vec3::zeros()), |sums, (weight, at)| {
                (sums.0 + weight, sums.1 + weight * at)
            });
        covariance = sums.0.cholesky()?.inverse();
        point = covariance * sums.1;
    }
    let misfit: f64 = rays
        .iter()
        .map(|ray| weight(ray, &point))
        .map(|(weight, at)| (point - at).dot(&(weight * (point - at))))
        .sum();
    let range = (point - newest.origin).dot(&newest.direction);
    // Rays that drift or noise has made cross give a range that only seems to be known.
    let is_known = newest.range.is_some()
        || super::placed::std_of(&covariance) < crate::association::tracker::MAX_RELATIVE_STD * range
            && has_baseline(rays, range);
    (is_known && range > 0.0 && misfit < 2.0 * crate::statistics::chi_squared_gate(3.0 * rays.len() as f64))
        .then_some((point, covariance))
}

/// Whether the cameras' places are farther apart, across the line of sight, than the teammate has moved.
fn has_baseline(rays: &[Ray], range: f64) -> bool {
    let newest = &rays[rays.len() - 1];
    let spread = |ray: &Ray| {
        newest.direction.cross(&(ray.origin - newest.origin)).norm_squared()
            / (ray.motion + ray.variance * range * range)
    };
    rays.iter().any(|ray| spread(ray) > crate::association::tracker::MAX_RELATIVE_STD.powi(-2))
}
