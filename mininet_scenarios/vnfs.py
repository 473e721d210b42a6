"""The lab's VNFs, seen from inside their namespaces and not through the controller."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from pathlib import Path

from nsdp_ryu.drivers.instruction import DriverError, Instruction
from nsdp_ryu.drivers.namespace import IN_INTERFACE, OUT_INTERFACE, Holder, log_path
from nsdp_ryu.drivers.netns import NetnsDriver
from nsdp_ryu.drivers.programs import run_program
from solver.errors import InputError
from solver.model import Scenario, VnfPorts

_LABEL_BYTES = 4
_LAST_PORT = 65279  # of an Open vSwitch bridge


@dataclass(frozen=True)
class Counters:
    """What a VNF has taken in and passed on. Bytes are those of whole frames, less the label."""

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

    def run(self, *argv: str) -> str:
        """Run a program in its network namespace, and return the output."""
        return run_program(self.holder.inside(*argv), name=argv[0])

    def counters(self) -> Counters:
        lines = Path(f"/proc/{self.holder.pid}/net/dev").read_text().splitlines()[2:]
        rows = {name.strip(): row.split() for name, _, row in (line.partition(":") for line in lines)}
        way_out = IN_INTERFACE if self.ports.in_port == self.ports.out_port else OUT_INTERFACE
        bytes_in, packets_in = map(int, rows[IN_INTERFACE][:2])
        bytes_out, packets_out = map(int, rows[way_out][8:10])
        # Linux holds a forwarded frame's label beside it, so only the way in counts those bytes.
        return Counters(packets_in, bytes_in - _LABEL_BYTES * packets_in, packets_out, bytes_out)

    def log(self) -> str:
        """Return what its command has printed."""
        return log_path(self.id).read_text(errors="replace")

    def kill(self) -> None:
        """Make it fail, as a crash would."""
        self.holder.kill()


def find_vnfs(scenario: Scenario) -> list[Vnf]:
    """Return the live VNFs on the lab's switches, in order of node and function."""
    names = {node.dpid: node.name for node in scenario.nodes}
    live = [(one.running, one.holder) for one in NetnsDriver(Path()).instances() if one.holder.alive()]
    vnfs = [
        Vnf(one.id, names.get(one.dpid, str(one.dpid)), one.function, one.ports, holder)
        for one, holder in live
    ]
    return sorted(vnfs, key=lambda vnf: (vnf.node, vnf.function, vnf.id))


def wire_static_vnfs(scenario: Scenario, path: Path, dpid: int | None = None) -> None:
    """Run a VNF at each pair of ports under ``vnfs``, on every switch or on one."""
    driver = NetnsDriver(path.parent, scenario.controller.driver_timeout)
    sites = [(node, name, ports) for node in scenario.nodes for name, ports in node.vnfs.items()]
    for number, (node, name, ports) in enumerate(sites):
        if dpid not in (None, node.dpid):
            continue
        function = scenario.functions[name]
        requirement = function.requirement_on(node.name)
        rate = node.capacity / requirement * scenario.flow_unit if requirement else None
        instruction = Instruction(
            *("start", f"{number:012x}", node.name, node.dpid, name, node.capacity, rate),
            *(function.kind, function.rules, function.command),
        )
        try:
            if max(ports.in_port, ports.out_port) > _LAST_PORT:
                raise DriverError(f"Open vSwitch has no port above {_LAST_PORT}")
            driver.start(instruction, ports)
        except DriverError as error:
            raise InputError(f"{path}: cannot run {name} on {node.name}: {error}") from None
