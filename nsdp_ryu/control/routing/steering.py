"""Chooses each demand's routes, one demand at a time, and hands their rules to the installer."""

from __future__ import annotations

import heapq
from collections import OrderedDict, deque
from collections.abc import Callable
from enum import IntEnum
from itertools import count

from nsdp_ryu.control.journal import Journal
from nsdp_ryu.control.network import Network
from nsdp_ryu.control.routing.bucket_choice import choose_buckets
from nsdp_ryu.control.routing.demand_rules import DemandRules
from nsdp_ryu.control.routing.demands import BucketAssignment, Demand, DemandKey, Demands, EntryKey
from nsdp_ryu.control.routing.detours import with_detours
from nsdp_ryu.control.routing.nat_tails import NatTails
from nsdp_ryu.control.routing.pinning import Pinning
from nsdp_ryu.control.routing.quick_routes import QuickRoutes
from nsdp_ryu.control.routing.route_checks import RouteChecks
from nsdp_ryu.control.vnfs.placement import Placement
from nsdp_ryu.install.installer import Installer
from nsdp_ryu.rules.buckets import Slots
from nsdp_ryu.rules.labels import LabelsExhaustedError
from nsdp_ryu.rules.routes import Routing, Site, Step, Steps, normalise, sites_of
from nsdp_ryu.rules.traffic import PLAIN
from nsdp_ryu.scheduler import Budget, Scheduler, Signal, Task

_BULK = 100  # with more demands than this in the queue, their changes are gathered into larger batches
_REPAIR_SECONDS = 1.0  # the longest that other work waits for one
# Beyond these only repairs start, so that a repair never queues for long.
_MAX_BACKLOG, _MAX_IN_FLIGHT = 30, 4000


class Urgency(IntEnum):
    REPAIR = 0  # packets are being lost
    NEW = 1  # packets are being held
    ROUTINE = 2


