"""Every robot runs the node, started by a real launch runner."""

import itertools
import os
import shutil

import numpy as np
import pytest
from client import LATCHED, NODE, PROGRAMS
from player import BEARINGS, Player, localized
from scenes import NOISE_DEG, START, Team
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from mutual_localization.msg import Correspondence, TfClaim

OLD_NODE = os.environ.get("OLD_NODE")
# play_launch stands in where ROS came from wheels. These options keep it within the test's folder.
LAUNCH = ["ros2", "launch"] if shutil.which("ros2") else ["play_launch", "launch", "--disable-all"]


def launch(ros, file, *arguments, parameters=()):
    lines = [line.replace(":=", ": ") for line in (*BEARINGS, *parameters)]
    path = ros.folder / "team.yaml"
    path.write_text("/**:\n  ros__parameters:\n" + "".join(f"    {line}\n" for line in lines))
    return ros.start(*LAUNCH, "mutual_localization", file, f"params_file:={path}", *arguments)


def assert_everyone_finds_everyone(player, tf):
    time = player.recent_time(tf, tf.parents())
    for observer, name in itertools.permutations(player.team.names, 2):
        transform = tf.lookup(f"{observer}/odom", f"{name}/odom", START + time)
        assert player.error(name, *transform, time, observer=observer) < 0.15, (observer, name)


def test_the_launch_file_runs_without_arguments_and_refuses_a_missing_file(ros):
    command = *LAUNCH, "mutual_localization", "mutual_localization.launch.py"
    refused = ros.start(*command, "params_file:=absent.yaml")
    ros.wait(lambda: refused.process.poll(), "the launch to fail")
    assert "`absent.yaml` is not a file" in refused.output()
    ros.start(*command)
    ros.wait_for_problem("/image", "no message yet")


def test_the_launch_file_leaves_use_sim_time_to_the_parameter_file(ros):
    launch(ros, "mutual_localization.launch.py", parameters=["use_sim_time:=true"])
    ros.wait_for_problem("/clock", "`use_sim_time` is set")


@pytest.mark.parametrize("frame", ["{}/odom", "odom"], ids=["own_frames", "all_called_odom"])
def test_three_nodes_publish_one_tree(ros, frame):
    launch(ros, "team.launch.py", "robots:=a,b,c")
    player, tf = Player(ros, Team("abc"), "abc", frame=frame), ros.listen_to_tf()
    player.connect()
    player.play(30)

    for observer in "abc":
        player.assert_right(observer)
    assert sorted(map(len, tf.parents().values())) == [1, 1]
    assert_everyone_finds_everyone(player, tf)
    assert tf.parents(bodies=True) == {f"{name}/base_link": {f"{name}/odom"} for name in "abc"}
    time = player.recent_time(tf, tf.parents(bodies=True))
    assert max(player.body_error(tf, name, time) for name in "abc") < 0.1


def test_with_a_tf_topic_each_every_node_publishes(ros):
    launch(ros, "team.launch.py", "robots:=a,b", "tf_topic:=tf", "use_sim_time:=true")
    player = Player(ros, Team("ab"), "ab", frame="odom")
    trees = {name: ros.listen_to_tf(f"/{name}/tf") for name in "ab"}
    player.connect()
    player.play(20)

    # Node b first listens for other nodes, for a time on the wall clock that 20 s of data may not fill.
    ros.wait(lambda: all(tree.parents() for tree in trees.values()), "transforms", lambda: player.play(1))
    assert (trees["a"].parents(), trees["b"].parents()) == ({"b/odom": {"odom"}}, {"a/odom": {"odom"}})
    player.play(3)
    for observer, name in "ab", "ba":
        time = player.recent_time(trees[observer], [f"{name}/base_link"])
        assert player.body_error(trees[observer], name, time, root="odom", observer=observer) < 0.1
    ros.wait_for_problem("/clock", "`use_sim_time` is set")


