//! One answer for a whole recording.
//!
//! The paper's problem takes the paper's route, in [`tracks`]. All else is searched as the live estimator would.

mod fit;
mod scenery;
mod tracks;

use std::time::Instant;

use scenery::Sorted;
use tracks::Tracks;

use super::checks::{after_resets, check, check_overlap, of_radio_ranges, on_one_clock};
use super::inquiry::Inquiry;
use super::{SolveError, Team};

use crate::history::EXACT_DRIFT;
use crate::observations::{Observations, TeammateId, TrackId};
use crate::parameters::{Axes, Parameters};
use crate::solution::{Solution, Verdict};
use crate::solver::placement::Placement;
use crate::verdict::whole_solution;

/// Works out who is who, and where each teammate's frame lies, for a whole recording.
///
/// If some odometry starts anew part of the way through, the answer is for its last frame.
pub fn solve(observations: &Observations, parameters: &Parameters) -> Result<Solution, SolveError> {
    conclude(observations, parameters, |observations| {
        let tracks = Tracks::new(observations, parameters);
        let of_tracks = match tracks.solve() {
            Some((solution, true)) => return solution,
            partial => partial.map(|it| it.0),
        };
        let mut solution = search(observations, parameters);
        tracks.certify_assignment(&mut solution);
        match of_tracks {
            Some(mut better) if localized(&better) > localized(&solution) => {
                better.take_reasons_from(&solution);
                better
            }
            _ => solution,
        }
    })
}

/// Whether one camera's directions are all that was measured, and nothing else is known or unknown.
fn has_only_bearings(observations: &Observations, parameters: &Parameters) -> bool {
    let is_plain = |it: &crate::Bearing| it.range.is_none() && it.id.is_none() && it.orientation.is_none();
    let has_only_a_clock =
        |it: &crate::Robot| *it == crate::Robot { time_offset: it.time_offset, ..Default::default() };
    observations.bearings.iter().all(is_plain)
        && observations.teammate_bearings.values().all(Vec::is_empty)
        && observations.radio_ranges.is_empty()
        && parameters.robots.values().all(has_only_a_clock)
        && parameters.odometry.axes == Axes::Enu
        && !parameters.model.estimate_time_offset
}

fn localized(solution: &Solution) -> usize {
    solution.teammates.values().filter_map(Verdict::estimate).count()
}

/// Refines another method's answer and puts it to the same tests. It is left uncertified.
pub fn judge_given(
    observations: &Observations,
    parameters: &Parameters,
    answer: &[(TrackId, TeammateId, Placement)],
) -> Result<Solution, SolveError> {
    conclude(observations, parameters, |observations| Tracks::new(observations, parameters).judge(answer))
}

fn search(observations: &Observations, parameters: &Parameters) -> Solution {
    let is_loose = has_only_bearings(observations, parameters)
        && observations.bearings.iter().all(|it| it.track.is_none());
    let sorted = is_loose.then(|| Sorted::new(observations, parameters)).flatten();
    let observations = sorted.as_ref().map_or(observations, |it| &it.rest);
    let searched = |parameters: &Parameters| {
        let mut team = Team::recorded(observations, parameters);
        (team.link_all(), team)
    };
    // Odometry that does not drift lets sightings that are minutes apart fix a pose together.
    let mut exact = parameters.clone();
    let [metres, per_metre, per_radian] = EXACT_DRIFT.map(f64::sqrt);
    exact.odometry.drift = Some([metres, per_metre.to_degrees(), per_radian.to_degrees()]);
    let ((log_odds, team), if_exact) = rayon::join(
        || searched(parameters),
        || parameters.odometry.drift.is_none().then(|| searched(&exact)),
    );
    let mut team = if_exact.filter(|it| it.0 > log_odds).map_or(team, |it| it.1);
    let mut solution = whole_solution(team.state());
    team.annotate(&mut solution);
    Inquiry::conclude(team.state(), &mut solution);
    if let Some(sorted) = sorted {
        sorted.complete(&mut solution);
    }
    solution
}

fn conclude(
    observations: &Observations,
    parameters: &Parameters,
    answer: impl Fn(&Observations) -> Solution,
) -> Result<Solution, SolveError> {
    let started = Instant::now();
    parameters.validate()?;
    let observations = on_one_clock(observations, parameters);
    let measured = check(&observations)?;
    let (observations, warnings) = after_resets(&observations, parameters);
    if warnings.is_empty() {
        check_overlap(&observations, parameters, measured)?;
    }
    let mut solution = answer(&observations);
    solution.warnings.extend(warnings.into_iter().chain(of_radio_ranges(&observations)));
    solution.stamp = observations.observer.span().map_or(measured.1, |span| span.1);
    solution.solve_seconds = started.elapsed().as_secs_f64();
    Ok(solution)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Vec3;
    use crate::history::OBSERVER;
    use crate::simulation::{Scenario, Scene};
    use crate::verdict::{Links, Placed};

    #[test]
    fn a_pose_that_is_moved_away_from_its_data_is_no_longer_certified() {
        let scenario = Scenario { tracks: false, ..Scenario::default() };
        let mut team = Team::recorded(&Scene::generate(&scenario).observations, &scenario.parameters());
        team.link_all();
        let (history, group) = (&team.history, team.groups.of(OBSERVER));
        let is_certified = |metres: f64| {
            let moved = |pair| {
                let mut placed =
                    Placed::between(history, &group.tracker, pair, history.timeline.stamp(history.span[1]))?;
                placed.observer_from_teammate.translation += Vec3::z() * metres;
                Some(placed)
            };
            let mut links = Links::default();
            links.update_for(history, group, &team.tally, &group.tracker.filter.values, moved);
            links.is_certified(1)
        };
        assert_eq!([0.0, 3.0].map(is_certified), [true, false]);
    }
}
