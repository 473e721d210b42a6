"""What the solver's benchmarks share: timing and tables."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

Rows = Iterator[Sequence[object]]

CLOCK = time.process_time if os.environ.get("NSDP_BENCHMARK_CPU_TIME") else time.perf_counter


def take_turns(actions: Sequence[Callable[[], Any]], turns: int = 3) -> list[tuple[float, Any]]:
    """Return each action's best time, and its result. In turns, a slow spell of the machine hits them all."""
    best, results = [math.inf] * len(actions), [None] * len(actions)
    for _ in range(turns):
        for index, action in enumerate(actions):
            results[index] = None  # freeing the last result is no part of the next
            started = CLOCK()
            results[index] = action()
            best[index] = min(best[index], CLOCK() - started)
    return list(zip(best, results))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    print(f"| {' | '.join(header)} |\n|---|{'---:|' * (len(header) - 1)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()


def duration(seconds: float) -> str:
    """Write a time with three digits."""
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{seconds * 1e3:.3g} ms"
