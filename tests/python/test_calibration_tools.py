"""The files of camera_calibration, Basalt, OCamCalib and Kalibr, against each tool's own equations."""

import json

import cv2
import numpy as np
import pytest
from test_detect import GRID, ROOT, STILL, assert_agree, camera_matrix, grid_bearings, kalibr_file

SAMPLES = ROOT.parent / "shared/data/faults/calibration"
SIZE, PINHOLE = (640, 480), {"fx": 301.0, "fy": 299.0, "cx": 322.5, "cy": 236.0}
K = camera_matrix(**PINHOLE)
PLUMB_BOB, RATIONAL = [-0.11, 0.02, 0.001, -0.002, 0.004], [0.3, -0.02, 0.001, -0.002, 0.016, 0.57, -0.06, 0.03]
FISHEYE = [0.02, -0.01, 0.004, -0.001]


def by_opencv(bearings, k, d):
    if len(d) == 4:
        return cv2.fisheye.projectPoints(bearings[None], STILL, STILL, k, np.array(d))[0]
    return cv2.projectPoints(bearings, STILL, STILL, k, np.array(d, float))[0]


def unified(bearings, alpha, beta=1.0, xi=0.0, k=K):
    """Basalt's ucm and eucm, and with xi its ds."""
    x, y, z = (bearings + [0, 0, xi]).T
    depth = alpha * np.sqrt(beta * (x**2 + y**2) + z**2) + (1 - alpha) * z
    return np.c_[x / depth, y / depth, np.ones_like(x)] @ k[:2].T


def all_over(folder, path, *parameters):
    pixels, bearings = grid_bearings(folder, SIZE, path, *parameters)
    assert len(pixels) == GRID**2
    return pixels, bearings


def ost(name, k, d, p=None):
    """In the calibrator's layout. A stereo pair is two of these."""
    keys = {"camera matrix": k, "distortion": [d], "rectification": np.eye(3)}
    keys["projection"] = np.c_[k if p is None else p, STILL]
    blocks = [key + "".join("\n" + " ".join(f"{it:8f}" for it in row) for row in rows) for key, rows in keys.items()]
    start = ["# oST version 5.0 parameters\n", "[image]", f"width\n{SIZE[0]}", f"height\n{SIZE[1]}", f"[{name}]"]
    return "\n\n".join(start + blocks) + "\n"


@pytest.mark.parametrize("d", [PLUMB_BOB, RATIONAL, FISHEYE], ids=["plumb_bob", "rational", "fisheye"])
def test_ost(tmp_path, d):
    (path := tmp_path / "ost.txt").write_text(ost("narrow_stereo", K, d))
    pixels, bearings = all_over(tmp_path, path)
    assert_agree(pixels, by_opencv(bearings, K, d))


def test_ost_of_a_stereo_pair_and_its_rectified_images(tmp_path):
    p = camera_matrix(280, 280, 310, 250)
    text = ost("narrow_stereo/left", K, RATIONAL) + ost("narrow_stereo/right", K, PLUMB_BOB, p)
    (path := tmp_path / "ost.txt").write_text(text)
    pixels, bearings = all_over(tmp_path, path, "camera.calibration_camera:=right", "camera.rectified:=true")
    assert_agree(pixels, by_opencv(bearings, p, [0] * 5))


def named(keys, values):
    return dict(zip(keys.split(), values, strict=True))


