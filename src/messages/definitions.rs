//! The text that describes a type in a bag, so that readers need not have it installed.

/// Each type's fields. The names and types are those of ROS 2 Jazzy, apriltag_msgs 2, vision_msgs 4
/// and PX4 1.14, without constants.
const FIELDS: &[(&str, &str)] = &[
    ("builtin_interfaces/Time", "int32 sec\nuint32 nanosec\n"),
    ("std_msgs/Header", "builtin_interfaces/Time stamp\nstring frame_id\n"),
    ("geometry_msgs/Point", "float64 x\nfloat64 y\nfloat64 z\n"),
    ("geometry_msgs/Point32", "float32 x\nfloat32 y\nfloat32 z\n"),
    ("geometry_msgs/Vector3", "float64 x\nfloat64 y\nfloat64 z\n"),
    ("geometry_msgs/Quaternion", "float64 x 0\nfloat64 y 0\nfloat64 z 0\nfloat64 w 1\n"),
    ("geometry_msgs/Pose", "Point position\nQuaternion orientation\n"),
    ("geometry_msgs/PoseStamped", "std_msgs/Header header\nPose pose\n"),
    ("geometry_msgs/PoseWithCovariance", "Pose pose\nfloat64[36] covariance\n"),
    ("geometry_msgs/PoseWithCovarianceStamped", "std_msgs/Header header\nPoseWithCovariance pose\n"),
    ("geometry_msgs/Twist", "Vector3 linear\nVector3 angular\n"),
    ("geometry_msgs/TwistWithCovariance", "Twist twist\nfloat64[36] covariance\n"),
    ("geometry_msgs/Transform", "Vector3 translation\nQuaternion rotation\n"),
    (
        "geometry_msgs/TransformStamped",
        "std_msgs/Header header\nstring child_frame_id\nTransform transform\n",
    ),
    ("tf2_msgs/TFMessage", "geometry_msgs/TransformStamped[] transforms\n"),
    (
        "nav_msgs/Odometry",
        "std_msgs/Header header\nstring child_frame_id\ngeometry_msgs/PoseWithCovariance pose\n\
         geometry_msgs/TwistWithCovariance twist\n",
    ),
    (
        "sensor_msgs/Image",
        "std_msgs/Header header\nuint32 height\nuint32 width\nstring encoding\nuint8 is_bigendian\n\
         uint32 step\nuint8[] data\n",
    ),
    ("sensor_msgs/CompressedImage", "std_msgs/Header header\nstring format\nuint8[] data\n"),
    (
        "sensor_msgs/RegionOfInterest",
        "uint32 x_offset\nuint32 y_offset\nuint32 height\nuint32 width\nbool do_rectify\n",
    ),
    (
        "sensor_msgs/CameraInfo",
        "std_msgs/Header header\nuint32 height\nuint32 width\nstring distortion_model\nfloat64[] d\n\
         float64[9] k\nfloat64[9] r\nfloat64[12] p\nuint32 binning_x\nuint32 binning_y\nRegionOfInterest roi\n",
    ),
    ("apriltag_msgs/Point", "float64 x\nfloat64 y\n"),
    (
        "apriltag_msgs/AprilTagDetection",
        "string family\nint32 id\nint32 hamming\nfloat32 goodness\nfloat32 decision_margin\nPoint centre\n\
         Point[4] corners\nfloat64[9] homography\n",
    ),
    ("apriltag_msgs/AprilTagDetectionArray", "std_msgs/Header header\nAprilTagDetection[] detections\n"),
    (
        "isaac_ros_apriltag_interfaces/AprilTagDetection",
        "string family\nint32 id\ngeometry_msgs/Point center\ngeometry_msgs/Point[4] corners\n\
         geometry_msgs/PoseWithCovarianceStamped pose\n",
    ),
    (
        "isaac_ros_apriltag_interfaces/AprilTagDetectionArray",
        "std_msgs/Header header\nAprilTagDetection[] detections\n",
    ),
    ("vision_msgs/Point2D", "float64 x\nfloat64 y\n"),
    ("vision_msgs/Pose2D", "Point2D position\nfloat64 theta\n"),
    ("vision_msgs/BoundingBox2D", "Pose2D center\nfloat64 size_x\nfloat64 size_y\n"),
    ("vision_msgs/ObjectHypothesis", "string class_id\nfloat64 score\n"),
    (
        "vision_msgs/ObjectHypothesisWithPose",
        "ObjectHypothesis hypothesis\ngeometry_msgs/PoseWithCovariance pose\n",
    ),
    (
        "vision_msgs/Detection2D",
        "std_msgs/Header header\nObjectHypothesisWithPose[] results\nBoundingBox2D bbox\nstring id\n",
    ),
    ("vision_msgs/Detection2DArray", "std_msgs/Header header\nDetection2D[] detections\n"),
    (
        "px4_msgs/VehicleOdometry",
        "uint64 timestamp\nuint64 timestamp_sample\nuint8 pose_frame\nfloat32[3] position\nfloat32[4] q\n\
         uint8 velocity_frame\nfloat32[3] velocity\nfloat32[3] angular_velocity\nfloat32[3] position_variance\n\
         float32[3] orientation_variance\nfloat32[3] velocity_variance\nuint8 reset_counter\nint8 quality\n",
    ),
    ("mutual_localization/SightingArray", include_str!("../../msg/SightingArray.msg")),
    ("mutual_localization/OrientedSightingArray", include_str!("../../msg/OrientedSightingArray.msg")),
    ("mutual_localization/RangeArray", include_str!("../../msg/RangeArray.msg")),
    ("mutual_localization/BearingArray", include_str!("../../msg/BearingArray.msg")),
    ("mutual_localization/Certificate", include_str!("../../msg/Certificate.msg")),
    ("mutual_localization/Correspondence", include_str!("../../msg/Correspondence.msg")),
    ("mutual_localization/CorrespondenceArray", include_str!("../../msg/CorrespondenceArray.msg")),
    ("mutual_localization/TeammateState", include_str!("../../msg/TeammateState.msg")),
    ("mutual_localization/TeammateStateArray", include_str!("../../msg/TeammateStateArray.msg")),
    ("mutual_localization/TfClaim", include_str!("../../msg/TfClaim.msg")),
    ("mutual_localization/TreeClaim", include_str!("../../msg/TreeClaim.msg")),
    ("builtin_interfaces/Duration", "int32 sec\nuint32 nanosec\n"),
    ("std_msgs/ColorRGBA", "float32 r\nfloat32 g\nfloat32 b\nfloat32 a\n"),
    ("visualization_msgs/UVCoordinate", "float32 u\nfloat32 v\n"),
    ("visualization_msgs/MeshFile", "string filename\nuint8[] data\n"),
    (
        "visualization_msgs/Marker",
        "std_msgs/Header header\nstring ns\nint32 id\nint32 type\nint32 action\ngeometry_msgs/Pose pose\n\
         geometry_msgs/Vector3 scale\nstd_msgs/ColorRGBA color\nbuiltin_interfaces/Duration lifetime\n\
         bool frame_locked\ngeometry_msgs/Point[] points\nstd_msgs/ColorRGBA[] colors\nstring texture_resource\n\
         sensor_msgs/CompressedImage texture\nUVCoordinate[] uv_coordinates\nstring text\nstring mesh_resource\n\
         MeshFile mesh_file\nbool mesh_use_embedded_materials\n",
    ),
    ("visualization_msgs/MarkerArray", "Marker[] markers\n"),
];

