"""Runs in the solver's process: solves a snapshot, and judges whether moving is worth it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from nsdp_ryu.planner.appraisal import plan_documents
from nsdp_ryu.planner.background import (
    MEASURING_ERROR,
    Background,
    changes_little,
    held_back,
    unplanned_streams,
)
from nsdp_ryu.planner.greedy_flows import GreedyFlows
from nsdp_ryu.planner.large_flows import Flow, LargeFlows, Layout, as_measured, with_proof
from nsdp_ryu.planner.move_decision import bears_a_rush, capacity_risk, near_enough, reason_to_move
from nsdp_ryu.planner.snapshot import MeasuredDemand, PlanSummary, ReplanResult, Size, Snapshot, Stream
from nsdp_ryu.planner.translator import Translator
from nsdp_ryu.rules.buckets import Slots, shares_by_load
from nsdp_ryu.rules.routes import Routing, Site, Steps, Wire
from solver import solve
from solver.model import Scenario
from solver.plan import Plan
from solver.plan.accounting import build_plan

_WIDEST_GAP = 0.999  # a scenario may say 1, which the solver refuses
_OVERLOAD_DRIFT = 0.1  # an overloaded network is planned anew when its rates have moved this much


class Replanner:
    def __init__(self) -> None:
        self._last: Plan | None = None  # its prices warm the next solve
        self._overload: tuple[object, dict[tuple, float]] | None = None  # what the last partial plan was for
        self._greedy = GreedyFlows()

    def replan(self, snapshot: Snapshot) -> ReplanResult:
        positions = [position for position, row in enumerate(snapshot.rows) if row.service]
        rows = [as_measured(snapshot.rows[position], snapshot.network) for position in positions]
        if snapshot.network.integer:
            rows = [
                row._replace(rate=_rounded(row.rate), reply_rate=_rounded(row.reply_rate)) for row in rows
            ]
        translator = Translator(snapshot.network, snapshot.wires)
        unplanned = list(unplanned_streams(snapshot.rows))
        scenario = replace(
            Background(snapshot.network, unplanned).subtracted_from(snapshot.network, snapshot.wires),
            demands=tuple(map(translator.demand, rows)),
        )
        held = [translator.demand_plan(row, row.routing) for row in rows]
        now = build_plan(scenario, held, method="installed", lower_bound=0.0)

        def pinned_beside(plan: Plan) -> list[Stream]:
            pinned = ((row, demand) for row, demand in zip(rows, plan.demands) if row.pinned)
            return [part for row, d in pinned for part in held_back(row, translator.routing(row, d))]

        def reason_for(plan: Plan) -> str:
            if snapshot.rush and not snapshot.force and bears_a_rush(room, now):
                return ""
            if cramped and not snapshot.force and now.status != "partial":
                routings = (translator.routing(row, demand) for row, demand in zip(rows, plan.demands))
                if all(map(changes_little, rows, routings)):
                    return ""
            return reason_to_move(room, rows, now, plan, snapshot.force)

        best = self._solve(scenario, now)
        # Open connections stay where they are, so the plan must fit into the room that they leave.
        room = Background(scenario, pinned_beside(best)).subtracted_from(scenario, snapshot.wires)
        cramped = best.status != "partial" and bool(capacity_risk(room, best, best))
        if cramped:
            fitted = self._solve(room, best)
            if fitted.status == "partial":
                room, cramped = scenario, False
            else:
                best = replace(fitted, lower_bound=best.lower_bound)
        large = LargeFlows(rows, translator)
        greedy = self._greedy.routes(snapshot.time, room, now, large, translator)
        widened = any(steps != rows[flow.row].slots[flow.bucket] for flow, steps in greedy.items())
        slots: Mapping[int, Slots] = {}
        if any(row.bucket_loads for row in rows) and (widened or reason_for(best)):
            # A bound for less room than there is proves nothing.
            best, slots = _in_buckets(room, best, large, greedy, proves=room == scenario)
        if self._same_overload(snapshot, best, rows) and not widened:
            return ReplanResult(None)
        why = "one flow fills its route, and a wider one is free" if widened else reason_for(best)
        plan = best if why else with_proof(now, best)
        moves = _moves(rows, now, best, slots, translator) if why else {}
        background = Background(scenario, [*unplanned, *pinned_beside(plan)])
        saving = now.cost - best.cost > scenario.controller.min_saving * now.cost
        return ReplanResult(
            _summarise(snapshot, large.kept_whole(scenario), plan, background, bool(moves)),
            why,
            [(positions[row], routing) for row, routing in moves.items()],
            {positions[row]: slots[row] for row in moves.keys() & slots.keys()},
            provisional=snapshot.rush or bool(greedy) or (saving and not why),
        )

    def _solve(self, scenario: Scenario, start: Plan) -> Plan:
        """Solve from the routes of ``start``, and from the last solve's prices and queues."""
        self._last = _solve(scenario, replace(self._last, demands=start.demands) if self._last else None)
        return self._last

    def _same_overload(self, snapshot: Snapshot, best: Plan, rows: list[MeasuredDemand]) -> bool:
        """Under overload no routing fits, so noise alone would otherwise move routes at every solve."""
        before = self._overload
        rates = {row[:3]: row.rate + row.reply_rate for row in rows}
        if best.status == "partial" and before and before[0] == snapshot.network and not snapshot.force:
            drift = sum(abs(rates.get(key, 0.0) - before[1].get(key, 0.0)) for key in {*rates, *before[1]})
            if rates.keys() == before[1].keys() and drift < _OVERLOAD_DRIFT * sum(rates.values()):
                return True
        self._overload = (snapshot.network, rates) if best.status == "partial" else None
        return False


