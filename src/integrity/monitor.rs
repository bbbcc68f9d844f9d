//! One running test for each source: the log odds that it is broken.
//!
//! Each channel keeps Page's sum of its checks, which is floored at zero. A source's test is the sum over the channels
//! that rest on it. Once that passes the threshold, the source whose fault explains the failing channels best, and
//! leaves the fewest fitting ones unexplained, is excluded. So is any other that has passed it, and
//! that the checks cannot tell from that one.

use std::collections::{BTreeMap, BTreeSet};

use super::checks::{Channel, Check, ONE_EVENT, checks};
use super::ties::Ties;
use crate::association::group::Observed;
use crate::association::misses::Misses;
use crate::graph::RobotId;
use crate::history::{History, Target};
use crate::solution::{Sensor, SourceState, SourceStatus};
use crate::statistics::CLEAR_ODDS;

/// The log odds against a fault of odometry or of a link, for each axis along which a channel still fits. One in three
/// does, since the error may lie across it. A broken camera or radio spoils nearly all its channels.
const UNNOTICED: f64 = 1.1;
/// The share of an alibi that still counts a keyframe later. A fault that hides from a channel mostly goes on hiding.
const ALIBI_MEMORY: f64 = 0.5;
/// Keyframes for which a fault can go on before it shows.
const LATENCY: i64 = 2;
/// Most links that are tested as sources of their own: the newest.
const MAX_LINKS: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Source {
    Sensor(RobotId, Sensor),
    /// By its number among the links that were ever made.
    Link(usize),
}

/// The log odds of a fault.
#[derive(Debug, Clone, Copy, Default)]
struct Sum {
    /// From measurements that do not fit, and from the misses since the last that was made.
    of_misfits: f64,
    of_misses: f64,
    /// The keyframe at which it last left zero.
    turned_at: i64,
}

impl Sum {
    fn total(&self) -> f64 {
        self.of_misfits + self.of_misses
    }
}

#[derive(Debug, Clone, Copy, Default)]
struct Record {
    /// Over its channels, and the log odds against a fault that those give which have fitted meanwhile.
    sum: Sum,
    alibi: f64,
    /// Of odometry: the last keyframe at which one of its channels fitted.
    fitted_at: Option<i64>,
    /// The logarithm of how many keyframes it had gone unchecked when its sum left zero. A fault may have begun at any
    /// of them, which is Shiryaev and Roberts's way to count.
    head_start: f64,
    /// By how much its checks have spoken for it since it last started or failed.
    credit: f64,
    /// Whether that has come to the odds of a link while none spoke clearly against it.
    has_worked: bool,
    /// Whether its suspicion is half way to the threshold, and no other source is clearly more to blame.
    is_suspect: bool,
    excluded_at: Option<i64>,
}

impl Record {
    /// Time unchecked alone makes no suspect, since the covariance allows for it.
    fn suspicion(&self) -> f64 {
        self.sum.total() + self.head_start * f64::from(self.sum.of_misfits > UNNOTICED)
    }

    /// Readies it for the checks of a keyframe.
    fn begin(&mut self, keyframe: i64) {
        if self.sum.total() == 0.0 {
            let unchecked = self.fitted_at.map_or(0, |it| keyframe - it - LATENCY);
            (self.alibi, self.head_start) = (0.0, (unchecked.max(1) as f64).ln());
        }
        self.alibi *= ALIBI_MEMORY;
        self.sum = Sum { turned_at: self.sum.turned_at, ..Sum::default() };
    }
}

/// A source that has failed.
#[derive(Debug, Clone)]
pub struct Exclusion {
    pub source: Source,
    /// What it has measured from this keyframe on is in doubt: all of it, if it was never seen to work.
    pub since: i64,
    /// Whether it was only missed, as when something hides a marker.
    pub is_absent: bool,
    /// Whether only one robot's own camera has spoken against it.
    pub is_unwitnessed: bool,
    /// For a link, what was on one side of it.
    pub side: BTreeSet<Target>,
}

#[derive(Debug, Clone, Default)]
pub struct Monitor {
    /// Those that are above zero.
    sums: BTreeMap<Channel, Sum>,
    records: BTreeMap<Source, Record>,
    links: BTreeMap<usize, [BTreeSet<Target>; 2]>,
    misses: Misses,
    /// The robots that were last doubted only for having been missed.
    absent: BTreeSet<RobotId>,
}

