//! A program written against the release that added the team's sightings, ranges and ids.
//!
//! It uses the crate's root alone. A change that needs any line of it altered breaks users' programs.

use std::collections::BTreeMap;
use std::path::Path;

use mutual_localization::{
    Axes, Bearing, Direction, Estimate, InvalidParameter, Limits, LoadError, Localizer, MarkerId, Motion,
    Observations, Parameters, Pose, RadioRange, Range, Reading, RecordingError, RecordingReader, Rejected,
    Robot, Solution, Stamp, TeammateId, Vec3, solve,
};

const FRAMES: u32 = 200;

/// Robot 0 is the observer. It sees robot 1 alone, and only robot 1 sees robot 2.
fn name(robot: usize) -> Option<TeammateId> {
    (robot > 0).then(|| TeammateId::new(["", "near", "far"][robot]))
}

fn frame_of(robot: usize) -> Pose {
    Pose::new(Vec3::new(1.0, -2.0, 0.2) * robot as f64, Vec3::z() * 0.8 * robot as f64)
}

fn body(robot: usize, time: f64) -> Pose {
    let wave = |rate: f64| (time * rate * (1.0 + 0.3 * robot as f64) + robot as f64).sin();
    Pose::new(Vec3::new(3.0 * robot as f64 + wave(0.5), wave(0.8), 0.3 * wave(0.6)), Vec3::z() * wave(0.4))
}

fn observations() -> Observations {
    let mut observations = Observations::default();
    for time in (0..FRAMES).map(|index| f64::from(index) / 10.0) {
        let stamp = Stamp::from_seconds(time);
        observations.observer.insert(stamp, body(0, time));
        for robot in 1..3 {
            let poses = observations.teammates.entry(name(robot).unwrap()).or_default();
            poses.insert(stamp, frame_of(robot).inverse() * body(robot, time));
            let towards = body(robot - 1, time).inv_mul(&body(robot, time)).translation.vector;
            let bearing = Bearing::new(stamp, Pose::identity(), Direction::new_normalize(towards), None)
                .with_range(Some(Range::new(towards.norm(), Some(0.05))))
                .with_id(Some(MarkerId(robot as i64)));
            match name(robot - 1) {
                None => observations.bearings.push(bearing),
                Some(seer) => observations.teammate_bearings.entry(seer).or_default().push(bearing),
            }
            let range = Range::new(towards.norm(), None);
            observations.radio_ranges.push(RadioRange::new(stamp, [name(robot - 1), name(robot)], range));
        }
    }
    observations
}

fn parameters() -> Parameters {
    let (mut parameters, mut near) = (Parameters::default(), Robot::default());
    (parameters.model.motion, near.ids) = (Motion::Gravity, vec![1]);
    parameters.robots.insert("near".into(), near);
    parameters
}

fn assert_team_is_placed(solution: &Solution) {
    for robot in 1..3 {
        let verdict = &solution.teammates[&name(robot).unwrap()];
        let estimate = verdict.estimate().unwrap_or_else(|| panic!("{verdict:?}"));
        let error = (estimate.observer_from_teammate.translation - frame_of(robot).translation.vector).norm();
        assert!(error < 0.05 && estimate.position_std < 0.5, "robot {robot} is {error} m off");
        assert!(estimate.certified && estimate.seen_by.contains(&name(robot - 1)));
        assert_eq!(estimate.markers, [(MarkerId(robot as i64), Vec3::zeros())]);
    }
    assert!(solution.reason_codes.is_empty() && solution.observer_scale.is_none());
}

#[test]
fn solve_places_a_robot_that_only_a_teammate_sees() {
    assert_team_is_placed(&solve(&observations(), &parameters()).unwrap());
}

