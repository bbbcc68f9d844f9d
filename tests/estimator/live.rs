use mutual_localization::simulation::{Drift, Label, Scenario, Scene, trial};
use mutual_localization::{Localizer, Parameters, Pose, Rejected, Stamp, Trajectory};

use crate::{edit_bearings, robot};

/// For each update: its seconds since the start, and robot1's error if it is localized.
struct History(Vec<(f64, Option<f64>)>);

impl History {
    fn of(scene: &Scene, parameters: &Parameters) -> Self {
        let (start, mut states) = (scene.observations.observer.samples()[0].0, Vec::new());
        trial::replay(&scene.observations, parameters, |state| {
            let estimate = state.teammates.get(&robot(1)).and_then(|verdict| verdict.estimate());
            // Between a silence and its discovery, the frame is judged at the last pose that it was for.
            let poses = scene.observations.teammates[&robot(1)].samples();
            let error = estimate.map(|estimate| {
                let newest = poses[poses.partition_point(|pose| pose.0 <= state.stamp) - 1].0;
                scene.position_error(&robot(1), estimate, newest).unwrap()
            });
            states.push((state.stamp.seconds_since(start), error));
        })
        .unwrap();
        Self(states)
    }

    fn between(&self, from: f64, to: f64) -> Vec<Option<f64>> {
        let errors: Vec<_> =
            self.0.iter().filter(|(time, _)| (from..to).contains(time)).map(|state| state.1).collect();
        assert!(!errors.is_empty());
        errors
    }

    fn assert_followed(&self, from: f64, to: f64) {
        let errors = self.between(from, to);
        assert!(
            errors.iter().all(|error| error.is_some_and(|error| error < 0.6)),
            "{from} to {to} s: {errors:.2?}"
        );
    }

    fn assert_withheld(&self, from: f64, to: f64) {
        let errors = self.between(from, to);
        assert!(errors.iter().all(Option::is_none), "{from} to {to} s: {errors:.2?}");
    }
}

fn loose(seed: u64, duration: f64) -> Scenario {
    Scenario { seed, duration, tracks: false, ..Scenario::default() }
}

/// Changes or drops robot1's poses, given each one's seconds since the start.
fn edit_odometry(scene: &mut Scene, edit: impl Fn(f64, Pose) -> Option<Pose>) {
    let start = scene.observations.observer.samples()[0].0;
    let path = scene.observations.teammates.get_mut(&robot(1)).unwrap();
    *path = path
        .samples()
        .iter()
        .filter_map(|(stamp, pose)| Some((*stamp, edit(stamp.seconds_since(start), *pose)?)))
        .collect();
}

#[test]
fn drift_is_followed() {
    let drift = Drift { share_of_distance: 0.01, degrees_per_minute: 1.0 };
    let scenario = Scenario { drift, range: [5.0, 10.0], ..loose(0, 240.0) };
    History::of(&Scene::generate(&scenario), &scenario.parameters()).assert_followed(25.0, 240.0);
}

#[test]
fn a_reset_withdraws_the_transform_at_once_and_a_new_one_is_found() {
    let scenario = Scenario { reset_at: Some(30.2), ..loose(1, 60.0) };
    let history = History::of(&Scene::generate(&scenario), &scenario.parameters());
    history.assert_followed(20.0, 30.1);
    history.assert_withheld(30.19, 30.3);
    history.assert_followed(50.0, 60.0);
    assert!(history.0.iter().filter_map(|state| state.1).all(|error| error < 1.0));
}

#[test]
fn a_teammate_may_join_leave_and_come_back_in_another_frame() {
    let scenario = loose(2, 110.0);
    let mut scene = Scene::generate(&scenario);
    edit_odometry(&mut scene, |time, pose| match time {
        10.0..40.0 => Some(pose),
        70.0.. => Some(Pose::translation(2.0, -1.0, 0.5) * pose),
        _ => None,
    });
    let history = History::of(&scene, &scenario.parameters());
    history.assert_followed(30.0, 40.0);
    history.assert_withheld(43.0, 72.0);
    history.assert_followed(95.0, 110.0);
    assert!(history.0.iter().filter_map(|state| state.1).all(|error| error < 1.0));
}