impl Monitor {
    /// Starts to test a new link between these two sets. A wrong link to a robot alone shows in that robot's own test.
    pub fn add_link(&mut self, sides: [BTreeSet<Target>; 2]) {
        if sides.iter().any(|side| side.iter().filter_map(|it| it.robot()).count() < 2) {
            return;
        }
        let number = self.links.last_key_value().map_or(0, |last| last.0 + 1);
        self.records.remove(&Source::Link(number));
        self.links.insert(number, sides);
        if self.links.len() > MAX_LINKS {
            self.links.pop_first().into_iter().for_each(|it| _ = self.records.remove(&Source::Link(it.0)));
        }
    }

    /// Learns how markers are missed from the time before a link, which no test has seen.
    pub fn learn_misses(&mut self, misses: &Misses) {
        self.misses.learn_from(misses);
    }

    /// Takes note that a robot's odometry has failed its own check at a keyframe.
    pub fn exclude_odometry(&mut self, robot: RobotId, keyframe: i64) {
        self.absent.remove(&robot);
        self.records.entry(Source::Sensor(robot, Sensor::Odometry)).or_default().excluded_at = Some(keyframe);
    }

    /// Adds one step's checks of all groups to the sums.
    pub fn observe(&mut self, history: &History, observed: &[Observed]) {
        let checks: BTreeMap<_, _> =
            observed.iter().flat_map(|it| checks(history, it, &mut self.misses)).collect();
        self.records.values_mut().for_each(|it| it.begin(history.span[1]));
        for &[from, to] in observed.iter().flat_map(|it| &it.mistaken) {
            self.sums.remove(&Channel { from, to: Target::Robot(to), sensor: Sensor::Camera });
        }
        let (mut ties, mut self_placed) = (Ties::default(), BTreeSet::new());
        for (channel, check) in &checks {
            let fits = self.add(history, *channel, check);

            if fits {
                ties.join([Target::Robot(channel.from), channel.to]);
            }
            if fits && channel.sensor == Sensor::Camera && channel.to.robot().is_some() {
                self_placed.insert(Target::Robot(channel.from));
            }
            for source in self.sources(channel) {
                let record = self.records.entry(source).or_default();
                let is_sensor = matches!(source, Source::Sensor(_, Sensor::Camera | Sensor::Radio));
                record.alibi +=
                    f64::from(fits) * if is_sensor { ONE_EVENT } else { UNNOTICED * check.axes as f64 };
                record.credit -= f64::from(fits) * check.of_misfits;
                if let (Source::Sensor(robot, Sensor::Odometry), true) = (source, fits) {
                    // In clutter, a first look after a long time often misfits with nothing broken.
                    record.fitted_at =
                        (!history.robots[robot].camera.is_cluttered).then_some(history.span[1]);
                }
            }
        }
        // What a channel last said fades while other channels tie its ends together.
        self.sums.retain(|channel, sum| {
            let (from, to) = (Target::Robot(channel.from), channel.to);
            let is_tied = ties.are_joined([from, if to.robot().is_some() { to } else { from }]);
            // A robot whose own camera confirms its pose is there, and only its marker is hidden.
            if is_tied && self_placed.contains(&to) {
                sum.of_misses = 0.0;
            }
            if is_tied && !checks.contains_key(channel) {
                [sum.of_misfits, sum.of_misses] =
                    [sum.of_misfits, sum.of_misses].map(|it| (it - UNNOTICED).max(0.0));
            }
            sum.total() > 0.0
        });
        for (channel, sum) in &self.sums {
            for source in self.sources(channel) {
                let own = &mut self.records.entry(source).or_default().sum;
                own.turned_at =
                    if own.total() > 0.0 { own.turned_at.min(sum.turned_at) } else { sum.turned_at };
                (own.of_misfits, own.of_misses) =
                    (own.of_misfits + sum.of_misfits, own.of_misses + sum.of_misses);
            }
        }
        for record in self.records.values_mut() {
            record.has_worked |= record.credit > history.threshold() && record.sum.total() <= CLEAR_ODDS;
        }
        // A camera or a radio is taken back once its checks have spoken for it as clearly as they spoke against it.
        for record in self.records.values_mut().filter(|it| it.excluded_at.is_some()) {
            record.credit *= f64::from(record.sum.total() <= CLEAR_ODDS);
            record.excluded_at = record.excluded_at.filter(|_| record.credit < history.threshold());
        }
    }