#[test]
fn a_localizer_does_too_and_forgets_on_request() {
    let (data, mut localizer) = (observations(), Localizer::new(parameters()).unwrap());
    let near = name(1).unwrap();
    for (index, &(stamp, pose)) in data.observer.samples().iter().enumerate() {
        localizer.add_observer_pose(stamp, pose).unwrap();
        for (name, poses) in &data.teammates {
            localizer.add_teammate_pose(name, stamp, poses.samples()[index].1).unwrap();
        }
        localizer.add_frame(None, stamp, &data.bearings[index..=index]).unwrap();
        localizer.add_frame(Some(&near), stamp, &data.teammate_bearings[&near][index..=index]).unwrap();
        data.radio_ranges[2 * index..][..2]
            .iter()
            .for_each(|range| localizer.add_radio_range(range).unwrap());
        localizer.update();
    }
    assert_team_is_placed(localizer.solution());
    assert!(localizer.forget(&near));
    assert_eq!(localizer.solution().reason_codes[&near], "restarted");
}

#[test]
fn a_reader_plays_a_folder_and_names_what_is_missing() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("teammates")).unwrap();
    let poses = "0 0 0 0 0 0 0 1\n1 0.1 0 0 0 0 0 1\n";
    let files =
        [("observer.tum", poses), ("teammates/near.tum", poses), ("bearings.csv", "t,x,y,z\n0.5,1,0,0\n")];
    files.iter().for_each(|(name, text)| std::fs::write(folder.path().join(name), text).unwrap());

    let mut reader = RecordingReader::open(folder.path(), &[], None).unwrap();
    assert_eq!((reader.teammates(), reader.warnings()), (vec![name(1).unwrap()], Vec::<String>::new()));
    let mut localizer = Localizer::new(reader.parameters().clone()).unwrap();
    let readings: Vec<Reading> = reader.readings().unwrap().map(Result::unwrap).collect();
    readings.iter().for_each(|reading| reading.add_to(&mut localizer).unwrap());
    assert_eq!((readings.len(), readings[4].arrived()), (5, Stamp::from_seconds(1.0)));
    assert_eq!(reader.observations().unwrap().bearings.len(), 1);

    let missing: Option<RecordingError> =
        RecordingReader::open(folder.path().join("absent"), &[], None).err();
    assert!(missing.unwrap().to_string().contains("absent"));
    let missing: LoadError = Parameters::from_file(Path::new("absent.yaml"), None).unwrap_err();
    assert!(missing.to_string().contains("absent.yaml"));
}

/// Compiles if each field is public and of exactly this type.
macro_rules! fields {
    ($owner:ty { $($($path:ident).+: $kind:ty),+ $(,)? }) => {
        $(let _: fn($owner) -> $kind = |owner| owner.$($path).+;)+
    };
}

/// It passes by compiling.
#[test]
fn the_interface_keeps_its_shape() {
    type Name = Option<TeammateId>;
    let _: fn(&mut Localizer, Limits) -> Result<(), InvalidParameter> = Localizer::set_limits;
    let _: fn(&'static str) -> Rejected = Rejected::ImpossibleRange;
    let _ = [Axes::Enu, Axes::Ned];
    fields!(Range { metres: f64, std: Option<f64> });
    fields!(RadioRange { stamp: Stamp, from: Name, to: Name, range: Range });
    fields!(Bearing { range: Option<Range>, id: Option<MarkerId> });
    fields!(Observations { empty_frames: Vec<(Name, Stamp)> });
    fields!(Solution { reason_codes: BTreeMap<TeammateId, &'static str>, observer_scale: Option<f64> });
    fields!(Estimate { seen_by: Vec<Name>, certified: bool, position_std: f64 });
    fields!(Robot { marker_offset: Option<[f64; 3]>, marker_offsets: Vec<f64>, time_offset: f64, axes: Option<Axes> });
    fields!(Parameters {
        odometry.axes: Axes,
        limits.require_certificate: bool,
        vision.camera.time_offset: Option<f64>,
        vision.detector.tag_size: Option<f64>,
        vision.detector.use_ids: bool,
        wiring.transform_tolerance: f64,
        wiring.topics.sightings: String,
        wiring.topics.ranges: String,
    });
}
