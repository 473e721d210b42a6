"""Learns hosts from their frames, and forgets those that fall silent."""

from __future__ import annotations

from ipaddress import ip_address

from nsdp_ryu.control.drops import Drops
from nsdp_ryu.control.network import Network
from nsdp_ryu.control.throttle import Throttle
from nsdp_ryu.observe.frames import Frame, is_group
from nsdp_ryu.observe.topology import Port
from nsdp_ryu.rules.attachments.nat import nat_address_of
from nsdp_ryu.rules.drop_reasons import DropReason
from nsdp_ryu.rules.routes import Wire
from nsdp_ryu.scheduler import Scheduler

# Of the MAC addresses that the controller gives to itself and to routers. Those of NATs follow their pools.
_OUR_PREFIXES = ("02:6e:73:64:70:", "02:6d:00:00:00:")

BAD_SOURCE = DropReason(
    "bad_source",
    "frames from a MAC address that no host may have",
    "give the host a unicast address that is not one of the controller's own",
)
TOO_MANY_HOSTS = DropReason(
    "learning_limit",
    "frames from new MAC addresses, beyond 50 a second on one port",
    "look for a host that invents addresses, or for two with the same one",
)


class Learning:
    def __init__(self, scheduler: Scheduler, network: Network, drops: Drops) -> None:
        self._scheduler = scheduler
        self._network = network
        self._hosts = network.hosts
        self._drops = drops
        self._changes = Throttle(rate=50, burst=600)  # each takes rules
        network.topology.cable_found.connect(self._cables_found)

    def learn(self, port: Port, frame: Frame) -> bool:
        """Take note of a frame's sender, and tell whether the frame may go on."""
        hosts, mac, now = self._hosts, frame.source, self._scheduler.now
        new = hosts.port_of_mac(mac) != port
        if new and (is_group(mac) or mac.startswith(_OUR_PREFIXES) or self._is_a_nats(mac)):
            self._drops.count(BAD_SOURCE, port[0], example=mac)
            return False
        if new and not self._changes.allows(port, now):
            self._drops.count(TOO_MANY_HOSTS, port[0], example=f"port {port[1]}")
            return False
        hosts.learn_mac(mac, port)
        address = frame.neighbour.claimed if frame.neighbour else None
        # A router sends from the addresses of others, so a packet's source counts only for want of better.
        if new and not frame.neighbour and frame.source_ip and not hosts.port_of(frame.source_ip):
            address = frame.source_ip
        unknown = address is not None and hosts.mac_of(address) != mac
        if address and unknown and is_unicast(address) and (new or self._changes.allows(port, now)):
            hosts.learn_address(address, mac)
        return True

    def _is_a_nats(self, mac: str) -> bool:
        address = nat_address_of(mac)
        pools = (function.addresses for function in self._network.scenario.functions.values())
        return address is not None and any(pool and address in pool for pool in pools)

    def _cables_found(self, wires: list[Wire]) -> None:
        for wire in wires:
            self._hosts.forget_port((wire.dpid, wire.port))
            self._hosts.forget_port((wire.peer, wire.peer_port))


def is_unicast(address: str) -> bool:
    ip = ip_address(address)
    return not (ip.is_unspecified or ip.is_multicast or ip.is_reserved or ip.is_loopback)
