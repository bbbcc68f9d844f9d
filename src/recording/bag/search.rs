//! A bag's topics as one of its robots sees them.

use std::collections::BTreeSet;

use super::Topic;
use crate::parameters::stacks::{FIRST_PX4, as_first_px4, in_root_for_first_px4};
use crate::parameters::wiring::Wiring;
use crate::pipeline::Role;

/// Where the usual stacks publish a robot's odometry. Of several, the first is taken.
pub(super) const USUAL_ODOMETRY: [&str; 9] = [
    "mavros/local_position/odom",
    "mavros/local_position/pose",
    "local_position/odom",
    "local_position/pose",
    "fmu/out/vehicle_odometry",
    "vins_estimator/odometry",
    "ov_msckf/odomimu",
    "visual_slam/tracking/odometry",
    "odometry/filtered",
];

/// Where the ROS 2 port of VINS publishes it. Too many other topics end in this word for it to mark a namespace.
pub(super) const PLAIN_ODOMETRY: &str = "odometry";

/// Parts of the names of the node's own output, and of the pictures that VINS draws.
const NOT_INPUT: [&str; 4] = ["/teammates/", "/debug_image", "/image_track", "/match_image"];

/// Parts of the names of topics whose poses are commands, or are not one smooth path of the robot.
const NOT_ODOMETRY: &str =
    "setpoint goal target waypoint desired reference command initialpose amcl extrinsic";
/// The same, where they are whole words.
const NOT_ODOMETRY_WORDS: &str = "cmd ref sp des home";

/// Namespaces have a leading slash and no trailing one, so the root is empty.
pub(super) struct Search<'a> {
    pub topics: &'a [Topic],
    /// The namespace of each robot that has odometry.
    robots: BTreeSet<&'a str>,
    /// The observer's.
    pub namespace: String,
}

/// The namespace of the one robot that has a camera. Failing that, it is the root.
pub(crate) fn observer_namespace(topics: &[Topic], wiring: &Wiring) -> Result<String, String> {
    let search = Search::new(topics, wiring, "");
    let owners_of = |roles: &[Role]| -> BTreeSet<_> {
        let owners = roles.iter().flat_map(|role| search.all(role)).filter_map(|name| search.owner(name));
        let odom = &wiring.topics.odom;
        owners.filter(|owner| !odom.starts_with('/') || Some(*owner) == search.owner(odom)).collect()
    };
    let mut owners = owners_of(&[Role::Bearings, Role::Detections(0), Role::Boxes(0), Role::Image(0)]);
    let sightings = Role::Sightings(None);
    // Sightings go round the team, so they tell less of who made the bag. One in the root is no teammate.
    if owners.is_empty() && !search.has(&search.resolve(&wiring.topics.sightings), &sightings) {
        owners = owners_of(&[sightings]);
    }
    if owners.len() > 1 {
        let list =
            Vec::from_iter(owners.iter().map(|owner| if owner.is_empty() { "/" } else { owner })).join(", ");
        return Err(format!(
            "several robots in this bag have a camera ({list}); choose the observer with --namespace"
        ));
    }
    Ok(owners.first().copied().unwrap_or_default().into())
}

/// Whether a topic has messages of a type that this role takes.
pub(super) fn serves(topic: &Topic, role: &Role) -> bool {
    topic.count > 0 && role.types().contains(&topic.type_name.as_str())
}

/// Whether a pose topic may be taken for odometry without being named. `name` is within its robot's namespace.
pub(super) fn may_be_odometry(name: &str) -> bool {
    let name = name.to_lowercase();
    let is_command = NOT_ODOMETRY.split(' ').any(|part| name.replace('_', "").contains(part))
        || name.split(['/', '_']).any(|word| NOT_ODOMETRY_WORDS.split(' ').any(|other| other == word));
    // PX4 listens under `in`.
    !is_command && !name.contains("fmu/in/")
}

/// The namespace in which `topic` is called `name`.
pub(super) fn namespace_of<'a>(topic: &'a str, name: &str) -> Option<&'a str> {
    topic.strip_suffix(name)?.strip_suffix('/')
}

