//! Seeds from the certifiable solver.
//!
//! A run and a robot that it may be of have a cost matrix. The cost of two runs is the sum of theirs. The minima of
//! those costs are tried on the other runs, as in RANSAC, and the best become seeds.

use std::cell::OnceCell;

use super::runs::{Run, WorldRay};
use crate::association::group::Groups;
use crate::association::search::hypothesis::{Anchor, Basis, Seed};
use crate::association::tracker::Match;
use crate::geometry::{Rotation, Similarity, Vec3};
use crate::graph::{Innovation, RobotId};
use crate::history::{History, NoiseModel, OBSERVER, Target, range_prior};
use crate::parameters::{Model, Motion};
use crate::solver::cost::PairCost;
use crate::solver::lifting::Lifting;
use crate::solver::link::{Centring, LinkCost, LinkSighting};
use crate::solver::local::minima_within;
use crate::solver::moments::Moments;
use crate::solver::sighting::{Body, Ray, Sighting};
use crate::statistics::GATE;

/// Measurements that stand for the seed's own run, and for any other.
const SAMPLES: [usize; 2] = [8, 3];
/// Most runs that a pose is tried on, and most of those whose costs are added to that of the seed's own.
const MAX_OTHERS: usize = 192;
const MAX_PARTNERS: usize = 32;
/// Most of those sums that take on further runs, most runs that each tries, and most that it has beside the seed's own.
const MAX_EXTENDED: usize = 6;
const MAX_JOINED: usize = 3;
/// The chance that a run of something that moves is of a robot which is in view. The other runs count against a pose.
const RUN_CHANCE: f64 = 0.3;
/// Most robots that a run is tried on in depth, and most seeds that it gives: in all, and with one robot.
const MAX_TARGETS: usize = 8;
const SEEDS_OF_RUN: usize = 8;
pub const SEEDS_OF_PAIRING: usize = 3;
/// In radians: how far off a rigid pose from a few measurements may be in the direction of another run.
const ROUGHNESS: f64 = 0.04;
/// And the standard deviation of a direction about which nothing is known.
const ANY_DIRECTION: f64 = 0.5;
/// In metres: how far off a radio's range may be before its antennas are calibrated.
const RADIO_ERROR: f64 = 0.5;
/// Seconds between the clock offsets that are tried. The filter closes half of that with ease.
const CLOCK_STEP: f64 = 0.25;

/// A run and the robot that it is supposed to be of.
struct Pairing<'a> {
    run: &'a Run,
    target: RobotId,
    /// 0 if the run is by the group of the seed's own, and 1 if by the other group.
    side: usize,
    sightings: Vec<LinkSighting>,
    /// The variance that drift since the seed's own run adds to a direction.
    drift: f64,
}

impl Pairing<'_> {
    /// About the angle by which a placement misses the middle of its run.
    fn offset(&self, placement: &Similarity) -> f64 {
        let middle = &self.sightings[self.sightings.len() / 2];
        let (towards, direction) = match self.side {
            0 => (placement.map_point(&middle.marker) - middle.origin, middle.direction),
            _ => (middle.marker - placement.map_point(&middle.origin), placement.rotation * middle.direction),
        };
        (towards.normalize() - direction).norm()
    }
}

#[derive(Clone)]
struct Candidate {
    score: f64,
    /// The other pairings that it was solved with, by their numbers.
    partners: Vec<usize>,
    /// From the target's world to the seer's.
    placement: Similarity,
    cost: Option<Box<LinkCost>>,
    /// Whether that cost's optimum is still to be proved.
    is_unproved: bool,
}

pub struct Seeder<'a> {
    pub history: &'a History,
    pub groups: &'a Groups,
    pub runs: &'a [Run],
    pub noise: NoiseModel,
}

