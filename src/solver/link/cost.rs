//! A link's cost as one matrix over `(1, R, t, u)`.

use nalgebra::{Matrix3, SMatrix, SVector};

use crate::geometry::{Pose, Rotation, Vec3, direction_from_xyz};
use crate::parameters::Motion;

/// Length of `(1, R, t, u)`, with `R` by columns.
pub(super) const LIFTED: usize = 16;
/// Where `R` starts in it.
pub(super) const R: usize = 1;
/// Where `t` starts.
pub(super) const T: usize = 10;
/// Where `u` starts.
pub(super) const U: usize = 13;
/// The unit of `t` and `u` is the data's radius, but at least this many metres: parked robots have none.
const MIN_RADIUS: f64 = 0.1;

pub(super) type Lifted = SVector<f64, LIFTED>;
pub(super) type LiftedForm = SMatrix<f64, LIFTED, LIFTED>;

/// A camera's ray in its own robot's frame, and the other robot's marker in that other robot's frame.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct LinkSighting {
    /// The camera's centre, in metres.
    pub origin: Vec3,
    /// Towards the marker. Of any length but zero.
    pub direction: Vec3,
    /// In metres.
    pub marker: Vec3,
    /// From the camera to the marker, and the weight of an error along the ray as a share of that of one across it.
    pub range: Option<[f64; 2]>,
    /// What multiplies its squared distance.
    pub weight: f64,
}

/// What positions are counted from, which keeps the sums small. Costs add up if they share this.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Centring {
    /// In each robot's frame.
    centres: [Vec3; 2],
    /// The unit of `t` and `u`, in metres.
    radius: f64,
}

impl Centring {
    /// About one point in each robot's frame.
    pub fn about(motion: Motion, mut centres: [Vec3; 2], radius: f64) -> Self {
        if motion == Motion::Planar {
            // The translation stays level only if both frames move up alike.
            centres[1].z = centres[0].z;
        }
        Self { centres, radius: radius.max(MIN_RADIUS) }
    }

    /// About the mean of each frame's points.
    pub fn of(motion: Motion, sightings: [&[LinkSighting]; 2]) -> Self {
        let points = |robot: usize| {
            let origins = sightings[robot].iter().map(|sighting| sighting.origin);
            origins.chain(sightings[1 - robot].iter().map(|sighting| sighting.marker))
        };
        let count = (sightings[0].len() + sightings[1].len()).max(1) as f64;
        let centres = [0, 1].map(|robot| points(robot).sum::<Vec3>() / count);
        let scatter =
            |robot: usize| points(robot).map(|point| (point - centres[robot]).norm_squared()).sum::<f64>();
        Self::about(motion, centres, ((scatter(0) + scatter(1)) / (2.0 * count)).sqrt())
    }
}

/// `zᵀ Q z`, in m².
#[derive(Debug, Clone)]
pub struct LinkCost {
    pub(super) motion: Motion,
    pub(super) matrix: LiftedForm,
    centring: Centring,
}

impl std::ops::Add for &LinkCost {
    type Output = LinkCost;

    fn add(self, other: Self) -> LinkCost {
        LinkCost { matrix: self.matrix + other.matrix, ..*self }
    }
}

impl LinkCost {
    /// `sightings[0]` are the first robot's of the second, and `sightings[1]` the reverse. Either may be empty.
    /// `None` if a direction is zero or a sum is not finite.
    pub fn new(motion: Motion, sightings: [&[LinkSighting]; 2]) -> Option<Self> {
        Self::centred(motion, Centring::of(motion, sightings), sightings)
    }

    /// The same about given centres.
    pub fn centred(motion: Motion, centring: Centring, sightings: [&[LinkSighting]; 2]) -> Option<Self> {
        let (Centring { centres, radius }, mut matrix) = (centring, LiftedForm::zeros());
        for (robot, seen) in sightings.into_iter().enumerate().filter(|(_, seen)| !seen.is_empty()) {
            let sums = Sums::of(seen, [centres[robot], centres[1 - robot]], radius)?;
            // Where the entry of `[R t]`, or for the second robot of `[Rᵀ u]`, is in the lifted vector.
            sums.add_to(&mut matrix, |row, column| match (robot, column) {
                (0, 3) => T + row,
                (_, 3) => U + row,
                (0, _) => R + row + 3 * column,
                _ => R + column + 3 * row,
            });
        }
        matrix.sum().is_finite().then_some(Self { motion, matrix, centring })
    }

