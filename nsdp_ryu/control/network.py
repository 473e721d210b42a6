"""The network: what the scenario says of it, and what has been discovered."""

from __future__ import annotations

from ipaddress import ip_address

from nsdp_ryu.observe.hosts import Hosts
from nsdp_ryu.observe.topology import Topology
from nsdp_ryu.rules.attachments import Attachment, Failure, attachment_type, cut_of
from nsdp_ryu.rules.classifier import Classifier
from nsdp_ryu.rules.features import Feature
from nsdp_ryu.rules.routes import Site, Steps, Wire
from nsdp_ryu.rules.traffic import DemandKey, Segment, TrafficClass
from nsdp_ryu.rules.zones import Zones
from nsdp_ryu.scheduler import Scheduler
from solver.model import Link, Node, Scenario, VnfPorts


class Network:
    def __init__(self, scenario: Scenario, scheduler: Scheduler) -> None:
        self.topology = Topology(scheduler)
        self.hosts = Hosts(scheduler)
        self.zones = Zones()
        self.configure(scenario)

    def configure(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.settings = scenario.controller
        self.classifier = Classifier(scenario)
        self.nodes = {node.dpid: node for node in scenario.nodes}
        self.static: dict[Site, VnfPorts] = {
            Site(node.dpid, function): ports
            for node in scenario.nodes
            for function, ports in node.vnfs.items()
            if self.settings.driver == "static"
        }
        self._listed: dict[tuple[str, str], list[Link]] = {}
        for link in scenario.links:
            self._listed.setdefault((link.source, link.target), []).append(link)

    @property
    def idle_timeout(self) -> float:
        """How long a counter must stand still before its traffic counts as ended."""
        return max(self.settings.idle_timeout, self.settings.poll_interval)

    def node(self, dpid: int) -> Node:
        """Return a switch's node. One that the scenario leaves out is a plain switch."""
        return self.nodes.get(dpid) or Node(f"dpid:{dpid:016x}", dpid)

    def name(self, dpid: int) -> str:
        return self.node(dpid).name

    def switch_of(self, address: str) -> int | None:
        """Return the switch at which an IP address was heard, or else the one whose ``subnets`` have it."""
        port = self.hosts.port_of(address)
        return port[0] if port else self.home_of(address)

    def home_of(self, address: str) -> int | None:
        """Return the switch with the narrowest of the scenario's subnets that has an IP address."""
        ip = ip_address(address)
        homes = [
            (net.prefixlen, node.dpid) for node in self.nodes.values() for net in node.subnets if ip in net
        ]
        return max(homes)[1] if homes else None

    def describe(self, site: Site) -> str:
        return f"{site.function} at {self.name(site.dpid)}"

    def describe_demand(self, key: DemandKey) -> str:
        service = key.traffic.service or "plain traffic"
        return f"{service} from {self.name(key.source)} to {self.name(key.target)}"

    def describe_cable(self, wire: Wire) -> str:
        return f"{self.name(wire.dpid)}:{wire.port} - {self.name(wire.peer)}:{wire.peer_port}"

    def link(self, wire: Wire) -> Link:
        """Return a wire's attributes. A cable beyond those listed for its pair is like the last listed."""
        ends = self.name(wire.dpid), self.name(wire.peer)
        listed = self._listed.get(ends)
        if listed:
            return listed[min(self.topology.lane(wire), len(listed) - 1)]
        defaults = self.scenario.link_defaults
        return Link(*ends, defaults.capacity, defaults.cost, defaults.requirement, defaults.delay)

    def buckets(self, *ingresses: int) -> int:
        """Return how many buckets a demand's groups have, given the switches that hold them."""
        can_split = not any(self.topology.lacks(dpid, Feature.SELECT_GROUPS) for dpid in ingresses)
        return self.settings.buckets if can_split else 1

    def allows(self, site: Site) -> bool:
        """Tell whether the scenario lets a function run at a switch."""
        node, function = self.nodes.get(site.dpid), self.scenario.functions.get(site.function)
        if node is None or function is None or not function.may_run_on(node.name):
            return False
        if not attachment_type(function).tagged and not self.topology.has_conntrack(site.dpid):
            return False
        has_compute = node.capacity > 0 or function.requirement_on(node.name) == 0
        return has_compute and (self.settings.driver != "static" or site in self.static)

    def attachment_type(self, function: str) -> type[Attachment]:
        return attachment_type(self.scenario.functions.get(function))

    def may_bypass(self, function: str) -> bool:
        """Tell whether traffic goes on without a function while no instance of it works."""
        return self.attachment_type(function).on_failure is Failure.BYPASS

    def can_steer(self, source: int, traffic: TrafficClass) -> bool:
        """Tell whether a class's traffic can enter at a switch."""
        if traffic.cut != cut_of(traffic.chain, self.scenario.functions):
            return False  # a reload has changed where its segment ends
        return not traffic.cut or self._tracks(source)  # replies from the next segment need a pin

    def segment(self, key: DemandKey) -> Segment | None:
        """Return a demand's segment as its switches can carry it, or None if its class has been replaced."""
        segment = self.classifier.segments.get(key.traffic)
        if segment and (segment.pinned or segment.by_opener):
            ends = (key.source,) if segment.ends_at_vnf else (key.source, key.target)
            pinned = segment.pinned and all(map(self._tracks, ends))
            return segment._replace(pinned=pinned, by_opener=segment.by_opener and self._tracks(key.target))
        return segment

    def _tracks(self, dpid: int) -> bool:
        """Tell whether a switch has conntrack. One that is away is taken to have it still."""
        return dpid not in self.topology.switches or self.topology.has_conntrack(dpid)

    def delay(self, steps: Steps) -> float:
        """Return the milliseconds that a route's links and functions take."""
        functions = self.scenario.functions
        links = sum(self.link(step).delay for step in steps if isinstance(step, Wire))
        sites = (functions.get(step.function) for step in steps if isinstance(step, Site))
        return links + sum(function.delay for function in sites if function)

    def max_delay(self, traffic: TrafficClass) -> float | None:
        return (
            self.scenario.services[traffic.service].max_delay if self.classifier.declares(traffic) else None
        )

    def is_late(self, traffic: TrafficClass, steps: Steps) -> bool:
        bound = self.max_delay(traffic)
        return bound is not None and self.delay(steps) > bound * (1 + 1e-9)
