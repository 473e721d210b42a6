"""The inner loop of the augmented Lagrangian: flow moves to cheaper routes, and prices follow the loads."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solver.core.jit import inner, kernel
from solver.core.problem import Floats, Ints
from solver.fractional.route_pool import Candidates

FAIRNESS_OFFSET = 0.002  # keeps the price of serving a demand nothing finite
_UNSERVED = -1  # in place of a route
_TEMPTING = 0.7  # in penalties: a demand with a lower price will not shed before the next search
_LONGEST_REST = 3  # passes that a demand may sit out, after visits that moved none of its flow


class PenaltyState(NamedTuple):
    """By resource. The congestion price is ``max(0, queue + slope * (load - goal))``."""

    queue: Floats  # the Lagrange multiplier
    load: Floats
    goal: Floats
    typical: Floats  # a price of the right order of magnitude
    congestion: Floats
    slope: Floats
    pressure: Floats  # the congestion price before it is cut off at 0
    change: Floats  # scratch: what moving a unit of flow adds to each load; all zero between moves


class DemandState(NamedTuple):
    """By demand."""

    rate: Floats
    unserved: Floats
    fairness: Floats  # the weight of ``fairness_price``
    price: Floats  # of its cheapest route, at the last search
    idle_visits: Ints  # scratch: how many visits in a row moved nothing
    next_visit: Ints  # scratch: the pass


class Objective(NamedTuple):
    """What a unit of flow pays besides congestion."""

    cost_weight: float  # 1, or 0 to ignore what routes cost
    hop_price: float
    penalty: float = np.inf  # for being unserved


class Steps(NamedTuple):
    """How far a call moves. ``BalancingParameters`` explains the fields."""

    passes: int
    stiffness: float
    damping: float
    loyalty: float
    grain: float
    highest_price: float


@kernel
def sweep(
    candidates: Candidates, demands: DemandState, state: PenaltyState, objective: Objective, steps: Steps
) -> None:
    """In each pass, visit the demands that have a choice, and then update the multipliers."""
    first = candidates.first
    for demand in range(len(demands.rate)):
        may_shed = demands.price[demand] > _TEMPTING * objective.penalty or demands.unserved[demand] > 0
        has_choice = first[demand + 1] - first[demand] + may_shed > 1 and demands.rate[demand] > 0
        demands.idle_visits[demand], demands.next_visit[demand] = 0, 0 if has_choice else steps.passes
    for turn in range(steps.passes):
        for resource in range(len(state.queue)):
            queue, goal = state.queue[resource], state.goal[resource]
            # A slope that grows with the queue lets a price climb to any height in a few rounds.
            slope = steps.stiffness * (state.typical[resource] + queue / 2) / (goal if goal > 0 else 1.0)
            state.slope[resource] = slope
            state.pressure[resource] = queue + slope * (state.load[resource] - goal)
        for demand in range(len(demands.rate)):
            if demands.next_visit[demand] <= turn:
                moved = _visit(candidates, demands, demand, state, objective, steps)
                idle = 0 if moved else min(demands.idle_visits[demand] + 1, _LONGEST_REST)
                demands.idle_visits[demand], demands.next_visit[demand] = idle, turn + 1 + idle
        for resource in range(len(state.queue)):
            price = min(max(state.pressure[resource], 0.0), steps.highest_price * state.typical[resource])
            state.congestion[resource] = price
            state.queue[resource] += steps.damping * (price - state.queue[resource])


@inner
def _visit(
    candidates: Candidates,
    demands: DemandState,
    demand: int,
    state: PenaltyState,
    objective: Objective,
    steps: Steps,
) -> bool:
    """Move a demand's flow from its dearer choices to its cheapest, and tell whether any moved."""
    usage, flow, active, first = candidates
    rate, best, lowest = demands.rate[demand], _UNSERVED, np.inf
    for at in range(first[demand], first[demand + 1]):
        route = active[at]
        price = _own_price(candidates, route, objective)
        for entry in range(usage.start[route], usage.start[route + 1]):
            price += usage.amount[entry] * max(state.pressure[usage.resource[entry]], 0.0)
        # Favouring the larger route settles ties on one route, which keeps switches' tables small.
        price *= 1 - steps.loyalty * flow[route] / rate
        if price < lowest:
            best, lowest = route, price
    if lowest > objective.penalty + demands.fairness[demand] * fairness_price(
        1 - demands.unserved[demand] / rate
    ):
        best = _UNSERVED
    total = 0.0
    for at in range(first[demand], first[demand + 1] + 1):
        old = active[at] if at < first[demand + 1] else _UNSERVED
        held = demands.unserved[demand] if old == _UNSERVED else flow[old]
        if old == best or held <= 0:
            continue
        gathered = demands.unserved[demand] if best == _UNSERVED else flow[best]
        saving = _own_price(candidates, old, objective) - _own_price(candidates, best, objective)
        saving += lowest * steps.loyalty * (gathered * (best != _UNSERVED) - held * (old != _UNSERVED)) / rate
        _note_change(candidates, old, best, state)
        moved = _equalise(candidates, demands, demand, old, best, saving, held, state, steps.grain)
        if held - moved < steps.grain * rate and moved > 0:
            moved = held
        if gathered + moved < steps.grain * rate:
            moved = 0.0
        for route, added in ((old, -moved), (best, moved)):
            if route == _UNSERVED:
                demands.unserved[demand] += added
                continue
            flow[route] += added
            for entry in range(usage.start[route], usage.start[route + 1]):
                resource = usage.resource[entry]
                state.load[resource] += state.change[resource] * moved
                state.pressure[resource] += state.slope[resource] * state.change[resource] * moved
                state.change[resource] = 0.0
        total += moved
    return total > 0


