"""Giving demands their installed routes back, where balancing moved them for little gain."""

from __future__ import annotations

import numpy as np

from solver.core.jit import inner, kernel
from solver.core.problem import TOLERANCE, Floats, Ints, Problem
from solver.core.routes import Routes, Usage, join, occupy, usage_of


def restore(problem: Problem, routes: Routes, installed: Routes, allowance: float) -> Routes:
    """Return valid routes with as many demands on ``installed`` as fit, for at most ``allowance`` more.

    Both sets must be in order of demand, with flows that add up to the rates.
    """
    both, demands, count = join(routes, installed), len(problem.rate), len(routes.flow)
    usage = usage_of(problem, both)
    flow = np.append(routes.flow, installed.flow * 0)
    spare = problem.capacity * (1 + TOLERANCE / 2) - usage.loads(flow, len(problem.capacity))
    extra = np.bincount(both.owner, usage.cost * (both.flow - 2 * flow), demands).astype(np.float64)
    first = np.searchsorted(routes.owner, np.arange(demands + 1))
    first_installed = count + np.searchsorted(installed.owner, np.arange(demands + 1))
    known = np.flatnonzero(np.diff(first_installed))
    order = known[np.argsort(extra[known], kind="stable")]
    _swap_back(usage, order, first, first_installed, both.flow, flow, spare, extra, allowance)
    return both._replace(flow=flow).in_use()


@kernel
def _swap_back(
    usage: Usage,
    order: Ints,
    first: Ints,
    first_installed: Ints,
    shares: Floats,
    flow: Floats,
    spare: Floats,
    extra: Floats,
    allowance: float,
) -> None:
    """``shares`` has the flow that each route would carry, and ``flow`` what it does."""
    swapped = True
    while swapped:  # each demand that goes back may make capacity for another
        swapped = False
        for demand in order:
            if extra[demand] > allowance:
                continue
            _carry(usage, first[demand], first[demand + 1], 0.0, shares, flow, spare)
            if _carry(usage, first_installed[demand], first_installed[demand + 1], 1.0, shares, flow, spare):
                allowance, extra[demand], swapped = allowance - extra[demand], np.inf, True
            else:
                _carry(usage, first_installed[demand], first_installed[demand + 1], 0.0, shares, flow, spare)
                _carry(usage, first[demand], first[demand + 1], 1.0, shares, flow, spare)


@inner
def _carry(
    usage: Usage, begin: int, end: int, on: float, shares: Floats, flow: Floats, spare: Floats
) -> bool:
    """Turn a run of routes on (1) or off (0), and tell whether their resources then have capacity."""
    for route in range(begin, end):
        occupy(usage, route, on * shares[route] - flow[route], spare)
        flow[route] = on * shares[route]
    fits = True
    for entry in range(usage.start[begin], usage.start[end]):
        fits = fits and spare[usage.resource[entry]] >= 0
    return fits
