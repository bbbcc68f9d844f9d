//! Seeded links with their truth, and their cost straight from its definition.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector, Vector6};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::geometry::{Pose, Vec3};
use crate::parameters::Motion;
use crate::solver::link::{LinkCost, LinkProof, LinkSighting};

pub const MOTIONS: [Motion; 3] = [Motion::Free, Motion::Gravity, Motion::Planar];

/// Two robots some 4 m apart, for 20 s.
#[derive(Debug, Clone, Copy)]
pub struct Setting {
    pub motion: Motion,
    pub is_flat: bool,
    /// The second robot stands still.
    pub is_parked: bool,
    /// How many sightings each robot has.
    pub counts: [usize; 2],
    /// Per axis, in radians.
    pub noise: f64,
}

pub struct Scene {
    pub motion: Motion,
    pub sightings: [Vec<LinkSighting>; 2],
    pub truth: Pose,
}

pub fn settings(noise: f64) -> impl Iterator<Item = Setting> {
    let counts = [[60, 60], [60, 3], [60, 0], [0, 60]];
    MOTIONS.into_iter().flat_map(move |motion| {
        (0..16).map(move |variant| Setting {
            motion,
            is_flat: variant & 1 != 0,
            is_parked: variant & 2 != 0,
            counts: counts[variant / 4],
            noise,
        })
    })
}

fn gaussian(random: &mut ChaCha8Rng) -> Vec3 {
    Vec3::from_fn(|_, _| random.sample(StandardNormal))
}

pub fn random_pose(motion: Motion, random: &mut ChaCha8Rng) -> Pose {
    let (mut translation, turn) = (gaussian(random) * 5.0, gaussian(random) * 3.0);
    if motion == Motion::Planar {
        translation.z = 0.0;
    }
    Pose::new(translation, if motion == Motion::Free { turn } else { Vec3::z() * turn.z })
}

impl Scene {
    pub fn new(setting: Setting, seed: u64) -> Self {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        let truth = random_pose(setting.motion, random);
        let reach = Vec3::new(1.2, 1.2, if setting.is_flat { 0.0 } else { 0.6 });
        let waves =
            [0, 1].map(|_| [0, 1, 2].map(|_| (random.random_range(0.2..0.8), random.random_range(0.0..TAU))));
        let position = |robot: usize, time: f64| {
            let time = if robot == 1 && setting.is_parked { 0.0 } else { time };
            let wave = Vec3::from(waves[robot].map(|(rate, phase)| (rate * time + phase).sin()));
            Vec3::x() * 4.0 * robot as f64 + wave.component_mul(&reach)
        };
        let from_world = [Pose::identity(), truth.inverse()];
        let sightings = [0, 1].map(|robot| {
            let sighting = |index: usize| {
                let time = 20.0 * index as f64 / setting.counts[robot] as f64;
                let (origin, marker) = (position(robot, time), position(1 - robot, time));
                let direction = (marker - origin).normalize() + gaussian(random) * setting.noise;
                LinkSighting {
                    range: None,
                    weight: 1.0,
                    origin: map(&from_world[robot], &origin),
                    direction: from_world[robot].rotation * direction,
                    marker: map(&from_world[1 - robot], &marker),
                }
            };
            (0..setting.counts[robot]).map(sighting).collect()
        });
        Self { motion: setting.motion, sightings, truth }
    }

    pub fn both(&self) -> [&[LinkSighting]; 2] {
        [&self.sightings[0], &self.sightings[1]]
    }

    pub fn prove(&self, start: &Pose) -> LinkProof {
        self.try_to_prove(start).unwrap()
    }

    pub fn try_to_prove(&self, start: &Pose) -> Option<LinkProof> {
        Some(LinkCost::new(self.motion, self.both())?.prove_below(start.rotation)?.0)
    }

    pub fn restarts(&self, count: usize) -> Vec<LinkProof> {
        let random = &mut ChaCha8Rng::seed_from_u64(0);
        (0..count).map(|_| self.prove(&random_pose(self.motion, random))).collect()
    }

    pub fn cost_by_definition(&self, first_from_second: &Pose) -> f64 {
        let one_way = |sightings: &[LinkSighting], pose: &Pose| {
            let miss = |it: &LinkSighting| {
                let (towards, direction) = (map(pose, &it.marker) - it.origin, it.direction.normalize());
                it.range.map_or(towards.cross(&direction), |[range, _]| towards - direction * range)
            };
            sightings.iter().map(|it| miss(it).norm_squared()).sum::<f64>()
        };
        one_way(&self.sightings[0], first_from_second)
            + one_way(&self.sightings[1], &first_from_second.inverse())
    }

    /// Newton steps on the definition, by differences: it shares nothing with the code under test.
    pub fn minimum_by_definition(&self) -> f64 {
        const STEP: f64 = 1e-4;
        let axes: &[usize] = match self.motion {
            Motion::Free => &[0, 1, 2, 3, 4, 5],
            Motion::Gravity => &[0, 1, 2, 5],
            Motion::Planar => &[0, 1, 5],
        };
        let moved = |pose: &Pose, step: &DVector<f64>| {
            let mut twist = Vector6::zeros();
            axes.iter().zip(step).for_each(|(axis, value)| twist[*axis] = *value);
            Pose::new(twist.xyz(), twist.fixed_rows::<3>(3).into()) * pose
        };
        let (mut pose, count) = (self.truth, axes.len());
        let unit = |axis: usize| DVector::from_fn(count, |row, _| if row == axis { STEP } else { 0.0 });
        for _ in 0..8 {
            let at = |step| self.cost_by_definition(&moved(&pose, &step));
            let slope = |from: DVector<f64>, axis| at(&from + unit(axis)) - at(&from - unit(axis));
            let gradient = DVector::from_fn(count, |axis, _| slope(unit(0) * 0.0, axis));
            let hessian = DMatrix::from_fn(count, count, |a, b| slope(unit(a), b) - slope(-unit(a), b));
            pose = moved(&pose, &(hessian.lu().solve(&gradient).unwrap() * -2.0 * STEP));
        }
        self.cost_by_definition(&pose)
    }
}

fn map(pose: &Pose, point: &Vec3) -> Vec3 {
    pose.rotation * point + pose.translation.vector
}
