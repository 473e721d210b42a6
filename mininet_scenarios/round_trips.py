"""Round-trip times, from a stamp in one of a demand's own frames and its echo.

The kernel notes when each arrives, so the time that they wait for this process is left out.
"""

from __future__ import annotations

import socket
import struct
import time
from dataclasses import dataclass

REQUEST, ECHO = b"rtt?", b"rtt!"

_SO_TIMESTAMPNS = 35
_TIMESPEC = struct.Struct("@ll")
_STAMP = struct.Struct("!4sId")


@dataclass(frozen=True)
class Stamp:
    """``seconds`` is how long the request, and then its echo, have been on their way."""

    stream: int
    seconds: float = 0.0

    def pack(self, kind: bytes) -> bytes:
        return _STAMP.pack(kind, self.stream, time.time() - self.seconds)


def note_arrivals(receiver: socket.socket) -> None:
    """Prepare a socket for ``receive``. Those that it accepts are prepared too."""
    receiver.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)


def receive(receiver: socket.socket, kind: bytes) -> tuple[bytes, Stamp | None, tuple[str, int]]:
    """Return the data that is waiting, any stamp of that kind in it, and a datagram's sender."""
    data, notes, _, sender = receiver.recvmsg(2**16, socket.CMSG_SPACE(_TIMESPEC.size))
    start = data.rfind(kind)
    if not notes or not 0 <= start <= len(data) - _STAMP.size:
        return data, None, sender
    _, stream, began = _STAMP.unpack_from(data, start)
    seconds, nanoseconds = _TIMESPEC.unpack(notes[0][2])
    return data, Stamp(stream, seconds + nanoseconds / 1e9 - began), sender
