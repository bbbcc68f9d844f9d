//! The thread that spins the ROS node. It only moves bytes, so nothing ever holds it up.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use anyhow::Context;
use tokio::sync::mpsc::Sender;

use super::arguments::Arguments;
use super::detector::Mailbox;
use super::publisher::Publisher;
use super::subscription::Subscription;
use super::topics::{inputs_of_teammate, is_compressed};
use super::worker::Event;
use crate::geometry::Stamp;
use crate::messages::{Odometry, RosMessage};
use crate::observations::{MAX_TEAMMATES, TeammateId};
use crate::parameters::stacks::{as_first_px4, left_out_for_lack_of_name};
use crate::parameters::wiring::Wiring;
use crate::pipeline::{Finding, Input, Role, teammate_topic};

/// How often we look for new publishers.
const SEARCH_PERIOD: Duration = Duration::from_millis(100);
/// How often the diagnostics are made, and open subscriptions are fitted anew.
const CHECK_PERIOD: Duration = Duration::from_secs(1);
/// Places in the worker's queue that messages may not take, so that other events always find room.
const RESERVE: usize = 4 * MAX_TEAMMATES;

pub(super) struct Listener {
    pub(super) node: r2r::Node,
    pub(super) arguments: Arguments,
    pub(super) wiring: Wiring,
    pub(super) observer: String,
    pub(super) use_sim_time: bool,
    pub(super) worker: Sender<Event>,
    pub(super) cameras: Vec<Arc<Mailbox>>,
    pub(super) subscriptions: Vec<Subscription>,
    pub(super) teammates: BTreeSet<TeammateId>,
    /// Teammates that the pipeline has found on TF.
    pub(super) found: Receiver<TeammateId>,
    pub(super) has_warned_of_nameless_robot: bool,
}

impl Listener {
    pub(super) fn subscribe(&mut self, input: Input) -> anyhow::Result<()> {
        let topic = input.topic.clone();
        let subscription = Subscription::new(&mut self.node, input.clone())
            .with_context(|| format!("cannot subscribe to `{topic}`; check the topic's name"))?;
        let is_first = self.subscriptions.iter().all(|known| known.input.role != input.role);
        if is_first && !input.role.is_optional() {
            tracing::info!("listening to {topic}");
            _ = self.worker.try_send(Event::Expect(input));
        }
        let oriented = subscription.input.oriented();
        self.subscriptions.push(subscription);
        if let Some(input) = oriented {
            self.subscriptions.push(Subscription::new(&mut self.node, input)?);
        }
        Ok(())
    }

    pub(super) fn add_teammate(&mut self, name: TeammateId) -> anyhow::Result<()> {
        if self.teammates.len() >= MAX_TEAMMATES || !self.teammates.insert(name.clone()) {
            return Ok(());
        }
        // A pattern such as /uav{name}/odom finds names that no topic can hold. The rest still works.
        let publisher = Publisher::new(&mut self.node, &teammate_topic(&name), Odometry::TYPE);
        let publisher = publisher.inspect_err(|error| tracing::warn!("{error}")).ok();
        _ = self.worker.try_send(Event::Teammate(name.clone(), publisher));
        let inputs = inputs_of_teammate(&self.arguments, &self.wiring, &name);
        inputs.into_iter().try_for_each(|input| self.subscribe(input))
    }

    /// Runs until `stop` is set.
    pub(super) fn run(&mut self, stop: &AtomicBool) {
        let (mut searched, mut checked) = (Instant::now(), Instant::now());
        let mut dropped = BTreeMap::new();
        while !stop.load(Ordering::Relaxed) {
            self.node.spin_once(SEARCH_PERIOD);
            self.pass_on(&mut dropped);
            if searched.elapsed() < SEARCH_PERIOD {
                continue;
            }
            searched = Instant::now();
            let is_check_due = checked.elapsed() >= CHECK_PERIOD;
            self.find_teammates();
            self.fit_subscriptions(is_check_due);
            if is_check_due {
                checked = (checked + CHECK_PERIOD).max(Instant::now() - CHECK_PERIOD / 2);
                self.check(&mut dropped);
                self.warn_of_nameless_robot();
            }
        }
    }

    fn now(&self) -> Stamp {
        let now = self.node.get_ros_clock().lock().ok().and_then(|mut clock| clock.get_now().ok());
        Stamp::from_nanos(now.unwrap_or_default().as_nanos() as i64)
    }

