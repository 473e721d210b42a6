"""Compiles the services' matches into rules that tag each packet with its traffic class."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from ipaddress import IPv4Address, IPv4Network, ip_network, summarize_address_range
from itertools import product
from typing import NamedTuple

from nsdp_ryu.rules.values import (
    CLASSIFY,
    STEER,
    Fields,
    Flow,
    Prefix,
    fields,
    fingerprint,
    prefix_of,
)
from solver.model import Match, PortRange, Scenario, Service

IPV4 = 0x0800
TCP, UDP, SCTP = 6, 17, 132
_PORT_FIELDS = {TCP: "tcp", UDP: "udp", SCTP: "sctp"}
_EVERYWHERE = ip_network("0.0.0.0/0")
_TOP_PRIORITY = 65000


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


class Classifier:
    """The classes of a scenario, and the rules that tell them apart."""

    def __init__(self, scenario: Scenario) -> None:
        self.classes = {name: _class_of(service) for name, service in scenario.services.items()}
        self._clauses = [
            clause
            for name, service in scenario.services.items()
            for clause in _clauses(service, self.classes[name])
        ]
        forward = scenario.controller.unmatched == "forward"
        self._clauses.append(_Clause(Match(), Direction(PLAIN) if forward else None))
        self.directions = {d.traffic.tag(d.reply): d for _, d in self._clauses if d}
        self._rows = list(self._compile())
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

    def classify(self, packet: Match) -> Direction | None:
        """Return the class of a packet, given as the narrowest match, or None if it is dropped."""
        return next(clause.direction for clause in self._clauses if _covers(clause.match, packet))

    def _compile(self) -> Iterator[tuple[int, Fields, int | None]]:
        for position, (match, direction) in enumerate(self._clauses):
            priority = _TOP_PRIORITY - 2 * position
            if _has_ports(match):
                # Open vSwitch shows every fragment with both ports 0.
                (fragments,) = _expand(replace(match, src_port=(0, 0), dst_port=(0, 0)))
                yield priority + 1, fragments, _tag_of(self._fragment_direction(position))
            for row in _expand(match):
                yield priority, row, _tag_of(direction)

    def _fragment_direction(self, position: int) -> Direction | None:
        """Choose a chain that holds every chain the fragment might belong to, in order, or none."""
        fragment = replace(self._clauses[position].match, src_port=None, dst_port=None)
        candidates = []
        for match, direction in self._clauses[position:]:
            if _overlap(match, fragment):
                if direction is None:
                    return None
                candidates.append(direction)
                if _covers(match, fragment):
                    break
        longest = max(candidates, key=lambda direction: len(direction.chain))
        return longest if all(_within(other.chain, longest.chain) for other in candidates) else None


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
        and all(a is None or a == _EVERYWHERE or (b is not None and b.subnet_of(a)) for a, b in networks)
        and all(a is None or (b is not None and a[0] <= b[0] and b[1] <= a[1]) for a, b in ports)
    )


def _within(short: Sequence[str], long: Sequence[str]) -> bool:
    rest = iter(long)
    return all(function in rest for function in short)


def _expand(match: Match) -> Iterator[Fields]:
    common = {
        "eth_type": IPV4,
        "ip_proto": match.protocol,
        "ip_dscp": match.dscp,
        "ipv4_src": _address_field(match.src),
        "ipv4_dst": _address_field(match.dst),
    }
    name = _PORT_FIELDS.get(match.protocol or 0)
    for src, dst in product(_port_masks(match.src_port), _port_masks(match.dst_port)):
        yield fields(**common, **{f"{name}_src": src, f"{name}_dst": dst})


def _address_field(network: IPv4Network | None) -> Prefix | None:
    return prefix_of(network) if network and network.prefixlen else None


def _port_masks(ports: PortRange | None) -> list[int | tuple[int, int] | None]:
    """Cover a range with masked values. Ports split into blocks just as addresses do."""
    if ports is None or ports == (0, 0xFFFF):
        return [None]
    blocks = summarize_address_range(IPv4Address(ports[0]), IPv4Address(ports[1]))
    masks = [(int(block.network_address), int(block.netmask) & 0xFFFF) for block in blocks]
    return [value if mask == 0xFFFF else (value, mask) for value, mask in masks]
