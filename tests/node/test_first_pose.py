"""A pose at once from a tag's orientation or from `state_file`, and one from radios alone."""

import itertools
import json

import numpy as np
import pytest
from client import LATCHED, fill, quaternion, seconds_of
from geometry_msgs.msg import Quaternion
from player import BEARINGS, Player, localized, play_recording, sightings_message
from scenes import START, Recording, Team
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo
from test_cameras import film_frames, read_calibration

from mutual_localization.msg import CorrespondenceArray, OrientedSightingArray, RangeArray, SightingArray

# An upright tag that faces along its wearer's x.
BODY_FROM_TAG = [-0.5, -0.5, 0.5, 0.5]


class Hovering(Team):
    """It slows to a hover from `stop` on."""

    stop = np.inf

    def in_world(self, name, times):
        times = np.asarray(times, float)
        slowing = np.maximum(times - self.stop, 0)
        return super().in_world(name, times - slowing + 1 - np.exp(-slowing))


def test_rendered_tags_give_poses_from_the_first_images_and_their_orientations_are_shared(ros, tmp_path):
    tags = "detector.tag_size:=0.16", "detector.use_ids:=true"
    recording = Recording(tmp_path / "scene", "--camera", "tags", *(f"-p{it}" for it in tags))
    ids = [f"robots.{name}.ids:=[{name[-1]}]" for name in recording.truth]
    ros.advertise("/a/camera_info", CameraInfo, LATCHED).publish(read_calibration(recording.folder / "camera.yaml"))
    params_file = "--params-file", recording.folder / "params.yaml"
    node = ros.start_node(params_file, f"model.marker_rotation:={BODY_FROM_TAG}", *ids)
    ros.connect("/a/camera_info")
    frames = list(film_frames(recording))
    start, topic, first = frames[0]
    ros.advertise(topic, type(first))
    oriented = ros.record("/a/sightings/oriented", OrientedSightingArray)
    plain, states = ros.record("/a/sightings", SightingArray), ros.record("/a/correspondences", CorrespondenceArray)

    def wait_for_sightings(time):
        def is_detected():
            return plain and seconds_of(plain[-1]) > time - 0.01

        ros.wait(is_detected, "sightings", lambda: plain or ros.publish(topic, first))
        # DDS can hold back a new stream for seconds, which is no wait of the estimator's.
        if 0.25 < time - start < 0.35:
            ros.wait(lambda: all(f"/{name}/odom: ok" in node.output() for name in recording.truth), "all odometry")
        # A node that falls behind skips states, so the first seconds are played in step with it.
        if 0.75 < time - start < 2:
            ros.wait(lambda: states and seconds_of(states[-1]) > time - 0.75, "the state of the last keyframe")

    play_recording(ros, recording, frames, wait_for_sightings)
    assert seconds_of(next(state for state in states if localized(state))) - start < 1.6
    assert set(localized(states[-1])) == set(recording.truth)
    ros.wait(lambda: oriented and seconds_of(oriented[-1].sightings) == seconds_of(plain[-1]), "the last orientations")
    assert oriented[-1].sightings == plain[-1]
    assert len(oriented[-1].orientations) == 3 and all(0 < std < 0.3 for std in oriented[-1].tilt_stds)
    assert all(abs(np.linalg.norm(quaternion(it)) - 1) < 1e-6 for it in oriented[-1].orientations)


def test_a_teammates_view_of_our_tag_places_it_while_both_stand_still(ros):
    ros.start_node("detector.type:=none", "robots.a.ids:=[5]", f"model.marker_rotation:={BODY_FROM_TAG}")
    team = Hovering("ab", radius=1.0)
    team.stop = -20.0
    player = Player(ros, team)
    player.sees, player.shares = {}, {"b": "a"}
    (own, own_turn), (other, other_turn) = (team.in_world(name, [0.0]) for name in "ab")
    b_from_tag = (other_turn.inv() * own_turn * Rotation.from_quat(BODY_FROM_TAG)).as_quat()[0]

    def with_orientation(time, topic, message):
        if topic != "/b/sightings":
            return [(topic, message)]
        message.ids, message.ranges, message.range_stds = [5], [float(np.linalg.norm(own - other))], [0.02]
        stds = {"tilt_stds": [0.02], "roll_stds": [0.01], "mirror_chances": [0.01]}
        oriented = OrientedSightingArray(sightings=message, orientations=[fill(Quaternion(), b_from_tag)], **stds)
        return [(f"{topic}/oriented", oriented), (topic, message)]

    player.tamper = with_orientation
    ros.advertise("/b/sightings/oriented", OrientedSightingArray)
    player.connect(bearings=False)
    ros.connect("/b/sightings/oriented")
    player.play_until(player.localized, "localized", limit=8)
    assert player.errors(player.states["a"][-1])["b"] < 0.15


