"""Boxes from other nodes: in vision_msgs's earlier layouts, and in the pixels of a network's input."""

import cv2
import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from test_bags import STORE, camera_frames, frames, poses, write_bag
from test_inputs import MATRIX, assert_same, boxes, camera_info, isaac_tags
from test_stacks import run

SIZE = np.array([1280, 960])
ARRAY = "vision_msgs/msg/Detection2DArray"
# The fields of vision_msgs 0.0.2 (ROS 1) and 2.0.0 (Foxy).
OLD_FIELDS = {
    "BoundingBox2D": "geometry_msgs/Pose2D center\nfloat64 size_x\nfloat64 size_y",
    "ObjectHypothesisWithPose": "{id} id\nfloat64 score\ngeometry_msgs/PoseWithCovariance pose",
    "Detection2D": "std_msgs/Header header\nObjectHypothesisWithPose[] results\nBoundingBox2D bbox\n"
    "sensor_msgs/Image source_img\n{tracking}",
    "Detection2DArray": "std_msgs/Header header\nDetection2D[] detections",
}


def pixels_of(film):
    for nanos, frame in camera_frames(film):
        points = np.array(frame) @ MATRIX.T
        yield nanos, points[:, :2] / points[:, 2:]


def without_detections(film):
    messages = list(poses(film))
    return [("/camera_info", min(nanos for _, nanos, _ in messages), camera_info(0, SIZE, MATRIX)), *messages]


def old_boxes(store, is_ros1, nanos, pixels):
    """Markers of class 7, and a box of class 8 that is none. Each has a crop of the image."""

    def make(name, *values):
        return store.types[name.replace("/", "/msg/")](*values)

    head = make("std_msgs/Header", *[0] * is_ros1, make("builtin_interfaces/Time", *divmod(nanos, 10**9)), "lens")
    pose = make(
        "geometry_msgs/Pose", make("geometry_msgs/Point", 0, 0, 0), make("geometry_msgs/Quaternion", 0, 0, 0, 1)
    )
    crop, found = make("sensor_msgs/Image", head, 3, 3, "mono8", 0, 3, np.zeros(9, np.uint8)), []
    for kind, pixel in [(8, (-50, -50)), *((7, pixel) for pixel in pixels)]:
        guess = kind if is_ros1 else str(kind), 0.8, make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36))
        box = make("vision_msgs/BoundingBox2D", make("geometry_msgs/Pose2D", *pixel, 0), 9, 9)
        fields = head, [make("vision_msgs/ObjectHypothesisWithPose", *guess)], box, crop
        found.append(make("vision_msgs/Detection2D", *fields, *(() if is_ros1 else (True, "track"))))
    return make("vision_msgs/Detection2DArray", head, found)


@pytest.mark.parametrize("is_ros1", [True, False], ids=["ROS 1", "Foxy"])
def test_earlier_layouts_are_read(film, tmp_path, is_ros1):
    store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_FOXY)
    kinds = {"id": "int64", "tracking": ""} if is_ros1 else {"id": "string", "tracking": "bool a\nstring b"}
    for name, fields in OLD_FIELDS.items():
        store.register(get_types_from_msg(fields.format(**kinds), f"vision_msgs/msg/{name}"))
    records = []
    for topic, nanos, message in without_detections(film):
        data = STORE.serialize_cdr(message, kind := message.__msgtype__)
        records.append((nanos, topic, kind, STORE.cdr_to_ros1(data, kind) if is_ros1 else data))
    serialize = store.serialize_ros1 if is_ros1 else store.serialize_cdr
    for nanos, pixels in pixels_of(film):
        records.append((nanos, "/detections", ARRAY, serialize(old_boxes(store, is_ros1, nanos, pixels), ARRAY)))
    bag = tmp_path / ("boxes.bag" if is_ros1 else "boxes")
    with rosbag1.Writer(bag) if is_ros1 else rosbag2.Writer(bag, version=9) as writer:
        topics = {record[1:3] for record in records}
        connections = {topic: writer.add_connection(topic, kind, typestore=store) for topic, kind in topics}
        for nanos, topic, _, data in sorted(records, key=lambda record: record[0]):
            writer.write(connections[topic], nanos, data)
    found = frames("solve", bag, "--params-file", film / "params.yaml", "-p", "detector.classes:=['7']")
    assert_same(found, frames("solve", film), 1e-3)


def in_input(corners, detect):
    """`corners` are where the image's top left, top right and bottom left lie in the network's input."""
    matrix = cv2.getAffineTransform(np.float32([[0, 0], [SIZE[0], 0], [0, SIZE[1]]]), np.float32(corners))
    # Tags count from the image's corner, which `isaac_tags` allows for.
    shift = 0.5 if detect is isaac_tags else 0
    return lambda nanos, pixels: detect(nanos, cv2.transform(pixels[None] + shift, matrix)[0] - shift)


def bag_of(film, folder, detect):
    detections = [("/detections", nanos, detect(nanos, pixels)) for nanos, pixels in pixels_of(film)]
    return write_bag(folder / "bag", without_detections(film) + detections), "--params-file", film / "params.yaml"


@pytest.mark.parametrize(
    ("size", "fit", "corners", "detect"),
    [
        ("[640,480]", None, [[0, 0], [640, 0], [0, 480]], boxes),
        ("[640,480]", None, [[0, 0], [640, 0], [0, 480]], isaac_tags),
        ("[640,640]", "stretch", [[0, 0], [640, 0], [0, 640]], boxes),
        ("[640,640]", "letterbox", [[0, 80], [640, 80], [0, 560]], boxes),
        ("[640,640]", "pad", [[0, 0], [640, 0], [0, 480]], boxes),
        ("[480,480]", "crop", [[-80, 0], [560, 0], [-80, 480]], boxes),
    ],
)
def test_the_networks_input_is_mapped_back(film, tmp_path, size, fit, corners, detect):
    settings = [f"-pdetector.input_size:={size}", *[f"-pdetector.input_fit:={fit}"] * bool(fit)]
    found = frames("solve", *bag_of(film, tmp_path, in_input(corners, detect)), *settings)
    assert_same(found, frames("solve", film), 1e-3)


def warnings(*arguments):
    """`solve` prints them with its answer, and `replay` logs them."""
    done = run(*arguments)
    return " ".join((done.stdout + done.stderr).split())


@pytest.mark.parametrize("command", ["solve", "replay"])
def test_boxes_that_keep_to_a_corner_get_a_warning(film, tmp_path, command):
    bag = bag_of(film, tmp_path, in_input([[0, 0], [640, 0], [0, 640]], boxes))
    right, bottom = np.ceil(np.vstack([it for _, it in pixels_of(film)]).max(axis=0) * 640 / SIZE).astype(int)
    expected = f"/detections: all detections lie in the top left {right}x{bottom} pixels of the calibration's 1280x960"
    assert expected in warnings(command, *bag)


def test_boxes_that_leave_the_image_get_a_warning_and_right_ones_none(film, tmp_path):
    found = warnings("solve", *bag_of(film, tmp_path, in_input([[0, 0], [1920, 0], [0, 1920]], boxes)))
    assert "outside the calibration's 1280x960 image" in found and "`detector.input_size`" in found
    assert "input_size" not in warnings("solve", *bag_of(film, tmp_path / "right", boxes))
