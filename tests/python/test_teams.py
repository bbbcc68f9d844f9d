"""`mutloc replay` on simulated teams, one seed each, and the scoring that these tests share with the benchmark."""

import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from test_real_robots import DATA, MUTLOC

sys.path.append(str(Path(__file__).resolve().parents[2] / "benches" / "live"))

from decoys import shifted
from inputs import Inputs
from replay import replay
from restarts import recover
from scoring import score, score_teammate, stamps
from trajectory import Trajectory
from turned_camera import CULPRIT, observe, turned

from recording import OBSERVER, Recording


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    if not (DATA / "make_scene.py").is_file():
        pytest.skip("the shared data is absent")
    return Inputs(DATA, tmp_path_factory.mktemp("inputs"))


@pytest.mark.parametrize(
    ("scene", "wait", "share", "error"), [("swarm", 4, 0.9, 0.05), ("parked", 6, 0.85, 0.05), ("relay", 12, 0.8, 0.15)]
)
def test_a_team_that_shares_its_sightings_is_localized_soon_and_well(inputs, scene, wait, share, error):
    recording = inputs.scene(scene, 0, shared=True)
    found = score(recording, replay(MUTLOC, recording).states)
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
    assert score(recording, states, stamps(states)).wrong == 0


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
    assert faulty.others.error <= 1.5 * clean.others.error


def standing(position, yaw_degrees, times=None):
    times = np.arange(100.0, 111.0, 0.25) if times is None else times
    attitude = Rotation.from_euler("z", yaw_degrees, degrees=True).as_quat()
    return Trajectory(times, np.tile(position, (len(times), 1)), np.tile(attitude, (len(times), 1)))


def standing_team(folder, motion):
    """Ticks from 100 to 109 s. Teammates a and b are 2 m ahead of the observer, at (1, 3, 0) in its odometry frame."""
    recording = Recording(folder)
    (folder / "teammates").mkdir()
    (folder / "truth").mkdir()
    (folder / "params.yaml").write_text(f"model.motion: {motion}\n")
    recording.bearings_file(OBSERVER).write_text("t,x,y,z\n101,1,0,0\n109.5,1,0,0\n")
    standing([1, 1, 0], 90).write(recording.odometry_file(OBSERVER))
    standing([5, 5, 0], 180).write(folder / "truth" / "observer.tum")
    for name in "ab":
        standing([5, 0, 0], 0).write(recording.odometry_file(name))
        standing([3, 5, 0], 30).write(folder / "truth" / f"{name}.tum")
    return recording


def state(t, off=None, covariance=None, **more):
    """Teammate a is placed `off` from the truth, 10 m along y from its frame's origin. b is never found."""
    teammates = {"a": {"status": "unseen"}, "b": {"status": "ambiguous"}}
    if off is not None:
        teammates["a"] = {
            "status": "localized",
            "rotation": [0, 0, np.sqrt(0.5), np.sqrt(0.5)],
            "translation": np.add([1, -7, 0], off).tolist(),
            "scale": 2.0,
            "time_offset": 0.0,
            "covariance": np.ravel(0.01 * np.eye(6) if covariance is None else covariance).tolist(),
            **more,
        }
    return {"t": t, "certificate": {"status": "certified"}, "teammates": teammates}


def test_scoring_takes_the_newest_state_once_a_second(tmp_path):
    recording = standing_team(tmp_path, "planar")
    states = [
        state(100.5),
        state(102.5, [0, 0.1, 0]),
        state(105.25, [9, 0, 0]),
        state(105.75, [0.3, 0.4, 0], certified=False),
        state(107.0, [0, 2, 0]),
        state(108.0),
        state(110.0, [7, 0, 0]),
    ]
    one, both = score_teammate(recording, states, "a"), score(recording, states)
    assert one.ticks.tolist() == [103, 104, 105, 106, 107]
    assert one.errors == pytest.approx([0.1, 0.1, 0.1, 0.5, 2], abs=1e-4)
    assert (one.wait, one.share) == (3, 0.5)
    assert (both.wait, both.share) == (np.inf, 0.25)
    assert (both.error, both.worst) == pytest.approx((0.1, 2), abs=1e-4)
    assert (both.wrong_share, both.covered_share, both.certified_share) == (0.2, 0.6, 0.8)
    assert score(recording, states, stamps(states)).wrong == 3
    assert np.isnan(score_teammate(recording, states, "b").error)


# The 95% regions end at 2.448 and 2.795 standard deviations.
@pytest.mark.parametrize(("motion", "inside", "outside"), [("planar", 2.44, 2.46), ("gravity", 2.79, 2.80)])
def test_scoring_carries_the_covariance_to_the_teammate(tmp_path, motion, inside, outside):
    recording = standing_team(tmp_path, motion)
    covariance = 0.01 * np.diag([1, 1, 1, 0, 0, 0.01])
    # δx = δtx - 10 δθz, so its variance is 0.01 + 0.01 - 20 * 0.0008.
    covariance[0, 5] = covariance[5, 0] = 0.0008
    deviations = np.array([[np.sqrt(0.004), 0, 0], [0, 0.1, 0]])
    offsets = [*(inside * deviations), *(outside * deviations)]
    states = [state(100.0 + index, off, covariance) for index, off in enumerate(offsets)]
    assert score(recording, states, stamps(states)).covered.tolist() == [True, True, False, False]


def test_scoring_does_not_interpolate_across_a_silence():
    path = standing([0, 0, 0], 0, np.array([0, 0.25, 2, 2.25]))
    assert path.last_known(np.array([0.1, 1, 2, 2.1, 3])).tolist() == [0.1, 0.25, 2, 2.1, 2.25]


def test_a_decoy_is_the_same_motion_at_another_time_without_a_jump():
    times = np.arange(101.0)
    yaws = times**2 / 5000
    positions = np.cumsum(np.column_stack([np.cos(yaws), np.sin(yaws), 0 * yaws]) * times[:, None], axis=0)
    path = Trajectory(times, positions, Rotation.from_euler("z", yaws[:, None]).as_quat())
    decoy = shifted(path, 0.3)
    assert decoy.stamps.tolist() == times.tolist()
    steps = [each.in_body_frame(times[:-1], each.positions[1:]) for each in (path, decoy)]
    assert steps[1] == pytest.approx(np.roll(steps[0], -30, axis=0))
