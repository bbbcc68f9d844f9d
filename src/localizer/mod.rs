//! Messages in, estimates out: the estimator behind both the node and `replay`.

mod batch;
mod checks;
mod error;
mod inquiry;
mod odometry_input;
mod preview;
mod stream;
mod team;

use std::collections::BTreeMap;
use std::time::Instant;

pub use batch::{judge_given, solve};
use checks::{check_frame, check_radio_range};
pub use error::SolveError;
use inquiry::Inquiry;
use preview::Preview;
use stream::LEAP;
pub(crate) use stream::{Event, Stream};
#[doc(hidden)]
pub use team::Memory;
use team::Team;

use crate::geometry::{Pose, Stamp, is_finite};
use crate::graph::RobotId;
use crate::history::OBSERVER;
use crate::observations::{Bearing, MAX_TEAMMATES, RadioRange, StatedVariance, TeammateId, View};
use crate::parameters::{InvalidParameter, Limits, Parameters};
use crate::solution::Solution;
use crate::verdict::{Judge, Reason};

/// Most radio ranges that wait for their keyframe to end.
const MAX_WAITING_RANGES: usize = 100_000;

/// Why a message was not taken. The estimate is unchanged by it.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Rejected {
    /// The stream already has data with this stamp.
    #[error("the stamp {0} is repeated; stamp each message with the time of its measurement")]
    RepeatedStamp(Stamp),
    /// The stamp is far from the stream's others. A few such in a row are taken as a new clock.
    #[error("the stamp {stamp} is far from the last one, {newest}; it is ignored unless more like it follow")]
    StrayStamp {
        /// Of this message.
        stamp: Stamp,
        /// Of the newest before it.
        newest: Stamp,
    },
    /// NaN or infinity.
    #[error("a value is NaN or infinite")]
    NotFinite,
    /// A range that no sensor can have measured.
    #[error("a range is not possible: {0}")]
    ImpossibleRange(&'static str),
    /// Past a limit on size.
    #[error("there are more {0} than the limit of {1}")]
    TooMany(&'static str, usize),
}

/// Follows a team as its messages arrive, in any order.
#[derive(Debug)]
pub struct Localizer {
    team: Team,
    judge: Judge,
    inquiry: Inquiry,
    numbers: BTreeMap<TeammateId, RobotId>,
    solution: Solution,
    /// The keyframe that had begun at the last update.
    last_update: Option<i64>,
    preview: Option<Preview>,
    /// Whether `solution` has changed since `update` last returned it.
    has_news: bool,
}

impl Localizer {
    /// A localizer that has heard nothing.
    pub fn new(parameters: Parameters) -> Result<Self, InvalidParameter> {
        parameters.validate()?;
        Ok(Self::unchecked(&parameters))
    }

    fn unchecked(parameters: &Parameters) -> Self {
        Self {
            team: Team::new(parameters),
            judge: Judge::default(),
            inquiry: Inquiry::default(),
            numbers: BTreeMap::new(),
            solution: Solution::default(),
            last_update: None,
            preview: None,
            has_news: false,
        }
    }

    /// Lists a teammate, so that it has a verdict even before it is heard.
    pub fn expect_teammate(&mut self, name: &TeammateId) -> Result<(), Rejected> {
        self.number(Some(name)).map(drop)
    }

    fn number(&mut self, teammate: Option<&TeammateId>) -> Result<RobotId, Rejected> {
        let Some(name) = teammate else { return Ok(OBSERVER) };
        if let Some(number) = self.numbers.get(name) {
            return Ok(*number);
        }
        if self.numbers.len() == MAX_TEAMMATES {
            return Err(Rejected::TooMany("teammates", MAX_TEAMMATES));
        }
        Ok(*self.numbers.entry(name.clone()).or_insert(self.team.add_robot(name.as_str())))
    }

    /// Takes a pose from the observer's odometry.
    pub fn add_observer_pose(&mut self, stamp: Stamp, odometry_from_body: Pose) -> Result<(), Rejected> {
        self.add_pose(OBSERVER, stamp, odometry_from_body)
    }

    /// Takes a pose from a teammate's odometry, stamped by that teammate's clock.
    pub fn add_teammate_pose(
        &mut self,
        name: &TeammateId,
        stamp: Stamp,
        odometry_from_body: Pose,
    ) -> Result<(), Rejected> {
        let robot = self.number(Some(name))?;
        self.add_pose(robot, stamp, odometry_from_body)
    }

    /// A robot's stamp on the observer's clock, as far as their offset is known beforehand.
    fn on_own_clock(&self, robot: RobotId, stamp: Stamp) -> Stamp {
        stamp.offset_by(-self.team.history.robots[robot].time_offset)
    }

    fn add_pose(&mut self, robot: RobotId, stamp: Stamp, pose: Pose) -> Result<(), Rejected> {
        let stamp = self.on_own_clock(robot, stamp);
        match self.team.add_pose(robot, stamp, pose)? {
            Event::Continued => {}
            Event::Shifted => self.republish(&Vec::from_iter(self.resting_on(robot))),
            Event::Resumed | Event::Froze(_) => self.withdraw(robot, &Reason::Unconfirmed),
            Event::ClockWentBack if robot == OBSERVER => {
                self.reset();
                self.team.add_pose(OBSERVER, stamp, pose)?;
            }
            Event::Leapt | Event::Restarted(_) | Event::ClockWentBack => {
                self.withdraw(robot, &self.jumped(robot))
            }
        }
        Ok(())
    }

    /// Takes what a teammate's odometry, or with `None` the observer's, says of its own error at a stamp.
    #[doc(hidden)]
    pub fn add_stated_variance(
        &mut self,
        teammate: Option<&TeammateId>,
        stamp: Stamp,
        variance: StatedVariance,
    ) -> Result<(), Rejected> {
        let robot = self.number(teammate)?;
        self.team.add_stated_variance(robot, self.on_own_clock(robot, stamp), variance);
        Ok(())
    }

    /// Says that a robot's odometry, or with `None` the observer's, is in a new frame from this stamp on.
    #[doc(hidden)]
    pub fn restart_frame(&mut self, teammate: Option<&TeammateId>, stamp: Stamp) -> Result<(), Rejected> {
        let robot = self.number(teammate)?;
        self.team.restart_frame(robot, self.on_own_clock(robot, stamp));
        self.withdraw(robot, &self.jumped(robot));
        Ok(())
    }

    /// Takes all the detections of one frame of the observer's camera.
    pub fn add_bearings(&mut self, bearings: &[Bearing]) -> Result<(), Rejected> {
        check_frame(bearings)?;
        bearings
            .chunk_by(|a, b| a.stamp == b.stamp)
            .try_for_each(|frame| self.add_frame(None, frame[0].stamp, frame))
    }

    /// Takes what a teammate, or with `None` the observer, detected in the image with this stamp. An image with
    /// no detections counts too.
    pub fn add_frame(
        &mut self,
        seer: Option<&TeammateId>,
        stamp: Stamp,
        bearings: &[Bearing],
    ) -> Result<(), Rejected> {
        check_frame(bearings)?;
        let robot = self.number(seer)?;
        self.team.add_frame(robot, self.on_own_clock(robot, stamp), bearings);
        self.team.inputs[robot].camera.waiting.limit(None);
        Ok(())
    }

    /// Takes a radio's range between two robots. One that names a robot which has not been heard of is left out.
    pub fn add_radio_range(&mut self, range: &RadioRange) -> Result<(), Rejected> {
        check_radio_range(range)?;
        let known =
            |name: &Option<TeammateId>| name.as_ref().map_or(Some(&OBSERVER), |name| self.numbers.get(name));
        if let (Some(&from), Some(&to)) = (known(&range.from), known(&range.to)) {
            let stamp = self.on_own_clock(from, range.stamp);
            self.team.history.radio.add(stamp, [from, to], range.range);
            self.team.history.radio.limit_waiting(MAX_WAITING_RANGES);
        }
        Ok(())
    }

    /// Says where a camera looks, and that it tells of every image, so that a silence is no evidence.
    #[doc(hidden)]
    pub fn set_view(&mut self, seer: Option<&TeammateId>, view: &View) -> Result<(), Rejected> {
        let robot = self.number(seer)?;
        (is_finite(&view.body_from_camera) && view.angles.iter().all(|angle| angle.is_finite()))
            .then(|| self.team.history.robots[robot].camera.set_view(view))
            .ok_or(Rejected::NotFinite)
    }

    /// Says that a teammate's clock is ahead of the observer's by about so many seconds, to within
    /// `model.max_time_offset`. Its data so far is forgotten, and the rest of the offset is estimated.
    #[doc(hidden)]
    pub fn set_rough_time_offset(&mut self, name: &TeammateId, seconds: f64) -> Result<(), Rejected> {
        let robot = self.number(Some(name))?;
        seconds.is_finite().then_some(()).ok_or(Rejected::NotFinite)?;
        self.team.set_rough_time_offset(robot, seconds);
        self.withdraw(robot, &Reason::Restarted("its clock was found to be far off"));
        Ok(())
    }

    /// Forgets all that was learnt of a teammate. Returns whether it was known.
    pub fn forget(&mut self, name: &TeammateId) -> bool {
        let Some(&robot) = self.numbers.get(name) else { return false };
        self.team.forget(robot);
        self.withdraw(robot, &Reason::Restarted("it was forgotten on request"));
        true
    }

    /// The links and calibrations of the teammates that are localized.
    #[doc(hidden)]
    pub fn memory(&self) -> Memory {
        self.team.memory(&self.solution)
    }

    /// Takes an earlier run's memory, before any data. Sightings or ranges have to confirm its links.
    #[doc(hidden)]
    pub fn recall(&mut self, memory: Memory) {
        self.team.recall(memory);
    }

    /// Changes the limits from the next update on.
    pub fn set_limits(&mut self, limits: Limits) -> Result<(), InvalidParameter> {
        let parameters = Parameters { limits, ..self.team.history.parameters.clone() };
        parameters.validate()?;
        self.team.history.parameters = parameters;
        Ok(())
    }

    /// Moves the localized teammates' frames by the observer's images that have come since the last update, once the
    /// odometry has reached them. Returns the teammates whose frames in [`Self::solution`] have moved. Cheap enough
    /// to call after every message.
    #[doc(hidden)]
    pub fn refine(&mut self) -> Vec<TeammateId> {
        let Some(preview) = &mut self.preview else { return Vec::new() };
        let (history, mut seen) =
            (&self.team.history, preview.advance(&self.team.history, &self.team.inputs[OBSERVER].camera));
        seen.retain(|robot| preview.republish(history, *robot, &mut self.solution));
        seen.into_iter().filter_map(|robot| history.teammate(robot)).collect()
    }

    /// Gives these teammates' frames anew, between the odometry frames as they now are.
    fn republish(&mut self, robots: &[RobotId]) {
        for robot in robots {
            self.start_news();
            self.has_news |= self
                .preview
                .as_ref()
                .is_some_and(|it| it.republish(&self.team.history, *robot, &mut self.solution));
        }
    }

    /// Does the work that is due by the data's stamps, and returns the new state if there is one:
    /// twice a second of data, and at once when a transform is withdrawn. Cheap when nothing is due.
    pub fn update(&mut self) -> Option<&Solution> {
        let span = self.team.history.robots[OBSERVER].odometry.poses.span();
        if let Some((first, now)) = span {
            if self.last_update.is_none() {
                self.team.history.timeline.start = first;
            }
            let keyframe = self.team.history.timeline.keyframe(now);
            if self.last_update.replace(keyframe) != Some(keyframe) {
                self.step(now);
            }
        }
        if !std::mem::take(&mut self.has_news) {
            return None;
        }
        self.solution.stamp = self.team.inputs[OBSERVER].odometry.newest().unwrap_or(self.solution.stamp);
        Some(&self.solution)
    }

    fn step(&mut self, now: Stamp) {
        let started = Instant::now();
        self.team.inputs.iter_mut().for_each(|it| it.camera.waiting.limit(Some(now.offset_by(2.0 * LEAP))));
        self.team.step(now);
        let (solution, tracker) = self.judge.solution(self.team.state(), now);
        (self.solution, self.has_news) = (solution, true);
        self.team.annotate(&mut self.solution);
        self.inquiry.follow(self.team.state(), &mut self.solution);
        self.preview = Some(Preview::new(&self.team.history, &self.team.tally, tracker));
        for robot in (0..self.team.inputs.len())
            .filter(|it| self.team.inputs[*it].odometry.has_leapt())
            .collect::<Vec<_>>()
        {
            self.withdraw(robot, &self.jumped(robot));
        }
        self.solution.solve_seconds = started.elapsed().as_secs_f64();
    }

    /// The state as of the last update.
    pub fn solution(&self) -> &Solution {
        &self.solution
    }

    /// Forgets all data, as when the clock jumps back. Teammates stay listed.
    pub fn reset(&mut self) {
        let fresh = Self::unchecked(&self.team.history.parameters);
        let Self { numbers, solution, has_news, .. } = std::mem::replace(self, fresh);
        numbers.keys().for_each(|name| _ = self.expect_teammate(name));
        (self.solution, self.has_news) = (solution, has_news);
        self.withdraw(OBSERVER, &Reason::Restarted("the clock jumped back"));
    }

    /// The teammates whose poses rest on a robot's frame: for the observer, all.
    fn resting_on(&self, robot: RobotId) -> std::ops::Range<RobotId> {
        if robot == OBSERVER { 1..self.team.history.robots.len() } else { robot..robot + 1 }
    }

    /// A solution that has been returned once has no assignments to tell of again.
    fn start_news(&mut self) {
        if !self.has_news {
            self.solution.evidence.assignments.clear();
        }
    }

    /// Takes back at once what rests on a robot's frame.
    fn withdraw(&mut self, robot: RobotId, reason: &Reason) {
        self.start_news();
        for name in self.team.history.robots[self.resting_on(robot)].iter().map(|it| &it.name) {
            let Some(verdict) = self.solution.teammates.get(name) else { continue };
            self.has_news |= verdict.estimate().is_some() || self.solution.positions.contains_key(name);
            self.solution.withhold(name, reason);
        }
    }

    fn jumped(&self, robot: RobotId) -> Reason {
        Reason::Restarted(match (robot, self.team.inputs[robot].odometry.is_flapping()) {
            (OBSERVER, false) => "the observer's odometry jumped to a new frame",
            (_, false) => "its odometry jumped to a new frame",
            (OBSERVER, true) => {
                "the observer's odometry keeps jumping, as it does if two nodes publish on its topic"
            }
            (_, true) => "its odometry keeps jumping, as it does if two nodes publish on its topic",
        })
    }
}
