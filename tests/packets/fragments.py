"""IPv4 fragments made by hand, and what arrives of them at the lab's hosts."""

import itertools
import socket
import struct
from contextlib import suppress

_HEADER = struct.Struct("!BBHHHBBH4s4s")
_MORE = 0x2000
_identities = itertools.count(1)


def fragments(source, target, port, data, size=1480):
    """Return the IP packets of a UDP datagram, each with at most ``size`` bytes of it."""
    datagram = struct.pack("!HHHH", 40000, port, 8 + len(data), 0) + data
    identity, addresses = next(_identities), (socket.inet_aton(source), socket.inet_aton(target))
    packets = []
    for offset in range(0, len(datagram), size):
        piece = datagram[offset : offset + size]
        place = offset // 8 | (_MORE if offset + size < len(datagram) else 0)
        header = _HEADER.pack(
            0x45, 0, 20 + len(piece), identity, place, 64, socket.IPPROTO_UDP, 0, *addresses
        )
        packets.append(header + piece)
    return packets


def send(lab, host, packets):
    """Send IP packets as they are. The host fills in their checksums."""
    with lab.on(host):
        sender = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_RAW)
    with sender:
        for packet in packets:
            sender.sendto(packet, (socket.inet_ntoa(packet[16:20]), 0))


class Arrivals:
    """Records, in a ``with`` block, the fragments that reach a host, whatever their addresses."""

    def __init__(self, lab, host):
        with lab.on(host):
            self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(0x0800))
        self._socket.setsockopt(socket.SOL_SOCKET, 33, 1 << 26)  # SO_RCVBUFFORCE
        self._socket.setblocking(False)
        self._packets = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._socket.close()

    def holding(self, text):
        """Return the fragments so far that hold some bytes."""
        with suppress(BlockingIOError):
            while True:
                self._packets.append(self._socket.recv(2048))
        return [one for one in self._packets if _HEADER.unpack_from(one)[4] & 0x3FFF and text in one]
