//! The robots' true paths, and whether they can be compared with the odometry.

use std::collections::BTreeMap;
use std::f64::consts::PI;
use std::path::{Path, PathBuf};

use super::deviation::Paths;
use super::hand_eye::{BodyOffset, Steps};
use super::log::Log;
use crate::geometry::{Pose, Stamp, Trajectory, Vec3};
use crate::observations::TeammateId;
use crate::parameters::{OBSERVER_NAME, Parameters};
use crate::recording::RecordingError;
use crate::recording::folder::read_trajectory;
use crate::statistics::{median, spread};

/// Of pose files, the likeliest first.
const EXTENSIONS: [&str; 3] = ["tum", "csv", "txt"];

/// Every body in one world frame, in metres and on the observer's clock.
#[derive(Debug, Clone, Default)]
pub struct Truth {
    /// The observer's path.
    pub observer: Trajectory,
    /// Of those teammates that have one.
    pub teammates: BTreeMap<TeammateId, Trajectory>,
}

impl Truth {
    /// Reads `NAME.tum` for each robot. The observer is called `observer`, or by its own name.
    pub fn in_folder(
        folder: &Path,
        observer: &str,
        teammates: &[TeammateId],
    ) -> Result<Self, RecordingError> {
        let file = |name: &str| -> Option<PathBuf> {
            EXTENSIONS
                .iter()
                .map(|extension| folder.join(format!("{name}.{extension}")))
                .find(|it| it.is_file())
        };
        let own = file(OBSERVER_NAME).or_else(|| file(observer)).ok_or_else(|| {
            let problem =
                "there is no such file; the truth has one for the observer, and NAME.tum for each teammate";
            RecordingError::new(&folder.join(format!("{OBSERVER_NAME}.tum")), problem)
        })?;
        let mut truth = Self { observer: read_trajectory(&own)?, teammates: BTreeMap::new() };
        for name in teammates {
            if let Some(path) = file(name.as_str()) {
                truth.teammates.insert(name.clone(), read_trajectory(&path)?);
            }
        }
        Ok(truth)
    }

    /// Turns forward-right-down bodies into forward-left-up ones. The world's axes do not enter any error.
    pub fn convert_from_ned(&mut self) {
        for path in self.teammates.values_mut().chain([&mut self.observer]) {
            move_body(path, &frd_from_flu());
        }
    }

    /// Moves each true body onto that of the robot's odometry. Gives the offsets, and a warning for each robot that
    /// has none.
    pub fn fit_body_offsets(
        &mut self,
        log: &Log,
        parameters: &Parameters,
    ) -> (BTreeMap<String, BodyOffset>, Vec<String>) {
        let (mut offsets, mut warnings) = (BTreeMap::new(), Vec::new());
        for (robot, steps) in self.steps(log, parameters) {
            let name = robot.as_ref().map_or(OBSERVER_NAME, TeammateId::as_str);
            let Some(offset) = steps.fit() else {
                warnings.push(format!(
                    "no body offset is fitted for {name}, as its truth and its odometry share too little time"
                ));
                continue;
            };
            let path = robot.as_ref().and_then(|name| self.teammates.get_mut(name));
            move_body(path.unwrap_or(&mut self.observer), &offset.truth_from_odometry);
            offsets.insert(name.into(), offset);
        }
        (offsets, warnings)
    }

    /// Of the observer, which has no name, and of each teammate that has both paths.
    fn steps(&self, log: &Log, parameters: &Parameters) -> Vec<(Option<TeammateId>, Steps)> {
        let steps = |name: &str, paths: [&Trajectory; 2], time_offset| {
            Steps::new(&Paths::new(name, paths, parameters), paths[0].samples(), time_offset)
        };
        let teammates = self.teammates.iter().filter_map(|(name, truth)| {
            let time_offset = log.time_offset(name).unwrap_or(parameters.time_offset_of(name.as_str()));
            Some((
                Some(name.clone()),
                steps(name.as_str(), [log.odometry.teammates.get(name)?, truth], time_offset),
            ))
        });
        [(None, steps(OBSERVER_NAME, [&log.odometry.observer, &self.observer], 0.0))]
            .into_iter()
            .chain(teammates)
            .collect()
    }

