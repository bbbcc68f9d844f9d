//! ROS 2's wire format: four bytes that name the encoding, then plain CDR.

use byteorder::{BigEndian, LittleEndian};
use serde::Serialize;
use serde::de::DeserializeOwned;

const CDR_BIG_ENDIAN: [u8; 2] = [0, 0];
const CDR_LITTLE_ENDIAN: [u8; 2] = [0, 1];

/// Why some bytes are not a message.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    #[error("messages of type {0} cannot be read")]
    UnknownType(String),
    #[error(
        "a message is not a whole {type_name} ({problem}); check that its publisher has the same \
         definition of that type"
    )]
    Malformed { type_name: &'static str, problem: String },
}

/// A struct with the fields of a ROS message, in their order.
pub trait RosMessage: Serialize + DeserializeOwned {
    /// Such as `nav_msgs/msg/Odometry`.
    const TYPE: &'static str;

    /// Reads a serialized message of either byte order.
    fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        decode_as(Self::TYPE, bytes)
    }

    /// The serialized message.
    fn encode(&self) -> Vec<u8> {
        let mut bytes = [CDR_LITTLE_ENDIAN, [0, 0]].concat();
        cdr_encoding::to_writer::<Self, LittleEndian, _>(&mut bytes, self)
            .expect("sequences know their length, and a vector takes any bytes");
        bytes
    }
}

/// Reads a message of the named type into a struct with its layout.
pub(super) fn decode_as<T: DeserializeOwned>(
    type_name: &'static str,
    bytes: &[u8],
) -> Result<T, DecodeError> {
    let decoded = decode_start(bytes).map(|(message, _)| message);
    decoded.map_err(|problem| DecodeError::Malformed { type_name, problem })
}

/// `None` unless the struct's layout accounts for all of the message.
pub(super) fn decode_whole<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    /// A writer may pad a message to a multiple of four.
    const MAX_PADDING_BYTES: usize = 3;
    decode_start(bytes).ok().filter(|(_, left)| *left <= MAX_PADDING_BYTES).map(|(message, _)| message)
}

/// The struct, and how many bytes are left after it.
fn decode_start<T: DeserializeOwned>(bytes: &[u8]) -> Result<(T, usize), String> {
    let (decoded, body) = match bytes.split_first_chunk() {
        Some((&[a, b, _, _], body)) if [a, b] == CDR_LITTLE_ENDIAN => {
            (cdr_encoding::from_bytes::<T, LittleEndian>(body), body)
        }
        Some((&[a, b, _, _], body)) if [a, b] == CDR_BIG_ENDIAN => {
            (cdr_encoding::from_bytes::<T, BigEndian>(body), body)
        }
        _ => return Err("it does not start as plain CDR does".into()),
    };
    decoded
        .map(|(message, used)| (message, body.len().saturating_sub(used)))
        .map_err(|error| error.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::messages::BearingArray;

    #[test]
    fn reads_big_endian_and_refuses_other_encodings() {
        let message = BearingArray { directions: vec![[1.0, 2.0, 3.0]], ..Default::default() };
        let body = cdr_encoding::to_vec::<_, BigEndian>(&message).unwrap();
        assert_eq!(BearingArray::decode(&[&[0, 0, 0, 0], &body[..]].concat()), Ok(message));
        assert!(BearingArray::decode(&[&[0, 7, 0, 0], &body[..]].concat()).is_err());
    }
}
