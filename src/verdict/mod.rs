//! From a team's state to a solution: what is published, and the reason for what is not.

mod calibration;
mod links;
mod motion;
mod placed;
mod positions;
mod reason;
mod residuals;
mod tally;
mod tracks;
mod unlinked;
mod warnings;
mod whole;
mod whole_frame;

use std::collections::BTreeSet;

use calibration::{Corrections, calibrated};
pub use links::Links;
pub use motion::{Paths, flaw};
pub use placed::{Placed, excess};
pub use reason::Reason;
use residuals::Residuals;
pub use residuals::scatter_deg;
pub use tally::Tally;
pub use tracks::{RowKey, track_costs};
pub use warnings::{of_camera, of_noise};
pub use whole::whole_solution;
pub use whole_frame::WholeFrame;

use crate::association::group::{Group, Groups};
use crate::association::search::Search;
use crate::association::tracker::Tracker;
use crate::geometry::{Stamp, Vec3};
use crate::graph::factors::timing::CLOCK;
use crate::graph::{Key, RobotId};
use crate::history::{History, OBSERVER, Target};
use crate::integrity::Monitor;
use crate::solution::{Estimate, Landmark, Position, Solution, TrackCosts, Verdict};

/// Keyframes between two tables of tracks, which only reports show.
const TABLE_PERIOD: i64 = 20;

/// The parts of the estimator that a verdict rests on.
#[derive(Clone, Copy)]
pub struct State<'a> {
    pub history: &'a History,
    pub groups: &'a Groups,
    pub search: &'a Search,
    pub monitor: &'a Monitor,
    pub tally: &'a Tally,
}

/// Gives a live team's solutions, and remembers what need not be worked out for each.
#[derive(Debug, Default)]
pub struct Judge {
    pub links: Links,
    corrections: Corrections,
    residuals: Residuals,
    /// The members of the observer's group that have had a pose since they joined it.
    held: BTreeSet<RobotId>,
    track_costs: (Option<i64>, Vec<TrackCosts>),
}

