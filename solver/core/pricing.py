"""Every demand's cheapest route under given prices, and the lower bound that this proves."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.core.blocks import WIDTH, Block, blocks_of
from solver.core.distances import GROWTH, DistanceWorkspace, find_distances, new_distance_workspace
from solver.core.jit import kernel
from solver.core.problem import Floats, Indexes, Ints, Problem
from solver.core.route_search import Query, Search, find_route, new_search, toward
from solver.core.routes import Routes, collect, join, routes_from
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
    price = np.minimum(distance, penalty)
    value = (problem.rate * price).sum() - (congestion * problem.capacity).sum()
    return DualBound(float(value), float(price.max(initial=0.0)))


class _Workspace(NamedTuple):
    """The workspace of one thread."""

    distances: DistanceWorkspace
    search: Search
    next_step: Indexes  # in the shape of the distances
    steps: Ints


def _new_workspace(problem: Problem) -> _Workspace:
    next_step = np.empty((problem.size.shape[1], problem.node_count, WIDTH), np.uint32)
    steps = np.empty(max(4 * problem.longest_route, _STEPS_PER_CALL), np.int64)
    return _Workspace(new_distance_workspace(problem), new_search(problem), next_step, steps)


class Pricer:
    """Finds every demand's cheapest route that keeps its delay bound.

    Distances give the cheapest route of all. A demand needs a search of its own only if that one is late.
    """

    def __init__(
        self, problem: Problem, wanted: NDArray[np.bool_] | None = None, params: SolveParams = DEFAULT_PARAMS
    ) -> None:
        self.problem, self.blocks = problem, blocks_of(problem, wanted)
        work = len(self.blocks) * problem.size.shape[1] * len(problem.tail)
        threads = min(work // params.work_per_thread, len(self.blocks), thread_count())
        self._workspaces = [_new_workspace(problem) for _ in range(max(threads, 1))]

    def weights(self, congestion: Floats, costs: bool = True) -> Weights:
        """Add ``congestion`` to the resources' own prices, or to nothing when ``costs`` is false."""
        return weigh(self.problem, congestion, costs)

    def distances(self, block: Block, weights: Weights) -> Floats:
        """Return the block's distances, which ignore delay and are valid until the next call."""
        return find_distances(self.problem, block, weights, self._workspaces[0].distances)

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
        price = partial(self._price_block, weights, limit, distance)
        parts = [part for parts in share(price, self.blocks, self._workspaces) for part in parts]
        return distance, parts[0] if len(parts) == 1 else join(routes_from([]), *parts)

    def _price_block(
        self, weights: Weights, to_beat: Floats, distance: Floats, block: Block, workspace: _Workspace
    ) -> list[Routes]:
        """Enter the prices of a block's demands in ``distance``, and return their routes."""
        problem, demands = self.problem, block.demands
        distances = find_distances(problem, block, weights, workspace.distances)
        price = distances[0, problem.source[demands], block.column]
        parts: list[Routes] = []
        is_bounded = problem.delay_budget[problem.service[demands]] < np.inf
        rows = np.flatnonzero((price < UNREACHABLE) & (is_bounded | (price < to_beat[demands])))
        if len(rows):
            _find_next_steps(problem, block, weights, distances, workspace.next_step)
            is_late = np.zeros(len(demands), np.bool_)
            parts += collect(
                partial(_descend, problem, block, workspace.next_step, price < to_beat[demands], is_late),
                rows,
                workspace.steps,
            )
            if is_late.any():
                prices = weights, np.zeros(len(problem.capacity), np.int64)
                search = partial(_search, problem, block, prices, distances, workspace.search, to_beat, price)
                parts += collect(search, np.flatnonzero(is_late), workspace.steps)
        # Take off the most that distances add to a price so as to break ties.
        growth, ties = GROWTH ** (2.0 * problem.longest_route), weights.tie * problem.longest_route
        distance[demands] = np.where(price < UNREACHABLE, np.maximum(price / growth - ties, 0.0), np.inf)
        return parts


@kernel
def _search(
    problem: Problem,
    block: Block,
    prices: tuple[Weights, Ints],
    distances: Floats,
    search: Search,
    to_beat: Floats,
    price: Floats,
    rows: Ints,
    found: Routes,
) -> tuple[int, int]:
    """Correct the ``price`` of rows whose cheapest route is late, and find the routes that are in time."""
    count = 0
    for done, row in enumerate(rows):
        begin, demand = found.start[count], block.demands[row]
        if begin + len(search.steps) > len(found.steps):
            return done, count
        query = Query(demand, toward(distances, block.column[row]), 1.0, 1.0, UNREACHABLE)
        length, price[row] = find_route(problem, prices, query, search)
        if price[row] < to_beat[demand]:
            for at in range(length):
                found.steps[begin + at] = search.steps[at]
            found.owner[count], found.start[count + 1], count = demand, begin + length, count + 1
    return len(rows), count


@kernel
def _find_next_steps(
    problem: Problem, block: Block, weights: Weights, distances: Floats, next_step: Indexes
) -> None:
    """Note the link that gave each distance, by repeating its sum exactly, or else the function.

    Doing this for all columns at once is quicker than trying every link at each step of each route.
    """
    stages, nodes, width = distances.shape
    links, two_way = len(problem.tail), problem.symmetric[block.service]
    for stage in range(stages):
        size = problem.size[block.service, stage]
        for node in range(nodes):
            here, chosen = distances[stage, node], next_step[stage, node]
            for column in range(width):
                chosen[column] = links + node
            for index in range(np.int64(problem.out_start[node + 1]) - 1, problem.out_start[node] - 1, -1):
                link = problem.out_links[index]
                if two_way and problem.reverse[link] < 0:
                    continue
                far, forward = (
                    distances[stage, problem.head[link]],
                    size * weights.forward[link] + weights.tie,
                )
                backward = weights.backward[link] if two_way else 0.0
                for column in range(width):
                    offer = (far[column] + forward + block.reply[column] * backward) * GROWTH
                    chosen[column] = link if offer <= here[column] else chosen[column]


@kernel
def _descend(
    problem: Problem,
    block: Block,
    next_step: Indexes,
    wanted: NDArray[np.bool_],
    is_late: NDArray[np.bool_],
    rows: Ints,
    found: Routes,
) -> tuple[int, int]:
    """Follow the distances downhill from each row's source. Keep the ``wanted`` routes, and mark the late."""
    links, last, count = len(problem.tail), problem.length[block.service], 0
    for done, row in enumerate(rows):
        demand, column, end = block.demands[row], np.uint32(block.column[row]), found.start[count]
        if end + next_step.shape[0] * next_step.shape[1] > len(found.steps):
            return done, count
        node, stage, delay = np.uint32(problem.source[demand]), 0, 0.0
        while (stage < last) | (node != block.target[column]):
            step = next_step[np.uint32(stage), node, column]
            found.steps[np.uint32(end)], end = step, end + 1
            if step < links:
                node, delay = problem.head[step], delay + problem.link_delay[step]
            else:
                stage += 1
        is_late[row] = delay > problem.delay_budget[problem.service[demand]]
        if wanted[row] and not is_late[row]:
            found.owner[count], found.start[count + 1], count = demand, end, count + 1
    return len(rows), count
