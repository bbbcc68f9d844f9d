//! Keeps the estimator's memory on disk. A thread of its own writes it, so that a slow disk holds up nothing.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use serde::{Deserialize, Serialize};

use crate::localizer::Memory;

const FORMAT: u64 = 1;
/// Between two writes. It spares a flash card, and a robot drifts by little in this time.
const PERIOD: Duration = Duration::from_secs(2);
/// In bytes: ten times what the largest team takes.
const MAX_SIZE: u64 = 20_000_000;

#[derive(Serialize, Deserialize)]
struct Contents {
    format: u64,
    observer: String,
    #[serde(flatten)]
    memory: Memory,
}

pub(super) struct StateFile {
    sender: SyncSender<Memory>,
    writer: JoinHandle<()>,
    /// `None` until there has been a link. Until then the last run's file is worth more.
    last_sent: Option<Instant>,
}

impl StateFile {
    /// Also returns what the file holds, if that can be used. An error says that it cannot be written.
    pub(super) fn open(path: &Path, observer: &str) -> anyhow::Result<(Self, Option<Memory>)> {
        let shown = path.display();
        ensure!(
            !path.exists() || path.is_file(),
            "parameter `state_file`: {shown} is not a file; give a file's name"
        );
        temporary_beside(path)
            .with_context(|| format!("parameter `state_file`: cannot write in the folder of {shown}"))?;
        let memory = path.exists().then(|| read(path, observer)).transpose().or_else(|error| {
            let copy = PathBuf::from(format!("{shown}.refused"));
            std::fs::copy(path, &copy)
                .with_context(|| format!("parameter `state_file`: cannot read or copy {shown}"))?;
            tracing::warn!(
                "`state_file` {shown} is not used: {error:#}; it will be replaced, and {} is a copy",
                copy.display()
            );
            anyhow::Ok(None)
        })?;
        let ((sender, memories), path, observer) = (sync_channel(1), path.to_owned(), observer.to_owned());
        let writer = std::thread::spawn(move || {
            let mut has_failed = false;
            for memory in memories {
                let outcome = write(&path, &Contents { format: FORMAT, observer: observer.clone(), memory });
                if let (Err(error), false) = (&outcome, has_failed) {
                    tracing::warn!("cannot write `state_file` {}: {error:#}", path.display());
                }
                has_failed = outcome.is_err();
            }
        });
        Ok((Self { sender, writer, last_sent: None }, memory))
    }

    /// Has a memory written, if one is due.
    pub(super) fn keep(&mut self, memory: impl FnOnce() -> Memory) {
        if self.last_sent.is_none_or(|then| then.elapsed() >= PERIOD) {
            let memory = memory();
            if (self.last_sent.is_some() || memory.has_links()) && self.sender.try_send(memory).is_ok() {
                self.last_sent = Some(Instant::now());
            }
        }
    }

    /// Writes a last memory, and waits for that.
    pub(super) fn close(self, memory: Option<Memory>) {
        memory.filter(|_| self.last_sent.is_some()).into_iter().for_each(|it| _ = self.sender.send(it));
        drop(self.sender);
        _ = self.writer.join();
    }
}

fn read(path: &Path, observer: &str) -> anyhow::Result<Memory> {
    ensure!(path.metadata()?.len() <= MAX_SIZE, "it is too large to be one");
    let bytes = std::fs::read(path)?;
    let value: serde_json::Value =
        serde_json::from_str(&encoding_rs::UTF_8.decode(&bytes).0).context("it is damaged")?;
    if let Some(format) = value["format"].as_u64().filter(|it| *it != FORMAT) {
        bail!("it has format {format}, and this release reads format {FORMAT}");
    }
    let contents: Contents = serde_json::from_value(value).context("it is damaged")?;
    ensure!(
        contents.observer == observer,
        "it is of {:?}, and this robot is {observer:?}",
        contents.observer
    );
    if let Some(name) = contents.memory.damaged_robot() {
        bail!("it is damaged: a number of {name:?} is impossible");
    }
    Ok(contents.memory)
}

fn temporary_beside(path: &Path) -> std::io::Result<tempfile::NamedTempFile> {
    tempfile::NamedTempFile::new_in(path.parent().filter(|it| *it != Path::new("")).unwrap_or(Path::new(".")))
}

/// Whole or not at all, even if the power fails.
fn write(path: &Path, contents: &Contents) -> anyhow::Result<()> {
    let mut file = temporary_beside(path)?;
    file.write_all(&serde_json::to_vec_pretty(contents)?)?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    Ok(())
}