impl<'a> Seeder<'a> {
    /// The best seeds in which a run is of one of these robots, each with a rough guess at its log odds. `work` is
    /// raised by what that costs.
    pub fn seeds(
        &self,
        run: &'a Run,
        is_target: impl Fn(RobotId) -> bool,
        work: &mut f64,
    ) -> Vec<(f64, Seed)> {
        let (history, rays) = (self.history, run.rays(self.history, self.groups, SAMPLES[0]));
        let mut fits = Vec::new();
        for target in (0..history.robots.len())
            .filter(|it| is_target(*it) && !self.groups.are_together(*it, run.seer) && self.may_be(run, *it))
        {
            let fit = |clock: f64| {
                let own = self.pairing(run, &rays, target, 0, clock)?;
                let candidates = self.alone(&own, &rays);
                let best = candidates.iter().map(|it| it.score).fold(f64::NEG_INFINITY, f64::max);
                (best > -GATE * own.sightings.len() as f64).then_some((best, clock, own, candidates))
            };
            let clocks = self.clocks(run.seer, target);
            *work += clocks.len() as f64
                * if history.motion() == Motion::Free || history.parameters.model.estimate_scale {
                    20.0
                } else {
                    2.0
                };
            fits.extend(clocks.into_iter().filter_map(fit).max_by(|a, b| a.0.total_cmp(&b.0)));
        }
        fits.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut seeds = Vec::new();
        for (_, clock, own, mut candidates) in fits.into_iter().take(MAX_TARGETS) {
            let others = self.others(&own, clock);
            let alone = candidates.iter().max_by(|a, b| a.score.total_cmp(&b.score)).map(|it| it.placement);
            candidates.iter_mut().for_each(|it| it.score += self.support(&others, &it.placement));
            candidates.extend(self.with_partners(&own, &others, work));
            *work += others.len() as f64 * 0.8;
            // A partner always fits the pose that was solved with it, so the run's own optimum keeps a place.
            candidates.sort_by(|a, b| {
                (Some(b.placement) == alone)
                    .cmp(&(Some(a.placement) == alone))
                    .then(b.score.total_cmp(&a.score))
            });
            let mut chosen: Vec<Candidate> = Vec::new();
            for candidate in candidates {
                match chosen
                    .iter()
                    .position(|it| is_near(&it.placement, &candidate.placement, &own.sightings[0]))
                {
                    Some(known) if chosen[known].score < candidate.score => chosen[known] = candidate,
                    None if chosen.len() < SEEDS_OF_PAIRING => chosen.push(candidate),
                    _ => {}
                }
            }
            let matches = |it: &Candidate| {
                matches_of([&own].into_iter().chain(it.partners.iter().map(|it| &others[*it])))
            };
            seeds.extend(
                chosen
                    .into_iter()
                    .map(|it| (matches(&it), it))
                    .map(|(matches, it)| (it, own.target, clock, matches)),
            );
        }
        seeds.sort_by(|a, b| b.0.score.total_cmp(&a.0.score));
        seeds.truncate(SEEDS_OF_RUN);
        *work += 20.0 * seeds.iter().filter(|it| it.0.is_unproved).count() as f64;
        seeds
            .into_iter()
            .filter_map(|(candidate, target, clock, matches)| {
                Some((
                    candidate.score + gain_of(run, ROUGHNESS.powi(2), 0.0),
                    Seed { matches, ..self.seed(run, target, clock, candidate)? },
                ))
            })
            .collect()
    }

    fn may_be(&self, run: &Run, robot: RobotId) -> bool {
        let own = &self.history.robots[robot];
        run.newest(self.history).code.is_none_or(|code| {
            if own.markers.codes.is_empty() { own.may_wear(code) } else { own.markers.codes.contains(&code) }
        })
    }

    /// The offsets of the target's clock from the seer's that are tried.
    fn clocks(&self, seer: RobotId, target: RobotId) -> Vec<f64> {
        let is_unknown =
            |robot: RobotId| !self.groups.are_together(robot, OBSERVER) && self.history.has_free_clock(robot);
        let steps = if is_unknown(seer) || is_unknown(target) {
            (self.history.parameters.model.max_time_offset / CLOCK_STEP) as i32
        } else {
            0
        };
        let known = if steps == 0 {
            self.groups.of(target).clock(target) - self.groups.of(seer).clock(seer)
        } else {
            0.0
        };
        (-steps..=steps).map(|step| known + f64::from(step) * CLOCK_STEP).collect()
    }

