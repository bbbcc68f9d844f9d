//! What "certified" is said of: the links that tie each teammate to the observer.
//!
//! A link's cost is the squared distance from marker to ray over its newest sightings, with both robots' odometry taken
//! as rigid. It holds if a checked dual bound proves the optimum of that cost, and if the published pose costs no more
//! above that optimum than noise and drift explain.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::{Placed, Tally};
use crate::association::group::{Constraint, Group};
use crate::association::tracker::{Match, Tracker};
use crate::geometry::{Pose, Rotation, Stamp};
use crate::graph::factors::odometry::SCALE;
use crate::graph::factors::sighting::{CAMERA_PLACE, CAMERA_ROTATION, RANGE_OFFSET, RANGE_SCALE, Seen};
use crate::graph::{RobotId, Values};
use crate::history::{FactorSource, History, NoiseModel, OBSERVER};
use crate::solution::{Certificate, Coverage, Link};
use crate::solver::link::{LinkCost, LinkProof, LinkSighting};
use crate::statistics::chi_squared_gate;

/// Most measurements in a link's cost. Drifting odometry is rigid only over the newest.
const RECENT: usize = 24;
/// A link is proved anew once so many of its detections are new.
const RENEWAL: usize = 30;

/// A link's cost with its proof.
#[derive(Debug, Clone)]
pub struct Proved {
    cost: LinkCost,
    proof: LinkProof,
    /// The variance of a distance from a ray of weight one, the sum of the weights, and the mean squared range.
    variance: f64,
    weight: f64,
    squared_range: f64,
    /// The number of distances that it sums.
    freedom: f64,
    /// The keyframe of its newest sighting, and how many detections the link had then.
    keyframe: i64,
    detections: usize,
    /// The metres in a unit of each robot's odometry, as the cost has them.
    metres: [f64; 2],
    agrees: bool,
}

#[derive(Debug, Default)]
pub struct Links {
    proofs: BTreeMap<[RobotId; 2], Proved>,
    /// For each robot, the next on its way to the observer.
    parents: BTreeMap<RobotId, RobotId>,
}

impl Links {
    /// Finds a way from the observer to each member, by links that hold where there is one.
    pub fn update(&mut self, history: &History, group: &Group, tally: &Tally, tracker: &Tracker) {
        let now = history.robots[OBSERVER].odometry.poses.span().map_or(Stamp::default(), |it| it.1);
        self.update_for(history, group, tally, &tracker.filter.values, |pair| {
            Placed::between(history, tracker, pair, now)
        });
    }

    /// The same for the poses that `place` gives, of the second robot against the first.
    pub fn update_for(
        &mut self,
        history: &History,
        group: &Group,
        tally: &Tally,
        values: &Values,
        place: impl Fn([RobotId; 2]) -> Option<Placed>,
    ) {
        let mut neighbours = BTreeMap::<RobotId, BTreeMap<RobotId, usize>>::new();
        for (&[seer, seen], count) in tally
            .detections
            .iter()
            .filter(|(pair, count)| **count > 0 && pair.iter().all(|it| group.contains(*it)))
        {
            [[seer, seen], [seen, seer]]
                .into_iter()
                .for_each(|[from, to]| *neighbours.entry(from).or_default().entry(to).or_default() += count);
        }
        let mut known = std::mem::take(&mut self.proofs);
        self.parents.clear();
        let (mut open, mut unproved) = (VecDeque::from([OBSERVER]), VecDeque::new());
        while let Some(from) = open.pop_front().or_else(|| {
            let (to, from) =
                std::iter::from_fn(|| unproved.pop_front()).find(|(to, _)| !self.parents.contains_key(to))?;
            self.parents.insert(to, from);
            Some(to)
        }) {
            for (&to, &detections) in neighbours.get(&from).into_iter().flatten() {
                if to == OBSERVER || self.parents.contains_key(&to) {
                    continue;
                }
                let (pair, old) = ([from, to], known.remove(&[from, to]));
                let is_fresh = |it: &Proved| {
                    detections.abs_diff(it.detections)
                        < if it.holds() { RENEWAL.min(it.detections / 2) } else { 1 }
                };
                let anew = || prove(history, group, values, pair, detections);
                let mut proved = if old.as_ref().is_some_and(is_fresh) { old } else { anew().or(old) };
                proved.iter_mut().for_each(|it| {
                    it.agrees = place(pair).is_some_and(|placed| it.agrees_with(history, pair, &placed))
                });
                if proved.as_ref().is_some_and(Proved::holds) {
                    self.parents.insert(to, from);
                    open.push_back(to);
                } else {
                    unproved.push_back((to, from));
                }
                self.proofs.extend(proved.map(|it| (pair, it)));
            }
        }
    }

