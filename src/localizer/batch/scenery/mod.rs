//! The fixed points that one camera has seen over a whole recording.
//!
//! The null model follows an object only while it remembers it. Where the observer's odometry is rigid, rays that are
//! minutes apart show what stands still. Without those, the search has only what moves.
//!
//! Teammates are fitted beside the points. Otherwise their rays would make points where they often pass, and go to each
//! landmark that they cross.

mod corrections;
mod frames;
mod landmarks;
mod mixture;
mod object;
mod proposals;
mod teammates;
#[cfg(test)]
mod tests;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::geometry::Direction;
use crate::observations::Observations;
use crate::parameters::Parameters;
use crate::solution::{Landmark, Solution, Verdict};
use crate::verdict::Reason;
use frames::Frames;
use landmarks::Scenery;
use mixture::Mixture;
use object::Kind;
use proposals::best_further;
use teammates::Fitted;

const MAX_OBJECTS: usize = 64;
/// Pairs of rays that are tried for each point. That finds one with a tenth of the unexplained rays all but once in 400
/// times.
const POINT_TRIALS: usize = 600;
/// Triples of rays that are tried in a round, for all teammates together.
const TEAM_TRIALS: usize = 12_000;
/// Rounds of searching for teammates and then for points. Each leaves the next fewer rays to choose from.
const ROUNDS: usize = 3;

/// One camera's bearings, with its scenery set apart.
pub struct Sorted {
    /// Without the bearings of scenery, and with the camera's errors taken off the others.
    pub rest: Observations,
    pub landmarks: Vec<Landmark>,
    pub teammates: Vec<Fitted>,
}

impl Sorted {
    /// `None` unless scenery is most of what the camera sees.
    pub fn new(observations: &Observations, parameters: &Parameters) -> Option<Self> {
        let (frames, count) = (Frames::new(observations, parameters), observations.teammates.len());
        let (mut mixture, mut random) = (Mixture::new(&frames, parameters), ChaCha8Rng::seed_from_u64(0));
        add_points(&mut mixture, &mut random);
        for _ in 0..ROUNDS {
            Scenery::of(&mixture, &[])?;
            place_teammates(&mut mixture, count, &mut random);
            mixture.correct_headings();
            mixture.settle();
            add_points(&mut mixture, &mut random);
        }
        let threshold = (count as f64 / parameters.limits.false_match_rate).ln();
        let scenery = Scenery::of(&mixture, &teammates::sure(&mixture, threshold))?;
        let mut is_taken = vec![false; observations.bearings.len()];
        frames.rays.iter().zip(scenery.taken()).for_each(|(ray, taken)| is_taken[ray.bearing] = taken);
        let (mut rest, mut is_taken) = (corrected(observations, &mixture), is_taken.into_iter());
        rest.bearings.retain(|_| is_taken.next() == Some(false));
        Some(Self { rest, landmarks: scenery.landmarks(&mixture), teammates: Fitted::all(&mixture) })
    }

    /// Gives a solution for the rest its landmarks, and withholds each pose that the fit here contradicts.
    pub fn complete(self, solution: &mut Solution) {
        for (fitted, name) in
            self.teammates.iter().filter_map(|it| Some((it, self.rest.teammates.keys().nth(it.teammate)?)))
        {
            let estimate = solution.teammates.get(name).and_then(Verdict::estimate);
            if estimate.is_some_and(|it| !fitted.agrees_with(&it.observer_from_teammate)) {
                solution.withhold(name, &Reason::TwoPoses);
            }
        }
        solution.evidence.landmarks = self.landmarks;
    }
}

fn add_points(mixture: &mut Mixture, random: &mut ChaCha8Rng) {
    for _ in mixture.objects.len()..MAX_OBJECTS {
        if !best_further(mixture, (Kind::Point, None), POINT_TRIALS, random)
            .is_some_and(|it| mixture.offer(it))
        {
            break;
        }
        mixture.settle();
    }
}

fn place_teammates(mixture: &mut Mixture, count: usize, random: &mut ChaCha8Rng) {
    for kind in (0..count).map(Kind::Teammate) {
        let earlier = mixture.objects.iter().position(|it| it.kind == kind).map(|it| mixture.remove(it));
        if best_further(mixture, (kind, earlier), TEAM_TRIALS / count, random)
            .is_some_and(|it| mixture.offer(it))
        {
            mixture.settle();
        }
    }
}

/// With the directions that the mixture has for its rays.
fn corrected(observations: &Observations, mixture: &Mixture) -> Observations {
    let mut corrected = observations.clone();
    for frame in &mixture.frames.all {
        for ray in frame.rays.clone() {
            let bearing = &mut corrected.bearings[mixture.frames.rays[ray].bearing];
            let camera_from_odometry = bearing.body_from_camera.rotation.inverse() * frame.body_from_odometry;
            bearing.direction = Direction::new_normalize(camera_from_odometry * mixture.directions[ray]);
        }
    }
    corrected
}
