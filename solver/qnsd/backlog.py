"""What QNSD's queues hold at the end of a solve, in a form that the next solve can resume from."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solver.core.commodities import Commodities
from solver.core.problem import Floats, Ints, Problem
from solver.qnsd.queues import Queues


class Backlog(NamedTuple):
    """Queues as *levels*: a virtual queue at rest, over V. A level is a price, so it suits any other V."""

    # By commodity; -1 for a service or target that no longer exists
    service: Ints
    stage: Ints
    target: Ints
    levels: Floats  # by node and commodity; NaN at a node that is new


def backlog_of(problem: Problem, commodities: Commodities, queues: Queues, v: float, theta: float) -> Backlog:
    """Record the queues."""
    return Backlog(*_names(problem, commodities), queues.actual / (v * (1 - theta)))


def levels_from(backlog: Backlog | None, problem: Problem, commodities: Commodities) -> Floats:
    """Return the earlier level of each of today's queues, or NaN where there was none."""
    levels = np.full((problem.node_count, len(commodities.size)), np.nan)
    if backlog is not None:
        earlier = {key: index for index, key in enumerate(_keys(*backlog[:3]))}
        column = np.array([earlier.get(key, -1) for key in _keys(*_names(problem, commodities))])
        levels[:, column >= 0] = backlog.levels[:, column[column >= 0]]
    return levels


def _names(problem: Problem, commodities: Commodities) -> tuple[Ints, Ints, Ints]:
    """Return each commodity's service, stage and target."""
    service, stage = np.zeros((2, len(commodities.size)), np.int64)
    current, first = np.unique(commodities.entry, return_index=True)
    service[current] = problem.service[commodities.demands[first]]
    while len(current := current[commodities.function[current] >= 0]):
        after = commodities.successor[current]
        service[after], stage[after], current = service[current], stage[current] + 1, after
    return service, stage, commodities.target


def _keys(service: Ints, stage: Ints, target: Ints) -> list[tuple[int, ...]]:
    """Tell apart by their order the commodities that differ only in their share of replies."""
    seen: dict[tuple[int, ...], int] = {}
    keys: list[tuple[int, ...]] = []
    for name in zip(service.tolist(), stage.tolist(), target.tolist()):
        seen[name] = seen.get(name, -1) + 1
        keys.append((*name, seen[name]))
    return keys
