"""What a warm start takes over from an earlier plan: its routes and its prices. There is no other state."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from solver.core.delay import in_time
from solver.core.jit import kernel
from solver.core.problem import Floats, Ints, Problem, floats, ints, spans, starts
from solver.core.routes import Routes, same_steps, usage_of
from solver.core.solution import Solution
from solver.model import Scenario
from solver.plan import DemandPlan, Plan
from solver.plan.accounting import link_keys
from solver.run import collector_paused
from solver.translation.plan_arrays import PlanArrays, Walks, arrays_of, positions


class WarmStart:
    """An earlier plan, matched by name to today's scenario."""

    @collector_paused()
    def __init__(self, plan: Plan, scenario: Scenario, problem: Problem) -> None:
        link_price = {(link.source, link.target, link.lane): link.price for link in plan.links}
        node_price = {node.name: node.price for node in plan.nodes}
        prices = [link_price.get(key, 0.0) for key in link_keys(scenario.links)]
        prices += [node_price.get(node.name, 0.0) for node in scenario.nodes]
        self._problem, self._congestion = problem, np.maximum(floats(prices), 0.0)
        self._demands, self._arrays = plan.demands, (old := arrays_of(plan.demands))
        node = positions(old.nodes, (item.name for item in scenario.nodes))
        self._earlier = _match_demands(old, node, positions(old.services, scenario.services), problem)
        counts = np.append(np.diff(old.first), 0)[self._earlier]
        self._first, owner = starts(counts), np.repeat(np.arange(len(counts)), counts)
        chosen = spans(old.first[self._earlier], counts)
        self._delay = old.delay[chosen]
        steps = np.empty(len(old.walks.visited) + len(old.walks.processing), np.int64)
        self._routes = Routes(owner, old.flow[chosen], np.zeros(len(owner) + 1, np.int64), steps)
        _find_steps(problem, old.walks._replace(visited=node[old.walks.visited]), chosen, self._routes)

    def start(self) -> Solution:
        """Return the earlier prices, and the routes that still exist and are in time, at today's rates."""
        problem, routes = self._problem, in_time(self._problem, self._routes)
        if (closed := problem.capacity <= 0).any():
            barred = usage_of(problem, routes).charges(floats(closed)) > 0
            routes = routes._replace(flow=np.where(barred, 0.0, routes.flow))
        return Solution(routes.scaled_to(problem).in_use(), self._congestion)

    def unchanged(self, routes: Routes, new: PlanArrays) -> dict[int, DemandPlan]:
        """Return by position the earlier plan's served demands that say just what ``new`` says."""
        known = np.flatnonzero((self._earlier >= 0) & (np.diff(new.first) > 0))
        known = known[(self._arrays.rates[:, self._earlier[known]] == new.rates[:, known]).all(axis=0)]
        same = np.zeros(len(known), np.bool_)
        _compare(self._routes, self._first, self._delay, routes, new.first, new.delay, known, same)
        return dict(
            zip(known[same].tolist(), map(self._demands.__getitem__, self._earlier[known[same]].tolist()))
        )


def running_sites(plan: Plan | None, scenario: Scenario) -> NDArray[np.bool_]:
    """Mark, by function and node, the instances of an earlier plan."""
    running = np.zeros((len(scenario.functions), len(scenario.nodes)), np.bool_)
    if plan is not None:
        function = positions([placed.function for placed in plan.placement], scenario.functions)
        node = positions([placed.node for placed in plan.placement], (item.name for item in scenario.nodes))
        known = (function >= 0) & (node >= 0)
        running[function[known], node[known]] = True
    return running


def _match_demands(old: PlanArrays, node: Ints, service: Ints, problem: Problem) -> Ints:
    """Return each demand's position among the ``old`` ones, or -1. Namesakes are matched in order."""
    keys = np.array((node[old.keys[0]], node[old.keys[1]], service[old.keys[2]]))
    today = np.array((problem.source, problem.target, problem.service))
    if np.array_equal(keys, today):
        return np.arange(len(problem.rate))
    waiting = defaultdict(list)
    for index, key in reversed(list(enumerate(zip(*keys.tolist())))):
        waiting[key].append(index)
    return ints([waiting[key].pop() if waiting[key] else -1 for key in zip(*today.tolist())])


@kernel
def _find_steps(problem: Problem, walks: Walks, chosen: Ints, routes: Routes) -> None:
    """Fill in the steps of the ``chosen`` walks; one that no longer exists gets none, and no flow."""
    visited = walks.visited
    for route, walk in enumerate(chosen):
        demand, begin, last = routes.owner[route], walks.start[walk], walks.start[walk + 1] - 1
        service, end, stage = problem.service[demand], routes.start[route], 0
        length, functions = problem.length[service], walks.function_start[walk]
        exists = last >= begin and walks.function_start[walk + 1] - functions == length
        exists = (
            exists and visited[begin] == problem.source[demand] and visited[last] == problem.target[demand]
        )
        at = begin
        while exists and at <= last:
            node = visited[at]
            while stage < length and walks.processing[functions + stage] == at - begin:
                exists = exists and problem.site_resource[problem.chain[service, stage], node] >= 0
                routes.steps[end] = len(problem.tail) + node
                end, stage = end + 1, stage + 1
            if at < last:
                found, lane = -1, 0
                for index in range(problem.out_start[node], problem.out_start[node + 1]):
                    if problem.head[problem.out_links[index]] == visited[at + 1]:
                        found = problem.out_links[index] if lane == walks.lanes[at] else found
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
def _compare(
    old: Routes,
    old_first: Ints,
    old_delay: Floats,
    new: Routes,
    first: Ints,
    delay: Floats,
    demands: Ints,
    same: NDArray[np.bool_],
) -> None:
    for index, demand in enumerate(demands):
        alike = old_first[demand + 1] - old_first[demand] == first[demand + 1] - first[demand]
        for route in range(first[demand], first[demand + 1]):
            other = old_first[demand] + route - first[demand]
            alike = alike and old.flow[other] == new.flow[route] and same_steps(old, other, new, route)
            alike = alike and old_delay[other] == delay[route]
        same[index] = alike
