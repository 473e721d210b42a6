"""The finishing stage: an augmented Lagrangian over whole routes, with a queue per resource."""

from __future__ import annotations

import os
from typing import NamedTuple

import numpy as np

from solver.jit import inner, kernel
from solver.pricing import Pricer, Proof, prove
from solver.problem import Floats, Ints, Problem
from solver.repair import merge_routes, repair
from solver.routes import Routes, Usage, cost_of, join, usage_of
from solver.run import Run

T = lambda n, d: float(os.environ.get(n, d))
_STIFFNESS = T("ST", 4)  # an overload of 100% raises a price by this many typical prices
_DAMPING = T("DA", 0.5)  # the share of an overload's price that joins the queue after each pass
_PASSES = int(T("PA", 4))  # queue updates between two searches for new routes
_SWEEPS = int(T("SW", 2))  # visits to each split demand between two queue updates
_LOYALTY = T("LO", 0.5)  # in gaps: the discount for a route that already has all of its demand
_MARGIN = T("MA", 0.2)  # in gaps: the share of each capacity that the queues try to keep free
_TRY = T("TR", 0.8)
DEBUG = T("DEBUG", 0)


class Solution(NamedTuple):
    """Routes, the congestion price of each resource, and the best proof of a bound so far."""

    routes: Routes
    congestion: Floats
    proof: Proof = Proof()


def balance(problem: Problem, start: Solution, gap: float, rounds: int, run: Run) -> tuple[Solution, bool]:
    """Move flow to cheaper routes until a valid plan is within ``gap`` of the bound.

    Returns the result and whether that happened. If not, the routes may exceed capacities.
    Every demand with a rate must have a route in ``problem``, though not yet in ``start``.
    """
    pricer, resources = Pricer(problem), len(problem.capacity)
    routes, queue, proof = start.routes.scaled_to(problem), start.congestion, start.proof
    congestion, typical, hop_price = queue, None, problem.hop_price
    goal = problem.capacity * (1 - _MARGIN * min(gap, 0.02))
    loyalty, grain = _LOYALTY * min(gap, 0.02), min(gap, 0.01)
    usage = usage_of(problem, routes)
    with run.stage("paths") as tally:
        for tally.iterations in range(1, rounds + 1):
            to_beat = np.full(len(problem.rate), np.inf)
            np.minimum.at(to_beat, routes.owner, usage.cost + usage.charges(congestion))
            distance, found = pricer.cheapest(congestion, to_beat * (1 - loyalty - 1e-9))
            proof = max(proof, prove(problem, congestion, distance))
            tally.lower_bound = proof.bound()
            run.show(tally)

            found.flow[:] = routes.unserved(problem)[found.owner]
            routes = join(routes, found)
            routes = routes.take(_worth_keeping(routes, len(found.owner)))
            usage = usage_of(problem, routes)
            loads = usage.loads(routes.flow, resources)
            if typical is None:
                typical = _typical_prices(problem, routes, usage)
            first = np.searchsorted(routes.owner, np.arange(len(problem.rate) + 1))
            split = np.flatnonzero(np.diff(first) > 1)
            cost = usage.cost + hop_price * usage.hops
            for _ in range(_PASSES):
                slope = _STIFFNESS * (typical + T("Q", 0.5) * queue) / np.where(goal > 0, goal, 1.0)
                pressure = queue + slope * (loads - goal)
                market = _Market(pressure, slope, np.zeros(resources), loyalty, grain)
                for _ in range(_SWEEPS):
                    _sweep(usage, cost, split, first, problem.rate, routes.flow, market)
                loads = usage.loads(routes.flow, resources)
                congestion = np.maximum(pressure, 0.0)
                queue = queue + _DAMPING * (congestion - queue)
            if T("PQ", 0):
                congestion = queue

            # Overload must move to dearer routes; its congestion price says how much dearer.
            overload = np.maximum(loads - problem.capacity, 0.0)
            forecast = (usage.cost * routes.flow).sum() + (overload * (congestion + typical)).sum()
            if DEBUG:
                print(
                    tally.iterations,
                    proof.value,
                    (usage.cost * routes.flow).sum(),
                    forecast,
                    (overload / problem.capacity).max(),
                    (routes.flow > 0).sum() / len(problem.rate),
                    len(found.owner),
                    run.elapsed,
                )
            if forecast * (1 - _TRY * gap) <= proof.bound():
                valid = repair(problem, routes, congestion, grain, rounds=12)
                allowance = proof.bound() / (1 - gap) - cost_of(problem, valid)
                if DEBUG:
                    print(
                        "  repair",
                        cost_of(problem, valid),
                        valid.unserved(problem).sum(),
                        allowance,
                        run.elapsed,
                    )
                if allowance >= 0 and not valid.unserved(problem).any():
                    return Solution(merge_routes(problem, valid, allowance / 2), congestion, proof), True
            if run.over() or (tally.iterations % 8 == 0 and _overloaded(pricer, congestion)):
                break
    return Solution(routes, congestion, proof), False


