"""QNSD with shared capacity: a link or node divides itself among its commodities by backlog difference.

It is a restarted Halpern primal-dual hybrid gradient method (Lu and Yang, 2024) with the diagonal step sizes
of Pock and Chambolle (2011). The queues are its dual variables. ``docs/qnsd.md`` has the formulas.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.core.jit import inner, vector_kernel
from solver.core.problem import Floats, Indexes, Ints, Problem, indexes, starts
from solver.core.solution import Solution
from solver.core.weights import weigh
from solver.params import SolveParams
from solver.qnsd.pairs import Selector

Singles = NDArray[np.float32]
_ZERO = np.float32(0)
_TINY = np.float32(1e-20)  # left to decay into denormal numbers, smaller values would slow every iteration
_PRIMAL_WEIGHT = 0.3  # the balance between the steps of flows and of queues, whose product is fixed
_STALL, _TRICKLE = 0.75, 0.005  # of the stranded flow a frame earlier, and of all flow
_LOAD_ACCURACY = 0.2  # of the margin
_NEWTON_STEPS = 20


class _Pairs(NamedTuple):
    """Resource ``e`` has the pairs from ``start[e]`` to ``start[e + 1]``, so that its loops vectorise.

    Flows are shares of their client's rate, loads are shares of a capacity, and prices are multiples of the
    mean route's. So the scenario's units do not matter, and single precision is enough.
    """

    start: Ints
    reverse: Ints  # by resource: the link that carries its replies, or -1 if there are none
    tail: Indexes
    head: Indexes
    cost: Singles
    need: Singles  # of the resource, for a unit of flow
    load: Singles  # on the resource, of the whole client
    reply_need: Singles  # likewise on the reverse link
    reply_load: Singles
    flow: Singles
    anchor: Singles  # the flow when the frame began
    decided: Singles  # the flow that the resource last chose


class _Queues(NamedTuple):
    """By queue. An anchor is the value when the frame began."""

    arrivals: Singles
    step: Singles
    level: Singles
    level_anchor: Singles
    excess: Singles  # of arrivals and inflow over outflow
    excess_anchor: Singles
    decided_level: Singles
    decided_excess: Singles


class SharedQnsd:
    """The iteration's state between frames, and what it says about the problem."""

    def __init__(self, problem: Problem, start: Solution, params: SolveParams) -> None:
        self.problem, self.congestion = problem, start.congestion
        self.selector = selector = Selector(problem, params)
        self.graph = selector.graph_of(start.routes)
        self.share = problem.rate / selector.total[selector.client_of]  # of each demand in its client
        self.iterations = 0
        self.cost = self.violation = 0.0  # of the flows, which need not be conserved
        self.forecast = np.inf  # their cost if they were
        self.stranded = 1.0  # the share of all flow that they leave in queues
        self.is_stalled = False  # that share is considerable, and hardly falls
        self._unit_price, self._weight = 0.0, _PRIMAL_WEIGHT
        member = np.zeros(len(selector.total), np.int64)
        member[selector.client_of[selector.demands]] = selector.demands
        self._service, self._reply = problem.service[member], problem.reply[member]
        self._select()

    def _select(self) -> None:
        problem = self.problem
        weights = weigh(problem, self.congestion)
        self.graph, self.entry, self.distance = self.selector.select(self.graph, weights)
        mean = float((self.distance * problem.rate).sum() / problem.rate.sum())
        # Where the cheapest routes are free, the prices that matter are those of the ways round them.
        self._unit_price = max(mean, self._unit_price / 2) or float(problem.price.mean()) or 1.0

    def run_frame(self, iterations: int, margin: float) -> None:
        """Iterate, with each resource keeping the share ``margin`` of its capacity free."""
        graph, unit = self.graph, self._unit_price
        by_resource = graph.step.astype(np.min_scalar_type(len(self.congestion))).argsort(kind="stable")
        pairs, rate = self._pairs(by_resource)
        queues, congestion = self._queues(pairs), self.congestion / unit
        _iterate(pairs, queues, congestion, margin, np.float32(self._weight / 2), iterations)
        self.iterations += iterations
        self.congestion = congestion * unit
        graph.flow[by_resource], graph.level[:] = pairs.decided, queues.decided_level * np.float64(unit)
        excess = queues.decided_excess * (queues.step > 0) * rate
        self.cost = unit * float((rate[pairs.tail] * (pairs.cost * pairs.decided)).sum())
        self.forecast = self.cost + float((excess * graph.level).sum())
        self.violation = float(excess.max(initial=0.0))
        stranded = float(np.maximum(excess, 0.0).sum() / self.problem.rate.sum())
        self.is_stalled, self.stranded = stranded > max(_STALL * self.stranded, _TRICKLE), stranded
        # Behind a bottleneck the queues have far to rise, which they do sooner with longer steps.
        weight = self._weight / 2 if self.is_stalled else self._weight * 2
        self._weight = min(max(weight, _PRIMAL_WEIGHT / 8), _PRIMAL_WEIGHT)
        self._select()

    def _pairs(self, by_resource: Ints) -> tuple[_Pairs, Floats]:
        """Return the pairs in that order, and the rate of each queue's client."""
        problem, graph, client = self.problem, self.graph, self.graph.client
        tail, step, flow = graph.tail[by_resource], graph.step[by_resource], graph.flow[by_resource]
        start = starts(np.bincount(step, minlength=len(problem.capacity)))
        links, first_site = len(problem.tail), start[len(problem.tail)]
        stage = self._service[client] * problem.size.shape[1] + graph.state // problem.node_count
        link, node = step[:first_site], step[first_site:] - links
        site = problem.chain.ravel()[stage[tail[first_site:]]] * problem.node_count + node
        rate, size = self.selector.total[client], problem.size.ravel()[stage][tail]
        per_capacity = 1 / np.where(problem.capacity > 0, problem.capacity, np.inf)
        reverse, reply_need, reply_load, reply_cost = (
            np.full(len(start) - 1, -1),
            size[:0],
            size[:0],
            size[:0],
        )
        if self._reply.any():
            reverse[:links], reply, back = problem.reverse, self._reply[client][tail], problem.reverse[link]
            size[first_site:] += reply[first_site:]  # functions handle both directions
            reply_need = reply[:first_site] * problem.link_need[back]
            reply_load = reply_need * rate[tail[:first_site]] * per_capacity[back]
            reply_cost = reply_need * problem.price[back]
        need = size * np.append(problem.link_need[link], problem.site_need.ravel()[site])
        cost = need * np.append(problem.price[link], problem.site_price.ravel()[site])
        cost[: len(reply_cost)] += reply_cost
        numbers = (
            cost / self._unit_price,
            need,
            need * rate[tail] * per_capacity[step],
            reply_need,
            reply_load,
        )
        head = indexes(graph.head[by_resource])
        return _Pairs(start, reverse, indexes(tail), head, *_singles(*numbers, flow, flow, flow)), rate

    def _queues(self, pairs: _Pairs) -> _Queues:
        graph, count = self.graph, len(self.graph.state)
        arrivals, level = np.bincount(self.entry, self.share, count), graph.level / self._unit_price
        excess = (
            arrivals + np.bincount(graph.head, graph.flow, count) - np.bincount(pairs.tail, pairs.flow, count)
        )
        exits = np.diff(graph.first_pair)  # finished traffic has none, and its queue stays empty
        step = (exits > 0) / (self._weight * np.maximum(exits + np.bincount(graph.head, minlength=count), 1))
        return _Queues(*_singles(arrivals, step, level, level, excess, excess, level, excess))


