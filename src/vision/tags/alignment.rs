//! Fits a tag's whole pattern to the image.
//!
//! The library's corners rest on the four outer edges, which blur and glare all move the same way. The edges of the
//! code are several times as long together, and as many of them go from black to white as from white to black.

use nalgebra::{Matrix3, SMatrix, SVector};

use super::TagPattern;
use crate::geometry::{Direction, Vec3};
use crate::vision::Calibration;
use crate::vision::square::Square;

/// Where the pixels are taken along an edge between two cells, as shares of it.
const ALONG_EDGE: [f64; 3] = [0.2, 0.5, 0.8];
/// Of Gauss-Newton: the most steps, and the pixels by which the last one moves the tag.
const MAX_STEPS: usize = 10;
const CONVERGED: f64 = 0.005;
/// A pixel that is off by more than this share of the contrast counts less. It is hidden, or glares.
const OUTLIER: f64 = 0.2;
/// In pixels. The library's corners are not this far off, so a fit that moves one farther has gone astray.
const MAX_SHIFT: f64 = 2.0;

/// The unknowns: a change of the homography, the logarithm of the blur along each of the tag's axes, and the
/// brightness of black, of white and of what is around the tag.
type Unknowns = SVector<f64, 13>;
const BLUR: usize = 8;
const LEVELS: usize = 10;

/// The square near this one at which the pattern fits a gray image best. `None` if there is none.
pub(super) fn aligned(
    square: &Square,
    pattern: &TagPattern,
    gray: &[u8],
    calibration: &Calibration,
) -> Option<Square> {
    let start = square.homography()?;
    let corners = |map: &Matrix3<f64>| -> Option<Vec<_>> {
        let corner =
            |[x, y]: [f64; 2]| calibration.project(&Direction::try_new(map * Vec3::new(x, y, 1.0), 0.0)?);
        Square::PLACES.into_iter().map(corner).collect()
    };
    let distance = |a: &[f64; 2], b: &[f64; 2]| (a[0] - b[0]).hypot(a[1] - b[1]);
    let (first, samples) = (corners(&start)?, samples(&start, pattern, gray, calibration));
    let edges = [distance(&first[0], &first[3]), distance(&first[0], &first[1])];
    let levels = samples.iter().map(|it| it.1);
    let [black, white] = [levels.clone().reduce(f64::min)?, levels.reduce(f64::max)?];
    let mut fit = Fit {
        pattern,
        place_from_ray: start.try_inverse()?,
        // A lens blurs by about a pixel.
        blur: edges.map(|pixels| pattern.cells()[1] as f64 / pixels),
        levels: [black, white, (black + white) / 2.0],
    };
    for _ in 0..MAX_STEPS {
        if fit.step(&samples)? * edges[0].max(edges[1]) / 2.0 < CONVERGED {
            let map = fit.place_from_ray.try_inverse()?;
            let is_near = corners(&map)?.iter().zip(&first).all(|(a, b)| distance(a, b) < MAX_SHIFT);
            return is_near.then(|| Square::from_homography(&map))?;
        }
    }
    None
}

/// The ray and the brightness of the pixels around each cell's middle, and around the edges between black and white.
fn samples(
    map: &Matrix3<f64>,
    pattern: &TagPattern,
    gray: &[u8],
    calibration: &Calibration,
) -> Vec<(Vec3, f64)> {
    let ([side, edge], [width, height], mut places) = (pattern.cells(), calibration.size(), Vec::new());
    for [column, row] in (0..side * side).map(|cell| [cell % side, cell / side].map(|it| it as isize)) {
        let Some(own) = pattern.cell([column, row]) else { continue };
        let [x, y] = [column as f64, row as f64];
        places.push([x + 0.5, y + 0.5]);
        if pattern.cell([column + 1, row]) == Some(!own) {
            places.extend(ALONG_EDGE.map(|share| [x + 1.0, y + share]));
        }
        if pattern.cell([column, row + 1]) == Some(!own) {
            places.extend(ALONG_EDGE.map(|share| [x + share, y + 1.0]));
        }
    }
    let pixel = |place: [f64; 2]| {
        let [x, y] = place.map(|cells| (2.0 * cells - side as f64) / edge as f64);
        let pixel = calibration.project(&Direction::try_new(map * Vec3::new(x, y, 1.0), 0.0)?)?;
        let [column, row] = pixel.map(|it| it.round() as usize);
        ((1..width - 1).contains(&column) && (1..height - 1).contains(&row)).then(|| row * width + column)
    };
    let around =
        |index: usize| [index - width, index, index + width].into_iter().flat_map(|it| it - 1..=it + 1);
    let mut indices = Vec::from_iter(places.into_iter().filter_map(pixel).flat_map(around));
    indices.sort_unstable();
    indices.dedup();
    let sample = |index: usize| {
        Some((
            *calibration.unproject([(index % width) as f64, (index / width) as f64])?,
            f64::from(gray[index]),
        ))
    };
    indices.into_iter().filter_map(sample).collect()
}

