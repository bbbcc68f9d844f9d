//! The tree that the nodes' claims span. All who have heard the same claims find the same tree.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::messages::TreeClaim;

/// How a robot is joined to the tree.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Edge<'a> {
    pub(super) parent: &'a str,
    /// The node that has the estimate: the parent's, or else the robot's own.
    pub(super) publisher: &'a str,
}

/// Every other robot that a chain of claims joins to `root`, by the shortest chain.
pub(super) fn span<'a>(root: &'a str, claims: &[&'a TreeClaim]) -> BTreeMap<&'a str, Edge<'a>> {
    // Each robot's neighbours. Those that it has localized come first.
    let mut neighbours: BTreeMap<&str, BTreeSet<(bool, &str)>> = BTreeMap::new();
    for claim in claims {
        for name in &claim.localized {
            neighbours.entry(&claim.observer).or_default().insert((false, name));
            neighbours.entry(name).or_default().insert((true, &claim.observer));
        }
    }
    let (mut edges, mut queue) = (BTreeMap::new(), VecDeque::from([root]));
    while let Some(parent) = queue.pop_front() {
        for (is_its_estimate, child) in neighbours.remove(parent).unwrap_or_default() {
            if child != root && !edges.contains_key(child) {
                edges.insert(child, Edge { parent, publisher: if is_its_estimate { child } else { parent } });
                queue.push_back(child);
            }
        }
    }
    edges
}
