//! One robot's camera: frames in, measurements out, each with its density under the null model.

mod background;
mod births;
mod crowds;
mod frames;
mod stranger;
mod tracklets;

use background::Background;
use births::Births;
use crowds::Crowds;
use frames::FrameQueue;
pub use frames::{Reading, Resolution, measurement, merge_close};
pub use stranger::{Stranger, log_density_as_stranger};
use tracklets::Linker;

use crate::geometry::{Stamp, Vec3};
use crate::graph::factors::odometry::{Drift, Keyframe};
use crate::history::{
    Arrival, CameraLog, DEAD_RECKONING_DRIFT, Deadline, EXACT_DRIFT, Latency, Look, OdometryLog, Timeline,
    USUAL_DRIFT, range_prior,
};
use crate::observations::Bearing;
use crate::parameters::{Motion, Parameters};

/// The classes of odometry, each with its chance before any data.
const ODOMETRY_CLASSES: [(Drift, f64); 3] =
    [(EXACT_DRIFT, 0.2), (DEAD_RECKONING_DRIFT, 0.01), (USUAL_DRIFT, 0.79)];
/// Nats by which a class must trail to be dropped for good.
const RULED_OUT: f64 = 100.0;
/// Most detections of one frame that are followed. Linking them takes work that grows with the square of this.
const MAX_DETECTIONS: usize = 64;
/// More frames than wait for odometry that is merely late: some seconds' worth.
const MANY_FRAMES: usize = 60;
/// A camera that has just turned to a direction has had this many keyframes to detect what is there.
const FIRST_LOOK: i64 = 2;

/// Births are learnt anew each time the log has grown by this share, which keeps the work for a keyframe constant.
const RELEARNING: f64 = 0.1;

#[derive(Debug, Clone)]
pub struct CameraFrontEnd {
    pub waiting: FrameQueue,
    last_linked: Option<Stamp>,
    latency: Latency,
    /// How many frames have come before any was linked.
    unused_frames: usize,
    /// How many detections were left out of frames that had too many.
    pub dropped: usize,
    linker: Linker,
    /// One for each class of odometry that is still in question, the likeliest last.
    backgrounds: Vec<Background>,
    births: Births,
    crowds: Crowds,
    looks_since_learning: usize,
    stated_noise: f64,

    /// How many measurements of moving objects were of one point, and how many of several.
    pub shapes: [f64; 2],
    /// How many frames have had input tracks, and how many of them had one twice.
    tracked_frames: [usize; 2],
}

impl CameraFrontEnd {
    pub fn new(parameters: &Parameters) -> Self {
        let (noise, level_only) =
            (parameters.bearing_noise_deg.to_radians(), parameters.model.motion == Motion::Planar);
        let background = |(drift, chance): (Drift, f64)| {
            let mut background =
                Background::new(drift, chance.ln(), level_only, parameters.odometry.jitter.powi(2));
            background.conditions.log_range =
                (!parameters.model.estimate_scale).then(|| [range_prior().error, range_prior().variance]);
            background
        };
        Self {
            waiting: FrameQueue::new(parameters.window.max_rate),
            last_linked: None,
            latency: Latency::default(),
            unused_frames: 0,
            dropped: 0,
            linker: Linker::new(noise, level_only),
            backgrounds: ODOMETRY_CLASSES.map(background).into(),
            births: Births::default(),
            crowds: Crowds::default(),
            looks_since_learning: 0,
            stated_noise: noise,

            shapes: [0.0; 2],
            tracked_frames: [0; 2],
        }
    }

    /// Takes a frame, unless later ones have been linked already.
    pub fn add_frame(&mut self, log: &mut CameraLog, stamp: Stamp, bearings: &[Bearing]) {
        if self.last_linked.is_none_or(|last| stamp > last) {
            log.body_from_camera = bearings.first().map_or(log.body_from_camera, |it| it.body_from_camera);
            log.reports_empty_frames |= bearings.is_empty();
            self.unused_frames += usize::from(self.last_linked.is_none());
            self.waiting.add(stamp, bearings);
            self.latency.note(stamp);
        }
    }

    /// The class of odometry under which what the camera sees is likeliest, whoever that is.
    pub fn drift(&self) -> Drift {
        self.backgrounds.last().map_or(USUAL_DRIFT, |background| background.conditions.drift)
    }

