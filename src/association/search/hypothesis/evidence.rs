//! The likelihood ratio of a hypothesis: how well it predicted each keyframe, misses included, against the null model.
//!
//! If the null model is right, the chance that such a ratio ever passes `1/α` is at most `α`.

use std::collections::BTreeSet;

use rustc_hash::{FxHashMap, FxHashSet};

use super::lookalike::Lookalike;
use crate::association::misses::Misses;
use crate::association::presence::{FOLLOWED, hazard, survival};
use crate::association::tracker::{Associations, Match, Tracker};
use crate::graph::{Innovation, RobotId};
use crate::history::{History, SURE_CODE, Target, range_prior};
use crate::observations::MarkerId;
use crate::statistics::{CLEAR_ODDS, MISREAD_RATE};

/// Keyframes within which an object that is seen again has not been away.
pub const BRIEF: i64 = 20;
/// The share of its times in view in which a marker is not detected at all, before any have been counted.
const BLIND_SHARE: f64 = 0.125;
/// What a miss counts for, and one where something else is detected that may hide the marker. Misses have lasting
/// causes, such as errors in the field of view and the reach. These weights are empirical.
const MISS_WEIGHTS: [f64; 2] = [0.5, 0.25];
/// In metres: how well a radio's range is predicted from its last alone.
const RANGE_CHANGE: f64 = 1.0;

/// One camera's time with a target in its view.
#[derive(Debug, Clone, Default)]
struct Visit {
    /// The last measurement of it, and that one's keyframe.
    last: Option<(usize, i64)>,
    /// The keyframes in view without a detection since then, or since it came into view.
    misses: f64,
    /// What its misses have cost since it was last seen, and what those of its present time in view have.
    charged: [f64; 2],
    was_seen: bool,
    /// The null model's chance that what was seen last is detected again.
    persistence: f64,
}

impl Visit {
    /// The null model's chance of the misses since then. It soon loses track of an object.
    fn null_survival(&self) -> f64 {
        1.0 - self.persistence * (1.0 - survival(self.misses.min(BRIEF as f64)))
    }
}

#[derive(Debug, Clone, Default)]
pub struct Evidence {
    pub of_sightings: f64,
    pub of_radio: f64,
    /// What cameras have gained by finding a robot that another already followed. It counts only if it is negative.
    of_second_views: f64,
    pub peak: f64,
    /// Whether its pose was given beforehand, and not fitted to its sightings.
    pub is_expected: bool,

    visits: FxHashMap<(RobotId, Target), Visit>,
    lookalikes: FxHashMap<[RobotId; 2], Lookalike>,
    /// How many times in view have had a detection, and how many have had none, as when a marker faces away.
    outcomes: [f64; 2],
    /// How many of each camera's births it has explained, by the way of arrival.
    births: FxHashMap<RobotId, [f64; 3]>,
    /// The camera that follows each robot, and when it last saw it.
    followers: FxHashMap<RobotId, (RobotId, i64)>,
    pub seers: BTreeSet<RobotId>,
    /// The runs of misses that it has seen, for the integrity test to start from.
    pub misses: Misses,
    /// How often each target's code has been read and what that has brought, and the pairs whose first range is counted.
    coded: FxHashMap<Target, (usize, f64)>,
    ranged: FxHashSet<[RobotId; 2]>,
}

impl Evidence {
    pub fn add(&mut self, log_odds: f64) {
        self.of_sightings += log_odds;
    }

    pub fn note_peak(&mut self) {
        self.peak = self.peak.max(self.of_sightings + self.of_radio);
    }

    /// The chance that a marker cannot be detected during all of a time in view.
    fn blind_share(&self) -> f64 {
        (self.outcomes[1] + 2.0 * BLIND_SHARE) / (self.outcomes[0] + self.outcomes[1] + 2.0)
    }

