"""What the launch files do when a node dies."""

import os
import signal
import subprocess
from pathlib import Path

import pytest
from client import NODE, PATIENCE, PROGRAMS
from test_team import LAUNCH, launch

needs_ros2 = pytest.mark.skipif(LAUNCH[0] != "ros2", reason="play_launch lacks `respawn`, `on_exit` and --show-args")


def nodes_of(program):
    """The ids of the node's processes that this launch has started."""
    found, parents = [], [program.process.pid]
    for parent in parents:
        children = [int(it) for path in Path(f"/proc/{parent}/task").glob("*/children") for it in read(path).split()]
        found += [it for it in children if read(Path(f"/proc/{it}/cmdline")).split("\0")[0].endswith("_node")]
        parents += children
    return found


def read(path):
    try:
        return path.read_text()
    except OSError:
        return ""


def test_respawn_is_true_or_false(ros):
    refused = launch(ros, "mutual_localization.launch.py", "respawn:=often")
    ros.wait(lambda: refused.process.poll(), "the launch to fail")
    assert "respawn cannot be `often`" in refused.output()


def test_the_launch_file_knows_the_status_of_a_refused_parameter(ros):
    node = ros.start(NODE, "--ros-args", "-p", "model.motion:=sideways")
    text = (PROGRAMS.parents[1] / "share/mutual_localization/launch/mutual_localization.launch.py").read_text()
    assert f"\nREFUSED = {node.process.wait(PATIENCE)}\n" in text


@needs_ros2
def test_a_node_that_crashes_is_respawned(ros):
    program = launch(ros, "team.launch.py", "robots:=a", "respawn:=true")
    ros.wait_for_problem("/a/odom", "no message yet")
    (first,) = nodes_of(program)
    os.kill(first, signal.SIGKILL)
    ros.wait(lambda: set(nodes_of(program)) - {first}, "another node")
    ros.statuses.clear()
    ros.wait_for_problem("/a/odom", "no message yet")


@needs_ros2
def test_without_respawn_a_crash_leaves_the_others_running(ros):
    program = launch(ros, "team.launch.py", "robots:=a,b")
    ros.be_known_to("a", "b")
    first, second = nodes_of(program)
    os.kill(first, signal.SIGKILL)
    for _ in range(4):
        ros.statuses.clear()
        ros.wait(lambda: ros.statuses, "diagnostics")
    assert nodes_of(program) == [second]


@needs_ros2
@pytest.mark.parametrize("respawn", ["false", "true"])
@pytest.mark.parametrize("command", [["mutual_localization.launch.py"], ["team.launch.py", "robots:=a,b"]])
def test_a_bad_parameter_fails_the_launch(ros, command, respawn):
    program = launch(ros, *command, f"respawn:={respawn}", parameters=["model.motion:=sideways"])
    ros.wait(lambda: program.process.poll() is not None, "the launch to end")
    assert program.process.returncode == 1 and "`model.motion` cannot be" in program.output()


@needs_ros2
def test_the_team_file_lists_every_argument():
    command = [*LAUNCH, "mutual_localization", "team.launch.py", "--show-args"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    names = [line.strip("':") for line in lines if line.endswith("':")]
    assert names == ["robots", "params_file", "use_sim_time", "log_level", "tf_topic", "respawn"]
