//! A subscription that fits itself to the topic's publishers.
//!
//! A best-effort subscription hears everyone but loses large images and bursts; a reliable one does not
//! hear best-effort publishers. And odometry comes in several types. So we look before we subscribe.
//!
//! On Wi-Fi, a reliable subscription holds all later messages back for seconds until a lost one is repaired.
//! So what teammates share is taken best-effort, and their odometry both ways once it has stalled.

use std::collections::VecDeque;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::stream::BoxStream;
use futures::{FutureExt, StreamExt};
use r2r::QosProfile;
use r2r::qos::{DurabilityPolicy, ReliabilityPolicy};

use crate::pipeline::{Input, Role};

/// How many messages DDS keeps while we are busy. Of images only the newest matters.
const DEPTH: usize = 1000;
const IMAGE_DEPTH: usize = 5;
/// Odometry that pauses for this long may be waiting for a repair.
const STALL: Duration = Duration::from_millis(500);

/// A message as it came off the wire.
pub(super) struct Serialized {
    pub(super) input: Arc<Input>,
    pub(super) type_name: &'static str,
    pub(super) bytes: Vec<u8>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
struct Terms {
    type_name: &'static str,
    is_reliable: bool,
    is_latched: bool,
}

type Reader = (Terms, BoxStream<'static, Vec<u8>>);

pub(super) struct Subscription {
    pub(super) input: Arc<Input>,
    /// For messages that may be sent only once, before we have seen their publisher.
    early: Option<Reader>,
    fitted: Option<Reader>,
    /// Beside a reliable one, for messages that must not wait for a repair.
    prompt: Option<Reader>,
    /// The hashes of the messages that have come one way and not yet the other.
    unpaired: VecDeque<u64>,
    pub(super) last_heard: Option<Instant>,
    /// Why the publishers cannot be heard.
    pub(super) problem: Option<String>,
}

impl Subscription {
    pub(super) fn new(node: &mut r2r::Node, input: Input) -> r2r::Result<Self> {
        let mut new = Self {
            input: Arc::new(input),
            early: None,
            fitted: None,
            prompt: None,
            unpaired: VecDeque::new(),
            last_heard: None,
            problem: None,
        };
        if new.is_sent_once() {
            let is_latched = !matches!(new.input.role, Role::CameraInfo(_));
            let terms = Terms { type_name: new.input.role.types()[0], is_reliable: is_latched, is_latched };
            new.early = Some(new.open(node, terms)?);
        }
        new.fit(node)?;
        Ok(new)
    }

    fn is_sent_once(&self) -> bool {
        matches!(self.input.role, Role::TfStatic | Role::CameraInfo(_) | Role::Claims | Role::OldClaims)
    }

    /// Whether it should be fitted sooner than once a second.
    pub(super) fn needs_fitting(&self) -> bool {
        self.fitted.is_none() && self.early.is_none() || self.needs_prompt_reader()
    }

    fn needs_prompt_reader(&self) -> bool {
        let is_reliable = || self.fitted.as_ref().is_some_and(|(terms, _)| terms.is_reliable);
        self.prompt.is_none()
            && match self.input.role {
                Role::Teammate(_) => {
                    is_reliable() && self.last_heard.is_some_and(|when| when.elapsed() > STALL)
                }
                Role::Claims => true,
                _ => false,
            }
    }

    /// Subscribes anew if the publishers call for other terms.
    pub(super) fn fit(&mut self, node: &mut r2r::Node) -> r2r::Result<()> {
        let publishers = node.get_publishers_info_by_topic(&self.input.topic, false)?;
        let types = self.input.role.types();
        let in_use = self.fitted.as_ref().map(|(terms, _)| &terms.type_name);
        let is_published = |name: &&&str| publishers.iter().any(|publisher| publisher.topic_type == **name);
        let Some(&type_name) = in_use.into_iter().chain(types).find(is_published) else {
            self.problem = publishers.first().map(|publisher| {
                format!(
                    "its type is {}, but {} is needed; give another topic",
                    publisher.topic_type,
                    types.join(" or ")
                )
            });
            return Ok(());
        };
        self.problem = missing_package(type_name);
        if self.problem.is_some() {
            return Ok(());
        }
        let is_shared = matches!(self.input.role, Role::Sightings(Some(_)) | Role::Ranges(Some(_)));
        let offers = || {
            publishers
                .iter()
                .filter(|publisher| publisher.topic_type == type_name)
                .map(|publisher| &publisher.qos_profile)
        };
        let terms = Terms {
            type_name,
            is_reliable: !is_shared && offers().all(|offer| offer.reliability == ReliabilityPolicy::Reliable),
            is_latched: self.is_sent_once()
                && offers().all(|offer| offer.durability == DurabilityPolicy::TransientLocal),
        };
        if self.early.iter().chain(&self.fitted).all(|(known, _)| *known != terms) {
            (self.fitted, self.prompt) = (Some(self.open(node, terms)?), None);
        }
        if self.needs_prompt_reader() {
            self.prompt = Some(self.open(node, Terms { type_name, is_reliable: false, is_latched: false })?);
        }
        Ok(())
    }

    fn open(&self, node: &mut r2r::Node, terms: Terms) -> r2r::Result<Reader> {
        let depth = if matches!(self.input.role, Role::Image(_)) { IMAGE_DEPTH } else { DEPTH };
        let mut qos = QosProfile::default().keep_last(depth);
        qos = if terms.is_reliable { qos.reliable() } else { qos.best_effort() };
        qos = if terms.is_latched { qos.transient_local() } else { qos.volatile() };
        Ok((terms, node.subscribe_raw(&self.input.topic, terms.type_name, qos)?.boxed()))
    }

    /// A message that has arrived. A spin adds at most one to each of r2r's channels, which hold ten and
    /// drop the rest, so emptying them after every spin loses nothing.
    pub(super) fn next(&mut self) -> Option<Serialized> {
        loop {
            let mut readers = self.early.iter_mut().chain(&mut self.fitted).chain(&mut self.prompt);
            let (type_name, bytes) = readers
                .find_map(|(terms, stream)| Some((terms.type_name, stream.next().now_or_never()??)))?;
            self.last_heard = Some(Instant::now());
            // A claim that is the same as the last is still news: its node lives.
            if self.prompt.is_none() || self.input.role == Role::Claims || self.is_first_copy(&bytes) {
                return Some(Serialized { input: self.input.clone(), type_name, bytes });
            }
        }
    }

    fn is_first_copy(&mut self, bytes: &[u8]) -> bool {
        let mut hasher = DefaultHasher::new();
        bytes.hash(&mut hasher);
        let hash = hasher.finish();
        if let Some(index) = self.unpaired.iter().rposition(|other| *other == hash) {
            self.unpaired.remove(index);
            return false;
        }
        self.unpaired.drain(..self.unpaired.len().saturating_sub(DEPTH));
        self.unpaired.push_back(hash);
        true
    }
}

/// What to do if this type's package was not there when the node was built.
pub(super) fn missing_package(type_name: &str) -> Option<String> {
    r2r::WrappedNativeMsgUntyped::new_from(type_name).err()?;
    let package = type_name.split('/').next().unwrap_or_default();
    Some(format!(
        "this node was built without {package}; install or build that package and source its setup.bash, then \
         delete build/mutual_localization and build again"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_a_package_that_the_build_lacks() {
        assert_eq!(missing_package("nav_msgs/msg/Odometry"), None);
        assert!(missing_package("absent_msgs/msg/Pose").unwrap().contains("without absent_msgs;"));
    }
}
