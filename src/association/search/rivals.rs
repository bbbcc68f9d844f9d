//! Whether a hypothesis leads the best assignment of the team's sightings that does without it.

use super::SMALL_TEAM;
use super::hypothesis::{Anchor, Basis, Hypothesis, Seed};
use super::seeds::SEEDS_OF_PAIRING;
use crate::association::group::Groups;
use crate::association::tracker::Match;
use crate::geometry::{Similarity, Vec3};
use crate::graph::RobotId;
use crate::history::History;
use crate::statistics::GATE;

/// Two poses are one if they differ by less than this share of the range, or as many radians, and never if by more.
const SAME_POSE: [f64; 2] = [0.06, 0.35];
/// Nats for each measurement by which two robots that fit equally well can still differ, through the noise of their
/// own odometry. A lead of less than that does not say who is who.
pub const ODOMETRY_LUCK: f64 = 1.0;

/// Why a hypothesis is not taken.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Obstacle {
    Weak,
    /// This robot fits its sightings too.
    Congruent(RobotId),
    TwoPoses,
    Undetermined,
}

/// From the world of the second robot's group to that of the first's, as a hypothesis has it now.
pub fn placement_between(
    history: &History,
    groups: &Groups,
    hypothesis: &Hypothesis,
    robots: [RobotId; 2],
) -> Option<Similarity> {
    let anchor = |robot| hypothesis.anchors().iter().find(|it| groups.are_together(it.robot, robot));
    Some(
        anchor(robots[0])?
            .placement(history, groups)?
            .inverse()
            .after(&anchor(robots[1])?.placement(history, groups)?),
    )
}

/// Whether two placements put a point, and its frame, in one place within these variances.
pub fn is_same_pose(
    [first, second]: [&Similarity; 2],
    point: &Vec3,
    variances: [f64; 2],
    range: f64,
) -> bool {
    let tolerance = |variance: f64| (GATE * variance).sqrt().clamp(SAME_POSE[0], SAME_POSE[1]);
    (first.map_point(point) - second.map_point(point)).norm()
        < range * tolerance(variances[0] / (range * range))
        && first.rotation.angle_to(&second.rotation) < tolerance(variances[1])
}

/// Whether two hypotheses put the groups that they share in the same places. `None` if they share fewer than two.
pub fn agree(history: &History, groups: &Groups, own: &Hypothesis, other: &Hypothesis) -> Option<bool> {
    agree_among(history, groups, [own, other], |robot| other.has_group_of(groups, robot))
}

/// Whether the second has the groups of all these robots, and where the first has them.
pub fn agree_on(
    history: &History,
    groups: &Groups,
    [own, other]: [&Hypothesis; 2],
    robots: &[RobotId],
) -> bool {
    let is_among = |robot: RobotId| robots.iter().any(|it| groups.are_together(*it, robot));
    robots.iter().all(|it| other.has_group_of(groups, *it))
        && agree_among(history, groups, [own, other], is_among) == Some(true)
}

fn agree_among(
    history: &History,
    groups: &Groups,
    [own, other]: [&Hypothesis; 2],
    is_compared: impl Fn(RobotId) -> bool,
) -> Option<bool> {
    let shared: Vec<_> = own.anchors().iter().filter(|it| is_compared(it.robot)).collect();
    let (first, rest) = shared.split_first().filter(|(_, rest)| !rest.is_empty())?;
    let variances = [0, 1].map(|part| own.stds[part].powi(2) + other.stds[part].powi(2));
    let is_same = |anchor: &&Anchor| {
        let [a, b] =
            [own, other].map(|it| placement_between(history, groups, it, [first.robot, anchor.robot]));
        // Each is surest where it last measured, so they are compared where the earlier of the two did.
        let keyframe =
            history.robots[anchor.robot].odometry.nearest(own.last_measured.min(other.last_measured))?.index;
        let point = groups.of(anchor.robot).frame(history, anchor.robot, keyframe)?.vector;
        Some(is_same_pose([&a?, &b?], &point, variances, own.range.max(other.range)))
    };
    Some(rest.iter().all(|it| is_same(it) == Some(true)))
}

/// Whether the first and the last group of a seed start where a hypothesis already is.
pub fn starts_near(history: &History, groups: &Groups, hypothesis: &Hypothesis, seed: &Seed) -> bool {
    let is_near = || {
        let [first, second] = [seed.anchors.first()?, seed.anchors.last()?];
        let start = first.placement(history, groups)?.inverse().after(&second.placement(history, groups)?);
        let own = placement_between(history, groups, hypothesis, [first.robot, second.robot])?;
        let point = groups.of(second.robot).frame(history, second.robot, second.keyframe)?.vector;
        Some(is_same_pose([&start, &own], &point, [f64::INFINITY; 2], hypothesis.range))
    };
    is_near() == Some(true)
}

