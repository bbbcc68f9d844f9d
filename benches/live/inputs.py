"""Recordings from the data folder's own generators, each made once and kept in a cache."""

import importlib
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from recording import Recording

MRCLAM_ROBOTS = [f"robot{number}" for number in range(1, 6)]


@dataclass(frozen=True)
class Inputs:
    data: Path
    cache: Path

    def stored(self, pattern: str) -> list[Path]:
        """Return the folders of the ready recordings that match."""
        folders = sorted(self.data.glob(pattern))
        if not folders:
            raise FileNotFoundError(f"{self.data} has no {pattern}; check --data")
        return folders

    def mrclam(
        self, observer: str, seed: int, *, shared: bool, landmarks: bool = False, odometry: str = "drift"
    ) -> Recording:
        """Return the real sightings. The seed draws the odometry's drift."""

        def write(folder: Path) -> None:
            generator = self.generator("mrclam/make_recording.py")
            generator.make(self.data / "mrclam", folder, observer, odometry, shared, landmarks=landmarks, seed=seed)

        return self.cached(f"mrclam-{odometry}{'-shared' * shared}{'-landmarks' * landmarks}-{observer}-{seed}", write)

    def scene(self, name: str, seed: int, *, shared: bool, **size: int) -> Recording:
        """Return a simulated team. `size` may give its `seconds`, and a crowd's `robots`."""

        def write(folder: Path) -> None:
            generator = self.generator("make_scene.py")
            scene = getattr(generator, name)
            scene(seed, **size).write(folder, shared=shared, **generator.SCENES[scene])

        sizes = "".join(f"-{value}{key}" for key, value in size.items())
        return self.cached(f"{name}{'-shared' * shared}{sizes}-{seed}", write)

    def cached(self, name: str, write: Callable[[Path], None]) -> Recording:
        """Return the recording of that name, which `write` makes if it is new. It takes its name only when whole."""
        folder = self.cache / name
        if not folder.exists():
            self.cache.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=self.cache) as scratch:
                staged = Path(scratch) / name
                write(staged)
                try:
                    staged.rename(folder)
                except OSError:
                    # Another job may have made the same recording meanwhile.
                    if not folder.exists():
                        raise
        return Recording(folder)

    def generator(self, script: str) -> ModuleType:
        """Import one of the data folder's scripts, whose functions offer more than their command lines."""
        path = (self.data / script).resolve()
        if not path.is_file():
            raise FileNotFoundError(f"{path} is missing; check --data")
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))
        # The data folder is only read.
        sys.dont_write_bytecode = True
        return importlib.import_module(path.stem)
