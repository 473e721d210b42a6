"""Runs in the solver's process, and answers a snapshot in three steps: estimate, solve, decide."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from nsdp_ryu.planner.appraisal import plan_documents
from nsdp_ryu.planner.capacity import fits, residual
from nsdp_ryu.planner.decide import decide, improvement
from nsdp_ryu.planner.estimate import Estimate
from nsdp_ryu.planner.greedy_flows import GreedyFlows
from nsdp_ryu.planner.large_flows import LargeFlows, Layout
from nsdp_ryu.planner.snapshot import PlanSummary, ReplanResult, Size, Snapshot
from nsdp_ryu.planner.solve import InvalidPlanError, Method, configured_method, solve
from nsdp_ryu.planner.translator import priced, with_proof
from nsdp_ryu.rules.buckets import shares_by_load
from nsdp_ryu.rules.routes import Routing, Site
from solver.model import Scenario
from solver.plan import Plan


class Replanner:
    def __init__(self, method: Method = configured_method) -> None:
        self._solve = partial(solve, method)
        self._last: Plan | None = None
        self._greedy = GreedyFlows(self._solve)

    def replan(self, snapshot: Snapshot) -> ReplanResult:
        try:
            return self._replan(snapshot, Estimate(snapshot))
        except InvalidPlanError as error:
            return ReplanResult(None, refusal=str(error), provisional=True)

    def _replan(self, snapshot: Snapshot, estimate: Estimate) -> ReplanResult:
        rows, translator = estimate.rows, estimate.translator
        current = _on_routes(estimate, {})
        scenario, best = self._solve_around_pins(estimate, current)
        large = LargeFlows(rows, translator)
        greedy = self._greedy.routes(snapshot.time, scenario, current, large)
        asked = "it was asked for" if snapshot.force else ""
        if any(steps != rows[flow.row].slots[flow.bucket] for flow, steps in greedy.items()):
            asked = "one flow fills its route, and a wider one is free"

        layout = Layout(best, {})
        proposed = _carried(estimate, layout)
        why = decide(scenario, current, proposed, estimate) or asked
        if why and large.uneven:  # buckets do no better than a free split, so only now are they worth a solve
            layout = large.in_buckets(scenario, best, greedy, self._solve, scenario is estimate.scenario)
            proposed = _carried(estimate, layout)
            why = decide(scenario, current, proposed, estimate) or asked

        moves = _moves(estimate, layout) if why else {}
        plan = layout.plan if why else _kept(estimate, current, layout.plan)
        documents = plan_documents(large.kept_whole(estimate.scenario), plan, bool(moves))
        return ReplanResult(
            _summarise(estimate, plan, documents),
            why,
            [(estimate.positions[row], routing) for row, routing in moves.items()],
            {estimate.positions[row]: layout.slots[row] for row in moves.keys() & layout.slots.keys()},
            provisional=bool(greedy or (not why and improvement(scenario, current, proposed))),
        )

    def _solve_around_pins(self, estimate: Estimate, current: Plan) -> tuple[Scenario, Plan]:
        """Return the capacity that open connections leave and a plan within it, or else do without them."""
        # The last plan has the solver's warm state, but the routes to keep are those that traffic has.
        start = self._last and replace(self._last, demands=current.demands)
        best = self._last = self._solve(estimate.scenario, start)
        pinned = estimate.pinned_beside(best)
        if not pinned:
            return estimate.scenario, best
        left = residual(estimate.scenario, estimate.translator.loads(pinned))
        if best.status == "partial" or fits(left, best):
            return left, best
        fitted = self._solve(left, best)
        if fitted.status == "partial":
            return estimate.scenario, best
        return left, replace(fitted, lower_bound=best.lower_bound)


def _on_routes(estimate: Estimate, moves: Mapping[int, Routing]) -> Plan:
    """Return the plan that carries every demand in full, where it is or where it is moved to."""
    demand_plan, rows = estimate.translator.demand_plan, enumerate(estimate.rows)
    return priced(estimate.scenario, [demand_plan(row, moves.get(at, row.routing)) for at, row in rows])


def _carried(estimate: Estimate, layout: Layout) -> Plan:
    """Return what a plan comes to on the switches, where demand that it sheds stays on its chain."""
    return layout.plan if layout.plan.status != "partial" else _on_routes(estimate, _moves(estimate, layout))


def _kept(estimate: Estimate, current: Plan, best: Plan) -> Plan:
    """Return the current routes with the proof of the ``best`` plan, serving no more than that does."""
    if best.status == "partial":
        demands = [
            estimate.translator.demand_plan(row, row.routing, new.unserved / new.rate) if new.routes else new
            for row, new in zip(estimate.rows, best.demands)
        ]
        current = priced(estimate.scenario, demands)
    return with_proof(current, best)


def _moves(estimate: Estimate, layout: Layout) -> dict[int, Routing]:
    moves = {}
    for position, (row, demand) in enumerate(zip(estimate.rows, layout.plan.demands)):
        if slots := layout.slots.get(position):
            if slots != row.slots:
                moves[position] = shares_by_load(slots, row.bucket_loads)
        elif (routing := estimate.translator.routing(row, demand)) and not _alike(routing, row.routing):
            moves[position] = routing
    return moves


def _alike(one: Routing, other: Routing) -> bool:
    shares = dict(other)
    return len(one) == len(other) and all(abs(share - shares.get(steps, -1)) < 1e-9 for steps, share in one)


def _summarise(estimate: Estimate, plan: Plan, documents: Mapping[str, bytes]) -> PlanSummary:
    dpids = {node.name: node.dpid for node in estimate.scenario.nodes}
    links = list(zip(estimate.translator.wires, plan.links))
    rates = defaultdict(list)
    for demand in plan.demands:
        rates[demand.service].append((demand.rate, demand.reply_rate))
    return PlanSummary(
        plan.status,
        plan.cost,
        plan.lower_bound,
        plan.gap,
        plan.solve_seconds,
        plan.bottlenecks,
        _sizes(estimate, plan, dpids),
        {wire: use.price for wire, use in links if use.price},
        {dpids[use.name]: use.price for use in plan.nodes if use.price},
        documents,
        {wire: use.load for wire, use in links if use.load},
        {service: sorted(pairs)[len(pairs) // 2] for service, pairs in rates.items()},
    )


def _sizes(estimate: Estimate, plan: Plan, dpids: Mapping[str, int]) -> dict[Site, Size]:
    """Return what the plan asks of each site, with the traffic that it cannot move."""
    # A flow that fills a node measures a little over its capacity, which must not raise its limit.
    nodes = zip(estimate.scenario.nodes, plan.nodes)
    fit = {node.name: min(1.0, node.capacity / use.load) for node, use in nodes if use.load}
    sizes = {
        Site(dpids[p.node], p.function): Size(p.load * fit.get(p.node, 1.0), p.units) for p in plan.placement
    }
    for site, extra in estimate.translator.usage(
        [*estimate.unplanned, *estimate.pinned_beside(plan)]
    ).items():
        if isinstance(site, Site) and extra:
            load, units = sizes.get(site, (0.0, 0.0))
            load += extra
            sizes[site] = Size(load, max(units, math.ceil(load) if estimate.scenario.integer else load))
    return sizes
