"""QNSD: the queue-length algorithm of Feng, Llorca, Tulino, Raz and Molisch (INFOCOM 2017, section V)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solver.core.commodities import Commodities, list_commodities, violation
from solver.core.jit import inner, kernel
from solver.core.pricing import Pricer
from solver.core.problem import Floats, Problem
from solver.core.weights import BLOCKED, UNREACHABLE
from solver.qnsd.queues import Queues, empty_queues, update_queues

_TRANSIENT = 1 / 4  # of the iterations: the time that the queues get to reach the prices


class _Frame(NamedTuple):
    """Sums over the iterations since the frame began."""

    flows: Floats  # by step and commodity
    surplus: Floats  # by resource: how far the best weight exceeded the price, over V
    cost: Floats  # one number


class _Network(NamedTuple):
    """What the decisions need beyond the problem, with divisions done once."""

    per_size: Floats  # by commodity: 1 / size
    per_bulk: Floats  # 1 / (size + reply), as functions handle both directions
    reply_per_size: Floats
    capacity: Floats
    backlog: Floats  # by link: a queue for replies that push it past its capacity
    load: Floats


class Qnsd:
    """The iteration, and its average over the current frame.

    Frames double in length. Without ``frames`` the average runs from the start, which with
    ``theta=0`` is the older DCNC algorithm.
    """

    def __init__(self, problem: Problem, v: float, theta: float, frames: bool = True) -> None:
        self.problem, self.v, self.theta, self.frames = problem, float(v), float(theta), frames
        self.commodities = commodities = list_commodities(problem)
        self.queues = empty_queues(problem, commodities)
        self.iterations = 0
        links = len(problem.tail)
        # Even with no replies, a symmetric commodity must feel the price that bars a one-way link.
        reply = np.where(commodities.two_way, np.maximum(commodities.reply, 1e-30), 0.0)
        self._network = _Network(
            1 / commodities.size,
            1 / (commodities.size + commodities.reply),
            reply / commodities.size,
            problem.capacity.copy(),
            np.zeros(links),
            np.zeros(links),
        )
        self._start_frame()

    def _start_frame(self) -> None:
        steps = len(self.problem.capacity)
        self._frame = _Frame(np.zeros((steps, len(self.commodities.size))), np.zeros(steps), np.zeros(1))
        self._before_frame = self.iterations

    def advance(self, iterations: int) -> None:
        """Run this many more iterations."""
        end = self.iterations + iterations
        while self.iterations < end:
            if self.frames and self.iterations & (self.iterations + 1) == 0:
                self._start_frame()
            count = min(end, 2 ** (self.iterations + 1).bit_length() - 1) - self.iterations
            network, frame = self._network, self._frame
            _iterate(self.problem, self.commodities, network, self.queues, frame, self.v, self.theta, count)
            self.iterations += count

    def _average(self, total: Floats) -> Floats:
        return total / max(1, self.iterations - self._before_frame)

    @property
    def flows(self) -> Floats:
        """The average flow of each commodity on each link and through each node's functions."""
        return self._average(self._frame.flows)

    @property
    def cost(self) -> float:
        """The cost of the average allocation."""
        return float(self._average(self._frame.cost)[0])

    @property
    def violation(self) -> float:
        """The largest excess of average inflow over outflow."""
        return violation(self.problem, self.commodities, self.flows)

    @property
    def congestion(self) -> Floats:
        """The price per unit that the queues put on each capacity."""
        return self._average(self._frame.surplus)


def settled_levels(pricer: Pricer, congestion: Floats, commodities: Commodities) -> Floats:
    """Return the virtual queues, over V, at which QNSD would rest if these were the capacities' prices.

    Each is the price of the cheapest way on from its node. Starting there skips the first transient.
    """
    problem, weights = pricer.problem, pricer.weights(congestion)
    levels, entry = (
        np.zeros((problem.node_count, len(commodities.size))),
        np.zeros(len(problem.rate), np.int64),
    )
    entry[commodities.demands] = commodities.entry
    for block in pricer.blocks:
        own, row = np.unique(entry[block.demands], return_index=True)
        distances = pricer.distances(block, weights)[:, :, block.column[row]]
        for stage in np.minimum(distances, 2 * distances.max(where=distances < UNREACHABLE, initial=0.0)):
            levels[:, own], own = stage, commodities.successor[own]
    return levels


def suitable_v(problem: Problem, distance: Floats, iterations: int, theta: float) -> float:
    """Choose V so that the arrivals of ``iterations`` can raise the queues to the level of the prices."""
    wanted = (problem.rate > 0) & np.isfinite(distance)
    rate, spent = problem.rate[wanted].sum(), (problem.rate[wanted] * distance[wanted]).sum()
    if spent == 0:
        return 1.0
    clients = len(np.unique(problem.service[wanted] * problem.node_count + problem.target[wanted]))
    growth = rate / clients / problem.node_count / (1 - theta)
    return float(_TRANSIENT * iterations * growth / (spent / rate))


