//! Which node publishes which transform on a TF topic that several share.
//!
//! TF gives a frame one parent, so of the robots that are connected by estimates one is the root, and publishes
//! all that it has localized. It keeps that job for as long as it lives, because tf2 remembers a frame's old
//! parent. When two groups meet, the root whose name sorts first goes on. A robot that the root leaves out is
//! joined on by a node that has an estimate of it. No node publishes another's estimate.

#[cfg(test)]
mod tests;
mod tree;

use std::collections::BTreeMap;

use crate::geometry::Stamp;
use crate::messages::{TfClaim, TreeClaim};
use crate::observations::MAX_TEAMMATES;

// A wait is over after this many seconds of data, and as many of wall time.
/// A node that is silent for so long is gone. Wi-Fi that loses 30% in bursts seldom loses ten claims in a row.
const PEER_TIMEOUT: u32 = 5;
/// Before it becomes the root, a node waits so long for each node whose name sorts earlier.
const TURN: u32 = 2;
/// The root has so long to localize a robot before others step in.
const GRACE: u32 = 3;

/// A node waits for no more turns than this, so that a pair far from a large team is not kept waiting.
const MAX_TURNS: usize = 3;
/// A node that has just started may take this many seconds of wall time to hear the others.
const DISCOVERY_TIME: u32 = 2;

/// An instant on both clocks: data can run ahead of the wall clock, or stand still.
#[derive(Clone, Copy)]
struct Moment {
    stamp: Stamp,
    checks: u32,
}

impl Moment {
    fn is_after(self, start: Self, seconds: u32) -> bool {
        self.checks.wrapping_sub(start.checks) >= seconds
            && self.stamp.seconds_since(start.stamp) >= seconds.into()
    }
}

struct Peer {
    claim: TreeClaim,
    /// A node of release 0.1 shares no sightings. As the root it publishes everyone's estimates, and else none.
    is_old: bool,
    /// The observer's first update after the claim came.
    heard: Option<Moment>,
}

/// The teammates whose frames this node is to join to its own.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Duty {
    pub(super) is_root: bool,
    pub(super) children: Vec<String>,
    /// With whether that is the root.
    pub(super) parent: Option<(String, bool)>,
}

#[derive(Default)]
pub(super) struct Election {
    peers: BTreeMap<String, Peer>,
    /// Whether another node has ever been heard on our TF topic.
    pub(super) is_shared: bool,
    pub(super) is_root: bool,
    /// Since when the group has had no root.
    vacancy: Option<Moment>,
    /// Since when the root has left out each robot that we could join on.
    left_out: BTreeMap<String, Moment>,
    /// Since when the group has held together only by an old node's estimates. The job is then left to one.
    needs_old_node: Option<Moment>,
    /// Seconds of wall time in which there was data.
    checks: u32,
    /// Checks left until every node that is running must have been heard.
    discovering: u32,
    /// Whether we have had an update since the last check.
    has_data: bool,
}

impl Election {
    pub(super) fn hear(&mut self, claim: TreeClaim) {
        self.keep(Peer { claim, is_old: false, heard: None });
    }

    /// New nodes send these too, for the old ones to hear.
    pub(super) fn hear_old(&mut self, TfClaim { is_publishing, correspondences: state }: TfClaim) {
        if self.peers.get(&state.observer).is_some_and(|peer| !peer.is_old) {
            return;
        }
        let localized = state.teammates.into_iter().filter(|seen| seen.observer_from_teammate().is_some());
        let claim = TreeClaim {
            observer: state.observer,
            frame_id: state.header.frame_id,
            is_root: is_publishing,
            localized: localized.map(|seen| seen.name).collect(),
        };
        self.keep(Peer { claim, is_old: true, heard: None });
    }

    fn keep(&mut self, mut peer: Peer) {
        peer.claim.localized.truncate(MAX_TEAMMATES);
        if self.peers.len() < MAX_TEAMMATES || self.peers.contains_key(&peer.claim.observer) {
            self.peers.insert(peer.claim.observer.clone(), peer);
            self.is_shared = true;
        }
    }

