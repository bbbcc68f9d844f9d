//! RANSAC for one link: rigid placements from one or two runs, ranked by the other runs that they predict.
//!
//! For a given rotation the distance from marker to ray is linear in translation and scale, whichever of the two
//! robots saw the other. A yaw is tried all round. A free rotation comes from the minima of the link's cost, or is
//! tried all round the line between two robots that see each other.

use std::f64::consts::TAU;

use arrayvec::ArrayVec;
use nalgebra::{Matrix4, Vector4};

use super::hypothesis::side;
use super::runs::Run;
use crate::association::confirmed::Group;
use crate::association::confirmed::Groups;
use crate::association::window::{MeasurementId, OBSERVER, Window};
use crate::constants::{EXACT_DRIFT, GATE, USUAL_RANGE};
use crate::geometry::{Rotation, Similarity, Vec3};
use crate::graph::{Calibration, Constant, RobotId};
use crate::parameters::{Model, Motion};
use crate::solver::cost::PairCost;
use crate::solver::lifting::Lifting;
use crate::solver::local::minima_within;
use crate::solver::moments::Moments;
use crate::solver::sighting::{Body, Ray, Sighting};

/// Angles that are tried on a full turn.
const TURNS: usize = 48;
/// Measurements that stand for the seed's own run, and for any other.
const SAMPLES: [usize; 2] = [10, 3];
/// Most runs that a placement is tested on, and most of those that are paired with the seed's own.
const MAX_OTHERS: usize = 48;
const MAX_PARTNERS: usize = 16;
/// Most robots that a run is tried on in depth, and most seeds that it gives. Half of those may be of one robot.
const MAX_TARGETS: usize = 8;
const MAX_SEEDS: usize = 8;
/// Keyframes beyond which usual drift leaves two runs little in common.
const FAR_APART: i64 = 120;
/// How far a rough placement may be off in the direction of another run, in radians.
const ROUGHNESS: f64 = 0.05;
/// Seconds between the clock offsets that are tried. The fit closes half of that with ease.
const CLOCK_STEP: f64 = 0.25;

/// Where a hypothesis starts.
#[derive(Debug, Clone)]
pub struct Seed {
    /// A robot of each group.
    pub pair: [RobotId; 2],
    pub keyframe: i64,
    /// From the second group's world to the first's.
    pub placement: Similarity,
    pub labels: Vec<(MeasurementId, RobotId)>,
    /// Constants to start from, where they are not the groups' own.
    pub calibrations: Vec<(RobotId, Calibration)>,
    /// Whether it takes the odometry to be exact.
    pub is_exact: bool,
}

impl Seed {
    /// The same with the observer's group first, whose world is metric.
    pub fn oriented(self, groups: &Groups) -> Self {
        if groups.are_together(self.pair[1], OBSERVER) {
            Self { pair: [self.pair[1], self.pair[0]], placement: self.placement.inverse(), ..self }
        } else {
            self
        }
    }
}

/// A measurement between a point of the first world and one of the second.
#[derive(Debug, Clone, Copy)]
struct Sample {
    points: [Vec3; 2],
    /// In the world of the robot that saw.
    direction: Vec3,
    variance: f64,
}

/// A run, taken to be of one robot.
struct Pairing<'a> {
    run: &'a Run,
    target: RobotId,
    /// Whether the second group saw the first.
    is_reversed: bool,
    samples: Vec<Sample>,
    /// The variance that drift since the seed's run adds to all its directions.
    drift: f64,
    /// The density of its first measurement under the null model.
    null: f64,
}

/// Of `(t, s)`.
#[derive(Clone, Copy, Default)]
struct NormalEquations(Matrix4<f64>, Vector4<f64>);

