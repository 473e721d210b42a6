"""A scenario running in Mininet with the controller: for scripts, the prompt, experiments and tests.

docs/experiments.md lists what is public.
"""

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
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar, Union

from mininet_scenarios import openvswitch, sandbox
from mininet_scenarios.controller import Controller, NoAnswer, wires_static_vnfs
from mininet_scenarios.errors import LabError
from mininet_scenarios.layout import default_layout
from mininet_scenarios.meter import Measurement, Meter
from mininet_scenarios.network import Network
from mininet_scenarios.page import relay_page
from mininet_scenarios.scenario_file import content_of, covered, with_method, write_content
from mininet_scenarios.topo import check_ports, merge_topo
from mininet_scenarios.traffic import Traffic
from mininet_scenarios.vnfs import Vnf, find_vnfs, wire_static_vnfs
from nsdp_ryu.drivers.programs import run_program
from solver.errors import InputError
from solver.model import Demand, Scenario
from solver.plan import Plan
from solver.plan.file import parse_plan
from solver.scenario import load_scenario, parse_scenario, values
from solver.scenario.bundled import find_scenario
from solver.scenario.wording import printable, quote, suggest

_OPEN_FILES = 16384

T = TypeVar("T")
ScenarioSource = Union[str, "os.PathLike[str]", Scenario, Mapping[str, Any]]


@contextlib.contextmanager
def open_lab(
    scenario: ScenarioSource, *, topo: Any = None, method: str | None = None, seed: int | None = None
) -> Iterator[Lab]:
    """Build a network in Mininet and start the controller, for the length of a ``with`` block.

    ``scenario`` is a file, a bundled name, a ``Scenario`` or a dict. With a Mininet ``topo`` it need not
    list the switches, and lists no links. ``method`` takes the place of ``controller.method``, and
    ``seed`` fixes the traffic's source ports. Raises ``InputError`` for bad input or a machine that
    cannot run a lab, and ``LabError`` if the lab fails.

    The first call moves the script to a process of its own, which other threads do not follow.
    """
    lab = Lab(scenario, topo=topo, method=method, seed=seed)
    sandbox.isolate()
    with lab:
        with lab.compiling_solver():
            lab.start()
        yield lab


