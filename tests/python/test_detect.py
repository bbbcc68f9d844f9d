"""`mutloc detect` against OpenCV, and against the papers of the models that OpenCV lacks."""

import json
import os
import re
import subprocess
from pathlib import Path

import cv2
import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[2]
MUTLOC = os.environ.get("MUTLOC", str(ROOT / "target/debug/mutloc"))
CALIBRATIONS = ROOT.parent / "shared/data/calibration"
TOLERANCE = 0.01  # pixels
STILL = np.zeros(3)
GRID = 31


def run(*arguments):
    return subprocess.run([MUTLOC, "detect", *map(str, arguments)], capture_output=True, text=True, check=False)


def detect(*arguments):
    result = run("--json", *arguments)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)["detections"]


def grid_bearings(folder, size, calibration, *parameters):
    """Lights single pixels all over an image, out to its corners, and returns them with their bearings."""
    image = np.zeros(size[::-1], np.uint8)
    columns, rows = (np.linspace(1, side - 2, GRID).round().astype(int) for side in size)
    image[np.ix_(rows, columns)] = 255
    cv2.imwrite(str(folder / "grid.png"), image)
    settings = [f"-p{each}" for each in ("detector.type:=blob", "detector.blob.min_area:=1", *parameters)]
    found = detect(folder / "grid.png", "--calibration", calibration, *settings)
    pixels, bearings = (np.array([each[key] for each in found]) for key in ("pixel", "bearing"))
    assert np.allclose(np.linalg.norm(bearings, axis=1), 1)
    assert np.abs(pixels - pixels.round()).max() < 1e-6
    return pixels, bearings


def assert_agree(ours, theirs):
    error = np.linalg.norm(ours - theirs.reshape(-1, 2), axis=1).max()
    print(f"{len(ours)} pixels, at worst {error:.1e} px apart")
    assert error < TOLERANCE


def camera_matrix(fx, fy, cx, cy):
    return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1.0]])


def kalibr_file(folder, model, intrinsics, distortion, coefficients, size):
    path = folder / "camchain.yaml"
    path.write_text(
        f"cam0:\n  camera_model: {model}\n  intrinsics: {intrinsics}\n  distortion_model: {distortion}\n"
        f"  distortion_coeffs: {coefficients}\n  resolution: {list(size)}\n"
    )
    return path


def ros_file(folder, size, model, **matrices):
    path = folder / "camera.yaml"
    lines = [f"image_width: {size[0]}", f"image_height: {size[1]}", f"distortion_model: {model}"]
    lines += [f"{name}:\n  data: {np.ravel(values).tolist()}" for name, values in matrices.items()]
    path.write_text("\n".join(lines))
    return path


def real_calibration(name):
    """The file, and a reader of its lists."""
    path = CALIBRATIONS / name
    if not path.exists():
        pytest.skip(f"{path} is absent")

    def numbers(group, key):
        listed = re.search(rf"^{group}:.*?{key}: (\[.*?\])", path.read_text(), re.MULTILINE | re.DOTALL)
        return np.array(json.loads(listed[1]), float)

    return path, numbers


def real_kalibr_camera(folder, name, camera):
    path, numbers = real_calibration(name)
    size = tuple(numbers(camera, "resolution").astype(int))
    pixels, bearings = grid_bearings(folder, size, path, f"camera.calibration_camera:={camera}")
    assert len(pixels) == GRID**2
    return pixels, bearings, camera_matrix(*numbers(camera, "intrinsics")), numbers(camera, "distortion_coeffs")


@pytest.mark.parametrize("camera", ["cam0", "cam1"])
def test_real_radtan(tmp_path, camera):
    pixels, bearings, k, d = real_kalibr_camera(tmp_path, "euroc_mav_kalibr.yaml", camera)
    assert_agree(pixels, cv2.projectPoints(bearings, STILL, STILL, k, d)[0])


def test_real_plumb_bob(tmp_path):
    path, numbers = real_calibration("ros_camera_info.yaml")
    pixels, bearings = grid_bearings(tmp_path, (640, 480), path)
    k, d = numbers("camera_matrix", "data").reshape(3, 3), numbers("distortion_coefficients", "data")
    assert len(pixels) == GRID**2
    assert_agree(pixels, cv2.projectPoints(bearings, STILL, STILL, k, d)[0])


