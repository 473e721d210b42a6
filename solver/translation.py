"""Between plans, which use names, and the solver's arrays."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain, repeat

import numpy as np

from solver.accounting import link_keys
from solver.balancing import Solution
from solver.jit import kernel
from solver.model import Scenario
from solver.plan import DemandPlan, Plan, Route
from solver.problem import Ints, Problem, floats, ints, starts
from solver.routes import Routes, usage_of
from solver.run import collector_paused


@collector_paused()
def demand_plans(scenario: Scenario, problem: Problem, routes: Routes) -> list[DemandPlan]:
    """Name the routes, which must be in order of demand."""
    named = tuple(_named_routes(scenario, problem, routes))
    first = np.searchsorted(routes.owner, np.arange(len(problem.rate) + 1)).tolist()
    symmetric = {name for name, service in scenario.services.items() if service.symmetric}
    return [
        DemandPlan(
            demand.source,
            demand.target,
            demand.service,
            demand.rate,
            unserved,
            named[begin:end],
            (demand.rate if demand.reply_rate is None else demand.reply_rate)
            if demand.service in symmetric
            else 0.0,
        )
        for demand, unserved, begin, end in zip(
            scenario.demands, routes.unserved(problem).tolist(), first, first[1:]
        )
    ]


def _named_routes(scenario: Scenario, problem: Problem, routes: Routes) -> list[Route]:
    is_hop = routes.steps < len(problem.tail)
    hops_before = starts(ints(is_hop))
    hop_start, hops = hops_before[routes.start], routes.steps[is_hop]
    visited = np.insert(problem.head[hops], hop_start[:-1], problem.source[routes.owner])
    names = tuple(np.array([node.name for node in scenario.nodes], dtype=object)[visited].tolist())
    function_start = routes.start - hop_start
    positions = hops_before[:-1][~is_hop] - np.repeat(hop_start[:-1], np.diff(function_start))
    paths = _cut(names, hop_start + np.arange(len(hop_start)))
    processing = _cut(tuple(positions.tolist()), function_start)
    lane = ints([key[2] for key in link_keys(scenario.links)])[hops]
    if not lane.any():
        return list(map(Route, routes.flow.tolist(), paths, processing))
    lanes = [own if any(own) else () for own in _cut(tuple(lane.tolist()), hop_start)]
    return list(map(Route, routes.flow.tolist(), paths, processing, lanes))


def _cut(items: tuple, start: Ints) -> list[tuple]:
    bounds = start.tolist()
    return [items[begin:end] for begin, end in zip(bounds, bounds[1:])]


def named_loads(
    scenario: Scenario, problem: Problem, routes: Routes
) -> tuple[list[float], dict[tuple[str, str], float]]:
    """Return the load of each link, and of each (node, function) in use."""
    links, sites = len(problem.tail), problem.site_need.size
    # With every site a resource of its own that needs one unit, loads are the flows through the sites.
    apart = problem._replace(
        capacity=np.zeros(links + sites),
        site_resource=links + np.arange(sites).reshape(problem.site_need.shape),
        site_need=np.ones(problem.site_need.shape),
    )
    loads = usage_of(apart, routes).loads(routes.flow, links + sites)
    flows = loads[links:].reshape(problem.site_need.shape)
    functions, (function, node) = list(scenario.functions), np.nonzero(flows)
    keys = [(scenario.nodes[u].name, functions[f]) for f, u in zip(function.tolist(), node.tolist())]
    return loads[:links].tolist(), dict(zip(keys, (flows * problem.site_need)[function, node].tolist()))


@collector_paused()
def start_from(plan: Plan, scenario: Scenario, problem: Problem) -> Solution:
    """Take over the prices of an earlier plan and its routes that still exist, at today's rates."""
    keys = link_keys(scenario.links)
    link_price = {(link.source, link.target, link.lane): link.price for link in plan.links}
    node_price = {node.name: node.price for node in plan.nodes}
    prices = [link_price.get(key, 0.0) for key in keys]
    prices += [node_price.get(node.name, 0.0) for node in scenario.nodes]
    earlier = {(demand.source, demand.target, demand.service): demand.routes for demand in plan.demands}
    inherited = [earlier.get((item.source, item.target, item.service), ()) for item in scenario.demands]
    owner = np.repeat(np.arange(len(inherited)), ints(list(map(len, inherited))))
    routes = _index_routes(scenario, problem, owner, list(chain.from_iterable(inherited)))
    routes.flow[usage_of(problem, routes).charges(floats(problem.capacity <= 0)) > 0] = 0.0
    return Solution(routes.scaled_to(problem).in_use(), np.maximum(floats(prices), 0.0))


def _index_routes(scenario: Scenario, problem: Problem, owner: Ints, named: Sequence[Route]) -> Routes:
    node = {item.name: index for index, item in enumerate(scenario.nodes)}
    paths, processing = [route.path for route in named], [route.processing for route in named]
    path_start, function_start = (starts(ints(list(map(len, lists)))) for lists in (paths, processing))
    visited = np.fromiter(map(node.get, chain.from_iterable(paths), repeat(-1)), np.int64, path_start[-1])
    positions = np.fromiter(chain.from_iterable(processing), np.int64, function_start[-1])
    lanes = np.zeros(len(visited), np.int64)
    for index, route in enumerate(named):
        if route.lanes and len(route.lanes) == len(route.path) - 1:
            lanes[path_start[index] : path_start[index + 1] - 1] = route.lanes
    routes = Routes(
        owner,
        floats([route.rate for route in named]),
        np.zeros(len(named) + 1, np.int64),
        np.empty(len(visited) + len(positions), np.int64),
    )
    _find_steps(problem, path_start, visited, lanes, function_start, positions, routes)
    return routes


@kernel
def _find_steps(
    problem: Problem,
    path_start: Ints,
    visited: Ints,
    lanes: Ints,
    function_start: Ints,
    positions: Ints,
    routes: Routes,
) -> None:
    """Fill in each route's steps; a route that no longer exists gets none, and no flow."""
    for route in range(len(routes.owner)):
        demand, begin, last = routes.owner[route], path_start[route], path_start[route + 1] - 1
        service, end, stage = problem.service[demand], routes.start[route], 0
        length = problem.length[service]
        exists = last >= begin and function_start[route + 1] - function_start[route] == length
        exists = (
            exists and visited[begin] == problem.source[demand] and visited[last] == problem.target[demand]
        )
        at = begin
        while exists and at <= last:
            node = visited[at]
            while stage < length and positions[function_start[route] + stage] == at - begin:
                exists = exists and problem.site_resource[problem.chain[service, stage], node] >= 0
                routes.steps[end] = len(problem.tail) + node
                end, stage = end + 1, stage + 1
            if at < last:
                found, lane = -1, 0
                for index in range(problem.out_start[node], problem.out_start[node + 1]):
                    if problem.head[problem.out_links[index]] == visited[at + 1]:
                        found = problem.out_links[index] if lane == lanes[at] else found
                        lane += 1
                exists = exists and found >= 0
                exists = exists and not (problem.symmetric[service] and problem.reverse[found] < 0)
                routes.steps[end] = found
                end += 1
            at += 1
        if not exists or stage < length or end - routes.start[route] > (length + 1) * len(problem.out_start):
            end, routes.flow[route] = routes.start[route], 0.0
        routes.start[route + 1] = end
