//! The estimator's constants. What users need to change is in [`crate::parameters`].
//!
//! Those that several parts share come first. The rest follow the data's way through the estimator.

/// Seconds from one keyframe to the next. Usable odometry is rigid over this time.
pub const KEYFRAME_PERIOD: f64 = 0.5;

/// Standard deviations beyond which an error is no longer taken to be Gaussian.
pub const OUTLIER_SIGMAS: f64 = 3.0;
/// The χ² of two degrees of freedom that one good sighting in a thousand exceeds.
pub const GATE: f64 = 13.8;

/// Drift before any is measured: 2 cm and 0.5° after a metre, and 0.5° after a turn of a radian.
pub const USUAL_DRIFT: [f64; 3] = [4e-4, 7.6e-5, 7.6e-5];
/// Motion capture and lidar, dead reckoning with no gyro, and the usual kind, each with its chance before any data.
pub const ODOMETRY_CLASSES: [([f64; 3], f64); 3] =
    [(EXACT_DRIFT, 0.2), ([1e-3, 1e-3, 1e-2], 0.01), (USUAL_DRIFT, 0.79)];
/// A tenth of the usual, in standard deviation.
pub const EXACT_DRIFT: [f64; 3] = [4e-6, 7.6e-7, 7.6e-7];
/// A robot that stands still drifts as if it moved at this speed, in m/s.
pub const IDLE_SPEED: f64 = 0.01;
/// A usual value counts as much as this many measured errors, which knows it to within a factor of 2.5.
pub const PRIOR_DEGREES_OF_FREEDOM: f64 = 10.0;

/// In metres: where a marker is looked for first, when its rays do not tell.
pub const USUAL_RANGE: f64 = 4.0;
/// The standard deviation of the logarithm of that range: 95% of teammates are 0.4 to 40 m away.
pub const RANGE_SPREAD: f64 = 1.2;
/// The share of a track's detections that are of something else.
pub const MISREAD_RATE: f64 = 0.01;
/// The median size of a standard normal number.
pub const MEDIAN_SIZE: f64 = 0.6745;
/// Linking leaves out the largest kinks, so a detection's noise is this many times the one measured on tracklets.
pub const UNLINKED_NOISE: f64 = 1.3;
/// A group of up to this many robots is smoothed and audited as soon as one joins. A larger one waits its turn.
pub const SMALL_GROUP: usize = 8;
/// Past this share of the range, a standard deviation no longer describes the error.
pub const MAX_RELATIVE_STD: f64 = 0.1;

/// Between keyframes, a detection is taken only of a robot whose direction is known to this many times its noise.
pub const SURE_PREVIEW: f64 = 3.0;

/// The log odds, 20 to 1, at which a group takes a measurement, and odometry is taken to be exact.
pub const CLEAR_ODDS: f64 = 3.0;
/// The log odds, 1 to 4, that a team's odometry is exact, before any match.
pub const EXACT_ODDS: f64 = -1.4;

/// How far off any real robot's sensors are, in standard deviations.
pub mod sensors {
    /// In radians: a camera that was mounted by eye, or from a drawing.
    pub const CAMERA_ROTATION: f64 = 0.026;
    /// In seconds: about one frame's period.
    pub const CAMERA_DELAY: f64 = 0.04;
    /// As a share: a tag that a printer has fitted to its page, or a focal length from a data sheet.
    pub const RANGE_SCALE: f64 = 0.04;
    /// A calibration leaves this share of each of those errors. The log odds that there was one are even.
    pub const CALIBRATED: f64 = 0.1;
    pub const CALIBRATED_ODDS: f64 = 0.0;
    /// Of a camera's range that states none, as a share.
    pub const RANGE_NOISE: f64 = 0.05;
    /// The share that no mean of a camera's ranges is better than, since their errors last.
    pub const LEAST_RANGE_NOISE: f64 = 0.005;
}

/// Ranges by ultra-wideband radio.
pub mod radio {
    /// The standard deviation of a range that states none, in metres.
    pub const NOISE: f64 = 0.1;
    /// And of what one antenna's delay adds.
    pub const BIAS: f64 = 0.05;
    /// The share of paths that are blocked, and the metres by which such a path is usually longer.
    pub const BLOCKED_SHARE: f64 = 0.1;
    pub const BLOCKED_EXCESS: f64 = 1.0;
    /// In metres. No such radio reaches farther.
    pub const MAX_RANGE: f64 = 1000.0;
    /// Most ranges that one robot adds to its group in a keyframe: the shortest. Four fix a point.
    pub const MAX_LINKS: usize = 4;
}

