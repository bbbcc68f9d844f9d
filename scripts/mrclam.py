#!/usr/bin/env python3
"""Turns a data set of UTIAS MRCLAM into five recording folders with truth, one with each robot as the observer.

The data is by Leung, Halpern, Barfoot and Liu (IJRR 2011): http://asrl.utias.utoronto.ca/datasets/mrclam/
"""

import argparse
import cmath
import math
import random
import sys
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

# The subjects that are robots. The others are landmarks.
ROBOTS = range(1, 6)
# Seconds between the poses that are written.
PERIOD = 0.1
# Standard deviations of `--odometry drift` after one metre, in metres and radians: wheels with a gyro.
POSITION_DRIFT, HEADING_DRIFT = 0.02, math.radians(0.5)
# The standard deviation of a range, which is measured from the barcode's size: metres, plus a share of the range.
RANGE_STD, RANGE_STD_SHARE = 0.03, 0.05
PARAMETERS = "/**:\n  ros__parameters:\n    model.motion: planar\n    bearing_noise_deg: 1.0\n"

Rows = list[list[float]]


class BadInput(Exception):
    """What is wrong, where, and what to do."""


class Pose(NamedTuple):
    stamp: float
    position: complex
    heading: float


def read_tables(source: Path) -> dict[str, Rows]:
    """Return the tables by file name, from the archive or from the folder that it unpacks to."""
    columns = {"Barcodes.dat": 2}
    for kind, count in ("Groundtruth", 4), ("Odometry", 3), ("Measurement", 4):
        columns |= {f"Robot{robot}_{kind}.dat": count for robot in ROBOTS}
    members: list[Path] | list[zipfile.Path]
    if source.is_dir():
        members = list(source.rglob("*.dat"))
    else:
        archive = zipfile.ZipFile(source)
        members = [zipfile.Path(archive, name) for name in archive.namelist()]
    tables = {}
    for name, count in columns.items():
        found = [member for member in members if member.name == name]
        if len(found) != 1:
            raise BadInput(f"{source} has {len(found)} files called {name}; give one data set, such as MRCLAM6.zip")
        tables[name] = list(parse(found[0].read_text(encoding="utf-8-sig", errors="replace"), count, str(found[0])))
        if not tables[name]:
            raise BadInput(f"{found[0]} has no data; download it again")
    return tables


def parse(text: str, columns: int, place: str) -> Iterator[list[float]]:
    for number, line in enumerate(text.splitlines(), 1):
        if cells := line.partition("#")[0].split():
            try:
                row = [float(cell) for cell in cells]
            except ValueError:
                row = []
            if len(row) != columns or not all(map(math.isfinite, row)):
                raise BadInput(f"{place}, line {number}: is not {columns} numbers; download it again")
            yield row


def thinned(poses: Iterable[Pose]) -> list[Pose]:
    """Keep the first pose of each period. Where motion capture lost the robot, the gap stays."""
    periods: dict[int, Pose] = {}
    for pose in poses:
        periods.setdefault(int(pose.stamp / PERIOD), pose)
    return list(periods.values())


def dead_reckoning(commands: Rows) -> Iterator[Pose]:
    """Integrate the commanded speed and rate of turn. Each holds until the next."""
    pose = Pose(commands[0][0], 0j, 0.0)
    yield pose
    for (start, speed, rate), (end, _, _) in pairwise(commands):
        steps = math.ceil((end - start) / PERIOD)
        for step in range(1, steps + 1):
            seconds = (end - start) / steps
            move = cmath.rect(speed * seconds, pose.heading + rate * seconds / 2)
            pose = Pose(start + step * seconds, pose.position + move, pose.heading + rate * seconds)
            yield pose


def drifting(truth: list[Pose], strength: float, generator: random.Random) -> Iterator[Pose]:
    """Retrace the true path from the origin, with errors that are a random walk over the distance travelled."""
    position, turn = 0j, -truth[0].heading
    yield Pose(truth[0].stamp, position, 0.0)
    for before, after in pairwise(truth):
        step = after.position - before.position
        x, y, heading = (generator.gauss(0, strength * math.sqrt(abs(step))) for _ in range(3))
        turn += HEADING_DRIFT * heading
        position += (step + POSITION_DRIFT * complex(x, y)) * cmath.rect(1, turn)
        yield Pose(after.stamp, position, after.heading + turn)


