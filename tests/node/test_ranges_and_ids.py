"""What a robot may know beside bearings: a tag's size and id, a front end's ranges, and a radio's."""

import numpy as np
import pytest
from apriltag_msgs.msg import AprilTagDetection, AprilTagDetectionArray
from client import LATCHED, fill, seconds_of, vector
from images import header, pinhole
from player import BEARINGS, Player, localized, sightings_message
from scenes import BODY_FROM_OPTICAL, NOISE_DEG, START, Team
from sensor_msgs.msg import CameraInfo

from mutual_localization.msg import RangeArray, SightingArray

TAG_SIZE, FOCAL, SIDE = 0.3, 800.0, 4000


def formation(names):
    """All fly the same path, so no bearing tells how far apart they are."""
    team = Team(names)
    team.paths = {name: (centre, *team.paths["a"][1:]) for name, (centre, *_) in team.paths.items()}
    return team


def distance(team, one, other, time):
    return float(np.linalg.norm(team.in_world(one, [time])[0] - team.in_world(other, [time])[0]))


def assert_ranges_fix_the_size(player, with_ranges, seconds_without):
    player.connect(bearings=False)
    player.play(seconds_without)
    assert not any(map(localized, player.states["a"]))
    player.tamper = with_ranges
    player.play(12)
    assert set(player.localized()) == {"b", "c"}
    player.assert_right()


def test_radios_fix_the_size_of_a_formation(ros):
    ros.start_node(*BEARINGS)
    player = Player(ros, formation("abc"))
    player.shares, pairs = {"b": "ac", "c": "ab"}, {"/a/odom": "ab", "/b/odom": "bc", "/c/odom": "ca"}

    def with_radios(time, topic, message):
        if topic not in pairs:
            return [(topic, message)]
        metres = distance(player.team, *pairs[topic], time) + player.team.random.normal(0, 0.05)
        ranges = RangeArray(header=message.header, names=[pairs[topic][1], "anchor"], ranges=[metres, 1.0])
        return [(topic, message), (topic.replace("odom", "ranges"), ranges)]

    for name in "abc":
        ros.advertise(f"/{name}/ranges", RangeArray)
    ros.connect("/a/ranges", "/b/ranges", "/c/ranges", "/a/bearings")
    assert_ranges_fix_the_size(player, with_radios, 0)
    ros.wait(lambda: min(ros.count(f"/{name}/ranges", "messages") for name in "abc") > 50, "all radios' ranges")
    ros.wait(lambda: any("`anchor`" in problem for problem in ros.problems().values()), "a word on the anchor")


LATE = pytest.param(10, marks=pytest.mark.xfail(reason="if ranges start late, the last robot is not always found"))


@pytest.mark.parametrize("seconds_without", [0, LATE])
def test_a_front_ends_ranges_fix_the_size_of_a_formation(ros, seconds_without):
    ros.start_node("detector.type:=sightings", f"bearing_noise_deg:={NOISE_DEG}")
    player = Player(ros, formation("abc"))
    player.sees, player.shares = {}, {"a": "bc", "b": "ac", "c": "ab"}

    def with_ranges(time, topic, message):
        if topic.endswith("sightings"):
            seer = topic.split("/")[1]
            metres = [distance(player.team, seer, name, time) for name in player.shares[seer]]
            message.ranges = list(metres + player.team.random.normal(0, 0.05, 2))
        return [(topic, message)]

    ros.advertise("/a/sightings", SightingArray)
    ros.connect("/a/sightings")
    assert_ranges_fix_the_size(player, with_ranges, seconds_without)


@pytest.mark.parametrize(
    ("topic", "message", "words"),
    [
        ("/b/ranges", RangeArray(names=["a"], ranges=[-2.0]), "is -2 m"),
        ("/b/ranges", RangeArray(names=["a"], ranges=[52000.0]), "millimetres"),
        ("/a/ranges", RangeArray(names=["b", "c"], ranges=[1.0]), "1 ranges for 2 names"),
        ("/b/sightings", SightingArray(ids=[1, 2]), "2 ids for 0 directions"),
    ],
    ids=["negative", "millimetres", "too_few", "too_many_ids"],
)
def test_ranges_and_ids_that_make_no_sense_are_named(ros, topic, message, words):
    ros.start_node(*BEARINGS)
    player = Player(ros, Team("ab"))
    ros.advertise(topic, type(message))
    player.connect()

    def send():
        player.step(0.1)
        message.header = sightings_message(START + player.time, "", []).header
        ros.publish(topic, message)

    ros.wait_for_problem(topic, words, send)


def test_a_tags_size_and_id_are_shared_and_place_its_wearer_in_a_formation(ros):
    translation, rotation = BODY_FROM_OPTICAL
    camera = f"camera.translation:={translation.tolist()}", f"camera.rotation:={rotation.as_quat().tolist()}"
    detector = "detector.type:=apriltag_msgs", f"detector.tag_size:={TAG_SIZE}", "detector.use_ids:=true"
    ros.start_node(*camera, *detector, "robots.b.ids:=[7]", "robots.c.ids:=[3]")
    ros.advertise("/a/camera_info", CameraInfo, LATCHED).publish(pinhole(SIDE, SIDE, FOCAL))
    ros.advertise("/a/detections", AprilTagDetectionArray)
    # Their odometry is the same but for its frame, so only the ids tell b from c.
    team, sightings = formation("abc"), ros.record("/a/sightings", SightingArray)
    for name, centre in zip("abc", [[0, 0, 0], [4, 0.5, 0], [3, -0.5, 1]], strict=True):
        team.paths[name] = (np.array(centre, float), *team.paths[name][1:])

    def in_camera(name, time):
        position, orientation = team.in_world("a", [time])
        return rotation.inv().apply(orientation.inv().apply(team.in_world(name, [time])[0] - position)[0] - translation)

    def detect(name, code, time):
        tag, centre = AprilTagDetection(family="tag36h11", id=code), in_camera(name, time)
        points = centre + TAG_SIZE / 2 * np.array([[0, 0, 0], [-1, 1, 0], [1, 1, 0], [1, -1, 0], [-1, -1, 0]])
        pixels = SIDE / 2 + FOCAL * points[:, :2] / points[:, 2:] + team.random.normal(0, 0.2, (5, 2))
        for point, pixel in zip([tag.centre, *tag.corners], pixels, strict=True):
            fill(point, pixel)
        return tag

    def film(time, topic, message):
        if topic != "/a/bearings":
            return [(topic, message)]
        tags = [detect("b", 7, time), detect("c", 3, time)]
        return [("/a/detections", AprilTagDetectionArray(header=header(START + time), detections=tags))]

    player = Player(ros, team)
    player.tamper = film
    player.connect(bearings=False)
    ros.connect("/a/detections", "/a/camera_info")
    player.play(15)
    player.assert_right()

    last = sightings[-1]
    assert list(last.ids) == [7, 3]
    for name, direction, metres, std in zip("bc", last.directions, last.ranges, last.range_stds, strict=True):
        place = rotation.apply(in_camera(name, seconds_of(last) - START))
        assert np.linalg.norm(metres * vector(direction) - place) < 4 * std < 0.2
