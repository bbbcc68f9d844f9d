//! Where a group has a member at the keyframes at which it was measured.

use crate::geometry::Similarity;
use crate::graph::Value;
use crate::history::{OdometryLog, RobotLog};

#[derive(Debug, Clone, Default)]
pub struct Path {
    /// In order of their keyframes.
    frames: Vec<(i64, Value)>,
    /// The variances of its position and its rotation against what it was last measured with.
    pub variances: [f64; 2],
}

impl Path {
    pub fn set(&mut self, keyframe: i64, frame: Value) {
        match self.frames.binary_search_by_key(&keyframe, |it| it.0) {
            Ok(place) => self.frames[place].1 = frame,
            Err(place) => self.frames.insert(place, (keyframe, frame)),
        }
    }

    fn nearest(&self, keyframe: i64) -> Option<&(i64, Value)> {
        let after = self.frames.partition_point(|it| it.0 < keyframe);
        self.frames[after.saturating_sub(1)..].iter().take(2).min_by_key(|it| it.0.abs_diff(keyframe))
    }

    /// By dead reckoning from the nearest of its frames. With none, the world is the odometry frame.
    pub fn at(&self, odometry: &OdometryLog, keyframe: i64, metres: f64) -> Option<Value> {
        let position = odometry.keyframe(keyframe)?.position;
        let Some((from, frame)) = self.nearest(keyframe) else { return Some(Value::of(position * metres)) };
        Some(Value {
            vector: frame.vector + frame.rotation * (position - odometry.nearest(*from)?.position) * metres,
            ..*frame
        })
    }

    /// Those of a measured keyframe, and the drift from the nearest such.
    pub fn variances(&self, own: &RobotLog, keyframe: i64, metres: f64) -> [f64; 2] {
        let ends = self
            .nearest(keyframe)
            .and_then(|it| own.odometry.nearest(it.0))
            .zip(own.odometry.nearest(keyframe));
        let [position, rotation] =
            ends.map_or([0.0; 2], |(from, to)| from.drift_to(to, &own.noise.drift, metres));
        let arm =
            ends.map_or(0.0, |(from, to)| (to.position - from.position).norm_squared() * metres * metres);
        [
            self.variances[0] + position + arm * (self.variances[1] + rotation / 3.0),
            self.variances[1] + rotation,
        ]
    }

    /// Moves each frame into another world.
    pub fn map(&mut self, new_from_old: impl Fn(i64) -> Similarity) {
        self.frames.iter_mut().for_each(|(keyframe, frame)| *frame = frame.mapped(&new_from_old(*keyframe)));
    }

    /// Drops the frames before a keyframe, and keeps their last word as a frame there.
    pub fn forget_before(&mut self, odometry: &OdometryLog, keyframe: i64, metres: f64) {
        let Some(first) =
            odometry.nearest(keyframe).filter(|it| self.frames.first().is_some_and(|old| old.0 < it.index))
        else {
            return;
        };
        self.at(odometry, first.index, metres).into_iter().for_each(|frame| self.set(first.index, frame));
        self.frames.retain(|it| it.0 >= first.index);
    }
}
