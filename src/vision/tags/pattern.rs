//! What a tag looks like.

use super::library::Family;
use crate::observations::MarkerId;
use crate::parameters::vision::TagFamily;

/// The cells of a printed tag, for the simulator.
#[derive(Debug, Clone)]
pub struct TagPattern {
    side: usize,
    /// How many cells lie between two of the corners that a detector reports.
    edge: usize,
    white: Vec<bool>,
}

impl TagPattern {
    /// The tag with this id, if the family has one.
    pub fn new(family: TagFamily, id: MarkerId) -> Option<Self> {
        let family = Family::new(family).ok()?;
        let code = family.codes().get(usize::try_from(id.0).ok()?)?;
        let ([columns, rows], family) = (family.bit_places(), family.layout());
        let side = family.total_width as usize;
        let margin = (side - family.width_at_border as usize) / 2;
        let white_ring = if family.reversed_border { margin } else { margin - 1 };
        let ring = |index: usize| index.min(side - 1 - index);
        let mut white: Vec<_> =
            (0..side * side).map(|cell| ring(cell % side).min(ring(cell / side)) == white_ring).collect();
        for (bit, place) in columns.iter().zip(rows).rev().enumerate() {
            // Bits outside the border have negative places.
            let [column, row] = [place.0, place.1].map(|index| index.wrapping_add(margin as u32) as usize);
            white[row * side + column] = code >> bit & 1 == 1;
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
        Some(self.white[cell(down)? * self.side + cell(right)?])
    }
}
