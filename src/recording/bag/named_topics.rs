//! A topic that a parameter names is meant to be read, so a type that cannot be is an error.

use super::search::Search;
use crate::observations::TeammateId;
use crate::parameters::Parameters;
use crate::parameters::wiring::{Topics, Wiring, name_in};
use crate::pipeline::{Role, camera_inputs};

/// A topic, the parameter that names it, and the roles that it may have.
struct Named {
    topic: String,
    parameter: String,
    roles: Vec<Role>,
}

/// Names the first such topic, with the types that are read there.
pub(super) fn check_types(
    search: &Search,
    parameters: &Parameters,
    is_detector_set: bool,
) -> Result<(), String> {
    let wiring = &parameters.wiring;
    let named = own(wiring).into_iter().chain(cameras(parameters, is_detector_set));
    for Named { topic, parameter, roles } in named.chain(of_teammates(search, wiring)) {
        let topic = search.resolve(&topic);
        if let Some(found) = search.topics.iter().find(|found| found.name == topic && found.count > 0)
            && !roles.iter().any(|role| search.has(&topic, role))
        {
            let types: Vec<_> = roles.iter().flat_map(Role::types).copied().collect();
            return Err(format!(
                "{topic}, which `{parameter}` names, has the type {}; name a topic of one of these types: {}",
                found.type_name,
                types.join(", ")
            ));
        }
    }
    Ok(())
}

fn named(topic: &str, parameter: &str, role: &Role) -> Named {
    Named { topic: topic.into(), parameter: parameter.into(), roles: vec![role.clone()] }
}

fn own(wiring: &Wiring) -> Vec<Named> {
    let (topics, usual) = (&wiring.topics, Topics::default());
    let odom = if wiring.is_observer_on_tf() { &usual.odom } else { &topics.odom };
    let all = [
        (odom, &usual.odom, Role::Observer),
        (&topics.bearings, &usual.bearings, Role::Bearings),
        (&topics.sightings, &usual.sightings, Role::Sightings(None)),
        (&topics.ranges, &usual.ranges, Role::Ranges(None)),
    ];
    // Each of these parameters is called like its usual topic.
    let changed = all.into_iter().filter(|(topic, usual, _)| topic != usual);
    changed.map(|(topic, usual, role)| named(topic, &format!("topics.{usual}"), &role)).collect()
}

fn cameras(parameters: &Parameters, is_detector_set: bool) -> Vec<Named> {
    let inputs = camera_inputs(parameters);
    let cameras = parameters.vision.all_cameras().into_iter().enumerate();
    let named = cameras.filter_map(|(index, (name, camera))| {
        let role = &inputs.iter().find(|input| input.role.camera() == Some(index))?.role;
        let any = vec![Role::Image(index), Role::Detections(index), Role::Boxes(index)];
        Some(Named {
            topic: camera.topic.clone()?,
            parameter: name.map_or("camera.topic".into(), |name| format!("cameras.{name}.topic")),
            roles: if is_detector_set { vec![role.clone()] } else { any },
        })
    });
    named.collect()
}

fn of_teammates(search: &Search, wiring: &Wiring) -> Vec<Named> {
    let (topics, odometry) = (&wiring.topics, Role::Teammate(TeammateId::new("")));
    let mut all = Vec::from_iter(topics.teammates.iter().map(|it| named(it, "topics.teammates", &odometry)));
    let mut patterns = vec![
        (&topics.sightings_pattern, "topics.sightings_pattern", Role::Sightings(None)),
        (&topics.ranges_pattern, "topics.ranges_pattern", Role::Ranges(None)),
    ];
    if topics.teammates.is_empty() && !wiring.are_teammates_on_tf() {
        if topics.teammate_pattern != Topics::default().teammate_pattern {
            patterns.push((&topics.teammate_pattern, "topics.teammate_pattern", odometry));
        } else if !wiring.teammates.is_empty() {
            patterns.push((&topics.teammate_pattern, "teammates", odometry));
        }
    }
    let is_read = |name: &str| wiring.teammates.is_empty() || wiring.teammates.iter().any(|it| it == name);
    for (pattern, parameter, role) in patterns {
        let fitting = search.topics.iter().filter(|topic| name_in(&topic.name, pattern).is_some_and(is_read));
        all.extend(fitting.map(|topic| named(&topic.name, parameter, &role)));
    }
    all
}
