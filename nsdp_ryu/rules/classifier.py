"""Compiles the services' matches into rules that tag each packet with its traffic class."""

from __future__ import annotations

import socket
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from ipaddress import IPv4Address, summarize_address_range
from itertools import product
from typing import NamedTuple

from nsdp_ryu.rules.protocols import (
    ETHERTYPES,
    ICMP,
    ICMPV6,
    OPAQUE_IPV6_HEADERS,
    PORT_FIELDS,
    TCP,
    UDP,
)
from nsdp_ryu.rules.values import CLASSIFY, STEER, Fields, Flow, fields, fingerprint
from solver.model import Match, PortRange, Scenario, Service, Subnet

_TOP_PRIORITY, _LOWEST_PRIORITY = 65000, 1


class TrafficClass(NamedTuple):
    """A service as the switches know it. Editing its chain makes a new class, with new tags."""

    service: str
    chain: tuple[str, ...] = ()
    symmetric: bool = False
    two_way: bool = False  # symmetric, and headers cannot tell a reply from a request

    def tag(self, reply: bool) -> int:
        """Return the metadata that the classifier gives to its requests or its replies."""
        return _tag(self, reply and not self.two_way)


PLAIN = TrafficClass("")  # what no service matches


@lru_cache(maxsize=4096)
def _tag(traffic: TrafficClass, reply: bool) -> int:
    return fingerprint((tuple(traffic), reply))


class Direction(NamedTuple):
    """The requests or the replies of a class."""

    traffic: TrafficClass
    reply: bool = False

    @property
    def chain(self) -> tuple[str, ...]:
        return self.traffic.chain[::-1] if self.reply else self.traffic.chain


class _Clause(NamedTuple):
    match: Match  # has a protocol if it has ports
    direction: Direction | None  # None: drop
    priority: int = 0


class Classifier:
    """The classes of a scenario, and the rules that tell them apart."""

    def __init__(self, scenario: Scenario) -> None:
        self.ipv6 = scenario.controller.ipv6
        self.classes = {name: _class_of(service) for name, service in scenario.services.items()}
        written = [
            clause
            for name, service in scenario.services.items()
            for clause in _clauses(service, self.classes[name])
        ]
        self._unmatched = Direction(PLAIN) if scenario.controller.unmatched == "forward" else None
        directions = [*(clause.direction for clause in written), self._unmatched]
        self.directions = {d.traffic.tag(d.reply): d for d in directions if d}
        # For each IP version, what the switches try, in order.
        self._clauses = {
            4: list(self._ranked(written, 4)),
            6: list(self._ranked(written, 6)) if self.ipv6 else [_Clause(Match(), None, _TOP_PRIORITY)],
        }
        self._rows = [
            (priority, row, _tag_of(direction))
            for version, clauses in self._clauses.items()
            for match, direction, priority in clauses
            for row in _expand(match, version)
        ]
        self._rows.append((_LOWEST_PRIORITY, (), _tag_of(self._unmatched)))
        self.version = fingerprint(self._rows)

    def flows(self, dpid: int) -> list[Flow]:
        """Return the rules. They match on ``version``, so one other rule can switch them all at once."""
        return [
            Flow(
                dpid,
                CLASSIFY,
                priority,
                fields(metadata=self.version, **dict(match)),
                metadata=tag,
                goto=STEER if tag else None,
            )
            for priority, match, tag in self._rows
        ]

    def classify(self, packet: Match | None) -> Direction | None:
        """Return the class of a packet, or None if it is dropped.

        The packet is given as the narrowest match, or as None if it is not IP. With no address it is IPv4.
        """
        if packet is None:
            return self._unmatched
        clauses = self._clauses[_version(packet) or 4]
        return next((c.direction for c in clauses if _covers(c.match, packet)), self._unmatched)

    def _ranked(self, written: Sequence[_Clause], version: int) -> Iterator[_Clause]:
        """Give each clause a priority, and put before it those for the packets that hide what it asks."""
        clauses = [
            clause._replace(match=_for_version(clause.match, version))
            for clause in written
            if _version(clause.match) in (None, version)
        ]
        opaque: set[Match] = set()
        for position, (match, direction, _) in enumerate(clauses):
            priority = _TOP_PRIORITY - 2 * position
            portless = replace(match, src_port=None, dst_port=None)
            if _has_ports(match):
                # Open vSwitch shows every fragment with both ports 0.
                fragments = replace(match, src_port=(0, 0), dst_port=(0, 0))
                yield _Clause(fragments, self._safe_direction(portless, clauses[position:]), priority + 1)
            visible = replace(portless, protocol=None)
            if version == 6 and match.protocol is not None and visible not in opaque:
                opaque.add(visible)
                safe = self._safe_direction(visible, clauses[position:])
                for header in OPAQUE_IPV6_HEADERS:
                    yield _Clause(replace(visible, protocol=header), safe, priority + 1)
            yield _Clause(match, direction, priority)

    def _safe_direction(self, visible: Match, clauses: Sequence[_Clause]) -> Direction | None:
        """Choose a chain that holds, in order, every chain that a packet might belong to, or none."""
        candidates = []
        for match, direction, _ in (*clauses, _Clause(Match(), self._unmatched)):
            if _overlap(match, visible):
                if direction is None:
                    return None
                candidates.append(direction)
                if _covers(match, visible):
                    break
        longest = max(candidates, key=lambda direction: len(direction.chain))
        return longest if all(_within(other.chain, longest.chain) for other in candidates) else None


