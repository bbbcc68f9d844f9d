//! The whole estimator, and its step: measure, track, watch, search.

mod changes;
mod labels;
mod memory;
mod recorded;

pub use memory::Memory;

use super::Rejected;
use super::odometry_input::OdometryInput;
use super::stream::Event;
use crate::association::camera::CameraFrontEnd;
use crate::association::group::{Discovery, Frontier, Groups, NoiseLearner, NoiseSample, discoveries};
use crate::association::search::{Expectation, ExpectedFrame, Misplaced, Search};
use crate::geometry::{Pose, Rotation, Similarity, Stamp, Vec3};
use crate::graph::{LandmarkId, RobotId};
use crate::history::{
    DEAD_RECKONING_DRIFT, Deadline, History, KEYFRAME_PERIOD, MeasurementId, NoiseModel, OBSERVER, RobotLog,
    SURE_CODE, USUAL_DRIFT,
};
use crate::integrity::Monitor;
use crate::observations::{Bearing, StatedVariance};
use crate::parameters::Parameters;
use crate::solution::{Assignment, Solution};
use crate::verdict::{State, Tally, of_camera};

/// The work that each robot earns for the search with each keyframe, in factors that are linearised.
const SEARCH_RATE: f64 = 1500.0;
/// Most work that one step of a small team spends. It takes some tens of milliseconds.
const MAX_SEARCH_WORK: f64 = 25_000.0;
/// Keyframes between two looks for robots that have drifted out of touch, and for landmarks that are one.
const SURVEY_PERIOD: i64 = 8;
/// Most measurements that the history holds, which is some tens of megabytes. A large team's is shorter.
const MAX_MEASUREMENTS: usize = 16_000;
/// The history is trimmed once it is this much longer than it need be.
const TRIM_SLACK: f64 = 1.25;

/// What stands between one robot's messages and its logs.
#[derive(Debug)]
pub struct Input {
    pub odometry: OdometryInput,
    pub camera: CameraFrontEnd,
    learner: NoiseLearner,
    /// The drift that the user has given.
    given_drift: Option<[f64; 3]>,
    /// Where it was put, until its first pose has come.
    start: Option<[f64; 4]>,
}

#[derive(Debug)]
pub struct Team {
    pub history: History,
    pub inputs: Vec<Input>,
    pub groups: Groups,
    pub search: Search,
    pub monitor: Monitor,
    pub tally: Tally,
    /// The lasting ones come first.
    pub expectations: Vec<Expectation>,
    /// Of the robots that have not been heard since the start.
    memory: Memory,
    /// Warnings of what was expected and is not so.
    notes: Vec<String>,
    misplaced: [Vec<String>; 2],
    frontier: Frontier,
    next_landmark: LandmarkId,
    /// What has changed since the last solution.
    assignments: Vec<Assignment>,
}

impl Team {
    /// The places of the expectations that last: the robots' marks, and where they were before the start.
    const MARKS: usize = 0;
    const REMEMBERED: usize = 1;

    pub fn new(parameters: &Parameters) -> Self {
        let mut team = Self {
            history: History::new(parameters),
            inputs: Vec::new(),
            groups: Groups::default(),
            search: Search::new(NoiseModel::Fair),
            monitor: Monitor::default(),
            tally: Tally::default(),
            expectations: vec![Expectation::default(); Self::REMEMBERED + 1],
            memory: Memory::default(),
            notes: Vec::new(),
            misplaced: Default::default(),
            frontier: Frontier::default(),
            next_landmark: 0,
            assignments: Vec::new(),
        };
        team.add_robot(crate::parameters::OBSERVER_NAME);
        team
    }

    pub fn add_robot(&mut self, name: &str) -> RobotId {
        let (parameters, own) = (&self.history.parameters, self.history.parameters.robot(name));
        let in_variances = |[metres, per_metre, per_radian]: [f64; 3]| {
            [metres, per_metre.to_radians(), per_radian.to_radians()].map(|it| it * it)
        };
        let given_drift = own.drift.or(parameters.odometry.drift).map(in_variances);
        self.inputs.push(Input {
            odometry: OdometryInput::default(),
            camera: CameraFrontEnd::new(parameters),
            learner: NoiseLearner::default(),
            given_drift,
            start: own.start,
        });
        self.history.robots.push(RobotLog::new(name, parameters));
        self.groups.add_robot();
        self.history.robots.len() - 1
    }