def _rounded(rate: float) -> float:
    """Take a rate within measuring error of a round number as that number: 1.003 must not buy two units."""
    nearest = float(f"{rate:.2g}")
    return nearest if abs(nearest - rate) <= MEASURING_ERROR * rate else rate


def _solve(scenario: Scenario, start: Plan | None) -> Plan:
    settings = scenario.controller
    return solve(
        scenario,
        settings.method,
        gap=min(settings.gap, _WIDEST_GAP),
        time_limit=settings.time_limit,
        keep_improving=False,  # traffic is waiting, so the limit is a deadline and not a budget
        headroom=settings.headroom,
        warm_start=start,
    )


def _in_buckets(
    room: Scenario, best: Plan, large: LargeFlows, greedy: Mapping[Flow, Steps], proves: bool
) -> Layout:
    """Return what the buckets can make of the ``best`` plan that splits demands freely."""
    if not greedy:
        rounded = large.rounded(room, best)
        if near_enough(room, rounded.plan, best):
            return rounded
    layout = large.solved(room, best, greedy, _solve)
    if greedy and layout.plan.status == "partial":
        shared = large.solved(room, best, {}, _solve)  # other traffic goes before a greedy flow's wish
        layout = layout if shared.plan.status == "partial" else shared
    plan = layout.plan
    bound = max(best.lower_bound, plan.lower_bound if proves and not greedy else 0.0)
    return layout._replace(plan=replace(plan, lower_bound=min(bound, plan.cost)))


def _moves(
    rows: Sequence[MeasuredDemand], now: Plan, best: Plan, slots: Mapping[int, Slots], translator: Translator
) -> dict[int, Routing]:
    moves = {}
    for position, (row, held, demand) in enumerate(zip(rows, now.demands, best.demands)):
        if position in slots:
            if slots[position] != row.slots:
                moves[position] = shares_by_load(slots[position], row.bucket_loads)
        elif demand is held and not held.unserved:  # the solver has left it as it was
            continue
        # Demand that cannot be served stays on its chain all the same: on these routes, or its old ones.
        elif (routing := translator.routing(row, demand)) and not _alike(routing, row.routing):
            moves[position] = routing
    return moves


def _alike(one: Routing, other: Routing) -> bool:
    shares = dict(other)
    return len(one) == len(other) and all(abs(share - shares.get(steps, -1)) < 1e-9 for steps, share in one)


def _summarise(
    snapshot: Snapshot, scenario: Scenario, plan: Plan, background: Background, moving: bool
) -> PlanSummary:
    dpids = {node.name: node.dpid for node in scenario.nodes}
    wire_prices: dict[Wire, float] = {w: use.price for w, use in zip(snapshot.wires, plan.links) if use.price}
    # A flow that fills a node measures a little over its capacity, which must not raise its limit.
    nodes = zip(scenario.nodes, plan.nodes)
    fit = {node.name: min(1.0, node.capacity / use.load) for node, use in nodes if use.load}
    sizes = {
        Site(dpids[p.node], p.function): Size(p.load * fit.get(p.node, 1.0), p.units) for p in plan.placement
    }
    return PlanSummary(
        plan.status,
        plan.cost,
        plan.lower_bound,
        plan.gap,
        plan.solve_seconds,
        plan.bottlenecks,
        background.added_to(sizes, scenario.integer),
        wire_prices,
        {dpids[use.name]: use.price for use in plan.nodes if use.price},
        plan_documents(scenario, plan, moving),
        {wire: use.load for wire, use in zip(snapshot.wires, plan.links) if use.load},
        _usual_rates(plan),
    )


def _usual_rates(plan: Plan) -> dict[str, tuple[float, float]]:
    """Return the median rates of each service's demands."""
    rates = defaultdict(list)
    for demand in plan.demands:
        rates[demand.service].append((demand.rate, demand.reply_rate))
    return {service: sorted(pairs)[len(pairs) // 2] for service, pairs in rates.items()}
