"""Where addresses are: where their hosts were last heard, or else in the scenario's subnets."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from ipaddress import IPv4Address, IPv4Network

from nsdp_ryu.observe.topology import Port
from nsdp_ryu.rules.pipeline import Attached
from nsdp_ryu.rules.values import Prefix, prefix_of
from nsdp_ryu.scheduler import Scheduler, Signal
from solver.model import Node

MAX_PER_PORT = 1024  # MAC addresses, and IP addresses; beyond it the oldest is forgotten


@dataclass
class _Behind:
    """What was heard on one port, oldest first."""

    macs: dict[str, None] = field(default_factory=dict)
    addresses: dict[str, str | None] = field(default_factory=dict)  # with the MAC address, if known


class Hosts:
    def __init__(self, scheduler: Scheduler) -> None:
        self.switch_changed: Signal[int] = Signal(scheduler)  # it has gained or lost a host
        self.located: Signal[str] = Signal(scheduler)  # an address was found, or found elsewhere
        self._behind: dict[int, dict[int, _Behind]] = {}
        self._mac_ports: dict[str, Port] = {}
        self._address_ports: dict[str, Port] = {}
        self._subnets: list[tuple[IPv4Network, int]] = []

    def __len__(self) -> int:
        return len(self._address_ports)

    def set_subnets(self, nodes: Iterable[Node]) -> None:
        subnets = [(subnet, node.dpid) for node in nodes for subnet in node.subnets]
        self._subnets = sorted(subnets, key=lambda item: -item[0].prefixlen)

    def has_hosts(self, port: Port) -> bool:
        return port[1] in self._behind.get(port[0], ())

    def port_of_mac(self, mac: str) -> Port | None:
        return self._mac_ports.get(mac)

    def port_of(self, address: str) -> Port | None:
        return self._address_ports.get(address)

    def mac_of(self, address: str) -> str | None:
        port = self.port_of(address)
        return self._at(port).addresses[address] if port else None

    def addresses(self) -> dict[str, Port]:
        return dict(self._address_ports)

    def attached(self, dpid: int) -> Attached:
        behind = self._behind.get(dpid, {})
        return Attached(
            {mac: port for port, heard in behind.items() for mac in heard.macs},
            {address: port for port, heard in behind.items() for address in heard.addresses},
            routed=any(owner == dpid for _, owner in self._subnets),
        )

    def locate(self, address: str) -> tuple[int, Prefix] | None:
        """Return the switch of an address, and the prefix by which entry rules are to match it."""
        home, port = self.home(address), self.port_of(address)
        return home if port is None or (home and home[0] == port[0]) else (port[0], address)

    def switch_of(self, prefix: Prefix) -> int | None:
        """Return the switch that a prefix from ``locate`` leads to, unless that prefix is out of date."""
        place = self.locate(prefix) if isinstance(prefix, str) else self.home(prefix[0])
        return place[0] if place and place[1] == prefix else None

    def home(self, address: str) -> tuple[int, Prefix] | None:
        """Return the switch whose subnet has an address, and the widest block around it with no other's."""
        ip = IPv4Address(address)
        for position, (subnet, dpid) in enumerate(self._subnets):
            if ip in subnet:
                inner = [other for other, _ in self._subnets[:position] if other.subnet_of(subnet)]
                while any(other.overlaps(subnet) for other in inner):
                    subnet = next(half for half in subnet.subnets() if ip in half)
                return dpid, prefix_of(subnet)
        return None

    def learn_mac(self, mac: str, port: Port) -> None:
        """Record a MAC address. If it was elsewhere, its IP addresses move with it."""
        before = self._mac_ports.get(mac)
        if before == port:
            return
        addresses = self._forget_mac(mac) if before else []
        macs = self._at(port).macs
        macs[mac], self._mac_ports[mac] = None, port
        self.switch_changed.emit(port[0])
        if len(macs) > MAX_PER_PORT:
            self._forget_mac(next(iter(macs)))
        for address in addresses:
            self.learn_address(address, mac, port)

    def learn_address(self, address: str, mac: str | None, port: Port) -> None:
        if self.port_of(address) == port and self.mac_of(address) == mac:
            return
        self._forget_address(address)
        addresses = self._at(port).addresses
        addresses[address], self._address_ports[address] = mac, port
        self.switch_changed.emit(port[0])
        self.located.emit(address)
        if len(addresses) > MAX_PER_PORT:
            self._forget_address(next(iter(addresses)))

    def forget_port(self, port: Port) -> None:
        heard = self._behind.get(port[0], {}).pop(port[1], None)
        if heard:
            for mac in heard.macs:
                del self._mac_ports[mac]
            for address in heard.addresses:
                del self._address_ports[address]
            self.switch_changed.emit(port[0])

    def _at(self, port: Port) -> _Behind:
        return self._behind.setdefault(port[0], {}).setdefault(port[1], _Behind())

    def _forget_mac(self, mac: str) -> list[str]:
        port = self._mac_ports.pop(mac)
        heard = self._at(port)
        del heard.macs[mac]
        self.switch_changed.emit(port[0])
        addresses = [address for address, owner in heard.addresses.items() if owner == mac]
        for address in addresses:
            self._forget_address(address)
        return addresses

    def _forget_address(self, address: str) -> None:
        port = self._address_ports.pop(address, None)
        if port:
            del self._at(port).addresses[address]
            self.switch_changed.emit(port[0])
