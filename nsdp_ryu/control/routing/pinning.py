"""Keeps open connections on their instances while a demand's routes change.

A pin that the demand's routes no longer include is *draining*: it gets no new connections, and keeps its
routes and instances until its connections have ended or ``connection_drain`` has passed.
"""

from __future__ import annotations

from collections.abc import Mapping

from nsdp_ryu.control.events import Count
from nsdp_ryu.control.network import Network
from nsdp_ryu.control.routing.demand import Demand, Pin
from nsdp_ryu.control.routing.quick_routes import QuickRoutes
from nsdp_ryu.control.routing.route_checks import RouteChecks
from nsdp_ryu.observe.rates import RateMeter
from nsdp_ryu.rules import affinity
from nsdp_ryu.rules.buckets import Slots
from nsdp_ryu.rules.pins import PinRoutes, Pins, split_into_pins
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

    def update(self, demand: Demand, slots: Slots) -> Pins | None:
        """Bring a demand's pins in line with its buckets and return them, or None if it has no affinity."""
        now, key = self._scheduler.now, demand.key
        if not (demand.segment.pinned and self._network.can_steer(key.source, key.traffic)):
            demand.pins.clear()
            return None
        marks, current = split_into_pins(key, demand.segment, slots)
        for mark, sites, routes in current:
            pin = demand.pins.setdefault(mark, Pin(mark=mark, sites=sites, active_at=now))
            pin.slots, pin.left_at = routes, None
        for pin in [pin for pin in demand.pins.values() if pin.mark not in marks]:
            pin.left_at = now if pin.left_at is None else pin.left_at
            pin.slots = self._repaired(demand, pin) if pin.confirmed and not self.drained(pin) else ()
            if not pin.slots:
                del demand.pins[pin.mark]
        return Pins(marks, [PinRoutes(pin.mark, pin.sites, pin.slots) for pin in demand.pins.values()])

    def counted_by(self, demand: Demand, counters: Mapping[tuple[int, bool], Key]) -> None:
        for pin in demand.pins.values():
            pin.counters = {reply: key for (mark, reply), key in counters.items() if mark == pin.mark}

    def confirmed(self, demand: Demand) -> None:
        for pin in demand.pins.values():
            pin.confirmed = True

    def drained(self, pin: Pin) -> bool:
        """Tell whether a draining pin can go. Only TCP says when it ends; other traffic just falls silent."""
        now, settings = self._scheduler.now, self._network.settings
        if pin.left_at is None:
            return False
        silent = now > max(pin.active_at, pin.left_at) + self._network.idle_timeout
        return (silent and not pin.open_connections) or now > pin.left_at + settings.connection_drain

    def count(self, demand: Demand, dpid: int, counts: Mapping[Key, Count]) -> int:
        """Take one switch's counters for a demand's pins. Return the new bytes from the next segment."""
        now, relayed = self._scheduler.now, 0
        for pin in demand.pins.values():
            for reply, key in pin.counters.items():
                if key[0] == dpid and key in counts:
                    total, before = counts[key].bytes, pin.counted.get(key)
                    new = 0 if before is None else total - before if total >= before else total
                    pin.counted[key] = total
                    pin.meters.setdefault(reply, RateMeter()).record(now, new)
                    pin.active_at = now if new else pin.active_at
                    relayed += new if reply and demand.segment.ends_at_vnf else 0
            if dpid == demand.key.source:
                opened, closed = (
                    counts.get(affinity.tally_rule(dpid, pin.mark, event).key, Count(0, 0)).packets
                    for event in (affinity.OPENED, affinity.CLOSED)
                )
                pin.open_connections = max(0, opened - closed)
        return relayed

    def _repaired(self, demand: Demand, pin: Pin) -> Slots:
        """Return routes through a pin's instances, or none if there is no way through them."""
        intact = [steps for steps in dict.fromkeys(pin.slots) if self._checks.intact(steps)]
        if intact:
            return tuple(steps if steps in intact else intact[0] for steps in pin.slots)
        if not all(map(self._checks.passable, pin.sites)):
            return ()
        source, target, _ = demand.key
        steps = self._quick.route_through(source, pin.sites, demand.segment.end(pin.sites, target))
        return () if steps is None else (steps,)
