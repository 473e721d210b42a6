"""Chooses the routes that a demand should have now."""

from __future__ import annotations

from collections import deque

from nsdp_ryu.control.network import Network
from nsdp_ryu.control.routing.demand import Choice, Demand
from nsdp_ryu.control.routing.detours import with_detours
from nsdp_ryu.control.routing.quick_routes import QuickRoutes
from nsdp_ryu.control.routing.route_checks import RouteChecks
from nsdp_ryu.control.vnfs.placement import Placement
from nsdp_ryu.rules.routes import Routing, Site, Steps, normalise, sites_of
from nsdp_ryu.rules.traffic import PLAIN, DemandKey


class RouteSelection:
    """In order of preference a demand takes: the plan's routes, the routes it has, a quick route, none."""

    def __init__(
        self, network: Network, placement: Placement, quick: QuickRoutes, checks: RouteChecks
    ) -> None:
        self.crowded: deque[tuple[Demand, Steps]] = deque()  # new demands, each with a route that fits
        self._network = network
        self._placement = placement
        self._quick = quick
        self._checks = checks

    def choose(self, demand: Demand, planned: Routing) -> Choice:
        """``planned`` has usable routes, or none."""
        placement, awaits = self._placement, sites_of(planned)
        self._need(awaits)
        if planned and all(self._checks.passable(site) and not placement.growing(site) for site in awaits):
            choice, awaits = Choice(planned), set()
        elif planned and demand.routes.sent is None and self._quick.held(demand.key):
            # On any other route, its first connections would keep instances that the plan does not give it.
            choice = Choice(None, stranded=True, problem="waiting for the held plan's VNFs to start")
        else:
            choice = self._repaired(demand)
        # No label leads yet to a function that is passed by while it starts, or to a later segment's.
        for site in sites_of(choice.routing or ()):
            if demand.segment.ends_at_vnf or (
                self._network.may_bypass(site.function) and not placement.inventory.attachment(site)
            ):
                awaits.add(site)
        return choice._replace(awaits=choice.awaits | awaits) if awaits else choice

    def _repaired(self, demand: Demand) -> Choice:
        """Keep the routes that still work, and take a quick route for the rest."""
        network, key, routing = self._network, demand.key, demand.routes.current.routing
        intact = [(steps, share) for steps, share in routing if self._checks.intact(steps)]
        if not network.can_steer(key.source, key.traffic):
            intact = []
        if key.traffic not in network.classifier.segments:  # a reload has replaced its class
            return Choice(normalise(intact) if demand.routes.sent else None)
        usable = [(steps, share) for steps, share in intact if self._checks.usable(steps)]
        good = [route for route in usable if not network.is_late(key.traffic, route[0])]
        whole = bool(good) and len(good) == len(routing)
        if whole and key.traffic != PLAIN:
            self._need(sites_of(routing))
            return Choice(routing)
        if key.traffic != PLAIN and (mended := self._with_detours(key, routing)):
            return Choice(mended)
        steps = self._quick.route(*key)
        if steps is None:
            # A switch that has only lost its controller forwards on, so routes through it beat none.
            kept = [route for route in intact if all(map(network.allows, sites_of((route,))))]
            return Choice(normalise(kept), stranded=True, problem="" if kept else self._quick.why_not(*key))
        if whole and len(steps) >= len(routing[0][0]):
            return Choice(routing)
        sites = sites_of(((steps, 1.0),))
        self._need(sites)
        if missing := sorted(site for site in sites if not self._checks.passable(site)):
            problem = "" if intact else f"waiting for {network.describe(missing[0])} to start"
            return Choice(normalise(intact) if demand.routes.sent else None, frozenset(sites), True, problem)
        steps = steps if demand.routes.sent else self._first_route(demand, steps)
        rest = [] if whole else good
        return Choice(normalise([*rest, (steps, 1 - sum(share for _, share in rest))]))

    def _with_detours(self, key: DemandKey, routing: Routing) -> Routing:
        """Return the routes with a way round each lost link, or none if that is not enough for them all."""
        mended = []
        for steps, share in routing if self._network.can_steer(key.source, key.traffic) else ():
            route = with_detours(steps, self._checks.step_usable, lambda a, b: self._quick.route(a, b, PLAIN))
            if route is None or not self._checks.intact(route) or self._network.is_late(key.traffic, route):
                return ()
            mended.append((route, share))
        return normalise(mended)

    def _first_route(self, demand: Demand, steps: Steps) -> Steps:
        """Prefer a route that fits. If its VNFs have yet to start, packets take ``steps`` meanwhile."""
        fitting = self._quick.with_capacity(demand.key, steps) if demand.routes.planned is None else steps
        if self._checks.intact(fitting):
            return fitting
        self.crowded.append((demand, fitting))
        return steps

    def _need(self, sites: set[Site]) -> None:
        for site in sites:
            if self._placement.need(site):
                self._quick.site_changed(site)
