"""Compiles a plan with no switches to ask, on the ports that the lab would give."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import count, filterfalse

import networkx as nx

from nsdp_ryu.rules import buckets
from nsdp_ryu.rules.attachments import Attachment, attachment_type
from nsdp_ryu.rules.attachments.nat import nat_mac
from nsdp_ryu.rules.classifier import Classifier
from nsdp_ryu.rules.compiler import Compiler, DemandSpec
from nsdp_ryu.rules.labels import Labels, LabelsExhaustedError
from nsdp_ryu.rules.pins import split_into_pins
from nsdp_ryu.rules.pipeline import Attached, Conntrack, EntryKey, meter_ids, switch_phases
from nsdp_ryu.rules.routes import RouteNames, Routing, Site, Steps, Wire, normalise
from nsdp_ryu.rules.traffic import PLAIN, DemandKey, Segment
from nsdp_ryu.rules.values import GROUP_IDS, Group, Key, Rule
from nsdp_ryu.rules.zones import Zones
from solver.errors import InputError
from solver.model import Scenario
from solver.plan import DemandPlan, Plan, Route
from solver.plan.accounting import link_keys
from solver.scenario.wording import printable

_OVS_METERS = 65536  # or more, by release


def _has_wired_vnfs(scenario: Scenario) -> bool:
    return scenario.controller.driver == "static" and any(node.vnfs for node in scenario.nodes)


def on_wired_sites(scenario: Scenario) -> Scenario:
    """Keep functions to the nodes whose ``vnfs`` have them, where the controller would."""
    if not _has_wired_vnfs(scenario):
        return scenario
    functions = {
        name: replace(
            function,
            nodes=tuple(n.name for n in scenario.nodes if name in n.vnfs and function.may_run_on(n.name)),
        )
        for name, function in scenario.functions.items()
    }
    return replace(scenario, functions=functions)


class Wiring:
    """Each switch's free ports go to its host, then to its cables in the file's order, then to its VNFs."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.names = {node.dpid: node.name for node in scenario.nodes}
        self.dpids = {node.name: node.dpid for node in scenario.nodes}
        self.vnfs: dict[Site, Wire] = {}
        self.cables: list[Wire] = []  # both directions, even of a directed link
        self._free: dict[int, Iterator[int]] = {}
        for node in scenario.nodes:
            wired = {port for ports in node.vnfs.values() for port in (ports.in_port, ports.out_port)}
            self._free[node.dpid] = filterfalse(wired.__contains__, count(1))
            for function, ports in node.vnfs.items() if _has_wired_vnfs(scenario) else ():
                self.vnfs[Site(node.dpid, function)] = Wire(
                    node.dpid, ports.in_port, node.dpid, ports.out_port
                )
        self.host_ports = {dpid: next(ports) for dpid, ports in self._free.items()}
        laid = set()
        for source, target, lane in link_keys(scenario.links):
            if (target, source, lane) not in laid:
                laid.add((source, target, lane))
                wire = self._new_wire(self.dpids[source], self.dpids[target])
                self.cables += wire, wire.reverse()
        self.routes = RouteNames(self.names, self.cables)

    def through(self, site: Site) -> Wire:
        if site not in self.vnfs:
            self.vnfs[site] = self._new_wire(site.dpid, site.dpid)
        return self.vnfs[site]

    def routing(self, demand: DemandPlan) -> Routing:
        chain = self.scenario.services[demand.service].chain
        return normalise([(self.routes.steps(route, chain), route.rate) for route in demand.routes])

    def _new_wire(self, dpid: int, peer: int) -> Wire:
        return Wire(dpid, next(self._free[dpid]), peer, next(self._free[peer]))


