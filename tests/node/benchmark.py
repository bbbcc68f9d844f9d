"""Measures the node's delay, CPU and memory, from images of LEDs to TF, in a team whose robots all share.

source .ros/setup.bash && python tests/node/benchmark.py
"""

import argparse
import bisect
import contextlib
import os
import struct
import tempfile
import time
from pathlib import Path

import numpy as np
from client import BEST_EFFORT, DEEP, LATCHED, Client, isolate, seconds_of, vector
from images import image_message, pinhole
from player import LEAD, Player, localized, pose_message, sightings_message
from rclpy.serialization import deserialize_message, serialize_message
from scenes import START, Team
from sensor_msgs.msg import CameraInfo, Image
from tf2_msgs.msg import TFMessage

from mutual_localization.msg import BearingArray

ODOMETRY_RATE, CAMERA_RATE = 30, 10
# An equidistant fisheye that looks up, and sees 20 degrees below the horizon.
# Larger images overrun the 512 KB of shared memory that this one process sends everything through.
SIDE, FOCAL = 600, 155.0
WARM_UP, MEASURED = 30, 60
NOISE_DEG, IN_VIEW = 0.1, 10


def render(team, seconds):
    pixels = np.zeros((SIDE, SIDE), np.uint8)
    for name in team.names[1:]:
        x, y, z = team.directions("a", name, [seconds], noise_deg=0)[0]
        u, v = SIDE / 2 + FOCAL * np.arccos(z) * np.array([x, y]) / np.hypot(x, y)
        rows, columns = np.ogrid[int(v) - 5 : int(v) + 7, int(u) - 5 : int(u) + 7]
        if 6 < min(u, v) and max(u, v) < SIDE - 7:
            spot = 250 * np.exp(-((columns - u) ** 2 + (rows - v) ** 2) / (2 * 1.3**2))
            pixels[rows, columns] = np.maximum(pixels[rows, columns], spot)
    return image_message(START + seconds, pixels)


def cpu_seconds(program):
    fields = Path(f"/proc/{program.process.pid}/stat").read_text().split()
    return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")


def percentiles(values):
    return "{:.1f} / {:.1f}".format(*np.percentile(values, [50, 99]))


def ring_around_observer(teammates):
    team = Team(["a", *(f"r{number}" for number in range(teammates))], radius=6.0)
    for index, name in enumerate(team.names):
        centre = team.paths[name][0]
        centre[:] = [*centre[:2], 2.0 + 2.0 * (index % 2)] if index else 0.0
    return team


def stamped(template, place, times, numbers):
    """Copies of a serialized message with these stamps, and these bytes at `place`. rclpy would be the bottleneck."""
    for seconds, row in zip(times, numbers, strict=True):
        whole, micros = divmod(round(seconds * 1e6), 1_000_000)
        stamp = struct.pack("<iI", START + whole, micros * 1000)
        yield seconds, template[:4] + stamp + template[12:place] + row.tobytes() + template[place + row.nbytes :]


def stretch(player, duration):
    """Time, topic and message of the next seconds. No two robots are in step. An image is yet to be rendered."""
    team, start, mark = player.team, player.time, 12345.0
    player.time += duration

    def times(rate, phase):
        return start + (np.arange(duration * rate) + phase % 1) / rate

    entries = [(seconds, "/a/image", None) for seconds in times(CAMERA_RATE, 0.13)]
    for index, name in enumerate(team.names):
        at, body = times(ODOMETRY_RATE, 0.618 * index), f"{name}/base_link"
        positions, orientations = team.odometry(name, at)
        template = serialize_message(pose_message(0, f"{name}/odom", body, [mark, 0, 0], [0, 0, 0, 1]))
        poses = stamped(template, template.index(struct.pack("<d", mark)), at, np.c_[positions, orientations.as_quat()])
        entries += [(seconds, f"/{name}/odom", message) for seconds, message in poses]
        if seen := player.shares.get(name):
            at = times(CAMERA_RATE, 0.414 * index)
            rows = np.hstack([team.directions(name, other, at, noise_deg=NOISE_DEG) for other in seen]).astype("<f4")
            template = serialize_message(sightings_message(0, body, [[mark, 0, 0]] * len(seen)))
            frames = stamped(template, template.index(struct.pack("<f", mark)), at, rows)
            entries += [(seconds, f"/{name}/sightings", message) for seconds, message in frames]
    return sorted(entries, key=lambda entry: entry[0])


def start(ros, teammates, is_shared):
    settings = "detector.type:=blob", f"bearing_noise_deg:={NOISE_DEG}", "camera.translation:=[0.0, 0.0, 0.0]"
    node, team, info = ros.start_node(*settings), ring_around_observer(teammates), pinhole(SIDE, SIDE, FOCAL)
    info.distortion_model, info.d = "equidistant", [0.0] * 4
    ros.advertise("/a/camera_info", CameraInfo, LATCHED).publish(info)
    ros.advertise("/a/image", Image)
    player = Player(ros, team, qos=BEST_EFFORT)
    ros.withdraw("/a/bearings")
    for name in team.names[1:] if is_shared else []:
        by_distance = sorted(
            team.names, key=lambda other, n=name: np.linalg.norm(team.paths[other][0] - team.paths[n][0])
        )
        player.shares[name] = by_distance[1 : IN_VIEW + 1]
    player.connect(bearings=False)
    ros.connect("/a/camera_info", "/a/image")
    return node, player