    pub(super) fn has_old_node(&self) -> bool {
        self.peers.values().any(|peer| peer.is_old)
    }

    pub(super) fn await_discovery(&mut self) {
        self.discovering = DISCOVERY_TIME;
    }

    /// To be called once a second of wall time.
    pub(super) fn check(&mut self) {
        self.discovering = self.discovering.saturating_sub(1);
        // While a bag is paused or yet to start, every node is silent and none can take its turn.
        self.checks = self.checks.wrapping_add(std::mem::take(&mut self.has_data).into());
    }

    /// Forgets what the others knew, but not who is the root.
    pub(super) fn reset(&mut self) {
        for peer in self.peers.values_mut() {
            peer.claim.localized.clear();
            peer.heard = None;
        }
        self.left_out.clear();
        (self.vacancy, self.needs_old_node) = (None, None);
    }

    /// The odometry frames of the other nodes.
    pub(super) fn frames(&self) -> impl Iterator<Item = &String> {
        self.peers.values().map(|peer| &peer.claim.frame_id)
    }

    /// Settles who is the root, and what this node publishes. `first_teammate` is the first by name of all known.
    pub(super) fn elect(&mut self, own: &TreeClaim, first_teammate: Option<&str>, stamp: Stamp) -> Duty {
        let now = Moment { stamp, checks: self.checks };
        let was_root = self.is_root;
        self.has_data = true;
        self.peers.retain(|_, peer| !now.is_after(*peer.heard.get_or_insert(now), PEER_TIMEOUT));
        let claims = |with_old: bool| -> Vec<_> {
            let peers = self.peers.values().filter(|peer| with_old || !peer.is_old);
            peers.map(|peer| &peer.claim).chain([own]).collect()
        };
        let (group, new_claims) = (tree::span(&own.observer, &claims(true)), claims(false));
        let needs_old_node =
            self.has_old_node() && tree::span(&own.observer, &new_claims).len() < group.len();
        self.needs_old_node = needs_old_node.then(|| self.needs_old_node.unwrap_or(now));
        let gives_way = self.needs_old_node.is_some_and(|since| now.is_after(since, GRACE));

        let is_rival = |peer: &&Peer| peer.claim.is_root && group.contains_key(peer.claim.observer.as_str());
        let rival = self.peers.values().find(is_rival);
        self.is_root &= !gives_way && rival.is_none_or(|rival| own.observer < rival.claim.observer);
        let is_vacant = rival.is_none() && !own.localized.is_empty() && !gives_way;
        self.vacancy = is_vacant.then(|| self.vacancy.unwrap_or(now));
        if let Some(since) = self.vacancy {
            let turns = self.peers.keys().filter(|name| **name < own.observer).count().min(MAX_TURNS);
            // Any robot whose name sorts earlier, placed or not, may run a node that we have yet to hear.
            let mut robots = group.keys().copied().chain(first_teammate);
            let may_miss_one = self.discovering > 0 && robots.any(|name| name < own.observer.as_str());
            self.is_root |= !may_miss_one && now.is_after(since, TURN * turns as u32);
        }

        if self.is_root != was_root && self.is_shared {
            tracing::info!(
                "this node {} the root of the team's TF tree",
                if was_root { "is no longer" } else { "is now" }
            );
        }

        let mut duty = Duty { is_root: self.is_root, ..Duty::default() };
        let earlier = std::mem::take(&mut self.left_out);
        if self.is_root {
            duty.children.clone_from(&own.localized);
        } else if let Some(root) = rival.filter(|root| !root.is_old).map(|root| &root.claim.observer) {
            let edges = tree::span(root, &new_claims);
            for (child, edge) in edges.into_iter().filter(|(_, edge)| edge.publisher == own.observer) {
                let since = earlier.get(child).copied().unwrap_or(now);
                self.left_out.insert(child.into(), since);
                match (now.is_after(since, GRACE), child == own.observer) {
                    (false, _) => {}
                    (true, true) => duty.parent = Some((edge.parent.into(), edge.parent == root)),
                    (true, false) => duty.children.push(child.into()),
                }
            }
        }
        duty
    }
}
