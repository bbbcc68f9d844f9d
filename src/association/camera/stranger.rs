//! The null model of one object: a fixed point, or something that moves smoothly, at an unknown range.
//!
//! Each kind of motion is a Kalman filter on `(u, w, ρ)`: the direction, the velocity over the range, and one over
//! the range. When the camera moves by `Δo` in `Δt`, then `u' ∝ u + w Δt − ρ Δo`. So the camera's own manoeuvres
//! are predicted too, and are no evidence for any teammate.

use nalgebra::{SMatrix, SVector};

use crate::geometry::{Stamp, Vec3, tangent_basis};
use crate::graph::Innovation;
use crate::graph::factors::odometry::{Drift, Keyframe};
use crate::history::{Conditions, MOTION_KINDS, Measurement, PerKind, range_prior};
use crate::statistics::MISREAD_RATE;

/// A speed in m/s, and the seconds over which it changes by as much: from a lamp to a fast drone.
const KINDS: [(f64, f64); MOTION_KINDS] = [(0.0, 1.0), (0.05, 60.0), (0.15, 20.0), (0.6, 8.0), (2.0, 3.0)];
/// The chance that an object changes its kind of motion between two measurements.
const SWITCH: f64 = 0.02;
/// The same between moving and being fixed, which lamps never do and robots seldom.
const STOP_OR_START: f64 = 0.001;
/// A direction this uncertain, in rad², is not known.
const LOST: f64 = 0.25;

type Vector = SVector<f64, 7>;

impl Conditions {
    fn range_of(&self, measurement: &Measurement) -> Option<[f64; 2]> {
        self.log_range.and(measurement.range)
    }

    /// The density of the logarithm of a measurement's range, with nothing known of its object.
    pub fn range_density(&self, measurement: &Measurement) -> f64 {
        self.log_range.zip(measurement.range).map_or(1.0, |([mean, variance], [metres, _])| {
            Innovation::heavy_tailed(metres.ln() - mean, variance).log_density().exp()
        })
    }
}

#[derive(Debug, Clone, Copy)]
struct Filter {
    mean: Vector,
    covariance: SMatrix<f64, 7, 7>,
}

/// A mixture of filters, as of the object's last measurement.
#[derive(Debug, Clone)]
pub struct Stranger {
    filters: [Filter; KINDS.len()],
    pub weights: PerKind,
    stamp: Stamp,
    origin: Vec3,
    keyframe: Keyframe,
}

/// What has happened since an object's last measurement.
struct Interval {
    seconds: f64,
    moved: Vec3,
    /// The variances of the camera's drift.
    shift: f64,
    turn: f64,
}

impl Stranger {
    pub fn new(first: &Measurement, keyframe: &Keyframe, conditions: &Conditions) -> Self {
        let [range, doubt] = conditions.range_of(first).unwrap_or([range_prior().error.exp(), 1.0]);
        let filters = KINDS.map(|(speed, _)| {
            let (mut mean, inverse_range) = (Vector::zeros(), range.recip());
            mean.fixed_rows_mut::<3>(0).copy_from(&first.direction);
            mean[6] = inverse_range;
            let [u, w, rho] = [
                first.variance,
                (1.0 + doubt) * (speed * inverse_range).powi(2),
                doubt * inverse_range.powi(2),
            ];
            Filter { mean, covariance: SMatrix::from_diagonal(&Vector::from([u, u, u, w, w, w, rho])) }
        });
        Self {
            filters,
            weights: conditions.kinds,
            stamp: first.stamp,
            origin: first.origin(),
            keyframe: *keyframe,
        }
    }

    fn interval(&self, stamp: Stamp, origin: &Vec3, keyframe: &Keyframe, drift: &Drift) -> Interval {
        let [shift, turn] = self.keyframe.drift_to(keyframe, drift, 1.0);
        Interval {
            seconds: stamp.seconds_since(self.stamp).max(0.0),
            moved: origin - self.origin,
            shift,
            turn,
        }
    }

    /// If it stands still: its inverse range, and the variance of that.
    pub fn inverse_range(&self) -> [f64; 2] {
        [self.filters[0].mean[6], self.filters[0].covariance[(6, 6)]]
    }

