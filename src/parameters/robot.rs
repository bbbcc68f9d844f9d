//! Parameters of single robots.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::estimation::{check_drift, check_rotation};
use super::{Axes, InvalidParameter, Parameters, check_range};

/// What files and parameters call the observer.
pub const OBSERVER_NAME: &str = "observer";

/// Most markers of one robot whose places are estimated: one on each face of a box.
pub const MAX_MARKERS: usize = 6;

/// What is known of one robot. What is not set holds as for the whole team.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Robot {
    /// The codes that it wears. Empty: they are found.
    pub ids: Vec<i64>,
    /// Its marker's place in its body frame, in metres.
    pub marker_offset: Option<[f64; 3]>,
    /// The place of each marker in `ids`, as three numbers each. Empty: they are found.
    pub marker_offsets: Vec<f64>,
    /// Its clock minus the team's, in seconds.
    pub time_offset: f64,
    /// The axes of its odometry.
    pub axes: Option<Axes>,
    /// Its marker's orientation in its body frame, as `x y z w`.
    pub marker_rotation: Option<[f64; 4]>,
    /// `x`, `y`, `z` and yaw in degrees of its body at its first pose, in any one frame that the team shares.
    pub start: Option<[f64; 4]>,
    /// Its own `odometry.drift`.
    pub drift: Option<[f64; 3]>,
}

impl Parameters {
    /// What is known of the robot with this name.
    pub(crate) fn robot(&self, name: &str) -> Robot {
        self.robots.get(name).cloned().unwrap_or_default()
    }

    /// A teammate's clock minus the observer's, as far as it is given.
    pub(crate) fn time_offset_of(&self, name: &str) -> f64 {
        self.robot(name).time_offset - self.robot(OBSERVER_NAME).time_offset
    }

    /// The parameters of the robot that its teammates call `name`, so that one file can serve a whole team.
    #[doc(hidden)]
    pub fn as_seen_by(mut self, name: &str) -> Self {
        if let Some(own) = self.robots.remove(name) {
            self.robots.insert(OBSERVER_NAME.into(), own);
        }
        self
    }
}

pub(super) fn validate(robots: &BTreeMap<String, Robot>) -> Result<(), InvalidParameter> {
    /// In seconds: ROS's stamps span 136 years.
    const MAX_TIME_OFFSET: f64 = 4.3e9;
    let mut wearers = BTreeMap::new();
    for (name, robot) in robots {
        let named = |field: &str| format!("robots.{name}.{field}");
        for coordinate in robot.marker_offset.unwrap_or_default() {
            check_range(&named("marker_offset"), coordinate, -100.0, 100.0)?;
        }
        for coordinate in &robot.marker_offsets {
            check_range(&named("marker_offsets"), *coordinate, -100.0, 100.0)?;
        }
        check_range(&named("time_offset"), robot.time_offset, -MAX_TIME_OFFSET, MAX_TIME_OFFSET)?;
        check_rotation(&named("marker_rotation"), robot.marker_rotation)?;
        check_drift(&named("drift"), robot.drift)?;
        robot.start.into_iter().flatten().try_for_each(|it| check_range(&named("start"), it, -1e9, 1e9))?;
        let (numbers, ids) = (robot.marker_offsets.len(), robot.ids.len());
        if numbers != 0 && numbers != 3 * ids {
            let problem = format!("it has {numbers} numbers for {ids} `ids`; give x, y and z for each");
            return Err(InvalidParameter::new(&named("marker_offsets"), problem));
        }
        if numbers == 0 && ids > MAX_MARKERS {
            let problem =
                format!("the places of at most {MAX_MARKERS} markers can be found; give `marker_offsets`");
            return Err(InvalidParameter::new(&named("ids"), problem));
        }
        for id in &robot.ids {
            if wearers.insert(*id, name) == Some(name) {
                return Err(InvalidParameter::new(
                    &named("ids"),
                    format!("{id} is listed twice; remove one"),
                ));
            }
        }
    }
    Ok(())
}
