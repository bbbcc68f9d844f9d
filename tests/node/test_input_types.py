"""Odometry and detections as other stacks publish them."""

import itertools

import numpy as np
import pytest
from client import BEST_EFFORT, LATCHED, PROGRAMS, fill, quaternion, seconds_of, tf_message, vector
from geometry_msgs.msg import PoseWithCovarianceStamped
from images import header, pinhole
from isaac_ros_apriltag_interfaces.msg import AprilTagDetection, AprilTagDetectionArray
from nav_msgs.msg import Odometry
from player import BEARINGS, Player
from px4_msgs.msg import VehicleOdometry
from scenes import START, Team
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo
from tf2_msgs.msg import TFMessage
from vision_msgs.msg import Detection2D, Detection2DArray

from mutual_localization.msg import BearingArray, CorrespondenceArray, SightingArray

NED_FROM_ENU = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
FLU_FROM_FRD = Rotation.from_rotvec([np.pi, 0, 0])


def pose_of(odometry):
    return vector(odometry.pose.pose.position), Rotation.from_quat(quaternion(odometry.pose.pose.orientation))


def as_px4(odometry):
    (position, orientation), micros = pose_of(odometry), round(seconds_of(odometry) * 1e6)
    q = np.roll((NED_FROM_ENU * orientation * FLU_FROM_FRD).as_quat(), 1)
    fields = {"position": NED_FROM_ENU.apply(position).astype("f4"), "q": q.astype("f4")}
    return VehicleOdometry(timestamp=micros, timestamp_sample=micros, pose_frame=1, **fields)


def as_tf(odometry):
    return tf_message(odometry.header.frame_id, odometry.child_frame_id, *pose_of(odometry), seconds_of(odometry))


def test_each_teammate_has_odometry_of_another_type(ros):
    ros.start_node(*BEARINGS)
    kinds = {"/b/odom": PoseWithCovarianceStamped, "/c/odom": VehicleOdometry, "/d/odom": TFMessage}
    for topic, kind in kinds.items():
        ros.advertise(topic, kind, *[BEST_EFFORT] * (kind is VehicleOdometry))
    convert = {
        "/b/odom": lambda odometry: PoseWithCovarianceStamped(header=odometry.header, pose=odometry.pose),
        "/c/odom": as_px4,
        "/d/odom": as_tf,
    }
    player = Player(ros, Team("abcd"))
    player.tamper = lambda time, topic, message: [(topic, convert[topic](message) if topic in convert else message)]
    player.connect()
    player.play(25)
    player.assert_right()


def config(name):
    return "--params-file", PROGRAMS.parents[1] / f"share/mutual_localization/config/{name}.yaml"


def test_px4s_instance_0_is_read_from_the_root(ros):
    topics = "/fmu/out/vehicle_odometry", "/px4_1/fmu/out/vehicle_odometry"
    for topic in topics:
        ros.advertise(topic, VehicleOdometry, BEST_EFFORT)
    heard = {name: ros.record(f"/{name}/correspondences", CorrespondenceArray) for name in ("px4_0", "px4_1")}
    for name in heard:
        ros.start_node(config("px4"), namespace=f"/{name}")
    micros = itertools.count(START * 10**6, 50_000)

    def send():
        message = VehicleOdometry(timestamp=next(micros), pose_frame=1, q=np.float32([1, 0, 0, 0]))
        for topic in topics:
            ros.publish(topic, message)

    def teammates():
        return {it[-1].observer: [one.name for one in it[-1].teammates] for it in heard.values() if it}

    ros.wait(lambda: teammates() == {"px4_0": ["px4_1"], "px4_1": ["px4_0"]}, "each to list the other", send)
    for node in heard:
        status = f"{node}/mutual_localization: {topics[0]}"
        ros.wait(lambda it=status: it in ros.statuses and ros.statuses[it].message == "ok", status, send)


@pytest.mark.parametrize(
    ("name", "namespace", "topics"),
    [
        ("vins", "/uav1", ["/uav1/odometry", "/uav2/odometry"]),
        ("mavros", "/uav1", ["/uav1/local_position/odom", "/uav2/local_position/odom"]),
        (
            "mavros_multi_uas",
            "/mavros/uas_1",
            ["/mavros/uas_1/local_position/odom", "/mavros/uas_2/local_position/odom"],
        ),
    ],
)
def test_the_node_listens_where_each_stack_publishes(ros, name, namespace, topics):
    for topic in topics:
        ros.advertise(topic, Odometry, BEST_EFFORT)
    ros.start_node(config(name), namespace=namespace)
    ros.connect(*topics)


