//! A group's step: it gives the new measurements to its members and landmarks, and updates its filter.

use std::collections::{BTreeMap, BTreeSet};

use super::{Constraint, Group, Measured};
use crate::association::tracker::{MAX_RELATIVE_STD, Match, Unseen};
use crate::graph::{Innovation, Key, Linearized, RobotId};
use crate::history::{History, MeasurementId, Target};
use crate::statistics::GATE;

/// Most radio ranges that one robot adds to its group in a keyframe: the shortest. Four fix a point.
const MAX_RANGES: usize = 4;

/// For each robot, the last keyframe that its camera has closed, that its odometry covers, and that has its ranges.
#[derive(Debug, Clone, Default)]
pub struct Frontier {
    pub looked: Vec<i64>,
    pub heard: Vec<i64>,
    pub ranged: Vec<i64>,
}

/// What a group has made of the new measurements, and how well it had predicted them.
#[derive(Debug, Clone, Default)]
pub struct Observed {
    pub matches: Vec<Match>,
    pub undecided: Vec<MeasurementId>,
    pub blends: Vec<(MeasurementId, Vec<RobotId>)>,
    /// Each with its innovations before the update. Some are not taken: a tracklet that has walked away from its
    /// target, or a range by a radio that is excluded.
    pub predictions: Vec<(Constraint, Vec<Innovation>)>,
    /// Each with the robot that looked, and the keyframe.
    pub unseen: Vec<(RobotId, i64, Unseen)>,
    /// The robots that have followed another object in the place of a member, each with that member.
    pub mistaken: Vec<[RobotId; 2]>,
}

impl Group {
    /// Takes what has become complete between two frontiers.
    pub fn track(&mut self, history: &History, [before, after]: [&Frontier; 2]) -> Observed {
        let mut observed = Observed::default();
        let oldest = history.span[1] - history.patience();
        let first = self
            .robots()
            .map(|it| before.looked[it].min(before.ranged[it]).max(oldest))
            .min()
            .unwrap_or(oldest)
            + 1;
        let last = self.robots().map(|it| after.looked[it].max(after.heard[it])).max().unwrap_or(oldest);
        for keyframe in (first..=last.min(history.span[1] + history.patience()))
            .filter(|_| !self.tracker.keyframes.is_empty())
            .collect::<Vec<_>>()
        {
            let (taken, tested) = (observed.matches.len(), observed.predictions.len());
            self.look(history, keyframe, [before, after], &mut observed);
            let mut constraints: Vec<_> =
                observed.matches[taken..].iter().map(|it| Constraint::sighting(history, *it)).collect();
            let strayed: Vec<_> = observed.predictions.drain(tested..).map(|it| it.0).collect();
            let is_due =
                |&[from, to]: &[RobotId; 2], at: &Frontier| at.ranged[from].min(at.heard[to]) >= keyframe;
            let ranges =
                self.shortest_ranges(history, keyframe, |pair| is_due(pair, after) && !is_due(pair, before));
            let (unused, used): (Vec<_>, Vec<_>) = ranges.into_iter().partition(|it| {
                let (from, to) = it.ends();
                [Some(from), to.robot()]
                    .into_iter()
                    .flatten()
                    .any(|robot| history.robots[robot].is_radio_excluded)
            });
            constraints.extend(used);
            for constraint in strayed.into_iter().chain(unused) {
                let factors = self.linearize(history, &constraint);
                self.schedule.is_due |= self.predict(constraint, &factors, &mut observed);
            }
            self.take(history, constraints, &mut observed);
        }
        self.tracker.claims.clear();
        observed
    }

    fn look(
        &mut self,
        history: &History,
        keyframe: i64,
        [before, after]: [&Frontier; 2],
        observed: &mut Observed,
    ) {
        let targets = self.robots().map(Target::Robot).chain(self.tracker.landmarks().map(Target::Landmark));
        let targets: Vec<_> =
            targets.filter_map(|it| Some((it, self.tracker.position(history, it, keyframe)?))).collect();
        for &seer in self.members.keys() {
            let own = self.tracker.on_clock_of(seer, keyframe);
            let Some(look) = history.robots[seer].camera.look(own) else { continue };
            let is_complete = |target: Target, at: &Frontier| {
                at.looked[seer] >= own
                    && target.robot().is_none_or(|it| at.heard[it] >= self.tracker.on_clock_of(it, keyframe))
            };
            let is_due = |target: Target| {
                target != Target::Robot(seer) && is_complete(target, after) && !is_complete(target, before)
            };
            let due: Vec<_> = targets.iter().copied().filter(|it| is_due(it.0)).collect();
            if !due.is_empty() {
                let found = self.tracker.associate(history, seer, look, &due);
                observed.matches.extend(found.matches);
                observed.undecided.extend(found.undecided);
                observed.blends.extend(found.blends);
                observed.predictions.extend(
                    found.strayed.into_iter().map(|it| (Constraint::sighting(history, it), Vec::new())),
                );
                observed.unseen.extend(found.unseen.into_iter().map(|unseen| (seer, own, unseen)));
            }
        }
    }

