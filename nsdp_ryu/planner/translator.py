"""Translates between the routings of measured demands and the solver's plans."""

from __future__ import annotations

from collections.abc import Sequence

from nsdp_ryu.planner.snapshot import MeasuredDemand
from nsdp_ryu.rules.routes import RouteNames, Routing, Steps, Wire, normalise
from solver.model import Demand, Scenario
from solver.plan import DemandPlan, Route


class Translator:
    """For one network, whose links are ``wires``."""

    def __init__(self, network: Scenario, wires: Sequence[Wire]) -> None:
        self.wires = wires
        self._network = network
        self._names = {node.dpid: node.name for node in network.nodes}
        self._routes = RouteNames(self._names, wires)
        # As sets, since ``may_run_on`` would search hundreds of names for each function of each route.
        self._hosts = {
            name: set(self._names.values() if function.nodes is None else function.nodes)
            for name, function in network.functions.items()
        }

    def demand(self, row: MeasuredDemand) -> Demand:
        return Demand(self._names[row.source], self._names[row.target], row.service, row.rate, row.reply_rate)

    def route(self, row: MeasuredDemand, steps: Steps, share: float = 1.0) -> Route | None:
        """Return a share of a demand on a route, or None if no plan may go that way."""
        route = self._routes.route(row.source, steps, row.rate * share)
        if route is None:
            return None
        sites = zip(self._network.services[row.service].chain, route.processing)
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
        chain = self._network.services[row.service].chain
        return normalise([(self._routes.steps(route, chain), route.rate) for route in demand.routes])
