"""The demands that packets have revealed, with their entry rules and measured rates."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nsdp_ryu.control.backoff import Backoff
from nsdp_ryu.observe.bucket_loads import BucketMeter
from nsdp_ryu.observe.rates import RateMeter
from nsdp_ryu.rules.buckets import Slots, distinct
from nsdp_ryu.rules.routes import Routing, Site, Step
from nsdp_ryu.rules.traffic import Direction, TrafficClass
from nsdp_ryu.rules.values import Key


class DemandKey(NamedTuple):
    source: int
    target: int
    traffic: TrafficClass

    def ingress(self, reply: bool) -> int:
        return self.target if reply else self.source


class EntryKey(NamedTuple):
    """An entry rule: at a switch, it takes the packets with a tag and a destination MAC address."""

    dpid: int
    tag: int
    destination: str  # a MAC address, or ANY_GROUP


class BucketAssignment(NamedTuple):
    """A routing and its buckets."""

    routing: Routing = ()
    slots: Slots = ()
    by_load: bool = False  # the shares are those of the buckets' loads, and not of their number


@dataclass(eq=False)
class Pin:
    """The connections of a demand that are tied to one sequence of instances. They share a ``mark``."""

    mark: int
    active_at: float
    slots: Slots = ()  # their routes, as far as the first NAT
    group_ids: list[int | None] = field(default_factory=lambda: [None, None])  # requests, replies
    confirmed: bool = False  # by the switches, so it may have connections
    left_at: float | None = None  # since when it drains
    open_connections: int = 0  # of TCP
    counters: list[Key] = field(default_factory=list)  # the rules that count its requests and its replies
    counted: dict[Key, int] = field(default_factory=dict)  # their bytes at the last poll
    meters: dict[bool, RateMeter] = field(default_factory=dict)

    def bits_per_second(self, reply: bool = False) -> float:
        return _rate(self.meters.get(reply))


@dataclass(eq=False)
class Demand:
    key: DemandKey
    entries: dict[EntryKey, Entry] = field(default_factory=dict)
    meters: dict[bool, RateMeter] = field(default_factory=dict)  # by whether it is the replies'
    group_ids: list[int | None] = field(default_factory=lambda: [None, None])  # requests, replies
    chooser_ids: list[int | None] = field(default_factory=lambda: [None, None])  # in their place, with pins
    pins: dict[int, Pin] = field(default_factory=dict)  # by mark
    planned: Routing | None = None  # where the plan wants it to move
    sent: BucketAssignment | None = None  # given to the installer
    installed: BucketAssignment | None = None  # confirmed by the switches
    problem: str = ""  # why it is dropped
    steps: set[Step] = field(default_factory=set)  # under which ``Demands`` lists it
    awaits: set[Site] = field(default_factory=set)
    retry: Backoff = field(default_factory=Backoff)
    bucket_bytes: Sequence[int] = ()  # since the group last changed
    nat_reply_bytes: int = 0  # counted at its NATs since its first switch was polled
    solved_rates: tuple[float, float] = (0.0, 0.0)  # in the last snapshot
    planned_slots: Slots = ()  # with ``planned``, if the plan goes by the buckets' loads
    bucket_meters: dict[bool, BucketMeter] = field(default_factory=dict)  # like ``meters``
    solved_loads: Sequence[float] = ()  # of the buckets, in the last snapshot

    @property
    def assignment(self) -> BucketAssignment:
        return self.sent or BucketAssignment()

    def bits_per_second(self, reply: bool = False) -> float:
        return _rate(self.meters.get(reply))

    def bucket_loads(self) -> list[float]:
        """Return each bucket's share of requests and replies together, or nothing if they are about even."""
        total, uneven = self.bits_per_second() + self.bits_per_second(reply=True), []
        for reply, buckets in self.bucket_meters.items():
            if rate := self.bits_per_second(reply):
                loads = buckets.loads(self.meters[reply].steady_polls)
                if loads is not None and len(loads) == len(self.assignment.slots):
                    uneven.append(loads * rate / total)
        if not uneven:
            return []
        loads = np.sum(uneven, axis=0)
        rest = round(1 - loads.sum(), 9)
        return list(map(float, loads + rest / len(loads)))

    @property
    def open_connections(self) -> int:
        return sum(pin.open_connections for pin in self.pins.values())


