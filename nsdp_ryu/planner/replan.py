"""Runs in the solver's process: solves a snapshot, and judges whether moving is worth it."""

from __future__ import annotations

import math
from dataclasses import replace

from nsdp_ryu.planner.appraisal import plan_documents
from nsdp_ryu.planner.background import MEASURING_ERROR, Background, held_back, unplanned_streams
from nsdp_ryu.planner.snapshot import MeasuredDemand, PlanSummary, ReplanResult, Size, Snapshot, Stream
from nsdp_ryu.rules.routes import RouteNames, Routing, Site, Wire, normalise
from solver import solve
from solver.model import Demand, Link, Node, Scenario
from solver.plan import DemandPlan, LinkUse, NodeUse, Plan
from solver.plan.accounting import build_plan

_WIDEST_GAP = 0.999  # a scenario may say 1, which the solver refuses
_NOISE = 0.05  # of a capacity: load may stray at least this far into the headroom
_MOST_DOUBT = 0.05  # of the cost: no noise explains away a larger saving
_OVERLOAD_DRIFT = 0.1  # an overloaded network is planned anew when its rates have moved this much


class Replanner:
    def __init__(self) -> None:
        self._last: Plan | None = None  # its prices warm the next solve
        self._overload: tuple[object, dict[tuple, float]] | None = None  # what the last partial plan was for

    def replan(self, snapshot: Snapshot) -> ReplanResult:
        names = {node.dpid: node.name for node in snapshot.network.nodes}
        positions = [position for position, row in enumerate(snapshot.rows) if row.service]
        rows = [snapshot.rows[position] for position in positions]
        if snapshot.network.integer:
            rows = [
                row._replace(rate=_rounded(row.rate), reply_rate=_rounded(row.reply_rate)) for row in rows
            ]
        unplanned = list(unplanned_streams(snapshot.rows))
        scenario = replace(
            Background(snapshot.network, unplanned).subtracted_from(snapshot.network, snapshot.wires),
            demands=tuple(Demand(names[r.source], names[r.target], r.service, *r[3:5]) for r in rows),
        )
        routes = RouteNames(names, snapshot.wires)
        held = [_as_planned(row, demand, scenario, routes) for row, demand in zip(rows, scenario.demands)]
        now = build_plan(scenario, held, method="installed", lower_bound=0.0)

        def routing_of(demand: DemandPlan) -> Routing:
            chain = scenario.services[demand.service].chain
            return normalise([(routes.steps(route, chain), route.rate) for route in demand.routes])

        def pinned_beside(plan: Plan) -> list[Stream]:
            demands = zip(rows, plan.demands)
            return [part for row, d in demands if row.pinned for part in held_back(row, routing_of(d))]

        best = self._solve(scenario, now)
        # Open connections stay where they are, so the plan must fit into the room that they leave.
        room = Background(scenario, pinned_beside(best)).subtracted_from(scenario, snapshot.wires)
        if best.status != "partial" and _capacity_risk(room, best, best):
            cramped = self._solve(room, best)
            if cramped.status == "partial":
                room = scenario
            else:
                best = replace(cramped, lower_bound=best.lower_bound)
        if self._same_overload(snapshot, best, rows):
            return ReplanResult(None)
        why = _reason_to_move(room, now, best, _doubt(rows), snapshot.force)
        plan = best if why else _with_proof(now, best)
        moves = []
        for position, row, demand in zip(positions, rows, best.demands if why else ()):
            # Demand that cannot be served stays on its chain all the same: on these routes, or its old ones.
            routing = routing_of(demand)
            if routing and not _alike(routing, row.routing):
                moves.append((position, routing))
        background = Background(scenario, [*unplanned, *pinned_beside(plan)])
        return ReplanResult(_summarise(snapshot, scenario, plan, background, bool(moves)), why, moves)

    def _solve(self, scenario: Scenario, start: Plan) -> Plan:
        """Solve from the routes of ``start``, and from the last solve's prices and queues."""
        settings = scenario.controller
        self._last = solve(
            scenario,
            settings.method,
            gap=min(settings.gap, _WIDEST_GAP),
            time_limit=settings.time_limit,
            keep_improving=False,  # traffic is waiting, so the limit is a deadline and not a budget
            headroom=settings.headroom,
            warm_start=replace(self._last, demands=start.demands) if self._last else None,
        )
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


