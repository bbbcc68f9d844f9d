//! Paths that keep the teammates in view: three that each fly in a way of their own, or one that is docked with.

use std::f64::consts::{PI, TAU};

use rand::RngExt;

use super::{Markers, Staging};
use crate::geometry::{Pose, Rotation, Trajectory, Vec3};
use crate::observations::TrackId;
use crate::simulation::robots::START;
use crate::simulation::{Random, Scenario, Scene};

/// Poses a second.
const ODOMETRY_RATE: f64 = 20.0;
/// A teammate that comes and goes by more than this many metres takes longer over it.
const USUAL_APPROACH: f64 = 0.85;
/// In seconds, along three axes: the observer's, then each teammate's. No two motions are alike.
const PERIODS: [[f64; 3]; 4] = [[9.7, 6.1, 7.9], [5.3, 8.9, 6.7], [11.3, 7.3, 4.7], [7.1, 4.9, 10.3]];

/// One sine along each axis.
struct Swing {
    size: Vec3,
    periods: Vec3,
    phases: Vec3,
}

impl Swing {
    fn new(size: [f64; 3], periods: [f64; 3], random: &mut Random) -> Self {
        Self {
            size: size.into(),
            periods: periods.into(),
            phases: Vec3::from_fn(|_, _| random.random_range(0.0..TAU)),
        }
    }

    fn at(&self, time: f64) -> Vec3 {
        self.size.zip_zip_map(&self.periods, &self.phases, |size, period, phase| {
            size * (TAU * time / period + phase).sin()
        })
    }
}

/// The odometry and the truth, without bearings.
pub(super) fn generate(
    markers: Markers,
    staging: &Staging,
    scenario: &Scenario,
    random: &mut Random,
) -> Scene {
    // The teammates' mean azimuth and elevation, in degrees.
    let places: [[f64; 2]; 3] = match markers {
        Markers::Tags => [[19.0, -8.0], [0.0, 10.0], [-19.0, -7.0]],
        Markers::Leds => [[10.0, 12.0], [125.0, 32.0], [-110.0, 20.0]],
    };
    let upright = if scenario.is_flat() { 0.0 } else { 1.0 };
    let [near, far] = staging.range;
    let (range, approach) = ((far + near) / 2.0, (far - near) / 2.0);
    let sampled = |world_from_body: &dyn Fn(f64) -> Pose| sampled(staging.duration, world_from_body);
    let position = Swing::new([0.4, 0.55, 0.35 * upright], PERIODS[0], random);
    let attitude = Swing::new([0.05 * upright, 0.05 * upright, staging.observer_yaw], PERIODS[1], random);
    let world_from_observer = sampled(&|time| Pose::new(position.at(time), attitude.at(time)));
    let mut scene = Scene::of_observer(world_from_observer, scenario, random);
    for (index, [azimuth, elevation]) in places.into_iter().enumerate() {
        let outward =
            Rotation::from_euler_angles(0.0, -elevation.to_radians() * upright, azimuth.to_radians());
        let facing_back = Rotation::new(Vec3::z() * (azimuth.to_radians() + PI));
        let mut swing = Swing::new([approach, 0.55, 0.45 * upright], PERIODS[index + 1], random);
        swing.periods.x *= (approach / USUAL_APPROACH).max(1.0);
        let sway = Swing::new([0.2 * upright, 0.2 * upright, staging.teammate_yaw], PERIODS[index], random);
        let world_from_body = sampled(&|time| {
            let (observer, offset) = (position.at(time), swing.at(time));
            let aim = outward * Vec3::new(range, offset.y, offset.z);
            let place = observer + (aim - observer).normalize() * (range + offset.x);
            Pose::from_parts(place.into(), facing_back * Rotation::new(sway.at(time)))
        });
        scene.add_teammate(world_from_body, TrackId(index as i64), scenario, random);
    }
    scene
}

/// The same for an observer that weaves up to a parked teammate's tag, from the far end of the range to the near one.
pub(super) fn docking(staging: &Staging, scenario: &Scenario, random: &mut Random) -> Scene {
    let [near, far] = staging.range;
    let weave = Swing::new([0.0, 0.1, staging.observer_yaw], PERIODS[0], random);
    let world_from_observer = sampled(staging.duration, &|time| {
        let range = near + (far - near) * (1.0 + (PI * time / staging.duration).cos()) / 2.0;
        let weave = weave.at(time);
        Pose::new(Vec3::new(-range, weave.y * (range - near), 0.0), Vec3::z() * weave.z)
    });
    let mut scene = Scene::of_observer(world_from_observer, scenario, random);
    let yaw = PI + staging.teammate_yaw * random.random_range(-1.0..1.0);
    let parked = sampled(staging.duration, &|_| Pose::rotation(Vec3::z() * yaw));
    scene.add_teammate(parked, TrackId(0), scenario, random);
    scene
}

fn sampled(duration: f64, world_from_body: &dyn Fn(f64) -> Pose) -> Trajectory {
    let times = (0..=(duration * ODOMETRY_RATE) as usize).map(|step| step as f64 / ODOMETRY_RATE);
    times.map(|time| (START.offset_by(time), world_from_body(time))).collect()
}