    pub fn state(&self) -> State<'_> {
        State {
            history: &self.history,
            groups: &self.groups,
            search: &self.search,
            monitor: &self.monitor,
            tally: &self.tally,
        }
    }

    /// The stamp is on the observer's clock, as far as that is known.
    pub fn add_pose(&mut self, robot: RobotId, stamp: Stamp, pose: Pose) -> Result<Event, Rejected> {
        let event = self.inputs[robot].odometry.add(stamp, pose, &self.history.parameters)?;
        match event {
            Event::Restarted(at) => self.start_new_frame(robot, self.history.timeline.keyframe(at)),
            Event::ClockWentBack => self.start_new_frame(robot, self.history.span[1]),
            Event::Froze(at) => self.exclude_frozen(robot, self.history.timeline.keyframe(at)),
            Event::Resumed => {
                self.resume(robot, self.history.timeline.keyframe(stamp), &pose.translation.vector)
            }
            _ if self.inputs[robot].odometry.has_thawed() => {
                self.thaw(robot, self.history.timeline.keyframe(stamp))
            }
            _ => {}
        }
        let (input, log) = (&mut self.inputs[robot], &mut self.history.robots[robot].odometry);
        input.odometry.write(log, &self.history.parameters);
        input.odometry.thin(log, self.history.parameters.window.max_age * TRIM_SLACK * TRIM_SLACK);
        self.expect_on_mark(robot);
        self.expect_as_remembered(robot);
        Ok(event)
    }

    /// Expects a robot's first pose to be at its `start`.
    fn expect_on_mark(&mut self, robot: RobotId) {
        let first = self.history.robots[robot].odometry.poses.samples().first();
        if let Some(([x, y, z, yaw], (_, first))) = self.inputs[robot].start.take().zip(first) {
            let model = &self.history.parameters.model;
            let rotation = Rotation::new(Vec3::z() * (yaw.to_radians() - first.rotation.euler_angles().2));
            let rotation = if model.motion == crate::Motion::Free {
                Rotation::new(Vec3::z() * yaw.to_radians()) / first.rotation
            } else {
                rotation
            };
            let world_from_log = Similarity {
                rotation,
                translation: Vec3::new(x, y, z) - rotation * first.translation.vector,
                scale: 1.0,
            };
            let variances = [model.start_position_std.powi(2), model.start_yaw_std_deg.to_radians().powi(2)];
            self.expectations[Self::MARKS]
                .frames
                .insert(robot, ExpectedFrame { world_from_log, keyframe: i64::MIN, variances });
            self.expectations[Self::MARKS].untried.push(robot);
        }
    }

    pub fn add_stated_variance(&mut self, robot: RobotId, stamp: Stamp, variance: StatedVariance) {
        self.inputs[robot].odometry.add_stated(variance, &self.history.robots[robot].odometry, stamp);
    }

    pub fn add_frame(&mut self, robot: RobotId, stamp: Stamp, bearings: &[Bearing]) {
        self.inputs[robot].camera.add_frame(&mut self.history.robots[robot].camera, stamp, bearings);
    }

    /// Takes all the keyframes that have ended by this stamp.
    pub fn step(&mut self, now: Stamp) {
        self.history.span[1] = self.history.timeline.keyframe(now) - 1;
        // The groups still take a keyframe that is closed in the step after this.
        let (ended, oldest_open) = (self.history.span[1], self.history.span[1] - self.history.patience() + 2);
        // A camera that tells of no empty image may just have seen nothing, so it is given one keyframe more.
        let measured = self.measure([ended - 1, ended].map(|due| Deadline { due, oldest_open }));
        self.track();
        let has_failed = self.watch();
        self.map(&measured);
        self.discover_markers();
        self.smooth();
        // What was tied to the rest only through a failed source is adrift at once.
        if has_failed || self.history.span[1] % SURVEY_PERIOD == 0 {
            self.survey();
        }
        let rate = SEARCH_RATE * self.history.robots.len() as f64;
        self.search.budget = (self.search.budget + rate).min(MAX_SEARCH_WORK.max(rate));
        self.search_links();
        self.trim();
    }

    /// Closes the keyframes of odometry, cameras and radios. Returns the new measurements.
    fn measure(&mut self, [of_cameras, of_radios]: [Deadline; 2]) -> Vec<MeasurementId> {
        let (History { robots, radio, timeline, .. }, mut measured) = (&mut self.history, Vec::new());
        for (robot, (own, input)) in robots.iter_mut().zip(&mut self.inputs).enumerate() {
            let first = own.camera.end();
            own.odometry.extend_keyframes(*timeline);
            input.camera.close_keyframes(&mut own.camera, &own.odometry, *timeline, of_cameras);
            measured.extend((first..own.camera.end()).map(|index| MeasurementId { robot, index }));
        }
        radio.close_keyframes(*timeline, of_radios);
        let [single, multiple] =
            [0, 1].map(|shape| self.inputs.iter().map(|it| it.camera.shapes[shape]).sum::<f64>());
        self.inputs
            .iter_mut()
            .for_each(|it| it.camera.set_single_markers(single > multiple + SURE_CODE as f64));
        self.set_noise();
        measured
    }

    fn set_noise(&mut self) {
        let is_planar = self.history.motion() == crate::Motion::Planar;
        let robots = &mut self.history.robots;
        // Teammates are mostly built alike, so one without a camera has the class of odometry that the others show.
        let shown = || {
            self.inputs
                .iter()
                .zip(robots.iter())
                .filter(|it| it.1.camera.is_present())
                .map(|it| it.0.camera.drift())
        };
        let usual = if 2 * shown().filter(|it| *it == DEAD_RECKONING_DRIFT).count() > shown().count() {
            DEAD_RECKONING_DRIFT
        } else {
            USUAL_DRIFT
        };
        for (own, input) in robots.iter_mut().zip(&mut self.inputs) {
            // Wheels alone know no height.
            let has_height =
                !is_planar && own.odometry.keyframes.last().is_some_and(|it| it.position.z != 0.0);
            let class = match input.camera.drift() {
                _ if has_height => USUAL_DRIFT,
                DEAD_RECKONING_DRIFT => DEAD_RECKONING_DRIFT,
                _ => usual,
            };

            own.noise =
                input.learner.noise(&input.given_drift.or(input.odometry.stated_drift).unwrap_or(class));
        }
    }

    /// Gives the new measurements to the groups' members and landmarks.
    fn track(&mut self) {
        let robots = 0..self.history.robots.len();
        let heard: Vec<_> = robots.clone().map(|it| self.history.heard_until(it)).collect();
        let frontier = Frontier {
            looked: robots.clone().map(|it| self.history.looked_until(it)).collect(),
            ranged: robots.map(|it| self.history.radio.ranged_until(it).min(heard[it])).collect(),
            heard,
        };
        let mut before = std::mem::replace(&mut self.frontier, frontier);
        for keyframes in [&mut before.looked, &mut before.heard, &mut before.ranged] {
            keyframes.resize(self.history.robots.len(), i64::MIN / 2);
        }
        // A radio that has just turned out to be late does not give its keyframes twice.
        self.frontier.ranged.iter_mut().zip(&before.ranged).for_each(|(now, then)| *now = (*now).max(*then));
        let (mut checked, mut doubts) = (Vec::new(), Vec::new());
        for lead in self.leads(|group| group.has_graph()) {
            let mut observed = self.groups.of_mut(lead).track(&self.history, [&before, &self.frontier]);
            let mistaken = self.groups.of_mut(lead).take_back_mistakes(&self.history, &mut observed);
            let doubtful = self.groups.of_mut(lead).doubtful_landmarks(&self.history, &observed);
            self.label(&observed.matches, true);
            self.label(&mistaken, false);
            observed.blends.iter().for_each(|(id, robots)| self.note_seen(*id, robots.iter().copied()));
            observed.undecided.iter().for_each(|id| {
                self.history.robots[id.robot]
                    .camera
                    .get_mut(id.index)
                    .into_iter()
                    .for_each(|it| it.is_doubtful = true)
            });
            observed
                .predictions
                .iter()
                .filter(|it| it.0.as_match().is_none())
                .for_each(|it| self.note(&it.0));
            doubts.push((lead, doubtful));
            checked.extend((self.groups.of(lead).members.len() > 1).then_some(observed));
        }
        let groups = &self.groups;
        self.monitor.separate(|robot, target| groups.of(robot).has(target));
        self.monitor.observe(&self.history, &checked);
        for (lead, doubtful) in doubts.into_iter().filter(|it| !it.1.is_empty()) {
            let matches = self.groups.of_mut(lead).drop_landmarks(&self.history, &doubtful, true);
            self.label(&matches, false);
        }
    }

    /// One robot of each group that passes a test.
    fn leads(&self, is_wanted: impl Fn(&crate::association::group::Group) -> bool) -> Vec<RobotId> {
        self.groups
            .iter()
            .filter(|group| is_wanted(group))
            .filter_map(|group| group.robots().next())
            .collect()
    }

    /// Maps what has proved to stand still.
    fn map(&mut self, measured: &[MeasurementId]) {
        let codes: Vec<_> =
            self.groups.iter().flat_map(|group| group.landmarks.values().filter_map(|it| it.code)).collect();
        for ids in measured.chunk_by(|a, b| a.robot == b.robot) {
            let ids: Vec<_> = ids
                .iter()
                .copied()
                .filter(|id| self.history.robots[id.robot].camera.get(id.index).is_some())
                .collect();
            let Some(group) = ids.first().map(|id| self.groups.of_mut(id.robot)) else { continue };
            let forgotten = group.make_room(&self.history);
            let mapped = group.map_landmarks(
                &self.history,
                &ids,
                |code| codes.contains(&code),
                &mut self.next_landmark,
            );
            self.label(&forgotten, false);
            self.label(&mapped, true);
        }
    }

    /// Notes what has been found of the robots' markers.
    fn discover_markers(&mut self) {
        for lead in self.leads(|group| group.members.len() > 1) {
            for discovery in discoveries(self.groups.of(lead), &self.history) {
                tracing::debug!("{discovery:?}");
                match discovery {
                    Discovery::Code(robot, code) if self.history.robots[robot].may_wear(code) => {
                        self.history.robots[robot].markers.codes.push(code)
                    }
                    Discovery::Rotation(robot, number, rotation) => {
                        self.history.robots[robot].markers.found_rotations.push((number, rotation))
                    }
                    Discovery::Code(..) => continue,
                }
                self.groups.of_mut(lead).add(&self.history, []);
            }
        }
    }

    pub fn smooth(&mut self) {
        for lead in self.leads(|_| true) {
            let samples = self.groups.of_mut(lead).smooth(&self.history);
            self.learn(&samples);
        }
    }

    /// Fuses the landmarks that are one, and splits off the parts of a group that are out of touch.
    fn survey(&mut self) {
        for mut lead in self.leads(|group| group.has_graph()) {
            let fused = self.groups.of_mut(lead).fuse_landmarks(&self.history);
            self.label(&fused, true);
            while let Some(part) = self.groups.of(lead).lost_part() {
                self.split(&part);
                lead = part.iter().find_map(|it| it.robot()).unwrap_or(lead);
            }
        }
        (0..self.history.robots.len()).for_each(|robot| self.release_if_adrift(robot));
    }

    pub fn learn(&mut self, samples: &[NoiseSample]) {
        samples.iter().for_each(|sample| self.inputs[sample.robot].learner.add(sample));
    }

    /// Searches as far as the budget goes, and links what has won. Returns the log odds of that.
    pub fn search_links(&mut self) -> f64 {
        for index in 0..self.expectations.len() {
            for seed in self.expectations[index].seeds(&self.history, &self.groups) {
                self.search.grow(&self.history, &self.groups, &seed);
            }
        }
        let mut index = 0..;
        self.expectations.retain(|it| index.next() <= Some(Self::REMEMBERED) || !it.untried.is_empty());
        let winners = self.search.step(&self.history, &self.groups);
        let (linked, log_odds): (Vec<_>, Vec<_>) =
            winners.iter().filter_map(|it| Some((self.link(it)?, it.log_odds()))).unzip();
        if !linked.is_empty() {
            self.search.note_change(&self.history, &self.groups, &linked);
            for robot in &linked {
                let samples = self.groups.of_mut(*robot).smooth(&self.history);
                self.learn(&samples);
            }
            // Later the history no longer has the start.
            if self.history.span[0] == 0 {
                self.check_expectations();
            }
        }
        log_odds.iter().sum()
    }

    /// Names the robots that have turned out not to have started where they were expected to.
    fn check_expectations(&mut self) {
        let (history, group) = (&self.history, self.groups.of(OBSERVER));
        let name = |robot: RobotId| &history.robots[robot].name;
        for (place, source) in [(Self::MARKS, "`robots.NAME.start`"), (Self::REMEMBERED, "`state_file`")] {
            let in_words = |Misplaced { robot, metres, in_place_of }| {
                let other =
                    in_place_of.map_or(String::new(), |other| format!(", in the place of {}", name(other)));
                format!(
                    "{} started {metres:.1} m from where {source} has it{other}; it was found all the same",
                    name(robot)
                )
            };
            self.misplaced[place] =
                self.expectations[place].misplaced(history, group).into_iter().map(in_words).collect();
        }
    }

    /// Forgets what is older than the window.
    fn trim(&mut self) {
        let (window, [first, last]) = (&self.history.parameters.window, self.history.span);
        let held: usize = self.history.robots.iter().map(|it| it.camera.measurements.len()).sum();
        let (ages, least) = ((window.max_age / KEYFRAME_PERIOD) as i64, 4 * self.history.patience());
        if (last - first) as f64 <= TRIM_SLACK * (window.max_frames as i64).min(ages) as f64
            && held as f64 <= TRIM_SLACK * MAX_MEASUREMENTS as f64
        {
            return;
        }
        let (mut start, mut frames, mut measurements) = (last, 0, 0);
        while start > first
            && (last - start < least
                || last - start < ages && frames < window.max_frames && measurements < MAX_MEASUREMENTS)
        {
            let count: usize = self
                .history
                .robots
                .iter()
                .filter_map(|it| it.camera.look(start))
                .map(|look| look.measurements.len())
                .sum();
            (start, frames, measurements) =
                (start - 1, frames + usize::from(count > 0), measurements + count);
        }
        if ((last - first) as f64) < TRIM_SLACK * (last - start) as f64
            && held as f64 <= TRIM_SLACK * MAX_MEASUREMENTS as f64
        {
            return;
        }
        self.groups.iter_mut().for_each(|group| group.forget_before(&self.history, start));
        self.search.forget_before(&self.history, start);
        // A clock's offset reaches back beyond the measurements.
        let lead = start - least;
        for own in &mut self.history.robots {
            own.camera.forget_before(start);
            own.odometry.forget_before(lead, self.history.timeline.stamp(lead - 1));
        }
        self.history.radio.forget_before(start);
        self.history.span[0] = start;
    }

    /// Adds to a solution what only the inputs know.
    pub fn annotate(&mut self, solution: &mut Solution) {
        solution.evidence.assignments = std::mem::take(&mut self.assignments);
        solution.evidence.dropped_detections = self.inputs.iter().map(|it| it.camera.dropped).sum();
        solution.warnings.extend(self.notes.iter().chain(self.misplaced.iter().flatten()).cloned());
        solution.warnings.extend(
            self.history
                .robots
                .iter()
                .zip(&self.inputs)
                .flat_map(|(own, input)| of_camera(own, &input.camera)),
        );
    }
}
