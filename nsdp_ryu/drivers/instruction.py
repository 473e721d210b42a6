"""What the controller asks of a VNF driver, and what it hears back."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

from solver.model import VnfPorts

VERSION = 1  # of the JSON that drivers are sent


class DriverError(Exception):
    """A driver could not carry out an instruction. The message says why, in one line."""


@dataclass(frozen=True)
class Instruction:
    """A placement instruction. Carrying one out twice has the same effect as once."""

    action: str  # start, scale or stop
    id: str  # names the instance: 12 hex digits, the same after a restart of the controller
    node: str
    dpid: int
    function: str
    units: float  # the compute units that the plan pays for
    max_rate_bps: float | None  # the most it may process: its units and its part of the node's spare ones
    kind: str = "passthrough"
    rules: tuple[str, ...] = ()
    command: tuple[str, ...] = ()
    ports: VnfPorts | None = None  # where the scenario says it is wired, for the static driver

    def to_dict(self) -> dict[str, Any]:
        """Return the instruction as the JSON object that ``docs/vnfs.md`` describes."""
        return {
            "version": VERSION,
            "action": self.action,
            "id": self.id,
            "node": self.node,
            "dpid": self.dpid,
            "function": self.function,
            "units": self.units,
            "max_rate_bps": self.max_rate_bps,
            "kind": self.kind,
            "rules": list(self.rules),
            "command": list(self.command),
            "ports": ports_to_dict(self.ports) if self.ports else None,
        }


@dataclass(frozen=True)
class Running:
    """An instance that a driver finds running."""

    id: str
    dpid: int
    function: str
    ports: VnfPorts


class Driver(Protocol):
    """Carries out instructions. Calls block, and may come from several threads for different ids."""

    def apply(self, instruction: Instruction) -> VnfPorts | None:
        """Carry out ``instruction``. For ``start``, return the ports once the VNF is ready."""

    def running(self) -> list[Running]:
        """Return the instances that are ready to forward, whoever started them."""


def ports_to_dict(ports: VnfPorts) -> dict[str, int]:
    """Return ``ports`` under the names that scenarios and drivers use."""
    return {"in": ports.in_port, "out": ports.out_port}
