"""Pixels to TF."""

import cv2
import numpy as np
import pytest
import yaml
from apriltag_msgs.msg import AprilTagDetection, AprilTagDetectionArray
from client import BEST_EFFORT, LATCHED, RELIABLE, seconds_of, tf_message
from images import header, image_message, pinhole
from player import LEAD, Player, localized, play_recording
from scenes import BODY_FROM_OPTICAL, NOISE_DEG, START, Recording, Team
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from tf2_msgs.msg import TFMessage

from mutual_localization.msg import BearingArray


def read_calibration(path):
    file = yaml.safe_load(path.read_text())
    names = {
        "d": "distortion_coefficients",
        "k": "camera_matrix",
        "r": "rectification_matrix",
        "p": "projection_matrix",
    }
    matrices = {field: list(map(float, file[name]["data"])) for field, name in names.items()}
    size = {"width": file["image_width"], "height": file["image_height"]}
    return CameraInfo(distortion_model=file["distortion_model"], **size, **matrices)


def film_frames(recording, compressed=False):
    for file in sorted(recording.folder.glob("images/*.png")):
        time = float(file.stem)
        if compressed:
            yield (
                time,
                "/a/image/compressed",
                CompressedImage(header=header(time), format="png", data=file.read_bytes()),
            )
        else:
            yield time, "/a/image", image_message(time, cv2.imread(str(file), cv2.IMREAD_GRAYSCALE))


def start_camera_node(ros, recording):
    """The calibration is sent once, with no stamp, before the node starts. The mounting comes from TF."""
    parameters = yaml.safe_load((recording.folder / "params.yaml").read_text())["/**"]["ros__parameters"]
    mounting = parameters["camera.translation"], Rotation.from_quat(parameters["camera.rotation"])
    ros.advertise("/tf_static", TFMessage, LATCHED).publish(tf_message("a/base_link", "a/optical", *mounting))
    ros.advertise("/a/camera_info", CameraInfo, LATCHED).publish(read_calibration(recording.folder / "camera.yaml"))
    names = [name for name in ("bearing_noise_deg", "detector.type") if name in parameters]
    node = ros.start_node(*(f"{name}:={parameters[name]}" for name in names))
    ros.connect("/tf_static", "/a/camera_info")
    return node


@pytest.mark.parametrize(("markers", "compressed"), [("tags", False), ("leds", True)])
def test_identical_markers_are_told_apart_and_placed_within_5_cm(ros, tmp_path, markers, compressed):
    recording = Recording(tmp_path / "scene", "--camera", markers)
    start_camera_node(ros, recording)
    frames = list(film_frames(recording, compressed))
    _, topic, first = frames[0]
    ros.advertise(topic, type(first))
    bearings = ros.record("/a/bearings", BearingArray)

    def wait_for_bearings(time):
        def is_detected():
            return bearings and seconds_of(bearings[-1]) > time - 0.01

        # The first image may come before the calibration. Once it is taken, repeats are passed over.
        ros.wait(is_detected, "bearings", lambda: bearings or ros.publish(topic, first))

    state, tf = play_recording(ros, recording, frames, wait_for_bearings)
    assert set(localized(state)) == set(recording.truth)
    for name in recording.truth:
        transform = tf.lookup("a/odom", f"{name}/odom", tf.newest(f"{name}/odom"))
        error = recording.position_error(name, *transform)
        print(f"{name}: {error:.4f} m")
        assert error < 0.05