/// Markers and their codes.
pub mod markers {
    /// Most markers of one robot whose places are estimated: one on each face of a box.
    pub const MAX_MARKERS: usize = crate::parameters::MAX_MARKERS;
    /// In metres: how far a marker whose place is unknown lies from the body's origin along each axis.
    pub const MARKER_SPREAD: f64 = 0.5;
    /// The same for each of several markers, from the place that is given for all.
    pub const SIDE_SPREAD: f64 = 0.25;
    /// The chance that something else wears a robot's code.
    pub const STRAY_CODE: f64 = 0.01;
    /// A code is a robot's once so many measurements have shown it there. Misreads do not repeat so.
    pub const SURE_CODE: usize = 4;
    /// Keyframes over which an unknown code is compared with the members of a group.
    pub const TRIAL: i64 = 40;
}

/// Frames into measurements.
pub mod camera {
    /// More frames than wait for odometry that is merely late: some seconds' worth.
    pub const MANY_FRAMES: usize = 60;
    /// Stamps closer than this many seconds are of one image that came in parts.
    pub const SAME_IMAGE: f64 = 0.004;
    /// A camera that has just turned to a direction has had this many keyframes to detect what is there.
    pub const FIRST_LOOK: i64 = 2;
    /// Two objects within this many standard deviations of a detection cannot be told apart.
    pub const CROWD_SIGMAS: f64 = 4.0;
    /// Keyframes for which such a place stays crowded, since one of the two may go undetected.
    pub const CROWD_MEMORY: i64 = 4;
    /// Of many input tracks most have ended, so no more than this many are taken to be open.
    pub const MAX_CHOICES: usize = 8;
    /// Nats by which a class of odometry must trail to be dropped for good.
    pub const RULED_OUT: f64 = 100.0;
    /// The shortest time over which a velocity is taken, in seconds. Over less, jitter outweighs motion.
    pub const LEAST_STEP: f64 = 0.05;
}

/// The learnt field of view.
pub mod field {
    /// Cells of 2°.
    pub const AZIMUTHS: usize = 180;
    pub const ELEVATIONS: usize = 90;
    /// No camera has a blind stripe of under this many cells.
    pub const LEAST_BLIND: usize = 15;
    /// A detection makes others likely within this many cells.
    pub const NEARBY: usize = 4;
}

/// The linker of detections.
pub mod tracklets {
    /// Fewer detections in a row than this can be chance.
    pub const MIN_RUN: usize = 3;
    /// Seconds over which a direction's rate changes by as much as it is.
    pub const STEADINESS: f64 = 2.0;
    /// In rad/s, until rates have been measured.
    pub const BRISK_RATE: f64 = 0.3;
    /// A link must be this many times as likely as any that excludes it.
    pub const CLEAR_LEAD: f64 = 4.0;
    /// Two detections with nothing before them are less likely one object than a longer run is.
    pub const UNPROVEN: f64 = 0.3;
    /// The share of detections that are the first of their object.
    pub const NEW_OBJECTS: f64 = 0.1;
    /// The share of a turn between two frames that odometry may get wrong, through lag or slip.
    pub const TURN_ERROR: f64 = 0.25;
    /// How many of the newest periods, kinks and rates are kept, and how many make a median steady.
    pub const KEPT: usize = 200;
    pub const MIN_SAMPLES: usize = 20;
    /// After this many detections a rate stands out from the noise.
    pub const SETTLED: usize = 8;
}

/// Strangers, scenery and false detections.
pub mod null_model {
    /// Most objects that are remembered while they are not seen.
    pub const MAX_COASTING: usize = 48;
    /// An object with a lower chance of being seen again is forgotten.
    pub const NEGLIGIBLE: f64 = 0.01;
    /// The chance that an object which is not seen is still there.
    pub const PERSISTENCE: f64 = 0.9;
    /// A speed in m/s, and the seconds over which it changes by as much: from a lamp to a fast drone.
    pub const KINDS: [(f64, f64); 5] = [(0.0, 1.0), (0.05, 60.0), (0.15, 20.0), (0.6, 8.0), (2.0, 3.0)];
    /// The chance that an object changes its kind of motion between two measurements.
    pub const SWITCH: f64 = 0.02;
    /// The same between moving and being fixed, which lamps never do and robots seldom.
    pub const STOP_OR_START: f64 = 0.001;
    /// A direction this uncertain, in rad², is not known.
    pub const LOST: f64 = 0.25;
}

