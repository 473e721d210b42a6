"""Decides whether a plan is worth moving traffic for."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from nsdp_ryu.planner.snapshot import MeasuredDemand
from nsdp_ryu.rules.routes import Site, sites_of
from solver.model import Link, Node, Scenario
from solver.plan import Plan

_NOISE = 0.05  # of a capacity: load may stray at least this far into the headroom
_MOST_DOUBT = 0.05  # of the cost: no noise explains away a larger saving
_RUSH = 1.5  # senders that have just started make up for their wait, at up to this multiple of their rate
_ROUNDING = 1 + 1e-9


def reason_to_move(
    scenario: Scenario, rows: Sequence[MeasuredDemand], now: Plan, best: Plan, force: bool
) -> str:
    """Say why the ``rows`` should leave the routes that they have ``now``, or return nothing."""
    if best.status == "partial":
        return "not all demand can be served"
    if now.status == "partial":
        return "some demand has no planned route"
    if any(len(demand.routes) > 1 and not scenario.services[demand.service].split for demand in now.demands):
        return "a service that may not split has several routes"
    if risk := capacity_risk(scenario, now, best):
        return risk
    if now.cost - best.cost > (scenario.controller.min_saving + _doubt(rows)) * now.cost:
        return f"moving saves {1 - best.cost / now.cost:.1%}"
    if _runs_idle(rows):
        return "an instance has only empty buckets"
    return "it was asked for" if force else ""


def capacity_risk(scenario: Scenario, now: Plan, best: Plan) -> str:
    """Name a resource that is over its capacity, or too far into its headroom where the best plan is not."""
    headroom = scenario.controller.headroom
    tolerance = max(headroom / 2, _NOISE)
    for resource, most, units, better in _units(scenario, now, best):
        safe = most if scenario.integer else max(most * (1 - headroom), better) + most * tolerance
        if units > min(most, safe) * _ROUNDING:
            name = resource.name if isinstance(resource, Node) else f"{resource.source} to {resource.target}"
            return f"{name} needs {units:.4g} of its {most:.4g} units"
    return ""


def bears_a_rush(scenario: Scenario, now: Plan) -> bool:
    """Tell whether routes may well fit once their senders have calmed down."""
    return now.status != "partial" and all(
        units <= most * _RUSH for _, most, units, _ in _units(scenario, now, now)
    )


def near_enough(scenario: Scenario, rounded: Plan, best: Plan) -> bool:
    """Tell whether rounding to buckets has kept a plan's cost, and most of its headroom."""
    settings = scenario.controller
    usable = 1.0 if scenario.integer else 1 - settings.headroom * 0.6
    fits = all(
        units <= max(most * usable, better) * _ROUNDING
        for _, most, units, better in _units(scenario, rounded, best)
    )
    return fits and rounded.cost <= best.cost * (1 + settings.gap)


def _units(scenario: Scenario, one: Plan, other: Plan) -> Iterator[tuple[Node | Link, float, float, float]]:
    """Yield each resource with the most units that it has, and those that each plan takes."""
    resources: list[Node | Link] = [*scenario.nodes, *scenario.links]
    taken = ([use.units for use in p.nodes] + [use.units for use in p.links] for p in (one, other))
    for resource, first, second in zip(resources, *taken):
        cost = resource.cost
        most = min(resource.capacity, len(cost)) if isinstance(cost, tuple) else resource.capacity
        yield resource, most, first, second


def _doubt(rows: Sequence[MeasuredDemand]) -> float:
    """Return the share of the cost that may seem saved only because noisy rates are at a low point."""
    total = sum(row.rate + row.reply_rate for row in rows)
    return min(3 * math.hypot(*(row.error for row in rows)) / total, _MOST_DOUBT) if total else 0.0


def _runs_idle(rows: Sequence[MeasuredDemand]) -> bool:
    reached = {step for row in rows for steps in set(row.slots) for step in steps if isinstance(step, Site)}
    return bool(reached) and bool(reached.difference(*(sites_of(row.routing) for row in rows)))
