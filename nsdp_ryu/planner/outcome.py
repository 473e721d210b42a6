"""What a plan means for the control loop: which demands move, and the summary that it is sent."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping

from nsdp_ryu.planner.estimate import Estimate
from nsdp_ryu.planner.large_flows import Layout
from nsdp_ryu.planner.snapshot import PlanSummary, Size
from nsdp_ryu.planner.translator import priced, with_proof
from nsdp_ryu.rules.buckets import shares_by_load
from nsdp_ryu.rules.routes import Routing, Site
from solver.plan import Plan


def on_routes(estimate: Estimate, moves: Mapping[int, Routing]) -> Plan:
    """Return the plan that carries every demand in full, where it is or where it is moved to."""
    demand_plan, rows = estimate.translator.demand_plan, enumerate(estimate.rows)
    return priced(estimate.scenario, [demand_plan(row, moves.get(at, row.routing)) for at, row in rows])


def carried(estimate: Estimate, layout: Layout) -> Plan:
    """Return what a plan comes to on the switches, where demand that it sheds stays on its chain."""
    return layout.plan if layout.plan.status != "partial" else on_routes(estimate, moves_to(estimate, layout))


def kept(estimate: Estimate, current: Plan, best: Plan) -> Plan:
    """Return the current routes with the proof of the ``best`` plan, serving no more than that does."""
    if best.status == "partial":
        demands = [
            estimate.translator.demand_plan(row, row.routing, new.unserved / new.rate) if new.routes else new
            for row, new in zip(estimate.rows, best.demands)
        ]
        current = priced(estimate.scenario, demands)
    return with_proof(current, best)


def moves_to(estimate: Estimate, layout: Layout) -> dict[int, Routing]:
    moves = {}
    for position, (row, demand) in enumerate(zip(estimate.rows, layout.plan.demands)):
        if slots := layout.slots.get(position):
            if slots != row.slots:
                moves[position] = shares_by_load(slots, row.bucket_loads)
        elif (routing := estimate.translator.routing(row, demand)) and not alike(routing, row.routing):
            moves[position] = routing
    return moves


def alike(one: Routing, other: Routing) -> bool:
    shares = dict(other)
    return len(one) == len(other) and all(abs(share - shares.get(steps, -1)) < 1e-9 for steps, share in one)


def summarise(estimate: Estimate, plan: Plan, documents: Mapping[str, bytes]) -> PlanSummary:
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
