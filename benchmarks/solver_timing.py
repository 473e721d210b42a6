"""What the solver's benchmarks share: timing, HiGHS's side of each comparison, and tables."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any

from benchmarks.scenarios import congested
from solver import Plan, Scenario, solve
from solver.core.problem import build_problem
from solver.lp.arc_model import ArcModel
from solver.run import Run
from solver.scenario import parse_scenario


@cache
def fractional(topology: str) -> Scenario:
    """Return the congested scenario of a topology."""
    return parse_scenario(congested(topology))


def fastest(action: Callable[[], Any], seconds: float = 1.0) -> tuple[float, Any]:
    """Repeat ``action`` for about this long, and at least three times. Return its best time and result."""
    return fastest_of_each([action], seconds)[0]


def fastest_of_each(actions: Sequence[Callable[[], Any]], seconds: float) -> list[tuple[float, Any]]:
    """Like ``fastest``, taking the actions in turn, so that a slow spell of the machine hits them all."""
    best: list[tuple[float, Any]] = [(math.inf, None)] * len(actions)
    turns, end = 0, time.perf_counter() + seconds
    while turns < 3 or time.perf_counter() < end:
        for index, action in enumerate(actions):
            started = time.perf_counter()
            result = action()
            best[index] = min(best[index][0], time.perf_counter() - started), result
        turns += 1
    return best


def timed_solve(scenario: Scenario, method: str | None = None, **options: Any) -> tuple[float, Plan]:
    """Return the best time from a parsed scenario to a finished plan, and the plan."""
    return fastest(lambda: solve(scenario, method, **options))


def routes_per_demand(plan: Plan) -> float:
    """Return the mean number of routes."""
    return sum(len(demand.routes) for demand in plan.demands) / len(plan.demands)


@cache
def highs_lp_seconds(topology: str) -> float:
    """Time the faster of HiGHS's interior point and simplex on the arc LP, not counting building it.

    The interior point may stop at a 1% gap and skip crossover. Simplex gets as long as that took.
    """
    problem, best = build_problem(fractional(topology)), math.inf
    interior = {"solver": "ipm", "run_crossover": "off", "ipm_optimality_tolerance": 0.01}
    for options in (interior, {"solver": "simplex"}):
        model = ArcModel(problem, Run(), **options).priced()
        model.clearCallbacks()
        model.setOptionValue("time_limit", best)
        started = time.perf_counter()
        model.run()
        best = min(best, time.perf_counter() - started)
    return best


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    print(f"| {' | '.join(header)} |\n|---|{'---:|' * (len(header) - 1)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()


def duration(seconds: float) -> str:
    """Write a time with three digits."""
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"
