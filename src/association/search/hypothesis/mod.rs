//! That two or three groups lie so against each other, and that these measurements are of their robots.
//!
//! A hypothesis is a small filter. It starts from a seed, sweeps back over the history for more matches, and then
//! forwards over all of it, so that each measurement is scored by how well it was predicted.

mod evidence;
mod lookalike;
mod start;
mod sweep;

use evidence::Evidence;

use crate::association::group::{Constraint, Groups, Placements};
use crate::association::misses::Misses;
use crate::association::tracker::{MAX_RELATIVE_STD, Match, Tracker};
use crate::geometry::Similarity;
use crate::graph::factors::relative::RelativeFactor;
use crate::graph::{RobotId, Value};
use crate::history::{History, NoiseModel, Target};
use crate::statistics::CLEAR_ODDS;

/// A hypothesis this many nats behind the null model is given up.
const HOPELESS: f64 = -12.0;
/// An object that costs a hypothesis more nats than this is more likely something else.
const MAX_OBJECT_LOSS: f64 = 0.5;
/// Past this many radians, a standard deviation no longer describes the error of a rotation.
const MAX_ROTATION_STD: f64 = 0.15;

/// Where one group lies in a hypothesis's world: the frame of one of its robots at a keyframe.
#[derive(Debug, Clone, Copy)]
pub struct Anchor {
    pub robot: RobotId,
    pub keyframe: i64,
    pub frame: Value,
    /// That robot's metres to a unit, and its clock's offset.
    pub metres: f64,
    pub clock: f64,
}

impl Anchor {
    /// A robot where this map puts it from its own group's world.
    pub fn placed(
        history: &History,
        groups: &Groups,
        robot: RobotId,
        keyframe: i64,
        map: &Similarity,
    ) -> Option<Self> {
        let (group, keyframe) = (groups.of(robot), history.robots[robot].odometry.nearest(keyframe)?.index);
        let (frame, metres) =
            (group.frame(history, robot, keyframe)?.mapped(map), group.metres(robot) * map.scale);
        Some(Self { robot, keyframe, frame, metres, clock: group.clock(robot) })
    }

    /// From its group's world to the hypothesis's.
    pub fn placement(&self, history: &History, groups: &Groups) -> Option<Similarity> {
        let group = groups.of(self.robot);
        Some(self.frame.map_from(
            &group.frame(history, self.robot, self.keyframe)?,
            self.metres / group.metres(self.robot),
        ))
    }
}

/// What says that its robots are who it takes them for.
#[derive(Debug, Clone, Copy)]
pub enum Basis {
    Sightings,
    /// Radios name their robots. It has their ranges from this keyframe on, and no sighting.
    Radio(i64),
    /// The groups are expected to lie so, with these log odds before any sighting.
    Expected(RelativeFactor, f64),
}

impl Basis {
    /// The two robots, if it is an expectation.
    pub fn expected_pair(&self) -> Option<[RobotId; 2]> {
        let Self::Expected(factor, _) = self else { return None };
        Some([factor.keys[0].robot()?, factor.keys[1].robot()?])
    }

    /// Whether it is an expectation that a hypothesis with these log odds has shown to be wrong.
    pub fn is_refuted_by(&self, log_odds: f64) -> bool {
        matches!(self, Self::Expected(_, prior) if log_odds < prior - CLEAR_ODDS)
    }
}

/// Where a hypothesis starts.
#[derive(Debug, Clone)]
pub struct Seed {
    /// One for each group.
    pub anchors: Vec<Anchor>,
    pub matches: Vec<Match>,
    pub basis: Basis,
    pub noise: NoiseModel,
    /// Whether its matches fix its pose, so that it can tell from the start which others fit.
    pub is_settled: bool,
}

impl Seed {
    /// Without the groups of these robots.
    pub fn without(mut self, groups: &Groups, left_out: &[RobotId]) -> Self {
        let is_kept = |robot: RobotId| left_out.iter().all(|it| !groups.are_together(robot, *it));
        self.anchors.retain(|it| is_kept(it.robot));
        self.matches.retain(|it| is_kept(it.id.robot) && it.target.robot().is_none_or(is_kept));
        self
    }
}

