"""TF as its consumers use it."""

import numpy as np
import pytest
from client import quaternion, seconds_of, tf_message, vector
from nav_msgs.msg import Odometry
from player import BEARINGS, Player, with_clocks
from scenes import START, Team
from scipy.spatial.transform import Rotation
from tf2_msgs.msg import TFMessage


def play_with_own_transforms(ros, clocks, *settings):
    """Each teammate publishes its body on TF too, by its own clock."""
    ros.start_node(*BEARINGS, *settings)
    player, tf, shift = Player(ros, Team("a" + "".join(clocks))), ros.listen_to_tf(), with_clocks(clocks)
    poses = {name: ros.record(f"/a/teammates/{name}/odom", Odometry) for name in clocks}
    ros.advertise("/tf", TFMessage)
    ros.connect("/tf", subscribers=2)

    def add_transform(time, topic, message):
        messages = shift(time, topic, message)
        if topic.endswith("odom") and topic != "/a/odom":
            pose, frames = message.pose.pose, (message.header.frame_id, message.child_frame_id)
            turn = Rotation.from_quat(quaternion(pose.orientation))
            messages.append(("/tf", tf_message(*frames, vector(pose.position), turn, seconds_of(message))))
        return messages

    player.tamper = add_transform
    player.connect()
    player.play_until_localized()
    player.play(15)
    return player, tf, poses


@pytest.mark.parametrize(
    ("clocks", "settings"),
    [({"b": 0.9, "c": -0.5}, ["model.estimate_time_offset:=true"]), ({"b": 300.0, "c": 100.0 - START}, [])],
    ids=["under_a_second", "minutes_and_years"],
)
def test_the_body_that_child_frame_id_names_is_in_place_whatever_the_clock(ros, clocks, settings):
    player, tf, poses = play_with_own_transforms(ros, clocks, *settings)
    for name, offset in clocks.items():
        assert abs(player.localized()[name].time_offset - offset) < 0.02
        frame = poses[name][-1].child_frame_id
        assert frame == (f"{name}/base_link" if settings else f"{name}/localized_body")
        errors = [player.body_error(tf, name, time, frame) for time in player.time - np.arange(5, 8, 0.23)]
        print(f"{name}: {max(errors):.3f} m")
        assert max(errors) < 0.15


def test_a_lookup_at_now_needs_the_tolerance(ros):
    ros.start_node(*BEARINGS, "transform_tolerance:=0.5")
    player, tf = Player(ros, Team("ab")), ros.listen_to_tf()
    player.connect()
    player.play(20)
    now = player.time + 0.3
    ros.wait(lambda: tf.newest("b/odom") > START + now, "a transform that is dated ahead")
    assert player.error("b", *tf.lookup("a/odom", "b/odom", START + now), now) < 0.1
    assert tf.newest("b/base_link") < START + player.time and player.body_error(tf, "b", player.time - 1) < 0.1
