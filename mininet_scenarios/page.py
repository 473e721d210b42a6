"""The controller's HTTP socket, which both the user's browser and the inside of the lab must reach."""

from __future__ import annotations

import contextlib
import errno
import ipaddress
import os
import selectors
import socket
import socketserver
import threading
from collections.abc import Iterator

from mininet_scenarios.controller import HTTP_PORT
from mininet_scenarios.sandbox import network_of
from solver.errors import InputError

_SANDBOX_INIT = 1  # stays in the user's network


def bind_page(address: str | None) -> socket.socket:
    """Listen on ``HOST:PORT``. With no address take loopback's port 8080, or a free one if that is busy."""
    host, _, port = (address or f"127.0.0.1:{HTTP_PORT}").rpartition(":")
    host = host.strip("[]") or "127.0.0.1"
    if not (port.isdecimal() and int(port) < 2**16):
        raise InputError(f"--http {address}: expected HOST:PORT, such as 127.0.0.1:8080")
    try:
        family, *_, place = socket.getaddrinfo(host, int(port), type=socket.SOCK_STREAM)[0]
        if not ipaddress.ip_address(place[0]).is_loopback and not os.environ.get("NSDP_TOKEN"):
            raise InputError(
                f"--http {address}: other machines could reach it, so set NSDP_TOKEN to a secret"
            )
        return socket.create_server(place, family=family)
    except (OSError, UnicodeError) as error:
        if address is None and getattr(error, "errno", None) == errno.EADDRINUSE:
            return socket.create_server((host, 0))
        raise InputError(f"--http {address}: cannot listen there: {error}") from None


def page_url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


@contextlib.contextmanager
def relay_page(listener: socket.socket) -> Iterator[None]:
    """Pass connections to the lab's own 127.0.0.1:8080 on to ``listener``, which is outside."""

    class Relay(socketserver.BaseRequestHandler):
        def handle(self) -> None:
            with contextlib.suppress(OSError):
                with network_of(_SANDBOX_INIT):
                    outside = socket.create_connection(listener.getsockname()[:2])
                with outside:
                    _copy_both_ways(self.request, outside)

    with socketserver.ThreadingTCPServer(("127.0.0.1", HTTP_PORT), Relay) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()


def _copy_both_ways(one: socket.socket, other: socket.socket) -> None:
    with selectors.DefaultSelector() as selector:
        selector.register(one, selectors.EVENT_READ, (one, other))
        selector.register(other, selectors.EVENT_READ, (other, one))
        while selector.get_map():
            for key, _ in selector.select():
                source, target = key.data
                if data := source.recv(2**16):
                    target.sendall(data)
                else:
                    selector.unregister(source)
                    target.shutdown(socket.SHUT_WR)
