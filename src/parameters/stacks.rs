//! What the usual stacks call a robot's odometry, where that depends on how they are started.

use super::wiring::{NAME, Wiring, name_in};

/// For each stack, the patterns that it may publish under.
const LAYOUTS: [&[&str]; 2] = [
    // MAVROS: in ROS 1 or below a robot's namespace, from multi_uas.launch, and with `namespace:=NAME`.
    &[
        "/{name}/mavros/local_position/odom",
        "/mavros/{name}/local_position/odom",
        "/{name}/local_position/odom",
    ],
    // VINS: in ROS 1, and its port to ROS 2.
    &["/{name}/vins_estimator/odometry", "/{name}/odometry"],
];
/// Where those stacks publish for a robot without a namespace. They are no robots' names.
const NODE_NAMES: [&str; 2] = ["mavros", "vins_estimator"];

/// PX4's simulation puts instance N under `/px4_N`, but leaves instance 0 in the root.
pub const FIRST_PX4: &str = "/px4_0";
const PX4_TOPICS: &str = "/fmu/";

/// For a topic of the PX4 in the root, its name as if it had a namespace like the others.
pub fn as_first_px4(topic: &str) -> Option<String> {
    topic.starts_with(PX4_TOPICS).then(|| format!("{FIRST_PX4}{topic}"))
}

/// The reverse: where PX4 publishes this topic of `px4_0`, unless it was given that namespace.
pub fn in_root_for_first_px4(topic: &str) -> Option<&str> {
    topic.strip_prefix(FIRST_PX4).filter(|rest| rest.starts_with(PX4_TOPICS))
}

/// The part of a namespace that names its robot, without a leading slash.
pub fn robot_in_namespace(namespace: &str) -> &str {
    let namespace = namespace.trim_matches('/');
    namespace.strip_prefix("mavros/").unwrap_or(namespace)
}

impl Wiring {
    /// If the parameters name one layout of a stack and these topics have only another, takes that one.
    pub fn adopt_layout_of(&mut self, topics: &[&str]) {
        let own_topic = |pattern: &'static str| pattern.split_once(NAME).map_or("", |(_, rest)| &rest[1..]);
        let is_named = |pattern: &&'static str| {
            *pattern == self.topics.teammate_pattern && own_topic(pattern) == self.topics.odom
        };
        let is_present = |pattern: &str| {
            topics.iter().filter_map(|topic| name_in(topic, pattern)).any(|name| !NODE_NAMES.contains(&name))
        };
        if let Some(layouts) = LAYOUTS.iter().find(|layouts| layouts.iter().any(is_named))
            && self.topics.teammates.is_empty()
            && !is_present(&self.topics.teammate_pattern)
            && let Some(pattern) = layouts.iter().find(|pattern| is_present(pattern))
        {
            tracing::info!("{pattern} is read, as no topic fits {}", self.topics.teammate_pattern);
            (self.topics.teammate_pattern, self.topics.odom) = ((*pattern).into(), own_topic(pattern).into());
        }
    }

    /// Where a robot without a namespace would have its odometry. No teammate's name can be read from that.
    pub fn topic_without_name(&self) -> Option<&str> {
        self.topics
            .teammate_pattern
            .strip_prefix('/')?
            .strip_prefix(NAME)
            .filter(|rest| rest.starts_with('/'))
    }
}

/// What to say of odometry on such a topic.
pub fn left_out_for_lack_of_name(topic: &str) -> String {
    format!(
        "{topic}: is not read, as it has no namespace to name its robot; if it is a teammate's, give that robot a \
         namespace, or list it in `teammates` and `topics.teammates`"
    )
}