    /// Adds a check to its channel's sum. Returns whether the channel fits.
    fn add(&mut self, history: &History, channel: Channel, check: &Check) -> bool {
        let sum = self.sums.entry(channel).or_insert(Sum { turned_at: history.span[1], ..Sum::default() });
        // One landmark that does not fit has more likely moved, and has a test of its own.
        let most = if channel.to.robot().is_some() { 2.0 * history.threshold() } else { ONE_EVENT };
        sum.of_misfits = (sum.of_misfits + check.of_misfits).clamp(0.0, most);
        sum.of_misses = if check.has_match { 0.0 } else { (sum.of_misses + check.of_misses).min(most) };
        check.has_match && sum.total() == 0.0
    }

    /// What a channel rests on. One of an excluded sensor tests that alone.
    fn sources(&self, &Channel { from, to, sensor }: &Channel) -> Vec<Source> {
        let measurers = [Some(from), to.robot().filter(|_| sensor == Sensor::Radio)].into_iter().flatten();
        let sensors = measurers.map(|robot| Source::Sensor(robot, sensor));
        if sensors.clone().any(|it| self.excluded_at(it).is_some()) {
            return sensors.filter(|it| self.excluded_at(*it).is_some()).collect();
        }
        let odometries =
            [Some(from), to.robot()].into_iter().flatten().map(|it| Source::Sensor(it, Sensor::Odometry));
        let crosses = |sides: &[BTreeSet<Target>; 2]| {
            (0..2).any(|side| sides[side].contains(&Target::Robot(from)) && sides[1 - side].contains(&to))
        };
        let links = self.links.iter().filter(|(_, sides)| crosses(sides)).map(|it| Source::Link(*it.0));
        sensors.chain(odometries).chain(links).collect()
    }

    /// The keyframe from which an excluded source has disagreed.
    pub fn excluded_at(&self, source: Source) -> Option<i64> {
        self.records.get(&source)?.excluded_at
    }

    /// If a robot's odometry is suspect or excluded: since which keyframe, and whether only for having been missed.
    pub fn doubt(&self, robot: RobotId) -> Option<(i64, bool)> {
        let record = self.records.get(&Source::Sensor(robot, Sensor::Odometry))?;
        let since = record.excluded_at.or(record.is_suspect.then_some(record.sum.turned_at))?;
        Some((since, self.absent.contains(&robot)))
    }

