"""Bags laid out as real robots record them, written by rosbags: ROS 1, the usual stacks, and a bag for each robot."""

import json
import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import yaml
from mcap.writer import Writer as McapWriter
from rosbags import rosbag1
from rosbags.rosbag2 import Reader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation
from test_bags import (
    BEARINGS,
    MUTLOC,
    ROOT,
    STORE,
    camera_frames,
    frames,
    header,
    make,
    mutloc,
    poses,
    read_bag,
    write_bag,
)

TF = "tf2_msgs/msg/TFMessage"
for path in sorted([*ROOT.glob("scripts/ros/*/msg/*.msg"), *ROOT.glob("msg/*Array.msg")]):
    package = "mutual_localization" if path.parents[1] == ROOT else path.parents[1].name
    if (name := f"{package}/msg/{path.stem}") not in STORE.types and "Correspondence" not in name:
        STORE.register(get_types_from_msg(path.read_text(), name))

WHOLE_IMAGE = make("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
WORLD_VELOCITY = [1.0, -2.0, 0.5]
OPTICAL = [-0.5, 0.5, -0.5, 0.5]
MOUNTING = ["-p", "camera.translation:=[0.1,0,0]", "-p", f"camera.rotation:={OPTICAL}"]


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flight")
    mutloc("simulate", folder, "-p", "model.motion:=gravity", "-p", "bearing_noise_deg:=1", *MOUNTING)
    return folder, frames("solve", folder)


def run(*arguments):
    return subprocess.run([MUTLOC, *map(str, arguments)], capture_output=True, text=True, check=False)


def assert_same(found, expected, tolerance=1e-6):
    signs = np.sign(np.sum(found[:, 3:] * expected[:, 3:], axis=1, keepdims=True))
    assert np.allclose(np.c_[found[:, :3], signs * found[:, 3:]], expected, rtol=0, atol=tolerance)


def robots(scene):
    """Each pose with its robot's name, of which the observer's is robot0."""
    return [(topic.split("/")[-2] or "robot0", nanos, message.pose) for topic, nanos, message in poses(scene)]


def odometry(nanos, parent, child, pose):
    still = make("geometry_msgs/Vector3", 0, 0, 0)
    twist = make("geometry_msgs/TwistWithCovariance", make("geometry_msgs/Twist", still, still), np.zeros(36))
    return make("nav_msgs/Odometry", header(nanos, parent), child, with_covariance(pose), twist)


def with_covariance(pose):
    return make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36))


def pose_of(position, quaternion=(0, 0, 0, 1)):
    point, turn = make("geometry_msgs/Point", *position), make("geometry_msgs/Quaternion", *quaternion)
    return make("geometry_msgs/Pose", point, turn)


def tf(nanos, parent, child, pose):
    shift = make("geometry_msgs/Vector3", pose.position.x, pose.position.y, pose.position.z)
    transform = make("geometry_msgs/Transform", shift, pose.orientation)
    return STORE.types[TF]([make("geometry_msgs/TransformStamped", header(nanos, parent), child, transform)])


def camera(scene, tf_static="/tf_static", body="base_link", topic="/robot0/bearings"):
    """The observer's bearings, and unless `tf_static` is None their mounting."""
    seen = list(camera_frames(scene))
    if tf_static:
        yield tf_static, seen[0][0], tf(0, body, "lens", pose_of([0.1, 0, 0], OPTICAL))
    for nanos, frame in seen:
        directions = [make("geometry_msgs/Vector3", *values[:3]) for values in frame]
        tracks = np.array([values[3] for values in frame], dtype=np.int64)
        yield topic, nanos, STORE.types[BEARINGS](header(nanos, "lens"), directions, tracks)


