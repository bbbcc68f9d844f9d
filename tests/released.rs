//! A program written against release 0.1.0, which must keep compiling and working.
//!
//! It uses the crate's root alone. Add to it when the interface grows; a change that needs any line
//! of it altered breaks users' programs.

use std::collections::BTreeMap;
use std::error::Error;
use std::fmt::{Debug, Display};
use std::hash::Hash;

use mutual_localization::{
    Bearing, Certificate, Coverage, Direction, Estimate, InvalidParameter, Limits, Localizer, Model, Motion,
    Observations, Odometry, Parameters, Pose, Rejected, Rotation, Similarity, Solution, SolveError, Stamp,
    TeammateId, TrackId, Trajectory, Vec3, Verdict, Window, solve,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

const FRAMES: usize = 400;
/// In seconds.
const PERIOD: f64 = 0.1;
/// Amplitude of the bearings' errors, in radians.
const NOISE: f64 = 0.002;
/// In metres.
const MAX_POSITION_ERROR: f64 = 0.03;
/// In radians.
const MAX_ROTATION_ERROR: f64 = 0.01;

struct Teammate {
    name: TeammateId,
    track: TrackId,
    observer_from_teammate: Pose,
    /// Its place in the observer's odometry frame at a time.
    path: fn(f64) -> Vec3,
}

fn team() -> [Teammate; 2] {
    [
        Teammate {
            name: TeammateId::new("ahead"),
            track: TrackId(7),
            observer_from_teammate: Pose::new(Vec3::new(2.0, -1.0, 0.5), Vec3::new(0.3, -0.2, 1.1)),
            path: |t| Vec3::new(3.8 + 0.3 * (0.83 * t).sin(), 1.3 * (0.47 * t).cos(), (0.71 * t + 1.0).sin()),
        },
        Teammate {
            name: TeammateId::new("beside"),
            track: TrackId(3),
            observer_from_teammate: Pose::new(Vec3::new(-1.5, 2.0, -0.4), Vec3::new(-0.5, 0.4, -2.0)),
            path: |t| Vec3::new(1.3 * (0.59 * t).sin(), 3.9 + 0.3 * (0.37 * t).cos(), (0.93 * t + 2.0).sin()),
        },
    ]
}

/// What the observer hears and sees at one time.
struct Frame {
    stamp: Stamp,
    observer: Pose,
    teammates: [(TeammateId, Pose); 2],
    bearings: [Bearing; 2],
}

fn frame(index: usize) -> Frame {
    let time = index as f64 * PERIOD;
    let stamp = Stamp::from_seconds(1000.0 + time);
    let position = Vec3::new(0.5 * (0.67 * time).cos(), 0.5 * (1.03 * time).sin(), 0.5 * (0.41 * time).sin());
    let observer = Pose::new(position, Vec3::z() * 0.4 * (0.3 * time).sin());
    let body_from_camera = Pose::new(Vec3::new(0.05, 0.0, 0.05), Vec3::new(0.0, 0.2, 0.0));
    let camera = observer * body_from_camera;
    let teammates = team().map(|teammate| {
        let body = Pose::new((teammate.path)(time), Vec3::z() * 0.5 * (0.2 * time).cos());
        (teammate.name, teammate.observer_from_teammate.inverse() * body)
    });
    let bearings = team().map(|teammate| {
        let ray = (teammate.path)(time) - camera.translation.vector;
        assert!((3.0..5.0).contains(&ray.norm()), "the range is {} m", ray.norm());
        // The sine of a fast chirp is as good as random.
        let chirp = (index as f64 + 0.1 * teammate.track.0 as f64).powi(2);
        let error = Vec3::new(1.3, 2.9, 4.7).map(|rate| NOISE * (rate * chirp).sin());
        let direction = Direction::new_normalize(camera.rotation.inverse() * ray.normalize() + error);
        Bearing::new(stamp, body_from_camera, direction, Some(teammate.track))
    });
    Frame { stamp, observer, teammates, bearings }
}

fn assert_team_is_placed(solution: &Solution) {
    assert_eq!(solution.teammates.len(), 2);
    for teammate in team() {
        let verdict = &solution.teammates[&teammate.name];
        let Verdict::Localized(estimate) = verdict else { panic!("{}: {verdict:?}", teammate.name) };
        assert_eq!((verdict.status(), verdict.reason()), ("localized", None));
        assert_eq!(verdict.estimate(), Some(&**estimate));
        let (found, truth) = (estimate.observer_from_teammate, teammate.observer_from_teammate);
        let distance = (found.translation - truth.translation.vector).norm();
        let angle = found.rotation.angle_to(&truth.rotation);
        assert!(distance < MAX_POSITION_ERROR, "{} is {distance} m off", teammate.name);
        assert!(angle < MAX_ROTATION_ERROR, "{} is {angle} rad off", teammate.name);
        assert_eq!((found.scale, estimate.marker_offset, estimate.time_offset), (1.0, Vec3::zeros(), 0.0));
        assert_eq!(estimate.tracks, [teammate.track]);
        assert!(estimate.sightings > 0 && estimate.covariance.diagonal().min() > 0.0);
    }
}

#[test]
fn solve_places_the_team() {
    let mut observations = Observations::default();
    for frame in (0..FRAMES).map(frame) {
        assert!(observations.observer.insert(frame.stamp, frame.observer));
        for (name, pose) in frame.teammates {
            observations.teammates.entry(name).or_default().insert(frame.stamp, pose);
        }
        observations.bearings.extend(frame.bearings);
    }
    let solution = solve(&observations, &Parameters::default()).unwrap();
    assert_team_is_placed(&solution);
    let certificate = solution.certificate;
    assert!(certificate.certified && certificate.lower_bound <= certificate.cost, "{certificate:?}");
    assert_eq!((certificate.status(), certificate.covers), ("certified", Coverage::AssignmentAndPoses));
}

#[test]
fn a_localizer_places_the_team() {
    let mut localizer = Localizer::new(Parameters::default()).unwrap();
    team().iter().for_each(|teammate| localizer.expect_teammate(&teammate.name).unwrap());
    let mut latest = None;
    for frame in (0..FRAMES).map(frame) {
        localizer.add_observer_pose(frame.stamp, frame.observer).unwrap();
        for (name, pose) in &frame.teammates {
            localizer.add_teammate_pose(name, frame.stamp, *pose).unwrap();
        }
        localizer.add_bearings(&frame.bearings).unwrap();
        latest = localizer.update().cloned().or(latest);
    }
    assert_team_is_placed(localizer.solution());
    assert_eq!(latest.as_ref(), Some(localizer.solution()));
    localizer.reset();
    assert!(localizer.solution().teammates.values().all(|verdict| verdict.estimate().is_none()));
}

#[test]
fn bad_input_gives_the_same_errors() {
    let mut parameters = Parameters::default();
    assert!(matches!(solve(&Observations::default(), &parameters), Err(SolveError::Missing(_))));

    let (mut localizer, Frame { stamp, observer, .. }) =
        (Localizer::new(parameters.clone()).unwrap(), frame(0));
    assert_eq!(
        localizer.add_observer_pose(stamp, Pose::translation(f64::NAN, 0.0, 0.0)),
        Err(Rejected::NotFinite)
    );
    assert_eq!(localizer.add_observer_pose(stamp, observer), Ok(()));
    assert_eq!(localizer.add_observer_pose(stamp, observer), Err(Rejected::RepeatedStamp(stamp)));

    parameters.bearing_noise_deg = -1.0;
    let invalid = parameters.validate().unwrap_err();
    assert_eq!(invalid.name, "bearing_noise_deg");
    assert_eq!(solve(&Observations::default(), &parameters), Err(SolveError::from(invalid.clone())));
    assert_eq!(Localizer::new(parameters).unwrap_err(), invalid);
}

// The tests below pass by compiling.

#[test]
fn functions_keep_their_signatures() {
    let _: fn(&Observations, &Parameters) -> Result<Solution, SolveError> = solve;
    let _: fn(&Parameters) -> Result<(), InvalidParameter> = Parameters::validate;

    let _: fn(Parameters) -> Result<Localizer, InvalidParameter> = Localizer::new;
    let _: fn(&mut Localizer, &TeammateId) -> Result<(), Rejected> = Localizer::expect_teammate;
    let _: fn(&mut Localizer, Stamp, Pose) -> Result<(), Rejected> = Localizer::add_observer_pose;
    let _: fn(&mut Localizer, &TeammateId, Stamp, Pose) -> Result<(), Rejected> =
        Localizer::add_teammate_pose;
    let _: fn(&mut Localizer, &[Bearing]) -> Result<(), Rejected> = Localizer::add_bearings;
    let _: fn(&mut Localizer) -> Option<&Solution> = Localizer::update;
    let _: fn(&Localizer) -> &Solution = Localizer::solution;
    let _: fn(&mut Localizer) = Localizer::reset;

    const _: i64 = Stamp::from_nanos(1).nanos();
    let _: fn(i64) -> Stamp = Stamp::from_nanos;
    let _: fn(f64) -> Stamp = Stamp::from_seconds;
    let _: fn(Stamp) -> i64 = Stamp::nanos;
    let _: fn(Stamp) -> f64 = Stamp::seconds;
    let _: fn(Stamp, Stamp) -> f64 = Stamp::seconds_since;
    let _: fn(Stamp, f64) -> Stamp = Stamp::offset_by;

    let _: fn() -> Similarity = Similarity::identity;
    let _: fn(&Similarity, &Vec3) -> Vec3 = Similarity::map_point;
    let _: fn(&Similarity, &Pose) -> Pose = Similarity::map_pose;
    let _: fn(&Similarity, &Pose) -> Pose = Similarity::rigid_at;
    let _: fn(&Similarity) -> Similarity = Similarity::inverse;

    let _: fn(&mut Trajectory, Stamp, Pose) -> bool = Trajectory::insert;
    let _: fn(&Trajectory) -> &[(Stamp, Pose)] = Trajectory::samples;
    let _: fn(&Trajectory) -> Option<(Stamp, Stamp)> = Trajectory::span;
    let _: fn(&Trajectory, Stamp) -> Option<Pose> = Trajectory::at;

    let _: fn(&str) -> TeammateId = TeammateId::new;
    let _: fn(&TeammateId) -> &str = TeammateId::as_str;
    let _: fn(Stamp, Pose, Direction, Option<TrackId>) -> Bearing = Bearing::new;

    let _: fn(&Certificate) -> &'static str = Certificate::status;
    let _: fn(Coverage) -> &'static str = Coverage::as_str;
    let _: fn(&Verdict) -> &'static str = Verdict::status;
    let _: fn(&Verdict) -> Option<&str> = Verdict::reason;
    let _: fn(&Verdict) -> Option<&Estimate> = Verdict::estimate;
}

/// Compiles if each field is public and of exactly this type.
macro_rules! fields {
    ($owner:ty { $($($path:ident).+: $kind:ty),+ $(,)? }) => {
        $(let _: fn($owner) -> $kind = |owner| owner.$($path).+;)+
    };
}

#[test]
fn data_keeps_its_fields() {
    let _: fn(Vec3) -> nalgebra::Vector3<f64> = |same| same;
    let _: fn(Rotation) -> nalgebra::UnitQuaternion<f64> = |same| same;
    let _: fn(Pose) -> nalgebra::Isometry3<f64> = |same| same;
    let _: fn(Direction) -> nalgebra::Unit<Vec3> = |same| same;

    // Users may build these two from their parts, so they cannot gain a field.
    let _: fn(i64) -> TrackId = TrackId;
    let _: fn(Rotation, Vec3, f64) -> Similarity =
        |rotation, translation, scale| Similarity { rotation, translation, scale };

    fields!(Bearing { stamp: Stamp, body_from_camera: Pose, direction: Direction, track: Option<TrackId> });
    fields!(Observations { observer: Trajectory, teammates: BTreeMap<TeammateId, Trajectory>, bearings: Vec<Bearing> });
    fields!(Solution {
        stamp: Stamp,
        certificate: Certificate,
        teammates: BTreeMap<TeammateId, Verdict>,
        observed_noise_deg: Option<f64>,
        warnings: Vec<String>,
        solve_seconds: f64,
    });
    fields!(Certificate { certified: bool, covers: Coverage, cost: f64, lower_bound: f64 });
    fields!(Estimate {
        observer_from_teammate: Similarity,
        marker_offset: Vec3,
        time_offset: f64,
        covariance: nalgebra::Matrix6<f64>,
        tracks: Vec<TrackId>,
        sightings: usize,
    });
    fields!(InvalidParameter { name: String, problem: String });
}

#[test]
fn parameters_keep_their_fields() {
    fields!(Parameters {
        model: Model,
        bearing_noise_deg: f64,
        limits: Limits,
        odometry: Odometry,
        window: Window
    });
    fields!(Model {
        motion: Motion,
        estimate_scale: bool,
        estimate_marker_offset: bool,
        marker_offset: [f64; 3],
        estimate_time_offset: bool,
        max_time_offset: f64,
    });
    fields!(Limits { max_position_std: f64, max_rotation_std_deg: f64, false_match_rate: f64 });
    fields!(Odometry { max_gap: f64, max_jump: f64, jitter: f64 });
    fields!(Window { max_frames: usize, max_rate: f64, max_age: f64 });

    // The root does not name the types of these, but a program reaches their fields.
    fields!(Parameters {
        wiring.teammates: Vec<String>,
        wiring.body_frame: String,
        wiring.publish_tf: bool,
        wiring.topics.odom: String,
        wiring.topics.teammate_pattern: String,
        wiring.topics.teammates: Vec<String>,
        wiring.topics.bearings: String,
        vision.camera.topic: Option<String>,
        vision.camera.translation: Option<[f64; 3]>,
        vision.camera.rotation: Option<[f64; 4]>,
        vision.camera.calibration_file: Option<String>,
        vision.camera.calibration_camera: Option<String>,
        vision.camera.rectified: Option<bool>,
        vision.camera.mask_file: Option<String>,
        vision.detector.decimation: u32,
        vision.detector.blob.min_brightness: u8,
        vision.detector.blob.min_contrast: u8,
        vision.detector.blob.min_area: u32,
        vision.detector.blob.max_area: u32,
        vision.detector.blob.max_elongation: f64,
        vision.detector.blob.hue_deg: Option<f64>,
        vision.detector.blob.hue_tolerance_deg: f64,
    });
    let mut vision = Parameters::default().vision;
    vision.cameras.insert(String::from("front"), vision.camera);
    let _ = (vision.detector.kind, vision.detector.family);
}

#[test]
fn enums_keep_their_variants() {
    let _ = [Motion::Free, Motion::Gravity, Motion::Planar];
    let _ = [Coverage::AssignmentAndPoses, Coverage::Poses];

    let _: fn(Box<Estimate>) -> Verdict = Verdict::Localized;
    let _: [fn(String) -> Verdict; 3] = [Verdict::Unseen, Verdict::Unobservable, Verdict::Ambiguous];

    let _: fn(Stamp) -> Rejected = Rejected::RepeatedStamp;
    let _: fn(Stamp, Stamp) -> Rejected = |stamp, newest| Rejected::StrayStamp { stamp, newest };
    let _: Rejected = Rejected::NotFinite;
    let _: fn(&'static str, usize) -> Rejected = Rejected::TooMany;

    type Span = (Stamp, Stamp);
    let _: fn(InvalidParameter) -> SolveError = SolveError::Parameter;
    let _: fn(String, Stamp) -> SolveError = |what, stamp| SolveError::NotFinite { what, stamp };
    let _: fn(&'static str) -> SolveError = SolveError::Missing;
    let _: fn(&'static str, Span, Span) -> SolveError =
        |odometry, span, bearings| SolveError::NoOverlap { odometry, span, bearings };
    let _: fn(&'static str, usize, usize) -> SolveError =
        |what, count, limit| SolveError::TooLarge { what, count, limit };
}

/// Compiles if each type has these traits, and can be printed and shared between threads.
macro_rules! implement {
    ($($kind:ty),+ => $($bounds:tt)+) => {{
        fn check<T: Debug + Send + Sync + 'static + $($bounds)+>() {}
        $(check::<$kind>();)+
    }};
}

#[test]
fn types_keep_their_traits() {
    implement!(Localizer => Unpin);
    implement!(Stamp => Copy + Default + Ord + Hash + Display);
    implement!(TeammateId => Clone + Ord + Hash + Display);
    implement!(TrackId => Copy + Ord + Hash);
    implement!(Bearing, Similarity, Certificate => Copy + PartialEq);
    implement!(Observations, Trajectory, Solution, Certificate => Clone + Default + PartialEq);
    implement!(Trajectory => FromIterator<(Stamp, Pose)>);
    implement!(Verdict, Estimate => Clone + PartialEq);
    implement!(Motion, Coverage => Copy + Default + Eq);
    implement!(Parameters, Model, Motion, Limits, Odometry, Window => Clone + Default + PartialEq);
    implement!(Parameters, Model, Motion, Limits, Odometry, Window => Serialize + DeserializeOwned);
    implement!(SolveError, Rejected, InvalidParameter => Clone + PartialEq + Error);
}
