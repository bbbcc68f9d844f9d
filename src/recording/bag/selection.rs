//! Which topics of a bag are the observer's odometry, its teammates' and its camera.
//!
//! The node's own names are tried first. Failing those, a topic is taken if it is the only one that
//! could be meant, and otherwise the user is shown the candidates.

use std::collections::BTreeMap;

use super::odometry::{self, Teammates};
use super::search::{Search, serves};
use super::{Bag, Topic};
use crate::observations::TeammateId;
use crate::parameters::Parameters;
use crate::parameters::wiring::Wiring;
use crate::pipeline::{Input, Role, oriented_topic, shared_inputs};

/// The topics that are read.
#[derive(Debug, Clone)]
pub struct Selection {
    /// The observer's, such as `/robot1`; empty for the root.
    pub namespace: String,
    /// By their index in the bag.
    pub inputs: BTreeMap<usize, Input>,
    /// Those that are listed but absent too.
    pub teammates: Vec<TeammateId>,
}

/// Chooses topics, and sets the parameters of the detector and of TF to agree. An error lists all that is
/// missing. If `detector.type` is set, no other source of bearings is tried.
pub(crate) fn select(
    bag: &Bag,
    parameters: &mut Parameters,
    namespace: &str,
    is_detector_set: bool,
) -> Result<Selection, String> {
    let topics = bag.topics();
    let search = Search::new(topics, &parameters.wiring, namespace);
    super::named_topics::check_types(&search, parameters, is_detector_set)?;
    let mut sensors = super::sensors::select(&search, parameters, is_detector_set);
    let wiring = &mut parameters.wiring;
    let observer = odometry::observer(bag, &search, wiring);
    let teammates =
        odometry::teammates(bag, &search, wiring, observer.as_ref().ok().and_then(Option::as_deref));
    let shared = teammates.as_ref().map(|teammates| shared(&search, wiring, teammates)).unwrap_or_default();
    if shared.iter().any(|input| matches!(input.role, Role::Sightings(_)))
        && let Err(need) = &sensors
    {
        tracing::warn!("only the teammates' cameras are used, as the observer has no {need}");
        sensors = Ok(Vec::new());
    }
    let (observer, teammates, sensors) = match (observer, teammates, sensors) {
        (Ok(observer), Ok(teammates), Ok(sensors)) => (observer, teammates, sensors),
        (observer, teammates, sensors) => {
            let needs = [observer.err(), teammates.err(), sensors.err()].into_iter().flatten();
            let needs: String = needs.map(|need| format!("\n  - {need}")).collect();
            return Err(format!("this bag lacks what is needed:{needs}\n{}", inventory(topics)));
        }
    };
    let mut wanted = Vec::from_iter(observer.map(|topic| Input { topic, role: Role::Observer }));
    wanted.extend(teammates.iter().filter_map(|(name, topic)| {
        Some(Input { topic: topic.clone()?, role: Role::Teammate(name.clone()) })
    }));
    wanted.push(Input { topic: search.resolve(&wiring.topics.ranges), role: Role::Ranges(None) });
    wanted.extend(sensors.into_iter().chain(shared));
    let oriented = wanted.iter().filter_map(Input::oriented).filter(|it| search.has(&it.topic, &it.role));
    wanted.extend(Vec::from_iter(oriented));
    for (name, role) in [("tf", Role::Tf), ("tf_static", Role::TfStatic)] {
        wanted.push(Input { topic: search.own_or_global(name, &role), role });
    }
    if wiring.teammates.is_empty() {
        warn_of_unread(&search, wiring, &wanted);
    }
    let inputs = topics.iter().enumerate().filter_map(|(index, topic)| {
        Some((
            index,
            wanted.iter().find(|input| input.topic == topic.name && serves(topic, &input.role))?.clone(),
        ))
    });
    let selection = Selection {
        inputs: inputs.collect(),
        namespace: search.namespace,
        teammates: teammates.into_keys().collect(),
    };
    selection.log(wiring);
    Ok(selection)
}

/// The teammates' sightings and ranges: where the parameters say, or else in the namespace of their odometry.
fn shared(search: &Search, wiring: &Wiring, teammates: &Teammates) -> Vec<Input> {
    let mut inputs = Vec::new();
    let patterns =
        [("sightings", &wiring.topics.sightings_pattern), ("ranges", &wiring.topics.ranges_pattern)];
    for (name, odometry) in teammates {
        let namespace = odometry.as_ref().and_then(|topic| search.owner(topic));
        let namespace = namespace.filter(|namespace| *namespace != search.namespace);
        for (Input { topic, role }, (usual, pattern)) in shared_inputs(wiring, name).into_iter().zip(patterns)
        {
            let beside = namespace.filter(|_| pattern.is_empty()).map(|it| format!("{it}/{usual}"));
            let topic = [topic].into_iter().chain(beside).find(|topic| search.has(topic, &role));
            inputs.extend(topic.map(|topic| Input { topic, role }));
        }
    }
    inputs
}

fn warn_of_unread(search: &Search, wiring: &Wiring, wanted: &[Input]) {
    let own_sightings = search.resolve(&wiring.topics.sightings);
    for (role, name) in [(Role::Sightings(None), "sightings"), (Role::Ranges(None), "ranges")] {
        let is_read = |topic: &&str| {
            *topic == own_sightings
                || *topic == oriented_topic(&own_sightings)
                || wanted.iter().any(|it| it.topic == *topic)
        };
        for topic in search.all(&role).into_iter().filter(|topic| !is_read(topic)) {
            tracing::warn!(
                "{topic}: is not read, as it is of no robot that has odometry; see `topics.{name}` and \
                 `topics.{name}_pattern`"
            );
        }
    }
}

impl Selection {
    fn log(&self, wiring: &Wiring) {
        let topics = |has_role: fn(&Role) -> bool| {
            let inputs = self.inputs.values().filter(|input| has_role(&input.role));
            inputs.map(|input| input.topic.as_str()).collect::<Vec<_>>().join(", ")
        };
        let or_frame =
            |topics: String, frame| if topics.is_empty() { format!("`{frame}` on TF") } else { topics };
        let lists = [
            ("observer", or_frame(topics(|role| *role == Role::Observer), &wiring.odom_frame)),
            (
                "teammates",
                or_frame(topics(|it| matches!(it, Role::Teammate(_))), &wiring.teammate_odom_frame),
            ),
            (
                "camera",
                topics(|it| matches!(it, Role::Bearings | Role::Sightings(None)) || it.camera().is_some()),
            ),
            ("teammates' sightings", topics(|role| matches!(role, Role::Sightings(Some(_))))),
            ("ranges", topics(|role| matches!(role, Role::Ranges(_)))),
        ];
        let lists = lists.iter().filter(|(_, list)| !list.is_empty());
        tracing::info!("{}", Vec::from_iter(lists.map(|(of, list)| format!("{of}: {list}"))).join("; "));
    }
}

fn inventory(topics: &[Topic]) -> String {
    /// Most topics that an error lists.
    const MAX_LISTED: usize = 100;
    if topics.is_empty() {
        return "It has no topics.".into();
    }
    let line = |topic: &Topic| format!("\n  {} ({}): {} messages", topic.name, topic.type_name, topic.count);
    let rest = topics.len().checked_sub(MAX_LISTED + 1).map(|rest| format!("\n  and {} more", rest + 1));
    format!("It has:{}", topics.iter().take(MAX_LISTED).map(line).chain(rest).collect::<String>())
}
