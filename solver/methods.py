"""The methods, behind one function."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from solver.accounting import plan_from_loads
from solver.fractional import cold_start, finish, finish_with_headroom, without_unroutable
from solver.model import Scenario
from solver.plan import Plan
from solver.problem import build_problem
from solver.run import Run
from solver.translation import demand_plans, named_loads, start_from


def solve(
    scenario: Scenario,
    method: str | None = None,
    *,
    gap: float = 0.01,
    time_limit: float | None = None,
    warm_start: Plan | None = None,
    headroom: float = 0.0,
    progress: bool = False,
) -> Plan:
    """Plan a scenario."""
    run = Run(time_limit, progress)
    whole = build_problem(scenario)
    start = cold_start(whole) if warm_start is None else start_from(warm_start, scenario, whole)
    problem = without_unroutable(whole, start.routes)
    if headroom:
        solution = finish_with_headroom(problem, start, gap, headroom, run, warm=warm_start is not None)
    else:
        solution = finish(problem, start, gap, run, warm=warm_start is not None)
    routes = solution.routes
    plan = plan_from_loads(
        scenario,
        demand_plans(scenario, whole, routes),
        *named_loads(scenario, whole, routes),
        method=method or "paths",
        lower_bound=solution.proof.bound(float(np.sum(routes.unserved(problem)))),
        stages=run.stages,
        prices=solution.congestion.tolist(),
    )
    return replace(plan, solve_seconds=run.elapsed)


def warm_up() -> None:
    """Compile or load every kernel."""
