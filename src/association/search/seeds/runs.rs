//! Runs: unexplained measurements of one object, over a time short enough for odometry to be nearly rigid.

use std::collections::BTreeMap;

use crate::association::window::{MeasurementId, Window};
use crate::constants::seeds::{MAX_SPAN, MIN_DETECTIONS};
use crate::graph::RobotId;
use crate::observations::TrackId;

#[derive(Debug, Clone)]
pub struct Run {
    pub robot: RobotId,
    /// In order of time.
    pub indices: Vec<usize>,
    /// That of its middle.
    pub keyframe: i64,
    /// The chance that its object moves.
    pub is_moving: f64,
    /// The input track, if this is all of it. It may then be of any length, and other runs are parts of it.
    pub whole: Option<TrackId>,
}

impl Run {
    /// How much it promises as a seed.
    pub fn worth(&self) -> f64 {
        (self.is_moving + 0.05) * (self.indices.len() as f64).sqrt()
    }

    pub fn ids(&self) -> impl DoubleEndedIterator<Item = MeasurementId> + Clone {
        self.indices.iter().map(|index| MeasurementId { robot: self.robot, index: *index })
    }
}

/// The runs of each robot's camera.
pub fn of_team(window: &Window) -> Vec<Vec<Run>> {
    (0..window.robots.len()).map(|robot| of_camera(window, robot)).collect()
}

fn of_camera(window: &Window, robot: RobotId) -> Vec<Run> {
    let (camera, mut runs) = (&window.robots[robot].camera, Vec::new());
    let at = |index: usize| window.measurement(MeasurementId { robot, index });
    let are_linked = |first: usize, second: usize| {
        let pair = camera.get(first).zip(camera.get(second));
        pair.is_some_and(|(a, b)| {
            a.label.or(b.label).is_none()
                && !a.is_doubtful()
                && !b.is_doubtful()
                && b.keyframe() - a.keyframe() < MAX_SPAN / 2
        })
    };
    for (index, measurement) in
        (camera.first_index..).zip(&camera.measurements).filter(|_| camera.is_usable())
    {
        if measurement.label.is_some()
            || measurement.is_doubtful()
            || measurement.previous.is_some_and(|previous| are_linked(previous, index))
        {
            continue;
        }
        let next = |index: &usize| at(*index).next.filter(|next| are_linked(*index, *next));
        let chain: Vec<_> = std::iter::successors(Some(index), next).collect();
        let parts = (at(chain[chain.len() - 1]).keyframe() - measurement.keyframe()) / MAX_SPAN + 1;
        for indices in chain.chunks(chain.len().div_ceil(parts as usize)) {
            if indices.iter().map(|index| at(*index).detections.len()).sum::<usize>() >= MIN_DETECTIONS {
                let (keyframe, is_moving) = (
                    at(indices[indices.len() / 2]).keyframe(),
                    1.0 - at(indices[indices.len() - 1]).is_fixed,
                );
                runs.push(Run { robot, indices: indices.to_vec(), keyframe, is_moving, whole: None });
            }
        }
    }
    let mut tracks = BTreeMap::<TrackId, Vec<usize>>::new();
    for index in
        camera.indices(window.span).filter(|index| at(*index).label.is_none() && !at(*index).is_doubtful())
    {
        at(index).track.into_iter().for_each(|track| tracks.entry(track).or_default().push(index));
    }
    for (track, indices) in tracks {
        if indices.len() >= MIN_DETECTIONS && !runs.iter().any(|run| run.indices == indices) {
            let keyframe = at(indices[indices.len() / 2]).keyframe();
            runs.push(Run { robot, indices, keyframe, is_moving: 1.0, whole: Some(track) });
        }
    }
    window.spend(0.02 * camera.measurements.len() as f64);
    runs
}
