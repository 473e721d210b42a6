"""From the solver's arrays to the parts of a plan, which use names."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solver.core.delay import link_delays
from solver.core.jit import kernel
from solver.core.problem import Floats, Ints, Problem, floats, ints, spans, starts
from solver.core.routes import Routes, flows_of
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
    changed = iter(_named_demands(arrays, np.delete(everyone, list(known))))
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


# Making a plan's thousands of frozen records is a large part of a solve. It takes half the time to fill in
# an ordinary object and then give it the record's class.
class _RouteDraft:
    pass


class _DemandDraft:
    pass


def _named_demands(arrays: PlanArrays, chosen: Ints) -> list[DemandPlan]:
    nodes, services = np.array(arrays.nodes, dtype=object), np.array(arrays.services, dtype=object)
    counts = np.diff(arrays.first)[chosen]
    routes = _cut(_named_routes(arrays, nodes, spans(arrays.first[chosen], counts)), counts)
    keys = arrays.keys.take(chosen, axis=1)
    columns = (
        *nodes[keys[:2]].tolist(),
        services[keys[2]].tolist(),
        *map(_numbers, arrays.rates.take(chosen, axis=1)),
    )
    demands = []
    for source, target, service, rate, unserved, reply_rate, own in zip(*columns, routes):
        draft: Any = _DemandDraft()
        draft.source, draft.target, draft.service = source, target, service
        draft.rate, draft.unserved, draft.routes = rate, unserved, own
        draft.reply_rate, draft.least_delay, draft.__class__ = reply_rate, None, DemandPlan
        demands.append(draft)
    return demands


def _named_routes(arrays: PlanArrays, nodes: NDArray[np.object_], chosen: Ints) -> list[Route]:
    walks = arrays.walks
    visits, lengths = _entries(walks.start, chosen)
    paths = _cut(nodes[walks.visited[visits]].tolist(), lengths)
    functions, counts = _entries(walks.function_start, chosen)
    processing = _cut(walks.processing[functions].tolist(), counts)
    lanes: Iterable[tuple[int, ...]] = repeat(())
    if walks.lanes.any():
        lanes = [own[:-1] if any(own) else () for own in _cut(walks.lanes[visits].tolist(), lengths)]
    columns = arrays.flow[chosen].tolist(), paths, processing, lanes, _numbers(arrays.delay[chosen])
    routes = []
    shared: dict[tuple, tuple] = {}  # few routes differ in these, and fewer objects are quicker to collect
    for rate, path, positions, own_lanes, delay in zip(*columns):
        draft: Any = _RouteDraft()
        draft.rate, draft.path, draft.processing = rate, path, shared.setdefault(positions, positions)
        draft.lanes, draft.delay, draft.__class__ = own_lanes, delay, Route
        routes.append(draft)
    return routes


def _numbers(values: Floats) -> Iterable[float]:
    return values.tolist() if values.any() else repeat(0.0)


def _entries(start: Ints, chosen: Ints) -> tuple[Ints | slice, Ints]:
    """Return the positions in the ``chosen`` segments, which must be in order, and their lengths."""
    counts = np.diff(start)[chosen]
    return slice(None) if len(chosen) == len(start) - 1 else spans(start[chosen], counts), counts


def _cut(items: list, counts: Ints) -> Iterator[tuple]:
    """Cut the items into tuples of these lengths."""
    rest, lengths = iter(items), counts.tolist()
    taking = {length: zip(*[rest] * length) if length else repeat(()) for length in set(lengths)}
    return map(next, map(taking.__getitem__, lengths))


def named_loads(
    scenario: Scenario, problem: Problem, routes: Routes
) -> tuple[list[float], dict[tuple[str, str], float]]:
    """Return the load of each link, and of each (node, function) in use."""
    links, sites = flows_of(problem, routes)
    function, node = np.nonzero(sites)
    nodes, functions = [item.name for item in scenario.nodes], list(scenario.functions)
    keys = zip(map(nodes.__getitem__, node.tolist()), map(functions.__getitem__, function.tolist()))
    loads = (sites * problem.site_need)[function, node].tolist()
    return (links * problem.link_need).tolist(), dict(zip(keys, loads))