    /// Adds `weight |R − first_from_second|² / 2`, which is `weight` times the squared angle for a small one.
    pub fn add_rotation(&mut self, first_from_second: &Rotation, weight: f64) {
        for (index, entry) in first_from_second.to_rotation_matrix().matrix().iter().enumerate() {
            self.matrix[(0, 0)] += weight * entry * entry / 2.0;
            self.matrix[(R + index, R + index)] += weight / 2.0;
            self.matrix[(0, R + index)] -= weight * entry / 2.0;
            self.matrix[(R + index, 0)] -= weight * entry / 2.0;
        }
    }

    /// Whether the second robot's camera has a part in it.
    pub(super) fn has_reverse(&self) -> bool {
        (U..LIFTED).any(|index| self.matrix[(index, index)] != 0.0)
    }

    /// The pose with this rotation and this `t`.
    pub(super) fn pose(&self, rotation: Rotation, t: &Vec3) -> Pose {
        let Centring { centres, radius } = self.centring;
        Pose::from_parts((t * radius + centres[0] - rotation * centres[1]).into(), rotation)
    }

    /// The cost of a pose from the second robot's frame to the first's.
    pub fn of_pose(&self, pose: &Pose) -> f64 {
        let (Centring { centres, radius }, rotation) =
            (self.centring, pose.rotation.to_rotation_matrix().into_inner());
        let t = (pose.translation.vector + rotation * centres[1] - centres[0]) / radius;
        self.at(&stack(1.0, &rotation, &t, &-rotation.tr_mul(&t)))
    }

    pub(super) fn at(&self, lifted: &Lifted) -> f64 {
        // Unlike `max`, this keeps a NaN.
        lifted.dot(&(self.matrix * lifted)).clamp(0.0, f64::INFINITY)
    }
}

/// The lifted vector with these parts.
pub(super) fn stack(head: f64, rotation: &Matrix3<f64>, t: &Vec3, u: &Vec3) -> Lifted {
    let mut lifted = [head; LIFTED];
    lifted[R..T].copy_from_slice(rotation.as_slice());
    lifted[T..U].copy_from_slice(t.as_slice());
    lifted[U..].copy_from_slice(u.as_slice());
    lifted.into()
}

/// Sums over one robot's sightings, with `f = (m, radius)`.
#[derive(Default)]
struct Sums {
    /// `f_a f_b W`, for `b ≤ a`.
    square: [[Matrix3<f64>; 4]; 4],
    /// `f_a W o`.
    linear: [Vec3; 4],
    /// `oᵀ W o`.
    constant: f64,
}

impl Sums {
    fn of(sightings: &[LinkSighting], [own_centre, other_centre]: [Vec3; 2], radius: f64) -> Option<Self> {
        let mut sums = Self::default();
        for sighting in sightings {
            let direction = direction_from_xyz(sighting.direction.into()).ok()?.into_inner();
            let [range, along] = sighting.range.unwrap_or_default();
            let across =
                (Matrix3::identity() - direction * direction.transpose() * (1.0 - along)) * sighting.weight;
            let point = sighting.origin + direction * range - own_centre;
            let origin = across * point;
            let marker = sighting.marker - other_centre;
            let features = [marker.x, marker.y, marker.z, radius];
            for (a, feature) in features.iter().enumerate() {
                sums.linear[a] += origin * *feature;
                for (sum, other) in sums.square[a].iter_mut().zip(&features[..=a]) {
                    let entries = sum.as_mut_slice().iter_mut().zip(across.as_slice());
                    entries.for_each(|(sum, entry)| *sum += feature * other * entry);
                }
            }
            sums.constant += origin.dot(&point);
        }
        Some(sums)
    }

    /// Adds `Σ |W (X f − o)|²`, where the entries of the 3 × 4 matrix `X` are at `index`.
    fn add_to(&self, matrix: &mut LiftedForm, index: impl Fn(usize, usize) -> usize) {
        let entries = || (0..4).flat_map(|column| (0..3).map(move |row| (row, column)));
        matrix[(0, 0)] += self.constant;
        for (i, a) in entries() {
            matrix[(0, index(i, a))] -= self.linear[a][i];
            matrix[(index(i, a), 0)] -= self.linear[a][i];
            for (j, b) in entries() {
                matrix[(index(i, a), index(j, b))] += self.square[a.max(b)][a.min(b)][(i, j)];
            }
        }
    }
}
