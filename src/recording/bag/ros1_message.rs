//! Turns a ROS 1 message into CDR. For most types that gives the ROS 2 type with its name.
//!
//! Both are little-endian, with a count before each string and list. ROS 1 pads nothing, ends no string with a
//! zero, and starts each header with a sequence number.

use std::collections::BTreeMap;

use crate::messages::definition;

/// The types that ROS 1 lays out otherwise, from vision_msgs 0.0.2, and those that only they use.
const ROS1_FIELDS: [(&str, &str); 3] = [
    (
        "vision_msgs/Detection2D",
        "std_msgs/Header header\nObjectHypothesisWithPose[] results\nBoundingBox2D bbox\nsensor_msgs/Image source_img",
    ),
    (
        "vision_msgs/ObjectHypothesisWithPose",
        "int64 id\nfloat64 score\ngeometry_msgs/PoseWithCovariance pose",
    ),
    (
        "sensor_msgs/Image",
        "std_msgs/Header header\nuint32 height\nuint32 width\nstring encoding\nuint8 is_bigendian\nuint32 step\n\
         uint8[] data",
    ),
];

/// The wire layout of a type.
#[derive(Debug)]
pub(super) enum Shape {
    /// Of this many bytes.
    Number(usize),
    String,
    /// The `seq` of a header.
    SequenceNumber,
    Fields(Vec<Shape>),
    /// Without a length, each message gives its own.
    List(Box<Shape>, Option<usize>),
}

impl Shape {
    /// `None` for a type that we do not read.
    pub(super) fn of(type_name: &str) -> Option<Self> {
        let (text, name) = (definition(type_name)?, type_name.replace("/msg/", "/"));
        let mut parts = text.split("\nMSG: ");
        let own = (name.as_str(), parts.next()?);
        Self::named(
            &name,
            &parts.filter_map(|part| part.split_once('\n')).chain([own]).chain(ROS1_FIELDS).collect(),
        )
    }

    fn named(name: &str, definitions: &BTreeMap<&str, &str>) -> Option<Self> {
        let package = name.split_once('/')?.0;
        let lines = definitions.get(name)?.lines().filter_map(|line| line.split('#').next());
        let types =
            lines.filter(|line| !line.contains('=')).filter_map(|line| line.split_whitespace().next());
        let fields = types.map(|field| {
            let (element, length) = field.split_once('[').map_or((field, None), |(a, b)| (a, Some(b)));
            let element = match element {
                "bool" | "int8" | "uint8" => Self::Number(1),
                "int16" | "uint16" => Self::Number(2),
                "int32" | "uint32" | "float32" => Self::Number(4),
                "int64" | "uint64" | "float64" => Self::Number(8),
                "string" => Self::String,
                full if full.contains('/') => Self::named(full, definitions)?,
                short => Self::named(&format!("{package}/{short}"), definitions)?,
            };
            Some(match length {
                Some(length) => Self::List(element.into(), length.trim_end_matches(']').parse().ok()),
                None => element,
            })
        });
        let sequence_number = (name == "std_msgs/Header").then_some(Some(Self::SequenceNumber));
        sequence_number.into_iter().chain(fields).collect::<Option<_>>().map(Self::Fields)
    }

    /// `None` unless the bytes are exactly one message of this shape.
    pub(super) fn to_cdr(&self, mut ros1: &[u8]) -> Option<Vec<u8>> {
        const LITTLE_ENDIAN_CDR: [u8; ENCODING_BYTES] = [0, 1, 0, 0];
        let mut cdr = LITTLE_ENDIAN_CDR.to_vec();
        self.convert(&mut ros1, &mut cdr)?;
        ros1.is_empty().then_some(cdr)
    }

    fn convert(&self, ros1: &mut &[u8], cdr: &mut Vec<u8>) -> Option<()> {
        match self {
            Self::Number(size) => push_aligned(cdr, ros1.split_off(..*size)?),
            Self::SequenceNumber => _ = count(ros1)?,
            Self::String => {
                let length = count(ros1)?;
                push_aligned(cdr, &length.checked_add(1)?.to_le_bytes());
                cdr.extend(ros1.split_off(..length as usize)?.iter().chain(&[0]));
            }
            Self::Fields(fields) => fields.iter().try_for_each(|field| field.convert(ros1, cdr))?,
            Self::List(element, fixed) => {
                let length = match fixed {
                    Some(length) => *length,
                    None => count(ros1).inspect(|length| push_aligned(cdr, &length.to_le_bytes()))? as usize,
                };
                match **element {
                    Self::Number(1) => cdr.extend(ros1.split_off(..length)?),
                    _ => (0..length).try_for_each(|_| element.convert(ros1, cdr))?,
                }
            }
        }
        Some(())
    }
}

/// Alignment counts from the end of the bytes that name the encoding.
const ENCODING_BYTES: usize = 4;

fn push_aligned(cdr: &mut Vec<u8>, number: &[u8]) {
    cdr.resize((cdr.len() - ENCODING_BYTES).next_multiple_of(number.len()) + ENCODING_BYTES, 0);
    cdr.extend(number);
}

fn count(ros1: &mut &[u8]) -> Option<u32> {
    ros1.split_off(..4)?.try_into().ok().map(u32::from_le_bytes)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Stamp;
    use crate::messages::{BearingArray, Header, RosMessage};

    #[test]
    fn only_a_whole_message_is_converted() {
        let numbers = |numbers: &[u32]| numbers.iter().flat_map(|it| it.to_le_bytes()).collect::<Vec<_>>();
        let direction = [1.0_f64, 2.0, 3.0].map(f64::to_le_bytes).concat();
        let ros1 = [numbers(&[99, 7, 5, 3]), b"cam".into(), numbers(&[1]), direction, numbers(&[0])].concat();
        let shape = Shape::of(BearingArray::TYPE).unwrap();
        let header = Header::new(Stamp::from_nanos(7_000_000_005), "cam");
        let expected = BearingArray { header, directions: vec![[1.0, 2.0, 3.0]], tracks: Vec::new() };
        assert_eq!(BearingArray::decode(&shape.to_cdr(&ros1).unwrap()), Ok(expected));
        assert!((0..ros1.len()).all(|length| shape.to_cdr(&ros1[..length]).is_none()));
        assert_eq!(shape.to_cdr(&[&ros1[..], &[0]].concat()), None);
    }
}