class Steering:
    """In order of preference a demand takes: the plan's routes, the routes it has, a quick route, none."""

    def __init__(
        self,
        scheduler: Scheduler,
        network: Network,
        journal: Journal,
        installer: Installer,
        demands: Demands,
        placement: Placement,
        quick: QuickRoutes,
    ) -> None:
        self.awaited: dict[Site, dict[Demand, None]] = {}
        self.moving: dict[Demand, None] = {}  # not yet on the plan's routes
        self.left_plan: Signal[Demand] = Signal(scheduler)  # it had to give up its planned routes
        self._scheduler = scheduler
        self._network = network
        self._journal = journal
        self._installer = installer
        self._demands = demands
        self._placement = placement
        self._quick = quick
        self._queues: list[OrderedDict[Demand, None]] = [OrderedDict() for _ in Urgency]
        self._stranded: dict[Demand, None] = {}  # with no usable route; they look again when something opens
        self._retries: list[tuple[float, int, Demand]] = []
        self._crowded: deque[tuple[Demand, Steps]] = deque()  # new demands, each with a route that has room
        self._order = count()
        self._repair_began = self._repair_seen = -_REPAIR_SECONDS  # when it was first and last under way
        self._checks = RouteChecks(network, placement)
        self._tails = NatTails(network, demands, self._checks)
        self.pinning = Pinning(scheduler, network, self._checks, quick)
        self._rules = DemandRules(network, installer, placement, self.pinning)

    @property
    def pending(self) -> bool:
        return any(self._queues)

    @property
    def runnable(self) -> bool:
        installer = self._installer
        if self._queues[Urgency.REPAIR] or not self.pending:
            return self.pending
        return installer.backlog < _MAX_BACKLOG and installer.in_flight < _MAX_IN_FLIGHT

    @property
    def repairing(self) -> bool:
        """Whether a repair is under way, so that other work should give way."""
        if self._scheduler.now > self._repair_began + _REPAIR_SECONDS:
            return False
        queued = self._queues[Urgency.REPAIR]
        return bool(queued or self._installer.backlog or self._installer.in_flight)

    @property
    def in_bulk(self) -> bool:
        """Whether more changes are about to come, with which those at hand can be sent."""
        if self._queues[Urgency.REPAIR]:
            return self.repairing
        room = self._installer.in_flight < _MAX_IN_FLIGHT
        return room and sum(map(len, self._queues)) > _BULK and not self.repairing

    def queued(self, demand: Demand) -> bool:
        return any(demand in queue for queue in self._queues)

    def review(self, demand: Demand, urgency: Urgency = Urgency.ROUTINE) -> None:
        self._queues[urgency][demand] = None

    def move(self, demand: Demand, routing: Routing, slots: Slots = ()) -> None:
        demand.planned, demand.planned_slots = routing, slots
        self.moving[demand] = None
        self.review(demand)

    def remove_entry(self, key: EntryKey) -> None:
        demand = self._demands.leave(key)
        if demand.entries:
            self.review(demand)
            return
        self._await(demand, set())
        self.moving.pop(demand, None)
        self._stranded.pop(demand, None)
        self._tails.forget(demand)
        self._journal.clear(demand.key)
        self._journal.clear(("late", demand.key))
        self._installer.want(demand.key, ())

    def switches_forgotten(self, dpids: list[int]) -> None:
        for demand in self._demands:
            if demand.key.source in dpids or demand.key.target in dpids:
                for key in list(demand.entries):
                    self.remove_entry(key)

    def review_crossing(self, steps: set[Step]) -> None:
        """Look again at the demands that use any of these wires or sites."""
        # Other work gets as long as the last repair took, so that a flapping port cannot starve it.
        if (
            not self.repairing
            and self._scheduler.now - self._repair_seen >= self._repair_seen - self._repair_began
        ):
            self._repair_began = self._repair_seen = self._scheduler.now
        waiting = (demand for demand in self.moving if _plans_to_cross(demand, steps))
        for demand in (*self._demands.crossing(sorted(steps, key=repr)), *waiting):
            self.review(demand, Urgency.REPAIR)

    def review_all(self) -> None:
        self._scheduler.spawn(self._review_where(lambda demand: True, Urgency.ROUTINE))

    def something_opened(self, cable: bool) -> None:
        for demand in self._stranded:
            self.review(demand, _unserved(demand))
        if cable:
            self._scheduler.spawn(self._review_where(lambda d: d.key.traffic == PLAIN, Urgency.ROUTINE))

    def sites_changed(self, sites: list[Site]) -> None:
        for site in sites:
            for demand in self.awaited.get(site, ()):
                self.review(demand, Urgency.ROUTINE if demand.assignment.routing else _unserved(demand))
        if outdated := self._rules.outdated(sites):
            self.review_crossing({*outdated})

    def run(self, budget: Budget) -> None:
        if self.repairing:
            self._repair_seen = self._scheduler.now
        while self._retries and self._retries[0][0] <= self._scheduler.now:
            self.review(heapq.heappop(self._retries)[2])
        self._make_room()
        repairs, new, routine = self._queues
        # One routine demand always goes first, or a stream of new ones would hold up a plan for ever.
        queue = repairs or routine or new
        while self.runnable:
            demand = next(iter(queue))
            for other in self._queues:
                other.pop(demand, None)
            if demand in self._demands:
                self._steer(demand)
            if budget.spent:
                return
            queue = repairs or new or routine

    def confirmed(self, demand: Demand) -> None:
        """The switches hold the demand's rules."""
        if demand.installed != demand.sent:
            demand.installed, demand.bucket_bytes = demand.sent, ()
            self._demands.reindex(demand)
            for meter in demand.bucket_meters.values():
                meter.group_changed()
        for entry in demand.entries.values():
            entry.installed = entry.sent
        for pin in demand.pins.values():
            pin.confirmed = True
        if demand.planned == demand.assignment.routing:
            demand.planned = None
            self.moving.pop(demand, None)
        if demand.planned is None and demand.assignment.routing:
            demand.retry.reset()
            self._journal.clear(demand.key)

    def refused(self, demand: Demand, dpid: int, error: str) -> None:
        """Go back to the last good routes or round the switch at once, and try again later."""
        self._journal.fault(demand.key, f"{self._network.name(dpid)} refused a rule: {error}")
        demand.sent = demand.installed
        if not demand.assignment.routing:
            demand.problem = f"{self._network.name(dpid)} refused its rules"
        if not demand.retry.waiting(self._scheduler.now):
            demand.retry.fail(self._scheduler.now)
            heapq.heappush(self._retries, (demand.retry.until, next(self._order), demand))
            self.review(demand, Urgency.REPAIR)
        self._quick.avoid(dpid, demand.retry.until + 1)

    def _review_where(self, chosen: Callable[[Demand], bool], urgency: Urgency) -> Task:
        for demand in self._demands:
            if chosen(demand):
                self.review(demand, urgency)
            yield

    def _steer(self, demand: Demand) -> None:
        self._stranded.pop(demand, None)
        demand.problem = ""
        awaits: set[Site] = set()
        if (tail := self._tails.routing(demand.key)) and tail != demand.assignment.routing:
            demand.planned, demand.planned_slots = tail, ()
        if not self._network.can_steer(demand.key.source, demand.key.traffic):
            demand.pins.clear()
            demand.planned, demand.sent = None, demand.sent and BucketAssignment()
            self.moving.pop(demand, None)
        routing = self._planned(demand, awaits)
        if routing is None:
            routing = self._repaired(demand, awaits)
        if routing is not None:
            # No label leads to a tap that is starting, or to a VNF behind a NAT until its first packet.
            awaits |= {s for s in sites_of(routing) if demand.key.traffic.nat or not self._placement.wire(s)}
            self._install(demand, routing)
        self._await(demand, awaits)

    def _planned(self, demand: Demand, awaits: set[Site]) -> Routing | None:
        """Return the plan's routes if traffic can move to them now."""
        planned, placement = demand.planned, self._placement
        if planned is None or demand.retry.waiting(self._scheduler.now):
            return None
        if not all(self._checks.usable(steps) for steps, _ in planned) or self._retiring(demand.key):
            demand.planned = None
            self.left_plan.emit(demand)
            self.moving.pop(demand, None)
            return None
        sites = sites_of(planned)
        self._need(sites)
        if all(self._checks.passable(site) and not placement.growing(site) for site in sites):
            return planned
        awaits |= sites
        return None

    def _repaired(self, demand: Demand, awaits: set[Site]) -> Routing | None:
        """Return the routes that still work, with a quick route for the rest. None: hold the packets."""
        key, routing = demand.key, demand.assignment.routing
        intact = [(steps, share) for steps, share in routing if self._checks.intact(steps)]
        if self._retiring(key):
            if self._network.classifier.nat_position(key.traffic.chain) != key.traffic.nat:
                demand.pins.clear()  # a function has become a NAT or stopped being one, so no route holds
                intact = []
            return normalise(intact) if demand.sent else None
        usable = [(steps, share) for steps, share in intact if self._checks.usable(steps)]
        good = [route for route in usable if not self._network.is_late(key.traffic, route[0])]
        whole = bool(good) and len(good) == len(routing)
        if whole and key.traffic != PLAIN:
            self._need(sites_of(routing))
            return routing
        if key.traffic != PLAIN and (mended := self._with_detours(key, routing)):
            return mended
        steps = self._quick.route(*key)
        if steps is None:
            # A switch that has only lost its controller forwards on, so routes through it beat none.
            self._stranded[demand] = None
            kept = [route for route in intact if all(map(self._network.allows, sites_of((route,))))]
            demand.problem = "" if kept else self._quick.why_not(*key)
            return normalise(kept)
        if whole and len(steps) >= len(routing[0][0]):
            return routing
        sites = sites_of(((steps, 1.0),))
        self._need(sites)
        missing = sorted(site for site in sites if not self._checks.passable(site))
        if not missing:
            steps = steps if demand.sent else self._first_route(demand, steps)
            rest = [] if whole else good
            return normalise([*rest, (steps, 1 - sum(share for _, share in rest))])
        awaits |= sites
        self._stranded[demand] = None
        if not intact:
            demand.problem = f"waiting for {self._network.describe(missing[0])} to start"
        return normalise(intact) if demand.sent else None

    def _with_detours(self, key: DemandKey, routing: Routing) -> Routing:
        """Return the routes with a way round each lost link, or none if that is not enough for them all."""
        mended = []
        for steps, share in routing:
            route = with_detours(steps, self._checks.step_usable, lambda a, b: self._quick.route(a, b, PLAIN))
            if route is None or not self._checks.intact(route) or self._network.is_late(key.traffic, route):
                return ()
            mended.append((route, share))
        return normalise(mended)

    def _first_route(self, demand: Demand, steps: Steps) -> Steps:
        """Prefer a route with room. If its VNFs have yet to start, packets take ``steps`` meanwhile."""
        roomy = self._quick.with_room(demand.key, steps) if demand.planned is None else steps
        if self._checks.intact(roomy):
            return roomy
        self._crowded.append((demand, roomy))
        return steps

    def _make_room(self) -> None:
        """Move one new demand at a time to its route with room: many VNFs starting at once stall a switch."""
        while self._crowded and not (self.moving or self.pending):
            demand, roomy = self._crowded.popleft()
            if demand in self._demands and not any(demand.solved_rates):
                self.move(demand, ((roomy, 1.0),))

    def _retiring(self, key: DemandKey) -> bool:
        """Tell whether a reload has replaced the demand's class."""
        return key.traffic.tag(False) not in self._network.classifier.directions

    def _need(self, sites: set[Site]) -> None:
        for site in sites:
            self._placement.need(site)
            self._quick.site_changed(site)

    def _await(self, demand: Demand, sites: set[Site]) -> None:
        for site in demand.awaits - sites:
            del self.awaited[site][demand]
            if not self.awaited[site]:
                del self.awaited[site]
        for site in sites:
            self.awaited.setdefault(site, {})[demand] = None
        demand.awaits = sites

    def _install(self, demand: Demand, routing: Routing) -> None:
        network, key = self._network, demand.key
        assignment = choose_buckets(network, demand, routing, len(self._demands))
        try:
            self._rules.install(demand, assignment.slots)
        except LabelsExhaustedError as error:
            self.refused(demand, error.dpid, str(error))
            return
        if demand.problem and (demand.sent is None or demand.assignment.routing):
            self._journal.note("drop", f"{describe(network, key)}: {demand.problem}")
        demand.sent = assignment
        self._demands.reindex(demand)
        for entry in demand.entries.values():
            entry.sent = True
        for tail in self._tails.fed_by(demand):
            self.review(tail)
        self._check_delay(demand)

    def _check_delay(self, demand: Demand) -> None:
        network, key = self._network, demand.key
        late = [
            network.delay(steps)
            for steps, _ in demand.assignment.routing
            if network.is_late(key.traffic, steps)
        ]
        if not late:
            self._journal.clear(("late", key))
            return
        self._stranded[demand] = None
        self._journal.fault(
            ("late", key),
            f"{describe(network, key)} takes {max(late):g} ms on its quickest chain, more than its"
            f" max_delay of {network.max_delay(key.traffic):g} ms; add a nearer site or a quicker link,"
            " or raise max_delay",
        )


def describe(network: Network, key: DemandKey) -> str:
    service = key.traffic.service or "plain traffic"
    return f"{service} from {network.name(key.source)} to {network.name(key.target)}"


def _plans_to_cross(demand: Demand, steps: set[Step]) -> bool:
    return any(not steps.isdisjoint(route) for route, _ in demand.planned or ())


def _unserved(demand: Demand) -> Urgency:
    return Urgency.REPAIR if demand.sent else Urgency.NEW
