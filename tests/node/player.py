"""Plays scenes to nodes, as fast as they keep up."""

import numpy as np
from client import RELIABLE, fill, quaternion, seconds_of, stamp_of, vector
from geometry_msgs.msg import Point32, PoseStamped, Vector3
from nav_msgs.msg import Odometry
from scenes import NOISE_DEG, START
from scipy.spatial.transform import Rotation

from mutual_localization.msg import BearingArray, CorrespondenceArray, SightingArray

BEARINGS = ("detector.type:=bearings", f"bearing_noise_deg:={NOISE_DEG}")
# The player stays within this many seconds of each node's last answer.
LEAD = 3.0


def pose_message(seconds, frame, body, position, orientation, kind=Odometry):
    message = kind()
    message.header.stamp, message.header.frame_id = stamp_of(seconds), frame
    if kind is Odometry:
        message.child_frame_id = body
    pose = message.pose if kind is PoseStamped else message.pose.pose
    fill(pose.position, position)
    fill(pose.orientation, orientation)
    return message


def bearings_message(seconds, frame, directions, tracks=()):
    message = BearingArray(directions=[fill(Vector3(), d) for d in directions], tracks=list(map(int, tracks)))
    message.header.stamp, message.header.frame_id = stamp_of(seconds), frame
    return message


def sightings_message(seconds, frame, directions):
    message = SightingArray(directions=[fill(Point32(), direction) for direction in directions])
    message.header.stamp, message.header.frame_id = stamp_of(seconds), frame
    return message


def frame_of(correspondence):
    pose = correspondence.pose.pose
    return vector(pose.position), Rotation.from_quat(quaternion(pose.orientation))


def localized(state):
    return {teammate.name: teammate for teammate in state.teammates if teammate.status == teammate.LOCALIZED}


