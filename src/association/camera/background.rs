//! The null model of one camera: all that it sees is strangers, scenery and false detections.
//!
//! It follows every object without asking who it is, and gives each measurement the density that it had before it
//! was seen. A teammate's odometry must predict the measurement better than that.

use super::stranger::Stranger;
use crate::association::presence::hazard;
use crate::geometry::Stamp;
use crate::graph::factors::odometry::{Drift, Keyframe};
use crate::history::{Conditions, PerKind};
use crate::history::{FieldOfView, Measurement};
use crate::observations::{MarkerId, TrackId};

/// Most objects that are remembered while they are not seen.
const MAX_COASTING: usize = 48;
/// An object with a lower chance of being seen again is forgotten.
const NEGLIGIBLE: f64 = 0.01;
/// The chance that an object which is not seen is still there.
const PERSISTENCE: f64 = 0.9;
/// The log odds, 10 to 1, from which a measurement after a gap is taken to be of an earlier object.
const SAME_OBJECT_ODDS: f64 = 2.3;

#[derive(Debug, Clone)]
struct Object {
    motion: Stranger,
    tracklet: u64,
    track: Option<TrackId>,
    code: Option<MarkerId>,
    /// The number of its last measurement.
    last: usize,
    is_lone: bool,
    /// The chance that its next sighting is still to come.
    weight: f64,
    /// Keyframes in view since it was last seen, or since it came into view.
    misses: f64,
}

#[derive(Debug, Clone)]
pub struct Background {
    objects: Vec<Object>,
    pub conditions: Conditions,
    kind_counts: PerKind,
    /// Of all measurements so far, and of this rate of drift before any.
    pub log_likelihood: f64,
    /// How many lone detections there were, and how many of those objects were seen again.
    lone: [f64; 2],
}

impl Background {
    pub fn new(drift: Drift, log_prior: f64, level_only: bool, jitter: f64) -> Self {
        let kind_counts = PerKind::default().map(|_| 4.0);
        let kinds = kind_counts.map(|_| 1.0 / kind_counts.len() as f64);
        Self {
            objects: Vec::new(),
            conditions: Conditions { drift, kinds, level_only, jitter, log_range: None },
            kind_counts,
            log_likelihood: log_prior,
            lone: [2.0, 1.0],
        }
    }

    /// Forgets all objects.
    pub fn restart(&mut self) {
        self.objects.clear();
    }