    /// Turns the frames of every keyframe that is complete or overdue into measurements.
    pub fn close_keyframes(
        &mut self,
        log: &mut CameraLog,
        odometry: &OdometryLog,
        timeline: Timeline,
        deadline: Deadline,
    ) {
        let overdue = self.latency.overdue(timeline, deadline);
        let Some((_, newest_pose)) = odometry.poses.span() else { return };
        let [newest, before] = [0, 1].map(|age| self.waiting.iter().nth_back(age).map(|frame| frame.0));
        let period = newest
            .zip(before)
            .filter(|_| self.linker.period == 0.0)
            .map_or(self.linker.period, |(a, b)| a.seconds_since(b));
        let complete =
            newest.map_or(overdue, |it| overdue.max(timeline.keyframe(it.offset_by(1.01 * period)) - 1));
        // A frame has to wait for the pose after it.
        let unplaced = self.waiting.iter().map(|frame| frame.0).find(|stamp| *stamp > newest_pose);
        let complete =
            unplaced.map_or(complete, |it| complete.min(deadline.oldest_open.max(timeline.keyframe(it)) - 1));
        let first_waiting = || Some(timeline.keyframe(self.waiting.iter().next()?.0));
        let Some(next) = log.looks.back().map(|look| look.keyframe + 1).or_else(first_waiting) else {
            return;
        };
        for keyframe in odometry.keyframes_in([next, complete]) {
            self.close(log, keyframe, odometry, timeline);
        }
    }

    fn close(
        &mut self,
        log: &mut CameraLog,
        keyframe: &Keyframe,
        odometry: &OdometryLog,
        timeline: Timeline,
    ) {
        let (tracklets, has_frames) = self.link(log, keyframe.index, odometry, timeline);
        let noise = self.noise();
        let measure = |(id, readings): (u64, Vec<_>)| {
            Some((id, measurement(&readings, keyframe.index, noise, odometry)?))
        };
        let mut measurements: Vec<_> = tracklets.into_iter().filter_map(measure).collect();
        let earlier =
            odometry.keyframe(keyframe.index - FIRST_LOOK).filter(|it| log.look(it.index).is_some());
        let Some(conditions) = self.backgrounds.last().map(|it| it.conditions) else { return };
        log.conditions = conditions;
        for (_, measurement) in &mut measurements {
            let was_in_view = |it: &Keyframe| {
                log.field.contains(&it.attitude.inverse_transform_vector(&measurement.direction))
            };
            measurement.arrival = match (earlier.is_some_and(was_in_view), measurement.detections.len()) {
                (false, _) => Arrival::Entering,
                (true, 1) => Arrival::Lone,
                (true, _) => Arrival::Emerging,
            };
            measurement.birth = self.births.density(measurement, log, &conditions);
        }
        for background in &mut self.backgrounds {
            background.explain(
                &mut measurements,
                log.end(),
                (keyframe, timeline.stamp(keyframe.index), &log.field),
            );
        }
        self.backgrounds.sort_by(|a, b| a.log_likelihood.total_cmp(&b.log_likelihood));
        let best = self.backgrounds.last().map_or(0.0, |best| best.log_likelihood);
        self.backgrounds.retain(|background| background.log_likelihood > best - RULED_OUT);

        let first = log.end();
        let mut measurements: Vec<_> = measurements.into_iter().map(|it| it.1).collect();
        self.crowds.mark(&mut measurements, keyframe.index, Resolution { noise, ..self.resolution() });
        log.is_cluttered = self.crowds.is_cluttered();
        // Among scenery, a wider gate would let a robot take its neighbours.
        log.crowd_variance = if log.has_scenery() { 0.0 } else { noise * noise };
        for (index, measurement) in (first..).zip(measurements) {
            measurement
                .previous
                .and_then(|it| log.get_mut(it))
                .into_iter()
                .for_each(|it| it.next = Some(index));
            if measurement.previous.is_some() {
                self.shapes[usize::from(measurement.is_multiple)] += 1.0 - measurement.is_fixed;
            }
            log.measurements.push_back(measurement);
        }
        let fresh =
            earlier.map_or(1.0, |it| (it.attitude.angle_to(&keyframe.attitude) / log.field.width()).min(1.0));
        log.looks.push_back(Look {
            keyframe: keyframe.index,
            fresh,
            has_frames,
            measurements: first..log.end(),
        });
        self.looks_since_learning += 1;
        if self.looks_since_learning as f64 > RELEARNING * log.looks.len() as f64 {
            self.learn(log);
        }
    }