    /// `None` if the target's odometry is known at none of the rays.
    fn pairing(
        &self,
        run: &'a Run,
        rays: &[WorldRay],
        target: RobotId,
        side: usize,
        clock: f64,
    ) -> Option<Pairing<'a>> {
        let history = self.history;
        let sighting = |ray: &WorldRay| {
            let (measurement, marker) = (ray.measurement, self.marker(target, ray, clock)?.0);
            let radio = history
                .radio
                .between(measurement.keyframe, [run.seer, target])
                .map(|it| [it.metres, (RADIO_ERROR / it.metres).powi(2)]);
            let measured = measurement.range.or(radio).filter(|_| !history.parameters.model.estimate_scale);
            // With no range, the usual one keeps the optimum from shrinking onto the camera, where all rays meet.
            let [metres, variance] = measured.unwrap_or([range_prior().error.exp(), 1.0]);
            let (range, weight) =
                (Some([metres, (measurement.variance / variance).min(1.0)]), measurement.variance.recip());
            Some(LinkSighting { origin: ray.origin, direction: ray.direction, marker, range, weight })
        };
        let sightings: Vec<_> = rays.iter().filter_map(sighting).collect();
        (!sightings.is_empty()).then_some(Pairing { run, target, side, sightings, drift: 0.0 })
    }

    /// A robot's marker and attitude in its group's world, when a ray was measured.
    fn marker(&self, robot: RobotId, ray: &WorldRay, clock: f64) -> Option<(Vec3, Rotation)> {
        let (own, group, stamp) =
            (&self.history.robots[robot], self.groups.of(robot), ray.measurement.stamp.offset_by(clock));
        let (pose, keyframe) =
            (own.odometry.pose(stamp, &mut 0)?, own.odometry.nearest(self.history.timeline.keyframe(stamp))?);
        let frame = group.frame(self.history, robot, keyframe.index)?;
        let (place, constant) = own.markers.place(own.markers.number(ray.measurement.code));
        let (attitude, travel) = (
            frame.rotation * pose.rotation,
            (pose.translation.vector - keyframe.position) * group.metres(robot),
        );
        Some((
            frame.vector
                + frame.rotation * travel
                + attitude * (place + group.constants.constant(robot, constant)),
            attitude,
        ))
    }

    /// The cost of one pairing about the centres of the seed's own.
    fn cost(&self, own: &Pairing, pairing: &Pairing) -> Option<LinkCost> {
        let (motion, middle) = (self.history.motion(), &own.sightings[own.sightings.len() / 2]);
        let with_drift =
            |it: &LinkSighting| LinkSighting { weight: (it.weight.recip() + pairing.drift).recip(), ..*it };
        let (sightings, mut both): (Vec<_>, [&[_]; 2]) =
            (pairing.sightings.iter().map(with_drift).collect(), [&[], &[]]);
        both[pairing.side] = &sightings;
        LinkCost::centred(motion, Centring::about(motion, [middle.origin, middle.marker], 1.0), both)
    }

    /// The cost of the seed's own run with what is known of the rotation: one for each way that its tag may be turned.
    fn own_costs(&self, own: &Pairing, rays: &[WorldRay]) -> Vec<LinkCost> {
        let (history, Some(mut cost), Some(ray)) = (self.history, self.cost(own, own), rays.last()) else {
            return Vec::new();
        };
        // Weights are of angles, and costs of distances at about this range.
        let squared_range = own.sightings[0].range.map_or(1.0, |it| it[0] * it[0]);
        let frame = |robot: RobotId| self.groups.of(robot).frame(history, robot, ray.measurement.keyframe);
        if let (Some(std), Some(seer), Some(target)) =
            (history.parameters.model.heading_std_deg, frame(own.run.seer), frame(own.target))
        {
            let rotation =
                seer.rotation * history.heading_between([own.run.seer, own.target]) / target.rotation;
            cost.add_rotation(&rotation, squared_range / (2.0 * std.to_radians().powi(2)));
        }
        let markers = &history.robots[own.target].markers;
        let tag =
            markers.rotation(markers.number(ray.measurement.code)).zip(self.marker(own.target, ray, 0.0));
        let Some(((wearer_from_marker, _), (_, attitude))) =
            tag.filter(|_| !ray.measurement.orientations.is_empty())
        else {
            return vec![cost];
        };
        let with_orientation = |candidate: &crate::graph::factors::orientation::Candidate| {
            let (mut cost, rotation) =
                (cost.clone(), ray.attitude * candidate.body_from_marker / (attitude * wearer_from_marker));
            cost.add_rotation(&rotation, squared_range / candidate.variances[0]);
            cost
        };
        ray.measurement.orientations.iter().map(with_orientation).collect()
    }

    /// The minima of the seed's own run.
    fn alone(&self, own: &Pairing, rays: &[WorldRay]) -> Vec<Candidate> {
        let model = &self.history.parameters.model;
        let candidate = |placement: Similarity, cost: Option<_>| Candidate {
            score: self.fit(own, &placement),
            placement,
            partners: Vec::new(),
            is_unproved: cost.is_some(),
            cost,
        };
        if model.estimate_scale {
            return with_scale(model.motion, &own.sightings)
                .into_iter()
                .map(|it| candidate(it, None))
                .collect();
        }
        let of_cost = |cost: LinkCost| {
            // For a yaw and one camera the minima are exact, and need no proof.
            let unproved =
                |rank: usize| (rank == 0 && model.motion == Motion::Free).then(|| Box::new(cost.clone()));
            Vec::from_iter(
                cost.minima()
                    .iter()
                    .enumerate()
                    .map(|(rank, it)| candidate(Similarity::from(it.0), unproved(rank))),
            )
        };
        self.own_costs(own, rays).into_iter().flat_map(of_cost).collect()
    }

    /// The other runs that the two groups may have seen of each other, those that are likely to tell most first.
    fn others(&self, own: &Pairing, clock: f64) -> Vec<Pairing<'a>> {
        let (history, groups, ends) = (self.history, self.groups, [own.run.seer, own.target]);
        let drift = |robot: RobotId, run: &Run| {
            let log = &history.robots[robot];
            let span = log.odometry.nearest(run.keyframes[0]).zip(log.odometry.nearest(own.run.keyframes[0]));
            let [position, rotation] =
                span.map_or([0.0; 2], |(from, to)| from.drift_to(to, &log.noise.drift, 1.0));
            rotation + position / range_prior().error.exp().powi(2)
        };
        let mut open = Vec::new();
        for run in self.runs.iter().filter(|it| it.id() != own.run.id()) {
            let Some(side) = ends.iter().position(|it| groups.are_together(*it, run.seer)) else { continue };
            let drift = drift(ends[0], run) + drift(ends[1], run);
            let mut targets: Vec<_> =
                groups.of(ends[1 - side]).robots().filter(|it| self.may_be(run, *it)).collect();
            targets.retain(|target| {
                !(run.seer == own.run.seer && *target == own.target && run.gap_to(own.run) < 0)
                    && (targets_are_few(groups, *target) || ends.contains(target))
            });
            let is_near = targets_are_few(groups, run.seer) || ends.contains(&run.seer);
            for target in targets.into_iter().filter(|_| is_near) {
                let kinship = 1.0 + f64::from(ends.contains(&target) && ends.contains(&run.seer));
                open.push((
                    kinship * run.worth / (1.0 + drift / ROUGHNESS.powi(2)),
                    run,
                    target,
                    side,
                    drift,
                ));
            }
        }
        open.sort_by(|a, b| b.0.total_cmp(&a.0));
        let pairing = |(_, run, target, side, drift): (f64, &'a Run, RobotId, usize, f64)| {
            let pairing = self.pairing(
                run,
                &run.rays(history, groups, SAMPLES[1]),
                target,
                side,
                if side == 0 { clock } else { -clock },
            )?;
            Some(Pairing { drift, ..pairing })
        };
        open.into_iter().take(MAX_OTHERS).filter_map(pairing).collect()
    }

    /// The global minimum of the seed's own run with each of some others, and with a few of them at once.
    fn with_partners(&self, own: &Pairing, others: &[Pairing], work: &mut f64) -> Vec<Candidate> {
        let is_free = self.history.motion() == Motion::Free;
        let rays = own.run.rays(self.history, self.groups, 2);
        let Some(cost) = self
            .own_costs(own, &rays)
            .into_iter()
            .next()
            .filter(|_| !self.history.parameters.model.estimate_scale)
        else {
            return Vec::new();
        };
        let costs = vec![OnceCell::new(); others.len()];
        let mut with = |base: &LinkCost, known: &[usize], new: usize| {
            let Some(sum) =
                costs[new].get_or_init(|| self.cost(own, &others[new])).as_ref().map(|it| base + it)
            else {
                return Vec::new();
            };
            let partners = [known, &[new]].concat();
            let is_exact = !is_free && partners.iter().all(|it| others[*it].side == 0);
            let candidate = |(rank, (pose, _)): (usize, &(crate::geometry::Pose, f64))| {
                let placement = Similarity::from(*pose);
                let fits = |it: &usize| self.misfit(&others[*it], &placement, others[*it].drift) < GATE;
                partners.iter().all(fits).then(|| Candidate {
                    score: self.fit(own, &placement) + self.support(others, &placement),
                    partners: partners.clone(),
                    placement,
                    cost: Some(Box::new(sum.clone())),
                    is_unproved: rank == 0 && !is_exact,
                })
            };
            let found = Vec::from_iter(sum.minima().iter().enumerate().filter_map(candidate));
            *work += if is_free { 50.0 } else { 3.0 } + (found.len() * others.len()) as f64 / 80.0;
            found
        };
        let count = others.len().min(if is_free { MAX_PARTNERS / 8 } else { MAX_PARTNERS });
        let mut found: Vec<_> = (0..count).flat_map(|new| with(&cost, &[], new)).collect();
        found.sort_by(|a, b| b.score.total_cmp(&a.score));
        // Two runs of bearings leave a pose loose along one direction, so the best take on those that come near.
        let mut grown: Vec<_> = found.iter().take(if is_free { 0 } else { MAX_EXTENDED }).cloned().collect();
        for best in &mut grown {
            while let Some(base) = best.cost.as_ref().filter(|_| best.partners.len() < MAX_JOINED) {
                let is_open = |new: &usize| {
                    best.partners.iter().all(|it| others[*it].run.id() != others[*new].run.id())
                        && others[*new].offset(&best.placement) < ANY_DIRECTION / 2.0
                };
                let near = (0..others.len()).filter(is_open).take(MAX_EXTENDED);
                let next = near
                    .flat_map(|new| with(base, &best.partners, new))
                    .max_by(|a, b| a.score.total_cmp(&b.score));
                let Some(next) = next.filter(|it| it.score > best.score + (1.0 - RUN_CHANCE).ln()) else {
                    break;
                };
                *best = next;
            }
        }
        found.append(&mut grown);
        found
    }

    /// The mean χ² of a pairing's sightings at a placement, with this variance added to each.
    fn misfit(&self, pairing: &Pairing, placement: &Similarity, variance: f64) -> f64 {
        let (map, is_flat) = (
            if pairing.side == 0 { *placement } else { placement.inverse() },
            self.history.motion() == Motion::Planar,
        );
        let chi_squared = |it: &LinkSighting| {
            let (towards, [metres, along]) =
                (map.map_point(&it.marker) - it.origin, it.range.unwrap_or_default());
            let (range, noise) = (towards.norm(), it.weight.recip());
            let offset = towards / range - it.direction;
            let of_range =
                if along > noise { (range / metres).ln().powi(2) / (noise / along + variance) } else { 0.0 };
            (if is_flat { offset.xy().norm_squared() } else { offset.norm_squared() }) / (noise + variance)
                + of_range
        };
        pairing.sightings.iter().map(chi_squared).sum::<f64>() / pairing.sightings.len() as f64
    }

    /// Roughly the log likelihood of the seed's own run, and of its range.
    fn fit(&self, own: &Pairing, placement: &Similarity) -> f64 {
        let range = (placement.map_point(&own.sightings[0].marker) - own.sightings[0].origin).norm();
        let of_range = Innovation { error: range.ln() - range_prior().error, ..range_prior() }.log_density();
        let [first, last] =
            own.run.keyframes.map(|it| self.history.robots[own.run.seer].odometry.nearest(it));
        let drift = first.zip(last).map_or(0.0, |(from, to)| {
            from.drift_to(to, &self.history.robots[own.run.seer].noise.drift, 1.0)[1]
        });
        let fit = of_range - 0.5 * self.misfit(own, placement, drift) * own.sightings.len() as f64;
        if fit.is_nan() { f64::NEG_INFINITY } else { fit }
    }

    /// Roughly the log odds that the other runs give a placement.
    fn support(&self, others: &[Pairing], placement: &Similarity) -> f64 {
        let of_one = |other: &Pairing| {
            if other.offset(placement) > ANY_DIRECTION {
                return 0.0;
            }
            let (variance, chance) = (
                ROUGHNESS.powi(2) + other.drift,
                RUN_CHANCE * (1.0 - other.run.newest(self.history).is_fixed).powi(2),
            );
            (1.0 - chance
                + chance * gain_of(other.run, variance, self.misfit(other, placement, variance)).exp())
            .ln()
        };
        others.iter().map(of_one).sum()
    }

    fn seed(&self, run: &Run, target: RobotId, clock: f64, candidate: Candidate) -> Option<Seed> {
        let (history, groups, keyframe) = (self.history, self.groups, run.keyframes[1]);
        let proved = candidate
            .cost
            .filter(|_| candidate.is_unproved)
            .and_then(|cost| cost.optimum_near(candidate.placement.rotation));
        let placement = proved.map_or(candidate.placement, |it| it.first_from_second.into());
        // A monocular robot's ranges say how large its unit is.
        let ray = *run.rays(history, groups, 2).last()?;
        let measured = ray
            .measurement
            .range
            .map(|it| it[0])
            .or(history.radio.between(keyframe, [run.seer, target]).map(|it| it.metres));
        let predicted =
            self.marker(target, &ray, clock).map(|it| (placement.map_point(&it.0) - ray.origin).norm());
        let scale = measured
            .zip(predicted)
            .filter(|_| history.parameters.model.estimate_scale)
            .map_or(1.0, |(measured, predicted)| measured / predicted);
        let world = Similarity { scale, ..Similarity::identity() };
        let mut anchors = vec![
            Anchor::placed(history, groups, run.seer, keyframe, &world)?,
            Anchor::placed(history, groups, target, keyframe, &world.after(&placement))?,
        ];
        let has_clock =
            |robot: RobotId| !groups.are_together(robot, OBSERVER) && history.has_free_clock(robot);
        match (has_clock(target), has_clock(run.seer)) {
            (true, _) => anchors[1].clock = anchors[0].clock + clock,
            (false, true) => anchors[0].clock = anchors[1].clock - clock,
            _ => {}
        }
        (scale * placement.scale > 0.0).then_some(Seed {
            anchors,
            matches: Vec::new(),
            is_settled: candidate.partners.len() >= 2,
            basis: Basis::Sightings,
            noise: self.noise,
        })
    }
}

