use mutual_localization::simulation::{Scenario, Scene, trial};
use mutual_localization::{Motion, Parameters};
use nalgebra::{Quaternion, UnitQuaternion};

use crate::{edit_bearings, solved};

#[test]
fn clutter_strangers_and_lamps_do_not_mislead() {
    for (seed, misjudged) in [(0, 1.0), (1, 1.0), (2, 1.0), (3, 1.0 / 3.0), (5, 3.0)] {
        let mut scenario = Scenario::cluttered(seed);
        scenario.model.motion = if seed == 1 { Motion::Gravity } else { Motion::Free };
        let mut parameters = scenario.parameters();
        parameters.bearing_noise_deg *= misjudged;
        let (solution, outcomes) = trial::run(&scenario, &parameters).unwrap();
        let noise = solution.observed_noise_deg.unwrap().to_radians();
        assert!((noise / scenario.bearing_noise - 1.0).abs() < 0.15, "seed {seed}: {noise}");
        assert_eq!(
            solution.warnings.iter().any(|warning| warning.contains("bearing_noise_deg")),
            misjudged < 1.0
        );
        assert_eq!(outcomes[4].verdict.status(), "unseen");
        for outcome in outcomes.iter().filter(|outcome| outcome.true_sightings >= 100) {
            assert!(
                outcome.score.is_some_and(|score| !score.is_confidently_wrong() && score.error < 0.15),
                "seed {seed}: {outcome:?}"
            );
        }
    }
}

#[test]
fn clock_offsets_are_found_when_asked_for() {
    let mut scenario =
        Scenario { seed: 1, duration: 120.0, tracks: false, clock_offset: 1.0, ..Scenario::default() };
    scenario.model.estimate_time_offset = true;
    for outcome in trial::run(&scenario, &scenario.parameters()).unwrap().1 {
        assert!(outcome.score.is_some_and(|score| score.clock_error.abs() < 0.01), "{outcome:?}");
    }
}

#[test]
fn an_unmodelled_clock_offset_is_named_and_not_taken_for_drift() {
    let mut named = 0;
    for seed in 0..3 {
        let scenario =
            Scenario { seed, duration: 60.0, tracks: false, clock_offset: 1.0, ..Scenario::default() };
        let scene = Scene::generate(&scenario);
        for (name, verdict) in &solved(&scene, &scenario).teammates {
            if let Some(estimate) = verdict.estimate() {
                assert!(scene.rms_position_error(name, estimate) < 0.15, "seed {seed}, {name}");
                continue;
            }
            let told = verdict
                .reason()
                .and_then(|it| it.split_once("off by about ")?.1.split(' ').next()?.parse::<f64>().ok());
            let truth = scene.truth.teammates[name].time_offset;
            assert!(
                told.is_some_and(|told| (told - truth).abs() < 0.1),
                "seed {seed}: {truth} s, but {verdict:?}"
            );
            named += 1;
        }
    }
    assert!(named >= 6, "only {named} offsets were large enough to be named");
}

#[test]
fn optical_axes_taken_for_body_axes_are_named() {
    let scenario = Scenario { seed: 2, tracks: false, ..Scenario::default() };
    let mut scene = Scene::generate(&scenario);
    let body_from_optical = UnitQuaternion::new_normalize(Quaternion::new(0.5, -0.5, 0.5, -0.5));
    edit_bearings(&mut scene, |_, _, bearing| {
        bearing.direction = body_from_optical.inverse() * bearing.direction;
        true
    });
    let solution = solved(&scene, &scenario);
    assert!(solution.teammates.values().all(|verdict| verdict.estimate().is_none()));
    assert!(
        solution.warnings.iter().any(|warning| warning.contains("[-0.500, 0.500, -0.500, 0.500]")),
        "{:?}",
        solution.warnings
    );
}

/// In each of these scenes one link follows the wrong robot out of a crossing.
#[test]
fn teammates_whose_bearings_cross_are_all_localized() {
    for seed in [13, 34] {
        let scenario = Scenario { seed, duration: 60.0, tracks: false, ..Scenario::default() };
        for outcome in trial::run(&scenario, &scenario.parameters()).unwrap().1 {
            assert!(outcome.score.is_some_and(|score| score.error < 0.05), "seed {seed}: {outcome:?}");
        }
    }
}

/// Returns how many are localized, and how many are told that their clock is off.
fn assert_none_is_wrong(scenario: &Scenario, parameters: &Parameters) -> [usize; 2] {
    let (solution, outcomes) = trial::run(scenario, parameters).unwrap();
    for outcome in &outcomes {
        let is_wrong = outcome.score.is_some_and(|score| score.is_confidently_wrong());
        assert!(!is_wrong, "seed {}: {outcome:?}", scenario.seed);
    }
    [
        outcomes.iter().filter(|it| it.score.is_some()).count(),
        solution.reason_codes.values().filter(|it| **it == "clock_offset").count(),
    ]
}

/// In these scenes a wrong pose fits one or two short looks at a teammate whose clock is off.
#[test]
fn an_unmodelled_clock_offset_gives_no_wrong_pose_in_a_narrow_view() {
    let mut answered = 0;
    for seed in [6, 16, 18, 20, 66, 140, 173] {
        let scenario = Scenario { clock_offset: 1.0, ..Scenario::cluttered(seed) };
        let [localized, told] = assert_none_is_wrong(&scenario, &scenario.parameters());
        answered += localized + told;
    }
    assert!(answered >= 14, "of 28 in view, {answered} are localized or told of their clock");
}

/// With gates three times too wide, a stranger fits the hidden teammate, or another robot bends a fit.
#[test]
fn overstated_noise_gives_no_wrong_pose() {
    for seed in [26, 162, 177] {
        let scenario = Scenario::cluttered(seed);
        let mut parameters = scenario.parameters();
        parameters.bearing_noise_deg *= 3.0;
        assert!(assert_none_is_wrong(&scenario, &parameters)[0] >= 3, "seed {seed}");
    }
}
