//! New objects for a mixture, as in RANSAC: each is the global fit to a few rays that nothing explains yet.

use rand::distr::Distribution;
use rand::distr::weighted::WeightedIndex;
use rand_chacha::ChaCha8Rng;

use super::frames::{Frame, Sample};
use super::mixture::{FIRST_RATE, Mixture};
use super::object::{Kind, Object};
use crate::solver::link::LinkSighting;

/// Most frames that a proposal is first judged on.
const SCREENED_FRAMES: usize = 500;
/// One proposal in so many is refined, with so many steps.
const TRIALS_PER_REFINEMENT: usize = 50;
const STEPS: usize = 10;

/// The further object that gains most, of those from so many trials and an earlier one.
pub fn best_further(
    mixture: &Mixture,
    (kind, earlier): (Kind, Option<Object>),
    trials: usize,
    random: &mut ChaCha8Rng,
) -> Option<Object> {
    let proposed = proposals(mixture, kind, trials, random);
    let screened = ranked(mixture, proposed, &mixture.frames.sample(SCREENED_FRAMES));
    let starts = screened.take(trials.div_ceil(TRIALS_PER_REFINEMENT)).chain(earlier);
    let refined = starts.filter_map(|start| (0..STEPS).try_fold(start, |it, _| mixture.refitted(&it)));
    ranked(mixture, refined.collect(), &mixture.fitted).next()
}

fn ranked(mixture: &Mixture, objects: Vec<Object>, sample: &Sample) -> impl Iterator<Item = Object> + use<> {
    let gains = objects.into_iter().map(|it| (mixture.gain(&it, sample), it));
    let mut ranked = Vec::from_iter(gains.filter(|it| it.0.is_finite()));
    ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
    ranked.into_iter().map(|it| it.1)
}

fn proposals(mixture: &Mixture, kind: Kind, trials: usize, random: &mut ChaCha8Rng) -> Vec<Object> {
    let mut rays: Vec<(&Frame, LinkSighting, f64)> = Vec::new();
    for (frame, weight) in &mixture.fitted {
        let Some(marker) = kind.marker(frame) else { continue };
        rays.extend(frame.rays.clone().map(|ray| {
            let direction = mixture.directions[ray];
            let sighting = LinkSighting { origin: frame.origin, direction, marker, range: None, weight: 1.0 };
            (*frame, sighting, weight * mixture.share_of_clutter(ray))
        }));
    }
    let Ok(unexplained) = WeightedIndex::new(rays.iter().map(|it| it.2)) else { return Vec::new() };
    let (needed, mut objects) = (if kind == Kind::Point { 2 } else { 3 }, Vec::new());
    for _ in 0..trials {
        let drawn = Vec::from_iter((0..needed).map(|_| &rays[unexplained.sample(random)]));
        let is_in_front = |object: &Object| {
            let is_ahead = |it: &&(&Frame, LinkSighting, f64)| {
                object.predict(it.0).is_some_and(|own| own.direction.dot(&it.1.direction) > 0.0)
            };
            drawn.iter().all(is_ahead)
        };
        let poses = kind.poses(mixture.motion, &Vec::from_iter(drawn.iter().map(|it| it.1)));
        let fitted = poses.into_iter().map(|it| Object { kind, observer_from_own: it, rate: FIRST_RATE });
        objects.extend(fitted.filter(is_in_front));
    }
    objects
}
