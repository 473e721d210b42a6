"""Finds one valid route at once, without the solver: for new demands, after failures, for plain traffic."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from enum import Enum, auto

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components, dijkstra

from nsdp_ryu.control.network import Network
from nsdp_ryu.control.routing.residual import ResidualCapacity, Resource
from nsdp_ryu.control.vnfs.placement import Placement
from nsdp_ryu.planner.snapshot import Ends, PlanSummary
from nsdp_ryu.rules.routes import Routing, Site, Step, Steps, Wire
from nsdp_ryu.rules.traffic import PLAIN, DemandKey, TrafficClass
from nsdp_ryu.scheduler import Scheduler
from solver.model import Cost, Link

Chain = tuple[str, ...]

# Costs and delays are scaled so that the highest is 1.
# Each weight here outweighs a whole route of those before it.
_TIE, _HOP, _DEAREST, _TO_START, _FULL, _TROUBLE = 1e-8, 1e-4, 100, 1e4, 3e5, 1e7


class _Aim(Enum):
    FEWEST_HOPS = auto()
    CHEAPEST = auto()
    CHEAPEST_WITH_CAPACITY = auto()
    QUICKEST_RUNNING = auto()  # the least delay through VNFs that already run
    QUICKEST = auto()


_BY_COST = _Aim.CHEAPEST, _Aim.CHEAPEST_WITH_CAPACITY


class QuickRoutes:
    """Cheapest paths in a graph with one copy of the network per position in the chain.

    It prefers VNFs that already run, and goes by the last plan's prices.
    """

    def __init__(self, scheduler: Scheduler, network: Network, placement: Placement) -> None:
        self._scheduler = scheduler
        self._network = network
        self._placement = placement
        self.residual = ResidualCapacity(scheduler, network)
        self._wire_prices: Mapping[Wire, float] = {}
        self._node_prices: Mapping[int, float] = {}
        self._held: Mapping[Ends, Routing] = {}
        self._avoided: dict[int, float] = {}  # switches that refused rules, and until when
        self._links: list[tuple[Wire, Link]] = []
        scheduler.every(0.25, self._tick)
        self.network_changed()

    def network_changed(self) -> None:
        self._index: dict[int, int] = {}
        self._weights_changed()

    def _weights_changed(self) -> None:
        self._hops: dict[_Aim, dict[tuple[int, int], tuple[float, Wire]]] = {}
        self._sites: dict[tuple[str, _Aim], dict[int, float]] = {}
        self._graphs: dict[tuple[Chain, _Aim], csr_matrix] = {}
        self._trees: dict[tuple[Chain, _Aim, int], np.ndarray] = {}

    def _filled(self, resources: set[Resource]) -> None:
        """Make the searches for room avoid these too."""
        aim = _Aim.CHEAPEST_WITH_CAPACITY
        if any(isinstance(resource, Wire) for resource in resources):
            self._hops.pop(aim, None)
        positions = [self._index[dpid] for dpid in resources if isinstance(dpid, int)]
        for (_, its_aim), weights in self._sites.items():
            for position in weights.keys() & positions if its_aim is aim else ():
                weights[position] += _FULL
        self._graphs = {key: graph for key, graph in self._graphs.items() if key[1] is not aim}
        self._trees = {key: tree for key, tree in self._trees.items() if key[1] is not aim}

    def wires_lost(self, wires: set[Wire]) -> None:
        """Do the least that a lost cable needs, since a repair is waiting."""
        self._links = [(wire, link) for wire, link in self._links if wire not in wires]
        self._hops, self._graphs, self._trees = {}, {}, {}

    def site_changed(self, site: Site) -> None:
        position = self._index.get(site.dpid)
        for (function, aim), weights in self._sites.items():
            if function == site.function and position is not None:
                weight = self._site_weight(site, aim)
                if weights.get(position) == weight:
                    continue
                if weight is None:
                    del weights[position]
                else:
                    weights[position] = weight
                self._graphs = {key: graph for key, graph in self._graphs.items() if function not in key[0]}
                self._trees = {}

    def follow(self, plan: PlanSummary) -> None:
        self._wire_prices, self._node_prices = plan.wire_prices, plan.node_prices
        self._held = plan.held
        self.residual.follow(plan)
        self._weights_changed()

    def held(self, key: DemandKey) -> Routing:
        """Return the routes that a held plan gives a demand from its first packet, if any."""
        routing = self._held.get((key.source, key.target, key.traffic.service), ())
        # After a reload they may still be those of the service's old chain.
        crossed = tuple(step.function for step in routing[0][0] if isinstance(step, Site)) if routing else ()
        return (
            routing if crossed == key.traffic.chain and self._network.classifier.declares(key.traffic) else ()
        )

    def avoid(self, dpid: int, until: float) -> None:
        if dpid not in self._avoided:
            self._weights_changed()
        self._avoided[dpid] = max(until, self._avoided.get(dpid, 0.0))

    def _tick(self) -> None:
        for dpid in [dpid for dpid, until in self._avoided.items() if until < self._scheduler.now]:
            del self._avoided[dpid]
            self._weights_changed()

    def route(self, source: int, target: int, traffic: TrafficClass) -> Steps | None:
        """Return a route that keeps the class's delay bound if any does, and else the quickest."""
        if not self._network.can_steer(source, traffic):
            return None
        aims = (
            [_Aim.FEWEST_HOPS] if traffic == PLAIN else [_Aim.CHEAPEST, _Aim.QUICKEST_RUNNING, _Aim.QUICKEST]
        )
        for aim in aims:
            steps = self._shortest(source, target, traffic.chain, aim)
            if steps is None or not self._network.is_late(traffic, steps):
                break
        return steps

    def with_capacity(self, key: DemandKey, steps: Steps) -> Steps:
        """Return a new demand's route, or one with more room, and count the demand against that."""
        residual, aim = self.residual, _Aim.CHEAPEST_WITH_CAPACITY
        if not (residual.counting and self._network.classifier.declares(key.traffic)):
            return steps
        residual.release(key)
        fitting: Steps | None = steps
        while fitting is not None and residual.counting:
            if filled := residual.overfills(key, fitting):
                self._filled(filled)
            elif residual.avoids_full(key, fitting):
                break
            before, fitting = fitting, self._shortest(key.source, key.target, key.traffic.chain, aim)
            if fitting == before:
                break
        if fitting is None or self._network.is_late(key.traffic, fitting):
            fitting = steps
        residual.book(key, fitting)
        return fitting

    def route_through(self, source: int, sites: Sequence[Site], target: int) -> Steps | None:
        """Return the quickest route through these very sites, less any that it may and must pass by."""
        steps: list[Step] = []
        for site in sites:
            leg = self._shortest(source, site.dpid, (), _Aim.QUICKEST)
            if leg is None and not self._network.may_bypass(site.function):
                return None
            source = source if leg is None else site.dpid
            steps += [*(leg or ()), Site(source, site.function)]
        last = self._shortest(source, target, (), _Aim.QUICKEST)
        return None if last is None else (*steps, *last)

    def _shortest(self, source: int, target: int, chain: Chain, aim: _Aim) -> Steps | None:
        index = self._switches()
        if source not in index or target not in index:
            return None
        count, dpids = len(index), self._dpids
        goal = len(chain) * count + index[target]
        if (chain, aim, target) not in self._trees:
            tree = dijkstra(self._graph(chain, aim), indices=goal, return_predecessors=True)[1]
            self._trees[chain, aim, target] = tree
        onward, hops = self._trees[chain, aim, target], self._hop_weights(aim)
        steps: list[Step] = []
        here = index[source]
        while here != goal:
            there = int(onward[here])
            if there < 0:
                return None
            if there // count > here // count:
                steps.append(Site(dpids[here % count], chain[here // count]))
            else:
                steps.append(hops[here % count, there % count][1])
            here = there
        return tuple(steps)

    def why_not(self, source: int, target: int, traffic: TrafficClass) -> str:
        """Say why there is no route."""
        index, name = self._switches(), self._network.name
        for end in (source, target):
            if end not in index:
                return f"{name(end)} is not connected to the controller"
        if not self._network.can_steer(source, traffic):
            return f"{name(source)} has no conntrack, which a chain with a NAT needs"
        parts = connected_components(self._graph((), _Aim.FEWEST_HOPS))[1]
        if parts[index[source]] != parts[index[target]]:
            return f"no working links lead from {name(source)} to {name(target)}"
        for function in traffic.chain:
            sites = self._site_weights(function, _Aim.CHEAPEST)
            if not sites:
                return f"{function} has no working site"
            if all(parts[position] != parts[index[source]] for position in sites):
                return f"no working links lead from {name(source)} to a site of {function}"
        return "no chain is possible"

    def _switches(self) -> dict[int, int]:
        if not self._index:
            network = self._network
            self._dpids = sorted(filter(network.topology.online, network.topology.switches))
            self._index = {dpid: position for position, dpid in enumerate(self._dpids)}
            self._links = [(wire, network.link(wire)) for wire in network.topology.usable_wires()]
            costs = [_per_unit(link.cost) * link.requirement for _, link in self._links]
            costs += [_per_unit(node.cost) for node in network.nodes.values()]
            self._scale = max(costs, default=0.0) or 1.0
            self._longest = max((link.delay for _, link in self._links), default=0.0) or 1.0
        return self._index

    def _scaled(self, price: float) -> float:
        return min(price / self._scale, _DEAREST)

    def _hop_weights(self, aim: _Aim) -> dict[tuple[int, int], tuple[float, Wire]]:
        """Return the lightest wire between each pair of switches."""
        if aim not in self._hops:
            hops = self._hops[aim] = {}
            for wire, link in self._links:
                if aim in _BY_COST:
                    price = (_per_unit(link.cost) + self._wire_prices.get(wire, 0.0)) * link.requirement
                    weight = _HOP + self._scaled(price)
                    weight += _FULL * (aim is _Aim.CHEAPEST_WITH_CAPACITY and wire in self.residual.full)
                else:
                    weight = 1.0 if aim is _Aim.FEWEST_HOPS else _TIE + link.delay / self._longest
                weight += _TROUBLE * (wire.peer in self._avoided or link.capacity == 0)
                pair = self._index[wire.dpid], self._index[wire.peer]
                hops[pair] = min((weight, wire), hops.get(pair, (weight, wire)))
        return self._hops[aim]

    def _site_weights(self, function: str, aim: _Aim) -> dict[int, float]:
        if (function, aim) not in self._sites:
            weights = {at: self._site_weight(Site(dpid, function), aim) for dpid, at in self._index.items()}
            self._sites[function, aim] = {at: weight for at, weight in weights.items() if weight is not None}
        return self._sites[function, aim]

    def _site_weight(self, site: Site, aim: _Aim) -> float | None:
        placement = self._placement
        if not placement.usable(site):
            # At worst, traffic passes such a function by where none can run.
            return 2 * _TROUBLE if self._network.may_bypass(site.function) else None
        weight = _TIE  # a function's delay is the same everywhere
        if aim in _BY_COST:
            node, function = self._network.node(site.dpid), self._network.scenario.functions[site.function]
            cost = _per_unit(node.cost) if function.cost is None else function.cost
            price = (cost + self._node_prices.get(site.dpid, 0.0)) * function.requirement_on(node.name)
            weight = _HOP + self._scaled(price)
            weight += _FULL * (aim is _Aim.CHEAPEST_WITH_CAPACITY and site.dpid in self.residual.full)
        if placement.inventory.wire(site) is None:
            weight += (_TIE if aim is _Aim.QUICKEST else _TO_START) * (
                1 if placement.inventory.started(site) else 2
            )
        return weight + _TROUBLE * (placement.troubled(site) or site.dpid in self._avoided)

    def _graph(self, chain: Chain, aim: _Aim) -> csr_matrix:
        """Return the layered graph with every edge reversed, so one search serves all sources."""
        if (chain, aim) not in self._graphs:
            count, layers = len(self._index), len(chain) + 1
            hops = self._hop_weights(aim)
            ends = np.array(list(hops), dtype=np.int32).reshape(-1, 2)
            edges = [ends + layer * count for layer in range(layers)]
            weights = [np.array([weight for weight, _ in hops.values()])] * layers
            for layer, function in enumerate(chain):
                sites = self._site_weights(function, aim)
                at = np.array(list(sites), dtype=np.int32) + layer * count
                edges.append(np.column_stack((at, at + count)))
                weights.append(np.array(list(sites.values())))
            tails, heads = np.concatenate(edges).T
            shape = count * layers, count * layers
            self._graphs[chain, aim] = csr_matrix((np.concatenate(weights), (heads, tails)), shape=shape)
        return self._graphs[chain, aim]


def _per_unit(cost: Cost) -> float:
    return cost[0] if isinstance(cost, tuple) else cost
