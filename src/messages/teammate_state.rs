//! What a controller needs to know of each teammate.

use serde::{Deserialize, Serialize};

use super::{Header, PoseWithCovariance, Time};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct TeammateState {
    pub name: String,
    pub status: String,
    pub reason_code: String,
    pub has_position: bool,
    pub has_orientation: bool,
    pub stamp: Time,
    pub pose: PoseWithCovariance,
    pub has_velocity: bool,
    pub velocity: [f64; 3],
    pub last_seen: Time,
    pub seen_by: Vec<String>,
    pub certified: bool,
    pub steps: u32,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct TeammateStateArray {
    pub header: Header,
    pub teammates: Vec<TeammateState>,
}
