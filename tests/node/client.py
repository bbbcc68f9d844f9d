"""An independent ROS client, and the programs that it talks to."""

import bisect
import itertools
import os
import signal
import subprocess
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import rclpy
from ament_index_python.packages import get_package_prefix
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TransformStamped
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from scipy.spatial.transform import Rotation, Slerp
from tf2_msgs.msg import TFMessage

PROGRAMS = Path(get_package_prefix("mutual_localization")) / "lib/mutual_localization"
# The benchmarks can be given a release build.
NODE = Path(os.environ.get("MUTLOC_NODE", PROGRAMS / "mutual_localization_node"))
# Reached only when a test fails.
PATIENCE = 60

# Fast DDS repairs a loss at once only while the history is full, and otherwise after 3 s.
RELIABLE = QoSProfile(depth=50)
BEST_EFFORT = QoSProfile(depth=50, reliability=ReliabilityPolicy.BEST_EFFORT)
DEEP = QoSProfile(depth=2000)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# Domains above 101 use ports that Linux hands out to other programs.
DOMAINS = (1 + (os.getpid() * 37 + count) % 100 for count in itertools.count())


def isolate(folder):
    """Keeps what is started from now on in a new ROS domain, on loopback, with its logs in this folder."""
    os.environ.pop("ROS_STATIC_PEERS", None)
    os.environ.update(ROS_DOMAIN_ID=str(next(DOMAINS)), ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_HOME=str(folder))


def stamp_of(seconds):
    whole, micros = divmod(round(seconds * 1e6), 1_000_000)
    return Time(sec=whole, nanosec=micros * 1000)


def seconds_of(message):
    return message.header.stamp.sec + message.header.stamp.nanosec * 1e-9


def vector(message):
    return np.array([message.x, message.y, message.z])


def quaternion(message):
    return np.array([message.x, message.y, message.z, message.w])


def fill(message, values):
    for axis, value in zip("xyzw", values, strict=False):
        setattr(message, axis, float(value))
    return message


def tf_message(parent, child, translation, rotation, seconds=0):
    transform = TransformStamped(child_frame_id=child)
    transform.header.frame_id, transform.header.stamp = parent, stamp_of(seconds)
    fill(transform.transform.translation, translation)
    fill(transform.transform.rotation, rotation.as_quat())
    return TFMessage(transforms=[transform])


