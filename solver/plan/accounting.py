"""Loads, units and cost, worked out from routes alone."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import repeat
from operator import attrgetter
from typing import NamedTuple

from solver.errors import InputError
from solver.model import Cost, Link, Scenario
from solver.plan.records import DemandPlan, LinkUse, NodeUse, Placement, Plan, Route, Stage

# Rounding error in a sum of rates must not buy another unit.
UNIT_TOLERANCE = 1e-6

LinkKey = tuple[str, str, int]  # source, target, lane


class Loads(NamedTuple):
    """In the scenario's order."""

    links: list[float]
    sites: list[dict[str, float]]  # by node, and then by the name of each function in use there


def link_keys(links: Iterable[Link]) -> list[LinkKey]:
    """Name each link by its ends and its lane."""
    seen: dict[tuple[str, str], int] = {}
    keys = []
    for link in links:
        lane = seen[link.source, link.target] = seen.get((link.source, link.target), -1) + 1
        keys.append((link.source, link.target, lane))
    return keys


def chain_delay(scenario: Scenario, service: str) -> float:
    """Return the delay of a service's functions together."""
    return sum((scenario.functions[name].delay for name in scenario.services[service].chain), 0.0)


def whole_units(load: float) -> int:
    """Round a load up to whole units."""
    return max(0, math.ceil(load - UNIT_TOLERANCE))


def unit_limit(capacity: float, cost: Cost) -> int:
    """Return the most whole units that can be bought at a resource's own price."""
    limit = math.floor(capacity + 1e-9)
    return min(limit, len(cost)) if isinstance(cost, tuple) else limit


def bill(cost: Cost, units: float) -> float:
    """Return the price of ``units``. Beyond the end of a price list, its last average price applies."""
    if not isinstance(cost, tuple):
        return cost * units
    if units <= 0 or not cost:
        return 0.0
    return cost[int(units) - 1] if units <= len(cost) else cost[-1] * units / len(cost)


def build_plan(
    scenario: Scenario,
    demands: Sequence[DemandPlan],
    *,
    method: str,
    lower_bound: float,
    headroom: float = 0.0,
    solve_seconds: float = 0.0,
    stages: Sequence[Stage] = (),
    bottlenecks: Sequence[str] = (),
) -> Plan:
    """Price and time the routes of ``demands`` in ``scenario``, even where they exceed a limit.

    Raises ``InputError`` if a route uses a service or link that the scenario lacks.
    """
    loads = _loads(scenario, demands)
    return plan_from_loads(
        scenario,
        _with_delays(scenario, demands),
        loads,
        method=method,
        lower_bound=lower_bound,
        headroom=headroom,
        solve_seconds=solve_seconds,
        stages=stages,
        bottlenecks=bottlenecks,
    )


def _with_delays(scenario: Scenario, demands: Sequence[DemandPlan]) -> Sequence[DemandPlan]:
    on_link = dict(zip(link_keys(scenario.links), (link.delay for link in scenario.links)))
    in_chain = {name: chain_delay(scenario, name) for name in scenario.services}
    has_delays = any(on_link.values()) or any(in_chain.values())
    if not has_delays and not any(route.delay for demand in demands for route in demand.routes):
        return demands

    def timed(route: Route, service: str) -> Route:
        hops = zip(route.path, route.path[1:], route.lanes or repeat(0))
        delay = sum(map(on_link.__getitem__, hops)) + in_chain[service]
        return Route(route.rate, route.path, route.processing, route.lanes, delay)

    return [
        replace(demand, routes=tuple(timed(route, demand.service) for route in demand.routes))
        for demand in demands
    ]


def _loads(scenario: Scenario, demands: Sequence[DemandPlan]) -> Loads:
    flows = dict.fromkeys(link_keys(scenario.links), 0.0)
    sites: dict[tuple[str, str], float] = defaultdict(float)
    for demand in demands:
        try:
            _add_demand(scenario, demand, flows, sites)
        except KeyError as missing:
            where = f"{demand.source} -> {demand.target} ({demand.service})"
            raise InputError(f"a route of {where} uses {missing}, which the scenario lacks") from None
    return Loads(
        [flow * link.requirement for flow, link in zip(flows.values(), scenario.links)],
        [
            {name: sites[node.name, name] for name in scenario.functions if (node.name, name) in sites}
            for node in scenario.nodes
        ],
    )


