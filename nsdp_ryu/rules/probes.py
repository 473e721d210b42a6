"""The frames with which the controller tests cables and VNFs, and the rule that brings them back."""

from __future__ import annotations

import socket
import struct
from enum import IntEnum
from typing import NamedTuple

from nsdp_ryu.drivers.instruction import GATEWAY_MAC, ROUTER_SIDES
from nsdp_ryu.rules.tables import PUNT, Admit
from nsdp_ryu.rules.values import Flow

ETHERTYPE = 0x88B5  # IEEE's, for local experiments; IP filters let it by
SOURCE, TARGET = "02:6e:73:64:70:01", "02:6e:73:64:70:02"
METADATA = 1  # written by the rule, to see whether it comes back in the packet-in

_SOURCE, _TARGET, _GATEWAY = (bytes.fromhex(mac.replace(":", "")) for mac in (SOURCE, TARGET, GATEWAY_MAC))
_NEAR, _FAR = (socket.inet_aton(side.gateway) for side in ROUTER_SIDES)
_IPV4 = 0x0800
_TAG = struct.pack("!HH", 0x8100, 4094)
_BODY = struct.Struct("!HBH")  # ethertype, purpose and size
_ASKER = bytes.fromhex("026e7365")  # the start of the MAC address that asks hosts; its end is the size
_ARP_REQUEST = struct.pack("!HHHBBH", 0x0806, 1, 0x0800, 6, 4, 1)
SMALLEST = 46  # the least payload of an Ethernet frame


class Purpose(IntEnum):
    HEALTH = 1  # through a VNF
    MTU = 2  # over a cable
    SELF_TEST = 3  # through a switch's own tables
    REASSEMBLY = 4  # through its conntrack


class Probe(NamedTuple):
    purpose: int
    size: int = SMALLEST  # of the payload, as an MTU counts it

    def frame(self, tagged: bool) -> bytes:
        body = _BODY.pack(ETHERTYPE, self.purpose, self.size).ljust(2 + self.size, b"\0")
        return _TARGET + _SOURCE + _TAG * tagged + body


def is_for_prober(frame: bytes) -> bool:
    """Tell whether a frame is a probe or the answer to one, and so no host's traffic."""
    return frame[:6] == _TARGET or frame[:4] == _ASKER or _is_routed_probe(frame)


def routed_probe(mac: str) -> bytes:
    """Return a ping from one of a routing VNF's gateways to the other."""
    header = struct.pack("!BxH4xBBxx", 0x45, SMALLEST, 64, 1) + _NEAR + _FAR
    checksum = -int.from_bytes(header, "big") % 0xFFFF
    echo = struct.pack("!BxH", 8, 0xFFFF - (8 << 8))
    packet = header[:10] + checksum.to_bytes(2, "big") + header[12:] + echo
    ends = bytes.fromhex(mac.replace(":", "")) + _GATEWAY
    return ends + _IPV4.to_bytes(2, "big") + packet.ljust(SMALLEST, b"\0")


def _is_routed_probe(frame: bytes) -> bool:
    return frame[:6] == _GATEWAY and frame[12:14] == _IPV4.to_bytes(2, "big") and frame[30:34] == _FAR


def fragmented_probe() -> list[bytes]:
    """Return the two fragments of a small UDP datagram.

    Their checksums are wrong, so a conntrack that would hold them back refuses them instead.
    """
    headers = (struct.pack("!BxHHHBBxx", 0x45, 28, 1, at, 64, 17) + _NEAR + _FAR for at in (0x2000, 1))
    payloads = struct.pack("!HHHxx", 9, 9, 16), bytes(8)
    ethernet = _TARGET + _SOURCE + _IPV4.to_bytes(2, "big")
    return [ethernet + header + payload for header, payload in zip(headers, payloads)]


def padded_arp(address: str, size: int) -> bytes:
    """Return an ARP request that only a host with an MTU of ``size`` or more receives.

    Linux leaves four bytes of room for a tag beyond the MTU, so a tag of VLAN 0, which hosts ignore, fills
    them. With no sender address the request leaves the host's cache alone.
    """
    asker = _ASKER + size.to_bytes(2, "big")
    request = _ARP_REQUEST + asker + bytes(10) + socket.inet_aton(address)
    return b"\xff" * 6 + asker + struct.pack("!HH", 0x8100, 0) + request.ljust(2 + size, b"\0")


def size_answered(frame: bytes) -> int:
    """Return the size of the padded request that a frame answers, or 0."""
    return int.from_bytes(frame[4:6], "big") if frame[:4] == _ASKER else 0


def read_probe(frame: bytes) -> Probe | None:
    if _is_routed_probe(frame):
        return Probe(Purpose.HEALTH)
    if frame[:14] == fragmented_probe()[0][:14]:
        return Probe(Purpose.REASSEMBLY)
    body = frame[16:] if frame[12:14] == _TAG[:2] else frame[12:]
    if len(body) < _BODY.size:
        return None
    ethertype, purpose, size = _BODY.unpack_from(body)
    return Probe(purpose, size) if ethertype == ETHERTYPE else None


def probe_rules(dpid: int) -> list[Flow]:
    matches: list[dict[str, object]] = [
        {"eth_dst": TARGET, "eth_type": ETHERTYPE},
        {"eth_dst": GATEWAY_MAC, "eth_type": _IPV4, "ipv4_dst": ROUTER_SIDES[1].gateway},
    ]
    return [Admit.PROBE.flow(dpid, match, metadata=METADATA, goto=PUNT) for match in matches]