    /// Where the likeliest kind that is not lost expects it.
    pub fn direction(&self, stamp: Stamp, keyframe: &Keyframe, conditions: &Conditions) -> Option<Vec3> {
        let interval = self.interval(stamp, &keyframe.position, keyframe, &conditions.drift);
        let is_known = |kind: &usize| {
            self.weights[*kind] > SWITCH && self.filters[*kind].noise(*kind, &interval)[0] < LOST
        };
        let kind =
            (0..KINDS.len()).filter(is_known).max_by(|a, b| self.weights[*a].total_cmp(&self.weights[*b]))?;
        Some(self.filters[kind].towards(&interval))
    }

    /// Each kind's weight times its density for the measurement.
    pub fn densities(
        &self,
        measurement: &Measurement,
        keyframe: &Keyframe,
        conditions: &Conditions,
    ) -> PerKind {
        let interval = self.interval(measurement.stamp, &measurement.origin(), keyframe, &conditions.drift);
        std::array::from_fn(|kind| {
            self.weights[kind] * self.filters[kind].density(kind, &interval, measurement, conditions)
        })
    }

    /// The object after a measurement. It is this one with weights `continued`, another that the camera knows with
    /// weights `others`, or a new one with weight `fresh`.
    pub fn updated(
        &self,
        (measurement, keyframe): (&Measurement, &Keyframe),
        [continued, others]: [PerKind; 2],
        fresh: f64,
        conditions: &Conditions,
    ) -> Self {
        let interval = self.interval(measurement.stamp, &measurement.origin(), keyframe, &conditions.drift);
        let mut next = Self::new(measurement, keyframe, conditions);
        let total = continued.iter().chain(&others).sum::<f64>() + fresh;
        let prior = next.weights;
        let weights: PerKind =
            std::array::from_fn(|kind| (continued[kind] + others[kind] + fresh * prior[kind]) / total);
        let updated = |kind: usize| {
            (continued[kind] > fresh * prior[kind])
                .then(|| self.filters[kind].updated(kind, &interval, measurement, conditions))
                .flatten()
        };
        let best = (0..KINDS.len()).max_by(|a, b| weights[*a].total_cmp(&weights[*b])).unwrap_or(0);
        let likeliest = updated(best).unwrap_or(next.filters[best]);
        let chance = |from: usize, to: usize| {
            conditions.kinds[to] * if from.min(to) == 0 { STOP_OR_START } else { SWITCH }
        };
        for kind in 0..KINDS.len() {
            let others = (0..KINDS.len()).filter(|other| *other != kind);
            let incoming: f64 = others.clone().map(|other| weights[other] * chance(other, kind)).sum();
            if kind == best {
                next.filters[kind] = likeliest;
            } else if weights[kind] < incoming {
                next.filters[kind] = likeliest.switched(best, kind);
            } else if let Some(filter) = updated(kind) {
                next.filters[kind] = filter;
            }
            next.weights[kind] = weights[kind] + incoming
                - weights[kind] * others.map(|other| chance(kind, other)).sum::<f64>();
        }
        next
    }
}

/// Of one object's measurements after its first, by a camera that does not drift.
pub fn log_density_as_stranger(measurements: &[Measurement], level_only: bool) -> f64 {
    let (kinds, keyframe) = (KINDS.map(|_| 1.0 / KINDS.len() as f64), Keyframe::default());
    let conditions = Conditions { kinds, level_only, ..Conditions::default() };
    let Some((first, later)) = measurements.split_first() else { return 0.0 };
    // One that is lost can be anywhere.
    let (mut stranger, anywhere) =
        (Stranger::new(first, &keyframe, &conditions), MISREAD_RATE / std::f64::consts::TAU);
    let log_density = |measurement: &Measurement| {
        let densities = stranger.densities(measurement, &keyframe, &conditions);
        stranger = stranger.updated(
            (measurement, &keyframe),
            [densities, PerKind::default()],
            anywhere,
            &conditions,
        );
        (densities.iter().sum::<f64>() + anywhere).ln()
    };
    later.iter().map(log_density).sum()
}

