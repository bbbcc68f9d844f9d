//! Parameters of topics and frames.

use serde::{Deserialize, Serialize};

use super::{InvalidParameter, check_range};
use crate::observations::MAX_TEAMMATES;

/// Stands for a robot's name in patterns of topics and frames.
pub(super) const NAME: &str = "{name}";

/// Parameters of topics and frames.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Wiring {
    /// The teammates' names. Empty: all that are found.
    pub teammates: Vec<String>,
    /// Where the input is.
    pub topics: Topics,
    /// The frame whose pose the observer's odometry gives. Empty: as the odometry says.
    pub body_frame: String,
    /// If set, the observer's odometry is read from TF, as the pose of its body in this frame.
    pub odom_frame: String,
    /// A teammate's odometry frame on TF. With `{name}`, teammates are read from the observer's TF.
    pub teammate_odom_frame: String,
    /// A teammate's body frame on TF, perhaps with `{name}`. Empty: it has a usual name.
    pub teammate_body_frame: String,
    /// Whether transforms are published.
    pub publish_tf: bool,
    /// Transforms are dated this many seconds ahead, so that they hold until the next.
    pub transform_tolerance: f64,
    /// Where the node keeps what it has learnt, for its next start. It may hold `{name}`.
    pub state_file: Option<String>,
}

impl Default for Wiring {
    fn default() -> Self {
        Self {
            teammates: Vec::new(),
            topics: Topics::default(),
            body_frame: String::new(),
            odom_frame: String::new(),
            teammate_odom_frame: String::new(),
            teammate_body_frame: String::new(),
            publish_tf: true,
            transform_tolerance: 0.0,
            state_file: None,
        }
    }
}

/// Where the input is. Names without a leading slash are in the observer's namespace.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Topics {
    /// The observer's odometry.
    pub odom: String,
    /// Any teammate's odometry, with `{name}` for its name.
    pub teammate_pattern: String,
    /// Instead of the pattern, one topic for each of `teammates`.
    pub teammates: Vec<String>,
    /// The detector's output, or the user's own bearings.
    pub bearings: String,
    /// What the observer tells its teammates of what it sees, or the user's own sightings.
    pub sightings: String,
    /// Any teammate's sightings. Empty: in the namespace that `teammate_pattern` gives it.
    pub sightings_pattern: String,
    /// The observer's radio ranges.
    pub ranges: String,
    /// Any teammate's radio ranges. Empty: in the namespace that `teammate_pattern` gives it.
    pub ranges_pattern: String,
}

impl Default for Topics {
    fn default() -> Self {
        Self {
            odom: "odom".into(),
            teammate_pattern: format!("/{NAME}/odom"),
            teammates: Vec::new(),
            bearings: "bearings".into(),
            sightings: "sightings".into(),
            sightings_pattern: String::new(),
            ranges: "ranges".into(),
            ranges_pattern: String::new(),
        }
    }
}

impl Wiring {
    /// The odometry topic of the teammate with this name.
    pub fn topic_of_teammate(&self, name: &str) -> String {
        let listed = self.teammates.iter().zip(&self.topics.teammates).find(|(listed, _)| *listed == name);
        listed.map_or_else(|| self.topics.teammate_pattern.replace(NAME, name), |(_, topic)| topic.clone())
    }

    /// The robot whose odometry would be on this topic, be it a teammate or the observer. A name that
    /// is not listed is one word, so that `/a/wheels/odom` is not taken for a robot beside `/a/odom`.
    pub fn robot_of_topic(&self, topic: &str) -> Option<String> {
        if let Some(name) = self.teammates.iter().find(|name| self.topic_of_teammate(name) == topic) {
            return Some(name.clone());
        }
        name_in(topic, &self.topics.teammate_pattern).map(String::from)
    }

    /// The topic of this teammate's sightings.
    pub fn sightings_of_teammate(&self, name: &str) -> String {
        self.shared_topic(&self.topics.sightings_pattern, name, "sightings")
    }

    /// The topic of this teammate's radio ranges.
    pub fn ranges_of_teammate(&self, name: &str) -> String {
        self.shared_topic(&self.topics.ranges_pattern, name, "ranges")
    }

    fn shared_topic(&self, pattern: &str, name: &str, usual: &str) -> String {
        if !pattern.is_empty() {
            return with_name(pattern, name);
        }
        let (before, after) = self.topics.teammate_pattern.split_once(NAME).unwrap_or(("/", ""));
        format!("{before}{name}{}/{usual}", after.split('/').next().unwrap_or_default())
    }

    /// Whether the observer's odometry is read from TF, and from no topic of its own.
    pub fn is_observer_on_tf(&self) -> bool {
        !self.odom_frame.is_empty()
    }

    /// Whether teammates' odometry is read from the observer's TF, under frames that hold their names.
    pub fn are_teammates_on_tf(&self) -> bool {
        self.teammate_odom_frame.contains(NAME)
    }

    /// The robot whose odometry frame this would be on the observer's TF.
    pub fn robot_of_frame(&self, frame: &str) -> Option<String> {
        let pattern = self.teammate_odom_frame.trim_start_matches('/');
        let name = name_in(frame.trim_start_matches('/'), pattern)?;
        (self.teammates.is_empty() || self.teammates.iter().any(|listed| listed == name)).then(|| name.into())
    }

