//! Which of a mixture's points are scenery, and which rays are theirs.

use std::collections::BTreeMap;

use nalgebra::Matrix3;

use super::frames::Frame;
use super::mixture::Mixture;
use super::object::{Kind, Object, across, spread};
use crate::solution::Landmark;

/// In seconds: a spell. Of those in which a fixed point is in view, it is detected in the first share or more, even if
/// it is often hidden. Most rays have to be of points that reach the second.
const SPELL: f64 = 5.0;
const LEAST_SHARES: [f64; 2] = [1.0 / 3.0, 0.5];
/// In radians: the least spread of a point's rays. With less, a teammate in formation would pass for it.
const LEAST_PARALLAX: f64 = 0.05;
/// In widths of the errors' density. About 99% of an object's rays are this near to it.
const GATE_IN_WIDTHS: f64 = 3.0;

pub struct Scenery {
    points: Vec<Object>,
    /// For each ray, the number of its point.
    owners: Vec<Option<usize>>,
}

impl Scenery {
    /// `None` unless it has most of the rays. These teammates keep the rays that are nearer to them than to a point.
    pub fn of(mixture: &Mixture, teammates: &[Object]) -> Option<Self> {
        let points = mixture.objects.iter().filter(|it| it.kind == Kind::Point);
        let fixed = points.filter_map(|it| Some((*it, share_of_spells(mixture, it)?)));
        let (points, shares): (Vec<_>, Vec<_>) = fixed.filter(|it| it.1 > LEAST_SHARES[0]).unzip();
        let objects = [&points, teammates].concat();
        let owners = mixture.frames.all.iter().flat_map(|frame| assign(mixture, frame, &objects));
        let owners = Vec::from_iter(owners.map(|owner| owner.filter(|it| *it < points.len())));
        let of_clear_points = owners.iter().flatten().filter(|it| shares[**it] > LEAST_SHARES[1]).count();
        (2 * of_clear_points > owners.len()).then_some(Self { points, owners })
    }

    /// For each ray, whether the search is to do without it. One of each point stays, since that may be a parked
    /// teammate, and its verdict must not say that nothing was seen.
    pub fn taken(&self) -> impl Iterator<Item = bool> {
        let mut has_one = vec![false; self.points.len()];
        self.owners.iter().map(move |owner| owner.is_some_and(|it| std::mem::replace(&mut has_one[it], true)))
    }

    pub fn landmarks(&self, mixture: &Mixture) -> Vec<Landmark> {
        let positions = Vec::from_iter(self.points.iter().map(|it| it.observer_from_own.translation.vector));
        let mut information = vec![Matrix3::zeros(); positions.len()];
        for frame in &mixture.frames.all {
            for number in self.owners[frame.rays.clone()].iter().flatten() {
                let towards = positions[*number] - frame.origin;
                information[*number] += across(&towards.normalize()) * frame.weight / towards.norm_squared();
            }
        }
        let landmark = |number: usize| {
            let position_std = mixture.width / information[number].symmetric_eigenvalues().min().sqrt();
            Landmark { number: number as u32, position: positions[number], position_std, id: None }
        };
        (0..positions.len()).map(landmark).filter(|it| it.position_std.is_finite()).collect()
    }
}

/// For each ray of a frame, the number of its object. An object has at most one, and the nearest pairs come first.
fn assign(mixture: &Mixture, frame: &Frame, objects: &[Object]) -> Vec<Option<usize>> {
    let (rays, mut pairs) = (&mixture.directions[frame.rays.clone()], Vec::new());
    for (object, prediction) in objects.iter().enumerate().filter_map(|it| Some((it.0, it.1.predict(frame)?)))
    {
        let errors = rays.iter().map(|it| (it - prediction.direction).norm()).enumerate();
        pairs
            .extend(errors.filter(|it| it.1 < GATE_IN_WIDTHS * mixture.width).map(|it| (it.1, it.0, object)));
    }
    pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut owners = vec![None; rays.len()];
    for (_, ray, object) in pairs {
        if owners[ray].is_none() && !owners.contains(&Some(object)) {
            owners[ray] = Some(object);
        }
    }
    owners
}

/// The share of the spells with a point in view and within reach in which it is detected. Where the rays of things that
/// move merely cross, or where the odometry drifts, that is small. `None` if it is seen from one side only.
fn share_of_spells(mixture: &Mixture, point: &Object) -> Option<f64> {
    // For each spell: its detections, and the least range at which it is in view.
    let (frames, mut spells, mut directions) = (&mixture.frames.all, BTreeMap::new(), Vec::new());
    for frame in frames {
        let Some(prediction) = point.predict(frame).filter(|it| mixture.is_in_view(frame, it)) else {
            continue;
        };
        let (number, detections) = (
            frame.stamp.seconds_since(frames[0].stamp) / SPELL,
            mixture.detections(point, frame, &prediction),
        );
        let spell = spells.entry(number as i64).or_insert((0.0, prediction.range));
        *spell = (spell.0 + detections, prediction.range.min(spell.1));
        directions.push((prediction.direction, detections * frame.weight));
    }
    let seen = Vec::from_iter(spells.values().filter(|it| it.0 > 0.5).map(|it| it.1));
    let reach = seen.iter().copied().fold(0.0, f64::max);
    let share = seen.len() as f64 / spells.values().filter(|it| it.1 <= reach).count() as f64;
    (spread(directions.into_iter()) > LEAST_PARALLAX).then_some(share)
}