struct Fit<'a> {
    pattern: &'a TagPattern,
    place_from_ray: Matrix3<f64>,
    /// Standard deviations, in cells.
    blur: [f64; 2],
    levels: [f64; 3],
}

impl Fit<'_> {
    /// Returns about how far it has moved the tag, in halves of its edge.
    fn step(&mut self, samples: &[(Vec3, f64)]) -> Option<f64> {
        let limit = Some(OUTLIER * (self.levels[1] - self.levels[0])).filter(|it| *it > 0.0)?;
        // What no pixel shows stays as it is.
        let (mut information, mut gradient) = (SMatrix::<f64, 13, 13>::identity(), Unknowns::zeros());
        for (ray, brightness) in samples {
            let Some((predicted, slope)) = self.predict(ray) else { continue };
            let error = brightness - predicted;
            let weighted = slope * (limit / error.abs()).min(1.0).powi(2);
            information += weighted * slope.transpose();
            gradient += weighted * error;
        }
        let step = Some(information.cholesky()?.solve(&gradient)).filter(|it| it.sum().is_finite())?;
        let change = Matrix3::from_row_iterator(step.iter().copied().take(BLUR).chain([0.0]));
        self.place_from_ray += change * self.place_from_ray;
        (0..2).for_each(|axis| self.blur[axis] *= step[BLUR + axis].clamp(-0.5, 0.5).exp());
        (0..3).for_each(|level| self.levels[level] += step[LEVELS + level]);
        Some(change.amax())
    }

    /// The brightness along a ray, and its derivatives. `None` off the tag, where anything may be.
    fn predict(&self, ray: &Vec3) -> Option<(f64, Unknowns)> {
        let (place, [side, edge]) = (self.place_from_ray * ray, self.pattern.cells().map(|it| it as f64));
        let [x, y] = [place.x / place.z, place.y / place.z];
        let cells = [x, y].map(|it| (it * edge + side) / 2.0);
        cells.iter().all(|it| (0.0..side).contains(it)).then_some(())?;
        let own = cells.map(|it| it as isize);
        self.pattern.cell(own)?;
        let [columns, rows] = [0, 1].map(|axis| shares(cells[axis].fract(), self.blur[axis]));
        let (mut slope, mut by_x, mut by_y) = (Unknowns::zeros(), 0.0, 0.0);
        for (down, row) in (-2..).zip(rows) {
            for (right, column) in (-2..).zip(columns) {
                let level = self.pattern.cell([own[0] + right, own[1] + down]).map_or(2, usize::from);
                let brightness = self.levels[level];
                slope[LEVELS + level] += column[0] * row[0];
                by_x += brightness * column[1] * row[0] * edge / 2.0;
                by_y += brightness * column[0] * row[1] * edge / 2.0;
                slope[BLUR] += brightness * column[2] * row[0];
                slope[BLUR + 1] += brightness * column[0] * row[2];
            }
        }
        let by_depth = -by_x * x - by_y * y;
        let of_map = [by_x * x, by_x * y, by_x, by_y * x, by_y * y, by_y, by_depth * x, by_depth * y];
        slope.fixed_rows_mut::<BLUR>(0).copy_from_slice(&of_map);
        Some(((0..3).map(|level| self.levels[level] * slope[LEVELS + level]).sum(), slope))
    }
}

/// Along one axis, the share of a pixel's light that comes from its own cell and from the two on either side. Each
/// comes with its derivatives by the place within the cell and by the logarithm of the blur.
fn shares(place: f64, blur: f64) -> [[f64; 3]; 5] {
    /// Page's logistic curve (1977) is within 0.0002 of the normal distribution.
    const CURVE: [f64; 2] = [1.5976, 0.070566];
    let beyond = |boundary: f64| {
        let sigmas = (place - boundary) / blur;
        let share = 1.0 / (1.0 + (-sigmas * (CURVE[0] + CURVE[1] * sigmas * sigmas)).exp());
        let density = share * (1.0 - share) * (CURVE[0] + 3.0 * CURVE[1] * sigmas * sigmas);
        [share, density / blur, -density * sigmas]
    };
    let edges = [[1.0, 0.0, 0.0], beyond(-1.0), beyond(0.0), beyond(1.0), beyond(2.0), [0.0; 3]];
    std::array::from_fn(|cell| std::array::from_fn(|part| edges[cell][part] - edges[cell + 1][part]))
}