def mavros(scene, namespace="/{}/mavros"):
    """The pose topics of MAVROS 2's plugins, and a setpoint. Each plugin's lie right below MAVROS's namespace."""
    for robot, nanos, pose in robots(scene):
        stamped, under = make("geometry_msgs/PoseStamped", header(nanos, "map"), pose), namespace.format(robot)
        elsewhere = pose_of([1, 2, 3])
        yield f"{under}/local_position/odom", nanos, odometry(nanos, "map", "base_link", pose)
        yield f"{under}/local_position/pose", nanos, stamped
        yield f"{under}/setpoint_position/local", nanos, replace(stamped, pose=elsewhere)
        if nanos % 10**9 == 0:
            yield f"{under}/global_position/local", nanos, odometry(nanos, "map", "base_link", elsewhere)
            yield f"{under}/global_position/gp_lp_offset", nanos, replace(stamped, pose=elsewhere)
    yield from camera(scene, topic=namespace.format("robot0").removesuffix("/mavros") + "/bearings")


def mavros_px4_launch(scene):
    """As `ros2 launch mavros px4.launch namespace:=NAME` has them."""
    return mavros(scene, "/{}")


def mavros_multi_uas(scene):
    """As MAVROS's multi_uas.launch has them. It counts from 1."""
    for topic, *rest in mavros(scene, "/mavros/{}"):
        yield re.sub(r"robot(\d)", lambda it: f"uas_{int(it[1]) + 1}", topic), *rest


def px4(scene):
    ned, frd = Rotation.from_quat([1, 1, 0, 0]), Rotation.from_quat([1, 0, 0, 0])
    for robot, nanos, pose in robots(scene):
        p, q, unknown = pose.position, pose.orientation, np.full(3, np.nan, np.float32)
        position = np.array([p.y, p.x, -p.z], np.float32)
        wxyz = np.roll((ned * Rotation.from_quat([q.x, q.y, q.z, q.w]) * frd).as_quat(), 1).astype(np.float32)
        times = nanos // 1000 + 2000, nanos // 1000
        message = make("px4_msgs/VehicleOdometry", *times, 1, position, wxyz, 1, *[unknown] * 5, 0, 0)
        yield f"/{robot}/fmu/out/vehicle_odometry", nanos, message
        yield f"/{robot}/fmu/in/vehicle_visual_odometry", nanos, replace(message, position=unknown)
    yield from camera(scene, None)


def px4_simulation(scene, observer=0, camera_namespace=None):
    """As PX4's rcS names its instances: px4_1 and so on, but instance 0 has no namespace."""
    for topic, *rest in px4(scene):
        robot, name = topic.removeprefix("/robot").split("/", 1)
        instance = (int(robot) + observer) % 4
        namespace = f"/px4_{instance}" if instance else ""
        yield f"{camera_namespace if name == 'bearings' and camera_namespace else namespace}/{name}", *rest


def vins(scene, node=""):
    """Every pose and image topic of VINS-Fusion's ROS 2 port. Its twist is in the world frame."""
    for robot, nanos, pose in robots(scene):
        under, elsewhere = f"/{robot}{node}", pose_of([0.1, 0, 0])
        for name, child in ("odometry", "world"), ("imu_propagate", ""):
            message = odometry(nanos, "world", child, pose)
            message.twist.twist.linear = make("geometry_msgs/Vector3", *WORLD_VELOCITY)
            yield f"{under}/{name}", nanos, message
        yield "/tf", nanos, tf(nanos, "world", "body", pose)
        if nanos % 10**9 == 0:
            for other in "camera_pose", "keyframe_pose", "extrinsic", "odometry_rect":
                yield f"{under}/{other}", nanos, odometry(nanos, "world", "", elsewhere)
            drawn = make("sensor_msgs/Image", header(nanos, "world"), 1, 1, "bgr8", 0, 3, np.zeros(3, np.uint8))
            yield f"{under}/image_track", nanos, drawn
    yield from camera(scene, None)


def vins_in_ros1(scene):
    return vins(scene, "/vins_estimator")


def nav2(scene, *, has_odom=True):
    for index, (robot, nanos, pose) in enumerate(robots(scene)):
        if has_odom:
            yield f"/{robot}/odom", nanos, odometry(nanos, "odom", "base_footprint", pose)
        yield f"/{robot}/tf", nanos, tf(nanos, "odom", "base_footprint", pose)
        if index % 20 == 0:
            place, in_map = pose_of([5, index, 0]), header(nanos, "map")
            yield f"/{robot}/tf", nanos, tf(nanos, "map", "odom", place)
            yield f"/{robot}/goal_pose", nanos, make("geometry_msgs/PoseStamped", in_map, place)
            located = make("geometry_msgs/PoseWithCovarianceStamped", in_map, with_covariance(place))
            yield f"/{robot}/amcl_pose", nanos, located
    yield from camera(scene, "/robot0/tf_static", "base_footprint")


