"""What comes before and after a search: rounding routes, narrowing the problem, and tidying up."""

from __future__ import annotations

import numpy as np

from solver.core.pools import NOISE, ROUNDING, Pools
from solver.core.problem import TOLERANCE, Floats, Problem
from solver.core.repair import merge_routes
from solver.core.routes import Routes, join, loads_of
from solver.fractional.finish import cold_start, finish, without_unroutable
from solver.lp.column_generation import solve_route_lp
from solver.run import Run

# Shortening takes milliseconds and may follow a search that used all the time, so it has its own.
_SHORTENING_SECONDS = 0.5


def is_split(problem: Problem, routes: Routes) -> bool:
    """Tell whether an unsplittable demand has several routes."""
    return bool((np.bincount(routes.owner, minlength=len(problem.rate))[problem.unsplittable] > 1).any())


def unsplit(problem: Problem, routes: Routes) -> Routes:
    """Move all that is served of each unsplittable demand to its largest route, whether or not it fits."""
    order = np.lexsort((-routes.flow, routes.owner))
    largest = np.zeros(len(order), np.bool_)
    largest[order[np.unique(routes.owner[order], return_index=True)[1]]] = True
    whole = routes.served(problem)[routes.owner] * largest
    return routes._replace(flow=np.where(problem.unsplittable[routes.owner], whole, routes.flow)).in_use()


def filled_to(problem: Problem, fill: Floats, whole_units: bool) -> Problem:
    """Return the problem in which each link and node, or each unit of it, holds only the share ``fill``."""
    if not whole_units:
        return problem._replace(capacity=problem.capacity * fill)
    links = len(problem.tail)
    return problem._replace(
        link_need=problem.link_need / fill[:links], site_need=problem.site_need / fill[links:]
    )


def strict(pools: Pools) -> Problem:
    """Shrink large capacities so that the overload which repairs forgive never amounts to another unit."""
    problem = pools.problem
    if pools.divisible:
        return problem
    capacity = (problem.capacity * (1 - NOISE) + ROUNDING / 2) / (1 + TOLERANCE / 2)
    return problem._replace(capacity=np.minimum(problem.capacity, capacity))


def within_units(pools: Pools, routes: Routes) -> Problem:
    """Return the problem of routing in the units that ``routes`` pay for."""
    units = np.maximum(pools.units(routes), loads_of(pools.problem, routes))
    return strict(pools._replace(problem=pools.problem._replace(capacity=units)))


def shorten_splittable(pools: Pools, routes: Routes) -> Routes:
    """Take the fewest hops within the units bought: to branch and bound, a detour in a paid unit is free."""
    problem, links = pools.problem, len(pools.problem.tail)
    per_hop = np.zeros(len(problem.price))
    per_hop[:links] = 1 / np.where(problem.link_need > 0, problem.link_need, 1.0)
    paid = within_units(pools, routes)._replace(price=per_hop, site_price=problem.site_price * 0)
    rest, fixed, free = _around_whole_flows(paid, routes)
    if not len(free.owner):
        return routes
    shorter = solve_route_lp(rest, cold_start(rest)._replace(routes=free), 1e-6, Run(_SHORTENING_SECONDS))
    return join(fixed, merge_routes(rest, shorter.routes, np.inf)).in_use()


def optimise_splittable(problem: Problem, routes: Routes, gap: float, run: Run) -> Routes:
    """With divisible resources, give splittable demands their best routes in what whole flows leave."""
    rest, fixed, free = _around_whole_flows(problem, routes)
    rest = without_unroutable(rest, free)
    if not rest.rate.any() or run.over():
        return routes
    # The bounds of this smaller problem are not the plan's, so its phases go unrecorded.
    best = finish(
        rest, cold_start(rest)._replace(routes=free), gap, Run(run.remaining, params=run.params), warm=True
    )
    return join(fixed, best.routes).in_use()


def _around_whole_flows(problem: Problem, routes: Routes) -> tuple[Problem, Routes, Routes]:
    """Return the problem that is left for the splittable demands, the others' routes, and their own."""
    is_fixed = problem.unsplittable[routes.owner]
    fixed, free = routes.take(np.flatnonzero(is_fixed)), routes.take(np.flatnonzero(~is_fixed))
    residual = problem.capacity - loads_of(problem, fixed)
    residual = np.maximum(
        np.where(residual > TOLERANCE * problem.capacity, residual, 0.0), loads_of(problem, free)
    )
    return problem._replace(capacity=residual, rate=problem.rate * ~problem.unsplittable), fixed, free
