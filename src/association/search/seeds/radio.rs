//! Seeds from radio ranges alone. Each minimum is one, so a mirror solution is a rival like any other.

use crate::association::group::Groups;
use crate::association::search::hypothesis::{Anchor, Basis, Seed};
use crate::geometry::{Pose, Similarity};
use crate::graph::{Kernel, Residual, RobotId, frame_axes};
use crate::history::{History, NoiseModel};
use crate::solver::ranges::{RangedPair, minima};
use crate::statistics::spread;

/// Keyframes that the fit takes as rigid, the fewest that it is tried on, and most ranges that it has.
const SPAN: i64 = 120;
const LEAST_SPAN: i64 = 8;
const MAX_RANGES: usize = 60;
/// In metres: the error of a range against rigid frames, before the antennas are calibrated.
const RANGE_ERROR: f64 = 0.15;
/// Most minima that become seeds, and the radians and the share of the range by which they have to differ.
const MAX_SEEDS: usize = 4;
const DISTINCT: f64 = 0.15;

/// The seeds that link the groups of these two robots. `work` is raised by what that costs.
pub fn from_radio(history: &History, groups: &Groups, ends: [RobotId; 2], work: &mut f64) -> Vec<Seed> {
    let mut ranges = Vec::new();
    for keyframe in (history.span[1] - SPAN).max(history.span[0])..=history.span[1] {
        for pair in history.radio.pairs_at(keyframe) {
            let sides = [pair, [pair[1], pair[0]]]
                .into_iter()
                .find(|it| (0..2).all(|side| groups.are_together(it[side], ends[side])));
            ranges.extend(
                sides
                    .zip(history.radio.get(keyframe, pair))
                    .map(|(robots, range)| (keyframe, robots, *range)),
            );
        }
    }
    let pair = |&(keyframe, robots, range): &(i64, [RobotId; 2], crate::history::RadioMeasurement)| {
        let point = |robot: RobotId| {
            let (odometry, group) = (&history.robots[robot].odometry, groups.of(robot));
            let travel = odometry.pose(range.stamp, &mut 0)?.translation.vector
                - odometry.keyframe(keyframe)?.position;
            group
                .frame(history, robot, keyframe)
                .map(|it| it.vector + it.rotation * travel * group.metres(robot))
        };
        Some((
            keyframe,
            robots,
            RangedPair { points: [point(robots[0])?, point(robots[1])?], metres: range.metres },
        ))
    };
    let sample: Vec<_> = spread(&ranges, MAX_RANGES).filter_map(pair).collect();
    let Some((&(first, robots, _), &(last, _, newest))) =
        sample.first().zip(sample.last()).filter(|(a, b)| b.0 - a.0 >= LEAST_SPAN)
    else {
        return Vec::new();
    };
    let loss = |error: f64| {
        let residual = Residual { error, variance: RANGE_ERROR.powi(2), kernel: Kernel::Blocked };
        [-residual.log_density(), residual.weight() / residual.variance]
    };
    *work += 12.0 * sample.len() as f64;
    let (found, mut poses) = (
        minima(&Vec::from_iter(sample.iter().map(|it| it.2)), frame_axes(history.motion()), loss),
        Vec::<Pose>::new(),
    );
    for (pose, cost) in &found {
        let place = |it: &Pose| it.transform_point(&newest.points[1].into());
        let is_known = |it: &Pose| {
            (place(it) - place(pose)).norm() < DISTINCT * newest.metres
                && it.rotation.angle_to(&pose.rotation) < DISTINCT
        };
        if *cost < found[0].1 + 3.0 * history.threshold()
            && poses.len() < MAX_SEEDS
            && !poses.iter().any(is_known)
        {
            poses.push(*pose);
        }
    }
    let seed = |pose: Pose| {
        let anchors = [Similarity::identity(), pose.into()]
            .iter()
            .zip(robots)
            .map(|(map, robot)| Anchor::placed(history, groups, robot, last, map))
            .collect::<Option<_>>()?;
        Some(Seed {
            anchors,
            matches: Vec::new(),
            basis: Basis::Radio(first),
            noise: NoiseModel::Fair,
            is_settled: false,
        })
    };
    poses.into_iter().filter_map(seed).collect()
}
