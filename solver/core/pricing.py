"""Every demand's cheapest route under given prices, and the lower bound that this proves."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.core.blocks import WIDTH, Block, Blocks, blocks_of
from solver.core.jit import inner, kernel
from solver.core.labels import GROWTH, LabelRoom, fill_labels, label, new_label_room
from solver.core.problem import Floats, Indexes, Ints, Problem
from solver.core.route_search import Search, find_route, new_search
from solver.core.routes import Routes, join, routes_from
from solver.core.threads import share, thread_count
from solver.core.weights import UNREACHABLE, Weights, weigh
from solver.params import DEFAULT_PARAMS, SolveParams

_STEPS_PER_CALL = 1 << 15  # of the routes that one call of the kernel may find


class DualBound(NamedTuple):
    """No plan that leaves at most U unserved costs less than ``value - slope * U``."""

    value: float = 0.0
    slope: float = 0.0

    def bound(self, unserved: float = 0.0) -> float:
        """Return the lower bound for plans that leave at most ``unserved``."""
        return max(0.0, self.value - self.slope * unserved)


def prove(problem: Problem, congestion: Floats, distance: Floats, penalty: float = np.inf) -> DualBound:
    """Apply Lagrangian duality to the cheapest routes' prices, letting a demand pay ``penalty`` instead."""
    return DualBound(*_dual(problem.rate, problem.capacity, congestion, distance, float(penalty)))


@kernel
def _dual(
    rate: Floats, capacity: Floats, congestion: Floats, distance: Floats, penalty: float
) -> tuple[float, float]:
    paid = refund = dearest = 0.0
    for demand in range(len(distance)):
        price = min(distance[demand], penalty)
        paid, dearest = paid + rate[demand] * price, max(dearest, price)
    for resource in range(len(congestion)):
        refund += congestion[resource] * capacity[resource]
    return paid - refund, dearest


class _Room(NamedTuple):
    """The scratch space of one thread."""

    labels: LabelRoom
    search: Search
    next_step: Indexes  # in the shape of the labels
    steps: Ints


def _new_room(problem: Problem) -> _Room:
    next_step = np.empty((problem.size.shape[1], problem.node_count, WIDTH), np.uint32)
    steps = np.empty(max(4 * problem.longest_route, _STEPS_PER_CALL), np.int64)
    return _Room(new_label_room(problem), new_search(problem), next_step, steps)


class Pricer:
    """Finds every demand's cheapest route that keeps its delay bound.

    Labels give the cheapest route of all. Only where that one is late does a demand need a search of its own.
    """

    def __init__(
        self, problem: Problem, wanted: NDArray[np.bool_] | None = None, params: SolveParams = DEFAULT_PARAMS
    ) -> None:
        self.problem = problem
        whole, bounds = self._blocks = blocks_of(problem, wanted)
        work = len(bounds) * problem.size.shape[1] * len(problem.tail)
        useful = min(work // params.work_per_thread, len(bounds))
        self._rooms = [_new_room(problem) for _ in range(min(useful, thread_count()) if useful > 1 else 1)]
        # Threads take a block at a time, so that they finish together. A lone one takes all in one call.
        apart = len(self._rooms) > 1
        self._batches = [Blocks(whole, own[None]) for own in bounds] if apart else [self._blocks]
        self._none_full = np.zeros(len(problem.capacity), np.int64)

    @cached_property
    def blocks(self) -> list[Block]:
        """The wanted demands' clients."""
        return self._blocks.listed()

    def weights(self, congestion: Floats, costs: bool = True) -> Weights:
        """Add ``congestion`` to the resources' own prices, or to nothing when ``costs`` is false."""
        return weigh(self.problem, congestion, costs)

    def label(self, block: Block, weights: Weights) -> Floats:
        """Return the block's labels, which ignore delay and are valid until the next call."""
        return label(self.problem, block, weights, self._rooms[0].labels)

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

        def price(blocks: Blocks, room: _Room) -> list[Routes]:
            (row, end), parts = blocks.rows, []
            while row < end:
                owner, start = np.empty(end - row, np.int64), np.zeros(end - row + 1, np.int64)
                found = Routes(owner, np.zeros(end - row), start, room.steps)
                row, count = _price_blocks(self.problem, blocks, task, room, row, found)
                steps = room.steps[: start[count]].copy()
                parts.append(Routes(owner[:count], found.flow[:count], start[: count + 1], steps))
            return parts

        parts = [part for parts in share(price, self._batches, self._rooms) for part in parts]
        return distance, parts[0] if len(parts) == 1 else join(routes_from([]), *parts)


class _Task(NamedTuple):
    """What all blocks of one pricing share."""

    weights: Weights
    to_beat: Floats  # by demand
    distance: Floats  # by demand, to be filled in
    full: Ints  # by resource: zeros, as prices alone bar a resource here


@kernel
def _price_blocks(
    problem: Problem, blocks: Blocks, task: _Task, room: _Room, row: int, found: Routes
) -> tuple[int, int]:
    """Price the demands from ``row`` on, until ``found`` is full. Return the next row and the count."""
    count, whole, (numbers, stale) = 0, blocks.whole, room.labels
    for index in range(len(blocks.bounds)):
        service, begin, end, first_row, end_row = blocks.bounds[index]
        if first_row <= row < end_row:
            columns, rows = slice(begin, end), slice(row, end_row)
            block = Block(
                service, whole.target[columns], whole.reply[columns], whole.demands[rows], whole.column[rows]
            )
            shape = problem.length[service] + 1, len(stale), end - begin
            labels = numbers[: shape[0] * shape[1] * shape[2]].reshape(shape)
            if row == first_row:  # or else the last call has left them
                fill_labels(problem, block, task.weights, labels, stale)
            done, count = _price_rows(problem, block, task, labels, room.next_step, room.search, count, found)
            row += done
    return row, count


@inner
def _price_rows(
    problem: Problem,
    block: Block,
    task: _Task,
    labels: Floats,
    next_step: Indexes,
    search: Search,
    count: int,
    found: Routes,
) -> tuple[int, int]:
    """Add to the ``count`` routes ``found`` until it is full. Return the rows done and the new count."""
    longest, has_steps = len(search.steps), False
    # The most that labels add to a price, so as to break ties
    growth, ties = GROWTH ** (2.0 * longest), task.weights.tie * longest
    for row in range(len(block.demands)):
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
