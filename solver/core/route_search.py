"""One demand's cheapest route that keeps its delay bound and avoids full resources.

This is A* over states, each of which is ``stage * nodes + node``. Under a delay bound a state can be
worth reaching in several ways, each dearer but quicker than the last, so the search queues *paths*
and not states: bi-objective A* (Hernández Ulloa et al., ICAPS 2020). With no bound it is plain A*.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solver.core.jit import inner
from solver.core.parameters import PRICING
from solver.core.problem import Floats, Ints, Problem
from solver.core.weights import Weights

HASTE = PRICING.haste
_NO_ROUTE, _GAVE_UP = -1, -2


class Search(NamedTuple):
    """Room for one search at a time."""

    # By path
    state: Ints  # where it ends
    parent: Ints  # the path that is one step shorter
    step: Ints
    price: Floats
    delay: Floats
    # A binary heap of the paths still to extend
    keys: Floats
    queued: Ints
    # By state: the delay of the quickest path extended, and the price and delay of the cheapest queued
    known: Floats
    steps: Ints  # the route found


def new_search(problem: Problem) -> Search:
    """Make room for any search of this problem."""
    paths = len(problem.capacity) * problem.size.shape[1] + 2 + PRICING.most_paths * problem.has_delay_bounds
    state, parent, step, queued = np.empty((4, paths), np.int64)
    price, delay, keys = np.empty((3, paths))
    known, steps = np.empty((problem.longest_route, 3)), np.empty(problem.longest_route, np.int64)
    return Search(state, parent, step, price, delay, keys, queued, known, steps)


@inner
def find_route(
    problem: Problem,
    weights: Weights,
    labels: Floats,
    column: int,
    demand: int,
    full: Ints,
    search: Search,
    haste: float,
    limit: float,
) -> tuple[int, float]:
    """Put the route in ``search.steps``. Return its length, or -1 if none is under ``limit``, and its price.

    ``labels[stage, node, column]`` must not overstate the price still to pay. With a ``haste`` of 1
    no route is cheaper than the price returned. If the search runs out of room, that still holds, but
    the route is the quickest one and may cost more.
    """
    length, least = _GAVE_UP, np.inf
    for quickest in (False, True):
        if length == _GAVE_UP:
            length, price = _extend(
                problem, weights, labels, column, demand, full, search, haste, limit, quickest
            )
            least = min(least, price)
    return max(length, _NO_ROUTE), least if length >= 0 else np.inf


@inner
def _extend(
    problem: Problem,
    weights: Weights,
    labels: Floats,
    column: int,
    demand: int,
    full: Ints,
    search: Search,
    haste: float,
    limit: float,
    quickest_first: bool,
) -> tuple[int, float]:
    last, nodes, links = labels.shape[0] - 1, labels.shape[1], len(problem.tail)
    service, reply, known = problem.service[demand], problem.reply[demand], search.known
    budget, delay_ahead = problem.delay_budget[service], problem.delay_ahead[problem.delay_row[demand]]
    origin, goal = problem.source[demand], last * nodes + problem.target[demand]
    if delay_ahead[origin] > budget:
        return _NO_ROUTE, np.inf
    for state in range((last + 1) * nodes):
        known[state, 0] = known[state, 1] = known[state, 2] = np.inf
    search.state[0], search.price[0], search.delay[0] = origin, 0.0, 0.0
    search.keys[0], search.queued[0] = 0.0, 0
    paths = waiting = 1
    while waiting:
        key, waiting = search.keys[0], waiting - 1
        path = dequeue(search, waiting)
        state, so_far, delay = search.state[path], search.price[path], search.delay[path]
        if state == goal:
            return retrace(search, path), so_far
        if delay >= known[state, 0]:  # a path that was no dearer got here as quickly
            continue
        known[state, 0] = delay
        stage = state // nodes
        node = state - stage * nodes
        size, function = problem.size[service, stage], problem.chain[service, stage]
        end = problem.out_start[node + 1]
        for index in range(np.int64(problem.out_start[node]), end + (stage < last)):
            if index == end:
                step, after, ahead = links + node, state + nodes, labels[stage + 1, node, column]
                resource = problem.site_resource[function, node]
                barred = resource < 0 or (
                    full[resource] and (size + reply) * problem.site_need[function, node] > 0
                )
                offer, arrival = so_far + (size + reply) * weights.site[function, node], delay
            else:
                step = problem.out_links[index]
                after, ahead = stage * nodes + problem.head[step], labels[stage, problem.head[step], column]
                barred, back = full[step] and size * problem.link_need[step] > 0, problem.reverse[step]
                if problem.symmetric[service]:
                    barred = barred or back < 0 or (full[back] and reply * problem.link_need[back] > 0)
                offer = so_far + size * weights.forward[step] + reply * weights.backward[step] + weights.tie
                arrival = delay + problem.link_delay[step] if budget < np.inf else 0.0
            if barred or offer + ahead >= limit or arrival + delay_ahead[after] > budget:
                continue
            if arrival >= known[after, 0] or (offer >= known[after, 1] and arrival >= known[after, 2]):
                continue
            if paths == len(search.state):
                return _GAVE_UP, key
            if offer < known[after, 1]:
                known[after, 1], known[after, 2] = offer, arrival
            search.state[paths], search.parent[paths], search.step[paths] = after, path, step
            search.price[paths], search.delay[paths] = offer, arrival
            rank = arrival + delay_ahead[after] if quickest_first else offer + ahead * haste
            enqueue(search, waiting, rank, paths)
            paths, waiting = paths + 1, waiting + 1
    return _NO_ROUTE, np.inf


@inner
def enqueue(search: Search, size: int, key: float, path: int) -> None:
    """Add a path to ``size`` others."""
    keys, queued = search.keys, search.queued
    while size > 0 and keys[(size - 1) >> 1] > key:
        parent = (size - 1) >> 1
        keys[size], queued[size], size = keys[parent], queued[parent], parent
    keys[size], queued[size] = key, path


@inner
def dequeue(search: Search, size: int) -> int:
    """Remove the first of ``size + 1`` paths, and return it."""
    keys, queued = search.keys, search.queued
    path, key, at = queued[0], keys[size], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and keys[child + 1] < keys[child]
        if keys[child] >= key:
            break
        keys[at], queued[at], at = keys[child], queued[child], child
    keys[at], queued[at] = key, queued[size]
    return path


@inner
def retrace(search: Search, path: int) -> int:
    """Put a path's steps in ``steps``, and return how many they are."""
    steps, length = search.steps, 0
    while path:
        steps[length], path, length = search.step[path], search.parent[path], length + 1
    for at in range(length // 2):
        steps[at], steps[length - 1 - at] = steps[length - 1 - at], steps[at]
    return length
