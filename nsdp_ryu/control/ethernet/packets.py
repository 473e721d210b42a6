"""Handles packets that switches send up: learns hosts, answers ARP, opens demands.

A packet that has no rule yet is held, and put back through the switch's tables once it has one. So it takes
the same chain as the packets after it, and nothing is ever flooded or sent past a function.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Hashable
from ipaddress import IPv4Address

from nsdp_ryu.control.actions import Outbox, PacketOut
from nsdp_ryu.control.events import PacketIn
from nsdp_ryu.control.network import Network
from nsdp_ryu.control.routing.demands import Demands, EntryKey
from nsdp_ryu.control.routing.steering import Steering, Urgency
from nsdp_ryu.control.switches.probing import Probing
from nsdp_ryu.control.switches.switch_rules import SwitchKey, SwitchRules
from nsdp_ryu.control.throttle import Throttle
from nsdp_ryu.control.vnfs.placement import Placement
from nsdp_ryu.observe import frames
from nsdp_ryu.observe.topology import Port
from nsdp_ryu.rules.classifier import Direction
from nsdp_ryu.rules.values import DELIVER, PIPELINE
from nsdp_ryu.scheduler import Scheduler

_HOLD_SECONDS = 5.0
_HOLD_PER_PORT = 2000
_SEARCH_AGAIN = 0.5


class Packets:
    def __init__(
        self,
        scheduler: Scheduler,
        network: Network,
        outbox: Outbox,
        demands: Demands,
        placement: Placement,
        steering: Steering,
        switches: SwitchRules,
        probing: Probing,
    ) -> None:
        self._scheduler = scheduler
        self._network = network
        self._outbox = outbox
        self._demands = demands
        self._placement = placement
        self._steering = steering
        self._switches = switches
        self._probing = probing
        self._held: dict[Hashable, deque[tuple[float, PacketIn]]] = {}  # by what they wait for
        self._held_from: dict[Port, int] = {}
        self._searched: dict[str, float] = {}
        # These cost far more than a packet-in: a search goes to every switch, a host takes rules.
        self._searches = Throttle(rate=20, burst=600)
        self._new_hosts = Throttle(rate=50, burst=600)
        network.hosts.located.connect(self._located)
        scheduler.every(0.25, self._tick)

    def handle(self, packet: PacketIn, since: float | None = None) -> None:
        """Take a packet that has just come, or that has been held ``since`` some time."""
        port = (packet.dpid, packet.port)
        frame = frames.parse(packet.frame)
        since = self._scheduler.now if since is None else since
        if isinstance(frame, frames.Lldp):
            self._probing.heard(port, frame)
        elif isinstance(frame, frames.Ipv4) and packet.table == DELIVER:
            self._deliver(packet, frame, since)
        elif frame is None or not self._faces_hosts(port):
            return
        elif isinstance(frame, frames.Arp):
            self._arp(packet, frame, since)
        else:
            self._ipv4(packet, frame, since)

    def release(self, subject: Hashable) -> None:
        """Handle again the packets that waited for an address, a switch or a demand."""
        for since, packet in self._held.pop(subject, ()):
            self._unhold(packet)
            self.handle(packet, since)

    def relocate(self, key: EntryKey) -> None:
        """Move an entry to the demand it now belongs to, if its addresses are at another switch."""
        entry = self._demands.at(key.dpid)[key]
        egress = self._network.hosts.switch_of(key.prefix)
        if egress != entry.demand.key.ingress(not entry.reply):
            self._steering.remove_entry(key)
            if egress is not None:
                self._redirect(key, egress)

    def _located(self, addresses: list[str]) -> None:
        for address in addresses:
            for key in list(self._demands.towards(address)):
                self.relocate(key)
            self.release(address)

    def _redirect(self, key: EntryKey, egress: int) -> None:
        direction = self._network.classifier.directions.get(key.tag)
        if direction and key not in self._demands.at(key.dpid):
            entry = self._demands.enter(key, egress, direction, self._scheduler.now)
            entry.counted = None
            self._steering.review(entry.demand, Urgency.REPAIR)

    def _tick(self) -> None:
        now = self._scheduler.now
        for subject, queue in list(self._held.items()):
            while queue and queue[0][0] < now - _HOLD_SECONDS:
                self._unhold(queue.popleft()[1])
            if not queue:
                del self._held[subject]
        self._searched = {ip: when for ip, when in self._searched.items() if when > now - _SEARCH_AGAIN}

    def _arp(self, packet: PacketIn, arp: frames.Arp, since: float) -> None:
        hosts, port = self._network.hosts, (packet.dpid, packet.port)
        fresh = since == self._scheduler.now  # the sender of a held packet may have moved on
        if fresh and not self._learn(port, arp.mac, arp.source):
            return
        if not arp.request or arp.target == arp.source or not _is_unicast(arp.target):
            return
        mac = hosts.mac_of(arp.target)
        if mac is None:
            self._search(arp.target, packet, since)
        elif mac != arp.mac and hosts.port_of(arp.target) != port:
            self._outbox.append(PacketOut(packet.dpid, [packet.port], frames.arp_answer(arp, mac)))

    def _ipv4(self, packet: PacketIn, ip: frames.Ipv4, since: float) -> None:
        hosts, port = self._network.hosts, (packet.dpid, packet.port)
        if hosts.port_of_mac(ip.mac) != port:
            # Only ARP can take an address from another host; the source of a packet is too easily wrong.
            address = frames.NO_ADDRESS if hosts.port_of(ip.source) else ip.source
            if since != self._scheduler.now or not self._learn(port, ip.mac, address):
                return
        direction = self._switches.classifier.directions.get(packet.tag)
        if direction is None:
            if self._switches.current(packet.dpid):
                self._put_back(packet)
            else:
                self._hold(SwitchKey(packet.dpid), packet, since)
        elif _is_unicast(ip.target):
            self._enter(packet, ip, direction, since)

    def _enter(self, packet: PacketIn, ip: frames.Ipv4, direction: Direction, since: float) -> None:
        place = self._network.hosts.locate(ip.target)
        if place is None:
            self._search(ip.target, packet, since)
            return
        key = EntryKey(packet.dpid, packet.tag, place[1])
        entry = self._demands.at(packet.dpid).get(key)
        if entry is None:
            entry = self._demands.enter(key, place[0], direction, self._scheduler.now)
            self._steering.review(entry.demand, Urgency.NEW)
        entry.active_at = self._scheduler.now
        demand = entry.demand
        if entry.installed and demand.installed and demand.installed.routing:
            self._put_back(packet)
        else:
            self._hold(demand.key, packet, since)

    def _deliver(self, packet: PacketIn, ip: frames.Ipv4, since: float) -> None:
        """The packet has crossed its chain, but its host is new or has moved."""
        hosts = self._network.hosts
        port, home = hosts.port_of(ip.target), hosts.home(ip.target)
        if port is None:
            self._search(ip.target, packet, since)
            return
        self._outbox.append(PacketOut(port[0], [port[1]], packet.frame))
        if home and home[0] != port[0]:  # it has left its subnet's switch, and needs entries of its own
            for key in list(self._demands.towards(home[1])):
                self._redirect(key._replace(prefix=ip.target), port[0])

    def _learn(self, port: Port, mac: str, address: str) -> bool:
        hosts, believable = self._network.hosts, _is_unicast(address)
        if hosts.port_of_mac(mac) == port and (not believable or hosts.mac_of(address) == mac):
            return True
        if not self._new_hosts.allows(port, self._scheduler.now):
            return False
        hosts.learn_mac(mac, port)
        if believable:
            hosts.learn_address(address, mac, port)
        return True

    def _search(self, address: str, packet: PacketIn, since: float) -> None:
        """Ask for an address on every port that may have hosts, and hold the packet until it answers."""
        self._hold(address, packet, since)
        if address in self._searched or not self._searches.allows(
            (packet.dpid, packet.port), self._scheduler.now
        ):
            return
        self._searched[address] = self._scheduler.now
        frame = frames.arp_search(address)
        for dpid, switch in self._network.topology.switches.items():
            ports = [port for port in switch.ports if self._faces_hosts((dpid, port))]
            if ports and switch.online:
                self._outbox.append(PacketOut(dpid, ports, frame))

    def _put_back(self, packet: PacketIn) -> None:
        self._outbox.append(PacketOut(packet.dpid, [PIPELINE], packet.frame, packet.port))

    def _hold(self, subject: Hashable, packet: PacketIn, since: float) -> None:
        port = packet.dpid, packet.port
        if self._held_from.get(port, 0) < _HOLD_PER_PORT:
            self._held_from[port] = self._held_from.get(port, 0) + 1
            self._held.setdefault(subject, deque()).append((since, packet))

    def _unhold(self, packet: PacketIn) -> None:
        self._held_from[packet.dpid, packet.port] -= 1

    def _faces_hosts(self, port: Port) -> bool:
        topology = self._network.topology
        taken = port in topology.wires or port in topology.blocked or self._placement.site_on(port)
        return topology.live(*port) and not taken


def _is_unicast(address: str) -> bool:
    ip = IPv4Address(address)
    return not (ip.is_unspecified or ip.is_multicast or ip.is_reserved or ip.is_loopback)
