"""What a rule can do to a packet. All but the first four are extensions of Open vSwitch."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, Union


class Bits(NamedTuple):
    """A part of a header field or a register, counted from its least significant bit."""

    field: str
    offset: int
    width: int


@dataclass(frozen=True)
class Output:
    port: int


@dataclass(frozen=True)
class PushVlan:
    pass


@dataclass(frozen=True)
class PopVlan:
    pass


@dataclass(frozen=True)
class SetField:
    field: str
    value: Any


@dataclass(frozen=True)
class Copy:
    """Copy bits, or a constant, into ``target``."""

    source: Bits | int
    target: Bits


@dataclass(frozen=True)
class Resubmit:
    """Carry out the matching rule of any table, then go on with the next action."""

    table: int


@dataclass(frozen=True)
class LookUp:
    """Send a copy of the packet through the connection tracker, and from there to ``table``."""

    zone: Bits
    table: int


@dataclass(frozen=True)
class Commit:
    """Record the packet's connection in the tracker, and write to its ``ct_mark`` or ``ct_label``."""

    zone: Bits
    writes: tuple[Copy, ...]


@dataclass(frozen=True)
class Learn:
    """Add a rule to ``table``. It matches the targets of ``keys`` and writes those of ``values``.

    The sources are read from the packet that is learnt from. The rule goes once it has been idle.
    """

    table: int
    priority: int
    idle_timeout: int
    keys: tuple[Copy, ...]
    values: tuple[Copy, ...]


@dataclass(frozen=True)
class Foreign:
    """An action that we never write, read back from a switch. Its rule is replaced or removed."""

    name: str


Action = Union[Output, PushVlan, PopVlan, SetField, Copy, Resubmit, LookUp, Commit, Learn, Foreign]