/// The `ros2msg` schema of a type such as `nav_msgs/msg/Odometry`: its fields, then those of every
/// type that it uses.
pub fn definition(type_name: &str) -> Option<String> {
    let mut types = vec![type_name.replace("/msg/", "/")];
    let mut text = String::new();
    let mut index = 0;
    while let Some(name) = types.get(index).cloned() {
        let fields = FIELDS.iter().find(|entry| entry.0 == name)?.1;
        if index > 0 {
            text += &format!("{}\nMSG: {name}\n", "=".repeat(80));
        }
        text += fields;
        let package = name.split_once('/')?.0;
        for used in fields.lines().filter_map(|line| message_type_of_field(line, package)) {
            if !types.contains(&used) {
                types.push(used);
            }
        }
        index += 1;
    }
    Some(text)
}

/// `None` for a comment, or a field of a built-in type.
fn message_type_of_field(line: &str, package: &str) -> Option<String> {
    let name = line.split([' ', '[']).next()?;
    if name.contains('/') {
        return Some(name.into());
    }
    name.starts_with(char::is_uppercase).then(|| format!("{package}/{name}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_each_used_type_once() {
        let text = definition("mutual_localization/msg/BearingArray").unwrap();
        let used: Vec<_> = text.lines().filter_map(|line| line.strip_prefix("MSG: ")).collect();
        assert_eq!(used, ["std_msgs/Header", "geometry_msgs/Vector3", "builtin_interfaces/Time"]);
    }
}