/// The namespaces that have odometry, under the name `odom` or a usual one, or failing that under any.
pub(super) fn robots_in<'a>(topics: &'a [Topic], odom: &str) -> BTreeSet<&'a str> {
    let poses = names_for(topics, &Role::Observer);
    let robot_of = |topic: &&'a str| {
        let namespaces = USUAL_ODOMETRY.iter().chain([&odom]).filter_map(|name| namespace_of(topic, name));
        namespaces.min_by_key(|namespace| namespace.len())
    };
    let mut robots: BTreeSet<_> = poses.iter().filter_map(robot_of).collect();
    // The rest of PX4's first instance may be in a namespace, though its autopilot is not.
    if poses.iter().any(|topic| as_first_px4(topic).is_some())
        && topics.iter().any(|it| it.name.starts_with(&format!("{FIRST_PX4}/")))
    {
        robots.insert(FIRST_PX4);
    }
    if robots.is_empty() {
        let first_namespace = |name: &'a str| name[1..].find('/').map_or("", |end| &name[..=end]);
        robots = poses.into_iter().filter(|name| may_be_odometry(name)).map(first_namespace).collect();
    }
    if robots.is_empty() {
        robots = names_for(topics, &Role::Tf).into_iter().filter_map(|it| namespace_of(it, "tf")).collect();
    }
    robots
}

/// The topics that could have this role, but for those that are never input.
fn names_for<'a>(topics: &'a [Topic], role: &Role) -> Vec<&'a str> {
    let names = topics.iter().filter(|topic| serves(topic, role)).map(|topic| topic.name.as_str());
    names.filter(|name| !NOT_INPUT.iter().any(|part| name.contains(part))).collect()
}

impl<'a> Search<'a> {
    pub(super) fn new(topics: &'a [Topic], wiring: &Wiring, namespace: &str) -> Self {
        let namespace: String = format!("/{}", namespace.trim_matches('/')).trim_end_matches('/').into();
        let mut robots = robots_in(topics, &wiring.topics.odom);
        // A namespace that is given is one robot, whatever lies below it.
        let is_within = |name: &str| name.strip_prefix(&namespace).is_some_and(|rest| rest.starts_with('/'));
        if let Some(topic) = topics.iter().find(|topic| !namespace.is_empty() && is_within(&topic.name)) {
            robots.retain(|robot| !is_within(robot));
            robots.insert(&topic.name[..namespace.len()]);
        }
        Self { topics, robots, namespace }
    }

    /// The full name of one of the observer's topics.
    pub(super) fn resolve(&self, topic: &str) -> String {
        if topic.starts_with('/') { topic.into() } else { format!("{}/{topic}", self.namespace) }
    }

    /// This topic, or where PX4 has put it instead.
    pub(super) fn published_name(&self, topic: String, role: &Role) -> String {
        let in_root =
            in_root_for_first_px4(&topic).filter(|it| !self.has(&topic, role) && self.has(it, role));
        in_root.map(String::from).unwrap_or(topic)
    }

    /// The observer's own topic of this name. Where each robot has a TF tree, the global one is somebody else's.
    pub(super) fn own_or_global(&self, name: &str, role: &Role) -> String {
        Some(self.resolve(name)).filter(|own| self.has(own, role)).unwrap_or_else(|| format!("/{name}"))
    }

    pub(super) fn has(&self, name: &str, role: &Role) -> bool {
        self.topics.iter().any(|topic| topic.name == name && serves(topic, role))
    }

    /// The topics that could have this role.
    pub(super) fn all(&self, role: &Role) -> Vec<&'a str> {
        names_for(self.topics, role)
    }

    /// Those of them that are the observer's, or else those that are no robot's.
    pub(super) fn candidates(&self, role: &Role) -> Vec<&'a str> {
        let of = |owner| Vec::from_iter(self.all(role).into_iter().filter(|name| self.owner(name) == owner));
        Some(of(Some(&self.namespace))).filter(|own| !own.is_empty()).unwrap_or_else(|| of(None))
    }

    /// The robot with the longest namespace that holds this topic.
    pub(super) fn owner(&self, topic: &str) -> Option<&'a str> {
        topic.rmatch_indices('/').find_map(|(end, _)| self.robots.get(&topic[..end]).copied())
    }
}

/// The end of a sentence that lists candidates, if there are any.
pub(super) fn among(candidates: &[&str]) -> String {
    if candidates.is_empty() { String::new() } else { format!(" (candidates: {})", candidates.join(", ")) }
}
