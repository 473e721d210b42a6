"""Distance labels: the lowest price from every stage and node to many clients at once, ignoring delay."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.core.jit import inner, kernel
from solver.core.parameters import PRICING
from solver.core.problem import Floats, Ints, Problem, group_clients, ints
from solver.core.weights import BLOCKED, UNREACHABLE, Weights

WIDTH = PRICING.width
GROWTH = 1 + 2.0**-48  # each hop raises a label even when rounding swallows its price
_LINE = 8  # numbers in a cache line


class Block(NamedTuple):
    """Clients whose services have the same chain, each in a column of the labels."""

    service: int  # the first with that chain; a demand's own may differ in its delay bound
    target: Ints
    reply: Floats
    demands: Ints
    column: Ints


def blocks_of(problem: Problem, wanted: NDArray[np.bool_] | None) -> Iterator[Block]:
    """Group the wanted demands' clients. Those of a block lie close together, so they settle together."""
    rank = np.argsort(problem.sweep_order)
    alike = _first_alike(problem)[problem.service]
    clients = group_clients(problem._replace(service=alike, target=rank[problem.target]), wanted)
    client_of, targets = clients.of_demands, ints(problem.sweep_order[clients.target])
    bounds = np.searchsorted(clients.service, np.arange(len(problem.length) + 1)).tolist()
    for service, (begin, end) in enumerate(zip(bounds, bounds[1:])):
        for first in range(begin, end, WIDTH):
            last = min(first + WIDTH, end)
            # Repeating the last client up to a round number spares the kernel its scalar tail.
            width = WIDTH if last - first > WIDTH // 2 else last - first + (first - last) % _LINE
            columns = np.minimum(np.arange(first, first + width), last - 1)
            rows = slice(clients.start[first], clients.start[last])
            reply = clients.reply[columns]
            yield Block(service, targets[columns], reply, clients.demands[rows], client_of[rows] - first)


def _first_alike(problem: Problem) -> Ints:
    """Return for each service the first that has the same labels."""
    first: dict[object, int] = {}
    traits = zip(map(tuple, problem.chain.tolist()), problem.length.tolist(), problem.symmetric.tolist())
    return ints([first.setdefault(trait, service) for service, trait in enumerate(traits)])


class Labeller:
    """Room for the labels of one block at a time."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        room = np.empty(problem.longest_route * WIDTH + _LINE)
        self._room = room[-room.ctypes.data // room.itemsize % _LINE :]  # starts on a cache line
        self._stale = np.empty(problem.node_count, np.bool_)

    def label(self, block: Block, weights: Weights) -> Floats:
        """Return the price from each (stage, node) to each client of the block, valid until the next call."""
        shape = int(self._problem.length[block.service]) + 1, len(self._stale), len(block.target)
        labels = self._room[: shape[0] * shape[1] * shape[2]].reshape(shape)
        _label(self._problem, block, weights, labels, self._stale)
        return labels


@kernel
def _label(
    problem: Problem, block: Block, weights: Weights, labels: Floats, stale: NDArray[np.bool_]
) -> None:
    """Work back from the targets, a stage at a time: first the stage's function, then its links."""
    stages, nodes, width = labels.shape
    for stage in range(stages - 1, -1, -1):
        size, function = problem.size[block.service, stage], problem.chain[block.service, stage]
        for node in range(nodes):
            here = labels[stage, node]
            if stage == stages - 1:
                for column in range(width):
                    here[column] = 0.0 if block.target[column] == node else UNREACHABLE
            else:
                after, price = labels[stage + 1, node], weights.site[function, node]
                barred = BLOCKED if problem.site_resource[function, node] < 0 else 0.0
                for column in range(width):
                    offer = after[column] + (size + block.reply[column]) * price + barred
                    here[column] = offer if offer < UNREACHABLE else UNREACHABLE
        # Naming the usual width lets the compiler unroll the loops over columns.
        if width == WIDTH:
            _settle(problem, block, weights, size, labels[stage], stale, WIDTH)
        else:
            _settle(problem, block, weights, size, labels[stage], stale, width)


@inner
def _settle(
    problem: Problem,
    block: Block,
    weights: Weights,
    size: float,
    labels: Floats,
    stale: NDArray[np.bool_],
    width: int,
) -> None:
    """Run Bellman-Ford in sweeps across the network and back, so that one sweep carries a price far."""
    nodes, two_way = len(stale), problem.symmetric[block.service]
    for node in range(nodes):
        stale[node] = True  # its label has not been passed on since it last fell
    waiting, outward = nodes, True
    while waiting:
        for turn in range(nodes):
            node = problem.sweep_order[turn if outward else nodes - 1 - turn]
            if not stale[node]:
                continue
            stale[node], waiting = False, waiting - 1
            for index in range(problem.in_start[node], problem.in_start[node + 1]):
                link = problem.in_links[index]
                tail, forward = problem.tail[link], size * weights.forward[link] + weights.tie
                fallen = 0
                if not two_way:
                    for column in range(width):
                        fallen += _lower(labels, tail, column, labels[node, column] + forward)
                elif problem.reverse[link] >= 0:
                    backward = weights.backward[link]
                    for column in range(width):
                        offer = labels[node, column] + forward + block.reply[column] * backward
                        fallen += _lower(labels, tail, column, offer)
                waiting += (fallen > 0) & ~stale[tail]
                stale[tail] |= fallen > 0
        outward = not outward


@inner
def _lower(labels: Floats, node: int, column: int, offer: float) -> bool:
    offer, known = offer * GROWTH, labels[node, column]
    labels[node, column] = offer if offer < known else known
    return offer < known