    /// The links from a robot to the observer.
    fn chain(&self, robot: RobotId) -> impl Iterator<Item = [RobotId; 2]> {
        let step = |robot: RobotId| Some([*self.parents.get(&robot)?, robot]);
        std::iter::successors(step(robot), move |[parent, _]| step(*parent))
    }

    pub fn is_certified(&self, robot: RobotId) -> bool {
        self.parents.contains_key(&robot)
            && self.chain(robot).all(|pair| self.proofs.get(&pair).is_some_and(Proved::holds))
    }

    /// Of all the links that these robots rest on.
    pub fn certificate(&self, history: &History, robots: &[RobotId]) -> (Certificate, Vec<Link>) {
        let pairs: BTreeSet<_> = robots.iter().flat_map(|robot| self.chain(*robot)).collect();
        let link = |pair: &[RobotId; 2]| {
            let Proved { proof, agrees, .. } = self.proofs.get(pair)?;
            Some(Link {
                robots: pair.map(|it| history.teammate(it)),
                cost: proof.cost,
                lower_bound: proof.bound,
                is_proved: proof.is_certified(),
                agrees: *agrees,
            })
        };
        let links: Vec<_> = pairs.iter().filter_map(link).collect();
        let (cost, lower_bound) =
            links.iter().fold((0.0, 0.0), |sums, it| (sums.0 + it.cost, sums.1 + it.lower_bound));
        (
            Certificate {
                certified: !robots.is_empty() && robots.iter().all(|it| self.is_certified(*it)),
                covers: Coverage::Poses,
                cost,
                lower_bound,
            },
            links,
        )
    }
}

impl Proved {
    fn holds(&self) -> bool {
        self.proof.is_certified() && self.agrees
    }

    /// Whether a pose costs no more above the optimum than noise, drift and its own covariance explain.
    fn agrees_with(&self, history: &History, pair: [RobotId; 2], placed: &Placed) -> bool {
        let (frame, [own, other]) =
            (placed.observer_from_teammate, pair.map(|it| &history.robots[it].odometry));
        let origin = own.poses.samples().last().map_or_else(Default::default, |it| it.1.translation.vector);
        let place = origin * self.metres[0] + (frame.map_point(&placed.pivot) - origin) * placed.unit;
        let pose =
            Pose::from_parts((place - frame.rotation * placed.pivot * self.metres[1]).into(), frame.rotation);
        let drift = |(robot, metres): (RobotId, f64)| {
            let log = &history.robots[robot];
            let (Some(then), Some(now)) =
                (log.odometry.nearest(self.keyframe), log.odometry.keyframes.last())
            else {
                return 0.0;
            };
            let [position, rotation] = then.drift_to(now, &log.noise.drift, metres);
            position
                + rotation
                    * (self.squared_range + (now.position - then.position).norm_squared() * metres * metres)
        };
        let covariance = placed.in_metres().diagonal();
        let travel =
            other.nearest(self.keyframe).map_or(0.0, |it| (it.position - placed.pivot).norm_squared())
                * self.metres[1].powi(2);
        let of_pose = covariance.fixed_rows::<3>(0).sum()
            + covariance.fixed_rows::<3>(3).sum() * (travel + self.squared_range);
        let common = pair.into_iter().zip(self.metres).map(drift).sum::<f64>() + of_pose;
        self.cost.of_pose(&pose) - self.proof.cost
            <= self.variance * chi_squared_gate(self.freedom) + self.weight * common * chi_squared_gate(1.0)
    }
}

