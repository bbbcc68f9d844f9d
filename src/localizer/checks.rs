//! What a message has to pass before it is taken, and a whole recording before it is solved.

use std::borrow::Cow;

use super::{Rejected, SolveError};
use crate::geometry::{Stamp, Trajectory, is_finite};
use crate::observations::{
    Bearing, MAX_BEARINGS, MAX_BEARINGS_PER_FRAME, MAX_TEAMMATES, Observations, RadioRange,
};
use crate::parameters::Parameters;

/// In metres. No ranging radio reaches farther.
const MAX_RANGE: f64 = 1000.0;

pub fn check_frame(bearings: &[Bearing]) -> Result<(), Rejected> {
    if bearings.len() > MAX_BEARINGS_PER_FRAME {
        return Err(Rejected::TooMany("bearings in one frame", MAX_BEARINGS_PER_FRAME));
    }
    if !bearings.iter().all(Bearing::is_finite) {
        return Err(Rejected::NotFinite);
    }
    let is_valid = bearings.iter().filter_map(|bearing| bearing.range).all(|range| range.is_valid());
    is_valid.then_some(()).ok_or(Rejected::ImpossibleRange(NOT_POSITIVE))
}

const NOT_POSITIVE: &str = "it and its standard deviation must be positive numbers";

pub fn check_radio_range(radio: &RadioRange) -> Result<(), Rejected> {
    let fault = match radio.range {
        range if !range.is_valid() => NOT_POSITIVE,
        range if range.metres > MAX_RANGE => "no radio reaches that far; give it in metres, not millimetres",
        _ if radio.from == radio.to => "it is from a robot to itself",
        _ => return Ok(()),
    };
    Err(Rejected::ImpossibleRange(fault))
}

/// Refuses empty, huge or senseless input, and gives the first and last stamp of the bearings.
pub fn check(observations: &Observations) -> Result<(Stamp, Stamp), SolveError> {
    let at_most = |what, count, limit| {
        if count <= limit { Ok(()) } else { Err(SolveError::TooLarge { what, count, limit }) }
    };
    at_most("teammates", observations.teammates.len(), MAX_TEAMMATES)?;
    at_most("bearings", observations.all_bearings().map(|(_, bearings)| bearings.len()).sum(), MAX_BEARINGS)?;
    check_finite(observations)?;

    for (_, bearings) in observations.all_bearings() {
        let mut stamps: Vec<_> = bearings.iter().map(|bearing| bearing.stamp).collect();
        stamps.sort_unstable();
        let fullest = stamps.chunk_by(|a, b| a == b).map(<[Stamp]>::len).max().unwrap_or(0);
        at_most("bearings with one stamp", fullest, MAX_BEARINGS_PER_FRAME)?;
    }
    observations.observer.span().ok_or(SolveError::Missing("odometry of the observer"))?;
    observations.teammates.keys().next().ok_or(SolveError::Missing("odometry of any teammate"))?;
    measured_at(observations).min().zip(measured_at(observations).max()).ok_or(SolveError::Missing("bearing"))
}

/// The stamps of the bearings, or of the radio ranges if there is no bearing.
fn measured_at(observations: &Observations) -> impl Iterator<Item = Stamp> {
    let bearings =
        observations.all_bearings().flat_map(|(_, bearings)| bearings).map(|bearing| bearing.stamp);
    let radio = if bearings.clone().next().is_none() { observations.radio_ranges.as_slice() } else { &[] };
    bearings.chain(radio.iter().map(|radio| radio.stamp))
}

fn check_finite(observations: &Observations) -> Result<(), SolveError> {
    if let Some(bearing) = observations
        .all_bearings()
        .flat_map(|(_, bearings)| bearings)
        .find(|bearing| !bearing.is_finite() || bearing.range.is_some_and(|range| !range.is_valid()))
    {
        return Err(SolveError::NotFinite { what: "bearing".into(), stamp: bearing.stamp });
    }
    let teammates = observations.teammates.iter().map(|(name, trajectory)| (name.as_str(), trajectory));
    for (name, trajectory) in teammates.chain([("the observer", &observations.observer)]) {
        if let Some((stamp, _)) = trajectory.samples().iter().find(|(_, pose)| !is_finite(pose)) {
            return Err(SolveError::NotFinite { what: format!("pose of {name}"), stamp: *stamp });
        }
    }
    Ok(())
}

