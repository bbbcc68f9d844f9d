//! The most probable trajectories, given who is who.

use super::matching::update_work;
use super::window::{Match, Window};
use crate::constants::fit::{CONVERGED, MAX_STEP, MAX_TIME_SHIFT};
use crate::graph::{Factor, ForwardPass, Gaussian, Trajectory};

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
