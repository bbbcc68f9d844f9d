//! Lens models: between directions and the image plane.

use super::distortion::{Equidistant, Point, RadialTangential, Scaramuzza};
use crate::geometry::{Direction, Vec3};

/// How a lens maps directions to the image plane.
#[derive(Debug, Clone, PartialEq)]
pub(super) enum Lens {
    /// Mei and Rives, 2007: a pinhole `xi` behind the centre of a unit sphere. With `xi` zero it is
    /// the ordinary pinhole.
    Unified { xi: f64, distortion: RadialTangential },
    /// A fisheye, which may see more than a half sphere.
    Equidistant(Equidistant),
    /// Usenko, Demmel and Cremers, 2018.
    DoubleSphere { xi: f64, alpha: f64 },
    /// Khomutenko, Garcia and Martinet, 2016: the unified model with an ellipsoid for its sphere.
    ExtendedUnified { alpha: f64, beta: f64 },
    /// OCamCalib's model.
    Scaramuzza(Scaramuzza),
}

impl Lens {
    pub fn ideal() -> Self {
        Self::Unified { xi: 0.0, distortion: RadialTangential::new([0.0; 8]) }
    }

    pub fn double_sphere(xi: f64, alpha: f64) -> Result<Self, &'static str> {
        let is_valid = xi.abs() <= 1.0 && (0.0..=1.0).contains(&alpha);
        is_valid
            .then_some(Self::DoubleSphere { xi, alpha })
            .ok_or("xi must be from -1 to 1 and alpha from 0 to 1")
    }

    pub fn extended_unified(alpha: f64, beta: f64) -> Result<Self, &'static str> {
        let is_valid = (0.0..=1.0).contains(&alpha) && beta > 0.0;
        is_valid
            .then_some(Self::ExtendedUnified { alpha, beta })
            .ok_or("alpha must be from 0 to 1 and beta positive")
    }

    /// The lens with this distortion model, by its ROS or its Kalibr name.
    pub fn named(model: &str, coefficients: &[f64]) -> Result<Self, String> {
        let pinhole =
            |coefficients| Self::Unified { xi: 0.0, distortion: RadialTangential::new(coefficients) };
        match model.trim().to_ascii_lowercase().as_str() {
            "plumb_bob" | "rational_polynomial" | "radtan" => padded(model, coefficients).map(pinhole),
            "equidistant" | "equi" | "fisheye" => {
                Ok(Self::Equidistant(Equidistant::new(padded(model, coefficients)?)))
            }
            "" | "none" if coefficients.iter().all(|value| *value == 0.0) => Ok(Self::ideal()),
            _ => Err(format!(
                "the distortion model {model:?} is unknown; use plumb_bob, rational_polynomial or equidistant"
            )),
        }
    }

    /// `None` where the model does not hold.
    pub fn project(&self, direction: &Direction) -> Option<Point> {
        let (across, z) = (direction.xy(), direction.z);
        match self {
            Self::Unified { xi, distortion } => {
                let horizon = if *xi > 1.0 { xi.recip() } else { *xi };
                (z > -horizon).then(|| distortion.distort(across / (z + xi)))?
            }
            Self::Equidistant(polynomial) => {
                let radius = polynomial.radius(across.norm().atan2(z))?;
                Some(across.try_normalize(0.0).unwrap_or(Point::x()) * radius)
            }
            Self::DoubleSphere { xi, alpha } => project_unified(across, z + xi, *alpha, 1.0),
            Self::ExtendedUnified { alpha, beta } => project_unified(across, z, *alpha, *beta),
            Self::Scaramuzza(polynomial) => {
                let radius = polynomial.radius(across.norm().atan2(z))?;
                Some(across.try_normalize(0.0).unwrap_or(Point::x()) * radius)
            }
        }
    }

    /// `None` where no direction is imaged.
    pub fn unproject(&self, point: Point) -> Option<Direction> {
        let ray = match self {
            Self::Unified { xi, distortion } => onto_sphere(distortion.undistort(point)?.push(1.0), *xi),
            Self::Equidistant(polynomial) => {
                let (sine, cosine) = polynomial.angle(point.norm())?.sin_cos();
                (point.try_normalize(0.0).unwrap_or_default() * sine).push(cosine)
            }
            Self::DoubleSphere { xi, alpha } => onto_sphere(unproject_unified(point, *alpha, 1.0), *xi),
            Self::ExtendedUnified { alpha, beta } => unproject_unified(point, *alpha, *beta),
            Self::Scaramuzza(polynomial) => point.push(polynomial.depth(point.norm())?),
        };
        // Outside a sphere model's image circle a square root above is NaN.
        ray.iter().all(|value| value.is_finite()).then(|| Direction::try_new(ray, 0.0))?
    }
}

/// (x, y) / (α d + (1 - α) z), with d² = β (x² + y²) + z².
fn project_unified(across: Point, z: f64, alpha: f64, beta: f64) -> Option<Point> {
    let distance = (beta * across.norm_squared() + z * z).sqrt();
    let horizon = alpha.min(1.0 - alpha) / alpha.max(1.0 - alpha);
    (z > -horizon * distance).then(|| across / (alpha * distance + (1.0 - alpha) * z))
}

/// Its inverse, as a ray of any length.
fn unproject_unified(point: Point, alpha: f64, beta: f64) -> Vec3 {
    let square = beta * point.norm_squared();
    let root = (1.0 - (2.0 * alpha - 1.0) * square).sqrt();
    point.push((1.0 - alpha * alpha * square) / (alpha * root + 1.0 - alpha))
}

/// Where `ray`, starting `xi` behind the centre of the unit sphere, leaves it.
fn onto_sphere(ray: Vec3, xi: f64) -> Vec3 {
    let root = (ray.z * ray.z + (1.0 - xi * xi) * ray.xy().norm_squared()).sqrt();
    ray * (ray.z * xi + root) / ray.norm_squared() - Vec3::z() * xi
}

/// Drivers leave out, or add, zeros at the end.
fn padded<const COUNT: usize>(model: &str, coefficients: &[f64]) -> Result<[f64; COUNT], String> {
    if coefficients.iter().skip(COUNT).any(|value| *value != 0.0) {
        let found = coefficients.len();
        return Err(format!(
            "{model} takes at most {COUNT} distortion coefficients, not {found}; check the model's name, or \
             calibrate with fewer"
        ));
    }
    Ok(std::array::from_fn(|index| coefficients.get(index).copied().unwrap_or(0.0)))
}
