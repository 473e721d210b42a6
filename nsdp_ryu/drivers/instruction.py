"""What the controller asks of a VNF driver, and what it hears back."""

from __future__ import annotations

from dataclasses import dataclass

from solver.model import VnfPorts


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


@dataclass(frozen=True)
class Running:
    """An instance that a driver finds running."""

    id: str
    dpid: int
    function: str
    ports: VnfPorts
