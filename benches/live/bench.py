"""What every benchmark is given."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from inputs import Inputs

Case = TypeVar("Case")
Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Bench:
    mutloc: Path
    inputs: Inputs
    # Of simulated scenes. MRCLAM's drift is drawn from the first.
    seeds: range
    # Of MRCLAM.
    observers: list[str]
    jobs: int
    verbose: bool

    def map(self, run: Callable[[Case], Outcome], cases: Iterable[Case]) -> Iterator[Outcome]:
        """Run `jobs` cases at a time, and yield the outcomes in order."""
        with ThreadPoolExecutor(self.jobs) as pool:
            yield from pool.map(run, cases)