class OfflineRules:
    """``rules`` and ``ports`` (what is plugged into each) are by dpid. ``addresses`` has each node's host."""

    def __init__(self, scenario: Scenario, plan: Plan, addresses: Mapping[str, str]) -> None:
        self.rules: dict[int, dict[Key, Rule]] = {node.dpid: {} for node in scenario.nodes}
        self.ports: dict[int, dict[int, str]] = {node.dpid: {} for node in scenario.nodes}
        self._scenario, self._wiring = scenario, Wiring(scenario)
        self._classifier = Classifier(scenario)
        native = scenario.controller.weights == "native"
        self._zones = Zones()
        self._compiler = Compiler(Labels(), self._zones, self._attachment, self._empty_group, native)
        self._nat_addresses: dict[Site, str] = {}
        self._group_pairs = {node.dpid: count(0, 2) for node in scenario.nodes}
        self._macs: dict[int, str] = {}  # of each switch's host
        self._plug_hosts(addresses)
        for placed in plan.placement:
            self._wiring.through(Site(self._wiring.dpids[placed.node], placed.function))
        self._name_ports()
        self._add_pipelines(addresses)
        self._add_demands([demand for demand in plan.demands if demand.rate > 0])

    def _plug_hosts(self, addresses: Mapping[str, str]) -> None:
        for number, node in enumerate(self._scenario.nodes, 1):
            mac, port = number.to_bytes(6, "big").hex(":"), self._wiring.host_ports[node.dpid]
            self._macs[node.dpid] = mac
            self.ports[node.dpid][port] = f"host {addresses[node.name]} at {mac}"

    def _name_ports(self) -> None:
        for wire in self._wiring.cables:
            self.ports[wire.dpid][wire.port] = f"{self._wiring.names[wire.peer]}, port {wire.peer_port}"
        for site, wire in self._wiring.vnfs.items():
            self.ports[site.dpid][wire.peer_port] = f"from {site.function}"
            way = "to and from" if wire.port == wire.peer_port else "to"
            self.ports[site.dpid][wire.port] = f"{way} {site.function}"

    def _add_pipelines(self, addresses: Mapping[str, str]) -> None:
        meters, rate = meter_ids(_OVS_METERS), self._scenario.controller.packet_in_rate
        for dpid, ports in self.ports.items():
            address = addresses[self._wiring.names[dpid]]
            hosts = Attached({self._macs[dpid]: self._wiring.host_ports[dpid]}, {address: self._macs[dpid]})
            conntrack = Conntrack(self._zones) if self._classifier.needs_conntrack else None
            self._add(switch_phases(dpid, self._classifier, sorted(ports), hosts, meters, rate, conntrack))

    def _add_demands(self, demands: list[DemandPlan]) -> None:
        answered: dict[tuple[str, str], None] = {}
        for demand in demands:
            traffic = self._classifier.classes[demand.service]
            source, target = self._wiring.dpids[demand.source], self._wiring.dpids[demand.target]
            self._steer(DemandKey(source, target, traffic), self._wiring.routing(demand), self._macs[source])
            if not traffic.symmetric and self._scenario.controller.unmatched == "forward":
                answered[demand.target, demand.source] = None
        # The controller gives plain replies a route when the first one comes. Here no one would.
        names = self._wiring.names
        graph = nx.empty_graph(names.values())
        graph.add_edges_from((names[wire.dpid], names[wire.peer]) for wire in self._wiring.cables)
        for start, end in answered:
            try:
                route = Route(1.0, tuple(nx.shortest_path(graph, start, end)), ())
            except nx.NetworkXNoPath:
                continue
            source, target = self._wiring.dpids[start], self._wiring.dpids[end]
            self._steer(
                DemandKey(source, target, PLAIN),
                ((self._wiring.routes.steps(route, ()), 1.0),),
                self._macs[source],
            )

    def _steer(self, key: DemandKey, routing: Routing, sender: str) -> None:
        """Add a demand's rules, for frames between the MAC address ``sender`` and the target's host."""
        segment = self._classifier.segments[key.traffic]
        slots = buckets.assign(routing, self._scenario.controller.buckets)
        ways = zip((False, True), segment.entrances(key.source, key.target), (self._macs[key.target], sender))
        entries = {EntryKey(dpid, key.traffic.tag(reply), mac): reply for reply, dpid, mac in ways}
        pins = split_into_pins(key, segment, slots) if segment.pinned else None
        try:
            self._add(self._compiler.compile(DemandSpec(key, segment, slots, entries, pins, {})).phases)
        except LabelsExhaustedError as error:
            raise InputError(f"{printable(self._wiring.names[error.dpid])}: {error}") from None
        self._steer_successors(key.target, segment, routing)

    def _steer_successors(self, target: int, segment: Segment, routing: Routing) -> None:
        """Add the demands of the next segment. Where several demands feed one, the first decides."""
        onward: dict[Site, list[tuple[Steps, float]]] = {}
        for steps, share in routing if segment.successor else ():
            part = segment.part_of(steps)
            onward.setdefault(Site(part[-1].dpid, segment.functions[-1]), []).append(
                (steps[len(part) :], share)
            )
        for site, routes in onward.items():
            assert segment.successor
            key = DemandKey(site.dpid, target, segment.successor)
            self._steer(key, normalise(routes), nat_mac(self._nat_addresses[site]))

    def _attachment(self, site: Site) -> Attachment:
        function = self._scenario.functions[site.function]
        if function.addresses and site not in self._nat_addresses:
            taken = set(self._nat_addresses.values())
            self._nat_addresses[site] = next(
                str(a) for a in function.addresses.hosts() if str(a) not in taken
            )
        return attachment_type(function)(self._wiring.through(site), address=self._nat_addresses.get(site))

    def _empty_group(self, dpid: int, reply: bool, _: int | None) -> Group:
        return Group(dpid, GROUP_IDS[next(self._group_pairs[dpid]) + reply])

    def _add(self, phases: Iterable[Iterable[Rule]]) -> None:
        for rule in (rule for phase in phases for rule in phase):
            self.rules[rule.dpid].setdefault(rule.key, rule)
