#!/usr/bin/env python3
"""Keeps a distance from a teammate, and stops whenever its position cannot be trusted.

Run it beside the node:  python3 follow.py --ros-args -r __ns:=/robot1 -p teammate:=robot2
"""

import contextlib
import time
from typing import Any

import numpy as np
import rclpy
from geometry_msgs.msg import Twist, Vector3
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.qos import qos_profile_sensor_data

from mutual_localization.msg import TeammateStateArray

# In metres, and in m/s for each metre of error.
DISTANCE, GAIN = 1.5, 0.5
MAX_SPEED = 0.5
# In metres: the largest standard deviation that it moves on.
MAX_STD = 0.3
# In seconds: how long the node may be silent, how long ago the teammate may have been seen, and the rest after a step.
MAX_SILENCE, MAX_UNSEEN, REST = 0.5, 2.0, 1.0


def seconds(stamp: Any) -> float:
    return float(stamp.sec + stamp.nanosec * 1e-9)


def xyz(message: Any) -> Any:
    return np.array([message.x, message.y, message.z])


class Follower:
    def __init__(self, node: Any) -> None:
        self.name = node.declare_parameter("teammate", "robot2").value
        self.own_pose: Any = None
        self.target: Any = None
        self.steps = 0
        self.heard_at = self.stepped_at = -np.inf
        self.commands = node.create_publisher(Twist, "cmd_vel", 10)
        node.create_subscription(Odometry, "odom", self.hear_odometry, qos_profile_sensor_data)
        node.create_subscription(TeammateStateArray, "teammate_states", self.hear_states, 10)
        node.create_timer(0.05, lambda: self.commands.publish(self.command()))

    def hear_odometry(self, odometry: Any) -> None:
        self.own_pose = odometry.pose.pose

    def hear_states(self, states: Any) -> None:
        self.heard_at, self.target = time.monotonic(), None
        for state in states.teammates:
            if state.name != self.name:
                continue
            if state.steps != self.steps:
                self.steps, self.stepped_at = state.steps, self.heard_at
            is_sure = np.trace(np.reshape(state.pose.covariance, (6, 6))[:3, :3]) < MAX_STD**2
            is_fresh = seconds(states.header.stamp) - seconds(state.last_seen) < MAX_UNSEEN
            if state.has_position and is_sure and is_fresh:
                self.target = xyz(state.pose.pose.position)

    def command(self) -> Any:
        now = time.monotonic()
        if self.target is None or self.own_pose is None or now - self.heard_at > MAX_SILENCE:
            return Twist()
        towards = self.target - xyz(self.own_pose.position)
        distance = np.linalg.norm(towards)
        if now - self.stepped_at < REST or distance == 0:
            return Twist()
        velocity = towards / distance * np.clip(GAIN * (distance - DISTANCE), -MAX_SPEED, MAX_SPEED)
        # A command is in the body frame, so the body's rotation is undone.
        axis, w = -xyz(self.own_pose.orientation), self.own_pose.orientation.w
        x, y, z = map(float, velocity + 2 * np.cross(axis, np.cross(axis, velocity) + w * velocity))
        return Twist(linear=Vector3(x=x, y=y, z=z))


def main() -> None:
    rclpy.init()
    node = rclpy.create_node("follow")
    Follower(node)
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    main()
