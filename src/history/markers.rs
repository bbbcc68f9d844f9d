//! The markers that one robot wears: their codes, places and orientations, given or found.

use crate::geometry::{Rotation, Vec3};
use crate::graph::Constant;
use crate::graph::factors::orientation::MARKER_ROTATION;
use crate::graph::factors::sighting::MARKER_PLACE;
use crate::observations::MarkerId;
use crate::parameters::{MAX_MARKERS, Model, Robot};

#[derive(Debug, Clone, Default)]
pub struct Markers {
    /// Empty while they are unknown.
    pub codes: Vec<MarkerId>,
    pub are_codes_listed: bool,
    /// One for each code, if they are given.
    places: Vec<Vec3>,
    /// The place that is given for all, in the body frame.
    common: Vec3,
    pub is_place_unknown: bool,
    /// The orientation that is given. It is taken to be the first marker's.
    given_rotation: Option<Rotation>,
    /// Those that were found, by the marker's number.
    pub found_rotations: Vec<(usize, Rotation)>,
}

impl Markers {
    pub fn new(model: &Model, own: &Robot) -> Self {
        let places: Vec<_> = own.marker_offsets.chunks_exact(3).map(Vec3::from_column_slice).collect();
        let mean = (!places.is_empty()).then(|| places.iter().sum::<Vec3>() / places.len() as f64);
        let given = mean.or(own.marker_offset.map(Vec3::from));
        let of_team = if model.estimate_marker_offset { Vec3::zeros() } else { model.marker_offset.into() };
        Self {
            codes: own.ids.iter().copied().map(MarkerId).collect(),
            are_codes_listed: !own.ids.is_empty(),
            places,
            common: given.unwrap_or(of_team),
            is_place_unknown: model.estimate_marker_offset && given.is_none(),
            given_rotation: own
                .marker_rotation
                .or(model.marker_rotation)
                .map(|it| Rotation::new_normalize(it.into())),
            found_rotations: Vec::new(),
        }
    }

    /// Whether one more code can be found.
    pub fn has_room(&self) -> bool {
        !self.are_codes_listed && self.codes.len() < MAX_MARKERS
    }

    /// How many markers have a place of their own to be found.
    pub fn count(&self) -> usize {
        if self.places.is_empty() { self.codes.len().max(1) } else { 1 }
    }

    /// The number of the marker with a code. One that it is not known to wear counts as the first.
    pub fn number(&self, code: Option<MarkerId>) -> usize {
        self.codes.iter().position(|known| Some(*known) == code).unwrap_or(0)
    }

    /// A marker's stated place in the body frame, and the constant that corrects it.
    pub fn place(&self, number: usize) -> (Vec3, Constant) {
        match self.places.get(number) {
            Some(place) => (*place, MARKER_PLACE),
            None => (self.common, MARKER_PLACE.numbered(number)),
        }
    }

    /// The same for its orientation, once that is known.
    pub fn rotation(&self, number: usize) -> Option<(Rotation, Constant)> {
        let found = self.found_rotations.iter().find(|it| it.0 == number).map(|it| it.1);
        Some((self.given_rotation.filter(|_| number == 0).or(found)?, MARKER_ROTATION.numbered(number)))
    }

    /// Forgets what was found.
    pub fn forget(&mut self) {
        self.found_rotations.clear();
        if !self.are_codes_listed {
            self.codes.clear();
        }
    }
}