    pub fn shortest_ranges(
        &self,
        history: &History,
        keyframe: i64,
        is_due: impl Fn(&[RobotId; 2]) -> bool,
    ) -> Vec<Constraint> {
        let pairs = history
            .radio
            .pairs_at(keyframe)
            .filter(|pair| pair.iter().all(|it| self.contains(*it)) && is_due(pair));
        let mut pairs: Vec<_> =
            pairs.filter_map(|pair| Some((history.radio.get(keyframe, pair)?.metres, pair))).collect();
        pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut counts = BTreeMap::<RobotId, usize>::new();
        pairs.retain(|(_, pair)| {
            let is_wanted =
                pair.iter().any(|robot| counts.get(robot).is_none_or(|count| *count < MAX_RANGES));
            pair.iter().for_each(|robot| *counts.entry(*robot).or_default() += usize::from(is_wanted));
            is_wanted
        });
        pairs.into_iter().map(|(_, pair)| Constraint { keyframe, measured: Measured::Radio(pair) }).collect()
    }

    fn linearize(&self, history: &History, constraint: &Constraint) -> Vec<Linearized> {
        self.tracker.with_factors(history, |source| {
            constraint.factors(source).iter().map(|it| Linearized::of(&**it, source.values)).collect()
        })
    }

    /// Notes how well a constraint was predicted. Returns whether it calls for the smoother.
    fn predict(&self, constraint: Constraint, factors: &[Linearized], observed: &mut Observed) -> bool {
        let Some(factor) = factors.first() else { return false };
        let innovations: Vec<_> =
            (0..factor.residuals.len()).map(|row| self.tracker.filter.innovation(factor, row)).collect();
        let is_far = innovations.iter().any(|it| it.chi_squared() > GATE)
            || innovations[0].error.abs() > MAX_RELATIVE_STD;
        let is_amiss = constraint.as_match().is_some() && is_far;
        observed.predictions.push((constraint, innovations));
        is_amiss
    }

    fn take(&mut self, history: &History, constraints: Vec<Constraint>, observed: &mut Observed) {
        for constraint in &constraints {
            let (from, to) = constraint.ends();
            match constraint.as_match() {
                Some(found) => self.tracker.advance_to(history, found),
                None => [Some(from), to.robot()]
                    .into_iter()
                    .flatten()
                    .for_each(|it| self.tracker.advance(history, it, constraint.keyframe)),
            }
        }
        // Measurements between the same two ends share the error of their prediction, so each is tested after the last.
        let (mut waiting, mut is_measured) = (constraints.clone(), false);
        while !waiting.is_empty() {
            let (mut factors, mut channels) = (Vec::new(), BTreeSet::new());
            for constraint in Vec::from_iter(
                waiting.extract_if(.., |it| channels.insert((it.ends(), it.as_match().is_some()))),
            ) {
                let own = self.linearize(history, &constraint);
                self.schedule.is_due |= self.predict(constraint, &own, observed);
                factors.extend(own);
            }
            is_measured |= !self.tracker.filter.update(&factors).is_empty();
        }
        if !is_measured {
            return;
        }
        self.tracker.filter.recentre();
        let filter = std::mem::take(&mut self.tracker.filter);
        self.store(&filter.values);
        self.tracker.filter = filter;
        for (from, to) in constraints
            .iter()
            .filter_map(Constraint::as_match)
            .filter_map(|it| Some((it.id.robot, it.target.robot()?)))
        {
            let [from, to] = [from, to].map(|it| {
                self.tracker.key(Target::Robot(it)).map(|key| self.tracker.filter.mean(key).vector)
            });
            self.tracker.reach =
                from.zip(to).map_or(0.0, |(from, to)| (to - from).norm()).max(self.tracker.reach);
        }
        let partners: BTreeMap<_, _> = constraints
            .iter()
            .map(Constraint::ends)
            .flat_map(|(from, to)| [(Target::Robot(from), to), (to, Target::Robot(from))])
            .collect();
        partners.into_iter().for_each(|(target, partner)| self.note_measured(history, target, partner));
        self.open.extend(constraints);
    }

    /// Notes how sure a target is against another that it has just been measured with.
    fn note_measured(&mut self, history: &History, target: Target, partner: Target) {
        let Some((own, other)) = self.tracker.key(target).zip(self.tracker.key(partner)) else { return };
        let (arm, covariance) =
            self.relative(if matches!(other, Key::Frame(..)) { [other, own] } else { [own, other] });
        let [position, rotation] = [0, 3].map(|first| covariance.diagonal().fixed_rows::<3>(first).max());
        match target {
            Target::Robot(robot) => {
                let rotation =
                    if partner.robot().is_some() { rotation } else { position / arm.norm_squared().max(1.0) };
                *self.measured.entry(robot).or_default() += 1;
                self.members.entry(robot).and_modify(|path| path.variances = [position, rotation]);
            }
            Target::Landmark(id) => {
                _ = self
                    .landmarks
                    .entry(id)
                    .and_modify(|it| (it.variance, it.last_seen) = (position, history.span[1]))
            }
        }
    }
}
