"""Read a service's match, and find services that no packet can reach."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import product
from typing import Any

from solver.model import Match, PortRange, Service, Subnet
from solver.scenario import values
from solver.scenario.values import Fields, Mistake
from solver.scenario.wording import quote, suggest

_KEYS = ("protocol", "src", "dst", "src_port", "dst_port", "dscp")
PROTOCOLS = {"icmp": 1, "tcp": 6, "udp": 17, "icmpv6": 58, "sctp": 132}
_WITH_PORTS = (None, 6, 17, 132)
_read_port = values.whole(0, 65535)

# A set of packets: one range, both ends included, per header field.
_Box = tuple[tuple[int, int], ...]


def read_match(value: Any) -> Match:
    fields = Fields(value, _KEYS)
    match = Match(
        protocol=fields.get("protocol", _read_protocol, None),
        src=fields.get("src", values.subnet, None),
        dst=fields.get("dst", values.subnet, None),
        src_port=fields.get("src_port", _read_ports, None),
        dst_port=fields.get("dst_port", _read_ports, None),
        dscp=fields.get("dscp", values.whole(0, 63), None),
    )
    for key in ("src_port", "dst_port"):
        if key in fields and match.protocol not in _WITH_PORTS:
            raise Mistake("ports need the protocol tcp, udp or sctp, or none for both TCP and UDP", key)
    if match.src and match.dst and match.src.version != match.dst.version:
        raise Mistake("'src' and 'dst' must both be IPv4 or both IPv6; give each its own service", "dst")
    if ip_versions(match) == (4,) and fields.get("protocol", values.text, "").strip().lower() == "icmpv6":
        raise Mistake("icmpv6 cannot match IPv4 addresses; write icmp", "protocol")
    return match


def ip_versions(match: Match) -> tuple[int, ...]:
    """Return the IP versions whose packets can match."""
    subnet = match.src or match.dst
    return (subnet.version,) if subnet else (4, 6)


def _read_protocol(value: Any) -> int:
    word = values.text(value).strip().lower()
    if word in PROTOCOLS:
        return PROTOCOLS[word]
    if word[:1].isalpha():
        raise Mistake(f"unknown protocol {quote(value)}{suggest(word, [*PROTOCOLS, 'a number'])}")
    return values.whole(0, 255)(word)


def _read_ports(value: Any) -> PortRange:
    if values.is_list(value):
        raise Mistake("expected one port or a range such as 8000-8100; other ports need their own service")
    word = values.text(value).strip()
    ends = re.fullmatch(r"(\d+) *[-\u2013] *(\d+)", word)
    low, high = map(_read_port, ends.groups() if ends else (word, word))
    if low > high:
        raise Mistake(f"the range {quote(word)} runs backwards")
    if high == 0:
        raise Mistake("port 0 cannot be matched: switches report it for IP fragments")
    return max(low, 1), high


def covers(outer: Match, inner: Match, version: int) -> bool:
    """Tell whether ``outer`` takes every packet of ``inner``. Both must allow this IP version."""
    return _within(_boxes_of_version(inner, version), _boxes_of_version(outer, version))


def overlaps(first: Match, second: Match, version: int) -> bool:
    """Tell whether some packet fits both matches. Both must allow this IP version."""
    pairs = product(_boxes_of_version(first, version), _boxes_of_version(second, version))
    return not all(_are_disjoint(box, other) for box, other in pairs)


def refuse_hidden(services: Iterable[Service], ipv6: bool) -> None:
    """Refuse a service whose every packet one earlier service takes, as requests or as replies."""
    earlier: list[tuple[Service, list[_Box], list[_Box]]] = []
    for service in services:
        boxes = _wanted(service.match, ipv6)
        for other, requests, taken in earlier:
            if _within(boxes, taken):
                replies = "" if _within(boxes, requests) else ", counting its replies,"
                cause = (
                    f"{quote(service.name)} can never match: {quote(other.name)} comes first and hides it: "
                    f"it takes{replies} all these packets; swap them or give each its own 'match'"
                )
                raise Mistake(cause, service.name)
        earlier.append((service, _boxes(service.match), _taken(service)))


def hidden_jointly(services: Iterable[Service], ipv6: bool) -> list[str]:
    """Name the services whose every packet the earlier ones take between them."""
    hidden = []
    taken: list[_Box] = []
    for service in services:
        if _covered(_wanted(service.match, ipv6), taken):
            hidden.append(service.name)
        taken += _taken(service)
    return hidden


def _covered(left: list[_Box], cuts: list[_Box]) -> bool:
    # One packet that gets through settles it, and the lowest one nearly always does.
    if not _within([tuple((low, low) for low, _ in box) for box in left], cuts):
        return False
    for cut in cuts:
        left = [piece for box in left for piece in _subtract(box, cut)]
        if not 0 < len(left) < 50:  # this is only advice, so give up on a service cut into many pieces
            break
    return not left


def _taken(service: Service) -> list[_Box]:
    match = service.match
    if not service.symmetric:
        return _boxes(match)
    replies = replace(match, src=match.dst, dst=match.src, src_port=match.dst_port, dst_port=match.src_port)
    return _boxes(match) + _boxes(replies)


def _wanted(match: Match, ipv6: bool) -> list[_Box]:
    """Return the packets that a match is for. With IPv6 off, one with no addresses is for IPv4."""
    return _boxes(match) if ipv6 else _boxes_of_version(match, ip_versions(match)[0])


def _boxes(match: Match) -> list[_Box]:
    return [box for version in ip_versions(match) for box in _boxes_of_version(match, version)]


def _boxes_of_version(match: Match, version: int) -> list[_Box]:
    if match.protocol == PROTOCOLS["icmp"] and version == 6:
        protocols = [(PROTOCOLS["icmpv6"], PROTOCOLS["icmpv6"])]
    elif match.protocol is not None:
        protocols = [(match.protocol, match.protocol)]
    else:
        protocols = [(6, 6), (17, 17)] if match.src_port or match.dst_port else [(0, 255)]
    dscp = (0, 63) if match.dscp is None else (match.dscp, match.dscp)
    ports = match.dst_port or (0, 65535), match.src_port or (0, 65535)
    addresses = _span(match.dst, version), _span(match.src, version)
    return [(*ports, *addresses, protocol, dscp, (version, version)) for protocol in protocols]


def _span(subnet: Subnet | None, version: int) -> tuple[int, int]:
    if subnet is None:
        return 0, 2 ** (32 if version == 4 else 128) - 1
    return int(subnet.network_address), int(subnet.broadcast_address)


def _within(boxes: list[_Box], others: list[_Box]) -> bool:
    return all(any(_contains(other, box) for other in others) for box in boxes)


def _contains(outer: _Box, inner: _Box) -> bool:
    return all(low <= first and last <= high for (low, high), (first, last) in zip(outer, inner))


def _are_disjoint(box: _Box, other: _Box) -> bool:
    return any(last < low or high < first for (first, last), (low, high) in zip(box, other))


def _subtract(box: _Box, cut: _Box) -> list[_Box]:
    if _are_disjoint(box, cut):
        return [box]
    pieces = []
    for axis, (low, high) in enumerate(cut):
        before, (first, last), after = box[:axis], box[axis], box[axis + 1 :]
        if first < low:
            pieces.append((*before, (first, low - 1), *after))
        if high < last:
            pieces.append((*before, (high + 1, last), *after))
        box = (*before, (max(first, low), min(last, high)), *after)
    return pieces
