//! What each topic is to us.

use crate::messages::{
    AprilTagDetectionArray, BearingArray, CameraInfo, CompressedImage, Detection2DArray, Image,
    IsaacTagArray, Odometry, OrientedSightingArray, PoseStamped, PoseWithCovarianceStamped, RangeArray,
    RosMessage, SightingArray, TfClaim, TfMessage, TransformStamped, TreeClaim, VehicleOdometry,
};
use crate::observations::TeammateId;
use crate::parameters::Parameters;
use crate::parameters::vision::DetectorType;
use crate::parameters::wiring::Wiring;

/// What a topic carries. Cameras are numbered in the order of `Vision::all_cameras`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Role {
    /// The observer's odometry.
    Observer,
    /// A teammate's odometry.
    Teammate(TeammateId),
    /// Bearings that another node found.
    Bearings,
    /// What a teammate's camera saw, or with `None` what another node found for the observer.
    Sightings(Option<TeammateId>),
    /// What a teammate's radio measured, or with `None` the observer's.
    Ranges(Option<TeammateId>),
    /// A camera's images, raw or compressed.
    Image(usize),
    /// A camera's calibration.
    CameraInfo(usize),
    /// The tags that another node found in a camera's images.
    Detections(usize),
    /// The boxes that another node drew in a camera's images.
    Boxes(usize),
    /// Moving transforms.
    Tf,
    /// Fixed transforms.
    TfStatic,
    /// What the other nodes on our TF topic know.
    Claims,
    /// The same from nodes of release 0.1.
    OldClaims,
}

impl Role {
    /// The types of message that it takes, the most usual first.
    pub fn types(&self) -> &'static [&'static str] {
        /// The observer's TF has a role of its own, so only a teammate takes the last.
        const ODOMETRY: &[&str] = &[
            Odometry::TYPE,
            PoseStamped::TYPE,
            PoseWithCovarianceStamped::TYPE,
            VehicleOdometry::TYPE,
            TransformStamped::TYPE,
            TfMessage::TYPE,
        ];
        match self {
            Self::Observer => &ODOMETRY[..ODOMETRY.len() - 1],
            Self::Teammate(_) => ODOMETRY,
            Self::Sightings(_) => &[SightingArray::TYPE, OrientedSightingArray::TYPE],
            Self::Ranges(_) => &[RangeArray::TYPE],
            Self::Bearings => &[BearingArray::TYPE],
            Self::Image(_) => &[Image::TYPE, CompressedImage::TYPE],
            Self::CameraInfo(_) => &[CameraInfo::TYPE],
            Self::Detections(_) => &[AprilTagDetectionArray::TYPE, IsaacTagArray::TYPE],
            Self::Boxes(_) => &[Detection2DArray::TYPE],
            Self::Tf | Self::TfStatic => &[TfMessage::TYPE],
            Self::Claims => &[TreeClaim::TYPE],
            Self::OldClaims => &[TfClaim::TYPE],
        }
    }

    /// The number of the camera that it belongs to.
    pub fn camera(&self) -> Option<usize> {
        match self {
            Self::Image(camera)
            | Self::CameraInfo(camera)
            | Self::Detections(camera)
            | Self::Boxes(camera) => Some(*camera),
            _ => None,
        }
    }

    /// The teammate that it comes from.
    pub fn teammate(&self) -> Option<&TeammateId> {
        match self {
            Self::Teammate(name) | Self::Sightings(Some(name)) | Self::Ranges(Some(name)) => Some(name),
            _ => None,
        }
    }

    /// Whether a team may well run without ever a message on it.
    pub fn is_optional(&self) -> bool {
        matches!(
            self,
            Self::Sightings(Some(_))
                | Self::Ranges(_)
                | Self::CameraInfo(_)
                | Self::Tf
                | Self::TfStatic
                | Self::Claims
                | Self::OldClaims
        )
    }
}

/// A topic that we read.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Input {
    /// Its name, for messages to the user.
    pub topic: String,
    /// What it carries.
    pub role: Role,
}

