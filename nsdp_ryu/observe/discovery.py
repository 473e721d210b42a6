"""Finds cables with signed LLDP probes, and notices those that die without a port event.

A cable counts once a fresh probe has crossed it in each direction, and neither has shown a shared segment.
Ports with hosts send no probes and end no cable, so a host cannot forge a cable, nor make one by passing real
probes to another host.

A full queue drops and delays probes too, even after its traffic has moved away. So while they go
missing, the far switch is asked how many packets the cable has brought it, and the cable stays for as long as
that number grows.
"""

from __future__ import annotations

import hmac
import os
import struct
from collections import OrderedDict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

from nsdp_ryu.observe import frames
from nsdp_ryu.observe.segments import Segments
from nsdp_ryu.observe.topology import Port, Topology
from nsdp_ryu.scheduler import Agenda, Scheduler, Signal

_CLAIM = struct.Struct("!QId")  # dpid, port, time sent
_FRESH = 3.0
_MISSES, _RETRY = 12, 0.1
# Flow counters lag by up to 0.5 s: after this many misses they have caught up, and have time to move again.
_DOUBT = 4
_FEWEST_ARRIVALS = 4  # fewer may be the chatter of a device on the way
_SEGMENT_LIFETIME = 3.5  # probe intervals
# Each probe comes back as a packet-in, so they are paced.
_PROBES_PER_TICK = 30


@dataclass
class _Prober:
    misses: int = 0
    heard_at: Port | None = None
    heard_when: float = 0.0
    arrivals: int | None = None  # the far end's count at the last sign of life, unless that was a probe


class Discovery:
    def __init__(self, scheduler: Scheduler, topology: Topology, is_edge: Callable[[Port], bool]) -> None:
        self.doubted: Signal[Port] = Signal(scheduler)  # where arrivals should be counted
        self.segments = Segments(topology, is_edge)
        self._topology = topology
        self._is_edge = is_edge
        self._secret = os.urandom(32)
        self._probers: dict[Port, _Prober] = {}
        self._agenda: Agenda[Port] = Agenda()
        self._soon: OrderedDict[Port, None] = OrderedDict()  # ahead of the agenda

    def probe_soon(self, port: Port) -> None:
        """Start probing a port, ahead of the routine probes."""
        self._probers.setdefault(port, _Prober()).misses = 0
        self._soon[port] = None

    def due(
        self, now: float, interval: float, share: float, busy: Callable[[int], bool]
    ) -> list[tuple[Port, bytes]]:
        """Return the probes to send now, the routine ones at a ``share`` of their pace.

        A switch that is ``busy`` with rules is late, not silent.
        """
        first = list(islice(self._probes(self._take_soon(), now, interval, busy), _PROBES_PER_TICK))
        routine = round(share * (_PROBES_PER_TICK - len(first)))
        return [*first, *islice(self._probes(self._agenda.take_due(now), now, interval, busy), routine)]

    def _take_soon(self) -> Iterator[Port]:
        while self._soon:
            yield self._soon.popitem(last=False)[0]

    def _probes(
        self, ports: Iterator[Port], now: float, interval: float, busy: Callable[[int], bool]
    ) -> Iterator[tuple[Port, bytes]]:
        for port in ports:
            if not (self._topology.online(port[0]) and self._topology.live(*port)):
                self._probers.pop(port, None)
            if (prober := self._probers.get(port)) is None:
                continue
            wire = self._topology.wires.get(port)
            watched = wire is not None and self._topology.usable(wire)
            if wire and watched and prober.misses >= _MISSES:
                self._topology.cut(port)
                prober.heard_at = None
            elif not (wire and watched and (busy(wire.dpid) or busy(wire.peer))):
                prober.misses += 1
                if wire and watched and prober.misses >= _DOUBT:
                    self.doubted.emit((wire.peer, wire.peer_port))
            # A new port is tried again soon too: its far end may have come up a moment later.
            self._agenda.set(port, now + (_RETRY if watched or prober.misses < 3 else interval))
            if wire and not watched:
                prober.misses = 3
            if not self._is_edge(port):
                claim = _CLAIM.pack(*port, now)
                yield port, frames.lldp((claim + self._sign(claim)).hex().encode(), port[1])

    def heard(self, at: Port, probe: frames.Lldp, now: float, interval: float) -> None:
        """Take an LLDP frame that came in by a port."""
        origin, sent = self._origin(probe, now)
        if origin is None or origin not in self._probers or origin == at or self._is_edge(origin):
            return
        if not (self._topology.live(*at) and self._topology.live(*origin)):
            return
        self.segments.heard(origin, sent, at, now, _SEGMENT_LIFETIME * interval)
        prober = self._probers[origin]
        prober.misses, prober.heard_at, prober.heard_when, prober.arrivals = 0, at, now, None
        self._agenda.set(origin, now + interval)
        if origin in self.segments or at in self.segments:
            prober.heard_at = None
            return
        # The probe that went the other way must have had time to be heard at a second port too.
        back = self._probers.get(at)
        if back and back.heard_at == origin and now - _FRESH < back.heard_when <= sent:
            self._topology.connect(origin, at)
        elif at not in self._topology.wires:
            self.probe_soon(at)
            self._soon.move_to_end(at, last=False)  # while the probe that was just heard is fresh

    def counted(self, at: Port, arrivals: int) -> None:
        """Take a count of the packets that have come in by a port. It falls when rules are removed."""
        wire = self._topology.wires.get(at)
        prober = self._probers.get((wire.peer, wire.peer_port)) if wire else None
        if prober is None:
            return
        if prober.arrivals is None or arrivals < prober.arrivals:
            prober.arrivals = arrivals
        elif arrivals >= prober.arrivals + _FEWEST_ARRIVALS:
            prober.misses, prober.arrivals = 0, arrivals

    def _origin(self, probe: frames.Lldp, now: float) -> tuple[Port | None, float]:
        """Return the port that sent a probe and when, or no port if it is forged or old."""
        try:
            token = bytes.fromhex(probe.chassis.decode())
        except ValueError:
            return None, 0.0
        claim, signature = token[: _CLAIM.size], token[_CLAIM.size :]
        if not hmac.compare_digest(signature, self._sign(claim)):
            return None, 0.0
        dpid, port, sent = _CLAIM.unpack(claim)
        return (dpid, port) if now - sent < _FRESH else None, sent

    def _sign(self, claim: bytes) -> bytes:
        return hmac.digest(self._secret, claim, "sha256")[:16]