@inner
def _heaviest(
    here: Floats, there: Floats, per_unit: Floats, reply: Floats, reply_price: float
) -> tuple[int, float]:
    """Return the first commodity of greatest weight, and that weight; (-1, 0) if none is positive."""
    # Positive floats order as their bit patterns do. With the commodity in place of the last few bits,
    # one maximum of integers finds both, and that vectorises where an argmax of floats does not.
    mask, most = 1, 0
    while mask < len(here):
        mask = 2 * mask + 1
    for commodity in range(len(here)):
        weight = np.float64(
            (here[commodity] - there[commodity]) * per_unit[commodity] - reply_price * reply[commodity]
        )
        most = max(most, (int(weight.view(np.int64)) | mask) - commodity)
    if most <= mask:
        return -1, 0.0
    commodity = mask - (most & mask)
    return commodity, (here[commodity] - there[commodity]) * per_unit[commodity] - reply_price * reply[
        commodity
    ]


@kernel
def _iterate(
    problem: Problem,
    commodities: Commodities,
    network: _Network,
    queues: Queues,
    frame: _Frame,
    v: float,
    theta: float,
    count: int,
) -> None:
    for _ in range(count):
        update_queues(queues, commodities, theta)
        for link in range(len(problem.tail)):
            _transport(problem, commodities, network, queues, frame, v, link)
        for link in range(len(problem.tail)):
            excess = (network.load[link] - network.capacity[link]) / (1 - theta)
            network.backlog[link], network.load[link] = max(0.0, network.backlog[link] + excess), 0.0
        for node in range(len(problem.out_start) - 1):
            _process(problem, commodities, network, queues, frame, v, node)


@inner
def _transport(
    problem: Problem,
    commodities: Commodities,
    network: _Network,
    queues: Queues,
    frame: _Frame,
    v: float,
    link: int,
) -> None:
    """Give the whole link to the commodity of greatest weight, if that beats V times the link's price."""
    need, reverse = problem.link_need[link], problem.reverse[link]
    here, there = queues.virtual[problem.tail[link]], queues.virtual[problem.head[link]]
    reply_price = BLOCKED
    if reverse >= 0:
        reply_need = problem.link_need[reverse]
        reply_price = v * problem.price[reverse] * reply_need + network.backlog[reverse] / (reply_need or 1.0)
    best, weight = _heaviest(here, there, network.per_size, network.reply_per_size, reply_price)
    price = v * problem.price[link] * need
    if weight <= price + network.backlog[link] / (need or 1.0):
        return
    flow = network.capacity[link] * network.per_size[best] / need if need else commodities.total[best]
    frame.flows[link, best] += flow
    frame.surplus[link] += (weight - price) / (v * need) if need else 0.0
    queues.change[problem.tail[link], best] -= flow
    queues.change[problem.head[link], best] += flow
    load = network.capacity[link] if need else 0.0
    network.load[link] += load
    frame.cost[0] += load * problem.price[link]
    if commodities.reply[best] > 0:
        load = flow * commodities.reply[best] * problem.link_need[reverse]
        network.load[reverse] += load
        frame.cost[0] += load * problem.price[reverse]


@inner
def _process(
    problem: Problem,
    commodities: Commodities,
    network: _Network,
    queues: Queues,
    frame: _Frame,
    v: float,
    node: int,
) -> None:
    """Give the whole node to the commodity of greatest weight, if that beats V times its function's price."""
    step, virtual = len(problem.tail) + node, queues.virtual[node]
    best, surplus = np.int64(-1), 0.0
    for stretch in range(len(commodities.stretch) - 1):
        begin, end = commodities.stretch[stretch], commodities.stretch[stretch + 1]
        function = commodities.function[begin]
        if function < 0 or problem.site_resource[function, node] < 0:
            continue
        before, after, per_bulk = virtual[begin:end], virtual[end:], network.per_bulk[begin:end]
        commodity, weight = _heaviest(
            before, after, per_bulk, per_bulk, 0.0
        )  # replies pay nothing apart here
        need, price = problem.site_need[function, node], v * problem.site_price[function, node]
        if need > 0:
            if weight / need - price > surplus:
                best, surplus = begin + commodity, weight / need - price
        elif commodity >= 0:  # a function that takes no compute competes with none
            _run_function(
                commodities,
                queues,
                frame,
                step,
                node,
                begin + commodity,
                commodities.total[begin + commodity],
            )
    if best >= 0:
        function, units = commodities.function[best], network.capacity[step]
        flow = units * network.per_bulk[best] / problem.site_need[function, node]
        _run_function(commodities, queues, frame, step, node, best, flow)
        frame.surplus[step] += surplus / v
        frame.cost[0] += units * problem.site_price[function, node]


@inner
def _run_function(
    commodities: Commodities, queues: Queues, frame: _Frame, step: int, node: int, commodity: int, flow: float
) -> None:
    frame.flows[step, commodity] += flow
    queues.change[node, commodity] -= flow
    queues.change[node, commodities.successor[commodity]] += flow
