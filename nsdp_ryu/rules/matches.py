"""Compares the services' matches, and writes them as the fields that a switch matches on."""

from __future__ import annotations

import socket
from collections.abc import Iterator
from dataclasses import replace
from ipaddress import IPv4Address, summarize_address_range
from itertools import product

from nsdp_ryu.rules.protocols import ETHERTYPES, ICMP, ICMPV6, PORT_FIELDS, TCP, UDP
from nsdp_ryu.rules.values import Fields, fields
from solver.model import Match, PortRange, Subnet


def by_protocol(match: Match) -> list[Match]:
    """Return a match as those that a switch can have: ports with no protocol mean TCP and UDP."""
    protocols = (TCP, UDP) if match.protocol is None and has_ports(match) else (match.protocol,)
    return [replace(match, protocol=protocol) for protocol in protocols]


def ip_version(match: Match) -> int | None:
    subnet = match.src or match.dst
    return subnet.version if subnet else None


def for_version(match: Match, version: int) -> Match:
    return replace(match, protocol=ICMPV6) if (match.protocol, version) == (ICMP, 6) else match


def mirror(match: Match) -> Match:
    return replace(match, src=match.dst, dst=match.src, src_port=match.dst_port, dst_port=match.src_port)


def has_ports(match: Match) -> bool:
    return bool(match.src_port or match.dst_port)


def overlap(one: Match, other: Match) -> bool:
    """Tell whether a packet can match both, ports aside."""
    exact = (one.protocol, other.protocol), (one.dscp, other.dscp)
    networks = (one.src, other.src), (one.dst, other.dst)
    return all(a is None or b is None or a == b for a, b in exact) and all(
        a is None or b is None or a.overlaps(b) for a, b in networks
    )


def intersection(one: Match, other: Match) -> Match | None:
    """Return the match of the packets that fit both, if there are any."""
    if not overlap(one, other):
        return None
    src_port, dst_port = (
        (max(a[0], b[0]), min(a[1], b[1])) if a and b else a or b
        for a, b in ((one.src_port, other.src_port), (one.dst_port, other.dst_port))
    )
    if any(ports and ports[0] > ports[1] for ports in (src_port, dst_port)):
        return None
    src, dst = (
        max(filter(None, pair), key=lambda subnet: subnet.prefixlen, default=None)
        for pair in ((one.src, other.src), (one.dst, other.dst))
    )
    protocol = other.protocol if one.protocol is None else one.protocol
    return Match(protocol, src, dst, src_port, dst_port, other.dscp if one.dscp is None else one.dscp)


def covers(wide: Match, narrow: Match) -> bool:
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


def expand(match: Match, version: int) -> Iterator[Fields]:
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
