"""What a controller with no optimiser would pay: fewest hops, and functions wherever they first fit."""

from __future__ import annotations

from collections import defaultdict

import networkx as nx

from solver.model import Demand, Node, Scenario
from solver.plan.accounting import build_plan, link_keys, unit_limit, whole_units
from solver.plan.records import DemandPlan, Route

_SLACK = 1 + 1e-9


def first_fit_cost(scenario: Scenario) -> float | None:
    """Return the cost of shortest paths with first-fit placement, or ``None`` if some demand does not fit.

    Demands go in the scenario's order, each whole on one fewest-hop path. Each function runs at the first
    node with room, from where the one before it ran, and each hop takes the first parallel link with room.
    """
    network, plans = _Network(scenario), []
    for demand in scenario.demands:
        if demand.rate > 0:
            plan = network.admit(demand)
            if plan is None:
                return None
            plans.append(plan)
    return build_plan(scenario, plans, method="first-fit", lower_bound=0.0).cost


class _Network:
    """The room that is left as demands are admitted."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.nodes = {node.name: node for node in scenario.nodes}
        self.links = dict(zip(link_keys(scenario.links), scenario.links))
        self.room = {
            key: _SLACK * (unit_limit(link.capacity, link.cost) if scenario.integer else link.capacity)
            for key, link in self.links.items()
        }
        self.pools: dict[str, dict[str | None, float]] = defaultdict(dict)
        self.graphs = {two_way: nx.empty_graph(self.nodes, nx.DiGraph) for two_way in (False, True)}
        for (source, target, lane), room in self.room.items():
            if room > 0:
                self.graphs[False].add_edge(source, target)
                if (target, source, lane) in self.links:
                    self.graphs[True].add_edge(source, target)

    def admit(self, demand: Demand) -> DemandPlan | None:
        service = self.scenario.services[demand.service]
        reply = (
            (demand.rate if demand.reply_rate is None else demand.reply_rate) if service.symmetric else 0.0
        )
        try:
            path = nx.shortest_path(self.graphs[service.symmetric], demand.source, demand.target)
        except nx.NetworkXNoPath:
            return None
        rate, waiting, processing, lanes = demand.rate, list(service.chain), [], []
        for hop, name in enumerate(path):
            while waiting and self._place(waiting[0], self.nodes[name], rate + reply):
                rate *= self.scenario.functions[waiting.pop(0)].scaling
                processing.append(hop)
            if hop + 1 < len(path):
                lane = self._carry(name, path[hop + 1], rate, reply if service.symmetric else None)
                if lane is None:
                    return None
                lanes.append(lane)
        if waiting:
            return None
        route = Route(demand.rate, tuple(path), tuple(processing), tuple(lanes))
        return DemandPlan(demand.source, demand.target, demand.service, demand.rate, 0.0, (route,), reply)

    def _place(self, name: str, node: Node, rate: float) -> bool:
        function, pools = self.scenario.functions[name], dict(self.pools[node.name])
        pool = None if function.cost is None else name
        pools[pool] = pools.get(pool, 0.0) + rate * function.requirement_on(node.name)
        if self.scenario.integer:
            fits = sum(map(whole_units, pools.values())) <= node.capacity
            fits = fits and whole_units(pools.get(None, 0.0)) <= unit_limit(node.capacity, node.cost)
        else:
            fits = sum(pools.values()) <= node.capacity * _SLACK
        if not fits or not function.may_run_on(node.name):
            return False
        self.pools[node.name] = pools
        return True

    def _carry(self, source: str, target: str, rate: float, reply: float | None) -> int | None:
        lane = 0
        while (source, target, lane) in self.links:
            flows = {(source, target, lane): rate}
            if reply is not None:
                flows[target, source, lane] = reply
            if all(key in self.links for key in flows):
                loads = {key: flow * self.links[key].requirement for key, flow in flows.items()}
                if all(load <= self.room[key] for key, load in loads.items()):
                    for key, load in loads.items():
                        self.room[key] -= load
                    return lane
            lane += 1
        return None
