"""Robots tell each other what they see."""

import itertools
import json
import signal
from collections import defaultdict

import numpy as np
import pytest
from client import NODE, seconds_of, vector
from fleet import MAKE_SCENE, Fleet, frames_in, seen_from, write_scene
from player import BEARINGS, LEAD, Player, frame_of, localized, with_clocks
from rclpy.serialization import deserialize_message
from scenes import START, Team, mutloc
from scipy.spatial.transform import Rotation

from mutual_localization.msg import BearingArray, CorrespondenceArray, SightingArray, TreeClaim


def test_ten_markers_at_10_hz_take_under_5_kb_a_second(ros):
    ros.start_node(*BEARINGS)
    player, sightings, claims = Player(ros, Team("abcdefghijk")), [], []
    ros.subscribe("/a/sightings", SightingArray, sightings.append, raw=True)
    ros.subscribe("/tf/_mutual_localization_tree", TreeClaim, claims.append, raw=True)
    player.connect()
    player.play(10)
    ros.wait(lambda: len(sightings) == 100, "one message for each image")

    rate = 10 * max(map(len, sightings)) + 2 * max(map(len, claims))
    print(f"{rate} bytes a second")
    assert rate < 5000
    last = deserialize_message(sightings[-1], SightingArray)
    assert last.header.frame_id == "a/base_link"
    direction = vector(last.directions[list(last.tracks).index(player.track_of("e"))])
    assert np.linalg.norm(direction - player.team.directions("a", "e", [seconds_of(last) - START], noise_deg=0)) < 0.03


def test_a_robot_that_sees_nobody_is_placed_through_bad_wifi_a_cut_and_a_reboot(ros):
    node = ros.start_node(*BEARINGS)
    player, random, held = Player(ros, Team("abc")), np.random.default_rng(0), []
    player.sees, player.shares, clocks = {"a": []}, {"b": "ac", "c": "b"}, {}
    shift, bad_until = with_clocks(clocks), defaultdict(float)

    def wifi(time, topic, message):
        """Loses 30% in bursts of 0.3 s and all from 30 to 50 s. The rest is late, out of order and at times twice."""
        if topic.startswith("/a/"):
            held.append((time, topic, message))
        elif time >= bad_until[topic] and random.random() < 0.125:
            bad_until[topic] = time + 0.29
        elif time >= bad_until[topic] and not 30 <= time < 50:
            (sent,) = shift(time, topic, message)
            held.extend((time + random.uniform(0, 0.5), *sent) for _ in range(1 + (random.random() < 0.1)))
        due = sorted((entry for entry in held if entry[0] <= time), key=lambda entry: entry[0])
        held[:] = [entry for entry in held if entry[0] > time]
        return [entry[1:] for entry in due]

    def assert_both_are_placed(limit):
        player.play_until(lambda: len(player.localized()) == 2, "localized", limit)
        assert all(error < 1.5 for state in player.states["a"] for error in player.errors(state).values())

    player.tamper = wifi
    player.connect()
    assert_both_are_placed(30)
    player.play(50 - round(player.time))
    assert not player.localized()
    assert_both_are_placed(20)
    assert "repeated" not in node.output()

    # Robot c comes back in a new frame, with a clock that starts at zero.
    player.team.frames["c"] = (1.0, Rotation.from_rotvec([0, 0, 2]), np.array([14.0, -2.0, 1.0]))
    clocks["c"] = 20 - START - player.time
    player.play(5)
    player.states["a"][:] = player.states["a"][-1:]
    assert_both_are_placed(30)


def test_sightings_that_come_before_their_odometry_are_used(ros):
    ros.start_node(*BEARINGS)
    player, held = Player(ros, Team("abc")), []
    player.sees, player.shares = {"a": []}, {"b": "ac", "c": "b"}

    def delay_odometry(time, topic, message):
        held.append((time + 0.8 * (topic in ("/b/odom", "/c/odom")), topic, message))
        due = [entry[1:] for entry in held if entry[0] <= time]
        held[:] = [entry for entry in held if entry[0] > time]
        return due

    player.tamper = delay_odometry
    player.connect()
    player.play(25)
    assert set(player.localized()) == {"b", "c"}
    player.assert_right()


