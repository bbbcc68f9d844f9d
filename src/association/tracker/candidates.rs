//! Which targets each measurement may be of, and with what odds.

use super::assignment::Candidate;
use super::{Associations, MAX_RELATIVE_STD, MAX_SPREAD, Match, Tracker, Unseen, log_density};
use crate::association::presence::{hazard, within_reach};
use crate::geometry::{Vec3, tangent_basis};
use crate::graph::{Innovation, Key, Linearized, RobotId};
use crate::history::{Arrival, CameraLog, History, Look, Measurement, MeasurementId, Target};
use crate::parameters::Motion;
use crate::statistics::{CLEAR_ODDS, GATE, MISREAD_RATE};

/// Most measurements of one object that are weighed together before any is taken.
const RUN_LENGTH: usize = 8;
/// Keyframes for which the spread of a prediction is taken to stay as it is.
const SPREAD_MEMORY: i64 = 8;
/// In metres: how far a marker is from where its robot's keyframe puts it, with its offset and half a period's motion.
const MARKER_REACH: f64 = 0.6;

/// The share of the longest range so far within which a marker is surely detected, and the factor that makes the
/// outermost fifths of a direction's spread lie three standard deviations out.
const WELL_WITHIN_REACH: f64 = 0.85;
const WIDE_SPREAD: f64 = 2.3;

impl Tracker {
    /// Offers a camera's measurements of one keyframe to these targets, each with its place in the world.
    pub fn associate(
        &mut self,
        history: &History,
        seer: RobotId,
        look: &Look,
        targets: &[(Target, Vec3)],
    ) -> Associations {
        let (camera, mut outcome) = (&history.robots[seer].camera, Associations::default());
        self.is_in_clutter = camera.is_cluttered;
        let Some(frame) = self.frame_at(history, seer, look.keyframe) else { return outcome };
        let ids = look.measurements.clone().map(|index| MeasurementId { robot: seer, index });
        let is_open = |id: &MeasurementId| {
            self.label(history, *id).is_none() && (self.is_confirmed || !camera[id.index].is_doubtful)
        };
        let towards = |(target, place): &(Target, Vec3)| {
            (*target, frame.rotation.inverse_transform_vector(&(place - frame.vector)))
        };
        let is_near = |(target, towards): &(Target, Vec3)| {
            target.robot().is_none() || within_reach(towards.norm(), self.reach) > MISREAD_RATE
        };
        let near: Vec<_> = targets.iter().map(towards).filter(is_near).collect();
        let (mut open, mut candidates, mut contested) = (Vec::new(), Vec::new(), Vec::new());
        for id in ids.clone().filter(is_open) {
            match self.blended(history, id, &near) {
                robots if robots.is_empty() => open.push(id),
                robots => outcome.blends.push((id, robots)),
            }
        }
        for (id, robots) in &outcome.blends {
            outcome.undecided.push(*id);
            outcome
                .matches
                .extend(self.is_confirmed.then(|| self.take_blend(history, *id, robots)).flatten());
        }
        for id in open {
            let followed =
                self.followed(history, id).filter(|it| targets.iter().any(|target| target.0 == *it));
            let Some(found) = followed.map(|target| Match { id, target }) else {
                contested.push(id);
                continue;
            };
            match self.continuation(history, found) {
                // A parked robot looks like a landmark until it is linked, so robots may still bid for those.
                Some((_, true)) if found.target.robot().is_some() => {
                    self.claim(history, found);
                    outcome.matches.push(found);
                    continue;
                }
                Some((candidate, _)) => candidates.push(candidate),
                None => outcome.strayed.push(found),
            }
            contested.push(id);
        }
        self.work += 0.01 * targets.len() as f64;
        if self.takes_new && !contested.is_empty() {
            near.iter().for_each(|it| self.gate(history, &contested, *it, &mut candidates));
        }
        if !candidates.is_empty() {
            self.assign(history, candidates, &mut outcome);
        }
        if self.is_confirmed {
            let named = Vec::from_iter(contested.iter().filter_map(|id| named_by_code(history, *id)));
            let is_new = |it: &Match| {
                !outcome.strayed.contains(it) && targets.iter().any(|target| target.0 == it.target)
            };
            outcome.strayed.extend(Vec::from_iter(named.into_iter().filter(is_new)));
        }
        outcome.strayed.retain(|found| !self.claims.contains_key(&found.id));

        let Some(attitude) = history.robots[seer].odometry.keyframe(look.keyframe).map(|it| it.attitude)
        else {
            return outcome;
        };
        for (robot, towards) in
            near.into_iter().filter_map(|(target, towards)| Some((target.robot()?, towards)))
        {
            if !ids.clone().any(|id| self.label(history, id) == Some(Target::Robot(robot))) {
                let spread = self.spread(history, [seer, robot], look.keyframe, &towards);
                let in_body = attitude.inverse_transform_vector(&towards);
                let in_view = camera.field.coverage(&in_body, spread);
                if in_view == 0.0 {
                    self.waited.remove(&(seer, Target::Robot(robot)));
                    outcome.unseen.push(Unseen {
                        robot,
                        towards,
                        in_view,
                        is_well_in_view: false,
                        is_covered: false,
                    });
                    continue;
                }
                let is_there = |id: &MeasurementId| {
                    let own = &camera[id.index];
                    let variance = spread * spread + own.variance * own.detections.len() as f64;
                    (own.direction - towards.normalize()).norm_squared() < GATE * variance
                };
                let is_hidden = |id: MeasurementId| {
                    is_there(&id)
                        && (camera[id.index].is_doubtful
                            || outcome.undecided.contains(&id)
                            || self.label(history, id).is_some())
                };
                let is_covered = ids.clone().any(|id| is_there(&id));

                let is_well_in_view = look.has_frames
                    && towards.norm() < WELL_WITHIN_REACH * self.reach
                    && camera.field.coverage(&in_body, WIDE_SPREAD * spread) == 1.0;
                let in_view = if ids.clone().any(is_hidden) { 0.0 } else { in_view };
                let in_view = in_view * within_reach(towards.norm(), self.reach);
                // What is detected in its place may yet prove to be it.
                *self.waited.entry((seer, Target::Robot(robot))).or_default() +=
                    in_view * f64::from(!is_covered);
                outcome.unseen.push(Unseen { robot, towards, in_view, is_well_in_view, is_covered });
            }
        }
        outcome
    }

