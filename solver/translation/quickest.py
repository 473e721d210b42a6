"""The quickest routes of demands that no route can serve in time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from solver.core.delay import quickest
from solver.core.problem import Problem, build_problem
from solver.model import Scenario
from solver.plan import Route
from solver.translation.to_plan import demand_plans, route_delays, to_plan_arrays


def least_delays(scenario: Scenario, whole: Problem, routable: Problem) -> dict[int, float]:
    """Return by position the least possible delay of each demand that has routes, but none in time."""
    unroutable = whole.rate > routable.rate
    if not unroutable.any():
        return {}
    routes = quickest(whole, unroutable)
    return dict(sorted(zip(routes.owner.tolist(), route_delays(scenario, whole, routes).tolist())))


def quickest_routes(scenario: Scenario, positions: Sequence[int]) -> dict[int, Route]:
    """Return the quickest route of the demands at these ``positions``, whatever its cost and load.

    Each route carries its demand's whole rate. A demand that has no rate, or no route, is left out.
    """
    problem = build_problem(scenario)
    routes = quickest(problem, np.isin(np.arange(len(problem.rate)), positions) & (problem.rate > 0))
    routes = routes._replace(flow=problem.rate[routes.owner]).in_use()
    demands = demand_plans(to_plan_arrays(scenario, problem, routes), {})
    return {position: demands[position].routes[0] for position in routes.owner.tolist()}
