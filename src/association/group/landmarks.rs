//! A group's map: what stands still and is seen again ties a robot to its own past, and to robots it never met.

use std::collections::BTreeSet;

use super::{Constraint, Group, Measured, Observed};
use crate::association::tracker::{Match, is_unexplained};
use crate::geometry::Vec3;
use crate::graph::{Innovation, Key, LandmarkId};
use crate::history::{History, MeasurementId, SURE_CODE, Target};
use crate::observations::MarkerId;
use crate::statistics::{CLEAR_ODDS, GATE};

/// Most landmarks of one group. The work of a step grows with the square of this.
const MAX_LANDMARKS: usize = 24;
/// An object is mapped once its range is known to this share. Until then a point in space does not describe it.
const MAX_RANGE_STD: f64 = 0.1;
/// Most of its earlier measurements that it starts with.
const MAX_FIRST_SIGHTINGS: usize = 16;

#[derive(Debug, Clone)]
pub struct Landmark {
    pub position: Vec3,
    /// Of that position along its worst axis, against the robot that last saw it.
    pub variance: f64,
    pub code: Option<MarkerId>,
    pub last_seen: i64,
    /// Page's sum of the log odds that it moves.
    misfit: f64,
}

impl Group {
    /// Maps those of these measurements' objects that have proved to stand still. Returns their matches.
    pub fn map_landmarks(
        &mut self,
        history: &History,
        ids: &[MeasurementId],
        is_mapped: impl Fn(MarkerId) -> bool,
        next_id: &mut LandmarkId,
    ) -> Vec<Match> {
        let mut matches = Vec::new();
        for id in ids
            .iter()
            .filter(|it| !history.has_free_scale(it.robot) && !history.parameters.model.estimate_scale)
        {
            let (camera, measurement) = (&history.robots[id.robot].camera, history.measurement(*id));
            let ([inverse, variance], code) = (measurement.inverse_range, measurement.code);
            let is_fixed = (measurement.is_fixed / (1.0 - measurement.is_fixed)).ln() > CLEAR_ODDS
                || code.is_some_and(&is_mapped);
            let is_placed = inverse > 0.0 && variance < (MAX_RANGE_STD * inverse).powi(2);
            let is_worn = code.is_some_and(|code| history.wearers(code).next().is_some());
            // In clutter, a point that only bearings give soon takes the sightings of its neighbours.
            let is_distinct = !camera.is_cluttered || code.is_some() || measurement.range.is_some();
            if !(is_fixed
                && is_placed
                && is_distinct
                && measurement.label.is_none()
                && is_unexplained(measurement))
                || is_worn
                || self.landmarks.len() >= MAX_LANDMARKS
            {
                continue;
            }
            let earlier = camera
                .chain(id.index, -1)
                .take_while(|it| camera[*it].label.is_none() && !camera[*it].is_doubtful);
            let indices: Vec<_> = [id.index].into_iter().chain(earlier).take(MAX_FIRST_SIGHTINGS).collect();
            let keyframe = history.robots[id.robot].odometry.keyframe(measurement.keyframe);
            let Some((frame, keyframe)) = self.frame(history, id.robot, measurement.keyframe).zip(keyframe)
            else {
                continue;
            };
            let (origin, direction) = (
                frame.vector + frame.rotation * (measurement.origin() - keyframe.position),
                frame.rotation * measurement.direction,
            );
            let (position, variance) = (origin + direction / inverse, variance / inverse.powi(4));
            let is_known = |other: &Landmark| {
                let (along, offset) =
                    (direction.dot(&(other.position - position)), other.position - position);
                let across = other.variance
                    + measurement.variance * measurement.detections.len() as f64 / inverse.powi(2);
                let distance = along * along / (variance + other.variance)
                    + (offset.norm_squared() - along * along) / across;
                other.code == code && (code.is_some() && offset.norm() * inverse < 1.0 || distance < GATE)
            };
            if indices.len() >= SURE_CODE && !self.landmarks.values().any(is_known) {
                *next_id += 1;
                self.landmarks.insert(
                    *next_id,
                    Landmark { position, variance, code, last_seen: measurement.keyframe, misfit: 0.0 },
                );
                self.tracker.codes.extend(code.map(|code| (Target::Landmark(*next_id), code)));
                let target = Target::Landmark(*next_id);
                matches.extend(
                    indices
                        .into_iter()
                        .rev()
                        .map(|index| Match { id: MeasurementId { index, ..*id }, target }),
                );
            }
        }
        self.open.extend(matches.iter().map(|found| Constraint::sighting(history, *found)));
        self.schedule.is_due |= !matches.is_empty();
        matches
    }

