//! Bags without ROS: those of rosbag2 read and written, and those of ROS 1 read.
//!
//! Every storage is read as a list of blocks, each a few megabytes of messages with a known first
//! time. Merging the blocks gives the messages in order of time with little in memory, whatever the
//! order in the files, and a damaged block costs only its own messages.

mod files;
mod mcap;
mod metadata;
mod named_topics;
mod odometry;
mod poses;
mod recorders;
mod records;
mod ros1;
mod ros1_message;
mod salvage;
mod search;
mod selection;
mod sensors;
mod sqlite;
mod write;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::{Path, PathBuf};

pub(super) use poses::pose_in;
pub use records::{Record, Records};
pub(super) use search::observer_namespace;
pub use selection::Selection;
pub(super) use selection::select;
pub use write::{BagWriter, Storage};

use super::error::Result;
use super::timing::{Span, joined};
use crate::geometry::Stamp;
use crate::messages::{DecodeError, Detection2DArray, Message, RosMessage, TfMessage};
use recorders::Recorder;
use ros1_message::Shape;

/// Largest message, and largest MCAP chunk once decompressed. A raw 8K colour image takes a tenth.
const MAX_RECORD_BYTES: u64 = 1 << 30;
/// Messages that are not in chunks are read about this many bytes at a time.
const BLOCK_BYTES: u64 = 1 << 20;

/// A topic of a bag.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Topic {
    /// With a leading slash.
    pub name: String,
    /// Such as `nav_msgs/msg/Odometry`.
    pub type_name: String,
    /// How many messages it has.
    pub count: u64,
}

/// A stretch of one file that is read at once.
#[derive(Debug, Clone)]
struct Block {
    /// No message in it is older.
    start: Stamp,
    /// Nor newer.
    end: Stamp,
    place: Place,
}

#[derive(Debug, Clone)]
enum Place {
    /// Whole MCAP records.
    Bytes(Range<u64>),
    /// Whole records of a ROS 1 bag.
    Ros1(Range<u64>),
    /// Rows of SQLite's `messages`, by their first and last id.
    Rows(i64, i64),
    /// Pages of an SQLite file whose tree is broken.
    Pages(Range<u32>),
}

/// What one file holds.
#[derive(Debug, Default)]
struct Survey {
    /// By the file's own numbers.
    topics: BTreeMap<i64, Topic>,
    /// Those of them whose messages are ROS 1's.
    ros1_topics: BTreeSet<i64>,
    /// The names of MCAP's schemas.
    schemas: BTreeMap<u16, String>,
    blocks: Vec<Block>,
    /// Whether some of it could not be read.
    is_damaged: bool,
}

/// A message as a file stores it.
#[derive(Debug)]
struct Stored {
    topic: i64,
    logged: Stamp,
    bytes: Vec<u8>,
}

/// The messages of a block, and whether they are all that it should have.
type Contents = (Vec<Stored>, bool);

impl Survey {
    fn add_topic(&mut self, id: i64, name: &str, type_name: &str) {
        let name = format!("/{}", name.trim_start_matches('/'));
        // ROS 1 and early releases of ROS 2 leave out the `msg`.
        let type_name = match type_name.split_once('/') {
            Some((package, rest)) if !rest.contains('/') => format!("{package}/msg/{rest}"),
            _ => type_name.into(),
        };
        self.topics.entry(id).or_insert(Topic { name, type_name, count: 0 });
    }

    /// `encoding` is as MCAP names it. One that is not ROS's becomes part of the type, which nothing then takes.
    fn add_encoded_topic(&mut self, id: i64, name: &str, type_name: &str, encoding: &str) {
        match encoding {
            "ros1" => {
                self.ros1_topics.insert(id);
                self.add_topic(
                    id,
                    name,
                    if type_name == "tf/tfMessage" { TfMessage::TYPE } else { type_name },
                );
            }
            "cdr" | "" => self.add_topic(id, name, type_name),
            other => self.add_topic(id, name, &format!("{type_name} in {other}")),
        }
    }

