//! Where a measurement's stamp falls in a robot's odometry. All three shifts of a stamp are resolved here.
//!
//! `odometry stamp = stamp − clock(measurer) − delay(measurer) + clock(robot) + lag(robot)`

use crate::graph::{Constant, Key, RobotId, Values};

/// In seconds: a robot's clock minus the observer's, beyond what is stated.
pub const CLOCK: Constant = Constant::named("clock");
/// How long after an image is taken it is stamped.
pub const CAMERA_DELAY: Constant = Constant::named("delay");
/// How long after a robot is somewhere its odometry says so. Dead reckoning from commands has a negative lag.
pub const LAG: Constant = Constant::named("lag");

/// What gave a stamp.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Stamped {
    ByCamera(RobotId),
    /// A radio, or anything else that has no delay.
    ByClock(RobotId),
}

impl Stamped {
    /// The constants that move the stamp in a robot's odometry, each with its sign.
    pub fn terms(self, robot: RobotId) -> impl Iterator<Item = (Key, f64)> {
        let (Self::ByCamera(measurer) | Self::ByClock(measurer)) = self;
        let terms = [
            (measurer, CLOCK, -1.0, measurer != robot),
            (measurer, CAMERA_DELAY, -1.0, matches!(self, Self::ByCamera(_))),
            (robot, CLOCK, 1.0, measurer != robot),
            (robot, LAG, 1.0, true),
        ];
        terms
            .into_iter()
            .filter(|term| term.3)
            .map(|(whose, constant, sign, _)| (Key::Constant(whose, constant), sign))
    }

    /// The seconds to add to the stamp.
    pub fn shift(self, robot: RobotId, values: &Values) -> f64 {
        self.terms(robot).map(|(key, sign)| sign * values.value(key).vector.x).sum()
    }
}
