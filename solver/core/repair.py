"""Turning nearly valid routes into valid ones, and valid ones into fewer."""

from __future__ import annotations

import numpy as np

from solver.core.delay import in_time
from solver.core.detours import Residual, detours, pour
from solver.core.jit import kernel
from solver.core.problem import TOLERANCE, Floats, Ints, Problem, starts
from solver.core.routes import Routes, Usage, join, occupy, usage_of

DUST = 1e-7  # a smaller share of a demand is rounding error


def repair(problem: Problem, routes: Routes, congestion: Floats, grain: float = DUST) -> Routes:
    """Take flow off overloaded resources, then serve what is missing wherever it fits.

    The result exceeds no capacity or delay bound, but may leave demand unserved. No piece smaller than
    ``grain`` of its demand is moved or left behind.
    """
    routes = in_time(problem, routes).in_use()
    usage, flow = usage_of(problem, routes), routes.flow
    spare = problem.capacity * (1 + TOLERANCE / 2) - usage.loads(flow, len(problem.capacity))
    piece = grain * problem.rate
    # Split demands have shown that they have somewhere else to go, so their small routes yield first.
    share = flow / problem.rate[routes.owner]
    share[share > 1 - DUST] = 1.0  # equal shares sort quickly
    order = share.argsort(kind="stable")
    _shed(usage, order, flow, piece[routes.owner], spare, problem.capacity * TOLERANCE / 2)
    missing = np.maximum(problem.rate - routes.served(problem), 0.0)
    residual = Residual(missing, piece, spare, np.zeros(len(spare), np.int64))
    _refill(usage, order[::-1].copy(), routes.owner, flow, residual)
    residual.full[:] = 0
    return join(routes, *detours(problem, residual, congestion, grain)).in_use()


def merge_routes(problem: Problem, routes: Routes, allowance: float) -> Routes:
    """Fold small routes into their siblings where they fit, adding at most ``allowance`` to the cost."""
    usage, flow = usage_of(problem, routes), routes.flow.copy()
    spare = problem.capacity * (1 + TOLERANCE / 2) - usage.loads(flow, len(problem.capacity))
    counts = np.bincount(routes.owner, minlength=len(problem.rate))
    split = (counts[routes.owner] > 1).nonzero()[0]
    order = split[flow[split].argsort(kind="stable")]
    _merge(usage, order, routes.owner, starts(counts), flow, spare, allowance)
    return routes._replace(flow=flow).in_use()


@kernel
def _shed(usage: Usage, order: Ints, flow: Floats, piece: Floats, spare: Floats, margin: Floats) -> None:
    for route in order:
        cut = 0.0
        for entry in range(usage.start[route], usage.start[route + 1]):
            resource = usage.resource[entry]
            if spare[resource] < 0:
                cut = max(cut, (margin[resource] - spare[resource]) / usage.amount[entry], piece[route])
        if cut > 0:
            if cut > flow[route] - piece[route]:
                cut = flow[route]
            flow[route] -= cut
            occupy(usage, route, -cut, spare)


@kernel
def _refill(usage: Usage, order: Ints, owner: Ints, flow: Floats, residual: Residual) -> None:
    for route in order:
        if residual.missing[owner[route]] > 0:
            flow[route] += pour(usage, route, owner[route], flow[route] == 0, residual)


@kernel
def _merge(
    usage: Usage, order: Ints, owner: Ints, first: Ints, flow: Floats, spare: Floats, allowance: float
) -> None:
    merged = True
    while merged:
        merged = False
        for route in order:
            moved = flow[route]
            if moved == 0:
                continue
            occupy(usage, route, -moved, spare)
            best, least = route, np.inf
            for other in range(first[owner[route]], first[owner[route] + 1]):
                extra = moved * (usage.cost[other] - usage.cost[route])
                if other == route or flow[other] == 0 or extra >= least or extra > allowance:
                    continue
                fits = True
                for entry in range(usage.start[other], usage.start[other + 1]):
                    fits = fits and spare[usage.resource[entry]] >= moved * usage.amount[entry]
                if fits:
                    best, least = other, extra
            occupy(usage, best, moved, spare)
            if best != route:
                flow[best] += moved
                flow[route] = 0.0
                allowance -= least
                merged = True