/// Giving measurements to robots.
pub mod matching {
    /// Most measurements of one object that are weighed together before any is taken.
    pub const RUN_LENGTH: usize = 8;
    /// A prediction this uncertain, in rad², is too far from linear to be corrected by a filter.
    pub const MAX_VARIANCE: f64 = 0.25;
    /// In radians. A match this far from its prediction puts the robot somewhere else, as a new link would.
    pub const FAR_CORRECTION: f64 = super::OUTLIER_SIGMAS * super::MAX_RELATIVE_STD;
    /// The log odds that the linker is right, where two objects fit alike.
    pub const CONTINUITY: f64 = 3.0;
}

/// Where hypotheses start.
pub mod seeds {
    /// Most keyframes that a run spans.
    pub const MAX_SPAN: i64 = 40;
    /// Fewer detections than this can be chance.
    pub const MIN_DETECTIONS: usize = 3;
    /// Angles that are tried on a full turn.
    pub const TURNS: usize = 48;
    /// Measurements that stand for the seed's own run, and for any other.
    pub const SAMPLES: [usize; 2] = [10, 3];
    /// Most runs that a placement is tested on, and most of those that are paired with the seed's own.
    pub const MAX_OTHERS: usize = 48;
    pub const MAX_PARTNERS: usize = 16;
    /// Most robots that a run is tried on in depth, and most seeds that it gives. Half of those may be of one robot.
    pub const MAX_TARGETS: usize = 8;
    pub const MAX_SEEDS: usize = 8;
    /// Keyframes beyond which usual drift leaves two runs little in common.
    pub const FAR_APART: i64 = 120;
    /// Keyframes apart at which another run is worth half as much to a seed: with usual drift, and with exact odometry.
    pub const HALF_WORTH: [f64; 2] = [20.0, 400.0];
    /// How far a rough placement may be off in the direction of another run, in radians.
    pub const ROUGHNESS: f64 = 0.05;
    /// Seconds between the clock offsets that are tried. The fit closes half of that with ease.
    pub const CLOCK_STEP: f64 = 0.25;
}

/// Hypotheses and their rivals.
pub mod search {
    /// Most robots of one group that take part: those nearest to where the two groups meet.
    pub const MAX_SIDE: usize = 4;
    /// In metres. No camera makes out a marker nearer or farther than this.
    pub const RANGES: std::ops::Range<f64> = 0.1..1000.0;
    /// A hypothesis this many nats behind the null model is given up.
    pub const HOPELESS: f64 = -10.0;
    /// Most rounds of growing. Each looks four times as far as the last, so a few cover any window.
    pub const MAX_ROUNDS: usize = 12;
    /// Most keyframes between two attempts at loops. At first the data grows by a quarter sooner than that.
    pub const PAUSE: i64 = 8;
    /// Most hypotheses that are supposed in one attempt.
    pub const SUPPOSED: usize = 4;
    /// Most hypotheses that are tried against a supposed group, and most runs that are seeded anew.
    pub const WIDTH: usize = 8;
    pub const FRESH_RUNS: usize = 3;
    /// Most hypotheses that are kept for one pair of groups.
    pub const MAX_PER_PAIR: usize = 4;
    /// Runs of a hypothesis that every robot must have been tried on before it is taken.
    pub const AUDITED_RUNS: usize = 3;
    /// Past this many radians, a standard deviation no longer describes the error.
    pub const MAX_ROTATION_STD: f64 = 0.15;
}

/// The likelihood ratio.
pub mod evidence {
    /// Keyframes after a sighting for which a camera still follows an object.
    pub const FOLLOWED: i64 = 4;
    /// What a prediction from the other matches falls short of the fit by, in nats for each axis.
    pub const OPTIMISM: f64 = 0.5;
    /// Keyframes over which a frame is held, which saves most of the work.
    pub const HELD: usize = 8;
    /// Keyframes within which an object that is seen again has not been away.
    pub const BRIEF: i64 = 20;
    /// In radians: a marker this near to a crowd may be part of it.
    pub const HIDDEN: f64 = 0.06;
    /// A camera sees this many times as far as it is known to have seen.
    pub const FARTHER: f64 = 1.25;
    /// The share of its times in view in which a marker cannot be detected at all, as when it faces away. It is one of
    /// these, with even odds.
    pub const BLIND_SHARES: [f64; 2] = [0.0, 0.5];
}

