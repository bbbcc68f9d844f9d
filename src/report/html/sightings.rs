//! Who saw whom, and when.

use std::cmp::Reverse;

use super::timelines::time_axis;
use super::{badge, colour, nothing};
use crate::geometry::Stamp;
use crate::report::History;
use crate::report::assignments::RobotName;

/// Most pairs of robots with a bar.
const MAX_PAIRS: usize = 100;
/// Sightings closer than this share of the recording are drawn as one stretch, and so are those within a keyframe.
const RESOLUTION: f64 = 1.0 / 200.0;

pub(super) fn section(history: &History) -> String {
    let (start, seconds) = time_axis(history);
    let mut pairs: Vec<_> = history.assignments.by_pair().into_iter().collect();
    let mut caption = String::from("When each camera's bearings were given to each robot, and how many.");
    if pairs.len() > MAX_PAIRS {
        caption +=
            &format!(" These are {MAX_PAIRS} of {} pairs: the observer's, then the busiest.", pairs.len());
        pairs.sort_by_key(|(robots, stamps)| (robots.iter().all(|it| it.is_some()), Reverse(stamps.len())));
        pairs.truncate(MAX_PAIRS);
        pairs.sort();
    }
    let index = |robot: &RobotName| history.teammates.keys().position(|name| Some(name) == robot.as_ref());
    let named = |robot: &RobotName| match robot.as_ref().zip(index(robot)) {
        Some((name, index)) => badge(index, name.as_str()),
        None => "<span class=\"name observer\">observer</span>".into(),
    };
    let rows = pairs.iter().map(|([seer, seen], stamps)| {
        let offset =
            seer.as_ref().and_then(|name| history.teammates.get(name)).map_or(0.0, |it| it.time_offset);
        let at = |stamp: &Stamp| (stamp.seconds_since(start) - offset).clamp(0.0, seconds);
        let gap = (RESOLUTION * seconds).max(crate::history::KEYFRAME_PERIOD);
        let stretches = stamps.chunk_by(|a, b| b.seconds_since(*a) <= gap).map(|run| {
            let (from, to) = (at(&run[0]), at(&run[run.len() - 1]));
            let (left, width) = (100.0 * from / seconds, 100.0 * ((to - from) / seconds).max(RESOLUTION));
            format!("<i style=\"left:{left:.1}%;width:{width:.1}%\" title=\"{from:.1} to {to:.1} s\"></i>")
        });
        format!(
            "<span class=seen>{} saw {}</span><div class=\"bar {}\">{}</div><span class=number>{}</span>",
            named(seer),
            named(seen),
            index(seen).map_or("observer".into(), colour),
            stretches.collect::<String>(),
            stamps.len()
        )
    });
    let body = if pairs.is_empty() {
        nothing("No bearing was given to a robot.")
    } else {
        format!(
            "<div class=scroll><div class=bars>{}<span></span><p class=key><span>0 s</span><span>{seconds:.0} s</span></p></div></div>",
            rows.collect::<String>()
        )
    };
    super::section("sightings", "Who saw whom", &caption, &body)
}
