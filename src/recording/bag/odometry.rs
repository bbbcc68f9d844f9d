//! Where a bag has the odometry of the observer and of its teammates.

use std::collections::{BTreeMap, BTreeSet};

use super::Bag;
use super::search::{PLAIN_ODOMETRY, Search, USUAL_ODOMETRY, among, may_be_odometry, namespace_of};
use crate::messages::{Odometry, PoseStamped, RosMessage};
use crate::observations::{MAX_TEAMMATES, TeammateId};
use crate::parameters::stacks::{as_first_px4, left_out_for_lack_of_name, robot_in_namespace};
use crate::parameters::wiring::{Topics, Wiring, with_name};
use crate::pipeline::Role;

/// What REP 105 calls the frame, alone and in a tree that robots share.
const ODOM_FRAME: &str = "odom";
const PREFIXED_ODOM_FRAME: &str = "{name}/odom";
/// Each robot's own TF, as Nav2 has it in a namespace.
const OWN_TF: &str = "/{name}/tf";

/// Each teammate's topic. One that is on the observer's TF has none.
pub(super) type Teammates = BTreeMap<TeammateId, Option<String>>;

/// The observer's topic, or `None` if it is on TF. `wiring` is changed to name what was found there.
pub(super) fn observer(bag: &Bag, search: &Search, wiring: &mut Wiring) -> Result<Option<String>, String> {
    let own = |topic: &str| search.published_name(search.resolve(topic), &Role::Observer);
    let (expected, tf) = (own(&wiring.topics.odom), search.own_or_global("tf", &Role::Tf));
    let (has_poses, name) = (|topic: &String| search.has(topic, &Role::Observer), search.namespace.get(1..));
    if wiring.is_observer_on_tf() {
        let need = format!("the observer's odometry on {tf}, since `odom_frame` is set");
        return search.has(&tf, &Role::Tf).then_some(None).ok_or(need);
    }
    if has_poses(&expected) {
        return Ok(Some(expected));
    }
    if wiring.topics.odom == Topics::default().odom {
        let like_teammates = name.map(|name| wiring.topic_of_teammate(name));
        let mut usual =
            like_teammates.into_iter().chain(USUAL_ODOMETRY.map(own)).chain([own(PLAIN_ODOMETRY)]);
        let candidates = own_candidates(search, wiring);
        if let Some(topic) = usual.find(has_poses).or_else(|| only(&candidates).map(String::from)) {
            return Ok(Some(topic));
        }
        if candidates.is_empty() {
            let moving = bag.parent_frames(&tf);
            let frames = name.map(|name| with_name(PREFIXED_ODOM_FRAME, name)).into_iter();
            if let Some(frame) = frames.chain([ODOM_FRAME.into()]).find(|frame| moving.contains(frame)) {
                wiring.odom_frame = frame;
                return Ok(None);
            }
        }
    }
    Err(format!(
        "the observer's odometry on {expected}; name its topic with -p topics.odom:=TOPIC, its frame on TF with \
         -p odom_frame:=FRAME, or its robot with --namespace{}",
        among(&search.all(&Role::Observer))
    ))
}

fn only<'a>(topics: &[&'a str]) -> Option<&'a str> {
    topics.first().copied().filter(|_| topics.len() == 1)
}

/// The observer's topics that may be its odometry. Other types count only where the two plainest are absent.
fn own_candidates<'a>(search: &Search<'a>, wiring: &Wiring) -> Vec<&'a str> {
    let mut candidates = search.candidates(&Role::Observer);
    candidates.retain(|topic| {
        may_be_odometry(topic.strip_prefix(&search.namespace).unwrap_or(topic))
            && wiring.robot_of_topic(topic).is_none()
    });
    let is_plain = |name: &&str| {
        let mut topics = search.topics.iter().filter(|topic| topic.name == *name);
        topics.any(|topic| [Odometry::TYPE, PoseStamped::TYPE].contains(&topic.type_name.as_str()))
    };
    if candidates.iter().any(is_plain) {
        candidates.retain(is_plain);
    }
    candidates
}

