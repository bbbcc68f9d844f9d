//! Small statistics that every layer uses.

/// At most `most` of the items, evenly spread.
pub(crate) fn spread<T>(items: &[T], most: usize) -> impl Iterator<Item = &T> + Clone {
    let count = items.len().min(most);
    (0..count).map(move |index| &items[(2 * index + 1) * items.len() / (2 * count)])
}

/// The upper median, or zero of nothing.
pub(crate) fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    let middle = values.len() / 2;
    if values.is_empty() { 0.0 } else { *values.select_nth_unstable_by(middle, f64::total_cmp).1 }
}

/// The χ² of two degrees of freedom that one good measurement in a thousand exceeds.
pub(crate) const GATE: f64 = 13.8;
/// The median size of a standard normal number.
pub(crate) const MEDIAN_SIZE: f64 = 0.6745;
/// The log odds, 20 to 1, at which a choice that can be taken back is made.
pub(crate) const CLEAR_ODDS: f64 = 3.0;
/// The chance that a code or an input track is misread, or that a tracklet changes its object.
pub(crate) const MISREAD_RATE: f64 = 0.01;

/// The χ² of so many degrees of freedom that chance exceeds once in a thousand times, after Wilson and Hilferty.
pub(crate) fn chi_squared_gate(freedom: f64) -> f64 {
    const SIGMAS: f64 = 3.09;
    let variance = 2.0 / (9.0 * freedom);
    freedom * (1.0 - variance + SIGMAS * variance.sqrt()).powi(3)
}
