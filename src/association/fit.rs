//! The most probable trajectories, given who is who.

use super::matching::update_work;
use super::window::{Match, Window};
use crate::graph::{Factor, ForwardPass, Gaussian, Trajectory};

/// The longest Gauss-Newton step, as a share of the range or in radians.
const MAX_STEP: f64 = 0.5;
/// After a shorter step than this, what is left of the nonlinearity is far below the noise.
const CONVERGED: f64 = 0.02;
/// In seconds. A velocity stands in for the odometry over a shorter change of a clock.
const MAX_TIME_SHIFT: f64 = 0.005;

/// Takes Gauss-Newton steps. `prior` may depend on the trajectories, which are in the order of its members.
/// `None` if they diverge.
pub fn fit(
    window: &Window,
    prior: impl Fn(&[Trajectory]) -> Gaussian,
    matches: &mut [Match],
    trajectories: &mut [Trajectory],
    max_steps: usize,
) -> Option<ForwardPass> {
    let mut steps = 0;
    loop {
        let prior = prior(trajectories);
        let mut has_moved = false;
        for found in matches.iter_mut() {
            let calibrations =
                found.factor.robots().map(|robot| &trajectories[prior.slot(robot)].calibration);
            let shifts = Factor::time_shifts(calibrations[0], calibrations[1]);
            if found
                .factor
                .ends
                .iter()
                .zip(shifts)
                .any(|(end, shift)| (end.time_shift - shift).abs() > MAX_TIME_SHIFT)
            {
                *found = window.pair(found.id, found.target(), calibrations).unwrap_or(*found);
                has_moved = true;
            }
        }
        window.spend(5.0 + 2.0 * update_work(&prior) * matches.len() as f64);
        let pass = ForwardPass::new(&prior, matches.iter().map(|found| &found.factor), trajectories);
        let size = Some(pass.step(trajectories, MAX_STEP)).filter(|size| size.is_finite())?;
        steps += 1;
        if size < CONVERGED && !has_moved || steps >= max_steps {
            return Some(pass);
        }
    }
}
