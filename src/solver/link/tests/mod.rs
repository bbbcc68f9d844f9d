mod scene;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::cost::{Lifted, stack};
use super::*;
use crate::geometry::Vec3;
use crate::solver::cost::Point;
use crate::solver::local::Landscape;
use scene::{MOTIONS, Scene, Setting, random_pose, settings};

fn lift(pose: &Pose) -> Lifted {
    let rotation = pose.rotation.to_rotation_matrix().into_inner();
    stack(1.0, &rotation, &pose.translation.vector, &pose.inverse().translation.vector)
}

/// A form that is not zero on the feasible set would make every bound worthless.
#[test]
fn every_form_vanishes_at_feasible_points() {
    let random = &mut ChaCha8Rng::seed_from_u64(1);
    for setting in settings(0.0) {
        let layout = Layout::new(setting.motion, setting.counts[1] > 0);
        let z = layout.vector(&lift(&random_pose(setting.motion, random)));
        for form in layout.forms() {
            let value: f64 = form.iter().map(|&(i, j, v)| v * z[i] * z[j]).sum();
            assert!(value.abs() < 1e-11, "{setting:?}: {form:?} is {value}");
        }
    }
}

#[test]
fn the_relaxation_has_the_same_cost_at_feasible_points() {
    let random = &mut ChaCha8Rng::seed_from_u64(2);
    for setting in settings(0.01) {
        let cost = LinkCost::new(setting.motion, Scene::new(setting, 0).both()).unwrap();
        let layout = Layout::new(setting.motion, setting.counts[1] > 0);
        let lifted = lift(&random_pose(setting.motion, random));
        let z = nalgebra::DVector::from(layout.vector(&lifted));
        let relaxed = z.dot(&(layout.objective(&cost.matrix) * &z));
        assert!((relaxed / cost.at(&lifted) - 1.0).abs() < 1e-12, "{setting:?}");
    }
}

#[test]
fn the_cost_is_the_minimum_of_the_definition() {
    // A parked robot that sees nothing has no rotation to find, and the Newton steps need one.
    for setting in settings(0.003).filter(|setting| !setting.is_parked || setting.counts[1] > 0) {
        let scene = Scene::new(setting, 3);
        let (cost, expected) = (scene.prove(&scene.truth).cost, scene.minimum_by_definition());
        assert!((cost / expected - 1.0).abs() < 1e-7, "{setting:?}: {cost} is not {expected}");
    }
}

#[test]
fn ranges_on_some_sightings_enter_the_cost_and_its_bound() {
    for setting in settings(0.003).filter(|setting| !setting.is_parked || setting.counts[1] > 0) {
        let mut scene = Scene::new(setting, 3);
        for (sightings, pose) in scene.sightings.iter_mut().zip([scene.truth, scene.truth.inverse()]) {
            for (index, it) in sightings.iter_mut().enumerate().step_by(2) {
                let exact = (pose.transform_point(&it.marker.into()).coords - it.origin).norm();
                it.range = Some([exact + 0.02 * (index as f64).sin(), 1.0]);
            }
        }
        let (proof, expected) = (scene.prove(&scene.truth), scene.minimum_by_definition());
        assert!((proof.cost / expected - 1.0).abs() < 1e-7, "{setting:?}: {proof:?} is not {expected}");
        assert!(proof.is_certified() && proof.bound <= expected, "{setting:?}: {proof:?}");
    }
}

#[test]
fn the_derivatives_are_the_numeric_ones() {
    const STEP: f64 = 1e-4;
    let random = &mut ChaCha8Rng::seed_from_u64(4);
    for setting in settings(0.01) {
        let cost = LinkCost::new(setting.motion, Scene::new(setting, 4).both()).unwrap();
        let point = Point {
            rotation: random_pose(setting.motion, random).rotation,
            coefficients: Default::default(),
        };
        let axis = random_pose(setting.motion, random).rotation.scaled_axis().normalize();
        let [before, here, after] =
            [-STEP, 0.0, STEP].map(|angle| cost.height(&cost.moved(&point, &(axis * angle))));
        let (model, tolerance) = (cost.model(&point), 1e-5 * cost.matrix.trace());
        assert!(
            ((after - before) / (4.0 * STEP) - model.gradient.dot(&axis)).abs() < tolerance,
            "{setting:?}"
        );
        let curvature = (after - 2.0 * here + before) / (2.0 * STEP * STEP);
        assert!((curvature - axis.dot(&(model.hessian * axis))).abs() < tolerance, "{setting:?}");
    }
}

#[test]
fn the_global_minimum_is_certified_and_no_other() {
    let mut refused = Vec::new();
    for (seed, setting) in settings(0.01).enumerate() {
        let scene = Scene::new(setting, seed as u64);
        let mut proofs = scene.restarts(8);
        proofs.push(scene.prove(&scene.truth));
        let best = proofs.iter().min_by(|a, b| a.cost.total_cmp(&b.cost)).unwrap();
        assert!(best.is_certified(), "{setting:?}: {best:?}");
        for proof in &proofs {
            assert!(proof.bound <= best.cost, "{setting:?}: {proof:?} is above {best:?}");
            if proof.cost > 1.001 * best.cost {
                assert!(!proof.is_certified(), "{setting:?}: {proof:?}");
                refused.push(setting.motion);
            }
        }
    }
    assert!(MOTIONS.iter().all(|motion| refused.contains(motion)));
}

