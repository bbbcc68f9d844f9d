//! Why a teammate is not in the observer's group.

use super::motion::flaw;
use super::placed::excess;
use super::reason::Reason;
use crate::association::Team;
use crate::association::search::Hypothesis;
use crate::association::window::{Measurement, OBSERVER, Robot};
use crate::graph::RobotId;

/// What the cameras hold, whoever it is of.
#[derive(Debug, Clone, Copy)]
pub struct Seen {
    /// The first and the last keyframe with a measurement.
    span: Option<[i64; 2]>,
    /// Whether any measurement is of no confirmed teammate.
    has_leftovers: bool,
}

impl Seen {
    pub fn by(robots: &[Robot]) -> Self {
        let cameras = || robots.iter().map(|robot| &robot.camera).filter(|camera| camera.is_usable());
        let ends = cameras().flat_map(|camera| [camera.measurements.front(), camera.measurements.back()]);
        let keyframes = ends.flatten().map(Measurement::keyframe);
        Self {
            span: keyframes.clone().min().zip(keyframes.max()).map(<[i64; 2]>::from),
            has_leftovers: cameras()
                .any(|camera| camera.measurements.iter().rev().any(|it| it.label.is_none())),
        }
    }
}

pub fn reason(team: &Team, seen: Seen, robot: RobotId) -> Reason {
    let window = &team.window;
    let name = |robot: RobotId| window.robots[robot].name.clone();
    if window.robots[robot].odometry.poses.span().is_none() {
        return Reason::NoOdometry;
    }
    let Some(span) = seen.span else { return Reason::NoDetections };
    if window.robots[robot].odometry.keyframes_in(span).is_empty() {
        return Reason::NoOverlap;
    }
    if let Some(other) =
        team.groups.of(robot).and_then(|group| group.head.robots().find(|other| *other != robot))
    {
        return Reason::Unlinked(name(other));
    }
    if !seen.has_leftovers {
        return Reason::AllExplained;
    }
    if let Some(flaw) = flaw(window, robot) {
        return Reason::Motion(flaw);
    }
    if let Some(rival) = team.search.disputes.get(&robot) {
        let other = rival.iter().find(|other| !team.groups.are_together(**other, OBSERVER));
        return other
            .filter(|_| !rival.contains(&robot))
            .map_or(Reason::TwoPoses, |other| Reason::Congruent(name(*other)));
    }
    // Chance gives most unseen teammates some weak fit, which is not worth a mention.
    let is_notable = |it: &&Hypothesis| it.pair().contains(&robot) && it.log_odds > 0.5 * window.threshold();
    let Some(best) = team.search.hypotheses.iter().find(is_notable) else { return Reason::NoFit };
    if best.odds_of_identity() < window.threshold() {
        return Reason::Weak(
            best.matches.iter().map(|found| window.measurement(found.id).detections.len()).sum(),
        );
    }
    let covariance = best.uncertainty().1;
    let excess = excess(&covariance, &window.parameters.limits).unwrap_or_else(|| {
        let position = covariance.fixed_view::<3, 3>(0, 0).trace().sqrt();
        format!("its position is uncertain by {position:.2} m, at a range of only {:.2} m", best.range)
    });
    super::uncertain(window, &excess)
}
