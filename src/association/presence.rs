//! When a marker that is in view is detected.
//!
//! Its chance of detection in a keyframe is unknown, and the same until it is next seen or leaves the view: it
//! may be plain to see, far, or behind something. With an even prior on that chance, it is missed `n` times in a
//! row with probability `1 / (n + 1)`. Strangers and teammates follow the same law.

/// Keyframes after a sighting for which a camera still follows an object.
pub const FOLLOWED: i64 = 4;
/// Most keyframes of one object that start a hypothesis together, as a run. Usable odometry is nearly rigid over that.
pub const RUN_SPAN: i64 = 40;

/// The chance that it is detected now, after this many misses in a row.
pub fn hazard(misses: f64) -> f64 {
    1.0 / (2.0 + misses)
}

/// The chance of this many misses in a row.
pub fn survival(misses: f64) -> f64 {
    1.0 / (1.0 + misses)
}

/// The chance that a camera which has seen as far as `reach` sees as far as `range`.
pub fn within_reach(range: f64, reach: f64) -> f64 {
    /// A marker's image, and the light in it, each fall with the square of the range.
    const FALL_OFF: i32 = 4;
    if reach > 0.0 { (reach / range).powi(FALL_OFF).min(1.0) } else { 1.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn survival_is_the_product_of_the_misses_before_it() {
        let product: f64 = (0..7).map(|misses| 1.0 - hazard(f64::from(misses))).product();
        assert!((product - 0.125).abs() < 1e-12 && (survival(7.0) - 0.125).abs() < 1e-12);
    }
}