def checked_state(player):
    state = player.states["a"][-1]
    errors = player.errors(state)
    assert errors and max(errors.values()) < 0.2, errors
    return [len(localized(state)), f"{max(errors.values()):.3f}"]


def row(cells):
    return "| " + " | ".join(map(str, cells)) + " |"


def measure_delays(ros, node, player):
    def record(topic, kind):
        """Serialized messages, each with the time at which DDS received it."""
        heard = []

        def take(message, info):
            ros.received += 1
            heard.append((info["received_timestamp"] * 1e-9, message))

        ros.node.create_subscription(kind, topic, take, DEEP, raw=True)
        return heard

    heard_bearings, heard_tf = record("/a/bearings", BearingArray), record("/tf", TFMessage)
    ros.be_known_to("a")
    entries = stretch(player, WARM_UP + MEASURED)
    entries = [(t, topic, message or serialize_message(render(player.team, t))) for t, topic, message in entries]
    sent, began, warm = {}, time.monotonic(), None
    for seconds, topic, message in entries:
        while (remaining := began + seconds - time.monotonic()) > 0:
            ros.executor.spin_once(remaining)
        if seconds >= WARM_UP:
            warm = warm or (cpu_seconds(node), time.monotonic())
            sent.setdefault(topic, {})[round(seconds, 4)] = time.time()
        ros.publish(topic, message)
    cpu = (cpu_seconds(node) - warm[0]) / (time.monotonic() - warm[1])
    ros.spin(0.1)

    def key(message):
        return round(message.header.stamp.sec - START + message.header.stamp.nanosec * 1e-9, 4)

    bearings = {key(deserialize_message(message, BearingArray)): wall for wall, message in heard_bearings}
    # By teammate: when each pose's stamp was on TF, and when its frame moved.
    on_tf, moves, places = {}, {}, {}
    for wall, message in heard_tf:
        for transform in deserialize_message(message, TFMessage).transforms:
            topic, place = "/" + transform.child_frame_id, vector(transform.transform.translation)
            on_tf.setdefault((topic, key(transform)), wall)
            if np.linalg.norm(place - places.get(topic, np.inf)) > 1e-9:
                moves.setdefault(topic, []).append(wall)
            places[topic] = place

    to_bearings = [bearings[stamp] - wall for stamp, wall in sent["/a/image"].items() if stamp in bearings]
    pose_to_tf, image_to_tf = [], []
    pose_stamps, pose_walls = list(sent["/a/odom"]), list(sent["/a/odom"].values())
    for topic in (f"/{name}/odom" for name in player.localized()):
        pose_to_tf += [on_tf[topic, stamp] - wall for stamp, wall in sent[topic].items() if (topic, stamp) in on_tf]
        for stamp, wall in list(sent["/a/image"].items())[:-10]:
            # No move can be due to this image before its bearings are out and the observer's odometry has reached it.
            # The node does not wait for the teammate's.
            usable = max(bearings.get(stamp, wall), pose_walls[bisect.bisect(pose_stamps, stamp)])
            place = bisect.bisect(moves[topic], usable)
            image_to_tf += [later - wall for later in moves[topic][place : place + 1]]
    solving = [state.solve_seconds for state in player.states["a"][-2 * MEASURED :]]
    delays = [percentiles(1e3 * np.array(seconds)) for seconds in (to_bearings, image_to_tf, pose_to_tf, solving)]
    load = f"{os.getloadavg()[0]:.1f}"
    yield [*checked_state(player), *delays, f"{cpu:.0%}", f"{node.megabytes():.0f}", load]


def measure_growth(ros, node, player, minutes):
    """Plays as fast as the node keeps up, and gives a row for each sixth of the time."""
    states = player.states["a"]
    for part in range(1, 7):
        before = cpu_seconds(node)
        for _ in range(minutes):
            for seconds, topic, message in stretch(player, 10):
                ros.publish(topic, message or render(player.team, seconds))
                if message is None:
                    ros.wait(
                        lambda t=seconds: START + t - (seconds_of(states[-1]) if states else START) < LEAD / 3, "it"
                    )
            del states[:-1]
        cpu = (cpu_seconds(node) - before) / (10 * minutes)
        yield [f"{part * minutes / 6:g}", *checked_state(player), f"{cpu:.0%}", f"{node.megabytes():.0f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("teammates", type=int, nargs="*", default=[5, 20])
    parser.add_argument("--unshared", action="store_true", help="only the observer has a camera")
    parser.add_argument("--minutes", type=int, help="play this long, faster than real time, to see what grows")
    arguments = parser.parse_args()
    if arguments.minutes:
        titles = ["minutes", "localized", "error (m)", "CPU", "MB"]
    else:
        titles = [
            "localized",
            "error (m)",
            "image to bearings",
            "image to TF",
            "pose to TF",
            "update",
            "CPU",
            "MB",
            "load",
        ]
    print("Delays are in ms, as median / 99th percentile. CPU is a share of one core, per second of data.\n")
    print(row(["teammates", *titles]), "|---" * (len(titles) + 1) + "|", sep="\n", flush=True)
    for teammates in arguments.teammates:
        with tempfile.TemporaryDirectory() as folder:
            isolate(folder)
            with contextlib.closing(Client(Path(folder))) as ros:
                parts = ros, *start(ros, teammates, not arguments.unshared)
                for cells in measure_growth(*parts, arguments.minutes) if arguments.minutes else measure_delays(*parts):
                    print(row([teammates, *cells]), flush=True)


if __name__ == "__main__":
    main()