/// Roughly the log odds that a run brings if it is predicted with this variance and this mean χ².
fn gain_of(run: &Run, variance: f64, misfit: f64) -> f64 {
    0.5 * ((ANY_DIRECTION.powi(2) / variance).ln() - misfit) * run.worth.ln_1p().max(1.0)
}

/// In a large group, only the two robots of the seed itself are known to be near each other.
fn targets_are_few(groups: &Groups, robot: RobotId) -> bool {
    groups.of(robot).members.len() <= MAX_TARGETS
}

fn matches_of<'a>(pairings: impl Iterator<Item = &'a Pairing<'a>>) -> Vec<Match> {
    pairings.flat_map(|it| it.run.ids().map(|id| Match { id, target: Target::Robot(it.target) })).collect()
}

/// Whether a hypothesis that starts at one placement would find the other.
fn is_near(first: &Similarity, second: &Similarity, sighting: &LinkSighting) -> bool {
    let [own, other] = [first, second].map(|it| it.map_point(&sighting.marker));
    (own - other).norm() < 4.0 * ROUGHNESS * (own - sighting.origin).norm()
        && first.rotation.angle_to(&second.rotation) < 4.0 * ROUGHNESS
}

/// The minima of one camera's sightings when the target's scale is free.
fn with_scale(motion: Motion, sightings: &[LinkSighting]) -> Vec<Similarity> {
    let lifting = Lifting::new(&Model { motion, estimate_scale: true, ..Model::default() });
    let pair = |it: &LinkSighting| {
        (
            Ray { range: it.range.unwrap_or_default(), ..Ray::new(it.origin, it.direction) },
            Body { position: it.marker, ..Body::default() },
        )
    };
    let owned: Vec<_> = sightings.iter().map(pair).collect();
    let cost = PairCost::new(
        &lifting,
        &Moments::of(&lifting, &Vec::from_iter(owned.iter().map(|(ray, body)| Sighting { ray, body }))),
    );
    minima_within(&cost, 1e-4)
        .iter()
        .take(2)
        .map(|it| cost.placement(&it.point).observer_from_teammate)
        .collect()
}
