"""The inner loop of the augmented Lagrangian: flow moves to cheaper routes, and prices follow the loads."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solver.core.jit import inner, kernel, spliced
from solver.core.problem import Floats, Indexes, Ints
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


class Shift(NamedTuple):
    """Scratch: moving a unit of flow between two routes adds ``step[i]`` to the load of ``resource[i]``."""

    resource: Indexes
    step: Floats
    change: Floats  # the same by resource, while it is being worked out; all zero between moves


def new_shift(resources: int) -> Shift:
    """Make a workspace for any two routes."""
    return Shift(np.empty(resources + 1, np.uint32), np.empty(resources + 1), np.zeros(resources))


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
    """How far a call moves. ``Pace`` explains the fields."""

    passes: int
    links: int  # how many of the resources are links
    link_rho: float
    rho: float  # of the other resources
    damping: float
    hysteresis: float
    grain: float
    highest_price: float


@kernel
def sweep(
    candidates: Candidates,
    demands: DemandState,
    state: PenaltyState,
    objective: Objective,
    steps: Steps,
    shift: Shift,
) -> None:
    """In each pass, visit the demands that have a choice, and then update the multipliers."""
    first = candidates.first
    for demand in range(len(demands.rate)):
        may_shed = demands.price[demand] > _TEMPTING * objective.penalty or demands.unserved[demand] > 0
        has_choice = np.int64(first[demand + 1] - first[demand]) + may_shed > 1 and demands.rate[demand] > 0
        demands.idle_visits[demand], demands.next_visit[demand] = 0, 0 if has_choice else steps.passes
    for turn in range(steps.passes):
        for resource in range(len(state.queue)):
            queue, goal = state.queue[resource], state.goal[resource]
            rho = steps.link_rho if resource < steps.links else steps.rho
            # A slope that grows with the queue lets a price climb to any height in a few rounds.
            slope = rho * (state.typical[resource] + queue / 2) / (goal if goal > 0 else 1.0)
            state.slope[resource] = slope
            state.pressure[resource] = queue + slope * (state.load[resource] - goal)
        for demand in range(len(demands.rate)):
            if demands.next_visit[demand] <= turn:
                moved = _visit(candidates, demands, demand, state, objective, steps, shift)
                idle = 0 if moved else min(demands.idle_visits[demand] + 1, _LONGEST_REST)
                demands.idle_visits[demand], demands.next_visit[demand] = idle, turn + 1 + idle
        for resource in range(len(state.queue)):
            price = min(max(state.pressure[resource], 0.0), steps.highest_price * state.typical[resource])
            state.congestion[resource] = price
            state.queue[resource] += steps.damping * (price - state.queue[resource])


@spliced
def _visit(
    candidates: Candidates,
    demands: DemandState,
    demand: int,
    state: PenaltyState,
    objective: Objective,
    steps: Steps,
    shift: Shift,
) -> bool:
    """Move a demand's flow from its dearer choices to its cheapest, and tell whether any moved."""
    usage, flow, active, first = candidates
    rate, best, lowest = demands.rate[demand], _UNSERVED, np.inf
    # Favouring the larger route settles ties on one route, which keeps switches' tables small.
    hysteresis = steps.hysteresis / rate
    for at in range(first[demand], first[demand + 1]):
        route = active[at]
        price = objective.cost_weight * usage.cost[route] + objective.hop_price * usage.hops[route]
        for entry in range(usage.start[route], usage.start[route + 1]):
            price += usage.amount[entry] * max(state.pressure[usage.resource[entry]], 0.0)
        price *= 1 - hysteresis * flow[route]
        best, lowest = route if price < lowest else best, min(price, lowest)
    if lowest > objective.penalty:
        served = 1 - demands.unserved[demand] / rate
        if lowest > objective.penalty + demands.fairness[demand] * fairness_price(served):
            best = _UNSERVED
    if best != _UNSERVED and flow[best] >= rate:
        return False
    total = 0.0
    for at in range(np.int64(first[demand]), first[demand + 1] + (demands.unserved[demand] > 0) * 1):
        old = active[at] if at < first[demand + 1] else _UNSERVED
        held = demands.unserved[demand] if old == _UNSERVED else flow[old]
        if (old == best) | (held <= 0):
            continue
        gathered = demands.unserved[demand] if best == _UNSERVED else flow[best]
        saving = _own_price(candidates, old, objective) - _own_price(candidates, best, objective)
        saving += lowest * hysteresis * (gathered * (best != _UNSERVED) - held * (old != _UNSERVED))
        shed = (best == _UNSERVED) - (old == _UNSERVED)
        count = _list_shift(candidates, old, best, shift)
        moved = _equalise(demands, demand, shed, saving, held, state, shift, count, steps.grain)
        if held - moved < steps.grain * rate and moved > 0:
            moved = held
        if gathered + moved < steps.grain * rate:
            continue
        demands.unserved[demand] += shed * moved
        if old != _UNSERVED:
            flow[old] -= moved
        if best != _UNSERVED:
            flow[best] += moved
        for index in range(count):
            resource, added = shift.resource[index], shift.step[index] * moved
            state.load[resource] += added
            state.pressure[resource] += state.slope[resource] * added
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
def _list_shift(candidates: Candidates, old: int, new: int, shift: Shift) -> int:
    """List the resources whose loads differ between two choices, and return their number."""
    usage, count = candidates.usage, 0
    # Being unserved has no entries.
    old_entries = range(usage.start[max(old, 0)], usage.start[old + 1])
    new_entries = range(usage.start[max(new, 0)], usage.start[new + 1])
    for entry in old_entries:
        shift.change[usage.resource[entry]] = -usage.amount[entry]
    for entry in new_entries:
        count = _list(shift, count, usage.resource[entry], usage.amount[entry])
    for entry in old_entries:
        count = _list(shift, count, usage.resource[entry], 0.0)
    return count


@inner
def _list(shift: Shift, count: int, resource: int, amount: float) -> int:
    step, shift.change[resource] = shift.change[resource] + amount, 0.0
    shift.resource[np.uint32(count)], shift.step[np.uint32(count)] = resource, step
    return count + (step != 0)


@spliced
def _equalise(
    demands: DemandState,
    demand: int,
    shed: int,
    saving: float,
    most: float,
    state: PenaltyState,
    shift: Shift,
    count: int,
    grain: float,
) -> float:
    """Return the flow to move for two choices' prices to meet, by Newton's method within a bracket.

    ``shed`` is what moving a unit adds to the unserved rate: 1, -1 or 0.
    """
    low, high, moved = 0.0, most, 0.0
    rate, fairness = demands.rate[demand], demands.fairness[demand]
    for _ in range(3):
        gain, curvature = saving, 1e-300
        if shed:
            served = max(1 - (demands.unserved[demand] + shed * moved) / rate, 0.0)
            gain -= shed * fairness * fairness_price(served)
            curvature += fairness / (served + FAIRNESS_OFFSET) ** 2 / rate
        for index in range(count):
            resource, step = shift.resource[index], shift.step[index]
            rise = state.slope[resource] * step
            price = state.pressure[resource] + rise * moved
            gain -= step * max(price, 0.0)
            curvature += step * rise * (price > 0)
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
