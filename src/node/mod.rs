//! The ROS 2 node: it moves messages between DDS and the pipeline.
//!
//! One thread listens, one for each camera detects, one publishes and one estimates. None waits for a
//! slower one. tokio serves the parameters, `forget` and the signals.

mod arguments;
mod detector;
mod diagnostics;
mod estimation;
mod forget;
mod listener;
mod logging;
mod parameter_services;
mod publisher;
mod rosout;
mod state_file;
mod subscription;
mod topics;
mod worker;

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, anyhow, bail, ensure};
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinSet;

use crate::messages::{
    AprilTagDetectionArray, BearingArray, CorrespondenceArray, Detection2DArray, Image, IsaacTagArray,
    MarkerArray, OrientedSightingArray, RosMessage, SightingArray, TeammateStateArray, TfClaim, TfMessage,
    TreeClaim,
};
use crate::parameters::Parameters;
use crate::parameters::vision::DetectorType;
use crate::parameters::wiring::with_name;
use crate::pipeline::{
    CLAIMS_TOPIC, CORRESPONDENCES_TOPIC, Camera, Input, MARKERS_TOPIC, OLD_CLAIMS_TOPIC, Pipeline, Role,
    STATES_TOPIC, TF_TOPIC, TICK, oriented_topic,
};
use arguments::Arguments;
use detector::Detector;
use diagnostics::Diagnostics;
use estimation::Estimation;
use listener::Listener;
use publisher::Publisher;
use state_file::StateFile;
use worker::Worker;

/// When a topic has two types, r2r 0.9.7 reads the entry after it in the sorted list of topics, and past
/// the end for the last. This hidden topic takes the last place.
const LAST_TOPIC: &str = "/zzzzzzzz/_mutual_localization";

/// The node has failed after a good start, so starting it again may help.
#[derive(Debug, thiserror::Error)]
#[error("a thread of the node ended; please report this with the log")]
pub struct Crash;

/// Runs the node with this process's arguments, until SIGINT or SIGTERM.
pub async fn run() -> anyhow::Result<()> {
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let words: Result<Vec<_>, _> = std::env::args_os().skip(1).map(|word| word.into_string()).collect();
    let words = words.map_err(|word| anyhow!("the argument {word:?} is not UTF-8, which ROS needs"))?;
    let (mut listener, worker, estimation, detectors) = build(Arguments::parse(words.into_iter())?)?;

    let stop = Arc::new(AtomicBool::new(false));
    let mut threads = JoinSet::new();
    let (worker_stop, estimation_stop) = (stop.clone(), stop.clone());
    threads.spawn_blocking(move || worker.run(&worker_stop));
    threads.spawn_blocking(move || estimation.run(&estimation_stop));
    for detector in detectors {
        threads.spawn_blocking(|| detector.run());
    }
    let (mailboxes, events, listener_stop) =
        (listener.cameras.clone(), listener.worker.clone(), stop.clone());
    tokio::spawn(tick(events.clone()));
    let mut listening = tokio::task::spawn_blocking(move || {
        listener.run(&listener_stop);
        // The node must outlive the threads that publish through it.
        listener.node
    });

    let (has_failed, node) = tokio::select! {
        _ = interrupt.recv() => (false, None),
        _ = terminate.recv() => (false, None),
        _ = threads.join_next() => (true, None),
        node = &mut listening => (true, Some(node)),
    };
    stop.store(true, Ordering::Relaxed);
    _ = events.send(worker::Event::Stop).await;
    mailboxes.iter().for_each(|mailbox| mailbox.close());
    let _node = match node {
        Some(node) => node,
        None => listening.await,
    };
    while threads.join_next().await.is_some() {}
    ensure!(!has_failed, Crash);
    Ok(())
}

async fn tick(worker: tokio::sync::mpsc::Sender<worker::Event>) {
    let mut ticks = tokio::time::interval(std::time::Duration::from_secs_f64(TICK));
    ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Skip);
    while worker.send(worker::Event::Tick).await.is_ok() {
        ticks.tick().await;
    }
}

