"""Clients in blocks, each of which is labelled in one go."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.core.jit import kernel
from solver.core.parameters import PRICING
from solver.core.problem import Floats, Ints, Problem, ints

WIDTH = PRICING.width
LINE = 8  # numbers in a cache line


class Block(NamedTuple):
    """Clients whose services have the same chain, each in a column of the labels."""

    service: int  # the first with that chain; a demand's own may differ in its delay bound
    # By column
    target: Ints
    reply: Floats
    # By row
    demands: Ints
    column: Ints


def blocks_of(problem: Problem, wanted: NDArray[np.bool_] | None = None) -> list[Block]:
    """Group the clients of the ``wanted`` demands, by default of all with a rate.

    Those of a block lie close together, so their labels settle together.
    """
    demands = (problem.rate if wanted is None else wanted).nonzero()[0]
    if problem.symmetric.any():
        demands = demands[problem.reply[demands].argsort(kind="stable")]
    alike, rows = _first_alike(problem), len(demands)
    columns = rows + min(rows, len(alike)) * WIDTH // 2
    whole = Block(0, np.empty(columns, np.int64), np.empty(columns), *np.empty((2, rows), np.int64))
    places, bounds = np.zeros((len(alike), problem.node_count), np.int64), np.zeros((rows + 1, 3), np.int64)
    _sort(problem, alike, demands, places, whole.demands)
    cuts = bounds[: _cut(problem, alike, whole, bounds) + 1].tolist()
    return [
        Block(service, whole.target[a:b], whole.reply[a:b], whole.demands[c:d], whole.column[c:d])
        for (_, a, c), (service, b, d) in zip(cuts, cuts[1:])
    ]


def _first_alike(problem: Problem) -> Ints:
    """Return for each service the first that has the same labels."""
    first: dict[object, int] = {}
    traits = zip(map(tuple, problem.chain.tolist()), problem.length.tolist(), problem.symmetric.tolist())
    return ints([first.setdefault(trait, service) for service, trait in enumerate(traits)])


@kernel
def _sort(problem: Problem, alike: Ints, demands: Ints, places: Ints, out: Ints) -> None:
    """Sort by chain, and then by target in the order of the sweeps. This is a stable counting sort."""
    for demand in demands:
        places[alike[problem.service[demand]], problem.target[demand]] += 1
    total = 0
    for service in range(len(places)):
        for target in problem.sweep_order:
            places[service, target], total = total, total + places[service, target]
    for demand in demands:
        key = alike[problem.service[demand]], problem.target[demand]
        out[places[key]] = demand
        places[key] += 1


@kernel
def _cut(problem: Problem, alike: Ints, whole: Block, bounds: Ints) -> int:
    """Give the sorted demands their columns, and return the number of blocks.

    Row ``b + 1`` of ``bounds`` gets block b's service, and where its columns and its rows end.
    """
    blocks = first = end = row = 0
    while row < len(whole.demands):
        service, first = alike[problem.service[whole.demands[row]]], end
        while row < len(whole.demands) and alike[problem.service[whole.demands[row]]] == service:
            target, reply = problem.target[whole.demands[row]], problem.reply[whole.demands[row]]
            if end == first or target != whole.target[end - 1] or reply != whole.reply[end - 1]:
                if end - first == WIDTH:
                    break
                whole.target[end], whole.reply[end], end = target, reply, end + 1
            whole.column[row], row = end - 1 - first, row + 1
        # Repeating the last client up to a round number spares the labels' loops their scalar tail.
        while (end - first) % (WIDTH if end - first > WIDTH // 2 else LINE):
            whole.target[end], whole.reply[end], end = whole.target[end - 1], whole.reply[end - 1], end + 1
        blocks += 1
        bounds[blocks, 0], bounds[blocks, 1], bounds[blocks, 2] = service, end, row
    return blocks
