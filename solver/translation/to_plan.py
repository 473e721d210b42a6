"""From the solver's arrays to the parts of a plan, which use names."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from solver.core.delay import link_delays
from solver.core.jit import kernel
from solver.core.problem import Floats, Ints, Problem, floats, ints, spans, starts
from solver.core.routes import Routes, usage_of
from solver.model import Scenario
from solver.plan import DemandPlan, Route
from solver.plan.accounting import chain_delay, link_keys
from solver.run import collector_paused
from solver.translation.plan_arrays import PlanArrays, Walks


@collector_paused()
def demand_plans(arrays: PlanArrays, known: Mapping[int, DemandPlan]) -> tuple[DemandPlan, ...]:
    """Make the demands of a plan, except those ``known`` by position."""
    everyone = np.arange(arrays.keys.shape[1])
    if not known:
        return tuple(_named_demands(arrays, everyone))
    changed = _named_demands(arrays, np.delete(everyone, list(known)))
    return tuple([known.get(index) or next(changed) for index in range(len(everyone))])


def to_plan_arrays(scenario: Scenario, problem: Problem, routes: Routes) -> PlanArrays:
    """Describe the routes, which must be in order of demand, by the nodes that they visit."""
    replies = np.zeros(len(problem.rate))
    for index in np.flatnonzero(problem.symmetric[problem.service]).tolist():
        demand = scenario.demands[index]
        replies[index] = demand.rate if demand.reply_rate is None else demand.reply_rate
    function_start = starts(problem.length[problem.service[routes.owner]])
    start = routes.start - function_start + np.arange(len(routes.start))
    visited, lanes = np.zeros((2, start[-1]), np.int64)
    walks = Walks(start, visited, lanes, function_start, np.empty(function_start[-1], np.int64))
    _walk(problem, ints([key[2] for key in link_keys(scenario.links)]), routes, walks)
    return PlanArrays(
        [node.name for node in scenario.nodes],
        list(scenario.services),
        np.array((problem.source, problem.target, problem.service)),
        np.array((problem.rate, routes.unserved(problem), replies)),
        starts(np.bincount(routes.owner, minlength=len(replies))),
        routes.flow,
        route_delays(scenario, problem, routes),
        walks,
    )


def route_delays(scenario: Scenario, problem: Problem, routes: Routes) -> Floats:
    """Return the delay of each route, over its links and functions."""
    in_chain = floats([chain_delay(scenario, name) for name in scenario.services])
    return link_delays(problem, routes) + in_chain[problem.service[routes.owner]]


@kernel
def _walk(problem: Problem, lane: Ints, routes: Routes, walks: Walks) -> None:
    for route in range(len(routes.owner)):
        at, function = walks.start[route], walks.function_start[route]
        walks.visited[at] = problem.source[routes.owner[route]]
        for step in routes.steps[routes.start[route] : routes.start[route + 1]]:
            if step < len(lane):
                walks.lanes[at], walks.visited[at + 1] = lane[step], problem.head[step]
                at += 1
            else:
                walks.processing[function] = at - walks.start[route]
                function += 1


def _named_demands(arrays: PlanArrays, chosen: Ints) -> Iterator[DemandPlan]:
    nodes, services = np.array(arrays.nodes, dtype=object), np.array(arrays.services, dtype=object)
    counts = np.diff(arrays.first)[chosen]
    first = starts(counts)
    wanted = spans(arrays.first[chosen], counts)
    routes = _cut(_named_routes(arrays, nodes, wanted), first[:-1], first[1:])
    source, target, service = arrays.keys[:, chosen]
    rate, unserved, reply = arrays.rates[:, chosen].tolist()
    names = nodes[source].tolist(), nodes[target].tolist(), services[service].tolist()
    return map(DemandPlan, *names, rate, unserved, routes, reply)


def _named_routes(arrays: PlanArrays, nodes: NDArray[np.object_], chosen: Ints) -> Iterator[Route]:
    walks, flow = arrays.walks, arrays.flow[chosen].tolist()
    begin, end = walks.start[chosen], walks.start[chosen + 1]
    paths = _cut(nodes[walks.visited].tolist(), begin, end)
    processing = _cut(
        walks.processing.tolist(), walks.function_start[chosen], walks.function_start[chosen + 1]
    )
    lanes: Iterable[tuple[int, ...]] = repeat(())
    if walks.lanes.any():
        lanes = [own if any(own) else () for own in _cut(walks.lanes.tolist(), begin, end - 1)]
    return map(Route, flow, paths, processing, lanes, arrays.delay[chosen].tolist())


def _cut(items: Iterable, begins: Ints, ends: Ints) -> list[tuple]:
    whole = tuple(items)
    return [whole[begin:end] for begin, end in zip(begins.tolist(), ends.tolist())]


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