    /// The sources of one group's robots that have failed.
    pub fn exclude(&mut self, history: &History, is_member: impl Fn(RobotId) -> bool) -> Vec<Exclusion> {
        let (links, threshold) = (&self.links, history.threshold());
        let is_own = |source: &Source| match source {
            Source::Sensor(robot, _) => is_member(*robot),
            Source::Link(number) => links
                .get(number)
                .is_some_and(|sides| sides[0].iter().filter_map(|it| it.robot()).any(&is_member)),
        };
        let mut records: Vec<_> = self
            .records
            .iter_mut()
            .filter(|(source, it)| it.excluded_at.is_none() && is_own(source))
            .collect();
        // The most blame of the sources that are half way to the threshold by some measure, and that one's measure.
        let worst_by = |measure: fn(&Record) -> f64| {
            let blames = records.iter().map(|(_, it)| (measure(it) - it.alibi, measure(it)));
            blames.fold((f64::MIN, 0.0), |a, b| if b.1 > threshold / 2.0 && b.0 > a.0 { b } else { a })
        };
        // A head start withholds a robot sooner, and has no say in which sources are excluded.
        let ((most_suspected, _), (worst, test)) =
            (worst_by(Record::suspicion), worst_by(|it| it.sum.total()));
        let mut exclusions = Vec::new();
        for (source, record) in &mut records {
            let (total, blame) = (record.sum.total(), record.suspicion() - record.alibi);
            let has_failed = test.min(total) > threshold && total - record.alibi > worst - CLEAR_ODDS;
            record.is_suspect = record.suspicion() > threshold / 2.0 && blame > most_suspected - CLEAR_ODDS;
            let is_absent = record.sum.of_misfits < CLEAR_ODDS;
            if let (Source::Sensor(robot, Sensor::Odometry), true) =
                (**source, record.is_suspect || has_failed)
            {
                _ = if is_absent { self.absent.insert(robot) } else { self.absent.remove(&robot) };
            }
            // The likeliest culprit is withheld early, and another only if its own alibi leaves that much.
            record.is_suspect &= blame >= most_suspected.min(threshold / 2.0);
            if has_failed {
                let since = if record.has_worked { record.sum.turned_at - LATENCY } else { i64::MIN };
                let side = if let Source::Link(number) = source {
                    links[number][1].clone()
                } else {
                    BTreeSet::new()
                };
                let is_unwitnessed = self.sums.keys().all(|it| {
                    !is_member(it.from)
                        || **source == Source::Sensor(it.from, Sensor::Odometry)
                            && it.sensor == Sensor::Camera
                });
                exclusions.push(Exclusion { source: **source, since, is_absent, is_unwitnessed, side });
            }
        }
        let explained = self
            .sums
            .keys()
            .filter(|it| self.sources(it).iter().any(|own| exclusions.iter().any(|it| it.source == *own)));
        for channel in Vec::from_iter(explained.copied()) {
            self.sums.remove(&channel);
        }
        if !exclusions.is_empty() {
            self.records.values_mut().for_each(|it| it.is_suspect = false);
        }
        for exclusion in &exclusions {
            self.records.entry(exclusion.source).and_modify(|it| {
                (it.excluded_at, it.credit, it.has_worked) = (Some(it.sum.turned_at), 0.0, false)
            });
            if let Source::Link(number) = exclusion.source {
                self.links.remove(&number);
                self.records.remove(&exclusion.source);
            }
        }
        exclusions
    }

    /// Drops the channels between targets that are no longer in one group.
    pub fn separate(&mut self, are_together: impl Fn(RobotId, Target) -> bool) {
        self.sums.retain(|channel, _| are_together(channel.from, channel.to));
        self.misses.retain(|[seer, seen]| are_together(seer, Target::Robot(seen)));
    }

    /// Notes that a robot's odometry has started anew. Links that it was part of no longer hold it.
    pub fn restart(&mut self, robot: RobotId) {
        self.links.values_mut().flatten().for_each(|side| _ = side.remove(&Target::Robot(robot)));
        let restart = |it: &mut Record| {
            (it.credit, it.has_worked, it.is_suspect, it.fitted_at) = (0.0, false, false, None)
        };
        self.records.entry(Source::Sensor(robot, Sensor::Odometry)).and_modify(restart);
    }

    /// Takes back a robot's odometry, since a new link rests on it.
    pub fn readmit(&mut self, robot: RobotId) {
        self.records.entry(Source::Sensor(robot, Sensor::Odometry)).and_modify(|it| it.excluded_at = None);
    }

    /// Of every sensor that has been heard.
    pub fn statuses(&self, history: &History) -> Vec<SourceStatus> {
        let status = |robot: RobotId, sensor: Sensor| {
            let record = self.records.get(&Source::Sensor(robot, sensor));
            let (state, test) = match record.map(|it| (it.excluded_at, it.sum.total() / history.threshold()))
            {
                None => (SourceState::Untested, 0.0),
                Some((None, test)) => (SourceState::Agrees, test),
                Some((Some(keyframe), test)) => {
                    (SourceState::Excluded(history.timeline.stamp(keyframe)), test.max(1.0))
                }
            };
            SourceStatus { robot: history.teammate(robot), sensor, state, test }
        };
        let mut statuses = Vec::new();
        for (robot, own) in history.robots.iter().enumerate() {
            let heard = [
                (Sensor::Odometry, own.odometry.poses.span().is_some()),
                (Sensor::Camera, own.camera.is_present()),
                (Sensor::Radio, history.radio.carriers.contains(&robot)),
            ];
            statuses.extend(heard.into_iter().filter(|it| it.1).map(|it| status(robot, it.0)));
        }
        statuses
    }
}