@dataclass(eq=False)
class Entry:
    demand: Demand
    reply: bool
    active_at: float
    counted: int | None = 0  # bytes at the last poll; None if the rule has a past that is not ours
    sent: bool = False
    installed: bool = False


class Demands:
    """Every demand, indexed by key, by ingress switch, by destination and by the steps of its routes."""

    def __init__(self) -> None:
        self.through_nat: dict[Demand, None] = {}
        self.dropped: dict[Demand, None] = {}  # those with a ``problem``
        self.draining: dict[Demand, None] = {}  # those with a pin that gets no new connections
        self.newest_at = -math.inf  # when a demand with a chain last appeared
        self._by_key: dict[DemandKey, Demand] = {}
        self._by_step: dict[Step, dict[Demand, None]] = {}
        self._by_switch: dict[int, dict[EntryKey, Entry]] = {}
        self._by_destination: dict[str, dict[EntryKey, Entry]] = {}

    def __len__(self) -> int:
        return len(self._by_key)

    def __iter__(self) -> Iterator[Demand]:
        return iter(list(self._by_key.values()))

    def __contains__(self, demand: Demand) -> bool:
        return self._by_key.get(demand.key) is demand

    def get(self, key: DemandKey) -> Demand | None:
        return self._by_key.get(key)

    def at(self, dpid: int) -> dict[EntryKey, Entry]:
        return self._by_switch.get(dpid, {})

    def towards(self, destination: str) -> dict[EntryKey, Entry]:
        return self._by_destination.get(destination, {})

    def crossing(self, steps: Iterable[Step]) -> list[Demand]:
        """Return the demands whose rules use any of these wires or sites."""
        return list({demand: None for step in steps for demand in self._by_step.get(step, ())})

    def reindex(self, demand: Demand) -> None:
        """Take note of the routes that a demand has, is getting, or keeps for its open connections."""
        routes = [steps for each in (demand.sent, demand.installed) if each for steps, _ in each.routing]
        routes += [steps for pin in demand.pins.values() for steps in distinct(pin.slots)]
        steps: set[Step] = set().union(*routes) if demand in self else set()
        for step in demand.steps - steps:
            del self._by_step[step][demand]
        for step in steps - demand.steps:
            self._by_step.setdefault(step, {})[demand] = None
        demand.steps = steps

    def relist(self, demand: Demand) -> None:
        """Take note of whether a demand is dropped or draining."""
        draining = any(pin.left_at is not None for pin in demand.pins.values())
        for listed, belongs in (self.dropped, demand.problem), (self.draining, draining):
            if belongs and demand in self:
                listed[demand] = None
            else:
                listed.pop(demand, None)

    def enter(self, key: EntryKey, egress: int, direction: Direction, now: float) -> Entry:
        """Add an entry to the demand that it belongs to, which may be new."""
        traffic, reply = direction
        ends = (egress, key.dpid) if reply else (key.dpid, egress)
        demand_key = DemandKey(*ends, traffic)
        if traffic.chain and demand_key not in self._by_key:
            self.newest_at = now
        demand = self._by_key.get(demand_key) or self._by_key.setdefault(demand_key, Demand(demand_key))
        if traffic.nat:
            self.through_nat[demand] = None
        entry = demand.entries[key] = Entry(demand, reply, now)
        self._by_switch.setdefault(key.dpid, {})[key] = entry
        self._by_destination.setdefault(key.destination, {})[key] = entry
        return entry

    def leave(self, key: EntryKey) -> Demand:
        """Remove an entry, and with the last one its demand. Return the demand."""
        entry = self._by_switch[key.dpid].pop(key)
        del self._by_destination[key.destination][key]
        if not self._by_destination[key.destination]:
            del self._by_destination[key.destination]
        demand = entry.demand
        del demand.entries[key]
        if not any(other.reply == entry.reply for other in demand.entries.values()):
            demand.meters.pop(entry.reply, None)
        if not demand.entries:
            del self._by_key[demand.key]
            self.through_nat.pop(demand, None)
            self.reindex(demand)
            self.relist(demand)
        return demand


def _rate(meter: RateMeter | None) -> float:
    return (meter.bits_per_second or 0.0) if meter else 0.0
