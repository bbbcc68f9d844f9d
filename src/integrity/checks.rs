//! What each of a group's predictions says of a fault, in log odds.

use std::collections::BTreeMap;

use crate::association::group::{Measured, Observed};
use crate::association::misses::Misses;
use crate::association::tracker::{Unseen, named_by_code};
use crate::graph::{Innovation, RobotId};
use crate::history::{History, Target};
use crate::parameters::Motion;
use crate::solution::Sensor;

/// The variances of position and rotation that a fault of odometry adds before it is noticed: 0.5 m and 3°.
pub const FAULT_VARIANCES: [f64; 2] = [0.25, 2.7e-3];
/// In metres: how far off a broken radio's ranges are.
const RADIO_FAULT: f64 = 3.0;
/// The most that one event says of a fault, in log odds. A tracklet changes its object once in a hundred times.
pub const ONE_EVENT: f64 = 4.6;

/// What one robot's camera or radio measures of one target.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Channel {
    pub from: RobotId,
    pub to: Target,
    pub sensor: Sensor,
}

/// What one step has shown of a channel.
#[derive(Debug, Clone, Copy, Default)]
pub struct Check {
    /// From what was measured, and from what was expected and not measured.
    pub of_misfits: f64,
    pub of_misses: f64,
    /// Whether its target was found.
    pub has_match: bool,
    /// Along how many axes it has measured its target.
    pub axes: usize,
}

pub fn checks(history: &History, observed: &Observed, misses: &mut Misses) -> BTreeMap<Channel, Check> {
    let mut checks = BTreeMap::<Channel, Check>::new();
    let is_unseen = |seer: RobotId, target: Target| {
        observed
            .unseen
            .iter()
            .any(|it| it.0 == seer && Some(it.2.robot) == target.robot() && it.2.in_view > 0.0)
    };
    for (constraint, innovations) in &observed.predictions {
        let (from, to) = constraint.ends();
        let (sensor, log_odds, has_match) = match constraint.measured {
            Measured::Sighting(found) => {
                let is_used = |row: &usize| *row != 1 || history.motion() != Motion::Planar;
                let used = (0..innovations.len()).filter(is_used).map(|row| innovations[row]);
                let has_match = history.measurement(found.id).label == Some(to);

                // A tracklet that has walked away says nothing if its robot is seen elsewhere, or is out of view.
                // A robot's own code speaks against it even then.
                let is_named = named_by_code(history, found.id) == Some(found)
                    && !observed.matches.iter().any(|it| it.id.robot == from && it.target == to);
                if !has_match && to.robot().is_some() && !is_unseen(from, to) && !is_named {
                    continue;
                }
                to.robot().filter(|_| has_match).into_iter().for_each(|robot| misses.detect([from, robot]));
                (Sensor::Camera, Innovation::log_odds_of_fault(&Vec::from_iter(used)), has_match)
            }
            Measured::Radio(_) => {
                let broken = Innovation::heavy_tailed(
                    innovations[0].error,
                    RADIO_FAULT.powi(2) + innovations[0].variance,
                );
                (Sensor::Radio, broken.log_density() - innovations[0].log_density(), true)
            }
            Measured::Relative(_) => continue,
        };
        let check = checks.entry(Channel { from, to, sensor }).or_default();
        check.of_misfits += log_odds.min(ONE_EVENT);
        check.has_match |= has_match;
        check.axes =
            innovations.len() - usize::from(sensor == Sensor::Camera && history.motion() == Motion::Planar);
    }
    for look in observed.unseen.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
        // One newcomer can be only one of the robots that are missing.
        let missing = look.iter().map(|it| it.2.in_view).sum::<f64>().max(1.0);
        for &(from, keyframe, ref unseen) in look {
            if unseen.in_view == 0.0 {
                misses.give_up([from, unseen.robot]);
                continue;
            }
            if unseen.is_covered {
                continue;
            }
            let instead = newcomers(history, from, keyframe, unseen)
                * misses.wait([from, unseen.robot], unseen.in_view);
            let check = checks
                .entry(Channel { from, to: Target::Robot(unseen.robot), sensor: Sensor::Camera })
                .or_default();
            check.of_misfits += instead.ln_1p().min(ONE_EVENT) / missing;
            if unseen.is_well_in_view {
                check.of_misses += misses.miss([from, unseen.robot], unseen.in_view);
            }
        }
    }
    checks
}

/// How much likelier the unexplained objects that have just turned up are if one of them is the missing robot.
fn newcomers(history: &History, seer: RobotId, keyframe: i64, unseen: &Unseen) -> f64 {
    let (camera, expected) = (&history.robots[seer].camera, unseen.towards.normalize());
    let variance = FAULT_VARIANCES[0] / unseen.towards.norm_squared() + FAULT_VARIANCES[1];
    let ratio = |index: usize| {
        let own = Some(&camera[index]).filter(|it| {
            it.label.is_none()
                && !it.is_doubtful
                && it.previous.is_some()
                && camera.chain(index, -1).nth(1).is_none()
        })?;
        let first = camera.get(own.previous?).filter(|it| it.label.is_none())?;
        let of_angle = |angle: f64| Innovation::heavy_tailed(angle, variance).log_density().exp();
        let of_elevation = if history.motion() == Motion::Planar { 1.0 } else { of_angle(0.0) };
        let is_plain =
            first.code.is_none_or(|code| history.robots[unseen.robot].markers.codes.contains(&code));
        is_plain.then(|| of_angle(own.direction.angle(&expected)) * of_elevation / camera.null_density(first))
    };
    camera.look(keyframe).map_or(0.0, |look| look.measurements.clone().filter_map(ratio).sum())
}
