use mutual_localization::simulation::{Label, Scenario, Scene, normal_vector, seeded, uniform_rotation};
use mutual_localization::solver::cost::PairCost;
use mutual_localization::solver::lifting::Lifting;
use mutual_localization::solver::local::{descend, minima};
use mutual_localization::solver::moments::Moments;
use mutual_localization::solver::placement::Placement;
use mutual_localization::solver::relaxation::{Relaxation, needed_to_meet, prove};
use mutual_localization::solver::sighting::{Body, Ray, Sighting};
use mutual_localization::{Motion, Similarity};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::robot;

/// The rays to robot1 against the odometry of `teammate`.
fn pair(scenario: &Scenario, teammate: usize) -> Vec<(Ray, Body)> {
    let Scene { observations, truth } = Scene::generate(scenario);
    let own = observations
        .bearings
        .iter()
        .zip(&truth.labels)
        .filter(|(_, label)| **label == Label::Teammate(robot(1)));
    own.map(|(bearing, _)| {
        let camera = observations.observer.at(bearing.stamp).unwrap();
        let body = observations.teammates[&robot(teammate)].at(bearing.stamp).unwrap();
        let ray = Ray::new(camera.translation.vector, camera.rotation * *bearing.direction);
        (ray, Body { position: body.translation.vector, attitude: body.rotation })
    })
    .collect()
}

fn cost_of<'a>(lifting: &'a Lifting, pair: &[(Ray, Body)]) -> PairCost<'a> {
    let sightings: Vec<_> = pair.iter().map(|(ray, body)| Sighting { ray, body }).collect();
    PairCost::new(lifting, &Moments::of(lifting, &sightings))
}

#[test]
fn a_local_minimum_is_refused_and_the_global_one_accepted() {
    let mut refused = 0;
    for seed in 0..20 {
        let scenario = Scenario { seed, ..Scenario::default() };
        let lifting = Lifting::new(&scenario.model);
        let (cost, relaxation) = (cost_of(&lifting, &pair(&scenario, 1)), Relaxation::new(&lifting));
        for (rank, minimum) in minima(&cost).iter().enumerate() {
            let needed = needed_to_meet(&cost, minimum.cost);
            assert_eq!(
                prove(&relaxation, &cost, Some(&minimum.point), needed).value >= needed,
                rank == 0,
                "seed {seed}"
            );
            refused += usize::from(rank > 0);
        }
    }
    assert!(refused >= 5, "only {refused} local minima were met");
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    /// The costs are summed here from the definition, not read off the solver's matrix.
    #[test]
    fn no_restart_gets_under_a_bound(
        seed: u64, teammate in 1..=2usize, noise in 0.0..0.2, flat: bool, scale: bool,
        offset in prop::bool::weighted(0.25),
        motion in prop::sample::select(vec![Motion::Free, Motion::Gravity, Motion::Planar]),
    ) {
        let mut scenario = Scenario { seed, teammates: 2, bearing_noise: noise, flat, ..Scenario::default() };
        let model = &mut scenario.model;
        (model.motion, model.estimate_scale, model.estimate_marker_offset) = (motion, scale, offset);
        let (lifting, pair) = (Lifting::new(&scenario.model), pair(&scenario, teammate));
        let cost = cost_of(&lifting, &pair);
        let best = minima(&cost)[0];
        let bound = prove(&Relaxation::new(&lifting), &cost, Some(&best.point), needed_to_meet(&cost, best.cost)).value;
        let random = &mut seeded(seed);
        for _ in 0..20 {
            let mut rotation = uniform_rotation(random);
            if motion != Motion::Free {
                rotation = nalgebra::UnitQuaternion::from_euler_angles(0.0, 0.0, rotation.euler_angles().2);
            }
            let frame = Similarity { rotation, scale: normal_vector(random).x.exp(), ..Similarity::identity() };
            let minimum = descend(&cost, cost.point_of(&Placement::new(frame, normal_vector(random))));
            let placement = cost.placement(&minimum.point);
            let distance = |(ray, body): &(Ray, Body)| ray.direction.cross(&(placement.marker(body) - ray.origin)).norm_squared();
            let summed: f64 = pair.iter().map(distance).sum();
            prop_assert!((summed - minimum.cost).abs() < 1e-6 * (1.0 + summed));
            prop_assert!(summed >= bound * (1.0 - 1e-9), "{summed} is under {bound}");
        }
    }
}
