"""What a rule can do to a packet. Each action says whether it is an extension of Open vSwitch."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, Union


class Bits(NamedTuple):
    """A part of a header field or a register, counted from its least significant bit."""

    field: str
    offset: int
    width: int


class _Standard:
    is_extension = False


class _Extension:
    is_extension = True


@dataclass(frozen=True)
class Output(_Standard):
    port: int


@dataclass(frozen=True)
class PushVlan(_Standard):
    pass


@dataclass(frozen=True)
class PopVlan(_Standard):
    pass


@dataclass(frozen=True)
class SetField:
    field: str
    value: Any

    @property
    def is_extension(self) -> bool:
        """OpenFlow lets only header fields be set."""
        return self.field.startswith("reg") or self.field in ("in_port", "metadata")


@dataclass(frozen=True)
class Copy(_Extension):
    """Copy bits, or a constant, into ``target``."""

    source: Bits | int
    target: Bits


@dataclass(frozen=True)
class Resubmit(_Extension):
    """Carry out the matching rule of any table, then go on with the next action."""

    table: int


@dataclass(frozen=True)
class LookUp(_Extension):
    """Send a copy of the packet through conntrack, and from there to ``table``."""

    zone: Bits
    table: int


@dataclass(frozen=True)
class Commit(_Extension):
    """Record the packet's connection in conntrack, and write to its ``ct_mark`` or ``ct_label``.

    With a ``table``, a copy of the packet goes on there, as after a ``LookUp``.
    """

    zone: Bits
    writes: tuple[Copy, ...]
    table: int | None = None


LEARNT_COOKIE = int.from_bytes(b"nsdp-mac", "big")  # not our rules' own, since the switch manages these


@dataclass(frozen=True)
class Learn(_Extension):
    """Add a rule to ``table``. It matches the targets of ``keys`` and writes those of ``values``.

    The sources are read from the packet that is learnt from. Learning it again restarts its
    ``hard_timeout``, and only a match restarts its ``idle_timeout``.
    """

    table: int
    priority: int
    keys: tuple[Copy, ...]
    values: tuple[Copy, ...]
    idle_timeout: int = 0
    hard_timeout: int = 0
    limit: int = 0  # of the table's rules in its ``pool``; 0 for none
    pool: int = 0
    result: Bits | None = None  # with a limit: a register's bit, which is set if the rule is there

    @property
    def cookie(self) -> int:
        """Of the rules that it adds. A switch applies the limit to those with the same cookie."""
        return LEARNT_COOKIE ^ self.pool


@dataclass(frozen=True)
class Foreign(_Extension):
    """An action that we never write, read back from a switch. Its rule is replaced or removed."""

    name: str


Action = Union[Output, PushVlan, PopVlan, SetField, Copy, Resubmit, LookUp, Commit, Learn, Foreign]