/// The smoother's steps.
pub mod fit {
    /// The longest Gauss-Newton step, as a share of the range or in radians.
    pub const MAX_STEP: f64 = 0.5;
    /// After a shorter step than this, what is left of the nonlinearity is far below the noise.
    pub const CONVERGED: f64 = 0.02;
    /// In seconds. A velocity stands in for the odometry over a shorter change of a clock.
    pub const MAX_TIME_SHIFT: f64 = 0.02;
    /// And over this, where the odometry has not yet come.
    pub const MAX_EXTRAPOLATION: f64 = 0.15;
}

/// Confirmed groups.
pub mod groups {
    /// The least share of its stated variance that a camera is found to have. Errors that last, as of a lens, pass for
    /// drift, and leave the rest looking better than the camera is.
    pub const LEAST_BEARING_VARIANCE: f64 = 0.25;
    /// Shares of the usual variance of drift, from the usual down to that of exact odometry.
    pub const GRADES: [f64; 4] = [1.0, 0.2, 0.04, 0.01];
    /// Most numbers in the smoother's gains, which is 16 MB. A large team has a shorter lag.
    pub const MAX_GAINS: usize = 2_000_000;
    /// Most explained measurements in the window, which is about 12 MB. The smoother of such a team holds fewer.
    pub const MAX_EXPLAINED: usize = 10_000;
}

/// Taking links back.
pub mod review {
    /// Keyframes for which any camera may overlook a marker, as when somebody walks past it.
    pub const EXCUSED: u32 = 6;
    /// And this many times the longest that it has overlooked one.
    pub const PRECEDENT: u32 = 3;
    /// In radians: a marker this near to the place counts as there, and a place this near to the edge as out of view.
    /// Two standard deviations of the place are added.
    pub const NEAR: f64 = 0.1;
    /// The share of the longest confirmed range within which a marker is expected to be detected.
    pub const SURE_REACH: f64 = 0.8;
    /// Keyframes within which a robot whose odometry swerved has to be seen where it should be.
    pub const PROBATION: i64 = 5;
    /// Robots are searched for anew once they have missed this many times what can be excused.
    pub const UNFORGIVEN: f64 = 3.0;
    /// In radians, or as a share of the usual range: a link this uncertain no longer predicts a sighting.
    pub const OUT_OF_TOUCH: f64 = 0.4;
    /// Keyframes between two looks for such links, and for cameras that match nothing.
    pub const SURVEY_PERIOD: i64 = 8;
}

/// Clocks and cameras that are off.
pub mod audit {
    /// Standard deviations that chance exceeds once in 100 000 times.
    pub const SIGNIFICANT: f64 = 4.4;
    /// In radians. A camera that is off by less is calibrated, and one that is off by more is not used.
    pub const MISALIGNED: f64 = 0.1;
    /// In radians: how far a frame can be tilted whose robot was matched all the same, and how far any real one is.
    pub const TILT_SPREAD: f64 = 0.2;
    pub const USUAL_TILT: f64 = 0.05;
    /// In radians: how far off a camera can be whose bearings were matched all the same.
    pub const CAMERA_SPREAD: f64 = 0.2;
    /// A learnt rate of drift may be off by this factor, which is twice in standard deviation.
    pub const DRIFT_DOUBT: f64 = 4.0;
    /// Keyframes over which a camera's unexplained measurements are compared with its group.
    pub const RECENT: i64 = 120;
    /// Most of those measurements that are used.
    pub const SAMPLE: usize = 60;
    /// In radians: how well a turned bearing must agree with a member's place.
    pub const AGREEMENT: f64 = 0.04;
    /// Standard deviations from which a clock's offset is named.
    pub const NOTABLE: f64 = 3.0;
}

/// Trying the usual mistakes when teammates are not found.
pub mod second_opinion {
    /// Updates after which that is first done. Each later inquiry waits twice as long.
    pub const FRUITLESS: u32 = 40;
    /// Most keyframes with unexplained sightings that are searched again, and most teammates.
    pub const KEYFRAMES: usize = 80;
    pub const MAX_ROBOTS: usize = 8;
    /// The log odds, 1 to 20, that odometry has other axes than it is said to.
    pub const MIRROR_ODDS: f64 = -3.0;
    /// While the data cannot tell, that is tried again each time a teammate's sightings have grown by this factor.
    pub const MIRROR_RENEWAL: f64 = 1.25;
    /// In seconds: what TAI and GPS time are ahead of UTC.
    pub const TIME_SCALES: [f64; 2] = [37.0, 18.0];
    /// Seconds of earlier odometry that such an offset needs.
    pub const MAX_SHIFT: f64 = 40.0;
}

