use super::*;
use crate::geometry::Pose;
use crate::messages::{Correspondence, CorrespondenceArray};

/// Each letter of `localized` is a robot.
fn claim(observer: &str, localized: &str, is_root: bool) -> TreeClaim {
    let localized = localized.chars().map(String::from).collect();
    TreeClaim { observer: observer.into(), frame_id: format!("{observer}/odom"), is_root, localized }
}

fn old_claim(observer: &str, localized: &str, is_publishing: bool) -> TfClaim {
    let mut seen =
        Correspondence { name: localized.into(), status: "localized".into(), ..Default::default() };
    (seen.scale, seen.pose.pose) = (1.0, Pose::identity().into());
    let correspondences =
        CorrespondenceArray { observer: observer.into(), teammates: vec![seen], ..Default::default() };
    TfClaim { is_publishing, correspondences }
}

fn elect(election: &mut Election, own: &TreeClaim, seconds: f64) -> Duty {
    election.elect(own, own.localized.first().map(String::as_str), Stamp::from_seconds(seconds))
}

/// The edges that nodes with these estimates publish after 15 s, each as publisher, parent and child.
fn edges(nodes: &[(&str, &str)]) -> Vec<String> {
    let mut teams: Vec<_> =
        nodes.iter().map(|(name, seen)| (claim(name, seen, false), Election::default())).collect();
    let mut edges = Vec::new();
    for second in 0..15 {
        let claims: Vec<_> = teams.iter().map(|(claim, _)| claim.clone()).collect();
        edges.clear();
        for (own, election) in &mut teams {
            claims.iter().filter(|claim| *claim != own).for_each(|claim| election.hear(claim.clone()));
            let (duty, name) = (elect(election, own, second.into()), &own.observer);
            edges.extend(duty.children.iter().map(|child| format!("{name}:{name}{child}")));
            edges.extend(duty.parent.map(|(parent, _)| format!("{name}:{parent}{name}")));
            own.is_root = election.is_root;
            election.check();
        }
    }
    edges
}

#[test]
fn each_robot_gets_one_parent_from_a_node_that_has_localized_it() {
    assert_eq!(edges(&[("a", "bc"), ("b", "ac"), ("c", "ab")]), ["a:ab", "a:ac"]);
    assert_eq!(edges(&[("a", ""), ("b", "ac")]), ["b:ba", "b:bc"]);
    assert_eq!(edges(&[("a", "b"), ("b", "c"), ("c", "b"), ("d", "ce")]), ["a:ab", "b:bc", "d:de", "d:cd"]);
    assert_eq!(edges(&[("a", "b"), ("c", "d")]), ["a:ab", "c:cd"]);
}

#[test]
fn a_node_that_has_just_started_leaves_the_job_to_an_earlier_name() {
    let is_root = |observer, first_teammate, checks| {
        let mut election = Election::default();
        election.await_discovery();
        (0..checks).for_each(|_| election.check());
        election.elect(&claim(observer, "z", false), Some(first_teammate), Stamp::default()).is_root
    };
    assert!(is_root("a", "b", 0));
    assert!(!is_root("c", "b", DISCOVERY_TIME - 1));
    assert!(is_root("c", "b", DISCOVERY_TIME));
}

#[test]
fn the_job_passes_on_only_when_its_holder_is_gone() {
    let (mut election, own) = (Election::default(), claim("a", "b", false));
    election.hear(claim("b", "", true));
    assert!(!elect(&mut election, &own, 0.0).is_root);
    assert!(!elect(&mut election, &own, 60.0).is_root, "data can run ahead of the wall clock");
    for _ in 1..PEER_TIMEOUT {
        (0..10).for_each(|_| election.check());
        assert!(!elect(&mut election, &own, 60.1).is_root, "a pause in the data silences everyone");
    }
    election.check();
    assert!(elect(&mut election, &own, 60.5).is_root);

    election.hear(claim("b", "", true));
    assert!(elect(&mut election, &own, 61.0).is_root, "of two roots, the first by name goes on");
}

#[test]
fn an_old_node_becomes_the_root_only_if_the_tree_needs_its_estimates() {
    for (localized, gives_way) in [("bc", false), ("b", true)] {
        let (mut election, own) = (Election::default(), claim("a", localized, false));
        for second in 0..=GRACE {
            election.hear_old(old_claim("c", "b", false));
            assert_eq!(elect(&mut election, &own, second.into()).is_root, second < GRACE || !gives_way);
            election.check();
        }
        election.hear_old(old_claim("c", "b", true));
        assert_eq!(elect(&mut election, &own, 5.0) == Duty::default(), gives_way);
    }
}
