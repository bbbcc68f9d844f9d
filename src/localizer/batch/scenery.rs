//! The fixed points that one camera has seen over a whole recording.
//!
//! The null model follows an object only while it remembers it. Where the observer's odometry is rigid, rays that are
//! minutes apart show what stands still. Without those, the search has only what moves.

use std::collections::BTreeSet;

use nalgebra::Matrix3;
use rand::SeedableRng;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;

use crate::geometry::{Rotation, Stamp, Vec3};
use crate::history::FieldOfView;
use crate::observations::Observations;
use crate::parameters::Parameters;
use crate::solution::Landmark;
use crate::statistics::{GATE, MEDIAN_SIZE, median};

/// Most points, and the fewest rays that one has.
const MAX_POINTS: usize = 48;
const LEAST_RAYS: usize = 10;
/// Pairs of rays that are tried for each point. That finds one with a sixth of the rays all but once in 300 times.
const TRIALS: usize = 200;
/// Rounds of giving the rays to their nearest points and fitting the points to them.
const ROUNDS: usize = 8;
/// In seconds. A fixed point is detected in this share of such spells in which it is in view, or more.
const SPELL: f64 = 5.0;
const LEAST_SHARE: f64 = 0.5;
/// In radians: the least spread of a point's rays. With less, a teammate in formation would pass for it.
const LEAST_PARALLAX: f64 = 0.05;

/// A bearing in the observer's odometry frame.
#[derive(Debug, Clone, Copy)]
struct Ray {
    /// Its number among the observer's bearings.
    index: usize,
    stamp: Stamp,
    origin: Vec3,
    direction: Vec3,
    /// Of the body.
    attitude: Rotation,
}

impl Ray {
    /// About the square of the angle by which it misses a point.
    fn squared_error(&self, point: &Vec3) -> f64 {
        let towards = point - self.origin;
        2.0 - 2.0 * towards.dot(&self.direction) / towards.norm().max(f64::MIN_POSITIVE)
    }
}

/// The observations without the bearings of scenery, and its points. `None` unless it is most of what one camera sees.
pub fn without_scenery(
    observations: &Observations,
    parameters: &Parameters,
) -> Option<(Observations, Vec<Landmark>)> {
    let rays = rays(observations, parameters.odometry.max_gap);
    let stated = parameters.bearing_noise_deg.to_radians();
    let (mut points, mut noise) = (first_points(&rays, stated * stated), stated);
    let (mut owners, mut field) = (Vec::new(), FieldOfView::default());
    rays.iter().for_each(|it| field.add(&it.attitude.inverse_transform_vector(&it.direction)));
    field.refresh();
    for round in 1..=ROUNDS {
        owners = assign(&rays, &points, GATE / 2.0 * noise * noise);
        let errors = rays
            .iter()
            .zip(&owners)
            .filter_map(|(ray, owner)| Some(ray.squared_error(&points[(*owner)?]).sqrt()));
        noise = (median(errors) / MEDIAN_SIZE).clamp(stated / 3.0, stated);
        let refitted = |(number, point): (usize, &Vec3)| {
            let own =
                Vec::from_iter(rays.iter().zip(&owners).filter(|it| *it.1 == Some(number)).map(|it| it.0));
            // The first points are mixed up where several stand close together, so the test gets stricter as they settle.
            let least = LEAST_SHARE * round as f64 / (ROUNDS - 1) as f64;
            let is_there = own.len() >= LEAST_RAYS && share_of_spells(&rays, &field, point, &own) > least;
            is_there.then(|| intersection(&own, Some(point)))?
        };
        if round < ROUNDS {
            points = points.iter().enumerate().filter_map(refitted).collect();
        }
    }
    (2 * owners.iter().flatten().count() > rays.len()).then_some(())?;
    let (mut rest, mut is_scenery) = (observations.clone(), vec![false; observations.bearings.len()]);
    let mut landmarks = Vec::new();
    for (number, point) in points.iter().enumerate() {
        let own = Vec::from_iter(rays.iter().zip(&owners).filter(|it| *it.1 == Some(number)).map(|it| it.0));
        // One stays, since a point may be a parked teammate, and its verdict must not say that nothing was seen.
        own.iter().skip(1).for_each(|ray| is_scenery[ray.index] = true);
        let position_std = noise / equations(&own, Some(point)).0.symmetric_eigenvalues().min().sqrt();
        let landmark = Landmark { number: number as u32, position: *point, position_std, id: None };
        landmarks.extend(position_std.is_finite().then_some(landmark));
    }
    let mut is_scenery = is_scenery.into_iter();
    rest.bearings.retain(|_| is_scenery.next() == Some(false));
    Some((rest, landmarks))
}

