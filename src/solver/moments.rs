//! The sums over sightings that a pair's cost is made of.
//!
//! Each is a product of one number of the ray and one of the body. So the sums of all
//! pairs together are one matrix product.

use nalgebra::{DMatrix, DMatrixView, Dyn};

use super::lifting::Lifting;
use super::sighting::{Body, Ray, Sighting};
use crate::geometry::Vec3;
use crate::parameters::Motion;
use crate::statistics::spread;

/// Numbers of a ray: the six of `W = I − d dᵀ`, the three of `W o`, `oᵀ W o`, and 1.
pub(super) const RAY_NUMBERS: usize = 11;

/// The points that positions are counted from, which keeps the sums small and exact.
#[derive(Debug, Clone, Copy, Default)]
pub struct Centres {
    /// In the observer's frame.
    pub origin: Vec3,
    /// In the teammate's frame.
    pub pivot: Vec3,
}

/// The mean of some points. The planar model keeps its floor at zero, so there it has no height.
pub(crate) fn centre_of(points: impl Iterator<Item = Vec3>, motion: Motion) -> Vec3 {
    let (sum, count) = points.fold((Vec3::zeros(), 0.0), |(sum, count), point| (sum + point, count + 1.0));
    let mean = sum / f64::max(count, 1.0);
    if motion == Motion::Planar { Vec3::new(mean.x, mean.y, 0.0) } else { mean }
}

/// The sums of one pair.
#[derive(Debug, Clone)]
pub struct Moments {
    /// For each product of two features, the sum of it times each number of the ray.
    sums: Vec<[f64; RAY_NUMBERS]>,
    pub(super) centres: Centres,
}

impl Moments {
    /// The sums over these sightings, about their own centres.
    pub fn of(lifting: &Lifting, sightings: &[Sighting]) -> Self {
        let sample = spread(sightings, 16);
        let origin = centre_of(sample.clone().map(|s| s.ray.origin), lifting.motion);
        let pivot = centre_of(sample.map(|s| s.body.position), lifting.motion);
        let centres = Centres { origin, pivot };
        let mut sums = vec![[0.0; RAY_NUMBERS]; product_count(lifting)];
        let mut products = vec![0.0; sums.len()];
        for sighting in sightings {
            let numbers = ray_numbers(sighting.ray, &centres.origin);
            write_products(lifting, sighting.body, &centres.pivot, &mut products);
            for (sum, product) in sums.iter_mut().zip(&products) {
                sum.iter_mut().zip(&numbers).for_each(|(sum, number)| *sum += product * number);
            }
        }
        Self { sums, centres }
    }

    /// The sums for the product of features `first` and `second`.
    pub(super) fn of_features(&self, first: usize, second: usize) -> &[f64; RAY_NUMBERS] {
        let (low, high) = (first.min(second), first.max(second));
        &self.sums[high * (high + 1) / 2 + low]
    }
}

/// The sums of every track with every teammate.
#[derive(Debug)]
pub(crate) struct AllPairs {
    sums: DMatrix<f64>,
    origin: Vec3,
    pivots: Vec<Vec3>,
    product_count: usize,
}

