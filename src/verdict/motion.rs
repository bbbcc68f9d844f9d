//! Names the motions that cannot decide, from the odometry alone.

use nalgebra::Matrix3;

use crate::geometry::{Vec3, nearest_rotation};
use crate::graph::RobotId;
use crate::history::{History, OBSERVER};
use crate::parameters::{Model, Motion};
use crate::statistics::spread;

/// A path of smaller radius than this, in metres, is standing still.
const STILL: f64 = 0.05;
/// A path that departs from a shape by less than this share of its radius has that shape.
const SAME_SHAPE: f64 = 0.05;

pub const NO_PARALLAX: &str = "the robots hold their formation so well that their odometry drifts by as much as they move \
     against each other, so the range is free; let one move differently";

/// Some positions of a teammate and of the observer at the same times, each in its own frame.
pub struct Paths {
    pub sample: Vec<[Vec3; 2]>,
    /// Whether both have a radio.
    pub has_radio: bool,
}

impl Paths {
    pub const MOMENTS: usize = 64;

    pub fn of(history: &History, robot: RobotId) -> Self {
        let [own, other] = [OBSERVER, robot].map(|it| &history.robots[it].odometry);
        let keyframes = spread(other.keyframes_in(history.span), Self::MOMENTS);
        let sample =
            keyframes.filter_map(|it| Some([it.position, own.keyframe(it.index)?.position])).collect();
        Self { sample, has_radio: [OBSERVER, robot].iter().all(|it| history.radio.carriers.contains(it)) }
    }
}

/// What is wrong with a teammate's and the observer's motion, and what would mend it.
pub fn flaw(Paths { sample, has_radio }: &Paths, model: &Model) -> Option<&'static str> {
    let centred = |side: usize| {
        let mean = sample.iter().map(|pair| pair[side]).sum::<Vec3>() / sample.len() as f64;
        sample.iter().map(|pair| pair[side] - mean).collect::<Vec<_>>()
    };
    let scatter = |first: &[Vec3], second: &[Vec3]| {
        first.iter().zip(second).map(|(a, b)| a * b.transpose()).sum::<Matrix3<f64>>() / sample.len() as f64
    };
    let (teammate, observer) = (centred(0), centred(1));
    let of_teammate = scatter(&teammate, &teammate);
    let (radius, observer_radius) =
        (of_teammate.trace().sqrt(), scatter(&observer, &observer).trace().sqrt());
    if sample.is_empty() || radius < STILL {
        return Some("it is parked, so the rotation of its frame is free; move it along a curve");
    }
    if model.motion != Motion::Free && (of_teammate.m11 + of_teammate.m22).sqrt() < STILL {
        return Some("it moves only along a vertical straight line, so its yaw is free; move it sideways");
    }
    if model.estimate_scale && observer_radius < STILL {
        return Some(
            "the observer stays still, so a small near teammate looks like a large far one and the scale is free; \
             move the observer",
        );
    }
    let cross = scatter(&observer, &teammate);
    let overlap =
        nearest_rotation(&cross).to_rotation_matrix().matrix().dot(&cross) / (radius * observer_radius);
    let is_same_size = model.estimate_scale || (radius / observer_radius - 1.0).abs() < SAME_SHAPE;
    let is_in_formation = is_same_size && 1.0 - overlap * overlap < SAME_SHAPE.powi(2);
    let off_line = (of_teammate.trace() - of_teammate.symmetric_eigenvalues().max()).max(0.0).sqrt();
    let is_straight = off_line < SAME_SHAPE * radius;
    if is_in_formation && *has_radio {
        return Some(
            "it moves in formation with the observer, so to one camera it looks like a far lamp; share sightings, \
             or let one move differently",
        );
    }
    if is_in_formation && !is_straight {
        return Some(
            "it moves in formation with the observer, so the range between them is free; let one move differently",
        );
    }
    if is_straight && model.motion == Motion::Free {
        return Some(
            "it moves along a straight line, so the rotation about that line is free; let it turn, or set \
             `model.motion` to `gravity` if both frames have z up",
        );
    }
    is_in_formation.then_some(
        "it moves along a straight line in formation with the observer, so the range is free; let one of them turn",
    )
}
