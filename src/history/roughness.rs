//! What odometry shows of its own drift.
//!
//! A visual odometry that has lost its features corrects itself by larger steps than usual. It also drifts more then.

use super::robot::USUAL_DRIFT;
use crate::geometry::{Pose, Stamp, Vec3};
use crate::statistics::chi_squared_gate;

/// The poses that give one [`scatter`].
pub const STENCIL: usize = 5;
/// The variance of a random walk's step, over the scatter that it causes: 70 / 20, by the weights of the difference.
const WALK_PER_SCATTER: f64 = 3.5;
/// The variance of the drift over that of the corrections. On EuRoC's flights the error is about twice their size.
const DRIFT_PER_WALK: f64 = 4.0;
/// The shares that are left a keyframe later: of a rough spell, and of the past that says what is usual, which is 20 s.
const SPELL_MEMORY: f64 = 0.5;
const USUAL_MEMORY: f64 = 0.975;

/// The variance per axis by which some positions depart from a smooth path. The fourth divided difference leaves
/// nothing of a cubic one.
pub fn scatter(poses: &[(Stamp, Pose)]) -> f64 {
    let (mut difference, mut squared_weights) = (Vec3::zeros(), 0.0);
    for (stamp, pose) in poses {
        let others = poses.iter().filter(|it| it.0 != *stamp);
        let weight = others.map(|it| stamp.seconds_since(it.0)).product::<f64>().recip();
        difference += pose.translation.vector * weight;
        squared_weights += weight * weight;
    }
    difference.norm_squared() / (3.0 * squared_weights)
}

/// Follows the scatter of one robot's poses from keyframe to keyframe.
#[derive(Debug, Clone, Default)]
pub struct Roughness {
    /// Fading sums: of the distances, and of each times the logarithm of its scatter. So rests count for little.
    sums: [f64; 2],
    /// The scatter beyond the usual.
    excess: f64,
}

impl Roughness {
    /// Takes a keyframe's poses, after the few before them. Returns the distance that would add as much drift.
    pub fn add(&mut self, poses: &[(Stamp, Pose)]) -> f64 {
        let steps = poses.windows(2).map(|it| it[1].1.translation.vector - it[0].1.translation.vector);
        self.excess *= SPELL_MEMORY;
        // Odometry without height is of wheels, which never correct themselves.
        let has_height = steps.clone().any(|step| step.z != 0.0);
        let own: f64 = poses.windows(STENCIL).filter(|_| has_height).map(scatter).sum();
        if own > 0.0 {
            let (distance, count) = (steps.sum::<Vec3>().norm(), poses.windows(STENCIL).count() as f64);
            self.sums = [0, 1].map(|it| USUAL_MEMORY * self.sums[it] + distance * [1.0, own.ln()][it]);
            let usual = (self.sums[1] / self.sums[0]).exp();
            if own * count > usual * chi_squared_gate(count) {
                self.excess = self.excess.max(own - usual);
            }
        }
        DRIFT_PER_WALK * WALK_PER_SCATTER * self.excess / USUAL_DRIFT[0]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulation::{normal_vector, seeded};

    /// What each of 60 keyframes adds on a curved flight at 20 Hz, with this noise on the pose at each time.
    fn added(noise: impl Fn(f64) -> Vec3, climb: f64) -> Vec<f64> {
        let (mut random, mut roughness) = (seeded(1), Roughness::default());
        let pose = |index: usize| {
            let time = index as f64 / 20.0;
            let path = Vec3::new(time.cos(), time.sin(), climb * time);
            (
                Stamp::from_seconds(time),
                Pose::from(path + normal_vector(&mut random).component_mul(&noise(time))),
            )
        };
        let poses: Vec<_> = (0..604).map(pose).collect();
        poses.windows(14).step_by(10).map(|it| roughness.add(it)).collect()
    }

    #[test]
    fn steady_jitter_of_any_size_adds_little_drift() {
        for jitter in [0.0, 1e-4, 2e-3] {
            // The flight is 30 m long.
            assert!(added(|_| Vec3::repeat(jitter), 0.1).iter().sum::<f64>() < 3.0, "{jitter}");
        }
    }

    #[test]
    fn a_rough_spell_adds_drift_while_it_lasts_unless_it_is_of_wheels() {
        let size = |time: f64| if (20.0..22.0).contains(&time) { 0.01 } else { 1e-3 };
        let flight = added(|time| Vec3::repeat(size(time)), 0.1);
        assert!(flight[40..43].iter().all(|it| *it > 10.0), "{flight:?}");
        assert!(flight[..39].iter().chain(&flight[52..]).all(|it| *it < 2.0), "{flight:?}");
        assert!(added(|time| Vec3::new(1.0, 1.0, 0.0) * size(time), 0.0).iter().all(|it| *it == 0.0));
    }
}