def _version(match: Match) -> int | None:
    subnet = match.src or match.dst
    return subnet.version if subnet else None


def _for_version(match: Match, version: int) -> Match:
    return replace(match, protocol=ICMPV6) if (match.protocol, version) == (ICMP, 6) else match


def _tag_of(direction: Direction | None) -> int | None:
    return direction.traffic.tag(direction.reply) if direction else None


def _class_of(service: Service) -> TrafficClass:
    match = service.match
    two_way = service.symmetric and match.src_port == match.dst_port and _overlap(match, _mirror(match))
    return TrafficClass(service.name, service.chain, service.symmetric, two_way)


def _mirror(match: Match) -> Match:
    return replace(match, src=match.dst, dst=match.src, src_port=match.dst_port, dst_port=match.src_port)


def _clauses(service: Service, traffic: TrafficClass) -> Iterator[_Clause]:
    match = service.match
    for protocol in (TCP, UDP) if match.protocol is None and _has_ports(match) else (match.protocol,):
        request = replace(match, protocol=protocol)
        yield _Clause(request, Direction(traffic))
        if service.symmetric and _mirror(request) != request:
            yield _Clause(_mirror(request), Direction(traffic, reply=not traffic.two_way))


def _has_ports(match: Match) -> bool:
    return bool(match.src_port or match.dst_port)


def _overlap(one: Match, other: Match) -> bool:
    """Tell whether a packet can match both, ports aside."""
    exact = (one.protocol, other.protocol), (one.dscp, other.dscp)
    networks = (one.src, other.src), (one.dst, other.dst)
    return all(a is None or b is None or a == b for a, b in exact) and all(
        a is None or b is None or a.overlaps(b) for a, b in networks
    )


def _covers(wide: Match, narrow: Match) -> bool:
    """Tell whether every packet of ``narrow`` matches ``wide``."""
    exact = (wide.protocol, narrow.protocol), (wide.dscp, narrow.dscp)
    networks = (wide.src, narrow.src), (wide.dst, narrow.dst)
    ports = (wide.src_port, narrow.src_port), (wide.dst_port, narrow.dst_port)
    return (
        all(a is None or a == b for a, b in exact)
        and all(a is None or not a.prefixlen or (b is not None and _inside(b, a)) for a, b in networks)
        and all(a is None or (b is not None and a[0] <= b[0] and b[1] <= a[1]) for a, b in ports)
    )


def _inside(inner: Subnet, outer: Subnet) -> bool:
    return inner.prefixlen >= outer.prefixlen and inner.network_address in outer


def _within(short: Sequence[str], long: Sequence[str]) -> bool:
    rest = iter(long)
    return all(function in rest for function in short)


def _expand(match: Match, version: int) -> Iterator[Fields]:
    common = {
        "eth_type": ETHERTYPES[version],
        "ip_proto": match.protocol,
        "ip_dscp": match.dscp,
        f"ipv{version}_src": _address_field(match.src),
        f"ipv{version}_dst": _address_field(match.dst),
    }
    name = PORT_FIELDS.get(match.protocol or 0)
    for src, dst in product(_port_masks(match.src_port), _port_masks(match.dst_port)):
        yield fields(**common, **{f"{name}_src": src, f"{name}_dst": dst})


def _address_field(subnet: Subnet | None) -> str | tuple[str, str] | None:
    """Return a subnet as an address, or an address and a mask, spelt as it comes back from a switch."""
    if subnet is None or not subnet.prefixlen:
        return None
    family = socket.AF_INET if subnet.version == 4 else socket.AF_INET6
    address, mask = (socket.inet_ntop(family, ip.packed) for ip in (subnet.network_address, subnet.netmask))
    return address if subnet.prefixlen == subnet.max_prefixlen else (address, mask)


def _port_masks(ports: PortRange | None) -> list[int | tuple[int, int] | None]:
    """Cover a range with masked values. Ports split into blocks just as addresses do."""
    if ports is None or ports == (0, 0xFFFF):
        return [None]
    blocks = summarize_address_range(IPv4Address(ports[0]), IPv4Address(ports[1]))
    masks = [(int(block.network_address), int(block.netmask) & 0xFFFF) for block in blocks]
    return [value if mask == 0xFFFF else (value, mask) for value, mask in masks]