impl Pairing<'_> {
    /// The direction from the first point to the second that a sample claims.
    fn line(&self, sample: &Sample, rotation: &Rotation) -> Vec3 {
        if self.is_reversed { -(rotation * sample.direction) } else { sample.direction }
    }

    /// Each sample also asks weakly for a usual range, which keeps the two robots from being put in one place.
    fn normal_equations(&self, rotation: &Rotation, range: f64) -> NormalEquations {
        let NormalEquations(mut matrix, mut vector) = NormalEquations::default();
        for sample in &self.samples {
            let (line, arm) = (self.line(sample, rotation), rotation * sample.points[1]);
            let across = (sample.variance + self.drift).recip();
            let along = line * (1.0 - across);
            let weighted = |vector: &Vec3| vector * across + along * line.dot(vector);
            let (weighted_arm, pull) = (weighted(&arm), weighted(&sample.points[0]) + line * range);
            for row in 0..3 {
                (0..=row).for_each(|column| matrix[(row, column)] += along[row] * line[column]);
                matrix[(row, row)] += across;
                matrix[(3, row)] += weighted_arm[row];
                vector[row] += pull[row];
            }
            matrix[(3, 3)] += arm.dot(&weighted_arm);
            vector[3] += arm.dot(&pull);
        }
        NormalEquations(matrix, vector)
    }

    /// The predicted direction minus the measured one.
    fn error(&self, sample: &Sample, placement: &Similarity) -> Vec3 {
        let towards = placement.map_point(&sample.points[1]) - sample.points[0];
        towards / towards.norm().max(0.1) - self.line(sample, &placement.rotation)
    }

    fn misfit(&self, placement: &Similarity) -> f64 {
        self.samples
            .iter()
            .map(|it| self.error(it, placement).norm_squared() / (it.variance + self.drift))
            .sum()
    }

    /// Rough log odds that the run is of its target, from where it is and which way it moves.
    fn log_odds(&self, placement: &Similarity, axes: f64) -> f64 {
        let (first, last) = (&self.samples[0], &self.samples[self.samples.len() - 1]);
        let (error, variance) =
            (self.error(first, placement), first.variance + self.drift + ROUGHNESS.powi(2));
        let squared = error.norm_squared() / variance;
        if squared > GATE {
            return 0.0;
        }
        let moved = (last.direction - first.direction).norm_squared();
        let slack = first.variance + last.variance + 0.04 * moved;
        let shape =
            0.5 * axes * (1.0 + (moved + ROUGHNESS.powi(2)) / slack).ln() * f64::from(self.samples.len() > 1)
                - 0.5 * (self.error(last, placement) - error).norm_squared() / slack;
        (shape - 0.5 * (squared + axes * (TAU * variance).ln()) - (4.0 * self.null).ln()).max(0.0)
    }
}

/// The search between the robot that saw a run and one that it may be of.
struct Link<'a> {
    window: &'a Window,
    groups: [&'a Group; 2],
    pair: [RobotId; 2],
    keyframe: i64,
    /// Added to the clocks of the second group.
    clock: f64,
    is_exact: bool,
    /// Points count from here in each world.
    centres: [Vec3; 2],
}

/// A link with one run.
struct Start<'a> {
    link: Link<'a>,
    own: Pairing<'a>,
    placements: Vec<(Similarity, f64)>,
    /// The least of theirs.
    misfit: f64,
    /// The yaws at which the run fits.
    is_open: [bool; TURNS],
}

fn yaw(angle: f64) -> Rotation {
    Rotation::new(Vec3::z() * angle)
}

