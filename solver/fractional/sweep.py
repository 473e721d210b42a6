"""Moving flow between the routes of a demand, at prices that rise with the load."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solver.core.jit import inner, kernel
from solver.core.problem import Floats, Ints
from solver.core.routes import Usage


class PenaltyState(NamedTuple):
    """A resource's congestion price is ``max(0, pressure)``, and a unit of load adds ``slope`` to that."""

    pressure: Floats
    slope: Floats
    change: Floats  # scratch: what moving a unit of flow adds to each load; all zero between moves
    loyalty: float
    grain: float


@kernel
def sweep(
    usage: Usage, cost: Floats, demands: Ints, first: Ints, rate: Floats, flow: Floats, state: PenaltyState
) -> None:
    """Move each demand's flow from its dearer routes to its cheapest."""
    for demand in demands:
        best, lowest = first[demand], np.inf
        for route in range(first[demand], first[demand + 1]):
            price = cost[route]
            for entry in range(usage.start[route], usage.start[route + 1]):
                price += usage.amount[entry] * max(state.pressure[usage.resource[entry]], 0.0)
            # Favouring the larger route settles ties on one route, which keeps switches' tables small.
            price *= 1 - state.loyalty * flow[route] / rate[demand]
            if price < lowest:
                best, lowest = route, price
        for route in range(first[demand], first[demand + 1]):
            if route != best and flow[route] > 0:
                favour = lowest * state.loyalty * (flow[best] - flow[route]) / rate[demand]
                _move(usage, route, best, cost[route] - cost[best] + favour, rate[demand], flow, state)


@inner
def _move(
    usage: Usage, old: int, new: int, saving: float, rate: float, flow: Floats, state: PenaltyState
) -> None:
    """Move flow between two routes until their prices meet, by Newton's method within a bracket."""
    pressure, slope, change = state.pressure, state.slope, state.change
    for route, sign in ((old, -1.0), (new, 1.0)):
        for entry in range(usage.start[route], usage.start[route + 1]):
            change[usage.resource[entry]] += sign * usage.amount[entry]
    low, high, moved = 0.0, flow[old], 0.0
    for _ in range(3):
        gain, curvature = saving, 1e-300
        for route, sign in ((old, -1.0), (new, 1.0)):
            for entry in range(usage.start[route], usage.start[route + 1]):
                resource = usage.resource[entry]
                step = change[resource]
                price = pressure[resource] + slope[resource] * step * moved
                if step * sign > 0 and price > 0:
                    gain -= step * price
                    curvature += step * step * slope[resource]
        if gain > 0:
            low = moved
        else:
            high = moved
        guess = min(moved + gain / curvature, flow[old])
        guess = guess if low <= guess <= high else (low + high) / 2
        settled = abs(guess - moved) <= 1e-4 * rate * state.grain
        moved = guess
        if settled:
            break
    if flow[old] - moved < state.grain * rate and moved > 0:
        moved = flow[old]
    if flow[new] + moved < state.grain * rate:
        moved = 0.0
    flow[old] -= moved
    flow[new] += moved
    for route in (old, new):
        for entry in range(usage.start[route], usage.start[route + 1]):
            resource = usage.resource[entry]
            pressure[resource] += slope[resource] * change[resource] * moved
            change[resource] = 0.0
