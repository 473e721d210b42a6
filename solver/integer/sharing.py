"""Fair shares of an overload, in whole units or with whole flows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from solver.core.pools import Pools
from solver.core.problem import Floats, Problem
from solver.core.repair import DUST, repair
from solver.core.routes import Routes, loads_of
from solver.core.solution import Solution
from solver.integer import rerouting
from solver.lp.fair_shares import even_out
from solver.run import Run

_NOTICEABLE = 0.01  # of a demand's rate: a smaller gain in fairness is not worth changing a plan for


def share_shortfall(pools: Pools, start: Solution, most: float, run: Run) -> Routes:
    """Serve as much as the valid ``start`` does, in more even shares if a bill of ``most`` allows that.

    A whole flow keeps its route. One that has none is offered its cheapest.
    """
    problem = pools.problem
    unserved = start.routes.unserved(problem).sum()
    for routes in _candidates(pools, start, most, run):
        serves_as_much = routes.unserved(problem).sum() <= unserved + DUST / 10 * problem.rate.sum()
        is_affordable = pools.cost(pools.units(routes)) <= most * (1 + 1e-9)
        if serves_as_much and is_affordable and _is_fairer(problem, routes, start.routes):
            return routes
    return start.routes


def _candidates(pools: Pools, start: Solution, most: float, run: Run) -> Iterator[Routes]:
    """Share as if units were divisible, then in the nearest whole units, and last in those of ``start``."""
    problem = rerouting.strict(pools)
    available = np.maximum(problem.capacity, loads_of(problem, start.routes))
    if (fairest := _shared(problem._replace(capacity=available), start, most, run)) is None:
        return
    yield fairest
    if pools.divisible:
        return
    nearest = problem._replace(capacity=np.minimum(np.round(loads_of(problem, fairest)), available))
    for paid in (nearest, rerouting.within_units(pools, start.routes)):
        if (routes := _shared(paid, start, most, run)) is not None:
            yield routes


def _shared(problem: Problem, start: Solution, most: float, run: Run) -> Routes | None:
    routes = even_out(problem, start, most, run, pinned=problem.unsplittable)
    if routes is None:
        return None
    # Take out HiGHS's rounding error, without serving what is missing on further routes.
    served = problem._replace(rate=routes.served(problem))
    return rerouting.unsplit(problem, repair(served, routes, start.congestion))


def _is_fairer(problem: Problem, routes: Routes, others: Routes) -> bool:
    """Compare the lowest shares served, then the next lowest, and so on."""
    gains = _sorted_shares(problem, routes) - _sorted_shares(problem, others)
    noticeable = gains[np.abs(gains) > _NOTICEABLE]
    return bool(len(noticeable) and noticeable[0] > 0)


def _sorted_shares(problem: Problem, routes: Routes) -> Floats:
    wanted = problem.rate > 0
    return np.sort(routes.served(problem)[wanted] / problem.rate[wanted])
