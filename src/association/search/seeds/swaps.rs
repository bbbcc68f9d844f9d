//! Seeds in which two robots that move alike have each other's places.
//!
//! Each of them then sees what the other would, so a loop fits as well with their names exchanged.

use crate::association::group::Groups;
use crate::association::search::hypothesis::{Anchor, Hypothesis, Seed};
use crate::association::tracker::{MAX_RELATIVE_STD, Match};
use crate::graph::{RobotId, Value};
use crate::history::{History, Target};
use crate::statistics::spread;

/// Moments at which two paths are compared, and most seeds that one hypothesis gives.
const MOMENTS: usize = 8;
const MAX_SEEDS: usize = 3;

pub fn swaps(history: &History, groups: &Groups, own: &Hypothesis) -> Vec<Seed> {
    let is_alone = |robot: &RobotId| groups.of(*robot).members.len() == 1;
    let anchor_of = |robot: RobotId| own.anchors().iter().find(|it| it.robot == robot);
    let mut found = Vec::new();
    for first in own.leads().filter(is_alone) {
        let others =
            (0..history.robots.len()).filter(is_alone).filter(|it| *it > first || anchor_of(*it).is_none());
        found.extend(
            others.filter_map(|second| Some((departure(history, own, [first, second])?, [first, second]))),
        );
    }
    found.retain(|it| it.0 < MAX_RELATIVE_STD * own.range);
    found.sort_by(|a, b| a.0.total_cmp(&b.0));
    let seed = |(_, [first, second]): (f64, [RobotId; 2])| {
        let other = |robot: RobotId| {
            if robot == first {
                second
            } else if robot == second {
                first
            } else {
                robot
            }
        };
        let anchor = |it: &Anchor| {
            let [from, to] =
                [it.robot, other(it.robot)].map(|robot| history.robots[robot].odometry.keyframe(it.keyframe));
            let rotation = it.frame.rotation * from?.attitude / to?.attitude;
            Some(Anchor { robot: other(it.robot), frame: Value { rotation, ..it.frame }, ..*it })
        };
        let renamed = |it: &Match| {
            let target = it.target.robot().map_or(it.target, |robot| Target::Robot(other(robot)));
            (other(it.id.robot) == it.id.robot).then_some(Match { target, ..*it })
        };
        let seed = own.seed();
        Some(Seed {
            anchors: seed.anchors.iter().map(anchor).collect::<Option<_>>()?,
            matches: seed.matches.iter().filter_map(renamed).collect(),
            ..seed
        })
    };
    found.into_iter().take(MAX_SEEDS).filter_map(seed).collect()
}

/// In metres: how far two robots' paths are from being one, over a hypothesis's time and each in its own body's axes.
fn departure(history: &History, own: &Hypothesis, robots: [RobotId; 2]) -> Option<f64> {
    let in_body = |robot: RobotId, keyframe: i64| {
        let odometry = &history.robots[robot].odometry;
        let (then, now) = (odometry.keyframe(keyframe)?, odometry.keyframe(own.last_measured)?);
        Some(now.attitude.inverse_transform_vector(&(then.position - now.position)))
    };
    let keyframes = spread(&own.matches, MOMENTS).map(|it| history.measurement(it.0.id).keyframe);
    keyframes
        .map(|it| Some((in_body(robots[0], it)? - in_body(robots[1], it)?).norm()))
        .try_fold(0.0, |most, it| Some(it?.max(most)))
}
