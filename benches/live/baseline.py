"""`mutloc replay` beside iSAM2 on MRCLAM with the team's sightings. One runs at a time."""

from dataclasses import dataclass

from bench import Bench
from isam2 import smooth
from replay import replay
from scoring import Score, score, score_teammate
from table import number, print_header, print_row


@dataclass(frozen=True)
class Comparison:
    seconds: float
    ours: Score
    our_cpu: float
    theirs: Score
    # iSAM2 always has a pose. These are only those for which `mutloc` has one too.
    theirs_on_our_poses: Score
    their_cpu: float
    their_cpu_with_python: float


def compare(bench: Bench, observer: str) -> Comparison:
    recording = bench.inputs.mrclam(observer, bench.seeds[0], shared=True)
    ours, theirs = replay(bench.mutloc, recording), smooth(bench.inputs, recording, observer)
    published = {name: score_teammate(recording, ours.states, name) for name in recording.teammates}
    return Comparison(
        recording.seconds,
        Score.pooled(published.values()),
        ours.cpu_seconds,
        score(recording, theirs.states),
        Score.pooled(score_teammate(recording, theirs.states, name, own.ticks) for name, own in published.items()),
        theirs.cpu_seconds,
        theirs.cpu_seconds_with_python,
    )


def report(bench: Bench) -> None:
    errors = ["error, m", "iSAM2's", "ratio", "iSAM2's on the same poses", "ratio"]
    print_header("observer", "share", *errors, "CPU, s/s", "iSAM2's", "ratio", "iSAM2's with Python")
    runs = []
    for observer in bench.observers:
        runs.append(compare(bench, observer))
        if bench.verbose:
            print_runs(f"- {observer}", runs[-1:])
    print_runs(", ".join(bench.observers), runs)
    print("\nmutloc's time is that of the whole process. iSAM2's is that of its updates and estimates alone,")
    print("without reading the input, building the factors or computing a covariance.")


def print_runs(label: str, runs: list[Comparison]) -> None:
    ours, theirs = Score.pooled(run.ours for run in runs), Score.pooled(run.theirs for run in runs)
    same = Score.pooled(run.theirs_on_our_poses for run in runs)
    seconds = sum(run.seconds for run in runs)
    our_cpu, their_cpu = sum(run.our_cpu for run in runs), sum(run.their_cpu for run in runs)
    print_row(
        label,
        number(ours.share, ".1%"),
        number(ours.error, ".3f"),
        number(theirs.error, ".3f"),
        number(ours.error / theirs.error, ".2f"),
        number(same.error, ".3f"),
        number(ours.error / same.error, ".2f"),
        number(our_cpu / seconds, ".4f"),
        number(their_cpu / seconds, ".4f"),
        number(our_cpu / their_cpu, ".2f"),
        number(sum(run.their_cpu_with_python for run in runs) / seconds, ".4f"),
    )