    /// The standard deviation of the azimuth at which a camera is expected to see a robot.
    fn spread(
        &mut self,
        history: &History,
        [seer, robot]: [RobotId; 2],
        keyframe: i64,
        towards: &Vec3,
    ) -> f64 {
        let pair = (seer, Target::Robot(robot));
        if let Some((_, spread)) =
            self.spreads.get(&pair).filter(|it| (it.0 - keyframe).abs() < SPREAD_MEMORY)
        {
            return *spread;
        }
        self.advance(history, seer, keyframe);
        self.advance(history, robot, keyframe + self.on_clock_of(robot, 0) - self.on_clock_of(seer, 0));
        let Some((own, other)) = self.key(Target::Robot(seer)).zip(self.key(pair.1)) else {
            return MAX_SPREAD;
        };
        let (across, range) = (tangent_basis(&towards.normalize())[0], towards.norm());
        let covariance = self.filter.relative([own, other], 3).1;
        let spread = across.dot(&(covariance.fixed_view::<3, 3>(0, 0) * across)).max(0.0).sqrt() / range;
        self.spreads.insert(pair, (keyframe, spread));
        self.work += 1.0;
        spread
    }

    /// The target that has just been given this measurement's object, or that owns its input track.
    fn followed(&self, history: &History, id: MeasurementId) -> Option<Target> {
        let measurement = history.measurement(id);
        let is_single = |index: &usize| {
            history.robots[id.robot].camera.get(*index).is_some_and(|it| !(it.is_doubtful && it.is_multiple))
        };
        let last = measurement
            .neighbour(-self.direction)
            .filter(is_single)
            .and_then(|index| self.label(history, MeasurementId { index, ..id }));
        last.or_else(|| self.owners.get(&(id.robot, measurement.track?)).copied())
    }

    /// A followed object's measurement as a candidate, and whether it fits so well that no other need be tried.
    fn continuation(&mut self, history: &History, found: Match) -> Option<(Candidate, bool)> {
        let innovations = self.innovations(history, found).filter(|_| !self.is_seen(history, found))?;
        // An input track may come back at any time. However unsure its owner is by then, no filter can turn it that far.
        (innovations[..2].iter().all(|it| it.error.abs() < 2.0 * MAX_SPREAD)).then_some(())?;
        let (camera, measurement) = (&history.robots[found.id.robot].camera, history.measurement(found.id));
        // If it is not the target's, then the tracklet has changed its object.
        let null = camera.density_as_new(measurement)
            + MISREAD_RATE * measurement.links.first().map_or(0.0, |link| link.1);
        let log_odds =
            log_density(history, &innovations) + self.by_code(history, found)? + (hazard(0.0) / null).ln();
        let is_rival = |index: usize| {
            index != found.id.index
                && (camera[index].direction - measurement.direction).norm_squared()
                    < 2.0 * GATE * innovations[0].variance
        };
        let fits = innovations.iter().map(Innovation::chi_squared).sum::<f64>() < GATE / 2.0
            && !camera.look(measurement.keyframe).is_some_and(|it| it.measurements.clone().any(is_rival));
        // A clean tracklet that goes on near its robot is still that robot's, after a burst of drift. The monitor judges that.
        let is_burst = self.is_confirmed
            && !camera.is_cluttered
            && found.target.robot().is_some()
            && innovations[..2].iter().all(|it| it.error.abs() < MAX_RELATIVE_STD)
            && gap(camera, measurement).is_some_and(|it| it <= 2);
        let log_odds = if is_burst { log_odds.max(MISREAD_RATE) } else { log_odds };
        let candidate = Candidate { log_odds: log_odds + CLEAR_ODDS, run: vec![found], spread: 0.0 };
        (candidate.log_odds > self.margin()).then_some((candidate, fits))
    }

