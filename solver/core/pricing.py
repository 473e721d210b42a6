"""Every demand's cheapest route under given prices, and the lower bound that this proves."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.core.jit import inner, kernel
from solver.core.labels import GROWTH, Block, Labeller, blocks_of
from solver.core.parameters import PRICING
from solver.core.problem import Floats, Ints, Problem
from solver.core.route_search import Search, find_route, new_search
from solver.core.routes import Routes, join, routes_from
from solver.core.threads import share, thread_count
from solver.core.weights import UNREACHABLE, Weights, weigh


class DualBound(NamedTuple):
    """No plan that leaves at most U unserved costs less than ``value - slope * U``."""

    value: float = 0.0
    slope: float = 0.0

    def bound(self, unserved: float = 0.0) -> float:
        """Return the lower bound for plans that leave at most ``unserved``."""
        return max(0.0, self.value - self.slope * unserved)


def prove(problem: Problem, congestion: Floats, distance: Floats, penalty: float = np.inf) -> DualBound:
    """Apply Lagrangian duality to the cheapest routes' prices, letting a demand pay ``penalty`` instead."""
    paid = np.minimum(distance, penalty)
    value = (problem.rate * paid).sum() - (congestion * problem.capacity).sum()
    return DualBound(float(value), float(paid.max(initial=0.0)))


class _Room(NamedTuple):
    """The scratch space of one thread."""

    labeller: Labeller
    search: Search
    steps: Ints


class Pricer:
    """Finds every demand's cheapest route that keeps its delay bound.

    Labels give the cheapest route of all. Only where that one is late does a demand need a search of its own.
    """

    def __init__(self, problem: Problem, wanted: NDArray[np.bool_] | None = None) -> None:
        self.problem = problem
        self.blocks = list(blocks_of(problem, wanted))
        work = len(self.blocks) * problem.size.shape[1] * len(problem.tail)
        threads = max(1, min(work // PRICING.work_per_thread, len(self.blocks), thread_count()))
        steps = max(4 * problem.longest_route, 1 << 15)
        self._rooms = [
            _Room(Labeller(problem), new_search(problem), np.empty(steps, np.int64)) for _ in range(threads)
        ]
        self._none_full = np.zeros(len(problem.capacity), np.int64)

    def weights(self, congestion: Floats, costs: bool = True) -> Weights:
        """Add ``congestion`` to the resources' own prices, or to nothing when ``costs`` is false."""
        return weigh(self.problem, congestion, costs)

    def label(self, block: Block, weights: Weights) -> Floats:
        """Return the block's labels, which ignore delay and are valid until the next call."""
        return self._rooms[0].labeller.label(block, weights)

    def cheapest(
        self, congestion: Floats, to_beat: Floats | None = None, costs: bool = True
    ) -> tuple[Floats, Routes]:
        """Return each demand's lowest price per unit, and routes for those where it is under ``to_beat``.

        The price is never overstated. It is infinite when there is no route, and 0 for unwanted demands.
        The answer does not depend on the number of threads.
        """
        return self.lightest(self.weights(congestion, costs), to_beat)

    def lightest(self, weights: Weights, to_beat: Floats | None = None) -> tuple[Floats, Routes]:
        """Do what ``cheapest`` does, for any weights."""
        problem, distance = self.problem, np.zeros(len(self.problem.rate))
        limit = np.full(len(distance), np.inf) if to_beat is None else to_beat
        task = _Task(weights, limit, distance, self._none_full)

        def price(block: Block, room: _Room) -> list[Routes]:
            labels, rows, done, parts = room.labeller.label(block, weights), len(block.demands), 0, []
            while done < rows:
                owner, start = np.empty(rows, np.int64), np.zeros(rows + 1, np.int64)
                found = Routes(owner, np.zeros(rows), start, room.steps)
                done, count = _price_rows(problem, block, task, labels, done, room.search, found)
                if count:
                    steps = room.steps[: start[count]].copy()
                    parts.append(Routes(owner[:count], found.flow[:count], start[: count + 1], steps))
            return parts

        parts = [part for parts in share(price, self.blocks, self._rooms) for part in parts]
        distance[distance >= UNREACHABLE] = np.inf
        most = problem.longest_route
        lowest = np.maximum(distance / GROWTH ** (2 * most) - weights.tie * most, 0.0)
        return lowest, join(*parts) if parts else routes_from([])


class _Task(NamedTuple):
    """What all blocks of one pricing share."""

    weights: Weights
    to_beat: Floats  # by demand
    distance: Floats  # by demand, to be filled in
    full: Ints  # by resource: zeros, as prices alone bar a resource here


@kernel
def _price_rows(
    problem: Problem, block: Block, task: _Task, labels: Floats, first: int, search: Search, found: Routes
) -> tuple[int, int]:
    """Price the block's demands from ``first`` until ``found`` is full. Return the next row and the count."""
    count = 0
    for row in range(first, len(block.demands)):
        begin = found.start[count]
        if begin + len(search.steps) > len(found.steps):
            return row, count
        demand, column = block.demands[row], block.column[row]
        budget = problem.delay_budget[problem.service[demand]]
        price, length = labels[0, problem.source[demand], column], -1
        if price < UNREACHABLE and (price < task.to_beat[demand] or budget < np.inf):
            length, delay = _descend(problem, block, task.weights, labels, row, search.steps)
            if delay > budget:
                length, price = find_route(
                    problem, task.weights, labels, column, demand, task.full, search, 1.0
                )
        task.distance[demand] = price
        if length >= 0 and price < task.to_beat[demand]:
            for at in range(length):
                found.steps[begin + at] = search.steps[at]
            found.owner[count], found.start[count + 1] = demand, begin + length
            count += 1
    return len(block.demands), count


@inner
def _descend(
    problem: Problem, block: Block, weights: Weights, labels: Floats, row: int, steps: Ints
) -> tuple[int, float]:
    """Follow the labels downhill from a demand's source. Return the number of steps, and their delay."""
    last, service, column = labels.shape[0] - 1, block.service, block.column[row]
    two_way, reply = problem.symmetric[service], block.reply[column]
    node, stage, length, delay = problem.source[block.demands[row]], 0, 0, 0.0
    while stage < last or node != block.target[column]:
        size, function = problem.size[service, stage], problem.chain[service, stage]
        best, step = np.inf, len(problem.tail) + node
        if stage < last and problem.site_resource[function, node] >= 0:
            best = labels[stage + 1, node, column] + (size + reply) * weights.site[function, node]
        if best > labels[stage, node, column]:
            for index in range(problem.out_start[node], problem.out_start[node + 1]):
                link = problem.out_links[index]
                forward = size * weights.forward[link] + weights.tie
                far = labels[stage, problem.head[link], column]
                offer = (far + forward + reply * weights.backward[link]) * GROWTH
                if offer < best and not (two_way and problem.reverse[link] < 0):
                    best, step = offer, link
        steps[length] = step
        length += 1
        if step < len(problem.tail):
            node, delay = problem.head[step], delay + problem.link_delay[step]
        else:
            stage += 1
    return length, delay
