//! How a square tag lies: the pose that fits the rays to its corners, from each of its two mirror solutions.

use nalgebra::{Matrix3, Matrix6, Rotation3, Vector6};

use crate::geometry::{Rotation, Vec3, tangent_basis};
use crate::graph::factors::odometry::stack;
use crate::observations::Orientation;
use crate::statistics::MISREAD_RATE;

/// The corners in the AprilTag library's order, in the tag's axes and in halves of its edge.
const CORNERS: [[f64; 2]; 4] = [[-1.0, 1.0], [1.0, 1.0], [1.0, -1.0], [-1.0, -1.0]];
/// Of Gauss-Newton. Each start is exact to first order in the tag's size.
const STEPS: usize = 6;

/// The rays to a tag's corners.
pub(super) struct Corners {
    pub centre: Vec3,
    /// Of unit length, in the order of [`CORNERS`].
    pub rays: [Vec3; 4],
    /// The standard deviation of each, in radians.
    pub noise: f64,
}

struct Fit {
    rotation: Rotation,
    distance: f64,
    chi_squared: f64,
    /// Of a shift and a turn, in the camera's axes.
    covariance: Matrix6<f64>,
}

impl Corners {
    /// `axes` are the tag's x and y in one of the mirror solutions, and `distance` is in halves of its edge.
    /// Returns the distance of the better fit, and its orientation.
    pub fn pose(&self, axes: [Vec3; 2], distance: f64) -> Option<(f64, Orientation)> {
        let fit = |[x, y]: [Vec3; 2]| {
            let matrix = Rotation3::from_matrix_unchecked(Matrix3::from_columns(&[x, y, x.cross(&y)]));
            self.fit(Rotation::new_normalize(*Rotation::from_rotation_matrix(&matrix)), distance)
        };
        let mirrored = axes.map(|axis| axis - self.centre * (2.0 * axis.dot(&self.centre)));
        let mut fits = [fit(axes)?, fit(mirrored)?];
        fits.sort_by(|a, b| a.chi_squared.total_cmp(&b.chi_squared));
        let [best, other] = fits;
        let of_turn = best.covariance.fixed_view::<3, 3>(3, 3);
        let about_ray = self.centre.dot(&(of_turn * self.centre));
        // Noise tilts the fit of a tag that is face on, and the slope at that tilt then promises too much.
        let squared_tilt = (best.rotation * Vec3::z()).cross(&self.centre).norm_squared();
        let may_be_face_on = (-(squared_tilt / self.hidden_tilt(distance)).powi(2) / 2.0).exp();
        let tilt_std = ((of_turn.trace() - about_ray + may_be_face_on * squared_tilt) / 2.0).sqrt();
        // Close by, perspective leaves one minimum.
        let is_single = best.rotation.angle_to(&other.rotation) < tilt_std;
        let chance = f64::from(!is_single) / (1.0 + ((other.chi_squared - best.chi_squared) / 2.0).exp());
        let mirror_chance = Some(chance.max(MISREAD_RATE));
        let orientation = Orientation {
            camera_from_marker: best.rotation,
            tilt_std,
            roll_std: about_ray.sqrt(),
            mirror_chance,
        };
        orientation.is_valid().then_some((best.distance, orientation))
    }

    /// Face on, a tilt shortens the tag only by its square. So noise hides this squared tilt, whatever the slope.
    fn hidden_tilt(&self, distance: f64) -> f64 {
        2.0 * self.noise * distance
    }

    fn fit(&self, mut rotation: Rotation, distance: f64) -> Option<Fit> {
        let (mut position, mut fit) = (self.centre * distance, None);
        for _ in 0..STEPS {
            let (mut information, mut gradient, mut chi_squared) = (Matrix6::zeros(), Vector6::zeros(), 0.0);
            (3..6).for_each(|axis| information[(axis, axis)] = self.hidden_tilt(distance).recip());
            for (ray, [x, y]) in self.rays.iter().zip(CORNERS) {
                let arm = rotation * Vec3::new(x, y, 0.0);
                let depth = ray.dot(&(position + arm));
                for axis in tangent_basis(ray) {
                    let angle = axis.dot(&(position + arm)) / depth;
                    let slope = (axis - ray * angle) / (depth * self.noise);
                    let row = stack(slope, arm.cross(&slope));
                    information += row * row.transpose();
                    gradient += row * (angle / self.noise);
                    chi_squared += (angle / self.noise).powi(2);
                }
            }
            let covariance = information.cholesky()?.inverse();
            let step = -covariance * gradient;
            fit = Some(Fit { rotation, distance: position.norm(), chi_squared, covariance });
            position += step.fixed_rows::<3>(0);
            rotation = Rotation::new(step.fixed_rows::<3>(3).into_owned()) * rotation;
        }
        fit
    }
}