def test_orientations_that_make_no_sense_are_named(ros):
    ros.start_node(*BEARINGS)
    player, topic = Player(ros, Team("ab")), "/b/sightings/oriented"
    ros.advertise(topic, OrientedSightingArray)
    player.connect()

    def send():
        player.step(0.1)
        ros.publish(topic, OrientedSightingArray(sightings=sightings_message(START + player.time, "", [[1, 0, 0]])))

    ros.wait_for_problem(topic, "0 orientations for 1 directions", send)


def test_radios_alone_localize_a_team(ros):
    ros.start_node("detector.type:=none", "model.motion:=gravity")
    team = Team("abc", radius=1.5)
    for name, (scale, _, origin) in team.frames.items():
        team.frames[name] = scale, Rotation.from_rotvec([0, 0, origin[0]]), origin
    player = Player(ros, team)
    player.sees = {}

    def with_radios(time, topic, message):
        name = topic.split("/")[1]
        others = [other for one, other in itertools.combinations("abc", 2) if one == name]
        metres = [np.linalg.norm(team.in_world(name, [time])[0] - team.in_world(it, [time])[0]) for it in others]
        ranges = [float(it + team.random.normal(0, 0.05)) for it in metres]
        array = RangeArray(header=message.header, names=others, ranges=ranges)
        return [(topic, message), *([(f"/{name}/ranges", array)] if others else [])]

    player.tamper = with_radios
    for name in "ab":
        ros.advertise(f"/{name}/ranges", RangeArray)
    player.connect(bearings=False)
    ros.connect("/a/ranges", "/b/ranges")
    player.play_until(lambda: len(player.localized()) == 2, "localized", limit=120)
    assert max(player.errors(player.states["a"][-1]).values()) < 0.7
    assert player.states["a"][-1].certificate.status == "uncertified"


def test_a_hovering_team_has_its_poses_again_within_three_seconds_of_a_restart(ros, tmp_path):
    settings = *BEARINGS, f"state_file:={tmp_path}/state_{{name}}.json"
    node, player = ros.start_node(*settings), Player(ros, Hovering("abc"))
    player.connect()
    player.play_until_localized()
    player.play(5)
    player.team.stop = player.time
    player.play(6)
    ros.wait(lambda: player.lag("a") < 1, "the last state")
    assert node.stop() == 0
    stored = json.loads((tmp_path / "state_a.json").read_text())
    assert (stored["format"], set(stored["robots"])) == (1, {"observer", "b", "c"})

    ros.wait(lambda: ros.publishers["/a/odom"].get_subscription_count() == 0, "the node to be gone")
    ros.start_node(*settings)
    player.connect()
    states, restart = player.states["a"], START + player.time
    states.clear()
    player.step(4.0)
    ros.wait(lambda: states and seconds_of(states[-1]) > restart + 3, "the new states")
    assert seconds_of(next(state for state in states if len(localized(state)) == 2)) - restart <= 3.0
    assert max(player.errors(states[-1]).values()) < 0.2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"format": 1, "observer": "a", "rob', "it is damaged"),
        ('{"format": 2}', "it has format 2"),
        ('{"format": 1, "observer": "z", "setup": null, "robots": {}}', 'it is of "z"'),
    ],
    ids=["damaged", "newer", "foreign"],
)
def test_a_state_file_that_cannot_be_used_costs_a_warning_and_is_not_lost(ros, tmp_path, text, words):
    (path := tmp_path / "state.json").write_text(text)
    node = ros.start_node(*BEARINGS, f"state_file:={path}")
    ros.wait(lambda: words in node.output(), "a warning")
    ros.be_known_to("a")
    assert (tmp_path / "state.json.refused").read_text() == text
