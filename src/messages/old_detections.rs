//! Earlier layouts of `vision_msgs/Detection2DArray`, which go by the same name: ROS 1's and Foxy's.

use serde::Deserialize;

use super::cdr::{decode_as, decode_whole};
use super::{
    BoundingBox2D, DecodeError, Detection2D, Detection2DArray, Header, Image, ObjectHypothesis,
    PoseWithCovariance, RosMessage,
};

/// `Class` is the type of a class's id, and `Tracking` what follows the image.
#[derive(Deserialize)]
struct OldArray<Class, Tracking> {
    header: Header,
    detections: Vec<OldDetection<Class, Tracking>>,
}

#[derive(Deserialize)]
struct OldDetection<Class, Tracking> {
    header: Header,
    /// Each with its score and pose.
    results: Vec<(Class, f64, PoseWithCovariance)>,
    bbox: BoundingBox2D,
    /// The box's own crop, so it does not tell the whole image's size.
    _source_img: Image,
    _tracking: Tracking,
}

type Ros1Array = OldArray<i64, ()>;
type FoxyArray = OldArray<String, (bool, String)>;

impl Detection2DArray {
    /// Reads ROS 1's layout, once it has been turned into CDR.
    pub fn decode_ros1_layout(cdr: &[u8]) -> Result<Self, DecodeError> {
        decode_as::<Ros1Array>(Self::TYPE, cdr).map(Self::from)
    }

    /// Of ROS 2's two layouts, the right one takes up the whole message.
    pub(super) fn decode_any_layout(type_name: &'static str, bytes: &[u8]) -> Result<Self, DecodeError> {
        let whole = decode_whole(bytes).or_else(|| decode_whole::<FoxyArray>(bytes).map(Self::from));
        whole.map_or_else(|| decode_as(type_name, bytes), Ok)
    }
}

impl<Class: ToString, Tracking> From<OldArray<Class, Tracking>> for Detection2DArray {
    fn from(OldArray { header, detections }: OldArray<Class, Tracking>) -> Self {
        let hypothesis = |(class, score, pose): (Class, _, _)| ObjectHypothesis {
            class_id: class.to_string(),
            score,
            pose,
        };
        let detections =
            detections.into_iter().map(|OldDetection { header, results, bbox, .. }| Detection2D {
                header,
                results: results.into_iter().map(hypothesis).collect(),
                bbox,
                id: String::new(),
            });
        Self { header, detections: detections.collect() }
    }
}