    /// Takes one keyframe's measurements, each with its tracklet, and sets their links. They will be numbered from
    /// `first`, and their `birth` is set.
    pub fn explain(
        &mut self,
        measurements: &mut [(u64, Measurement)],
        first: usize,
        view: (&Keyframe, Stamp, &FieldOfView),
    ) {
        let own = |tracklet: u64| self.objects.iter().position(|object| object.tracklet == tracklet);
        let own: Vec<_> = measurements.iter().map(|(tracklet, _)| own(*tracklet)).collect();
        let mut is_busy = vec![false; self.objects.len()];
        own.iter().flatten().for_each(|object| is_busy[*object] = true);
        let (mut seen, mut taken) = (Vec::new(), vec![0.0; self.objects.len()]);
        for (index, ((tracklet, measurement), own)) in measurements.iter_mut().zip(own).enumerate() {
            let open = (0..self.objects.len()).filter(|object| !is_busy[*object] || Some(*object) == own);
            let mut links: Vec<_> = open
                .filter_map(|object| self.link(object, (measurement, view.0), Some(object) == own))
                .collect();
            links.sort_by(|a, b| b.1.total_cmp(&a.1));
            let total = measurement.birth + links.iter().map(|link| link.1).sum::<f64>();
            self.log_likelihood += total.ln();
            measurement.links.clear();
            measurement.previous = None;
            measurement.links.extend(
                links.iter().take(3).map(|(object, density, _)| (self.objects[*object].last, *density)),
            );
            let heir = links.iter().find(|link| {
                own.map_or(taken[link.0] < 1.0 && link.1 > measurement.birth, |own| own == link.0)
            });
            // Which of several lamps it is may be unknown, and yet it is known to be a lamp.
            let (birth, kinds) = (measurement.birth, self.conditions.kinds);
            let of_kind =
                |kind: usize| birth * kinds[kind] + links.iter().map(|link| link.2[kind]).sum::<f64>();
            let motion = match heir {
                Some(&(object, density, by_kind)) => {
                    self.learn(object);
                    measurement.timing = self.objects[object].weight * hazard(self.objects[object].misses);
                    // After a long gap some old object always fits a little. That does not make it the same one.
                    let anywhere = view.2.density(&measurement.in_body(), self.conditions.level_only)
                        * self.conditions.range_density(measurement);
                    let is_sure = own.is_some()
                        || measurement.track.is_some()
                        || measurement.code.is_some()
                        || (density / (measurement.timing * anywhere + total - density)).ln()
                            > SAME_OBJECT_ODDS;
                    measurement.previous = is_sure.then_some(self.objects[object].last);
                    taken[object] = 1.0;
                    let others = std::array::from_fn(|kind| {
                        (of_kind(kind) - by_kind[kind] - birth * kinds[kind]).max(0.0)
                    });
                    self.objects[object].motion.updated(
                        (measurement, view.0),
                        [by_kind, others],
                        birth,
                        &self.conditions,
                    )
                }
                None => {
                    let mut new = Stranger::new(measurement, view.0, &self.conditions);
                    new.weights = std::array::from_fn(|kind| of_kind(kind) / total);
                    new
                }
            };
            (measurement.is_fixed, measurement.inverse_range) = (motion.weights[0], motion.inverse_range());
            let is_lone = heir.is_none() && measurement.detections.len() == 1;
            self.lone[0] += f64::from(is_lone);
            let weight = if is_lone { self.lone[1] / self.lone[0] } else { 1.0 };
            measurement.persistence = weight;
            let (tracklet, track, last) = (*tracklet, measurement.track, first + index);
            seen.push(Object {
                motion,
                tracklet,
                track,
                code: measurement.code,
                last,
                is_lone,
                weight,
                misses: 0.0,
            });
        }
        let mut taken = taken.into_iter();
        self.objects.retain_mut(|object| taken.next() == Some(0.0) && object.coast(view, &self.conditions));
        self.objects.sort_by(|a, b| b.weight.total_cmp(&a.weight).then(b.last.cmp(&a.last)));
        self.objects.truncate(MAX_COASTING);
        self.objects.append(&mut seen);
    }

    /// An object's density for a measurement, in all and by kind, unless that is negligible.
    fn link(
        &self,
        index: usize,
        (measurement, keyframe): (&Measurement, &Keyframe),
        is_own: bool,
    ) -> Option<(usize, f64, PerKind)> {
        let object = &self.objects[index];
        (object.track == measurement.track && object.code == measurement.code).then_some(())?;
        let chance = object.weight * hazard(object.misses);
        let by_kind =
            object.motion.densities(measurement, keyframe, &self.conditions).map(|density| chance * density);
        let density = by_kind.iter().sum::<f64>();
        (is_own || density > NEGLIGIBLE * measurement.birth).then_some((index, density, by_kind))
    }

    /// Learns from an object that is seen again.
    fn learn(&mut self, index: usize) {
        let object = &self.objects[index];
        self.lone[1] += f64::from(object.is_lone);
        self.kind_counts.iter_mut().zip(object.motion.weights).for_each(|(count, weight)| *count += weight);
        let total: f64 = self.kind_counts.iter().sum();
        // No kind is ever ruled out.
        self.conditions.kinds =
            self.kind_counts.map(|count| 0.9 * count / total + 0.1 / self.kind_counts.len() as f64);
    }
}

impl Object {
    /// Notes that it was not seen. Returns whether it is worth keeping.
    fn coast(
        &mut self,
        (keyframe, stamp, field): (&Keyframe, Stamp, &FieldOfView),
        conditions: &Conditions,
    ) -> bool {
        let Some(direction) = self.motion.direction(stamp, keyframe, conditions) else {
            return false;
        };
        if field.contains(&keyframe.attitude.inverse_transform_vector(&direction)) {
            self.weight *= 1.0 - hazard(self.misses);
            self.misses += 1.0;
        } else if std::mem::take(&mut self.misses) > 0.0 && !self.is_lone {
            // Whatever hid it may be gone by the time that the camera looks again.
            self.weight = PERSISTENCE * self.weight / (PERSISTENCE * self.weight + 1.0 - PERSISTENCE);
        }
        self.weight * hazard(self.misses) > NEGLIGIBLE * if self.is_lone { 1.0 } else { 0.01 }
    }
}
