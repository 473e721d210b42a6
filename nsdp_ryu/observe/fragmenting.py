"""Cuts a datagram that a switch has put together back into fragments, since no port would take it whole."""

from __future__ import annotations

import struct
import zlib

from nsdp_ryu.rules.protocols import FRAGMENT

_ETHERNET_BYTES, _IPV6_BYTES = 14, 40
_PIECE = 1216  # of payload; with the headers it fits the 1,280 bytes that every link carries
_MORE_IPV4 = 0x2000


def fragments(frame: bytes) -> list[bytes]:
    """Return the frames for an untagged frame that holds an IP packet."""
    ethernet, packet = frame[:_ETHERNET_BYTES], frame[_ETHERNET_BYTES:]
    if len(packet) <= _PIECE:
        return [frame]
    ipv4 = packet[0] >> 4 == 4
    size = 4 * (packet[0] & 15) if ipv4 else _IPV6_BYTES
    header, payload, identification = packet[:size], packet[size:], zlib.crc32(packet)
    frames = []
    for offset in range(0, len(payload), _PIECE):
        piece, more = payload[offset : offset + _PIECE], offset + _PIECE < len(payload)
        if ipv4:
            head = _ipv4_header(header, len(piece), offset // 8 | _MORE_IPV4 * more)
        else:
            head = header[:4] + struct.pack("!HB", 8 + len(piece), FRAGMENT) + header[7:]
            head += struct.pack("!BxHI", header[6], offset | more, identification)
        frames.append(ethernet + head + piece)
    return frames


def _ipv4_header(whole: bytes, payload_bytes: int, position: int) -> bytes:
    header = bytearray(whole)
    struct.pack_into("!H", header, 2, len(header) + payload_bytes)
    struct.pack_into("!H", header, 6, position)
    struct.pack_into("!H", header, 10, 0)
    struct.pack_into("!H", header, 10, -int.from_bytes(header, "big") % 0xFFFF)
    return bytes(header)
