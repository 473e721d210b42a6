"""What the control loop asks the switches and the side processes to do."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Union

from nsdp_ryu.drivers.instruction import Instruction
from nsdp_ryu.install.installer import Batch
from nsdp_ryu.planner.snapshot import Snapshot
from nsdp_ryu.rules.values import Fields
from solver.settings import ControllerSettings


@dataclass(frozen=True)
class PacketOut:
    dpid: int
    ports: Sequence[int]
    frame: bytes
    in_port: int | None = None


@dataclass(frozen=True)
class Poll:
    """Read a switch's counters."""

    dpid: int
    buckets: bool
    tables: Sequence[int] = ()  # whose rules' counters are wanted, besides those of the entries


@dataclass(frozen=True)
class CountArrivals:
    """Read how many packets have come in by a port."""

    dpid: int
    port: int


@dataclass(frozen=True)
class CountSenders:
    """Read how many frames each of a switch's known hosts has sent."""

    dpid: int


@dataclass(frozen=True)
class ReadPorts:
    """Read the counters of a switch's ports."""

    dpid: int


@dataclass(frozen=True)
class ReadDrops:
    """Read a switch's meters, and the counters of the flows whose match includes their table's selector."""

    dpid: int
    selectors: Mapping[int, Fields]


@dataclass(frozen=True)
class Read:
    """Read a switch's rules again."""

    dpid: int


@dataclass(frozen=True)
class Resynchronise:
    """Forget the answers that the switches still owe, and read each as if it had just connected."""


@dataclass(frozen=True)
class Disconnect:
    dpid: int


@dataclass(frozen=True)
class StartSolver:
    """Start the solver's process, in place of the one before if there is one."""


@dataclass(frozen=True)
class Solve:
    snapshot: Snapshot


@dataclass(frozen=True)
class Instruct:
    settings: ControllerSettings  # they choose the driver
    instruction: Instruction


@dataclass(frozen=True)
class ListVnfs:
    settings: ControllerSettings


Action = Union[
    Batch,
    PacketOut,
    Poll,
    CountArrivals,
    CountSenders,
    ReadPorts,
    ReadDrops,
    Read,
    Resynchronise,
    Disconnect,
    StartSolver,
    Solve,
    Instruct,
    ListVnfs,
]
Outbox = list[Action]  # the parts of the loop add to it, and each step empties it
