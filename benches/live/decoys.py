"""The false match rate: how often a teammate that moves like the real ones, and is not there, is localized."""

import shutil
import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from bench import Bench
from replay import ReplayError, replay
from rows import ROWS, Source
from scipy.spatial.transform import Rotation
from scoring import Score, is_localized, score
from table import number, print_header, print_row
from trajectory import Trajectory

from recording import Recording

INPUTS = ["mrclam", "floor"]
# A decoy is at all times at least this share of the recording away from its original.
LEAST_SHIFT = 0.25


@dataclass(frozen=True)
class Trial:
    label: str
    # For each decoy, the number of states in which it is localized.
    localized_states: list[int]
    # Of the real teammates: refusing everyone is no achievement.
    real: Score


def shifted(path: Trajectory, share: float) -> Trajectory:
    """Return the path begun `share` of its duration later. What was skipped is joined to its end without a jump."""
    cut = int(np.searchsorted(path.stamps, path.stamps[0] + share * np.ptp(path.stamps)))
    skipped = slice(1, cut + 1)
    end_from_start = Rotation.from_quat(path.quaternions[-1]) * Rotation.from_quat(path.quaternions[0]).inv()
    positions = path.positions[-1] + end_from_start.apply(path.positions[skipped] - path.positions[0])
    quaternions = (end_from_start * Rotation.from_quat(path.quaternions[skipped])).as_quat()
    stamps = np.concatenate([path.stamps[cut:], path.stamps[skipped] + np.ptp(path.stamps)])
    return Trajectory(
        stamps - (path.stamps[cut] - path.stamps[0]),
        np.concatenate([path.positions[cut:], positions]) - path.positions[cut],
        np.concatenate([path.quaternions[cut:], quaternions]),
    )


def trial(bench: Bench, sources: list[Source], count: int, per_run: int, first: int) -> Trial:
    """Replay one recording with the decoys numbered from `first` on, which share no sightings."""
    original = sources[first // per_run % len(sources)]()
    decoys, origins = [], []
    with tempfile.TemporaryDirectory(dir=bench.inputs.cache) as scratch:
        recording = Recording(shutil.copytree(original.folder, Path(scratch) / original.folder.name))
        for index in range(first, min(first + per_run, count)):
            teammate = original.teammates[index % len(original.teammates)]
            share = np.random.default_rng([bench.seeds[0], index]).uniform(LEAST_SHIFT, 1 - LEAST_SHIFT)
            path = original.odometry(teammate)
            decoys.append(f"decoy{index}")
            origins.append(f"{teammate} +{share * np.ptp(path.stamps):.0f} s")
            shifted(path, share).write(recording.odometry_file(decoys[-1]))
        states = replay(bench.mutloc, recording).states
    if ignored := set(decoys) - states[-1]["teammates"].keys():
        raise ReplayError(f"the last state of {original.folder} lacks {sorted(ignored)}, so they were not tested")
    localized = [sum(is_localized(state, name) for state in states) for name in decoys]
    return Trial(f"- {original.folder.name} ({', '.join(origins)})", localized, score(original, states))


def report(bench: Bench, names: list[str], count: int, per_run: int) -> None:
    real = ["real teammates: share", "error, m", "over 1 m, per 1000"]
    print_header("input", "decoys", "ever localized", "in states", *real)
    for name in names:
        trials = []
        for outcome in bench.map(partial(trial, bench, ROWS[name](bench), count, per_run), range(0, count, per_run)):
            trials.append(outcome)
            if bench.verbose:
                print_trials(outcome.label, [outcome])
        print_trials(name, trials)


def print_trials(label: str, trials: list[Trial]) -> None:
    counts = [count for each in trials for count in each.localized_states]
    real = Score.pooled(each.real for each in trials)
    figures = number(real.share, ".1%"), number(real.error, ".3f"), number(1000 * real.wrong_share, ".1f")
    print_row(label, len(counts), np.count_nonzero(counts), sum(counts), *figures)
