//! Why a teammate is not localized: a status, a code for programs, and a sentence that says what would help.

use crate::geometry::Stamp;
use crate::parameters::Model;
use crate::solution::Verdict;

#[derive(Debug, Clone, PartialEq)]
pub enum Reason {
    NoOdometry,
    /// For this many seconds.
    StaleOdometry(f64),
    StaleObserver,
    NoDetections,
    NoOverlap,
    AllExplained,
    NoFit,
    /// It is linked with this teammate, and neither with the observer.
    Unlinked(String),
    /// Which odometry or clock jumped.
    Restarted(&'static str),
    Unconfirmed,
    Absent,
    /// This robot's odometry has been excluded since then.
    Disagrees(String, Stamp),
    /// A motion that cannot decide, in words.
    Motion(&'static str),
    /// Which limit is exceeded, in words.
    Uncertain(String),
    /// The same, for one frame over a whole recording.
    Drifting(String),
    /// This many bearings fit.
    Weak(usize),
    /// This teammate fits too.
    Congruent(String),
    TwoPoses,
    /// It fits once its clock is moved by this many seconds.
    ClockOff(f64),
    /// It fits once its frame may be tilted, by this many radians.
    Tilted(f64),
    /// It fits once another usual mistake is undone, which this names.
    Mistake(String),
    Uncertified,
}

impl Reason {
    /// Of a pose whose covariance is too large in this way.
    pub fn uncertain(model: &Model, excess: &str) -> Self {
        let hint = match model.estimate_marker_offset {
            true => {
                " (the marker's offset shows only when the teammate turns about two axes; otherwise give `model.marker_offset`)"
            }
            false => "",
        };
        Self::Uncertain(format!(
            "{excess}; it needs more sightings, with motion across the line of sight{hint}"
        ))
    }

    pub fn code(&self) -> &'static str {
        match self {
            Self::NoOdometry => "no_odometry",
            Self::StaleOdometry(_) => "stale_odometry",
            Self::StaleObserver => "stale_observer",
            Self::NoDetections => "no_detections",
            Self::NoOverlap => "no_overlap",
            Self::AllExplained => "all_explained",
            Self::NoFit => "no_fit",
            Self::Unlinked(_) => "unlinked",
            Self::Restarted(_) => "restarted",
            Self::Unconfirmed => "unconfirmed",
            Self::Absent => "absent",
            Self::Disagrees(..) => "disagrees",
            Self::Motion(_) => "degenerate_motion",
            Self::Uncertain(_) => "uncertain",
            Self::Drifting(_) => "drifting",
            Self::Weak(_) => "weak_evidence",
            Self::Congruent(_) => "congruent",
            Self::TwoPoses => "two_poses",
            Self::ClockOff(_) => "clock_offset",
            Self::Tilted(_) => "tilted",
            Self::Mistake(_) => "setup",
            Self::Uncertified => "uncertified",
        }
    }

    pub fn verdict(&self) -> Verdict {
        use Verdict::{Ambiguous, Unobservable, Unseen};
        match self {
            Self::NoOdometry => Unseen("no odometry has come from it".into()),
            Self::StaleOdometry(seconds) => Unseen(format!(
                "its newest odometry is {seconds:.0} s old; check that it is running, its link, and its clock"
            )),
            Self::StaleObserver => Unseen("the observer's odometry has stopped; check that it is running".into()),
            Self::NoDetections => Unseen("no marker has been detected while the observer's odometry was known".into()),
            Self::NoOverlap => Unseen("its odometry does not overlap the bearings in time; check its clock".into()),
            Self::AllExplained => Unseen("every bearing is of another teammate".into()),
            Self::NoFit => Unseen(
                "no bearings fit its path; if it has been in view for some time, check `bearing_noise_deg`, the \
                 camera's mounting and image size, its clock and `model`"
                    .into(),
            ),
            Self::Unlinked(other) => Unseen(format!(
                "it is placed against {other}, but neither against the observer; one of them has to see the observer's \
                 group, or be seen by it"
            )),
            Self::Restarted(what) => Unseen(format!("{what}; the search starts anew")),
            Self::Unconfirmed => {
                Unseen("its place is known from before a silence or a start, and has to be confirmed; bring it into view".into())
            }
            Self::Absent => {
                Unseen("its last pose puts it in view, but no marker is there; it has to be seen again".into())
            }
            Self::Disagrees(name, since) => Unseen(format!(
                "the odometry of {name} has disagreed with the team's sightings since {:.1} s; the search starts anew",
                since.seconds()
            )),
            Self::Motion(flaw) => Unobservable((*flaw).into()),
            Self::Uncertain(excess) => Unobservable(excess.clone()),
            Self::Drifting(excess) => Unobservable(format!(
                "the odometry drifts, so no one frame holds throughout: {excess}; `mutloc replay` follows drift"
            )),
            Self::Weak(count) => Ambiguous(format!(
                "{count} bearings fit its path, but hardly better than a stranger's would; it needs a longer look"
            )),
            Self::Congruent(other) => Ambiguous(format!(
                "{other} fits the same bearings about as well, as their paths are congruent; let one of the two move \
                 differently"
            )),
            Self::TwoPoses => Ambiguous(
                "two different poses fit about as well: something else moves on a congruent path, or the motion is \
                 too flat; let it move in a way of its own, out of its plane or line"
                    .into(),
            ),
            Self::ClockOff(offset) => Ambiguous(format!(
                "its bearings fit far better if its clock is off by about {offset:+.2} s; synchronise the clocks, \
                 give it `robots.NAME.time_offset`, or set `model.estimate_time_offset`"
            )),
            Self::Tilted(angle) => Ambiguous(format!(
                "its bearings fit far better if its frame is tilted by about {:.0}° against the observer's, which \
                 `model.motion` rules out; set that to `free`",
                angle.to_degrees()
            )),
            Self::Mistake(mistake) => Unseen(mistake.clone()),
            Self::Uncertified => Ambiguous(
                "a link that it rests on is not certified, and `limits.require_certificate` is set".into(),
            ),
        }
    }
}