impl Filter {
    fn towards(&self, interval: &Interval) -> Vec3 {
        self.mean.fixed_rows::<3>(0) + self.mean.fixed_rows::<3>(3) * interval.seconds
            - interval.moved * self.mean[6]
    }

    fn squared_inverse_range(&self) -> f64 {
        self.mean[6].powi(2) + self.covariance[(6, 6)]
    }

    /// What the interval adds to the variance of `u`, to its covariance with `w`, and to the variance of `w`.
    fn noise(&self, kind: usize, interval: &Interval) -> [f64; 3] {
        let ((speed, steadiness), dt) = (KINDS[kind], interval.seconds);
        let push = self.squared_inverse_range() * speed * speed / steadiness * dt;

        [
            push * dt * dt / 3.0 + self.squared_inverse_range() * interval.shift + interval.turn,
            push * dt / 2.0,
            push,
        ]
    }

    fn variance_of(&self, measurement: &Measurement, conditions: &Conditions) -> f64 {
        measurement.variance
            + 2.0 * conditions.jitter / measurement.detections.len() as f64 * self.mean[6].powi(2)
    }

    fn density(
        &self,
        kind: usize,
        interval: &Interval,
        measurement: &Measurement,
        conditions: &Conditions,
    ) -> f64 {
        let towards = self.towards(interval);
        let depth = measurement.direction.dot(&towards);
        if depth <= 0.0 || depth * depth < 0.5 * towards.norm_squared() {
            return 0.0;
        }
        let spread = |slope: Vec3, by_inverse_range: f64| {
            let mut h = Vector::zeros();
            h.fixed_rows_mut::<3>(0).copy_from(&slope);
            h.fixed_rows_mut::<3>(3).copy_from(&(slope * interval.seconds));
            h[6] = by_inverse_range - slope.dot(&interval.moved);
            (h.dot(&(self.covariance * h)) + self.noise(kind, interval)[0] * slope.norm_squared()).max(0.0)
        };
        let log_density = |axis: &Vec3| {
            let value = axis.dot(&towards) / depth;
            let spread = spread((axis - measurement.direction * value) / depth, 0.0);
            Innovation::heavy_tailed(value, spread + self.variance_of(measurement, conditions)).log_density()
        };
        let of_range = match conditions.range_of(measurement) {
            Some([metres, of_range]) if self.mean[6] > self.covariance[(6, 6)].sqrt() => {
                let variance = spread(towards / towards.norm_squared(), -self.mean[6].recip()) + of_range;
                let value = (towards.norm() / (self.mean[6] * metres)).ln();
                Innovation::heavy_tailed(value, variance).log_density().exp()
            }
            // It may be at infinity, as a teammate in formation seems to be, so the two are compared as inverses.
            Some([metres, of_range]) => {
                let variance = self.covariance[(6, 6)].max(0.0) + of_range / metres.powi(2);
                Innovation::heavy_tailed(metres.recip() - self.mean[6], variance).log_density().exp() / metres
            }
            None => 1.0,
        };
        of_range
            * tangent_basis(&measurement.direction)[..2 - usize::from(conditions.level_only)]
                .iter()
                .map(log_density)
                .sum::<f64>()
                .exp()
    }

