//! A hypothesis: two groups lie so against each other, and these measurements are of one by the other.

use std::f64::consts::PI;

use rustc_hash::FxHashSet;

use super::evidence::Explanation;
use super::seeds::Seed;
use crate::association::confirmed::Group;
use crate::association::confirmed::Groups;
use crate::association::fit::fit;
use crate::association::matching::Matcher;
use crate::association::window::{Match, MeasurementId, Window};
use crate::constants::{CLEAR_ODDS, EXACT_DRIFT, EXACT_ODDS, RANGE_SPREAD, USUAL_DRIFT, USUAL_RANGE};
use crate::geometry::{Similarity, Vec3};
use crate::graph::frame::{FrameNoise, TangentCovariance, about, tangent};
use crate::graph::{ForwardPass, FramePath, Gaussian, RobotId, Station, Trajectory};
use crate::statistics::median;

/// Most robots of one group that take part: those nearest to where the two groups meet.
const MAX_SIDE: usize = 4;
/// In metres. No camera makes out a marker nearer or farther than this.
const RANGES: std::ops::Range<f64> = 0.1..1000.0;
/// A hypothesis this many nats behind the null model is given up.
pub const HOPELESS: f64 = -10.0;

#[derive(Debug, Clone)]
pub struct Hypothesis {
    /// The robots of each group that take part. The first of each is the one that the seed was between, and the
    /// world is that of the first group.
    pub sides: [Vec<RobotId>; 2],
    /// The sizes of the two groups, which tell when they have changed.
    sizes: [usize; 2],
    /// In order of time. Never empty.
    pub matches: Vec<Match>,
    /// In the order of the posterior's members.
    pub trajectories: Vec<Trajectory>,
    pub posterior: Gaussian,
    /// Whether it is fitted and grown with exact odometry, which is then the likelier kind.
    is_exact: bool,
    /// Whether that is clear enough to rest a pose on.
    pub is_surely_exact: bool,
    /// The covariance of one group against the other at its last match, with the drift that may be there.
    covariance: TangentCovariance,
    /// Against the null model.
    pub log_odds: f64,
    /// The median range of its matches.
    pub range: f64,
    /// The newest keyframe that it has been offered.
    pub weighed_at: i64,
}

/// The robots of a group that are nearest to one of them at a keyframe, that one first.
pub fn side(window: &Window, group: &Group, lead: RobotId, keyframe: i64) -> Vec<RobotId> {
    let position = |robot: RobotId| {
        group.head.frame(robot).map_point(&window.robots[robot].odometry.station(keyframe).position)
    };
    let centre = position(lead);
    let others = group.head.robots().filter(|robot| *robot != lead);
    let mut others: Vec<_> = others.map(|robot| ((position(robot) - centre).norm(), robot)).collect();
    others.sort_by(|a, b| a.0.total_cmp(&b.0));
    [lead].into_iter().chain(others.into_iter().map(|other| other.1)).take(MAX_SIDE).collect()
}

/// Makes a group's world unknown, but for the range at which it lies from a point of another group. The Gaussian
/// peaks as high as an even spread over all rotations and directions, and stands for a log-normal range.
pub fn loosen(group: &mut Gaussian, [other, own]: [Vec3; 2]) {
    let (has_height, has_tilt) = (group.axes.contains(&2), group.axes.contains(&3));
    let (along, range) =
        ((own - other).try_normalize(1e-9).unwrap_or(Vec3::x()), (own - other).norm().max(RANGES.start));
    let across = if has_height { 2.0 } else { 2.0 * PI } * range * range;
    let noise = FrameNoise {
        pivot: own,
        translation: across,
        rotation: if has_tilt { 2.9 } else { 2.0 * PI },
        log_scale: 0.0,
    };
    let radial = tangent(&along, &Vec3::zeros(), 0.0);
    let narrowing = radial * ((RANGE_SPREAD * range).powi(2) - across) * radial.transpose();
    group.add_common_noise(&(noise.covariance(group.axes) + narrowing + unknown_scale(group, own)));
    group.shift(&(radial * range * (USUAL_RANGE / range).ln()));
}

/// The same for the scale of a group in which nobody's odometry is metric.
pub fn unknown_scale(group: &Gaussian, pivot: Vec3) -> TangentCovariance {
    let is_free = group.members.iter().all(|member| member.has_free_scale);
    FrameNoise { pivot, log_scale: if is_free { 4.0 } else { 0.0 }, ..FrameNoise::default() }
        .covariance(group.axes)
}