def test_a_robot_joins_late_and_comes_back_after_its_node_is_killed(ros):
    for name in "bc":
        ros.start_node(*BEARINGS, namespace=f"/{name}")
    player, tf = Player(ros, Team("abc"), "bc"), ros.listen_to_tf()
    player.sees, on_air = {"b": ["c"], "c": ["b"]}, player.tamper
    # Sightings take one hop more than odometry, so no node may get far ahead of another.
    player.lead = LEAD / 4
    states = ros.record("/a/correspondences", CorrespondenceArray)
    ros.advertise("/a/bearings", BearingArray)

    def off_air(time, topic, message):
        return [(topic, message)] * (not topic.startswith("/a/"))

    def idle():
        player.play(1)
        ros.spin(0.2)

    def is_heard_by_a(topic):
        return any(it.hardware_id == "a" and name.endswith(f": {topic}") for name, it in ros.statuses.items())

    player.tamper = off_air
    player.connect()
    ros.wait(tf.parents, "a tree", idle)
    for place in 4.0, -9.0:
        # Nobody sees robot a, so the others can have it only from what it shares.
        player.team.frames["a"] = (1.0, Rotation.from_rotvec([0, 0, place]), np.array([place, -2.0, 1.0]))
        node = ros.start(NODE, "--ros-args", "-r", "__ns:=/a", *(w for setting in BEARINGS for w in ("-p", setting)))
        ros.be_known_to("a")
        ros.wait(lambda node=node: "listening to /c/odom" in node.output(), "the others to be found")
        # At this speed of playback it would have its poses, and take the tree, before it has met the other nodes.
        ros.statuses.clear()
        ros.wait(lambda: is_heard_by_a("/b/sightings") and is_heard_by_a("/c/sightings"), "the nodes to meet", idle)
        states.clear()
        player.tamper, player.sees["a"], since = on_air, ["b", "c"], START + player.time
        player.states["a"] = states
        player.play_until(lambda: all(len(player.localized(name)) == 2 for name in "abc"), "localized")
        player.play(10)
        for name in "abc":
            player.states[name][:] = [state for state in player.states[name] if seconds_of(state) > since]
            player.assert_right(name)
        time = player.recent_time(tf, tf.parents())
        assert tf.parents() == {"a/odom": {"b/odom"}, "c/odom": {"b/odom"}}
        assert player.error("a", *tf.lookup("c/odom", "a/odom", START + time), time, observer="c") < 0.15

        node.signal(signal.SIGKILL)
        del player.states["a"], player.sees["a"]
        player.tamper = off_air
        player.play(12)
        assert set(player.localized("b")) == {"c"}


def test_a_robot_without_a_clock_has_its_team_before_and_after_the_clock_is_set(ros):
    for name in "ab":
        ros.start_node(*BEARINGS, ("-r", "/tf:=tf"), namespace=f"/{name}")
    player, clocks = Player(ros, Team("ab"), "ab"), {}
    player.tamper = with_clocks(clocks)
    player.connect()
    of_b = player.states.pop("b")
    for offset in 30.0 - START, 0.0:
        clocks["b"] = offset
        for _ in range(30):
            player.play(1)
            ros.wait(lambda o=offset: of_b and START + player.time + o - seconds_of(of_b[-1]) < LEAD, "node b")
        for observer, name, state, sign in ("a", "b", player.states["a"][-1], 1), ("b", "a", of_b[-1], -1):
            teammate = localized(state)[name]
            assert abs(teammate.time_offset - sign * offset) < 0.05
            assert player.error(name, *frame_of(teammate), player.time, observer=observer) < 0.1


def replayed(folder):
    for state in map(json.loads, mutloc("replay", folder, "--json").splitlines()):
        placed = {name: it for name, it in state["teammates"].items() if it["status"] == "localized"}
        yield (
            state["t"],
            {n: (np.array(it["translation"]), Rotation.from_quat(it["rotation"])) for n, it in placed.items()},
        )


@pytest.mark.skipif(not MAKE_SCENE.exists(), reason=f"{MAKE_SCENE} is absent")
@pytest.mark.parametrize("scene", ["swarm", "relay"])
def test_five_nodes_agree_with_one_another_and_with_replay(ros, tmp_path, scene):
    write_scene(tmp_path / "scene", scene, 40)
    fleet = Fleet(tmp_path / "scene")
    entries = sorted((entry for name in fleet.names for entry in fleet.messages(name)), key=lambda entry: entry[0])
    states = {name: ros.record(f"/{name}/correspondences", CorrespondenceArray) for name in fleet.names}
    for _, topic, message in entries[:10]:
        ros.advertise(topic, type(message))
    for name in fleet.names:
        ros.start_node(*fleet.settings, namespace=f"/{name}")
    for name in fleet.names:
        ros.connect(f"/{name}/odom", subscribers=5)
        ros.connect(f"/{name}/bearings")
        ros.wait(lambda name=name: ros.node.count_subscribers(f"/{name}/sightings") == 4, "all to hear all")
    ros.be_known_to(*fleet.names)

    def slowest():
        return min(seconds_of(heard[-1]) if heard else fleet.start for heard in states.values())

    # Sightings take one hop more than odometry, so no node may get far ahead of another.
    for seconds, topic, message in entries:
        ros.wait(lambda seconds=seconds: seconds - slowest() < LEAD / 4, "the nodes to catch up")
        ros.publish(topic, message)

    views = {name: (name, fleet.each_second(list(map(frames_in, heard)))) for name, heard in states.items()}
    views["replay"] = ("r0", fleet.each_second(list(replayed(fleet.folder))))
    places = defaultdict(dict)
    for view, (observer, by_time) in views.items():
        for time, frames in by_time.items():
            poses = fleet.bodies(observer, frames, time)
            for pair in itertools.permutations(poses, 2):
                places[view, pair][time] = seen_from(*map(poses.get, pair))
    medians = {}
    for (one, other), pair in itertools.product(
        itertools.combinations(views, 2), itertools.permutations(fleet.names, 2)
    ):
        times = places[one, pair].keys() & places[other, pair].keys()
        assert len(times) >= 20, (one, other, pair)
        medians[one, other, pair] = np.median(
            [np.linalg.norm(places[one, pair][t] - places[other, pair][t]) for t in times]
        )
    for title, is_replay in ("between nodes", False), ("with replay", True):
        chosen = [median for key, median in medians.items() if is_replay == ("replay" in key)]
        print(f"{scene}, {title}: {np.median(chosen):.3f} m, and {max(chosen):.3f} m for the worst pair")
    assert max(medians.values()) < 0.1
