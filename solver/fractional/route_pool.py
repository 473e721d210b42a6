"""The routes that the augmented Lagrangian chooses among."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solver.core.jit import kernel
from solver.core.problem import Floats, Indexes, Ints, Problem, ints
from solver.core.routes import Routes, Usage, add_usage, empty_store

_GROWTH = 4  # a rebuilt store has space for this many times the routes that it holds
_BATCHES = 8  # ...and for this many batches of new ones, which lasts most cold solves
_IDLE_ROUTES = 3  # the most candidates of a demand that carry nothing


class Candidates(NamedTuple):
    """Demand ``d`` chooses among the stored routes ``active[first[d]:first[d + 1]]``."""

    usage: Usage
    flow: Floats
    active: Indexes
    first: Indexes


class RoutePool:
    """A store of routes that is only appended to, so that a round pays for its new routes alone.

    A route that is dropped merely leaves the ``candidates``. Its space is reclaimed when the store is full.
    """

    def __init__(self, problem: Problem, routes: Routes) -> None:
        self._problem = problem
        self._rebuild(routes, routes)

    def _rebuild(self, routes: Routes, expected: Routes) -> None:
        """Start again with ``routes``, leaving space for several batches like the ``expected`` one."""
        count = _GROWTH * len(routes.owner) + _BATCHES * len(expected.owner)
        steps = _GROWTH * len(routes.steps) + _BATCHES * len(expected.steps)
        self._store, self._usage = empty_store(self._problem, count, steps)
        self._entry_of, self._size = np.full(len(self._problem.capacity), -1, np.int64), 0
        self._append(routes, np.zeros(0, np.uint32))

    def _append(self, routes: Routes, kept: Indexes) -> None:
        active = np.empty(len(kept) + len(routes.owner), np.uint32)
        first = np.zeros(len(self._problem.rate) + 1, np.uint32)
        self.candidates = Candidates(self._usage, self._store.flow, active, first)
        _store_routes(self._problem, routes, self._store, self._size, self._entry_of, kept, self.candidates)
        self._size += len(routes.owner)

    def add(self, found: Routes) -> None:
        """Make candidates of the routes just ``found``."""
        steps = self._store.start[self._size] + len(found.steps)
        if self._size + len(found.owner) > len(self._store.owner) or steps > len(self._store.steps):
            self._rebuild(self._store.take(ints(self.candidates.active)), found)
        self._append(found, self.candidates.active)

    def in_use(self) -> Routes:
        """Return a copy of the routes that carry flow, in order of demand."""
        active = ints(self.candidates.active)
        return self._store.take(active.compress(self._store.flow[active] > 0))

    def cost(self) -> float:
        """Return what the flows cost."""
        return float((self._usage.cost[: self._size] * self._store.flow[: self._size]).sum())

    def step_cost(self) -> float:
        """Return the mean cost of a unit of flow for one step of its route."""
        steps = float((self._store.flow[: self._size] * np.diff(self._store.start[: self._size + 1])).sum())
        return self.cost() / steps if steps else 0.0

    def loads(self) -> Floats:
        """Return the load on each resource."""
        return self._usage.loads(self._store.flow[: self._size], len(self._problem.capacity))

    def appraise(self, congestion: Floats, cost_weight: float, reserve: float) -> Floats:
        """Return each demand's lowest price, and drop the candidates that are not worth keeping.

        Those in use stay, and a few others within the share ``reserve`` of that price.
        """
        usage, flow, active, first = self.candidates
        lowest, prices = np.empty(len(self._problem.rate)), np.empty(len(active))
        _appraise(self.candidates, congestion, cost_weight, reserve, prices, lowest)
        self.candidates = Candidates(usage, flow, active[: first[-1]], first)
        return lowest


@kernel
def _store_routes(
    problem: Problem, new: Routes, store: Routes, size: int, entry_of: Ints, kept: Indexes, out: Candidates
) -> None:
    """Append the ``new`` routes to the ``size`` stored. List them after those ``kept``, demand by demand."""
    for index in range(len(new.owner)):
        route, steps = size + index, new.steps[new.start[index] : new.start[index + 1]]
        begin = store.start[route]
        for at in range(len(steps)):
            store.steps[np.uint64(begin + at)] = steps[at]
        store.owner[route], store.flow[route] = new.owner[index], new.flow[index]
        store.start[route + 1] = begin + len(steps)
        add_usage(problem, new.owner[index], steps, out.usage, route, entry_of)
        out.first[new.owner[index]] += 1
    # A counting sort: ``first`` holds each demand's count, then its end, and at last its beginning.
    for route in kept:
        out.first[store.owner[route]] += 1
    for demand in range(1, len(out.first)):
        out.first[demand] += out.first[demand - 1]
    for index in range(len(out.active) - 1, -1, -1):
        route = kept[index] if index < len(kept) else size + index - len(kept)
        out.first[store.owner[route]] -= 1
        out.active[out.first[store.owner[route]]] = route


@kernel
def _appraise(
    candidates: Candidates,
    congestion: Floats,
    cost_weight: float,
    reserve: float,
    prices: Floats,
    lowest: Floats,
) -> None:
    usage, flow, active, first = candidates
    begin = kept = np.uint32(0)
    for demand in range(len(lowest)):
        end, least = first[demand + 1], np.inf
        for at in range(begin, end):
            price = cost_weight * usage.cost[active[at]]
            for entry in range(usage.start[active[at]], usage.start[active[at] + 1]):
                price += usage.amount[entry] * congestion[usage.resource[entry]]
            prices[at], least = price, min(least, price)
        lowest[demand], dearest = least, least * (1 + reserve)
        surplus = -_IDLE_ROUTES
        for at in range(begin, end):
            surplus += (flow[active[at]] <= 0) & (prices[at] < dearest)
        for at in range(begin, end):  # the oldest go first
            in_use = flow[active[at]] > 0
            is_near = (not in_use) & (prices[at] < dearest)
            active[kept] = active[at]
            kept, surplus = np.uint32(kept + (in_use | (is_near & (surplus <= 0)))), surplus - is_near
        begin, first[demand + 1] = end, kept
