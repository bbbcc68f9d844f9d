//! Which robot each bearing was given to.

use std::collections::BTreeMap;
use std::path::Path;

use crate::geometry::{Stamp, Vec3};
use crate::observations::{Bearing, Observations, TeammateId};
use crate::parameters::OBSERVER_NAME;
use crate::solution::Solution;

const COLUMNS: [&str; 8] = ["t", "from", "to", "x", "y", "z", "track", "id"];

/// A teammate, or with `None` the observer.
pub(super) type RobotName = Option<TeammateId>;

/// The last word on each detection of a run.
#[derive(Debug, Clone, Default)]
pub struct Assignments {
    /// For each camera and stamp: directions in the body frame, and whose markers they are.
    frames: BTreeMap<(RobotName, Stamp), Vec<(Vec3, RobotName)>>,
}

impl Assignments {
    /// Takes the estimator's newest state.
    pub fn add_state(&mut self, state: &Solution) {
        /// In radians: far below a pixel, and above rounding.
        const SAME: f64 = 1e-7;
        for assignment in &state.evidence.assignments {
            let frame = self.frames.entry((assignment.seer.clone(), assignment.stamp)).or_default();
            frame.retain(|(direction, _)| (direction - assignment.direction).norm() > SAME);
            frame.extend(assignment.holds.then(|| (assignment.direction, assignment.seen.clone())));
        }
    }

    /// Whether this file is one that [`Self::csv`] made.
    pub fn is_in(path: &Path) -> bool {
        csv::Reader::from_path(path)
            .is_ok_and(|mut file| file.headers().is_ok_and(|found| found == COLUMNS[..]))
    }

    /// How many detections have been given to a robot.
    pub(super) fn count(&self) -> usize {
        self.frames.values().map(Vec::len).sum()
    }

    /// For each robot that saw another, the stamps on its own clock.
    pub(super) fn by_pair(&self) -> BTreeMap<[&RobotName; 2], Vec<Stamp>> {
        let mut pairs = BTreeMap::<_, Vec<_>>::new();
        for ((seer, stamp), frame) in &self.frames {
            frame.iter().for_each(|(_, seen)| pairs.entry([seer, seen]).or_default().push(*stamp));
        }
        pairs
    }

    /// A line for each bearing, by camera and time. `to` is empty for one that was given to nobody.
    pub fn csv(&self, observations: &Observations) -> csv::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let mut file = csv::Writer::from_writer(&mut bytes);
        file.write_record(COLUMNS)?;
        for (seer, bearings) in observations.all_bearings() {
            let mut bearings: Vec<_> = bearings.iter().collect();
            bearings.sort_by_key(|bearing| bearing.stamp);
            for frame in bearings.chunk_by(|a, b| a.stamp == b.stamp) {
                for (bearing, seen) in frame.iter().zip(self.of_frame(seer, frame)) {
                    let number = |number: Option<i64>| number.map(|it| it.to_string()).unwrap_or_default();
                    let names = [cell(seer), seen.map(|seen| cell(seen.as_ref())).unwrap_or_default()];
                    let direction = <[f64; 3]>::from(*bearing.direction).map(|value| value.to_string());
                    let codes = [bearing.track.map(|track| track.0), bearing.id.map(|id| id.0)].map(number);
                    file.write_record(
                        [&[bearing.stamp.to_string()][..], &names, &direction, &codes].concat(),
                    )?;
                }
            }
        }
        file.flush()?;
        drop(file);
        Ok(bytes)
    }

    fn of_frame(&self, seer: Option<&TeammateId>, frame: &[&Bearing]) -> Vec<Option<&RobotName>> {
        let mut owners = vec![None; frame.len()];
        for (direction, seen) in self.frames.get(&(seer.cloned(), frame[0].stamp)).into_iter().flatten() {
            let closeness = |index: &usize| {
                (frame[*index].body_from_camera.rotation * frame[*index].direction).dot(direction)
            };
            if let Some(nearest) = (0..frame.len()).max_by(|a, b| closeness(a).total_cmp(&closeness(b))) {
                owners[nearest] = Some(seen);
            }
        }
        owners
    }
}

/// A robot's name, such that no spreadsheet takes it for a formula.
fn cell(robot: Option<&TeammateId>) -> String {
    let name = robot.map_or(OBSERVER_NAME, TeammateId::as_str);
    if name.starts_with(['=', '+', '-', '@', '\t', '\r']) { format!("'{name}") } else { name.into() }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Pose;
    use crate::solution::Assignment;

    #[test]
    fn the_last_word_holds_and_names_stay_text() {
        let stamp = Stamp::from_seconds(1.0);
        let directions = [Vec3::x_axis(), Vec3::y_axis(), Vec3::z_axis()];
        let bearings = directions.map(|direction| Bearing::new(stamp, Pose::identity(), direction, None));
        let mut assignments = Assignments::default();
        for (axis, name, holds) in [(0, "a", true), (1, "a", true), (0, "=b,c", true), (1, "a", false)] {
            let (direction, seen) = (*directions[axis], Some(TeammateId::new(name)));
            let mut state = Solution::default();
            state.evidence.assignments.push(Assignment { seer: None, stamp, direction, seen, holds });
            assignments.add_state(&state);
        }
        let csv = assignments.csv(&Observations { bearings: bearings.into(), ..Default::default() }).unwrap();
        let expected = "t,from,to,x,y,z,track,id\n1.000000000,observer,\"'=b,c\",1,0,0,,\n\
                        1.000000000,observer,,0,1,0,,\n1.000000000,observer,,0,0,1,,\n";
        assert_eq!(String::from_utf8(csv).unwrap(), expected);
    }
}