fn build(arguments: Arguments) -> anyhow::Result<(Listener, Worker, Estimation, Vec<Detector>)> {
    let rosout = logging::init(&arguments.full_name());
    let (mut parameters, use_sim_time) = arguments.parameters()?;
    let inputs = topics::inputs(&arguments, &mut parameters)?;
    let observer = topics::observer_name(&arguments, &parameters);
    let teammates = topics::listed_teammates(&parameters.wiring, &observer)?;
    let mut pipeline = Pipeline::new(parameters.clone(), &observer)?;
    // A node that goes by its own name, not a robot's, is nobody's teammate.
    if observer != arguments.name {
        pipeline.await_other_nodes();
    }
    let (cameras, mut estimator) =
        (pipeline.take_cameras(), pipeline.take_estimator().context("no estimator")?);
    let state_path = parameters.wiring.state_file.as_deref().filter(|path| !path.is_empty());
    let open = |path| StateFile::open(with_name(path, &observer).as_ref(), &observer);
    let (state_file, memory) = state_path.map(open).transpose()?.unzip();
    memory.flatten().into_iter().for_each(|memory| estimator.recall(memory));
    if let Some(problem) = missing_detections(&parameters) {
        bail!("parameter `detector.type`: {problem}");
    }

    let mut node = create_node()?;
    let (sender, events) = tokio::sync::mpsc::channel(worker::QUEUE_LENGTH);
    let ((jobs, queued_jobs), (finds, found)) = (std::sync::mpsc::channel(), std::sync::mpsc::channel());
    rosout.open(&mut node, arguments.has_rosout)?;
    parameter_services::start(&mut node, parameters.clone(), use_sim_time, sender.clone())?;
    forget::serve(&mut node, sender.clone())?;
    let publishers = publishers(&mut node, &arguments, &parameters)?;
    let diagnostics = Diagnostics::new(&mut node, &observer)?;
    let worker = Worker { pipeline, events, jobs, finds, publishers, diagnostics, lost: 0 };
    let estimation = Estimation { estimator, state_file, jobs: queued_jobs, worker: sender.clone() };
    let mut listener = Listener {
        node,
        arguments,
        wiring: parameters.wiring.clone(),
        observer,
        use_sim_time,
        worker: sender,
        cameras: Vec::new(),
        subscriptions: Vec::new(),
        teammates: BTreeSet::new(),
        found,
        has_warned_of_nameless_robot: false,
    };
    let detectors = add_cameras(&mut listener, cameras, &parameters, &inputs)?;
    inputs.into_iter().try_for_each(|input| listener.subscribe(input))?;
    teammates.into_iter().try_for_each(|name| listener.add_teammate(name))?;
    Ok((listener, worker, estimation, detectors))
}

/// What to do if the node cannot read the detections that it is to use.
fn missing_detections(parameters: &Parameters) -> Option<String> {
    subscription::missing_package(match parameters.vision.detector.kind {
        DetectorType::ApriltagMsgs => AprilTagDetectionArray::TYPE,
        DetectorType::IsaacRosApriltag => IsaacTagArray::TYPE,
        DetectorType::VisionMsgs => Detection2DArray::TYPE,
        _ => return None,
    })
}

/// By the pipeline's name of each topic. Those of teammates come later.
fn publishers(
    node: &mut r2r::Node,
    arguments: &Arguments,
    parameters: &Parameters,
) -> anyhow::Result<HashMap<String, Publisher>> {
    Publisher::new(node, LAST_TOPIC, TfClaim::TYPE)?;
    let mut outputs = vec![
        (TF_TOPIC, TfMessage::TYPE),
        (CORRESPONDENCES_TOPIC, CorrespondenceArray::TYPE),
        (MARKERS_TOPIC, MarkerArray::TYPE),
        (STATES_TOPIC, TeammateStateArray::TYPE),
    ];
    if parameters.vision.detector.kind != DetectorType::Sightings {
        outputs.push((&parameters.wiring.topics.sightings, SightingArray::TYPE));
    }
    let oriented = oriented_topic(&parameters.wiring.topics.sightings);
    if parameters.vision.detector.gives_orientations() {
        outputs.push((&oriented, OrientedSightingArray::TYPE));
    }
    let mut publishers = HashMap::new();
    for (topic, type_name) in outputs {
        publishers.insert(topic.into(), Publisher::new(node, topic, type_name)?);
    }
    for (topic, type_name) in [(CLAIMS_TOPIC, TreeClaim::TYPE), (OLD_CLAIMS_TOPIC, TfClaim::TYPE)] {
        publishers
            .insert(topic.into(), Publisher::new(node, &topics::beside_tf(arguments, topic), type_name)?);
    }
    Ok(publishers)
}

fn add_cameras(
    listener: &mut Listener,
    cameras: Vec<Camera>,
    parameters: &Parameters,
    inputs: &[Input],
) -> anyhow::Result<Vec<Detector>> {
    let mut detectors = Vec::new();
    for (index, (camera, (name, _))) in cameras.into_iter().zip(parameters.vision.all_cameras()).enumerate() {
        let debug_topic = name.map_or("debug_image".into(), |name| format!("{name}/debug_image"));
        let camera_info = inputs.iter().find(|input| input.role == Role::CameraInfo(index));
        let detector = Detector {
            camera,
            camera_info_topic: camera_info.map(|input| input.topic.clone()).unwrap_or_default(),
            mailbox: Arc::default(),
            bearings: Publisher::new(
                &mut listener.node,
                &parameters.wiring.topics.bearings,
                BearingArray::TYPE,
            )?,
            debug_image: Publisher::new(&mut listener.node, &debug_topic, Image::TYPE)?,
            worker: listener.worker.clone(),
        };
        listener.cameras.push(detector.mailbox.clone());
        detectors.push(detector);
    }
    Ok(detectors)
}

/// r2r panics on arguments that rcl refuses, and rcl is stricter than our own loader.
fn create_node() -> anyhow::Result<r2r::Node> {
    let hook = std::panic::take_hook();
    std::panic::set_hook(Box::new(|_| {}));
    let context = std::panic::catch_unwind(r2r::Context::create);
    std::panic::set_hook(hook);
    let context = context.map_err(|panic| {
        let why = panic.downcast_ref::<String>().map_or("", String::as_str);
        anyhow!(
            "ROS refuses the arguments: {why}\nIn a parameter file ROS takes no empty list, and no list that mixes \
             whole and decimal numbers: write [0.0, 0.0, 0.1]"
        )
    })?;
    r2r::Node::create(context?, arguments::DEFAULT_NAME, "")
        .context("cannot create the ROS node; check its name and namespace")
}