def one_tf_tree(scene):
    for robot, nanos, pose in robots(scene):
        yield "/tf", nanos, tf(nanos, f"{robot}/odom", f"{robot}/base_link", pose)
    yield from camera(scene, body="robot0/base_link")


def poses_with_covariance(scene):
    for robot, nanos, pose in robots(scene):
        stamped = make("geometry_msgs/PoseWithCovarianceStamped", header(nanos, "odom"), with_covariance(pose))
        yield f"/{robot}/ekf/pose", nanos, stamped
    yield from camera(scene)


@pytest.mark.parametrize(
    ("stack", "config"),
    [
        (mavros_px4_launch, "mavros"),
        (mavros_multi_uas, "mavros_multi_uas"),
        (px4, "px4"),
        (vins, "vins"),
        (nav2, "nav2"),
    ],
)
def test_each_stack_works_with_its_parameter_file(stack, config, tmp_path):
    scene, settings = tmp_path / "scene", ["--params-file", ROOT / f"config/{config}.yaml", *MOUNTING]
    mutloc("simulate", scene, *settings)
    bag = write_bag(tmp_path / "bag", stack(scene))
    # VINS's file leaves the camera's place to its user. The others give it, or have it on TF.
    settings = settings[: 4 if stack is vins else 2]
    for command in "solve", "replay":
        assert_same(frames(command, bag, *settings), frames(command, scene), 1e-3)
    # The node has only the names in the file to go by.
    assert "no topic fits" not in run("solve", bag, *settings).stderr


def named_frames(bag, *arguments):
    teammates = json.loads(mutloc("solve", bag, "--json", *arguments))["teammates"]
    return list(teammates), np.array([it["translation"] + it["rotation"] for it in teammates.values()])


ROBOTS, UAS = ["robot1", "robot2", "robot3"], ["uas_2", "uas_3", "uas_4"]


@pytest.mark.parametrize(
    ("layout", "config", "names"),
    [
        (mavros, "mavros", ROBOTS),
        (mavros_multi_uas, "mavros", UAS),
        (mavros_multi_uas, None, UAS),
        (vins_in_ros1, "vins", ROBOTS),
        (px4_simulation, "px4", ["px4_1", "px4_2", "px4_3"]),
        (lambda scene: px4_simulation(scene, 0, "/px4_0"), "px4", ["px4_1", "px4_2", "px4_3"]),
        (lambda scene: px4_simulation(scene, 0, "/px4_0"), None, ["px4_1", "px4_2", "px4_3"]),
    ],
)
def test_a_stacks_other_layouts_are_read_too(flight, tmp_path, layout, config, names):
    settings = ["--params-file", ROOT / f"config/{config}.yaml"] if config else ["-p", "model.motion:=gravity"]
    bag = write_bag(tmp_path / "bag", layout(flight[0]))
    found, frames = named_frames(bag, *settings, *MOUNTING, "-p", "bearing_noise_deg:=1")
    assert found == names
    assert_same(frames, flight[1], 1e-3)


@pytest.mark.parametrize(
    "settings",
    [[], ["--params-file", ROOT / "config/px4.yaml"], ["-p", "teammates:=[px4_0,px4_1,px4_2,px4_3]"]],
    ids=["found", "by the pattern", "listed"],
)
def test_px4s_instance_0_is_a_teammate(flight, tmp_path, settings):
    bag = write_bag(tmp_path / "bag", px4_simulation(flight[0], observer=1))
    names, found = named_frames(bag, *settings, *MOUNTING, "-p", "model.motion:=gravity", "-p", "bearing_noise_deg:=1")
    assert names == ["px4_0", "px4_2", "px4_3"]
    assert_same(found, flight[1][[2, 0, 1]], 1e-3)