impl Hypothesis {
    /// The fit to a seed's own measurements, not yet weighed.
    pub fn new(window: &Window, groups: &Groups, seed: &Seed) -> Option<Self> {
        let own = [groups.of(seed.pair[0])?, groups.of(seed.pair[1])?];
        let sides = [0, 1].map(|index| side(window, own[index], seed.pair[index], seed.keyframe));
        let marginals = [0, 1].map(|index| own[index].head.marginal(|robot| sides[index].contains(&robot)));
        let posterior = Gaussian::joined(&[&marginals[0], &marginals[1]]);
        let start = |robot: RobotId| {
            let (index, station) = (
                usize::from(sides[1].contains(&robot)),
                window.robots[robot].odometry.station(seed.keyframe),
            );
            let frame = own[index].frame(robot, &station);
            let path = FramePath::new(station, if index == 1 { seed.placement.after(&frame) } else { frame });
            Trajectory {
                path,
                calibration: *seed
                    .calibrations
                    .iter()
                    .find(|it| it.0 == robot)
                    .map_or(&own[index].trajectory(robot).calibration, |it| &it.1),
            }
        };
        let trajectories: Vec<_> = posterior.robots().map(start).collect();
        let sizes = own.map(Group::len);
        let mut hypothesis = Self {
            sides,
            sizes,
            matches: Vec::new(),
            trajectories,
            posterior,
            is_exact: seed.is_exact,
            is_surely_exact: false,
            covariance: TangentCovariance::zeros(),
            log_odds: HOPELESS,
            range: USUAL_RANGE,
            weighed_at: seed.keyframe,
        };
        let pair = |&(id, target): &(MeasurementId, RobotId)| {
            let calibration = |robot| &hypothesis.trajectory(robot).calibration;
            let found = hypothesis
                .crosses(id.robot, target)
                .then(|| window.pair(id, target, [calibration(id.robot), calibration(target)]))??;
            (window.measurement(id).label.is_none() && !window.measurement(id).is_crowded).then_some(found)
        };
        hypothesis.matches = seed.labels.iter().filter_map(pair).collect();
        hypothesis.refit(window, groups, 6, None)?;
        Some(hypothesis)
    }

    pub fn pair(&self) -> [RobotId; 2] {
        [self.sides[0][0], self.sides[1][0]]
    }

    pub fn robots(&self) -> impl Iterator<Item = RobotId> + Clone {
        self.sides.iter().flatten().copied()
    }

    fn crosses(&self, first: RobotId, second: RobotId) -> bool {
        [0, 1].iter().any(|side| self.sides[*side].contains(&first) && self.sides[1 - side].contains(&second))
    }

    pub fn trajectory(&self, robot: RobotId) -> &Trajectory {
        &self.trajectories[self.posterior.slot(robot)]
    }

    /// Its first and last keyframe with a match.
    pub fn span(&self) -> [i64; 2] {
        [self.matches.first(), self.matches.last()]
            .map(|found| found.map_or(0, |found| found.factor.keyframe()))
    }

    /// From the second group's world to the first's, at a keyframe.
    pub fn placement(&self, window: &Window, groups: [&Group; 2], keyframe: i64) -> Similarity {
        let [first, second] = [0, 1].map(|side| {
            let robot = self.sides[side][0];
            let station = window.robots[robot].odometry.station(keyframe);
            self.trajectory(robot).path.at(&station).after(&groups[side].frame(robot, &station).inverse())
        });
        first.inverse().after(&second)
    }

    /// The same claim as a seed, for when its groups have changed.
    fn as_seed(&self, window: &Window, groups: &Groups) -> Option<Seed> {
        let (pair, keyframe) = (self.pair(), self.span()[1]);
        let placement = self.placement(window, [groups.of(pair[0])?, groups.of(pair[1])?], keyframe);
        let labels = self.matches.iter().map(|found| (found.id, found.target())).collect();
        let calibrations = self
            .robots()
            .filter(|robot| groups.of(*robot).is_some_and(|it| it.len() == 1))
            .map(|robot| (robot, self.trajectory(robot).calibration))
            .collect();
        Some(
            Seed { pair, keyframe, placement, labels, calibrations, is_exact: self.is_exact }
                .oriented(groups),
        )
    }

    /// What it says of the groups of two of its robots alone, weighed.
    pub fn part(&self, window: &Window, groups: &Groups, pair: [RobotId; 2]) -> Option<Self> {
        pair.iter().all(|robot| self.posterior.contains(*robot)).then_some(())?;
        let sides = pair.map(|robot| vec![robot]);
        let mut part = Self::new(window, groups, &Self { sides, ..self.clone() }.as_seed(window, groups)?)?;
        part.refit(window, groups, 2, Some(window.span))?;
        Some(part)
    }

