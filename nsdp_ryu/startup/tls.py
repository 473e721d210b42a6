"""TLS towards the switches."""

from __future__ import annotations

import socket
import ssl
import threading
from contextlib import suppress
from typing import Any

from solver.errors import InputError

_HANDSHAKE_SECONDS = 10
_CHUNK = 1 << 16


def tls_context(certificate: str, key: str | None, authority: str | None) -> ssl.SSLContext:
    """Return a server's context from the files of ``--tls-cert``, ``--tls-key`` and ``--tls-ca``."""
    for option, path in (("--tls-cert", certificate), ("--tls-key", key), ("--tls-ca", authority)):
        try:
            if path is not None:
                open(path, "rb").close()
        except OSError as error:
            raise InputError(f"{option}: cannot read {path}: {error.strerror}") from None

    def no_passphrase() -> str:
        raise InputError(f"{key or certificate}: the private key has a passphrase; save it without one")

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(certificate, key, no_passphrase)
    except ssl.SSLError as error:
        if "MISMATCH" in str(error):
            raise InputError(f"{key or certificate}: the private key is not that of {certificate}") from None
        where = f"a private key in {key}" if key else "its private key there too, or in --tls-key"
        raise InputError(f"--tls-cert: expected a PEM certificate in {certificate} and {where}") from None
    if authority is not None:
        try:
            context.load_verify_locations(authority)
        except ssl.SSLError:
            raise InputError(f"--tls-ca: expected a PEM certificate in {authority}") from None
        context.verify_mode = ssl.CERT_REQUIRED
    return context


class TlsConnection:
    """An accepted socket, after the handshake, for one thread that reads and another that writes.

    ``ssl.SSLSocket`` will not do. OpenSSL lets only one thread at a time use a connection, and both
    frameworks take every TLS error for a timeout, so that they would read a broken stream for ever.
    """

    def __init__(self, connection: socket.socket, context: ssl.SSLContext) -> None:
        self._socket = connection
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._tls = context.wrap_bio(self._incoming, self._outgoing, server_side=True)
        self._lock = threading.Lock()  # never held while waiting for the network
        connection.settimeout(_HANDSHAKE_SECONDS)
        while not self._shake_hands():
            if not self._fetch():
                raise ConnectionError("it hung up during the TLS handshake")

    def __getattr__(self, name: str) -> Any:
        if name not in ("close", "getpeername", "setsockopt", "settimeout", "shutdown"):
            raise AttributeError(name)  # nothing else may get round the encryption
        return getattr(self._socket, name)

    def recv(self, size: int) -> bytes:
        while True:
            try:
                with self._lock:
                    return self._tls.read(size)
            except ssl.SSLWantReadError:
                if not self._fetch():
                    return b""
            except ssl.SSLError:
                return b""

    def sendall(self, data: bytes) -> None:
        with self._lock:
            self._tls.write(data)
            records = self._outgoing.read()
        self._socket.sendall(records)

    def _shake_hands(self) -> bool:
        try:
            self._tls.do_handshake()
        except ssl.SSLWantReadError:
            return False
        finally:
            with suppress(ConnectionError):  # a refusal is sent too, and its cause matters more
                self._socket.sendall(self._outgoing.read())
        return True

    def _fetch(self) -> bool:
        records = self._socket.recv(_CHUNK)
        with self._lock:
            self._incoming.write(records)
        return bool(records)
