"""Runs the node on one robot."""

from __future__ import annotations

import os
from typing import Any

import launch
from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

# The node's exit status when it refuses its parameters. A crash has another.
REFUSED = 1
RESPAWN_DELAY_SECONDS = 2.0


def the_node(context: launch.LaunchContext) -> list[Node]:
    def argument(name: str) -> str:
        return str(LaunchConfiguration(name).perform(context))

    def is_true(name: str) -> bool:
        if argument(name).lower() not in ("true", "1", "false", "0"):
            raise ValueError(f"{name} cannot be `{argument(name)}`; give true or false")
        return argument(name).lower() in ("true", "1")

    # Only an exception makes a launch exit with an error. It also ends the respawning, which could not help.
    def fail_if_refused(event: Any, _: launch.LaunchContext) -> None:
        if event.returncode == REFUSED:
            raise RuntimeError(f"{event.process_name} could not start; its error is above")

    # launch_ros only warns of a missing file, and the node would run on defaults.
    if not os.path.isfile(argument("params_file")):
        raise FileNotFoundError(f"params_file `{argument('params_file')}` is not a file; check the path")
    use_sim_time = argument("use_sim_time").lower()
    overrides = [{"use_sim_time": use_sim_time in ("true", "1")}] if use_sim_time else []
    node = Node(
        package="mutual_localization",
        executable="mutual_localization_node",
        name="mutual_localization",
        namespace=argument("namespace"),
        parameters=[argument("params_file"), *overrides],
        remappings=[("/tf", argument("tf_topic")), ("/tf_static", argument("tf_topic") + "_static")],
        arguments=["--ros-args", "--log-level", argument("log_level")],
        output="screen",
        respawn=is_true("respawn"),
        respawn_delay=RESPAWN_DELAY_SECONDS,
        on_exit=fail_if_refused,
    )
    return [node]


def common_arguments() -> list[DeclareLaunchArgument]:
    """Those that team.launch.py has too."""
    defaults = os.path.join(get_package_share_directory("mutual_localization"), "config", "mutual_localization.yaml")
    return [
        DeclareLaunchArgument("params_file", default_value=defaults, description="A ROS parameter file."),
        DeclareLaunchArgument("use_sim_time", default_value="", description="Follow /clock. Empty: as in params_file."),
        DeclareLaunchArgument("log_level", default_value="info", description="debug, info, warn or error."),
        DeclareLaunchArgument(
            "tf_topic",
            default_value="/tf",
            description="/tf for the team's tree, or tf for one of the robot's own, as Nav2 has it.",
        ),
        DeclareLaunchArgument("respawn", default_value="false", description="Start a node again if it crashes."),
    ]


def generate_launch_description() -> launch.LaunchDescription:
    namespace = DeclareLaunchArgument("namespace", default_value="", description="The robot's name.")
    return launch.LaunchDescription([namespace, *common_arguments(), OpaqueFunction(function=the_node)])
