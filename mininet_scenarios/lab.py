"""A scenario running in Mininet with the controller: for the prompt, the demo, tests and benchmarks."""

from __future__ import annotations

import contextlib
import os
import resource
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from mininet_scenarios import openvswitch, sandbox
from mininet_scenarios.controller import Controller, NoAnswer, wires_static_vnfs
from mininet_scenarios.errors import LabError
from mininet_scenarios.network import Network
from mininet_scenarios.page import relay_page
from mininet_scenarios.vnfs import Vnf, find_vnfs, wire_static_vnfs
from nsdp_ryu.drivers.programs import run_program
from solver.errors import InputError
from solver.scenario import load_scenario

_OPEN_FILES = 16384

T = TypeVar("T")


class Lab:
    """Use it in a ``with`` block, after ``sandbox.isolate()``. The block runs in the lab's own network.

    The switches and hosts are up on entry, and ``start()`` adds the controller. Wherever a method takes
    a host, give a node's name or one of Mininet's hosts. ``http`` is a listening socket from outside.
    """

    def __init__(self, path: str | os.PathLike[str], http: socket.socket | None = None) -> None:
        self.path = Path(path).absolute()
        self.scenario = load_scenario(path)
        if not self.path.is_file() or self.path.resolve().is_relative_to(sandbox.SCRATCH):
            raise InputError(f"{path}: the lab needs an ordinary file, outside {sandbox.SCRATCH}")
        self._http = http

    def __enter__(self) -> Lab:
        with contextlib.ExitStack() as stack:
            stack.enter_context(sandbox.private_network())
            self.folder = Path(tempfile.mkdtemp(prefix="nsdp-", dir=sandbox.SCRATCH))
            stack.callback(shutil.rmtree, self.folder, ignore_errors=True)
            stack.enter_context(_environment(self._variables()))
            _allow_many_files()
            self.network = Network(self.scenario)
            self.hosts, self.switches = self.network.hosts, self.network.switches
            self.controller = Controller(self.path, self.scenario, self.folder / "controller.log", self._http)
            stack.callback(self.network.close)
            stack.callback(self.controller.kill)
            stack.callback(self._kill_processes)
            stack.enter_context(openvswitch.running_openvswitch(self.folder))
            if self._http:
                stack.enter_context(relay_page(self._http))
            self.network.start()
            if wires_static_vnfs(self.scenario):
                wire_static_vnfs(self.scenario, self.path)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def start(self, timeout: float = 600.0) -> None:
        """Start the controller, and wait until it is ready."""
        self.controller.start()
        self.wait_ready(timeout)

    def api(self, path: str, method: str = "GET") -> Any:
        """Return the controller's answer to ``path``, such as ``status`` or ``/metrics``."""
        return self.controller.api(path, method)

    def wait_until(self, condition: Callable[[], T], what: str = "a condition", timeout: float = 30.0) -> T:
        """Return the first true value of ``condition``. A controller that does not answer counts as false."""
        deadline = time.monotonic() + timeout
        while True:
            self.controller.check_alive()
            with contextlib.suppress(NoAnswer):
                if value := condition():
                    return value
            if time.monotonic() > deadline:
                raise LabError(f"waited {timeout:g} s in vain for {what}{self._status_note()}")
            time.sleep(0.05)

    def wait_ready(self, timeout: float = 600.0) -> None:
        """Wait until the controller has found every switch and cable. A first run compiles the solver."""

        def ready() -> bool:
            status = self.api("status")
            found = (
                status["switches"] >= len(self.switches) and status["links"] >= len(self.network.cables) / 2
            )
            return bool(status["ready"] and found)

        self.wait_until(ready, "the controller to find every switch and link", timeout)

    def wait_settled(self, demands: int = 0, timeout: float = 60.0) -> None:
        """Wait until the controller knows at least so many demands and has nothing left to do."""

        def settled() -> bool:
            status = self.api("status")
            return bool(status["ready"] and status["settled"] and status["demands"] >= demands)

        self.wait_until(settled, "the plan to settle", timeout)

    def address(self, host: Any) -> str:
        return str(self._host(host).IP())

    def address6(self, host: Any) -> str:
        """Return a host's IPv6 address, which it has if the scenario sets ``controller.ipv6``."""
        return self.network.ipv6_addresses[self._host(host).name]

    def run(self, host: Any, *argv: str, timeout: float = 60.0) -> subprocess.CompletedProcess[str]:
        """Run a program on a host to its end, whatever its status."""
        with self.on(host):
            return subprocess.run(argv, capture_output=True, text=True, timeout=timeout, check=False)

    def on(self, host: Any) -> contextlib.AbstractContextManager[None]:
        """Return a block whose sockets and processes belong to a host."""
        return sandbox.network_of(self._host(host).pid)

    def ping(self, source: Any, target: Any, timeout: float = 2.0) -> bool:
        return self.run(source, "ping", "-c1", f"-W{timeout:g}", self.address(target)).returncode == 0

    def ofctl(self, command: str, node: str, *arguments: str, stdin: str = "") -> str:
        """Run ``ovs-ofctl`` on a node's switch, and return the output."""
        return run_program(
            ["ovs-ofctl", "-OOpenFlow13", command, self.switches[node].name, *arguments], stdin
        )

    def vnfs(self, node: str | None = None, function: str | None = None) -> list[Vnf]:
        """Return the VNFs that are really running, or those of one node or function."""
        return [
            vnf
            for vnf in find_vnfs(self.scenario)
            if node in (None, vnf.node) and function in (None, vnf.function)
        ]

    def _host(self, host: Any) -> Any:
        return self.hosts[host] if isinstance(host, str) else host

    def _variables(self) -> dict[str, str]:
        return {
            **openvswitch.environment(self.folder),
            "TMPDIR": str(self.folder),
            # `nsdp` and `python` at the prompt are the ones that run the lab, also under sudo.
            "PATH": os.pathsep.join([os.path.dirname(sys.executable), os.environ.get("PATH", os.defpath)]),
        }

    def _status_note(self) -> str:
        try:
            return f"; the controller's status is {self.api('status')}"
        except LabError as error:
            return f"; {error}\n{self.controller.log(30)}".rstrip() if self.controller.process else ""

    def _kill_processes(self) -> None:
        """Kill what was started in this lab. ``/proc`` shows only the sandbox, which other labs may share."""
        mark = f"OVS_RUNDIR={self.folder}".encode()
        for node in self.network.mininet.values():
            node.shell.kill()
        for entry in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                if mark in (entry / "environ").read_bytes().split(b"\0"):
                    os.kill(int(entry.name), signal.SIGKILL)


@contextlib.contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    tempfile.gettempdir()  # remembered from the first call, which must not see the lab's short-lived folder
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


def _allow_many_files() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(_OPEN_FILES, hard)), hard))
