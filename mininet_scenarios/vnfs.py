"""The lab's VNFs, seen from inside their namespaces and not through the controller."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from nsdp_ryu.drivers.holder import Holder
from nsdp_ryu.drivers.instruction import DriverError, Instruction
from nsdp_ryu.drivers.interfaces import IN_INTERFACE, OUT_INTERFACE
from nsdp_ryu.drivers.namespace import log_path
from nsdp_ryu.drivers.netns import NetnsDriver
from nsdp_ryu.drivers.programs import run_program
from nsdp_ryu.drivers.shaping import LABEL_BYTES
from solver.errors import InputError
from solver.model import Function, Node, Scenario, VnfPorts

_LAST_PORT = 65279  # of an Open vSwitch bridge


@dataclass(frozen=True)
class Counters:
    """What a VNF has taken in and passed on, both ways. Bytes are those of whole frames, less the label."""

    packets_in: int = 0
    bytes_in: int = 0
    packets_out: int = 0
    bytes_out: int = 0

    def __sub__(self, earlier: Counters) -> Counters:
        return Counters(*(a - b for a, b in zip(dataclasses.astuple(self), dataclasses.astuple(earlier))))


@dataclass(frozen=True)
class Vnf:
    """A running VNF."""

    id: str
    node: str
    function: str
    ports: VnfPorts
    holder: Holder
    mode: str = "tagged"
    address: str | None = None  # of a NAT

    def run(self, *argv: str) -> str:
        """Run a program in its network namespace, and return the output."""
        return run_program(self.holder.inside(*argv), name=argv[0])

    def counters(self) -> Counters:
        lines = Path(f"/proc/{self.holder.pid}/net/dev").read_text().splitlines()[2:]
        rows = {name.strip(): row.split() for name, _, row in (line.partition(":") for line in lines)}
        totals = [int(one) + int(other) for one, other in zip(rows[IN_INTERFACE], rows[OUT_INTERFACE])]
        (bytes_in, packets_in), (bytes_out, packets_out) = totals[:2], totals[8:10]
        # Linux holds a forwarded frame's label beside it, so only the way in counts those bytes.
        labels = LABEL_BYTES * packets_in if self.mode == "tagged" else 0
        return Counters(packets_in, bytes_in - labels, packets_out, bytes_out)

    def log(self) -> str:
        """Return what its command has printed."""
        return log_path(self.id).read_text(errors="replace")

    def kill(self) -> None:
        """Make it fail, as a crash would."""
        self.holder.kill()


def find_vnfs(scenario: Scenario) -> list[Vnf]:
    """Return the live VNFs on the lab's switches, in order of node and function."""
    names = {node.dpid: node.name for node in scenario.nodes}
    vnfs = []
    for instance in NetnsDriver(Path()).instances():
        one, holder = instance.running, instance.holder
        if holder.alive():
            node = names.get(one.dpid, str(one.dpid))
            vnfs.append(Vnf(one.id, node, one.function, one.ports, holder, instance.mode, one.address))
    return sorted(vnfs, key=lambda vnf: (vnf.node, vnf.function, vnf.id))


def wire_static_vnfs(
    scenario: Scenario, path: Path, chosen: Callable[[str, str], bool] = lambda *_: True
) -> None:
    """Run a VNF at each pair of ports under ``vnfs``, or at those whose node and function are ``chosen``."""
    driver = NetnsDriver(path.parent, scenario.controller.driver_timeout)
    sites = [(node, name, ports) for node in scenario.nodes for name, ports in node.vnfs.items()]
    for number, (node, name, ports) in enumerate(sites):
        if not chosen(node.name, name):
            continue
        function = scenario.functions[name]
        requirement = function.requirement_on(node.name)
        rate = node.capacity / requirement * scenario.flow_unit if requirement else None
        instruction = Instruction(
            *("start", f"{number:012x}", node.name, node.dpid, name, node.capacity, rate),
            *(function.kind, function.rules, function.command),
            mode=function.mode,
            address=_static_address(scenario, node, function),
        )
        try:
            if max(ports.in_port, ports.out_port) > _LAST_PORT:
                raise DriverError(f"Open vSwitch has no port above {_LAST_PORT}")
            driver.start(instruction, ports)
        except DriverError as error:
            raise InputError(f"{path}: cannot run {name} on {node.name}: {error}") from None


def _static_address(scenario: Scenario, node: Node, function: Function) -> str | None:
    """The n-th node that lists a NAT under ``vnfs`` has the n-th host address of its pool."""
    if function.addresses is None:
        return None
    sites = [one.name for one in scenario.nodes if function.name in one.vnfs]
    address = dict(zip(sites, function.addresses.hosts())).get(node.name)
    return str(address) if address else None
