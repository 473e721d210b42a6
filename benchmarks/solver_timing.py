"""What the solver's benchmarks share: timing and tables."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from benchmarks.solver_worker import Figures, Worker

Rows = Iterator[Sequence[object]]


def fastest(action: Callable[[], Any], seconds: float = 1.0) -> tuple[float, Any]:
    """Repeat ``action`` for about this long, and at least three times. Return its best time and result."""
    best, result, turns, end = math.inf, None, 0, time.perf_counter() + seconds
    while turns < 3 or time.perf_counter() < end:
        started = time.perf_counter()
        result = action()
        best, turns = min(best, time.perf_counter() - started), turns + 1
    return best, result


def side_by_side(
    workers: Sequence[Worker], scenario: dict[str, Any], seconds: float = 1.0, turns: int = 3, **options: Any
) -> list[Figures]:
    """Return each worker's fastest solve, of at least so many ``turns`` and about that long in all.

    The workers take turns, so that a slow spell of the machine hits them all.
    """
    for worker in workers:
        worker.load(scenario)
    # The clock starts after the first turn, in which a new process spends seconds on loading the kernels.
    results = [[worker.solve(**options) for worker in workers]]
    end = time.perf_counter() + seconds
    while len(results) < turns or time.perf_counter() < end:
        results.append([worker.solve(**options) for worker in workers])
    return [min(own) for own in zip(*results)]


def cell(values: Iterable[object]) -> str:
    """Join the figures of this version and of the release."""
    return " / ".join(map(str, values))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    print(f"| {' | '.join(header)} |\n|---|{'---:|' * (len(header) - 1)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()


def duration(seconds: float) -> str:
    """Write a time with three digits."""
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{seconds * 1e3:.3g} ms"
