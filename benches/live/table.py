"""Markdown tables, printed a row at a time."""

import math


def print_header(*titles: str) -> None:
    print_row(*titles)
    print("|" + "---|" * len(titles), flush=True)


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def number(value: float, form: str) -> str:
    """Format a figure. NaN has nothing to be computed from, and an infinite wait never ended."""
    if math.isnan(value):
        return "-"
    return "never" if math.isinf(value) else format(value, form)
