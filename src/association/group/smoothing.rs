//! Solves a group's graph, and marginalises what is old.

use std::collections::{BTreeMap, BTreeSet};

use super::calibration::narrow;
use super::noise::{NoiseSample, Origin, samples};
use super::{Constraint, Group, Measured};
use crate::graph::factors::constant::ConstantPrior;
use crate::graph::factors::odometry::{OdometryFactor, SCALE};
use crate::graph::factors::sighting::RANGE_SCALE;
use crate::graph::{Factor, Graph, Key, MarginalPrior, RobotId, Value, Values, Yardstick, frame_axes};
use crate::history::{FactorSource, History, NoiseModel, constant_priors};
use crate::solution::Sensor;
use crate::statistics::spread;

/// Keyframes that the smoother keeps open, and keyframes between two of its runs while nothing is amiss.
const LAG: i64 = 6;
const PERIOD: i64 = 6;
/// With more open constraints than this, both are halved, so that no one run holds up the tracking for long.
const MANY_CONSTRAINTS: usize = 1000;
/// After a shorter step than this, in metres or radians, what is left of the nonlinearity is far below the noise.
const CONVERGED: f64 = 0.03;
const MAX_STEPS: usize = 8;
/// A young group's ranges are still changing. It is solved from its first constraint each time that its age has
/// doubled, up to this many keyframes or until it has many constraints.
const YOUTH: i64 = 64;
/// A fit to noisy data has a small bias at every keyframe. Where the data says nothing else of a constant, that adds
/// up without end. So its prior counts once more for every so many keyframes with a measurement.
const RENEWAL: f64 = 300.0;
/// Of the logarithm of a scale: a prior that keeps it finite, and says nothing of a few percent.
const SILENT_STD: f64 = 1.0;
/// Most constraints that a group keeps beyond its lag. That bounds the work of solving it anew.
const MAX_SETTLED: usize = 3000;

#[derive(Debug, Clone, Default)]
pub(super) struct Schedule {
    /// Whether the smoother has to run at once, and whether on all that is kept.
    pub is_due: bool,
    pub is_stale: bool,
    last_run: i64,
    /// When it last gained a robot, and when it was last solved anew.
    pub linked_at: i64,
    solved_at: i64,
    /// Noise has been learnt from the factors up to this keyframe.
    pub learnt_until: i64,
}

/// A graph whose kept variables are last, from column `first_kept` on.
struct Assembled<'a> {
    graph: Graph<'a>,
    first_kept: usize,
    origins: Vec<(i64, Origin)>,
}

impl Group {
    /// Runs the smoother if that is due. Returns what it has shown of the sensors' noise.
    pub fn smooth(&mut self, history: &History) -> Vec<NoiseSample> {
        let (now, schedule) = (history.span[1], &mut self.schedule);
        let (age, age_then) = (now - schedule.linked_at, schedule.solved_at - schedule.linked_at);
        let is_young = age <= YOUTH && self.oldest.is_empty() && self.settled.len() < MANY_CONSTRAINTS;
        let is_anew = schedule.is_stale || is_young && age >= 2 * age_then.max(1);
        let has_news = self.open.last().is_some_and(|newest| newest.keyframe + LAG >= schedule.last_run);
        let [lag, period] =
            [LAG, PERIOD].map(|it| if self.open.len() > MANY_CONSTRAINTS { it / 2 } else { it });
        let is_due = is_anew || schedule.is_due || has_news && now >= schedule.last_run + period;
        if !is_due {
            self.bound_settled(history, MAX_SETTLED);
            return Vec::new();
        }
        (schedule.is_due, schedule.is_stale, schedule.last_run) = (false, false, now);
        if !self.has_graph() {
            return Vec::new();
        }
        if is_anew {
            self.schedule.solved_at = now;
            self.open.splice(..0, self.settled.drain(..));
            self.lagged.clone_from(&self.oldest);
        }
        let samples = self.solve(history).unwrap_or_default();
        let old: Vec<_> = self.open.extract_if(.., |it| it.keyframe <= now - lag).collect();
        if !old.is_empty() {
            self.lagged = self.marginalized(history, &self.lagged, &old, i64::MIN, |_| false);
            self.settled.extend(old);
        }
        // A step without a run has more time for this.
        self.bound_settled(history, 2 * MAX_SETTLED);
        samples
    }

