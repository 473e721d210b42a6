"""Every demand's cheapest route under given prices, and the lower bound that this proves."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.core.blocks import WIDTH, Block, blocks_of
from solver.core.jit import inner, kernel
from solver.core.labels import GROWTH, Labeller
from solver.core.parameters import PRICING
from solver.core.problem import Floats, Indexes, Ints, Problem
from solver.core.route_search import Search, find_route, new_search
from solver.core.routes import Routes, join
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
    return DualBound(*_dual(problem, congestion, distance, float(penalty)))


@kernel
def _dual(problem: Problem, congestion: Floats, distance: Floats, penalty: float) -> tuple[float, float]:
    paid = refund = dearest = 0.0
    for demand in range(len(distance)):
        price = min(distance[demand], penalty)
        paid, dearest = paid + problem.rate[demand] * price, max(dearest, price)
    for resource in range(len(congestion)):
        refund += congestion[resource] * problem.capacity[resource]
    return paid - refund, dearest


class _Room:
    """The scratch space of one thread."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.labeller, self._search = problem, Labeller(problem), new_search(problem)
        self._next_step = np.empty((problem.size.shape[1], problem.node_count, WIDTH), np.uint32)
        self._steps = np.empty(max(4 * problem.longest_route, 1 << 14), np.int64)

    def price(self, blocks: list[Block], task: _Task) -> Routes:
        """Fill in the distances of the blocks' demands, and return the routes that are asked for."""
        rows = sum([len(block.demands) for block in blocks])
        owner, flow, start = np.empty(rows, np.int64), np.zeros(rows), np.zeros(rows + 1, np.int64)
        found, count = Routes(owner, flow, start, self._steps), 0
        for block in blocks:
            labels, row = self.labeller.label(block, task.weights), 0
            while True:
                row, count = _price_rows(
                    self._problem, block, task, labels, self._next_step, self._search, row, count, found
                )
                if row == len(block.demands):
                    break
                self._steps = np.tile(self._steps, 2)
                found = found._replace(steps=self._steps)
        return Routes(owner[:count], flow[:count], start[: count + 1], self._steps[: start[count]].copy())


class Pricer:
    """Finds every demand's cheapest route that keeps its delay bound.

    Labels give the cheapest route of all. Only where that one is late does a demand need a search of its own.
    """

    def __init__(self, problem: Problem, wanted: NDArray[np.bool_] | None = None) -> None:
        self.problem = problem
        self.blocks = blocks_of(problem, wanted)
        work = len(self.blocks) * problem.size.shape[1] * len(problem.tail)
        useful = min(work // PRICING.work_per_thread, len(self.blocks))
        self._rooms = [_Room(problem) for _ in range(min(useful, thread_count()) if useful > 1 else 1)]
        # Threads take a block at a time, so that they finish together.
        self._batches = [[block] for block in self.blocks] if len(self._rooms) > 1 else [self.blocks]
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
        distance = np.zeros(len(self.problem.rate))
        limit = np.full(len(distance), np.inf) if to_beat is None else to_beat
        task = _Task(weights, limit, distance, self._none_full)
        parts = share(lambda blocks, room: room.price(blocks, task), self._batches, self._rooms)
        return distance, join(*parts) if len(parts) > 1 else parts[0]


class _Task(NamedTuple):
    """What all blocks of one pricing share."""

    weights: Weights
    to_beat: Floats  # by demand
    distance: Floats  # by demand, to be filled in
    full: Ints  # by resource: zeros, as prices alone bar a resource here


@kernel
def _price_rows(
    problem: Problem,
    block: Block,
    task: _Task,
    labels: Floats,
    next_step: Indexes,
    search: Search,
    first: int,
    count: int,
    found: Routes,
) -> tuple[int, int]:
    """Price the block's demands from ``first`` on, adding to the ``count`` routes ``found`` until it is full.

    Return the next row and the new count.
    """
    longest, has_steps = len(search.steps), False
    # The most that labels add to a price, so as to break ties
    growth, ties = GROWTH ** (2.0 * longest), task.weights.tie * longest
    for row in range(first, len(block.demands)):
        begin = found.start[count]
        if begin + longest > len(found.steps):
            return row, count
        demand, column, steps = block.demands[row], block.column[row], found.steps[begin:]
        budget = problem.delay_budget[problem.service[demand]]
        price, length = labels[0, problem.source[demand], column], -1
        if price < UNREACHABLE and (price < task.to_beat[demand] or budget < np.inf):
            if not has_steps:
                _find_next_steps(problem, block, task.weights, labels, next_step)
                has_steps = True
            length, delay = _descend(problem, block, next_step, row, steps)
            if delay > budget:
                length, price = find_route(
                    problem, task.weights, labels, column, demand, task.full, search, 1.0, UNREACHABLE
                )
                for at in range(length):
                    steps[at] = search.steps[at]
        task.distance[demand] = max(price / growth - ties, 0.0) if price < UNREACHABLE else np.inf
        if length >= 0 and price < task.to_beat[demand]:
            found.owner[count], found.start[count + 1] = demand, begin + length
            count += 1
    return len(block.demands), count


@inner
def _find_next_steps(
    problem: Problem, block: Block, weights: Weights, labels: Floats, next_step: Indexes
) -> None:
    """Note the link that gave each label, by repeating its sum exactly. If none did, the function runs there.

    Doing this for all columns at once is quicker than trying every link at each step of each route.
    """
    stages, nodes, width = labels.shape
    links, two_way = len(problem.tail), problem.symmetric[block.service]
    for stage in range(stages):
        size = problem.size[block.service, stage]
        for node in range(nodes):
            here, chosen = labels[stage, node], next_step[stage, node]
            for column in range(width):
                chosen[column] = links + node
            for index in range(np.int64(problem.out_start[node + 1]) - 1, problem.out_start[node] - 1, -1):
                link = problem.out_links[index]
                if two_way and problem.reverse[link] < 0:
                    continue
                far, forward = labels[stage, problem.head[link]], size * weights.forward[link] + weights.tie
                backward = weights.backward[link] if two_way else 0.0
                for column in range(width):
                    offer = (far[column] + forward + block.reply[column] * backward) * GROWTH
                    chosen[column] = link if offer <= here[column] else chosen[column]


@inner
def _descend(problem: Problem, block: Block, next_step: Indexes, row: int, steps: Ints) -> tuple[int, float]:
    """Follow the labels downhill from a demand's source. Return the number of steps, and their delay."""
    links, last, column = len(problem.tail), problem.length[block.service], np.uint32(block.column[row])
    node, target = np.uint32(problem.source[block.demands[row]]), block.target[column]
    stage, length, delay = 0, 0, 0.0
    while (stage < last) | (node != target):
        step = next_step[np.uint32(stage), node, column]
        steps[np.uint32(length)], length = step, length + 1
        if step < links:
            node, delay = problem.head[step], delay + problem.link_delay[step]
        else:
            stage += 1
    return length, delay
