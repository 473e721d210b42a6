"""Checking any plan against its scenario, from its routes alone."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import repeat
from typing import Any

from solver.errors import InputError
from solver.model import Demand, Scenario, Service
from solver.plan.accounting import LinkKey, build_plan, chain_delay, link_keys, unit_limit, whole_units
from solver.plan.file import parse_routes
from solver.plan.records import DemandPlan, Plan, Route

_ROUNDING = 1e-6  # the share by which a sum of rates, loads or delays may exceed its limit


class OverloadError(InputError):
    """A plan whose routes are all valid, but exceed a capacity. ``plan`` is that plan, priced."""

    plan: Plan


def check_plan(scenario: Scenario, plan: Plan | Mapping[str, Any]) -> Plan:
    """Validate the routes of ``plan``, and return the plan that they make in ``scenario``.

    ``plan`` may be a mapping in the plan file's layout. Nothing but its routes is trusted or needed.
    The result has the scenario's rates and order of demands, with loads, delays, cost and unserved
    rates worked out anew. Routes prove no bound, so it has none.

    Raises:
        OverloadError: The only fault is that a link or node is loaded beyond its capacity.
        InputError: Any other fault. The message names the first, with its demand and route.

    >>> check_plan(scenario, load_plan("plan.json")).cost
    246.0
    """
    plan = plan if isinstance(plan, Plan) else parse_routes(plan, "plan")
    checker = RouteChecker(scenario)
    demands = [checker.checked(demand, given) for demand, given in _matched(scenario, plan.demands)]
    priced = build_plan(scenario, demands, method=plan.method, lower_bound=0.0)
    if fault := first_overload(scenario, priced):
        error = OverloadError(fault)
        error.plan = priced
        raise error
    return priced


def first_overload(scenario: Scenario, priced: Plan) -> str | None:
    """Name a link or node that a priced plan loads beyond its capacity, with a route that uses it."""
    return _link_overload(scenario, priced) or _node_overload(scenario, priced)


def _name(demand: Demand | DemandPlan, route: int | None = None) -> str:
    name = f"demand {demand.source} -> {demand.target} ({demand.service})"
    return name if route is None else f"{name}, route {route + 1}"


def _link_name(link: LinkKey) -> str:
    return f"link {link[0]} -> {link[1]}" + (f" (lane {link[2]})" if link[2] else "")


def _hops(route: Route) -> Iterator[LinkKey]:
    return zip(route.path, route.path[1:], route.lanes or repeat(0))


def _matched(scenario: Scenario, planned: Sequence[DemandPlan]) -> Iterator[tuple[Demand, DemandPlan]]:
    """Pair each of the scenario's demands with the plan's. Namesakes are matched in order."""
    waiting = defaultdict(list)
    for given in reversed(planned):
        waiting[given.source, given.target, given.service].append(given)
    for demand in scenario.demands:
        if not (namesakes := waiting[demand.source, demand.target, demand.service]):
            raise InputError(f"{_name(demand)}: the plan leaves it out")
        yield demand, namesakes.pop()
    for namesakes in filter(None, waiting.values()):
        raise InputError(
            f"{_name(namesakes[0])}: the scenario has no such demand, or the plan lists it twice"
        )


class RouteChecker:
    """Checks one demand at a time, for all but capacities."""

    def __init__(self, scenario: Scenario) -> None:
        self._services = scenario.services
        self._link_delay = dict(zip(link_keys(scenario.links), (link.delay for link in scenario.links)))
        self._chain_delay = {name: chain_delay(scenario, name) for name in scenario.services}
        self._hosts = {
            name: {node.name for node in scenario.nodes if function.fits(node)}
            for name, function in scenario.functions.items()
        }

    def checked(self, demand: Demand, given: DemandPlan) -> DemandPlan:
        """Return how the ``given`` routes serve the demand."""
        service, served = self._services[demand.service], 0.0
        for index, route in enumerate(given.routes):
            fault = self._walk_fault(demand, service, route) or self._chain_fault(service, route)
            served += route.rate
            if not 0 <= route.rate < math.inf:
                fault = f"its rate must be a finite number, at least 0, not {route.rate}"
            elif served > demand.rate * (1 + _ROUNDING):
                fault = (
                    fault or f"it brings the rate served to {served:.8g}, of a demand for {demand.rate:.8g}"
                )
            elif not (service.split and demand.split) and 0 < route.rate < served:
                fault = fault or "it is a second route, and the service has split: false"
            if fault:
                raise InputError(f"{_name(demand, index)}: {fault}")
        unserved = demand.rate - served if served < demand.rate * (1 - _ROUNDING) else 0.0
        reply = (demand.rate if demand.reply_rate is None else demand.reply_rate) * service.symmetric
        if (given.rate, given.unserved, given.reply_rate) == (demand.rate, unserved, reply):
            return given
        return replace(given, rate=demand.rate, unserved=unserved, reply_rate=reply)

    def _walk_fault(self, demand: Demand, service: Service, route: Route) -> str | None:
        path = route.path
        if not path or path[0] != demand.source or path[-1] != demand.target:
            return f"its path must lead from {demand.source} to {demand.target}"
        if route.lanes and len(route.lanes) != len(path) - 1:
            return "it must give one lane for each hop"
        delay = self._chain_delay[demand.service]
        for hop in _hops(route):
            if hop not in self._link_delay:
                return f"there is no {_link_name(hop)}"
            if service.symmetric and (back := (hop[1], hop[0], hop[2])) not in self._link_delay:
                return f"there is no {_link_name(back)} for its replies"
            delay += self._link_delay[hop]
        if service.max_delay is not None and delay > service.max_delay * (1 + _ROUNDING):
            return f"it takes {delay:.8g} ms, and the service's max_delay is {service.max_delay:.8g} ms"
        return None

    def _chain_fault(self, service: Service, route: Route) -> str | None:
        chain, processing, earliest = service.chain, route.processing, 0
        if len(processing) < len(chain):
            return (
                f"it skips function {chain[len(processing)]}: processing needs a position for each function"
            )
        if len(processing) > len(chain):
            return f"processing has {len(processing)} positions, for a chain of {len(chain)}"
        for function, position in zip(chain, processing):
            if not 0 <= position < len(route.path):
                return f"function {function} is at position {position}, which is not on its path"
            if position < earliest:
                return f"function {function} runs before the one that it follows in the chain"
            if route.path[position] not in self._hosts[function]:
                return f"function {function} cannot run at {route.path[position]}"
            earliest = position
        return None


def _first_user(plan: Plan, uses: Callable[[DemandPlan, Route], bool]) -> str:
    return next(
        _name(demand, index)
        for demand in plan.demands
        for index, route in enumerate(demand.routes)
        if route.rate and uses(demand, route)
    )


def _link_overload(scenario: Scenario, plan: Plan) -> str | None:
    def crosses(demand: DemandPlan, route: Route) -> bool:
        return key in _hops(route) or (demand.reply_rate > 0 and (key[1], key[0], key[2]) in _hops(route))

    for key, link, use in zip(link_keys(scenario.links), scenario.links, plan.links):
        most = unit_limit(link.capacity, link.cost) if scenario.integer else link.capacity
        if use.units > most * (1 + _ROUNDING):
            return f"{_first_user(plan, crosses)}: {_overloaded(_link_name(key), use.units, most)}"
    return None


def _node_overload(scenario: Scenario, plan: Plan) -> str | None:
    def runs_there(_: DemandPlan, route: Route) -> bool:
        return any(route.path[position] == node.name for position in route.processing)

    shared = dict.fromkeys((node.name for node in scenario.nodes), 0.0)  # billed at the node's own price
    for placed in plan.placement:
        shared[placed.node] += placed.load * (scenario.functions[placed.function].cost is None)
    for node, use in zip(scenario.nodes, plan.nodes):
        units, most = use.units, node.capacity
        if scenario.integer and units <= most:  # a price list may offer fewer units than the capacity
            units, most = whole_units(shared[node.name]), unit_limit(node.capacity, node.cost)
        if units > most * (1 + _ROUNDING):
            return f"{_first_user(plan, runs_there)}: {_overloaded(f'node {node.name}', units, most)}"
    return None


def _overloaded(name: str, units: float, most: float) -> str:
    return f"{name} is overloaded: the plan needs {units:.8g} units of it, and it has {most:.8g}"