#[derive(Debug, Clone)]
pub struct Hypothesis {
    /// The robots of each group that take part, with the keyframe at which each was last measured or tied.
    sides: Vec<Vec<(RobotId, i64)>>,
    pub basis: Basis,
    pub tracker: Tracker,
    pub(super) evidence: Evidence,
    /// In order of the sweep, each with the log odds that it brought.
    pub matches: Vec<(Match, f64)>,
    /// For each of those, the first match of the same object.
    objects: Vec<Match>,
    /// Its other constraints: radio ranges, and what was known beforehand.
    pub others: Vec<Constraint>,
    /// Where its groups lay after each keyframe with news. There is at least one.
    trail: Vec<Vec<Anchor>>,
    /// The last keyframe that it has swept, and the last at which it measured anything.
    cursor: i64,
    pub last_measured: i64,
    /// The distance between the last two robots that it measured, and the standard deviations of one's position and
    /// rotation against the other.
    pub range: f64,
    pub stds: [f64; 2],
    /// How many matches it had when it was last grown, and whether a group has changed since.
    pub grown_with: usize,
    pub is_stale: bool,
    /// The keyframe from which further groups are to be tried on it again.
    pub next_extension: i64,
}

impl Hypothesis {
    /// What a seed leads to by this keyframe, unless that is hopeless. `work` is raised by what that costs.
    pub fn grown(history: &History, groups: &Groups, seed: &Seed, work: &mut f64) -> Option<Self> {
        let keyframes = seed.matches.iter().map(|found| history.measurement(found.id).keyframe);
        let (mut seed, mut earlier, mut promise) = (seed.clone(), 0.0, 0.0);
        let mut first = match seed.basis {
            Basis::Sightings => keyframes.max()?,
            Basis::Radio(since) => since,
            Basis::Expected(..) => seed.anchors.iter().map(|it| it.keyframe).min()?,
        };
        if matches!(seed.basis, Basis::Sightings) {
            let mut back = Self::start(history, groups, &seed, first, -1)?;
            let outcome = back.sweep_back(history, groups, &seed.matches);
            *work += back.tracker.work;

            earlier = outcome?;
            (first, promise) = (back.last_measured, back.evidence.peak);
            seed = back.seed();
        }
        let mut hypothesis = Self::start(history, groups, &seed, first, 1)?;
        hypothesis.evidence.add(earlier);

        let is_alive = hypothesis.sweep_on(history, groups, &seed.matches, promise);
        *work += std::mem::take(&mut hypothesis.tracker.work);
        hypothesis.grown_with = hypothesis.matches.len();
        is_alive.then_some(hypothesis)
    }

    /// Follows the data that has come. Returns whether it is still worth keeping.
    pub fn extend(&mut self, history: &History, groups: &Groups, work: &mut f64) -> bool {
        let is_alive = self.sweep_on(history, groups, &[], 0.0);
        *work += std::mem::take(&mut self.tracker.work);
        is_alive
    }

    /// Itself as the start of another.
    pub fn seed(&self) -> Seed {
        let anchors = if matches!(self.basis, Basis::Expected(..)) { &self.trail[0] } else { self.anchors() };
        Seed {
            anchors: anchors.to_vec(),
            matches: self.helpful_matches(),
            is_settled: self.is_determined(),
            basis: self.basis,
            noise: self.tracker.noise,
        }
    }

    /// Without those of the objects that count against it even if it is right.
    fn helpful_matches(&self) -> Vec<Match> {
        let (mut gains, all) =
            (rustc_hash::FxHashMap::<_, f64>::default(), self.matches.iter().zip(&self.objects));
        all.clone().for_each(|((_, gain), object)| *gains.entry(object).or_default() += gain);
        all.filter(|it| gains[it.1] > -MAX_OBJECT_LOSS).map(|it| it.0.0).collect()
    }

    /// The matches that it has picked up for a robot after a long time unseen, and that have not yet come to clear odds.
    pub fn unconfirmed_matches(&self, history: &History) -> Vec<Match> {
        let mut unconfirmed = Vec::new();
        // An expected pose vouches for its matches, unless a test has just spoken against it.
        let has_failed = self.leads().any(|it| history.robots[it].was_odometry_excluded);
        for robot in self.robots().filter(|_| has_failed || matches!(self.basis, Basis::Sightings)) {
            let own: Vec<_> = self
                .matches
                .iter()
                .filter(|it| it.0.id.robot == robot || it.0.target.robot() == Some(robot))
                .collect();
            let keyframe = |it: &(Match, f64)| history.measurement(it.0.id).keyframe;
            let visits = own.chunk_by(|a, b| keyframe(b) - keyframe(a) <= evidence::BRIEF);
            let mut log_odds = 0.0;
            let is_weak = |visit: &&[&(Match, f64)]| {
                log_odds += visit.iter().map(|it| it.1).sum::<f64>();
                log_odds < CLEAR_ODDS
            };
            unconfirmed.extend(visits.rev().take_while(is_weak).flatten().map(|it| it.0));
        }
        unconfirmed
    }

    pub fn anchors(&self) -> &[Anchor] {
        &self.trail[self.trail.len() - 1]
    }