/// `observer` is the observer's topic. `wiring` is changed to name what was found on TF.
pub(super) fn teammates(
    bag: &Bag,
    search: &Search,
    wiring: &mut Wiring,
    observer: Option<&str>,
) -> Result<Teammates, String> {
    let any_teammate = Role::Teammate(TeammateId::new(""));
    let has_poses = |topic: &str| search.has(topic, &any_teammate);
    let is_own = |topic: &str| {
        Some(topic) == observer || !search.namespace.is_empty() && topic.starts_with(&search.resolve(""))
    };
    let others = |role| Vec::from_iter(search.all(role).into_iter().filter(|topic| !is_own(topic)));
    let by_parameters = |wiring: &Wiring| -> BTreeMap<String, String> {
        if wiring.teammates.is_empty() {
            let robot = |topic: &str| {
                wiring.robot_of_topic(topic).or_else(|| wiring.robot_of_topic(&as_first_px4(topic)?))
            };
            let named = |topic: &str| Some((robot(topic)?, topic.to_owned()));
            return others(&any_teammate).into_iter().filter_map(named).collect();
        }
        // One list may serve a whole team, and so name the observer too.
        let listed = wiring.teammates.iter().filter(|name| search.namespace.get(1..) != Some(name));
        let topic =
            |name| search.published_name(search.resolve(&wiring.topic_of_teammate(name)), &any_teammate);
        let listed = listed.map(|name| (name.clone(), topic(name)));
        listed.filter(|(_, topic)| Some(topic.as_str()) != observer).collect()
    };
    let mut found = by_parameters(wiring);
    let has_any = |found: &BTreeMap<_, String>| found.values().any(|topic| has_poses(topic));
    let may_guess = wiring.topics.teammate_pattern == Topics::default().teammate_pattern
        && wiring.topics.teammates.is_empty()
        && wiring.teammate_odom_frame.is_empty();
    if may_guess {
        // Robots of one team name their topics alike: `/uav2/vins/odometry` beside `/uav1/vins/odometry`.
        let own_name = observer.and_then(|topic| topic.strip_prefix(&search.resolve("")));
        let own_name = Some(own_name.unwrap_or("odom")).filter(|_| !has_any(&found));
        for (name, topic) in named_alike(&others(&Role::Observer), own_name) {
            let is_wanted = wiring.teammates.is_empty() || wiring.teammates.contains(&name);
            if is_wanted && found.get(&name).is_none_or(|topic| !has_poses(topic)) {
                found.insert(name, topic.into());
            }
        }
    }
    if may_guess && !has_any(&found) {
        let mut on_tf = wiring.clone();
        on_tf.topics.teammate_pattern = OWN_TF.into();
        let mut in_one_tree = wiring.clone();
        in_one_tree.teammate_odom_frame = PREFIXED_ODOM_FRAME.into();
        if !on_observers_tf(bag, search, &in_one_tree).is_empty() {
            *wiring = in_one_tree;
        } else if wiring.is_observer_on_tf() && has_any(&by_parameters(&on_tf)) {
            (found, *wiring) = (by_parameters(&on_tf), on_tf);
        }
    }
    if wiring.are_teammates_on_tf() {
        let (names, frame) = (on_observers_tf(bag, search, wiring), &wiring.teammate_odom_frame);
        if names.is_empty() {
            return Err(format!(
                "teammates' odometry on TF, in frames like `{frame}`; check `teammate_odom_frame`"
            ));
        }
        let names = names.iter().chain(found.keys().filter(|_| !wiring.teammates.is_empty()));
        return within_limit(names.map(|name| (TeammateId::new(name), None)).collect());
    }
    if !has_any(&found) {
        let expected = found.values().next().unwrap_or(&wiring.topics.teammate_pattern);
        return Err(format!(
            "teammates' odometry on {expected}; name their topics with -p topics.teammate_pattern:=/{{name}}/TOPIC, \
             or with `teammates` and `topics.teammates`, or their frames on TF with \
             -p teammate_odom_frame:={{name}}/FRAME{}",
            among(&others(&Role::Observer))
        ));
    }
    for (name, topic) in found.iter().filter(|(_, topic)| !has_poses(topic)) {
        tracing::warn!(
            "the bag has no odometry of {name} on {topic}; check `teammates` and `topics.teammates`"
        );
    }
    for topic in search.topics.iter().filter(|topic| topic.count > 0 && !has_poses(&topic.name)) {
        if let Some(name) = wiring.robot_of_topic(&topic.name).filter(|_| !is_own(&topic.name)) {
            tracing::warn!(
                "{}: {name} is left out, as a {} is not read as odometry; these are: {}",
                topic.name,
                topic.type_name,
                any_teammate.types().join(", ")
            );
        }
    }
    // The topic that a robot without a namespace would have, by the pattern or like the observer.
    let like_own = observer.and_then(|topic| topic.strip_prefix(search.namespace.as_str()));
    let is_unread = |topic: &&str| has_poses(topic) && !is_own(topic) && found.values().all(|it| it != topic);
    if let Some(topic) = wiring.topic_without_name().into_iter().chain(like_own).find(is_unread)
        && wiring.teammates.is_empty()
    {
        tracing::warn!("{}", left_out_for_lack_of_name(topic));
    }
    within_limit(found.into_iter().map(|(name, topic)| (TeammateId::new(&name), Some(topic))).collect())
}

/// The robots that have a topic of the observer's name or of a usual one, the likelier topics first.
fn named_alike<'a>(topics: &[&'a str], own_name: Option<&str>) -> Vec<(String, &'a str)> {
    let called = |name: &str| {
        let robot_of = |topic: &&'a str| {
            let full_name = as_first_px4(topic).unwrap_or(topic.to_string());
            let namespace = namespace_of(&full_name, name)?;
            let shortest = USUAL_ODOMETRY.iter().find_map(|name| namespace_of(&full_name, name));
            let namespace = shortest.or(may_be_odometry(topic).then_some(namespace))?;
            (!namespace.is_empty()).then(|| (robot_in_namespace(namespace).replace('/', "_"), *topic))
        };
        topics.iter().filter_map(robot_of).collect::<Vec<_>>()
    };
    own_name.into_iter().chain(USUAL_ODOMETRY).flat_map(called).collect()
}

/// The teammates whose odometry frames move something on the observer's TF.
fn on_observers_tf(bag: &Bag, search: &Search, wiring: &Wiring) -> BTreeSet<String> {
    let frames = bag.parent_frames(&search.own_or_global("tf", &Role::Tf));
    let names =
        frames.iter().filter(|it| **it != wiring.odom_frame).filter_map(|it| wiring.robot_of_frame(it));
    names.filter(|name| search.namespace.get(1..) != Some(name)).collect()
}

fn within_limit(teammates: Teammates) -> Result<Teammates, String> {
    match teammates.len() {
        ..=MAX_TEAMMATES => Ok(teammates),
        count => Err(format!("at most {MAX_TEAMMATES} teammates, not {count}; choose some with `teammates`")),
    }
}