    /// When its first and its last message were recorded.
    fn span(&self) -> Option<Span> {
        self.blocks.iter().map(|block| (block.start, block.end)).reduce(joined)
    }

    /// Counts messages, given by topic and time, as a block of their own.
    fn add_block(&mut self, place: Place, messages: impl Iterator<Item = (i64, Stamp)>) {
        let counted = messages.filter_map(|(topic, logged)| {
            self.topics.get_mut(&topic)?.count += 1;
            Some((logged, logged))
        });
        self.blocks.extend(counted.reduce(joined).map(|(start, end)| Block { start, end, place }));
    }
}

/// A bag whose topics are known.
#[derive(Debug)]
pub struct Bag {
    path: PathBuf,
    recorders: Vec<Recorder>,
    topics: Vec<Topic>,
    /// The layout of each type that some topic has as ROS 1 wrote it.
    ros1_shapes: BTreeMap<String, Shape>,
}

impl Bag {
    /// Opens a bag's folder or one of its files, or a folder of bags. Never writes beside it.
    pub fn open(path: &Path) -> Result<Self> {
        Self::open_all(path, &[])
    }

    /// Opens several as one, which goes by the name of the first.
    pub(super) fn open_all(path: &Path, others: &[PathBuf]) -> Result<Self> {
        let mut parts = Vec::new();
        for path in [path].into_iter().chain(others.iter().map(PathBuf::as_path)) {
            parts.extend(files::parts(path)?);
        }
        let mut seen = BTreeSet::new();
        parts.retain(|part| seen.insert(part.path.canonicalize().unwrap_or_else(|_| part.path.clone())));
        let recorders = recorders::group(parts);
        let surveys = || recorders.iter().flat_map(|recorder| &recorder.parts).map(|part| &part.survey);
        let ros1_types: BTreeSet<_> = surveys()
            .flat_map(|survey| survey.ros1_topics.iter().map(|id| &survey.topics[id].type_name))
            .collect();
        let ros1_shapes =
            ros1_types.into_iter().filter_map(|it| Some((it.clone(), Shape::of(it)?))).collect();
        let mut counts = BTreeMap::<_, u64>::new();
        for topic in surveys().flat_map(|survey| survey.topics.values()) {
            let count = counts.entry((topic.name.clone(), topic.type_name.clone())).or_default();
            *count = count.saturating_add(topic.count);
        }
        let topics = counts.into_iter().map(|((name, type_name), count)| Topic { name, type_name, count });
        Ok(Self { path: path.into(), recorders, topics: topics.collect(), ros1_shapes })
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Its topics, in order of name.
    pub fn topics(&self) -> &[Topic] {
        &self.topics
    }

    /// The messages of the topics whose index is `wanted`, in the order in which they were recorded.
    pub fn records(&self, wanted: impl Fn(usize) -> bool) -> Records<'_> {
        let is_tf = |topic: usize| ["/tf", "/tf_static"].contains(&self.topics[topic].name.as_str());
        Records::new(self, |recorder, topic| {
            wanted(topic) && !(self.recorders[recorder].has_foreign_tf && is_tf(topic))
        })
    }

    /// The message that a record holds.
    pub fn decode(&self, record: &Record) -> std::result::Result<Message, DecodeError> {
        let type_name = &self.topics[record.topic].type_name;
        let Some(shape) = self.ros1_shapes.get(type_name).filter(|_| record.is_ros1) else {
            return Message::decode(type_name, &record.bytes);
        };
        let cdr = shape.to_cdr(&record.bytes).ok_or_else(|| DecodeError::Malformed {
            type_name: "ROS 1 message",
            problem: format!("it is not laid out as the released {type_name} is"),
        })?;
        if type_name == Detection2DArray::TYPE {
            return Detection2DArray::decode_ros1_layout(&cdr).map(Message::from);
        }
        Message::decode(type_name, &cdr)
    }
}
