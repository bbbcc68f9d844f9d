//! Seeds from two groups' landmarks. They link robots that have never met.

use crate::association::group::{Constraint, Groups, Landmark};
use crate::association::search::hypothesis::{Anchor, Basis, Seed};
use crate::association::tracker::Match;
use crate::geometry::{Similarity, Vec3};
use crate::graph::{LandmarkId, RobotId};
use crate::history::{History, NoiseModel, Target};
use crate::solver::link::{LinkCost, LinkSighting};
use crate::statistics::GATE;

/// Most seeds that two maps give. More than one shows when a map repeats itself.
const MAX_SEEDS: usize = 3;
/// The fewest landmarks without codes that have to coincide. Two always can, and a third often does by chance.
const LEAST_ANONYMOUS: usize = 4;
/// Most of each landmark's sightings that a seed starts with.
const MAX_SIGHTINGS: usize = 4;

type Pair<'a> = [(&'a LandmarkId, &'a Landmark); 2];

/// The seeds in which the first robot's group has seen the landmarks of the second's.
pub fn from_maps(history: &History, groups: &Groups, ends: [RobotId; 2], work: &mut f64) -> Vec<Seed> {
    let [own, other] = ends.map(|it| &groups.of(it).landmarks);
    let pairs: Vec<Pair> = own
        .iter()
        .flat_map(|a| other.iter().filter(move |b| a.1.code == b.1.code).map(move |b| [a, b]))
        .collect();
    let variance = |pair: &Pair| pair[0].1.variance + pair[1].1.variance;
    let mut found: Vec<(Vec<Pair>, Similarity)> = Vec::new();
    for (index, first) in pairs.iter().enumerate() {
        for second in pairs[index + 1..].iter().filter(|it| it[0].0 != first[0].0 && it[1].0 != first[1].0) {
            let [a, b] = [0, 1].map(|side| (first[side].1.position - second[side].1.position).norm());
            let (tolerance, is_known) =
                (GATE * (variance(first) + variance(second)), |it: &(Vec<Pair>, _)| {
                    [first, second]
                        .iter()
                        .all(|pair| it.0.iter().any(|known| known.map(|it| it.0) == pair.map(|it| it.0)))
                });
            *work += 0.02;
            // Two landmarks give a yaw only if they are far apart against their errors.
            if (a - b).powi(2) > tolerance / 4.0 || a * a < tolerance || found.iter().any(is_known) {
                continue;
            }
            *work += 2.0 + pairs.len() as f64 / 50.0;
            let Some(rough) = placement(history, &[*first, *second]) else { continue };
            let mut inliers = pairs.clone();
            inliers.retain(|pair| {
                (rough.map_point(&pair[1].1.position) - pair[0].1.position).norm_squared()
                    < GATE / 2.0 * variance(pair)
            });
            inliers.dedup_by_key(|pair| pair[0].0);
            if inliers.len() >= LEAST_ANONYMOUS
                || inliers.iter().filter(|pair| pair[0].1.code.is_some()).count() >= 2
            {
                found.extend(placement(history, &inliers).map(|it| (inliers, it)));
            }
        }
    }
    found.sort_by_key(|it| std::cmp::Reverse(it.0.len()));
    let seed = |(inliers, placement): (Vec<Pair>, Similarity)| {
        let sightings = |[(own, _), (other, _)]: Pair| {
            let all = groups.of(ends[0]).constraints().rev().filter_map(Constraint::as_match);
            Vec::from_iter(
                all.filter(|it| it.target == Target::Landmark(*own))
                    .take(MAX_SIGHTINGS)
                    .map(|it| Match { target: Target::Landmark(*other), ..it }),
            )
        };
        let matches: Vec<_> = inliers.into_iter().flat_map(sightings).collect();
        let keyframe = matches.iter().map(|it| history.measurement(it.id).keyframe).max()?;
        let anchors = [Similarity::identity(), placement]
            .iter()
            .zip(ends)
            .map(|(map, robot)| Anchor::placed(history, groups, robot, keyframe, map))
            .collect::<Option<_>>()?;
        Some(Seed { anchors, matches, basis: Basis::Sightings, noise: NoiseModel::Fair, is_settled: true })
    };
    found.into_iter().take(MAX_SEEDS).filter_map(seed).collect()
}

/// The global optimum of the distances between these pairs, from the second map's world to the first's.
fn placement(history: &History, pairs: &[Pair]) -> Option<Similarity> {
    let point = |[(_, own), (_, other)]: &Pair| {
        let weight = (own.variance + other.variance).recip();
        LinkSighting {
            origin: own.position,
            direction: Vec3::x(),
            marker: other.position,
            range: Some([0.0, 1.0]),
            weight,
        }
    };
    let cost = LinkCost::new(history.motion(), [&Vec::from_iter(pairs.iter().map(point)), &[]])?;
    cost.minima().first().map(|it| it.0.into())
}
