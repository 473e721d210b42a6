"""Keeps open connections on their instances while a demand's routes change.

A pin that the demand's routes no longer include is *draining*: it gets no new connections, and keeps its
instances. It ends when its connections have, when ``connection_drain`` has passed, or when one of its
instances dies. It does not end for want of a route: its packets are dropped until there is one again.
"""

from __future__ import annotations

from collections.abc import Mapping

from nsdp_ryu.control.events import Count
from nsdp_ryu.control.journal import Journal
from nsdp_ryu.control.network import Network
from nsdp_ryu.control.routing.demand import Demand, Pin
from nsdp_ryu.control.routing.demands import Demands, Listing
from nsdp_ryu.control.routing.losses import Losses
from nsdp_ryu.control.routing.quick_routes import QuickRoutes
from nsdp_ryu.control.routing.route_checks import RouteChecks
from nsdp_ryu.control.vnfs.instance import Loss
from nsdp_ryu.observe.rates import RateMeter
from nsdp_ryu.rules.buckets import Slots
from nsdp_ryu.rules.exchanges import UDP_SECONDS
from nsdp_ryu.rules.marks import pin_mark
from nsdp_ryu.rules.pins import PinRoutes, Pins, split_into_pins
from nsdp_ryu.rules.tally import Event, tally_rule
from nsdp_ryu.rules.values import Key
from nsdp_ryu.scheduler import Scheduler, Signal
from solver.scenario.wording import count


