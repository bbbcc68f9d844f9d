//! The estimator on seeded scenes. `cargo bench --bench accuracy` runs the same kinds at length.

mod certificate;
mod evidence;
mod flight;
mod input;
mod integrity;
mod live;
mod loose;
mod restart;
mod setup;
mod tracks;
mod undecidable;

use mutual_localization::simulation::{Label, Scenario, Scene};
use mutual_localization::{Bearing, Solution, TeammateId, Verdict, solve};

fn robot(number: usize) -> TeammateId {
    TeammateId::new(&format!("robot{number}"))
}

fn solved(scene: &Scene, scenario: &Scenario) -> Solution {
    solve(&scene.observations, &scenario.parameters()).unwrap()
}

/// Panics with the reason unless the teammate is localized.
fn error_of(scene: &Scene, solution: &Solution, number: usize) -> f64 {
    match &solution.teammates[&robot(number)] {
        Verdict::Localized(estimate) => scene.rms_position_error(&robot(number), estimate),
        other => panic!("robot{number} is {other:?}"),
    }
}

/// Changes or drops bearings, given each one's seconds since the start and what it saw.
fn edit_bearings(scene: &mut Scene, mut keep: impl FnMut(f64, &Label, &mut Bearing) -> bool) {
    let start = scene.observations.observer.samples()[0].0;
    let labelled = std::mem::take(&mut scene.observations.bearings)
        .into_iter()
        .zip(std::mem::take(&mut scene.truth.labels));
    (scene.observations.bearings, scene.truth.labels) = labelled
        .filter_map(|(mut bearing, label)| {
            keep(bearing.stamp.seconds_since(start), &label, &mut bearing).then_some((bearing, label))
        })
        .unzip();
}