impl Judge {
    /// Where everybody is at this stamp, and the filter that this was read from.
    pub fn solution(&mut self, state: State, now: Stamp) -> (Solution, Tracker) {
        let (history, group, mut solution) = (state.history, state.groups.of(OBSERVER), Solution::default());
        let tracker = calibrated(history, group);
        self.links.update(history, group, state.tally, &tracker);
        let (mut localized, unlinked) = (Vec::new(), unlinked::Reasons::new(state));
        for robot in 1..history.robots.len() {
            let (name, placed) = (&history.robots[robot].name, Placed::now(history, &tracker, robot, now));
            let judged = match (silence(history, group, robot, now), &placed) {
                (Some(reason), _) => Err(reason),
                (None, Some(placed)) => excluded(state, robot).map_or_else(
                    || estimate(state, &self.links, &tracker, robot, placed, self.held.contains(&robot)),
                    Err,
                ),
                (None, None) => Err(excluded(state, robot).unwrap_or_else(|| unlinked.of(robot))),
            };
            let position = match (&judged, placed) {
                (Err(Reason::StaleOdometry(_)), _) => None,
                (Ok(_) | Err(Reason::Uncertain(_) | Reason::Motion(_)), Some(placed))
                    if state.tally.has_parallax(robot) =>
                {
                    Some((placed.position(), state.tally.seers(robot)))
                }
                (_, Some(_)) => None,
                (_, None) => {
                    positions::of_listed(history, group, &tracker, robot, now, &mut solution.last_seen)
                }
            };
            let is_sure = |((_, covariance), _): &((Vec3, nalgebra::Matrix3<f64>), _)| {
                judged.is_ok()
                    || placed::std_of(covariance) * Placed::unit(history, &tracker)
                        <= history.parameters.limits.max_position_std
            };
            if let Some(((position, covariance), seers)) = position.filter(is_sure) {
                let given = history.robots[OBSERVER].odometry.given_from_log;
                let (turn, seen_by) = (
                    given.rotation.to_rotation_matrix(),
                    seers.into_iter().map(|it| history.teammate(it)).collect(),
                );
                let (position, covariance) =
                    (given.transform_point(&position.into()).coords, turn * covariance * turn.transpose());
                solution.positions.insert(name.clone(), Position { position, covariance, seen_by });
            }
            solution.last_seen.extend(state.tally.last_seen(robot).map(|stamp| (name.clone(), stamp)));
            match judged {
                Ok(estimate) => {
                    solution.teammates.insert(name.clone(), Verdict::Localized(Box::new(estimate)));
                    solution.evidence.residuals.insert(name.clone(), Vec::new());
                    localized.push(robot);
                }
                Err(reason) => solution.set_reason(name, &reason),
            }
        }
        self.held.retain(|robot| group.contains(*robot));
        self.held.extend(&localized);
        self.residuals.add(history, group, &tracker, &mut solution);
        (solution.certificate, solution.evidence.links) = self.links.certificate(history, &localized);
        solution.warnings = warnings::of(history, solution.observed_noise_deg);
        solution.warnings.extend(self.corrections.of(history, group));
        solution.warnings.extend(warnings::of_unmatched_cameras(history, group));
        solution.observer_scale = (history.has_free_scale(OBSERVER) && !localized.is_empty())
            .then(|| Placed::unit(history, &tracker));
        if self.track_costs.0.is_none_or(|then| history.span[1] >= then + TABLE_PERIOD) {
            self.track_costs = (Some(history.span[1]), tracks::of_history(history, group, &solution));
        }
        solution.evidence.track_costs.clone_from(&self.track_costs.1);
        solution.evidence.landmarks = landmarks(history, group);
        solution.evidence.sources = state.monitor.statuses(history);
        solution.warnings.extend(solution.evidence.sources.iter().filter_map(warnings::of_source));
        (solution, tracker)
    }
}

impl Solution {
    /// Gives a teammate a verdict that is not `localized`.
    pub(crate) fn set_reason(&mut self, name: &crate::TeammateId, reason: &Reason) {
        self.teammates.insert(name.clone(), reason.verdict());
        self.reason_codes.insert(name.clone(), reason.code());
    }

    /// Gives a teammate its estimate, and its last position with that position's covariance.
    pub(crate) fn localize(
        &mut self,
        name: &crate::TeammateId,
        estimate: Estimate,
        last: Option<(Vec3, nalgebra::Matrix3<f64>)>,
    ) {
        let position =
            |(position, covariance)| Position { position, covariance, seen_by: estimate.seen_by.clone() };
        self.positions.extend(last.map(|it| (name.clone(), position(it))));
        self.reason_codes.remove(name);
        self.teammates.insert(name.clone(), Verdict::Localized(Box::new(estimate)));
    }

    /// Takes another solution's reasons for the teammates that neither localizes.
    pub(crate) fn take_reasons_from(&mut self, other: &Self) {
        for (name, code) in &mut self.reason_codes {
            let (verdict, known) = match other.reason_codes.get(name) {
                Some(known) => (other.teammates[name].clone(), *known),
                None => (Reason::NoFit.verdict(), Reason::NoFit.code()),
            };
            self.teammates.insert(name.clone(), verdict);
            *code = known;
        }
    }

    pub(crate) fn set_certified(&mut self, name: &crate::TeammateId, is_certified: bool) {
        if let Some(Verdict::Localized(estimate)) = self.teammates.get_mut(name) {
            estimate.certified = is_certified;
        }
    }

    /// Takes back all that was published of a teammate.
    pub(crate) fn withhold(&mut self, name: &crate::TeammateId, reason: &Reason) {
        self.set_reason(name, reason);
        self.evidence.residuals.remove(name);
        self.positions.remove(name);
        if self.teammates.values().all(|verdict| verdict.estimate().is_none()) {
            (self.certificate, self.evidence.links) = Default::default();
        }
    }
}

