"""Long-lived TCP connections that notice when they break."""

from __future__ import annotations

import random
import socket
import threading
from collections import deque
from dataclasses import dataclass

from mininet_scenarios.lab import Lab

MESSAGE_BYTES = 1000


@dataclass(frozen=True)
class _Conversation:
    thread: threading.Thread
    closing: threading.Event


class Connections:
    """Connections from one host to a port of another, for the length of a ``with`` block.

    On each, one end sends a message every ``period`` seconds and the other sends it back; the server is the
    one that speaks first on every second connection. A connection is broken if it fails to open, is reset,
    or leaves a message unanswered for ``patience`` seconds.
    """

    def __init__(
        self,
        lab: Lab,
        source: str,
        target: str,
        address: tuple[str, int],
        period: float,
        patience: float = 10.0,
    ) -> None:
        self.opened = 0
        self.broken: list[str] = []  # what happened to each
        self.callers: list[str] = []  # the address that the server saw for each
        self._lab, self._source, self._target, self._address = lab, source, target, address
        self._period, self._patience = period, patience
        self._conversations: deque[_Conversation] = deque()

    def __enter__(self) -> Connections:
        with self._lab.on(self._target):
            self._listener = socket.create_server(self._address)
        self._listener.settimeout(self._patience)
        return self

    def __exit__(self, *_: object) -> None:
        self.close(len(self))
        self._listener.close()

    def __len__(self) -> int:
        return len(self._conversations)

    def open(self, count: int) -> None:
        """Open more connections, one by one so that each client can be paired with its server."""
        for _ in range(count):
            self.opened += 1
            with self._lab.on(self._source):
                client = socket.socket()
            client.settimeout(self._patience)
            try:
                client.connect(self._address)
                server, caller = self._listener.accept()
            except OSError as error:
                client.close()
                self.broken.append(f"did not open: {error}")
                return  # the others would each take as long to fail
            server.settimeout(self._patience)
            self.callers.append(caller[0])
            closing = threading.Event()
            ends = (client, server) if self.opened % 2 else (server, client)
            thread = threading.Thread(target=self._converse, args=(*ends, closing), daemon=True)
            thread.start()
            self._conversations.append(_Conversation(thread, closing))

    def close(self, count: int) -> None:
        """Close the oldest connections. Each first shows by one more message that it still works."""
        oldest = [self._conversations.popleft() for _ in range(min(count, len(self)))]
        for conversation in oldest:
            conversation.closing.set()
        for conversation in oldest:
            conversation.thread.join()

    def _converse(self, speaker: socket.socket, echo: socket.socket, closing: threading.Event) -> None:
        with speaker, echo:
            try:
                pause = random.uniform(0, self._period)  # or they would all speak at once
                while not closing.wait(pause):
                    _exchange(speaker, echo, MESSAGE_BYTES)
                    pause = self._period
                _exchange(speaker, echo, 1)
            except OSError as error:
                self.broken.append(str(error))


def _exchange(speaker: socket.socket, echo: socket.socket, size: int) -> None:
    for sender, receiver in ((speaker, echo), (echo, speaker)):
        sender.sendall(bytes(size))
        awaited = size
        while awaited:
            received = len(receiver.recv(awaited))
            if not received:
                raise ConnectionError("closed by the other end")
            awaited -= received
