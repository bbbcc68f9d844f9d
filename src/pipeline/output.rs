//! The messages that we publish.

use nalgebra::Matrix6;

use super::frames::FrameNames;
use super::intake::Frames;
use crate::geometry::{Pose, Stamp, Vec3};
use crate::messages::{Correspondence, CorrespondenceArray, Header, Message, Odometry, TwistWithCovariance};
use crate::observations::TeammateId;
use crate::solution::{Estimate, Solution};

/// Where transforms go.
pub const TF_TOPIC: &str = "/tf";
/// Where the state goes.
pub const CORRESPONDENCES_TOPIC: &str = "correspondences";
/// Where each teammate's state goes, at a steady rate.
pub const STATES_TOPIC: &str = "teammate_states";
/// Where the robots are drawn.
pub const MARKERS_TOPIC: &str = "markers";
/// Where a pipeline that stands alone repeats the observer's odometry.
const OBSERVER_TOPIC: &str = "observer_odom";
/// Where the nodes that share a TF topic settle who publishes what, relative to that topic. The underscore hides it.
pub const CLAIMS_TOPIC: &str = "_mutual_localization_tree";
/// The same for nodes of release 0.1.
pub const OLD_CLAIMS_TOPIC: &str = "_mutual_localization";

/// A message to publish.
#[derive(Debug, Clone, PartialEq)]
pub struct Output {
    /// A name without a leading slash is in the observer's namespace.
    pub topic: String,
    /// The message.
    pub message: Message,
}

impl Output {
    pub(crate) fn new(topic: &str, message: impl Into<Message>) -> Self {
        Self { topic: topic.into(), message: message.into() }
    }
}

/// Where a teammate's odometry goes once it is in the observer's frame.
pub fn teammate_topic(name: &TeammateId) -> String {
    format!("teammates/{name}/odom")
}

pub(super) fn correspondences(
    observer: &str,
    solution: &Solution,
    names: &FrameNames,
) -> CorrespondenceArray {
    let teammates = solution.teammates.iter().map(|(name, verdict)| {
        let frame = names.teammates.get(name).map_or("", |frames| &frames.odometry);
        Correspondence::new(name.as_str(), frame, verdict)
    });
    CorrespondenceArray {
        header: Header::new(solution.stamp, &names.observer.odometry),
        observer: observer.into(),
        certificate: solution.certificate.into(),
        solve_seconds: solution.solve_seconds,
        teammates: teammates.collect(),
    }
}

pub(super) fn observer_odometry(frames: &Frames, stamp: Stamp, odometry_from_body: Pose) -> Output {
    let header = Header::new(stamp, &frames.odometry);
    Output::new(OBSERVER_TOPIC, Odometry::new(header, &frames.body, odometry_from_body.into()))
}

/// A teammate's odometry in the observer's frame, units and time.
pub(super) fn teammate_odometry(
    estimate: &Estimate,
    (observer_frame, body_frame): (&str, &str),
    stamp: Stamp,
    odometry_from_body: &Pose,
    mut twist: TwistWithCovariance,
) -> Odometry {
    let similarity = &estimate.observer_from_teammate;
    let observer_from_body = similarity.map_pose(odometry_from_body);
    let mut odometry =
        Odometry::new(Header::new(stamp, observer_frame), body_frame, observer_from_body.into());

    // A small rotation of the frame moves the body by its lever arm from the frame's origin.
    let lever_arm = observer_from_body.translation.vector - similarity.translation;
    let mut jacobian = Matrix6::identity();
    jacobian.fixed_view_mut::<3, 3>(0, 3).copy_from(&-lever_arm.cross_matrix());
    odometry.pose.covariance = (jacobian * estimate.covariance * jacobian.transpose()).into();

    // The twist is in the body's own frame, so only its unit of length changes.
    let scale = similarity.scale;
    let scaling = Matrix6::from_diagonal(&[scale, scale, scale, 1.0, 1.0, 1.0].into());
    twist.linear = (Vec3::from(twist.linear) * scale).into();
    twist.covariance = (scaling * Matrix6::from(twist.covariance) * scaling).into();
    let mut numbers = twist.linear.iter().chain(&twist.angular).chain(twist.covariance.as_flattened());
    if numbers.all(|number| number.is_finite()) {
        odometry.twist = twist;
    }
    odometry
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Similarity;

    #[test]
    fn doubt_about_the_frames_yaw_grows_with_the_lever() {
        let estimate = Estimate {
            seen_by: vec![None],
            certified: false,
            position_std: 0.0,
            markers: Vec::new(),
            observer_from_teammate: Similarity {
                scale: 2.0,
                translation: Vec3::y(),
                ..Similarity::identity()
            },
            marker_offset: Vec3::zeros(),
            time_offset: 0.0,
            covariance: Matrix6::from_diagonal(&[0.0, 0.0, 0.0, 0.0, 0.0, 0.25].into()),
            tracks: Vec::new(),
            sightings: 100,
        };
        let twist = TwistWithCovariance { linear: [1.0; 3], angular: [1.0; 3], ..Default::default() };
        let body = Pose::translation(5.0, 0.0, 0.0);
        let odometry = teammate_odometry(&estimate, ("odom", "b"), Stamp::default(), &body, twist);
        assert_eq!(odometry.pose.pose.position, [10.0, 1.0, 0.0]);
        assert_eq!(odometry.pose.covariance[1], [0.0, 25.0, 0.0, 0.0, 0.0, 2.5]);
        assert_eq!((odometry.twist.linear, odometry.twist.angular), ([2.0; 3], [1.0; 3]));
    }
}
