"""From the solver's arrays to the parts of a plan, which use names."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from solver.core.delay import link_delays
from solver.core.problem import Floats, Ints, Problem, floats, spans, starts
from solver.core.routes import Routes, flows_of
from solver.model import Scenario
from solver.plan import DemandPlan, Route
from solver.plan.accounting import Loads, chain_delay
from solver.run import collector_paused
from solver.translation.plan_arrays import PlanArrays, Walks


@collector_paused()
def demand_plans(arrays: PlanArrays, known: Mapping[int, DemandPlan]) -> list[DemandPlan]:
    """Make the demands of a plan, except those ``known`` by position."""
    everyone = np.arange(arrays.keys.shape[1])
    if not known:
        return _named_demands(arrays, everyone)
    changed = iter(_named_demands(arrays, np.delete(everyone, list(known))))
    return [known.get(index) or next(changed) for index in range(len(everyone))]


def to_plan_arrays(scenario: Scenario, problem: Problem, routes: Routes) -> PlanArrays:
    """Describe the routes, which must be in order of demand, by the nodes that they visit."""
    replies = np.zeros(len(problem.rate))
    for index in np.flatnonzero(problem.symmetric[problem.service]).tolist():
        demand = scenario.demands[index]
        replies[index] = demand.rate if demand.reply_rate is None else demand.reply_rate
    return PlanArrays(
        [node.name for node in scenario.nodes],
        list(scenario.services),
        np.array((problem.source, problem.target, problem.service)),
        np.array((problem.rate, routes.unserved(problem), replies)),
        starts(np.bincount(routes.owner, minlength=len(replies))),
        routes.flow,
        route_delays(scenario, problem, routes),
        _walks(problem, routes),
    )


def route_delays(scenario: Scenario, problem: Problem, routes: Routes) -> Floats:
    """Return the delay of each route, over its links and functions."""
    in_chain = floats([chain_delay(scenario, name) for name in scenario.services])
    return link_delays(problem, routes) + in_chain[problem.service[routes.owner]]


def _walks(problem: Problem, routes: Routes) -> Walks:
    function_start = starts(problem.length[problem.service[routes.owner]])
    start = routes.start - function_start + np.arange(len(routes.start))
    steps, route = (
        routes.steps[: routes.start[-1]],
        np.repeat(np.arange(len(routes.owner)), np.diff(routes.start)),
    )
    is_hop = steps < len(problem.tail)
    reached = is_hop.cumsum() + route  # by step: where in ``visited`` it ends
    visited, lanes = np.zeros((2, start[-1]), np.int64)
    visited[start[:-1]] = problem.source[routes.owner]
    links, heads = steps[is_hop], reached[is_hop]
    visited[heads], lanes[heads - 1] = problem.head[links], problem.lane[links]
    return Walks(start, visited, lanes, function_start, (reached - start[route])[~is_hop])


def _named_demands(arrays: PlanArrays, chosen: Ints) -> list[DemandPlan]:
    nodes, services = np.array(arrays.nodes, dtype=object), np.array(arrays.services, dtype=object)
    begins = arrays.first[chosen]
    counts = arrays.first[chosen + 1] - begins
    routes, first = _named_routes(arrays, spans(begins, counts)), starts(counts)
    keys, (rates, unserved, replies) = arrays.keys[:, chosen], arrays.rates[:, chosen].tolist()
    sources, targets = nodes[keys[:2]].tolist()
    own = _cut(routes, first[:-1], first[1:])
    return list(map(DemandPlan, sources, targets, services[keys[2]].tolist(), rates, unserved, own, replies))


def _named_routes(arrays: PlanArrays, chosen: Ints) -> list[Route]:
    walks, following = arrays.walks, chosen + 1
    begins, ends = walks.start[chosen], walks.start[following]
    paths = _cut(np.array(arrays.nodes, dtype=object)[walks.visited].tolist(), begins, ends)
    processing = _cut(
        walks.processing.tolist(), walks.function_start[chosen], walks.function_start[following]
    )
    lanes: list[tuple] = [()] * len(chosen)
    if walks.lanes.any():
        lanes = [own if any(own) else () for own in _cut(walks.lanes.tolist(), begins, ends - 1)]
    return list(
        map(Route, arrays.flow[chosen].tolist(), paths, processing, lanes, arrays.delay[chosen].tolist())
    )


def _cut(items: list, begins: Ints, ends: Ints) -> list[tuple]:
    whole = tuple(items)
    return [whole[begin:end] for begin, end in zip(begins.tolist(), ends.tolist())]


def named_loads(scenario: Scenario, problem: Problem, routes: Routes) -> Loads:
    """Return what the routes load."""
    links, sites = flows_of(problem, routes)
    node, function = sites.T.nonzero()
    loads, names = (sites * problem.site_need)[function, node], list(scenario.functions)
    by_node: list[dict[str, float]] = [{} for _ in scenario.nodes]
    for host, hosted, load in zip(node.tolist(), function.tolist(), loads.tolist()):
        by_node[host][names[hosted]] = load
    return Loads((links * problem.link_need).tolist(), by_node)
