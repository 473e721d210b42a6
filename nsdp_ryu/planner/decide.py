"""The third step of planning: whether a plan is worth moving traffic for. See docs/planning.md."""

from __future__ import annotations

from nsdp_ryu.planner.capacity import MEASURING_ERROR, most_units, resources, uses
from nsdp_ryu.planner.estimate import Estimate
from nsdp_ryu.rules.routes import Site, sites_of
from solver.model import Node, Scenario
from solver.plan import Plan


def decide(scenario: Scenario, current: Plan, proposed: Plan, estimate: Estimate) -> str:
    """Say why traffic should leave its ``current`` routes, or return nothing.

    Both plans carry all the traffic that has a route, since a switch sheds none.
    """
    for held, new in zip(current.demands, proposed.demands):
        if held.unserved and not new.unserved:
            return "some demand has no planned route"
        if len(held.routes) > 1 >= len(new.routes) and not scenario.services[held.service].split:
            return "a service that may not split has several routes"
    reached = {s for row in estimate.rows for steps in set(row.slots) for s in steps if isinstance(s, Site)}
    if reached and reached.difference(*(sites_of(row.routing) for row in estimate.rows)):
        return "an instance has only empty buckets"
    return improvement(scenario, current, proposed, estimate)


def improvement(scenario: Scenario, current: Plan, proposed: Plan, estimate: Estimate | None = None) -> str:
    """Say what ``proposed`` does better by more than the error of the ``estimate``, if one is given."""
    settings = scenario.controller
    # Whole units include their headroom.
    for usable in (1.0,) if scenario.integer else (1.0, 1 - settings.headroom / 2):
        reliefs, added = [], 0.0
        for index, (resource, old, new) in enumerate(zip(resources(scenario), uses(current), uses(proposed))):
            most = most_units(resource)
            change = max(new.units, usable * most) - max(old.units, usable * most)
            added += max(change, 0.0)
            if change < 0:
                error = max(MEASURING_ERROR * old.load, estimate.load_errors[index] if estimate else 0.0)
                name = (
                    resource.name if isinstance(resource, Node) else f"{resource.source} to {resource.target}"
                )
                reliefs.append((-change, error, f"{name} needs {old.units:.4g} of its {most:.4g} units"))
        if sum(max(0.0, relief - error) for relief, error, _ in reliefs) > added:
            return max(reliefs)[2]
        if added > sum(relief for relief, _, _ in reliefs) + 1e-6:
            return ""
    if proposed.cost < current.cost * (
        1 - settings.min_saving - (estimate.error if estimate else 0.0) - 1e-9
    ):
        return f"moving saves {1 - proposed.cost / current.cost:.1%}"
    return ""
