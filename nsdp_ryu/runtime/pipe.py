"""Messages between the controller and the processes that it starts, over a private socket pair."""

from __future__ import annotations

import io
import os
import pickle
import select
import socket
import struct
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from typing import Any

_LENGTH = struct.Struct("!Q")
_ROWS_PER_FRAME = 300
_GRACE_SECONDS = 0.5


class Pipe:
    """A message is a head and any number of rows. Rows travel a few at a time, so that other threads run.

    The frames of a message share one pickler. So a cable that thousands of routes cross is sent only once,
    and is one object at the other end too.
    """

    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection
        self._exhausted = False

    @classmethod
    def to_parent(cls) -> Pipe:
        """Return a side process's end. The process is ended if it is too busy to see the controller go."""
        connection = socket.socket(fileno=int(sys.argv[1]))
        connection.setblocking(True)
        connection.set_inheritable(False)
        pipe = cls(connection)
        threading.Thread(target=pipe._watch_parent, daemon=True).start()
        return pipe

    def send(self, head: object, rows: Sequence[object] = ()) -> None:
        frame = io.BytesIO()
        pickler = pickle.Pickler(frame, pickle.HIGHEST_PROTOCOL)

        def send_frame(last: bool, value: object) -> None:
            _refill(frame, b"")
            pickler.dump((last, value))
            self._connection.sendall(_LENGTH.pack(frame.tell()) + frame.getvalue())

        for start in range(0, len(rows), _ROWS_PER_FRAME):
            send_frame(False, rows[start : start + _ROWS_PER_FRAME])
            time.sleep(0)
        send_frame(True, head)

    def __iter__(self) -> Iterator[tuple[Any, list[Any]]]:
        """Yield messages until the other end goes."""
        try:
            while True:
                yield self._receive()
        except (EOFError, OSError):
            self._exhausted = True

    def _receive(self) -> tuple[Any, list[Any]]:
        rows: list[Any] = []
        frame = io.BytesIO()
        unpickler = pickle.Unpickler(frame)
        while True:
            _refill(frame, self._read(*_LENGTH.unpack(self._read(_LENGTH.size))))
            last, value = unpickler.load()
            if last:
                return value, rows
            rows += value
            time.sleep(0)

    def _watch_parent(self) -> None:
        watch = select.poll()
        watch.register(self._connection, select.POLLHUP)
        watch.poll()
        time.sleep(_GRACE_SECONDS)
        if not self._exhausted:  # in the middle of a solve or of compiling, whose result nobody wants
            os._exit(0)

    def _read(self, size: int) -> bytearray:
        data = bytearray()
        while len(data) < size:
            part = self._connection.recv(min(size - len(data), 1 << 20))
            if not part:
                raise EOFError
            data += part
        return data


def _refill(frame: io.BytesIO, data: bytes | bytearray) -> None:
    frame.seek(0)
    frame.truncate()
    frame.write(data)
    frame.seek(0)
