"""The HTTP server: one request per connection, on the framework's threads, green or not."""

from __future__ import annotations

import io
import socket
import time
from collections.abc import Mapping
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

from nsdp_ryu.control.journal import LOG, printable
from nsdp_ryu.framework import hub
from nsdp_ryu.runtime.runner import Runner
from nsdp_ryu.web import history
from nsdp_ryu.web.access import RequestError, check_access, is_loopback, token_from_environment
from nsdp_ryu.web.api import Api, Response, json_response
from nsdp_ryu.web.client import DEFAULT_ADDRESS
from solver.errors import InputError

__all__ = ["DEFAULT_ADDRESS", "WebServer"]

_REQUEST_SECONDS = 5.0  # for the whole request, so that a trickle of bytes cannot hold a connection
_RESPONSE_SECONDS = 60.0
_LONGEST_REQUEST = 1 << 17  # bytes, with the body, which no route reads
_MOST_CONNECTIONS = 128  # the rest wait to be accepted, which leaves file descriptors for the switches
_PIECE = 1 << 16
_HEADERS = {
    "Cache-Control": "no-store",
    # The page carries the rest of its policy, which must also hold once it is saved as a report.
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Connection": "close",
}


class WebServer:
    def __init__(self, runner: Runner, listener: socket.socket) -> None:
        self.token = token_from_environment()
        host, port = listener.getsockname()[:2]
        self._address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        if not self.token and not is_loopback(host):
            raise InputError(
                f"other machines could reach the page and the API on {self._address}, "
                "so set NSDP_TOKEN to a secret"
            )
        self.api = Api(runner)
        self._listener = listener
        self._open: set[socket.socket] = set()

    def serve_forever(self) -> None:
        LOG.info("the page is at http://%s/", self._address)
        hub.spawn(self._keep_history)
        while True:
            hub.sleep(0)
            while len(self._open) >= _MOST_CONNECTIONS:
                hub.sleep(0.05)
            try:
                connection, address = self._listener.accept()
            except OSError as error:
                LOG.warning("cannot accept an HTTP client: %s", error)
                hub.sleep(1)
            else:
                self._open.add(connection)
                hub.spawn(self._serve, connection, address)

    def _keep_history(self) -> None:
        while True:
            hub.sleep(history.INTERVAL)
            self.api.take_sample()

    def _serve(self, connection: socket.socket, address: Any) -> None:
        try:
            with connection, suppress(OSError):  # the client has gone, or is too slow
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                _Handler(connection, address, self)  # type: ignore[arg-type]
        finally:
            self._open.discard(connection)


class _Stream(io.RawIOBase):
    """A connection with limits on how long it may take and how much it may send."""

    def __init__(self, connection: socket.socket) -> None:
        self.deadline = time.monotonic() + _REQUEST_SECONDS
        self._connection = connection
        self._received = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if self._received > _LONGEST_REQUEST:
            raise ConnectionAbortedError("the request is too long")
        self._set_timeout()
        count = self._connection.recv_into(buffer)
        self._received += count
        return count

    def write(self, data: Any) -> int:
        rest = memoryview(data)
        while rest:
            self._set_timeout()
            rest = rest[self._connection.send(rest[:_PIECE]) :]
            hub.sleep(0)
        return len(data)

    def _set_timeout(self) -> None:
        left = self.deadline - time.monotonic()
        if left <= 0:
            raise TimeoutError
        self._connection.settimeout(left)


class _Handler(BaseHTTPRequestHandler):
    server: Any
    wfile: Any

    def setup(self) -> None:
        self.wfile = _Stream(self.request)
        self.rfile = io.BufferedReader(self.wfile)

    def do_GET(self) -> None:
        try:
            self._skip_body()
            check_access(self.command, self.headers, self.server.token)
            response = self.server.api.answer(self.command, self.path)
        except RequestError as error:
            self._send(json_response({"error": str(error)}, error.status), error.headers)
        except OSError:
            raise
        except Exception:
            LOG.exception("internal error in answering %s", printable(self.path))
            self.send_error(HTTPStatus.INTERNAL_SERVER_ERROR, "internal error; see the controller's log")
        else:
            self._send(response, {})

    def __getattr__(self, name: str) -> Any:
        """Answer every method alike, so that one which a route does not take gets status 405."""
        if name.startswith("do_"):
            return self.do_GET
        raise AttributeError(name)

    def send_error(self, code: int, message: str | None = None, explain: str | None = None) -> None:
        status = HTTPStatus(code)
        self._send(json_response({"error": message or status.phrase}, status), {})

    def version_string(self) -> str:
        return "nsdp"

    def log_message(self, format: str, *args: Any) -> None:
        LOG.debug("%s", printable(format % args))

    def _skip_body(self) -> None:
        """Closing a connection with bytes unread resets it, and the client may then lose the answer."""
        length = str(self.headers.get("Content-Length", "0")).strip()
        if not length.isdecimal():
            raise RequestError(HTTPStatus.BAD_REQUEST, "Content-Length is not a number")
        if len(length) > 9 or int(length) > _LONGEST_REQUEST // 2:
            raise RequestError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, "no route takes a body")
        self.rfile.read(int(length))

    def _send(self, response: Response, extra: Mapping[str, str]) -> None:
        self.wfile.deadline = time.monotonic() + _RESPONSE_SECONDS
        self.send_response(response.status)
        self.send_header("Content-Type", response.content_type)
        self.send_header("Content-Length", str(sum(map(len, response.chunks))))
        for name, value in {**_HEADERS, **extra}.items():
            self.send_header(name, value)
        self.end_headers()
        for chunk in () if self.command == "HEAD" else response.chunks:
            self.wfile.write(chunk)