#[test]
fn a_lock_is_dropped_when_the_marker_is_not_where_it_should_be() {
    let scenario = loose(3, 50.0);
    let mut scene = Scene::generate(&scenario);
    edit_bearings(&mut scene, |time, label, _| time < 30.0 || *label != Label::Teammate(robot(1)));
    let history = History::of(&scene, &scenario.parameters());
    history.assert_followed(20.0, 30.0);
    history.assert_withheld(34.5, 50.0);
}

#[test]
fn standing_still_does_not_flush_what_motion_showed() {
    let scenario = loose(4, 25.0);
    let mut scene = Scene::generate(&scenario);
    // The last frame's moment lasts for two more minutes, four times the window.
    let stop = scene.observations.bearings.last().unwrap().stamp;
    let ticks = || (1..1200).map(|tick| stop.offset_by(0.1 * f64::from(tick)));
    let freeze = |path: &mut Trajectory| {
        let (moving, held) =
            (path.samples().iter().copied().filter(|sample| sample.0 < stop), path.at(stop).unwrap());
        // A hover is never exact. One pose that is repeated in flight would be odometry that has hung.
        let hovering =
            |stamp: Stamp| (stamp, Pose::translation(0.0, 0.0, 1e-4 * stamp.seconds().sin()) * held);
        *path = moving.chain(ticks().map(hovering)).chain([(stop, held)]).collect();
    };
    let (observations, truth) = (&mut scene.observations, &mut scene.truth);
    let true_paths = truth.teammates.values_mut().map(|teammate| &mut teammate.world_from_body);
    observations
        .teammates
        .values_mut()
        .chain(true_paths)
        .chain([&mut observations.observer, &mut truth.world_from_observer])
        .for_each(freeze);
    let last: Vec<_> =
        observations.bearings.iter().copied().filter(|bearing| bearing.stamp == stop).collect();
    for (stamp, mut bearing) in ticks().flat_map(|stamp| last.iter().map(move |bearing| (stamp, *bearing))) {
        bearing.stamp = stamp;
        observations.bearings.push(bearing);
    }
    let mut parameters = scenario.parameters();
    parameters.window.max_frames = 350;
    History::of(&scene, &parameters).assert_followed(120.0, 144.0);
}

#[test]
fn one_wild_stamp_is_ignored_but_a_new_clock_is_taken() {
    let mut localizer = Localizer::new(Parameters::default()).unwrap();
    let mut add = |seconds: f64| {
        let result = localizer.add_observer_pose(Stamp::from_seconds(seconds), Pose::identity());
        result.map(|()| localizer.update().map(|state| state.stamp.seconds()))
    };
    assert_eq!(add(100.0), Ok(Some(100.0)));
    assert!(matches!(add(1e9), Err(Rejected::StrayStamp { .. })));
    assert!(matches!(add(100.0), Err(Rejected::RepeatedStamp(_))));
    assert_eq!(add(101.0), Ok(Some(101.0)));
    assert!(add(1.0).is_err() && add(1.5).is_err());
    assert_eq!(add(2.0), Ok(Some(2.0)));
}

#[test]
fn a_restart_during_a_short_silence_gives_no_wrong_pose() {
    let scenario = loose(5, 60.0);
    let mut scene = Scene::generate(&scenario);
    let new_frame = Pose::translation(0.9, -0.6, 0.0);
    edit_odometry(&mut scene, |time, pose| match time {
        ..30.0 => Some(pose),
        30.6.. => Some(new_frame * pose),
        _ => None,
    });
    let history = History::of(&scene, &scenario.parameters());
    history.assert_followed(20.0, 30.0);
    history.assert_withheld(30.65, 32.0);
    history.assert_followed(50.0, 60.0);
    assert!(history.0.iter().filter_map(|state| state.1).all(|error| error < 0.6));
}

/// The window is short, and a teammate that is never in view keeps the search going as it slides.
#[test]
fn the_window_slides_under_open_hypotheses() {
    let scenario = Scenario { duration: 90.0, ..Scenario::cluttered(0) };
    let mut parameters = scenario.parameters();
    parameters.window.max_frames = 40;
    let history = History::of(&Scene::generate(&scenario), &parameters);
    assert!(history.between(60.0, 90.0).iter().flatten().filter(|error| **error < 0.6).count() > 30);
}