/// The first one's matches whose measurements the second gives to another robot.
pub fn disputed<'a>(own: &'a Hypothesis, other: &'a Hypothesis) -> impl Iterator<Item = &'a (Match, f64)> {
    own.matches.iter().filter(|(found, _)| {
        other.tracker.claims.get(&found.id).is_some_and(|it| *it != found.target && it.robot().is_some())
    })
}

/// The log odds that a hypothesis needs beyond the threshold.
fn margin(history: &History, own: &Hypothesis) -> f64 {
    margin_of_one_camera(history, own).max(margin_of_large_team(history, own))
}

/// In a large team the right robot may not have been tried yet, and each camera is one more chance for a wrong one.
fn margin_of_large_team(history: &History, own: &Hypothesis) -> f64 {
    let is_blind_search = history.robots.len() > SMALL_TEAM && matches!(own.basis, Basis::Sightings);
    let cameras = || history.robots.iter().filter(|it| it.camera.is_present()).count().max(1);
    if is_blind_search { (cameras() as f64).ln() } else { 0.0 }
}

/// One camera's anonymous bearings rest on the null model alone, and each run of an object starts hypotheses of its
/// own. They share the false match rate.
fn margin_of_one_camera(history: &History, own: &Hypothesis) -> f64 {
    let [seer] = Vec::from_iter(own.evidence.seers.iter().copied())[..] else { return 0.0 };
    let camera = &history.robots[seer].camera;
    let is_anonymous =
        matches!(own.basis, Basis::Sightings) && own.tracker.codes.is_empty() && !camera.has_ranges;
    // A camera that has failed its test has to make up for that, if others can do without it.
    let is_doubted = history.robots[seer].is_camera_excluded
        && history.robots.iter().filter(|it| it.camera.is_present()).count() > 1;
    let of_doubt = f64::from(is_doubted) * history.threshold();
    if is_anonymous { ((SEEDS_OF_PAIRING * camera.runs.max(1)) as f64).ln() + of_doubt } else { 0.0 }
}

/// What stands between a hypothesis and a link, if anything.
pub fn obstacle<'a>(
    history: &History,
    groups: &Groups,
    own: &Hypothesis,
    others: impl Iterator<Item = &'a Hypothesis> + Clone,
) -> Option<Obstacle> {
    let (threshold, is_radio) = (history.threshold(), matches!(own.basis, Basis::Radio(_)));
    let odds = if is_radio { own.log_odds() } else { own.odds_of_identity() };
    let margin = margin(history, own);
    if odds <= threshold + margin || own.decline() > threshold {
        return Some(Obstacle::Weak);
    }
    // A part of a rival that could stand beside this one speaks for neither.
    let is_apart = |it: &&Hypothesis| {
        it.leads().filter(|it| own.has_group_of(groups, *it)).count() <= 1
            && disputed(own, it).next().is_none()
    };
    let neutral = |rival: &Hypothesis| {
        let is_part = |it: &&Hypothesis| {
            it.leads().count() < rival.leads().count()
                && it.leads().all(|it| rival.has_group_of(groups, it))
                && is_apart(it)
                && agree(history, groups, rival, it) == Some(true)
        };
        others.clone().filter(is_part).map(Hypothesis::odds_of_identity).fold(0.0, f64::max)
    };
    let mut alternatives: Vec<_> =
        others.clone().filter_map(|other| Alternative::to(history, groups, own, other, neutral)).collect();
    // What a rival gains from further groups counts only beyond what this one gains from them.
    let is_larger = |it: &&Hypothesis| {
        it.leads().count() > own.leads().count() && agree(history, groups, own, it) == Some(true)
    };
    let larger: Vec<_> =
        if alternatives.is_empty() { Vec::new() } else { others.clone().filter(is_larger).collect() };
    for alternative in alternatives.iter_mut().filter(|it| it.obstacle == Obstacle::TwoPoses) {
        let is_covered = |robot: RobotId| {
            own.leads().chain(alternative.hypothesis.leads()).any(|it| groups.are_together(it, robot))
        };
        let gains =
            larger.iter().filter(|it| it.leads().all(is_covered)).map(|it| it.log_odds() - own.log_odds());
        alternative.log_odds -= (gains.fold(0.0, f64::max) - alternative.neutral).max(0.0);
    }
    // A strong part must not carry a weak one past that margin.
    alternatives.iter_mut().filter(|it| it.obstacle == Obstacle::Weak).for_each(|it| it.log_odds += margin);
    alternatives.sort_by(|a, b| b.log_odds.total_cmp(&a.log_odds));
    // The second-best assignment has as many of them as can hold together.
    let mut second_best: Vec<Alternative> = Vec::new();
    for alternative in alternatives.into_iter().filter(|it| it.log_odds > 0.0) {
        let is_compatible = |other: &Alternative| {
            let [a, b] = [alternative.hypothesis, other.hypothesis];
            let is_shared = |robot: &RobotId| b.has_group_of(groups, *robot);
            // Two of its own parts that share a group are no other assignment.
            let most = usize::from([alternative.obstacle, other.obstacle] != [Obstacle::Weak; 2]);
            a.leads().filter(is_shared).count() <= most && disputed(a, b).next().is_none()
        };
        if second_best.iter().all(is_compatible) {
            second_best.push(alternative);
        }
    }
    if odds - second_best.iter().map(|it| it.log_odds).sum::<f64>() > threshold {
        return (!own.can_link(history)).then_some(Obstacle::Undetermined);
    }
    second_best.first().map(|it| it.obstacle)
}