    /// Learns anew how often unexplained things turn up.
    pub fn learn(&mut self, log: &mut CameraLog) {
        let Some(mut conditions) = self.backgrounds.last().map(|it| it.conditions) else { return };
        self.births.learn(log, &mut conditions);
        self.backgrounds.iter_mut().for_each(|it| it.conditions.log_range = conditions.log_range);
        self.looks_since_learning = 0;
    }

    /// The detections of a keyframe's frames by tracklet, and whether there was any frame.
    fn link(
        &mut self,
        log: &mut CameraLog,
        keyframe: i64,
        odometry: &OdometryLog,
        timeline: Timeline,
    ) -> (Vec<(u64, Vec<Reading>)>, bool) {
        let (mut tracklets, mut hint, mut has_frames) = (Vec::<(u64, Vec<Reading>)>::new(), 0, false);
        while let Some((stamp, bearings)) = self.waiting.pop_if(|stamp| timeline.keyframe(stamp) <= keyframe)
        {
            let pose = odometry.pose(stamp, &mut hint).filter(|_| timeline.keyframe(stamp) == keyframe);
            let Some(pose) = pose else { continue };
            (self.last_linked, self.unused_frames, has_frames) = (Some(stamp), 0, true);
            let mut frame: Vec<_> =
                bearings.iter().map(|it| Reading::new(stamp, it, &pose, &log.field.middle())).collect();
            // The order within a frame must not change the answer.
            frame.sort_by(|a, b| a.direction.x.total_cmp(&b.direction.x));
            self.check_tracks(&mut frame);
            if frame.len() > MAX_DETECTIONS {
                self.dropped += frame.len() - MAX_DETECTIONS;
                self.linker.put_expected_first(stamp, &mut frame);
                frame.truncate(MAX_DETECTIONS);
            }

            let in_body = |direction: &Vec3| pose.rotation.inverse_transform_vector(direction);
            for reading in &frame {
                log.field.add(&in_body(&reading.direction));
                log.has_ranges |= reading.range.is_some();
            }
            let level_only = self.backgrounds[0].conditions.level_only;
            let objects = self
                .linker
                .link(stamp, &pose.rotation, &frame, |it| log.field.density(&in_body(it), level_only));
            for (id, reading) in objects {
                match tracklets.iter_mut().find(|tracklet| tracklet.0 == id) {
                    Some((_, readings)) => readings.push(reading),
                    None => tracklets.push((id, vec![reading])),
                }
            }
        }
        if tracklets.len() > MAX_DETECTIONS {
            tracklets.sort_by_key(|(_, readings)| std::cmp::Reverse(readings.len()));
            self.dropped +=
                tracklets.drain(MAX_DETECTIONS..).map(|(_, readings)| readings.len()).sum::<usize>();
        }
        if !tracklets.is_empty() {
            log.field.refresh();
            self.linker.learn();
        }
        (tracklets, has_frames)
    }

    /// Counts whether a frame has one input track twice, and clears its tracks if most frames have.
    fn check_tracks(&mut self, frame: &mut [Reading]) {
        let mut tracks: Vec<_> = frame.iter().filter_map(|reading| reading.track).collect();
        tracks.sort_unstable();
        self.tracked_frames[0] += usize::from(!tracks.is_empty());
        self.tracked_frames[1] += usize::from(tracks.windows(2).any(|pair| pair[0] == pair[1]));
        if self.has_false_tracks() {
            frame.iter_mut().for_each(|reading| reading.track = None);
        }
    }

    /// Whether most frames have one input track twice. Tracks then do not tell objects apart, and are not used.
    pub fn has_false_tracks(&self) -> bool {
        2 * self.tracked_frames[1] > self.tracked_frames[0]
    }

    /// The standard deviation of one detection, in radians. Errors that last from frame to frame do not show in the
    /// linker's noise, so the stated one still counts.
    pub fn noise(&self) -> f64 {
        self.linker.noise.max((self.linker.noise * self.stated_noise).sqrt())
    }

    pub fn resolution(&self) -> Resolution {
        self.linker.resolution()
    }

    /// Says whether each of the team's robots shows one point. If not, points that fit on one robot are one object.
    pub fn set_single_markers(&mut self, are_single: bool) {
        self.linker.are_markers_single = are_single;
    }

    /// Whether many frames have come, and none while the robot's odometry was known.
    pub fn is_stranded(&self) -> bool {
        self.unused_frames > MANY_FRAMES
    }

    /// Forgets all that is in the odometry frame, and keeps what it has learnt of itself.
    pub fn restart(&mut self) {
        self.last_linked = None;
        self.linker.restart();
        self.crowds.restart();
        self.backgrounds.iter_mut().for_each(Background::restart);
    }
}