@pytest.mark.parametrize("camera", ["cam0", "cam1"])
@pytest.mark.parametrize("name", ["tum_vi_kalibr.yaml", "rs_t265_kalibr.yaml"])
def test_real_equidistant(tmp_path, name, camera):
    pixels, bearings, k, d = real_kalibr_camera(tmp_path, name, camera)
    ahead = bearings[:, 2] > 0
    assert_agree(pixels[ahead], cv2.fisheye.projectPoints(bearings[None, ahead], STILL, STILL, k, d)[0])
    # OpenCV stops at 90 degrees from the axis. The corners are past that: Kannala and Brandt, 2006.
    assert not ahead.all()
    angle, around = np.arccos(bearings[:, 2]), np.arctan2(bearings[:, 1], bearings[:, 0])
    radius = angle * np.polyval([*d[::-1], 1], angle**2)
    assert_agree(pixels, np.c_[radius * np.cos(around), radius * np.sin(around), np.ones_like(angle)] @ k[:2].T)


def test_rational_polynomial(tmp_path):
    k, d = camera_matrix(605, 604, 638, 366), np.array([0.52, -2.7, 0.0006, -0.0002, 1.6, 0.4, -2.5, 1.5])
    path = ros_file(tmp_path, (1280, 720), "rational_polynomial", camera_matrix=k, distortion_coefficients=d)
    pixels, bearings = grid_bearings(tmp_path, (1280, 720), path)
    assert len(pixels) == GRID**2
    assert_agree(pixels, cv2.projectPoints(bearings, STILL, STILL, k, d)[0])


def test_a_rectified_pixel_sees_what_its_raw_pixel_sees(tmp_path):
    size, k, d = (640, 480), camera_matrix(450, 452, 325, 236), np.array([-0.28, 0.07, 0.001, -0.002, 0])
    r, p = cv2.Rodrigues(np.array([0.02, -0.04, 0.01]))[0], np.c_[camera_matrix(420, 420, 330, 240), [-42, 0, 0]]
    matrices = {"camera_matrix": k, "distortion_coefficients": d, "rectification_matrix": r, "projection_matrix": p}
    path = ros_file(tmp_path, size, "plumb_bob", **matrices)
    pixels, bearings = grid_bearings(tmp_path, size, path, "camera.rectified:=true")
    raw_pixels = cv2.initUndistortRectifyMap(k, d, r, p[:, :3], size, cv2.CV_32FC2)[0]
    columns, rows = pixels.round().astype(int).T
    assert len(pixels) == GRID**2
    assert_agree(raw_pixels[rows, columns], cv2.projectPoints(bearings, STILL, STILL, k, d)[0])


@pytest.mark.parametrize("xi", [0.9, 1.7])
def test_omni(tmp_path, xi):
    """Mei and Rives, 2007: a pinhole, xi behind the centre of the unit sphere."""
    intrinsics, d = [400 * (1 + xi), 401 * (1 + xi), 645, 476], [-0.08, 0.2, 0.0004, -0.0007]
    path = kalibr_file(tmp_path, "omni", [xi, *intrinsics], "radtan", d, (1280, 960))
    pixels, bearings = grid_bearings(tmp_path, (1280, 960), path)
    assert len(pixels) > 0.95 * GRID**2
    # A ray meets the sphere twice when xi > 1, and only the far side is seen.
    assert bearings[:, 2].min() > -1 / xi
    behind = np.array([0, 0, xi])
    assert_agree(pixels, cv2.projectPoints(bearings, STILL, behind, camera_matrix(*intrinsics), np.array(d))[0])


