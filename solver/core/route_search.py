"""One demand's cheapest route that keeps its delay bound, whatever a step's price depends on.

This is A* over states, each of which is ``stage * nodes + node``. Under a delay bound a state can be
worth reaching in several ways, each dearer but quicker than the last, so the search queues *paths*
and not states: bi-objective A* (Hernández Ulloa et al., ICAPS 2020). With no bound it is plain A*.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from solver.core.jit import inner, outlined, spliced
from solver.core.problem import Floats, Ints, Problem
from solver.core.weights import UNREACHABLE, Weights

# For weighted A*: overstating the way ahead makes a search follow just one of many routes that tie.
GREEDY_WEIGHT = 1 + 1e-6
_NO_ROUTE, _GAVE_UP = -1, -2


class Query(NamedTuple):
    """What to search for."""

    demand: int
    ahead: Floats  # by state: at most the price still to pay, per unit of flow
    flow: float
    weight: float  # on the way ahead; with 1, no route is cheaper than the price returned
    limit: float  # the highest price worth finding


class Search(NamedTuple):
    """The workspace of one search at a time."""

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
    work: Ints  # one number: the steps that all searches have tried


def new_search(problem: Problem) -> Search:
    """Make a workspace for any search of this problem."""
    paths = len(problem.capacity) * problem.size.shape[1] + 2 + problem.search_paths
    state, parent, step, queued = np.empty((4, paths), np.int64)
    price, delay, keys = np.empty((3, paths))
    extended, best_price, best_delay = np.empty((3, problem.longest_route))
    steps = np.empty(problem.longest_route, np.int64)
    return Search(
        state,
        parent,
        step,
        price,
        delay,
        keys,
        queued,
        extended,
        best_price,
        best_delay,
        steps,
        np.zeros(1, np.int64),
    )


def a_star(step_price: Callable[..., float]) -> Any:
    """Return a search in which a step costs ``step_price(problem, prices, query, path, stage, step)``.

    That compiled function gets the search's ``prices`` unchanged, and the ``path`` that the step extends.
    The search puts its route in ``search.steps``. It returns the route's length, or -1 if there is none
    within the limit, and its price. If the workspace fills up, it returns the quickest route instead, with a
    price that no route is under.
    """

    @spliced
    def extend(
        problem: Problem, prices: Any, query: Query, search: Search, by_delay: bool
    ) -> tuple[int, float]:
        # Indexes are unsigned, since Numba would test each signed one for being negative.
        nodes, links, demand = np.uint32(len(problem.out_start) - 1), len(problem.tail), query.demand
        last, budget = problem.length[problem.service[demand]], problem.delay_budget[problem.service[demand]]
        delay_ahead, goal = (
            problem.delay_ahead[problem.delay_row[demand]],
            last * nodes + problem.target[demand],
        )
        if delay_ahead[problem.source[demand]] > budget:
            return _NO_ROUTE, np.inf
        extended, best_price, best_delay = search.extended, search.best_price, search.best_delay
        for fresh in range(np.uint32((last + 1) * nodes)):
            extended[fresh] = best_price[fresh] = best_delay[fresh] = np.inf
        search.state[0], search.price[0], search.delay[0] = problem.source[demand], 0.0, 0.0
        search.keys[0], search.queued[0] = 0.0, 0
        paths = waiting = 1
        while waiting:
            key, waiting = search.keys[0], waiting - 1
            path = np.uint32(_dequeue(search.keys, search.queued, waiting))
            state, so_far, delay = np.uint32(search.state[path]), search.price[path], search.delay[path]
            if state == goal:
                return _retrace(search.step, search.parent, np.int64(path), search.steps), so_far
            if delay >= extended[state]:  # a path that was no dearer got here as quickly
                continue
            extended[state] = delay
            stage, node = state // nodes, state % nodes
            begin, end = problem.out_start[node], problem.out_start[np.uint32(node + 1)]
            search.work[0] += end - begin + 1
            for index in range(begin, np.uint32(end + (stage < last))):
                if index == end:
                    step, after, arrival = np.uint32(links + node), np.uint32(state + nodes), delay
                else:
                    step = problem.out_links[index]
                    after = np.uint32(stage * nodes + problem.head[step])
                    arrival = delay + problem.link_delay[step] if budget < np.inf else 0.0
                to_beat = best_price[after] if arrival >= best_delay[after] else UNREACHABLE
                is_late = (arrival >= extended[after]) | (arrival + delay_ahead[after] > budget)
                if is_late | (so_far >= to_beat) | (query.ahead[after] >= UNREACHABLE):
                    continue
                offer = so_far + step_price(problem, prices, query, path, stage, step)
                ahead = query.flow * query.ahead[after]
                if offer >= min(to_beat, UNREACHABLE) or offer + ahead > query.limit:
                    continue
                if paths == len(search.state):
                    return _GAVE_UP, key
                if offer < best_price[after]:
                    best_price[after], best_delay[after] = offer, arrival
                new = np.uint32(paths)
                search.state[new], search.parent[new], search.step[new] = after, path, step
                search.price[new], search.delay[new] = offer, arrival
                rank = arrival + delay_ahead[after] if by_delay else offer + ahead * query.weight
                _enqueue(search.keys, search.queued, waiting, rank, paths)
                paths, waiting = paths + 1, waiting + 1
        return _NO_ROUTE, np.inf

    @outlined
    def find(problem: Problem, prices: Any, query: Query, search: Search) -> tuple[int, float]:
        length, least = _GAVE_UP, np.inf
        for by_delay in (False, True):
            if length == _GAVE_UP:
                length, price = extend(problem, prices, query, search, by_delay)
                least = min(least, price)
        return max(length, _NO_ROUTE), least if length >= 0 else np.inf

    return find


@spliced
def _weighted_step(
    problem: Problem, prices: tuple[Weights, Ints], query: Query, path: int, stage: int, step: int
) -> float:
    """Price a step by fixed weights, and bar it if it takes from a resource that is marked as full."""
    weights, full = prices
    service, reply = np.uint32(problem.service[query.demand]), problem.reply[query.demand]
    size = problem.size[service, stage]
    if step >= len(problem.tail):
        site = np.uint32(problem.chain[service, stage]), np.uint32(step - len(problem.tail))
        resource = problem.site_resource[site]
        barred = resource < 0 or (full[resource] > 0 and (size + reply) * problem.site_need[site] > 0)
        return np.inf if barred else (size + reply) * weights.site[site]
    barred, price = (full[step] > 0) & (size * problem.link_need[step] > 0), size * weights.forward[step]
    if problem.symmetric[service]:
        back, price = problem.reverse[step], price + reply * weights.backward[step]
        barred = barred or back < 0 or (full[back] > 0 and reply * problem.link_need[back] > 0)
    return np.inf if barred else price + weights.tie


find_route = a_star(_weighted_step)


@spliced
def toward(distances: Floats, column: int) -> Floats:
    """Return one client's column of a block's distances, by state."""
    return distances.reshape(-1, distances.shape[2])[:, column]


@inner
def _enqueue(keys: Floats, queued: Ints, size: int, key: float, path: int) -> None:
    """Add a path to ``size`` others."""
    at = np.uint32(size)
    while at > 0 and keys[_parent(at)] > key:
        keys[at], queued[at], at = keys[_parent(at)], queued[_parent(at)], _parent(at)
    keys[at], queued[at] = key, path


@inner
def _parent(at: np.uint32) -> np.uint32:
    return np.uint32((at - 1) >> 1)


@inner
def _dequeue(keys: Floats, queued: Ints, size: int) -> int:
    """Remove the first of ``size + 1`` paths, and return it."""
    last, at = np.uint32(size), np.uint32(0)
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
def _retrace(step: Ints, parent: Ints, path: int, steps: Ints) -> int:
    """Put a path's steps in ``steps``, and return how many they are."""
    length = 0
    while path:
        steps[length], path, length = step[path], parent[path], length + 1
    for at in range(length // 2):
        steps[at], steps[length - 1 - at] = steps[length - 1 - at], steps[at]
    return length
