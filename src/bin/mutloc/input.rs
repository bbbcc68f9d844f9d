//! What `solve`, `replay` and `evaluate` share: the recording, its parameters and its report.

use std::path::{Path, PathBuf};

use mutual_localization::Parameters;
use mutual_localization::parameters::OBSERVER_NAME;
use mutual_localization::parameters::stacks::robot_in_namespace;
use mutual_localization::recording::{Recording, folder};

use crate::options::{Common, html_path};
use crate::output::Report;

#[derive(Debug, clap::Args)]
pub struct Input {
    /// A recording folder, or bags: rosbag2 folders, .mcap, .db3 or ROS 1 .bag files, or a folder of them
    #[arg(value_name = "INPUT", required = true)]
    pub paths: Vec<PathBuf>,
    /// Also write a report as one HTML page
    #[arg(long, value_name = "FILE.html", value_parser = html_path)]
    report: Option<PathBuf>,
    #[command(flatten)]
    pub common: Common,
}

/// A recording, and how to read it.
pub struct Opened {
    pub recording: Recording,
    pub parameters: Parameters,
    /// The observer's, without slashes around it.
    pub namespace: String,
}

impl Opened {
    /// What its teammates call the observer.
    pub fn observer(&self) -> &str {
        if self.namespace.is_empty() { OBSERVER_NAME } else { robot_in_namespace(&self.namespace) }
    }
}

impl Input {
    /// The first, which messages name.
    pub fn path(&self) -> &Path {
        &self.paths[0]
    }

    /// Where the recording keeps a file of its own. A bag's file has those of the bag.
    pub fn beside(&self, name: &str) -> PathBuf {
        let path = self.path();
        let is_in_bag = path.is_file() && path.with_file_name("metadata.yaml").exists();
        if is_in_bag { path.with_file_name(name) } else { path.join(name) }
    }

    pub fn open(&self) -> anyhow::Result<Opened> {
        for path in &self.paths {
            anyhow::ensure!(
                path.exists(),
                "{}: there is no such file or folder; check the path",
                path.display()
            );
        }
        let (own_file, given) = (self.beside(folder::PARAMETERS), self.common.namespace.as_deref());
        let own_file = own_file.exists().then_some(&own_file);
        let settings = |namespace: Option<&str>| self.common.settings(own_file, namespace);
        let (recording, parameters) = Recording::open_all(&self.paths, given, settings)?;
        let namespace = match &recording {
            Recording::Bag(_, selection) => selection.namespace.as_str(),
            Recording::Folder(_) => given.unwrap_or_default(),
        };
        Ok(Opened { namespace: namespace.trim_matches('/').into(), recording, parameters })
    }

    pub fn start_report(&self) -> anyhow::Result<Option<Report>> {
        Report::start(self.report.as_deref(), self.path())
    }
}
