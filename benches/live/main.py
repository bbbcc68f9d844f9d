"""Benchmarks of `mutloc replay`, scored against the truth and printed as Markdown tables."""

import argparse
import sys
from pathlib import Path

import rows
from bench import Bench
from inputs import MRCLAM_ROBOTS, Inputs
from replay import ReplayError


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be 1 or more")
    return int(text)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mutloc", type=Path, required=True, help="the program to measure")
    parser.add_argument("--data", type=Path, required=True, help="the test data, with its generators")
    parser.add_argument("--cache", type=Path, required=True, help="keeps the inputs; empty it if a generator changes")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str | None, seeds: int) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary)
        sub.add_argument("--seeds", type=positive, default=seeds, help="of each simulated scene (default %(default)s)")
        sub.add_argument("--first-seed", type=int, default=0, help="also draws MRCLAM's drift (default 0)")
        sub.add_argument("--observer", action="append", choices=MRCLAM_ROBOTS, help="of MRCLAM (default all five)")
        sub.add_argument("--jobs", type=positive, default=2, help="replays at a time (default %(default)s)")
        sub.add_argument("--verbose", action="store_true", help="add a line for each run")
        return sub

    def cases(sub: argparse.ArgumentParser, known: list[str]) -> None:
        def case(name: str) -> str:
            if name not in known:
                raise argparse.ArgumentTypeError(f"{name} is none of {', '.join(known)}")
            return name

        sub.add_argument("names", nargs="*", type=case, default=known, metavar="ROW", help=", ".join(known))

    cases(command("rows", "wait, share, error and trust on each input", seeds=20), list(rows.ROWS))
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    bench = Bench(
        mutloc=arguments.mutloc,
        inputs=Inputs(arguments.data, arguments.cache),
        seeds=range(arguments.first_seed, arguments.first_seed + arguments.seeds),
        observers=arguments.observer or MRCLAM_ROBOTS,
        jobs=arguments.jobs,
        verbose=arguments.verbose,
    )
    match arguments.command:
        case "rows":
            rows.report(bench, arguments.names)


if __name__ == "__main__":
    try:
        main()
    except (ReplayError, OSError) as error:
        sys.exit(f"error: {error}")
