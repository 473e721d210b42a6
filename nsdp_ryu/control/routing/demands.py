"""The demands that packets have revealed, and the indexes by which they are found."""

from __future__ import annotations

import math
from collections.abc import Collection, Container, Hashable, Iterable, Iterator
from enum import Enum, auto

from nsdp_ryu.control.routing.demand import Demand, Entry
from nsdp_ryu.control.routing.next_segments import onward_routes
from nsdp_ryu.rules.buckets import distinct
from nsdp_ryu.rules.pipeline import EntryKey
from nsdp_ryu.rules.routes import Site, Step
from nsdp_ryu.rules.traffic import DemandKey, Direction, Segment


class Listing(Enum):
    """What a demand can be listed under, beside the steps of its routes."""

    DROPPED = auto()
    DRAINING = auto()  # it has a pin that gets no new connections
    MOVING = auto()  # it is not yet on the plan's routes
    STRANDED = auto()
    AWAITS = auto()  # with a site
    COUNTED_AT = auto()  # with a switch that has counters of its pins
    ENDS_AT = auto()  # with the switch of a VNF at which one of its pins ends
    FEEDS = auto()  # with the key of a demand of the next segment


class Demands:
    """Every listing follows from a demand's state, so whoever changes that calls ``refile`` and no more."""

    def __init__(self) -> None:
        self.newest_at = -math.inf  # when a demand with a chain last appeared
        self.awaited: Container[Site] = _Awaited(self)  # the sites that demands need
        self._by_key: dict[DemandKey, Demand] = {}
        self._by_switch: dict[int, dict[EntryKey, Entry]] = {}
        self._by_destination: dict[str, dict[EntryKey, Entry]] = {}
        self._listed: dict[Hashable, dict[Demand, None]] = {}
        self._listings: dict[Demand, set[Hashable]] = {}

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

    def listed(self, listing: Listing, subject: Hashable = None) -> Collection[Demand]:
        return self._listed.get((listing, subject), ())

    def crossing(self, steps: Iterable[Step]) -> list[Demand]:
        """Return the demands that use any of these wires or sites, or are about to."""
        return list({demand: None for step in steps for demand in self._listed.get(step, ())})

    def refile(self, demand: Demand) -> None:
        before, now = self._listings.pop(demand, set()), _listings_of(demand) if demand in self else set()
        for listing in before - now:
            del self._listed[listing][demand]
            if not self._listed[listing]:
                del self._listed[listing]
        for listing in now - before:
            self._listed.setdefault(listing, {})[demand] = None
        if now:
            self._listings[demand] = now

    def enter(self, key: EntryKey, egress: int, direction: Direction, now: float) -> Entry:
        """Add an entry to the demand that it belongs to, which may be new."""
        traffic, reply = direction
        demand_key = DemandKey(egress, key.dpid, traffic) if reply else DemandKey(key.dpid, egress, traffic)
        if demand_key not in self._by_key:
            self._by_key[demand_key] = Demand(demand_key, Segment(traffic))
            self.newest_at = now if traffic.chain else self.newest_at
        demand = self._by_key[demand_key]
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
            demand.measured.meters.pop(entry.reply, None)
        if not demand.entries:
            del self._by_key[demand.key]
            self.refile(demand)
        return demand


class _Awaited:
    def __init__(self, demands: Demands) -> None:
        self._demands = demands

    def __contains__(self, site: object) -> bool:
        return bool(self._demands.listed(Listing.AWAITS, site))


def _listings_of(demand: Demand) -> set[Hashable]:
    state, listings = demand.routes, set[Hashable]()
    for assignment in filter(None, (state.planned, state.sent, state.installed)):
        listings.update(*(steps for steps, _ in assignment.routing))
    for pin in demand.pins.values():
        listings.update(pin.sites, *distinct(pin.slots))
        listings.update((Listing.COUNTED_AT, key[0]) for key in pin.counters.values())
        if demand.segment.ends_at_vnf:
            listings.add((Listing.ENDS_AT, pin.sites[-1].dpid))
        if not pin.slots:
            listings.add((Listing.STRANDED, None))
        if not pin.slots or state.choice.routing is None:  # no label holds its instances
            listings.update((Listing.AWAITS, site) for site in pin.sites)
        if pin.left_at is not None:
            listings.add((Listing.DRAINING, None))
    listings.update((Listing.AWAITS, site) for site in state.choice.awaits)
    listings.update((Listing.FEEDS, key) for key, _, _ in onward_routes(demand))
    if state.choice.problem:
        listings.add((Listing.DROPPED, None))
    if state.choice.stranded:
        listings.add((Listing.STRANDED, None))
    if state.planned:
        listings.add((Listing.MOVING, None))
    return listings