def tum(poses: Iterable[Pose]) -> str:
    return "".join(
        f"{stamp:.3f} {at.real:.5f} {at.imag:.5f} 0 0 0 {math.sin(heading / 2):.7f} {math.cos(heading / 2):.7f}\n"
        for stamp, at, heading in poses
    )


def bearings(measurements: Rows, robot_barcodes: set[float], options: argparse.Namespace) -> str:
    """The second column is headed "Subject #", but holds the barcode. The camera is at the body's origin.

    What the data set calls a range is the depth along the optical axis.
    """
    lines = [["t", "x", "y", "z"] + ["depth", "range_std"] * options.ranges + ["id"] * options.ids]
    # Sorted by angle, so that the order within an image says nothing of who is who.
    for stamp, barcode, metres, angle in sorted(measurements, key=lambda row: (row[0], row[3])):
        if options.landmarks or barcode in robot_barcodes:
            measured = [f"{metres:.3f}", f"{RANGE_STD + RANGE_STD_SHARE * metres:.3f}"] if metres > 0 else ["", ""]
            direction = [f"{stamp:.3f}", f"{math.cos(angle):.5f}", f"{math.sin(angle):.5f}", "0"]
            lines.append(direction + measured * options.ranges + [f"{barcode:.0f}"] * options.ids)
    return "".join(",".join(cells) + "\n" for cells in lines)


def recordings(tables: dict[str, Rows], options: argparse.Namespace) -> Iterator[tuple[str, str]]:
    """Yield each file's path and text."""
    generator = random.Random(options.seed)
    barcodes = {barcode for subject, barcode in tables["Barcodes.dat"] if subject in ROBOTS}
    for robot in ROBOTS:
        captured = sorted(tables[f"Robot{robot}_Groundtruth.dat"])
        truth = thinned(Pose(stamp, complex(x, y), heading) for stamp, x, y, heading in captured)
        if options.odometry == "wheel":
            odometry = tum(thinned(dead_reckoning(sorted(tables[f"Robot{robot}_Odometry.dat"]))))
        else:
            odometry = tum(drifting(truth, float(options.odometry == "drift"), generator))
        name, true_path = f"robot{robot}", tum(truth)
        seen = bearings(tables[f"Robot{robot}_Measurement.dat"], barcodes, options)
        yield f"{name}/params.yaml", PARAMETERS
        yield f"{name}/observer.tum", odometry
        yield f"{name}/truth/observer.tum", true_path
        yield f"{name}/bearings.csv", seen
        for observer in (f"robot{other}" for other in ROBOTS if other != robot):
            yield f"{observer}/teammates/{name}.tum", odometry
            yield f"{observer}/truth/{name}.tum", true_path
            if not options.own_camera:
                yield f"{observer}/teammate_bearings/{name}.csv", seen


def convert(options: argparse.Namespace) -> None:
    output = options.output.resolve()
    if output.exists() and (not output.is_dir() or any(output.iterdir())):
        raise BadInput(f"{options.output} exists already; give a new or empty folder")
    tables = read_tables(options.source)
    output.parent.mkdir(parents=True, exist_ok=True)
    # The folder takes its name only when it is whole.
    with tempfile.TemporaryDirectory(dir=output.parent) as scratch:
        staged = Path(scratch) / "recordings"
        for name, text in recordings(tables, options):
            (staged / name).parent.mkdir(parents=True, exist_ok=True)
            (staged / name).write_text(text)
        staged.rename(output)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path, help="the download, such as MRCLAM6.zip, or its unpacked folder")
    parser.add_argument("output", type=Path, help="a new folder, which gets robot1 to robot5")
    parser.add_argument(
        "--odometry",
        choices=["drift", "mocap", "wheel"],
        default="drift",
        help="motion capture plus 2 cm and 0.5° per root metre (the default), motion capture, or commanded speeds",
    )
    parser.add_argument("--own-camera", action="store_true", help="leave out the teammates' sightings")
    parser.add_argument("--landmarks", action="store_true", help="keep the sightings of landmarks")
    parser.add_argument("--ranges", action="store_true", help="keep the measured ranges")
    parser.add_argument("--ids", action="store_true", help="keep the barcodes")
    parser.add_argument("--seed", type=int, default=0, help="draws the drift")
    options = parser.parse_args()
    try:
        convert(options)
    except zipfile.BadZipFile as error:
        sys.exit(f"error: {options.source}: {error}; download it again")
    except (BadInput, OSError) as error:
        sys.exit(f"error: {error}")
    print(f"Wrote five recordings. Next: mutloc evaluate {options.output / 'robot1'}")


if __name__ == "__main__":
    main()
