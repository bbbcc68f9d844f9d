//! The `calib_results.txt` of Scaramuzza's OCamCalib toolbox.
//!
//! Its x runs down the image, its y to the right and its z backwards. A pixel sees along (x, y, f(|(x, y)|)), where
//! (row, column) = [c d; e 1] (x, y) + centre, and f is the direct polynomial.

use nalgebra::Matrix3;

use super::text::Line;
use crate::vision::camera::distortion::Scaramuzza;
use crate::vision::camera::{Calibration, Lens};

/// It has only comments and numbers, but for any title that a user has added.
pub(super) fn is_in(lines: &[Line]) -> bool {
    let is_row = |line: &&Line| line.starts_with_number() && !line.text.contains([':', ']', '}']);
    2 * lines.iter().filter(is_row).count() > lines.len() && !lines.iter().any(|line| line.text.contains('['))
}

pub(super) fn calibration(lines: &[Line]) -> Result<Calibration, String> {
    let rows: Vec<_> = lines.iter().filter(|line| line.starts_with_number()).collect();
    let [direct, inverse, centre, affine, size] = rows[..] else {
        return Err(format!(
            "it has {} lines of numbers, but OCamCalib's file has 5: the direct and the inverse polynomial, the \
             centre, the affine parameters, and the image's size",
            rows.len()
        ));
    };
    // The inverse is only a fit to the direct polynomial, which is inverted exactly instead.
    let (coefficients, _) = (polynomial(direct)?, polynomial(inverse)?);
    let [row, column] = exactly(centre, "the centre's row and column")?;
    let [c, d, e] = exactly(affine, "the affine parameters c, d and e")?;
    let [height, width] = exactly(size, "the image's height and width")?;
    let focal = -coefficients[0];
    if focal <= 0.0 {
        return Err(direct.fault("the first coefficient must be negative, as OCamCalib writes it"));
    }
    if c - d * e <= 0.0 {
        return Err(
            affine.fault("these affine parameters would mirror the image; c is near 1, and d and e near 0")
        );
    }
    // In focal lengths, and with z forwards.
    let depth = coefficients.iter().zip(0..).map(|(value, power)| -value * focal.powi(power - 1)).collect();
    /// The affine map moves a corner by far less than this share of its radius.
    const CORNER_MARGIN: f64 = 0.1;
    let corner = row.max(height - row).hypot(column.max(width - column)) * (1.0 + CORNER_MARGIN);
    let lens = Lens::Scaramuzza(Scaramuzza::new(depth, corner / focal));
    let matrix = Matrix3::new(focal, focal * e, column, focal * d, focal * c, row, 0.0, 0.0, 1.0);
    let size = [size.pixels(width)? as usize, size.pixels(height)? as usize];
    Calibration::of_affine_map(size, lens, matrix).map_err(|error| error.to_string())
}

/// A count, then that many coefficients from the constant up.
fn polynomial(line: &Line) -> Result<Vec<f64>, String> {
    match &line.numbers()?[..] {
        [count, coefficients @ ..] if *count >= 1.0 && *count == coefficients.len() as f64 => {
            Ok(coefficients.into())
        }
        _ => Err(line.fault("a polynomial must be a count, followed by that many coefficients")),
    }
}

fn exactly<const COUNT: usize>(line: &Line, what: &str) -> Result<[f64; COUNT], String> {
    let wrong_count = |found: Vec<f64>| line.fault(&format!("it has {} numbers; give {what}", found.len()));
    line.numbers()?.try_into().map_err(wrong_count)
}
