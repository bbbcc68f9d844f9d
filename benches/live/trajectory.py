"""A robot's poses over time, as in a TUM file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

Array = NDArray[np.float64]

# Seconds between two poses beyond which the path is unknown: odometry may have restarted there.
LONGEST_STEP = 0.3


@dataclass(frozen=True)
class Trajectory:
    """A row for each pose. Quaternions are x y z w, and neighbours lie on one side of the sphere."""

    stamps: Array
    positions: Array
    quaternions: Array

    @staticmethod
    def read(path: Path) -> "Trajectory":
        rows = np.loadtxt(path, ndmin=2)
        flips = np.where(np.sum(rows[1:, 4:] * rows[:-1, 4:], axis=1) < 0, -1, 1)
        rows[1:, 4:] *= np.cumprod(flips)[:, None]
        return Trajectory(rows[:, 0], rows[:, 1:4], rows[:, 4:])

    def write(self, path: Path) -> None:
        np.savetxt(path, np.column_stack([self.stamps, self.positions, self.quaternions]), fmt="%.6f")

    def position_at(self, times: Array) -> Array:
        return self._interpolate(self.positions, times)

    def attitude_at(self, times: Array) -> Rotation:
        return Rotation.from_quat(self._interpolate(self.quaternions, times))

    def in_body_frame(self, times: Array, points: Array) -> Array:
        """Return each point as the robot sees it at the time of the same row."""
        return np.asarray(self.attitude_at(times).inv().apply(points - self.position_at(times)))

    def last_known(self, times: Array) -> Array:
        """Return the times, with each that lies in a silence moved back to the pose before it."""
        before = np.maximum(np.searchsorted(self.stamps, times, side="right") - 1, 0)
        is_silent = np.diff(self.stamps, append=np.inf)[before] > LONGEST_STEP
        return np.where(is_silent, np.minimum(self.stamps[before], times), times)

    def _interpolate(self, values: Array, times: Array) -> Array:
        return np.column_stack([np.interp(times, self.stamps, column) for column in values.T])
