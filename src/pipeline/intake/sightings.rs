//! What cameras saw: the observer's own frames, and those that the team shares.

use std::f32::consts::TAU;

use super::radio::checked_range;
use super::{Datum, Intake, check_lengths, checked_stamp};
use crate::geometry::{Direction, Pose, Stamp, direction_from_xyz, pose_from_xyz_xyzw};
use crate::messages::{BearingArray, Header, OrientedSightingArray, SightingArray};
use crate::observations::{
    Bearing, MAX_BEARINGS_PER_FRAME, MarkerId, Orientation, TeammateId, TrackId, View,
};
use crate::parameters::vision::DetectorType;
use crate::pipeline::mounting::CameraFrame;
use crate::pipeline::tf_buffer::{frame_name, short_name};
use crate::pipeline::{Output, Role, oriented_topic};

/// Seconds for which a robot's frames are taken from its topic with orientations alone, after one has come there.
const ORIENTED_PATIENCE: f64 = 1.0;

impl CameraFrame {
    pub(super) fn into_datum(self, seer: Option<TeammateId>) -> Datum {
        Datum::Frame(seer, self.stamp, self.bearings, Some(self.view))
    }
}

impl Intake {
    /// What teammates are to be told of this datum: the observer's own frames, unless they hear those
    /// from the user's front end.
    pub fn to_publish(&self, datum: &Datum) -> Vec<Output> {
        let (detector, topic) = (&self.parameters.vision.detector, &self.parameters.wiring.topics.sightings);
        let (Datum::Frame(None, stamp, bearings, Some(view)), false) =
            (datum, detector.kind == DetectorType::Sightings)
        else {
            return Vec::new();
        };
        let header = Header::new(*stamp, self.mountings.body.as_deref().unwrap_or_default());
        let array = oriented_sighting_array(header, view, bearings);
        let plain = Output::new(topic, array.sightings.clone());
        let oriented = detector.gives_orientations().then(|| Output::new(&oriented_topic(topic), array));
        oriented.into_iter().chain([plain]).collect()
    }

    pub(super) fn queue_bearings(
        &mut self,
        role: &Role,
        array: &BearingArray,
        is_first: bool,
    ) -> Result<(), String> {
        let stamp = self.own_stamp(role, &array.header, is_first)?;
        check_counts(array.directions.len(), &[("tracks", array.tracks.len())])?;
        let mut bearings = Vec::new();
        for (index, xyz) in array.directions.iter().enumerate() {
            let Some(direction) = self.checked_direction(role, stamp, index, *xyz) else { continue };
            bearings.push(Bearing::new(stamp, Pose::identity(), direction, track_at(&array.tracks, index)));
        }
        let view = View { body_from_camera: Pose::identity(), angles: [0.0; 2] };
        let frame =
            CameraFrame { stamp, frame_id: frame_name(&array.header.frame_id).into(), view, bearings };
        self.mountings.waiting.push_back((role.clone(), frame));
        Ok(())
    }

    pub(super) fn read_oriented(
        &mut self,
        role: &Role,
        array: &OrientedSightingArray,
        is_first: bool,
    ) -> Result<Vec<Datum>, String> {
        let data = self.read_sightings(role, &array.sightings, &checked_orientations(array)?, is_first)?;
        self.oriented_at.insert(role.clone(), array.sightings.header.stamp.into());
        Ok(data)
    }

    pub(super) fn read_plain(
        &mut self,
        role: &Role,
        array: &SightingArray,
        is_first: bool,
    ) -> Result<Vec<Datum>, String> {
        let stamp = Stamp::from(array.header.stamp);
        match self.oriented_at.get(role) {
            Some(oriented) if stamp.seconds_since(*oriented).abs() < ORIENTED_PATIENCE => Ok(Vec::new()),
            _ => self.read_sightings(role, array, &[], is_first),
        }
    }

