//! The proof of each link, and the test of each source over time.

use super::timelines::time_axis;
use super::{escaped, section};
use crate::observations::TeammateId;
use crate::parameters::OBSERVER_NAME;
use crate::report::History;
use crate::solution::{Solution, SourceState};

/// Most rows of each.
const MAX_ROWS: usize = 100;

fn name_of(robot: &Option<TeammateId>) -> String {
    escaped(robot.as_ref().map_or(OBSERVER_NAME, TeammateId::as_str))
}

pub(super) fn links(solution: &Solution) -> String {
    let rows = solution.evidence.links.iter().take(MAX_ROWS).map(|link| {
        let [first, second] = link.robots.each_ref().map(name_of);
        let [proved, agrees] = [link.is_proved, link.agrees].map(|it| if it { "yes" } else { "no" });
        let (cost, gap) = (link.cost, link.cost - link.lower_bound);
        format!("<tr><th>{first} with {second}<td class=number>{cost:.3e}<td class=number>{gap:.1e}<td>{proved}<td>{agrees}")
    });
    let rows: String = rows.collect();
    if rows.is_empty() {
        return rows;
    }
    let table = format!(
        "<div class=scroll><table><thead><tr><th>link<th class=number>cost (m²)<th class=number>gap (m²)<th>proved<th>pose agrees<tbody>{rows}</table></div>"
    );
    section(
        "links",
        "Links",
        "The least cost of each link, and the gap between that and its lower bound.",
        &table,
    )
}

pub(super) fn sources(history: &History) -> String {
    let (start, seconds) = time_axis(history);
    let rows = history.sources.iter().take(MAX_ROWS).map(|((robot, sensor), trace)| {
        let runs: Vec<_> = trace.samples.chunk_by(|a, b| a.1.as_str() == b.1.as_str()).collect();
        let starts = runs.iter().map(|run| run[0].0.seconds_since(start).clamp(0.0, seconds));
        let parts = runs.iter().zip(starts.clone().zip(starts.skip(1).chain([seconds]))).map(|(run, (from, to))| {
            let class = match run[0].1 {
                SourceState::Untested => "unseen",
                SourceState::Agrees => "localized",
                SourceState::Excluded(_) => "ambiguous",
            };
            let (left, width, state) = (100.0 * from / seconds, 100.0 * (to - from).max(0.0) / seconds, run[0].1.as_str());
            format!("<i class={class} style=\"left:{left:.2}%;width:{width:.2}%\" title=\"{state} from {from:.1} to {to:.1} s\"></i>")
        });
        let (label, highest) = (format!("{} of {}", sensor.as_str(), name_of(robot)), trace.samples.iter().map(|it| it.2).fold(0.0, f64::max));
        format!("<span>{label}</span><div class=bar>{}</div><span class=number>{highest:.2}</span>", parts.collect::<String>())
    });
    let key = "<span class=\"status localized\">agrees</span> <span class=\"status ambiguous\">excluded</span> <span class=\"status unseen\">untested</span>";
    let body = format!(
        "<div class=bars>{}<span></span><p class=key><span>{key}</span></p></div>",
        rows.collect::<String>()
    );
    let caption = "Whether each sensor agreed with the rest of the team, and the highest value of its test. It is excluded at 1.";
    section("sources", "Sources over time", caption, &body)
}
