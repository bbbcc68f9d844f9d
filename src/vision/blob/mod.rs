//! Bright spots, such as LEDs.
//!
//! The image is cut at a ladder of brightness levels, each searched only inside the regions of the
//! level below. A spot is a region of the right size and shape that stands out from its surroundings.
//! So a light is found in front of a lit wall, and two lights are told apart inside one halo.

mod centroid;
mod color;
mod regions;
mod tiles;

use std::f64::consts::PI;

use nalgebra::Vector2;

use super::marker::Outline;
use super::picture::Picture;
use super::{Marker, VisionError};
use crate::parameters::vision::Blob;
use regions::{Plane, Region, Run, regions_within};

/// Brightness from one level to the next. Under the default contrast, so no spot falls between two.
const LEVEL_STEP: u8 = 32;
/// Least share that a spot fills of the ellipse with its moments. A disc fills 1 and a square 0.95;
/// rings, arcs and crosses fill much less.
const MIN_FILL: f64 = 0.75;

pub(super) fn find(picture: &Picture, limits: &Blob) -> Result<Vec<Marker>, VisionError> {
    let values = match limits.hue_deg {
        Some(_) if !picture.is_color => return Err(VisionError::NoColor),
        Some(_) => picture.reduced(color::vividness),
        None => picture.reduced(color::brightness),
    };
    let plane = Plane { values: &values, size: picture.size };
    let uneven = tiles::uneven_runs(plane, (f64::from(limits.max_area) / PI).sqrt(), limits.min_contrast);
    let spots = Search { plane, picture, limits }.spots_within(&uneven, limits.min_brightness);
    let markers = spots.into_iter().filter(|spot| spot.has_wanted_color).map(|spot| {
        let centre =
            centroid::refine(plane, spot.centre, spot.radius, spot.background).unwrap_or(spot.centre);
        Marker {
            pixel: centre.into(),
            outline: Outline::Circle { radius: spot.radius },
            id: None,
            aligned: None,
        }
    });
    Ok(markers.collect())
}

struct Spot {
    centre: Vector2<f64>,
    radius: f64,
    /// The level that it was cut at.
    level: u8,
    /// Midway from its background to its peak.
    half_height: u8,
    background: u8,
    has_wanted_color: bool,
}

struct Search<'a> {
    plane: Plane<'a>,
    picture: &'a Picture<'a>,
    limits: &'a Blob,
}

impl Search<'_> {
    fn spots_within(&self, runs: &[Run], level: u8) -> Vec<Spot> {
        let mut spots = Vec::new();
        for region in regions_within(self.plane, runs, level, self.limits.min_area as usize) {
            let cores = level
                .checked_add(LEVEL_STEP)
                .map_or(Vec::new(), |next| self.spots_within(&region.runs, next));
            // Of the cuts through one spot, the one nearest half its height shows its shape best.
            match (cores.len() < 2).then(|| self.as_spot(&region, level)).flatten() {
                Some(spot) if cores.iter().all(|core| core.level > spot.half_height) => spots.push(spot),
                _ => spots.extend(cores),
            }
        }
        spots
    }

    fn as_spot(&self, region: &Region, level: u8) -> Option<Spot> {
        let Self { plane, limits, .. } = self;
        if region.area > limits.max_area as usize {
            return None;
        }
        let bounds @ [first, last] = region.bounds();
        // The centre of a spot that the image's edge cuts is unknown.
        if (0..2).any(|axis| first[axis] == 0 || last[axis] + 1 == plane.size[axis]) {
            return None;
        }
        let (area, (centre, covariance)) = (region.area as f64, region.moments());
        let (middle, product) = (covariance.trace() / 2.0, covariance.determinant());
        let elongation = (middle + (middle * middle - product).max(0.0).sqrt()) / product.sqrt();
        if elongation > limits.max_elongation || area < MIN_FILL * 4.0 * PI * product.sqrt() {
            return None;
        }
        let radius = (area / PI).sqrt();
        let peak = *region.runs.iter().flat_map(|run| &plane.row(run.row)[run.columns.clone()]).max()?;
        let background = self.background(bounds, radius, peak.checked_sub(limits.min_contrast)?)?;
        let has_wanted_color = limits.hue_deg.zip(self.picture.colors()).is_none_or(|(hue, colors)| {
            color::has_hue(colors, plane.size[0], region, hue, limits.hue_tolerance_deg)
        });
        Some(Spot {
            centre,
            radius,
            level,
            half_height: peak.midpoint(background),
            background,
            has_wanted_color,
        })
    }

    /// The median on a frame around the spot, if three quarters of it are no brighter than `most`.
    /// The last quarter allows for a neighbour, but not for the rim of something large and bright.
    fn background(&self, [first, last]: [[usize; 2]; 2], radius: f64, most: u8) -> Option<u8> {
        let gap = radius as usize + 2;
        let [left, top] = first.map(|index| index.saturating_sub(gap));
        let [right, bottom] = [0, 1].map(|axis| (last[axis] + gap).min(self.plane.size[axis] - 1));
        let across = [top, bottom].into_iter().flat_map(|row| &self.plane.row(row)[left..=right]).copied();
        let frame = across
            .chain((top + 1..bottom).flat_map(|row| [left, right].map(|column| self.plane.row(row)[column])));
        let length = 2 * (right - left + bottom - top);
        let stands_out = 4 * frame.clone().filter(|value| *value > most).count() <= length;
        stands_out.then(|| *frame.collect::<Vec<_>>().select_nth_unstable(length / 2).1)
    }
}