    /// Whether its groups or its measurements have changed under it.
    pub fn is_outdated(&self, window: &Window, groups: &Groups) -> bool {
        let is_free = |id: MeasurementId| {
            window.robots[id.robot].camera.get(id.index).is_some_and(|it| it.label.is_none())
        };
        !self.has_same_groups(groups) || !self.matches.iter().all(|found| is_free(found.id))
    }

    fn has_same_groups(&self, groups: &Groups) -> bool {
        self.sides.iter().zip(self.sizes).all(|(side, size)| {
            groups
                .of(side[0])
                .is_some_and(|group| group.len() == size && side.iter().all(|it| group.head.contains(*it)))
        })
    }

    /// Itself, brought up to the newest data and weighed again.
    pub fn refreshed(mut self, window: &Window, groups: &Groups) -> Option<Self> {
        groups.are_apart(self.pair()[0], self.pair()[1]).then_some(())?;
        if !self.has_same_groups(groups) {
            return Self::new(window, groups, &self.as_seed(window, groups)?)?.grown(window, groups);
        }
        self.matches.retain(|found| {
            window.robots[found.id.robot].camera.get(found.id.index).is_some_and(|it| it.label.is_none())
        });
        let since = self.matches.last()?.factor.keyframe();
        let mut filter = self.posterior.clone();
        let mut matcher = Matcher::new(window, &mut filter, 1, 0.0);
        self.matches.iter().for_each(|held| matcher.claim(held));
        matcher.sweep(self.measurements(window, [since.max(self.weighed_at - 8), window.span[1]]), |a, b| {
            self.crosses(a, b)
        });
        self.matches.append(&mut matcher.matches);
        self.refit(window, groups, 4, Some(window.span))?;
        Some(self)
    }

    /// Itself without some matches, weighed.
    pub fn without(
        &self,
        window: &Window,
        groups: &Groups,
        is_left_out: impl Fn(&Match) -> bool,
    ) -> Option<Self> {
        let mut rest = self.clone();
        rest.matches.retain(|found| !is_left_out(found));
        rest.refit(window, groups, 3, Some(window.span))?;
        Some(rest)
    }

