"""Clients in blocks, each of which is searched in one go."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.core.problem import Floats, Ints, Problem, group_clients, ints

WIDTH = 64  # clients in a block: whole vector registers, and distances that stay in cache
LINE = 8  # numbers in a cache line


class Block(NamedTuple):
    """Clients whose services have the same chain, each in a column of the distances."""

    service: int  # the first with that chain; a demand's own may differ in its delay bound
    # By column
    target: Ints
    reply: Floats
    # By row
    demands: Ints
    column: Ints


def blocks_of(problem: Problem, wanted: NDArray[np.bool_] | None = None) -> list[Block]:
    """Group the clients of the ``wanted`` demands, by default of all with a rate.

    Those of a block lie close together, so their distances settle together.
    """
    alike = problem._replace(
        service=_first_alike(problem)[problem.service], target=np.argsort(problem.sweep_order)[problem.target]
    )
    clients, blocks = group_clients(alike, wanted), []
    target, client_of = ints(problem.sweep_order)[clients.target], clients.of_demands
    bounds = clients.service.searchsorted(np.arange(len(problem.length) + 1)).tolist()
    for service, (first, last) in enumerate(zip(bounds, bounds[1:])):
        for begin in range(first, last, WIDTH):
            count = min(WIDTH, last - begin)
            # Repeating the last client up to a round number spares the loops over columns their scalar tail.
            width = WIDTH if count > WIDTH // 2 else count + -count % LINE
            columns = begin + np.minimum(np.arange(width), count - 1)
            rows = slice(clients.start[begin], clients.start[begin + count])
            demands, column = clients.demands[rows], client_of[rows] - begin
            blocks.append(Block(service, target[columns], clients.reply[columns], demands, column))
    return blocks


def _first_alike(problem: Problem) -> Ints:
    """Return for each service the first that has the same distances."""
    first: dict[object, int] = {}
    traits = zip(map(tuple, problem.chain.tolist()), problem.length.tolist(), problem.symmetric.tolist())
    return ints([first.setdefault(trait, service) for service, trait in enumerate(traits)])
