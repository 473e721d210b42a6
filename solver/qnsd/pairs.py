"""The (resource, commodity) pairs that may carry flow, as a graph whose nodes are queues.

A pair that has no flow, and whose price exceeds its backlog difference, stays at zero. At any prices that
is true of most pairs, so a frame of the iteration skips them. The choice is made anew for every frame.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.core.blocks import WIDTH, Block, blocks_of
from solver.core.distances import GROWTH, DistanceWorkspace, find_distances, new_distance_workspace
from solver.core.jit import kernel
from solver.core.problem import Floats, Ints, Problem, floats, ints, starts
from solver.core.routes import Routes
from solver.core.threads import share, thread_count
from solver.core.weights import UNREACHABLE, Weights
from solver.params import SolveParams

NO_FLOW = 1e-6  # a smaller share of a client's rate is rounding error
_REAL_SHARE = 0.01


class PairGraph(NamedTuple):
    """Each client's queues, and the pairs that lead from one to another.

    A queue's first pair begins its cheapest way on. The queue of finished traffic at its target has none.
    """

    first_queue: Ints  # by client, and the end of the last
    # By queue
    state: Ints  # stage * nodes + node
    level: Floats  # the paper's virtual queue over V, which is a price per unit of flow
    first_pair: Ints  # and the end of the last
    # By pair
    step: Ints
    head: Ints  # the queue that it fills
    flow: Floats  # as a share of the client's rate

    @property
    def tail(self) -> Ints:
        """The queue that each pair drains."""
        return np.repeat(np.arange(len(self.state)), np.diff(self.first_pair))

    @property
    def client(self) -> Ints:
        """The client of each queue."""
        return np.repeat(np.arange(len(self.first_queue) - 1), np.diff(self.first_queue))


class _Workspace(NamedTuple):
    """The scratch memory of one thread."""

    distances: DistanceWorkspace
    queue_at: Ints  # by state: its queue in the new graph, or -1
    flow_at: Floats  # by stage and step
    graph: PairGraph  # of one block


class Selector:
    """Chooses the pairs for one problem's clients, which are the used columns of its blocks."""

    def __init__(self, problem: Problem, params: SolveParams) -> None:
        self.problem, self._blocks = problem, blocks_of(problem)
        self._first_client = starts(np.array([block.column[-1] + 1 for block in self._blocks]))
        self.demands = np.concatenate([block.demands for block in self._blocks])
        self.client_of = np.zeros(len(problem.rate), np.int64)  # by demand
        for block, first in zip(self._blocks, self._first_client):
            self.client_of[block.demands] = first + block.column
        self.total = floats(np.bincount(self.client_of, problem.rate))  # by client
        # Selecting takes several times the work of pricing, so it repays a thread sooner.
        work = 16 * len(self._blocks) * problem.size.shape[1] * len(problem.tail)
        threads = min(1 + work // params.work_per_thread, len(self._blocks), thread_count())
        self._workspaces = [_new_workspace(problem) for _ in range(threads)]

    def _pair_keys(self, routes: Routes) -> Ints:
        """Number each step of these routes by its client, state and resource."""
        problem, steps, lengths = self.problem, routes.steps, np.diff(routes.start)
        functions = starts((steps >= len(problem.tail)).astype(np.int64))
        stage = functions[:-1] - np.repeat(functions[routes.start[:-1]], lengths)
        node = np.append(ints(problem.tail), np.arange(problem.node_count))[steps]
        client = np.repeat(self.client_of[routes.owner], lengths)
        queue = client * problem.longest_route + stage * problem.node_count + node
        return queue * len(problem.capacity) + steps

    def carries(self, graph: PairGraph, routes: Routes) -> NDArray[np.bool_]:
        """Tell on which routes the graph's flows carry a real share of the demand, at every step."""
        queues = graph.client * self.problem.longest_route + graph.state
        keys, wanted = queues[graph.tail] * len(self.problem.capacity) + graph.step, self._pair_keys(routes)
        if not len(keys):
            return np.diff(routes.start) == 0
        order = keys.argsort()
        pair = order[np.minimum(keys[order].searchsorted(wanted), len(keys) - 1)]
        least = _REAL_SHARE * self.problem.rate[routes.owner] / self.total[self.client_of[routes.owner]]
        dry = (keys[pair] != wanted) | (graph.flow[pair] < np.repeat(least, np.diff(routes.start)))
        return np.diff(starts(dry.astype(np.int64))[routes.start]) == 0

    def graph_of(self, routes: Routes) -> PairGraph:
        """Return the flows of these routes as a graph to ``select`` from. It has no levels or heads yet."""
        states, resources = self.problem.longest_route, len(self.problem.capacity)
        shares = np.repeat(routes.flow / self.total[self.client_of[routes.owner]], np.diff(routes.start))
        pairs, pair = np.unique(self._pair_keys(routes), return_inverse=True)
        queues, first = np.unique(pairs // resources, return_index=True)
        return PairGraph(
            np.searchsorted(queues, np.arange(len(self.total) + 1) * states),
            queues % states,
            np.full(len(queues), np.nan),
            np.append(first, len(pairs)),
            pairs % resources,
            pairs * 0,
            floats(np.bincount(pair, shares)),
        )

    def distances(self, weights: Weights) -> Floats:
        """Return each demand's lowest price, whatever its delay."""
        distance = np.zeros(len(self.problem.rate))
        share(
            lambda block, space: self._price(block, weights, space, distance), self._blocks, self._workspaces
        )
        return distance

    def _price(self, block: Block, weights: Weights, space: _Workspace, distance: Floats) -> Floats:
        """Return the block's distances, and enter its demands' prices, less what was added to break ties."""
        distances = find_distances(self.problem, block, weights, space.distances)
        longest = self.problem.longest_route
        price = distances[0, self.problem.source[block.demands], block.column]
        distance[block.demands] = np.maximum(price / GROWTH ** (2.0 * longest) - weights.tie * longest, 0.0)
        return distances

    def select(self, old: PairGraph, weights: Weights) -> tuple[PairGraph, Ints, Floats]:
        """Return the new graph, and each demand's first queue and lowest price, whatever its delay.

        The graph has the pairs with flow, and the cheapest ways on from every queue that it reaches.
        Flows and levels stay, and a new queue starts at the price of its cheapest way on.
        """
        problem = self.problem
        entry, distance = np.zeros(len(problem.rate), np.int64), np.zeros(len(problem.rate))

        def select_block(index: int, space: _Workspace) -> PairGraph:
            block, (begin, end), out = self._blocks[index], self._first_client[index : index + 2], space.graph
            distances = self._price(block, weights, space, distance)
            own = old._replace(first_queue=old.first_queue[begin : end + 1])
            _select(problem, block, weights, distances, own, space.queue_at, space.flow_at, out, entry)
            queues = out.first_queue[end - begin]
            sizes = end - begin + 1, queues, queues, queues + 1, *[out.first_pair[queues]] * 3
            return PairGraph._make(array[:size].copy() for array, size in zip(out, sizes))

        parts = share(select_block, range(len(self._blocks)), self._workspaces)
        offset = 0
        for block, part in zip(self._blocks, parts):
            entry[block.demands] += offset
            part.head[:] += offset
            offset += len(part.state)
        graph = PairGraph(
            starts(np.concatenate([np.diff(part.first_queue) for part in parts])),
            np.concatenate([part.state for part in parts]),
            np.concatenate([part.level for part in parts]),
            starts(np.concatenate([np.diff(part.first_pair) for part in parts])),
            np.concatenate([part.step for part in parts]),
            np.concatenate([part.head for part in parts]),
            np.concatenate([part.flow for part in parts]),
        )
        return graph, entry, distance


def _new_workspace(problem: Problem) -> _Workspace:
    stages, steps = problem.size.shape[1], len(problem.tail) + problem.node_count
    queues, pairs = WIDTH * problem.longest_route, WIDTH * stages * steps
    graph = PairGraph(
        np.zeros(WIDTH + 1, np.int64),
        np.empty(queues, np.int64),
        np.empty(queues),
        np.zeros(queues + 1, np.int64),
        np.empty(pairs, np.int64),
        np.empty(pairs, np.int64),
        np.empty(pairs),
    )
    return _Workspace(
        new_distance_workspace(problem), np.full(problem.longest_route, -1), np.zeros((stages, steps)), graph
    )


@kernel
def _select(
    problem: Problem,
    block: Block,
    weights: Weights,
    distances: Floats,
    old: PairGraph,
    queue_at: Ints,
    flow_at: Floats,
    out: PairGraph,
    entry: Ints,
) -> None:
    """Search breadth first from each client's sources, and from its queues that hold flow."""
    stages, nodes, _ = distances.shape
    links, two_way = len(problem.tail), problem.symmetric[block.service]
    row = queues = pairs = 0
    for column in range(len(old.first_queue) - 1):
        begin = queues
        for queue in range(old.first_queue[column], old.first_queue[column + 1]):
            state = old.state[queue]
            for pair in range(old.first_pair[queue], old.first_pair[queue + 1]):
                if old.flow[pair] > NO_FLOW:
                    flow_at[state // nodes, old.step[pair]] = old.flow[pair]
                    if queue_at[state] < 0:
                        queue_at[state], out.state[queues], out.level[queues] = (
                            queues,
                            state,
                            old.level[queue],
                        )
                        queues += 1
        while row < len(block.demands) and block.column[row] == column:
            state = problem.source[block.demands[row]]
            if queue_at[state] < 0:
                queue_at[state], out.state[queues], out.level[queues] = queues, state, np.nan
                queues += 1
            entry[block.demands[row]] = queue_at[state]
            row += 1
        queue = begin
        while queue < queues:
            stage, node = divmod(out.state[queue], nodes)
            here, size = distances[stage, node, column], problem.size[block.service, stage]
            function, first, least = problem.chain[block.service, stage], pairs, np.inf
            if np.isnan(out.level[queue]):
                out.level[queue] = here
            last_out = np.int64(problem.out_start[node + 1])
            arrived = stage == stages - 1 and node == block.target[column]
            for index in range(problem.out_start[node], 0 if arrived else last_out + 1):
                if index < last_out:
                    step = np.int64(problem.out_links[index])
                    if two_way and problem.reverse[step] < 0:
                        continue
                    state = stage * nodes + problem.head[step]
                    price = distances[stage, problem.head[step], column] + (
                        size * weights.forward[step] + weights.tie
                    )
                    price = (price + block.reply[column] * weights.backward[step]) * GROWTH
                elif stage < stages - 1 and problem.site_resource[function, node] >= 0:
                    step, state = links + node, (stage + 1) * nodes + node
                    price = distances[stage + 1, node, column]
                    price += (size + block.reply[column]) * weights.site[function, node]
                else:
                    continue
                flow, flow_at[stage, step] = flow_at[stage, step], 0.0
                if price < UNREACHABLE and (flow > 0 or price <= here * GROWTH + weights.tie / 2):
                    if queue_at[state] < 0:
                        queue_at[state], out.state[queues], out.level[queues] = queues, state, np.nan
                        queues += 1
                    at = pairs
                    if price < least:
                        out.step[at], out.head[at], out.flow[at] = (
                            out.step[first],
                            out.head[first],
                            out.flow[first],
                        )
                        at, least = first, price
                    out.step[at], out.head[at], out.flow[at] = step, queue_at[state], flow
                    pairs += 1
            queue += 1
            out.first_pair[queue] = pairs
        for queue in range(begin, queues):
            queue_at[out.state[queue]] = -1
        out.first_queue[column + 1] = queues