    fn pass_on(&mut self, dropped: &mut BTreeMap<Role, (Arc<Input>, u64)>) {
        let now = self.now();
        for subscription in &mut self.subscriptions {
            while let Some(message) = subscription.next() {
                if let Some(camera) = message.input.role.camera() {
                    self.cameras[camera].put(message);
                } else if self.worker.capacity() > RESERVE {
                    _ = self.worker.try_send(Event::Message(message, now));
                } else {
                    dropped.entry(message.input.role.clone()).or_insert((message.input, 0)).1 += 1;
                }
            }
        }
    }

    fn find_teammates(&mut self) {
        let mut names: Vec<_> = self.found.try_iter().collect();
        if self.wiring.teammates.is_empty() && !self.wiring.are_teammates_on_tf() {
            let topics = self.node.get_topic_names_and_types().unwrap_or_default();
            names.extend(topics.keys().filter_map(|topic| self.new_teammate_on(topic)));
        }
        for name in names {
            self.add_teammate(name).unwrap_or_else(|error| tracing::warn!("{error:#}"));
        }
    }

    fn new_teammate_on(&self, topic: &str) -> Option<TeammateId> {
        let robot = |topic: &str| self.wiring.robot_of_topic(topic);
        let name = robot(topic).or_else(|| robot(&as_first_px4(topic)?));
        let name = TeammateId::new(&name.filter(|name| *name != self.observer)?);
        (!self.teammates.contains(&name) && self.is_unread(topic)).then_some(name)
    }

    /// Whether somebody publishes on this topic, and we do not listen.
    fn is_unread(&self, topic: &str) -> bool {
        let topic = self.arguments.resolve(topic);
        // A topic is also listed when it only has subscribers.
        self.subscriptions.iter().all(|known| known.input.topic != topic)
            && self.node.get_publishers_info_by_topic(&topic, false).is_ok_and(|all| !all.is_empty())
    }

    /// Says once that a robot without a namespace is left out.
    fn warn_of_nameless_robot(&mut self) {
        let wiring = &self.wiring;
        let is_searching = wiring.teammates.is_empty() && !wiring.are_teammates_on_tf();
        // An observer that is on TF may well have such a topic too.
        if is_searching
            && !wiring.is_observer_on_tf()
            && !self.has_warned_of_nameless_robot
            && let Some(topic) = wiring
                .topic_without_name()
                .filter(|topic| as_first_px4(topic).is_none() && self.is_unread(topic))
        {
            tracing::warn!("{}", left_out_for_lack_of_name(topic));
            self.has_warned_of_nameless_robot = true;
        }
    }

    fn fit_subscriptions(&mut self, all: bool) {
        // While we listen to compressed images their publisher has to make them.
        let is_raw = |known: &&Subscription| known.last_heard.is_some() && !is_compressed(&known.input);
        let raw: Vec<_> = self
            .subscriptions
            .iter()
            .filter(is_raw)
            .filter(|known| known.input.role.camera().is_some())
            .map(|known| known.input.role.clone())
            .collect();
        self.subscriptions.retain(|known| !(is_compressed(&known.input) && raw.contains(&known.input.role)));

        for subscription in self.subscriptions.iter_mut().filter(|known| all || known.needs_fitting()) {
            if let Err(error) = subscription.fit(&mut self.node) {
                subscription.problem =
                    Some(format!("cannot subscribe ({error}); if its type has changed, restart the node"));
            }
        }
    }

    fn check(&self, dropped: &mut BTreeMap<Role, (Arc<Input>, u64)>) {
        let problem =
            |known: &Subscription| Some(Finding::problem(&known.input.topic, known.problem.as_ref()?));
        let mut findings: Vec<_> = self.subscriptions.iter().filter_map(problem).collect();
        if self.use_sim_time {
            let problem =
                "`use_sim_time` is set but there is no time; play the bag with --clock, or unset it";
            let problem = (self.now().nanos() == 0).then(|| problem.into());
            findings.push(Finding { subject: "/clock".into(), problem, values: Vec::new() });
        }
        if let Ok(place) = self.worker.try_reserve() {
            place.send(Event::Check { findings, dropped: std::mem::take(dropped).into_values().collect() });
        }
    }
}
