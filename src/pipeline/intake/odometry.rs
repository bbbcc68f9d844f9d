//! Odometry that comes on a topic of its own.

use nalgebra::Matrix6;

use super::{Datum, Frames, Intake, checked_stamp};
use crate::geometry::{Pose, Stamp, Vec3};
use crate::messages::{Message, Odometry, TwistWithCovariance, VehicleOdometry};
use crate::observations::{StatedVariance, TeammateId};
use crate::parameters::{Axes, OBSERVER_NAME};
use crate::pipeline::Role;
use crate::pipeline::tf_buffer::frame_name;

/// PX4 counts resets of its velocity too, and small ones. A step that its speeds explain to within these
/// many metres and degrees is no more than odometry's usual error, and the frame is kept.
const MAX_RESET_STEP: f64 = 0.05;
const MAX_RESET_TURN_DEG: f64 = 1.0;

/// What a PX4 last said.
pub(super) struct AutopilotState {
    /// Its `reset_counter` and `pose_frame`.
    frame: (u8, u8),
    stamp: Stamp,
    pose: Pose,
    twist: TwistWithCovariance,
}

impl AutopilotState {
    fn explains(&self, next: &Self) -> bool {
        let seconds = next.stamp.seconds_since(self.stamp);
        let [step, turn] = [self.twist.linear, self.twist.angular].map(|speed| Vec3::from(speed) * seconds);
        let jump = (self.pose * Pose::new(step, turn)).inv_mul(&next.pose);
        jump.translation.vector.norm() <= MAX_RESET_STEP
            && jump.rotation.angle() <= MAX_RESET_TURN_DEG.to_radians()
    }
}

/// A twist is in the child frame. VINS gives its own in the world: it calls the child `world` too, or on
/// `imu_propagate` names none.
fn twist_in_body(odometry: Odometry) -> TwistWithCovariance {
    let (parent, child) = (frame_name(&odometry.header.frame_id), frame_name(&odometry.child_frame_id));
    let is_in_parent = if child.is_empty() { parent == "world" } else { child == parent };
    let (true, Ok(pose)) = (is_in_parent, odometry.pose.pose.checked()) else { return odometry.twist };
    let (twist, body_from_world) =
        (odometry.twist, pose.rotation.inverse().to_rotation_matrix().into_inner());
    let mut jacobian = Matrix6::zeros();
    for first in [0, 3] {
        jacobian.fixed_view_mut::<3, 3>(first, first).copy_from(&body_from_world);
    }
    TwistWithCovariance {
        linear: (body_from_world * Vec3::from(twist.linear)).into(),
        angular: (body_from_world * Vec3::from(twist.angular)).into(),
        covariance: (jacobian * Matrix6::from(twist.covariance) * jacobian.transpose()).into(),
    }
}

/// `None` if the message leaves its covariance empty.
fn stated_variance(role: &Role, odometry: &Odometry) -> Option<Datum> {
    let covariance = &odometry.pose.covariance;
    let variance =
        StatedVariance { position: (covariance[0][0] + covariance[1][1]) / 2.0, heading: covariance[5][5] };
    (variance.position > 0.0 && variance.heading > 0.0)
        .then(|| Datum::Variance(role.teammate().cloned(), odometry.header.stamp.into(), variance))
}

impl Intake {
    /// The speeds that a message gives, in the body's axes as its pose has them. Zero if it gives none.
    pub fn twist(&self, role: &Role, message: &Message) -> TwistWithCovariance {
        self.odometry_in(role, message).map(twist_in_body).unwrap_or_default()
    }

    fn odometry_in(&self, role: &Role, message: &Message) -> Option<Odometry> {
        match message {
            Message::VehicleOdometry(px4) if self.axes_of(role.teammate()) == Axes::Ned => {
                Some(px4.as_given())
            }
            _ => message.odometry(),
        }
    }

    fn axes_of(&self, robot: Option<&TeammateId>) -> Axes {
        let robots = &self.parameters.robots;
        let listed = match robot {
            Some(name) => robots.get(name.as_str()),
            None => robots.get(&self.name).or(robots.get(OBSERVER_NAME)),
        };
        listed.and_then(|robot| robot.axes).unwrap_or(self.parameters.odometry.axes)
    }

    pub(super) fn read_odometry(
        &mut self,
        role: &Role,
        message: &Message,
        is_first: bool,
    ) -> Result<Vec<Datum>, String> {
        let odometry = self.odometry_in(role, message).ok_or("it holds no pose")?;
        let Message::VehicleOdometry(px4) = message else {
            let datum = self.read_pose(role, &odometry, is_first)?;
            return Ok([datum].into_iter().chain(stated_variance(role, &odometry)).collect());
        };
        if ![VehicleOdometry::FRAME_NED, VehicleOdometry::FRAME_FRD].contains(&px4.pose_frame) {
            return Err("its `pose_frame` is neither NED nor FRD; check that PX4's estimator runs".into());
        }
        let datum = self.read_pose(role, &odometry, is_first)?;
        let (Datum::Observer(stamp, pose) | Datum::Teammate(_, stamp, pose)) = datum else {
            return Ok(vec![datum]);
        };
        let frame = (px4.reset_counter, px4.pose_frame);
        let state = AutopilotState { frame, stamp, pose, twist: odometry.twist };
        let mut data = vec![datum];
        if let Some(last) = self.autopilots.get(role) {
            if (0.0..self.parameters.odometry.max_gap).contains(&last.stamp.seconds_since(stamp)) {
                // It was overtaken on the way, perhaps by a reset.
                return Ok(if last.frame == frame { data } else { Vec::new() });
            }
            if last.frame != frame && !last.explains(&state) {
                data.insert(0, Datum::Restart(role.teammate().cloned(), stamp));
            }
        }
        self.autopilots.insert(role.clone(), state);
        Ok(data)
    }

    pub(super) fn read_pose(
        &mut self,
        role: &Role,
        odometry: &Odometry,
        is_first: bool,
    ) -> Result<Datum, String> {
        let stamp = checked_stamp(&odometry.header, is_first)?;
        self.health.note_stamp(role, stamp);
        let pose = odometry.pose.pose.checked();
        let pose =
            pose.map_err(|error| format!("in the pose at {stamp} s {error}; check the odometry's source"))?;
        let (parent, child) = (frame_name(&odometry.header.frame_id), frame_name(&odometry.child_frame_id));
        // VINS calls both frames `world`, which says nothing of the body.
        let frames =
            Frames { odometry: parent.into(), body: if child == parent { "" } else { child }.into() };
        Ok(if let Role::Teammate(name) = role {
            self.teammates.insert(name.clone(), frames);
            Datum::Teammate(name.clone(), stamp, pose)
        } else {
            self.mountings.hear_odometry(&frames.odometry, &frames.body);
            self.observer = Some(frames);
            Datum::Observer(stamp, pose)
        })
    }
}