def _singles(*arrays: NDArray) -> list[Singles]:
    return [array.astype(np.float32) for array in arrays]


@vector_kernel
def _iterate(
    pairs: _Pairs, queues: _Queues, congestion: Floats, margin: float, step: np.float32, count: int
) -> None:
    for iteration in range(count):
        _weigh(pairs, queues.level, congestion, step)
        for resource in range(len(congestion)):
            congestion[resource] = _share_capacity(pairs, resource, congestion[resource], margin, step)
        _update(pairs, queues, np.float32((iteration + 1) / (iteration + 2)))


@inner
def _weigh(pairs: _Pairs, level: Singles, congestion: Floats, step: np.float32) -> None:
    """Move each flow by how far its backlog difference exceeds its price. It may go below zero."""
    for pair in range(len(pairs.tail)):
        pairs.decided[pair] = level[pairs.tail[pair]] - level[pairs.head[pair]]
    for pair in range(len(pairs.tail)):
        pairs.decided[pair] = pairs.flow[pair] + step * (pairs.decided[pair] - pairs.cost[pair])
    for resource in range(len(congestion)):
        if congestion[resource] > 0:
            _charge(pairs, resource, np.float32(step * congestion[resource]))


@inner
def _charge(pairs: _Pairs, resource: int, price: np.float32) -> None:
    """Lower the flows that take the resource, as replies too, in proportion to what they take."""
    for pair in _span(pairs, resource):
        pairs.decided[pair] -= price * pairs.need[pair]
    if pairs.reverse[resource] >= 0:
        for pair in _span(pairs, pairs.reverse[resource]):
            pairs.decided[pair] -= price * pairs.reply_need[pair]


