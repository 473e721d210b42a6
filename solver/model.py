"""The service distribution problem: a network, the chains it offers and the demand for them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from ipaddress import IPv4Network, IPv6Network
from typing import Union

from solver.settings import ControllerSettings

# A price per unit or, with integer resources, the total price of 1, 2, 3... units.
Cost = Union[float, tuple[float, ...]]
PortRange = tuple[int, int]
Subnet = Union[IPv4Network, IPv6Network]


@dataclass(frozen=True)
class VnfPorts:
    """Where a VNF is wired: the switch sends to ``in_port`` and frames come back on ``out_port``."""

    in_port: int
    out_port: int


@dataclass(frozen=True)
class Node:
    """A switch with ``capacity`` compute units (the paper's c_u) at ``cost`` each (w_u)."""

    name: str
    dpid: int
    capacity: float = 0.0
    cost: Cost = 1.0
    subnets: tuple[Subnet, ...] = ()
    vnfs: Mapping[str, VnfPorts] = field(default_factory=dict)
    position: tuple[float, float] | None = None  # longitude, latitude; only for drawing


@dataclass(frozen=True)
class Link:
    """One direction of a link. A unit of flow takes ``requirement`` of its ``capacity`` units.

    Links with the same source and target are parallel. A link's *lane* is its position among
    them, from 0, in the order of ``Scenario.links``; equal lanes in opposite directions are one cable.
    """

    source: str
    target: str
    capacity: float
    cost: Cost = 1.0
    requirement: float = 1.0
    delay: float = 0.0  # milliseconds


@dataclass(frozen=True)
class LinkDefaults:
    """The attributes of a link that the scenario does not describe."""

    capacity: float = 1000.0
    cost: Cost = 1.0
    requirement: float = 1.0
    delay: float = 0.0


@dataclass(frozen=True)
class Function:
    """A network function: a unit of input takes ``requirement`` (r) and gives ``scaling`` (xi) of output."""

    name: str
    requirement: float = 1.0
    requirement_at: Mapping[str, float] = field(default_factory=dict)
    nodes: tuple[str, ...] | None = None  # None: it may run anywhere
    scaling: float = 1.0
    cost: float | None = None  # billed in units of its own at this price, not at the node's
    kind: str = "passthrough"  # passthrough, firewall, command or nat
    rules: tuple[str, ...] = ()  # nftables rules, for a firewall
    command: tuple[str, ...] = ()  # the program and its arguments, for a command
    delay: float = 0.0  # milliseconds
    mode: str = "tagged"  # how the VNF is attached: tagged, bridge, router or tap
    addresses: IPv4Network | None = None  # for a NAT: each instance owns one of its host addresses

    def requirement_on(self, node: str) -> float:
        """Return the compute units that one unit of input takes at ``node``."""
        return self.requirement_at.get(node, self.requirement)

    def may_run_on(self, node: str) -> bool:
        """Tell whether the function is available at ``node``."""
        return self.nodes is None or node in self.nodes

    def fits(self, node: Node) -> bool:
        """Tell whether an instance could be placed at ``node``: it may run there, and finds compute."""
        return self.may_run_on(node.name) and (node.capacity > 0 or self.requirement_on(node.name) == 0)


@dataclass(frozen=True)
class Match:
    """The packets of a service. ``None`` matches anything; ports with no protocol mean TCP and UDP.

    ``src`` and ``dst`` are of one IP version. A match with neither covers both versions, and
    protocol 1 (ICMP) covers ICMPv6 too.
    """

    protocol: int | None = None
    src: Subnet | None = None
    dst: Subnet | None = None
    src_port: PortRange | None = None  # both ends included
    dst_port: PortRange | None = None
    dscp: int | None = None


@dataclass(frozen=True)
class Service:
    """A chain of functions. Replies of a ``symmetric`` service retrace the request's route."""

    name: str
    chain: tuple[str, ...] = ()
    match: Match = Match()
    symmetric: bool = False
    max_delay: float | None = None  # milliseconds, one way, over each route's links and functions
    split: bool = True  # False: each demand takes one route
    affinity: bool | None = None  # None: as ``symmetric``

    @property
    def keeps_instances(self) -> bool:
        """Tell whether a connection stays with its VNF instances when the plan changes."""
        return self.symmetric if self.affinity is None else self.affinity


@dataclass(frozen=True)
class Demand:
    """Traffic of one service between two nodes, with ``rate`` (lambda) measured at the source.

    ``reply_rate`` counts only for a symmetric service, where ``None`` means as much as ``rate``.
    Replies load the reverse of each link and every function of the route; functions do not scale them.
    """

    source: str
    target: str
    service: str
    rate: float
    reply_rate: float | None = None


@dataclass(frozen=True)
class Scenario:
    """Everything a scenario file says. Services are in order of precedence."""

    nodes: tuple[Node, ...]
    links: tuple[Link, ...] = ()
    functions: Mapping[str, Function] = field(default_factory=dict)
    services: Mapping[str, Service] = field(default_factory=dict)
    demands: tuple[Demand, ...] = ()  # at most one per (source, target, service)
    integer: bool = False  # whole units are paid for
    flow_unit: float = 1e6  # bits per second at a rate of 1
    link_defaults: LinkDefaults = LinkDefaults()
    controller: ControllerSettings = field(default_factory=ControllerSettings)