def test_a_chain_of_sightings_is_enough_and_the_tree_outlives_its_publisher(ros):
    nodes = {name: ros.start_node(*BEARINGS, namespace=f"/{name}") for name in "abc"}
    player, tf = Player(ros, Team("abc"), "abc"), ros.listen_to_tf()
    player.sees = {"a": ["b"], "b": ["a", "c"], "c": ["b"]}
    player.connect()
    player.play(30)
    assert_everyone_finds_everyone(player, tf)

    parents = tf.parents()
    (publisher,) = {name for name in "abc" if f"{name}/odom" not in parents}
    nodes[publisher].stop()
    del player.states[publisher]
    stopped = START + player.time
    ros.wait(lambda: min(map(tf.newest, parents)) > stopped + 10, "another node to publish", lambda: player.play(1))
    player.play(8)
    assert_everyone_finds_everyone(player, tf)
    assert set(tf.parents()) == set(parents), "the old root must not get a parent"


def test_no_node_places_a_teammate_by_its_old_frame_after_its_odometry_resets(ros):
    for name in "abc":
        ros.start_node(*BEARINGS, namespace=f"/{name}")
    player, tf = Player(ros, Team("abc"), "abc"), ros.listen_to_tf()
    player.connect()
    player.play(20)
    assert_everyone_finds_everyone(player, tf)

    (root,) = {name for name in "abc" if f"{name}/odom" not in tf.parents()}
    name, reset = "c" if root != "c" else "b", player.time
    player.team.frames[name] = (1.0, Rotation.from_rotvec([0, 0, 2]), np.array([14.0, -2.0, 1.0]))
    player.play(25)
    assert_everyone_finds_everyone(player, tf)
    for seconds, _, translation, rotation in tf.history[f"{name}/odom"]:
        if seconds > START + reset - 0.01:
            assert player.error(name, translation, Rotation.from_quat(rotation), seconds - START, observer=root) < 1.5


def test_a_robot_that_the_root_does_not_hear_is_joined_on_by_another_and_dropped_at_its_reset(ros):
    ros.start_node(*BEARINGS, "teammates:=[b]")
    ros.start_node(*BEARINGS, namespace="/b")
    player, tf = Player(ros, Team("abc"), "ab"), ros.listen_to_tf()
    player.sees = {"a": ["b"], "b": ["a", "c"]}
    ros.connect("/a/odom", "/b/odom", subscribers=2)
    ros.connect("/c/odom", "/a/bearings", "/b/bearings")
    ros.be_known_to("a", "b")
    ros.wait(lambda: len(tf.parents()) == 2, "one tree", lambda: player.play(1))
    player.play(5)
    assert tf.parents() == {"b/odom": {"a/odom"}, "c/odom": {"b/odom"}}
    assert_everyone_finds_everyone(player, tf)

    reset, player.sees["b"] = START + player.time, ["a"]
    player.team.frames["c"] = (1.0, Rotation.from_rotvec([0, 0, 2]), np.array([14.0, -2.0, 1.0]))
    player.play(6)
    assert tf.newest("c/odom") < reset - 0.05 and tf.newest("b/odom") > reset + 2


def test_an_old_node_is_told_our_estimates_and_left_the_tree_if_it_alone_joins_a_robot(ros):
    """The client speaks for a node of release 0.1 on robot c, which has localized b."""
    topic = "/tf/_mutual_localization"
    ros.start_node(*BEARINGS)
    player, tf, claims = Player(ros, Team("abc")), ros.listen_to_tf(), ros.record(topic, TfClaim)
    player.sees["a"], claim = ["b"], TfClaim()
    claim.correspondences.observer, claim.correspondences.header.frame_id = "c", "c/odom"
    claim.correspondences.teammates = [Correspondence(name="b", frame_id="b/odom", status="localized", scale=1.0)]
    ros.advertise(topic, TfClaim, LATCHED)
    player.connect()
    player.play_until_localized()

    def play():
        ros.publish(topic, claim)
        player.play(1)

    def ours():
        return [claim for claim in claims if claim.correspondences.observer == "a" and localized(claim.correspondences)]

    ros.wait(lambda: ours() and not ours()[-1].is_publishing, "the node to give way", play)
    assert ours()[0].is_publishing and player.errors(ours()[-1].correspondences)["b"] < 0.1
    claim.is_publishing = True
    for _ in range(8):
        play()
    assert START < tf.newest("b/odom") < START + player.time - 3