#[test]
fn the_optimum_is_found_with_no_start() {
    for (seed, setting) in settings(0.01).enumerate() {
        let scene = Scene::new(setting, seed as u64);
        let found = LinkCost::new(setting.motion, scene.both()).unwrap().optimum().unwrap();
        assert!(
            found.is_certified() && found.needed <= scene.prove(&scene.truth).cost,
            "{setting:?}: {found:?}"
        );
    }
}

/// Where the relaxation need not be tight, it must still be a bound.
#[test]
fn no_restart_gets_under_a_bound_on_data_that_fits_nothing() {
    for (seed, setting) in settings(1.0).enumerate() {
        let counts = setting.counts.map(|count| count.min(5));
        let proofs = Scene::new(Setting { counts, ..setting }, seed as u64).restarts(8);
        let bound = proofs.iter().map(|proof| proof.bound).fold(0.0, f64::max);
        assert!(proofs.iter().all(|proof| proof.cost >= bound), "{setting:?}: {proofs:?}");
    }
}

#[test]
fn exact_data_costs_nothing_and_is_certified() {
    for setting in settings(0.0) {
        let scene = Scene::new(setting, 5);
        let proof = scene.prove(&scene.truth);
        assert!(proof.cost < 1e-10 && proof.is_certified(), "{setting:?}: {proof:?}");
    }
}

#[test]
fn map_coordinates_change_nothing() {
    let shifts = [Vec3::new(4.6e5, 5.3e6, 410.0), Vec3::new(-7.1e5, 9.9e6, 410.0)];
    for setting in settings(0.01) {
        let mut scene = Scene::new(setting, 6);
        let near = scene.prove(&scene.truth);
        for (robot, sightings) in scene.sightings.iter_mut().enumerate() {
            for sighting in sightings {
                sighting.origin += shifts[robot];
                sighting.marker += shifts[1 - robot];
            }
        }
        let far = scene.prove(&scene.truth);
        assert!((far.cost / near.cost - 1.0).abs() < 1e-6, "{setting:?}: {far:?} is not {near:?}");
        assert_eq!(far.is_certified(), near.is_certified(), "{setting:?}");
    }
}

#[test]
fn too_little_data_still_gives_a_bound() {
    for setting in settings(0.01) {
        for counts in [[0, 0], [1, 0], [0, 1], [1, 1], [2, 1]] {
            let mut scene = Scene::new(Setting { counts, ..setting }, 7);
            // Repeated, the rays are parallel.
            for copies in [1, 20] {
                scene.sightings = scene.sightings.map(|sightings| sightings.repeat(copies));
                let (proof, truth) = (scene.prove(&scene.truth), scene.cost_by_definition(&scene.truth));
                assert!(
                    proof.bound <= proof.cost && proof.cost <= truth + 1e-9,
                    "{setting:?} {counts:?}: {proof:?}"
                );
            }
        }
    }
}

#[test]
fn what_is_no_number_is_not_certified() {
    for setting in settings(0.01).filter(|setting| setting.counts[0] > 0) {
        let spoilt = |spoil: &dyn Fn(&mut Scene)| {
            let mut scene = Scene::new(setting, 8);
            spoil(&mut scene);
            scene.try_to_prove(&scene.truth)
        };
        assert_eq!(spoilt(&|scene| scene.sightings[0][0].direction = Vec3::zeros()), None);
        for value in [f64::NAN, f64::INFINITY] {
            assert_eq!(spoilt(&|scene| scene.sightings[0][0].direction.x = value), None);
            let rotation = Rotation::new_unchecked([value; 4].into());
            assert_eq!(spoilt(&|scene| scene.truth.rotation = rotation), None);
        }
        for value in [f64::NAN, f64::INFINITY, 1e200] {
            assert_eq!(spoilt(&|scene| scene.sightings[0][0].origin.z = value), None);
            assert_eq!(spoilt(&|scene| scene.sightings[0][0].marker.y = value), None);
        }
    }
}

#[test]
#[ignore = "a measurement: run it with --ignored --nocapture"]
fn certified_share_and_time() {
    const TRIALS: usize = 100;
    for setting in settings(0.01) {
        let setting = Setting { counts: setting.counts.map(|count| count * 10 / 3), ..setting };
        let (mut times, mut certified, mut beaten) = (Vec::new(), 0, 0);
        for seed in 0..TRIALS {
            let scene = Scene::new(setting, seed as u64);
            let started = std::time::Instant::now();
            let proof = scene.prove(&scene.truth);
            times.push(started.elapsed().as_micros());
            if proof.is_certified() {
                certified += 1;
            } else if scene.restarts(20).iter().any(|other| other.cost < proof.needed) {
                beaten += 1;
            }
        }
        times.sort();
        let [median, slow] = [50, 95].map(|percent| times[TRIALS * percent / 100]);
        println!(
            "{setting:?}: {certified} certified and {beaten} not global of {TRIALS}; median {median} µs, 95% {slow} µs"
        );
    }
}
