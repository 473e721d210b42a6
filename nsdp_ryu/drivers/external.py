"""The ``command`` and ``webhook`` drivers: JSON goes to the user's orchestrator, and JSON comes back."""

from __future__ import annotations

import contextlib
import http.client
import json
import socket
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from ipaddress import IPv4Address
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

from nsdp_ryu.drivers.instruction import VERSION, DriverError, Instruction, Running
from nsdp_ryu.drivers.modes import MODES
from nsdp_ryu.drivers.programs import excerpt, run_program
from solver.model import VnfPorts
from solver.settings import ControllerSettings

_LAST_PORT = 0xFFFFFF00  # OFPP_MAX
_LONGEST_REPLY = 16 * 2**20
_FIRST_PAUSE = 0.1
_LONGEST_PAUSE = 2.0

T = TypeVar("T")


class _ExternalDriver(ABC):
    def __init__(self, settings: ControllerSettings) -> None:
        self._settings = settings
        self._can_update: bool | None = None  # as its last list said

    def apply(self, instruction: Instruction) -> VnfPorts | None:
        if instruction.action == "start":
            return self._ask(instruction.to_dict(), lambda reply: _read_ports(_read_json(reply)))
        return self._ask(instruction.to_dict(), lambda reply: None)

    def update(self, instruction: Instruction) -> bool:
        # An orchestrator that knows nothing of this action might do anything with it, so it must ask for it.
        if self._can_update is None:
            with contextlib.suppress(DriverError):
                self.running()
        return bool(self._can_update) and self._ask(instruction.to_dict(), _read_updated)

    def running(self) -> list[Running]:
        instances, self._can_update = self._ask({"version": VERSION, "action": "list"}, _read_list)
        return instances

    def _ask(self, request: dict[str, Any], read: Callable[[str], T]) -> T:
        text = json.dumps(request) + "\n"
        pause = _FIRST_PAUSE
        for _ in range(self._settings.driver_retries):
            with contextlib.suppress(DriverError):
                return read(self._exchange(text))
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)
        return read(self._exchange(text))

    @abstractmethod
    def _exchange(self, request: str) -> str:
        """Send ``request`` once and return the reply."""


class CommandDriver(_ExternalDriver):
    """Runs a program for each request, which it reads on standard input."""

    def __init__(self, settings: ControllerSettings, folder: Path) -> None:
        super().__init__(settings)
        self._folder = folder

    def _exchange(self, request: str) -> str:
        settings = self._settings
        if not settings.command:
            raise DriverError("the command driver needs controller.command in the scenario")
        return run_program(settings.command, request, timeout=settings.driver_timeout, folder=self._folder)


class WebhookDriver(_ExternalDriver):
    """Posts each request to a URL. ``http.client`` follows no redirect and uses no proxy."""

    def _exchange(self, request: str) -> str:
        # Errors leave the URL out: it may hold a secret, and they are shown in the status.
        try:
            status, body = self._post(request)
        except socket.timeout:
            raise DriverError(f"the webhook did not answer in {self._settings.driver_timeout:g} s") from None
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise DriverError(f"cannot reach the webhook: {excerpt(str(error).encode())}") from None
        if not 200 <= status < 300:
            raise DriverError(f"the webhook answered with status {status}: {excerpt(body)}")
        if len(body) > _LONGEST_REPLY:
            raise DriverError("the webhook's reply is longer than 16 MiB")
        return body.decode(errors="replace")

    def _post(self, request: str) -> tuple[int, bytes]:
        url, timeout = urlsplit(self._settings.url), self._settings.driver_timeout
        if url.scheme not in ("http", "https") or not url.hostname:
            raise DriverError("the webhook driver needs an http or https controller.url in the scenario")
        kind = http.client.HTTPSConnection if url.scheme == "https" else http.client.HTTPConnection
        target = (url.path or "/") + (f"?{url.query}" if url.query else "")
        deadline = time.monotonic() + timeout
        with contextlib.closing(kind(url.hostname, url.port or kind.default_port, timeout=timeout)) as link:
            link.connect()
            # The socket's own time-out starts again with each byte, so a trickle would never end.
            alarm = threading.Timer(deadline - time.monotonic(), _hang_up, [link.sock])
            alarm.start()
            try:
                link.request("POST", target, request.encode(), {"Content-Type": "application/json"})
                with link.getresponse() as response:
                    return response.status, response.read(_LONGEST_REPLY + 1)
            finally:
                alarm.cancel()
                if time.monotonic() >= deadline:
                    raise socket.timeout


def _hang_up(connection: socket.socket) -> None:
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)


def _read_json(reply: str) -> Any:
    try:
        return json.loads(reply.lstrip("\ufeff"))
    except (ValueError, RecursionError):
        raise DriverError(f"the driver's reply is not JSON: {excerpt(reply.encode())}") from None


def _field(holder: Any, key: str, kind: type[T]) -> T:
    value = holder.get(key) if isinstance(holder, dict) else None
    if not isinstance(value, kind) or isinstance(value, bool):
        wanted = {int: "a whole number", str: "a string", list: "a list", dict: "an object"}[kind]
        found = excerpt(json.dumps(holder).encode())
        raise DriverError(f'the driver\'s reply needs {wanted} under "{key}" in {found}')
    return value


def _read_ports(holder: Any) -> VnfPorts:
    ports = _field(holder, "ports", dict)
    numbers = [_field(ports, end, int) for end in ("in", "out")]
    for number in numbers:
        if not 1 <= number <= _LAST_PORT:
            raise DriverError(f"the driver's reply gives {number}, which is no OpenFlow port number")
    return VnfPorts(*numbers)


def _read_address(holder: dict[str, Any]) -> str | None:
    if holder.get("address") is None:
        return None
    address = _field(holder, "address", str)
    try:
        return str(IPv4Address(address))
    except ValueError:
        found = excerpt(address.encode())
        raise DriverError(f"the driver's reply gives {found}, which is no IPv4 address") from None


def _read_updated(reply: str) -> bool:
    with contextlib.suppress(DriverError, AttributeError):
        return _read_json(reply).get("updated") is True
    return False


def _read_list(reply: str) -> tuple[list[Running], bool]:
    listing = _read_json(reply)
    entries, can_update = _field(listing, "instances", list), listing.get("can_update") is True
    instances = [
        Running(
            _field(one, "id", str),
            _field(one, "dpid", int),
            _field(one, "function", str),
            _read_ports(one),
            _read_address(one),
            one["mode"] if str(one.get("mode")) in MODES else None,
            _field(one, "revision", str) if can_update and one.get("revision") is not None else None,
        )
        for one in entries
    ]
    return instances, can_update
