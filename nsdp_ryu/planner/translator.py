"""Translates between the routings of measured demands and the solver's plans."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from nsdp_ryu.planner.snapshot import MeasuredDemand, Stream
from nsdp_ryu.planner.usage import usage
from nsdp_ryu.rules.routes import RouteNames, Routing, Site, Step, Steps, Wire, normalise
from solver.model import Demand, Link, Scenario
from solver.plan import DemandPlan, Plan, Route
from solver.plan.accounting import build_plan


class Translator:
    """For one network, whose links are ``wires``."""

    def __init__(self, network: Scenario, wires: Sequence[Wire]) -> None:
        self.wires = wires
        self.scenario = network
        self._names = {node.dpid: node.name for node in network.nodes}
        self._links = dict(zip(wires, network.links))
        self._routes = RouteNames(self._names, wires)
        # As sets, since ``may_run_on`` would search hundreds of names for each function of each route.
        self._hosts = {
            name: set(self._names.values() if function.nodes is None else function.nodes)
            for name, function in network.functions.items()
        }

    def name(self, dpid: int) -> str:
        return self._names[dpid]

    def link(self, wire: Wire) -> Link:
        return self._links[wire]

    def usage(self, streams: Iterable[Stream]) -> dict[Step, float]:
        """Return what streams take of the wires and sites that are still there."""
        totals: dict[Step, float] = defaultdict(float)
        for steps, *rates in streams:
            for step, load in usage(self, tuple(filter(self._exists, steps)), *rates).items():
                totals[step] += load
        return totals

    def loads(self, streams: Iterable[Stream]) -> list[float]:
        """Return what streams take of each resource."""
        loads: dict[int | Wire, float] = dict.fromkeys([*self._names, *self.wires], 0.0)
        for step, load in self.usage(streams).items():
            loads[step.dpid if isinstance(step, Site) else step] += load
        return list(loads.values())

    def _exists(self, step: Step) -> bool:
        if isinstance(step, Site):
            return step.dpid in self._names and step.function in self._hosts
        return step in self._links and step.reverse() in self._links

    def demand(self, row: MeasuredDemand) -> Demand:
        return Demand(self._names[row.source], self._names[row.target], row.service, row.rate, row.reply_rate)

    def route(self, row: MeasuredDemand, steps: Steps, share: float = 1.0) -> Route | None:
        """Return a share of a demand on a route, or None if no plan may go that way."""
        route = self._routes.route(row.source, steps, row.rate * share)
        if route is None:
            return None
        sites = zip(self.scenario.services[row.service].chain, route.processing)
        return route if all(route.path[at] in self._hosts[function] for function, at in sites) else None

    def demand_plan(self, row: MeasuredDemand, routing: Routing, shed: float = 0.0) -> DemandPlan:
        """Return a demand on routes. The share ``shed``, and what goes where no plan may, are unserved."""
        routes, unserved = [], row.rate * (shed if routing else 1.0)
        for steps, share in routing:
            if route := self.route(row, steps, share * (1 - shed)):
                routes.append(route)
            else:
                unserved += row.rate * share * (1 - shed)
        source, target = self._names[row.source], self._names[row.target]
        return DemandPlan(source, target, row.service, row.rate, unserved, tuple(routes), row.reply_rate)

    def routing(self, row: MeasuredDemand, demand: DemandPlan) -> Routing:
        chain = self.scenario.services[row.service].chain
        return normalise([(self._routes.steps(route, chain), route.rate) for route in demand.routes])


def priced(scenario: Scenario, demands: Sequence[DemandPlan]) -> Plan:
    return build_plan(scenario, demands, method="installed", lower_bound=0.0)


def with_proof(routes: Plan, solved: Plan) -> Plan:
    """Return a plan's routes with the bound, the prices and the bottlenecks that a solve found."""
    return replace(
        routes,
        method=solved.method,
        lower_bound=min(solved.lower_bound, routes.cost),
        solve_seconds=solved.solve_seconds,
        stages=solved.stages,
        notes=solved.notes,
        bottlenecks=solved.bottlenecks,
        nodes=tuple(replace(use, price=other.price) for use, other in zip(routes.nodes, solved.nodes)),
        links=tuple(replace(use, price=other.price) for use, other in zip(routes.links, solved.links)),
    )