    pub fn misses(&self) -> &Misses {
        &self.evidence.misses
    }

    pub fn keyframes_measured(&self) -> usize {
        self.trail.len() - 1
    }

    /// A robot of each of its groups.
    pub fn leads(&self) -> impl Iterator<Item = RobotId> + Clone {
        self.sides.iter().map(|side| side[0].0)
    }

    pub fn robots(&self) -> impl Iterator<Item = RobotId> + Clone {
        self.sides.iter().flatten().map(|it| it.0)
    }

    pub fn has_group_of(&self, groups: &Groups, robot: RobotId) -> bool {
        self.leads().any(|lead| groups.are_together(lead, robot))
    }

    fn side_of(&self, robot: RobotId) -> Option<usize> {
        self.sides.iter().position(|side| side.iter().any(|it| it.0 == robot))
    }

    /// Against the null model, of all that it has predicted.
    pub fn log_odds(&self) -> f64 {
        self.evidence.of_sightings + self.evidence.of_radio
    }

    /// The same for its sightings alone. Ranges that fit do not say who a sighting is of.
    pub fn odds_of_identity(&self) -> f64 {
        self.evidence.of_sightings + self.evidence.of_radio.min(0.0)
    }

    /// By how much its log odds have fallen from their highest.
    pub fn decline(&self) -> f64 {
        self.evidence.peak - self.log_odds()
    }

    /// Whether its uncertainty is small enough to be Gaussian.
    pub fn is_determined(&self) -> bool {
        self.stds[0] < MAX_RELATIVE_STD * self.range && self.has_sure_rotation()
    }

    /// Whether it is sure enough to become a link. In a whole recording no better data will come, and the graph is solved
    /// to the end, so its position need be no surer than its rotation.
    pub fn can_link(&self, history: &History) -> bool {
        self.is_determined()
            || history.is_whole && (self.stds[0] / self.range).max(self.stds[1]) < MAX_ROTATION_STD
    }

    pub fn has_sure_rotation(&self) -> bool {
        self.stds[1] < MAX_ROTATION_STD
    }

    /// Whether it is up to date, and not clearly behind the null model.
    pub fn is_plausible(&self) -> bool {
        !self.is_stale && self.log_odds() > -CLEAR_ODDS
    }

    /// Whether it may be the base of a loop. Its groups have to lie as surely as those of any seed are taken to.
    pub fn is_supposable(&self) -> bool {
        matches!(self.basis, Basis::Sightings) && self.is_plausible() && self.stds[1] < start::LOOSE
    }

    /// From the world of one of its groups to that of another, over time.
    pub fn placements(
        &self,
        history: &History,
        groups: &Groups,
        [to, from]: [usize; 2],
    ) -> Option<Placements> {
        let placement = |anchors: &Vec<Anchor>| {
            let [first, second] = [to, from].map(|side| anchors[side].placement(history, groups));
            Some((anchors[from].keyframe, first?.inverse().after(&second?)))
        };
        let mut all: Vec<_> = self.trail.iter().filter_map(placement).collect();
        all.sort_by_key(|it| it.0);
        (!all.is_empty()).then_some(Placements(all))
    }

    /// Notes how sure two robots, or a robot and a landmark's group, are against each other.
    fn measure_uncertainty(&mut self, from: RobotId, to: RobotId, least_range: f64) {
        let (Some(own), Some(other)) =
            (self.tracker.key(Target::Robot(from)), self.tracker.key(Target::Robot(to)))
        else {
            return;
        };
        let filter = &self.tracker.filter;
        let covariance = filter.relative([own, other], 6).1;
        self.range = (filter.mean(other).vector - filter.mean(own).vector).norm().max(least_range);
        self.stds = [0, 3].map(|first| covariance.diagonal().fixed_rows::<3>(first).sum().max(0.0).sqrt());
    }

    /// Forgets the matches and anchors before a keyframe.
    pub fn forget_before(&mut self, history: &History, keyframe: i64) {
        let all = self
            .matches
            .iter()
            .zip(&self.objects)
            .filter(|it| history.measurement(it.0.0.id).keyframe >= keyframe);
        (self.matches, self.objects) = all.map(|(found, object)| (*found, *object)).unzip();
        self.others.retain(|it| it.keyframe >= keyframe);
        let old =
            self.trail.iter().take_while(|anchors| anchors.iter().any(|it| it.keyframe < keyframe)).count();
        self.trail.drain(..old.min(self.trail.len() - 1));
        self.tracker.claims.retain(|id, _| {
            history.robots[id.robot].camera.get(id.index).is_some_and(|it| it.keyframe >= keyframe)
        });
    }
}
