"""Counts new demands against the capacity that the last plan left, until a plan has them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple, Union

from nsdp_ryu.control.network import Network
from nsdp_ryu.planner.snapshot import PlanSummary
from nsdp_ryu.planner.usage import usage
from nsdp_ryu.rules.routes import Steps, Wire
from nsdp_ryu.rules.traffic import DemandKey
from nsdp_ryu.scheduler import Scheduler

Resource = Union[Wire, int]  # a link, or the node with this dpid
Loads = Mapping[Resource, float]

_GUESS = 1.0  # flow units, for a demand of which nothing is known
_POLLS_TO_MEASURE = 2  # a plan that comes later than this has the demand's real rate
_MOST_FULL = 32  # between two plans, since each makes the quick routes search anew


class _Booking(NamedTuple):
    time: float
    loads: Loads


class ResidualCapacity:
    def __init__(self, scheduler: Scheduler, network: Network) -> None:
        self.full: set[Resource] = set()  # a new demand has not fitted there since the last plan
        self._scheduler = scheduler
        self._network = network
        self._loads: dict[Resource, float] = defaultdict(float)
        self._bookings: dict[DemandKey, _Booking] = {}
        self._usual_rates: Mapping[str, tuple[float, float]] = {}
        self._listed: dict[tuple[str, str, str], tuple[float, float | None]] = {}
        self.configure()

    @property
    def counting(self) -> bool:
        return len(self.full) < _MOST_FULL

    def configure(self) -> None:
        """Take in a new scenario. A changed chain's demands come anew, and take what they had."""
        self.full, self._loads, self._bookings = set(), defaultdict(float), {}
        demands = self._network.scenario.demands
        self._listed = {(d.source, d.target, d.service): (d.rate, d.reply_rate) for d in demands}

    def follow(self, plan: PlanSummary) -> None:
        self.full, self._usual_rates = set(), plan.usual_rates
        self._loads = defaultdict(float)
        for wire, load in plan.wire_loads.items():
            self._loads[wire] = load
        for site, size in plan.sizes.items():
            self._loads[site.dpid] += size.load
        since = self._scheduler.now - _POLLS_TO_MEASURE * self._network.settings.poll_interval
        self._bookings = {key: booking for key, booking in self._bookings.items() if booking.time > since}
        for booking in self._bookings.values():
            self._add(booking.loads, 1)

    def release(self, key: DemandKey) -> None:
        if booking := self._bookings.pop(key, None):
            self._add(booking.loads, -1)

    def book(self, key: DemandKey, steps: Steps) -> None:
        self._bookings[key] = _Booking(self._scheduler.now, self._taken(key, steps))
        self._add(self._bookings[key].loads, 1)

    def overfills(self, key: DemandKey, steps: Steps) -> set[Resource]:
        """Return what a route would overfill that was not known to be full, and note that it is."""
        found = {
            resource
            for resource, load in self._taken(key, steps).items()
            # The rate is only an estimate, so the first demand to come may always try.
            if self._loads[resource] > 1e-9 and self._loads[resource] + load > self._capacity(resource)
        } - self.full
        self.full |= found
        return found

    def avoids_full(self, key: DemandKey, steps: Steps) -> bool:
        return self.full.isdisjoint(self._taken(key, steps))

    def _add(self, loads: Loads, sign: int) -> None:
        for resource, load in loads.items():
            self._loads[resource] += sign * load

    def _capacity(self, resource: Resource) -> float:
        network = self._network
        return (network.link(resource) if isinstance(resource, Wire) else network.node(resource)).capacity

    def _taken(self, key: DemandKey, steps: Steps) -> Loads:
        loads: dict[Resource, float] = defaultdict(float)
        for step, load in usage(self._network, steps, *self._estimate(key)).items():
            loads[step if isinstance(step, Wire) else step.dpid] += load
        return loads

    def _estimate(self, key: DemandKey) -> tuple[float, float]:
        """Return the likely rates of a demand's requests and replies."""
        name, service = self._network.name, key.traffic.service
        usual = self._usual_rates.get(service, (_GUESS, 0.0))
        rate, reply = self._listed.get((name(key.source), name(key.target), service), usual)
        return rate, (rate if reply is None else reply) if key.traffic.symmetric else 0.0
