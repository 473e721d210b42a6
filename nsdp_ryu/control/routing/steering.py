"""Reviews the demands one at a time, the most urgent first, and hands their rules to the installer."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable

from nsdp_ryu.control.journal import Journal
from nsdp_ryu.control.network import Network
from nsdp_ryu.control.routing.bucket_choice import choose_buckets
from nsdp_ryu.control.routing.demands import Demand, DemandKey, Demands, EntryKey
from nsdp_ryu.control.routing.forwarding import DemandRules
from nsdp_ryu.control.routing.next_segments import NextSegments
from nsdp_ryu.control.routing.pinning import Pinning
from nsdp_ryu.control.routing.quick_routes import QuickRoutes
from nsdp_ryu.control.routing.route_checks import RouteChecks
from nsdp_ryu.control.routing.selection import RouteSelection
from nsdp_ryu.control.vnfs.placement import Placement
from nsdp_ryu.install.installer import Installer
from nsdp_ryu.rules.buckets import Slots
from nsdp_ryu.rules.labels import LabelsExhaustedError
from nsdp_ryu.rules.routes import Routing, Site, Step
from nsdp_ryu.rules.traffic import PLAIN
from nsdp_ryu.scheduler import Agenda, Budget, Priority, Scheduler, Task

_BULK = 100  # with more demands than this in the queue, their changes are gathered into larger batches
_MAX_BACKLOG = 30  # beyond this only repairs start, so that a repair never queues for long


class Steering:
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
        self._scheduler = scheduler
        self._network = network
        self._journal = journal
        self._installer = installer
        self._demands = demands
        self._placement = placement
        self._quick = quick
        self._queues: dict[Priority, OrderedDict[Demand, None]] = {
            priority: OrderedDict() for priority in (Priority.REPAIR, Priority.NEW, Priority.ROLLOUT)
        }
        self._retries: Agenda[Demand] = Agenda()
        checks = RouteChecks(network, placement)
        self._tails = NextSegments(network, demands, checks)
        self.selection = RouteSelection(scheduler, network, placement, quick, checks, self._tails)
        self.pinning = Pinning(scheduler, network, checks, quick)
        self._rules = DemandRules(network, installer, placement, self.pinning)

    @property
    def pending(self) -> bool:
        return any(self._queues.values())

    @property
    def runnable(self) -> bool:
        installer = self._installer
        if self._queues[Priority.REPAIR] or not self.pending:
            return self.pending
        return installer.backlog < _MAX_BACKLOG and installer.has_room

    @property
    def backlog(self) -> set[Priority]:
        """The classes with work outstanding. Any change under way may be part of a repair."""
        classes = {Priority.ROLLOUT} if sum(map(len, self._queues.values())) > _BULK else set()
        if self._queues[Priority.REPAIR] or self._installer.backlog or self._installer.in_flight:
            classes.add(Priority.REPAIR)
        return classes

    @property
    def more_coming(self) -> bool:
        """Whether more changes are about to come, with which those at hand can be sent."""
        if self._scheduler.foreground is Priority.REPAIR:
            return bool(self._queues[Priority.REPAIR])
        return Priority.ROLLOUT in self.backlog and self._installer.has_room

    def queued(self, demand: Demand) -> bool:
        return any(demand in queue for queue in self._queues.values())

    def review(self, demand: Demand, priority: Priority = Priority.ROLLOUT) -> None:
        self._queues[priority][demand] = None

    def move(self, demand: Demand, routing: Routing, slots: Slots = ()) -> None:
        demand.planned, demand.planned_slots = routing, slots
        self.selection.moving[demand] = None
        self.review(demand)

    def remove_entry(self, key: EntryKey) -> None:
        demand = self._demands.leave(key)
        if demand.entries:
            self.review(demand)
            return
        self._await(demand, set())
        self.selection.moving.pop(demand, None)
        self.selection.stranded.pop(demand, None)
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
        self._scheduler.begin_repair()
        waiting = (demand for demand in self.selection.moving if _plans_to_cross(demand, steps))
        for demand in (*self._demands.crossing(sorted(steps, key=repr)), *waiting):
            self.review(demand, Priority.REPAIR)

    def review_all(self) -> None:
        self._scheduler.spawn(self._review_where(lambda demand: True, Priority.ROLLOUT))

    def something_opened(self, cable: bool) -> None:
        for demand in self.selection.stranded:
            self.review(demand, _unserved(demand))
        if cable:
            self._scheduler.spawn(self._review_where(lambda d: d.key.traffic == PLAIN, Priority.ROLLOUT))

    def sites_changed(self, sites: list[Site]) -> None:
        for site in sites:
            for demand in self.awaited.get(site, ()):
                self.review(demand, Priority.ROLLOUT if demand.assignment.routing else _unserved(demand))
        if outdated := self._rules.outdated(sites):
            self.review_crossing({*outdated})

    def run(self, budget: Budget) -> None:
        for demand in self._retries.take_due(self._scheduler.now):
            self.review(demand)
        self._relieve_crowding()
        repairs, new, routine = self._queues.values()
        # One routine demand always goes first, or a stream of new ones would hold up a plan for ever.
        queue = repairs or routine or new
        while self.runnable:
            demand = next(iter(queue))
            for other in self._queues.values():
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
            self.selection.moving.pop(demand, None)
        if demand.planned is None and demand.assignment.routing:
            demand.retry.reset()
            self._journal.clear(demand.key)

    def refused(self, demand: Demand, dpid: int, error: str) -> None:
        """Go back to the last good routes or round the switch at once, and try again later."""
        self._journal.fault(demand.key, f"{self._network.name(dpid)} refused a rule: {error}")
        demand.sent = demand.installed
        if not demand.assignment.routing:
            demand.problem = f"{self._network.name(dpid)} refused its rules"
            self._demands.relist(demand)
        if not demand.retry.waiting(self._scheduler.now):
            demand.retry.fail(self._scheduler.now)
            self._retries.set(demand, demand.retry.until)
            self.review(demand, Priority.REPAIR)
        self._quick.avoid(dpid, demand.retry.until + 1)

    def _review_where(self, chosen: Callable[[Demand], bool], priority: Priority) -> Task:
        for demand in self._demands:
            if chosen(demand):
                self.review(demand, priority)
            yield

    def _steer(self, demand: Demand) -> None:
        routing, awaits = self.selection.choose(demand)
        if routing is not None:
            self._install(demand, routing)
        self._await(demand, awaits)
        self._demands.relist(demand)

    def _relieve_crowding(self) -> None:
        """Move one new demand at a time to its route with room: many VNFs starting at once stall a switch."""
        while self.selection.crowded and not (self.selection.moving or self.pending):
            demand, fitting = self.selection.crowded.popleft()
            if demand in self._demands and not any(demand.solved_rates):
                self.move(demand, ((fitting, 1.0),))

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
        self.selection.stranded[demand] = None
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


def _unserved(demand: Demand) -> Priority:
    return Priority.REPAIR if demand.sent else Priority.NEW
