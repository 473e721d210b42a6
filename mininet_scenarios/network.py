"""A scenario as a Mininet network: a switch and a host for each node, and links with capacity and delay."""

from __future__ import annotations

import itertools
import random
from collections import Counter
from dataclasses import dataclass
from ipaddress import IPv4Address, ip_network
from pathlib import Path
from typing import Any

from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController

from mininet_scenarios.addresses import AddressBook
from mininet_scenarios.controller import OPENFLOW_PORT
from mininet_scenarios.errors import LabError
from mininet_scenarios.layout import HostPlace, Layout
from mininet_scenarios.openvswitch import on_kernel_datapath
from mininet_scenarios.sandbox import network_of
from nsdp_ryu.drivers.instruction import DriverError
from nsdp_ryu.drivers.programs import run_program
from nsdp_ryu.drivers.shaping import limit_rates
from solver.model import Link, Scenario, Subnet

_SOURCE_PORTS = range(16384, 32768)  # below those that the kernel gives to other programs


@dataclass(frozen=True)
class CableEnd:
    """Where a cable meets a switch."""

    interface: str
    port: int


class _Switch(OVSSwitch):
    def __init__(self, name: str, **options: Any) -> None:
        datapath = "kernel" if on_kernel_datapath() else "user"
        super().__init__(
            name, datapath=datapath, protocols="OpenFlow13", reconnectms=1000, batch=True, **options
        )
        self.rates_bps: dict[str, float | None] = {}
        self.delays_ms: dict[str, float] = {}

    @classmethod
    def isOldOVS(cls) -> bool:
        return False  # Mininet's own test warns that distutils is deprecated

    def dpctl(self, *words: str) -> Any:
        return super().dpctl(*words, "-OOpenFlow13")  # ovs-ofctl would offer 1.0 alone


class _Controller(RemoteController):
    def checkListening(self) -> None:
        """The controller starts later, and may come and go."""


