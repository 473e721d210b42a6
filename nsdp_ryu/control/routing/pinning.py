"""Keeps open connections on their instances while a demand's routes change.

A pin that the demand's routes no longer include is *draining*: it gets no new connections, and keeps its
routes and instances until its connections have ended or ``connection_drain`` has passed.
"""

from __future__ import annotations

from collections.abc import Mapping

from nsdp_ryu.control.events import Count
from nsdp_ryu.control.network import Network
from nsdp_ryu.control.routing.demands import Demand, DemandKey, Pin
from nsdp_ryu.control.routing.quick_routes import QuickRoutes
from nsdp_ryu.control.routing.route_checks import RouteChecks
from nsdp_ryu.observe.rates import RateMeter
from nsdp_ryu.rules import affinity
from nsdp_ryu.rules.buckets import Slots
from nsdp_ryu.rules.compiler import split_into_pins
from nsdp_ryu.rules.routes import Site
from nsdp_ryu.rules.values import Key
from nsdp_ryu.scheduler import Scheduler


class Pinning:
    def __init__(
        self, scheduler: Scheduler, network: Network, checks: RouteChecks, quick: QuickRoutes
    ) -> None:
        self._scheduler = scheduler
        self._network = network
        self._checks = checks
        self._quick = quick

    def applies_to(self, demand: Demand) -> bool:
        network, (source, target, traffic) = self._network, demand.key
        if traffic.tag(False) not in network.classifier.directions:  # a reload is retiring its class
            return bool(demand.pins or traffic.nat)
        ends = (source,) if traffic.nat else (source, target)
        return traffic in network.classifier.pinned and all(map(network.topology.has_conntrack, ends))

    def update(self, demand: Demand, slots: Slots) -> list[int]:
        """Bring a demand's pins in line with its buckets, and return the mark of each bucket."""
        now, key = self._scheduler.now, demand.key
        marks, current = split_into_pins(*key, slots)
        for mark, routes in current.items():
            pin = demand.pins.setdefault(mark, Pin(mark, active_at=now))
            pin.slots, pin.left_at = routes, None
        for pin in [pin for pin in demand.pins.values() if pin.mark not in current]:
            pin.left_at = now if pin.left_at is None else pin.left_at
            pin.slots = self._repaired(key, pin.slots) if pin.confirmed and not self.drained(pin) else ()
            if not pin.slots:
                del demand.pins[pin.mark]
        return marks

    def drained(self, pin: Pin) -> bool:
        """Tell whether a draining pin can go. Only TCP says when it ends; other traffic just falls silent."""
        now, settings = self._scheduler.now, self._network.settings
        if pin.left_at is None:
            return False
        silent = now > max(pin.active_at, pin.left_at) + self._network.idle_timeout
        return (silent and not pin.open_connections) or now > pin.left_at + settings.connection_drain

    def count(self, demand: Demand, dpid: int, counts: Mapping[Key, Count]) -> int:
        """Take one switch's counters for a demand's pins. Return the new bytes of replies out of a NAT."""
        now, from_nat = self._scheduler.now, 0
        for pin in demand.pins.values():
            for reply, key in enumerate(pin.counters):
                if key[0] == dpid and key in counts:
                    total, before = counts[key].bytes, pin.counted.get(key)
                    new = 0 if before is None else total - before if total >= before else total
                    pin.counted[key] = total
                    pin.meters.setdefault(bool(reply), RateMeter()).record(now, new)
                    pin.active_at = now if new else pin.active_at
                    from_nat += new if reply and demand.key.traffic.nat else 0
            if dpid == demand.key.source:
                opened, closed = (
                    counts.get(affinity.tally_rule(dpid, pin.mark, event).key, Count(0, 0)).packets
                    for event in (affinity.OPENED, affinity.CLOSED)
                )
                pin.open_connections = max(0, opened - closed)
        return from_nat

    def _repaired(self, key: DemandKey, slots: Slots) -> Slots:
        """Return routes through the same instances as these, or none if an instance is lost."""
        intact = [steps for steps in dict.fromkeys(slots) if self._checks.intact(steps)]
        if intact:
            return tuple(steps if steps in intact else intact[0] for steps in slots)
        sites = [step for step in slots[0] if isinstance(step, Site)]
        if not all(map(self._checks.passable, sites)):
            return ()
        steps = self._quick.route_through(
            key.source, sites, sites[-1].dpid if key.traffic.nat else key.target
        )
        return () if steps is None else (steps,)