/// Refuses odometry that is known at none of the bearings, whose first and last stamp are given.
pub fn check_overlap(
    observations: &Observations,
    parameters: &Parameters,
    bearings: (Stamp, Stamp),
) -> Result<(), SolveError> {
    let Observations { observer, teammates, .. } = observations;
    let stamps = || measured_at(observations);
    let knows = |trajectory: &Trajectory, stamp| {
        trajectory.at_within(stamp, parameters.odometry.max_gap, &mut 0).is_some()
    };
    if let Some(span) = observer.span().filter(|_| !stamps().any(|stamp| knows(observer, stamp))) {
        return Err(SolveError::NoOverlap { odometry: "the observer's odometry", span, bearings });
    }
    let model = &parameters.model;
    let offsets: &[f64] = if model.estimate_time_offset { &[0.0, -1.0, 1.0] } else { &[0.0] };
    let is_shared = |stamp: Stamp| {
        let is_known = |share: &f64| {
            teammates.values().any(|it| knows(it, stamp.offset_by(share * model.max_time_offset)))
        };
        knows(observer, stamp) && offsets.iter().any(is_known)
    };
    match teammates.values().filter_map(Trajectory::span).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))) {
        Some(span) if !stamps().any(is_shared) => {
            Err(SolveError::NoOverlap { odometry: "the teammates' odometry", span, bearings })
        }
        _ => Ok(()),
    }
}

/// The observations with each robot's `time_offset` taken off its stamps.
pub fn on_one_clock<'a>(observations: &'a Observations, parameters: &Parameters) -> Cow<'a, Observations> {
    let mut shifted = Cow::Borrowed(observations);
    for name in observations.teammates.keys() {
        let offset = parameters.time_offset_of(name.as_str());
        if offset != 0.0 {
            shifted.to_mut().shift(name, -offset);
        }
    }
    shifted
}

/// A warning of the first radio range that is left out as impossible.
pub fn of_radio_ranges(observations: &Observations) -> Option<String> {
    let fault = |radio| Some((radio, check_radio_range(radio).err()?));
    let (radio, fault) = observations.radio_ranges.iter().find_map(fault)?;
    Some(format!("the radio range at {} s, and any like it, is left out: {fault}", radio.stamp))
}

/// The observations without the odometry from before each robot's last reset, and a note of each.
pub fn after_resets<'a>(
    observations: &'a Observations,
    parameters: &Parameters,
) -> (Cow<'a, Observations>, Vec<String>) {
    /// Odometry that jumps at more than this share of its samples is coarse, not reset.
    const RARE: f64 = 0.02;
    let (mut kept, mut warnings) = (Cow::Borrowed(observations), Vec::new());
    let teammates = observations.teammates.iter().map(|(name, trajectory)| (Some(name), trajectory));
    for (name, trajectory) in teammates.chain([(None, &observations.observer)]) {
        let jumps: Vec<_> = trajectory.jumps(0, parameters.odometry.max_jump).collect();
        let Some(stamp) =
            jumps.last().filter(|_| jumps.len() as f64 <= RARE * trajectory.samples().len() as f64)
        else {
            continue;
        };
        let Observations { observer, teammates, .. } = kept.to_mut();
        name.and_then(|name| teammates.get_mut(name)).unwrap_or(observer).forget_before(*stamp);
        let whose = name.map_or("the observer", |name| name.as_str());
        warnings.push(format!(
            "the odometry of {whose} jumps at {stamp} s, so only what follows is used; if that is no reset, raise `odometry.max_jump`"
        ));
    }
    (kept, warnings)
}
