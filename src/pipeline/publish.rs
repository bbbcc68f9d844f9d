//! From the estimator's reports and the newest poses to the messages that are due.

use super::broadcast::Placed;
use super::election::Duty;
use super::estimator::Report;
use super::frames::FrameNames;
use super::intake::Frames;
use super::markers::{self, OBSERVER_COLOR, POSITION_COLOR, TEAMMATE_COLOR};
use super::output::{self, CLAIMS_TOPIC, MARKERS_TOPIC, OLD_CLAIMS_TOPIC};
use super::{CORRESPONDENCES_TOPIC, Output, Pipeline, TF_TOPIC, Teammate, WaitingPose, teammate_topic};
use crate::geometry::{Pose, Stamp};
use crate::messages::{Header, TfClaim, TfMessage, TransformStamped, TreeClaim};
use crate::observations::TeammateId;
use crate::solution::{Estimate, Solution};

/// Updates come twice a second. An estimate may be this many seconds old, plus a gap in odometry.
const UPDATE_ALLOWANCE: f64 = 1.0;

impl Pipeline {
    /// What the node must tell the others on its TF topic, at the start and with each `correspondences`.
    pub fn claims(&self, is_start: bool) -> Vec<Output> {
        let mut claims = vec![Output::new(CLAIMS_TOPIC, self.claim())];
        if is_start || self.election.has_old_node() {
            let mut correspondences = output::correspondences(&self.name, &self.solution, &self.names);
            correspondences.teammates.iter_mut().for_each(|teammate| teammate.reason.clear());
            let claim = TfClaim { is_publishing: self.election.is_root, correspondences };
            claims.push(Output::new(OLD_CLAIMS_TOPIC, claim));
        }
        claims
    }

    /// What a node tells them when it ends, so that they need not wait for its silence.
    pub fn last_claim(&self) -> Output {
        Output::new(CLAIMS_TOPIC, TreeClaim { is_root: false, localized: Vec::new(), ..self.claim() })
    }

    fn claim(&self) -> TreeClaim {
        let localized = self.solution.teammates.iter().filter(|(_, verdict)| verdict.estimate().is_some());
        TreeClaim {
            observer: self.name.clone(),
            frame_id: self.names.observer.odometry.clone(),
            is_root: self.election.is_root,
            // The others are not to count on a transform that we will not send.
            localized: localized
                .filter(|_| self.parameters.wiring.publish_tf)
                .map(|it| it.0.to_string())
                .collect(),
        }
    }

    pub(super) fn estimate(&self, name: &TeammateId) -> Option<&Estimate> {
        self.solution.teammates.get(name)?.estimate()
    }

    pub(super) fn follow(&mut self, Report { done, refusal, has_reset, solution, moved }: Report) {
        self.queue.done = done;
        if let Some((role, reason)) = refusal {
            self.intake.health.note_rejection(&role, &reason);
        }
        if has_reset {
            self.intake.health.excuse_old_stamps();
        }
        let is_update = solution.is_some();
        if let Some(solution) = solution {
            self.announce(*solution);
        }
        let moved_names: Vec<_> = moved.iter().map(|(name, _)| name.clone()).collect();
        self.solution.teammates.extend(moved);
        let waiting = self.teammates.iter().filter(|(_, teammate)| !teammate.waiting.is_empty());
        for name in waiting.map(|(name, _)| name.clone()).collect::<Vec<_>>() {
            self.release(&name);
        }
        let names = if is_update { self.teammates.keys().cloned().collect() } else { moved_names.clone() };
        let transforms =
            names.iter().flat_map(|name| self.refresh(name, moved_names.contains(name))).collect();
        self.send(transforms);
    }

    fn announce(&mut self, solution: Solution) {
        self.solution = solution;
        let odometry =
            self.intake.observer.as_ref().map(|frames| frames.odometry.clone()).unwrap_or_default();
        let observer = Frames { odometry, body: self.intake.mountings.body.clone().unwrap_or_default() };
        self.names = FrameNames::new(&self.name, &observer, &self.intake.teammates, self.election.is_shared);
        let duty = match self.now() {
            Some(now) => {
                self.election.elect(&self.claim(), self.teammates.keys().next().map(TeammateId::as_str), now)
            }
            None => Duty::default(),
        };
        let frames_of_nodes = self.election.is_shared.then(|| self.election.frames());
        self.broadcaster.plan(&duty, &self.names, frames_of_nodes, &self.intake.tf);
        let correspondences = output::correspondences(&self.name, &self.solution, &self.names);
        self.outputs.push(Output::new(CORRESPONDENCES_TOPIC, correspondences));

        let teammates = self.teammates.iter().filter_map(|(name, teammate)| {
            let ((_, pose), estimate) = (self.newest_settled(name, teammate)?, self.estimate(name)?);
            Some((
                name.as_str(),
                estimate.observer_from_teammate.map_point(&pose.translation.vector),
                TEAMMATE_COLOR,
            ))
        });
        let observer = self.observer.recent.newest().filter(|_| self.broadcaster.stands_alone);
        let observer =
            observer.map(|(_, pose)| (self.name.as_str(), pose.translation.vector, OBSERVER_COLOR));
        let header = Header::new(self.solution.stamp, &self.names.observer.odometry);
        let without_heading =
            self.solution.positions.iter().filter(|(name, _)| self.estimate(name).is_none());
        let without_heading = without_heading.map(|(name, it)| (name.as_str(), it.position, POSITION_COLOR));
        let landmarks = self.solution.evidence.landmarks.iter().map(|it| it.position);
        let markers = markers::draw(&header, teammates.chain(without_heading).chain(observer), landmarks);
        self.outputs.push(Output::new(MARKERS_TOPIC, markers));
    }