class Player:
    """Publishes a team's odometry on /NAME/odom, and what each observer sees on /NAME/bearings."""

    def __init__(self, client, team, observers=("a",), *, frame="{}/odom", kind=Odometry, qos=RELIABLE, rate=10):
        self.client, self.team, self.frame, self.kind, self.rate = client, team, frame, kind, rate
        self.time = 0.0
        self.lead = LEAD
        self.tracks = True
        self.camera_frame, self.mounting = "{}/base_link", None
        self.sees = {observer: [name for name in team.names if name != observer] for observer in observers}
        # What robots without a node see, which is published for them.
        self.shares = {}
        # The observers whose nodes neither share nor hear sightings.
        self.old = set()
        # Takes the time, topic and message, and returns what to publish in their place.
        self.tamper = lambda time, topic, message: [(topic, message)]
        self.states = {name: client.record(f"/{name}/correspondences", CorrespondenceArray) for name in observers}
        for name in team.names:
            client.advertise(f"/{name}/odom", kind, qos)
        for name in observers:
            client.advertise(f"/{name}/bearings", BearingArray, qos)

    def connect(self, bearings=True):
        self.client.connect(*(f"/{name}/odom" for name in self.team.names), subscribers=len(self.states))
        self.client.connect(*(f"/{name}/bearings" for name in self.states if bearings))
        for name in self.shares:
            self.client.advertise(f"/{name}/sightings", SightingArray)
        sharers = [*self.shares, *(name for name in self.states if len(self.states) > 1 and name not in self.old)]
        for topic in (f"/{name}/sightings" for name in sharers):
            count = len(set(self.states) - self.old - {topic.split("/")[1]})
            self.client.wait(lambda t=topic, c=count: self.client.node.count_subscribers(t) >= c, f"hearers of {topic}")
        self.client.be_known_to(*self.states)

    def messages(self, duration):
        """Time, topic and message of the next stretch. Bearings fall between the poses."""
        times = self.time + np.arange(round(duration * self.rate)) / self.rate
        self.time += duration
        for name in self.team.names:
            positions, orientations = self.team.odometry(name, times)
            frames = self.frame.format(name), f"{name}/base_link"
            for time, *pose in zip(times, positions, orientations.as_quat(), strict=True):
                yield time, f"/{name}/odom", pose_message(START + time, *frames, *pose, self.kind)
        times = times + 0.3 / self.rate
        for observer, names in self.sees.items():
            seen = [self.team.directions(observer, name, times, self.mounting) for name in names]
            for index, time in enumerate(times):
                order = self.team.random.permutation(len(names))
                tracks = [40 - self.team.names.index(names[k]) for k in order] if self.tracks else []
                directions = [seen[k][index] for k in order]
                message = bearings_message(START + time, self.camera_frame.format(observer), directions, tracks)
                yield time, f"/{observer}/bearings", message
        for seer, names in self.shares.items():
            seen = [self.team.directions(seer, name, times) for name in names]
            for time, *directions in zip(times, *seen, strict=True):
                yield time, f"/{seer}/sightings", sightings_message(START + time, f"{seer}/base_link", directions)

    def track_of(self, name):
        return 40 - self.team.names.index(name)

    def step(self, duration=1.0):
        for entry in sorted(self.messages(duration), key=lambda entry: entry[0]):
            for topic, message in self.tamper(*entry):
                self.client.publish(topic, message)
        self.client.spin()

    def lag(self, observer):
        states = self.states[observer]
        return abs(START + self.time - seconds_of(states[-1])) if states else self.time

    def play(self, seconds):
        for _ in range(seconds):
            self.step()
            self.client.wait(lambda: max(map(self.lag, self.states), default=0) <= self.lead, "the nodes to catch up")

    def play_until(self, condition, what, limit=60):
        for _ in range(limit):
            self.play(1)
            if condition():
                return
        raise AssertionError(f"after {limit} s still not {what}: {[states[-1] for states in self.states.values()]}")

    def localized(self, observer="a"):
        return localized(self.states[observer][-1]) if self.states[observer] else {}

    def play_until_localized(self):
        def is_done():
            return all(set(self.localized(observer)) >= set(names) for observer, names in self.sees.items())

        self.play_until(is_done, "localized")

    def recent_time(self, tf, frames):
        """A time near the end, once TF has these frames on both sides of it."""
        self.client.wait(lambda: min(map(tf.newest, frames)) > START + self.time - 1, f"transforms of {frames}")
        return self.time - 1.52

    def error(self, name, translation, rotation, time, scale=1.0, observer="a"):
        """How far this frame puts a teammate's body from where it is."""
        placed = scale * rotation.apply(self.team.odometry(name, [time])[0]) + translation
        return np.linalg.norm(placed - self.team.in_frame_of(observer, name, [time])[0])

    def errors(self, state, observer="a"):
        time = seconds_of(state) - START
        return {n: self.error(n, *frame_of(c), time, c.scale, observer) for n, c in localized(state).items()}

    def body_error(self, tf, name, time, frame="{}/base_link", root="a/odom", observer="a"):
        """How far TF puts a robot's body from where it is."""
        position, _ = tf.lookup(root, frame.format(name), START + time)
        return np.linalg.norm(position - self.team.in_frame_of(observer, name, [time])[0])

    def assert_right(self, observer="a"):
        """Everyone in view is in place now, and nothing was ever published that is outside the node's limits."""
        errors = self.errors(self.states[observer][-1], observer)
        assert set(errors) >= set(self.sees.get(observer, ())) and max(errors.values()) < 0.1, errors
        # Three times the default of limits.max_position_std.
        assert all(error < 1.5 for state in self.states[observer] for error in self.errors(state, observer).values())


def with_clocks(offsets):
    """For `Player.tamper`: these robots' clocks are ahead by so many seconds."""

    def shift(time, topic, message):
        if offset := offsets.get(topic.split("/")[1]):
            message.header.stamp = stamp_of(seconds_of(message) + offset)
        return [(topic, message)]

    return shift


def play_recording(client, recording, frames, after_frame=lambda time: None):
    """Plays a simulated folder's odometry as robot `a` and its teammates. Frames are (time, topic, message)."""
    entries = [(time, 1, topic, message) for time, topic, message in frames]
    for name, rows in recording.odometry.items():
        name = "a" if name == "observer" else name
        client.advertise(f"/{name}/odom", Odometry)
        for row in rows:
            message = pose_message(row[0], f"{name}/odom", f"{name}/base_link", row[1:4], row[4:])
            entries.append((row[0], 0, f"/{name}/odom", message))
    states, tf = client.record("/a/correspondences", CorrespondenceArray), client.listen_to_tf()
    client.connect(*{entry[2] for entry in entries})
    client.be_known_to("a")
    entries.sort(key=lambda entry: entry[:2])
    for time, is_frame, topic, message in entries:
        client.publish(topic, message)
        if is_frame:
            after_frame(time)
            client.wait(lambda t=time: t - (seconds_of(states[-1]) if states else entries[0][0]) < LEAD, "an answer")
    client.wait(lambda: seconds_of(states[-1]) > entries[-1][0] - 1, "the last answer")
    return states[-1], tf
