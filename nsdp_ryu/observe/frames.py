"""Reads and writes the three kinds of frame that the controller handles itself."""

from __future__ import annotations

import socket
import struct
from typing import NamedTuple

_ETHERNET = struct.Struct("!6s6sH")
_ARP = struct.Struct("!HHBBH6s4s6s4s")
_ARP_FOR_IPV4 = (1, 0x0800, 6, 4)
_BROADCAST = "ff:ff:ff:ff:ff:ff"
_NEAREST_BRIDGE = "01:80:c2:00:00:0e"
_LOCALLY_ASSIGNED = b"\x07"
_MIN_FRAME = 60

OUR_MAC = "02:6e:73:64:70:00"  # the source of the controller's own frames
NO_ADDRESS = "0.0.0.0"


class Arp(NamedTuple):
    mac: str
    source: str
    target: str
    request: bool


class Ipv4(NamedTuple):
    mac: str
    source: str
    target: str


class Lldp(NamedTuple):
    chassis: bytes


def parse(frame: bytes) -> Arp | Ipv4 | Lldp | None:
    """Return what matters of a frame, or None if it is of another kind or cut short."""
    if len(frame) < _ETHERNET.size + 20:
        return None
    _, source, kind = _ETHERNET.unpack_from(frame)
    mac, payload = source.hex(":"), frame[_ETHERNET.size :]
    if kind == 0x88CC:
        return Lldp(payload[3 : 2 + payload[1]])
    if source[0] & 1 or mac == OUR_MAC:
        return None
    if kind == 0x0800:
        return Ipv4(mac, socket.inet_ntoa(payload[12:16]), socket.inet_ntoa(payload[16:20]))
    if kind == 0x0806 and len(payload) >= _ARP.size:
        *form, operation, _, sender, _, target = _ARP.unpack_from(payload)
        if tuple(form) == _ARP_FOR_IPV4:
            return Arp(mac, socket.inet_ntoa(sender), socket.inet_ntoa(target), operation == 1)
    return None


def lldp(chassis: bytes, port: int) -> bytes:
    """Return an LLDP frame with the three required fields."""
    values = [_LOCALLY_ASSIGNED + chassis, _LOCALLY_ASSIGNED + str(port).encode(), struct.pack("!H", 5)]
    body = b"".join(struct.pack("!H", kind << 9 | len(v)) + v for kind, v in enumerate(values, 1))
    return _frame(_NEAREST_BRIDGE, OUR_MAC, 0x88CC, body + b"\0\0")


def arp_search(address: str) -> bytes:
    """Ask who has an address. With no sender address it leaves the hosts' caches alone (RFC 5227)."""
    return _frame(_BROADCAST, OUR_MAC, 0x0806, _arp(1, OUR_MAC, NO_ADDRESS, "00:00:00:00:00:00", address))


def arp_answer(request: Arp, mac: str) -> bytes:
    return _frame(request.mac, mac, 0x0806, _arp(2, mac, request.target, request.mac, request.source))


def _arp(operation: int, mac: str, address: str, to_mac: str, to_address: str) -> bytes:
    ends = _octets(mac), socket.inet_aton(address), _octets(to_mac), socket.inet_aton(to_address)
    return _ARP.pack(*_ARP_FOR_IPV4, operation, *ends)


def _frame(target: str, source: str, kind: int, payload: bytes) -> bytes:
    return (_ETHERNET.pack(_octets(target), _octets(source), kind) + payload).ljust(_MIN_FRAME, b"\0")


def _octets(mac: str) -> bytes:
    return bytes.fromhex(mac.replace(":", ""))
