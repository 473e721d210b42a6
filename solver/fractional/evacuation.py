"""Closing instances one at a time, by moving their routes to the instances that stay."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solver.core.jit import inner, kernel, spliced
from solver.core.problem import Floats, Ints, Problem
from solver.core.route_search import GREEDY_WEIGHT, Query, Search, find_route, toward
from solver.core.routes import Routes, Usage, add_usage, occupy
from solver.core.weights import BLOCKED, Weights

_ROUNDING = 1e-13  # the share by which the costs of two routes that tie may differ
_TRIES = 4  # searches for one route, each avoiding what the last found too full
DEAREST_DETOUR = 2.0  # a route may get this many times as dear, however small its flow
MOST_FAILURES = 12  # a pass ends when this many instances in a row cannot be closed


class Store(NamedTuple):
    """Valid routes, with space for more. A route that has moved stays behind with no flow."""

    routes: Routes
    usage: Usage
    entry_of: Ints  # scratch for ``add_usage``
    spare: Floats  # by resource
    counts: Ints  # two numbers: of routes, and of visits
    # A site is ``function * nodes + node``. Each has a linked list of the visits that routes pay it.
    site_flow: Floats
    last_visit: Ints
    earlier_visit: Ints
    visitor: Ints
    # By route: the node that it last tried to leave, or -1, and what that added to the cost
    tried_node: Ints
    tried_cost: Floats


class Guide(NamedTuple):
    """What a search needs. A closed site's weight is ``BLOCKED``."""

    weights: Weights
    congestion: Floats  # by resource; it is part of the weights
    distances: Floats  # by block, then as ``find_route`` takes them
    block: Ints  # by demand
    column: Ints
    hop_price: float
    # By service: the least that a unit of flow takes of a node for its whole chain, and for one function
    chain_need: Floats
    function_need: Floats
    full: Ints  # scratch, by resource
    search: Search
    moved: Ints  # scratch: the routes that have left the site being closed


class Limits(NamedTuple):
    """When to stop."""

    allowance: float  # what all closings together may add to the cost
    dearest: float  # ...and each one
    searches: int


@kernel
def enter_routes(problem: Problem, routes: Routes, store: Store) -> None:
    """Fill an empty store."""
    for route in range(len(routes.owner)):
        _draft(
            problem,
            store,
            route,
            routes.owner[route],
            routes.steps[routes.start[route] : routes.start[route + 1]],
        )
        store.routes.flow[route] = routes.flow[route]
        occupy(store.usage, route, routes.flow[route], store.spare)
        _book(problem, store, route, routes.flow[route])
    store.counts[0] = len(routes.owner)


@kernel
def close_sites(
    problem: Problem, store: Store, guide: Guide, price: Floats, limits: Limits
) -> tuple[float, int]:
    """Close what sites the limits allow, the least used first. Return the added cost and the searches made.

    ``price`` is what closing each site is known to add at least. It is infinite for those that must stay.
    """
    nodes, spent, searches, failures = len(problem.out_start) - 1, 0.0, 0, 0
    while searches < limits.searches and failures < MOST_FAILURES:
        site, least, most = -1, np.inf, min(limits.dearest, limits.allowance - spent)
        for other in range(len(price)):
            if store.site_flow[other] < least and price[other] <= most:
                site, least = other, store.site_flow[other]
        if site < 0:
            break
        function, node = site // nodes, site % nodes
        weight, guide.weights.site[function, node] = guide.weights.site[function, node], BLOCKED
        added = _dearest_try(store, site, node)
        if added <= most:
            added, count = _evacuate(problem, store, guide, site, most, limits.allowance - spent)
            searches += count
        if added <= most:
            spent, failures, price[site] = spent + added, 0, np.inf
        else:
            guide.weights.site[function, node], failures, price[site] = weight, failures + 1, added
    return spent, searches


@spliced
def _dearest_try(store: Store, site: int, node: int) -> float:
    """Return the most that one of a site's routes has asked for leaving its node.

    A route often runs several functions at a node, and what keeps one of them there keeps the others.
    """
    visit, dearest = store.last_visit[site], -np.inf
    while visit >= 0:
        route, visit = store.visitor[visit], store.earlier_visit[visit]
        if store.routes.flow[route] > 0 and store.tried_node[route] == node:
            dearest = max(dearest, store.tried_cost[route])
    return dearest


