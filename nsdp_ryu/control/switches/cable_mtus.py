"""Measures each cable's MTU, and reports those that cannot carry the hosts' packets with a label.

OpenFlow tells neither a port's MTU nor a host's. So cables are measured with probes, and where one does not
have the standard MTU, hosts are sent an ARP request padded to one byte more than that cable carries. A host
that answers can send packets that would be lost.
"""

from __future__ import annotations

import math
from itertools import islice

from nsdp_ryu.control.actions import Outbox, PacketOut
from nsdp_ryu.control.journal import Journal
from nsdp_ryu.control.network import Network
from nsdp_ryu.observe.mtu import LARGEST, STANDARD, MtuSearch
from nsdp_ryu.observe.topology import Port
from nsdp_ryu.rules import probes
from nsdp_ryu.rules.routes import Wire
from nsdp_ryu.scheduler import TICK, Agenda, Priority, Scheduler

_LABEL = 4  # bytes
_ROUNDS_PER_TICK = 4
_RETRY, _RECHECK = 0.5, 5.0  # seconds after a round with no answer, and after the search has ended
_REVIEW, _HOSTS_PER_REVIEW = 0.5, 20


class CableMtus:
    def __init__(self, scheduler: Scheduler, network: Network, journal: Journal, outbox: Outbox) -> None:
        self._scheduler = scheduler
        self._network = network
        self._journal = journal
        self._outbox = outbox
        self._searches: dict[Wire, MtuSearch] = {}
        self._agenda: Agenda[Wire] = Agenda()
        self._unusual: dict[Wire, int] = {}  # the MTUs that are not the standard one
        self._reported: set[Wire] = set()
        self._asked: dict[tuple[str, int], float] = {}  # by address and size: when
        self._answered: dict[int, float] = {}  # by size: when a host last did
        network.topology.cable_found.connect(self._cables_found)
        scheduler.every(TICK, self._send_probes)
        scheduler.every(_REVIEW, self._review)

    def probe_heard(self, port: Port, size: int) -> None:
        back = self._network.topology.wires.get(port)
        search = self._searches.get(back.reverse()) if back else None
        if back and search and search.heard(size):
            wire = back.reverse()
            self._set_due(wire, 0.0 if search.searching else _RECHECK)
            if search.mtu in (None, STANDARD, LARGEST):
                self._unusual.pop(wire, None)
            elif search.mtu:
                self._unusual[wire] = search.mtu

    def host_answered(self, frame: bytes) -> None:
        """Take the reply to a padded ARP request."""
        size = probes.size_answered(frame)
        if any(mtu + 1 == size for mtu in self._unusual.values()):
            self._answered[size] = self._scheduler.now

    def _cables_found(self, wires: list[Wire]) -> None:
        for wire in [*wires, *map(Wire.reverse, wires)]:
            self._searches[wire] = MtuSearch()
            self._set_due(wire, 0.0)

    def _set_due(self, wire: Wire, delay: float) -> None:
        self._agenda.set(wire, self._scheduler.now + delay)

    def _send_probes(self) -> None:
        topology = self._network.topology
        rounds = int(_ROUNDS_PER_TICK * self._scheduler.share(Priority.TELEMETRY))
        for wire in islice(self._agenda.take_due(self._scheduler.now), rounds):
            if not topology.intact(wire):
                del self._searches[wire]
                self._unusual.pop(wire, None)
                continue
            search = self._searches[wire]
            for size in search.next_round() if topology.usable(wire) else ():
                frame = probes.Probe(probes.Purpose.MTU, size).frame(tagged=True)
                self._outbox.append(PacketOut(wire.dpid, [wire.port], frame))
            self._set_due(wire, _RETRY if search.searching else _RECHECK)

    def _review(self) -> None:
        cables: dict[Wire, int] = {}
        for wire, mtu in self._unusual.items():
            cable = min(wire, wire.reverse())
            cables[cable] = min(mtu, cables.get(cable, mtu))
        self._ask_hosts({mtu + 1 for mtu in cables.values()})
        for cable in self._reported - cables.keys():
            self._journal.clear(("mtu", cable))
        self._reported = set(cables)
        for cable, mtu in cables.items():
            self._report(cable, mtu)

    def _ask_hosts(self, sizes: set[int]) -> None:
        now = self._scheduler.now
        self._asked = {
            key: when for key, when in self._asked.items() if when > now - _asking_interval(key[1])
        }
        for size in sizes:
            unasked = (
                (address, port)
                for address, port in self._network.hosts.addresses().items()
                if ":" not in address and (address, size) not in self._asked
            )
            for address, (dpid, port) in islice(unasked, _HOSTS_PER_REVIEW):
                self._asked[address, size] = now
                self._outbox.append(PacketOut(dpid, [port], probes.padded_arp(address, size)))

    def _report(self, cable: Wire, mtu: int) -> None:
        subject = "mtu", cable
        text = (
            f"the cable {self._network.describe_cable(cable)} carries packets of at most {mtu} bytes"
            f" beside the {_LABEL}-byte label"
        )
        cure = (
            f"set the hosts' MTU to {mtu}, or raise the MTU of the cable or of the network under its tunnel"
        )
        if self._answered.get(mtu + 1, -math.inf) > self._scheduler.now - 2.5 * _asking_interval(mtu + 1):
            self._journal.fault(subject, f"{text}, and hosts have a larger MTU; {cure}")
        elif mtu < STANDARD:
            self._journal.caution(subject, f"{text}; no host may have an MTU above {mtu}")
        else:
            self._journal.clear(subject)


def _asking_interval(size: int) -> float:
    """Where jumbo frames are set up well, every request is dropped as too long, so they should be rare."""
    return _RECHECK if size <= STANDARD else 60.0