impl AllPairs {
    /// `tracks` lists `(frame, ray)` in order of frames; `paths` has each teammate's state in each frame.
    pub fn new(lifting: &Lifting, tracks: &[Vec<(usize, &Ray)>], paths: &[&[Option<Body>]]) -> Self {
        /// Frames to a product: the factors stay in cache and memory stays flat.
        const BATCH: usize = 256;
        let product_count = product_count(lifting);
        let sample = tracks.iter().flat_map(|track| spread(track, 16));
        let origin = centre_of(sample.map(|(_, ray)| ray.origin), lifting.motion);
        let pivot_of =
            |path: &&[Option<Body>]| centre_of(path.iter().flatten().map(|b| b.position), lifting.motion);
        let pivots: Vec<_> = paths.iter().map(pivot_of).collect();
        let mut sums = DMatrix::zeros(RAY_NUMBERS * tracks.len(), product_count * paths.len());
        let frame_count = paths.first().map_or(0, |path| path.len());
        for start in (0..frame_count).step_by(BATCH) {
            let width = BATCH.min(frame_count - start);
            let mut rays = DMatrix::zeros(sums.nrows(), width);
            for (index, track) in tracks.iter().enumerate() {
                let later = &track[track.partition_point(|(frame, _)| *frame < start)..];
                for (frame, ray) in later.iter().take_while(|(frame, _)| *frame < start + width) {
                    let slot = &mut rays.as_mut_slice()
                        [RAY_NUMBERS * ((frame - start) * tracks.len() + index)..][..RAY_NUMBERS];
                    slot.iter_mut().zip(&ray_numbers(ray, &origin)).for_each(|(sum, number)| *sum += number);
                }
            }
            let mut bodies = DMatrix::zeros(sums.ncols(), width);
            let mut slots = bodies.as_mut_slice().chunks_exact_mut(product_count);
            for frame in start..start + width {
                for ((path, pivot), products) in paths.iter().zip(&pivots).zip(&mut slots) {
                    if let Some(body) = &path[frame] {
                        write_products(lifting, body, pivot, products);
                    }
                }
            }
            let by_frame = DMatrixView::from_slice_with_strides_generic(
                bodies.as_slice(),
                Dyn(width),
                Dyn(sums.ncols()),
                Dyn(sums.ncols()),
                Dyn(1),
            );
            // This product picks its vector instructions at run time.
            sums.gemm(1.0, &rays, &by_frame, 1.0);
        }
        Self { sums, origin, pivots, product_count }
    }

    pub fn pair(&self, track: usize, teammate: usize) -> Moments {
        let columns = teammate * self.product_count..(teammate + 1) * self.product_count;
        let sums =
            columns.map(|column| self.sums.fixed_view::<RAY_NUMBERS, 1>(RAY_NUMBERS * track, column).into());
        Moments {
            sums: sums.collect(),
            centres: Centres { origin: self.origin, pivot: self.pivots[teammate] },
        }
    }
}

/// How many numbers [`AllPairs`] holds for one pair.
pub(crate) fn numbers_per_pair(lifting: &Lifting) -> usize {
    RAY_NUMBERS * product_count(lifting)
}

fn product_count(lifting: &Lifting) -> usize {
    lifting.feature_count() * (lifting.feature_count() + 1) / 2
}

#[inline]
fn write_products(lifting: &Lifting, body: &Body, pivot: &Vec3, products: &mut [f64]) {
    let features = lifting.features(body, pivot);
    // The usual case, written out.
    if let Ok(ten) = <&mut [f64; 10]>::try_from(&mut *products) {
        let [x, y, z, ..] = features;
        *ten = [x * x, x * y, y * y, x * z, y * z, z * z, x, y, z, 1.0];
        return;
    }
    for high in 0..lifting.feature_count() {
        for (product, low) in products[high * (high + 1) / 2..].iter_mut().zip(&features[..=high]) {
            *product = low * features[high];
        }
    }
}

fn ray_numbers(ray: &Ray, origin: &Vec3) -> [f64; RAY_NUMBERS] {
    let [range, along] = ray.range;
    let (d, o) = (ray.direction, ray.origin + ray.direction * range - origin);
    let dropped = d * (1.0 - along);
    let across = o - dropped * d.dot(&o);
    let [xx, yy, zz] = [0, 1, 2].map(|axis| 1.0 - dropped[axis] * d[axis]);
    let [xy, xz, yz] = [-dropped.x * d.y, -dropped.x * d.z, -dropped.y * d.z];
    [xx, xy, yy, xz, yz, zz, across.x, across.y, across.z, across.dot(&o), 1.0]
}
