"""Messages between the controller and the processes that it starts, over a private socket pair."""

from __future__ import annotations

import pickle
import socket
import struct
import sys
import time
from collections.abc import Iterator, Sequence
from typing import Any

_LENGTH = struct.Struct("!Q")
_ROWS_PER_FRAME = 200


class Pipe:
    """A message is a head and any number of rows. Rows travel a few at a time, so that other threads run."""

    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection

    @classmethod
    def to_parent(cls) -> Pipe:
        connection = socket.socket(fileno=int(sys.argv[1]))
        connection.setblocking(True)
        connection.set_inheritable(False)
        return cls(connection)

    def send(self, head: object, rows: Sequence[object] = ()) -> None:
        for start in range(0, len(rows), _ROWS_PER_FRAME):
            self._send_frame((False, rows[start : start + _ROWS_PER_FRAME]))
            time.sleep(0)
        self._send_frame((True, head))

    def __iter__(self) -> Iterator[tuple[Any, list[Any]]]:
        """Yield messages until the other end goes."""
        rows: list[Any] = []
        try:
            while True:
                last, value = pickle.loads(self._read(*_LENGTH.unpack(self._read(_LENGTH.size))))
                if last:
                    yield value, rows
                    rows = []
                else:
                    rows += value
                    time.sleep(0)
        except (EOFError, OSError):
            return

    def _send_frame(self, value: object) -> None:
        data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        self._connection.sendall(_LENGTH.pack(len(data)) + data)

    def _read(self, size: int) -> bytearray:
        data = bytearray()
        while len(data) < size:
            part = self._connection.recv(min(size - len(data), 1 << 20))
            if not part:
                raise EOFError
            data += part
        return data
