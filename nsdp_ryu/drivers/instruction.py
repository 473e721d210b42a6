"""What the controller asks of a VNF driver, and what it hears back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from solver.model import VnfPorts

VERSION = 1  # of the JSON that drivers are sent
RULE_KINDS = ("passthrough", "firewall")  # their rules are all that sets them apart


class RouterSide(NamedTuple):
    """One interface of a routing VNF. The gateways, its next hops there, are played by the controller."""

    mac: str
    address: str  # in a /30
    gateway: str
    address6: str  # in a /64
    gateway6: str


# Every instance has the same: each is alone on its two links, and the addresses are link-local.
GATEWAY_MAC = "02:6d:00:00:00:00"
ROUTER_SIDES = (
    RouterSide("02:6d:00:00:00:01", "169.254.1.2", "169.254.1.1", "fe80::1:2", "fe80::1:1"),  # in
    RouterSide("02:6d:00:00:00:02", "169.254.2.2", "169.254.2.1", "fe80::2:2", "fe80::2:1"),  # out
)


class DriverError(Exception):
    """A driver could not carry out an instruction. The message says why, in one line."""


@dataclass(frozen=True)
class Instruction:
    """A placement instruction. Carrying one out twice has the same effect as once."""

    action: str  # start, scale, update or stop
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
    mode: str = "tagged"  # how it is attached: tagged, bridge, router or tap
    address: str | None = None  # the IPv4 address that an instance of a NAT owns
    revision: str | None = None  # names the function's definition, rules included; None: the id does

    @classmethod
    def from_dict(cls, request: Mapping[str, Any]) -> Instruction:
        """Read what ``to_dict`` returns, in this release or an earlier one."""
        always = ("action", "id", "node", "dpid", "function", "units", "max_rate_bps", "kind")
        ports = request["ports"]
        return cls(
            **{key: request[key] for key in always},
            rules=tuple(request["rules"]),
            command=tuple(request["command"]),
            ports=VnfPorts(ports["in"], ports["out"]) if ports else None,
            mode=request.get("mode", "tagged"),
            address=request.get("address"),
            revision=request.get("revision"),
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the instruction as the JSON object that ``docs/drivers.md`` describes."""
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
            "mode": self.mode,
            "address": self.address,
            "router": _router_to_dict() if self.mode == "router" else None,
            "revision": self.revision,
        }


@dataclass(frozen=True)
class Running:
    """An instance that a driver finds running."""

    id: str
    dpid: int
    function: str
    ports: VnfPorts
    address: str | None = None  # of a NAT, if the driver knows it
    mode: str | None = field(default=None, compare=False)  # if the driver knows it
    revision: str | None = field(default=None, compare=False)  # of its last start or update


class Driver(Protocol):
    """Carries out instructions. Calls block, and may come from several threads for different ids."""

    def apply(self, instruction: Instruction) -> VnfPorts | None:
        """Start, scale or stop. For ``start``, return the ports once the VNF is ready."""

    def update(self, instruction: Instruction) -> bool:
        """Give a running instance new rules at one stroke and keep its state, or decline with False."""

    def running(self) -> list[Running]:
        """Return the instances that are ready to forward, whoever started them."""


def ports_to_dict(ports: VnfPorts) -> dict[str, int]:
    """Return ``ports`` under the names that scenarios and drivers use."""
    return {"in": ports.in_port, "out": ports.out_port}


def _router_to_dict() -> dict[str, dict[str, str]]:
    sides = zip(("in", "out"), ROUTER_SIDES)
    return {name: {**side._asdict(), "gateway_mac": GATEWAY_MAC} for name, side in sides}
