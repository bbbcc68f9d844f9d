//! A camera sees how a flat tag is turned, or the mirror image of that.

use arrayvec::ArrayVec;

use super::body::{Body, Mounted};
use super::sighting::CAMERA_ROTATION;
use crate::geometry::{Rotation, Vec3, tangent_basis};
use crate::graph::{Constant, Factor, Key, Linearized, Residual, Values};

/// The turn from a tag's stated orientation to its true one, as a rotation vector in the body frame. It is numbered
/// if a robot has several.
pub const MARKER_ROTATION: Constant = Constant::named("tagrot");

/// One of the orientations that a tag may have had, in the body frame of the robot that saw it.
#[derive(Debug, Clone, Copy)]
pub struct Candidate {
    pub body_from_marker: Rotation,
    /// About the two axes across the line of sight and about that line, in rad².
    pub variances: [f64; 3],
    pub log_chance: f64,
}

#[derive(Debug, Clone)]
pub struct OrientationFactor {
    pub seer: Body,
    pub wearer: Body,
    /// The line of sight, in the seer's body frame.
    pub direction: Vec3,
    /// The tag's stated orientation on its wearer, and the constant that corrects it.
    pub wearer_from_marker: Rotation,
    pub correction: Constant,
    /// At least one. The factor is of the one that is likeliest where it is linearised.
    pub candidates: ArrayVec<Candidate, 4>,
}

impl OrientationFactor {
    /// The camera and the tag.
    fn ends(&self, values: &Values) -> [Mounted; 2] {
        let [mut camera, mut marker] =
            [self.seer, self.wearer].map(|it| it.point(values, &Vec3::zeros(), None));
        camera.turn_by(values.get(Key::Constant(self.seer.robot, CAMERA_ROTATION)));
        marker.turn_by(values.get(Key::Constant(self.wearer.robot, self.correction)));
        [camera, marker]
    }

    fn axes(&self) -> [Vec3; 3] {
        let [level, upward] = tangent_basis(&self.direction);
        [level, upward, self.direction]
    }

    /// The likeliest candidate's chance, the turn from it to the prediction, and that turn's residuals.
    fn likeliest(&self, [camera, marker]: &[Mounted; 2]) -> Option<(f64, Vec3, [Residual; 3])> {
        let predicted = camera.attitude.inverse() * marker.attitude * self.wearer_from_marker;
        let (axes, drift) = (self.axes(), self.seer.drift[1] + self.wearer.drift[1]);
        let fit = |candidate: &Candidate| {
            let turn = (predicted / candidate.body_from_marker).scaled_axis();
            let residual =
                |row: usize| Residual::heavy_tailed(axes[row].dot(&turn), candidate.variances[row] + drift);
            (candidate.log_chance, turn, [0, 1, 2].map(residual))
        };
        let likelihood =
            |it: &(f64, Vec3, [Residual; 3])| it.0 + it.2.iter().map(Residual::log_density).sum::<f64>();
        self.candidates.iter().map(fit).max_by(|a, b| likelihood(a).total_cmp(&likelihood(b)))
    }

    /// That of the candidate which it is of at these values.
    pub fn log_chance(&self, values: &Values) -> f64 {
        self.likeliest(&self.ends(values)).map_or(0.0, |it| it.0)
    }
}

impl Factor for OrientationFactor {
    fn keys(&self) -> ArrayVec<Key, 2> {
        [self.seer.key(), self.wearer.key()].into()
    }

    fn linearize(&self, values: &Values, out: &mut Linearized) {
        let ends = self.ends(values);
        let (Some((_, turn, residuals)), [camera, marker]) = (self.likeliest(&ends), &ends) else { return };
        out.residuals.extend(residuals);
        // The transposed inverse of the rotations' left Jacobian, to second order.
        let slope = |axis: Vec3| axis + turn.cross(&axis) / 2.0 + turn.cross(&turn.cross(&axis)) / 12.0;
        let slopes = self.axes().map(|axis| camera.attitude * slope(axis));
        let rows =
            |turn: Vec3| [slopes[0].dot(&turn), slopes[1].dot(&turn), slopes[2].dot(&turn), 0.0, 0.0, 0.0];
        marker.chain(out, |_, turn| rows(*turn));
        camera.chain(out, |_, turn| rows(-turn));
    }
}
