"""Many TCP connections that stay open, with both ends in the test's hands."""

import selectors
import socket
import threading
import time
from contextlib import suppress


class OpenConnections:
    """Use it in a ``with`` block. On every second connection it is the server that speaks first."""

    def __init__(self, lab, client, server, port):
        self._lab, self._client = lab, client
        self._address = lab.address(server), port
        with lab.on(server):
            self._listener = socket.create_server(("", port), backlog=1024)
        self._listener.settimeout(20)
        self.pairs = []  # the client's socket and the server's
        self._lock = threading.Lock()
        self._talker, self._talking = None, threading.Event()
        self._broken = set()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.fall_silent()
        self.close(self.pairs)
        self._listener.close()

    def open(self, count):
        """Open more connections, and return them."""
        with self._lab.on(self._client):
            clients = [socket.socket() for _ in range(count)]
        pairs = []
        for client in clients:
            client.settimeout(20)
            client.connect(self._address)
            pairs.append((client, self._listener.accept()[0]))
        with self._lock:
            self.pairs = self.pairs + pairs
        return pairs

    def close(self, pairs):
        with self._lock:
            self.pairs = [pair for pair in self.pairs if pair not in pairs]
            for pair in pairs:
                for end in pair:
                    end.close()

    def keep_talking(self):
        """Exchange data on every connection, over and over, in the background."""

        def talk():
            while self._talking.is_set():
                self.broken()
                time.sleep(0.1)  # sets the rate, and waits for nothing

        self._talking.set()
        self._talker = threading.Thread(target=talk, daemon=True)
        self._talker.start()

    def fall_silent(self):
        self._talking.clear()
        if self._talker:
            self._talker.join()

    def broken(self, timeout=15.0, clients_first=False):
        """Send there and back on every connection. Return those that failed to, now or at any time before."""
        with self._lock, selectors.DefaultSelector() as waiting:
            for number, pair in enumerate(self.pairs):
                if pair not in self._broken:
                    first, second = pair[::-1] if number % 2 and not clients_first else pair
                    self._broken.add(pair)
                    with suppress(OSError):
                        first.send(b"?")
                        waiting.register(second, selectors.EVENT_READ, (pair, first))
            deadline = time.monotonic() + timeout
            while waiting.get_map() and time.monotonic() < deadline:
                for key, _ in waiting.select(0.1):
                    end, (pair, other) = waiting.unregister(key.fileobj).fileobj, key.data
                    with suppress(OSError):
                        word = end.recv(1)
                        if word == b"?":
                            end.send(b"!")
                            waiting.register(other, selectors.EVENT_READ, (pair, end))
                        elif word == b"!":
                            self._broken.remove(pair)
            return [pair for pair in self.pairs if pair in self._broken]
