//! A teammate's frame in the observer's, and whether it is sure enough to publish.

use nalgebra::{Matrix3, Matrix6};

use crate::association::tracker::Tracker;
use crate::geometry::{Similarity, Stamp, Vec3};
use crate::graph::factors::odometry::{SCALE, stack};
use crate::graph::factors::timing::{CLOCK, Stamped};
use crate::graph::{Key, Linearized, RobotId};
use crate::history::{History, OBSERVER};
use crate::parameters::{Limits, Motion};

/// In radians: how far the way that wheels roll is from their body's x. Dead reckoning takes the two for one, and no
/// measurement tells that from a turned camera.
const WHEEL_SKEW: f64 = 0.0175;

/// In degrees: how sure a first pose's rotation has to be. Until the robots have moved enough for that, their motion has
/// hardly tested who is who.
const FIRST_ROTATION_STD: f64 = 5.0;

/// Between the frames of the two odometry logs.
#[derive(Debug, Clone)]
pub struct Placed {
    pub observer_from_teammate: Similarity,
    /// Metres to a unit of the observer's odometry, as far as that is published.
    pub unit: f64,
    /// The teammate's position by its own odometry, at which the frame is exact, and its step from there to now.
    pub pivot: Vec3,
    pub step: Vec3,
    /// Of that position in the observer's frame, and of the rotation.
    pub covariance: Matrix6<f64>,
}

impl Placed {
    pub fn unit(history: &History, tracker: &Tracker) -> f64 {
        if history.has_free_scale(OBSERVER) {
            tracker.filter.values.constant(OBSERVER, SCALE).x.exp()
        } else {
            1.0
        }
    }

    /// As of both robots' newest poses. `None` unless the filter has both.
    pub fn now(history: &History, tracker: &Tracker, robot: RobotId, now: Stamp) -> Option<Self> {
        Self::between(history, tracker, [OBSERVER, robot], now)
    }

    /// The second robot against the first.
    pub fn between(history: &History, tracker: &Tracker, robots: [RobotId; 2], now: Stamp) -> Option<Self> {
        let values = &tracker.filter.values;
        let end = |robot: RobotId| {
            tracker.keyframes.get(&robot)?;
            let &(stamp, pose) = history.robots[robot].odometry.poses.samples().last()?;
            let body =
                tracker.with_factors(history, |it| it.body(robot, Stamped::ByClock(robot), stamp, 0.0))?;
            Some((stamp, pose, body, body.point(values, &Vec3::zeros(), None)))
        };
        let ((_, own_pose, own_body, own), (stamp, pose, body, other)) = (end(robots[0])?, end(robots[1])?);
        let is_free = history.has_free_scale(robots[0]);
        let [unit, metres] = robots
            .map(|it| if history.has_free_scale(it) { values.constant(it, SCALE).x.exp() } else { 1.0 });
        let (back, towards) = (own_pose.rotation / own.attitude, other.position - own.position);
        let (arm, rotation) = (back * towards / unit, back * other.attitude / pose.rotation);

        let mut rows = Linearized::default();
        let column = |shift: Vec3, turn: Vec3| <[f64; 6]>::from(stack(back * shift / unit, back * turn));
        other.chain(&mut rows, |shift, turn| column(*shift, *turn));
        own.chain(&mut rows, |shift, turn| column(towards.cross(turn) - shift, -turn));
        rows.add(values.get(Key::Constant(robots[0], SCALE)).filter(|_| is_free), |_| {
            column(-towards, Vec3::zeros())
        });
        let mut covariance = tracker.filter.covariance_of(&rows, 6);
        let skew =
            |robot: RobotId| f64::from(history.robots[robot].noise.is_dead_reckoning) * WHEEL_SKEW.powi(2);
        let [own_turn, turn] = [own_body, body].map(|it| it.drift[1] + skew(it.robot));
        for &axis in crate::graph::frame_axes(history.motion()) {
            let (mut swing, unit_axis) = (nalgebra::Vector6::ith(axis, 1.0), Vec3::ith(axis % 3, 1.0));
            if axis < 3 {
                covariance[(axis, axis)] += (own_body.drift[0] + body.drift[0]) / (unit * unit);
            } else {
                covariance[(axis, axis)] += turn;
                swing.fixed_rows_mut::<3>(0).copy_from(&unit_axis.cross(&arm));
                covariance += swing * swing.transpose() * own_turn;
            }
        }
        let (scale, pivot) = (metres / unit, pose.translation.vector);
        let translation = own_pose.translation.vector + arm - rotation * pivot * scale;
        let seconds = now.offset_by(values.constant(robots[1], CLOCK).x).seconds_since(stamp);
        let placed = Self {
            observer_from_teammate: Similarity { rotation, translation, scale },
            unit,
            pivot,
            step: body.velocity * seconds,
            covariance,
        };
        Some(if history.motion() == Motion::Free { placed } else { placed.levelled(history.motion()) })
    }

