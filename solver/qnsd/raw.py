"""The paper's iterations alone, with no finishing phase."""

from __future__ import annotations

import math
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from solver.core.pools import build_pools
from solver.core.pricing import Pricer
from solver.core.problem import Problem, build_problem
from solver.errors import InputError
from solver.model import Scenario
from solver.qnsd import cqnsd, qnsd
from solver.qnsd.parameters import THETA
from solver.qnsd.queues import chunk_size
from solver.run import Run

DEFAULT_ITERATIONS = 15_000


@dataclass(frozen=True)
class RawResult:
    """QNSD's average over its last frame, or C-QNSD's last iterate. It need not conserve flow."""

    method: str
    cost: float
    violation: float
    iterations: int
    v: float
    theta: float
    solve_seconds: float


def run_raw(
    scenario: Scenario,
    method: str | None = None,
    *,
    v: float | None = None,
    theta: float | None = None,
    iterations: int | None = None,
    time_limit: float | None = None,
    progress: bool = False,
) -> RawResult:
    """Run ``qnsd`` or ``c-qnsd`` from empty queues. Raises ``InputError`` for an argument out of range."""
    method = method or ("c-qnsd" if scenario.integer else "qnsd")
    theta, iterations = (
        THETA if theta is None else theta,
        DEFAULT_ITERATIONS if iterations is None else iterations,
    )
    _check(method, v, theta, iterations, time_limit)
    problem = build_problem(scenario)
    if v is None:
        v = _suitable_v(qnsd if method == "qnsd" else cqnsd, problem, iterations, theta)
    iteration = (
        qnsd.Qnsd(problem, v, theta)
        if method == "qnsd"
        else cqnsd.CQnsd(build_pools(scenario, problem), v, theta)
    )
    iteration.advance(1)  # compiles, before the clock starts
    run = Run(time_limit, progress)
    with run.catching_interrupt(), run.phase(method, iterations) as tally:
        while iteration.iterations < iterations and not run.over():
            iteration.advance(
                min(chunk_size(problem, iteration.commodities), iterations - iteration.iterations)
            )
            tally.iterations = iteration.iterations
            run.show(tally)
    seconds = run.elapsed
    return RawResult(method, iteration.cost, iteration.violation, iteration.iterations, v, theta, seconds)


def _suitable_v(algorithm: ModuleType, problem: Problem, iterations: int, theta: float) -> float:
    distance, _ = Pricer(problem).cheapest(np.zeros(len(problem.capacity)), problem.rate * 0)
    # From empty queues, the transient must be over before the last frame begins.
    return algorithm.suitable_v(problem, distance, iterations / 2, theta)


def _check(method: str, v: float | None, theta: float, iterations: int, time_limit: float | None) -> None:
    if method not in ("qnsd", "c-qnsd"):
        raise InputError(f"only qnsd and c-qnsd have a raw iteration, not {method}")
    if v is not None and not 0 < v < math.inf:
        raise InputError(f"V must be a positive number, not {v}")
    if not 0 <= theta < 1:
        raise InputError(f"theta must be at least 0 and less than 1, not {theta}")
    if iterations < 1:
        raise InputError(f"the number of iterations must be at least 1, not {iterations}")
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"the time limit must be more than 0 seconds, not {time_limit}")
