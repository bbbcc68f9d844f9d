use super::*;
use crate::geometry::{Rotation, Similarity, Stamp, Trajectory, Vec3};
use crate::simulation::{normal_vector, seeded};
use crate::{Bearing, Motion, Pose, TeammateId};

const LAMPS: [Vec3; 3] = [Vec3::new(6.0, 0.0, 0.0), Vec3::new(6.0, 0.4, 0.0), Vec3::new(7.0, 3.0, 0.0)];
const FRAMES: usize = 1200;

fn times() -> impl Iterator<Item = f64> {
    (0..FRAMES).map(|it| 0.2 * it as f64)
}

fn camera_at(time: f64) -> Pose {
    Pose::new(
        Vec3::new((0.2 * time).sin(), 2.0 * (0.13 * time).cos(), 0.0),
        Vec3::z() * 0.3 * (0.11 * time).sin(),
    )
}

/// It passes in front of the lamps again and again.
fn robot_at(time: f64) -> Vec3 {
    Vec3::new(4.0 + (0.07 * time).cos(), 2.0 * (0.05 * time).sin(), 0.0)
}

fn seen(time: f64, point: &Vec3) -> Vec3 {
    camera_at(time).inverse_transform_point(&(*point).into()).coords.normalize()
}

/// Four minutes of a camera that sees these lamps and the robot. `spoil` is given the time and a true direction.
fn recording(lamps: &[Vec3], spoil: impl Fn(f64, Vec3) -> Vec3) -> Observations {
    let (mut observations, mut random) = (Observations::default(), seeded(0));
    for time in times() {
        let stamp = Stamp::from_seconds(time);
        observations.observer.insert(stamp, camera_at(time));
        for point in lamps.iter().chain([&robot_at(time)]) {
            let direction = spoil(time, seen(time, point)) + normal_vector(&mut random) * 0.004;
            observations.bearings.push(Bearing::new(
                stamp,
                Pose::identity(),
                Direction::new_normalize(direction),
                None,
            ));
        }
    }
    observations
}

/// With the robot's path as a teammate's odometry, so many seconds ahead.
fn with_teammate(mut observations: Observations, ahead: f64) -> Observations {
    let mut path = Trajectory::default();
    for time in times() {
        path.insert(Stamp::from_seconds(time), Pose::new(robot_at(time + ahead), Vec3::zeros()));
    }
    observations.teammates.insert(TeammateId::new("robot"), path);
    observations
}

fn sorted(observations: &Observations, motion: Motion) -> Option<Sorted> {
    let mut parameters = Parameters::default();
    (parameters.model.motion, parameters.bearing_noise_deg) = (motion, 1.0);
    Sorted::new(observations, &parameters)
}

fn assert_has_the_lamps(Sorted { landmarks, .. }: &Sorted) {
    assert_eq!(landmarks.len(), LAMPS.len(), "{landmarks:?}");
    for lamp in LAMPS {
        assert!(landmarks.iter().any(|it| (it.position - lamp).norm() < 0.05), "{landmarks:?}");
    }
}

/// How many of the rays that are left point at the robot, to within three times their noise.
fn of_robot(Sorted { rest, .. }: &Sorted) -> usize {
    let is_its = |it: &&Bearing| {
        let time = it.stamp.seconds_since(Stamp::from_seconds(0.0));
        it.direction.angle(&seen(time, &robot_at(time))) < 0.014
    };
    rest.bearings.iter().filter(is_its).count()
}

#[test]
fn lamps_are_mapped_and_taken_out_and_a_teammate_stays() {
    for motion in [Motion::Free, Motion::Planar] {
        let sorted = sorted(&with_teammate(recording(&LAMPS, |_, it| it), 0.0), motion).unwrap();
        assert_has_the_lamps(&sorted);
        let count = sorted.rest.bearings.len();
        assert!((FRAMES..FRAMES + 30).contains(&count), "{count}");
        assert!(of_robot(&sorted) > FRAMES * 95 / 100, "{}", of_robot(&sorted));
    }
}

#[test]
fn a_stranger_that_does_not_linger_stays() {
    let (mut observations, mut random) = (recording(&LAMPS, |_, it| it), seeded(1));
    for (frame, time) in observations.bearings.chunks_mut(LAMPS.len() + 1).zip(times()) {
        let stranger = Vec3::new(3.0 * (0.07 * time).cos(), 4.0 * (0.05 * time).sin(), 0.6);
        let direction = seen(time, &stranger) + normal_vector(&mut random) * 0.004;
        frame[LAMPS.len()].direction = Direction::new_normalize(direction);
    }
    let sorted = sorted(&observations, Motion::Free).unwrap();
    assert_has_the_lamps(&sorted);
    assert!((FRAMES..FRAMES + 30).contains(&sorted.rest.bearings.len()), "{}", sorted.rest.bearings.len());
}

#[test]
fn nothing_is_taken_out_without_lamps_or_with_drift() {
    let drifting = recording(&LAMPS, |time, it| Rotation::new(Vec3::z() * 0.005 * time) * it);
    for observations in [recording(&[], |_, it| it), drifting, Observations::default()] {
        assert!([Motion::Free, Motion::Planar].iter().all(|it| sorted(&observations, *it).is_none()));
    }
}

#[test]
fn a_wrong_focal_length_and_steps_of_the_heading_make_no_further_lamps_and_are_undone() {
    let spoil = |time: f64, direction: Vec3| {
        let step = if (time / 20.0) as u32 % 6 == 3 { 0.035 } else { 0.0 };
        let turned = Rotation::new(Vec3::z() * step) * direction;
        Vec3::new(turned.x / 1.04, turned.y, turned.z).normalize()
    };
    let sorted = sorted(&with_teammate(recording(&LAMPS, spoil), 0.0), Motion::Planar).unwrap();
    assert_has_the_lamps(&sorted);
    assert!(of_robot(&sorted) > FRAMES * 95 / 100, "{}", of_robot(&sorted));
}

#[test]
fn only_a_teammate_that_is_there_keeps_its_rays_where_it_hides_a_lamp() {
    let mut hiding = recording(&LAMPS, |_, it| it);
    let frames = hiding.bearings.chunks(LAMPS.len() + 1).flat_map(|frame| {
        let robot = frame[LAMPS.len()];
        frame.iter().copied().filter(move |it| *it == robot || it.direction.angle(&robot.direction) > 0.05)
    });
    hiding.bearings = frames.collect();
    let kept = |ahead: f64| of_robot(&sorted(&with_teammate(hiding.clone(), ahead), Motion::Planar).unwrap());
    let [with_own_path, with_other_path] = [0.0, 37.0].map(kept);
    assert!(with_own_path > FRAMES * 95 / 100, "{with_own_path}");
    assert!(with_other_path < FRAMES * 92 / 100, "{with_other_path}");
}

#[test]
fn a_teammates_fit_agrees_with_its_true_frame_and_not_with_one_beside_it() {
    let sorted = sorted(&with_teammate(recording(&LAMPS, |_, it| it), 0.0), Motion::Planar).unwrap();
    let [fitted] = sorted.teammates[..] else { panic!("{:?}", sorted.teammates) };
    let beside = Similarity { translation: Vec3::x() * 0.5, ..Similarity::identity() };
    assert_eq!([Similarity::identity(), beside].map(|it| fitted.agrees_with(&it)), [true, false]);
}