def test_odometry_without_a_namespace_gets_a_warning(ros):
    ros.advertise("/odom", Odometry)
    node = ros.start_node(*BEARINGS)
    ros.wait(lambda: "/odom: is not read, as it has no namespace" in node.output(), "the warning")


def test_a_team_whose_odometry_is_on_tf_alone(ros):
    ros.start_node(*BEARINGS, "odom_frame:='{name}/odom'", "teammate_odom_frame:='{name}/odom'")
    player, tf = Player(ros, Team("abc")), ros.listen_to_tf()
    poses = ros.record("/a/teammates/b/odom", Odometry)
    player.tamper = lambda time, topic, message: [("/tf", as_tf(message)) if "odom" in topic else (topic, message)]
    ros.advertise("/tf", TFMessage)
    ros.advertise("/b/sightings", SightingArray)
    ros.connect("/tf", subscribers=2)
    ros.connect("/a/bearings")
    ros.be_known_to("a")
    player.play(25)
    ros.wait(lambda: poses, "the odometry of b", lambda: player.play(1))
    ros.connect("/b/sightings")
    player.assert_right()
    assert player.body_error(tf, "c", player.recent_time(tf, ["c/odom", "c/base_link"])) < 0.1


def as_isaac(u, v):
    tag = AprilTagDetection(family="tag36h11", id=3)
    fill(tag.center, [u, v, 0])
    for corner, (right, down) in zip(tag.corners, [(-5, -5), (5, -5), (5, 5), (-5, 5)], strict=True):
        fill(corner, [u + right, v + down, 0])
    return AprilTagDetectionArray(detections=[tag])


def as_box(u, v):
    box = Detection2D()
    fill(box.bbox.center.position, [u, v])
    return Detection2DArray(detections=[box])


@pytest.mark.parametrize(
    ("detector", "topic", "make"),
    [("isaac_ros_apriltag", "/a/tag_detections", as_isaac), ("vision_msgs", "/a/detections", as_box)],
)
def test_other_detectors_give_bearings_and_sightings(ros, detector, topic, make):
    ros.start_node(f"detector.type:={detector}", "camera.rotation:=[-0.5, 0.5, -0.5, 0.5]")
    bearings, sightings = ros.record("/a/bearings", BearingArray), ros.record("/a/sightings", SightingArray)
    ros.advertise("/a/camera_info", CameraInfo, LATCHED).publish(pinhole(640, 480, 400.0))
    array, times = make(400.0, 240.0), iter(range(START, START + 100_000))
    ros.advertise(topic, type(array))

    def send():
        array.header = header(next(times))
        ros.publish(topic, array)

    ros.wait(lambda: bearings and sightings, "bearings and sightings", send)
    length = np.hypot(1, 0.2)
    assert np.allclose(vector(bearings[-1].directions[0]) * length, [0.2, 0, 1], atol=0.003)
    assert np.allclose(vector(sightings[-1].directions[0]) * length, [1, -0.2, 0], atol=0.003)
    assert abs(sightings[-1].horizontal_view - 2 * np.arctan(0.8)) < 0.01


def test_a_cameras_warning_reaches_the_diagnostics_and_ends(ros):
    ros.start_node("detector.type:=vision_msgs", "camera.rotation:=[-0.5, 0.5, -0.5, 0.5]")
    ros.advertise("/a/camera_info", CameraInfo, LATCHED).publish(pinhole(1280, 960, 400.0))
    ros.advertise("/a/detections", Detection2DArray)
    times = itertools.count(START)

    def send(reach):
        array = as_box(reach - (time := next(times)) % 5 * 100, 240.0)
        array.header = header(time)
        ros.publish("/a/detections", array)

    ros.wait_for_problem("/a/detections", "in the top left 600x240 pixels", lambda: send(600.0))
    ros.wait(lambda: "/a/detections" not in ros.problems(), "the warning to end", lambda: send(1200.0))