    pub(super) fn validate(&self) -> Result<(), InvalidParameter> {
        let Topics { odom, teammate_pattern, teammates, bearings, .. } = &self.topics;
        check_distinct("teammates", &self.teammates)?;
        check_distinct("topics.teammates", teammates)?;
        if !teammates.is_empty() && teammates.len() != self.teammates.len() {
            let (topics, names) = (teammates.len(), self.teammates.len());
            let problem = format!("it has {topics} topics for {names} `teammates`; give one for each name");
            return Err(InvalidParameter::new("topics.teammates", problem));
        }
        check_pattern("topics.teammate_pattern", teammate_pattern, "odom")?;
        for (usual, own, pattern) in [
            ("sightings", &self.topics.sightings, &self.topics.sightings_pattern),
            ("ranges", &self.topics.ranges, &self.topics.ranges_pattern),
        ] {
            check_topic(&format!("topics.{usual}"), own)?;
            if !pattern.is_empty() {
                check_pattern(&format!("topics.{usual}_pattern"), pattern, usual)?;
            }
        }
        check_range("transform_tolerance", self.transform_tolerance, 0.0, 10.0)?;
        check_topic("topics.odom", odom)?;
        check_topic("topics.bearings", bearings)?;
        teammates.iter().try_for_each(|topic| check_topic("topics.teammates", topic))
    }
}

/// A pattern of topics or frames, for the robot with this name.
pub fn with_name(pattern: &str, name: &str) -> String {
    pattern.replace(NAME, name)
}

/// The one word that stands in `text` where `pattern` has `{name}`.
pub(crate) fn name_in<'a>(text: &'a str, pattern: &str) -> Option<&'a str> {
    let (before, after) = pattern.split_once(NAME)?;
    text.strip_prefix(before)?.strip_suffix(after).filter(|name| !name.is_empty() && !name.contains('/'))
}

fn check_pattern(parameter: &str, pattern: &str, usual: &str) -> Result<(), InvalidParameter> {
    if pattern.matches(NAME).count() != 1 || !pattern.starts_with('/') {
        let problem = format!("it must start with / and hold {NAME} once, as in /{NAME}/{usual}");
        return Err(InvalidParameter::new(parameter, problem));
    }
    check_topic(parameter, &with_name(pattern, "name"))
}

fn check_distinct(parameter: &str, names: &[String]) -> Result<(), InvalidParameter> {
    let repeated = || names.iter().enumerate().find(|(index, name)| names[..*index].contains(name));
    let problem = if names.len() > MAX_TEAMMATES {
        format!("{} entries are more than the limit of {MAX_TEAMMATES}", names.len())
    } else if names.iter().any(String::is_empty) {
        "an entry is empty; remove it".into()
    } else if let Some((_, name)) = repeated() {
        format!("`{name}` is listed twice; remove one")
    } else {
        return Ok(());
    };
    Err(InvalidParameter::new(parameter, problem))
}

/// Checks that ROS takes this as the name of a topic.
pub(crate) fn check_topic(parameter: &str, topic: &str) -> Result<(), InvalidParameter> {
    let is_word = |word: &str| {
        word.starts_with(|first: char| !first.is_ascii_digit())
            && word.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_')
    };
    if topic.strip_prefix('/').unwrap_or(topic).split('/').all(is_word) {
        return Ok(());
    }
    let problem = format!(
        "`{topic}` is not a ROS topic name; use letters, digits and _ between single slashes, with no \
         digit first"
    );
    Err(InvalidParameter::new(parameter, problem))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn topics_and_names_map_both_ways() {
        let mut wiring = Wiring::default();
        assert_eq!(wiring.robot_of_topic("/a/odom").as_deref(), Some("a"));
        for topic in ["/odom", "/a/wheels/odom", "/a/teammates/b/odom", "/a/odometry"] {
            assert_eq!(wiring.robot_of_topic(topic), None, "{topic}");
        }
        wiring.teammates = vec!["b".into()];
        wiring.topics.teammates = vec!["/vio/pose".into()];
        assert_eq!(wiring.topic_of_teammate("b"), "/vio/pose");
        assert_eq!(wiring.robot_of_topic("/vio/pose").as_deref(), Some("b"));
    }

    #[test]
    fn shared_topics_lie_in_the_robots_namespace() {
        let mut wiring = Wiring::default();
        assert_eq!(wiring.sightings_of_teammate("a"), "/a/sightings");
        wiring.topics.teammate_pattern = "/fleet/uav{name}/mavros/odom".into();
        assert_eq!(wiring.ranges_of_teammate("1"), "/fleet/uav1/ranges");
        wiring.topics.ranges_pattern = "/uwb/tag{name}".into();
        assert_eq!(wiring.ranges_of_teammate("1"), "/uwb/tag1");
    }

    #[test]
    fn names_the_parameter_at_fault() {
        let fault = |change: fn(&mut Wiring)| {
            let mut wiring = Wiring::default();
            change(&mut wiring);
            wiring.validate().unwrap_err().name
        };
        assert_eq!(fault(|wiring| wiring.teammates = vec!["a".into(), "a".into()]), "teammates");
        assert_eq!(fault(|wiring| wiring.topics.teammates = vec!["/a".into()]), "topics.teammates");
        assert_eq!(
            fault(|wiring| wiring.topics.teammate_pattern = "/odom".into()),
            "topics.teammate_pattern"
        );
        assert_eq!(fault(|wiring| wiring.topics.odom = "my odom".into()), "topics.odom");
        assert_eq!(fault(|wiring| wiring.topics.bearings = "/1/seen".into()), "topics.bearings");
    }
}
