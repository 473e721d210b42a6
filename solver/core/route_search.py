"""One demand's cheapest route that keeps its delay bound and avoids full resources.

This is A* over states, each of which is ``stage * nodes + node``. Under a delay bound a state can be
worth reaching in several ways, each dearer but quicker than the last, so the search queues *paths*
and not states: bi-objective A* (Hernández Ulloa et al., ICAPS 2020). With no bound it is plain A*.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solver.core.jit import inner
from solver.core.problem import Floats, Ints, Problem
from solver.core.weights import Weights

HASTE = 1 + 1e-6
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
    # By state
    extended: Floats  # the delay of the quickest path that has been extended
    best_price: Floats  # of the cheapest path that has been queued
    best_delay: Floats  # of that same path
    steps: Ints  # the route found


def new_search(problem: Problem) -> Search:
    """Make room for any search of this problem."""
    paths = len(problem.capacity) * problem.size.shape[1] + 2 + problem.search_paths
    state, parent, step, queued = np.empty((4, paths), np.int64)
    price, delay, keys = np.empty((3, paths))
    extended, best_price, best_delay = np.empty((3, problem.longest_route))
    steps = np.empty(problem.longest_route, np.int64)
    return Search(state, parent, step, price, delay, keys, queued, extended, best_price, best_delay, steps)


@inner
def forget_states(search: Search, count: int) -> None:
    """Begin a search, in which no path has reached any of the first ``count`` states."""
    for state in range(np.uint32(count)):
        search.extended[state] = search.best_price[state] = search.best_delay[state] = np.inf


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
    # Indexes are unsigned throughout, since Numba would test each signed one for being negative.
    last, nodes, links = labels.shape[0] - 1, np.uint32(labels.shape[1]), len(problem.tail)
    service, reply = np.uint32(problem.service[demand]), problem.reply[demand]
    budget, delay_ahead = problem.delay_budget[service], problem.delay_ahead[problem.delay_row[demand]]
    origin, goal = problem.source[demand], last * nodes + problem.target[demand]
    if delay_ahead[origin] > budget:
        return _NO_ROUTE, np.inf
    extended, best_price, best_delay = search.extended, search.best_price, search.best_delay
    forget_states(search, (last + 1) * nodes)
    search.state[0], search.price[0], search.delay[0] = origin, 0.0, 0.0
    search.keys[0], search.queued[0] = 0.0, 0
    paths = waiting = 1
    while waiting:
        key, waiting = search.keys[0], waiting - 1
        path = np.uint32(dequeue(search, waiting))
        state, so_far, delay = np.uint32(search.state[path]), search.price[path], search.delay[path]
        if state == goal:
            return retrace(search, np.int64(path)), so_far
        if delay >= extended[state]:  # a path that was no dearer got here as quickly
            continue
        extended[state] = delay
        stage, node = state // nodes, state % nodes
        size, function = problem.size[service, stage], np.uint32(problem.chain[service, stage])
        end = problem.out_start[np.uint32(node + 1)]
        for index in range(problem.out_start[node], np.uint32(end + (stage < last))):
            if index == end:
                step, next_stage, next_node = np.uint32(links + node), np.uint32(stage + 1), np.uint32(node)
                resource = problem.site_resource[function, node]
                barred = resource < 0 or (
                    (full[np.uint32(resource)] > 0) & ((size + reply) * problem.site_need[function, node] > 0)
                )
                offer, arrival = so_far + (size + reply) * weights.site[function, node], delay
            else:
                step = problem.out_links[index]
                next_stage, next_node = np.uint32(stage), problem.head[step]
                barred = (full[step] > 0) & (size * problem.link_need[step] > 0)
                offer = so_far + size * weights.forward[step]
                if problem.symmetric[service]:
                    back, offer = problem.reverse[step], offer + reply * weights.backward[step]
                    barred = barred or back < 0 or (full[back] > 0 and reply * problem.link_need[back] > 0)
                offer += weights.tie
                arrival = delay + problem.link_delay[step] if budget < np.inf else 0.0
            after = np.uint32(next_stage * nodes + next_node)
            is_beaten = (offer >= best_price[after]) & (arrival >= best_delay[after])
            if barred | is_beaten | (arrival >= extended[after]):
                continue
            ahead = labels[next_stage, next_node, np.uint32(column)]
            if offer + ahead >= limit or arrival + delay_ahead[after] > budget:
                continue
            if paths == len(search.state):
                return _GAVE_UP, key
            if offer < best_price[after]:
                best_price[after], best_delay[after] = offer, arrival
            new = np.uint32(paths)
            search.state[new], search.parent[new], search.step[new] = after, path, step
            search.price[new], search.delay[new] = offer, arrival
            rank = arrival + delay_ahead[after] if quickest_first else offer + ahead * haste
            enqueue(search, waiting, rank, paths)
            paths, waiting = paths + 1, waiting + 1
    return _NO_ROUTE, np.inf


@inner
def enqueue(search: Search, size: int, key: float, path: int) -> None:
    """Add a path to ``size`` others."""
    keys, queued, at = search.keys, search.queued, np.uint32(size)
    while at > 0 and keys[_parent(at)] > key:
        keys[at], queued[at], at = keys[_parent(at)], queued[_parent(at)], _parent(at)
    keys[at], queued[at] = key, path


@inner
def _parent(at: np.uint32) -> np.uint32:
    return np.uint32((at - 1) >> 1)


@inner
def dequeue(search: Search, size: int) -> int:
    """Remove the first of ``size + 1`` paths, and return it."""
    keys, queued, last, at = search.keys, search.queued, np.uint32(size), np.uint32(0)
    path, key = queued[0], keys[last]
    while 2 * at + 1 < size:
        # A missing right child reads as the last path, at which the descent ends anyway.
        left, right = np.uint32(2 * at + 1), np.uint32(2 * at + 2)
        child = np.uint32(left + (keys[right] < keys[left]))
        if keys[child] >= key:
            break
        keys[at], queued[at], at = keys[child], queued[child], child
    keys[at], queued[at] = key, queued[last]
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