def test_two_cameras_with_apriltag_ros_detections(ros):
    turn = Rotation.from_rotvec([0, 0, np.pi])
    mountings = {"front": BODY_FROM_OPTICAL, "back": (turn.apply(BODY_FROM_OPTICAL[0]), turn * BODY_FROM_OPTICAL[1])}
    settings = ["detector.type:=apriltag_msgs", f"bearing_noise_deg:={NOISE_DEG}", "cameras.back.topic:=/rear/tags"]
    topics = {"front": ("/a/front/detections", "/a/front/camera_info"), "back": ("/rear/tags", "/rear/camera_info")}
    for name, (translation, rotation) in mountings.items():
        settings.append(f"cameras.{name}.translation:={translation.round(6).tolist()}")
        settings.append(f"cameras.{name}.rotation:={rotation.as_quat().round(6).tolist()}")
        ros.advertise(topics[name][0], AprilTagDetectionArray)
        ros.advertise(topics[name][1], CameraInfo, LATCHED).publish(pinhole(2000, 2000, 300.0))
    ros.start_node(*settings)
    team = Team("abc")
    # One teammate is ahead of the observer and one behind, so each camera is needed.
    for name, x in zip("abc", [0.0, 5.0, -5.0], strict=True):
        team.paths[name] = (np.array([x, 0.0, 0.0]), *team.paths[name][1:])

    def detect(time, topic, message):
        if topic != "/a/bearings":
            return [(topic, message)]
        arrays = []
        for camera, teammate in ("front", "b"), ("back", "c"):
            x, y, z = team.directions("a", teammate, [time], mountings[camera])[0]
            tag = AprilTagDetection(family="tag36h11", id=7)
            tag.centre.x, tag.centre.y = 1000 + 300 * x / z, 1000 + 300 * y / z
            for corner, (right, down) in zip(tag.corners, [(-5, 5), (5, 5), (5, -5), (-5, -5)], strict=True):
                corner.x, corner.y = tag.centre.x + right, tag.centre.y + down
            array = AprilTagDetectionArray(header=header(START + time, camera), detections=[tag] * int(z > 0.35))
            arrays.append((topics[camera][0], array))
        return arrays

    player = Player(ros, team)
    # Each camera has a thread of its own, and in a backlog one can get seconds ahead of the other.
    player.lead = LEAD / 4
    player.tamper = detect
    player.connect(bearings=False)
    ros.connect(*topics["front"], *topics["back"])
    player.play_until_localized()
    player.play(15)
    player.assert_right()


def test_a_slow_detector_takes_the_newest_image_and_counts_the_rest(ros):
    ros.start_node()
    ros.advertise("/a/camera_info", CameraInfo, LATCHED).publish(pinhole(640, 480, 400.0))
    ros.advertise("/a/image", Image)
    bearings = ros.record("/a/bearings", BearingArray)
    ros.connect("/a/camera_info", "/a/image")
    # Noise is the slowest thing for the tag detector to search.
    image = image_message(START, np.random.default_rng(0).integers(0, 256, (480, 640), np.uint8))
    ros.wait(lambda: bearings, "the first bearings", lambda: ros.publish("/a/image", image))
    for index in range(1, 41):
        image.header = header(START + index)
        ros.publish("/a/image", image)

    ros.wait(lambda: seconds_of(bearings[-1]) == START + 40, "the newest image")
    assert len(bearings) < 41
    ros.wait(lambda: ros.count("/a/image", "dropped") > 0, "the count of dropped images")


@pytest.mark.parametrize("qos", [RELIABLE, BEST_EFFORT], ids=["reliable", "best_effort"])
def test_each_fault_of_a_camera_is_named_and_the_next_good_image_is_used(ros, qos):
    ros.start_node("detector.type:=blob", ("-r", "image:=/camera/raw"))
    ros.advertise("/camera/camera_info", CameraInfo, qos)
    ros.advertise("/camera/raw", Image, qos)
    bearings, drawn = ros.record("/a/bearings", BearingArray), ros.record("/a/debug_image", Image)
    pixels = cv2.circle(np.zeros((120, 160), np.uint8), (100, 60), 3, 255, -1)
    times = iter(range(START, START + 100_000))

    def send(info, **changes):
        image = image_message(next(times), pixels)
        for field, value in changes.items():
            setattr(image, field, value)
        if info:
            ros.publish("/camera/camera_info", info)
        ros.publish("/camera/raw", image)

    good = pinhole(160, 120, 100.0)
    ros.wait_for_problem("/camera/raw", "/camera/camera_info: no camera_info", lambda: send(None))
    ros.wait_for_problem("/camera/camera_info", "not calibrated", lambda: send(CameraInfo(width=160, height=120)))
    ros.wait_for_problem("/camera/raw", "is for 640x480", lambda: send(pinhole(640, 480, 400.0)))
    ros.wait_for_problem("/camera/raw", "truncated", lambda: send(good, data=bytes(100)))
    ros.wait_for_problem("/camera/raw", '"sepia" is unknown', lambda: send(good, encoding="sepia"))
    assert not bearings

    ros.wait(lambda: bearings and drawn, "bearings and a debug image", lambda: send(good))
    (direction,) = bearings[-1].directions
    assert np.allclose([direction.x / direction.z, direction.y / direction.z], [0.2, 0.0], atol=0.002)
    assert (drawn[-1].encoding, drawn[-1].width, len(drawn[-1].data)) == ("rgb8", 160, 160 * 120 * 3)
