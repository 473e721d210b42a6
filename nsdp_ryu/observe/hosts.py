"""Where hosts are: the port on which each MAC address was last heard, and the IP addresses that it claims.

Frames are forwarded by MAC address alone. IP addresses serve status, traces and finding whom to ask.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from nsdp_ryu.observe.topology import Port
from nsdp_ryu.rules.pipeline import Attached
from nsdp_ryu.scheduler import Scheduler, Signal

MAX_PER_PORT = 1024  # MAC addresses, and IP addresses; beyond it the oldest is forgotten


@dataclass
class _Behind:
    """What was heard on one port, oldest first."""

    macs: dict[str, float] = field(default_factory=dict)  # with when each was last heard
    addresses: dict[str, str] = field(default_factory=dict)  # with the MAC address of each


class Hosts:
    def __init__(self, scheduler: Scheduler) -> None:
        self.switch_changed: Signal[int] = Signal(scheduler)  # its hosts are not what they were
        self.located: Signal[str] = Signal(scheduler)  # a MAC address was found, or found elsewhere
        self._scheduler = scheduler
        self._behind: dict[int, dict[int, _Behind]] = {}
        self._mac_ports: dict[str, Port] = {}
        self._address_ports: dict[str, Port] = {}
        self._nats: dict[str, Port] = {}  # by MAC address; their rules come with the routes through them

    def __len__(self) -> int:
        return len(self.addresses())

    def has_hosts(self, port: Port) -> bool:
        """Tell whether a port surely leads to a host.

        The interface at the far end of a cable may speak too, but only from a link-local address.
        """
        heard = self._behind.get(port[0], {}).get(port[1])
        return heard is not None and any(_configured(heard.addresses))

    def port_of_mac(self, mac: str) -> Port | None:
        return self._mac_ports.get(mac) or self._nats.get(mac)

    def port_of(self, address: str) -> Port | None:
        return self._address_ports.get(address)

    def mac_of(self, address: str) -> str | None:
        port = self.port_of(address)
        return self._at(port).addresses[address] if port else None

    def addresses(self) -> dict[str, Port]:
        """Return the port of every IP address but the link-local ones of IPv6."""
        return {address: self._address_ports[address] for address in _configured(self._address_ports)}

    def attached(self, dpid: int) -> Attached:
        behind = self._behind.get(dpid, {})
        return Attached(
            {mac: port for port, heard in behind.items() for mac in heard.macs},
            {ip: heard.addresses[ip] for heard in behind.values() for ip in _configured(heard.addresses)},
        )

    def silent_since(self, dpid: int, time: float) -> list[str]:
        """Return the MAC addresses of a switch that have not been heard since some time."""
        behind = self._behind.get(dpid, {}).values()
        return [mac for heard in behind for mac, last in heard.macs.items() if last < time]

    def set_nats(self, nats: dict[str, Port]) -> None:
        """Record the outside port of each NAT instance, by the MAC address at which hosts reach it."""
        for mac, _ in nats.items() - self._nats.items():
            self.located.emit(mac)
        self._nats = nats

    def learn_mac(self, mac: str, port: Port) -> None:
        """Record that a MAC address was heard. If it was elsewhere, its IP addresses move with it."""
        before, macs = self._mac_ports.get(mac), self._at(port).macs
        addresses = self.forget_mac(mac) if before not in (None, port) else []
        macs[mac], self._mac_ports[mac] = self._scheduler.now, port
        if before == port:
            return
        self.switch_changed.emit(port[0])
        self.located.emit(mac)
        if len(macs) > MAX_PER_PORT:
            self.forget_mac(min(macs, key=macs.__getitem__))
        for address in addresses:
            self.learn_address(address, mac)

    def learn_address(self, address: str, mac: str) -> None:
        """Record that a known MAC address has an IP address."""
        port = self._mac_ports.get(mac)
        if port is None or self.mac_of(address) == mac:
            return
        self._forget_address(address)
        addresses = self._at(port).addresses
        addresses[address], self._address_ports[address] = mac, port
        self.switch_changed.emit(port[0])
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

    def forget_mac(self, mac: str) -> list[str]:
        """Forget a known MAC address, and return the IP addresses that went with it."""
        port = self._mac_ports.pop(mac)
        heard = self._at(port)
        del heard.macs[mac]
        self.switch_changed.emit(port[0])
        addresses = [address for address, owner in heard.addresses.items() if owner == mac]
        for address in addresses:
            self._forget_address(address)
        return addresses

    def _at(self, port: Port) -> _Behind:
        return self._behind.setdefault(port[0], {}).setdefault(port[1], _Behind())

    def _forget_address(self, address: str) -> None:
        port = self._address_ports.pop(address, None)
        if port:
            del self._at(port).addresses[address]
            self.switch_changed.emit(port[0])


def _configured(addresses: Iterable[str]) -> Iterator[str]:
    """Leave out the link-local IPv6 addresses, which every interface gives itself."""
    return (address for address in addresses if not address.startswith("fe80:"))
