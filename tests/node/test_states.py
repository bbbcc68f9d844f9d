"""What a controller is told of its teammates, and the example that flies on it."""

import sys
from time import sleep

import numpy as np
from client import seconds_of, vector
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from player import BEARINGS, Player
from scenes import NOISE_DEG, ROOT, START, Team

from mutual_localization.msg import RangeArray, SightingArray, TeammateStateArray


def time_of(state):
    return state.stamp.sec + state.stamp.nanosec * 1e-9 - START


def velocity_of(team, name, time):
    """In the observer's odometry frame, over the last tenth of a second."""
    before, after = team.in_frame_of("a", name, [time - 0.1, time])[0]
    return (after - before) / 0.1


def test_a_state_has_pose_and_velocity_and_says_when_the_observer_has_stopped(ros):
    ros.start_node(*BEARINGS)
    states, poses = ros.record("/a/teammate_states", TeammateStateArray), ros.record("/a/teammates/b/odom", Odometry)
    player = Player(ros, Team("ab"))
    player.connect()
    player.play_until_localized()
    player.play(8)

    def is_current():
        return states[-1].teammates[0].has_orientation and time_of(states[-1].teammates[0]) > player.time - 0.5

    ros.wait(is_current, "the newest pose", lambda: player.step(0.1))
    state = states[-1].teammates[0]
    place = player.team.in_frame_of("a", "b", [time_of(state)])[0][0]
    assert np.linalg.norm(vector(state.pose.pose.position) - place) < 0.15
    assert np.linalg.norm(vector(state.velocity) - velocity_of(player.team, "b", time_of(state))) < 0.1
    assert (state.status, state.has_velocity, list(state.seen_by)) == ("localized", True, ["a"])
    assert player.time - 5 < state.last_seen.sec - START <= player.time

    # The odometry gives no twist.
    speed = np.linalg.norm(velocity_of(player.team, "b", seconds_of(poses[-1]) - START))
    assert abs(np.linalg.norm(vector(poses[-1].twist.twist.linear)) - speed) < 0.05
    assert poses[-1].twist.covariance[0] > 0

    ros.wait(lambda: states[-1].teammates[0].reason_code == "stale_observer", "a word on the silence")
    assert not states[-1].teammates[0].has_position
    ros.wait_for_problem("teammate b", "observer's odometry has stopped")


def test_a_listed_id_has_a_position_before_it_has_a_heading(ros):
    ros.start_node("detector.type:=sightings", f"bearing_noise_deg:={NOISE_DEG}", "robots.b.ids:=[7]")
    team = Team("ab")
    team.paths = {name: (centre, 0 * rates, phases) for name, (centre, rates, phases) in team.paths.items()}
    states, tf = ros.record("/a/teammate_states", TeammateStateArray), ros.listen_to_tf()
    player = Player(ros, team)
    player.sees, player.shares = {}, {"a": "b"}
    place, own = (team.in_frame_of("a", name, [0])[0][0] for name in "ba")

    def with_tag(time, topic, message):
        if topic.endswith("sightings"):
            message.ranges, message.ids = [np.linalg.norm(place - own)], [7]
        return [(topic, message)]

    player.tamper = with_tag
    ros.advertise("/a/sightings", SightingArray)
    ros.connect("/a/sightings")
    player.connect(bearings=False)
    player.play(4)
    ros.wait(lambda: states[-1].teammates[0].has_position, "a position", lambda: player.play(1))
    state = states[-1].teammates[0]
    assert np.linalg.norm(vector(state.pose.pose.position) - place) < 0.1
    assert not state.has_orientation and state.status != "localized" and not tf.parents()


def test_a_robot_without_a_camera_places_its_teammate_by_radio(ros):
    ros.start_node("detector.type:=none")
    player = Player(ros, Team("ab", radius=1.5))
    player.sees = {}

    def with_radio(time, topic, message):
        if topic != "/a/odom":
            return [(topic, message)]
        one, other = (player.team.in_world(name, [time])[0] for name in "ab")
        metres = np.linalg.norm(one - other) + player.team.random.normal(0, 0.03)
        ranges = RangeArray(header=message.header, names=["b"], ranges=[metres], range_stds=[0.03])
        return [(topic, message), ("/a/ranges", ranges)]

    player.tamper = with_radio
    ros.advertise("/a/ranges", RangeArray)
    ros.connect("/a/ranges")
    player.connect(bearings=False)
    player.play_until(player.localized, "localized by radio", limit=120)
    assert player.errors(player.states["a"][-1])["b"] < 1.0
    assert player.states["a"][-1].certificate.status == "uncertified"


def test_the_example_follows_a_teammate_and_stops_when_it_should(ros):
    ros.start_node(*BEARINGS)
    ros.start(sys.executable, ROOT / "examples/follow.py", "--ros-args", "-r", "__ns:=/a", "-p", "teammate:=b")
    commands, player = ros.record("/a/cmd_vel", Twist), Player(ros, Team("ab"))
    player.connect()
    ros.wait(lambda: commands, "a first command")
    assert not vector(commands[-1].linear).any()
    player.play_until_localized()
    player.play(10)
    speeds = []

    def play_in_real_time():
        player.step(0.1)
        sleep(0.1)
        ros.spin()
        speeds.append(vector(commands[-1].linear) @ player.team.directions("a", "b", [player.time])[0])

    ros.wait(lambda: len(speeds) >= 10 and min(speeds[-10:]) > 0.3, "a second of following", play_in_real_time)

    ros.wait(lambda: not vector(commands[-1].linear).any(), "a stop once the odometry has ended")
