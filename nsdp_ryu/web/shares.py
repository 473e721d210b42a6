"""Each route's share of a demand: of its buckets, and of the bytes that they have counted."""

from __future__ import annotations

from collections import defaultdict

from nsdp_ryu.control.routing.demand import Demand
from nsdp_ryu.rules.buckets import Slots
from nsdp_ryu.rules.routes import Steps


def installed_shares(slots: Slots) -> dict[Steps, float]:
    """Return each route's share of the buckets, in order of first appearance."""
    return {steps: count / len(slots) for steps, count in _tally(slots, [1] * len(slots)).items()}


def bucket_routes(slots: Slots, buckets: int) -> Slots | None:
    """Return the route of each bucket of a group that has so many: one per slot, or one per route."""
    routes = slots if buckets == len(slots) else tuple(dict.fromkeys(slots))
    return routes if buckets == len(routes) else None


def measured_shares(demand: Demand) -> dict[Steps, float] | None:
    """Return each route's share of the bytes since the group last changed, if any were counted."""
    if demand.routes.installed is None or demand.routes.installed != demand.routes.sent:
        return None
    if demand.pins:
        return _pinned_shares(demand)
    slots, total = demand.routes.installed.slots, sum(demand.measured.bucket_bytes)
    if len(slots) == 1:  # the buckets of such a group are not polled
        return {slots[0]: 1.0} if demand.measured.bits_per_second() else None
    routes = bucket_routes(slots, len(demand.measured.bucket_bytes))
    if not (routes and total):
        return None
    return {
        steps: count / total for steps, count in _tally(routes, list(demand.measured.bucket_bytes)).items()
    }


def _pinned_shares(demand: Demand) -> dict[Steps, float] | None:
    """A chooser's buckets count only first packets, so the pins' own rates are used."""
    whole = {demand.segment.part_of(steps): steps for steps, _ in demand.routes.current.routing}
    rates: dict[Steps, float] = defaultdict(float)
    for pin in demand.pins.values():
        for steps, share in installed_shares(pin.slots).items():
            rates[whole.get(steps, steps)] += share * (pin.bits_per_second() + pin.bits_per_second(True))
    total = sum(rates.values())
    return {steps: rate / total for steps, rate in rates.items()} if total else None


def _tally(routes: Slots, amounts: list[int]) -> dict[Steps, int]:
    # Hashing a route walks all its steps, while most buckets hold the very same few objects.
    by_object: dict[int, int] = defaultdict(int)
    for steps, amount in zip(routes, amounts):
        by_object[id(steps)] += amount
    totals: dict[Steps, int] = defaultdict(int)
    for identity, steps in {id(steps): steps for steps in routes}.items():
        totals[steps] += by_object[identity]
    return totals
