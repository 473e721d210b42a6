"""Gives out conntrack zones. All bridges of one Open vSwitch share its conntrack, so each must be unique."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain

from nsdp_ryu.rules.actions import Bits, Copy
from nsdp_ryu.rules.hops import written_fields
from nsdp_ryu.rules.routes import Wire
from nsdp_ryu.rules.tables import PORT, VISIT, ZONE, RouteLookUp, ZoneIn
from nsdp_ryu.rules.values import Flow, Rule, fingerprint

SCRATCH = 0xFFFF  # for entries that stand for no connection
PAIR_BITS = Bits(ZONE, 1, 15)  # a host's port has two zones, which the lowest bit tells apart
_HOST_PAIRS, _VNF_ZONES = range(1, 2**14), range(2**15, SCRATCH)
_HOST = -1  # in place of the number of a pass through a VNF


class Zones:
    """A port keeps its zones for as long as it exists, since they hold its connections' marks."""

    def __init__(self) -> None:
        self._given: dict[int, dict[tuple[int, int], int]] = {}  # by dpid, then by port and pass
        self._taken: set[int] = set()

    def of_host(self, dpid: int, port: int) -> int:
        """Return the number of the pair of zones of a port that faces hosts."""
        return self._zone(dpid, (port, _HOST), _HOST_PAIRS, fingerprint((dpid, port)))

    def of_vnf(self, wire: Wire, visit: int) -> int:
        """Return the zone for both directions of one pass through an instance."""
        low, high = sorted((wire.port, wire.peer_port))
        adopted = self._given.get(wire.dpid, {}).get((high, visit))
        return adopted or self._zone(
            wire.dpid, (low, visit), _VNF_ZONES, fingerprint((wire.dpid, low)) + visit
        )

    def host_ports(self, dpid: int) -> list[int]:
        return [port for port, visit in self._given.get(dpid, ()) if visit == _HOST]

    def release(self, dpid: int, port: int) -> None:
        given = self._given.get(dpid, {})
        for key in [key for key in given if key[0] == port]:
            self._taken.discard(given.pop(key))

    def adopt(self, rules: Iterable[Rule]) -> None:
        """Take over the zones that a switch's rules use. Of two ports with the same, the first keeps it."""
        for rule in (rule for rule in rules if isinstance(rule, Flow)):
            if match := ZoneIn.PORT.match_of(rule):
                key, (load, *_) = (match["in_port"], _HOST), rule.actions
                zone = load.source if isinstance(load, Copy) else None
            elif match := RouteLookUp.ROUTER.match_of(rule) or RouteLookUp.NAT.match_of(rule):
                key, zone = (match[PORT], match.get(VISIT, 0)), written_fields(rule.actions).get(ZONE)
            else:
                continue
            given = self._given.setdefault(rule.dpid, {})
            if isinstance(zone, int) and zone not in self._taken and key not in given:
                given[key] = zone
                self._taken.add(zone)

    def _zone(self, dpid: int, key: tuple[int, int], zones: range, wish: int) -> int:
        """The search starts at a hash, so that a port whose rules were lost most likely gets its old zone."""
        given, start = self._given.setdefault(dpid, {}), wish % len(zones)
        if key not in given:
            free = (zone for zone in chain(zones[start:], zones[:start]) if zone not in self._taken)
            given[key] = next(free, zones[start])
            self._taken.add(given[key])
        return given[key]