    /// Whether the estimator has dealt with every doubt of this teammate's frame and the observer's.
    pub(super) fn is_settled(&self, teammate: &Teammate) -> bool {
        self.queue.done >= teammate.doubt.max(self.observer.doubt)
    }

    /// Whether the last update still holds at this time of a teammate's clock.
    fn is_current(&self, name: &TeammateId, stamp: Stamp) -> bool {
        let age =
            |estimate: &Estimate| stamp.offset_by(-estimate.time_offset).seconds_since(self.solution.stamp);
        self.estimate(name)
            .is_some_and(|it| age(it).abs() <= UPDATE_ALLOWANCE + self.parameters.odometry.max_gap)
    }

    pub(super) fn newest_settled(&self, name: &TeammateId, teammate: &Teammate) -> Option<(Stamp, Pose)> {
        teammate
            .recent
            .newest()
            .filter(|(stamp, _)| self.is_settled(teammate) && self.is_current(name, *stamp))
    }

    /// Publishes a teammate's pose at once if the estimate holds for it, and else once the estimator has seen it.
    pub(super) fn forward(&mut self, name: &TeammateId, pose: WaitingPose) {
        if let Some(teammate) = self.teammates.get_mut(name) {
            teammate.waiting.push_back(pose);
            self.release(name);
        }
    }

    fn release(&mut self, name: &TeammateId) {
        while let Some(teammate) = self.teammates.get(name)
            && let Some(WaitingPose { job, stamp, .. }) = teammate.waiting.front()
        {
            let (is_seen, is_current) = (self.queue.done >= *job, self.is_current(name, *stamp));
            if !(is_seen || is_current && self.is_settled(teammate)) {
                return;
            }
            let pose = self.teammates.get_mut(name).and_then(|teammate| teammate.waiting.pop_front());
            if let Some(pose) = pose.filter(|_| is_current) {
                self.show_teammate(name, pose);
            }
        }
    }

    fn show_teammate(&mut self, name: &TeammateId, WaitingPose { stamp, pose, twist, .. }: WaitingPose) {
        let Some((placed, estimate)) =
            placed(&self.solution, &self.names, (name, &self.teammates[name]), stamp, pose)
        else {
            return;
        };
        let transforms = self.broadcaster.place(&placed, &self.intake.tf);
        let body = self.broadcaster.body_frame(&placed, &self.intake.tf);
        let (frames, stamp) =
            ((self.names.observer.odometry.as_str(), body.as_str()), stamp.offset_by(-placed.time_offset));
        let odometry = output::teammate_odometry(estimate, frames, stamp, &pose, twist.unwrap_or_default());
        self.send(transforms);
        self.outputs.push(Output::new(&teammate_topic(name), odometry));
    }

    /// The transforms of a teammate whose estimate has changed. If an image has moved it, they do not wait for its
    /// next pose.
    fn refresh(&mut self, name: &TeammateId, is_by_image: bool) -> Vec<TransformStamped> {
        let Some(teammate) = self.teammates.get(name).filter(|teammate| teammate.waiting.is_empty()) else {
            return Vec::new();
        };
        let newest = self.newest_settled(name, teammate);
        let Some((placed, _)) = newest
            .and_then(|(stamp, pose)| placed(&self.solution, &self.names, (name, teammate), stamp, pose))
        else {
            return Vec::new();
        };
        if is_by_image {
            self.broadcaster.correct(&placed, &self.intake.tf)
        } else {
            self.broadcaster.place(&placed, &self.intake.tf)
        }
    }

    pub(super) fn show_observer(&mut self, stamp: Stamp, pose: Pose) {
        let frames = &self.names.observer;
        let transforms = self.broadcaster.place_observer((&self.name, frames), stamp, pose, &self.intake.tf);
        if self.broadcaster.stands_alone && !frames.odometry.is_empty() {
            self.outputs.push(output::observer_odometry(frames, stamp, pose));
        }
        self.send(transforms);
    }

    fn send(&mut self, transforms: Vec<TransformStamped>) {
        if !transforms.is_empty() && self.parameters.wiring.publish_tf {
            self.outputs.push(Output::new(TF_TOPIC, TfMessage { transforms }));
        }
    }
}

fn placed<'a>(
    solution: &'a Solution,
    names: &'a FrameNames,
    (name, teammate): (&'a TeammateId, &'a Teammate),
    stamp: Stamp,
    odometry_from_body: Pose,
) -> Option<(Placed<'a>, &'a Estimate)> {
    let estimate = solution.teammates.get(name)?.estimate()?;
    let placed = Placed {
        name,
        frames: names.teammates.get(name)?,
        observer_from_robot: &estimate.observer_from_teammate,
        time_offset: estimate.time_offset,
        stamp,
        odometry_from_body,
        history: &teammate.recent.poses,
    };
    Some((placed, estimate))
}
