//! Finds out about a member's markers: which codes it wears, and how its tags are turned.

use std::collections::BTreeMap;

use nalgebra::Matrix6;

use super::{Constraint, Group};
use crate::association::presence::hazard;
use crate::association::tracker::{Match, is_unexplained, log_density};
use crate::geometry::{Rotation, Vec3};
use crate::graph::factors::sighting::{CAMERA_ROTATION, MARKER_PLACE, Seen};
use crate::graph::{Key, Linearized, RobotId, Transition, Value};
use crate::history::{History, MeasurementId, SIDE_PLACE, SURE_CODE, Target};
use crate::observations::MarkerId;
use crate::statistics::{CLEAR_ODDS, GATE};

/// The newest constraints that are looked at, and the keyframes over which an unknown code is compared with members.
const RECENT_CONSTRAINTS: usize = 200;
const RECENT_KEYFRAMES: i64 = 16;

#[derive(Debug, Clone, Copy)]
pub enum Discovery {
    Code(RobotId, MarkerId),
    /// Of the marker with this number, in the body frame.
    Rotation(RobotId, usize, Rotation),
}

pub fn discoveries(group: &Group, history: &History) -> Vec<Discovery> {
    let mut by_marker = BTreeMap::<(RobotId, Option<MarkerId>), Vec<Match>>::new();
    for found in group.constraints().rev().take(RECENT_CONSTRAINTS).filter_map(Constraint::as_match) {
        let Some(robot) = found.target.robot() else { continue };
        let (measurement, markers) = (history.measurement(found.id), &history.robots[robot].markers);
        let lacks_rotation = !measurement.orientations.is_empty()
            && markers.rotation(markers.number(measurement.code)).is_none();
        if lacks_rotation || markers.codes.is_empty() && measurement.code.is_some() {
            by_marker.entry((robot, measurement.code)).or_default().push(found);
        }
    }
    let mut found = further_codes(group, history);
    for ((robot, code), matches) in by_marker.into_iter().filter(|(_, matches)| matches.len() >= SURE_CODE) {
        let markers = &history.robots[robot].markers;
        found.extend(match code.filter(|_| markers.codes.is_empty()) {
            Some(code) => Some(Discovery::Code(robot, code)),
            None => rotation(group, history, &matches)
                .map(|it| Discovery::Rotation(robot, markers.number(code), it)),
        });
    }
    found
}

/// The orientation of a tag on its wearer that these sightings agree on, once its mirror images are ruled out.
fn rotation(group: &Group, history: &History, matches: &[Match]) -> Option<Rotation> {
    let candidates = |found: &Match| {
        let (measurement, wearer) = (history.measurement(found.id), found.target.robot()?);
        let [seer_frame, frame] =
            [found.id.robot, wearer].map(|it| group.frame(history, it, measurement.keyframe));
        let attitude = history.robots[wearer]
            .odometry
            .kinematics(measurement.stamp, measurement.time_deviation)?
            .attitude;
        let turned = Rotation::new(group.constants.constant(found.id.robot, CAMERA_ROTATION));
        let wearer_from_seer = (frame?.rotation * attitude).inverse()
            * seer_frame?.rotation
            * measurement.body.attitude
            * turned;
        let drift = group.variances(history, wearer, measurement.keyframe)[1];
        Some(Vec::from_iter(
            measurement
                .orientations
                .iter()
                .map(|it| (wearer_from_seer * it.body_from_marker, it.variances[0] + drift, it.log_chance)),
        ))
    };
    let all: Vec<_> = matches.iter().filter_map(candidates).filter(|it| !it.is_empty()).collect();
    let support = |rotation: &Rotation| {
        let of_one = |(other, variance, log_chance): &(Rotation, f64, f64)| {
            log_chance - (other.angle_to(rotation).powi(2) / (2.0 * variance)).min(GATE) / 2.0
        };
        all.iter().map(|own| own.iter().map(of_one).fold(-GATE / 2.0, f64::max)).sum::<f64>()
    };
    let mut ranked: Vec<_> = all.get(all.len() / 2)?.iter().map(|it| (support(&it.0), it.0, it.1)).collect();
    ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
    let (best, rotation, variance) = ranked[0];
    let is_rival = |it: &(f64, Rotation, f64)| {
        it.1.angle_to(&rotation).powi(2) > GATE * variance && it.0 > best - history.threshold()
    };
    (!ranked.iter().any(is_rival)).then_some(rotation)
}

/// The codes with no known wearer that have lately moved with a member, a little to the side of its known marker.
fn further_codes(group: &Group, history: &History) -> Vec<Discovery> {
    let mut unworn = BTreeMap::<MarkerId, Vec<MeasurementId>>::new();
    for robot in group.robots() {
        let camera = &history.robots[robot].camera;
        for index in camera
            .since(history.span[1] - RECENT_KEYFRAMES)
            .filter(|it| is_unexplained(&camera[*it]) && camera[*it].label.is_none())
        {
            let code = camera[index].code.filter(|code| history.wearers(*code).next().is_none());
            code.into_iter()
                .for_each(|code| unworn.entry(code).or_default().push(MeasurementId { robot, index }));
        }
    }
    let wearer = |(code, ids): (MarkerId, Vec<MeasurementId>)| {
        let can_wear = |robot: &RobotId| {
            !history.robots[*robot].markers.codes.is_empty() && history.robots[*robot].may_wear(code)
        };
        let mut odds: Vec<_> = group
            .robots()
            .filter(can_wear)
            .filter_map(|it| Some((odds_as_marker(group, history, it, &ids)?, it)))
            .collect();
        odds.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (best, robot) = odds.pop().filter(|(best, _)| *best > history.threshold() / 2.0)?;
        odds.last().is_none_or(|(next, _)| best - next > CLEAR_ODDS).then_some(Discovery::Code(robot, code))
    };
    unworn.into_iter().filter(|(_, ids)| ids.len() >= SURE_CODE).filter_map(wearer).collect()
}

/// The log odds, against the null model, that these measurements are of one more marker on a member.
fn odds_as_marker(group: &Group, history: &History, wearer: RobotId, ids: &[MeasurementId]) -> Option<f64> {
    let takes_part = |robot: RobotId| robot == wearer || ids.iter().any(|id| id.robot == robot);
    let mut filter = group.tracker.filter.marginal(|key| key.robot().is_some_and(takes_part), |_| false);
    let constant = MARKER_PLACE.numbered(history.robots[wearer].markers.codes.len());
    // Its place counts from the known marker's, which may be as far off to the other side.
    let (key, noise) = (Key::Constant(wearer, constant), Matrix6::identity() * 2.0 * SIDE_PLACE.powi(2));
    filter.introduce(
        &Transition {
            key,
            value: Value::default(),
            axes: &[0, 1, 2],
            jacobian: Linearized::default(),
            noise,
        },
        None,
    );
    let mut log_odds = 0.0;
    for id in ids.iter().filter(|id| id.robot != wearer) {
        let mut factor = group.tracker.with_factors(history, |it| it.sighting(*id, Target::Robot(wearer)))?;
        if let Seen::Marker(.., own) = &mut factor.seen {
            *own = constant;
        }
        let (camera, innovations) =
            (&history.robots[id.robot].camera, filter.update([&Linearized::of(&factor, &filter.values)]));
        log_odds +=
            log_density(history, &innovations) + (hazard(0.0) / camera.null_density(&camera[id.index])).ln();
        (log_odds > -GATE).then_some(())?;
    }
    let place: Vec3 = filter.mean(key).vector;
    (place.norm_squared() < GATE * SIDE_PLACE.powi(2)).then_some(log_odds)
}