    /// Without the tilt that a lag gives a robot that rolls, and on one floor without a height.
    fn levelled(mut self, motion: Motion) -> Self {
        let frame = &mut self.observer_from_teammate;
        let place = frame.map_point(&self.pivot);
        frame.rotation =
            crate::geometry::Rotation::new(Vec3::z() * 2.0 * frame.rotation.k.atan2(frame.rotation.w));
        frame.translation = place - frame.rotation * self.pivot * frame.scale;
        frame.translation.z *= f64::from(motion != Motion::Planar);
        self
    }

    /// Where the teammate is now, and the covariance of that.
    pub fn position(&self) -> (Vec3, Matrix3<f64>) {
        (
            self.observer_from_teammate.map_point(&(self.pivot + self.step)),
            self.covariance.fixed_view::<3, 3>(0, 0).into_owned(),
        )
    }

    pub fn in_metres(&self) -> Matrix6<f64> {
        let scale = Matrix6::from_diagonal(&[self.unit, self.unit, self.unit, 1.0, 1.0, 1.0].into());
        scale * self.covariance * scale
    }

    pub fn position_std(&self) -> f64 {
        std_of(&self.position().1) * self.unit
    }

    /// Between the odometry frames as they are given, with the covariance of the translation and the rotation.
    pub fn as_given(&self, history: &History, robot: RobotId) -> (Similarity, Matrix6<f64>) {
        self.between_frames([OBSERVER, robot].map(|it| history.robots[it].odometry.given_from_log.into()))
    }

    /// The same, given the maps from the two logs' frames to others.
    pub fn between_frames(&self, [own, other]: [Similarity; 2]) -> (Similarity, Matrix6<f64>) {
        let frame = own.after(&self.observer_from_teammate).after(&other.inverse());
        let arm = frame.map_point(&other.map_point(&self.pivot)) - frame.translation;
        let (mut jacobian, turn) = (Matrix6::zeros(), own.rotation.to_rotation_matrix().into_inner());
        for (row, column, block) in [(0, 0, turn), (0, 3, arm.cross_matrix() * turn), (3, 3, turn)] {
            jacobian.fixed_view_mut::<3, 3>(row, column).copy_from(&block);
        }
        (frame, (jacobian * self.covariance * jacobian.transpose()).symmetric_part())
    }
}

/// The standard deviation along the worst axis, and that axis.
fn worst_axis(covariance: &Matrix3<f64>) -> (f64, Vec3) {
    let eigen =
        covariance.try_symmetric_eigen(1e-12, 100).filter(|eigen| eigen.eigenvalues.sum().is_finite());
    eigen.map_or((f64::INFINITY, Vec3::zeros()), |eigen| {
        let (index, variance) = eigen.eigenvalues.argmax();
        (variance.max(0.0).sqrt(), eigen.eigenvectors.column(index).into_owned())
    })
}

pub fn std_of(covariance: &Matrix3<f64>) -> f64 {
    worst_axis(covariance).0
}

/// Which limit the covariance of a position in metres and of a rotation exceeds, in words. `is_held` says whether the
/// pose has been published since its link was made.
pub fn excess(covariance: &Matrix6<f64>, limits: &Limits, is_held: bool) -> Option<String> {
    let named = |axis: Vec3| format!("({:.1}, {:.1}, {:.1})", axis.x + 0.0, axis.y + 0.0, axis.z + 0.0);
    let [(position, along), (rotation, about)] =
        [0, 3].map(|first| worst_axis(&covariance.fixed_view::<3, 3>(first, first).into_owned()));
    let (degrees, limit) = (rotation.to_degrees(), limits.max_rotation_std_deg);
    // A limit above the default asks for rough poses.
    let is_first = !is_held && limit <= Limits::default().max_rotation_std_deg;
    if degrees > limit || is_first && degrees > FIRST_ROTATION_STD {
        let bound = match degrees > limit {
            true => format!("`limits.max_rotation_std_deg` ({limit})"),
            false => format!("the {FIRST_ROTATION_STD}° that a first pose may have"),
        };
        Some(format!("its rotation about {} is uncertain by {degrees:.1}°, over {bound}", named(about)))
    } else if position > limits.max_position_std {
        let (along, limit) = (named(along), limits.max_position_std);
        Some(format!(
            "its position along {along} is uncertain by {position:.2} m, over `limits.max_position_std` ({limit})"
        ))
    } else {
        None
    }
}
