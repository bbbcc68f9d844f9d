"""Runs one node for each robot on this machine, as for a simulation or a team's bag."""

from __future__ import annotations

import os
import runpy

import launch
from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration


def file_for_one_robot() -> str:
    return os.path.join(get_package_share_directory("mutual_localization"), "launch", "mutual_localization.launch.py")


def one_node_each(context: launch.LaunchContext) -> list[IncludeLaunchDescription]:
    path = file_for_one_robot()
    robots = LaunchConfiguration("robots").perform(context).replace(",", " ").split()
    return [
        IncludeLaunchDescription(PythonLaunchDescriptionSource(path), launch_arguments=[("namespace", robot)])
        for robot in robots
    ]


def generate_launch_description() -> launch.LaunchDescription:
    robots = DeclareLaunchArgument("robots", description="The robots' namespaces, as in robot1,robot2,robot3.")
    # --show-args does not look into what an OpaqueFunction includes, so these are declared here as well.
    for_every_node = runpy.run_path(file_for_one_robot())["common_arguments"]()
    return launch.LaunchDescription([robots, *for_every_node, OpaqueFunction(function=one_node_each)])