@inner
def _own_price(candidates: Candidates, route: int, objective: Objective) -> float:
    if route == _UNSERVED:
        return objective.penalty
    usage = candidates.usage
    return objective.cost_weight * usage.cost[route] + objective.hop_price * usage.hops[route]


@inner
def fairness_price(served: float) -> float:
    """Return what shortfall costs at the margin, besides the penalty, when this share is served.

    It is the slope of a logarithmic utility, which makes the shares proportionally fair.
    """
    return 1 / (max(served, 0.0) + FAIRNESS_OFFSET) - 1 / (1 + FAIRNESS_OFFSET)


@inner
def _note_change(candidates: Candidates, old: int, new: int, state: PenaltyState) -> None:
    usage = candidates.usage
    for route, sign in ((old, -1.0), (new, 1.0)):
        if route != _UNSERVED:
            for entry in range(usage.start[route], usage.start[route + 1]):
                state.change[usage.resource[entry]] += sign * usage.amount[entry]


@inner
def _equalise(
    candidates: Candidates,
    demands: DemandState,
    demand: int,
    old: int,
    new: int,
    saving: float,
    most: float,
    state: PenaltyState,
    grain: float,
) -> float:
    """Return the flow to move for two choices' prices to meet, by Newton's method within a bracket."""
    usage, low, high, moved = candidates.usage, 0.0, most, 0.0
    rate, fairness = demands.rate[demand], demands.fairness[demand]
    for _ in range(3):
        gain, curvature = saving, 1e-300
        for route, sign in ((old, -1.0), (new, 1.0)):
            if route == _UNSERVED:
                served = max(1 - (demands.unserved[demand] + sign * moved) / rate, 0.0)
                gain -= sign * fairness * fairness_price(served)
                curvature += fairness / (served + FAIRNESS_OFFSET) ** 2 / rate
                continue
            for entry in range(usage.start[route], usage.start[route + 1]):
                resource = usage.resource[entry]
                step = state.change[resource]
                price = state.pressure[resource] + state.slope[resource] * step * moved
                if step * sign > 0 and price > 0:
                    gain -= step * price
                    curvature += step * step * state.slope[resource]
        if gain > 0:
            low = moved
        else:
            high = moved
        guess = min(moved + gain / curvature, most)
        guess = guess if low <= guess <= high else (low + high) / 2
        settled = abs(guess - moved) <= 1e-4 * rate * grain
        moved = guess
        if settled:
            break
    return moved