    /// A ground robot's steps point ahead in NED and in ENU alike. Only its turns tell the two apart.
    fn upside_down(&self, log: &Log, parameters: &Parameters) -> Option<String> {
        /// From half a turn about x.
        const MAX_ANGLE_DEG: f64 = 30.0;
        let mut robots = self.steps(log, parameters);
        robots.retain(|(_, steps)| {
            steps.rough_rotation().angle_to(&frd_from_flu().rotation) < MAX_ANGLE_DEG.to_radians()
        });
        let names = robots.iter().map(|(robot, _)| robot.as_ref().map_or(OBSERVER_NAME, TeammateId::as_str));
        (!robots.is_empty()).then(|| {
            format!(
                "the truth of {} is upside down beside the odometry, as if one of them were in NED, so the errors \
                 are wrong; if the truth is, give --truth-axes ned, and if the odometry is, set `odometry.axes`",
                Vec::from_iter(names).join(", ")
            )
        })
    }

    /// Why the figures may say more of the truth than of the estimator. An error means that there can be none.
    pub fn doubts(
        &self,
        log: &Log,
        teammates: &[TeammateId],
        parameters: &Parameters,
    ) -> Result<Vec<String>, String> {
        if self.teammates.is_empty() {
            let names: Vec<_> = teammates.iter().map(TeammateId::as_str).collect();
            return Err(format!("there is truth for none of the teammates ({})", names.join(", ")));
        }
        let span = log.span();
        if let Some(problem) = lack_of_overlap(OBSERVER_NAME, &self.observer, span) {
            return Err(problem);
        }
        let mut doubts = Vec::new();
        for name in teammates {
            let lacking = format!("there is no truth of {name}, so its error is not scored");
            doubts.extend(
                self.teammates
                    .get(name)
                    .map_or(Some(lacking), |path| lack_of_overlap(name.as_str(), path, span)),
            );
        }
        let observer = Paths::new(OBSERVER_NAME, [&log.odometry.observer, &self.observer], parameters);
        doubts.extend(
            self.upside_down(log, parameters)
                .or_else(|| mismatch(&observer, log.odometry.observer.samples())),
        );
        Ok(doubts)
    }
}

fn frd_from_flu() -> Pose {
    Pose::rotation(Vec3::x() * PI)
}

fn move_body(path: &mut Trajectory, old_from_new: &Pose) {
    *path = path
        .samples()
        .iter()
        .map(|(stamp, world_from_old)| (*stamp, world_from_old * old_from_new))
        .collect();
}

fn lack_of_overlap(name: &str, path: &Trajectory, (start, end): (Stamp, Stamp)) -> Option<String> {
    let Some((first, last)) = path.span() else { return Some(format!("the truth of {name} has no pose")) };
    (last < start || end < first).then(|| {
        format!(
            "the truth of {name} runs from {first} to {last} s, but the recording from {start} to {end} s; \
             stamp the truth on the observer's clock"
        )
    })
}

/// Errors are taken in the observer's body frame, and motion capture's rigid body is often turned from that.
fn mismatch(observer: &Paths, samples: &[(Stamp, Pose)]) -> Option<String> {
    /// Steps of this many seconds are compared, if they are of this many metres. Drift is small beside them.
    const STEP: (f64, f64) = (2.0, 0.1);
    /// In degrees: half a metre at a range of 3 m, and more than wheels slip.
    const MAX_ANGLE: f64 = 10.0;
    /// Of the two lengths. Other units than metres give a hundred or more.
    const MAX_RATIO: f64 = 30.0;
    let steps = spread(samples, 500).filter_map(|(start, _)| {
        let end = start.offset_by(STEP.0);
        let by_odometry =
            observer.odometry_at(*start)?.inv_mul(&observer.odometry_at(end)?).translation.vector;
        let by_truth = observer.truth_at(*start)?.inv_mul(&observer.truth_at(end)?).translation.vector;
        (by_odometry.norm() > STEP.1).then_some((by_odometry, by_truth))
    });
    let steps: Vec<_> = steps.collect();
    let angle = median(steps.iter().map(|(odometry, truth)| odometry.angle(truth).to_degrees()));
    let ratio = median(steps.iter().map(|(odometry, truth)| truth.norm() / odometry.norm()));
    if ratio > MAX_RATIO {
        return Some(format!(
            "the observer moves {ratio:.0} times as far in the truth as in its odometry; give both in metres"
        ));
    }
    (angle > MAX_ANGLE).then(|| {
        format!(
            "the observer's steps differ by {angle:.0}° between its truth and its odometry, which adds to every \
             error; give both the same body frame and the same clock, or try --fit-body-offsets"
        )
    })
}
