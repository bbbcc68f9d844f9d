"""`mutloc replay` on simulated teams."""

import json
import re
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from test_real_robots import DATA, MUTLOC

sys.path.append(str(Path(__file__).resolve().parents[2] / "benches" / "live"))

from inputs import Inputs
from replay import replay
from restarts import recover
from turned_camera import CULPRIT, observe, turned

from evaluation import Score, score
from recording import Recording


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    if not (DATA / "make_scene.py").is_file():
        pytest.skip("the shared data is absent")
    return Inputs(DATA, tmp_path_factory.mktemp("inputs"))


@pytest.mark.parametrize(
    ("scene", "sensors", "wait", "share", "error"),
    [
        ("swarm", "shared", 4, 0.9, 0.05),
        ("parked", "shared", 6, 0.85, 0.05),
        ("relay", "shared", 12, 0.8, 0.15),
        ("swarm", "shared ranges ids", 4, 0.9, 0.035),
        ("formation", "shared ranges", 5, 0.9, 0.04),
        ("formation", "shared radio", 5, 0.9, 0.06),
        ("convoy", "ranges", 15, 0.88, 0.07),
        # On a straight stretch, the two ahead are in line with the one camera for 20 s.
        ("convoy", "", 30, 0.8, 0.12),
    ],
)
def test_a_team_is_localized_soon_and_well(inputs, scene, sensors, wait, share, error):
    recording = inputs.scene(scene, 0, **dict.fromkeys(sensors.split(), True))
    found = score(MUTLOC, recording, replay(MUTLOC, recording).states)
    assert found.wait <= wait
    assert found.share >= share
    assert found.error <= error
    assert found.wrong == 0


@pytest.mark.parametrize("shared", [False, True])
def test_a_formation_is_refused_or_placed_rightly(inputs, shared):
    """Bearings give a formation's shape and not its size, so no teammate need be localized."""
    recording = inputs.scene("formation", 2, shared=shared)
    states = replay(MUTLOC, recording).states
    assert len(states) >= len(recording.ticks) == 60
    assert sorted(states[-1]["teammates"]) == ["r1", "r2", "r3"]
    assert score(MUTLOC, recording, states, every_state=True).wrong == 0


@pytest.mark.parametrize("has_cameras", [True, False])
def test_requiring_a_certificate_withholds_the_uncertified_poses_and_no_others(inputs, tmp_path, has_cameras):
    """A link by radio alone is never certified."""
    folder = shutil.copytree(inputs.scene("swarm", 0, radio=True).folder, tmp_path / "team")
    if not has_cameras:
        (folder / "bearings.csv").write_text("t,x,y,z\n")

    def verdicts(*flags):
        lines = subprocess.check_output([MUTLOC, "replay", folder, "--json", *flags]).splitlines()
        return [teammate for line in lines for teammate in json.loads(line)["teammates"].values()]

    def is_uncertified(teammate):
        return teammate["status"] == "localized" and not teammate["certified"]

    usual = verdicts()
    assert any(it["certified"] if has_cameras else is_uncertified(it) for it in usual)
    for before, after in zip(usual, verdicts("-p", "limits.require_certificate:=true"), strict=True):
        assert (after["status"] == "localized") == before["certified"]
        assert (after.get("reason_code") == "uncertified") == is_uncertified(before)


def test_a_restart_of_the_observer_gives_no_wrong_pose_and_everyone_is_found_again(inputs):
    recovery = recover(MUTLOC, inputs, "observer_restarts", 0)
    assert recovery.score.ticks.min() < 1_790_000_025, "nobody was localized before the restart"
    assert recovery.score.wrong == 0
    assert np.isfinite(recovery.found_again).tolist() == [True] * 3


@pytest.mark.parametrize("degrees", [10, 90])
def test_a_teammate_with_a_turned_camera_is_named_and_bends_nobody(inputs, degrees):
    recording = inputs.scene("swarm", 0, shared=True)
    clean, faulty = observe(MUTLOC, recording), observe(MUTLOC, turned(inputs, recording, degrees))
    assert not clean.named
    assert faulty.named == {CULPRIT}
    assert faulty.everyone.wrong == 0
    assert faulty.others.share >= 0.7
    # Losing one camera of four costs some accuracy.
    assert faulty.others.error <= {10: 1.5, 90: 2.5}[degrees] * clean.others.error


@pytest.fixture(scope="module")
def faults(inputs):
    """Gives the folder of a fault and a seed."""

    def folder_of(name, seed=0):
        def write(folder):
            scene, spoil = inputs.generator("make_faults.py").FAULTS[name]
            scene(seed).write(folder)
            spoil(folder)

        return inputs.cached(f"{name}-{seed}", write).folder

    return folder_of


@cache
def outcome(folder):
    """The score of every state, and all the warnings and reasons."""
    states = replay(MUTLOC, Recording(folder)).states
    reasons = {teammate.get("reason") or "" for state in states for teammate in state["teammates"].values()}
    words = "\n".join(reasons.union(*(state["warnings"] for state in states)))
    return score(MUTLOC, Recording(folder), states, every_state=True), words


