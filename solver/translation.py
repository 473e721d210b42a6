"""From the solver's arrays to the parts of a plan, which use names."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import repeat

import numpy as np

from solver.accounting import link_keys
from solver.inheritance import Inheritance
from solver.model import Scenario
from solver.plan import DemandPlan, Route
from solver.problem import Ints, Problem, ints, starts
from solver.routes import Routes, usage_of
from solver.run import collector_paused


@collector_paused()
def demand_plans(
    scenario: Scenario, problem: Problem, routes: Routes, earlier: Inheritance | None
) -> list[DemandPlan]:
    """Name the routes, which must be in order of demand.

    Making these objects is much of a warm solve, so what has not changed is shared with the ``earlier`` plan.
    """
    named = tuple(
        _renamed_routes(scenario, problem, routes, earlier)
        if earlier
        else _named_routes(scenario, problem, routes)
    )
    first = np.searchsorted(routes.owner, np.arange(len(problem.rate) + 1)).tolist()
    symmetric = {name for name, service in scenario.services.items() if service.symmetric}
    before: Iterable[DemandPlan | None] = earlier.demands if earlier else repeat(None)
    plans = []
    for demand, old, unserved, begin, end in zip(
        scenario.demands, before, routes.unserved(problem).tolist(), first, first[1:]
    ):
        rate, own, reply = demand.rate, named[begin:end], 0.0
        if demand.service in symmetric:
            reply = rate if demand.reply_rate is None else demand.reply_rate
        if (
            old
            and old.rate == rate
            and old.unserved == unserved
            and old.reply_rate == reply
            and old.routes == own
        ):
            plans.append(old)
        else:
            plans.append(DemandPlan(demand.source, demand.target, demand.service, rate, unserved, own, reply))
    return plans


def _renamed_routes(
    scenario: Scenario, problem: Problem, routes: Routes, earlier: Inheritance
) -> list[Route]:
    twins = earlier.twins(routes)
    new = ints([index for index, twin in enumerate(twins) if twin is None])
    fresh = iter(_named_routes(scenario, problem, routes.take(new)))
    return [
        next(fresh)
        if twin is None
        else twin
        if twin.rate == flow
        else Route(flow, twin.path, twin.processing, twin.lanes)
        for twin, flow in zip(twins, routes.flow.tolist())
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
