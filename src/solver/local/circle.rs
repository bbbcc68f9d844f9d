//! The minima of a quadratic on the unit circle, which is what a link's cost is in a yaw.

use arrayvec::ArrayVec;

/// The angles of the local minima of `xᵀ A x + 2 bᵀ x` over unit vectors `x`, the global one first. `A` is given by its
/// entries 11, 12 and 22.
///
/// Along the axes of `A`, with `Δ` the difference of its eigenvalues, the slope is `Δ sin cos ± |b₁| sin − |b₂| cos`:
/// a quartic in the tangent of half the angle. The global minimum is its one root in the quadrant that is opposite to
/// `b`. Another can lie only in that quadrant's mirror image.
pub fn minima_on_circle([xx, xy, yy]: [f64; 3], [bx, by]: [f64; 2]) -> ArrayVec<f64, 2> {
    /// Halvings of an interval of length one, which leave 10⁻⁹ of it.
    const HALVINGS: usize = 30;
    let (difference, flat_axis) = ((xx - yy).hypot(2.0 * xy), 0.5 * (-2.0 * xy).atan2(yy - xx));
    let (sin, cos) = flat_axis.sin_cos();
    let (first, second) = (cos * bx + sin * by, cos * by - sin * bx);
    let root = |side: f64, end: f64| {
        let (mut low, mut high) = (0.0, end);
        for _ in 0..HALVINGS {
            let half: f64 = (low + high) / 2.0;
            let (sin, cos, length) = (2.0 * half, 1.0 - half * half, 1.0 + half * half);
            let slope = difference * sin * cos + (side * first.abs() * sin - second.abs() * cos) * length;
            (low, high) = if slope < 0.0 { (half, high) } else { (low, half) };
        }
        flat_axis + (-2.0 * low * second.signum()).atan2(-side * first.signum() * (1.0 - low * low))
    };
    let mut minima = ArrayVec::from_iter([root(1.0, 1.0)]);
    let [a, b] = [first, second].map(|it| it.abs().cbrt());
    if (a * a + b * b).powi(3) < difference * difference {
        minima.push(root(-1.0, (b.atan2(a) / 2.0).tan()));
    }
    minima
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;
    use crate::simulation::{normal_vector, seeded};

    #[test]
    fn they_are_the_minima_of_a_fine_grid() {
        let (random, mut with_two) = (&mut seeded(0), 0);
        for _ in 0..200 {
            let (a, b) = (normal_vector(random), normal_vector(random) * 0.5);
            let cost = |angle: f64| {
                let (y, x) = angle.sin_cos();
                a.x * x * x + 2.0 * a.y * x * y + a.z * y * y + 2.0 * (b.x * x + b.y * y)
            };
            let grid = (0..10_000).map(|step| f64::from(step) * TAU / 1e4);
            let is_minimum =
                |angle: &f64| cost(*angle) < cost(angle - TAU / 1e4).min(cost(angle + TAU / 1e4));
            let mut expected: Vec<_> = grid.filter(is_minimum).map(cost).collect();
            expected.sort_by(f64::total_cmp);
            let found = minima_on_circle(a.into(), [b.x, b.y]);
            assert_eq!(found.len(), expected.len());
            assert!(found.iter().zip(expected).all(|(angle, least)| (cost(*angle) - least).abs() < 1e-5));
            with_two += found.len() - 1;
        }
        assert!(with_two > 20);
    }
}
