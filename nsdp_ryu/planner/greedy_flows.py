"""Widens the route of a flow that fills its bottleneck, such as a TCP download, whose rate says little."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from nsdp_ryu.planner.capacity import residual, resources, uses
from nsdp_ryu.planner.large_flows import Flow, LargeFlows
from nsdp_ryu.planner.snapshot import MeasuredDemand
from nsdp_ryu.planner.solve import Method
from nsdp_ryu.planner.translator import Translator, priced
from nsdp_ryu.rules.routes import Steps
from solver.model import Scenario
from solver.plan import Plan

_FULL, _OVERRUN = 0.97, 1.15  # of a capacity: traffic that backs off settles between these
_MAJOR = 0.5  # of a capacity: what one flow must take, to count as filling it
_GAIN = 1.1  # a smaller factor on a flow's rate is no growth
_APPETITE = 10.0  # the factor that a wider route is sought for
_HOLD, _SEARCH_INTERVAL = 60.0, 10.0  # seconds
_MOST_FLOWS = 8  # the largest ones are looked at


class _Hold(NamedTuple):
    until: float
    searched_at: float
    widened_at_rate: float  # 0 if it has not been moved


class GreedyFlows:
    """Such a flow gets the widest route that there is, and keeps it for a while though its rate dips."""

    def __init__(self, solve: Method) -> None:
        self._solve = solve
        self._holds: dict[tuple, _Hold] = {}

    def routes(self, time: float, scenario: Scenario, now: Plan, large: LargeFlows) -> dict[Flow, Steps]:
        """Return the flows that the solver is not to place, each with its route."""
        before, self._holds, routes = self._holds, {}, {}
        translator, widened = large.translator, False
        for flow in large.flows[:_MOST_FLOWS]:
            row = large.alone(flow)
            own = priced(scenario, [translator.demand_plan(row, row.routing)])
            if own.status == "partial":  # its route is gone
                continue
            key, steps, rate = (*row[:3], flow.bucket), row.routing[0][0], row.total
            hold = before.get(key, _Hold(time, time - _SEARCH_INTERVAL, 0.0))
            # A flow that did not grow on a wider route sends at a rate of its own.
            steady = hold.widened_at_rate / _GAIN < rate < hold.widened_at_rate * _GAIN
            if not steady and _fills_a_resource(scenario, now, own):
                hold = hold._replace(until=time + _HOLD)
                # One at a time, or two would be given the same capacity.
                if time >= hold.searched_at + _SEARCH_INTERVAL and not widened:
                    hold = hold._replace(searched_at=time)
                    others = [use.load - mine.load for use, mine in zip(uses(now), uses(own))]
                    if wider := self._wider_route(residual(scenario, others), row, translator):
                        steps, widened, hold = wider, True, hold._replace(widened_at_rate=rate)
            self._holds[key] = hold
            if time < hold.until:
                routes[flow] = steps
        return routes

    def _wider_route(self, scenario: Scenario, row: MeasuredDemand, translator: Translator) -> Steps | None:
        """Offer the solver far more than the flow sends: it serves what it can on one route."""
        demand = replace(translator.demand(row.scaled(_APPETITE)), split=False)
        (best,) = self._solve(replace(scenario, demands=(demand,)), None).demands
        return translator.routing(row, best)[0][0] if best.rate - best.unserved > _GAIN * row.rate else None


def _fills_a_resource(scenario: Scenario, now: Plan, own: Plan) -> bool:
    return any(
        mine.load > _MAJOR * resource.capacity and _FULL < use.load / resource.capacity < _OVERRUN
        for resource, use, mine in zip(resources(scenario), uses(now), uses(own))
        if resource.capacity
    )
