"""Reviews the demands one at a time, the most urgent first, and hands their rules to the installer."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable

from nsdp_ryu.control.journal import Journal
from nsdp_ryu.control.network import Network
from nsdp_ryu.control.routing.bucket_choice import choose_buckets
from nsdp_ryu.control.routing.demand import BucketAssignment, Choice, Demand
from nsdp_ryu.control.routing.demands import Demands, Listing
from nsdp_ryu.control.routing.forwarding import Forwarding
from nsdp_ryu.control.routing.next_segments import inherited_routing, onward_routes
from nsdp_ryu.control.routing.pinning import Pinning
from nsdp_ryu.control.routing.quick_routes import QuickRoutes
from nsdp_ryu.control.routing.route_checks import RouteChecks
from nsdp_ryu.control.routing.selection import RouteSelection
from nsdp_ryu.control.vnfs.instance import Loss
from nsdp_ryu.control.vnfs.placement import Placement
from nsdp_ryu.install.installer import Installer
from nsdp_ryu.rules.buckets import Slots
from nsdp_ryu.rules.labels import LabelsExhaustedError
from nsdp_ryu.rules.pipeline import EntryKey
from nsdp_ryu.rules.routes import Routing, Site, Step
from nsdp_ryu.rules.traffic import PLAIN
from nsdp_ryu.scheduler import Agenda, Budget, Priority, Scheduler, Signal, Task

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
        self.left_plan: Signal[Demand] = Signal(scheduler)  # it had to give up its planned routes
        self.unadopted: set[tuple[int, int, int]] = set()  # source, target and tag of pins not yet read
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
        checks = self._checks = RouteChecks(network, placement)
        self.selection = RouteSelection(network, placement, quick, checks)
        self.pinning = Pinning(scheduler, network, journal, demands, checks, quick)
        self.forwarding = Forwarding(network, installer, placement, self.pinning)
        self.pinning.outdated.connect(self._repair)

    @property
    def pending(self) -> bool:
        return any(self._queues.values())

    @property
    def moving(self) -> bool:
        """Whether some demand is not yet on the plan's routes."""
        return bool(self._demands.listed(Listing.MOVING))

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
        demand.routes.planned = BucketAssignment(routing, slots, by_load=bool(slots))
        self._demands.refile(demand)
        self.review(demand)

    def remove_entry(self, key: EntryKey, cause: str) -> None:
        """``cause`` is for the connections that the demand still has, if this is its last entry."""
        demand = self._demands.leave(key)
        if demand.entries:
            self.review(demand)
            return
        self.pinning.end_all(demand, cause)
        self._journal.clear(demand.key)
        self._journal.clear(("late", demand.key))
        self._installer.want(demand.key, ())

    def switches_forgotten(self, dpids: list[int]) -> None:
        for demand in self._demands:
            if demand.key.source in dpids or demand.key.target in dpids:
                for key in list(demand.entries):
                    self.remove_entry(key, "a switch at their end was replaced, or away for too long")

    def instances_lost(self, losses: list[Loss]) -> None:
        for loss in losses:
            self.pinning.instance_lost(loss)
        self.review_crossing({loss.site for loss in losses})

    def review_crossing(self, steps: set[Step]) -> None:
        """Look again at the demands that use any of these wires or sites."""
        self._repair(self._demands.crossing(sorted(steps, key=repr)))

    def review_all(self) -> None:
        self._scheduler.spawn(self._review_where(lambda demand: True, Priority.ROLLOUT))

    def something_opened(self, cable: bool) -> None:
        for demand in self._demands.listed(Listing.STRANDED):
            self.review(demand, _unserved(demand))
        if cable:
            self._scheduler.spawn(self._review_where(lambda d: d.key.traffic == PLAIN, Priority.ROLLOUT))

    def sites_changed(self, sites: list[Site]) -> None:
        for site in sites:
            for demand in self._demands.listed(Listing.AWAITS, site):
                self.review(demand, Priority.ROLLOUT if demand.routes.current.routing else _unserved(demand))
        if outdated := self.forwarding.outdated(sites):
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
        routes = demand.routes
        if routes.installed != routes.sent:
            demand.measured.groups_changed()
        routes.confirm()
        self.pinning.confirmed(demand)
        self._demands.refile(demand)
        for entry in demand.entries.values():
            entry.installed = entry.sent
        if routes.planned is None and routes.current.routing:
            routes.retry.reset()
            self._journal.clear(demand.key)

    def refused(self, demand: Demand, dpid: int, error: str) -> None:
        """Go back to the last good routes or round the switch at once, and try again later."""
        self._journal.fault(demand.key, f"{self._network.name(dpid)} refused a rule: {error}")
        demand.routes.roll_back(f"{self._network.name(dpid)} refused its rules")
        self._demands.refile(demand)
        if not demand.routes.retry.waiting(self._scheduler.now):
            demand.routes.retry.fail(self._scheduler.now)
            self._retries.set(demand, demand.routes.retry.until)
            self.review(demand, Priority.REPAIR)
        self._quick.avoid(dpid, demand.routes.retry.until + 1)

    def _repair(self, demands: list[Demand]) -> None:
        self._scheduler.begin_repair()
        for demand in demands:
            self.review(demand, Priority.REPAIR)

    def _review_where(self, chosen: Callable[[Demand], bool], priority: Priority) -> Task:
        for demand in self._demands:
            if chosen(demand):
                self.review(demand, priority)
            yield

    def _steer(self, demand: Demand) -> None:
        demand.segment = self._network.segment(demand.key) or demand.segment
        absent = {*demand.key[:2]} - self._network.topology.switches.keys()
        if absent:  # only its pins are known, from the other end, and none of that switch's ids
            choice = Choice(None, stranded=True, problem=self._quick.why_not(*demand.key))
        elif (*demand.key[:2], demand.key.traffic.tag(False)) in self.unadopted:
            choice = Choice(None, stranded=True)  # new rules would not know its marks, and would replace them
        else:
            choice = self.selection.choose(demand, self._planned(demand))
        demand.routes.choice = choice
        if choice.routing is not None:
            self._install(demand, choice.routing)
        self._demands.refile(demand)

    def _planned(self, demand: Demand) -> Routing:
        """Return the routes that the plan has for a demand, if it can take them."""
        network, key, routes = self._network, demand.key, demand.routes
        if routes.retry.waiting(self._scheduler.now):
            return ()
        steerable = key.traffic in network.classifier.segments and network.can_steer(key.source, key.traffic)
        if not demand.segment.is_first and steerable:
            return inherited_routing(key, self._demands.listed(Listing.FEEDS, key), self._checks.usable)
        if routes.sent is None and routes.planned is None and (held := self._quick.held(key)):
            routes.planned = BucketAssignment(held)
        if routes.planned and not (
            steerable and all(self._checks.usable(s) for s, _ in routes.planned.routing)
        ):
            routes.planned = None
            self.left_plan.emit(demand)
        return routes.planned.routing if routes.planned else ()

    def _relieve_crowding(self) -> None:
        """Move one new demand at a time to its route that fits: many VNFs starting at once stall a switch."""
        while self.selection.crowded and not (self.moving or self.pending):
            demand, fitting = self.selection.crowded.popleft()
            if demand in self._demands and not any(demand.measured.solved_rates):
                self.move(demand, ((fitting, 1.0),))

    def _install(self, demand: Demand, routing: Routing) -> None:
        network, key = self._network, demand.key
        assignment = choose_buckets(network, demand, routing, len(self._demands))
        try:
            self.forwarding.install(demand, assignment.slots)
        except LabelsExhaustedError as error:
            self.refused(demand, error.dpid, str(error))
            return
        if demand.problem and (demand.routes.sent is None or demand.routes.current.routing):
            self._journal.note("drop", f"{network.describe_demand(key)}: {demand.problem}")
        demand.routes.sent = assignment
        for fed in filter(None, (self._demands.get(key) for key, _, _ in onward_routes(demand))):
            self.review(fed)
        self._check_delay(demand)

    def _check_delay(self, demand: Demand) -> None:
        network, key = self._network, demand.key
        late = [
            network.delay(steps)
            for steps, _ in demand.routes.current.routing
            if network.is_late(key.traffic, steps)
        ]
        if not late:
            self._journal.clear(("late", key))
            return
        demand.routes.choice = demand.routes.choice._replace(stranded=True)
        self._journal.fault(
            ("late", key),
            f"{network.describe_demand(key)} takes {max(late):g} ms on its quickest chain, more than its"
            f" max_delay of {network.max_delay(key.traffic):g} ms; add a nearer site or a quicker link,"
            " or raise max_delay",
        )


def _unserved(demand: Demand) -> Priority:
    return Priority.REPAIR if demand.routes.sent else Priority.NEW