class Program:
    def __init__(self, command, log):
        self.log = log
        with log.open("w") as file:
            self.process = subprocess.Popen(
                list(map(str, command)),
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                cwd=log.parent,
                process_group=0,
            )

    def output(self):
        return self.log.read_text()

    def stop(self):
        """Interrupts the program and its children as Ctrl-C does, and returns its exit status."""
        self.signal(signal.SIGINT)
        try:
            return self.process.wait(PATIENCE)
        finally:
            self.signal(signal.SIGKILL)

    def signal(self, number):
        if self.process.poll() is None:
            os.killpg(self.process.pid, number)

    def megabytes(self):
        pages = int(Path(f"/proc/{self.process.pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


class TfListener:
    """Refuses what tf2 refuses, and looks up transforms as it does: interpolated, never extrapolated."""

    def __init__(self):
        self.history = defaultdict(list)

    def add(self, message):
        for transform in message.transforms:
            parent, child, seconds = transform.header.frame_id, transform.child_frame_id, seconds_of(transform)
            translation, rotation = vector(transform.transform.translation), quaternion(transform.transform.rotation)
            assert parent and child and parent != child
            assert np.isfinite(translation).all() and abs(rotation @ rotation - 1) < 1e-6
            history = self.history[child]
            place = bisect.bisect_left(history, seconds, key=lambda entry: entry[0])
            assert place == len(history) or history[place][0] != seconds, f"{child} is repeated at {seconds}"
            history.insert(place, (seconds, parent, translation, rotation))

    def parents(self, bodies=False):
        """Every parent that each frame has had."""
        frames = [child for child, history in self.history.items() if history and bodies == ("base_link" in child)]
        return {child: {entry[1] for entry in self.history[child]} for child in frames}

    def newest(self, child):
        return self.history[child][-1][0] if self.history.get(child) else -np.inf

    def _root_from(self, frame, seconds):
        matrix, passed = np.eye(4), set()
        while history := self.history.get(frame):
            assert frame not in passed, f"TF has a loop through {frame}"
            assert history[0][0] <= seconds <= history[-1][0], f"{frame} would be extrapolated"
            passed.add(frame)
            place = max(1, bisect.bisect_left(history, seconds, key=lambda entry: entry[0]))
            times, parents, translations, rotations = zip(*history[place - 1 : place + 1], strict=True)
            share = (seconds - times[0]) / (times[1] - times[0])
            step = np.eye(4)
            step[:3, :3] = Slerp([0, 1], Rotation.from_quat(rotations))(share).as_matrix()
            step[:3, 3] = (1 - share) * translations[0] + share * translations[1]
            matrix, frame = step @ matrix, parents[0]
        return frame, matrix

    def lookup(self, target, source, seconds):
        """Translation and rotation from the source frame to the target frame."""
        (root, root_from_target), (other, root_from_source) = (self._root_from(f, seconds) for f in (target, source))
        assert root == other, f"{target} and {source} are not connected"
        matrix = np.linalg.inv(root_from_target) @ root_from_source
        return matrix[:3, 3], Rotation.from_matrix(matrix[:3, :3])


class Client:
    """One ROS node in the domain that the environment names. It ends the programs that it started."""

    def __init__(self, folder):
        self.folder, self.programs, self.nodes, self.publishers = folder, [], [], {}
        self.context = rclpy.Context()
        self.context.init()
        self.node = rclpy.create_node("client", context=self.context, start_parameter_services=False)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self.received = 0
        self.statuses = {}
        self.subscribe(
            "/diagnostics", DiagnosticArray, lambda all: self.statuses.update({s.name: s for s in all.status})
        )

    def close(self):
        statuses = {program: program.stop() for program in self.programs}
        self.executor.shutdown()
        self.node.destroy_node()
        self.context.shutdown()
        for node in self.nodes:
            assert statuses[node] == 0 and "panicked" not in node.output(), node.output()

    def start(self, *command):
        self.programs.append(Program(command, self.folder / f"program{len(self.programs)}.log"))
        return self.programs[-1]

    def start_node(self, *settings, namespace="/a", program=NODE):
        """Each setting is a parameter's name:=value, or an option and its value."""
        words = [word for setting in settings for word in (("-p", setting) if isinstance(setting, str) else setting)]
        self.nodes.append(self.start(program, "--ros-args", "-r", f"__ns:={namespace}", *words))
        return self.nodes[-1]

    def subscribe(self, topic, kind, callback, qos=DEEP, raw=False):
        def count(message):
            self.received += 1
            callback(message)

        return self.node.create_subscription(kind, topic, count, qos, raw=raw)

    def record(self, topic, kind):
        messages = []
        self.subscribe(topic, kind, messages.append)
        return messages

    def listen_to_tf(self, topic="/tf"):
        listener = TfListener()
        self.subscribe(topic, TFMessage, listener.add)
        return listener

    def advertise(self, topic, kind, qos=RELIABLE):
        if topic not in self.publishers:
            self.publishers[topic] = self.node.create_publisher(kind, topic, qos)
        return self.publishers[topic]

    def withdraw(self, topic):
        self.node.destroy_publisher(self.publishers.pop(topic))

    def connect(self, *topics, subscribers=1):
        for topic in topics:
            publisher = self.publishers[topic]
            self.wait(lambda p=publisher: p.get_subscription_count() >= subscribers, f"a subscription to {topic}")

    def be_known_to(self, *observers):
        """Waits until these nodes know our subscriptions. DDS announces them in order, so the newest tells."""
        heard = set()
        newest = self.subscribe("/diagnostics", DiagnosticArray, lambda all: heard.add(all.status[0].hardware_id))
        self.wait(lambda: heard >= set(observers), f"diagnostics from {observers}")
        self.node.destroy_subscription(newest)

    def publish(self, topic, message):
        self.publishers[topic].publish(message)

    def spin(self, timeout=0.0):
        """Takes every message that has arrived."""
        # rclpy returns once with nothing between its rounds over the subscriptions.
        idle = 0
        while idle < 2:
            before = self.received
            self.executor.spin_once(timeout_sec=timeout)
            idle, timeout = idle + 1 if before == self.received else 0, 0.0

    def wait(self, condition, what, meanwhile=lambda: None):
        deadline = time.monotonic() + PATIENCE
        while not (result := condition()):
            assert time.monotonic() < deadline, f"waited in vain for {what}; problems: {self.problems()}"
            meanwhile()
            self.spin(0.01)
        return result

    def call(self, kind, name, /, **fields):
        service = self.node.create_client(kind, name)
        self.wait(service.service_is_ready, name)
        answers, deadline = [], 0

        def ask():
            # A request can be lost while the service is still finding its client.
            nonlocal deadline
            if time.monotonic() > deadline:
                answers.append(service.call_async(kind.Request(**fields)))
                deadline = time.monotonic() + 1

        self.wait(lambda: any(answer.done() for answer in answers), name, ask)
        return next(answer.result() for answer in answers if answer.done())

    def problems(self):
        """By subject, what /diagnostics last said is wrong."""
        return {name.split(": ", 1)[1]: s.message for name, s in self.statuses.items() if s.level != s.OK}

    def wait_for_problem(self, subject, words, meanwhile=lambda: None):
        self.wait(lambda: words in self.problems().get(subject, ""), f"`{words}` about {subject}", meanwhile)

    def count(self, subject, key):
        statuses = [status for name, status in self.statuses.items() if name.endswith(f": {subject}")]
        return sum(int(pair.value) for status in statuses for pair in status.values if pair.key == key)