    /// The landmarks that have moved or turned out to be robots, and while the map is full the one that is longest unseen.
    pub fn doubtful_landmarks(&mut self, history: &History, observed: &Observed) -> BTreeSet<LandmarkId> {
        let mut doubtful = BTreeSet::new();
        for (constraint, innovations) in &observed.predictions {
            let Some(found) = constraint.as_match() else { continue };
            let earlier = history
                .measurement(found.id)
                .previous
                .and_then(|it| history.robots[found.id.robot].camera.get(it)?.label);
            match (found.target, earlier) {
                (Target::Robot(_), Some(Target::Landmark(id))) => {
                    doubtful.extend(observed.matches.contains(&found).then_some(id))
                }
                (Target::Landmark(id), _) => {
                    let Some(landmark) = self.landmarks.get_mut(&id) else { continue };
                    landmark.misfit = (landmark.misfit + Innovation::log_odds_of_fault(innovations)).max(0.0);
                    doubtful.extend((landmark.misfit > history.threshold() / 2.0).then_some(id));
                }
                _ => {}
            }
        }
        let is_worn = |code: MarkerId| history.wearers(code).next().is_some();
        doubtful.extend(self.landmarks.iter().filter(|(_, it)| it.code.is_some_and(is_worn)).map(|it| *it.0));
        doubtful
    }

    /// Marginalises the landmark that is longest unseen while the map is full, or all that are older than the history.
    pub fn make_room(&mut self, history: &History) -> Vec<Match> {
        let oldest =
            self.landmarks.iter().min_by_key(|(_, it)| it.last_seen).map(|(id, it)| (*id, it.last_seen));
        let is_due = |(_, last_seen): &(_, i64)| {
            self.landmarks.len() >= MAX_LANDMARKS && *last_seen + history.patience() < history.span[1]
        };
        oldest
            .filter(is_due)
            .map_or_else(Vec::new, |(id, _)| self.drop_landmarks(history, &[id].into(), false))
    }

    /// Takes landmarks off the map. With `are_wrong`, what they have said is unsaid. Returns their matches.
    pub fn drop_landmarks(
        &mut self,
        history: &History,
        ids: &BTreeSet<LandmarkId>,
        are_wrong: bool,
    ) -> Vec<Match> {
        let is_dropped = |it: &Constraint| matches!(it.ends().1, Target::Landmark(id) if ids.contains(&id));
        let was_stale = self.schedule.is_stale;
        let matches = self.remove(is_dropped);
        self.schedule.is_stale = was_stale || are_wrong && self.schedule.is_stale;
        self.settle(history, i64::MIN, |key| matches!(key, Key::Landmark(id) if ids.contains(&id)));
        self.landmarks.retain(|id, _| !ids.contains(id));
        self.tracker.codes.retain(|target, _| !matches!(target, Target::Landmark(id) if ids.contains(id)));
        self.schedule.is_due = true;
        matches
    }

    /// Makes one of each two landmarks that are at one place. Returns the matches that have a new target by that.
    pub fn fuse_landmarks(&mut self, history: &History) -> Vec<Match> {
        let (mut moved, mut fused) = (Vec::new(), BTreeSet::new());
        let ids: Vec<_> = self.tracker.landmarks().filter(|id| self.landmarks.contains_key(id)).collect();
        for (index, &kept) in ids.iter().enumerate() {
            for &other in &ids[index + 1..] {
                if fused.contains(&kept) || fused.contains(&other) || !self.are_one(history, [kept, other]) {
                    continue;
                }
                fused.insert(other);
                for constraint in self.settled.iter_mut().chain(&mut self.open) {
                    if let Measured::Sighting(found) = &mut constraint.measured
                        && found.target == Target::Landmark(other)
                    {
                        found.target = Target::Landmark(kept);
                        moved.push(*found);
                    }
                }
            }
        }
        if !fused.is_empty() {
            self.drop_landmarks(history, &fused, true);
            self.schedule.is_stale = true;
        }
        moved
    }

    /// Whether two landmarks lie within each other's gate, and no camera has seen both at once.
    fn are_one(&self, history: &History, ids: [LandmarkId; 2]) -> bool {
        let ([first, second], filter) = (ids.map(|id| &self.landmarks[&id]), &self.tracker.filter);
        let (offset, mut difference) =
            (second.position - first.position, crate::graph::Linearized::default());
        if first.code != second.code
            || offset.norm_squared() > 4.0 * GATE * (first.variance + second.variance) && first.code.is_none()
        {
            return false;
        }
        for (id, sign) in ids.into_iter().zip([-1.0, 1.0]) {
            difference.add(filter.values.get(Key::Landmark(id)), |axis| {
                std::array::from_fn(|row| sign * f64::from(row == axis))
            });
        }
        let covariance = filter.covariance_of(&difference, 3).fixed_view::<3, 3>(0, 0).into_owned();
        let gate = if first.code.is_some() { 4.0 * GATE } else { GATE };
        let seen = |id: LandmarkId| {
            let own = self
                .constraints()
                .filter_map(Constraint::as_match)
                .filter(move |it| it.target == Target::Landmark(id));
            own.map(|it| (it.id.robot, history.measurement(it.id).keyframe))
        };
        covariance.cholesky().is_some_and(|it| offset.dot(&it.solve(&offset)) < gate)
            && (first.code.is_some()
                || BTreeSet::from_iter(seen(ids[0])).is_disjoint(&seen(ids[1]).collect()))
    }
}
