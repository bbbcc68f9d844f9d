//! The ROS messages that we read and write, as plain structs with their wire format.
//!
//! Nothing here needs ROS: the node and the bag reader hand over the same bytes. Fields are named
//! and ordered as in the `.msg` files, which document them.
#![allow(missing_docs)]

mod cdr;
mod definitions;
mod detections;
mod geometry;
mod markers;
mod old_detections;
mod ours;
mod px4;
mod sensors;
mod teammate_state;
mod tree_claim;

pub use cdr::{DecodeError, RosMessage};
pub use definitions::definition;
pub use detections::{
    AprilTagDetection, AprilTagDetectionArray, BoundingBox2D, Detection2D, Detection2DArray, IsaacTag,
    IsaacTagArray, ObjectHypothesis,
};
pub use geometry::{
    Covariance, Header, Odometry, PoseMessage, PoseStamped, PoseWithCovariance, PoseWithCovarianceStamped,
    TfMessage, Time, TransformStamped, TwistWithCovariance,
};
pub use markers::{Marker, MarkerArray};
pub use ours::{
    BearingArray, CertificateMessage, Correspondence, CorrespondenceArray, OrientedSightingArray, RangeArray,
    SightingArray, TfClaim,
};
pub use px4::VehicleOdometry;
pub use sensors::{CameraInfo, CompressedImage, Image, RegionOfInterest};
pub use teammate_state::{TeammateState, TeammateStateArray};
pub use tree_claim::TreeClaim;

macro_rules! message_types {
    ($($type:ident = $name:literal $(by $decode:path)?,)*) => {
        $(impl RosMessage for $type {
            const TYPE: &'static str = $name;

            $(fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
                $decode($name, bytes)
            })?
        }

        impl From<$type> for Message {
            fn from(message: $type) -> Self {
                Self::$type(Box::new(message))
            }
        })*

        /// A message of any type that we read or write.
        #[derive(Debug, Clone, PartialEq)]
        #[non_exhaustive]
        pub enum Message {
            $($type(Box<$type>),)*
        }

        impl Message {
            /// Reads a serialized message of the type with this name, such as `nav_msgs/msg/Odometry`.
            pub fn decode(type_name: &str, bytes: &[u8]) -> Result<Self, DecodeError> {
                match type_name {
                    $($name => $type::decode(bytes).map(Self::from),)*
                    _ => Err(DecodeError::UnknownType(type_name.into())),
                }
            }

            /// The serialized message.
            pub fn encode(&self) -> Vec<u8> {
                match self {
                    $(Self::$type(message) => message.encode(),)*
                }
            }

            /// The name of its type.
            pub fn type_name(&self) -> &'static str {
                match self {
                    $(Self::$type(_) => $name,)*
                }
            }
        }

        #[cfg(test)]
        fn one_of_each() -> Vec<Message> {
            vec![$($type::default().into(),)*]
        }
    };
}

message_types! {
    Odometry = "nav_msgs/msg/Odometry",
    PoseStamped = "geometry_msgs/msg/PoseStamped",
    PoseWithCovarianceStamped = "geometry_msgs/msg/PoseWithCovarianceStamped",
    TransformStamped = "geometry_msgs/msg/TransformStamped",
    VehicleOdometry = "px4_msgs/msg/VehicleOdometry" by VehicleOdometry::decode_any_layout,
    TfMessage = "tf2_msgs/msg/TFMessage",
    Image = "sensor_msgs/msg/Image",
    CompressedImage = "sensor_msgs/msg/CompressedImage",
    CameraInfo = "sensor_msgs/msg/CameraInfo",
    AprilTagDetectionArray = "apriltag_msgs/msg/AprilTagDetectionArray",
    IsaacTagArray = "isaac_ros_apriltag_interfaces/msg/AprilTagDetectionArray",
    Detection2DArray = "vision_msgs/msg/Detection2DArray" by Detection2DArray::decode_any_layout,
    SightingArray = "mutual_localization/msg/SightingArray",
    OrientedSightingArray = "mutual_localization/msg/OrientedSightingArray",
    RangeArray = "mutual_localization/msg/RangeArray",
    BearingArray = "mutual_localization/msg/BearingArray",
    CorrespondenceArray = "mutual_localization/msg/CorrespondenceArray",
    TeammateStateArray = "mutual_localization/msg/TeammateStateArray",
    TfClaim = "mutual_localization/msg/TfClaim",
    TreeClaim = "mutual_localization/msg/TreeClaim",
    MarkerArray = "visualization_msgs/msg/MarkerArray",
}

impl Message {
    /// What a message of any type with one pose says, in ROS's axes.
    pub fn odometry(&self) -> Option<Odometry> {
        Some(match self {
            Self::Odometry(odometry) => (**odometry).clone(),
            Self::PoseStamped(it) => Odometry::new(it.header.clone(), "", it.pose),
            Self::PoseWithCovarianceStamped(it) => {
                Odometry { pose: it.pose.clone(), ..Odometry::new(it.header.clone(), "", it.pose.pose) }
            }
            Self::TransformStamped(it) => Odometry::new(it.header.clone(), &it.child_frame_id, it.transform),
            Self::VehicleOdometry(px4) => px4.in_ros_axes(),
            _ => return None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_type_is_read_back_and_has_a_definition() {
        for message in one_of_each() {
            assert_eq!(Message::decode(message.type_name(), &message.encode()).unwrap(), message);
            assert!(definition(message.type_name()).is_some(), "{}", message.type_name());
        }
    }

    #[test]
    fn every_truncation_is_an_error() {
        for message in one_of_each() {
            let bytes = message.encode();
            for length in 0..bytes.len() {
                assert!(Message::decode(message.type_name(), &bytes[..length]).is_err());
            }
        }
    }

    #[test]
    fn an_absurd_length_is_an_error_and_reserves_nothing() {
        let mut bytes = BearingArray::default().encode();
        let count_of_directions = bytes.len() - 8;
        bytes[count_of_directions..][..4].fill(0xff);
        assert!(BearingArray::decode(&bytes).is_err());

        let mut bytes = Image::default().encode();
        let count_of_pixels = bytes.len() - 4;
        bytes[count_of_pixels..].fill(0xff);
        assert!(Image::decode(&bytes).is_err());
    }
}
