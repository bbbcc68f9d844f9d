//! Recording folders: odometry in TUM files, and bearings and ranges in CSV files.

mod cells;
mod header;
mod kinds;
mod layout;
mod merge;
mod number;
mod ordered;
mod radio;
mod rows;
mod tables;
mod text;
mod units;
mod write;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

pub(super) use header::quoted;
pub(super) use ordered::canonical_order;
pub(super) use radio::radio_order;
pub use write::{write_observations, write_text, write_trajectory};

use super::MAX_POSES;
use super::error::{RecordingError, Result};
use crate::geometry::Trajectory;
use crate::observations::{MAX_TEAMMATES, TeammateId};
use crate::parameters::Parameters;
use crate::vision::time_offset_of_bearings;
use ordered::{Allowance, Ordered};
use radio::Robots;

const OBSERVER: &str = "observer.tum";
const TEAMMATES: &str = "teammates";
const BEARINGS: &str = "bearings.csv";
const TEAMMATE_BEARINGS: &str = "teammate_bearings";
const RANGES: &str = "ranges.csv";
/// The parameter file that a folder or a bag may carry.
pub const PARAMETERS: &str = "params.yaml";
/// The folder of true paths that either may carry.
pub const TRUTH: &str = "truth";
/// All that is read in a recording folder.
pub(super) const NAMES: [&str; 7] =
    [OBSERVER, TEAMMATES, BEARINGS, TEAMMATE_BEARINGS, RANGES, PARAMETERS, TRUTH];

/// A recording folder whose files have been found.
#[derive(Debug, Clone)]
pub struct Folder {
    path: PathBuf,
    teammates: BTreeMap<TeammateId, PathBuf>,
    teammate_bearings: BTreeMap<TeammateId, PathBuf>,
    robots: Robots,
    /// Seconds to add to the stamps of the observer's bearings.
    camera_time_offset: f64,
    parameters: Parameters,
}

/// Reads a file of poses, in any of the forms that `observer.tum` may have.
pub fn read_trajectory(path: &Path) -> Result<Trajectory> {
    Ordered::load(path, &mut Allowance { left: MAX_POSES, limit: MAX_POSES, of: "poses" })?.poses().collect()
}

impl Folder {
    /// Whether `path` has any part of a recording folder.
    pub(super) fn is_at(path: &Path) -> bool {
        [OBSERVER, TEAMMATES, BEARINGS].iter().any(|name| path.join(name).exists())
    }

    /// Finds the files. If the parameters list teammates, the others are left out. `observer` is the
    /// observer's namespace.
    pub(super) fn open(path: &Path, observer: &str, parameters: &Parameters) -> Result<Self> {
        let (only, vision) = (&parameters.wiring.teammates, &parameters.vision);
        if !vision.cameras.is_empty() {
            let problem =
                "holds the bearings of one camera; give its mounting as `camera.*`, not `cameras.*`";
            return Err(RecordingError::new(&path.join(BEARINGS), problem));
        }
        let layout = format!("a recording folder has {OBSERVER}, {BEARINGS} and {TEAMMATES}/NAME.tum");
        let needed = if path.join(RANGES).is_file() { &[OBSERVER][..] } else { &[OBSERVER, BEARINGS] };
        if let Some(file) = &needed.iter().map(|name| path.join(name)).find(|file| !file.is_file()) {
            return Err(RecordingError::new(file, format!("there is no such file; {layout}")));
        }
        let folder = path.join(TEAMMATES);
        let mut teammates = files_by_name(&folder, "tum", "odometry")?;
        let shared = path.join(TEAMMATE_BEARINGS);
        let mut teammate_bearings =
            if shared.exists() { files_by_name(&shared, "csv", "bearings")? } else { BTreeMap::new() };
        if let Some((name, file)) = teammate_bearings.iter().find(|(name, _)| !teammates.contains_key(name)) {
            let problem =
                format!("there is no {TEAMMATES}/{name}.tum; add that robot's odometry, or rename this file");
            return Err(RecordingError::new(file, problem));
        }
        // One list may serve a whole team, and so name the observer too.
        for name in
            only.iter().filter(|name| *name != observer && !teammates.contains_key(&TeammateId::new(name)))
        {
            tracing::warn!(
                "{}: has no {name}.tum, though the parameter `teammates` lists it",
                folder.display()
            );
        }
        let is_read =
            |name: &TeammateId| only.is_empty() || only.iter().any(|wanted| wanted == name.as_str());
        let robots = Robots {
            observer: observer.into(),
            teammates: teammates.keys().map(|name| (name.clone(), is_read(name))).collect(),
        };
        teammates.retain(|name, _| is_read(name));
        if teammates.is_empty() {
            return Err(RecordingError::new(&folder, format!("has no .tum file of a teammate; {layout}")));
        }
        if teammates.len() > MAX_TEAMMATES {
            let problem = format!(
                "has {} teammates, more than the limit of {MAX_TEAMMATES}; choose some with the parameter `teammates`",
                teammates.len()
            );
            return Err(RecordingError::new(&folder, problem));
        }
        teammate_bearings.retain(|name, _| teammates.contains_key(name));
        let (camera_time_offset, parameters) = (time_offset_of_bearings(&vision.camera), parameters.clone());
        Ok(Self { path: path.into(), teammates, teammate_bearings, robots, camera_time_offset, parameters })
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    /// The teammates' names.
    pub(super) fn teammates(&self) -> impl Iterator<Item = &TeammateId> {
        self.teammates.keys()
    }
}

/// The files `NAME.extension` in a folder, each of which holds a teammate's `contents`.
fn files_by_name(folder: &Path, extension: &str, contents: &str) -> Result<BTreeMap<TeammateId, PathBuf>> {
    let mut files = BTreeMap::new();
    for entry in std::fs::read_dir(folder).map_err(|error| RecordingError::unreadable(folder, error))? {
        let path = entry.map_err(|error| RecordingError::unreadable(folder, error))?.path();
        let name = path.file_stem().unwrap_or_default().to_string_lossy();
        // macOS leaves hidden `._NAME.tum` files on foreign disks.
        if name.starts_with('.') {
            continue;
        }
        if !path.extension().is_some_and(|found| found.eq_ignore_ascii_case(extension)) {
            tracing::warn!(
                "{}: skipped; a teammate's {contents} must be in NAME.{extension}",
                path.display()
            );
        } else if !path.is_file() {
            return Err(RecordingError::new(&path, "is not a file that can be read; replace or delete it"));
        } else if files.insert(TeammateId::new(&name), path.clone()).is_some() {
            return Err(RecordingError::new(
                &path,
                format!("is a second file for `{name}`; rename or delete one"),
            ));
        }
    }
    Ok(files)
}
