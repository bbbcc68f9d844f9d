//! The paper's input: as many whole tracks as teammates, with all odometry known at each sighting.

use std::collections::BTreeMap;

use nalgebra::Matrix3;

use super::{Fit, ReferenceError};
use crate::geometry::{Pose, Rotation, Similarity, Stamp, Trajectory, Vec3};
use crate::localizer::SolveError;
use crate::observations::{Observations, TeammateId, TrackId};
use crate::parameters::{Motion, Parameters};
use crate::solver::cost::PairCost;
use crate::solver::lifting::Lifting;
use crate::solver::moments::Moments;
use crate::solver::placement::Placement;
use crate::solver::sighting::{Body, Ray, Sighting};

/// Most bearings times teammates: a local solve of every pair then takes about a minute.
const MAX_SIZE: usize = 20_000_000;

/// A track and a teammate, each by its index.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Pair {
    /// In order of track number.
    pub track: usize,
    /// In order of name.
    pub teammate: usize,
}

/// Tracks and paths on common frames.
#[derive(Debug)]
pub struct Problem {
    /// The unknowns of one pair.
    pub lifting: Lifting,
    /// Each ray comes with the index of its frame.
    tracks: Vec<(TrackId, Vec<(usize, Ray)>)>,
    /// A body for each frame.
    paths: Vec<(TeammateId, Vec<Body>)>,
    unused_bearings: usize,
}

impl Problem {
    /// Keeps the bearings that have a track and at whose stamp every robot's odometry is known.
    pub fn new(observations: &Observations, parameters: &Parameters) -> Result<Self, ReferenceError> {
        parameters.validate().map_err(SolveError::from)?;
        if parameters.model.estimate_time_offset {
            return Err(ReferenceError::TimeOffset);
        }
        let count = observations.bearings.len() * observations.teammates.len();
        if count > MAX_SIZE {
            return Err(ReferenceError::TooLarge { what: "bearings × teammates", count, limit: MAX_SIZE });
        }
        let mut bearings: Vec<_> = observations.bearings.iter().collect();
        bearings.sort_by_key(|bearing| (bearing.stamp, bearing.track));
        bearings.dedup();

        let robots: Vec<_> = observations.teammates.values().chain([&observations.observer]).collect();
        let mut hints = vec![0; robots.len()];
        let mut paths: Vec<_> = observations.teammates.keys().map(|name| (name.clone(), vec![])).collect();
        let mut tracks = BTreeMap::<_, Vec<_>>::new();
        let (mut frame, mut unused_bearings) = (0, bearings.len());
        for image in bearings.chunk_by(|a, b| a.stamp == b.stamp) {
            let poses = poses_at(&robots, &mut hints, image[0].stamp, parameters.odometry.max_gap);
            let Some([teammates @ .., observer]) = poses.as_deref() else { continue };
            for ((_, path), pose) in paths.iter_mut().zip(teammates) {
                let (position, attitude) = (pose.translation.vector, pose.rotation);
                path.push(Body { position, attitude });
            }
            for (track, bearing) in image.iter().filter_map(|bearing| Some((bearing.track?, bearing))) {
                let camera = observer * bearing.body_from_camera;
                let ray = Ray::new(camera.translation.vector, camera.rotation * *bearing.direction);
                tracks.entry(track).or_default().push((frame, ray));
                unused_bearings -= 1;
            }
            frame += 1;
        }
        if tracks.is_empty() || tracks.len() != paths.len() {
            return Err(ReferenceError::NotOneTrackEach { tracks: tracks.len(), teammates: paths.len() });
        }
        let (lifting, tracks) = (Lifting::new(&parameters.model), tracks.into_iter().collect());
        Ok(Self { lifting, tracks, paths, unused_bearings })
    }

    /// How many teammates, and so how many tracks.
    pub fn team_size(&self) -> usize {
        self.paths.len()
    }

    /// What the input calls a pair's track and teammate.
    pub fn names(&self, pair: Pair) -> (TrackId, &TeammateId) {
        (self.tracks[pair.track].0, &self.paths[pair.teammate].0)
    }

    /// The pair with these names.
    pub fn pair(&self, track: TrackId, teammate: &TeammateId) -> Option<Pair> {
        Some(Pair {
            track: self.tracks.binary_search_by_key(&track, |(number, _)| *number).ok()?,
            teammate: self.paths.binary_search_by_key(&teammate, |(name, _)| name).ok()?,
        })
    }

    pub(super) fn warning(&self) -> Option<String> {
        (self.unused_bearings > 0).then(|| {
            format!(
                "this method's cost leaves out bearings that have no track or fall in a gap of some robot's \
                 odometry ({} here); the default method uses them",
                self.unused_bearings
            )
        })
    }

    pub(crate) fn sightings(&self, pair: Pair) -> Vec<Sighting<'_>> {
        let path = &self.paths[pair.teammate].1;
        self.tracks[pair.track].1.iter().map(|(frame, ray)| Sighting { ray, body: &path[*frame] }).collect()
    }

    /// A pair's cost as the default solver holds it.
    pub fn cost(&self, pair: Pair) -> PairCost<'_> {
        PairCost::new(&self.lifting, &Moments::of(&self.lifting, &self.sightings(pair)))
    }

    /// The fit with the best translation for the other unknowns. Its cost is summed ray by ray.
    pub(super) fn complete(&self, pair: Pair, rotation: Rotation, scale: f64, marker_offset: Vec3) -> Fit {
        let sightings = self.sightings(pair);
        let frame = Similarity { rotation, scale, translation: Vec3::zeros() };
        let mut placement = Placement::new(frame, marker_offset);
        let misses: Vec<_> = sightings.iter().map(|s| s.ray.origin - placement.marker(s.body)).collect();
        // Counting from the first miss keeps coordinates of UTM size exact.
        let first = self.on_floor(misses[0]);
        let (mut weight, mut weighted_sum) = (Matrix3::zeros(), Vec3::zeros());
        for (sighting, miss) in sightings.iter().zip(&misses) {
            let across = Matrix3::identity() - sighting.ray.direction * sighting.ray.direction.transpose();
            weight += across;
            weighted_sum += across * (miss - first);
        }
        if self.lifting.motion == Motion::Planar {
            weight.row_mut(2).fill(0.0);
            weight.column_mut(2).copy_from(&Vec3::z());
        }
        let translation =
            first + weight.cholesky().map_or(Vec3::zeros(), |w| w.solve(&self.on_floor(weighted_sum)));
        placement.observer_from_teammate.translation = translation;
        let squared =
            |(s, miss): (&Sighting, &Vec3)| (miss - translation).cross(&s.ray.direction).norm_squared();
        Fit { pair, placement, cost: sightings.iter().zip(&misses).map(squared).sum() }
    }

    /// The part of a vector that a translation can take up.
    pub(super) fn on_floor(&self, vector: Vec3) -> Vec3 {
        if self.lifting.motion == Motion::Planar { Vec3::new(vector.x, vector.y, 0.0) } else { vector }
    }

    /// The middle of the teammate's path while the track is seen.
    pub(super) fn pivot(&self, sightings: &[Sighting]) -> Vec3 {
        self.on_floor(sightings.iter().map(|s| s.body.position).sum::<Vec3>() / sightings.len() as f64)
    }
}

fn poses_at(robots: &[&Trajectory], hints: &mut [usize], stamp: Stamp, max_gap: f64) -> Option<Vec<Pose>> {
    robots.iter().zip(hints).map(|(robot, hint)| robot.at_within(stamp, max_gap, hint)).collect()
}