@pytest.mark.parametrize(
    ("fault", "advice"),
    [
        ("camera_pitched_3_deg", "`camera.rotation`"),
        ("camera_late_80_ms", "`camera.time_offset`"),
        ("track_is_the_tag_id", "`track`"),
    ],
)
def test_what_is_slightly_off_is_allowed_for_and_named(faults, fault, advice):
    runs = [[outcome(faults(name, seed)) for seed in range(6)] for name in ("clean", fault)]
    assert advice not in runs[0][0][1]
    assert advice in runs[1][0][1]
    clean, faulty = (Score.pooled(found for found, _ in outcomes) for outcomes in runs)
    assert faulty.error <= 1.5 * clean.error
    assert faulty.share >= 0.9 * clean.share
    assert faulty.covered_share >= 0.85


@pytest.mark.parametrize(
    ("fault", "advice"),
    [
        ("teammates_in_ned", "NED"),
        ("no_header_w_first", "w x y z"),
        ("teammate_in_mm", "millimetres"),
    ],
)
def test_a_mistake_is_named_and_gives_no_wrong_pose(faults, fault, advice):
    found, words = outcome(faults(fault))
    assert re.search(advice, words)
    assert found.wrong == 0


def test_a_clock_that_is_far_off_is_named_and_a_chance_fit_is_soon_withdrawn(faults):
    """Here the path of another time fits one camera's bearings for 20 s, at about the odds that a link needs."""
    found, words = outcome(faults("clock_off_37_s"))
    assert re.search("`robots.r1.time_offset` to (36.9|37.0)", words)
    assert found.wrong <= 3


def test_a_convoy_that_stays_in_line_with_its_cameras_keeps_its_spacing(inputs):
    recording = inputs.scene("convoy", 40, shared=True)
    found = score(MUTLOC, recording, replay(MUTLOC, recording).states)
    assert found.share >= 0.8
    assert found.wrong == 0


def test_the_true_names_of_a_pinwheel_outlast_a_crossing(inputs):
    recording = inputs.scene("pinwheel", 14, shared=True)
    found = score(MUTLOC, recording, replay(MUTLOC, recording).states, every_state=True)
    assert np.isfinite(found.waits).all()
    assert found.wrong == 0


def replayed_with(inputs, mishap, scene, seed, seconds=60, **sensors):
    """The score of a scene that one of the data folder's mishaps has spoilt."""

    def write(folder):
        getattr(inputs.generator("make_scene.py"), scene)(seed, seconds).write(folder, **sensors)
        getattr(inputs.generator("mishaps.py"), mishap)(folder, np.random.default_rng(seed))

    recording = inputs.cached(f"{mishap}-{scene}-{seed}", write)
    return score(MUTLOC, recording, replay(MUTLOC, recording).states)


def test_a_drone_whose_odometry_has_no_height_is_not_misplaced(inputs):
    found = replayed_with(inputs, "no_height", "swarm", 4, fov=360)
    assert found.share >= 0.6
    assert found.worst < 0.6


@pytest.mark.parametrize("seed", [22, 32], ids=["its_camera_is_blamed_first", "one_line_of_sight_fails_first"])
def test_an_observer_whose_odometry_runs_away_loses_its_poses_in_time(inputs, seed):
    found = replayed_with(inputs, "runaway", "swarm", seed, shared=True, fov=120)
    assert found.share >= 0.3
    assert found.worst < 1.5


@pytest.mark.parametrize(
    ("mishap", "sensors"), [("stall", {"shared": True, "fov": 120}), ("slip", {"fov": 360})], ids=["shared", "own"]
)
def test_an_observer_among_lamps_finds_its_team_again_after_a_fault(inputs, mishap, sensors):
    """The new link starts among many objects that are already being followed. The fault begins by 33 s of 60."""
    found = replayed_with(inputs, mishap, "swarm", 20, **sensors)
    assert found.ticks.max() - found.ticks.min() > 40
    assert found.worst < 1.3


def test_the_time_in_which_odometry_hung_does_not_hold_up_the_search(inputs):
    found = replayed_with(inputs, "stall", "swarm", 33, fov=360)
    assert found.share >= 0.45
    assert found.wrong == 0


def test_wheels_that_slip_unseen_are_suspected_at_the_first_glimpse_that_does_not_fit(inputs):
    """The observer slips by 2 m along the line of sight, so the sightings of the next 15 s fit all the same."""
    found = replayed_with(inputs, "slip", "floor", 3, seconds=120, shared=True, fov=200)
    assert found.share >= 0.7
    assert found.wrong <= 6


def test_a_camera_that_is_excluded_does_not_link_its_robot_again_by_a_chance_fit(inputs):
    found = replayed_with(inputs, "camera_stamps", "swarm", 15, shared=True, fov=120)
    assert found.share >= 0.5
    assert found.wrong == 0


def test_a_formation_whose_first_radio_paths_were_blocked_soon_has_its_true_size(inputs):
    recording = inputs.scene("formation", 10, shared=True, radio=True)
    found = score(MUTLOC, recording, replay(MUTLOC, recording).states)
    assert found.share >= 0.9
    assert found.error < 0.05