    pub(super) fn margin(&self) -> f64 {
        if self.is_confirmed || self.is_in_clutter { CLEAR_ODDS } else { 0.0 }
    }

    pub(super) fn innovations(&mut self, history: &History, found: Match) -> Option<Vec<Innovation>> {
        self.advance_to(history, found);
        let factor = self.linearize(history, found)?;
        let innovations: Vec<_> =
            (0..factor.residuals.len()).map(|row| self.filter.innovation(&factor, row)).collect();
        let predicted = |row: usize| innovations[row].variance - factor.residuals[row].variance;
        let spread = predicted(0).max(predicted(1)).max(0.0).sqrt();
        self.spreads.insert((found.id.robot, found.target), (history.measurement(found.id).keyframe, spread));
        self.work += 2.0;
        Some(innovations)
    }

    /// Whether another measurement at the same time is of this target.
    pub(super) fn is_seen(&self, history: &History, found: Match) -> bool {
        let (camera, own) = (&history.robots[found.id.robot].camera, history.measurement(found.id));
        let mut others = camera.look(own.keyframe).map_or(0..0, |look| look.measurements.clone());
        others.any(|index| {
            index != found.id.index
                && self.label(history, MeasurementId { index, ..found.id }) == Some(found.target)
                && camera[index].excludes(own)
        })
    }

    /// The log odds that a measurement's code gives a target. `None` if it rules the target out.
    fn by_code(&self, history: &History, found: Match) -> Option<f64> {
        let Some(code) = history.measurement(found.id).code else { return Some(0.0) };
        let own = found.target.robot().map(|robot| &history.robots[robot]);
        match (
            own.map(|it| &it.markers.codes).filter(|codes| !codes.is_empty()),
            self.codes.get(&found.target),
        ) {
            (Some(codes), _) => codes.contains(&code).then_some(-MISREAD_RATE.ln()),
            (None, Some(last)) => (*last == code).then_some(-MISREAD_RATE.ln()),
            (None, None) => own.is_some_and(|it| it.may_wear(code)).then(|| {
                let is_taken =
                    history.wearers(code).next().is_some() || self.codes.values().any(|it| *it == code);
                if is_taken { MISREAD_RATE.ln() } else { 0.0 }
            }),
        }
    }

    /// Adds the candidates among one camera's measurements for one target, which is expected in this direction.
    fn gate(
        &mut self,
        history: &History,
        ids: &[MeasurementId],
        (target, towards): (Target, Vec3),
        candidates: &mut Vec<Candidate>,
    ) {
        let (range, keyframe) = (towards.norm(), history.measurement(ids[0]).keyframe);
        let is_flat = history.motion() == Motion::Planar;
        for &id in ids {
            let (found, direction) = (Match { id, target }, history.measurement(id).direction);
            let known =
                self.spreads.get(&(id.robot, target)).filter(|it| (it.0 - keyframe).abs() < SPREAD_MEMORY);
            let widest =
                known.map_or(MAX_SPREAD, |it| it.1) * GATE.sqrt() + MARKER_REACH / range + MAX_RELATIVE_STD;
            let offset = direction - towards / range;
            let distance = if is_flat { offset.xy().norm() } else { offset.norm() };
            let followed = self.followed(history, id);
            let is_followed_landmark = |it: Target| it.robot().is_none() && target.robot().is_none();
            if distance > widest
                || target.robot().is_none() && history.measurement(id).is_doubtful
                || followed == Some(target)
                || followed.is_some_and(is_followed_landmark)
                    && candidates.iter().any(|it| it.run.last().is_some_and(|it| it.id == id))
            {
                continue;
            }
            let Some(by_code) = self.by_code(history, found).filter(|_| !self.is_seen(history, found)) else {
                continue;
            };
            let Some(innovations) = self.innovations(history, found) else { continue };
            let spread = self.spreads[&(id.robot, target)].1;
            if (spread < MAX_SPREAD || by_code > 0.0)
                && innovations.iter().map(Innovation::chi_squared).sum::<f64>() < 2.0 * GATE
            {
                let of_reach =
                    if target.robot().is_some() { within_reach(range, self.reach).ln() } else { 0.0 };
                candidates.extend(self.weigh(history, found).map(|(log_odds, run)| Candidate {
                    log_odds: log_odds + by_code + of_reach,
                    run,
                    spread,
                }));
            }
        }
    }