def _add_demand(
    scenario: Scenario, demand: DemandPlan, flows: dict[LinkKey, float], sites: dict[tuple[str, str], float]
) -> None:
    for route in demand.routes:
        service = scenario.services[demand.service]
        reply = demand.reply_rate * route.rate / demand.rate if service.symmetric and demand.rate else 0.0
        path, rate, stage = route.path, route.rate, 0
        for hop, node in enumerate(path):
            while stage < len(service.chain) and route.processing[stage] == hop:
                name = service.chain[stage]
                sites[node, name] += (rate + reply) * scenario.functions[name].requirement_on(node)
                rate *= scenario.functions[name].scaling
                stage += 1
            if hop + 1 < len(path):
                lane = route.lanes[hop] if route.lanes else 0
                flows[node, path[hop + 1], lane] += rate
                if reply:
                    flows[path[hop + 1], node, lane] += reply


def plan_from_loads(
    scenario: Scenario,
    demands: Sequence[DemandPlan],
    loads: Loads,
    *,
    method: str,
    lower_bound: float,
    headroom: float = 0.0,
    solve_seconds: float = 0.0,
    stages: Sequence[Stage] = (),
    bottlenecks: Sequence[str] = (),
    prices: Sequence[float] = (),
) -> Plan:
    """Bill known loads. ``prices`` are by link, then node."""
    link_count = len(scenario.links)
    prices = prices or [0.0] * (link_count + len(scenario.nodes))
    links, link_cost = _bill_links(scenario, loads.links, prices[:link_count], headroom)
    nodes, placement, node_cost = _bill_nodes(scenario, loads.sites, prices[link_count:], headroom)
    return Plan(
        status="partial" if any(map(attrgetter("unserved"), demands)) else "feasible",
        method=method,
        cost=float(link_cost + node_cost),
        lower_bound=lower_bound,
        solve_seconds=solve_seconds,
        demands=tuple(demands),
        placement=tuple(placement),
        nodes=tuple(nodes),
        links=tuple(links),
        stages=tuple(stages),
        bottlenecks=tuple(bottlenecks),
    )


def _with_spare(load: float, headroom: float, limit: float) -> int:
    """Return the units that leave ``headroom`` free in each, as far as ``limit`` allows."""
    return max(whole_units(load), min(whole_units(load / (1 - headroom)), int(limit)))


def _bill_links(
    scenario: Scenario, loads: Sequence[float], prices: Sequence[float], headroom: float
) -> tuple[list[LinkUse], float]:
    links = scenario.links
    units = list(map(whole_units, loads)) if scenario.integer else loads
    cost = sum([bill(link.cost, own) for link, own in zip(links, units)])
    if scenario.integer and headroom:
        limits = [unit_limit(link.capacity, link.cost) for link in links]
        units = list(map(_with_spare, loads, repeat(headroom), limits))
    sources, targets, lanes = zip(*link_keys(links)) if links else ((), (), ())
    return list(map(LinkUse, sources, targets, loads, units, prices, lanes)), cost


def _bill_nodes(
    scenario: Scenario,
    site_loads: Sequence[Mapping[str, float]],
    prices: Sequence[float],
    headroom: float,
) -> tuple[list[NodeUse], list[Placement], float]:
    own_costs = {name: item.cost for name, item in scenario.functions.items() if item.cost is not None}
    node_loads = [sum(loads.values(), 0.0) for loads in site_loads]
    node_units, site_units, cost = list(node_loads), list(site_loads), 0.0
    for index, (node, loads) in enumerate(zip(scenario.nodes, site_loads)):
        # Functions with a cost of their own fill units of their own; the rest share the node's.
        pools: dict[str | None, tuple[float, Cost]] = {}
        shared = 0.0
        for name, load in loads.items():
            if name in own_costs:
                pools[name] = load, own_costs[name]
            else:
                shared += load
        pools[None] = shared, node.cost
        for load, unit_cost in pools.values():
            cost += bill(unit_cost, whole_units(load) if scenario.integer else load)
        if scenario.integer:
            node_units[index], site_units[index] = _allot_units(node.capacity, loads, pools, headroom)
    names = [node.name for node in scenario.nodes]
    placement = [
        Placement(host, function, load, units[function])
        for host, loads, units in zip(names, site_loads, site_units)
        for function, load in loads.items()
    ]
    return list(map(NodeUse, names, node_loads, node_units, prices)), placement, cost


def _allot_units(
    capacity: float,
    loads: Mapping[str, float],
    pools: Mapping[str | None, tuple[float, Cost]],
    headroom: float,
) -> tuple[int, dict[str, int]]:
    """Return a node's whole units, spare ones included, in all and for each function."""
    units = {pool: whole_units(load) for pool, (load, _) in pools.items()}
    for pool, (load, cost) in pools.items():
        units[pool] = _with_spare(
            load, headroom, unit_limit(capacity - sum(units.values()) + units[pool], cost)
        )
    # However light its load, a function in use needs an instance.
    own = {
        name: max(1, _with_spare(load, headroom, units.get(name, units[None])))
        for name, load in loads.items()
    }
    return sum(units.values()), own
