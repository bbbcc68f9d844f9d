//! What a mixture's fits of the teammates are used for. They never give a pose: the search decides who is where.

use super::mixture::Mixture;
use super::object::{Kind, Object};
use crate::association::search::is_same_pose;
use crate::geometry::{Similarity, Vec3};

/// A teammate's frame as the mixture has it.
#[derive(Debug, Clone, Copy)]
pub struct Fitted {
    /// Its number among the teammates.
    pub teammate: usize,
    observer_from_teammate: Similarity,
    /// The means of its marker's places and of its ranges, where it was seen.
    pivot: Vec3,
    range: f64,
}

impl Fitted {
    pub fn all(mixture: &Mixture) -> Vec<Self> {
        mixture.objects.iter().filter_map(|it| Self::new(mixture, it)).collect()
    }

    fn new(mixture: &Mixture, object: &Object) -> Option<Self> {
        let Kind::Teammate(teammate) = object.kind else { return None };
        let (mut pivot, mut range, mut total) = (Vec3::zeros(), 0.0, 0.0);
        for (frame, weight) in &mixture.fitted {
            let Some(prediction) = object.predict(frame) else { continue };
            let weight = weight * mixture.detections(object, frame, &prediction);
            (pivot, range, total) =
                (pivot + prediction.marker * weight, range + prediction.range * weight, total + weight);
        }
        let observer_from_teammate = object.observer_from_own.into();
        (total > 0.0).then(|| Self {
            teammate,
            observer_from_teammate,
            pivot: pivot / total,
            range: range / total,
        })
    }

    pub fn agrees_with(&self, observer_from_teammate: &Similarity) -> bool {
        is_same_pose(
            [&self.observer_from_teammate, observer_from_teammate],
            &self.pivot,
            [0.0; 2],
            self.range,
        )
    }
}

/// Those with the log odds of a link. Only they may keep rays that a point could have, since such rays would speak for
/// a wrong pose too, wherever it crosses a landmark.
pub fn sure(mixture: &Mixture, threshold: f64) -> Vec<Object> {
    let is_sure = |(index, object): &(usize, &Object)| {
        object.kind != Kind::Point && mixture.log_odds_among_strangers(*index) > threshold
    };
    mixture.objects.iter().enumerate().filter(is_sure).map(|it| *it.1).collect()
}
