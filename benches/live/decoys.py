"""The false match rate: how often a teammate that moves like the real ones, and is not there, is localized."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from bench import Bench
from rows import ROWS, Source
from table import number, print_header, print_row

from evaluation import Score, evaluate

INPUTS = ["mrclam", "landmarks", "floor"]


@dataclass(frozen=True)
class Trial:
    label: str
    # For each decoy, the number of states in which it is localized.
    localized_states: list[int]
    # Of the real teammates: refusing everyone is no achievement.
    real: Score


def trial(bench: Bench, sources: list[Source], count: int, per_run: int, first: int) -> Trial:
    """Replay one recording with the decoys numbered from `first` on."""
    recording = sources[first // per_run % len(sources)]()
    flags = "--decoys", min(per_run, count - first), "--decoys-per-replay", per_run, "--only-decoys"
    answer = evaluate(bench.mutloc, recording, *flags, "--seed", bench.seeds[0] * count + first)
    decoys = answer["decoys"]["trials"]
    origins = ", ".join(f"{decoy['original']} +{decoy['shift_seconds']:.0f} s" for decoy in decoys)
    real = Score.pooled(map(Score.of, answer["teammates"].values()))
    return Trial(f"- {recording.folder.name} ({origins})", [decoy["localized_states"] for decoy in decoys], real)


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
