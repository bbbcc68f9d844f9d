//! The bag that `--output` asks for.

use std::path::{Path, PathBuf};

use mutual_localization::messages::{CorrespondenceArray, RosMessage, TfMessage};
use mutual_localization::pipeline::{CORRESPONDENCES_TOPIC, Output, TF_TOPIC};
use mutual_localization::recording::bag::BagWriter;

use crate::play::Moment;

/// What the node would publish, with all that a viewer needs to show the team.
pub struct OutputBag {
    writer: BagWriter,
    /// With a slash at each end.
    namespace: String,
}

impl OutputBag {
    pub fn start(path: &Path, inputs: &[PathBuf], namespace: &str) -> anyhow::Result<Self> {
        let resolved = |path: &Path| std::path::absolute(path).and_then(|path| path.canonicalize()).ok();
        let folder = std::path::absolute(path)?.parent().and_then(resolved);
        let is_an_input = |path: &Path| {
            resolved(path).is_some() && inputs.iter().any(|input| resolved(input) == resolved(path))
        };
        // A further file in a bag's folder would be read as part of that bag.
        let is_in_bag = folder.is_some_and(|folder| {
            folder.join("metadata.yaml").exists()
                || is_an_input(&folder) && !folder.join("bearings.csv").exists()
        });
        anyhow::ensure!(!is_an_input(path), "{}: is the input; give --output another name", path.display());
        anyhow::ensure!(
            !is_in_bag,
            "{}: is in a bag's folder; give --output a place outside it",
            path.display()
        );
        let namespace = format!("/{namespace}/").replace("//", "/");
        let mut writer = BagWriter::mcap_file(path)?;
        writer.declare(TF_TOPIC, TfMessage::TYPE)?;
        writer.declare(&format!("{namespace}{CORRESPONDENCES_TOPIC}"), CorrespondenceArray::TYPE)?;
        Ok(Self { writer, namespace })
    }

    pub fn write(&mut self, moment: &Moment) -> anyhow::Result<()> {
        for Output { topic, message } in moment.outputs {
            let namespace = if topic.starts_with('/') { "" } else { &self.namespace };
            self.writer.write(&format!("{namespace}{topic}"), moment.arrived, message)?;
        }
        Ok(())
    }

    pub fn finish(self) -> anyhow::Result<()> {
        Ok(self.writer.finish()?)
    }
}
