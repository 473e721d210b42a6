"""Compare matches, and find services that no packet can reach."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from itertools import product

from solver.model import PROTOCOLS, Match, Service, Subnet
from solver.scenario.values import Mistake
from solver.scenario.wording import quote

# A set of packets: one range, both ends included, per header field.
_Box = tuple[tuple[int, int], ...]


def ip_versions(match: Match) -> tuple[int, ...]:
    """Return the IP versions whose packets can match."""
    subnet = match.src or match.dst
    return (subnet.version,) if subnet else (4, 6)


def mirror(match: Match) -> Match:
    """Return the match for the packets that go the other way."""
    return replace(match, src=match.dst, dst=match.src, src_port=match.dst_port, dst_port=match.src_port)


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
    return _boxes(service.match) + (_boxes(mirror(service.match)) if service.symmetric else [])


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