@pytest.mark.parametrize(
    ("model", "lens", "project"),
    [
        ("pinhole", {}, lambda it: by_opencv(it, K, [0] * 5)),
        ("pinhole-radtan8", named("k1 k2 p1 p2 k3 k4 k5 k6", RATIONAL), lambda it: by_opencv(it, K, RATIONAL)),
        ("kb4", named("k1 k2 k3 k4", FISHEYE), lambda it: by_opencv(it, K, FISHEYE)),
        ("ds", {"xi": -0.2, "alpha": 0.58}, lambda it: unified(it, 0.58, xi=-0.2)),
        ("eucm", {"alpha": 0.59, "beta": 1.13}, lambda it: unified(it, 0.59, 1.13)),
        ("ucm", {"alpha": 0.45}, lambda it: unified(it, 0.45)),
    ],
)
def test_basalt(tmp_path, model, lens, project):
    other = {"camera_type": "pinhole", "intrinsics": named("fx fy cx cy", [100, 100, 50, 50])}
    rig = {
        "intrinsics": [other, {"camera_type": model, "intrinsics": PINHOLE | lens}],
        "resolution": [[100, 100], SIZE],
        "vignette": [{"value0": 0, "value1": 50000000000, "value2": [[1.0], [0.9]]}],
    }
    (path := tmp_path / "calibration.json").write_text(json.dumps({"value0": rig}, indent=4))
    pixels, bearings = all_over(tmp_path, path, "camera.calibration_camera:=cam1")
    assert_agree(pixels, project(bearings))


def assert_as_in_ocamcalib(folder, path, direct, centre, affine):
    """Its cam2world has x down the image, y to the right and z backwards."""
    pixels, bearings = all_over(folder, path)
    c, d, e = affine
    x, y = np.linalg.solve([[c, d], [e, 1]], (pixels[:, ::-1] - centre).T)
    rays = np.c_[y, x, -np.polyval(direct[::-1], np.hypot(x, y))]
    assert np.abs(bearings - rays / np.linalg.norm(rays, axis=1, keepdims=True)).max() < 1e-8
    return bearings


def test_ocamcalib(tmp_path):
    direct, centre, affine = [-180.0, 0.0, 1.9e-3, -2e-6, 1.1e-8], [231.0, 327.5], [1.02, 0.01, -0.03]
    lines = [5, *direct], [2, 290.0, 170.0], centre, affine, SIZE[::-1]
    path = tmp_path / "calib_results.txt"
    path.write_text("".join(f"#a comment\n\n{' '.join(map(str, line))} \n\n" for line in lines))
    assert assert_as_in_ocamcalib(tmp_path, path, direct, centre, affine)[:, 2].min() < 0


@pytest.mark.parametrize("d", [PLUMB_BOB, RATIONAL], ids=["five", "eight"])
def test_kalibr_with_opencvs_coefficients(tmp_path, d):
    pixels, bearings = all_over(tmp_path, kalibr_file(tmp_path, "pinhole", [*PINHOLE.values()], "radtan", d, SIZE))
    assert_agree(pixels, by_opencv(bearings, K, d))


def test_kalibr_eucm(tmp_path):
    path = kalibr_file(tmp_path, "eucm", [0.59, 1.13, *PINHOLE.values()], "none", [], SIZE)
    pixels, bearings = all_over(tmp_path, path)
    assert_agree(pixels, unified(bearings, 0.59, 1.13))


@pytest.mark.skipif(not SAMPLES.exists(), reason=f"{SAMPLES} is absent")
def test_the_samples(tmp_path):
    for name, k3 in ("ost.txt", 0), ("kalibr_five_coefficients.yaml", 0.01):
        pixels, bearings = all_over(tmp_path, SAMPLES / name)
        k = camera_matrix(512.3, 511.1, 321.4, 238.9)
        assert_agree(pixels, by_opencv(bearings, k, [-0.212, 0.071, 0.0004, -0.0009, k3]))
    pixels, bearings = all_over(tmp_path, SAMPLES / "basalt.json")
    assert_agree(pixels, unified(bearings, 0.58, xi=-0.21, k=camera_matrix(221.5, 221.2, 321.4, 238.9)))
    lines = (SAMPLES / "ocamcalib.txt").read_text().splitlines()
    direct, _, centre, affine, _ = (np.array(it.split(), float) for it in lines if it[:1].isdigit())
    assert_as_in_ocamcalib(tmp_path, SAMPLES / "ocamcalib.txt", direct[1:], centre, affine)
