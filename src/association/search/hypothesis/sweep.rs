//! A hypothesis's way through the keyframes.

use super::{Anchor, Basis, HOPELESS, Hypothesis};
use crate::association::group::{Constraint, Groups, Measured};
use crate::association::presence::within_reach;
use crate::association::tracker::{Associations, Match, log_density, misfit};
use crate::graph::factors::odometry::SCALE;
use crate::graph::factors::timing::CLOCK;
use crate::graph::{Key, Linearized, RobotId};
use crate::history::{History, Target, range_prior};
use crate::statistics::CLEAR_ODDS;

/// Keyframes after which a robot that has not been measured is put where its group has it, before it drifts away.
const TIE_PERIOD: i64 = 20;

/// How many of the newest matches are searched for the last one of a match's object.
const RECENT_MATCHES: usize = 64;

impl Hypothesis {
    /// The log odds at which it is given up. Each further group starts it lower, by the prior of that group's pose.
    fn hopeless(&self) -> f64 {
        HOPELESS * self.sides.len() as f64 / 2.0
    }

    /// Whether its log odds have fallen too far. An expectation that was in doubt takes a fault to have ended, so the
    /// first clear sign that it went on is enough. Otherwise each group may cost as much as a link, as when two cross.
    fn has_stopped_fitting(&self, history: &History, has_all_matches: bool) -> bool {
        match self.basis {
            Basis::Expected(_, prior) if prior <= 0.0 => self.decline() > CLEAR_ODDS,
            _ => has_all_matches && self.decline() > self.sides.len() as f64 * history.threshold(),
        }
    }

    /// Sweeps back to the start of the history, and keeps the matches as far as they hold up. Returns the log odds of
    /// what lies before the earliest, or `None` if it is hopeless.
    ///
    /// Odometry may have failed in the past, so it can disown all before some keyframe, at the prior odds of a failure.
    pub(super) fn sweep_back(&mut self, history: &History, groups: &Groups, given: &[Match]) -> Option<f64> {
        let has_failed = self
            .robots()
            .any(|it| history.robots[it].started_at.is_some() || history.robots[it].was_camera_excluded);
        let (penalty, mut given) =
            (if has_failed { CLEAR_ODDS } else { history.threshold() }, self.sorted(history, given));
        let first_look = |robot: RobotId| Some(history.robots[robot].camera.looks.front()?.keyframe);
        let end = self.robots().filter_map(first_look).min()?;
        // The state at the best keyframe so far, and the log odds at the earliest match.
        let (mut best, mut at_earliest) = (None::<(f64, usize, usize, i64)>, 0.0);
        while self.cursor > end {
            let count = self.matches.len();
            self.step(history, groups, &mut given);
            if self.matches.len() > count {
                at_earliest = self.log_odds();
                // A failure may have gone on into the seed's own matches.
                let may_end = given.is_empty() || has_failed && self.is_determined();
                if may_end && best.is_none_or(|best| at_earliest > best.0) {
                    best = Some((at_earliest, self.matches.len(), self.trail.len(), self.last_measured));
                }
            }
            if let Some((peak, matches, anchors, keyframe)) =
                best.filter(|best| self.log_odds() < best.0 - penalty - CLEAR_ODDS)
            {
                self.matches.truncate(matches);
                self.objects.truncate(matches);
                self.trail.truncate(anchors);
                self.last_measured = keyframe;
                return (peak - penalty > self.hopeless()).then_some(-penalty);
            }
            (self.log_odds()
                > if given.is_empty() { self.hopeless() - CLEAR_ODDS } else { 2.0 * self.hopeless() })
            .then_some(())?;
        }
        (self.log_odds() > self.hopeless() && !self.matches.is_empty())
            .then(|| (self.log_odds() - at_earliest).max(-penalty))
    }

    /// Sweeps on for as long as all its robots are heard. Returns whether it is still worth keeping.
    ///
    /// `promise` is what the given matches have brought on the way back. A start costs something for each object that
    /// the null model already follows, so with many it can fall far behind before they pay that back.
    pub(super) fn sweep_on(
        &mut self,
        history: &History,
        groups: &Groups,
        given: &[Match],
        promise: f64,
    ) -> bool {
        let mut given = self.sorted(history, given);
        let complete = |robot: RobotId| history.complete_until(robot) - self.tracker.on_clock_of(robot, 0);
        let end = self
            .robots()
            .map(complete)
            .filter(|it| *it >= history.span[1] - history.patience())
            .min()
            .unwrap_or(i64::MIN);
        while self.cursor < end.min(history.span[1]) {
            self.step(history, groups, &mut given);
            let least =
                if given.is_empty() { self.hopeless() } else { (2.0 * self.hopeless()).min(-promise) };
            if self.log_odds() < least || self.has_stopped_fitting(history, given.is_empty()) {
                return false;
            }
        }
        self.log_odds().is_finite()
    }

