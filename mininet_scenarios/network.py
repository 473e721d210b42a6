"""A scenario as a Mininet network: a switch and a host for each node, and links shaped to capacity."""

from __future__ import annotations

import itertools
from collections import Counter
from dataclasses import dataclass
from ipaddress import IPv4Address
from typing import Any

from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController

from mininet_scenarios.addresses import AddressBook
from mininet_scenarios.controller import OPENFLOW_PORT
from mininet_scenarios.errors import LabError
from mininet_scenarios.openvswitch import on_kernel_datapath
from mininet_scenarios.sandbox import network_of
from nsdp_ryu.drivers.programs import run_program
from nsdp_ryu.drivers.shaping import limit_rates
from solver.model import Scenario, Subnet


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
        self.rates_bps: dict[str, float] = {}

    @classmethod
    def isOldOVS(cls) -> bool:
        return False  # Mininet's own test warns that distutils is deprecated

    def dpctl(self, *words: str) -> Any:
        return super().dpctl(*words, "-OOpenFlow13")  # ovs-ofctl would offer 1.0 alone

    def start(self, controllers: list[Any]) -> None:
        super().start(controllers)
        if not self.batch:  # `switch s1 start` at the prompt
            limit_rates(self.rates_bps)


class _Controller(RemoteController):
    def checkListening(self) -> None:
        """The controller starts later, and may come and go."""


class Network:
    """``hosts`` and ``switches`` hold Mininet's objects, h1 and s1 onwards, by the scenario's node names."""

    def __init__(self, scenario: Scenario) -> None:
        Mininet.inited = True  # or it writes machine-wide sysctls
        self.mininet = Mininet(switch=_Switch, controller=None, build=False, autoSetMacs=True)
        self.switches: dict[str, Any] = {}
        self.hosts: dict[str, Any] = {}
        self.cables: dict[tuple[str, str, int], CableEnd] = {}  # by (node, far node, lane), from both ends
        self.ipv6_addresses: dict[str, str] = {}  # by Mininet's name for the host, with `controller.ipv6`
        self._scenario = scenario
        nat_pools = [function.addresses for function in scenario.functions.values() if function.addresses]
        self._book = AddressBook(scenario.nodes, reserved=nat_pools)
        self._book6 = AddressBook(scenario.nodes, version=6)
        self._held: dict[str, list[IPv4Address]] = {}
        self._free_ports = {}
        for node in scenario.nodes:
            wired = {port for ports in node.vnfs.values() for port in (ports.in_port, ports.out_port)}
            self._free_ports[node.name] = itertools.filterfalse(wired.__contains__, itertools.count(1))

    def start(self) -> None:
        self.mininet.addController("c0", _Controller, ip="127.0.0.1", port=OPENFLOW_PORT)
        for number, node in enumerate(self._scenario.nodes, 1):
            self.switches[node.name] = self.mininet.addSwitch(f"s{number}", dpid=f"{node.dpid:016x}")
            self.hosts[node.name] = self._new_host(node.name)
        self._lay_cables()
        self.mininet.built = True  # the hosts are configured already
        self.mininet.start()
        limit_rates(
            {name: rate for switch in self.switches.values() for name, rate in switch.rates_bps.items()}
        )

    def close(self) -> None:
        """Let go of the nodes' terminals, once their processes have been killed."""
        for node in self.mininet.values():
            node.cleanup()

    def add_host(self, node: str) -> Any:
        """Plug one more host into a running switch, and return it."""
        host = self._new_host(node)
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
        run_program(
            ["ip", "link", "set", self.cables[node, far_node, lane].interface, "up" if up else "down"]
        )

    def _new_host(self, node: str) -> Any:
        address = self._book.take(node)
        if address is None:
            raise LabError(f"the scenario's subnets leave no address for a host of {node}")
        host = self.mininet.addHost(f"h{len(self.mininet.hosts) + 1}", ip=f"{address}/32")
        self.mininet.addLink(host, self.switches[node], port2=next(self._free_ports[node]))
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
                near, far = next(self._free_ports[source]), next(self._free_ports[target])
                cable = self.mininet.addLink(
                    self.switches[source], self.switches[target], port1=near, port2=far
                )
                self.cables[source, target, lane] = CableEnd(cable.intf1.name, near)
                self.cables[target, source, lane] = CableEnd(cable.intf2.name, far)
            if link.requirement > 0:
                rate = link.capacity / link.requirement * self._scenario.flow_unit
                self.switches[source].rates_bps[self.cables[source, target, lane].interface] = rate
