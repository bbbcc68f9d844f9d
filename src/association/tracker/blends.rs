//! Markers that are in line with the camera, so that it cannot keep them apart.
//!
//! Which detection is whose is then unknown, but each lies near all of them. That holds them until they part.

use super::{MAX_RELATIVE_STD, Match, Tracker};
use crate::geometry::Vec3;
use crate::graph::{Innovation, RobotId};
use crate::history::{History, MeasurementId, Target};
use crate::statistics::GATE;

impl Tracker {
    /// The robots that a measurement may be of, if it is a blend of two targets or more. Each target comes with where
    /// it is expected.
    pub(super) fn blended(
        &self,
        history: &History,
        id: MeasurementId,
        targets: &[(Target, Vec3)],
    ) -> Vec<RobotId> {
        let (camera, own) = (&history.robots[id.robot].camera, history.measurement(id));
        // Among scenery, a crowd is more likely of landmarks.
        let is_in_crowd = own.is_doubtful && !camera.has_scenery();
        let is_close = |(target, towards): &&(Target, Vec3)| {
            let spread = self.spreads.get(&(id.robot, *target)).map_or(0.0, |it| it.1);
            let of_prediction = if is_in_crowd && spread < MAX_RELATIVE_STD { spread * spread } else { 0.0 };
            (towards.normalize() - own.direction).norm_squared()
                < GATE / 2.0 * (camera.variance(own) + of_prediction)
        };
        let close = targets.iter().filter(|_| own.is_multiple || is_in_crowd).filter(is_close);
        if close.clone().count() > 1 { close.filter_map(|it| it.0.robot()).collect() } else { Vec::new() }
    }

    /// Gives a blend to one of its robots, once that has become less sure than the blend leaves it. They take turns.
    pub(super) fn take_blend(
        &mut self,
        history: &History,
        id: MeasurementId,
        robots: &[RobotId],
    ) -> Option<Match> {
        let turn = history.measurement(id).keyframe.checked_rem_euclid(robots.len() as i64)?;
        let (last, first) = robots.split_at(turn as usize);
        // Its error lasts for as long as they stay in line, so taking it at every keyframe would add up a bias.
        let ambiguity = GATE / 2.0 * history.robots[id.robot].camera.variance(history.measurement(id));
        let fits = |innovations: Vec<Innovation>| {
            innovations[0].variance > ambiguity
                && innovations.iter().map(Innovation::chi_squared).sum::<f64>() < GATE
        };
        let found = first
            .iter()
            .chain(last)
            .map(|robot| Match { id, target: Target::Robot(*robot) })
            .find(|it| !self.is_seen(history, *it) && self.innovations(history, *it).is_some_and(fits))?;
        self.claim(history, found);
        Some(found)
    }
}
