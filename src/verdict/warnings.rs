//! Faults of the set-up that a team's own sightings show.

use crate::association::Team;
use crate::association::window::{OBSERVER, Window};
use crate::constants::OUTLIER_SIGMAS;
use crate::constants::verdict::{SAMPLE, TOO_LOW};
use crate::statistics::{median, spread};

/// The scatter per axis, in degrees, of the observer's detections in at most so many of its newest matches.
pub fn observed_noise_deg(team: &Team, most: usize) -> Option<f64> {
    let (window, group) = (&team.window, team.groups.of(OBSERVER)?);
    let own: Vec<_> =
        group.matches.iter().rev().filter(|found| found.id.robot == OBSERVER).take(most).collect();
    let detections = spread(&own, SAMPLE).flat_map(|found| group.detections_of(window, found));
    let residuals = detections
        .flat_map(|(_, factor)| group.linearize(&factor).residuals.into_iter().take(window.telling_axes()));
    let sizes: Vec<_> = residuals.map(|residual| residual.error.abs()).collect();
    let limit = 2.0 * OUTLIER_SIGMAS * median(sizes.iter().copied());
    let squares: f64 = sizes.iter().map(|size| size.min(limit).powi(2)).sum();
    (!sizes.is_empty()).then(|| (squares / sizes.len() as f64).sqrt().to_degrees())
}

pub fn of(window: &Window, observed_noise_deg: Option<f64>) -> Vec<String> {
    let configured = window.parameters.bearing_noise_deg;
    let noise = observed_noise_deg.filter(|seen| *seen > TOO_LOW * configured).map(|seen| {
        format!("the bearings scatter by {seen:.2}° but `bearing_noise_deg` is {configured}; raise it, or check the calibration")
    });
    let cameras = window.robots.iter().filter_map(|robot| {
        let (name, turn) = (&robot.name, robot.camera.misalignment?);
        let (degrees, [x, y, z]) = (turn.angle().to_degrees(), <[f64; 3]>::from(*turn.axis()?).map(|it| (it * 10.0).round() / 10.0 + 0.0));
        Some(format!(
            "the sightings of {name} are not used: they fit only when turned by {degrees:.0}° about ({x:.1}, {y:.1}, {z:.1}) in \
             its body frame; check its camera's mounting"
        ))
    });
    let stranded = window.robots[1..].iter().filter(|robot| robot.camera.is_stranded()).map(|robot| {
        format!(
            "the sightings of {} are not used: its odometry is known at none of their stamps; check them",
            robot.name
        )
    });
    noise.into_iter().chain(cameras).chain(stranded).collect()
}
