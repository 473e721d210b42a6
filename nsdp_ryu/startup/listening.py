"""Opens listening sockets from ``HOST:PORT`` texts."""

from __future__ import annotations

import socket

from solver.errors import InputError


def listen(address: str, option: str) -> socket.socket:
    """Return a socket that listens on the address given for ``option``."""
    host, colon, port = address.rpartition(":")
    if not (colon and host and port.isdecimal() and int(port) <= 0xFFFF):
        raise InputError(f"{option}: expected HOST:PORT, such as 127.0.0.1:8080, not {address!r}")
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((host.strip("[]"), int(port)))
        listener.listen(1024)
    except (OSError, UnicodeError) as error:
        listener.close()
        raise InputError(
            f"{option}: cannot listen on {address}: {getattr(error, 'strerror', error)}"
        ) from None
    return listener
