//! Records whom each measurement has been given to.

use super::Team;
use crate::association::group::{Constraint, Measured};
use crate::association::tracker::Match;
use crate::graph::RobotId;
use crate::history::{MeasurementId, Target};
use crate::solution::Assignment;

impl Team {
    /// Gives measurements their labels, or takes those back.
    pub fn label(&mut self, matches: &[Match], holds: bool) {
        for found in matches {
            let (seer, camera) = (found.id.robot, &mut self.history.robots[found.id.robot].camera);
            let Some(measurement) =
                camera.get_mut(found.id.index).filter(|it| holds || it.label == Some(found.target))
            else {
                continue;
            };
            measurement.label = holds.then_some(found.target);
            if holds {
                self.note_seen(found.id, found.target.robot());
            }
            let (history, measurement) = (&self.history, self.history.measurement(found.id));
            let Target::Robot(seen) = found.target else {
                self.tally.note_parallax(seer);
                continue;
            };
            self.tally.count([seer, seen], measurement, holds);
            if holds {
                self.tally.check_parallax(history, [seer, seen], measurement);
            }
            let (own, mut hint) = (&history.robots[seer], 0);
            self.assignments.extend(measurement.detections.iter().filter_map(|it| {
                let direction =
                    own.odometry.pose(it.stamp, &mut hint)?.rotation.inverse_transform_vector(&it.direction);
                Some(Assignment {
                    seer: history.teammate(seer),
                    stamp: it.stamp.offset_by(own.time_offset),
                    direction,
                    seen: history.teammate(seen),
                    holds,
                })
            }));
        }
    }

    /// Notes that a measurement has confirmed these robots, and the one that made it.
    pub fn note_seen(&mut self, id: MeasurementId, robots: impl IntoIterator<Item = RobotId>) {
        let Some(last) = self.history.measurement(id).detections.last() else { return };
        let stamp = last.stamp.offset_by(-self.groups.of(id.robot).clock(id.robot));
        robots.into_iter().chain([id.robot]).for_each(|robot| self.tally.note_seen(robot, stamp));
    }

    /// Takes note of a constraint that is no sighting.
    pub fn note(&mut self, constraint: &Constraint) {
        match &constraint.measured {
            Measured::Radio(pair) => {
                self.tally.note_range(*pair, constraint.keyframe);
                if let Some(range) = self.history.radio.get(constraint.keyframe, *pair) {
                    pair.iter().for_each(|robot| self.tally.note_seen(*robot, range.stamp));
                }
            }
            Measured::Relative(factor) if factor.variances[0].is_finite() => factor
                .keys
                .iter()
                .filter_map(|key| key.robot())
                .for_each(|robot| self.tally.note_parallax(robot)),
            _ => {}
        }
    }
}
