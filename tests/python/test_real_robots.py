"""`mutloc` on recordings of real robots, scored against their truth. `pytest -s -m ""` prints the figures."""

import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pytest

sys.path.append(str(Path(__file__).resolve().parents[2] / "benches" / "live"))

from inputs import Inputs
from replay import replay

from evaluation import known, score, scores
from recording import OBSERVER, Recording

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT.parent / "shared" / "data"
MUTLOC = os.environ.get("MUTLOC", str(ROOT / "target" / "debug" / "mutloc"))

pytestmark = pytest.mark.skipif(not (DATA / "mrclam").is_dir(), reason="the shared data is absent")


def recordings(pattern, count):
    folders = sorted(DATA.glob(pattern))
    assert len(folders) == count
    return [Recording(folder) for folder in folders]


def solve(folder):
    return json.loads(subprocess.run([MUTLOC, "solve", folder, "--json"], capture_output=True, check=True).stdout)


def solve_each(folders):
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(solve, folders))


@cache
def solve_all(kind, observers="12345"):
    """The root mean square error over the whole recording of each localized teammate, and the others' reasons."""
    found, reasons = [], []
    chosen = recordings(f"mrclam/robot[{observers}]_{kind}", len(observers))
    for recording, solution in zip(chosen, solve_each([recording.folder for recording in chosen]), strict=True):
        print(f"{recording.folder.name}: {solution['solve_seconds']:.2f} s, {solution['certificate']['status']}")
        times = recording.odometry(OBSERVER).stamps[::20]
        throughout = scores(MUTLOC, recording, [{"t": t, **solution} for t in times], every_state=True)
        for name, verdict in solution["teammates"].items():
            if verdict["status"] == "localized":
                found.append(np.sqrt(np.mean(known(throughout[name].errors) ** 2)))
                print(f"  {name}: {found[-1]:.3f} m, {verdict['sightings']} sightings")
            else:
                reasons.append(verdict["reason"])
                print(f"  {name}: {verdict['status']}: {verdict['reason']}")
    if found:
        print(f"{kind}: {len(found)} localized, median {np.median(found):.3f} m, worst {max(found):.3f} m")
    return np.array(found), reasons


def test_mrclam_tracks():
    found, _ = solve_all("tracks")
    assert len(found) == 20
    assert np.median(found) <= 0.04
    assert found.max() <= 0.25


@pytest.mark.parametrize(("observers", "least"), [("13", 7), pytest.param("12345", 16, marks=pytest.mark.long)])
def test_mrclam_loose_detections_among_landmarks(observers, least):
    """The first observer's heading is 2° off for some seconds at a time, and the fourth's focal length by 4%."""
    found, _ = solve_all("loose", observers)
    assert len(found) >= least
    assert found.max() <= 0.25


@pytest.mark.parametrize(
    ("observer", "seed", "sensors", "least_share"),
    [
        # Landmarks flicker where a teammate that is not detected should be.
        pytest.param("robot1", 100, {"shared": True, "landmarks": True}, 0.5, id="among_landmarks"),
        # Eight sightings are taken at once, all off by one error.
        pytest.param("robot4", 4, {"shared": True}, 0.65, id="shared"),
        # The observer drifts until no few sightings can place it again.
        pytest.param("robot1", 11, {"shared": True}, 0.65, id="adrift"),
        # Only a loop of all five decides, and not every step towards it is a gain.
        pytest.param("robot4", 4, {"shared": True, "landmarks": True}, 0.6, id="loop_among_landmarks"),
        # One teammate's object is taken for another's, and walks away.
        pytest.param("robot5", 5, {}, 0.35, id="one_camera"),
        # Turns start within gaps of the odometry.
        pytest.param(
            "robot4",
            0,
            {"odometry": "wheel", "shared": True, "landmarks": True, "ranges": True, "ids": True},
            0.55,
            id="dead_reckoning",
        ),
        # Soon after the links, the scale that all share is far from its prior.
        pytest.param(
            "robot5",
            0,
            {"odometry": "wheel", "shared": True, "landmarks": True, "ranges": True, "ids": True},
            0.55,
            id="shared_scale",
        ),
    ],
)
def test_mrclam_is_followed(tmp_path, observer, seed, sensors, least_share):
    recording = Inputs(DATA, tmp_path).mrclam(observer, seed, **sensors)
    # Only dead reckoning comes near this limit. With the default, the next test has it.
    sure_headings = replay(MUTLOC, recording, "--param", "limits.max_rotation_std_deg:=5.0")
    total = score(MUTLOC, recording, sure_headings.states)
    print(f"{total.share:.0%} of the time, {total.wrong} poses over 1 m off")
    assert total.share >= least_share
    assert total.wrong <= total.published / 1000