impl Input {
    /// For a topic of sightings, the one that has the same frames with the tags' orientations.
    pub fn oriented(&self) -> Option<Self> {
        matches!(self.role, Role::Sightings(_))
            .then(|| Self { topic: oriented_topic(&self.topic), role: self.role.clone() })
    }
}

/// Where the frames of a topic of sightings are repeated with orientations. Older nodes know only the former.
pub fn oriented_topic(sightings: &str) -> String {
    format!("{sightings}/oriented")
}

/// What a teammate may share besides its odometry.
pub fn shared_inputs(wiring: &Wiring, name: &TeammateId) -> [Input; 2] {
    [
        Input {
            topic: wiring.sightings_of_teammate(name.as_str()),
            role: Role::Sightings(Some(name.clone())),
        },
        Input { topic: wiring.ranges_of_teammate(name.as_str()), role: Role::Ranges(Some(name.clone())) },
    ]
}

/// The observer's radio, and the output of the user's own front end if there is one.
pub fn own_inputs(parameters: &Parameters) -> Vec<Input> {
    let topics = &parameters.wiring.topics;
    let front_end = match parameters.vision.detector.kind {
        DetectorType::Bearings => Some((&topics.bearings, Role::Bearings)),
        DetectorType::Sightings => Some((&topics.sightings, Role::Sightings(None))),
        _ => None,
    };
    let inputs = front_end.into_iter().chain([(&topics.ranges, Role::Ranges(None))]);
    inputs.map(|(topic, role)| Input { topic: topic.clone(), role }).collect()
}

/// The topics of every camera. Names without a leading slash are in the observer's namespace.
pub fn camera_inputs(parameters: &Parameters) -> Vec<Input> {
    let mut inputs = Vec::new();
    for (index, (name, camera)) in parameters.vision.all_cameras().into_iter().enumerate() {
        let topic = |default: &str| {
            let default = name.map_or(default.into(), |name| format!("{name}/{default}"));
            camera.topic.clone().unwrap_or(default)
        };
        let mut detections = |default, role| {
            inputs.push(Input { topic: topic(default), role });
            topic(default)
        };
        let source = match parameters.vision.detector.kind {
            DetectorType::Bearings | DetectorType::Sightings | DetectorType::None => break,
            DetectorType::ApriltagMsgs => detections("detections", Role::Detections(index)),
            DetectorType::IsaacRosApriltag => detections("tag_detections", Role::Detections(index)),
            DetectorType::VisionMsgs => detections("detections", Role::Boxes(index)),
            DetectorType::Apriltag | DetectorType::Blob => {
                let source = topic("image");
                let raw = source.strip_suffix("/compressed").unwrap_or(&source);
                if raw == source {
                    inputs.push(Input { topic: raw.into(), role: Role::Image(index) });
                }
                inputs.push(Input { topic: format!("{raw}/compressed"), role: Role::Image(index) });
                raw.into()
            }
        };
        inputs.push(Input { topic: beside(&source, "camera_info"), role: Role::CameraInfo(index) });
    }
    inputs
}

/// The topic called `name` in the namespace of `topic`.
pub fn beside(topic: &str, name: &str) -> String {
    topic.rsplit_once('/').map_or(name.into(), |(namespace, _)| format!("{namespace}/{name}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cameras_topics_lie_side_by_side() {
        let topics = |parameters: &Parameters| -> Vec<String> {
            camera_inputs(parameters).into_iter().map(|input| input.topic).collect()
        };
        let mut parameters = Parameters::default();
        assert_eq!(topics(&parameters), ["image", "image/compressed", "camera_info"]);
        parameters.vision.camera.topic = Some("/front/image_raw/compressed".into());
        assert_eq!(topics(&parameters), ["/front/image_raw/compressed", "/front/camera_info"]);
        parameters.vision.detector.kind = DetectorType::Bearings;
        assert!(topics(&parameters).is_empty());
    }
}