    /// By how much less likely a member is to have turned up as this object than one that has just come into view.
    /// `first` is the object's first measurement. A hypothesis counts its misses itself.
    fn log_odds_of_turning_up(&self, history: &History, found: Match, first: Match) -> f64 {
        if !self.is_confirmed || found.target.robot().is_none() {
            return 0.0;
        }
        let waited = self.waited.get(&(found.id.robot, found.target)).unwrap_or(&0.0);
        let [own, first] = [found, first].map(|it| history.measurement(it.id));
        let before = (waited - (own.keyframe - first.keyframe) as f64).max(0.0);
        let misses = if first.arrival == Arrival::Entering { 0.0 } else { before };
        // A crowd of landmarks keeps breaking into new objects.
        let is_in_crowd = own.is_doubtful && history.robots[found.id.robot].camera.is_cluttered;
        (hazard(misses) / hazard(0.0)).ln() - CLEAR_ODDS * f64::from(is_in_crowd)
    }

    /// A new object is weighed on several of its measurements, since one alone fits many targets. Returns the log
    /// odds, and the matches that the sweep has reached.
    fn weigh(&mut self, history: &History, found: Match) -> Option<(f64, Vec<Match>)> {
        let (camera, keyframe) =
            (&history.robots[found.id.robot].camera, history.measurement(found.id).keyframe);
        let with_index = |index: usize| Match { id: MeasurementId { index, ..found.id }, ..found };
        let is_free = |it: &Match| {
            self.label(history, it.id).is_none_or(|label| label.robot().is_none())
                && !self.is_seen(history, *it)
        };
        let along =
            |direction: i64| camera.chain(found.id.index, direction).map(with_index).take_while(is_free);
        let is_near = |it: &Match| (camera[it.id.index].keyframe - keyframe).abs() <= 2 * RUN_LENGTH as i64;
        let mut run: Vec<_> = along(-self.direction).take_while(is_near).take(RUN_LENGTH - 1).collect();
        run.reverse();
        run.push(found);
        let passed = run.len();
        run.extend(along(self.direction).take_while(is_near).take(RUN_LENGTH - passed));

        let target_key = self.key(found.target)?;
        let is_kept = |key: Key| {
            key == target_key
                || key.robot().is_some_and(|it| it == found.id.robot || Some(it) == found.target.robot())
        };
        let mut filter = self.filter.marginal(is_kept, |_| false);
        let earliest = run.iter().map(|it| it.id).min()?;
        let mut log_odds = self.log_odds_of_turning_up(history, found, run[0]);
        for it in &run {
            let Some(factor) = self.with_factors(history, |source| source.sighting(it.id, it.target)) else {
                continue;
            };
            let (measurement, innovations) =
                (&camera[it.id.index], filter.update([&Linearized::of(&factor, &filter.values)]));
            let (null, timing) = match it.id == earliest {
                // A hypothesis has to beat the null model where that has found an old object again.
                true if !self.is_confirmed
                    && gap(camera, measurement).is_some_and(|it| it > 2 * RUN_LENGTH as i64) =>
                {
                    (camera.null_density(measurement), hazard(0.0))
                }
                true => (camera.density_as_new(measurement), hazard(0.0)),
                false => (camera.null_density(measurement), measurement.timing.max(MISREAD_RATE)),
            };
            log_odds += log_density(history, &innovations) + (timing / null).ln();
        }
        let owner =
            history.measurement(found.id).track.and_then(|track| self.owners.get(&(found.id.robot, track)));
        log_odds += owner.map_or(0.0, |_| 2.0 * MISREAD_RATE.ln());
        self.work += 2.0 + 2.0 * run.len() as f64;
        run.truncate(passed);
        Some((log_odds, run))
    }
}

/// A measurement as one of the only robot that wears its code, once that has been read twice in a row.
pub fn named_by_code(history: &History, id: MeasurementId) -> Option<Match> {
    let own = history.measurement(id);
    let mut wearers = history.wearers(own.code.filter(|_| own.previous.is_some())?);
    wearers
        .next()
        .filter(|_| wearers.next().is_none())
        .map(|robot| Match { id, target: Target::Robot(robot) })
}

/// The keyframes since the last measurement of the same object.
fn gap(camera: &CameraLog, measurement: &Measurement) -> Option<i64> {
    Some(measurement.keyframe - camera.get(measurement.previous?)?.keyframe)
}