@pytest.mark.skipif(not OLD_NODE, reason="set OLD_NODE to the node of release 0.1")
@pytest.mark.parametrize("old", ["a", "b", "c", "ac"])
@pytest.mark.parametrize("is_chain", [False, True], ids=["all_in_view", "chain"])
def test_a_team_with_old_nodes_has_one_tree(ros, old, is_chain):
    for name in "abc":
        ros.start_node(*BEARINGS, namespace=f"/{name}", program=OLD_NODE if name in old else NODE)
    player, tf = Player(ros, Team("abc"), "abc"), ros.listen_to_tf()
    player.old = set(old)
    if is_chain:
        player.sees = {"a": ["b"], "b": [], "c": ["b"]}
    player.connect()
    ros.wait(lambda: len(tf.parents()) == 2, "one tree", lambda: player.play(1))
    player.play(20)
    assert_everyone_finds_everyone(player, tf)
    for observer in "ac":
        player.assert_right(observer)


def publish_maps(ros, team, names):
    """Each robot's map of one room, which is returned as robot a has it."""
    room = np.random.default_rng(0).uniform([-4, -3, -1.5], [4, 3, 1.5], (500, 3))
    maps = {name: turn.inv().apply(room - origin) / scale for name, (scale, turn, origin) in team.frames.items()}
    fields = [PointField(name=a, offset=4 * k, datatype=PointField.FLOAT32, count=1) for k, a in enumerate("ixyz")]
    for name in names:
        data = np.c_[np.ones(500), maps[name]].astype("<f4").tobytes()
        header = Header(frame_id=f"{name}/odom")
        cloud = PointCloud2(header=header, height=1, width=500, fields=fields, point_step=16, row_step=8000, data=data)
        ros.advertise(f"/{name}/map", PointCloud2, LATCHED).publish(cloud)
    return maps["a"]


def assert_two_maps_merge(ros, player, room):
    merged = ros.record("/a/merged_map", PointCloud2)
    player.connect()
    player.play(60)
    merged.clear()
    ros.wait(lambda: merged and merged[-1].width == 1000, "both maps", lambda: player.play(1))
    error = np.linalg.norm(np.frombuffer(merged[-1].data, "<f4").reshape(2, 500, 3) - room, axis=2).max()
    print(f"worst point: {error:.3f} m, at {NOISE_DEG} degrees of noise")
    assert merged[-1].header.frame_id == "a/odom" and error < 0.07


def test_two_maps_at_different_scales_merge_within_7_cm(ros):
    launch(ros, "mutual_localization.launch.py", "namespace:=a", parameters=["model.estimate_scale:=true"])
    ros.start(PROGRAMS / "map_fusion", "--ros-args", "-r", "__ns:=/a")
    team = Team("ab", scales={"b": 2.5}, radius=2.0)
    assert_two_maps_merge(ros, Player(ros, team), publish_maps(ros, team, "ab"))


def test_the_maps_of_two_robots_that_never_see_each_other_merge_through_a_third(ros):
    for name in "abc":
        ros.start_node(*BEARINGS, namespace=f"/{name}")
    # A shell starts a job in the background like this, with SIGINT ignored.
    fusion = ros.start("bash", "-c", 'trap "" INT; exec "$0" --ros-args -r __ns:=/a', PROGRAMS / "map_fusion")
    player = Player(ros, Team("abc", radius=2.0), "abc")
    player.sees = {"a": ["b"], "b": ["a", "c"], "c": ["b"]}
    assert_two_maps_merge(ros, player, publish_maps(ros, player.team, "ac"))
    assert fusion.stop() == 0
