"""The service distribution problem: a network, the chains it offers and the demand for them.

Each field's metadata declares its key in a scenario file; see ``solver.keys``.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from ipaddress import IPv4Network, IPv6Network
from typing import Union

from solver.keys import Between, ByName, Choice, Key, ListOf, NameOf, Size, Whole, key
from solver.settings import ControllerSettings

# A price per unit or, with integer resources, the total price of 1, 2, 3... units.
Cost = Union[float, tuple[float, ...]]
PortRange = tuple[int, int]
Subnet = Union[IPv4Network, IPv6Network]

VERSION = 1
PROTOCOLS = {"icmp": 1, "tcp": 6, "udp": 17, "icmpv6": 58, "sctp": 132}

_NODE, _FUNCTION = NameOf("node"), NameOf("function")
_SWITCH_PORT = Whole(1, 0xFFFFFF00)  # OpenFlow reserves the numbers above
_CHAIN_SIZE = Size("the chain is longer than the limit of 100 functions", most=100)
_SERVICE_COUNT = Size("there are more services than the limit of 1,000", most=1000)
_NODE_COUNT = Size("a scenario needs at least one node", least=1)
_TWO_ENDS = Size("a link is named by its two nodes, as in [a, b]", least=2, most=2)
_STATE = Choice(("down", "up"))

# A link and ``link_defaults`` share these keys.
_LINK_CAPACITY = key("number", "Units in each direction. By default 1 Gb/s, in flow units.", implied=True)
_LINK_COST = key("cost", "Price per unit, or the total price of 1, 2, 3... whole units.")
_LINK_REQUIREMENT = key("number", "Units that one flow unit takes.")
_LINK_DELAY = key("delay", "Milliseconds, each way.")


@dataclass(frozen=True)
class VnfPorts:
    """Where a VNF is wired: the switch sends to ``in_port`` and frames come back on ``out_port``."""

    in_port: int = field(
        metadata=key(_SWITCH_PORT, "The port on which the switch sends to the VNF.", name="in")
    )
    out_port: int = field(metadata=key(_SWITCH_PORT, "The port on which frames return.", name="out"))


@dataclass(frozen=True)
class Node:
    """A switch with ``capacity`` compute units (the paper's c_u) at ``cost`` each (w_u)."""

    name: str = field(metadata=key("name", "Unique.", bare=True))
    dpid: int = field(
        metadata=key(
            "dpid", "The switch's datapath id. By default its position in the list, from 1.", implied=True
        )
    )
    capacity: float = field(default=0.0, metadata=key("number", "Compute units. 0 is a plain switch."))
    cost: Cost = field(
        default=1.0,
        metadata=key("cost", "Price per compute unit, or the total price of 1, 2, 3... whole units."),
    )
    subnets: tuple[Subnet, ...] = field(
        default=(),
        metadata=key(ListOf("subnet", lone=True, unique=True), "IPv4 or IPv6 subnets behind the node."),
    )
    vnfs: Mapping[str, VnfPorts] = field(
        default_factory=dict, metadata=key(ByName(VnfPorts, _FUNCTION), "Wired VNFs, for the static driver.")
    )
    position: tuple[float, float] | None = field(
        default=None, metadata=key("position", "Longitude and latitude, for drawing.")
    )


@dataclass(frozen=True)
class Link:
    """One direction of a link. A unit of flow takes ``requirement`` of its ``capacity`` units.

    Links with the same source and target are parallel. A link's *lane* is its position among
    them, from 0, in the order of ``Scenario.links``; equal lanes in opposite directions are one cable.
    """

    source: str = field(metadata=key(_NODE, "A node.", name="from"))
    target: str = field(metadata=key(_NODE, "Another node.", name="to"))
    capacity: float = field(metadata=_LINK_CAPACITY)
    cost: Cost = field(default=1.0, metadata=_LINK_COST)
    requirement: float = field(default=1.0, metadata=_LINK_REQUIREMENT)
    delay: float = field(default=0.0, metadata=_LINK_DELAY)

    _file_only = (
        Key(
            "truth",
            "Describe only the direction from 'from' to 'to'.",
            "directed",
            after="delay",
            default=False,
        ),
    )


@dataclass(frozen=True)
class LinkDefaults:
    """The attributes of a link that the scenario does not describe."""

    capacity: float = field(default=1000.0, metadata=_LINK_CAPACITY)
    cost: Cost = field(default=1.0, metadata=_LINK_COST)
    requirement: float = field(default=1.0, metadata=_LINK_REQUIREMENT)
    delay: float = field(default=0.0, metadata=_LINK_DELAY)


@dataclass(frozen=True)
class Function:
    """A network function: a unit of input takes ``requirement`` (r) and gives ``scaling`` (xi) of output."""

    name: str
    requirement: float = field(default=1.0, metadata=key("number", "Compute units per flow unit of input."))
    requirement_at: Mapping[str, float] = field(
        default_factory=dict, metadata=key(ByName("number", _NODE), "The requirement at particular nodes.")
    )
    nodes: tuple[str, ...] | None = field(
        default=None,
        metadata=key(ListOf(_NODE, lone=True, unique=True), "Where it may run. By default everywhere."),
    )
    scaling: float = field(default=1.0, metadata=key("positive", "Output per unit of input."))
    cost: float | None = field(
        default=None,
        metadata=key("number", "Bill it in units of its own at this price, and not at the node's."),
    )
    kind: str = field(
        default="passthrough",
        metadata=key(
            Choice(("passthrough", "firewall", "command", "nat")),
            "What runs. 'rules', 'command' or 'addresses' implies it.",
        ),
    )
    rules: tuple[str, ...] = field(default=(), metadata=key("rules", "A firewall's nftables rules."))
    command: tuple[str, ...] = field(default=(), metadata=key("command", "The program and its arguments."))
    delay: float = field(
        default=0.0, metadata=key("delay", "Milliseconds that a packet spends in it.", after="cost")
    )
    mode: str = field(
        default="tagged",
        metadata=key(
            Choice(("tagged", "bridge", "router", "tap")),
            "How the VNF is attached. A NAT and 'ct' rules need none.",
            after="kind",
        ),
    )
    addresses: IPv4Network | None = field(
        default=None, metadata=key("pool", "A NAT's IPv4 subnet. Each instance owns one of its addresses.")
    )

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
    protocol 1 (ICMP) covers ICMPv6 too. A range of ports includes both its ends.
    """

    protocol: int | None = field(
        default=None, metadata=key(Whole(0, 255, PROTOCOLS, "protocol"), "A name, or a number from 0 to 255.")
    )
    src: Subnet | None = field(default=None, metadata=key("subnet", "An IPv4 or IPv6 address or subnet."))
    dst: Subnet | None = field(
        default=None, metadata=key("subnet", "An address or subnet of the same IP version.")
    )
    src_port: PortRange | None = field(
        default=None, metadata=key("ports", "A port, or a range such as 8000-8100.")
    )
    dst_port: PortRange | None = field(
        default=None, metadata=key("ports", "A port, or a range such as 8000-8100.")
    )
    dscp: int | None = field(
        default=None, metadata=key(Whole(0, 63), "The differentiated services code point.")
    )


@dataclass(frozen=True)
class Service:
    """A chain of functions. Replies of a ``symmetric`` service retrace the request's route."""

    name: str
    chain: tuple[str, ...] = field(
        default=(), metadata=key(ListOf(_FUNCTION, lone=True, size=_CHAIN_SIZE), "Functions, in order.")
    )
    match: Match = field(
        default=Match(), metadata=key(Match, "Its packets. All keys that are given must fit.")
    )
    symmetric: bool = field(
        default=False, metadata=key("truth", "Send replies through the same instances in reverse order.")
    )
    max_delay: float | None = field(
        default=None, metadata=key("delay", "Milliseconds, one way, over each route's links and functions.")
    )
    split: bool = field(default=True, metadata=key("truth", "false gives each demand one route."))
    affinity: bool | None = field(
        default=None, metadata=key("truth", "A connection keeps its instances. By default as 'symmetric'.")
    )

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

    source: str = field(metadata=key(_NODE, "A node.", name="from"))
    target: str = field(metadata=key(_NODE, "A node, which may be the same.", name="to"))
    service: str = field(metadata=key(NameOf("service"), "A service."))
    rate: float = field(metadata=key("number", "Flow units, at the source."))
    reply_rate: float | None = field(
        default=None, metadata=key("number", "For a symmetric service. By default as much as 'rate'.")
    )
    split: bool = True  # False: it takes one route, whatever its service says. Files have no such key.

    def scaled(self, factor: float) -> Demand:
        """Return the demand at so many times its rates."""
        reply_rate = None if self.reply_rate is None else self.reply_rate * factor
        return replace(self, rate=self.rate * factor, reply_rate=reply_rate)


@dataclass(frozen=True)
class Event:
    """One step of an experiment. It has one action, and the keys that go with that action."""

    at: float = field(metadata=key(Between(0, 86400, "seconds"), "Seconds after the traffic starts."))
    demands: tuple[Demand, ...] = field(
        default=(), metadata=key(ListOf(Demand), "Send these demands at these rates from now on.")
    )
    scale: float | None = field(
        default=None, metadata=key("number", "Send the scenario's demands at so many times their rates.")
    )
    series: str | None = field(
        default=None, metadata=key("file", "Follow a CSV file with the columns time, from, to and rate.")
    )
    every: float | None = field(
        default=None, metadata=key(Between(0.1, 86400, "seconds"), "Seconds for each time of the series.")
    )
    link: tuple[str, ...] = field(
        default=(), metadata=key(ListOf(_NODE, size=_TWO_ENDS), "The two nodes whose link fails or returns.")
    )
    lane: int | None = field(
        default=None, metadata=key(Whole(0, 65535), "Which of parallel links, from 0. By default all.")
    )
    switch: str | None = field(default=None, metadata=key(_NODE, "The node whose switch fails or returns."))
    vnf: str | None = field(default=None, metadata=key(_FUNCTION, "The function whose VNFs fail or return."))
    node: str | None = field(default=None, metadata=key(_NODE, "Where that VNF is. By default everywhere."))
    state: str | None = field(default=None, metadata=key(_STATE, "What becomes of the link, switch or VNF."))
    controller: str | None = field(default=None, metadata=key(_STATE, "Kill the controller, or start it."))
    run: tuple[str, ...] = field(default=(), metadata=key("command", "A program to start on a host."))
    host: str | None = field(default=None, metadata=key(_NODE, "The node whose host runs the program."))
    end: bool = field(default=False, metadata=key("truth", "End the experiment."))


@dataclass(frozen=True)
class Scenario:
    """Everything a scenario file says.

    Services are in order of precedence. There is at most one demand per source, target and service.
    """

    nodes: tuple[Node, ...] = field(metadata=key(ListOf(Node, size=_NODE_COUNT), "The switches."))
    links: tuple[Link, ...] = field(default=(), metadata=key(ListOf(Link), "The cables between switches."))
    functions: Mapping[str, Function] = field(
        default_factory=dict, metadata=key(ByName(Function), "The network functions, by name.")
    )
    services: Mapping[str, Service] = field(
        default_factory=dict,
        metadata=key(
            ByName(Service, size=_SERVICE_COUNT),
            "The chains, by name. The first service whose match fits a packet takes it.",
        ),
    )
    demands: tuple[Demand, ...] = field(
        default=(), metadata=key(ListOf(Demand), "The traffic to plan for. The controller measures its own.")
    )
    integer: bool = field(
        default=False,
        metadata=key(
            Choice({"fractional": False, "integer": True}),
            "integer pays for whole units.",
            name="resources",
            after="version",
        ),
    )
    flow_unit: float = field(
        default=1e6,
        metadata=key("bit rate", "What a rate of 1 is on the wire, in bits per second.", after="version"),
    )
    link_defaults: LinkDefaults = field(
        default=LinkDefaults(),
        metadata=key(LinkDefaults, "For listed and discovered links alike.", after="nodes"),
    )
    controller: ControllerSettings = field(
        default_factory=ControllerSettings,
        metadata=key(ControllerSettings, "How the controller behaves. Times are in seconds."),
    )
    timeline: tuple[Event, ...] = field(
        default=(), metadata=key(ListOf(Event), "What happens, and when, under `nsdp experiment`.")
    )

    _file_only = (Key("version", "The format's version.", "version", default=VERSION),)