@inner
def _span(pairs: _Pairs, resource: int) -> range:
    # Numba tests a signed index for being negative, which keeps a loop from vectorising.
    return range(np.uint64(pairs.start[resource]), np.uint64(pairs.start[resource + 1]))


@inner
def _share_capacity(pairs: _Pairs, resource: int, price: float, margin: float, step: np.float32) -> float:
    """Return the least congestion price at which the flows fit, by Newton's method from the last."""
    fill, accuracy = 1 - margin, max(_LOAD_ACCURACY * margin, 1e-6)
    for _ in range(_NEWTON_STEPS):
        load = slope = _ZERO
        for pair in _span(pairs, resource):
            weight = pairs.load[pair] * np.float32(pairs.decided[pair] > 0)
            load, slope = load + weight * pairs.decided[pair], slope + weight * pairs.need[pair]
        if pairs.reverse[resource] >= 0:
            for pair in _span(pairs, pairs.reverse[resource]):
                weight = pairs.reply_load[pair] * np.float32(pairs.decided[pair] > 0)
                load, slope = load + weight * pairs.decided[pair], slope + weight * pairs.reply_need[pair]
        if load < fill + accuracy and (price == 0 or load > fill - accuracy):
            break
        change = max(float((load - fill) / (slope * step)), -price) if slope > 0 else -price
        _charge(pairs, resource, np.float32(step * change))
        price += change
    return price


@inner
def _update(pairs: _Pairs, queues: _Queues, weight: np.float32) -> None:
    """Let the queues follow the decided flows, and move the whole state by a step of Halpern's iteration."""
    for pair in range(len(pairs.tail)):
        pairs.decided[pair] = max(pairs.decided[pair], _ZERO)
    for pair in range(len(pairs.tail)):
        pairs.flow[pair] = _halpern(pairs.flow[pair], pairs.decided[pair], pairs.anchor[pair], weight)
    excess = queues.decided_excess
    for queue in range(len(excess)):
        excess[queue] = queues.arrivals[queue]
    for pair in range(len(pairs.tail)):
        flow = pairs.decided[pair]
        excess[pairs.tail[pair]] -= flow
        excess[pairs.head[pair]] += flow
    for queue in range(len(excess)):
        ahead = excess[queue] + excess[queue] - queues.excess[queue]
        queues.decided_level[queue] = max(queues.level[queue] + queues.step[queue] * ahead, _ZERO)
    for queue in range(len(excess)):
        level = queues.decided_level[queue]
        queues.level[queue] = _halpern(queues.level[queue], level, queues.level_anchor[queue], weight)
    for queue in range(len(excess)):
        queues.excess[queue] = _halpern(
            queues.excess[queue], excess[queue], queues.excess_anchor[queue], weight
        )


@inner
def _halpern(old: np.float32, new: np.float32, anchor: np.float32, weight: np.float32) -> np.float32:
    """Reflect ``old`` in ``new``, and draw the result towards the anchor."""
    value = anchor + weight * (new + new - old - anchor)
    return value if abs(value) > _TINY else _ZERO