/// What each step may cost. Work is counted in updates of a small filter.
pub mod budgets {
    /// Keyframes' worth of work that can be saved up.
    pub const SAVINGS: f64 = 40.0;
    /// The work that each robot earns with each keyframe for the search, for loops, for smoothing and for audits.
    pub const SEARCH_RATE: f64 = 1500.0;
    pub const LOOP_RATE: f64 = 1000.0;
    pub const SMOOTHING_RATE: f64 = 500.0;
    pub const AUDIT_RATE: f64 = 100.0;
    /// Keyframes for which a new measurement stays on offer, in case its robot's odometry is late.
    pub const PATIENCE: i64 = 2;
    /// The window is trimmed once in this many keyframes.
    pub const TRIM_PERIOD: i64 = 16;
    /// Seconds of odometry that are kept from before the window: the largest clock offset, and a little more.
    pub const ODOMETRY_LEAD: f64 = 12.0;
    /// Rounds of smoothing at the end of a recording. The noise is learnt in each.
    pub const ROUNDS: usize = 3;
}

/// One frame for a whole recording.
pub mod rigid_fit {
    /// A frame's variance before any data, in m², rad² and squared logarithms. It only keeps the equations regular.
    pub const UNKNOWN: f64 = 1e4;
    /// The least share of the stated variance that weights go by. Data without noise then outweighs every prior.
    pub const LEAST_VARIANCE: f64 = 1e-6;
    /// The least share that the covariance goes by: the noise is not believed to be under a third of the stated one.
    pub const LEAST_TRUSTED_VARIANCE: f64 = 1.0 / 9.0;
    /// Errors in a row are never taken to be more alike than this.
    pub const MAX_CORRELATION: f64 = 0.96;
    /// A shorter step than this, in metres, radians and seconds, ends the fit.
    pub const CONVERGED: f64 = 1e-9;
}

/// What is published, and with which words.
pub mod verdict {
    /// In metres: how far two frames usually drift apart while each robot moves 2 m.
    pub const WANDER: f64 = 0.04;
    /// Most input tracks that are remembered for one robot. The lowest numbers go first.
    pub const MAX_TRACKS: usize = 256;
    /// A link is proved anew once this share of the detections in its cost are new.
    pub const RENEWAL: f64 = 0.5;
    /// Most detections that a live certificate sums over. Drifting odometry is rigid only over the newest.
    pub const RECENT_DETECTIONS: usize = 200;
    /// Most matches that the live residuals and noise are of.
    pub const RECENT_MATCHES: usize = 40;
    /// Keyframes between two live tables of tracks, which only reports show.
    pub const TABLE_PERIOD: i64 = 20;
    /// A path of smaller radius than this, in metres, is standing still.
    pub const STILL: f64 = 0.05;
    /// A path that departs from a shape by less than this share of its radius has that shape.
    pub const SAME_SHAPE: f64 = 0.05;
    /// Most numbers in the table of tracks, which is 400 MB. The shortest tracks beyond that are left out.
    pub const MAX_NUMBERS: usize = 50_000_000;
    /// Fewer bearings than this fit any teammate.
    pub const MIN_BEARINGS: usize = 8;
    /// Moments of the recording at which a frame is checked.
    pub const MOMENTS: usize = 24;
    /// In seconds: clocks that were set some time ago, or stamps taken on arrival.
    pub const SLOPPY_CLOCK: f64 = 0.1;
    /// The chances, before any data, that a clock is right, is sloppy, or is anywhere within the limit.
    pub const CLOCK_CHANCES: [f64; 3] = [0.5, 0.45, 0.05];
    /// A noise setting that is off by this factor starts to cost matches. Too high costs less than too low.
    pub const TOO_LOW: f64 = 2.0;
    /// The least corrections that are worth a warning: of a camera in radians and seconds, of its ranges as a share,
    /// and of a marker in metres.
    pub const NOTABLE_TURN: f64 = 0.0175;
    pub const NOTABLE_DELAY: f64 = 0.02;
    pub const NOTABLE_SCALE: f64 = 0.03;
    pub const NOTABLE_OFFSET: f64 = 0.1;
    /// Standard deviations by which such a correction has to change to be stated anew.
    pub const RESTATED: f64 = 2.0;
    /// In m/s. No robot that a camera follows is this fast.
    pub const ABSURD_SPEED: f64 = 100.0;
    /// More matches than this tell the same of the noise.
    pub const SAMPLE: usize = 400;
}
