"""Turning nearly valid routes into valid ones, and valid ones into fewer."""

from __future__ import annotations

import numpy as np

from solver.jit import inner, kernel
from solver.pricing import BLOCKED, Pricer
from solver.problem import TOLERANCE, Floats, Ints, Problem
from solver.routes import Routes, Usage, join, usage_of

DUST = 1e-7  # a smaller share of a demand is rounding error


def repair(
    problem: Problem, routes: Routes, congestion: Floats, grain: float = DUST, rounds: int = 1000
) -> Routes:
    """Take flow off overloaded resources, then serve what is missing wherever there is room.

    The result exceeds no capacity, but may leave demand unserved. No piece smaller than
    ``grain`` of its demand is moved or left behind.
    """
    routes = routes.in_use()
    usage, flow = usage_of(problem, routes), routes.flow
    spare = problem.capacity * (1 + TOLERANCE / 2) - usage.loads(flow, len(problem.capacity))
    piece = grain * problem.rate
    # Split demands have shown that they have somewhere else to go, so their small routes yield first.
    order = np.argsort(flow / problem.rate[routes.owner], kind="stable")
    _shed(usage, order, flow, piece[routes.owner], spare, problem.capacity * TOLERANCE / 2)
    missing = np.maximum(problem.rate - routes.served(problem), 0.0)
    full = np.zeros(len(spare), np.int64)
    _pour(usage, order[::-1].copy(), routes.owner, flow, missing, piece, spare, full.copy())
    parts = [routes]
    for _ in range(rounds):
        wanted = missing > problem.rate * TOLERANCE
        if not wanted.any():
            break
        # What is all but full would only cost a search each.
        full[spare < np.minimum(problem.capacity * grain, missing[wanted].mean() / 2)] = 1
        _, found = Pricer(problem, wanted).cheapest(np.where(full, BLOCKED, congestion))
        if not len(found.owner):
            break
        order = np.argsort(missing[found.owner], kind="stable")
        _pour(usage_of(problem, found), order, found.owner, found.flow, missing, piece, spare, full)
        parts.append(found)
    return join(*parts).in_use()


def merge_routes(problem: Problem, routes: Routes, allowance: float) -> Routes:
    """Fold small routes into their siblings where there is room, adding at most ``allowance`` to the cost."""
    usage, flow = usage_of(problem, routes), routes.flow.copy()
    spare = problem.capacity * (1 + TOLERANCE / 2) - usage.loads(flow, len(problem.capacity))
    first = np.searchsorted(routes.owner, np.arange(len(problem.rate) + 1))
    split = np.flatnonzero(np.diff(first)[routes.owner] > 1)
    order = split[np.argsort(flow[split], kind="stable")]
    _merge(usage, order, routes.owner, first, flow, spare, allowance)
    return routes._replace(flow=flow).in_use()


@inner
def _occupy(usage: Usage, route: int, flow: float, spare: Floats) -> None:
    for entry in range(usage.start[route], usage.start[route + 1]):
        spare[usage.resource[entry]] -= flow * usage.amount[entry]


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
            _occupy(usage, route, -cut, spare)


@kernel
def _pour(
    usage: Usage,
    order: Ints,
    owner: Ints,
    flow: Floats,
    missing: Floats,
    piece: Floats,
    spare: Floats,
    full: Ints,
) -> None:
    """Put missing flow on these routes, and mark as ``full`` each resource that stops some."""
    for route in order:
        demand = owner[route]
        fits, tightest = missing[demand], -1
        if fits <= 0:
            continue
        for entry in range(usage.start[route], usage.start[route + 1]):
            room = spare[usage.resource[entry]] / usage.amount[entry]
            if room < fits:
                fits, tightest = room, usage.resource[entry]
            if room < piece[demand] and room < missing[demand]:
                full[usage.resource[entry]] = 1
        if tightest >= 0:
            full[tightest] = 1
            if fits <= 0 or (fits < piece[demand] and flow[route] == 0):
                continue
        flow[route] += fits
        missing[demand] -= fits
        _occupy(usage, route, fits, spare)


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
            _occupy(usage, route, -moved, spare)
            best, least = route, np.inf
            for other in range(first[owner[route]], first[owner[route] + 1]):
                extra = moved * (usage.cost[other] - usage.cost[route])
                fits = other != route and flow[other] > 0 and extra < least and extra <= allowance
                for entry in range(usage.start[other], usage.start[other + 1]):
                    fits = fits and spare[usage.resource[entry]] >= moved * usage.amount[entry]
                if fits:
                    best, least = other, extra
            _occupy(usage, best, moved, spare)
            if best != route:
                flow[best] += moved
                flow[route] = 0.0
                allowance -= least
                merged = True
