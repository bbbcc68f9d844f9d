"""What stops a build at once, and which AprilTag library it takes."""

import json
import os
import re
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest
from test_detect import ROOT, run, tag_file

NEEDED = tomllib.loads((ROOT / "Cargo.toml").read_text())["package"]["rust-version"]
DISTRIBUTIONS = (ROOT / "scripts/ros/distributions.txt").read_text().split()


def fake_cargo(folder, version):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "cargo").write_text(f"#!/bin/sh\necho cargo {version} '(0000000 2024-01-01)'\n")
    (folder / "cargo").chmod(0o755)
    return folder / "cargo"


def at_home(home, *command, distribution="jazzy"):
    """Runs with only the cargo of this home's bin/ and .cargo/bin/. Gives the exit status and the words."""
    tools = home / "tools"
    tools.mkdir(exist_ok=True)
    for name in "bash", "cmake", "make", "dirname", "grep", "paste", "sed", "cut", "sort":
        if not (tools / name).exists():
            (tools / name).symlink_to(shutil.which(name))
    environment = {"HOME": str(home), "PATH": f"{home}/bin:{tools}", "ROS_DISTRO": distribution}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    return done.returncode, " ".join((done.stdout + done.stderr).split())


def configure(home, *options, **more):
    project = f'project(p NONE)\ninclude("{ROOT}/scripts/ros/prerequisites.cmake")\n'
    (home / "CMakeLists.txt").write_text(f"cmake_minimum_required(VERSION 3.20)\n{project}")
    return at_home(home, "cmake", "-S", home, "-B", home / "build", *options, **more)


def test_an_old_cargo_is_refused_and_not_remembered(tmp_path):
    old = fake_cargo(tmp_path / "bin", "1.75.0")
    status, words = configure(tmp_path, f"-DCARGO={old}")
    assert status == 1 and f"Rust {NEEDED} or later is needed. {old} is 1.75.0." in words
    status, words = at_home(tmp_path, ROOT / "scripts/demo.sh")
    assert status == 1 and f"Rust {NEEDED} or later is needed" in words
    new = fake_cargo(tmp_path / ".cargo/bin", "1.100.0")
    status, words = configure(tmp_path)
    assert status == 0 and f"Using {new}" in words
    assert all(f"{NEEDED} or later" in (ROOT / name).read_text() for name in ("README.md", "package.xml"))


def test_a_distribution_that_r2r_lacks_stops_the_build_at_once(tmp_path):
    script = at_home(tmp_path, ROOT / "scripts/setup-ros.sh", distribution="kilted")
    for status, words in configure(tmp_path, distribution="kilted"), script:
        assert status == 1 and all(word in words for word in ("kilted", "humble", "jazzy"))


def source_of(crate):
    """The folder that cargo has unpacked the locked version into."""
    (version,) = re.findall(rf'name = "{crate}"\nversion = (".*")', (ROOT / "Cargo.lock").read_text())
    home = Path(os.environ.get("CARGO_HOME", Path.home() / ".cargo"))
    folders = list(home.glob(f"registry/src/*/{crate}-{json.loads(version)}"))
    return folders[0] if folders else pytest.skip(f"cargo has not unpacked {crate}")


def test_the_distributions_are_r2rs():
    listed = re.search(r"SUPPORTED_ROS_DISTROS.*= &(\[.*\])", (source_of("r2r_common") / "src/lib.rs").read_text())
    assert json.loads(listed[1]) == DISTRIBUTIONS


def test_the_bundled_release_is_the_one_that_is_logged():
    release = re.search("<version>(.*)</version>", (source_of("apriltag-sys") / "apriltag-src/package.xml").read_text())
    assert f"BUNDLED: Release = [{release[1].replace('.', ', ')}]" in (ROOT / "src/vision/tags/version.rs").read_text()


def test_the_systems_apriltag_is_used_and_its_version_is_logged(tmp_path):
    known = subprocess.run(["pkg-config", "--modversion", "apriltag"], capture_output=True, text=True, check=False)
    log = run(tag_file(tmp_path / "tags.png")).stderr
    if known.returncode == 0 and "APRILTAG_SYS_METHOD" not in os.environ:
        assert re.search(rf"using AprilTag {known.stdout.strip()}, from /\S+/libapriltag.so", log)
    else:
        assert re.search(r"WARN.*using AprilTag [\d.]+, compiled in", log)
