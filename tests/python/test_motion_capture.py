"""Truth whose axes or bodies are not the odometry's. The estimate is exact, so any error is the truth's."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from test_bags import mutloc

TIMES = np.arange(0, 60, 0.05)
FLIP, NED_FROM_ENU = Rotation.from_quat([1, 0, 0, 0]), Rotation.from_quat([1, 1, 0, 0])
# Where the odometry's body lies in motion capture's.
OFFSETS = {
    "observer": ([0.04, -0.03, 0.02], Rotation.from_rotvec([1, -1.5, 2.4], degrees=True)),
    "a": ([-0.02, 0.05, -0.03], Rotation.from_rotvec([-2, 1, -1], degrees=True)),
}


def path_of(name, is_planar):
    phase = TIMES + (0 if name == "observer" else 17)
    yaw = 0.1 * phase + np.sin(0.6 * phase)
    position = np.cumsum(0.02 * np.c_[np.cos(yaw), np.sin(yaw), 0 * yaw], axis=0) + [0, 3 * (name == "a"), 0]
    tilt = np.c_[np.sin(0.9 * phase), np.cos(1.3 * phase)] * (0 if is_planar else 0.3)
    return position + np.outer(tilt[:, 0], [0, 0, 1]), Rotation.from_euler("ZYX", np.c_[yaw, tilt])


def write(path, position, rotation):
    path.parent.mkdir(exist_ok=True)
    np.savetxt(path, np.c_[TIMES + 100, position, rotation.as_quat()], fmt="%.9f")


def evaluate(folder, truth, *flags, is_planar=False, odometry=lambda *pose: pose):
    for name in OFFSETS:
        pose = path_of(name, is_planar)
        write(folder / ("observer.tum" if name == "observer" else "teammates/a.tum"), *odometry(*pose))
        write(folder / f"truth/{name}.tum", *truth(name, *pose))
    (folder / "bearings.csv").write_text("t,x,y,z\n101,1,0,0\n159,1,0,0\n")
    exact = {"a": {"status": "localized", "rotation": [0, 0, 0, 1], "translation": [0, 0, 0]}}
    (folder / "states").write_text("".join(json.dumps({"t": t, "teammates": exact}) + "\n" for t in range(100, 160)))
    return json.loads(mutloc("evaluate", folder, "--states", folder / "states", "--json", *flags))


def in_ned(_, position, rotation):
    return NED_FROM_ENU.apply(position), NED_FROM_ENU * rotation * FLIP


def of_motion_capture(name, position, rotation):
    """With 0.5 mm and 0.05 degrees of noise."""
    (shift, turn), noise = OFFSETS[name], np.random.default_rng(len(name)).normal(size=(2, *position.shape))
    rotation = rotation * turn.inv()
    return position - rotation.apply(shift) + 5e-4 * noise[0], rotation * Rotation.from_rotvec(0.05 * noise[1], True)


@pytest.mark.parametrize("is_planar", [True, False])
def test_truth_in_ned_gets_a_warning_and_can_be_declared(tmp_path, is_planar):
    found = evaluate(tmp_path, in_ned, is_planar=is_planar)
    (warning,) = found["warnings"]
    assert "the truth of observer, a is upside down" in warning and "--truth-axes ned" in warning
    assert found["overall"]["median_error"] > 1
    found = evaluate(tmp_path, in_ned, "--truth-axes", "ned", is_planar=is_planar)
    assert found["warnings"] == [] and found["overall"]["worst_error"] < 1e-6


def test_body_offsets_are_fitted_and_taken_out(tmp_path):
    plain = evaluate(tmp_path, of_motion_capture)
    assert plain["overall"]["median_error"] > 0.1 and (plain["warnings"], plain["body_offsets"]) == ([], {})
    fitted = evaluate(tmp_path, of_motion_capture, "--fit-body-offsets")
    assert fitted["overall"]["median_error"] < 0.02
    assert_offsets(fitted, 0.002, 0.05)


def assert_offsets(found, metres, degrees):
    for name, (shift, turn) in OFFSETS.items():
        offset = found["body_offsets"][name]
        assert offset["undecided"] == []
        assert np.abs(np.subtract(offset["translation"], shift)).max() < metres
        assert np.degrees((Rotation.from_quat(offset["rotation"]) * turn.inv()).magnitude()) < degrees


def test_the_fit_bears_drift_a_wrong_scale_and_a_reset(tmp_path):
    def poor(position, rotation):
        walk = np.cumsum(np.random.default_rng(1).normal(size=position.shape), axis=0) * 0.001
        return 0.97 * position + walk + 20.0 * (TIMES[:, None] > 31), rotation

    assert_offsets(evaluate(tmp_path, of_motion_capture, "--fit-body-offsets", odometry=poor), 0.01, 0.2)


def test_a_ground_robots_height_is_left_undecided(tmp_path):
    found = evaluate(tmp_path, of_motion_capture, "--fit-body-offsets", is_planar=True)
    for name, (shift, _) in OFFSETS.items():
        offset = found["body_offsets"][name]
        assert offset["undecided"] == ["z"]
        assert offset["translation"] == pytest.approx([*shift[:2], 0], abs=0.01)