def test_another_robot_without_a_namespace_is_not_left_out_in_silence(flight, tmp_path):
    messages = [(topic.removeprefix("/robot3"), *rest) for topic, *rest in mavros(flight[0])]
    done = run("solve", write_bag(tmp_path / "bag", messages), "--json")
    assert list(json.loads(done.stdout)["teammates"]) == ["robot1", "robot2"]
    assert "/mavros/local_position/odom: is not read, as it has no namespace" in done.stderr


@pytest.mark.parametrize("source", ["odometry", "imu_propagate", "in the body"])
def test_a_teammates_twist_is_published_in_its_body_frame(flight, tmp_path, source):
    messages, topic = list(vins(flight[0])), source.replace("in the body", "odometry")
    for name, _, message in messages:
        if name.endswith(topic):
            message.twist.covariance[0] = 4.0
            message.child_frame_id = "base_link" if source == "in the body" else message.child_frame_id
    settings = "-p", f"topics.odom:={topic}", "-p", f"topics.teammate_pattern:=/{{name}}/{topic}", *MOUNTING
    mutloc("replay", write_bag(tmp_path / "bag", messages), *settings, "--output", tmp_path / "out.mcap")
    (published,) = [it for name, it in read_bag(tmp_path / "out.mcap").items() if name.endswith("robot1/odom")]
    given = {nanos: it.pose.pose.orientation for name, nanos, it in messages if name == f"/robot1/{topic}"}
    assert len(published) > 10
    for message in published:
        q, velocity = given[message.header.stamp.sec * 10**9 + message.header.stamp.nanosec], message.twist.twist.linear
        turn = np.eye(3) if source == "in the body" else Rotation.from_quat([q.x, q.y, q.z, q.w]).inv().as_matrix()
        assert np.allclose([velocity.x, velocity.y, velocity.z], turn @ WORLD_VELOCITY, atol=1e-6)
        assert np.allclose(message.twist.covariance.reshape(6, 6)[:3, :3], 4 * np.outer(turn[:, 0], turn[:, 0]))


@pytest.fixture(scope="module")
def with_other_types(flight, tmp_path_factory):
    messages = list(mavros(flight[0]))
    for topic in "/robot0/other", "/robot2/other", "/robot4/odom":
        messages.append((topic, messages[0][1], make("std_msgs/String", "")))
    return write_bag(tmp_path_factory.mktemp("types") / "bag", messages)


@pytest.mark.parametrize(
    ("settings", "topic", "listed"),
    [
        (["topics.odom:=other"], "/robot0/other", "nav_msgs/msg/Odometry, geometry_msgs/msg/PoseStamped"),
        (["camera.topic:=other"], "/robot0/other", "vision_msgs/msg/Detection2DArray"),
        (["cameras.rear.topic:=other", "detector.type:=blob"], "/robot0/other", "sensor_msgs/msg/CompressedImage"),
        (["topics.bearings:=other"], "/robot0/other", "mutual_localization/msg/BearingArray"),
        (["topics.ranges:=other"], "/robot0/other", "mutual_localization/msg/RangeArray"),
        (["topics.sightings_pattern:=/{name}/other", "teammates:=[robot2]"], "/robot2/other", "SightingArray"),
        (["topics.teammate_pattern:=/{name}/other", "teammates:=[robot2]"], "/robot2/other", "VehicleOdometry"),
        (["topics.teammates:=[/robot2/other]", "teammates:=[robot2]"], "/robot2/other", "nav_msgs/msg/Odometry"),
        (["teammates:=[robot1,robot4]"], "/robot4/odom", "nav_msgs/msg/Odometry"),
    ],
)
def test_a_named_topic_of_another_type_is_an_error(with_other_types, settings, topic, listed):
    done = run("solve", with_other_types, *(f"-p{setting}" for setting in settings))
    parameter = settings[0].split(":=")[0]
    assert done.returncode == 1
    assert f"{topic}, which `{parameter}` names, has the type std_msgs/msg/String" in done.stderr
    assert listed in done.stderr


def test_a_topic_of_another_type_that_is_not_named_is_a_warning(with_other_types):
    done = run("solve", with_other_types)
    assert done.returncode == 0
    assert re.search("robot4 is left out, as a std_msgs/msg/String .* nav_msgs/msg/Odometry", done.stderr)


