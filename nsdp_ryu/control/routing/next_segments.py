"""Routes what comes out of a NAT the way that the plan sends it.

A switch cannot tell which packet went into a NAT from the packet that comes out. So the rest of the chain,
its *tail*, is a demand of its own from the NAT's switch, which is split over the tails of all the routes that
lead through that NAT to the same switch.
"""

from __future__ import annotations

from nsdp_ryu.control.network import Network
from nsdp_ryu.control.routing.demands import Demand, DemandKey, Demands
from nsdp_ryu.control.routing.route_checks import RouteChecks
from nsdp_ryu.rules.routes import Routing, Steps, normalise


class NextSegments:
    def __init__(self, network: Network, demands: Demands, checks: RouteChecks) -> None:
        self._network = network
        self._demands = demands
        self._checks = checks
        self._feeders: dict[DemandKey, dict[Demand, None]] = {}

    def fed_by(self, demand: Demand) -> list[Demand]:
        """Take note of a demand's new routes, and return the tails that may have to follow."""
        keys = {key for key, _, _ in self._tails(demand)}
        for key in keys:
            self._feeders.setdefault(key, {})[demand] = None
        return list(filter(None, map(self._demands.get, keys)))

    def forget(self, demand: Demand) -> None:
        for key, feeders in list(self._feeders.items()) if demand.key.traffic.nat else ():
            feeders.pop(demand, None)
            if not feeders:
                del self._feeders[key]

    def routing(self, tail: DemandKey) -> Routing:
        """Return the routes that a tail should take, or none if the demand is no tail."""
        weighted = [
            (steps, share * max(feeder.bits_per_second(), 1.0))
            for feeder in self._feeders.get(tail, ())
            for key, steps, share in self._tails(feeder)
            if key == tail and self._checks.usable(steps)
        ]
        return normalise(weighted)

    def _tails(self, demand: Demand) -> list[tuple[DemandKey, Steps, float]]:
        _, target, traffic = demand.key
        tail = self._network.classifier.tails.get(traffic)
        if tail is None:
            return []
        cuts = [(traffic.up_to_nat(steps), steps, share) for steps, share in demand.assignment.routing]
        return [
            (DemandKey(head[-1].dpid, target, tail), steps[len(head) :], share) for head, steps, share in cuts
        ]
