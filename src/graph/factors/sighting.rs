//! A camera sees a marker or a landmark: two angles, and perhaps a range.
//!
//! The residuals are angles, since the distance to a ray would pull what is seen towards the camera.

use arrayvec::ArrayVec;
use nalgebra::Matrix3;

use super::body::{Body, Mounted};
use crate::geometry::{Vec3, tangent_basis};
use crate::graph::{Constant, Factor, Key, LandmarkId, Linearized, Residual, Values};

/// The turn from a camera's stated mounting to its true one, as a rotation vector in the body frame.
pub const CAMERA_ROTATION: Constant = Constant::named("camrot");
/// And the shift, in metres.
pub const CAMERA_PLACE: Constant = Constant::length("camxyz");
/// The logarithm of the true focal length over the stated one.
pub const FOCAL_LENGTH: Constant = Constant::named("focal");
/// The logarithm of a camera's ranges over the true ones.
pub const RANGE_SCALE: Constant = Constant::named("ranges");
/// The metres that a camera adds to each range, as when a marker is not where its size is measured.
pub const RANGE_OFFSET: Constant = Constant::length("offset");
/// A marker's place in the body frame, less the stated one. It is numbered if a robot has several.
pub const MARKER_PLACE: Constant = Constant::length("marker");

#[derive(Debug, Clone, Copy)]
#[expect(clippy::large_enum_variant, reason = "most are markers, and a box would cost each an allocation")]
pub enum Seen {
    /// On this body, at this stated place, moved by this constant.
    Marker(Body, Vec3, Constant),
    Landmark(LandmarkId),
}

#[derive(Debug, Clone, Copy)]
pub struct SightingFactor {
    pub seer: Body,
    /// The camera's centre, its optical axis and the measured direction, in the body frame.
    pub mounting: Vec3,
    pub optical_axis: Vec3,
    pub direction: Vec3,
    /// Of the azimuth and the elevation, in rad².
    pub variances: [f64; 2],
    /// In metres, with the variance of its logarithm.
    pub range: Option<[f64; 2]>,
    /// The variance of each body's position from one moment to the next, in m².
    pub jitter: f64,
    pub seen: Seen,
}

impl SightingFactor {
    /// The camera, and what it sees.
    pub fn ends(&self, values: &Values) -> [Mounted; 2] {
        let mut camera = self.seer.point(values, &self.mounting, Some(CAMERA_PLACE));
        camera.turn_by(values.get(Key::Constant(self.seer.robot, CAMERA_ROTATION)));
        let seen = match &self.seen {
            Seen::Marker(body, place, constant) => body.point(values, place, Some(*constant)),
            Seen::Landmark(id) => Mounted::fixed(values, Key::Landmark(*id)),
        };
        [camera, seen]
    }

    /// The measured direction in the body frame, with the focal length's error undone.
    pub fn undistorted(&self, values: &Values) -> Vec3 {
        let along = self.optical_axis * self.optical_axis.dot(&self.direction);
        (along + (self.direction - along) * (-values.constant(self.seer.robot, FOCAL_LENGTH).x).exp())
            .normalize()
    }
}

impl Factor for SightingFactor {
    fn keys(&self) -> ArrayVec<Key, 2> {
        let seen = match &self.seen {
            Seen::Marker(body, ..) => body.key(),
            Seen::Landmark(id) => Key::Landmark(*id),
        };
        [self.seer.key(), seen].into()
    }

    fn linearize(&self, values: &Values, out: &mut Linearized) {
        /// In metres. It keeps the angles finite if the two coincide.
        const LEAST_RANGE: f64 = 1e-3;
        let [camera, seen] = self.ends(values);
        let constant = |constant| values.get(Key::Constant(self.seer.robot, constant));
        let (focal_length, range_scale) = (constant(FOCAL_LENGTH), constant(RANGE_SCALE));
        let towards = seen.position - camera.position;
        let (range, in_body) =
            (towards.norm().max(LEAST_RANGE), camera.attitude.inverse_transform_vector(&towards));

        let along = self.optical_axis * self.optical_axis.transpose();
        let across = (Matrix3::identity() - along) * focal_length.map_or(1.0, |it| it.value.vector.x.exp());
        let imaged = (along + across) * in_body;
        let length = imaged.norm().max(LEAST_RANGE);
        // The stereographic projection grows all the way to the back, so a point behind the camera does not fit.
        let depth = (length + self.direction.dot(&imaged)).max(LEAST_RANGE * length);
        let drift = self.seer.drift[0]
            + self.jitter
            + if let Seen::Marker(body, ..) = &self.seen { body.drift[0] + self.jitter } else { 0.0 };
        let (mut by_position, mut by_focal_length) = ([Vec3::zeros(); 3], [0.0; 6]);
        for (row, axis) in tangent_basis(&self.direction).iter().enumerate() {
            let error = 2.0 * axis.dot(&imaged) / depth;
            let slope = (axis * 2.0 - (imaged / length + self.direction) * error) / depth;
            by_position[row] = camera.attitude * ((along + across) * slope);
            by_focal_length[row] = slope.dot(&(across * in_body));
            let variance = self.variances[row] + drift / (range * range) + self.seer.drift[1];
            out.residuals.push(Residual::heavy_tailed(error, variance));
        }
        if let Some([metres, variance]) = self.range {
            let range_offset = constant(RANGE_OFFSET);
            let [log_scale, offset] =
                [range_scale, range_offset].map(|it| it.map_or(0.0, |it| it.value.vector.x));
            let error = (range / metres).ln() + log_scale + offset / range;
            by_position[2] = towards * (1.0 - offset / range) / (range * range);
            out.residuals.push(Residual::heavy_tailed(error, variance + drift / (metres * metres)));
            out.add(range_scale, |_| [0.0, 0.0, 1.0, 0.0, 0.0, 0.0]);
            out.add(range_offset, |_| [0.0, 0.0, range.recip(), 0.0, 0.0, 0.0]);
        }
        let rows = |shift: Vec3| {
            [
                by_position[0].dot(&shift),
                by_position[1].dot(&shift),
                by_position[2].dot(&shift),
                0.0,
                0.0,
                0.0,
            ]
        };
        seen.chain(out, |shift, _| rows(*shift));
        camera.chain(out, |shift, turn| rows(towards.cross(turn) - shift));
        out.add(focal_length, |_| by_focal_length);
    }
}