class Pinning:
    def __init__(
        self,
        scheduler: Scheduler,
        network: Network,
        journal: Journal,
        demands: Demands,
        checks: RouteChecks,
        quick: QuickRoutes,
    ) -> None:
        self.losses = Losses(scheduler, journal)
        self.outdated: Signal[Demand] = Signal(scheduler)  # it needs new pins
        self._scheduler = scheduler
        self._network = network
        self._journal = journal
        self._demands = demands
        self._checks = checks
        self._quick = quick

    def update(self, demand: Demand, slots: Slots) -> Pins | None:
        """Bring a demand's pins in line with its buckets and return them, or None if it has no affinity."""
        now, key = self._scheduler.now, demand.key
        if not (demand.segment.pinned and self._network.can_steer(key.source, key.traffic)):
            self.end_all(demand, "their service no longer has affinity")
            return None
        names, current = split_into_pins(key, demand.segment, slots)
        named = {wanted.mark: self._pin_for(demand, wanted) for wanted in current}
        marks = [named[name].mark for name in names]
        for pin in [pin for pin in demand.pins.values() if pin.mark not in marks]:
            pin.left_at = now if pin.left_at is None else pin.left_at
            # With nowhere else to go, a dead pin's connections wait for its instances to start again.
            dead = bool(marks) and not all(map(self._checks.keeps_state, pin.sites))
            if dead or not (pin.confirmed or pin.open_connections) or self.drained(demand, pin):
                del demand.pins[pin.mark]
                if not dead and self._is_open(demand, pin):
                    self.losses.add(
                        pin.open_connections, "had to change instances: connection_drain has passed"
                    )
            else:
                pin.slots = self._repaired(demand, pin)
        self._report_unreachable(demand)
        pins = demand.pins.values()
        return Pins(marks, [PinRoutes(p.mark, p.sites, p.slots, p.left_at is not None) for p in pins])

    def counted_by(self, demand: Demand, counters: Mapping[tuple[int, bool], Key]) -> None:
        for pin in demand.pins.values():
            pin.counters = {reply: key for (mark, reply), key in counters.items() if mark == pin.mark}

    def confirmed(self, demand: Demand) -> None:
        for pin in demand.pins.values():
            pin.confirmed = True

    def end_all(self, demand: Demand, cause: str) -> None:
        if demand.segment.is_first:  # the later segments carry the same connections
            self.losses.add(demand.open_connections, f"had to change instances: {cause}")
        demand.pins.clear()
        self._report_unreachable(demand)

    def instance_lost(self, loss: Loss) -> None:
        if not self._network.may_bypass(loss.site.function):
            pins = (pin for demand in self._demands.crossing([loss.site]) for pin in demand.pins.values())
            connections = sum(pin.open_connections for pin in pins if loss.site in pin.sites)
            self.losses.add(
                connections, f"lost an instance: {self._network.describe(loss.site)} {loss.reason}"
            )

    def switches_restarted(self, dpids: list[int]) -> None:
        counted = (demand for dpid in dpids for demand in self._demands.listed(Listing.COUNTED_AT, dpid))
        for demand in dict.fromkeys(demand for demand in counted if demand.key.source in dpids):
            for pin in demand.pins.values():
                pin.miscounted = True
            self.outdated.emit(demand)
            if demand.segment.is_first:
                self.losses.add(
                    demand.open_connections,
                    "may have had to change instances: a switch restarted, and the userspace datapath forgets"
                    " its marks; those on the planned instances go on",
                )

    def drained(self, demand: Demand, pin: Pin) -> bool:
        """Tell whether a draining pin can go."""
        if pin.left_at is None:
            return False
        too_long = self._scheduler.now > pin.left_at + self._network.settings.connection_drain
        return too_long or not self._outlasts(demand, pin, pin.read_at - max(pin.active_at, pin.left_at))

    def outlasts(self, demand: Demand, silence: float) -> bool:
        """Tell whether a demand may have a connection that has only paused, after so many silent seconds."""
        paused = any(self._outlasts(demand, pin, silence) for pin in demand.pins.values())
        return paused and silence < self._network.settings.connection_drain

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
            if dpid == demand.key.source and (tallies := read_tallies(dpid, pin.mark, counts)):
                pin.take_tallies(tallies)
            if dpid == demand.key.source:
                pin.read_at = now
        return relayed

    def _pin_for(self, demand: Demand, wanted: PinRoutes) -> Pin:
        """Return the pin that takes new connections through some sites.

        A new pin gets a mark that no earlier one had. Otherwise it would inherit connections that it never
        saw open, and their ends would hide as many of its own.
        """
        now = self._scheduler.now
        alike = (pin for pin in demand.pins.values() if pin.sites == wanted.sites and not pin.miscounted)
        pin = min(alike, key=lambda pin: pin.left_at is not None, default=None)
        if pin is None:
            pin = Pin(mark=pin_mark((wanted.mark, now)), sites=wanted.sites, active_at=now)
            demand.pins[pin.mark] = pin
        pin.slots, pin.left_at = wanted.slots, None
        return pin

    def _outlasts(self, demand: Demand, pin: Pin, silence: float) -> bool:
        """Only TCP says when it ends. Other traffic just falls silent."""
        patience = max(self._network.idle_timeout, UDP_SECONDS if pin.carries_udp else 0)
        return silence <= patience or self._is_open(demand, pin)

    def _is_open(self, demand: Demand, pin: Pin) -> bool:
        if demand.segment.is_first or not pin.open_connections:
            return pin.balance is None or pin.open_connections > 0
        # A later segment sees no end of the connections whose earlier segment has gone. But if that has
        # carried packets since this pin was read, the next poll may show that a connection is still closing.
        return any(
            earlier.open_connections or earlier.active_at > pin.read_at
            for feeder in self._demands.listed(Listing.ENDS_AT, demand.key.source)
            for earlier in feeder.pins.values()
        )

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

    def _report_unreachable(self, demand: Demand) -> None:
        subject = "unreachable", demand.key
        waiting = [pin for pin in demand.pins.values() if not pin.slots and pin.open_connections]
        if not waiting:
            self._journal.clear(subject)
            return
        connections = count(sum(pin.open_connections for pin in waiting), "connection")
        sites = ", ".join(dict.fromkeys(self._network.describe(s) for pin in waiting for s in pin.sites))
        self._journal.caution(
            subject,
            f"{connections} of {self._network.describe_demand(demand.key)} cannot reach {sites}; their"
            " packets are dropped, and they go on when the way there is mended",
        )


def read_tallies(dpid: int, mark: int, counts: Mapping[Key, Count]) -> dict[Event, int]:
    """Return how often each event has happened on a pin, or nothing if the switch has no such rules."""
    found = {event: counts.get(tally_rule(dpid, mark, event).key) for event in Event}
    return {event: one.packets if one else 0 for event, one in found.items()} if found[Event.OPENED] else {}