@pytest.mark.parametrize(("xi", "alpha"), [(-0.18, 0.59), (0.3, 0.45)])
def test_double_sphere(tmp_path, xi, alpha):
    """Usenko, Demmel and Cremers, 2018."""
    focal, centre = np.array([158.0, 157.5]), np.array([255.0, 257.0])
    path = kalibr_file(tmp_path, "ds", [xi, alpha, *focal.tolist(), *centre.tolist()], "none", [], (512, 512))
    pixels, bearings = grid_bearings(tmp_path, (512, 512), path)
    shifted = bearings + np.array([0, 0, xi])
    depth = alpha * np.linalg.norm(shifted, axis=1) + (1 - alpha) * shifted[:, 2]
    assert len(pixels) == GRID**2
    assert bearings[:, 2].min() < 0
    assert_agree(pixels, focal * bearings[:, :2] / depth[:, None] + centre)


def tag_file(path):
    """Two tags with one id, drawn by OpenCV, centred on (59.5, 69.5) and (199.5, 69.5)."""
    image = np.full((140, 260), 255, np.uint8)
    tag = cv2.aruco.generateImageMarker(cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_APRILTAG_36h11), 7, 80)
    image[30:110, 20:100] = image[30:110, 160:240] = tag
    path.parent.mkdir(exist_ok=True)
    cv2.imwrite(str(path), image)
    return path


def test_tags_are_in_opencvs_pixel_convention(tmp_path):
    found = sorted(each["pixel"] for each in detect(tag_file(tmp_path / "tags.png")))
    assert np.abs(np.array(found) - [[59.5, 69.5], [199.5, 69.5]]).max() < 0.1


def test_annotated_copies_replace_nothing(tmp_path):
    images = [tag_file(tmp_path / name) for name in ("a.png", "a.annotated.png", "other/a.png")]
    before = images[1].read_bytes()
    assert run(*images, "--annotate", tmp_path).returncode == 0
    copies = set(tmp_path.glob("*.png")) - set(images)
    assert images[1].read_bytes() == before
    assert len(copies) == 3
    assert all(cv2.imread(str(copy))[70, 60].tolist() == [0, 0, 255] for copy in copies)


def test_a_bad_image_is_named_and_the_others_are_kept(tmp_path):
    good, cut = tag_file(tmp_path / "good.png"), tag_file(tmp_path / "cut.jpg")
    cut.write_bytes(cut.read_bytes()[:-200])
    result = run("--json", cut, tmp_path / "missing.png", good)
    assert result.returncode == 1
    assert json.loads(result.stdout)["image"] == str(good)
    assert all(words in result.stderr for words in ("cut.jpg", "truncated", "missing.png"))


def test_each_of_several_cameras_has_its_own_calibration(tmp_path):
    image = tag_file(tmp_path / "tags.png")
    path = kalibr_file(tmp_path, "pinhole", [200, 200, 130, 70], "radtan", [0, 0, 0, 0], (640, 480))
    cameras = ["-p", f"cameras.front.calibration_file:={path}", "-p", "cameras.rear.topic:=rear/image"]
    assert "--camera" in run(image, *cameras).stderr
    assert "260x140 but its calibration is for 640x480" in run(image, *cameras, "--camera", "front").stderr
    assert len(detect(image, *cameras, "--camera", "rear")) == 2


@pytest.mark.parametrize(
    ("family", "is_mirrored", "advice"),
    [
        ("36h11", True, "no tag36h11 tag is found, but the mirrored image has a tag36h11 tag; turn off"),
        ("25h9", False, "but the image has a tag25h9 tag; set `detector.family` to tag25h9"),
        ("16h5", True, "but the mirrored image has a tag16h5 tag; set `detector.family` to tag16h5, and turn off"),
    ],
)
def test_it_says_what_would_find_the_tags(tmp_path, family, is_mirrored, advice):
    dictionary = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, f"DICT_APRILTAG_{family}"))
    image = np.pad(cv2.aruco.generateImageMarker(dictionary, 7, 84), 30, constant_values=255)
    cv2.imwrite(str(tmp_path / "blank.png"), np.full_like(image, 255))
    cv2.imwrite(str(tmp_path / "tag.png"), image[:, ::-1] if is_mirrored else image)
    result = run(tmp_path / "blank.png", tmp_path / "tag.png", tmp_path / "tag.png")
    (line,) = [line for line in result.stderr.splitlines() if "is found" in line]
    assert result.returncode == 0 and "tag.png: no " in line and advice in line
