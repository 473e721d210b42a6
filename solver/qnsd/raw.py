"""The paper's iterations alone, with no finishing phase."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from solver.core.pools import build_pools
from solver.core.pricing import Pricer, prove
from solver.core.problem import Problem, build_problem
from solver.errors import InputError
from solver.model import Scenario
from solver.params import DEFAULT_PARAMS
from solver.plan import TracePoint
from solver.qnsd import cqnsd, qnsd
from solver.run import Run, Tally

_CHUNK = 2_000_000  # resources times commodities times iterations, between two looks at the clock
_LOOKS = 200  # at least, so that a trace has that many points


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
    trace: Callable[[TracePoint], object] | None = None,
) -> RawResult:
    """Run ``qnsd`` or ``c-qnsd`` from empty queues. Raises ``InputError`` for an argument out of range."""
    method = method or ("c-qnsd" if scenario.integer else "qnsd")
    theta, iterations = (
        DEFAULT_PARAMS.theta if theta is None else theta,
        DEFAULT_PARAMS.iterations if iterations is None else iterations,
    )
    check_arguments(method, v, theta, iterations, time_limit)
    problem = build_problem(scenario)
    if v is None:
        v = suitable_v(cqnsd if method == "c-qnsd" else qnsd, problem, iterations, theta)
    iteration = (
        qnsd.Qnsd(problem, v, theta)
        if method != "c-qnsd"
        else cqnsd.CQnsd(build_pools(scenario, problem), v, theta)
    )
    run = Run(time_limit, progress, trace=trace)
    with run.catching_interrupt(), run.phase(method, iterations) as tally:
        iterate(method, iteration, iterations, run, tally, Pricer(problem))
    seconds = run.elapsed
    return RawResult(method, iteration.cost, iteration.violation, iteration.iterations, v, theta, seconds)


def iterate(
    name: str,
    iteration: qnsd.Qnsd | cqnsd.CQnsd,
    count: int,
    run: Run,
    tally: Tally,
    pricer: Pricer,
    until_settled: bool = False,
) -> None:
    """Run ``count`` iterations, or as many as there is time for, and trace them if the run asks for that."""
    problem = pricer.problem
    work = len(problem.capacity) * len(iteration.commodities.size)
    chunk = max(1, min(_CHUNK // max(work, 1), count // _LOOKS))
    while iteration.iterations < count and not (iteration.iterations and run.over()):
        iteration.advance(min(chunk, count - iteration.iterations))
        tally.iterations = iteration.iterations
        run.show(tally)
        if run.trace:
            prices = iteration.congestion if isinstance(iteration, qnsd.Qnsd) else problem.capacity * 0
            proof = prove(
                problem, prices, np.nan_to_num(pricer.cheapest(prices, problem.rate * 0)[0], posinf=0)
            )
            bound = max(tally.lower_bound, proof.bound())
            run.trace(TracePoint(name, tally.iterations, iteration.cost, iteration.violation, bound))
        if until_settled and isinstance(iteration, cqnsd.CQnsd) and iteration.is_settled:
            break


def suitable_v(algorithm: ModuleType, problem: Problem, iterations: int, theta: float) -> float:
    """Choose V for this many iterations of ``qnsd`` or ``cqnsd``."""
    distance, _ = Pricer(problem).cheapest(np.zeros(len(problem.capacity)), problem.rate * 0)
    # From empty queues, the transient must be over before the last frame begins.
    return algorithm.suitable_v(problem, distance, iterations / 2, theta)


def check_arguments(
    method: str, v: float | None, theta: float, iterations: int, time_limit: float | None
) -> None:
    """Raise ``InputError`` for an argument of the paper's iterations that is out of range."""
    if method not in ("qnsd", "qnsd-paper", "c-qnsd"):
        raise InputError(f"only qnsd and c-qnsd have a raw iteration, not {method}")
    if v is not None and not 0 < v < math.inf:
        raise InputError(f"V must be a positive number, not {v}")
    if not 0 <= theta < 1:
        raise InputError(f"theta must be at least 0 and less than 1, not {theta}")
    if iterations < 1:
        raise InputError(f"the number of iterations must be at least 1, not {iterations}")
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"the time limit must be more than 0 seconds, not {time_limit}")
