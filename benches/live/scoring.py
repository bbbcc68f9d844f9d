"""Scores the states of a replay against the truth.

The state at a tick is the newest one that is not later. Its error is that of the teammate's position in the observer's
body frame, at the state's own stamp.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from replay import Json
from scipy.spatial.transform import Rotation
from scipy.special import chdtri
from trajectory import Array

from recording import OBSERVER, Recording

# Metres off beyond which a pose is wrong.
WRONG = 1.0
# The probability of the region that should hold the truth.
CONFIDENCE = 0.95


@dataclass(frozen=True)
class Score:
    """Of one teammate or many. The arrays after `waits` have an entry for each published pose."""

    # Teammates times ticks: how many poses could have been published.
    chances: int
    # Seconds from the first tick to each teammate's first pose; infinite if it has none.
    waits: Array
    ticks: Array
    errors: Array
    covered: NDArray[np.bool_]
    certified: NDArray[np.bool_]

    @staticmethod
    def pooled(scores: Iterable["Score"]) -> "Score":
        parts = list(scores)
        return Score(
            sum(part.chances for part in parts),
            np.concatenate([part.waits for part in parts]),
            np.concatenate([part.ticks for part in parts]),
            np.concatenate([part.errors for part in parts]),
            np.concatenate([part.covered for part in parts]),
            np.concatenate([part.certified for part in parts]),
        )

    @property
    def wait(self) -> float:
        return float(np.median(self.waits))

    @property
    def share(self) -> float:
        return self.published / self.chances

    @property
    def published(self) -> int:
        return len(self.errors)

    @property
    def wrong(self) -> int:
        """The poses that are not known to be near the truth, so NaN counts."""
        return int(np.sum(~(self.errors <= WRONG)))

    # With nothing published the figures below are NaN, which passes no comparison.

    @property
    def error(self) -> float:
        return float(np.median(self.errors)) if self.published else np.nan

    @property
    def worst(self) -> float:
        return float(self.errors.max()) if self.published else np.nan

    @property
    def wrong_share(self) -> float:
        return self.wrong / self.published if self.published else np.nan

    @property
    def covered_share(self) -> float:
        return float(self.covered.mean()) if self.published else np.nan

    @property
    def certified_share(self) -> float:
        return float(self.certified.mean()) if self.published else np.nan


def score(recording: Recording, states: list[Json], ticks: Array | None = None) -> Score:
    """Score all teammates, at the recording's own ticks unless others are given."""
    return Score.pooled(score_teammate(recording, states, name, ticks) for name in recording.teammates)


def score_teammate(recording: Recording, states: list[Json], name: str, ticks: Array | None = None) -> Score:
    ticks = recording.ticks if ticks is None else ticks
    newest = np.searchsorted(stamps(states), ticks, side="right") - 1
    is_published = np.array([index >= 0 and is_localized(states[index], name) for index in newest], dtype=bool)
    if not is_published.any():
        return Score(len(ticks), np.array([np.inf]), np.zeros(0), np.zeros(0), np.zeros(0, bool), np.zeros(0, bool))
    published = [states[index] for index in newest[is_published]]
    estimates = [state["teammates"][name] for state in published]
    residuals, covariances = position_residuals(recording, name, stamps(published), estimates)
    axes = 2 if recording.is_planar else 3
    return Score(
        chances=len(ticks),
        waits=ticks[is_published][:1] - ticks[0],
        ticks=ticks[is_published],
        errors=np.linalg.norm(residuals, axis=1),
        covered=squared_mahalanobis(residuals[:, :axes], covariances[:, :axes, :axes]) <= chdtri(axes, 1 - CONFIDENCE),
        certified=np.array([is_certified(state, name) for state in published]),
    )


def stamps(states: list[Json]) -> Array:
    """Return the states' stamps. As ticks, they score every state."""
    return np.array([state["t"] for state in states], dtype=float)


def is_localized(state: Json, name: str) -> bool:
    return name in state["teammates"] and state["teammates"][name]["status"] == "localized"


def is_certified(state: Json, name: str) -> bool:
    return bool(state["teammates"][name].get("certified", state["certificate"]["status"] == "certified"))


def position_residuals(recording: Recording, name: str, times: Array, estimates: list[Json]) -> tuple[Array, Array]:
    """Return estimate minus truth of the teammate's position, and its covariance, in the observer's odometry frame.

    The true position is carried there through the observer's body, so a residual's length is the error in the body
    frame. While either odometry is silent, the estimate is judged at the last pose before the silence.
    """

    def field(key: str) -> Array:
        return np.array([estimate[key] for estimate in estimates], dtype=float)

    observer, teammate, offsets = recording.odometry(OBSERVER), recording.odometry(name), field("time_offset")
    times = observer.last_known(teammate.last_known(times + offsets) - offsets)
    turned = field("scale")[:, None] * Rotation.from_quat(field("rotation")).apply(
        teammate.position_at(times + offsets)
    )
    in_body = recording.truth(OBSERVER).in_body_frame(times, recording.truth(name).position_at(times))
    truth = observer.position_at(times) + observer.attitude_at(times).apply(in_body)

    # x = s R p + t, so δx = δt + δθ × s R p.
    identity = np.broadcast_to(np.eye(3), (len(times), 3, 3))
    jacobians = np.concatenate([identity, np.cross(identity, turned[:, None, :]).mT], axis=2)
    return turned + field("translation") - truth, jacobians @ field("covariance").reshape(-1, 6, 6) @ jacobians.mT


def squared_mahalanobis(residuals: Array, covariances: Array) -> Array:
    """Return rᵀ Σ⁻¹ r for each row. A direction with no variance admits no error."""
    variances, directions = np.linalg.eigh(covariances)
    along = np.einsum("nij,ni->nj", directions, residuals)
    return np.asarray(np.sum(along**2 / np.maximum(variances, 1e-18), axis=1))