    /// The observer's own frames wait for their mounting.
    fn read_sightings(
        &mut self,
        role: &Role,
        array: &SightingArray,
        orientations: &[Option<Orientation>],
        is_first: bool,
    ) -> Result<Vec<Datum>, String> {
        let Some(name) = role.teammate() else {
            let stamp = self.own_stamp(role, &array.header, is_first)?;
            let frame = self.checked_frame(role, stamp, array, orientations)?;
            self.mountings.waiting.push_back((role.clone(), frame));
            return Ok(Vec::new());
        };
        let frame = self.checked_frame(role, checked_stamp(&array.header, is_first)?, array, orientations)?;
        // We do not hear its TF, so directions in its camera's frame would be taken for others.
        let body = self.teammates.get(name).map_or("", |frames| &frames.body);
        let is_body = |body: &str| short_name(body) == short_name(&frame.frame_id);
        let may_be_body = body.is_empty()
            || frame.frame_id.is_empty()
            || is_body(body)
            || self.mountings.body.as_deref().is_some_and(is_body);
        if !frame.has_mounting() && !may_be_body {
            return Err(format!(
                "it is in the frame `{}`, but the odometry of {name} is of `{body}`; give the directions in \
                 that frame, and the camera's pose there in `camera`",
                frame.frame_id
            ));
        }
        Ok(vec![frame.into_datum(Some(name.clone()))])
    }

    /// The stamp of one of the observer's cameras, on its odometry's clock.
    fn own_stamp(&mut self, role: &Role, header: &Header, is_first: bool) -> Result<Stamp, String> {
        let of_camera = role.camera().and_then(|index| self.time_offsets.get(index).copied());
        let offset = of_camera.unwrap_or(self.front_end_time_offset);
        let stamp = checked_stamp(header, is_first)?.offset_by(offset);
        self.health.note_stamp(role, stamp);
        Ok(stamp)
    }

    fn checked_frame(
        &mut self,
        role: &Role,
        stamp: Stamp,
        array: &SightingArray,
        orientations: &[Option<Orientation>],
    ) -> Result<CameraFrame, String> {
        let SightingArray { directions, ranges, range_stds, ids, tracks, .. } = array;
        let lists = [
            ("ranges", ranges.len()),
            ("range_stds", range_stds.len()),
            ("ids", ids.len()),
            ("tracks", tracks.len()),
        ];
        check_counts(directions.len(), &lists)?;
        let view = checked_view(array)?;
        let camera_from_body = view.body_from_camera.rotation.inverse();
        let mut bearings = Vec::new();
        for (index, xyz) in directions.iter().enumerate() {
            let Some(direction) = self.checked_direction(role, stamp, index, xyz.map(f64::from)) else {
                continue;
            };
            let range = ranges.get(index).filter(|metres| **metres != 0.0).and_then(|metres| {
                let refusal = |why| format!("range {index} at {stamp} s {why}, or zero for none");
                let range = checked_range(*metres, range_stds.get(index));
                range.map_err(|why| self.health.refuse(role, refusal(why))).ok()
            });
            let id = ids.get(index).filter(|id| **id >= 0).map(|id| MarkerId((*id).into()));
            let track = track_at(tracks, index);
            let bearing = Bearing::new(stamp, view.body_from_camera, camera_from_body * direction, track);
            let in_camera = |it: Orientation| Orientation {
                camera_from_marker: camera_from_body * it.camera_from_marker,
                ..it
            };
            let orientation = orientations.get(index).copied().flatten().map(in_camera);
            bearings.push(bearing.with_range(range).with_id(id).with_orientation(orientation));
        }
        Ok(CameraFrame { stamp, frame_id: frame_name(&array.header.frame_id).into(), view, bearings })
    }

    fn checked_direction(
        &mut self,
        role: &Role,
        stamp: Stamp,
        index: usize,
        xyz: [f64; 3],
    ) -> Option<Direction> {
        let refusal = |error| format!("in direction {index} at {stamp} s {error}; check the detector");
        direction_from_xyz(xyz).map_err(|error| self.health.refuse(role, refusal(error))).ok()
    }
}