def _as_planned(row: MeasuredDemand, demand: Demand, scenario: Scenario, names: RouteNames) -> DemandPlan:
    """Return a demand on the routes it has. What it sends where no plan may go counts as unserved."""
    chain, routes, unserved = scenario.services[row.service].chain, [], 0.0 if row.routing else row.rate
    for steps, share in row.routing:
        route = names.route(row.source, steps, row.rate * share)
        sites = zip(chain, route.processing) if route else ()
        if route and all(scenario.functions[f].may_run_on(route.path[at]) for f, at in sites):
            routes.append(route)
        else:
            unserved += row.rate * share
    return DemandPlan(
        demand.source, demand.target, row.service, row.rate, unserved, tuple(routes), row.reply_rate
    )


def _doubt(rows: list[MeasuredDemand]) -> float:
    """Return the share of the cost that may seem saved only because noisy rates are at a low point."""
    total = sum(row.rate + row.reply_rate for row in rows)
    return min(3 * math.hypot(*(row.error for row in rows)) / total, _MOST_DOUBT) if total else 0.0


def _reason_to_move(scenario: Scenario, now: Plan, best: Plan, doubt: float, force: bool) -> str:
    if best.status == "partial":
        return "not all demand can be served"
    if now.status == "partial":
        return "some demand has no planned route"
    if any(len(demand.routes) > 1 and not scenario.services[demand.service].split for demand in now.demands):
        return "a service that may not split has several routes"
    if risk := _capacity_risk(scenario, now, best):
        return risk
    if now.cost - best.cost > (scenario.controller.min_saving + doubt) * now.cost:
        return f"moving saves {1 - best.cost / now.cost:.1%}"
    return "it was asked for" if force else ""


def _capacity_risk(scenario: Scenario, now: Plan, best: Plan) -> str:
    """Name a resource that is over its capacity, or too far into its headroom where the best plan is not."""
    headroom = scenario.controller.headroom
    tolerance = max(headroom / 2, _NOISE)
    resources: list[Node | Link] = [*scenario.nodes, *scenario.links]
    uses: list[NodeUse | LinkUse] = [*now.nodes, *now.links]
    planned = [use.units for use in best.nodes] + [use.units for use in best.links]
    for resource, use, better in zip(resources, uses, planned):
        cost = resource.cost
        most = min(resource.capacity, len(cost)) if isinstance(cost, tuple) else resource.capacity
        safe = most if scenario.integer else max(most * (1 - headroom), better) + most * tolerance
        if use.units > min(most, safe) * (1 + 1e-9):
            name = resource.name if isinstance(resource, Node) else f"{resource.source} to {resource.target}"
            return f"{name} needs {use.units:.4g} of its {most:.4g} units"
    return ""


def _with_proof(now: Plan, best: Plan) -> Plan:
    """Return the routes that stay, with the bound and the prices that the solve found."""
    return replace(
        now,
        method=best.method,
        lower_bound=min(best.lower_bound, now.cost),
        solve_seconds=best.solve_seconds,
        stages=best.stages,
        nodes=tuple(replace(use, price=other.price) for use, other in zip(now.nodes, best.nodes)),
        links=tuple(replace(use, price=other.price) for use, other in zip(now.links, best.links)),
    )


def _alike(one: Routing, other: Routing) -> bool:
    shares = dict(other)
    return len(one) == len(other) and all(abs(share - shares.get(steps, -1)) < 1e-9 for steps, share in one)


def _summarise(
    snapshot: Snapshot, scenario: Scenario, plan: Plan, background: Background, moving: bool
) -> PlanSummary:
    dpids = {node.name: node.dpid for node in scenario.nodes}
    wire_prices: dict[Wire, float] = {w: use.price for w, use in zip(snapshot.wires, plan.links) if use.price}
    sizes = {Site(dpids[p.node], p.function): Size(p.load, p.units) for p in plan.placement}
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
    )