impl<'a> Link<'a> {
    fn pairing(&self, run: &'a Run, target: RobotId, count: usize) -> Option<Pairing<'a>> {
        let (window, is_reversed) = (self.window, self.groups[1].head.contains(run.robot));
        let (robots, sides) = ([run.robot, target], [usize::from(is_reversed), usize::from(!is_reversed)]);
        let calibrations = [0, 1].map(|end| self.calibration(sides[end], robots[end]));
        let frames = [0, 1].map(|end| {
            self.groups[sides[end]]
                .frame(robots[end], &window.robots[robots[end]].odometry.station(run.keyframe))
        });
        let drift = |from: i64, to: i64| {
            let of_end = |end: usize| {
                let (odometry, rates) = (
                    &window.robots[robots[end]].odometry,
                    if self.is_exact {
                        EXACT_DRIFT
                    } else {
                        self.groups[sides[end]].head.member(robots[end]).noise.drift
                    },
                );
                let stations = [odometry.station(from), odometry.station(to)];
                let noise =
                    crate::graph::Drift::between([&stations[0], &stations[1]], &frames[end], &rates, false)
                        .noise();
                let arm = (frames[end].map_point(&stations[1].position) - noise.pivot).norm_squared();
                (noise.translation + noise.rotation * arm) / USUAL_RANGE.powi(2)
                    + if end == 0 { noise.rotation } else { 0.0 }
            };
            of_end(0) + of_end(1)
        };
        let unknown_marker = self.groups[sides[1]].head.variance(target, Constant::MarkerOffset(0));
        let keyframes = [run.indices[0], run.indices[run.indices.len() - 1]]
            .map(|index| window.measurement(MeasurementId { robot: run.robot, index }).keyframe());
        let within = drift(keyframes[0], keyframes[1]) / 4.0 + 0.1 * unknown_marker / USUAL_RANGE.powi(2);
        let count = count.min(run.indices.len());
        let sample = |rank: usize| {
            let index = run.indices[rank * (run.indices.len() - 1) / (count - 1).max(1)];
            let factor = window
                .pair(
                    MeasurementId { robot: run.robot, index },
                    target,
                    [&calibrations[0], &calibrations[1]],
                )?
                .factor;
            let point = |end: usize| {
                let (body, mounting) = (
                    &factor.ends[end].body,
                    factor.ends[end].mounting + calibrations[end].marker_offset * end as f64,
                );
                frames[end].map_point(&body.position) + frames[end].rotation * body.attitude * mounting
                    - self.centres[sides[end]]
            };
            let direction = frames[0].rotation
                * factor.ends[0].body.attitude
                * Rotation::new(calibrations[0].camera_rotation)
                * factor.direction;
            let variance = factor.variance + factor.jitter / USUAL_RANGE.powi(2) + within;
            Some(Sample { points: [point(sides[0]), point(sides[1])], direction, variance })
        };
        let samples: Vec<_> = (0..count).filter_map(sample).collect();
        window.spend(1.0 + 0.5 * count as f64);
        let null =
            window.robots[run.robot].camera.null_density(window.measurement(run.ids().next()?), |_| false);
        (2 * samples.len() > count).then(|| Pairing {
            run,
            target,
            is_reversed,
            samples,
            drift: drift(self.keyframe, run.keyframe),
            null,
        })
    }

    fn calibration(&self, side: usize, robot: RobotId) -> Calibration {
        let calibration = self.groups[side].trajectory(robot).calibration;
        Calibration { clock: calibration.clock + self.clock * side as f64, ..calibration }
    }

    /// The best placement with this rotation, and its misfit.
    fn solve(
        &self,
        rotation: &Rotation,
        pairings: &[&Pairing],
        sums: &[NormalEquations],
    ) -> Option<(Similarity, f64)> {
        let (mut matrix, mut vector) =
            sums.iter().fold((Matrix4::zeros(), Vector4::zeros()), |sum, it| (sum.0 + it.0, sum.1 + it.1));
        matrix.fill_upper_triangle_with_lower_triangle();
        let mut fix = |unknown: usize, value: f64| {
            vector -= matrix.column(unknown) * value;
            matrix.row_mut(unknown).fill(0.0);
            matrix.column_mut(unknown).fill(0.0);
            (matrix[(unknown, unknown)], vector[unknown]) = (1.0, value);
        };
        if !self.window.parameters.model.estimate_scale {
            fix(3, 1.0);
        }
        if self.window.level_only() {
            fix(2, 0.0);
        }
        self.window.spend(0.3);
        let solution = matrix.cholesky()?.solve(&vector);
        let placement = Similarity { rotation: *rotation, translation: solution.xyz(), scale: solution.w };
        (solution.w > 0.0)
            .then(|| (placement, pairings.iter().map(|pairing| pairing.misfit(&placement)).sum()))
    }

    fn solve_alone(&self, rotation: &Rotation, pairings: &[&Pairing]) -> Option<(Similarity, f64)> {
        let sums: ArrayVec<_, 2> =
            pairings.iter().map(|pairing| pairing.normal_equations(rotation, USUAL_RANGE)).collect();
        self.window.spend(0.05 * pairings.iter().map(|it| it.samples.len()).sum::<usize>() as f64);
        self.solve(rotation, pairings, &sums)
    }

    /// The placements at which the misfit is least along some of the angles of a turn, and every angle's misfit.
    fn all_round(
        &self,
        turn: impl Fn(f64) -> Rotation,
        pairings: &[&Pairing],
        is_tried: &[bool; TURNS],
    ) -> (Vec<(Similarity, f64)>, [f64; TURNS]) {
        let at = |angle: f64| self.solve_alone(&turn(angle), pairings);
        let misfit = |angle: f64| at(angle).map_or(f64::MAX, |(_, misfit)| misfit);
        let step = TAU / TURNS as f64;
        let misfits: [f64; TURNS] =
            std::array::from_fn(|index| if is_tried[index] { misfit(index as f64 * step) } else { f64::MAX });
        let polished = |index: usize| {
            let mut around = [TURNS - 1, 0, 1].map(|offset| misfits[(index + offset) % TURNS]);
            (around[1] < around[0] && around[1] <= around[2]).then_some(())?;
            let (mut angle, mut step) = (index as f64 * step, step);
            // A parabola through three angles, ever closer, while the minimum is sharp.
            for _ in 0..3 {
                let curvature = around[0] + around[2] - 2.0 * around[1];
                if !(2.0..f64::MAX / 4.0).contains(&curvature) {
                    break;
                }
                // The parabola falls by an eighth of its curvature at most. Four times that allows for its shape.
                self.fits(around[1] - curvature / 2.0, pairings).then_some(())?;
                angle += step * (0.5 * (around[0] - around[2]) / curvature).clamp(-1.0, 1.0);
                step /= 4.0;
                around = [-step, 0.0, step].map(|offset| misfit(angle + offset));
            }
            if step < TAU / TURNS as f64 || self.fits(around[1], pairings) { at(angle) } else { None }
        };
        ((0..TURNS).filter_map(polished).collect(), misfits)
    }

    /// The same at the minima of the certified cost, for runs that the first group saw.
    fn at_minima(&self, pairings: &[&Pairing]) -> Vec<(Similarity, f64)> {
        let lifting = Lifting::new(&Model {
            estimate_scale: self.window.parameters.model.estimate_scale,
            ..Model::default()
        });
        let sighting = |it: &Sample| {
            (Ray::new(it.points[0], it.direction), Body { position: it.points[1], ..Body::default() })
        };
        let owned: Vec<_> = pairings.iter().flat_map(|pairing| &pairing.samples).map(sighting).collect();
        let sightings: Vec<_> = owned.iter().map(|(ray, body)| Sighting { ray, body }).collect();
        let cost = PairCost::new(&lifting, &Moments::of(&lifting, &sightings));
        self.window.spend(60.0);
        minima_within(&cost, 1e-3)
            .iter()
            .filter_map(|minimum| self.solve_alone(&minimum.point.rotation, pairings))
            .collect()
    }

    /// Whether a misfit is small enough for so rough a fit.
    fn fits(&self, misfit: f64, pairings: &[&Pairing]) -> bool {
        misfit
            < 2.0 * GATE
                + 3.0 * self.axes() * pairings.iter().map(|it| it.samples.len()).sum::<usize>() as f64
    }

    fn axes(&self) -> f64 {
        if self.window.level_only() { 1.0 } else { 2.0 }
    }

    /// The other runs between the two groups, the nearest in time first.
    fn others(&self, own: &Run, runs: &'a [Vec<Run>]) -> Vec<Pairing<'a>> {
        let sides =
            [0, 1].map(|index| side(self.window, self.groups[index], self.pair[index], self.keyframe));
        let mut near: Vec<_> = [0, 1]
            .iter()
            .flat_map(|index| {
                sides[*index].iter().flat_map(|robot| &runs[*robot]).map(move |run| (*index, run))
            })
            .collect();
        // A whole track has all that is known of its object.
        near.retain(|(_, run)| !std::ptr::eq(*run, own) && run.whole.or(own.whole).is_none());
        let distance = |run: &Run| {
            ((run.keyframe - self.keyframe).abs() as f64 + if self.is_exact { 400.0 } else { 20.0 })
                / ((run.is_moving + 0.1) * (run.indices.len() as f64).sqrt())
        };
        near.sort_by(|a, b| distance(a.1).total_cmp(&distance(b.1)));
        let overlaps = |run: &Run| {
            run.robot == own.robot
                && run.indices[0] < own.indices[own.indices.len() - 1]
                && own.indices[0] < run.indices[run.indices.len() - 1]
        };
        let targets = near
            .into_iter()
            .take(MAX_OTHERS)
            .flat_map(|(index, run)| sides[1 - index].iter().map(move |target| (run, *target)));
        targets
            .filter(|(run, target)| !overlaps(run) || *target != self.pair[1])
            .filter_map(|(run, target)| self.pairing(run, target, SAMPLES[1]))
            .collect()
    }

    /// What the run alone allows, if anything.
    fn start(self, run: &'a Run) -> Option<Start<'a>> {
        let own = self.pairing(run, self.pair[1], SAMPLES[0])?;
        let (mut placements, misfits) = match self.window.parameters.model.motion {
            Motion::Free => (self.at_minima(&[&own]), [0.0; TURNS]),
            _ => self.all_round(yaw, &[&own], &[true; TURNS]),
        };
        placements.retain(|(_, misfit)| self.fits(*misfit, &[&own]));
        let misfit = placements.iter().map(|(_, misfit)| *misfit).min_by(f64::total_cmp)?;
        Some(Start {
            is_open: misfits.map(|misfit| self.fits(misfit, &[&own])),
            link: self,
            own,
            placements,
            misfit,
        })
    }

    /// Every placement that fits a run, alone or with one other, and its rough log odds.
    fn seeds(&self, start: &Start<'a>, runs: &'a [Vec<Run>], most: usize) -> Vec<(f64, Seed)> {
        let (Start { own, is_open, .. }, mut placements) = (start, start.placements.clone());
        let (run, is_yaw) = (own.run, self.window.parameters.model.motion != Motion::Free);
        let others = self.others(run, runs);
        let partners = others.chunk_by(|a, b| std::ptr::eq(a.run, b.run)).take(MAX_PARTNERS).flatten();
        for partner in partners {
            let both = [own, partner];
            let found = if is_yaw {
                self.all_round(yaw, &both, is_open).0
            } else if !partner.is_reversed {
                self.at_minima(&both)
            } else {
                let [line, back] = both.map(|it| it.samples[it.samples.len() / 2].direction);
                let facing = Rotation::rotation_between(&-back, &line).unwrap_or_default();
                self.all_round(|angle| Rotation::new(line * angle) * facing, &both, &[true; TURNS]).0
            };
            placements.extend(found.into_iter().filter(|(_, misfit)| self.fits(*misfit, &both)));
        }
        self.window.spend(0.04 * (placements.len() * others.len()) as f64);
        let inliers = |placement: Similarity| {
            let best = move |of_run: &[Pairing<'a>]| {
                let odds = of_run.iter().map(|it| (it.log_odds(&placement, self.axes()), it.run, it.target));
                odds.max_by(|a, b| a.0.total_cmp(&b.0)).filter(|best| best.0 > 0.0)
            };
            others.chunk_by(|a, b| std::ptr::eq(a.run, b.run)).filter_map(best)
        };
        let score = |(placement, _): (Similarity, f64)| {
            (inliers(placement).map(|it| it.0).sum::<f64>() - 0.5 * own.misfit(&placement), placement)
        };
        let mut scored: Vec<_> = placements.into_iter().map(score).collect();
        scored.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut kept: Vec<(f64, Similarity)> = Vec::new();
        for (score, placement) in scored {
            let is_alike = |(_, other): &(f64, Similarity)| {
                other.rotation.angle_to(&placement.rotation) < 0.3
                    && (other.translation - placement.translation).norm() < 0.25 * other.translation.norm()
            };
            if kept.len() < most && !kept.iter().any(is_alike) {
                kept.push((score, placement));
            }
        }
        let seed = |(score, placement): (f64, Similarity)| {
            let runs = [(run, own.target)]
                .into_iter()
                .chain(inliers(placement).filter(|it| it.0 > 1.0).map(|it| (it.1, it.2)));
            let labels = runs.flat_map(|(run, target)| run.ids().map(move |id| (id, target))).collect();
            let translation = placement.map_point(&-self.centres[1]) + self.centres[0];
            let moved = self.groups[1].head.robots().filter(|_| self.clock != 0.0);
            let calibrations = moved.map(|robot| (robot, self.calibration(1, robot))).collect();
            (
                score,
                Seed {
                    pair: self.pair,
                    keyframe: self.keyframe,
                    placement: Similarity { translation, ..placement },
                    labels,
                    calibrations,
                    is_exact: self.is_exact,
                },
            )
        };
        kept.into_iter().map(seed).collect()
    }
}

/// The likeliest ways in which a run is of a robot of another group. `runs` has every camera's. Of a large team
/// only the robots that fit the run best are tried, and all whose misfit is within `slack` of the best.
pub fn seeds(window: &Window, groups: &Groups, run: &Run, runs: &[Vec<Run>], slack: f64) -> Vec<Seed> {
    let model = &window.parameters.model;
    let steps =
        if model.estimate_time_offset { (model.max_time_offset / CLOCK_STEP).round() as i32 } else { 0 };
    let mut starts = Vec::new();
    for target in (0..window.robots.len()).filter(|target| groups.are_apart(run.robot, *target)) {
        let Some((first, second)) = groups.of(run.robot).zip(groups.of(target)) else { continue };
        let (own, pair) = ([first, second], [run.robot, target]);
        let centres = [0, 1].map(|side| {
            let station = window.robots[pair[side]].odometry.station(run.keyframe);
            let centre = own[side].frame(pair[side], &station).map_point(&station.position);
            Vec3::new(centre.x, centre.y, if window.level_only() { 0.0 } else { centre.z })
        });
        // Exact odometry lets runs that are minutes apart fix a pose together.
        let may_be_exact = window.span[1] - window.span[0] > FAR_APART && run.whole.is_none();
        for is_exact in [false, true].into_iter().take(1 + usize::from(may_be_exact)) {
            let link = |step: i32| Link {
                window,
                groups: own,
                pair,
                keyframe: run.keyframe,
                clock: f64::from(step) * CLOCK_STEP,
                is_exact,
                centres,
            };
            let mut at_clocks: Vec<_> = (-steps..=steps).filter_map(|step| link(step).start(run)).collect();
            at_clocks.sort_by(|a, b| a.misfit.total_cmp(&b.misfit));
            starts.extend(Some(at_clocks).filter(|it| !it.is_empty()));
        }
    }
    starts.sort_by(|a, b| a[0].misfit.total_cmp(&b[0].misfit));
    let close = starts.partition_point(|it| it[0].misfit <= starts[0][0].misfit + slack);
    starts.truncate(close.max(MAX_TARGETS));
    let best = |mut found: Vec<(f64, Seed)>, most: usize| {
        found.sort_by(|a, b| b.0.total_cmp(&a.0));
        found.into_iter().take(most)
    };
    let of_target = |at_clocks: &Vec<Start<'_>>| {
        best(
            at_clocks.iter().flat_map(|start| start.link.seeds(start, runs, MAX_SEEDS / 2)).collect(),
            MAX_SEEDS / 2,
        )
    };
    best(starts.iter().flat_map(of_target).collect(), MAX_SEEDS)
        .map(|(_, seed)| seed.oriented(groups))
        .collect()
}
