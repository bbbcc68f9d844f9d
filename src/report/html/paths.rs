//! Every robot's path in the observer's frame.

use std::f64::consts::TAU;

use nalgebra::Matrix3;

use super::plot::Plot;
use super::timelines::WITHIN_95;
use super::{badge, colour, escaped};
use crate::geometry::Vec3;
use crate::report::History;
use crate::report::history::Waypoint;
use crate::solution::Landmark;
use crate::statistics::spread;

/// Most points of all paths together, which keeps the page of a large team small.
const MAX_POINTS: usize = 30_000;
/// Most regions drawn along one path, and along all.
const ELLIPSES_PER_PATH: usize = 40;
const MAX_ELLIPSES: usize = 600;
/// Most names in the key. The table of verdicts has every colour.
const MAX_KEYS: usize = 16;
/// Paths whose heights differ by less than this share of their width get no side view.
const FLAT: f64 = 0.02;
/// Axes count from the start of the observer's path when it is this many metres from the origin, as in UTM.
const FAR: f64 = 10_000.0;

struct Drawn<'a> {
    name: &'a str,
    class: String,
    waypoints: &'a [Waypoint],
}

pub(super) fn section(history: &History, landmarks: &[Landmark]) -> String {
    let observer = Drawn { name: "observer", class: "observer".into(), waypoints: &history.observer.samples };
    let (mut paths, mut key) =
        (vec![observer], String::from("<span class=\"name observer\">observer</span>"));
    for (index, (name, trace)) in history.teammates.iter().enumerate().filter(|(_, it)| it.1.path.count > 0) {
        if paths.len() <= MAX_KEYS {
            key += &badge(index, name.as_str());
        }
        paths.push(Drawn { name: name.as_str(), class: colour(index), waypoints: &trace.path.samples });
    }
    let start = history.observer.samples.first().map_or(Vec3::zeros(), |waypoint| waypoint.position);
    let origin = if start.amax() > FAR { start.map(f64::round) } else { Vec3::zeros() };
    let points = paths.iter().flat_map(|path| path.waypoints).map(|waypoint| waypoint.position - origin);
    let landmarks: Vec<_> = landmarks.iter().map(|landmark| landmark.position - origin).collect();
    let (least, most) = points
        .chain(landmarks.iter().copied())
        .fold((start - origin, start - origin), |(least, most), it| (least.inf(&it), most.sup(&it)));
    let size = most - least;
    let margin = 0.05 * size.max().max(1.0);
    let range = |axis: usize| [least[axis] - margin, most[axis] + margin];
    let above = Plot::new([600.0, 340.0], [range(0), range(1)]).with_equal_units();
    let mut views = view(&paths, &landmarks, &origin, 1, &above);
    if size.z > FLAT * size.max() {
        views += &view(&paths, &landmarks, &origin, 2, &above.below(125.0, range(2)));
    }
    let mut caption = String::from(
        "In the observer's odometry frame, each ending at its dot. Ellipses are 95% regions, to scale.",
    );
    if history.states > 1 {
        caption += " Teammates are where the estimate of that moment put them.";
    }
    if !landmarks.is_empty() {
        caption += " Grey dots are landmarks.";
    }
    if origin != Vec3::zeros() {
        caption += &format!(" The axes count from ({}, {}, {}) m.", origin.x, origin.y, origin.z);
    }
    super::section("paths", "Paths", &caption, &format!("<p class=key>{key}</p>{views}"))
}

/// x across, and the axis `up`.
fn view(paths: &[Drawn], landmarks: &[Vec3], origin: &Vec3, up: usize, plot: &Plot) -> String {
    let flat = |waypoint: &Waypoint| [waypoint.position.x - origin.x, waypoint.position[up] - origin[up]];
    let mut marks = String::new();
    for Drawn { name, class, waypoints } in paths {
        let step = (waypoints.len() * paths.len()).div_ceil(MAX_POINTS).max(1);
        let stretches = waypoints.chunk_by(|a, b| a.stretch == b.stretch);
        let line: String =
            stretches.map(|it| plot.line(it.iter().step_by(step).chain(it.last()).map(flat))).collect();
        let uncertain = spread(waypoints, (MAX_ELLIPSES / paths.len()).clamp(1, ELLIPSES_PER_PATH));
        let uncertain = uncertain.filter(|waypoint| waypoint.covariance.trace() > 0.0);
        let regions: String = uncertain.map(|it| plot.line(ellipse(flat(it), &it.covariance, up))).collect();
        let end = plot.dots(waypoints.last().into_iter().map(flat));
        marks += &format!(
            "<g class=\"robot {class}\"><title>{}</title><path class=region d=\"{regions}\"/><path class=line d=\"{line}\"/><path class=tip d=\"{end}\"/></g>",
            escaped(name)
        );
    }
    if !landmarks.is_empty() {
        let dots = plot.dots(landmarks.iter().map(|it| [it.x, it[up]]));
        marks += &format!("<g class=unseen><title>landmarks</title><path class=tip d=\"{dots}\"/></g>");
    }
    let (label, axis) =
        if up == 1 { ("Paths from above", "y (m)") } else { ("Paths from the side", "z (m)") };
    plot.svg(label, ["x (m)", axis], &marks)
}

/// The outline of the 95% region in x and the axis `up`: a circle through the covariance's Cholesky factor.
fn ellipse([x, y]: [f64; 2], covariance: &Matrix3<f64>, up: usize) -> impl Iterator<Item = [f64; 2]> + use<> {
    const CORNERS: u32 = 20;
    let across = covariance.m11.max(f64::MIN_POSITIVE).sqrt();
    let shear = covariance[(0, up)] / across;
    let height = (covariance[(up, up)] - shear * shear).max(0.0).sqrt();
    (0..=CORNERS).map(move |corner| {
        let (sin, cos) = (TAU * f64::from(corner) / f64::from(CORNERS)).sin_cos();
        [x + WITHIN_95 * across * cos, y + WITHIN_95 * (shear * cos + height * sin)]
    })
}