    /// Makes the older constraints part of its priors, if it has more than so many beyond its lag.
    fn bound_settled(&mut self, history: &History, most: usize) {
        if self.settled.len() > most {
            self.settle(history, self.settled[self.settled.len() - MAX_SETTLED / 2].keyframe, |_| false);
        }
    }

    /// Solves the whole graph with nothing marginalised but what is no longer kept.
    pub fn solve_whole(&mut self, history: &History) -> Vec<NoiseSample> {
        self.open.splice(..0, self.settled.drain(..));
        self.lagged.clone_from(&self.oldest);
        self.schedule.learnt_until = i64::MIN;
        self.solve(history).unwrap_or_default()
    }

    fn solve(&mut self, history: &History) -> Option<Vec<NoiseSample>> {
        let newest = |robot: RobotId| Some((robot, history.robots[robot].odometry.keyframes.last()?.index));
        let (priors, alone): (_, Vec<_>) = (self.lagged.clone(), self.robots().filter_map(newest).collect());
        let Assembled { mut graph, first_kept, origins } =
            self.assemble(history, (&priors, &self.open), Nodes::OrElse(&alone), |_| false);
        let frames = || graph.values.iter().map(|it| it.key).filter(|key| matches!(key, Key::Frame(..)));
        let held = priors.first().map(MarginalPrior::anchor).or_else(|| frames().next())?;
        let Some(posterior) = graph.optimize(held, MAX_STEPS, CONVERGED) else {
            tracing::debug!("the graph of {} cannot be solved", history.robots[self.robots().next()?].name);
            self.tracker.set_filter(Default::default());
            return None;
        };
        self.store(&graph.values);
        self.tracker.reach = self.longest_sighting(history);

        let mut filter = posterior.marginal(&graph.values, first_kept);
        // Over a long time unseen, the wide priors of odometry alone would make a robot too unsure to be found again.
        let priors: Vec<_> = self.robots().flat_map(|robot| self.priors_of(history, robot)).collect();
        narrow(&mut filter, &priors, &[Sensor::Odometry], history.parameters.model.trust_calibration);
        self.tracker.set_filter(filter);
        // The newest factors have had no later data to test them.
        let (first, last) = (self.schedule.learnt_until, history.span[1] - 1);
        self.schedule.learnt_until = last;
        Some(samples(
            &posterior,
            origins.into_iter().enumerate().filter(|(_, it)| (first..last).contains(&it.0)),
        ))
    }

    /// The longest range at which a marker was detected, of a sample of those that are kept.
    fn longest_sighting(&self, history: &History) -> f64 {
        const SAMPLE: usize = 256;
        let range = |it: &Constraint| {
            let ends = [it.as_match()?.id.robot, it.ends().1.robot()?];
            let [from, to] = ends.map(|robot| self.frame(history, robot, it.keyframe));
            Some((to?.vector - from?.vector).norm())
        };
        spread(&self.settled, SAMPLE).chain(spread(&self.open, SAMPLE)).filter_map(range).fold(0.0, f64::max)
    }

    /// Makes the constraints before a keyframe part of its priors for good, and marginalises these variables out of
    /// them. No frame before that keyframe is needed afterwards.
    pub fn settle(&mut self, history: &History, keyframe: i64, is_dropped: impl Fn(Key) -> bool) {
        let is_old = |it: &mut Constraint| it.keyframe < keyframe;
        let (mut old, recent): (Vec<_>, Vec<_>) =
            (self.settled.extract_if(.., is_old).collect(), self.open.extract_if(.., is_old).collect());
        self.lagged = self.marginalized(history, &self.lagged, &recent, keyframe, &is_dropped);
        old.extend(recent);
        self.oldest = match self.settled.is_empty() && !self.schedule.is_stale {
            true => self.lagged.clone(),
            false => self.marginalized(history, &self.oldest, &old, keyframe, &is_dropped),
        };
    }