class Lab:
    """Use it in a ``with`` block, after ``sandbox.isolate()``. The block runs in the lab's own network.

    The switches and hosts are up on entry, and ``start()`` adds the controller. Wherever a method takes
    a host, give a node's name, or one of Mininet's hosts or its name. ``http`` is a listening socket from
    outside; ``open_lab`` explains the other arguments.
    """

    def __init__(
        self,
        scenario: ScenarioSource,
        http: socket.socket | None = None,
        *,
        topo: Any = None,
        method: str | None = None,
        seed: int | None = None,
    ) -> None:
        self.warnings: list[str] = []
        self._remarks: list[str] = []
        self.seed, self._http = seed, http
        self._content: dict[str, Any] | None = None  # what the controller gets, unless the file as it is
        self._file: Path | None = None
        source = scenario if isinstance(scenario, (Scenario, Mapping)) else find_scenario(os.fspath(scenario))
        name = printable(str(source)) if isinstance(source, Path) else "scenario"
        if isinstance(source, Path):
            self.path = self._file = source.absolute()
            if topo is None:
                self.scenario = load_scenario(source)
            if not source.is_file() or source.resolve().is_relative_to(sandbox.SCRATCH):
                raise InputError(f"{name}: the lab needs an ordinary file, outside {sandbox.SCRATCH}")
        layout = None
        if self._file is None or topo is not None or method is not None:
            self._content = content_of(source)
            if topo is not None:
                self._content, layout = merge_topo(topo, self._content, name, self._remarks)
            if method is not None:
                self._content = with_method(self._content, method)
            self.scenario = parse_scenario(self._content, name)
        self._layout = layout or default_layout(self.scenario)
        check_ports(self.scenario, self._layout)

    def __enter__(self) -> Lab:
        with contextlib.ExitStack() as stack:
            stack.enter_context(sandbox.private_network())
            self.folder = Path(tempfile.mkdtemp(prefix="nsdp-", dir=sandbox.SCRATCH))
            stack.callback(shutil.rmtree, self.folder, ignore_errors=True)
            stack.enter_context(_environment(self._variables()))
            _allow_many_files()
            if self._content is not None and self._file:
                stack.enter_context(covered(self._file, self._content, self.folder))
            elif self._content is not None:
                self.path = self.folder / "scenario.yaml"
                write_content(self._content, self.path)
            self.network = Network(self.scenario, self._layout, self.seed)
            self.hosts, self.switches = self.network.hosts, self.network.switches
            self.mininet = self.network.mininet
            self.controller = Controller(self.path, self.scenario, self.folder / "controller.log", self._http)
            if self.seed is not None:
                self.controller.environment["PYTHONHASHSEED"] = str(self.seed % 2**32)
            stack.callback(self.network.close)
            stack.callback(self.controller.kill)
            stack.callback(self._kill_processes)
            stack.enter_context(openvswitch.running_openvswitch(self.folder))
            if self._http:
                stack.enter_context(relay_page(self._http))
            self.network.start()
            if wires_static_vnfs(self.scenario):
                wire_static_vnfs(self.scenario, self.path)
            self._sending = stack.enter_context(contextlib.ExitStack())
            self._traffic: Traffic | None = None
            self._stack = stack.pop_all()
        for remark in self._remarks:
            self.warn(remark)
        if any(link.delay for link in self.scenario.links) and not self.network.emulates_delay:
            self.warn("the links' delay is not emulated, because this kernel has no netem (sch_netem)")
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def start(self, timeout: float = 600.0) -> None:
        """Start the controller, and wait until it is ready."""
        self.controller.start()
        self.wait_ready(timeout)

    @contextlib.contextmanager
    def compiling_solver(self) -> Iterator[None]:
        """Leave the block only once every kernel is compiled.

        A first controller is ready before that, and its plans would wait for the compiler in mid-experiment.
        """
        argv = [sys.executable, "-c", "from solver.methods import warm_up; warm_up()"]
        with subprocess.Popen(argv, stdin=subprocess.DEVNULL, start_new_session=True) as compiler:
            try:
                yield
                if compiler.wait():
                    self.warn("the solver could not be compiled ahead, so plans may come late")
            finally:
                compiler.kill()

    def warn(self, text: str) -> None:
        """Print a warning, and keep it in ``warnings``."""
        self.warnings.append(text)
        print(f"nsdp: warning: {printable(text)}", file=sys.stderr)

    def api(self, path: str, method: str = "GET") -> Any:
        """Return the controller's answer to ``path``, such as ``status`` or ``/metrics``."""
        return self.controller.api(path, method)

    def plan(self) -> Plan:
        """Return the plan that the controller has installed."""
        return parse_plan(self.api("plan"), "the controller's plan")

    @property
    def traffic(self) -> Traffic:
        """What ``send`` has started."""
        if self._traffic is None:
            self._traffic = self._sending.enter_context(Traffic(self, ()))
        return self._traffic

    def send(self, demands: Iterable[Demand] | None = None) -> list[str]:
        """Send demands, by default the scenario's, in the background. Running ones just change their rate.

        Return the reason for each that cannot be generated, which is also printed.
        """
        if demands is None:
            demands = [demand for demand in self.scenario.demands if demand.rate > 0]
        skipped = self.traffic.set_rates([self._checked(demand) for demand in demands])
        for reason in skipped:
            self.warn(f"cannot generate {reason}")
        return skipped

    def stop_sending(self) -> None:
        """End the traffic of ``send``, and close its connections."""
        self._sending.close()
        self._traffic = None

    def measure(self, seconds: float) -> Measurement:
        """Watch the traffic of ``send``, the links and the VNFs for so long."""
        meter = Meter(self)
        return meter.measure_until(time.monotonic() + seconds)

    def set_link(self, node: str, far_node: str, *, up: bool, lane: int | None = None) -> None:
        """Pull out the cables between two nodes, or put them back. ``lane`` picks one of parallel cables."""
        ends = {_known(name, self.switches, "node") for name in (node, far_node)}
        cables = [key for key in self.network.cables if {*key[:2]} == ends and lane in (None, key[2])]
        if not cables:
            which = "" if lane is None else f" in lane {lane}"
            raise InputError(f"no link{which} joins {quote(node)} and {quote(far_node)}")
        for near, far, number in cables:
            self.network.set_link(near, far, up, number)

    def set_switch(self, node: str, *, up: bool) -> None:
        """Cut a switch's power, with that of its VNFs, or bring it back with no rules."""
        node = _known(node, self.switches, "node")
        if up != (node in self.network.stopped):
            return
        lost = self.vnfs(node)
        self.network.set_switch(node, up)
        for vnf in lost:
            vnf.kill()
        if up and wires_static_vnfs(self.scenario):
            wire_static_vnfs(self.scenario, self.path, lambda site, _: site == node)

    def set_vnf(self, function: str, node: str | None = None, *, up: bool) -> None:
        """Kill a function's VNFs, everywhere or at one node, or bring back those wired under ``vnfs``.

        A driver replaces the others by itself. Raises ``LabError`` if there is none to kill.
        """
        function = _known(function, self.scenario.functions, "function")
        nodes = {*self.switches} if node is None else {_known(node, self.switches, "node")}
        if not up:
            running = [vnf for vnf in self.vnfs(function=function) if vnf.node in nodes]
            if not running:
                raise LabError(
                    f"no VNF of {quote(function)} is running{f' at {quote(node)}' if node else ''}"
                )
            for vnf in running:
                vnf.kill()
        elif wires_static_vnfs(self.scenario):
            sites = {(site, function) for site in nodes - self.network.stopped}
            wire_static_vnfs(self.scenario, self.path, lambda *site: site in sites)

    def set_controller(self, *, up: bool) -> None:
        """Kill the controller, or start it again without waiting for it."""
        if not up:
            self.controller.kill()
        elif self.controller.process is None:
            self.controller.start()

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
        """Wait until the controller has found all that is up. A first run compiles the solver."""

        def ready() -> bool:
            status = self.api("status")
            switches, cables = len(self.switches) - len(self.network.stopped), self.network.live_cables()
            return bool(status["ready"] and status["switches"] >= switches and status["links"] >= cables)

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
        if not isinstance(host, str):
            return host
        hosts = {**{one.name: one for one in self.mininet.hosts}, **self.hosts}
        return hosts[_known(host, hosts, "host")]

    def _checked(self, demand: Demand) -> Demand:
        for node in (demand.source, demand.target):
            _known(node, self.switches, "node")
        _known(demand.service, self.scenario.services, "service")
        for rate in (demand.rate, demand.reply_rate or 0.0):
            if not 0 <= rate <= values.MAX_NUMBER:
                raise InputError(f"the rate of {quote(demand.service)} must be 0 or more, not {rate}")
        return demand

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


def _known(name: str, names: Mapping[str, Any], noun: str) -> str:
    if name not in names:
        raise InputError(f"unknown {noun} {quote(name)}{suggest(str(name), names)}")
    return name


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
