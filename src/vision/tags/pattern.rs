//! What a tag looks like.

use super::library::Family;
use crate::observations::MarkerId;
use crate::parameters::vision::TagFamily;

/// The cells of a printed tag.
#[derive(Debug, Clone)]
pub struct TagPattern {
    side: usize,
    /// How many cells lie between two of the corners that a detector reports.
    edge: usize,
    /// Whether each is white. Round families leave some out.
    white: Vec<Option<bool>>,
}

impl TagPattern {
    /// The tag with this id, if the family has one.
    pub fn new(family: TagFamily, id: MarkerId) -> Option<Self> {
        Self::of(&Family::new(family).ok()?, id)
    }

    pub(super) fn of(family: &Family, id: MarkerId) -> Option<Self> {
        let code = family.codes().get(usize::try_from(id.0).ok()?)?;
        let ([columns, rows], family) = (family.bit_places(), family.layout());
        let side = family.total_width as usize;
        let margin = (side - family.width_at_border as usize) / 2;

        let ring = |index: usize| index.min(side - 1 - index);
        let of_border = |ring: usize| {
            (margin - 1..=margin).contains(&ring).then_some((ring == margin) == family.reversed_border)
        };
        let mut white: Vec<_> =
            (0..side * side).map(|cell| of_border(ring(cell % side).min(ring(cell / side)))).collect();
        for (bit, place) in columns.iter().zip(rows).rev().enumerate() {
            // Bits outside the border have negative places.
            let [column, row] = [place.0, place.1].map(|index| index.wrapping_add(margin as u32) as usize);
            white[row * side + column] = Some(code >> bit & 1 == 1);
        }
        Some(Self { side, edge: family.width_at_border as usize, white })
    }

    /// The whole tag's side, in units of `detector.tag_size`.
    pub fn side_per_edge(&self) -> f64 {
        self.side as f64 / self.edge as f64
    }

    /// Whether the tag is white here, with both coordinates from -0.5 to 0.5. `None` off the tag.
    pub fn is_white(&self, right: f64, down: f64) -> Option<bool> {
        let cell = |place: f64| {
            (place.abs() < 0.5).then(|| (((place + 0.5) * self.side as f64) as usize).min(self.side - 1))
        };
        Some(self.white[cell(down)? * self.side + cell(right)?] == Some(true))
    }

    /// How many cells it has from side to side, and from one of a detector's corners to the next.
    pub(super) fn cells(&self) -> [usize; 2] {
        [self.side, self.edge]
    }

    /// Whether a cell is white. `None` if it is no part of the tag.
    pub(super) fn cell(&self, [column, row]: [isize; 2]) -> Option<bool> {
        let within = |index: isize| usize::try_from(index).ok().filter(|it| *it < self.side);
        self.white[within(row)? * self.side + within(column)?]
    }
}