@pytest.mark.parametrize(
    ("layout", "arguments"),
    [
        (mavros, []),
        (mavros, ["--namespace", "robot0"]),
        (mavros, ["--namespace", "robot0", "-p", "topics.teammate_pattern:=/{name}/mavros/local_position/odom"]),
        (mavros, ["-p", "teammates:=[robot0,robot1,robot2,robot3]"]),
        (px4, MOUNTING),
        (mavros_px4_launch, []),
        (vins, MOUNTING),
        (vins_in_ros1, MOUNTING),
        (lambda scene: nav2(scene, has_odom=False), []),
        (one_tf_tree, ["--namespace", "robot0"]),
        (poses_with_covariance, []),
    ],
)
def test_odometry_is_found_without_naming_it(flight, tmp_path, layout, arguments):
    scene, expected = flight
    bag = write_bag(tmp_path / "bag", layout(scene))
    assert_same(frames("solve", bag, "-p", "model.motion:=gravity", *arguments), expected, 1e-3)


@pytest.mark.parametrize("name", ["mavros/setpoint_position/local", "goalPose", "set_point", "planner/pos_cmd"])
def test_a_setpoint_is_never_taken_for_odometry(flight, tmp_path, name):
    messages = [it for it in mavros(flight[0]) if not re.match("/robot0/mavros/(local|global)_position", it[0])]
    messages = [(topic.replace("mavros/setpoint_position/local", name), *rest) for topic, *rest in messages]
    done = run("solve", write_bag(tmp_path / "bag", messages), "--namespace", "robot0")
    assert done.returncode == 1 and "the observer's odometry on /robot0/odom" in done.stderr


def write_ros1(path, messages, compression=None):
    store = get_typestore(Stores.ROS1_NOETIC)
    store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF))
    store.register(get_types_from_msg((ROOT / "msg/BearingArray.msg").read_text(), BEARINGS))
    writer, connections = rosbag1.Writer(path), {}
    writer.chunk_threshold = 100_000
    if compression:
        writer.set_compression(compression)
    with writer:
        for topic, nanos, message in sorted(messages, key=lambda it: it[1]):
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            writer.write(connections[topic], nanos, STORE.cdr_to_ros1(STORE.serialize_cdr(message, kind), kind))
    return path