    /// Those that are still free, with the next of the sweep last.
    fn sorted(&self, history: &History, given: &[Match]) -> Vec<Match> {
        let is_there = |found: &&Match| {
            let target = self.tracker.key(found.target).and_then(|key| self.tracker.filter.values.get(key));
            self.side_of(found.id.robot).is_some()
                && target.is_some()
                && history.measurement(found.id).robot().is_none()
        };
        let mut sorted: Vec<_> = given.iter().filter(is_there).copied().collect();
        let keyframe =
            |it: &Match| history.measurement(it.id).keyframe - self.tracker.on_clock_of(it.id.robot, 0);
        sorted.sort_by_key(|it| (-self.tracker.direction * keyframe(it), it.id));
        sorted.dedup_by_key(|it| it.id);
        sorted
    }

    /// Takes the next keyframe.
    fn step(&mut self, history: &History, groups: &Groups, given: &mut Vec<Match>) {
        self.cursor += self.tracker.direction;
        let (keyframe, count) = (self.cursor, self.matches.len() + self.others.len());
        self.tracker.work += 0.1;
        if keyframe % TIE_PERIOD == 0 {
            self.tie_idle(history, groups);
        }
        self.take_ranges(history, keyframe);
        let is_due = |it: &mut Match| {
            (history.measurement(it.id).keyframe - self.tracker.on_clock_of(it.id.robot, keyframe))
                * self.tracker.direction
                <= 0
        };
        let due: Vec<_> = std::iter::from_fn(|| given.pop_if(is_due)).collect();
        due.iter().for_each(|found| self.tracker.claim(history, *found));
        // The way back has chosen the matches with more to go by, so the way on only scores them.
        self.tracker.takes_new = self.tracker.direction < 0 || given.is_empty();
        let looking = if matches!(self.basis, Basis::Radio(_)) { 0 } else { self.sides.len() };
        for side in 0..looking {
            let mut targets = None;
            for member in 0..self.sides[side].len() {
                let seer = self.sides[side][member].0;

                let mut found = Associations::default();
                if let Some(look) = history.robots[seer].camera.look(self.tracker.on_clock_of(seer, keyframe))
                {
                    let targets = targets.get_or_insert_with(|| self.targets(history, groups, side));
                    found = self.tracker.associate(history, seer, look, targets);
                }
                found.matches.extend(due.iter().filter(|it| it.id.robot == seer));
                found.matches.iter().for_each(|it| self.take(history, *it));
                self.evidence.look(history, &self.tracker, (seer, keyframe), &found);
            }
        }
        if self.matches.len() + self.others.len() > count {
            self.note_anchors(history, keyframe);
        }
        self.evidence.note_peak();
    }

    /// The robots and landmarks of the other sides, where they are now.
    fn targets(
        &self,
        history: &History,
        groups: &Groups,
        side: usize,
    ) -> Vec<(Target, crate::geometry::Vec3)> {
        let robots = self
            .sides
            .iter()
            .enumerate()
            .filter(|it| it.0 != side)
            .flat_map(|it| it.1)
            .map(|it| Target::Robot(it.0));
        let own = &groups.of(self.sides[side][0].0).landmarks;
        let landmarks = self.tracker.landmarks().filter(|id| !own.contains_key(id)).map(Target::Landmark);
        robots
            .chain(landmarks)
            .filter_map(|it| Some((it, self.tracker.position(history, it, self.cursor)?)))
            .collect()
    }

    fn take(&mut self, history: &History, found: Match) {
        self.tracker.advance_to(history, found);
        let factors = self.tracker.with_factors(history, |source| {
            let sighting = source.sighting(found.id, found.target)?;
            let orientation = source.orientation(found.id, &sighting);
            Some((
                Linearized::of(&sighting, source.values),
                orientation.map(|it| (Linearized::of(&it, source.values), it.log_chance(source.values))),
            ))
        });
        let Some((sighting, orientation)) = factors else { return };
        let innovations =
            self.tracker.filter.update([&sighting].into_iter().chain(orientation.iter().map(|it| &it.0)));
        let (of_sighting, of_orientation) = innovations.split_at(sighting.residuals.len());
        let predicted = log_density(history, of_sighting)
            + orientation.map_or(0.0, |it| it.1)
            + of_orientation.iter().map(misfit).sum::<f64>();
        let has_looked =
            |robot: RobotId| self.evidence.seers.iter().any(|it| self.side_of(*it) == self.side_of(robot));
        let is_seer = found.target.robot().is_some_and(has_looked);
        let ends = [Target::Robot(found.id.robot), found.target]
            .map(|it| self.tracker.key(it).map(|key| self.tracker.filter.mean(key).vector));
        let range = ends[0]
            .zip(ends[1])
            .filter(|_| found.target.robot().is_some())
            .map_or(0.0, |(from, to)| (to - from).norm());
        let predicted = predicted + within_reach(range, self.tracker.reach).ln();
        let gain = self.evidence.sighting(history, found, predicted, (self.tracker.direction, is_seer));
        let last = history.measurement(found.id).neighbour(-self.tracker.direction);
        let is_last = |it: &(Match, f64)| {
            it.0.target == found.target && it.0.id.robot == found.id.robot && Some(it.0.id.index) == last
        };
        let object = self
            .matches
            .iter()
            .zip(&self.objects)
            .rev()
            .take(RECENT_MATCHES)
            .find(|it| is_last(it.0))
            .map_or(found, |it| *it.1);
        self.objects.push(object);
        self.matches.push((found, gain));
        self.tracker.work += 2.0 + (self.tracker.filter.values.dimension() as f64 / 30.0).powi(2);

        let other = found
            .target
            .robot()
            .or_else(|| self.leads().find(|it| self.side_of(*it) != self.side_of(found.id.robot)));
        self.note_measured(found.id.robot, other.unwrap_or(found.id.robot), found.target.robot().is_some());
        if found.target.robot().is_some() {
            self.tracker.reach = self.tracker.reach.max(self.range);
        }
    }