/// In order of time.
fn rays(observations: &Observations, max_gap: f64) -> Vec<Ray> {
    let (mut rays, mut hint) = (Vec::new(), 0);
    for (index, bearing) in observations.bearings.iter().enumerate() {
        let Some(pose) = observations.observer.at_within(bearing.stamp, max_gap, &mut hint) else { continue };
        let camera = pose * bearing.body_from_camera;
        let (origin, direction) = (camera.translation.vector, camera.rotation * *bearing.direction);
        rays.push(Ray { index, stamp: bearing.stamp, origin, direction, attitude: pose.rotation });
    }
    // The order within a frame must not change the answer.
    rays.sort_by_key(|it| (it.stamp, it.direction.x.to_bits()));
    rays
}

/// One after another, the point that most of the remaining rays pass within this squared angle, as in RANSAC.
fn first_points(rays: &[Ray], gate: f64) -> Vec<Vec3> {
    /// Most rays that are searched.
    const SAMPLE: usize = 4000;
    let (mut random, mut points) = (ChaCha8Rng::seed_from_u64(0), Vec::new());
    let mut free = Vec::from_iter(crate::statistics::spread(rays, SAMPLE));
    while points.len() < MAX_POINTS && free.len() >= LEAST_RAYS {
        let near =
            |point: &Vec3| Vec::from_iter(free.iter().copied().filter(|it| it.squared_error(point) < gate));
        let trials = (0..TRIALS)
            .filter_map(|_| intersection(&[*free.choose(&mut random)?, *free.choose(&mut random)?], None));
        let Some(mut point) =
            trials.max_by_key(|it| near(it).len()).filter(|it| near(it).len() >= LEAST_RAYS)
        else {
            break;
        };
        for _ in 0..ROUNDS {
            point = intersection(&near(&point), Some(&point)).unwrap_or(point);
        }
        free.retain(|it| it.squared_error(&point) >= gate);
        points.push(point);
    }
    points
}

/// For each ray, the number of its point. A point has at most one ray in a frame, and the nearest pairs come first.
fn assign(rays: &[Ray], points: &[Vec3], gate: f64) -> Vec<Option<usize>> {
    let of_frame = |frame: &[Ray]| {
        let pairs = (0..frame.len()).flat_map(|ray| {
            (0..points.len()).map(move |point| (frame[ray].squared_error(&points[point]), ray, point))
        });
        let (mut pairs, mut owners) =
            (Vec::from_iter(pairs.filter(|it| it.0 < gate)), vec![None; frame.len()]);
        pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
        for (_, ray, point) in pairs {
            if owners[ray].is_none() && !owners.contains(&Some(point)) {
                owners[ray] = Some(point);
            }
        }
        owners
    };
    rays.chunk_by(|a, b| a.stamp == b.stamp).flat_map(of_frame).collect()
}

