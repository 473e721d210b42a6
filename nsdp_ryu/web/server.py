"""The HTTP server."""

from __future__ import annotations

import json
import socket
from http.server import BaseHTTPRequestHandler
from typing import Any

from nsdp_ryu.control.journal import LOG
from nsdp_ryu.framework import hub
from nsdp_ryu.runtime.runner import Runner
from nsdp_ryu.web import documents

DEFAULT_ADDRESS = "127.0.0.1:8080"


class WebServer:
    def __init__(self, runner: Runner, listener: socket.socket) -> None:
        self.runner = runner
        self._listener = listener

    def serve_forever(self) -> None:
        LOG.info("the page is at http://%s:%d/", *self._listener.getsockname()[:2])
        while True:
            hub.spawn(self._serve, *self._listener.accept())

    def _serve(self, connection: socket.socket, address: Any) -> None:
        with connection:
            _Handler(connection, address, self)  # type: ignore[arg-type]


class _Handler(BaseHTTPRequestHandler):
    server: Any

    def do_GET(self) -> None:
        name = self.path.removeprefix("/api/v1/")
        document = self.server.runner.call(documents.DOCUMENTS[name]) if name in documents.DOCUMENTS else None
        if document is None:
            self.send_error(503 if name in documents.DOCUMENTS else 404)
            return
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(document if isinstance(document, bytes) else json.dumps(document).encode())

    def log_message(self, format: str, *args: Any) -> None:
        LOG.debug(format, *args)