/// A hypothesis that can be true only if another is not, or not as a whole.
struct Alternative<'a> {
    hypothesis: &'a Hypothesis,
    /// What it brings to an assignment that does without the other.
    log_odds: f64,
    obstacle: Obstacle,
    /// What has been taken off that for a part which does not conflict with the other.
    neutral: f64,
}

impl<'a> Alternative<'a> {
    fn to(
        history: &History,
        groups: &Groups,
        own: &Hypothesis,
        other: &'a Hypothesis,
        neutral_part: impl Fn(&Hypothesis) -> f64,
    ) -> Option<Self> {
        let mut neutral = 0.0;
        let luck = |count: usize, log_odds: f64| (ODOMETRY_LUCK * count as f64).min(log_odds.max(0.0));
        let owner = disputed(other, own).next().and_then(|it| it.0.target.robot());
        let is_own = |robot: RobotId| own.has_group_of(groups, robot);
        let (log_odds, obstacle) = match agree(history, groups, own, other) {
            // It has another robot in the place of one of these, or else it adds to them.
            Some(true) if other.leads().count() >= own.leads().count() => {
                let is_further = |(found, _): &&(Match, f64)| {
                    !is_own(found.id.robot) || !found.target.robot().is_none_or(is_own)
                };
                let (count, further) = (
                    disputed(other, own).filter(is_further).count(),
                    other.matches.iter().filter(is_further).count(),
                );
                (2 * count >= further && !own.leads().all(|it| other.has_group_of(groups, it)))
                    .then_some(())?;
                (other.odds_of_identity(), Obstacle::Congruent(owner?))
            }
            Some(true) => (other.odds_of_identity(), Obstacle::Weak),
            Some(false) => {
                neutral = neutral_part(other);
                let unshared = other.matches.iter().filter(|(found, _)| {
                    own.tracker
                        .claims
                        .get(&found.id)
                        .map_or(is_own(found.id.robot) && found.target.robot().is_none_or(is_own), |it| {
                            *it != found.target
                        })
                });
                let of_ranges = if matches!(own.basis, Basis::Radio(_)) {
                    0.0
                } else {
                    own.log_odds() - own.odds_of_identity()
                };
                // A loop that explains as many sightings under other names may trail by luck alone, however low its odds.
                let is_renamed = own.leads().count() > 2 && other.matches.len() >= own.matches.len();
                let most = if is_renamed { f64::INFINITY } else { other.odds_of_identity() - neutral };
                let luck = luck(unshared.count().min(own.matches.len()), most);
                (other.log_odds() - neutral - of_ranges + luck, Obstacle::TwoPoses)
            }
            None => {
                let (count, gain) =
                    disputed(other, own).fold((0, 0.0), |(count, sum), it| (count + 1, sum + it.1));
                // Without those sightings it may hold up, or it may have nothing left.
                let brought = match 2 * count >= other.matches.len() {
                    true => other.odds_of_identity() + luck(count, other.odds_of_identity()),
                    false => {
                        other.odds_of_identity().min(gain).min(disputed(own, other).map(|it| it.1).sum())
                    }
                };
                (brought, Obstacle::Congruent(owner?))
            }
        };
        Some(Self { hypothesis: other, log_odds, obstacle, neutral })
    }
}
