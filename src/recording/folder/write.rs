//! Writes recording folders. Every number reads back as the float that it was.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use super::{BEARINGS, OBSERVER, RANGES, TEAMMATE_BEARINGS, TEAMMATES};
use crate::geometry::{Stamp, Trajectory};
use crate::observations::{Bearing, Observations, Orientation, RadioRange, TeammateId};
use crate::parameters::OBSERVER_NAME;
use crate::recording::error::{RecordingError, Result};

/// Writes everything into `folder`. The observer's mounting is not among it, and a teammate's only turns its
/// bearings into its body frame.
pub fn write_observations(folder: &Path, observations: &Observations) -> Result<()> {
    write_trajectory(&folder.join(OBSERVER), &observations.observer)?;
    let empty_frames = |seer: Option<&TeammateId>| -> Vec<_> {
        observations
            .empty_frames
            .iter()
            .filter(|frame| frame.0.as_ref() == seer)
            .map(|frame| frame.1)
            .collect()
    };
    write_bearings(&folder.join(BEARINGS), &observations.bearings, &empty_frames(None))?;
    for (name, trajectory) in &observations.teammates {
        write_trajectory(&folder.join(TEAMMATES).join(format!("{name}.tum")), trajectory)?;
        let in_body = |it: &Bearing| {
            let turn = it.body_from_camera.rotation;
            let orientation = it
                .orientation
                .map(|own| Orientation { camera_from_marker: turn * own.camera_from_marker, ..own });
            Bearing { direction: turn * it.direction, orientation, ..*it }
        };
        let bearings: Vec<_> =
            observations.teammate_bearings.get(name).into_iter().flatten().map(in_body).collect();
        let empty = empty_frames(Some(name));
        if !bearings.is_empty() || !empty.is_empty() {
            write_bearings(&folder.join(TEAMMATE_BEARINGS).join(format!("{name}.csv")), &bearings, &empty)?;
        }
    }
    if observations.radio_ranges.is_empty() {
        return Ok(());
    }
    write_text(&folder.join(RANGES), |file| write_ranges(file, &observations.radio_ranges))
}

/// A column is written if any bearing fills it. The bearings keep their order.
fn write_bearings(path: &Path, bearings: &[Bearing], empty_frames: &[Stamp]) -> Result<()> {
    type Cell = fn(&Bearing) -> Option<String>;
    let optional: [(&str, Cell); 9] = [
        ("track", |it| Some(it.track?.0.to_string())),
        ("range", |it| Some(it.range?.metres.to_string())),
        ("range_std", |it| Some(it.range?.std?.to_string())),
        ("id", |it| Some(it.id?.0.to_string())),
        ("qx", |it| Some(it.orientation?.camera_from_marker.i.to_string())),
        ("qy", |it| Some(it.orientation?.camera_from_marker.j.to_string())),
        ("qz", |it| Some(it.orientation?.camera_from_marker.k.to_string())),
        ("qw", |it| Some(it.orientation?.camera_from_marker.w.to_string())),
        ("rotation_std_deg", |it| Some(it.orientation?.tilt_std.to_degrees().to_string())),
    ];
    let (names, cells): (Vec<_>, Vec<_>) =
        optional.into_iter().filter(|(_, cell)| bearings.iter().any(|it| cell(it).is_some())).unzip();
    let no_values = ",".repeat(3 + cells.len());
    let mut empty_frames = empty_frames.iter().peekable();
    write_text(path, |file| {
        writeln!(file, "{}", [&["t,x,y,z"], &names[..]].concat().join(","))?;
        for bearing @ Bearing { stamp, direction, .. } in bearings {
            while let Some(empty) = empty_frames.next_if(|empty| *empty < stamp) {
                writeln!(file, "{empty}{no_values}")?;
            }
            write!(file, "{stamp},{},{},{}", direction.x, direction.y, direction.z)?;
            cells.iter().try_for_each(|cell| write!(file, ",{}", cell(bearing).unwrap_or_default()))?;
            writeln!(file)?;
        }
        empty_frames.try_for_each(|empty| writeln!(file, "{empty}{no_values}"))
    })
}

fn write_ranges(file: &mut dyn Write, ranges: &[RadioRange]) -> io::Result<()> {
    let mut table = csv::Writer::from_writer(file);
    table.write_record(["t", "from", "to", "range", "range_std"])?;
    for RadioRange { stamp, from, to, range } in ranges {
        let [from, to] = [from, to].map(|robot| robot.as_ref().map_or(OBSERVER_NAME, TeammateId::as_str));
        let std = range.std.map(|std| std.to_string()).unwrap_or_default();
        table.write_record([&stamp.to_string(), from, to, &range.metres.to_string(), &std])?;
    }
    table.flush()
}

/// Writes a TUM file.
pub fn write_trajectory(path: &Path, trajectory: &Trajectory) -> Result<()> {
    write_text(path, |file| {
        trajectory.samples().iter().try_for_each(|(stamp, pose)| {
            let (p, q) = (pose.translation, pose.rotation);
            writeln!(file, "{stamp} {} {} {} {} {} {} {}", p.x, p.y, p.z, q.i, q.j, q.k, q.w)
        })
    })
}

/// Writes a file, and the folders that lead to it.
pub fn write_text(path: &Path, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let written = || {
        fs::create_dir_all(path.parent().unwrap_or(path))?;
        let mut file = BufWriter::new(File::create(path)?);
        fill(&mut file)?;
        file.flush()
    };
    written().map_err(|error| RecordingError::unwritable(path, error))
}