    /// Counts a match that was predicted with this log density, and returns what it brings. `is_seer` says whether
    /// its target's own group has seen anything.
    pub fn sighting(
        &mut self,
        history: &History,
        found: Match,
        predicted: f64,
        (direction, is_seer): (i64, bool),
    ) -> f64 {
        let (camera, measurement, blind) =
            (&history.robots[found.id.robot].camera, history.measurement(found.id), self.blind_share());
        let visit = self.visits.entry((found.id.robot, found.target)).or_default();
        let (keyframe, is_first) = (measurement.keyframe, visit.last.is_none());
        let continued = visit.last.filter(|last| {
            measurement.neighbour(-direction) == Some(last.0) && (keyframe - last.1).abs() <= BRIEF
        });
        // The null model runs forwards. Its density of a step is taken to be the same on the way back.
        let later = continued.map(|last| if direction > 0 { measurement } else { &camera[last.0] });
        let (own, explained) = (later.unwrap_or(measurement), self.births.entry(found.id.robot).or_default());
        let null = if later.is_some() || direction > 0 { camera.null_density(own) } else { own.birth };
        // The rate of births is learnt from them, so each that is explained lowers the rate that the rest call for.
        let (arrival, as_birth) = (own.arrival as usize, own.birth / null);
        explained[arrival] += as_birth;
        let left = (camera.births[arrival] - explained[arrival]).max(1.0) / camera.births[arrival].max(1.0);
        let null = null * (1.0 - as_birth * (1.0 - left));
        let first_seen =
            if visit.was_seen { 1.0 } else { 1.0 - blind } * survival(visit.misses) * hazard(visit.misses)
                / visit.null_survival();
        // When an object flickers says nothing of who it is, so a continued one has the null model's timing.
        let timing =
            later.map_or(first_seen, |it| it.timing).ln() - visit.charged[usize::from(continued.is_none())];
        self.outcomes[0] += f64::from(!visit.was_seen && continued.is_none());
        let mut gain = predicted + timing - null.ln();
        // That the null model has just lost an object, as it does when one passes close by, says nothing of who it is.
        if continued.is_none() && visit.last.is_some_and(|last| (keyframe - last.1).abs() <= FOLLOWED) {
            gain = gain.min(0.0);
        }
        let pose = history.robots[found.id.robot].odometry.keyframe(keyframe).filter(|_| direction > 0);
        if let (Target::Robot(robot), Some(pose)) = (found.target, pose) {
            let timing = later.map_or(first_seen.min(hazard(0.0)), |it| it.timing);
            let was_away = visit.last.is_none_or(|last| keyframe - last.1 > BRIEF);
            self.lookalikes
                .entry([found.id.robot, robot])
                .and_modify(|it| gain -= it.follow(camera, (measurement, pose), timing, was_away))
                .or_insert_with(|| Lookalike::new(camera, measurement, pose));
        }
        let persistence = measurement.persistence;
        *visit =
            Visit { last: Some((found.id.index, keyframe)), was_seen: true, persistence, ..Visit::default() };
        match found.target {
            Target::Robot(robot) => {
                self.misses.detect([found.id.robot, robot]);
                // Among scenery, what stands still may be a landmark, however well a robot's odometry predicts it.
                // A slow robot often seems half fixed, so that chance is squared.
                // A pose that was given beforehand cannot have been fitted to a landmark.
                if !self.is_expected && camera.has_scenery() {
                    gain -= measurement.is_fixed.powi(2) * gain.max(-CLEAR_ODDS);
                }
                // A second camera would find any object where the first has it, whoever that is. Only how it moves on counts.
                let follower = self.followers.entry(robot).or_insert((found.id.robot, keyframe));
                if follower.0 == found.id.robot || (keyframe - follower.1).abs() > FOLLOWED || is_seer {
                    *follower = (found.id.robot, keyframe);
                } else if continued.is_none() {
                    let counted = self.of_second_views.min(0.0);
                    self.of_second_views += gain;
                    gain = self.of_second_views.min(0.0) - counted;
                }
            }
            // That a landmark is where another map has it counts once. That it stays there is no news.
            Target::Landmark(_) if !is_first => gain = (gain + MISREAD_RATE.ln().abs()).min(0.0),
            Target::Landmark(_) => {}
        }
        if let Some(code) = measurement.code {
            let (readings, counted) = self.coded.entry(found.target).or_default();
            if *readings < SURE_CODE {
                *readings += measurement.detections.len();
                let of_code = of_code(history, found, code);
                let of_code = if *readings < SURE_CODE { of_code.min(-MISREAD_RATE.ln()) } else { of_code };
                gain += of_code - std::mem::replace(counted, of_code);
            }
        }
        self.seers.insert(found.id.robot);
        self.add(gain);
        gain
    }

