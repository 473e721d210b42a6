"""What a careful operator does with no optimiser: each demand in turn on its cheapest chain with room."""

from __future__ import annotations

from solver.core.delay import with_delay_ahead
from solver.core.problem import build_problem
from solver.integer.greedy import route_greedily
from solver.model import Scenario
from solver.plan import Plan
from solver.plan.accounting import plan_from_loads
from solver.translation.to_plan import demand_plans, named_loads, to_plan_arrays


def baseline_plan(scenario: Scenario, headroom: float = 0.0) -> Plan:
    """Place the demands in the scenario's order, and never move one to make room for another.

    A demand goes whole on the chain that adds least to the cost, among those with room for it and within
    its ``max_delay``. If none has room for all of it, it is spread over several, as far as its service may
    split. As in ``solve``, the ``headroom`` is used only by traffic that fits nowhere else.
    The plan may be partial. It has no bound, no prices and no bottlenecks.
    """
    problem = with_delay_ahead(build_problem(scenario))
    routes = route_greedily(scenario, problem, headroom)
    return plan_from_loads(
        scenario,
        demand_plans(to_plan_arrays(scenario, problem, routes), {}),
        named_loads(scenario, problem, routes),
        method="baseline",
        lower_bound=0.0,
        headroom=headroom,
    )


def baseline(scenario: Scenario, previous: Plan | None) -> Plan:
    """The method ``baseline``, which places every demand afresh."""
    return baseline_plan(scenario, scenario.controller.headroom)
