"""Every demand's cheapest route under given prices, and the lower bound that this proves."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.core.jit import inner, kernel
from solver.core.problem import Floats, Ints, Problem, group_clients
from solver.core.routes import Routes, join, routes_from

BLOCKED = 1e120  # a price that bars a resource; finite, so that taking none of it is free
UNREACHABLE = 1e60
_WIDTH = 64  # clients labelled together: whole vector registers, and labels that stay in cache
_GROWTH = 1 + 2.0**-48  # each hop raises a label even when rounding swallows its price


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


class Block(NamedTuple):
    """Clients of one service, each in a column of the labels."""

    service: int
    target: Ints
    reply: Floats
    demands: Ints
    column: Ints


class Weights(NamedTuple):
    """The price of a unit of traffic on each link, of a unit of its replies, and at each site."""

    forward: Floats
    backward: Floats
    site: Floats
    tie: float


class Pricer:
    """Finds cheapest routes by Bellman-Ford from the targets, stage by stage, for many clients at once."""

    def __init__(self, problem: Problem, wanted: NDArray[np.bool_] | None = None) -> None:
        self.problem = problem
        self.blocks = list(_blocks(problem, wanted))
        self._labels = np.empty(problem.longest_route * _WIDTH)
        self._queue = np.empty((2, problem.node_count), np.int64)
        self._steps = np.empty(max(4 * problem.longest_route, 1 << 14), np.int64)

    def weights(self, congestion: Floats, costs: bool = True) -> Weights:
        """Add ``congestion`` to the resources' own prices, or to nothing when ``costs`` is false."""
        problem, links = self.problem, len(self.problem.tail)
        extra = np.where(problem.capacity > 0, congestion, BLOCKED)
        forward = (costs * problem.price[:links] + extra[:links]) * problem.link_need
        site = (costs * problem.site_price + extra[problem.site_resource]) * problem.site_need
        every = np.concatenate((forward, site.ravel()))
        usual = every[(every > 0) & (every < UNREACHABLE)]
        tie = 1e-10 * float(usual.min()) if len(usual) else 1e-30
        return Weights(forward, forward[problem.reverse], site, tie)

    def label(self, block: Block, weights: Weights) -> Floats:
        """Return the price from each (stage, node) to each client of the block, valid until the next call."""
        shape = self.problem.length[block.service] + 1, self.problem.node_count, len(block.target)
        labels = self._labels[: shape[0] * shape[1] * shape[2]].reshape(shape)
        labels[-1] = UNREACHABLE
        labels[-1, block.target, np.arange(shape[2])] = 0.0
        _label(self.problem, block, weights, labels, self._queue)
        return labels

    def cheapest(
        self, congestion: Floats, to_beat: Floats | None = None, costs: bool = True
    ) -> tuple[Floats, Routes]:
        """Return each demand's lowest price per unit, and routes for those where it is under ``to_beat``.

        The price is never overstated. It is infinite when there is no route, and 0 for unwanted demands.
        """
        problem, weights = self.problem, self.weights(congestion, costs)
        distance, found = np.zeros(len(problem.rate)), []
        for block in self.blocks:
            labels = self.label(block, weights)
            prices = distance[block.demands] = labels[0, problem.source[block.demands], block.column]
            limit = UNREACHABLE if to_beat is None else np.minimum(to_beat[block.demands], UNREACHABLE)
            rows = np.flatnonzero(prices < limit)
            while len(rows):
                start = np.zeros(len(rows) + 1, np.int64)
                done = _trace(problem, block, weights, labels, rows, start, self._steps)
                steps = self._steps[: start[done]].copy()
                found.append(Routes(block.demands[rows[:done]], np.zeros(done), start[: done + 1], steps))
                rows = rows[done:]
        distance[distance >= UNREACHABLE] = np.inf
        most = problem.longest_route
        distance = np.maximum(distance / _GROWTH ** (2 * most) - weights.tie * most, 0.0)
        return distance, join(*found) if found else routes_from([])


def _blocks(problem: Problem, wanted: NDArray[np.bool_] | None) -> Iterator[Block]:
    clients = group_clients(problem, wanted)
    client_of = clients.of_demands
    bounds = np.searchsorted(clients.service, np.arange(len(problem.length) + 1)).tolist()
    for service, (begin, end) in enumerate(zip(bounds, bounds[1:])):
        for first in range(begin, end, _WIDTH):
            last = min(first + _WIDTH, end)
            # Repeating the last client up to a multiple of 8 spares the kernel its scalar tail.
            columns = np.minimum(np.arange(first, last + (first - last) % 8), last - 1)
            rows = slice(clients.start[first], clients.start[last])
            target, reply = clients.target[columns], clients.reply[columns]
            yield Block(service, target, reply, clients.demands[rows], client_of[rows] - first)


@inner
def _relax(near: Floats, far: Floats, reply: Floats, forward: float, backward: float) -> bool:
    improved = 0
    for column in range(len(near)):
        offer = (far[column] + forward + reply[column] * backward) * _GROWTH
        known = near[column]
        improved += offer < known
        near[column] = offer if offer < known else known
    return improved > 0


@kernel
def _label(
    problem: Problem,
    block: Block,
    weights: Weights,
    labels: Floats,
    work: Ints,
) -> None:
    stages, nodes, width = labels.shape
    queue, queued = work[0], work[1]
    two_way = problem.symmetric[block.service]
    for stage in range(stages - 1, -1, -1):
        size, function = problem.size[block.service, stage], problem.chain[block.service, stage]
        for node in range(nodes):
            queue[node], queued[node] = node, 1
            if stage < stages - 1:
                here, after, price = (
                    labels[stage, node],
                    labels[stage + 1, node],
                    weights.site[function, node],
                )
                barred = BLOCKED if problem.site_resource[function, node] < 0 else 0.0
                for column in range(width):
                    offer = after[column] + (size + block.reply[column]) * price + barred
                    here[column] = offer if offer < UNREACHABLE else UNREACHABLE
        front, waiting = 0, nodes
        while waiting:
            node = queue[front]
            front, waiting, queued[node] = (front + 1 if front + 1 < nodes else 0), waiting - 1, 0
            for index in range(problem.in_start[node], problem.in_start[node + 1]):
                link = problem.in_links[index]
                if two_way and problem.reverse[link] < 0:
                    continue
                tail, forward = problem.tail[link], size * weights.forward[link] + weights.tie
                near, far = labels[stage, tail], labels[stage, node]
                if _relax(near, far, block.reply, forward, weights.backward[link]) and not queued[tail]:
                    back = front + waiting
                    queue[back if back < nodes else back - nodes], queued[tail] = tail, 1
                    waiting += 1


@kernel
def _trace(
    problem: Problem, block: Block, weights: Weights, labels: Floats, rows: Ints, start: Ints, steps: Ints
) -> int:
    """Follow the labels downhill for as many rows as ``steps`` has room for, and return how many."""
    last, nodes, service = labels.shape[0] - 1, labels.shape[1], block.service
    two_way, end = problem.symmetric[service], 0
    for done in range(len(rows)):
        if end + (last + 1) * nodes > len(steps):
            return done
        column, node, stage = block.column[rows[done]], problem.source[block.demands[rows[done]]], 0
        reply = block.reply[column]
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
                    offer = (far + forward + reply * weights.backward[link]) * _GROWTH
                    if offer < best and not (two_way and problem.reverse[link] < 0):
                        best, step = offer, link
            steps[end] = step
            end += 1
            if step < len(problem.tail):
                node = problem.head[step]
            else:
                stage += 1
        start[done + 1] = end
    return len(rows)
