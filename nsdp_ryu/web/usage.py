"""Where traffic really goes: each demand's measured rate, spread by its buckets' counters."""

from __future__ import annotations

import time
from collections import defaultdict
from dataclasses import dataclass, field

from nsdp_ryu.control.loop import ControlLoop
from nsdp_ryu.control.routing.demands import BucketAssignment, Demand
from nsdp_ryu.rules.buckets import Slots
from nsdp_ryu.rules.routes import Site, Steps, Wire
from nsdp_ryu.web.jobs import Job

_REST = 10  # a tally is reused for this many times as long as it took...
_LONGEST_REST = 10.0  # ...but for no more seconds than this


def installed_shares(slots: Slots) -> dict[Steps, float]:
    """Return each route's share of the buckets, in order of first appearance."""
    return {steps: count / len(slots) for steps, count in _tally(slots, [1] * len(slots)).items()}


def bucket_routes(slots: Slots, buckets: int) -> Slots | None:
    """Return the route of each bucket of a group that has so many: one per slot, or one per route."""
    routes = slots if buckets == len(slots) else tuple(dict.fromkeys(slots))
    return routes if buckets == len(routes) else None


def measured_shares(demand: Demand) -> dict[Steps, float] | None:
    """Return each route's share of the bytes since the group last changed, if any were counted."""
    if demand.installed is None or demand.installed != demand.sent:
        return None
    slots, total = demand.installed.slots, sum(demand.bucket_bytes)
    if len(slots) == 1:  # the buckets of such a group are not polled
        return {slots[0]: 1.0} if demand.bits_per_second() else None
    routes = bucket_routes(slots, len(demand.bucket_bytes))
    if not (routes and total):
        return None
    return {steps: count / total for steps, count in _tally(routes, list(demand.bucket_bytes)).items()}


def _tally(routes: Slots, amounts: list[int]) -> dict[Steps, int]:
    # Hashing a route walks all its steps, while most buckets hold the very same few objects.
    by_object: dict[int, int] = defaultdict(int)
    for steps, amount in zip(routes, amounts):
        by_object[id(steps)] += amount
    totals: dict[Steps, int] = defaultdict(int)
    for identity, steps in {id(steps): steps for steps in routes}.items():
        totals[steps] += by_object[identity]
    return totals


@dataclass
class Usage:
    """Flows, in flow units."""

    wires: dict[Wire, float] = field(default_factory=lambda: defaultdict(float))
    sites: dict[Site, float] = field(default_factory=lambda: defaultdict(float))  # what goes in


class UsageCache:
    """Lets every open page and every scrape of a large network share one tally."""

    def __init__(self) -> None:
        self._usage = Usage()
        self._until = 0.0

    def current(self, loop: ControlLoop) -> Job[Usage]:
        started = time.monotonic()
        if started >= self._until:
            usage = Usage()
            for demand in loop.demands:
                _add(usage, loop, demand)
                yield
            now = time.monotonic()
            self._usage, self._until = usage, now + min(_REST * (now - started), _LONGEST_REST)
        return self._usage


def _add(usage: Usage, loop: ControlLoop, demand: Demand) -> None:
    scenario = loop.network.scenario
    rate, reply_rate = (demand.bits_per_second(reply) / scenario.flow_unit for reply in (False, True))
    if not (rate or reply_rate):
        return
    shares = measured_shares(demand) or installed_shares((demand.installed or BucketAssignment()).slots)
    for steps, share in shares.items():
        flow, reply = rate * share, reply_rate * share
        for step in steps:
            if isinstance(step, Site):
                usage.sites[step] += flow + reply
                function = scenario.functions.get(step.function)
                flow *= function.scaling if function else 1
            else:
                usage.wires[step] += flow
                if reply:
                    usage.wires[step.reverse()] += reply