    /// Priors and constraints as one prior on each robot's newest frame, which is not before `floor`.
    fn marginalized(
        &self,
        history: &History,
        priors: &[MarginalPrior],
        constraints: &[Constraint],
        floor: i64,
        is_dropped: impl Fn(Key) -> bool,
    ) -> Vec<MarginalPrior> {
        let changes =
            |key: Key| is_dropped(key) || matches!(key, Key::Frame(_, keyframe) if keyframe < floor);
        if constraints.is_empty() && !priors.iter().flat_map(MarginalPrior::keys).any(changes) {
            return priors.to_vec();
        }
        let Assembled { graph, first_kept, .. } =
            self.assemble(history, (priors, constraints), Nodes::NotBefore(floor), is_dropped);
        graph.marginalize(first_kept).into_iter().collect()
    }

    /// The priors of a member's constants, each as often as it counts by now.
    pub fn priors_of(&self, history: &History, robot: RobotId) -> Vec<ConstantPrior> {
        let repeats = self.measured.get(&robot).map_or(0.0, |count| *count as f64 / RENEWAL);
        let renewed = |prior: ConstantPrior| ConstantPrior { repeats, ..prior };
        constant_priors(history, robot).into_iter().map(renewed).collect()
    }

    /// The constant that the world's size is measured by: the scale of the robot that moves most, or else that of a
    /// camera's ranges.
    fn yardstick(&self, history: &History) -> Option<Yardstick> {
        /// In metres. A shorter way over the lag ties a scale to nothing.
        const LEAST_WAY: f64 = 0.1;
        let way = |robot: RobotId, keyframes: i64| {
            let odometry = &history.robots[robot].odometry;
            let (then, now) = (odometry.nearest(history.span[1] - keyframes)?, odometry.keyframes.last()?);
            Some((robot, (now.distance - then.distance) * self.metres(robot)))
        };
        let of_odometry = |keyframes: i64| {
            let (robot, metres) =
                self.robots().filter_map(|it| way(it, keyframes)).max_by(|a, b| a.1.total_cmp(&b.1))?;
            (metres > LEAST_WAY).then_some(Yardstick { key: Key::Constant(robot, SCALE), sign: 1.0 })
        };
        let of_ranges = || {
            let robot = self.robots().find(|it| history.robots[*it].camera.has_ranges)?;
            Some(Yardstick { key: Key::Constant(robot, RANGE_SCALE), sign: -1.0 })
        };
        of_odometry(2 * LAG).or_else(of_ranges).or_else(|| of_odometry(history.span[1] - history.span[0]))
    }

