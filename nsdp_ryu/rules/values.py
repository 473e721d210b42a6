"""The four kinds of rule. Two rules with the same ``key`` cannot be on a switch together."""

from __future__ import annotations

import hashlib
from enum import Enum
from typing import Any, NamedTuple, Union

from nsdp_ryu.rules.actions import Action

COOKIE = int.from_bytes(b"nsdp-ryu", "big")  # on every flow of ours
GROUP_IDS = range(0x6E730000, 0x6E740000)  # ours; a reply group's id is odd
CONTROLLER = 0xFFFFFFFD
IN_PORT = 0xFFFFFFF8  # as an output: back by the port that the packet came in by
PIPELINE = 0xFFFFFFF9  # as the port of a packet-out: through the tables, from the first
VLAN_PRESENT = 0x1000

Key = tuple[Any, ...]  # starts with the dpid
Fields = tuple[tuple[str, Any], ...]  # OpenFlow match fields by name; a masked value is (value, mask)


class Label(NamedTuple):
    """One hop of a route. With no ``out_port`` it is the last: the label is popped for delivery.

    The label is a VLAN tag, except on the way through a VNF that takes plain frames.
    """

    dpid: int
    in_port: int
    label: int
    out_port: int = 0
    out_label: int = 0
    tagged_in: bool = True
    tagged_out: bool = True
    mark: int = 0  # on the last hop: what conntrack is to remember for the connection's other direction
    visit: int = 0  # which pass this is, from 1, if the route crosses the same router more than once

    @property
    def key(self) -> Key:
        return (self.dpid, "label", self.in_port, self.label)


class Flow(NamedTuple):
    """Any other flow entry. With no instruction it drops."""

    dpid: int
    table: int
    priority: int
    match: Fields = ()
    meter: int | None = None
    group: int | None = None
    output: int | None = None
    metadata: int | None = None
    goto: int | None = None
    actions: tuple[Action, ...] = ()  # carried out before the group or the output

    @property
    def key(self) -> Key:
        return (self.dpid, "flow", self.table, self.priority, self.match)


class Bucket(NamedTuple):
    """A switch takes its actions as a set, with one output or resubmit at most."""

    actions: tuple[Action, ...]
    watch: int | None = None  # the port without which the switch leaves it out
    weight: int = 1


class GroupKind(Enum):
    """With OpenFlow's numbers."""

    ALL = 0
    SELECT = 1
    INDIRECT = 2
    FAILOVER = 3


class Group(NamedTuple):
    """With no buckets it drops."""

    dpid: int
    group_id: int
    kind: GroupKind = GroupKind.SELECT
    buckets: tuple[Bucket, ...] = ()

    @property
    def distinct_buckets(self) -> list[Bucket]:
        """Most buckets are the same few objects, and hashing each would visit all its actions."""
        return list(dict(zip(map(id, self.buckets), self.buckets)).values())

    @property
    def key(self) -> Key:
        return (self.dpid, "group", self.group_id)


class Meter(NamedTuple):
    """Drops what exceeds ``rate`` packets per second."""

    dpid: int
    meter_id: int
    rate: int
    burst: int

    @property
    def key(self) -> Key:
        return (self.dpid, "meter", self.meter_id)


Rule = Union[Label, Flow, Group, Meter]


def describe_rule(rule: Rule) -> str:
    """Name a rule in a few words."""
    if isinstance(rule, Label):
        return f"the flow for label {rule.label} on port {rule.in_port}"
    if isinstance(rule, Flow):
        match = ", ".join(f"{name}={value}" for name, value in rule.match) or "anything"
        return f"a flow in table {rule.table} that matches {match}"
    return f"group {rule.group_id}" if isinstance(rule, Group) else f"meter {rule.meter_id}"


def fields(**values: Any) -> Fields:
    """Return a match in the one form that also comes back from a switch, leaving out ``None``."""
    return tuple(sorted((name, value) for name, value in values.items() if value is not None))


def fingerprint(value: object) -> int:
    """Return 48 bits that name a value, the same in every process, so that a restart finds its rules."""
    return int.from_bytes(hashlib.sha256(ascii(value).encode()).digest()[:6], "big") or 1