fn silence(history: &History, group: &Group, robot: RobotId, now: Stamp) -> Option<Reason> {
    let seconds =
        now.offset_by(group.clock(robot)).seconds_since(history.robots[robot].odometry.poses.span()?.1);
    (seconds > history.parameters.odometry.max_gap).then_some(Reason::StaleOdometry(seconds))
}

/// The reason of a teammate whose odometry, or the observer's, is suspect or has not been linked since its exclusion.
fn excluded(state: State, robot: RobotId) -> Option<Reason> {
    let doubt = |robot: RobotId| Some((robot, state.monitor.doubt(robot)?));
    let (whose, (keyframe, is_absent)) = doubt(robot).or_else(|| doubt(OBSERVER))?;
    let (name, stamp) =
        (state.history.robots[whose].name.to_string(), state.history.timeline.stamp(keyframe));
    Some(if is_absent { Reason::Absent } else { Reason::Disagrees(name, stamp) })
}

/// The estimate of a member of the observer's group, or the reason why it may not be published.
pub fn estimate(
    state: State,
    links: &Links,
    tracker: &Tracker,
    robot: RobotId,
    placed: &Placed,
    is_held: bool,
) -> Result<Estimate, Reason> {
    let (State { history, tally, .. }, limits) = (state, &state.history.parameters.limits);
    if !tally.has_parallax(robot) {
        return Err(Reason::Motion(motion::NO_PARALLAX));
    }
    if let Some(excess) = excess(&placed.in_metres(), limits, is_held) {
        return Err(flaw(&Paths::of(history, robot), &history.parameters.model)
            .map_or_else(|| Reason::uncertain(&history.parameters.model, &excess), Reason::Motion));
    }
    if limits.require_certificate && !links.is_certified(robot) {
        return Err(Reason::Uncertified);
    }
    let (own, values) = (&history.robots[robot], &tracker.filter.values);
    // A place that was stated is repeated, and a warning says if it seems to be off.
    let is_estimated = own.markers.is_place_unknown || own.markers.count() > 1;
    let place = |number: usize| {
        let (stated, constant) = own.markers.place(number);
        if is_estimated { stated + values.constant(robot, constant) } else { stated }
    };
    let (observer_from_teammate, covariance) = placed.as_given(history, robot);
    Ok(Estimate {
        observer_from_teammate,
        marker_offset: place(0),
        time_offset: values.constant(robot, CLOCK).x + own.time_offset,
        covariance,
        tracks: tally.tracks(robot),
        sightings: tally.sightings(robot),
        seen_by: tally.seers(robot).into_iter().map(|seer| history.teammate(seer)).collect(),
        certified: links.is_certified(robot),
        position_std: placed.position_std(),
        markers: own.markers.codes.iter().enumerate().map(|(number, code)| (*code, place(number))).collect(),
    })
}

/// In the frame of the observer's odometry as it is given.
pub fn landmarks(history: &History, group: &Group) -> Vec<Landmark> {
    let odometry = &history.robots[OBSERVER].odometry;
    let landmark = |(id, landmark): (&u32, &crate::association::group::Landmark)| {
        let own = group.tracker.key(Target::Robot(OBSERVER))?;
        let (Key::Frame(_, keyframe), (arm, covariance)) = (own, group.relative([own, Key::Landmark(*id)]))
        else {
            return None;
        };
        let position = odometry
            .given_from_log
            .transform_point(&(odometry.keyframe(keyframe)?.position + arm).into())
            .coords;
        let position_std = placed::std_of(&covariance.fixed_view::<3, 3>(0, 0).into_owned());
        Some(Landmark { number: *id, position, position_std, id: landmark.code })
    };
    group.landmarks.iter().filter_map(landmark).collect()
}