@pytest.mark.parametrize(
    "observer",
    [
        # Its heading once drifts by over four standard deviations unseen, which gives the wrong poses.
        pytest.param("robot4", id="unseen_drift"),
        # Three sources fail together. With only the longest unchecked left out, the team's scale ends 11% off.
        pytest.param("robot3", id="several_suspects"),
    ],
)
def test_mrclam_dead_reckoning_is_followed_with_the_default_limits(tmp_path, observer):
    recording = Inputs(DATA, tmp_path).mrclam(observer, 0, "wheel", shared=True, landmarks=True, ranges=True, ids=True)
    total = score(MUTLOC, recording, replay(MUTLOC, recording).states)
    assert total.share >= 0.8
    assert total.error <= 0.15
    assert total.wrong <= total.published / 50


def test_mrclam_track_that_was_given_to_the_wrong_teammate_does_not_drag_it_along():
    (recording,) = recordings("mrclam/robot1_tracks", 1)
    total = score(MUTLOC, recording, replay(MUTLOC, recording).states)
    assert total.published > 0
    assert total.wrong == 0


def with_decoys(source, folder, generator):
    """The recording with each teammate's path played from another time, so that no marker is on it."""
    (folder / "teammates").mkdir(parents=True)
    for name in ["bearings.csv", "observer.tum", "params.yaml"]:
        shutil.copy(source / name, folder)
    for path in sorted((source / "teammates").iterdir()):
        poses = np.loadtxt(path)
        there_and_back = np.concatenate([poses, poses[::-1]])
        shift = int(len(poses) * generator.uniform(0.1, 1.9))
        decoy = np.roll(there_and_back, -shift, axis=0)[: len(poses)]
        np.savetxt(folder / "teammates" / path.name, np.column_stack([poses[:, 0], decoy[:, 1:]]), fmt="%.5f")
    return folder


@pytest.mark.long
def test_mrclam_paths_that_nobody_drove_are_not_localized(tmp_path):
    generator, sources = np.random.default_rng(0), sorted((DATA / "mrclam").glob("robot[35]_loose"))
    folders = [with_decoys(source, tmp_path / source.name, generator) for source in sources]
    statuses = [verdict["status"] for solution in solve_each(folders) for verdict in solution["teammates"].values()]
    print(f"decoys: {statuses.count('localized')} of {len(statuses)} localized")
    assert len(statuses) == 8
    assert "localized" not in statuses


def test_mrclam_dead_reckoning_is_solved_roughly_or_refused_with_a_reason():
    found, reasons = solve_all("wheel", "35")
    assert len(found) + len(reasons) == 8
    assert all(reasons)
    assert np.all(found <= 2.0)


def test_mrclam_dead_reckoning_is_replayed_with_a_reason_for_each_refusal_and_no_wrong_pose(tmp_path):
    """No teammate need be localized. The odometry leads the cameras by 0.25 s, which any identity could explain."""
    recording = Inputs(DATA, tmp_path).mrclam("robot3", 0, "wheel", shared=True)
    states = replay(MUTLOC, recording).states
    assert len(states) >= len(recording.ticks) > 600
    assert sorted(states[-1]["teammates"]) == recording.teammates
    verdicts = [verdict for state in states for verdict in state["teammates"].values()]
    assert all(verdict["reason"] for verdict in verdicts if verdict["status"] != "localized")
    total = score(MUTLOC, recording, states, every_state=True)
    print(f"wheel: {total.published} poses of {total.chances} published, {total.wrong} over 1 m off")
    assert total.wrong == 0


def test_euroc_drones_are_followed_through_drift():
    for recording in recordings("euroc/drone*", 3):
        states = replay(MUTLOC, recording).states
        assert len(recording.teammates) == 2
        for name, found in scores(MUTLOC, recording, states, every_state=True).items():
            figures = f"{found.share:.0%} of the time, median {found.error:.3f} m, worst {found.worst:.2f} m"
            print(f"{recording.folder.name} sees {name}: {figures}")
            assert found.share >= 0.75
            assert found.error <= 0.15
