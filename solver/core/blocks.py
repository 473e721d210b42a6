"""Clients in blocks, each of which is labelled in one go."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.core.jit import inner, kernel
from solver.core.problem import Floats, Ints, Problem, ints

WIDTH = 64  # clients in a block: whole vector registers, and distances that stay in cache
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


class Blocks(NamedTuple):
    """Blocks in a form that one call of a kernel can go through."""

    whole: Block  # their columns and rows, end to end
    bounds: Ints  # by block: its service, its first column, the end of its columns, and likewise its rows

    @property
    def rows(self) -> tuple[int, int]:
        """The first row, and the end of the last block's rows."""
        return (self.bounds.item(0, 3), self.bounds.item(-1, 4)) if len(self.bounds) else (0, 0)

    def listed(self) -> list[Block]:
        """Return each block on its own."""
        _, target, reply, demands, column = self.whole
        return [
            Block(service, target[begin:end], reply[begin:end], demands[row:end_row], column[row:end_row])
            for service, begin, end, row, end_row in self.bounds.tolist()
        ]


def blocks_of(problem: Problem, wanted: NDArray[np.bool_] | None = None) -> Blocks:
    """Group the clients of the ``wanted`` demands, by default of all with a rate.

    Those of a block lie close together, so their labels settle together.
    """
    demands = (problem.rate > 0 if wanted is None else wanted).nonzero()[0]
    if problem.symmetric.any():
        demands = demands[problem.reply[demands].argsort(kind="stable")]
    alike, rows = _first_alike(problem), len(demands)
    most = rows // WIDTH + min(rows, len(alike))  # only the last block of a chain is not full
    target, reply = np.empty(most * WIDTH, np.int64), np.empty(most * WIDTH)
    whole = Block(0, target, reply, np.empty(rows, np.int64), np.empty(rows, np.int64))
    places, bounds = np.zeros((len(alike), problem.node_count), np.int64), np.empty((most, 5), np.int64)
    return Blocks(whole, bounds[: _group(problem, alike, demands, places, whole, bounds)])


def _first_alike(problem: Problem) -> Ints:
    """Return for each service the first that has the same labels."""
    first: dict[object, int] = {}
    traits = zip(map(tuple, problem.chain.tolist()), problem.length.tolist(), problem.symmetric.tolist())
    return ints([first.setdefault(trait, service) for service, trait in enumerate(traits)])


@kernel
def _group(problem: Problem, alike: Ints, demands: Ints, places: Ints, whole: Block, bounds: Ints) -> int:
    _sort(problem, alike, demands, places, whole.demands)
    return _cut(problem, alike, whole, bounds)


@inner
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


@inner
def _cut(problem: Problem, alike: Ints, whole: Block, bounds: Ints) -> int:
    """Give the sorted demands their columns, and return the number of blocks."""
    blocks = end = row = 0
    while row < len(whole.demands):
        service, first, first_row = alike[problem.service[whole.demands[row]]], end, row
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
        for place, bound in enumerate((service, first, end, first_row, row)):
            bounds[blocks, place] = bound
        blocks += 1
    return blocks
