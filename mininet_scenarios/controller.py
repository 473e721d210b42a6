"""The controller as a process of the lab, and its HTTP API."""

from __future__ import annotations

import http.client
import json
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from mininet_scenarios.errors import LabError
from solver.model import Scenario

OPENFLOW_PORT = 6653
HTTP_PORT = 8080


def wires_static_vnfs(scenario: Scenario) -> bool:
    """Tell whether the lab itself must run VNFs, at the ports that the scenario gives."""
    return scenario.controller.driver == "static" and any(node.vnfs for node in scenario.nodes)


class Controller:
    """Change ``command`` or ``environment`` before ``start`` to run another manager or another Python."""

    def __init__(self, path: Path, scenario: Scenario, log_path: Path, http: socket.socket | None) -> None:
        self._inherited = [http.fileno()] if http else []
        self.command = [sys.executable, "-m", "nsdp_ryu", "controller", str(path)]
        self.command += ["--listen", f"127.0.0.1:{OPENFLOW_PORT}"]
        self.command += ["--http-fd", str(http.fileno())] if http else ["--http", f"127.0.0.1:{HTTP_PORT}"]
        if scenario.controller.driver == "static" and not wires_static_vnfs(scenario):
            self.command += ["--driver", "netns"]
        self.environment = {"NSDP_CONFIG": str(path), "PYTHONUNBUFFERED": "1"}
        self.log_path = log_path
        self.process: subprocess.Popen[bytes] | None = None

    def start(self, command: Sequence[str] = (), environment: Mapping[str, str] | None = None) -> None:
        """Start it, without waiting. A ``command`` or ``environment`` given here also holds for restarts."""
        self.command = list(command or self.command)
        self.environment.update(environment or {})
        with self.log_path.open("ab") as log:
            self.process = subprocess.Popen(
                self.command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env={**os.environ, **self.environment},
                pass_fds=self._inherited,
                start_new_session=True,  # Ctrl-C at the prompt is not meant for it
            )

    def kill(self, how: signal.Signals = signal.SIGKILL) -> int | None:
        """Signal the controller's own process, wait for it to end and return its status."""
        process, self.process = self.process, None
        if process is None:
            return None
        process.send_signal(how)
        return process.wait(30)

    def restart(self) -> None:
        self.kill()
        self.start()

    def reload(self) -> None:
        """Ask it to read its scenario again."""
        self.check_alive()
        if self.process:
            self.process.send_signal(signal.SIGHUP)

    def check_alive(self) -> None:
        """Raise ``LabError`` if it has ended by itself."""
        if self.process and self.process.poll() is not None:
            raise LabError(f"the controller ended with status {self.process.returncode}:\n{self.log(30)}")

    def log(self, lines: int | None = None) -> str:
        """Return what it has printed over all its starts, or the last ``lines`` of that."""
        text = self.log_path.read_text(errors="replace") if self.log_path.exists() else ""
        return "".join(text.splitlines(keepends=True)[-lines:]) if lines else text

    def api(self, path: str, method: str = "GET") -> Any:
        """Return the answer to ``path``, decoded if it is JSON. ``status`` means ``/api/v1/status``."""
        if self.process is None and self._inherited:  # the lab holds the socket open, and nobody would answer
            raise NoAnswer(f"the controller did not answer {path}: it is not running")
        headers = {"Content-Type": "application/json"} if method == "POST" else {}
        token = self.environment.get("NSDP_TOKEN") or os.environ.get("NSDP_TOKEN")
        if token:
            headers["Authorization"] = f"Bearer {token}"
        try:
            with closing(http.client.HTTPConnection("127.0.0.1", HTTP_PORT, timeout=5)) as link:
                link.request(method, path if path.startswith("/") else f"/api/v1/{path}", headers=headers)
                response = link.getresponse()
                body = response.read().decode()
        except (OSError, http.client.HTTPException) as error:
            raise NoAnswer(f"the controller did not answer {path}: {error}") from None
        if response.status >= 300:
            kind = NoAnswer if response.status == 503 else LabError
            raise kind(f"the controller answered {path} with status {response.status}: {body}")
        return json.loads(body) if "json" in response.getheader("Content-Type", "") else body


class NoAnswer(LabError):
    """The controller is not answering, or not yet."""
