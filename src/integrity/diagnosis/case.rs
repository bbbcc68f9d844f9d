//! A part of the observer's data, to be searched again.

use crate::geometry::{Direction, Stamp};
use crate::graph::RobotId;
use crate::history::{History, KEYFRAME_PERIOD, Measurement, OBSERVER};
use crate::observations::{Bearing, Observations, Range, View};
use crate::parameters::{Axes, Parameters};

/// The keyframes with something that moves which a case has.
const KEYFRAMES: usize = 80;
/// In seconds: the largest offset of a clock that is tried without a hint from the stamps.
const MAX_SHIFT: f64 = 40.0;

#[derive(Debug, Clone)]
pub struct Case {
    pub observations: Observations,
    pub parameters: Parameters,
    /// The seconds by which each teammate's first and last stamp follow the observer's.
    pub clock_hints: Vec<f64>,
    /// Where the calibration says that the camera looks.
    pub view: Option<View>,
    /// Seconds of bearings that are searched. Older ones are held for a teammate whose newest poses have not come.
    length: f64,
}

impl Case {
    /// The observer's newest sightings that are of no known robot, and these robots' odometry. `None` unless it has
    /// seen something move.
    pub fn new(history: &History, robots: &[RobotId]) -> Option<Self> {
        let (own, mounting) = (&history.robots[OBSERVER], history.robots[OBSERVER].camera.body_from_camera);
        let chosen: Vec<_> = own.camera.measurements.iter().filter(|it| it.robot().is_none()).collect();
        let keyframes =
            chosen.chunk_by(|a, b| a.keyframe == b.keyframe).filter(|it| it.iter().copied().any(is_moving));
        let first = keyframes.rev().take(KEYFRAMES).last()?[0];
        let since = first.stamp.offset_by(-KEYFRAME_PERIOD - MAX_SHIFT);
        let detections =
            chosen.iter().flat_map(|it| it.detections.iter().map(move |detection| (it, detection)));
        let bearings = detections.filter(|it| it.1.stamp >= since).filter_map(|(measurement, it)| {
            let attitude = own.odometry.pose(it.stamp, &mut 0)?.rotation * mounting.rotation;
            let direction = Direction::new_normalize(attitude.inverse_transform_vector(&it.direction));
            let range = it.range.map(|[metres, variance]| Range::new(metres, Some(metres * variance.sqrt())));
            Some(
                Bearing::new(it.stamp, mounting, direction, measurement.track)
                    .with_id(measurement.code)
                    .with_range(range),
            )
        });
        let poses = |robot: RobotId, start: Stamp| {
            history.robots[robot]
                .odometry
                .poses
                .samples()
                .iter()
                .filter(|it| it.0 >= start)
                .copied()
                .collect()
        };
        let (start, end) = own.odometry.poses.span()?;
        let spans = robots.iter().filter_map(|robot| history.robots[*robot].odometry.poses.span());
        let teammates = robots
            .iter()
            .map(|it| (history.robots[*it].name.clone(), poses(*it, since.offset_by(-MAX_SHIFT))));
        Some(Self {
            observations: Observations {
                observer: poses(OBSERVER, since.offset_by(-KEYFRAME_PERIOD)),
                teammates: teammates.collect(),
                bearings: bearings.collect(),
                ..Observations::default()
            },
            parameters: for_logs(history.parameters.clone()),
            view: own.camera.view,
            clock_hints: spans
                .flat_map(|(first, last)| [first.seconds_since(start), last.seconds_since(end)])
                .collect(),
            length: chosen.last()?.stamp.seconds_since(first.stamp) + 2.0 * KEYFRAME_PERIOD,
        })
    }

    /// Whether the observer's newest keyframe has anything to add to a case.
    pub fn has_news(history: &History) -> bool {
        let camera = &history.robots[OBSERVER].camera;
        let mut newest = camera.looks.back().map_or(0..0, |look| look.measurements.clone());
        newest.any(|index| camera.get(index).is_some_and(|it| it.robot().is_none() && is_moving(it)))
    }

    /// Keeps the newest bearings at which a teammate is heard.
    pub fn trim(&mut self) {
        let Observations { observer, teammates, bearings, .. } = &mut self.observations;
        let heard = teammates.values().filter_map(|poses| Some(poses.span()?.1)).max();
        if let Some(end) = heard.min(bearings.iter().map(|bearing| bearing.stamp).max()) {
            let start = end.offset_by(-self.length);
            bearings.retain(|bearing| (start..=end).contains(&bearing.stamp));
            observer.forget_before(start.offset_by(-KEYFRAME_PERIOD));
        }
    }
}

fn is_moving(measurement: &Measurement) -> bool {
    measurement.is_fixed < 0.5 && measurement.previous.or(measurement.next).is_some()
}

/// The logs have z up already, and have lost their first poses and their headings.
fn for_logs(mut parameters: Parameters) -> Parameters {
    (parameters.odometry.axes, parameters.model.heading_std_deg) = (Axes::Enu, None);
    parameters.robots.values_mut().for_each(|it| (it.axes, it.start) = (None, None));
    parameters
}
