"""Sends a frame to every host, with one packet-out for each switch.

No copy is sent over a known cable, so none can loop or arrive twice, however the topology changes. A cable
that has not been found yet looks like a host's port, and a copy does cross it. That copy is known by its
bytes at the other end, and goes no further.
"""

from __future__ import annotations

from collections import OrderedDict

from nsdp_ryu.control.actions import Outbox, PacketOut
from nsdp_ryu.control.drops import Drops
from nsdp_ryu.control.network import Network
from nsdp_ryu.control.throttle import Throttle
from nsdp_ryu.control.vnfs.placement import Placement
from nsdp_ryu.observe.topology import Port
from nsdp_ryu.rules.drop_reasons import DropReason
from nsdp_ryu.scheduler import Scheduler

# How long a flooded frame may take to come back. A host that has moved may well repeat its last frame,
# so the time is short on ports that are known to have hosts.
_ECHO_SECONDS, _ECHO_SECONDS_AMONG_HOSTS = 3.0, 0.25
# On a network of more switches than this, a port may flood less than its meter lets through.
_FULL_RATE_SWITCHES = 10
_BURST_SECONDS = 3

TOO_MANY_FLOODS = DropReason(
    "flood_limit",
    "broadcast, multicast or unknown-unicast frames over their port's limit",
    "find the sender, or raise controller.packet_in_rate",
)


class Flooding:
    def __init__(
        self, scheduler: Scheduler, network: Network, outbox: Outbox, drops: Drops, placement: Placement
    ) -> None:
        self._scheduler = scheduler
        self._network = network
        self._outbox = outbox
        self._drops = drops
        self._placement = placement
        self._recent: OrderedDict[int, tuple[float, Port]] = OrderedDict()  # when, and from where
        self._floods = Throttle(rate=0, burst=0)
        scheduler.every(1.0, self._forget_old)

    def faces_hosts(self, port: Port) -> bool:
        topology = self._network.topology
        taken = port in topology.wires or port in topology.blocked or self._placement.inventory.site_on(port)
        return topology.live(*port) and not taken

    def flood(self, data: bytes, origin: Port) -> None:
        """Send a frame to every host that cables join to ``origin``, but not back out of that port."""
        topology, now = self._network.topology, self._scheduler.now
        share = min(1.0, _FULL_RATE_SWITCHES / len(topology.switches))
        self._floods.rate = share * self._network.settings.packet_in_rate
        self._floods.burst = max(1.0, _BURST_SECONDS * self._floods.rate)
        if not self._floods.allows(origin, now):
            self._drops.count(TOO_MANY_FLOODS, origin[0], example=f"port {origin[1]}")
            return
        digest = _digest(data)
        self._recent[digest] = now, origin
        self._recent.move_to_end(digest)
        # The ports are chosen in the step that sends the copies, since a cable may be found before then.
        self._scheduler.call_soon(lambda: self._send_copies(data, origin))

    def _send_copies(self, data: bytes, origin: Port) -> None:
        topology = self._network.topology
        for dpid in filter(topology.online, self._joined_to(origin[0])):
            places = ((dpid, port) for port in topology.switches[dpid].ports)
            ports = [place[1] for place in places if place != origin and self._takes_floods(place)]
            if ports:
                self._outbox.append(PacketOut(dpid, ports, data))

    def _takes_floods(self, port: Port) -> bool:
        """A copy sent over a cable that is only silent would come back as a host's frame."""
        if port in self._network.topology.silent:
            return self.faces_hosts(port) and port[1] in self._network.hosts.attached(port[0]).macs.values()
        return self.faces_hosts(port)

    def is_echo(self, data: bytes, port: Port) -> bool:
        """Tell whether a frame that came in by a port is a copy of one that was just flooded."""
        flooded = self._recent.get(_digest(data))
        if flooded is None:
            return False
        when, origin = flooded
        patient = self._network.topology.live(*origin) and not self._network.hosts.has_hosts(port)
        seconds = _ECHO_SECONDS if patient else _ECHO_SECONDS_AMONG_HOSTS
        return origin != port and self._scheduler.now < when + seconds

    def _joined_to(self, dpid: int) -> list[int]:
        """Return the switches that cables lead to from this one, nearest first."""
        topology = self._network.topology
        joined, seen = [dpid], {dpid}
        for near in joined:
            for port in topology.switches[near].ports if near in topology.switches else ():
                wire = topology.wires.get((near, port))
                if wire and wire.peer not in seen:
                    seen.add(wire.peer)
                    joined.append(wire.peer)
        return joined

    def _forget_old(self) -> None:
        oldest = self._scheduler.now - _ECHO_SECONDS
        while self._recent and next(iter(self._recent.values()))[0] < oldest:
            self._recent.popitem(last=False)


def _digest(data: bytes) -> int:
    return hash(data.rstrip(b"\0"))  # a short frame may come back padded
