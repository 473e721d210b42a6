"""Gives room to a flow that fills its bottleneck, as one TCP connection does: its rate is not its demand."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from nsdp_ryu.planner.large_flows import Flow, LargeFlows
from nsdp_ryu.planner.snapshot import MeasuredDemand
from nsdp_ryu.planner.translator import Translator
from nsdp_ryu.rules.routes import Steps
from solver import solve
from solver.model import Link, Node, Scenario
from solver.plan import LinkUse, NodeUse, Plan
from solver.plan.accounting import build_plan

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

    def __init__(self) -> None:
        self._holds: dict[tuple, _Hold] = {}

    def routes(
        self, time: float, scenario: Scenario, now: Plan, large: LargeFlows, translator: Translator
    ) -> dict[Flow, Steps]:
        """Return the flows that the solver is not to place, each with its route."""
        before, self._holds, routes = self._holds, {}, {}
        widened = False
        for flow in large.flows[:_MOST_FLOWS]:
            row = large.alone(flow)
            own = build_plan(scenario, [translator.demand_plan(row, row.routing)], method="", lower_bound=0.0)
            if own.status == "partial":  # its route is gone
                continue
            key, steps, rate = (*row[:3], flow.bucket), row.routing[0][0], row.rate + row.reply_rate
            hold = before.get(key, _Hold(time, time - _SEARCH_INTERVAL, 0.0))
            # A flow that did not grow when it had room sends at a rate of its own.
            steady = hold.widened_at_rate / _GAIN < rate < hold.widened_at_rate * _GAIN
            if not steady and _fills_a_resource(scenario, now, own):
                hold = hold._replace(until=time + _HOLD)
                # One at a time, or two would be given the same room.
                if time >= hold.searched_at + _SEARCH_INTERVAL and not widened:
                    hold = hold._replace(searched_at=time)
                    if wider := _wider_route(_left_by_others(scenario, now, own), row, translator):
                        steps, widened, hold = wider, True, hold._replace(widened_at_rate=rate)
            self._holds[key] = hold
            if time < hold.until:
                routes[flow] = steps
        return routes


def _fills_a_resource(scenario: Scenario, now: Plan, own: Plan) -> bool:
    resources: Sequence[Node | Link] = [*scenario.nodes, *scenario.links]
    return any(
        mine.load > _MAJOR * resource.capacity and _FULL < use.load / resource.capacity < _OVERRUN
        for resource, use, mine in zip(resources, _uses(now), _uses(own))
        if resource.capacity
    )


def _uses(plan: Plan) -> Sequence[NodeUse | LinkUse]:
    return [*plan.nodes, *plan.links]


def _left_by_others(scenario: Scenario, now: Plan, own: Plan) -> Scenario:
    nodes = (
        replace(node, capacity=max(0.0, node.capacity - use.load + mine.load))
        for node, use, mine in zip(scenario.nodes, now.nodes, own.nodes)
    )
    links = (
        replace(link, capacity=max(0.0, link.capacity - use.load + mine.load))
        for link, use, mine in zip(scenario.links, now.links, own.links)
    )
    return replace(scenario, nodes=tuple(nodes), links=tuple(links))


def _wider_route(room: Scenario, row: MeasuredDemand, translator: Translator) -> Steps | None:
    """Offer the solver far more than the flow sends: it serves what it can on one route."""
    hungry = row._replace(rate=row.rate * _APPETITE, reply_rate=row.reply_rate * _APPETITE)
    services = {row.service: replace(room.services[row.service], split=False)}
    problem = replace(room, services=services, demands=(translator.demand(hungry),))
    (best,) = solve(problem, time_limit=room.controller.time_limit / 4, keep_improving=False).demands
    return translator.routing(row, best)[0][0] if best.rate - best.unserved > _GAIN * row.rate else None
