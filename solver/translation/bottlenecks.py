"""Saying in words why demand is unserved."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

import networkx as nx
import numpy as np

from solver.core.pools import build_pools
from solver.core.pricing import Pricer
from solver.core.problem import Ints, Problem, ints
from solver.core.routes import Routes, loads_of, usage_of
from solver.core.weights import BLOCKED
from solver.model import Demand, Scenario
from solver.plan.accounting import link_keys

_MOST_NAMED = 5


def explain(
    scenario: Scenario,
    whole: Problem,
    routable: Problem,
    routes: Routes,
    too_slow: Mapping[int, float],
    cut_short: bool,
) -> list[str]:
    """Say why ``routes`` leave demand unserved.

    ``routable`` is ``whole`` less the demands with no route in time. ``too_slow`` gives, by position,
    the least delay of those among them that have late routes.
    """
    unroutable, unserved = np.flatnonzero(whole.rate > routable.rate), routes.unserved(routable)
    reasons = _explain_late(scenario, too_slow)
    if len(unroutable) > len(too_slow):
        reasons += _explain_unroutable(scenario, whole, np.setdiff1d(unroutable, ints(list(too_slow))))
    if unserved.any():
        victims = _list_demands([scenario.demands[index] for index in np.flatnonzero(unserved)])
        cause = "the search was stopped early" if cut_short else _name_cut(scenario, routable, routes)
        if not cut_short and np.isfinite(whole.delay_budget[whole.service[unserved > 0]]).any():
            cause += " on the routes that keep max_delay"
        if not cut_short and whole.unsplittable[unserved > 0].any():
            cause += " (and split: false allows a demand only one route)"
        reasons.append(f"{cause}, which leaves a rate of {unserved.sum():.6g} unserved: {victims}")
    return reasons


def _explain_late(scenario: Scenario, too_slow: Mapping[int, float]) -> list[str]:
    """Give the least possible delays, service by service and the longest first."""
    affected = defaultdict(list)
    for position, delay in sorted(too_slow.items(), key=lambda item: -item[1]):
        demand = scenario.demands[position]
        needs = f"{demand.source} -> {demand.target} takes at least {delay:.10g} ms"
        affected[demand.service].append(needs)
    return [
        f"no route keeps the max_delay of service {name}, "
        f"{scenario.services[name].max_delay:.10g} ms: {_list(victims)}"
        for name, victims in affected.items()
    ]


def _explain_unroutable(scenario: Scenario, problem: Problem, demands: Ints) -> list[str]:
    """Give the reasons why these demands have no route, however little else is carried."""
    links = len(problem.tail)
    usable = (problem.capacity[:links] > 0) | (problem.link_need == 0)
    graphs = {}
    for two_way, kept in ((False, usable), (True, usable & usable[problem.reverse] & (problem.reverse >= 0))):
        graphs[two_way] = nx.empty_graph(problem.node_count, nx.DiGraph)
        graphs[two_way].add_edges_from(zip(problem.tail[kept].tolist(), problem.head[kept].tolist()))
    has_capacity = (problem.capacity[problem.site_resource] > 0) | (problem.site_need == 0)
    has_site = dict(zip(scenario.functions, ((problem.site_resource >= 0) & has_capacity).any(axis=1)))
    affected = defaultdict(list)
    for index in demands:
        demand, ends = scenario.demands[index], (int(problem.source[index]), int(problem.target[index]))
        service = scenario.services[demand.service]
        homeless = [name for name in service.chain if not has_site[name]]
        if homeless:
            reason = f"function {homeless[0]} has no node with capacity to run on"
        elif not nx.has_path(graphs[False], *ends):
            reason = "no path of links with capacity joins source and target"
        elif not nx.has_path(graphs[service.symmetric], *ends):
            reason = "no path has the reverse links that replies need"
        else:
            reason = f"no path passes the sites of {', '.join(service.chain)} in order"
        affected[reason].append(demand)
    return [f"{reason}: {_list_demands(victims)} cannot be served" for reason, victims in affected.items()]


def _name_cut(scenario: Scenario, problem: Problem, routes: Routes) -> str:
    """Name full links and nodes that together cut the unserved demands off."""
    resource = np.arange(len(problem.capacity))
    available = problem.capacity
    if scenario.integer:
        pools = build_pools(scenario, problem)
        problem, resource, units = pools.problem, pools.resource, pools.units(routes)
        free = pools.limit - np.bincount(resource, units, len(pools.limit))
        available = np.minimum(problem.capacity, units + free[resource])
    # Capacity that is a mere rounding error beside what is unserved counts as none.
    negligible = np.maximum(1e-6 * available, 1e-7 * routes.unserved(problem).sum())
    full = available - loads_of(problem, routes) <= negligible
    pricer, cut = Pricer(problem, routes.unserved(problem) > 0), np.zeros(len(full), np.bool_)
    while True:
        # Bar what is full on the least obstructed routes, until no route is left.
        _, found = pricer.cheapest(np.where(cut, BLOCKED, full * 1.0), costs=False)
        crossed = usage_of(problem, found).resource
        if not (full & ~cut)[crossed].any():
            break
        cut[crossed[full[crossed]]] = True
    names = [
        f"link {a} -> {b}" + (f" (lane {lane})" if lane else "") for a, b, lane in link_keys(scenario.links)
    ]
    names += [f"node {node.name}" for node in scenario.nodes]
    named = [names[index] for index in np.unique(resource[cut])]
    if not named:
        return "no node has whole units free for all the functions that it would run"
    return f"{_list(named)} {'is' if len(named) == 1 else 'are'} full"


def _list_demands(demands: Sequence[Demand]) -> str:
    return _list([f"{demand.source} -> {demand.target} ({demand.service})" for demand in demands])


def _list(names: Sequence[str]) -> str:
    if len(names) > _MOST_NAMED + 1:
        names = [*names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED} more"]
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
