"""The figures by which methods are compared. All but the time follow from a plan's routes."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import repeat
from statistics import fmean
from typing import NamedTuple

from nsdp_ryu.planner.capacity import most_units, resources, uses
from solver.model import Scenario
from solver.plan import Plan
from solver.plan.accounting import link_keys
from solver.plan.check import first_overload


class Score(NamedTuple):
    """How a method did at one time, or over all. A method that gave no plan has no figures."""

    method: str
    time: str | None = None
    rate: float | None = None  # of all demands
    served: float | None = None  # a share of that
    cost: float | None = None
    gap: float | None = None
    instances: float | None = None
    longest_delay: float | None = None  # milliseconds
    seconds: float | None = None
    overloaded: int | None = None  # the number of times
    moved: float | None = None  # the share of the rate that changed route
    error: str = ""


def score(method: str, scenario: Scenario, plan: Plan, bound: float | None) -> Score:
    """``bound`` is on the cost of what the plan serves. A plan that overloads has no gap."""
    rate, overloaded = sum(demand.rate for demand in plan.demands), bool(first_overload(scenario, plan))
    routed = rate - sum(demand.unserved for demand in plan.demands)
    delays = (route.delay for demand in plan.demands for route in demand.routes if route.rate)
    gap = None
    if bound is not None and not overloaded:
        gap = round(1 - bound / plan.cost, 9) + 0.0 if plan.cost else 0.0
    return Score(
        method,
        rate=rate,
        served=(_delivered(scenario, plan) if overloaded else routed) / rate if rate else 1.0,
        cost=plan.cost,
        gap=gap,
        instances=len(plan.placement),
        longest_delay=max(delays, default=0.0),
        seconds=plan.solve_seconds,
        overloaded=int(overloaded),
    )


def _delivered(scenario: Scenario, plan: Plan) -> float:
    """A link or node thins all its traffic in proportion, and a route delivers what its fullest one does."""
    keys = [*(node.name for node in scenario.nodes), *link_keys(scenario.links)]
    passes = {
        key: min(1.0, most_units(resource) / use.load) if use.load else 1.0
        for key, resource, use in zip(keys, resources(scenario), uses(plan))
    }
    delivered = 0.0
    for demand in plan.demands:
        for route in demand.routes:
            hops = list(zip(route.path, route.path[1:], route.lanes or repeat(0)))
            back = [(head, tail, lane) for tail, head, lane in hops if demand.reply_rate]
            sites = [route.path[position] for position in route.processing]
            delivered += route.rate * min((passes[key] for key in (*hops, *back, *sites)), default=1.0)
    return delivered


def overall(scores: Sequence[Score]) -> Score:
    """Sum up one method's replay: shares by traffic, the longest delay, and means for the rest."""

    def column(name: str) -> list[float]:
        return [getattr(each, name) or 0.0 for each in scores]

    def share(name: str, weights: Sequence[float]) -> float | None:
        pairs = [(getattr(each, name), weight) for each, weight in zip(scores, weights)]
        total = sum(weight for value, weight in pairs if value is not None)
        return sum(value * weight for value, weight in pairs if value) / total if total else None

    failed = [each for each in scores if each.error]
    return Score(
        scores[0].method,
        rate=fmean(column("rate")),
        served=share("served", column("rate")),
        cost=fmean(column("cost")),
        gap=share("gap", column("cost")),
        instances=fmean(column("instances")),
        longest_delay=max(column("longest_delay")),
        seconds=fmean(column("seconds")),
        overloaded=int(sum(column("overloaded"))),
        moved=share("moved", column("rate")),
        error=f"{len(failed)} of {len(scores)} times, first at {failed[0].time}: {failed[0].error}"
        if failed
        else "",
    )
