"""Reads the frames that switches send up, and writes those that the controller sends itself."""

from __future__ import annotations

import socket
import struct
from ipaddress import ip_network
from typing import NamedTuple

from nsdp_ryu.rules.protocols import (
    ARP,
    FRAGMENT,
    ICMPV6,
    IPV4,
    IPV6,
    LLDP,
    NEIGHBOUR_DISCOVERY,
    PORT_FIELDS,
)
from solver.model import Match

OUR_MAC = "02:6e:73:64:70:00"  # the source of the controller's own frames
BROADCAST = "ff:ff:ff:ff:ff:ff"

OUR_LINK_LOCAL = "fe80::6e:73ff:fe64:7000"
_NEAREST_BRIDGE = "01:80:c2:00:00:0e"
_ETHERNET = struct.Struct("!6s6sH")
_MIN_FRAME = 60
_LOCALLY_ASSIGNED = b"\x07"
_ARP = struct.Struct("!HHBBH6s4s6s4s")
_ARP_FOR_IPV4 = (1, IPV4, 6, 4)
_REQUEST, _REPLY = 1, 2
_IPV4_BYTES, _IPV6_BYTES = 20, 40
_ON_LINK = 255  # the hop limit that proves that no router has passed a packet on
_ECHO, _SOLICITATION, _ADVERTISEMENT = 128, 135, 136
_SOURCE_MAC_OPTION, _TARGET_MAC_OPTION = b"\1\1", b"\2\1"
_ROUTER_SOLICITED_OVERRIDE = 0xE0000000
_OPTION_HEADERS, _AUTHENTICATION = (0, 43, 60), 51


class Neighbour(NamedTuple):
    """What a message of ARP or of IPv6 neighbour discovery says."""

    claimed: str | None  # an address that the sender has
    wanted: str | None = None  # an address that it asks for


class Frame(NamedTuple):
    destination: str
    source: str
    ethertype: int
    source_ip: str | None = None
    destination_ip: str | None = None
    neighbour: Neighbour | None = None


class Lldp(NamedTuple):
    chassis: bytes


def is_group(mac: str) -> bool:
    """Tell whether a MAC address is a broadcast or multicast address."""
    return bool(int(mac[:2], 16) & 1)


def parse(data: bytes) -> Frame | Lldp | None:
    """Return what matters of a frame, or None if it is too short to be one."""
    if len(data) < _ETHERNET.size:
        return None
    destination, source, ethertype = _ETHERNET.unpack_from(data)
    ends, payload = (destination.hex(":"), source.hex(":")), data[_ETHERNET.size :]
    if ethertype == LLDP and len(payload) > 2:
        return Lldp(payload[3 : 2 + payload[1]])
    if ethertype == ARP:
        return Frame(*ends, ARP, neighbour=_read_arp(payload))
    if ethertype == IPV4 and len(payload) >= _IPV4_BYTES:
        return Frame(*ends, IPV4, _text(payload[12:16]), _text(payload[16:20]))
    if ethertype == IPV6 and len(payload) >= _IPV6_BYTES:
        return Frame(*ends, IPV6, _text(payload[8:24]), _text(payload[24:40]), _read_discovery(payload))
    return Frame(*ends, ethertype)


def ip_headers(data: bytes) -> Match | None:
    """Return a frame's headers as the classifier sees them, or None if it holds no IP packet."""
    frame, packet = parse(data), data[_ETHERNET.size :]
    if not isinstance(frame, Frame) or not frame.source_ip or not frame.destination_ip:
        return None
    if frame.ethertype == IPV4:
        fragment = int.from_bytes(packet[6:8], "big") & 0x3FFF
        dscp, protocol, transport = packet[1] >> 2, packet[9], packet[4 * (packet[0] & 15) :]
        transport = b"" if fragment else transport
    else:
        dscp = int.from_bytes(packet[:2], "big") >> 6 & 63
        protocol, transport = _skip_extension_headers(packet[6], packet[_IPV6_BYTES:])
    addresses = ip_network(frame.source_ip), ip_network(frame.destination_ip)
    if protocol not in PORT_FIELDS:
        return Match(protocol, *addresses, dscp=dscp)
    source, destination = struct.unpack_from("!HH", transport) if len(transport) >= 4 else (0, 0)
    return Match(protocol, *addresses, (source, source), (destination, destination), dscp)


def lldp(chassis: bytes, port: int) -> bytes:
    """Return an LLDP frame with the three required fields."""
    values = [_LOCALLY_ASSIGNED + chassis, _LOCALLY_ASSIGNED + str(port).encode(), struct.pack("!H", 5)]
    body = b"".join(struct.pack("!H", kind << 9 | len(v)) + v for kind, v in enumerate(values, 1))
    return _frame(_NEAREST_BRIDGE, OUR_MAC, LLDP, body + b"\0\0")