/// The share of the spells with a point in view in which it has a ray of its own. Where the rays of things that move
/// merely cross, that is small.
fn share_of_spells(rays: &[Ray], field: &FieldOfView, point: &Vec3, own: &[&Ray]) -> f64 {
    let spell = |ray: &Ray| (ray.stamp.seconds_since(rays[0].stamp) / SPELL) as i64;
    let reach = own.iter().map(|it| (point - it.origin).norm()).fold(0.0, f64::max);
    let is_in_view = |ray: &&Ray| {
        let towards = point - ray.origin;
        towards.norm() <= reach && field.contains(&ray.attitude.inverse_transform_vector(&towards))
    };
    let seen = BTreeSet::from_iter(own.iter().map(|it| spell(it)));
    let in_view = BTreeSet::from_iter(rays.iter().filter(is_in_view).map(spell));
    seen.len() as f64 / seen.union(&in_view).count() as f64
}

/// The normal equations of a point's distances from some rays, or with a guess at the point, of its angles.
fn equations(rays: &[&Ray], guess: Option<&Vec3>) -> (Matrix3<f64>, Vec3) {
    rays.iter().fold((Matrix3::zeros(), Vec3::zeros()), |sums, ray| {
        let squared_range = guess.map_or(1.0, |it| (it - ray.origin).norm_squared());
        let across = (Matrix3::identity() - ray.direction * ray.direction.transpose()) / squared_range;
        (sums.0 + across, sums.1 + across * ray.origin)
    })
}

/// The point that some rays meet in. `None` if they are nearly parallel.
fn intersection(rays: &[&Ray], guess: Option<&Vec3>) -> Option<Vec3> {
    let mean = rays.iter().map(|it| it.direction).sum::<Vec3>() / rays.len() as f64;
    (1.0 - mean.norm_squared() > LEAST_PARALLAX.powi(2)).then_some(())?;
    let (matrix, vector) = equations(rays, guess);
    Some(matrix.cholesky()?.solve(&vector))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Bearing, Direction, Pose};

    const LAMPS: [Vec3; 3] = [Vec3::new(4.0, 0.0, 1.0), Vec3::new(4.0, 0.3, 1.0), Vec3::new(-1.0, 5.0, 2.0)];

    /// Two minutes of a camera that sees these lamps and one robot, with this drift in radians a second.
    fn recording(lamps: &[Vec3], drift: f64) -> Observations {
        let (mut observations, mut random) = (Observations::default(), crate::simulation::seeded(0));
        for time in (0..600).map(|it| 0.2 * f64::from(it)) {
            let (stamp, origin) =
                (Stamp::from_seconds(time), Vec3::new((0.2 * time).sin(), 2.0 * (0.13 * time).cos(), 0.0));
            let robot = Vec3::new(3.0 * (0.07 * time).cos(), 4.0 * (0.05 * time).sin(), 0.6);
            observations.observer.insert(stamp, Pose::new(origin, Vec3::z() * drift * time));
            for point in lamps.iter().chain([&robot]) {
                let direction =
                    (point - origin).normalize() + crate::simulation::normal_vector(&mut random) * 0.005;
                observations.bearings.push(Bearing::new(
                    stamp,
                    Pose::identity(),
                    Direction::new_normalize(direction),
                    None,
                ));
            }
        }
        observations
    }

    #[test]
    fn lamps_are_mapped_and_taken_out_and_a_robot_stays() {
        let (rest, landmarks) = without_scenery(&recording(&LAMPS, 0.0), &Parameters::default()).unwrap();
        assert_eq!(landmarks.len(), LAMPS.len());
        assert!(
            LAMPS.iter().all(|lamp| landmarks.iter().any(|it| (it.position - lamp).norm() < 0.03)),
            "{landmarks:?}"
        );
        assert!((600..660).contains(&rest.bearings.len()), "{}", rest.bearings.len());
    }

    #[test]
    fn nothing_is_taken_out_without_lamps_or_with_drift() {
        for observations in [recording(&[], 0.0), recording(&LAMPS, 0.005)] {
            assert!(without_scenery(&observations, &Parameters::default()).is_none());
        }
    }
}
