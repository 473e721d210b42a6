"""The switches, their ports and the cables between them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from nsdp_ryu.rules.features import Feature
from nsdp_ryu.rules.routes import Wire
from nsdp_ryu.scheduler import Scheduler, Signal

Port = tuple[int, int]  # dpid and port number


@dataclass
class Switch:
    ports: dict[int, bool] = field(default_factory=dict)  # whether each is live
    addresses: dict[int, str] = field(default_factory=dict)  # each port's own MAC address
    max_meters: int = 0
    reassembles: bool = False  # its conntrack is known to make one packet of a datagram's fragments
    lacks: set[Feature] = field(default_factory=set)
    lost_at: float | None = None  # when its control connection went; it may well forward on

    @property
    def online(self) -> bool:
        return self.lost_at is None


class Topology:
    def __init__(self, scheduler: Scheduler) -> None:
        self.switches: dict[int, Switch] = {}
        self.wires: dict[Port, Wire] = {}  # by the port they leave from; a cable is two wires
        self.blocked: set[Port] = set()  # on a segment that another port serves: no frame is taken or sent
        self.silent: set[Port] = set()  # they had a cable and have stayed up, so it may still be there
        self.cable_lost: Signal[Wire] = Signal(scheduler)
        self.cable_found: Signal[Wire] = Signal(scheduler)
        self._seen: dict[tuple[int, int], set[int]] = {}

    def online(self, dpid: int) -> bool:
        switch = self.switches.get(dpid)
        return switch is not None and switch.lost_at is None

    def lacks(self, dpid: int, feature: Feature) -> bool:
        return dpid in self.switches and feature in self.switches[dpid].lacks

    def has_conntrack(self, dpid: int) -> bool:
        lacking = self.lacks(dpid, Feature.CONNTRACK) or self.lacks(dpid, Feature.TABLES)
        return dpid in self.switches and not lacking

    def live(self, dpid: int, port: int) -> bool:
        return dpid in self.switches and self.switches[dpid].ports.get(port, False)

    def intact(self, wire: Wire) -> bool:
        """Tell whether a wire carries packets, as far as we know."""
        return self.wires.get(wire[:2]) == wire

    def usable(self, wire: Wire) -> bool:
        """Tell whether new rules can be put along a wire."""
        return self.intact(wire) and self.online(wire.dpid) and self.online(wire.peer)

    def watched_wires(self) -> list[Wire]:
        """Return the wires of which a connected switch has an end. The others may well be gone."""
        return [wire for wire in self.wires.values() if self.online(wire.dpid) or self.online(wire.peer)]

    def usable_wires(self) -> list[Wire]:
        """Return the usable wires, parallel ones in the same order in both directions."""
        return sorted(filter(self.usable, self.wires.values()), key=lambda w: (_pair(w), _end(w), w))

    def lane(self, wire: Wire) -> int:
        """Return a cable's position among all those ever seen between its switches, by port number."""
        return sum(port < _end(wire) for port in self._seen[_pair(wire)])

    def set_ports(self, dpid: int, ports: Mapping[int, bool | None]) -> None:
        """Record ports as live, dead or, for None, removed."""
        for port, live in ports.items():
            if live is None:
                self.switches[dpid].ports.pop(port, None)
            else:
                self.switches[dpid].ports[port] = live
            if not live:
                self.unplug((dpid, port))

    def connect(self, one: Port, other: Port) -> None:
        wire = Wire(*one, *other)
        if not self.intact(wire):
            self.cut(one)
            self.cut(other)
            self.wires[one], self.wires[other] = wire, wire.reverse()
            self.silent -= {one, other}
            self._seen.setdefault(_pair(wire), set()).add(_end(wire))
            self.cable_found.emit(wire)

    def cut(self, port: Port) -> None:
        wire = self.wires.pop(port, None)
        if wire:
            del self.wires[wire.peer, wire.peer_port]
            self.silent |= {end for end in (port, (wire.peer, wire.peer_port)) if self.live(*end)}
            self.cable_lost.emit(wire)

    def unplug(self, port: Port) -> None:
        """Record that whatever was plugged into a port has certainly gone."""
        self.cut(port)
        self.silent.discard(port)


def _pair(wire: Wire) -> tuple[int, int]:
    return min(wire.dpid, wire.peer), max(wire.dpid, wire.peer)


def _end(wire: Wire) -> int:
    """Return the cable's port at the switch with the lower dpid."""
    return wire.port if wire.dpid < wire.peer else wire.peer_port