@spliced
def _evacuate(
    problem: Problem, store: Store, guide: Guide, site: int, most: float, allowance: float
) -> tuple[float, int]:
    """Move all of a site's routes for at ``most``, or else none. Return the cost so far and the searches.

    The cost is infinite if not even the whole ``allowance`` would do.
    """
    routes, usage, first_new = store.routes, store.usage, store.counts[0]
    visit, count, searches, added = store.last_visit[site], 0, 0, 0.0
    while visit >= 0 and added <= most:
        old, visit = store.visitor[visit], store.earlier_visit[visit]
        flow, new = routes.flow[old], first_new + count
        if flow > 0:
            occupy(usage, old, -flow, store.spare)
            tries = _reroute(problem, store, guide, old, new, allowance - added)
            searches += abs(tries)
            if tries > 0 and usage.cost[new] <= DEAREST_DETOUR * usage.cost[old]:
                occupy(usage, new, flow, store.spare)
                routes.flow[old], routes.flow[new], guide.moved[count] = 0.0, flow, old
                # Hops count a little, so that where links are free, routes still stay short.
                extra = (
                    usage.cost[new] - usage.cost[old] + guide.hop_price * (usage.hops[new] - usage.hops[old])
                )
                cost, count = flow * (extra - _ROUNDING * usage.cost[old]), count + 1
            else:
                occupy(usage, old, flow, store.spare)
                cost = np.inf
            store.tried_node[old], store.tried_cost[old] = site % (len(problem.out_start) - 1), cost
            added += cost
    for index in range(count):
        old, new = guide.moved[index], first_new + index
        flow = routes.flow[new]
        if added <= most:
            _book(problem, store, old, -flow)
            _book(problem, store, new, flow)
            store.counts[0] += 1
        else:
            occupy(usage, new, -flow, store.spare)
            occupy(usage, old, flow, store.spare)
            routes.flow[old], routes.flow[new] = flow, 0.0
    return added, searches


@spliced
def _reroute(problem: Problem, store: Store, guide: Guide, old: int, new: int, allowance: float) -> int:
    """Draft route ``new`` where all of ``old`` fits. Return the number of searches, negated if none did."""
    usage, search, demand, flow = store.usage, guide.search, store.routes.owner[old], store.routes.flow[old]
    service = problem.service[demand]
    # Looking no further than the allowance reaches keeps a search that fails from trying every state.
    limit = usage.cost[old] + min(allowance / flow, (DEAREST_DETOUR - 1) * usage.cost[old])
    for entry in range(usage.start[old], usage.start[old + 1]):
        limit += usage.amount[entry] * guide.congestion[usage.resource[entry]]
    limit = limit * GREEDY_WEIGHT + guide.hop_price * len(search.steps)
    if new >= len(store.routes.owner) or store.routes.start[new] + len(search.steps) > len(
        store.routes.steps
    ):
        return -1
    ahead = toward(guide.distances[guide.block[demand]], guide.column[demand])
    query, tries = Query(demand, ahead, 1.0, GREEDY_WEIGHT, limit), 0
    # A search tends to put a whole chain on one node, so nodes with capacity for that come first.
    for need in (guide.chain_need[service], guide.function_need[service]):
        _mark_full(problem, store, old, need, guide.full)
        for _ in range(_TRIES):
            tries += 1
            length, _ = find_route(problem, (guide.weights, guide.full), query, search)
            if length < 0:
                break
            _draft(problem, store, new, demand, search.steps[:length])
            fits = True
            for entry in range(usage.start[new], usage.start[new + 1]):
                if store.spare[usage.resource[entry]] < flow * usage.amount[entry]:
                    guide.full[usage.resource[entry]], fits = 1, False
            if fits:
                return tries
        if need == guide.function_need[service]:
            break
    return -tries


@spliced
def _mark_full(problem: Problem, store: Store, route: int, node_need: float, full: Ints) -> None:
    """Mark the resources that lack capacity for a route's flow, apart from those that it is leaving."""
    flow, usage = store.routes.flow[route], store.usage
    for link in range(len(problem.tail)):
        full[link] = store.spare[link] < flow * problem.link_need[link]
    for resource in range(len(problem.tail), len(store.spare)):
        full[resource] = store.spare[resource] < flow * node_need
    for entry in range(usage.start[route], usage.start[route + 1]):
        full[usage.resource[entry]] = 0


@inner
def _draft(problem: Problem, store: Store, route: int, demand: int, steps: Ints) -> None:
    """Write a route's steps and usage after those before it, over any earlier draft."""
    routes, usage, begin = store.routes, store.usage, store.routes.start[route]
    for at in range(len(steps)):
        routes.steps[begin + at] = steps[at]
    routes.owner[route], routes.start[route + 1] = demand, begin + len(steps)
    add_usage(problem, demand, steps, usage, route, store.entry_of)
    for entry in range(usage.start[route], usage.start[route + 1]):
        store.entry_of[usage.resource[entry]] = -1


@inner
def _book(problem: Problem, store: Store, route: int, flow: float) -> None:
    """Add a flow to the sites of a route. A positive one also enters the route in their lists."""
    routes, links, nodes = store.routes, len(problem.tail), len(problem.out_start) - 1
    service, stage = problem.service[routes.owner[route]], 0
    for step in routes.steps[routes.start[route] : routes.start[route + 1]]:
        if step >= links:
            site, stage = problem.chain[service, stage] * nodes + step - links, stage + 1
            store.site_flow[site] += flow
            if flow > 0:
                visit = store.counts[1]
                store.visitor[visit], store.earlier_visit[visit] = route, store.last_visit[site]
                store.last_visit[site], store.counts[1] = visit, visit + 1