    /// The graph of some priors and constraints. Each robot has a frame at the keyframes that they name, with odometry
    /// between. Its newest frame, the landmarks and the constants are kept, unless they are dropped.
    fn assemble<'a>(
        &self,
        history: &'a History,
        (priors, constraints): (&'a [MarginalPrior], &[Constraint]),
        extra: Nodes,
        is_dropped: impl Fn(Key) -> bool,
    ) -> Assembled<'a> {
        let source = FactorSource {
            history,
            values: &self.constants,
            anchor: &|_, nearest| nearest,
            noise: NoiseModel::Learnt,
        };
        let (mut factors, mut origins) = (Vec::<Box<dyn Factor>>::new(), Vec::new());
        for constraint in constraints {
            for (index, factor) in constraint.factors(&source).into_iter().enumerate() {
                let origin = match constraint.measured {
                    Measured::Sighting(found) if index == 0 => {
                        Origin::Camera(found.id.robot, history.motion())
                    }
                    Measured::Radio([from, _]) => Origin::Radio(from),
                    _ => Origin::Other,
                };
                origins.push((constraint.keyframe, origin));
                factors.push(factor);
            }
        }
        let (mut keyframes, mut landmarks) = (BTreeMap::<RobotId, BTreeSet<i64>>::new(), BTreeSet::new());
        for key in
            factors.iter().flat_map(|factor| factor.keys()).chain(priors.iter().flat_map(MarginalPrior::keys))
        {
            match key {
                Key::Frame(robot, keyframe) => _ = keyframes.entry(robot).or_default().insert(keyframe),
                Key::Landmark(id) => _ = landmarks.insert(id),
                Key::Constant(..) => {}
            }
        }
        match extra {
            Nodes::OrElse(newest) => newest
                .iter()
                .for_each(|(robot, keyframe)| _ = keyframes.entry(*robot).or_insert([*keyframe].into())),
            Nodes::NotBefore(floor) => {
                for (robot, own) in keyframes.iter_mut().filter(|(_, own)| own.last() < Some(&floor)) {
                    own.extend(history.robots[*robot].odometry.nearest(floor).map(|it| it.index));
                }
            }
        }
        let yardstick = self.yardstick(history);
        // With whether it is kept, and its place in the order of elimination.
        let mut variables = BTreeMap::<Key, (bool, i64, Value, &'static [usize])>::new();
        for (&robot, own) in &keyframes {
            for (&from, &to) in own.iter().zip(own.iter().skip(1)) {
                if let Some(factor) = source.odometry(robot, from, to) {
                    origins.push((to, Origin::of_odometry(&factor, self.metres(robot))));
                    factors.push(Box::new(OdometryFactor { yardstick, ..factor }));
                }
            }
            for (keyframe, frame) in own.iter().filter_map(|it| Some((*it, self.frame(history, robot, *it)?)))
            {
                let is_kept = own.last() == Some(&keyframe) && !is_dropped(Key::Frame(robot, keyframe));
                variables.insert(
                    Key::Frame(robot, keyframe),
                    (is_kept, keyframe, frame, frame_axes(history.motion())),
                );
            }
            for prior in self.priors_of(history, robot) {
                let value = self.constants.value(prior.key());
                variables.insert(prior.key(), (!is_dropped(prior.key()), i64::MAX, value, prior.axes));
                // A constant's own prior is never marginalised but along with it, so that its kernel stays robust.
                if matches!(extra, Nodes::OrElse(_)) || is_dropped(prior.key()) {
                    origins.push((i64::MIN, Origin::Other));
                    // Its word on an error that the team shares could not be taken out again, and would add up.
                    let is_shared = is_dropped(prior.key()) && prior.shared_std > 0.0;
                    let std = if is_shared { SILENT_STD } else { prior.std };
                    factors.push(Box::new(ConstantPrior { std, ..prior }));
                }
            }
        }
        for (id, landmark) in landmarks.iter().filter_map(|id| Some((*id, self.landmarks.get(id)?))) {
            variables.insert(
                Key::Landmark(id),
                (!is_dropped(Key::Landmark(id)), i64::MAX, Value::of(landmark.position), &[0, 1, 2]),
            );
        }
        // What a prior still has and the group no longer knows is marginalised.
        for (key, value, axes) in priors.iter().flat_map(MarginalPrior::variables) {
            variables.entry(key).or_insert((false, i64::MIN, value, axes));
        }
        let mut variables: Vec<_> = variables.into_iter().collect();
        variables.sort_by_key(|(_, it)| (it.0, it.1));
        let (mut values, mut first_kept) = (Values::with_capacity(variables.len()), 0);
        for (key, (is_kept, _, value, axes)) in variables {
            values.insert(key, value, axes);
            first_kept = if is_kept { first_kept } else { values.dimension() };
        }
        Assembled { graph: Graph { values, factors, priors, yardstick }, first_kept, origins }
    }
}

/// The frames that a graph has beyond those that its factors name.
#[derive(Clone, Copy)]
enum Nodes<'a> {
    /// For solving: these, for the robots that would have none.
    OrElse(&'a [(RobotId, i64)]),
    /// For marginalising: one at this keyframe, for each robot whose frames are all older.
    NotBefore(i64),
}
