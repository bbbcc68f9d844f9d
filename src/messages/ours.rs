//! The messages of `msg/`.

use serde::{Deserialize, Serialize};

use super::{Header, PoseMessage, PoseWithCovariance};
use crate::geometry::Similarity;
use crate::solution::{Certificate, Verdict};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct BearingArray {
    pub header: Header,
    pub directions: Vec<[f64; 3]>,
    pub tracks: Vec<i64>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct SightingArray {
    pub header: Header,
    pub camera: PoseMessage,
    pub horizontal_view: f32,
    pub vertical_view: f32,
    pub directions: Vec<[f32; 3]>,
    pub ranges: Vec<f32>,
    pub range_stds: Vec<f32>,
    pub ids: Vec<i32>,
    pub tracks: Vec<i64>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct OrientedSightingArray {
    pub sightings: SightingArray,
    pub orientations: Vec<[f64; 4]>,
    pub tilt_stds: Vec<f32>,
    pub roll_stds: Vec<f32>,
    pub mirror_chances: Vec<f32>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct RangeArray {
    pub header: Header,
    pub names: Vec<String>,
    pub ranges: Vec<f32>,
    pub range_stds: Vec<f32>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct CertificateMessage {
    pub status: String,
    pub covers: String,
    pub cost: f64,
    pub lower_bound: f64,
}

impl From<Certificate> for CertificateMessage {
    fn from(certificate: Certificate) -> Self {
        let Certificate { covers, cost, lower_bound, .. } = certificate;
        Self { status: certificate.status().into(), covers: covers.as_str().into(), cost, lower_bound }
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Correspondence {
    pub name: String,
    pub frame_id: String,
    pub status: String,
    pub reason: String,
    pub pose: PoseWithCovariance,
    pub scale: f64,
    pub marker_offset: [f64; 3],
    pub time_offset: f64,
    pub tracks: Vec<i64>,
    pub sightings: u32,
}

impl Correspondence {
    pub fn new(name: &str, frame_id: &str, verdict: &Verdict) -> Self {
        let undecided = Self {
            name: name.into(),
            frame_id: frame_id.into(),
            status: verdict.status().into(),
            reason: verdict.reason().unwrap_or_default().into(),
            ..Self::default()
        };
        let Some(estimate) = verdict.estimate() else { return undecided };
        let Similarity { rotation, translation, scale } = estimate.observer_from_teammate;
        Self {
            pose: PoseWithCovariance {
                pose: PoseMessage { position: translation.into(), orientation: rotation.coords.into() },
                covariance: estimate.covariance.transpose().into(),
            },
            scale,
            marker_offset: estimate.marker_offset.into(),
            time_offset: estimate.time_offset,
            tracks: estimate.tracks.iter().map(|track| track.0).collect(),
            sightings: estimate.sightings.try_into().unwrap_or(u32::MAX),
            ..undecided
        }
    }

    /// Where the teammate's frame lies, if it is localized and the numbers make sense.
    pub fn observer_from_teammate(&self) -> Option<Similarity> {
        let pose = self.pose.pose.checked().ok()?;
        let (rotation, translation, scale) = (pose.rotation, pose.translation.vector, self.scale);
        let is_usable = self.status == "localized" && scale.is_normal() && scale > 0.0;
        is_usable.then_some(Similarity { rotation, translation, scale })
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct CorrespondenceArray {
    pub header: Header,
    pub observer: String,
    pub certificate: CertificateMessage,
    pub solve_seconds: f64,
    pub teammates: Vec<Correspondence>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct TfClaim {
    pub is_publishing: bool,
    pub correspondences: CorrespondenceArray,
}
