"""What a warm start takes over from an earlier plan."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain, repeat

import numpy as np

from solver.accounting import link_keys
from solver.balancing import Solution
from solver.jit import kernel
from solver.model import Scenario
from solver.plan import Plan, Route
from solver.problem import Ints, Problem, floats, starts
from solver.routes import Routes, same_steps, usage_of
from solver.run import collector_paused


class Inheritance:
    """An earlier plan, matched by name to today's scenario."""

    @collector_paused()
    def __init__(self, plan: Plan, scenario: Scenario, problem: Problem) -> None:
        link_price = {(link.source, link.target, link.lane): link.price for link in plan.links}
        node_price = {node.name: node.price for node in plan.nodes}
        prices = [link_price.get(key, 0.0) for key in link_keys(scenario.links)]
        prices += [node_price.get(node.name, 0.0) for node in scenario.nodes]
        self._problem, self._congestion = problem, np.maximum(floats(prices), 0.0)
        earlier = {(demand.source, demand.target, demand.service): demand for demand in plan.demands}
        self.demands = [earlier.get((item.source, item.target, item.service)) for item in scenario.demands]
        inherited = [demand.routes if demand else () for demand in self.demands]
        owner = np.repeat(np.arange(len(inherited)), _lengths(inherited))
        self._named = list(chain.from_iterable(inherited))
        self._routes = _index_routes(scenario, problem, owner, self._named)

    def start(self) -> Solution:
        """Return the earlier prices, and the routes that still exist, at today's rates."""
        problem, routes = self._problem, self._routes
        if (closed := problem.capacity <= 0).any():
            routes = routes._replace(
                flow=routes.flow * (usage_of(problem, routes).charges(floats(closed)) == 0)
            )
        return Solution(routes.scaled_to(problem).in_use(), self._congestion)

    def twins(self, routes: Routes) -> list[Route | None]:
        """Return for each route the earlier one of its demand that goes the same way, if there is one."""
        twin, named = np.full(len(routes.owner), -1, np.int64), [*self._named, None]
        _find_twins(self._routes, routes, twin)
        return [named[index] for index in twin.tolist()]


def _lengths(lists: Sequence[tuple]) -> Ints:
    return np.fromiter(map(len, lists), np.int64, len(lists))


def _index_routes(scenario: Scenario, problem: Problem, owner: Ints, named: Sequence[Route]) -> Routes:
    node = {item.name: index for index, item in enumerate(scenario.nodes)}
    paths, processing = [route.path for route in named], [route.processing for route in named]
    path_start, function_start = starts(_lengths(paths)), starts(_lengths(processing))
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


@kernel
def _find_twins(earlier: Routes, routes: Routes, twin: Ints) -> None:
    """Both sets must be in order of demand."""
    first = 0
    for route in range(len(twin)):
        while first < len(earlier.owner) and earlier.owner[first] < routes.owner[route]:
            first += 1
        for other in range(first, len(earlier.owner)):
            if earlier.owner[other] != routes.owner[route]:
                break
            if earlier.flow[other] > 0 and same_steps(earlier, other, routes, route):
                twin[route] = other
