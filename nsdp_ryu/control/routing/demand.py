"""One demand's state, in parts. Each part has one owner, and all others only read it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nsdp_ryu.control.backoff import Backoff
from nsdp_ryu.observe.bucket_loads import BucketMeter
from nsdp_ryu.observe.rates import RateMeter
from nsdp_ryu.rules.buckets import Slots
from nsdp_ryu.rules.compiler import GroupIds
from nsdp_ryu.rules.pipeline import EntryKey
from nsdp_ryu.rules.routes import Routing, Site
from nsdp_ryu.rules.tally import Event
from nsdp_ryu.rules.traffic import DemandKey, Segment
from nsdp_ryu.rules.values import Key


class BucketAssignment(NamedTuple):
    """A routing and its buckets."""

    routing: Routing = ()
    slots: Slots = ()
    by_load: bool = False  # the shares are those of the buckets' loads, and not of their number


@dataclass(eq=False)
class Rates:
    meters: dict[bool, RateMeter] = field(default_factory=dict)  # by whether it is the replies'

    def bits_per_second(self, reply: bool = False) -> float:
        meter = self.meters.get(reply)
        return (meter.bits_per_second or 0.0) if meter else 0.0


@dataclass(eq=False)
class Measurement(Rates):
    """Owned by ``Polling``."""

    bucket_meters: dict[bool, BucketMeter] = field(default_factory=dict)  # like ``meters``
    bucket_bytes: Sequence[int] = ()  # of the requests' group, since it last changed
    relayed_bytes: int = 0  # of replies, counted at the segment's end since the first switch was polled
    solved_rates: tuple[float, float] = (0.0, 0.0)  # in the last snapshot
    solved_loads: Sequence[float] = ()  # of the buckets, likewise

    def bucket_loads(self, buckets: int) -> list[float]:
        """Return each bucket's share of requests and replies together, or nothing if they are about even."""
        total, uneven = self.bits_per_second() + self.bits_per_second(reply=True), []
        for reply, meter in self.bucket_meters.items():
            if rate := self.bits_per_second(reply):
                loads = meter.loads(self.meters[reply].steady_polls)
                if loads is not None and len(loads) == buckets:
                    uneven.append(loads * rate / total)
        if not uneven:
            return []
        loads = np.sum(uneven, axis=0)
        rest = round(1 - loads.sum(), 9)
        return list(map(float, loads + rest / len(loads)))

    def groups_changed(self) -> None:
        self.bucket_bytes = ()
        for meter in self.bucket_meters.values():
            meter.group_changed()

    def went_into_snapshot(self, loads: Sequence[float]) -> None:
        self.solved_rates, self.solved_loads = (self.bits_per_second(), self.bits_per_second(True)), loads


class Choice(NamedTuple):
    """What a demand should do now."""

    routing: Routing | None  # None: hold its packets; empty: drop them
    awaits: frozenset[Site] = frozenset()  # it looks again when one of these changes, and they must run
    stranded: bool = False  # it looks again when any link or site opens
    problem: str = ""  # why it is dropped


@dataclass(eq=False)
class RouteState:
    """Owned by ``Steering``. Routes go from ``planned`` to ``sent`` to ``installed``."""

    planned: BucketAssignment | None = None  # where the plan wants it to move; with slots only if by load
    sent: BucketAssignment | None = None  # given to the installer
    installed: BucketAssignment | None = None  # confirmed by the switches
    choice: Choice = field(default=Choice(None))  # the latest
    retry: Backoff = field(default_factory=Backoff)

    @property
    def current(self) -> BucketAssignment:
        return self.sent or BucketAssignment()

    def adopt(self, found: BucketAssignment | None) -> None:
        """Take the routes that an earlier controller installed, unless there are newer ones."""
        if self.sent is None:
            self.sent = self.installed = found

    def confirm(self) -> None:
        self.installed = self.sent
        if self.planned and self.planned.routing == self.current.routing:
            self.planned = None

    def roll_back(self, problem: str) -> None:
        """Go back to the last good routes. If there are none, ``problem`` is why the demand is dropped."""
        self.sent = self.installed
        if not self.current.routing:
            self.choice = self.choice._replace(problem=problem)


@dataclass(eq=False)
class Pin(Rates):
    """The connections of a demand that are tied to one sequence of instances. They share a ``mark``."""

    mark: int = 0
    sites: tuple[Site, ...] = ()
    slots: Slots = ()  # their routes, as far as the segment's end; none while the sites cannot be reached
    active_at: float = 0.0
    read_at: float = 0.0  # when its first switch last answered a poll; what it carried since is unknown
    confirmed: bool = False  # by the switches, so it may have connections
    left_at: float | None = None  # since when it drains
    counters: dict[bool, Key] = field(default_factory=dict)  # the rules that count requests and replies
    counted: dict[Key, int] = field(default_factory=dict)  # their bytes at the last poll
    balance: int | None = 0  # TCP connections opened less those closed; None until its first switch is read
    strays: int = 0  # connections that were seen to close, and never to open
    miscounted: bool = False  # its switch has lost its counters, so it takes no more connections
    carries_udp: bool = False

    @property
    def open_connections(self) -> int:
        return max(0, (self.balance or 0) + self.strays)

    def take_tallies(self, packets: Mapping[Event, int]) -> None:
        balance = packets[Event.OPENED] - packets[Event.CLOSED]
        # One reading may show a connection's end before its start, but not two in a row.
        self.strays = max(self.strays, -max(balance, self.balance or 0))
        self.balance = balance
        self.carries_udp |= bool(packets[Event.UDP_ANSWERED] or packets[Event.UDP_SENT])


@dataclass(eq=False)
class Entry:
    demand: Demand
    reply: bool
    active_at: float
    counted: int | None = 0  # bytes at the last poll; None if the rule has a past that is not ours
    sent: bool = False
    installed: bool = False


@dataclass(eq=False)
class Demand:
    key: DemandKey
    segment: Segment  # as the last scenario that had its class gave it
    entries: dict[EntryKey, Entry] = field(default_factory=dict)  # owned by ``Demands``
    measured: Measurement = field(default_factory=Measurement)
    routes: RouteState = field(default_factory=RouteState)
    group_ids: GroupIds = field(default_factory=dict)  # owned by ``Forwarding``
    pins: dict[int, Pin] = field(default_factory=dict)  # by mark; owned by ``Pinning``

    @property
    def problem(self) -> str:
        """Why it is dropped, if it is."""
        return self.routes.choice.problem

    @property
    def open_connections(self) -> int:
        return sum(pin.open_connections for pin in self.pins.values())

    def bucket_loads(self) -> list[float]:
        return self.measured.bucket_loads(len(self.routes.current.slots))
