"""The demands of a plan as arrays that hold no index of a link, and so outlive a change of scenario."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain, count
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from solver.core.problem import Floats, Ints, floats, ints, starts
from solver.plan import DemandPlan


class Walks(NamedTuple):
    """Route ``r`` visits ``visited[start[r]:start[r + 1]]``, leaving each node by its entry of ``lanes``."""

    start: Ints
    visited: Ints
    lanes: Ints
    function_start: Ints  # where each route begins in ``processing``
    processing: Ints


class PlanArrays(NamedTuple):
    """Numbers that stand for nodes and services are positions in ``nodes`` and ``services``."""

    nodes: Sequence[str]
    services: Sequence[str]
    # By demand
    keys: Ints  # three rows: source, target and service
    rates: Floats  # three rows: in all, unserved and of replies
    first: Ints  # its first route; one more entry ends the last demand
    # By route
    flow: Floats
    delay: Floats
    walks: Walks


def positions(names: Sequence[str], among: Iterable[str]) -> Ints:
    """Return where each name stands ``among`` today's, or -1."""
    position = {name: index for index, name in enumerate(among)}
    return ints([position.get(name, -1) for name in names])


def arrays_of(demands: Sequence[DemandPlan]) -> PlanArrays:
    """Read the demands of any plan."""
    node, service = (defaultdict[str, int](count().__next__) for _ in range(2))
    keys = (
        [node[demand.source] for demand in demands],
        [node[demand.target] for demand in demands],
        [service[demand.service] for demand in demands],
    )
    rates = [list(map(attrgetter(name), demands)) for name in ("rate", "unserved", "reply_rate")]
    by_demand = [demand.routes for demand in demands]
    routes = list(chain.from_iterable(by_demand))
    paths, processing = [route.path for route in routes], [route.processing for route in routes]
    start, visited = _starts(paths), np.fromiter(map(node.__getitem__, chain.from_iterable(paths)), np.int64)
    lanes = np.zeros(len(visited), np.int64)
    for index, route in enumerate(routes):
        if route.lanes and len(route.lanes) == len(route.path) - 1:
            lanes[start[index] : start[index + 1] - 1] = route.lanes
    return PlanArrays(
        list(node),
        list(service),
        ints(keys),
        floats(rates),
        _starts(by_demand),
        floats([route.rate for route in routes]),
        floats([route.delay for route in routes]),
        Walks(
            start, visited, lanes, _starts(processing), np.fromiter(chain.from_iterable(processing), np.int64)
        ),
    )


def _starts(lists: Sequence[tuple]) -> Ints:
    return starts(np.fromiter(map(len, lists), np.int64, len(lists)))