def _worth_keeping(routes: Routes, new: int) -> Ints:
    """Choose the routes in use and the last ``new`` ones, in order of demand."""
    keep = routes.flow > 0
    keep[len(keep) - new :] = True
    kept = np.flatnonzero(keep)
    return kept[np.argsort(routes.owner[kept], kind="stable")]


def _typical_prices(problem: Problem, routes: Routes, usage: Usage) -> Floats:
    """Spread the mean cost of a step over the units of each resource that a step takes."""
    steps = (routes.flow * np.diff(routes.start)).sum()
    step_cost = (routes.flow * usage.cost).sum() / steps if steps else 0.0
    needs = problem.site_need[(problem.site_resource >= 0) & (problem.site_need > 0)]
    need = np.full(len(problem.capacity), needs.mean() if len(needs) else 1.0)
    need[: len(problem.tail)] = np.where(problem.link_need > 0, problem.link_need, 1.0)
    return (step_cost or problem.hop_price) / need


def _overloaded(pricer: Pricer, congestion: Floats) -> bool:
    """Tell whether the prices prove, by Farkas' lemma, that the demand cannot all be served."""
    distance, _ = pricer.cheapest(congestion, np.zeros(len(pricer.problem.rate)), costs=False)
    return prove(pricer.problem, congestion, distance).value > 0


class _Market(NamedTuple):
    """A resource's congestion price is ``max(0, pressure)``, and a unit of load adds ``slope`` to that."""

    pressure: Floats
    slope: Floats
    change: Floats  # scratch: what moving a unit of flow adds to each load; all zero between moves
    loyalty: float
    grain: float


@kernel
def _sweep(
    usage: Usage, cost: Floats, demands: Ints, first: Ints, rate: Floats, flow: Floats, market: _Market
) -> None:
    """Move each demand's flow from its dearer routes to its cheapest."""
    for demand in demands:
        best, lowest = first[demand], np.inf
        for route in range(first[demand], first[demand + 1]):
            price = cost[route]
            for entry in range(usage.start[route], usage.start[route + 1]):
                price += usage.amount[entry] * max(market.pressure[usage.resource[entry]], 0.0)
            # Favouring the larger route settles ties on one route, which keeps switches' tables small.
            price *= 1 - market.loyalty * flow[route] / rate[demand]
            if price < lowest:
                best, lowest = route, price
        for route in range(first[demand], first[demand + 1]):
            if route != best and flow[route] > 0:
                favour = lowest * market.loyalty * (flow[best] - flow[route]) / rate[demand]
                _move(usage, route, best, cost[route] - cost[best] + favour, rate[demand], flow, market)


@inner
def _move(
    usage: Usage, old: int, new: int, saving: float, rate: float, flow: Floats, market: _Market
) -> None:
    """Move flow between two routes until their prices meet, by Newton's method within a bracket."""
    pressure, slope, change = market.pressure, market.slope, market.change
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
        settled = abs(guess - moved) <= 1e-4 * rate * market.grain
        moved = guess
        if settled:
            break
    if flow[old] - moved < market.grain * rate and moved > 0:
        moved = flow[old]
    if flow[new] + moved < market.grain * rate:
        moved = 0.0
    flow[old] -= moved
    flow[new] += moved
    for route in (old, new):
        for entry in range(usage.start[route], usage.start[route + 1]):
            resource = usage.resource[entry]
            pressure[resource] += slope[resource] * change[resource] * moved
            change[resource] = 0.0
