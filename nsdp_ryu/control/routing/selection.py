"""Chooses the routes that a demand should have now."""

from __future__ import annotations

from collections import deque

from nsdp_ryu.control.network import Network
from nsdp_ryu.control.routing.demands import BucketAssignment, Demand, DemandKey
from nsdp_ryu.control.routing.detours import with_detours
from nsdp_ryu.control.routing.next_segments import NextSegments
from nsdp_ryu.control.routing.quick_routes import QuickRoutes
from nsdp_ryu.control.routing.route_checks import RouteChecks
from nsdp_ryu.control.vnfs.placement import Placement
from nsdp_ryu.rules.routes import Routing, Site, Steps, normalise, sites_of
from nsdp_ryu.rules.traffic import PLAIN
from nsdp_ryu.scheduler import Scheduler, Signal


class RouteSelection:
    """In order of preference a demand takes: the plan's routes, the routes it has, a quick route, none."""

    def __init__(
        self,
        scheduler: Scheduler,
        network: Network,
        placement: Placement,
        quick: QuickRoutes,
        checks: RouteChecks,
        tails: NextSegments,
    ) -> None:
        self.moving: dict[Demand, None] = {}  # not yet on the plan's routes
        self.left_plan: Signal[Demand] = Signal(scheduler)  # it had to give up its planned routes
        self.stranded: dict[Demand, None] = {}  # with no usable route; they look again when something opens
        self.crowded: deque[tuple[Demand, Steps]] = deque()  # new demands, each with a route that has room
        self._scheduler = scheduler
        self._network = network
        self._placement = placement
        self._quick = quick
        self._checks = checks
        self._tails = tails

    def choose(self, demand: Demand) -> tuple[Routing | None, set[Site]]:
        """Return a demand's routes, or None to hold its packets, and the sites that it waits for."""
        self.stranded.pop(demand, None)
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
            awaits |= {s for s in sites_of(routing) if demand.key.traffic.nat or self._is_absent_tap(s)}
        return routing, awaits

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
            self.stranded[demand] = None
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
        self.stranded[demand] = None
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
        fitting = self._quick.with_capacity(demand.key, steps) if demand.planned is None else steps
        if self._checks.intact(fitting):
            return fitting
        self.crowded.append((demand, fitting))
        return steps

    def _is_absent_tap(self, site: Site) -> bool:
        return self._network.is_tap(site.function) and not self._placement.inventory.wire(site)

    def _retiring(self, key: DemandKey) -> bool:
        """Tell whether a reload has replaced the demand's class."""
        return key.traffic.tag(False) not in self._network.classifier.directions

    def _need(self, sites: set[Site]) -> None:
        for site in sites:
            if self._placement.need(site):
                self._quick.site_changed(site)
