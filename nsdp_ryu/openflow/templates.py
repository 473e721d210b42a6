"""Encodes the messages that a large update consists of, by filling numbers into a ready-made one.

Building and serialising messages with the framework would be most of that work. So it builds each shape of
message once, with telltale numbers, and later ones are copies with their own numbers in those places.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from typing import Any

_LENGTH, _XID = struct.Struct("!H"), struct.Struct("!I")
_TELLTALES = {"I": (0x7A7B7C01, 0x7A7B7C02), "H": (0x1E71, 0x1E72)}  # as ports and groups, and as VLAN ids


class Encoded:
    """Stands in for one of the framework's messages."""

    __slots__ = ("buf", "xid")

    def __init__(self, buf: bytearray) -> None:
        self.buf = buf
        self.xid: int | None = None

    @classmethod
    def joined(cls, message: bytes | bytearray, payload: bytes) -> Encoded:
        """Return a message with a payload added at its end."""
        buf = bytearray(message + payload)
        _LENGTH.pack_into(buf, 2, len(buf))
        return cls(buf)

    def set_xid(self, xid: int) -> None:
        self.xid = xid

    def serialize(self) -> None:
        _XID.pack_into(self.buf, 4, self.xid)


class Template:
    """``build`` makes a message from numbers whose sizes are ``codes``, in the notation of ``struct``."""

    def __init__(self, codes: str, build: Callable[..., Any]) -> None:
        telltales = [_TELLTALES[code][codes[:position].count(code)] for position, code in enumerate(codes)]
        self._bytes = serialised(build(*telltales))
        self._places = [
            (position, struct.Struct("!" + code), offset)
            for position, (code, telltale) in enumerate(zip(codes, telltales))
            for offset in range(len(self._bytes))
            if self._bytes.startswith(struct.pack("!" + code, telltale), offset)
        ]

    def fill(self, numbers: Sequence[int]) -> Encoded:
        buf = bytearray(self._bytes)
        for position, form, offset in self._places:
            form.pack_into(buf, offset, numbers[position])
        return Encoded(buf)


def serialised(message: Any) -> bytes:
    message.set_xid(0)
    message.serialize()
    return bytes(message.buf)
