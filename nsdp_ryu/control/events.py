"""What can happen to the control loop."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Union

from nsdp_ryu.drivers.instruction import Instruction, Running
from nsdp_ryu.planner.snapshot import ReplanResult
from nsdp_ryu.rules.features import Feature
from nsdp_ryu.rules.values import Flow, Key, Meter, Rule
from solver.model import Scenario, VnfPorts


class Count(NamedTuple):
    packets: int
    bytes: int
    age: float = 0.0  # seconds since the rule was added


@dataclass(frozen=True)
class SwitchRead:
    """A switch has connected, or was asked again, and has told us its ports and our rules on it."""

    dpid: int
    ports: Mapping[int, bool]  # whether each is live
    rules: Sequence[Rule]
    max_meters: int
    lacks: frozenset[Feature] = frozenset()  # as far as is known yet
    counts: Mapping[Key, Count] = field(default_factory=dict)  # of the flows
    addresses: Mapping[int, str] = field(default_factory=dict)  # each port's own MAC address


@dataclass(frozen=True)
class SwitchLacks:
    dpid: int
    feature: Feature


@dataclass(frozen=True)
class DpidShared:
    """Several connected switches have one dpid or, with no ``peers``, no longer do."""

    dpid: int
    peers: Sequence[str]  # the one in use comes first


@dataclass(frozen=True)
class SwitchLost:
    dpid: int


@dataclass(frozen=True)
class PortChanged:
    dpid: int
    port: int
    live: bool | None  # None: it was removed
    address: str = ""


@dataclass(frozen=True)
class PacketIn:
    dpid: int
    port: int
    frame: bytes
    table: int
    tag: int = 0  # its traffic class, if it got as far as the classifier
    reassembled: bool = False  # the switch has made it from fragments


@dataclass(frozen=True)
class Confirmed:
    """The barrier after a batch has come back."""

    dpid: int
    serial: int
    errors: Mapping[int, str]  # by position in the batch


@dataclass(frozen=True)
class SwitchError:
    """An OpenFlow error for a message of ours that was not a rule."""

    dpid: int
    error: str


@dataclass(frozen=True)
class Counters:
    dpid: int
    entries: Mapping[tuple[int, str], int]  # bytes, by tag and destination
    buckets: Mapping[int, Sequence[int]]  # bytes, by group id
    flow_count: int | None  # our flows in all tables
    flows: Mapping[Key, Count] = field(default_factory=dict)  # of the other tables that were asked for


class PortCount(NamedTuple):
    sent_packets: int
    sent_bytes: int
    received_packets: int


@dataclass(frozen=True)
class PortCounters:
    dpid: int
    ports: Mapping[int, PortCount]


class RuleCount(NamedTuple):
    rule: Flow | Meter
    packets: int  # that the flow has taken, or the meter has dropped
    age: float  # seconds since the rule was added


@dataclass(frozen=True)
class DropCounters:
    dpid: int
    rules: Sequence[RuleCount]


@dataclass(frozen=True)
class Arrivals:
    dpid: int
    port: int
    packets: int  # that the port and its label rules have counted


@dataclass(frozen=True)
class Senders:
    dpid: int
    packets: Mapping[tuple[int, str], int]  # that admission rules have taken, by port and source MAC address


@dataclass(frozen=True)
class SolverReady:
    pass


@dataclass(frozen=True)
class SolverCompiling:
    """The solver needs a kernel that is not compiled yet, so its answer will be late."""


@dataclass(frozen=True)
class Solved:
    result: ReplanResult


@dataclass(frozen=True)
class SolverFailed:
    error: str


@dataclass(frozen=True)
class Instructed:
    """The driver has carried out an instruction, unless there is an ``error``."""

    instruction: Instruction
    ports: VnfPorts | None = None
    error: str = ""
    updated: bool = False  # it did not decline an update


@dataclass(frozen=True)
class Listed:
    running: Sequence[Running] = ()
    error: str = ""


@dataclass(frozen=True)
class Reload:
    scenario: Scenario


@dataclass(frozen=True)
class ReloadRefused:
    error: str


@dataclass(frozen=True)
class Replan:
    """A user wants the best plan installed, however small the saving."""


Event = Union[
    SwitchRead,
    SwitchLacks,
    DpidShared,
    SwitchLost,
    PortChanged,
    PacketIn,
    Confirmed,
    SwitchError,
    Counters,
    PortCounters,
    DropCounters,
    Arrivals,
    Senders,
    SolverReady,
    SolverCompiling,
    Solved,
    SolverFailed,
    Instructed,
    Listed,
    Reload,
    ReloadRefused,
    Replan,
]