class Network:
    """``switches`` holds Mininet's objects by the scenario's node names, and ``hosts`` each node's first."""

    def __init__(self, scenario: Scenario, layout: Layout, seed: int | None = None) -> None:
        Mininet.inited = True  # or it writes machine-wide sysctls
        self.mininet = Mininet(switch=_Switch, controller=None, build=False, autoSetMacs=True)
        self.switches: dict[str, Any] = {}
        self.hosts: dict[str, Any] = {}
        self.cables: dict[tuple[str, str, int], CableEnd] = {}  # by (node, far node, lane), from both ends
        self.ipv6_addresses: dict[str, str] = {}  # by Mininet's name for the host, with `controller.ipv6`
        self.links: dict[tuple[str, str, int], Link] = {}  # the scenario's, by (source, target, lane)
        self.source_ports = itertools.cycle(random.Random(seed).sample(_SOURCE_PORTS, len(_SOURCE_PORTS)))
        self.emulates_delay = any(link.delay for link in scenario.links) and _has_netem()
        self.stopped: set[str] = set()  # the nodes whose switches are down
        self._pulled: set[str] = set()  # the interfaces whose cables are out
        self._scenario, self._layout = scenario, layout
        reserved: list[Subnet] = [one.addresses for one in scenario.functions.values() if one.addresses]
        reserved += [
            ip_network(host.options["ip"].partition("/")[0])
            for host in layout.hosts
            if host.options.get("ip")
        ]
        self._book = AddressBook(scenario.nodes, reserved=reserved)
        self._book6 = AddressBook(scenario.nodes, version=6)
        self._held: dict[str, list[IPv4Address]] = {}
        self._free_ports = {}
        for node in scenario.nodes:
            taken = {port for ports in node.vnfs.values() for port in (ports.in_port, ports.out_port)}
            taken |= {port for (name, _, _), port in layout.ports.items() if name == node.name}
            taken |= {host.port for host in layout.hosts if host.node == node.name and host.port}
            self._free_ports[node.name] = itertools.filterfalse(taken.__contains__, itertools.count(1))

    def start(self) -> None:
        self.mininet.addController("c0", _Controller, ip="127.0.0.1", port=OPENFLOW_PORT)
        for node in self._scenario.nodes:
            name = self._layout.switches[node.name]
            self.switches[node.name] = self.mininet.addSwitch(name, dpid=f"{node.dpid:016x}")
        for place in self._layout.hosts:
            self.hosts.setdefault(place.node, self._new_host(place))
        self._lay_cables()
        self.mininet.built = True  # the hosts are configured already
        self.mininet.start()
        _shape(*self.switches.values())

    def close(self) -> None:
        """Let go of the nodes' terminals, once their processes have been killed."""
        for node in self.mininet.values():
            node.cleanup()

    def add_host(self, node: str) -> Any:
        """Plug one more host into a running switch, and return it."""
        names = (f"h{number}" for number in itertools.count(len(self.mininet.hosts) + 1))
        host = self._new_host(HostPlace(next(name for name in names if name not in self.mininet), node))
        self._plug(host, node, self.host_port(host))
        return host

    def move_host(self, host: Any, node: str) -> None:
        """Move a host's cable to a new port of another switch. It keeps its addresses."""
        end = host.intf().link.intf2
        run_program(["ovs-vsctl", "del-port", end.name])
        end.node.delIntf(end)
        end.node, port = self.switches[node], next(self._free_ports[node])
        end.node.addIntf(end, port=port)
        self._plug(host, node, port)

    def host_port(self, host: Any) -> int:
        """Return the number of the switch port that a host is plugged into."""
        end = host.intf().link.intf2
        return int(end.node.ports[end])

    def addresses(self, node: str, within: Subnet | None, count: int) -> list[IPv4Address]:
        """Return up to ``count`` addresses ``within`` a subnet for a node's host, adding those it lacks."""
        host = self.hosts[node]
        held = self._held.setdefault(node, [IPv4Address(host.IP())])
        found = [address for address in held if within is None or address in within][:count]
        added = list(itertools.islice(iter(lambda: self._book.take(node, within), None), count - len(found)))
        if added:
            commands = "".join(f"address add {address}/32 dev {host.intf()}\n" for address in added)
            with network_of(host.pid):
                run_program(["ip", "-batch", "-"], commands)
            held += added
        return found + added

    def set_link(self, node: str, far_node: str, up: bool, lane: int = 0) -> None:
        """Pull a cable out, or put it back. Both switches see it."""
        interface = self.cables[node, far_node, lane].interface
        (self._pulled.discard if up else self._pulled.add)(interface)
        self._set_carriers(node, [interface])

    def set_switch(self, node: str, up: bool) -> None:
        """Delete a switch's bridge and darken its cables, or build it again with no rules."""
        switch = self.switches[node]
        interfaces = [end.interface for (near, _, _), end in self.cables.items() if near == node]
        if up:
            self.stopped.discard(node)
            switch.start(self.mininet.controllers)
            _shape(switch)
            self._set_carriers(node, interfaces)
        else:
            self.stopped.add(node)
            self._set_carriers(node, interfaces)
            switch.stop(deleteIntfs=False)

    def live_cables(self) -> int:
        """Count the cables that have not been taken down here, at either end."""
        lit = {
            key
            for key, end in self.cables.items()
            if key[0] not in self.stopped and end.interface not in self._pulled
        }
        return sum((far, near, lane) in lit for near, far, lane in lit) // 2

    def bytes_sent(self) -> dict[tuple[str, str, int], int]:
        """Return what each of ``links`` has carried, by the kernel's count."""
        lines = Path("/proc/thread-self/net/dev").read_text().splitlines()[2:]
        sent = {name.strip(): row.split()[8] for name, _, row in (line.partition(":") for line in lines)}
        return {key: int(sent[self.cables[key].interface]) for key in self.links}

    def _set_carriers(self, node: str, interfaces: list[str]) -> None:
        dark = interfaces if node in self.stopped else self._pulled
        commands = (f"link set {name} {'down' if name in dark else 'up'}\n" for name in interfaces)
        run_program(["ip", "-batch", "-"], "".join(commands))

    def _new_host(self, place: HostPlace) -> Any:
        node, options = place.node, dict(place.options)
        if not options.get("ip"):
            address = self._book.take(node)
            if address is None:
                raise LabError(f"the scenario's subnets leave no address for a host of {node}")
            options["ip"] = f"{address}/32"
        host = self.mininet.addHost(place.name, **options)
        self.mininet.addLink(host, self.switches[node], port2=place.port or next(self._free_ports[node]))
        host.configDefault()
        host.cmd(f"ip route add default dev {host.intf()}")  # one Ethernet, whatever the subnets
        if not on_kernel_datapath():  # the userspace datapath fills in no checksums
            host.cmd(f"ethtool -K {host.intf()} tx off")
        if self._scenario.controller.ipv6 and (address6 := self._book6.take(node)):
            self.ipv6_addresses[host.name] = str(address6)
            host.cmd(f"ip address add {address6}/128 dev {host.intf()} nodad")
            host.cmd(f"ip -6 route add default dev {host.intf()}")
        return host

    def _plug(self, host: Any, node: str, port: int) -> None:
        name = host.intf().link.intf2.name
        request = ["--", "set", "Interface", name, f"ofport_request={port}"]
        run_program(["ovs-vsctl", "add-port", self.switches[node].name, name, *request])

    def _lay_cables(self) -> None:
        lanes: Counter[tuple[str, str]] = Counter()
        for link in self._scenario.links:
            source, target, lane = link.source, link.target, lanes[link.source, link.target]
            lanes[source, target] += 1
            if (source, target, lane) not in self.cables:
                near = self._layout.ports.get((source, target, lane)) or next(self._free_ports[source])
                far = self._layout.ports.get((target, source, lane)) or next(self._free_ports[target])
                cable = self.mininet.addLink(
                    self.switches[source], self.switches[target], port1=near, port2=far
                )
                self.cables[source, target, lane] = CableEnd(cable.intf1.name, near)
                self.cables[target, source, lane] = CableEnd(cable.intf2.name, far)
            self.links[source, target, lane] = link
            switch, interface = self.switches[source], self.cables[source, target, lane].interface
            switch.rates_bps[interface] = (
                link.capacity / link.requirement * self._scenario.flow_unit if link.requirement else None
            )
            if link.delay and self.emulates_delay:
                switch.delays_ms[interface] = link.delay


def _shape(*switches: _Switch) -> None:
    limit_rates(
        {name: rate for switch in switches for name, rate in switch.rates_bps.items()},
        delays_ms={name: delay for switch in switches for name, delay in switch.delays_ms.items()},
    )


def _has_netem() -> bool:
    """Try it on the lab's own loopback interface, which also loads its module."""
    try:
        run_program(["tc", "-batch", "-"], "qdisc add dev lo root netem\nqdisc delete dev lo root\n")
    except DriverError:
        return False
    return True