def search(mac: str, address: str) -> bytes:
    """Return a question that makes the host with this MAC address and IP address speak."""
    if ":" in address:
        body = bytes(4) + _packed(address) + _SOURCE_MAC_OPTION + _octets(OUR_MAC)
        return _frame(mac, OUR_MAC, IPV6, _icmpv6(OUR_LINK_LOCAL, address, _SOLICITATION, body))
    # With no sender address it leaves the host's cache alone (RFC 5227).
    return _frame(mac, OUR_MAC, ARP, _arp(_REQUEST, OUR_MAC, "0.0.0.0", "00:00:00:00:00:00", address))


def roll_call(mac: str) -> bytes:
    """Return an IPv6 ping to every node on a link, from ``mac``."""
    return _frame("33:33:00:00:00:01", mac, IPV6, _icmpv6(OUR_LINK_LOCAL, "ff02::1", _ECHO, bytes(4)))


def answer(question: Frame, mac: str) -> bytes:
    """Return the ARP reply or neighbour advertisement which says that the wanted address is at ``mac``."""
    asker, wanted = question.neighbour or (None, None)
    assert wanted, "only a question has an answer"
    if question.ethertype == ARP:
        reply = _arp(_REPLY, mac, wanted, question.source, asker or "0.0.0.0")
        return _frame(question.source, mac, ARP, reply)
    body = struct.pack("!I", _ROUTER_SOLICITED_OVERRIDE) + _packed(wanted) + _TARGET_MAC_OPTION + _octets(mac)
    return _frame(question.source, mac, IPV6, _icmpv6(wanted, asker or "ff02::1", _ADVERTISEMENT, body))


def _read_arp(payload: bytes) -> Neighbour | None:
    if len(payload) < _ARP.size:
        return None
    *form, operation, _, sender, _, target = _ARP.unpack_from(payload)
    if tuple(form) != _ARP_FOR_IPV4:
        return None
    asks = operation == _REQUEST and target != sender  # a request for one's own address announces it
    return Neighbour(_text(sender) if any(sender) else None, _text(target) if asks else None)


def _read_discovery(packet: bytes) -> Neighbour | None:
    # These messages cross no chain, so nothing that a host could take for anything else may pass as one.
    message = packet[_IPV6_BYTES:]
    if (packet[6], packet[7]) != (ICMPV6, _ON_LINK) or not message or message[0] not in NEIGHBOUR_DISCOVERY:
        return None
    sender = _text(packet[8:24]) if any(packet[8:24]) else None
    if message[0] not in (_SOLICITATION, _ADVERTISEMENT):
        return Neighbour(sender)
    if len(message) < 24:
        return None
    target = _text(message[8:24])
    return Neighbour(sender, target) if message[0] == _SOLICITATION else Neighbour(target)


def _skip_extension_headers(protocol: int, rest: bytes) -> tuple[int, bytes]:
    """Return the transport protocol and its header. As in a switch, no fragment shows that header."""
    fragment = False
    while protocol in (*_OPTION_HEADERS, _AUTHENTICATION, FRAGMENT) and len(rest) >= 8:
        if protocol == FRAGMENT:
            offset_and_flags, length = int.from_bytes(rest[2:4], "big"), 8
            if offset_and_flags >> 3:
                break
            fragment = fragment or bool(offset_and_flags)
        else:
            length = 4 * (rest[1] + 2) if protocol == _AUTHENTICATION else 8 * (rest[1] + 1)
        protocol, rest = rest[0], rest[length:]
    return protocol, b"" if fragment else rest


def _arp(operation: int, mac: str, address: str, to_mac: str, to_address: str) -> bytes:
    ends = _octets(mac), _packed(address), _octets(to_mac), _packed(to_address)
    return _ARP.pack(*_ARP_FOR_IPV4, operation, *ends)


def _icmpv6(source: str, destination: str, kind: int, body: bytes) -> bytes:
    addresses, length = _packed(source) + _packed(destination), 4 + len(body)
    covered = addresses + struct.pack("!IIBxxx", length, ICMPV6, kind) + body
    checksum = -int.from_bytes(covered, "big") % 0xFFFF  # the one's complement sum of its 16-bit words
    header = struct.pack("!IHBB", 6 << 28, length, ICMPV6, _ON_LINK) + addresses
    return header + struct.pack("!BxH", kind, checksum) + body


def _frame(target: str, source: str, kind: int, payload: bytes) -> bytes:
    return (_ETHERNET.pack(_octets(target), _octets(source), kind) + payload).ljust(_MIN_FRAME, b"\0")


def _octets(mac: str) -> bytes:
    return bytes.fromhex(mac.replace(":", ""))


def _packed(address: str) -> bytes:
    return socket.inet_pton(socket.AF_INET6 if ":" in address else socket.AF_INET, address)


def _text(address: bytes) -> str:
    return socket.inet_ntop(socket.AF_INET if len(address) == 4 else socket.AF_INET6, address)
