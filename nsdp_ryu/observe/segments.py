"""Recognises ports that share a segment, such as a hub or a bridge that floods LLDP.

A cable joins two switches and nothing else. So a probe shows a segment when it is heard at two ports, at a
port that has hosts, or at its own switch. Labels cannot cross a segment, since every switch on it would read
them as its own. One of its ports stays open for its hosts, and the others are blocked, or floods would loop.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from nsdp_ryu.observe.topology import Port, Topology


@dataclass(eq=False)
class Segment:
    since: float
    ports: dict[Port, float]  # with the time until which each counts as being on it


class Segments:
    def __init__(self, topology: Topology, has_hosts: Callable[[Port], bool]) -> None:
        self.found: list[Segment] = []
        self._topology = topology
        self._has_hosts = has_hosts
        self._first_heard: dict[Port, tuple[float, Port]] = {}  # of each port's last probe: when sent, where

    def __contains__(self, port: Port) -> bool:
        return any(port in segment.ports for segment in self.found)

    def heard(self, origin: Port, sent: float, at: Port, now: float, lifetime: float) -> None:
        """Take a probe that has come in. What it shows of a segment holds for ``lifetime``."""
        last_sent, first = self._first_heard.get(origin, (None, at))
        if last_sent != sent:
            self._first_heard[origin], first = (sent, at), at
        if first != at or origin[0] == at[0] or self._has_hosts(at):
            self._join(dict.fromkeys((origin, first, at), now + lifetime), now)

    def expire(self, now: float) -> None:
        for segment in self.found:
            segment.ports = {
                port: until
                for port, until in segment.ports.items()
                if until > now and self._topology.live(*port)
            }
        self.found = [segment for segment in self.found if len(segment.ports) > 1]
        self._block()

    def _join(self, ports: dict[Port, float], now: float) -> None:
        joined = Segment(now, ports)
        for segment in [one for one in self.found if not one.ports.keys().isdisjoint(ports)]:
            self.found.remove(segment)
            joined = Segment(min(segment.since, joined.since), {**segment.ports, **joined.ports})
        self.found.append(joined)
        for port in ports:
            self._topology.cut(port)
        self._block()

    def _block(self) -> None:
        # A port with hosts is never blocked, or a host could cut off another by passing probes on.
        blocked: set[Port] = set()
        for segment in self.found:
            kept_open = set(filter(self._has_hosts, segment.ports)) or {min(segment.ports)}
            blocked |= segment.ports.keys() - kept_open
        self._topology.blocked = blocked
