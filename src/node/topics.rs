//! Which topics the node reads, under the names that other nodes see.

use super::arguments::Arguments;
use crate::observations::TeammateId;
use crate::parameters::stacks::in_root_for_first_px4;
use crate::parameters::wiring::{Wiring, check_topic};
use crate::parameters::{InvalidParameter, Parameters};
use crate::pipeline::{
    CLAIMS_TOPIC, Input, OLD_CLAIMS_TOPIC, Role, TF_TOPIC, camera_inputs, own_inputs, shared_inputs,
    teammate_topic,
};

/// Beside the TF topic, so that exactly the nodes that share one hear each other.
pub(super) fn beside_tf(arguments: &Arguments, topic: &str) -> String {
    format!("{}/{topic}", arguments.resolve(TF_TOPIC))
}

/// What its teammates call the observer: the name in its odometry topic, or else its namespace.
pub(super) fn observer_name(arguments: &Arguments, parameters: &Parameters) -> String {
    let wiring = &parameters.wiring;
    let namespace = arguments.namespace.strip_prefix('/').unwrap_or(&arguments.name);
    wiring.robot_of_topic(&arguments.resolve(&wiring.topics.odom)).unwrap_or(namespace.into())
}

/// Every input but those of teammates.
pub(super) fn inputs(
    arguments: &Arguments,
    parameters: &mut Parameters,
) -> Result<Vec<Input>, InvalidParameter> {
    let mut inputs = cameras(arguments, parameters);
    let camera_topic = if parameters.vision.cameras.is_empty() { "camera.topic" } else { "cameras" };
    inputs.iter().try_for_each(|input| check_topic(camera_topic, &input.topic))?;
    let wiring = &parameters.wiring;
    let mut add = |topic: &str, role| inputs.push(Input { topic: arguments.resolve(topic), role });
    if !wiring.is_observer_on_tf() {
        add(&wiring.topics.odom, Role::Observer);
        if let Some(topic) = in_root_for_first_px4(&arguments.resolve(&wiring.topics.odom)) {
            add(topic, Role::Observer);
        }
    }
    add(TF_TOPIC, Role::Tf);
    add("/tf_static", Role::TfStatic);
    add(&beside_tf(arguments, CLAIMS_TOPIC), Role::Claims);
    add(&beside_tf(arguments, OLD_CLAIMS_TOPIC), Role::OldClaims);
    own_inputs(parameters).into_iter().for_each(|input| add(&input.topic, input.role));
    Ok(inputs)
}

/// The teammates that the parameters name. A team may share one file that lists everyone.
pub(super) fn listed_teammates(wiring: &Wiring, observer: &str) -> Result<Vec<TeammateId>, InvalidParameter> {
    let names = wiring.teammates.iter().filter(|name| *name != observer).map(|name| TeammateId::new(name));
    // The name goes into the topics that we publish.
    names.map(|name| check_topic("teammates", &teammate_topic(&name)).map(|()| name)).collect()
}

/// A teammate's odometry, unless that is on our TF, and what it may share.
pub(super) fn inputs_of_teammate(arguments: &Arguments, wiring: &Wiring, name: &TeammateId) -> Vec<Input> {
    let (topic, own) = (wiring.topic_of_teammate(name.as_str()), arguments.resolve(&wiring.topics.odom));
    let in_root = in_root_for_first_px4(&topic).filter(|in_root| *in_root != own);
    let topics = [topic.as_str()].into_iter().chain(in_root).filter(|_| !wiring.are_teammates_on_tf());
    let odometry = topics.map(|topic| Input { topic: topic.into(), role: Role::Teammate(name.clone()) });
    let inputs = odometry.chain(shared_inputs(wiring, name));
    inputs.map(|input| Input { topic: arguments.resolve(&input.topic), ..input }).collect()
}

/// As with image_transport, remapping a camera's images takes along the topics beside them, unless
/// those are remapped too.
fn cameras(arguments: &Arguments, parameters: &mut Parameters) -> Vec<Input> {
    let written = camera_inputs(parameters);
    let vision = &mut parameters.vision;
    let only = vision.cameras.is_empty().then_some(&mut vision.camera);
    for (index, camera) in only.into_iter().chain(vision.cameras.values_mut()).enumerate() {
        let source = written.iter().find(|input| input.role.camera() == Some(index));
        camera.topic = source.and_then(|source| arguments.remapped(&source.topic)).or(camera.topic.take());
    }
    let resolve = |input: Input| {
        let is_twin =
            |other: &&Input| other.role == input.role && is_compressed(other) == is_compressed(&input);
        let remapped = written.iter().find(is_twin).and_then(|twin| arguments.remapped(&twin.topic));
        Input { topic: remapped.unwrap_or_else(|| arguments.resolve(&input.topic)), ..input }
    };
    camera_inputs(parameters).into_iter().map(resolve).collect()
}

pub(super) fn is_compressed(input: &Input) -> bool {
    input.topic.ends_with("/compressed")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn remapping_the_images_takes_their_siblings_along() {
        let topics = |line: &str| -> Vec<String> {
            let arguments = Arguments::parse(line.split(' ').map(String::from)).unwrap();
            cameras(&arguments, &mut Parameters::default()).into_iter().map(|input| input.topic).collect()
        };
        assert_eq!(topics("--ros-args -r image:=/c/raw"), ["/c/raw", "/c/raw/compressed", "/c/camera_info"]);
        assert_eq!(topics("--ros-args -r image:=/c/raw -r camera_info:=/info")[2], "/info");
    }
}
