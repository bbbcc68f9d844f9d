//! The files that `--trajectories` and `--assignments` ask for.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Context;
use mutual_localization::messages::Message;
use mutual_localization::parameters::OBSERVER_NAME;
use mutual_localization::pipeline::{Datum, teammate_topic};
use mutual_localization::recording::StagedFile;
use mutual_localization::report::{Assignments, last_frames};
use mutual_localization::{Observations, Parameters, Pose, Solution, Stamp, TeammateId, Trajectory};

use crate::input::Input;
use crate::options::csv_path;
use crate::play::Moment;

#[derive(Debug, clap::Args)]
pub struct ExportOptions {
    /// Also write DIR/NAME.tum, which evo reads: each robot's path in the observer's odometry frame
    #[arg(long, value_name = "DIR")]
    trajectories: Option<PathBuf>,
    /// Also write which robot each bearing was given to
    #[arg(long, value_name = "FILE.csv", value_parser = csv_path)]
    assignments: Option<PathBuf>,
}

/// What is gathered for them.
pub struct Exports {
    paths: Option<Paths>,
    assignments: Option<(StagedFile, Assignments, Observations)>,
}

struct Paths {
    folder: PathBuf,
    observer: Trajectory,
    /// By the topic that the node would publish each on.
    teammates: BTreeMap<String, Trajectory>,
}

impl ExportOptions {
    /// Checks the places before the work begins.
    pub fn start(&self, input: &Input) -> anyhow::Result<Exports> {
        let paths = self.trajectories.as_deref().map(|folder| {
            anyhow::ensure!(
                !holds_a_recording(folder) && !input.paths.iter().any(|path| is_same(path, folder)),
                "{}: holds a recording's own files; give --trajectories a folder of its own",
                folder.display()
            );
            fs::create_dir_all(folder).with_context(|| {
                format!("{} cannot be made; choose another --trajectories", folder.display())
            })?;
            StagedFile::create(&tum_file(folder, OBSERVER_NAME))?;
            Ok(Paths { folder: folder.into(), observer: Trajectory::default(), teammates: BTreeMap::new() })
        });
        let assignments = self.assignments.as_deref().map(|path| {
            // A recording's CSV files are its input; only an earlier result may be replaced there.
            let is_in_recording = std::path::absolute(path)?.parent().is_some_and(holds_a_recording);
            anyhow::ensure!(
                !is_in_recording || !path.exists() || Assignments::is_in(path),
                "{}: is a recording's own file; give --assignments another name",
                path.display()
            );
            Ok((StagedFile::create(path)?, Assignments::default(), Observations::default()))
        });
        Ok(Exports { assignments: assignments.transpose()?, paths: paths.transpose()? })
    }
}

/// Whether this is a recording, a bag, or one of a recording's own folders.
fn holds_a_recording(folder: &Path) -> bool {
    let is_recording =
        |folder: &Path| ["bearings.csv", "metadata.yaml"].iter().any(|it| folder.join(it).exists());
    let Ok(folder) = folder.canonicalize() else { return false };
    is_recording(&folder)
        || folder.ends_with("truth")
        || ["teammates", "teammate_bearings"].iter().any(|name| folder.ends_with(name))
            && folder.parent().is_some_and(is_recording)
}

fn is_same(a: &Path, b: &Path) -> bool {
    a.canonicalize().is_ok_and(|a| b.canonicalize().is_ok_and(|b| a == b))
}

impl Exports {
    pub fn is_wanted(&self) -> bool {
        self.paths.is_some() || self.assignments.is_some()
    }

    /// Takes a step of a replay. A teammate's path is what the node would have published.
    pub fn follow(&mut self, moment: &Moment) {
        if let Some(paths) = &mut self.paths {
            for datum in moment.data {
                if let Datum::Observer(stamp, pose) = datum {
                    paths.observer.insert(*stamp, *pose);
                }
            }
            for output in moment.outputs {
                if let Message::Odometry(odometry) = &output.message
                    && let Ok(pose) = odometry.pose.pose.checked()
                {
                    let path = paths.teammates.entry(output.topic.clone()).or_default();
                    path.insert(odometry.header.stamp.into(), pose);
                }
            }
        }
        if let Some((_, assignments, observations)) = &mut self.assignments {
            let frames = moment.data.iter().filter(|datum| matches!(datum, Datum::Frame(..)));
            frames.for_each(|frame| frame.clone().add_to(observations));
            moment.state.iter().for_each(|state| assignments.add_state(state));
        }
    }

    /// Writes the files for one answer to a whole recording.
    pub fn finish_solve(
        mut self,
        observations: Observations,
        solution: &Solution,
        parameters: &Parameters,
    ) -> anyhow::Result<()> {
        if let Some(paths) = &mut self.paths {
            for (robot, poses) in last_frames(&observations, solution, parameters) {
                let Some(name) = robot else {
                    paths.observer = poses.iter().copied().collect();
                    continue;
                };
                if let Some(estimate) = solution.teammates.get(name).and_then(|verdict| verdict.estimate()) {
                    let placed = |(stamp, pose): &(Stamp, Pose)| {
                        (
                            stamp.offset_by(-estimate.time_offset),
                            estimate.observer_from_teammate.map_pose(pose),
                        )
                    };
                    paths.teammates.insert(teammate_topic(name), poses.iter().map(placed).collect());
                }
            }
        }
        if let Some((_, assignments, bearings)) = &mut self.assignments {
            assignments.add_state(solution);
            *bearings = observations;
        }
        self.finish(solution)
    }

    /// Writes the files. `last` names the teammates.
    pub fn finish(self, last: &Solution) -> anyhow::Result<()> {
        self.paths.iter().try_for_each(|paths| paths.write(last.teammates.keys()))?;
        if let Some((file, assignments, observations)) = self.assignments {
            file.finish_with(&assignments.csv(&observations)?)?;
        }
        Ok(())
    }
}

impl Paths {
    fn write<'a>(&self, names: impl Iterator<Item = &'a TeammateId>) -> anyhow::Result<()> {
        write_tum(&tum_file(&self.folder, OBSERVER_NAME), &self.observer)?;
        for name in names {
            let file = tum_file(&self.folder, name.as_str());
            if let Some(path) = self.teammates.get(&teammate_topic(name)) {
                write_tum(&file, path)?;
                continue;
            }
            // evo refuses an empty file, and that of an earlier run would pass for this run's.
            tracing::warn!("{name} was never localized, so there is no {}", file.display());
            if file.exists() {
                fs::remove_file(&file)
                    .with_context(|| format!("{}, of an earlier run, cannot be removed", file.display()))?;
            }
        }
        Ok(())
    }
}

/// A robot's name may hold slashes, and must not lead out of the folder.
fn tum_file(folder: &Path, name: &str) -> PathBuf {
    folder.join(format!("{}.tum", name.replace(['/', '\\'], "_")))
}

fn write_tum(file: &Path, path: &Trajectory) -> anyhow::Result<()> {
    let mut text = String::new();
    for (stamp, pose) in path.samples() {
        let (p, q) = (pose.translation, pose.rotation);
        writeln!(
            text,
            "{stamp} {:.6} {:.6} {:.6} {:.9} {:.9} {:.9} {:.9}",
            p.x, p.y, p.z, q.i, q.j, q.k, q.w
        )?;
    }
    Ok(StagedFile::create(file)?.finish_with(text.as_bytes())?)
}