    fn take_ranges(&mut self, history: &History, keyframe: i64) {
        let crosses = |pair: &[RobotId; 2]| {
            self.side_of(pair[0]).zip(self.side_of(pair[1])).is_some_and(|(a, b)| a != b)
        };
        let is_used = |pair: &[RobotId; 2]| pair.iter().all(|it| !history.robots[*it].is_radio_excluded);
        for pair in history.radio.pairs_at(keyframe).filter(crosses).filter(is_used).collect::<Vec<_>>() {
            pair.iter().for_each(|robot| self.tracker.advance(history, *robot, keyframe));
            let factor = self.tracker.with_factors(history, |it| {
                Some((it.radio(keyframe, pair)?, it.values))
                    .map(|(radio, values)| (radio.metres, Linearized::of(&radio, values)))
            });
            let Some((metres, factor)) = factor else { continue };
            let innovation = self.tracker.filter.update([&factor])[0];
            self.evidence.range(pair, metres, &innovation);
            self.others.push(Constraint { keyframe, measured: Measured::Radio(pair) });
            self.tracker.work += 2.0;
            self.note_measured(pair[0], pair[1], true);
        }
    }

    fn note_measured(&mut self, from: RobotId, to: RobotId, is_direct: bool) {
        for (robot, keyframe) in self.sides.iter_mut().flatten() {
            *keyframe = if *robot == from || *robot == to && is_direct { self.cursor } else { *keyframe };
        }
        self.measure_uncertainty(from, to, if is_direct { 0.0 } else { range_prior().error.exp() });
    }

    /// The robot of a side that was measured last.
    fn freshest(&self, side: usize) -> (RobotId, i64) {
        self.sides[side]
            .iter()
            .copied()
            .rev()
            .max_by_key(|it| it.1 * self.tracker.direction)
            .unwrap_or(self.sides[side][0])
    }

    fn note_anchors(&mut self, history: &History, keyframe: i64) {
        let count = self.trail.len();
        // Until the pose is known, its estimate is a worse point to linearise at than the seed.
        if self.is_determined() || count >= 8 && count.is_power_of_two() {
            self.tracker.filter.recentre();
        }
        let anchor = |side: usize| {
            let (robot, filter) = (self.freshest(side).0, &self.tracker.filter);
            let keyframe =
                history.robots[robot].odometry.nearest(self.tracker.on_clock_of(robot, keyframe))?.index;
            let [scale, clock] = [SCALE, CLOCK].map(|it| filter.mean(Key::Constant(robot, it)).vector.x);
            Some(Anchor {
                robot,
                keyframe,
                frame: self.tracker.frame_at(history, robot, keyframe)?,
                metres: scale.exp(),
                clock,
            })
        };
        self.trail.extend((0..self.sides.len()).map(anchor).collect::<Option<Vec<_>>>());
        if self
            .matches
            .last()
            .is_none_or(|it| (history.measurement(it.0.id).keyframe - keyframe).abs() <= history.patience())
        {
            self.last_measured = keyframe;
        }
    }

    /// Ties the robots that have long not been measured to the one of their group that was measured last.
    fn tie_idle(&mut self, history: &History, groups: &Groups) {
        for side in 0..self.sides.len() {
            let (lead, measured) = self.freshest(side);
            for member in 0..self.sides[side].len() {
                let (robot, last) = self.sides[side][member];
                if (measured - last).abs() > TIE_PERIOD
                    && self.tie(history, groups, lead, Target::Robot(robot)).is_some()
                {
                    self.sides[side][member].1 = measured - self.tracker.direction;
                }
            }
        }
    }
}