/// `None` if the group no longer has any of the link's sightings.
fn prove(
    history: &History,
    group: &Group,
    values: &Values,
    pair: [RobotId; 2],
    detections: usize,
) -> Option<Proved> {
    let is_own = |it: &Match| {
        it.target.robot().is_some_and(|seen| [it.id.robot, seen] == pair || [seen, it.id.robot] == pair)
    };
    let matches: Vec<_> =
        group.constraints().rev().filter_map(Constraint::as_match).filter(is_own).take(RECENT).collect();
    let keyframe = matches.iter().map(|it| history.measurement(it.id).keyframe).max()?;
    let metres = pair.map(|it| values.constant(it, SCALE).x.exp());
    let source = FactorSource { history, values, anchor: &|_, nearest| nearest, noise: NoiseModel::Learnt };
    let (mut sides, mut squared_range, mut freedom) = ([Vec::new(), Vec::new()], 0.0, 0.0);
    for found in &matches {
        let Some(factor) = source.sighting(found.id, found.target) else { continue };
        let (Seen::Marker(wearer, place, constant), seer) = (factor.seen, factor.seer) else { continue };
        let side = usize::from(seer.robot != pair[0]);
        let point = |body: &crate::graph::factors::body::Body, side: usize, offset| {
            Some(
                (history.robots[body.robot].odometry.keyframe(body.keyframe)?.position + body.displacement)
                    * metres[side]
                    + body.attitude * offset,
            )
        };
        let origin = point(&seer, side, factor.mounting + values.constant(seer.robot, CAMERA_PLACE))?;
        let marker = point(&wearer, 1 - side, place + values.constant(wearer.robot, constant))?;
        let direction = seer.attitude
            * Rotation::new(values.constant(seer.robot, CAMERA_ROTATION))
            * factor.undistorted(values);
        let [from, to] = [&seer, &wearer].map(|it| group.frame(history, it.robot, it.keyframe));
        let range = (to?.vector - from?.vector).norm_squared().max(f64::EPSILON);
        let drift = |body: &crate::graph::factors::body::Body| {
            let log = &history.robots[body.robot];
            let [position, rotation] = log.odometry.keyframe(body.keyframe)?.drift_to(
                log.odometry.nearest(keyframe)?,
                &log.noise.drift,
                1.0,
            );
            Some(position + rotation * range)
        };
        let variance = factor.variances[0] * range + 2.0 * factor.jitter + drift(&seer)? + drift(&wearer)?;
        let measured = factor.range.map(|[metres, of_log]| {
            [
                metres / values.constant(seer.robot, RANGE_SCALE).x.exp()
                    - values.constant(seer.robot, RANGE_OFFSET).x,
                variance / (variance + of_log * range),
            ]
        });
        sides[side].push(LinkSighting {
            origin,
            direction,
            marker,
            range: measured,
            weight: variance.recip(),
        });
        (squared_range, freedom) =
            (squared_range + range / matches.len() as f64, freedom + 2.0 + f64::from(measured.is_some()));
    }
    let variance = sides.iter().flatten().map(|it| it.weight.recip()).fold(f64::INFINITY, f64::min);
    sides.iter_mut().flatten().for_each(|it| it.weight *= variance);
    let cost = LinkCost::new(history.motion(), [&sides[0], &sides[1]]).filter(|_| freedom > 0.0)?;
    let (proof, weight) = (cost.optimum()?, sides.iter().flatten().map(|it| it.weight).sum());
    Some(Proved {
        cost,
        proof,
        variance,
        weight,
        squared_range,
        freedom,
        keyframe,
        detections,
        metres,
        agrees: false,
    })
}
