//! One self-contained page: no script, and nothing fetched.

mod accuracy;
mod costs;
mod integrity;
mod paths;
mod plot;
mod sightings;
mod timelines;

use super::{History, words};
use crate::evaluation::Evaluation;
use crate::parameters::Parameters;
use crate::parameters::load::named_values;
use crate::solution::{Coverage, Solution};

/// As many as `style.css` has. Further teammates use them again.
const COLOURS: usize = 8;

/// The report on `solution`, the last state of a run on the recording called `input`.
pub fn page(
    input: &str,
    solution: &Solution,
    history: &History,
    evaluation: Option<&Evaluation>,
    parameters: &Parameters,
) -> String {
    let (input, headline, style) = (escaped(input), words::headline(solution), include_str!("style.css"));
    let is_replay = history.states > 1;
    let seconds = history.span.map_or(0.0, |(first, last)| last.seconds_since(first));
    let (command, when) = if is_replay { ("replay", " at the end") } else { ("solve", "") };
    let command = if evaluation.is_some() { "evaluate" } else { command };
    let warnings = evaluation.map_or(&solution.warnings, |evaluation| &evaluation.warnings);
    let warnings = warnings.iter().map(|warning| format!("<p class=warning>{}</p>", prose(warning)));
    let body = [
        format!(
            "<header><h1>{headline}{when}</h1><p>mutloc {command} <code>{input}</code> · {seconds:.1} s of recording</p></header>"
        ),
        tiles(solution, history, parameters, if is_replay { "Last update" } else { "Solve time" }),
        warnings.collect(),
        verdicts(solution, parameters),
        evaluation.map(accuracy::scores).unwrap_or_default(),
        if is_replay { timelines::statuses(history) } else { String::new() },
        format!(
            "<div class=pair>{}{}</div>",
            paths::section(history, &solution.evidence.landmarks),
            sightings::section(history)
        ),
        accuracy::over_time(history, evaluation, parameters.model.motion),
        if is_replay { integrity::sources(history) } else { String::new() },
        integrity::links(solution),
        costs::section(solution),
        timelines::residuals(history, parameters.bearing_noise_deg),
        settings(parameters),
    ];
    format!(
        "<!doctype html>\n<html lang=en><meta charset=utf-8>\n\
         <meta name=viewport content=\"width=device-width, initial-scale=1\">\n\
         <meta http-equiv=Content-Security-Policy content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <title>{headline} · {input}</title>\n<style>\n{style}</style>\n<main>\n{}\n</main></html>\n",
        body.join("\n")
    )
}

/// `text` as text, in an element or in a quoted attribute.
fn escaped(text: &str) -> String {
    let entities = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#39;")];
    entities
        .iter()
        .fold(super::table::printable(text), |text, (character, entity)| text.replace(*character, entity))
}

/// As [`escaped`], with what is between backticks set as code.
fn prose(text: &str) -> String {
    let set = |(index, part): (usize, &str)| {
        if index % 2 == 1 { format!("<code>{part}</code>") } else { part.into() }
    };
    escaped(text).split('`').enumerate().map(set).collect()
}

/// The class that gives the teammate with this index its colour.
fn colour(index: usize) -> String {
    format!("c{}", index % COLOURS)
}

/// A teammate's name with its colour.
fn badge(index: usize, name: &str) -> String {
    format!("<span class=\"name {}\" title=\"{name}\">{name}</span>", colour(index), name = escaped(name))
}

fn section(id: &str, title: &str, caption: &str, body: &str) -> String {
    format!("<section id={id}><h2>{title}</h2><p class=caption>{caption}</p>{body}</section>")
}

fn nothing(why: &str) -> String {
    format!("<p class=nothing>{why}</p>")
}

fn tiles(solution: &Solution, history: &History, parameters: &Parameters, timed: &str) -> String {
    let tile = |label: &str, value: &str, note: &str| {
        format!("<div><h2>{label}</h2><b>{value}</b><p>{note}</p></div>")
    };
    let certificate = &solution.certificate;
    let covers =
        if certificate.covers == Coverage::AssignmentAndPoses { "assignment and poses" } else { "poses" };
    let proof = if certificate.certified { format!("certified: {covers}") } else { "uncertified".into() };
    let noise = solution.observed_noise_deg.map_or("unknown".into(), |noise| format!("{noise:.2}°"));
    let sightings = history.assignments.count();
    let tiles = [
        tile("Optimality", &proof, &words::claim(certificate)),
        tile("Bearing noise", &noise, &format!("{:.2}° is configured.", parameters.bearing_noise_deg)),
        tile(
            timed,
            &format!("{:.1} ms", solution.solve_seconds * 1e3),
            &format!("{sightings} bearings are matched."),
        ),
    ];
    format!("<div class=tiles>{}</div>", tiles.concat())
}

fn verdicts(solution: &Solution, parameters: &Parameters) -> String {
    let columns = words::columns(solution, &parameters.model);
    let headings: String = columns.iter().map(|column| format!("<th class=number>{}", column.0)).collect();
    let rows = solution.teammates.iter().enumerate().map(|(index, (name, verdict))| {
        let cells = match verdict.estimate() {
            Some(estimate) => {
                columns.iter().map(|column| format!("<td class=number>{}", column.1(estimate))).collect()
            }
            None => format!(
                "<td class=reason colspan={}>{}",
                columns.len(),
                prose(verdict.reason().unwrap_or_default())
            ),
        };
        let status = verdict.status();
        format!(
            "<tr><th>{}<td><span class=\"status {status}\">{status}</span>{cells}",
            badge(index, name.as_str())
        )
    });
    let table = format!(
        "<div class=scroll><table><thead><tr><th>teammate<th>verdict{headings}<tbody>{}</table></div>",
        rows.collect::<String>()
    );
    let caption = "Where each teammate's odometry frame lies in the observer's. ± is one standard deviation in the worst direction: of the robot's own position, and of the rotation.";
    let caption = format!("{caption} {}", words::unit(solution).unwrap_or_default());
    section("verdicts", "Verdicts", &caption, &table)
}

fn settings(parameters: &Parameters) -> String {
    let defaults = named_values(&Parameters::default());
    let changed =
        named_values(parameters).into_iter().filter(|entry| !defaults.contains(entry) && !entry.1.is_null());
    let changed: Vec<_> = changed
        .map(|(name, value)| format!("<code>{}</code>", escaped(&format!("{name}:={value}"))))
        .collect();
    let list = if changed.is_empty() { "none".into() } else { changed.join(" ") };
    format!(
        "<footer>mutloc {} · Parameters that are not at their default: {list}</footer>",
        env!("CARGO_PKG_VERSION")
    )
}