    /// Counts what a camera did not see in a keyframe, and the objects that went on where their robots did not.
    pub fn look(
        &mut self,
        history: &History,
        tracker: &Tracker,
        (seer, keyframe): (RobotId, i64),
        found: &Associations,
    ) {
        let (camera, blind) = (&history.robots[seer].camera, self.blind_share());
        for strayed in &found.strayed {
            let measurement = history.measurement(strayed.id);
            let as_new = (camera.density_as_new(measurement) / camera.null_density(measurement))
                .max(MISREAD_RATE.powi(2));
            self.of_sightings += if measurement.track.is_some() { MISREAD_RATE } else { as_new }.ln();
        }
        for unseen in &found.unseen {
            let target = Target::Robot(unseen.robot);
            let code = tracker.codes.get(&target).or(history.robots[unseen.robot].markers.codes.first());
            let others = camera
                .look(tracker.on_clock_of(seer, keyframe))
                .map_or(0..0, |look| look.measurements.clone());
            let shows_code = |index: usize| {
                camera[index].code.as_ref() == code && camera[index].neighbour(-tracker.direction).is_none()
            };
            if code.is_some() && others.into_iter().any(shows_code) {
                self.of_sightings += MISREAD_RATE.ln();
            }
            if unseen.in_view == 0.0 {
                self.misses.give_up([seer, unseen.robot]);
            } else if unseen.is_well_in_view && !unseen.is_covered {
                self.misses.miss([seer, unseen.robot], unseen.in_view);
            }
            if unseen.in_view == 0.0 && !self.visits.contains_key(&(seer, target)) {
                continue;
            }
            let visit = self.visits.entry((seer, target)).or_default();
            if unseen.in_view == 0.0 {
                self.outcomes[1] += f64::from(!visit.was_seen) * (1.0 - survival(visit.misses));
                (visit.misses, visit.charged[1], visit.was_seen, visit.persistence) = (0.0, 0.0, false, 0.0);
                continue;
            }
            visit.misses += unseen.in_view * MISS_WEIGHTS[usize::from(unseen.is_covered)];
            let blind = if visit.was_seen { 0.0 } else { blind };
            let change = ((blind + (1.0 - blind) * survival(visit.misses)) / visit.null_survival()).ln()
                - visit.charged[1];
            visit.charged = visit.charged.map(|it| it + change);
            self.of_sightings += change;
        }
    }

    /// Counts a radio's range. The first of a pair takes the place of the prior on their distance.
    pub fn range(&mut self, pair: [RobotId; 2], metres: f64, innovation: &Innovation) {
        if self.ranged.insert([pair[0].min(pair[1]), pair[0].max(pair[1])]) {
            let prior = Innovation { error: metres.ln() - range_prior().error, ..range_prior() };
            self.of_sightings += innovation.log_density() - prior.log_density() + metres.ln();
        } else {
            self.of_radio +=
                innovation.log_density() - Innovation::heavy_tailed(0.0, RANGE_CHANGE.powi(2)).log_density();
        }
    }
}

/// The log odds that a target wears a code. A listed one is a match, and so is the only one that is left.
fn of_code(history: &History, found: Match, code: MarkerId) -> f64 {
    let Target::Robot(robot) = found.target else { return -MISREAD_RATE.ln() };
    let own = &history.robots[robot];
    let as_match = if own.was_odometry_excluded { -MISREAD_RATE.ln() } else { 2.0 * history.threshold() };
    if own.markers.codes.contains(&code) {
        let is_shared = history.wearers(code).count() > 1;
        return if is_shared {
            0.0
        } else if own.markers.are_codes_listed {
            as_match
        } else {
            -MISREAD_RATE.ln()
        };
    }
    if history.wearers(code).next().is_some() {
        return MISREAD_RATE.ln();
    }
    let seen = history.robots.iter().flat_map(|it| it.camera.codes.keys()).chain([&code]);
    let open: BTreeSet<_> =
        seen.filter(|it| history.wearers(**it).next().is_none() && own.may_wear(**it)).collect();
    match history.wearer_by_elimination(history.measurement(found.id)) == Some(robot) {
        true => as_match,
        false => -(open.len() as f64 + 1.0).ln(),
    }
}