    fn updated(
        &self,
        kind: usize,
        interval: &Interval,
        measurement: &Measurement,
        conditions: &Conditions,
    ) -> Option<Self> {
        let (Self { mut mean, mut covariance }, [uu, uw, ww]) = (*self, self.noise(kind, interval));
        mean.fixed_rows_mut::<3>(0).copy_from(&self.towards(interval));
        for _ in 0..2 {
            let change = covariance.fixed_columns::<3>(3) * interval.seconds
                - covariance.column(6) * interval.moved.transpose();
            let mut columns = covariance.fixed_columns_mut::<3>(0);
            columns += change;
            covariance.transpose_mut();
        }
        for axis in 0..3 {
            covariance[(axis, axis)] += uu;
            covariance[(axis, axis + 3)] += uw;
            covariance[(axis + 3, axis)] += uw;
            covariance[(axis + 3, axis + 3)] += ww;
        }
        for axis in &tangent_basis(&measurement.direction) {
            let depth =
                Some(measurement.direction.dot(&mean.fixed_rows::<3>(0))).filter(|depth| *depth > 1e-3)?;
            let value = axis.dot(&mean.fixed_rows::<3>(0)) / depth;
            let slope = (axis - measurement.direction * value) / depth;
            let gain = covariance.fixed_columns::<3>(0) * slope;
            let variance =
                slope.dot(&gain.fixed_rows::<3>(0)).max(0.0) + self.variance_of(measurement, conditions);
            let weight = Innovation::heavy_tailed(value, variance).weight() / variance;
            mean -= gain * (value * weight);
            covariance -= gain * weight * gain.transpose();
        }
        // Back to a unit direction, which turns the uncertainty of its length into that of the range.
        let length = mean.fixed_rows::<3>(0).norm();
        mean /= length;
        let direction = mean.fixed_rows::<3>(0).into_owned();
        for _ in 0..2 {
            covariance -= covariance.fixed_columns::<3>(0) * direction * mean.transpose();
            covariance.transpose_mut();
        }
        let filter = Self { mean, covariance: covariance.symmetric_part() / (length * length) };
        length
            .is_finite()
            .then(|| conditions.range_of(measurement).map_or(filter, |range| filter.at_range(range)))
    }

    /// After a measurement of its range. Its direction is a unit vector.
    fn at_range(mut self, [metres, of_range]: [f64; 2]) -> Self {
        let (gain, value) = (self.covariance.column(6).into_owned(), metres.recip() - self.mean[6]);
        let variance = gain[6].max(0.0) + of_range / metres.powi(2);
        let weight = Innovation::heavy_tailed(value, variance).weight() / variance;
        self.mean += gain * (value * weight);
        self.covariance -= gain * weight * gain.transpose();
        self
    }

    /// The same object just after it has changed its kind of motion.
    fn switched(mut self, from: usize, to: usize) -> Self {
        let variance = self.squared_inverse_range() * (KINDS[to].0.powi(2) - KINDS[from].0.powi(2));
        if to == 0 {
            self.mean.fixed_rows_mut::<3>(3).fill(0.0);
            self.covariance.fixed_rows_mut::<3>(3).fill(0.0);
            self.covariance.fixed_columns_mut::<3>(3).fill(0.0);
        } else if to > from {
            (3..6).for_each(|axis| self.covariance[(axis, axis)] += variance / KINDS[to].1);
        }
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::history::{Detection, Kinematics};

    /// A camera on a curve sees a point that starts 4 m away and has this velocity.
    fn follow(velocity: Vec3) -> (Stranger, f64) {
        let conditions =
            Conditions { drift: [0.0; 3], kinds: [0.2; 5], level_only: false, jitter: 0.0, log_range: None };
        let measure = |step: u32| {
            let time = f64::from(step) / 2.0;
            let position = Vec3::new((0.7 * time).sin(), (0.5 * time).sin(), 0.0);
            let direction = (Vec3::x() * 4.0 + velocity * time - position).normalize();
            let (stamp, body) = (Stamp::from_seconds(time), Kinematics { position, ..Kinematics::default() });
            let detections = vec![Detection { stamp, direction, range: None }];
            Measurement { detections, stamp, body, direction, variance: 4e-6, ..Measurement::default() }
        };
        let keyframe = Keyframe::default();
        let mut stranger = Stranger::new(&measure(0), &keyframe, &conditions);
        for measurement in (1..30).map(measure) {
            let densities = stranger.densities(&measurement, &keyframe, &conditions);
            stranger = stranger.updated(
                (&measurement, &keyframe),
                [densities, PerKind::default()],
                1e-6,
                &conditions,
            );
        }
        let range = stranger.filters[0].mean[6].recip() / (Vec3::x() * 4.0 - stranger.origin).norm();
        (stranger, range)
    }

    #[test]
    fn a_lamp_is_fixed_at_its_range_and_a_walker_is_not() {
        let (lamp, share_of_range) = follow(Vec3::zeros());
        assert!(
            lamp.weights[0] > 0.9 && (share_of_range - 1.0).abs() < 0.02,
            "{:?} {share_of_range}",
            lamp.weights
        );
        assert!(follow(Vec3::new(0.0, 0.3, 0.1)).0.weights[0] < 0.01);
    }
}
