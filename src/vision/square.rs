//! Where a square lies, from the rays to its corners.
//!
//! On the plane that touches the unit sphere at the square's centre, let `J` be the derivative of the
//! image by the place on the square. A tilt shortens `J` along one axis and leaves the other, so the
//! range is `1 / σ_max(J)` at any tilt (Collins and Bartoli, 2014). That starts a fit of the whole pose.
//! Only rays enter: any lens will do.

use nalgebra::{Matrix3, Matrix3x2, Vector2};

use super::tag_orientation::Corners;
use super::{Calibration, Pixel};
use crate::geometry::{Direction, Vec3};
use crate::observations::{Orientation, Range};

/// What is known of the printed tags.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct TagSize {
    /// Between two corners, in metres.
    pub edge: f64,
    /// The standard deviation of a corner, per axis, in pixels.
    pub corner_noise: f64,
}

/// A square as a camera sees it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Square {
    pub centre: Direction,
    /// In order around it from the second, of any length and sign.
    corners: [Vec3; 4],
}

impl Square {
    /// Of its corners: right and down from its centre, in halves of its edge.
    pub const PLACES: [[f64; 2]; 4] = [[1.0, 1.0], [1.0, -1.0], [-1.0, -1.0], [-1.0, 1.0]];

    /// A lens bends a tag's edges and diagonals, so they are crossed as planes through the camera.
    pub fn from_corners(corners: [Pixel; 4], calibration: &Calibration) -> Option<Self> {
        /// The library fits a straight line to each bent edge. A least-squares line meets a parabola at
        /// the two Gauss nodes, (1 ± 1/√3) / 2 of the way along: only there is it on the real edge.
        const ON_EDGE: [f64; 2] = [0.211_324_865, 0.788_675_135];
        let (mut edges, mut roughly) = ([Vec3::zeros(); 4], Vec3::zeros());
        for (index, normal) in edges.iter_mut().enumerate() {
            let [from, to] = [index, (index + 1) % 4].map(|corner| Vector2::from(corners[corner]));
            let [first, second] = ON_EDGE.map(|share| calibration.unproject(from.lerp(&to, share).into()));
            *normal = first?.cross(&*second?).try_normalize(1e-12)?;
            roughly += *first? + *second?;
        }
        let corners @ [a, b, c, d] = [0, 1, 2, 3].map(|index| edges[index].cross(&edges[(index + 1) % 4]));
        if !corners.iter().all(|corner| corner.dot(&roughly) * a.dot(&roughly) > 0.0) {
            // Not convex, so no view of a square.
            return None;
        }
        let centre = a.cross(&c).cross(&b.cross(&d));
        Some(Self { centre: Direction::try_new(centre * centre.dot(&roughly).signum(), 0.0)?, corners })
    }

    /// The map from a place on it to its ray, with its corners at [`Self::PLACES`].
    pub fn homography(&self) -> Option<Matrix3<f64>> {
        let [bottom_right, top_right, top_left, bottom_left] = self.corners;
        // The two diagonals have one middle.
        let lengths =
            Matrix3::from_columns(&[bottom_left, -bottom_right, top_right]).try_inverse()? * top_left;
        let [a, b, c] = [bottom_left * lengths.x, bottom_right * lengths.y, top_right * lengths.z];
        Some(Matrix3::from_columns(&[b - a, b - c, a + c]) / (a + c).dot(&self.centre))
    }

    /// The square with this [`Self::homography`].
    pub fn from_homography(map: &Matrix3<f64>) -> Option<Self> {
        let corners = Self::PLACES.map(|[x, y]| map * Vec3::new(x, y, 1.0));
        Some(Self { centre: Direction::try_new(map.column(2).into_owned(), 0.0)?, corners })
    }

    /// The distance to its centre and how it is turned, with the standard deviations that the corners' noise gives them.
    pub fn pose(&self, size: TagSize, calibration: &Calibration) -> Option<(Range, Option<Orientation>)> {
        let centre = self.centre.into_inner();
        let [a, b, c, d] = self.corners.map(|corner| corner / corner.dot(&centre) - centre);
        // Perspective makes one half of a diagonal longer than the other. The slope at the centre is
        // their harmonic mean.
        let slope = |one: Vec3, other: Vec3| one * (2.0 * other.norm() / (one.norm() + other.norm()));
        let jacobian = Matrix3x2::from_columns(&[slope(a, c), slope(b, d)]);
        let gram = jacobian.tr_mul(&jacobian);
        let (sine, cosine) = (0.5 * (2.0 * gram.m12).atan2(gram.m11 - gram.m22)).sin_cos();
        let unshortened = jacobian * Vector2::new(cosine, sine);
        let metres = size.edge / std::f64::consts::SQRT_2 / unshortened.norm();
        // Each column of the Jacobian is the mean of two corners.
        let noise = size.corner_noise * self.pixel_angle(&unshortened.normalize(), calibration)?;
        let std = metres * noise / std::f64::consts::SQRT_2 / unshortened.norm();
        let range = Some(Range::new(metres, Some(std))).filter(Range::is_valid)?;

        // What the shortened direction lacks of its length points along the line of sight.
        let (across, shortened) = (jacobian / unshortened.norm(), Vector2::new(-sine, cosine));
        let along = (1.0 - (across * shortened).norm_squared()).max(0.0).sqrt();
        let [first, second] = [0, 1].map(|it| across.column(it) + centre * (along * shortened[it]));
        let axes = [first + second, first - second].map(|axis| axis.normalize());
        let corners = Corners { centre, rays: [d, a, b, c].map(|it| (it + centre).normalize()), noise };
        // The fit has the shortened direction too, which perspective makes useful close by.
        let fit = corners.pose(axes, 2.0 * metres / size.edge);
        let fitted = fit.map(|(distance, _)| Range::new(distance * size.edge / 2.0, Some(std)));
        Some((fitted.filter(Range::is_valid).unwrap_or(range), fit.map(|it| it.1)))
    }

    /// The standard deviation of a ray near the centre along `axis`, for one pixel of noise.
    fn pixel_angle(&self, axis: &Vec3, calibration: &Calibration) -> Option<f64> {
        let [column, row] = calibration.project(&self.centre)?;
        let [right, below] =
            [[column + 1.0, row], [column, row + 1.0]].map(|pixel| calibration.unproject(pixel));
        Some(right?.dot(axis).hypot(below?.dot(axis)))
    }
}
