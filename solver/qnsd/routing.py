"""From QNSD's flows to routes that serve every demand and fit. No route is searched for here."""

from __future__ import annotations

import numpy as np

from solver.core.jit import inner, kernel
from solver.core.problem import TOLERANCE, Floats, Ints, Problem, starts
from solver.core.routes import Routes, Usage, join, usage_of
from solver.qnsd.pairs import NO_FLOW, PairGraph
from solver.qnsd.shared import SharedQnsd

_CRUMB = 1e-3  # a smaller rest of a demand gets no route of its own
_PROGRESS = 0.03  # the least share of the excess that a pass must remove


def routes_of(qnsd: SharedQnsd) -> Routes:
    """Decompose the flows into routes, and scale those to the demands."""
    problem, graph, longest = qnsd.problem, qnsd.graph, qnsd.problem.longest_route
    graph, missing = graph._replace(flow=graph.flow.copy()), qnsd.share.copy()
    position, trail = np.full(len(graph.state), -1), np.empty((2, longest + 1), np.int64)
    demands, parts = qnsd.selector.demands, []
    while len(demands):
        most = 2 * len(demands)
        owner, start = np.empty(most, np.int64), np.zeros(most + 1, np.int64)
        found = Routes(owner, np.empty(most), start, np.empty(16 * most + longest, np.int64))
        done, count = _peel(graph, demands, qnsd.entry, qnsd.share, missing, position, trail, found)
        parts.append(
            Routes(owner[:count], found.flow[:count], start[: count + 1], found.steps[: start[count]])
        )
        demands = demands[done:]
    return join(*parts).scaled_to(problem)


@kernel
def _peel(
    graph: PairGraph,
    demands: Ints,
    entry: Ints,
    share: Floats,
    missing: Floats,
    position: Ints,
    trail: Ints,
    found: Routes,
) -> tuple[int, int]:
    """Walk along the largest flows until ``found`` is full. Return the demands finished and the routes.

    Where the flows end early, a walk takes the cheapest way on. That counts only as a demand's first route.
    """
    count, pairs, queues = 0, trail[0], trail[1]
    for done in range(len(demands)):
        demand = demands[done]
        while missing[demand] > _CRUMB * share[demand]:
            if count == len(found.owner) or found.start[count] + len(pairs) - 1 > len(found.steps):
                return done, count
            queue, length, whole = entry[demand], 0, True
            while position[queue] < 0 and graph.first_pair[queue] < graph.first_pair[queue + 1]:
                best, most = graph.first_pair[queue], NO_FLOW
                for pair in range(graph.first_pair[queue], graph.first_pair[queue + 1]):
                    if graph.flow[pair] > most:
                        best, most = pair, graph.flow[pair]
                position[queue], pairs[length], queues[length] = length, best, queue
                queue, length, whole = graph.head[best], length + 1, whole and most > NO_FLOW
            cycle = position[queue]  # where one begins, if the walk has closed it; it is cancelled
            amount = missing[demand] if cycle < 0 else np.inf
            for at in range(max(cycle, 0), length):
                if graph.flow[pairs[at]] > NO_FLOW:
                    amount = min(amount, graph.flow[pairs[at]])
            for at in range(length):
                position[queues[at]], found.steps[found.start[count] + at] = -1, graph.step[pairs[at]]
                graph.flow[pairs[at]] -= amount if at >= cycle else 0.0
            if cycle < 0:
                if whole or missing[demand] == share[demand]:
                    found.owner[count], found.flow[count] = demand, amount
                    found.start[count + 1] = found.start[count] + length
                    count += 1
                missing[demand] -= amount
    return len(demands), count


def fitted(problem: Problem, routes: Routes, margin: float) -> Routes | None:
    """Shift flow between each demand's routes until no capacity is exceeded, or return ``None``.

    Some routes may have no flow. This is coordinate descent on the squares of the loads beyond each
    capacity less the share ``margin``, and it gives up when they hardly fall.
    """
    routes = routes.take(routes.owner.argsort(kind="stable"))
    usage, flow = usage_of(problem, routes), routes.flow
    capacity = np.where(problem.capacity > 0, problem.capacity, 1.0)
    usage = usage._replace(amount=usage.amount / capacity[usage.resource])
    load, change = usage.loads(flow, len(capacity)), np.zeros(len(capacity))
    first = starts(np.bincount(routes.owner, minlength=len(problem.rate)))
    split = np.flatnonzero(np.diff(first)[routes.owner] > 1)
    split = split[flow[split].argsort(kind="stable")]  # small routes yield first
    before = np.inf
    while load.max() > 1 + TOLERANCE / 2:
        excess = float((np.maximum(load - 1 + margin, 0.0) ** 2).sum())
        if not excess < before * (1 - _PROGRESS):
            return None
        before = excess
        _relieve(usage, split, routes.owner, first, flow, load, change, 1 - margin)
    return routes.in_use()


@kernel
def _relieve(
    usage: Usage,
    split: Ints,
    owner: Ints,
    first: Ints,
    flow: Floats,
    load: Floats,
    change: Floats,
    fill: float,
) -> None:
    for route in split:
        if flow[route] == 0:
            continue
        best, least = route, _pressure(usage, route, load, fill)
        if least == 0:
            continue
        own = least
        for other in range(first[owner[route]], first[owner[route] + 1]):
            pressure = _pressure(usage, other, load, fill)
            if pressure < least:
                best, least = other, pressure
        if best == route:
            continue
        for side, sign in ((route, -1.0), (best, 1.0)):
            for entry in range(usage.start[side], usage.start[side + 1]):
                change[usage.resource[entry]] += sign * usage.amount[entry]
        curvature = 0.0
        for side in (route, best):
            for entry in range(usage.start[side], usage.start[side + 1]):
                resource = usage.resource[entry]
                if load[resource] + max(change[resource], 0.0) * flow[route] > fill:
                    curvature += change[resource] ** 2
                change[resource] = 0.0
        moved = min(flow[route], (own - least) / curvature)
        for side, amount in ((route, -moved), (best, moved)):
            flow[side] += amount
            for entry in range(usage.start[side], usage.start[side + 1]):
                load[usage.resource[entry]] += amount * usage.amount[entry]


@inner
def _pressure(usage: Usage, route: int, load: Floats, fill: float) -> float:
    total = 0.0
    for entry in range(usage.start[route], usage.start[route + 1]):
        total += usage.amount[entry] * max(load[usage.resource[entry]] - fill, 0.0)
    return total