/// One camera frame as a message. Lists that would say nothing are left empty.
pub fn sighting_array(header: Header, view: &View, bearings: &[Bearing]) -> SightingArray {
    fn list<T: Copy>(bearings: &[Bearing], nothing: T, value: impl Fn(&Bearing) -> Option<T>) -> Vec<T> {
        let is_used = bearings.iter().any(|bearing| value(bearing).is_some());
        bearings.iter().filter(|_| is_used).map(|bearing| value(bearing).unwrap_or(nothing)).collect()
    }
    let in_body = |bearing: &Bearing| (bearing.body_from_camera * *bearing.direction).cast::<f32>().into();
    SightingArray {
        header,
        camera: view.body_from_camera.into(),
        horizontal_view: view.angles[0] as f32,
        vertical_view: view.angles[1] as f32,
        directions: bearings.iter().map(in_body).collect(),
        ranges: list(bearings, 0.0, |bearing| Some(bearing.range?.metres as f32)),
        range_stds: list(bearings, 0.0, |bearing| Some(bearing.range?.std? as f32)),
        ids: list(bearings, -1, |bearing| bearing.id?.0.try_into().ok()),
        tracks: list(bearings, -1, |bearing| Some(bearing.track?.0)),
    }
}

/// The same with the tags' orientations.
pub fn oriented_sighting_array(header: Header, view: &View, bearings: &[Bearing]) -> OrientedSightingArray {
    let list = |value: fn(Orientation) -> f64| {
        Vec::from_iter(bearings.iter().map(|it| it.orientation.map_or(0.0, value) as f32))
    };
    let in_body = |bearing: &Bearing| {
        let rotation =
            bearing.orientation.map(|it| bearing.body_from_camera.rotation * it.camera_from_marker);
        rotation.unwrap_or_default().coords.into()
    };
    OrientedSightingArray {
        sightings: sighting_array(header, view, bearings),
        orientations: bearings.iter().map(in_body).collect(),
        tilt_stds: list(|it| it.tilt_std),
        roll_stds: list(|it| it.roll_std),
        mirror_chances: list(|it| it.mirror_chance.unwrap_or_default()),
    }
}

/// One for each direction, in the body frame.
fn checked_orientations(array: &OrientedSightingArray) -> Result<Vec<Option<Orientation>>, String> {
    let OrientedSightingArray { sightings, orientations, tilt_stds, roll_stds, mirror_chances } = array;
    let count = sightings.directions.len();
    let lists = [
        ("orientations", orientations.len()),
        ("tilt_stds", tilt_stds.len()),
        ("roll_stds", roll_stds.len()),
        ("mirror_chances", mirror_chances.len()),
    ];
    if let Some((list, length)) = lists.iter().find(|it| it.1 != count) {
        return Err(format!("there are {length} {list} for {count} directions; give one for each"));
    }
    let checked = |index: usize| {
        let [tilt_std, roll_std, chance] =
            [tilt_stds, roll_stds, mirror_chances].map(|it| f64::from(it[index]));
        if tilt_std == 0.0 || roll_std == 0.0 {
            return Ok(None);
        }
        let pose = pose_from_xyz_xyzw([0.0; 3], orientations[index])
            .map_err(|error| format!("in orientation {index} {error}"))?;
        let orientation = Orientation {
            camera_from_marker: pose.rotation,
            tilt_std,
            roll_std,
            mirror_chance: Some(chance),
        };
        orientation.is_valid().then_some(Some(orientation)).ok_or_else(|| {
            format!(
                "orientation {index} needs standard deviations over zero, and a mirror chance from 0 to 1"
            )
        })
    };
    (0..count).map(checked).collect()
}

fn check_counts(directions: usize, lists: &[(&str, usize)]) -> Result<(), String> {
    if directions > MAX_BEARINGS_PER_FRAME {
        return Err(format!(
            "{directions} bearings in one frame are more than the limit of {MAX_BEARINGS_PER_FRAME}"
        ));
    }
    check_lengths(directions, "directions", lists)
}

fn checked_view(array: &SightingArray) -> Result<View, String> {
    let body_from_camera = array
        .camera
        .checked()
        .map_err(|error| format!("in `camera` {error}; give the camera's pose in the body frame"))?;
    let angles = [array.horizontal_view, array.vertical_view];
    match angles.iter().find(|angle| !(0.0..=TAU).contains(*angle)) {
        Some(angle) => {
            Err(format!("the camera's view is {angle} wide; give radians from 0 to 2π, or zero if unknown"))
        }
        None => Ok(View { body_from_camera, angles: angles.map(f64::from) }),
    }
}

fn track_at(tracks: &[i64], index: usize) -> Option<TrackId> {
    tracks.get(index).filter(|track| **track >= 0).map(|track| TrackId(*track))
}
