"""The node survives what networks and drivers do, and recovers."""

import copy
import math

import numpy as np
import pytest
from builtin_interfaces.msg import Time
from client import BEST_EFFORT, fill, seconds_of, stamp_of
from nav_msgs.msg import Odometry
from player import BEARINGS, Player, localized
from rosgraph_msgs.msg import Clock
from scenes import START, Team
from scipy.spatial.transform import Rotation


def start(ros, *settings, **options):
    node = ros.start_node(*BEARINGS, *settings)
    player = Player(ros, Team("abcd"), **options)
    player.connect()
    return node, player


def test_a_teammate_dies_and_comes_back_in_a_new_frame(ros):
    tf = ros.listen_to_tf()
    _, player = start(ros)
    player.play(20)
    player.assert_right()

    died, whole = START + player.time, player.tamper
    ros.withdraw("/b/odom")
    player.sees["a"].remove("b")
    player.tamper = lambda time, topic, message: [(topic, message)] * (topic != "/b/odom")
    player.play(15)
    ros.wait_for_problem("/b/odom", "gone silent", lambda: player.play(1))
    assert tf.newest("b/odom") < died < tf.newest("c/odom")

    player.team.frames["b"] = (1.0, Rotation.from_rotvec([0, 0, 2]), np.array([4.0, -2.0, 1.0]))
    player.states["a"].clear()
    player.sees["a"].append("b")
    player.tamper, back = whole, player.time
    ros.advertise("/b/odom", Odometry, BEST_EFFORT)
    ros.connect("/b/odom")
    player.play(25)
    player.states["a"][:] = [state for state in player.states["a"] if seconds_of(state) > START + back + 1]
    player.assert_right()
    for seconds, _, translation, rotation in tf.history["b/odom"]:
        assert seconds < died or player.error("b", translation, Rotation.from_quat(rotation), seconds - START) < 1.5


def test_30_percent_loss_and_half_a_second_of_delay(ros):
    _, player = start(ros)
    random, held = np.random.default_rng(0), []

    def lose_and_delay(time, topic, message):
        if random.random() > 0.3:
            # Teammates are late by 0.4 to 0.6 s, so their poses also change order.
            held.append((time + (0 if topic.startswith("/a/") else random.uniform(0.4, 0.6)), topic, message))
        due = sorted((entry for entry in held if entry[0] <= time), key=lambda entry: entry[0])
        held[:] = [entry for entry in held if entry[0] > time]
        return [entry[1:] for entry in due]

    player.tamper = lose_and_delay
    player.play(30)
    player.assert_right()


def spoil_pose(message, kind):
    if kind == 0:
        message.pose.pose.position.y = math.nan
    elif kind == 1:
        fill(message.pose.pose.orientation, [0, 0, 0, 0])
    elif kind == 2:
        message.pose.pose.position.x = 1e300


def spoil_bearings(message, kind):
    if kind == 0:
        message.directions, message.tracks = [], []
    elif kind == 1:
        fill(message.directions[0], [0, 0, 0])
        fill(message.directions[1], [math.nan, math.inf, 0])
    elif kind == 2:
        message.tracks = [1]


def test_bad_messages_among_good_ones_are_skipped_and_named(ros):
    tf = ros.listen_to_tf()
    node, player = start(ros)
    random = np.random.default_rng(0)

    def spoil(time, topic, message):
        bad, kind = copy.deepcopy(message), random.integers(20)
        if kind < 3:
            (spoil_bearings if topic.endswith("bearings") else spoil_pose)(bad, kind)
            return [(topic, bad)]
        # A zero stamp, a stamp years ahead, a repeated stamp.
        bad.header.stamp = {3: Time(), 4: Time(sec=2**31 - 1)}.get(kind, message.header.stamp)
        return [(topic, message)] + [(topic, bad)] * int(kind < 6)

    player.play(1)
    player.tamper = spoil
    player.play(30)
    player.assert_right()
    ros.wait(lambda: tf.newest("b/odom") > START + 25, "transforms to the end")
    for topic in "/a/odom", "/b/odom", "/a/bearings":
        ros.wait_for_problem(topic, "messages are skipped", lambda: player.play(1))
        line = f"{topic}: messages are skipped"
        ros.wait(lambda line=line: line in node.output(), f"`{line}` in the log", lambda: player.play(1))
    assert ros.count("estimator", "restarts") == 0


@pytest.mark.parametrize("use_sim_time", [True, False], ids=["with_clock", "stamps_alone"])
def test_a_looping_bag_starts_everything_anew(ros, use_sim_time):
    node, player = start(ros, f"use_sim_time:={str(use_sim_time).lower()}")
    ros.advertise("/clock", Clock, BEST_EFFORT)
    if use_sim_time:
        ros.wait_for_problem("/clock", "there is no time")
    player.tamper = lambda time, topic, message: [("/clock", Clock(clock=stamp_of(START + time))), (topic, message)]
    states = player.states["a"]
    for lap in range(3):
        # A new frame in each lap shows whether anything of the last lap is kept.
        player.team.frames["b"] = (1.0, Rotation.from_rotvec([0, 0, lap]), np.array([lap, 0.0, 0.0]))
        player.time = 0.0
        player.step(2.0)
        ros.wait(lambda: states and seconds_of(states[-1]) < START + 2, "an answer in the new lap")
        states[:] = states[-1:]
        assert not localized(states[-1]) or lap == 0 or max(player.errors(states[-1]).values()) < 1.5
        player.play(20)
        player.assert_right()
    assert node.output().count("localization starts anew") >= 2
    assert ("the clock jumped back" in node.output()) == use_sim_time


@pytest.mark.parametrize("use_sim_time", [True, False], ids=["with_clock", "stamps_alone"])
def test_a_bag_of_8_s_that_loops_is_localized_in_each_lap_and_nothing_is_blamed(ros, use_sim_time):
    node, player = start(ros, f"use_sim_time:={str(use_sim_time).lower()}")
    ros.advertise("/clock", Clock, BEST_EFFORT)
    player.tamper = lambda time, topic, message: [("/clock", Clock(clock=stamp_of(START + time))), (topic, message)]
    states = player.states["a"]
    for _ in range(3):
        player.time = 0.0
        player.step(1.0)
        ros.wait(lambda: states and seconds_of(states[-1]) < START + 1, "an answer in the new lap")
        player.play(7)
        ros.wait(lambda: player.lag("a") < 1 and player.localized(), "a teammate at the end of the lap")
    assert "repeated" not in node.output() and "localization starts anew" in node.output()


def test_an_hour_of_data_leaves_memory_flat(ros):
    node, player = start(ros, rate=5)
    player.tracks = False
    megabytes = np.zeros((6, 60))
    for ten_minutes in megabytes:
        for step in range(len(ten_minutes)):
            player.step(10.0)
            ros.wait(lambda: player.lag("a") < 15, "the node to catch up")
            ten_minutes[step] = node.megabytes()
        player.assert_right()
        player.states["a"][:] = player.states["a"][-1:]
    lowest = megabytes.min(axis=1)
    print("least resident MB in each ten minutes:", lowest)
    # Keeping the poses of ten minutes would take 0.75 MB, and the bearings as much again. The allocator and DDS
    # take and return several MB now and then, but only a leak keeps raising the floor. The first ten fill the window.
    assert np.median(np.diff(lowest[1:])) < 0.7 or lowest[-1] - lowest[1] < 4 * 0.7