@pytest.mark.parametrize("compression", [None, *rosbag1.Writer.CompressionFormat])
def test_ros1_bags_are_read_whole_or_cut(flight, tmp_path, compression):
    scene, expected = flight
    bag = write_ros1(tmp_path / "flight.bag", mavros(scene), compression)
    assert_same(frames("solve", bag, "-p", "model.motion:=gravity"), expected)
    whole = bag.read_bytes()
    bag.write_bytes(whole[: len(whole) * 9 // 10])
    assert "cut short" in run("solve", bag).stderr
    assert_same(frames("solve", bag, "-p", "model.motion:=gravity"), expected, 0.1)
    for place in np.random.default_rng(0).integers(13, len(whole), 8):
        bag.write_bytes(whole[:place] + b"\xff" * 64 + whole[place + 64 : place + 50_000])
        assert run("solve", bag, "-p", "teammates:=[robot1]").returncode in (0, 1)


def test_ros1_messages_in_mcap_are_not_taken_for_cdr(flight, tmp_path):
    """As `mcap convert` writes a ROS 1 bag."""
    scene, expected = flight
    source = write_ros1(tmp_path / "flight.bag", mavros(scene))
    with rosbag1.Reader(source) as bag, open(tmp_path / "flight.mcap", "wb") as file:
        writer, channels = McapWriter(file), {}
        writer.start(profile="ros1")
        for it in bag.connections:
            schema = writer.register_schema(it.msgtype.replace("/msg/", "/"), "ros1msg", it.msgdef.data.encode())
            channels[it.id] = writer.register_channel(it.topic, "ros1", schema)
        for connection, nanos, data in bag.messages():
            writer.add_message(channels[connection.id], nanos, data, nanos)
        writer.finish()
    assert_same(frames("solve", tmp_path / "flight.mcap", "-p", "model.motion:=gravity"), expected)


def test_images_and_their_calibration_are_read_from_a_ros1_bag(film, tmp_path):
    lens, messages = yaml.safe_load((film / "camera.yaml").read_text()), list(poses(film))
    names = "distortion_coefficients", "camera_matrix", "rectification_matrix", "projection_matrix"
    numbers = lens["image_height"], lens["image_width"], lens["distortion_model"]
    numbers += (*(np.array(lens[name]["data"], float) for name in names), 0, 0, WHOLE_IMAGE)
    for path in film.glob("images/*.png"):
        nanos, data = int(path.stem.replace(".", "")), np.fromfile(path, np.uint8)
        head = header(nanos, "/lens")
        messages.append(("/cam0/camera_info", nanos, make("sensor_msgs/CameraInfo", head, *numbers)))
        messages.append(("/cam0/image_raw/compressed", nanos, make("sensor_msgs/CompressedImage", head, "png", data)))
    found = frames("solve", write_ros1(tmp_path / "film.bag", messages), "--params-file", film / "params.yaml")
    assert_same(found, frames("solve", film), 1e-4)


@pytest.fixture(scope="module")
def team(tmp_path_factory):
    """A team's messages with a radio's ranges added, and what `solve` makes of them in one bag."""
    folder = tmp_path_factory.mktemp("team")
    mutloc(
        "simulate",
        folder / "bag",
        "--scene",
        "team",
        "--teammates",
        3,
        "--duration",
        15,
        "--bag",
        "mcap",
        "--namespace",
        "a",
    )
    with Reader(folder / "bag") as reader:
        messages = [(it.topic, nanos, STORE.deserialize_cdr(data, it.msgtype)) for it, nanos, data in reader.messages()]
    settings = ["--params-file", folder / "bag/params.yaml", "--namespace", "a"]
    return messages, settings, frames("solve", folder / "bag", *settings)


def test_teammates_sightings_and_ranges_are_read(team, tmp_path):
    messages, settings, _ = team
    nanos, ranges = messages[-1][1], np.array([2, 3], np.float32)
    radio = make("mutual_localization/RangeArray", header(nanos, ""), ["a", "anchor"], ranges, ranges[:0])
    bag = write_bag(tmp_path / "bag", [*messages, ("/robot1/ranges", nanos, radio), ("/stranger/ranges", nanos, radio)])
    done = run("solve", bag, *settings, "--json")
    answer = json.loads(done.stdout)
    assert any(set(it["seen_by"]) - {"observer", "a"} for it in answer["teammates"].values())
    assert [it.split("`")[1] for it in answer["warnings"] if it.startswith("/robot1/ranges")] == ["anchor"]
    assert "/stranger/ranges: is not read" in done.stderr


@pytest.mark.parametrize("layout", ["own topics", "all heard", "no namespaces", "a clock that is off"])
def test_a_bag_for_each_robot_gives_what_one_bag_gives(team, tmp_path, layout):
    messages, settings, expected = team
    for robot in "a", "robot1", "robot2", "robot3":
        own = [it for it in messages if it[0].startswith(f"/{robot}/") or (robot, it[0]) == ("a", "/tf_static")]
        if layout == "all heard":
            own = [(topic, nanos + 10**11 * (robot == "robot2"), it) for topic, nanos, it in messages]
        elif layout == "no namespaces":
            own = [(topic.removeprefix(f"/{robot}"), nanos, it) for topic, nanos, it in own]
        elif layout == "a clock that is off" and robot == "robot2":
            late = [(topic, nanos + 10**15, it) for topic, nanos, it in own]
            own = [(topic, nanos, replace(it, header=header(nanos, it.header.frame_id))) for topic, nanos, it in late]
            settings = [*settings, "-p", "robots.robot2.time_offset:=1e6"]
        write_bag(tmp_path / robot, own)
    assert_same(frames("solve", tmp_path, *settings), expected, 1e-3)
    assert_same(frames("replay", *sorted(tmp_path.iterdir(), reverse=True), *settings), expected, 0.35)
