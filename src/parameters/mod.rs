//! The one set of parameters that the node, the command line and the docs share.
//!
//! A parameter's name is the path of its field, joined by dots.

mod estimation;
pub mod load;
mod robot;
pub mod stacks;
pub mod vision;
pub mod wiring;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

pub use estimation::{Axes, Limits, Model, Motion, Odometry, Window};
pub use robot::{MAX_MARKERS, OBSERVER_NAME, Robot};

/// Every parameter, with its default.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Parameters {
    /// What is unknown about each teammate.
    pub model: Model,
    /// Standard deviation of a bearing, per axis.
    pub bearing_noise_deg: f64,
    /// How sure a fit must be to count as localized.
    pub limits: Limits,
    /// How far odometry is trusted.
    pub odometry: Odometry,
    /// How much the live estimator remembers.
    pub window: Window,
    /// What is known of single robots, by name. The observer is called `observer`.
    pub robots: BTreeMap<String, Robot>,
    /// Cameras and detectors.
    #[serde(flatten)]
    pub vision: vision::Vision,
    /// Topics and frames.
    #[serde(flatten)]
    pub wiring: wiring::Wiring,
}

impl Default for Parameters {
    fn default() -> Self {
        Self {
            model: Model::default(),
            bearing_noise_deg: 1.0,
            limits: Limits::default(),
            odometry: Odometry::default(),
            window: Window::default(),
            robots: BTreeMap::new(),
            vision: vision::Vision::default(),
            wiring: wiring::Wiring::default(),
        }
    }
}

/// A parameter whose value cannot be used.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("parameter `{name}`: {problem}")]
#[non_exhaustive]
pub struct InvalidParameter {
    /// The parameter's full name.
    pub name: String,
    /// What is wrong, and what would be right.
    pub problem: String,
}

impl InvalidParameter {
    pub(crate) fn new(name: &str, problem: impl Into<String>) -> Self {
        Self { name: name.into(), problem: problem.into() }
    }
}

impl Parameters {
    /// Reads a ROS parameter file. If it has sections for several robots, `namespace` picks one.
    pub fn from_file(
        path: impl AsRef<std::path::Path>,
        namespace: Option<&str>,
    ) -> Result<Self, load::LoadError> {
        let mut loader = load::Loader::offline(namespace);
        loader.read_file(path.as_ref())?;
        loader.finish()
    }

    /// Checks each value against its range.
    pub fn validate(&self) -> Result<(), InvalidParameter> {
        check_range("bearing_noise_deg", self.bearing_noise_deg, 1e-6, 45.0)?;
        estimation::validate(self)?;
        robot::validate(&self.robots)?;
        self.vision.validate()?;
        self.wiring.validate()
    }
}

pub(crate) fn check_range(name: &str, value: f64, least: f64, most: f64) -> Result<(), InvalidParameter> {
    if (least..=most).contains(&value) {
        return Ok(());
    }
    Err(InvalidParameter::new(name, format!("{value} is out of range; give a value from {least} to {most}")))
}
