"""The state that every part of the control loop shares."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

from nsdp_ryu.control.actions import Action
from nsdp_ryu.control.journal import Journal
from nsdp_ryu.install.installer import Installer
from nsdp_ryu.observe.hosts import Hosts
from nsdp_ryu.observe.topology import Topology
from nsdp_ryu.rules.classifier import Classifier
from nsdp_ryu.rules.labels import Labels
from nsdp_ryu.rules.routes import Site, Wire
from solver.model import Link, Node, Scenario, VnfPorts


class World:
    def __init__(self, scenario: Scenario, now: float) -> None:
        self.now = now
        self.actions: list[Action] = []
        self.tasks: deque[Iterator[None]] = deque()  # long jobs, which yield to keep the loop prompt
        self.journal = Journal()
        self.topology = Topology()
        self.hosts = Hosts()
        self.labels = Labels()
        self.installer = Installer(self.labels)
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
        self.hosts.set_subnets(scenario.nodes)

    def node(self, dpid: int) -> Node:
        """Return a switch's node. One that the scenario leaves out is a plain switch."""
        return self.nodes.get(dpid) or Node(f"dpid:{dpid:016x}", dpid)

    def name(self, dpid: int) -> str:
        return self.node(dpid).name

    def describe(self, site: Site) -> str:
        return f"{site.function} at {self.name(site.dpid)}"

    def link(self, wire: Wire) -> Link:
        """Return a wire's attributes. A cable beyond those listed for its pair is like the last listed."""
        ends = self.name(wire.dpid), self.name(wire.peer)
        listed = self._listed.get(ends)
        if listed:
            return listed[min(self.topology.lane(wire), len(listed) - 1)]
        defaults = self.scenario.link_defaults
        return Link(*ends, defaults.capacity, defaults.cost, defaults.requirement)

    def allows(self, site: Site) -> bool:
        """Tell whether the scenario lets a function run at a switch."""
        node, function = self.nodes.get(site.dpid), self.scenario.functions.get(site.function)
        if node is None or function is None or not function.may_run_on(node.name):
            return False
        has_room = node.capacity > 0 or function.requirement_on(node.name) == 0
        return has_room and (self.settings.driver != "static" or site in self.static)
