"""Routes that are installed as they are given: by someone's own method, or by a plan file that is held."""

from __future__ import annotations

from dataclasses import replace

from nsdp_ryu.planner.appraisal import plan_documents
from nsdp_ryu.planner.capacity import MEASURING_ERROR, most_units, resources, uses
from nsdp_ryu.planner.decide import decide
from nsdp_ryu.planner.estimate import Estimate
from nsdp_ryu.planner.large_flows import Layout
from nsdp_ryu.planner.outcome import alike, carried, kept, moves_to, on_routes, summarise
from nsdp_ryu.planner.snapshot import Ends, MeasuredDemand, ReplanResult, Snapshot
from nsdp_ryu.planner.solve import Method, configured_method, refusal_of
from nsdp_ryu.rules.routes import Routing
from solver.errors import InputError
from solver.model import Demand, Scenario
from solver.plan import Plan
from solver.plan.check import RouteChecker, first_overload
from solver.plugins import load_method, with_bound


class OwnMethod:
    """Calls the method once for each snapshot, with one demand for each pair of nodes and service."""

    def __init__(self, solve: Method) -> None:
        self._solve = solve
        self._previous: Plan | None = None

    def replan(self, snapshot: Snapshot) -> ReplanResult:
        estimate = _estimate(snapshot)
        scenario, current = estimate.scenario, on_routes(estimate, {})
        if not estimate.rows:
            return _idle(estimate, current)
        plan = self._previous = self._solve(scenario, self._previous)
        layout, why = Layout(plan, {}), f"{plan.method} gave other routes"
        if scenario.controller.min_saving and not snapshot.force:
            why = decide(scenario, current, carried(estimate, layout), estimate)
        moves = moves_to(estimate, layout) if why else {}
        plan = plan if why else kept(estimate, current, plan)
        overload = first_overload(scenario, plan) if why else _measured_overload(scenario, plan)
        return _result(estimate, plan, why, moves, overload)


def _idle(estimate: Estimate, empty: Plan) -> ReplanResult:
    """The method is not called with no demands, but one that cannot be loaded should show at once."""
    result = _result(estimate, replace(empty, method="none"), "", {}, None)
    try:
        load_method(estimate.scenario.controller.method or "")
    except InputError as error:
        return replace(refusal_of(error), summary=result.summary)
    return result


def hold(snapshot: Snapshot, held: Plan) -> ReplanResult:
    """Move each demand to its held routes, unless one of them cannot be used. Any other stays where it is."""
    estimate = _estimate(snapshot)
    scenario = estimate.scenario
    routings, faults = _held_routings(estimate, held)
    ends = [(row.source, row.target, row.service) for row in estimate.rows]
    moves = {
        position: routings[key]
        for position, (key, row) in enumerate(zip(ends, estimate.rows))
        if key in routings and not alike(routings[key], row.routing)
    }
    plan = with_bound(scenario, replace(on_routes(estimate, moves), method="held"), _best)
    result = _result(estimate, plan, "the plan file is held", moves, _measured_overload(scenario, plan))
    assert result.summary
    warnings = [f"the held plan is not followed for {faults[key]}" for key in ends if key in faults]
    return replace(
        result,
        summary=replace(result.summary, held=routings),
        warning="; ".join(filter(None, [*warnings[:1], result.warning])),
    )


def _held_routings(estimate: Estimate, held: Plan) -> tuple[dict[Ends, Routing], dict[Ends, str]]:
    """Return the held routes that the network allows now, and why it does not allow the others."""
    scenario, routings, faults = estimate.scenario, {}, {}
    dpids, checker = {node.name: node.dpid for node in scenario.nodes}, RouteChecker(scenario)
    for given in held.demands:
        source, target = dpids.get(given.source), dpids.get(given.target)
        if source is None or target is None or given.service not in scenario.services or not given.rate:
            continue
        key = source, target, given.service
        try:
            checker.checked(Demand(given.source, given.target, given.service, given.rate), given)
        except InputError as error:
            faults[key] = str(error)
        else:
            routings[key] = estimate.translator.routing(MeasuredDemand(*key, 0.0, 0.0, ()), given)
    return routings, faults


def _best(scenario: Scenario) -> Plan:
    settings = replace(scenario.controller, method=None, headroom=0.0)
    return configured_method(replace(scenario, controller=settings), None)


def _estimate(snapshot: Snapshot) -> Estimate:
    """Shares are kept as they are given, so large flows get no routes of their own."""
    rows = [row._replace(bucket_loads=(), slots=()) if row.bucket_loads else row for row in snapshot.rows]
    return Estimate(replace(snapshot, rows=rows))


def _measured_overload(scenario: Scenario, plan: Plan) -> str | None:
    """Routes that were made for other rates may fill a resource, and measure a little over."""
    pairs = zip(resources(scenario), uses(plan))
    clear = any(use.load > (1 + MEASURING_ERROR) * most_units(resource) for resource, use in pairs)
    return first_overload(scenario, plan) if clear else None


def _result(
    estimate: Estimate, plan: Plan, why: str, moves: dict[int, Routing], overload: str | None
) -> ReplanResult:
    return ReplanResult(
        summarise(estimate, plan, plan_documents(estimate.scenario, plan, bool(moves))),
        why if moves else "",
        [(estimate.positions[row], routing) for row, routing in moves.items()],
        warning=f"the plan is installed, though it overloads: {overload}" if overload else "",
    )
