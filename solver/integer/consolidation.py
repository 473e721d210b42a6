"""Fewer instances, in whole units or with whole flows. Routes move whole, so no flow gets split."""

from __future__ import annotations

import numpy as np

from solver.core.pools import Pools
from solver.core.problem import Problem, Sites
from solver.core.routes import Routes, cost_of, flows_of, sites_of
from solver.core.solution import Solution
from solver.fractional.consolidation import close_greedily, has_spare_instances
from solver.fractional.evacuation import DEAREST_DETOUR, MOST_FAILURES
from solver.integer import rerouting
from solver.run import Run, Tally


def consolidate(pools: Pools, start: Solution, most: float, running: Sites, run: Run) -> Routes:
    """Close instances of the valid ``start``, but none that is ``running``, for a bill of at ``most``."""
    if not has_spare_instances(pools.problem, start.routes, running) or run.over():
        return start.routes
    run.found(start.routes)
    with run.phase("consolidate") as tally:
        if pools.divisible:
            routes = close_greedily(pools.problem, start, most, running, run, tally)
        else:
            routes = _close_at_any_price(
                rerouting.within_units(pools, start.routes), start, running, run, tally
            )
            routes = _move_units(pools, start._replace(routes=routes), most, running, run, tally)
    return routes if _is_affordable(pools, routes, most) else start.routes


def _move_units(pools: Pools, best: Solution, most: float, running: Sites, run: Run, tally: Tally) -> Routes:
    """Try the instances one at a time, the least used first, buying units elsewhere for their routes."""
    problem, failures = rerouting.strict(pools), 0
    flows = np.where(running, 0.0, flows_of(problem, best.routes)[1]).ravel()
    for site in np.argsort(flows, kind="stable")[np.count_nonzero(flows == 0) :]:
        if failures == MOST_FAILURES or run.over():
            break
        staying = sites_of(problem, best.routes) | running
        staying.flat[site] = False
        routes = _close_at_any_price(problem, best, staying, run, tally)
        if not sites_of(problem, routes).flat[site] and _is_affordable(pools, routes, most):
            best, failures = best._replace(routes=routes), 0
        else:
            failures += 1
    return best.routes


def _close_at_any_price(problem: Problem, start: Solution, staying: Sites, run: Run, tally: Tally) -> Routes:
    """Limit only each route's detour, since what loads cost says little about a bill in whole units."""
    most = DEAREST_DETOUR * cost_of(problem, start.routes)
    return close_greedily(problem, start, most, staying, run, tally)


def _is_affordable(pools: Pools, routes: Routes, most: float) -> bool:
    return pools.cost(pools.units(routes)) <= most * (1 + 1e-9)