    fn measurements<'a>(
        &'a self,
        window: &'a Window,
        span: [i64; 2],
    ) -> impl Iterator<Item = MeasurementId> + 'a {
        self.robots()
            .flat_map(move |robot| {
                window.robots[robot].camera.indices(span).map(move |index| MeasurementId { robot, index })
            })
            .filter(|id| !window.measurement(*id).is_crowded)
    }

    /// The best hypothesis that this one leads to. It looks ever farther from its matches while it holds up.
    pub fn grown(mut self, window: &Window, groups: &Groups) -> Option<Self> {
        const MAX_ROUNDS: usize = 12;
        let (mut margin, mut best) = (60, None::<Self>);
        for _ in 0..MAX_ROUNDS {
            let [first, last] = self.span();
            let span = [(first - margin).max(window.span[0]), (last + margin).min(window.span[1])];
            let before: FxHashSet<_> = self.matches.iter().map(|found| (found.id, found.target())).collect();
            self.relabel(window, span);
            if self.refit(window, groups, 5, Some(span)).is_none() {
                break;
            }
            if span == window.span {
                if best.as_ref().is_some_and(|best| best.log_odds >= self.log_odds) {
                    break;
                }
                let is_new = |found: &&Match| !before.contains(&(found.id, found.target()));
                let has_grown = 10 * self.matches.iter().filter(is_new).count() > self.matches.len();
                best = Some(self.clone());
                if !has_grown {
                    break;
                }
            }
            margin *= 4;
        }
        best
    }

    /// Sweeps on to the end of a span, and then chooses all matches anew on the way back.
    fn relabel(&mut self, window: &Window, span: [i64; 2]) {
        let mut filter = self.posterior.clone();
        let mut onwards = Matcher::new(window, &mut filter, 1, 0.0);
        self.matches.iter().for_each(|held| onwards.claim(held));
        onwards.sweep(self.measurements(window, [self.span()[1], span[1]]), |a, b| self.crosses(a, b));
        let owners = onwards.owners;
        // The filter is about to see its own matches again.
        filter.inflate(2.0);
        let mut back = Matcher::new(window, &mut filter, -1, 0.0);
        back.owners = owners;
        back.sweep(self.measurements(window, span), |a, b| self.crosses(a, b));
        self.matches = back.matches;
    }

    /// Fits the trajectories to the matches, and weighs the result over a span. `None` if it is hopeless.
    pub(super) fn refit(
        &mut self,
        window: &Window,
        groups: &Groups,
        max_steps: usize,
        span: Option<[i64; 2]>,
    ) -> Option<()> {
        self.matches.sort_by_key(|found| (found.factor.keyframe(), found.id));
        let (start, pair) = (self.matches.first()?.factor.keyframe(), self.pair());
        let own = [groups.of(pair[0])?, groups.of(pair[1])?];
        let station = |robot: RobotId| window.robots[robot].odometry.station(start);
        let [mut first, second] = [0, 1].map(|side| {
            let mut marginal = own[side].head.marginal(|robot| self.sides[side].contains(&robot));
            marginal.anchor_to(pair[side]);
            self.sides[side].iter().for_each(|robot| {
                marginal.place(*robot, station(*robot), own[side].frame(*robot, &station(*robot)))
            });
            marginal
        });
        first.add_common_noise(&unknown_scale(
            &first,
            first.frame(pair[0]).map_point(&station(pair[0]).position),
        ));
        let slots = self.posterior.clone();
        let middle = self.matches[self.matches.len() / 2].factor.ends;
        let middle = if self.sides[0].contains(&middle[0].robot) { middle } else { [middle[1], middle[0]] };
        let prior = |trajectories: &[Trajectory], is_exact: bool| {
            let frame = |robot: RobotId, station: &Station| trajectories[slots.slot(robot)].path.at(station);
            let mut second = second.clone();
            second.move_world(&frame(pair[1], &station(pair[1])).after(&second.frame(pair[1]).inverse()));
            loosen(
                &mut second,
                middle.map(|end| frame(end.robot, &end.station).map_point(&end.station.position)),
            );
            let mut prior = Gaussian::joined(&[&first, &second]);
            if is_exact {
                prior.set_drift(EXACT_DRIFT);
            }
            prior
        };
        let is_exact = self.is_exact;
        let pass =
            fit(window, |at| prior(at, is_exact), &mut self.matches, &mut self.trajectories, max_steps)?;
        self.trajectories.iter_mut().for_each(|trajectory| trajectory.path.start_at(start));
        self.range = median(pass.predictions.iter().map(|prediction| prediction.range()));
        RANGES.contains(&self.range).then_some(())?;
        let ends = self.matches[self.matches.len() - 1].factor.ends;
        let covariance = |pass: &ForwardPass| {
            pass.posterior.relative(ends.each_ref().map(|end| (end.robot, &end.station)))
        };
        self.covariance = covariance(&pass);
        if let Some(span) = span {
            let explanation =
                Explanation { window, matches: &self.matches, pass: &pass, trajectories: &self.trajectories };
            let harmful = explanation.harmful();
            if !harmful.is_empty() {
                self.matches.retain(|found| !harmful.contains(&found.id));
                return self.refit(window, groups, max_steps, Some(span));
            }
            self.log_odds = Some(explanation.of_detections()).filter(|odds| *odds > HOPELESS)?;
            window.spend(self.matches.len() as f64);
            let factors = self.matches.iter().map(|found| &found.factor);
            let other = ForwardPass::new(&prior(&self.trajectories, !is_exact), factors, &self.trajectories);
            let [drifting, exact] = if is_exact { [&other, &pass] } else { [&pass, &other] };
            let gain =
                Explanation::log_likelihood(window, exact) - Explanation::log_likelihood(window, drifting);
            // Teammates are mostly built alike.
            let is_known = first
                .members
                .iter()
                .chain(&second.members)
                .any(|it| it.noise.usual_drift[0] < USUAL_DRIFT[0]);
            let odds = if is_known { -EXACT_ODDS } else { EXACT_ODDS };
            self.log_odds += softplus(gain + odds) - softplus(odds) - if is_exact { gain } else { 0.0 };
            (self.is_exact, self.is_surely_exact) = (gain + odds > 0.0, gain + odds.min(0.0) > CLEAR_ODDS);
            self.covariance = covariance(if self.is_surely_exact { exact } else { drifting });
            self.log_odds = Some(self.log_odds + explanation.of_misses(&self.sides, span))
                .filter(|odds| *odds > HOPELESS)?;
            self.weighed_at = span[1];
        }
        self.posterior = pass.posterior;
        Some(())
    }

    /// Where the two robots of its last match were, the first group's first.
    pub fn meeting(&self) -> [Vec3; 2] {
        let ends = &self.matches[self.matches.len() - 1].factor.ends;
        let [seer, seen] =
            ends.each_ref().map(|end| self.posterior.frame(end.robot).map_point(&end.station.position));
        if self.sides[0].contains(&ends[0].robot) { [seer, seen] } else { [seen, seer] }
    }

    /// The second of those points, and the covariance of that point and of the rotation.
    pub fn uncertainty(&self) -> (Vec3, TangentCovariance) {
        let point = self.meeting()[1];
        (point, about(&self.covariance, &point))
    }
}

/// `ln(1 + eˣ)`, without overflow.
fn softplus(x: f64) -> f64 {
    x.max(0.0) + (-x.abs()).exp().ln_1p()
}
