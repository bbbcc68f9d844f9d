//! What the estimator takes, whatever it came as.

use crate::geometry::{Pose, Stamp};
use crate::observations::{Bearing, Observations, RadioRange, StatedVariance, TeammateId, View};

/// Something that the estimator takes.
#[derive(Debug, Clone, PartialEq)]
pub enum Datum {
    /// The observer's body in its odometry frame.
    Observer(Stamp, Pose),
    /// A teammate's body in its odometry frame.
    Teammate(TeammateId, Stamp, Pose),
    /// What a teammate, or with `None` the observer, detected in one image. A message says where the
    /// camera looked, and a folder does not.
    Frame(Option<TeammateId>, Stamp, Vec<Bearing>, Option<View>),
    /// A radio's range.
    Radio(RadioRange),
    /// A robot's odometry says that its frame has moved. Its first pose in the new one has this stamp.
    Restart(Option<TeammateId>, Stamp),
    /// What a robot's odometry says of its own error.
    Variance(Option<TeammateId>, Stamp, StatedVariance),
}

impl Datum {
    /// Of poses with one stamp, the first is kept. Of a robot's frames, the last is kept.
    pub fn add_to(self, observations: &mut Observations) {
        match self {
            Self::Observer(stamp, pose) => _ = observations.observer.insert(stamp, pose),
            Self::Teammate(name, stamp, pose) => {
                _ = observations.teammates.entry(name).or_default().insert(stamp, pose)
            }
            Self::Frame(seer, stamp, bearings, _) => observations.add_frame(seer, stamp, bearings),
            Self::Radio(range) => observations.radio_ranges.push(range),
            Self::Variance(..) => {}
            Self::Restart(None, _) => observations.observer = Default::default(),
            Self::Restart(Some(name), _) => _ = observations.teammates.insert(name, Default::default()),
        }
    }
}
