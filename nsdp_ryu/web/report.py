"""The controller's page for a plan alone, as a file."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nsdp_ryu.offline.compiler import Wiring
from nsdp_ryu.planner.appraisal import appraise
from nsdp_ryu.rules import buckets
from nsdp_ryu.saving import save
from nsdp_ryu.web.page import render_page
from solver.errors import InputError
from solver.model import Scenario
from solver.plan import DemandPlan, Plan, TracePoint
from solver.scenario.wording import printable

_SCENARIO_SUFFIXES = (".yaml", ".yml", ".json")


def write_report(
    scenario: Scenario, plan: Plan, path: str | os.PathLike[str], trace: Sequence[TracePoint] = ()
) -> None:
    """Write the page, which plots any ``trace``, or raise ``InputError`` and leave what was there."""
    if Path(path).suffix.lower() in _SCENARIO_SUFFIXES:
        raise InputError(f"{printable(str(path))}: a report is a web page; give it a name that ends in .html")
    view = {**_view(scenario, plan), "convergence": [point._asdict() for point in trace]}
    save(render_page(view).encode(), Path(path))


def _view(scenario: Scenario, plan: Plan) -> dict[str, Any]:
    """Return the parts of the API's documents that the page shows."""
    wiring = Wiring(scenario)
    demands = sorted(plan.demands, key=lambda demand: (not demand.unserved, -demand.rate))
    status = {
        "ready": True,
        "flow_unit": scenario.flow_unit,
        "switches": len(scenario.nodes),
        "links": len({(frozenset((use.source, use.target)), use.lane) for use in plan.links}),
        "demands": len(demands),
        "vnfs": len(plan.placement),
        "plan": appraise(scenario, plan),
        "faults": [],
        "warnings": [],
        "drops": [],
        "dropped": [],
        "bottlenecks": plan.bottlenecks,
    }
    nodes = [
        {**vars(use), "position": node.position, "capacity": node.capacity, "up": True}
        for node, use in zip(scenario.nodes, plan.nodes)
    ]
    links = [
        {"from": use.source, "to": use.target, "lane": use.lane, "up": True}
        | {"capacity": link.capacity, "load": use.load, "price": use.price}
        for link, use in zip(scenario.links, plan.links)
    ]
    return {
        "status": status,
        "topology": {"nodes": nodes, "links": links},
        "placement": [{**vars(one), "planned_load": one.load, "state": "planned"} for one in plan.placement],
        "demands": [_demand(scenario, wiring, demand) for demand in demands],
    }


def _demand(scenario: Scenario, wiring: Wiring, demand: DemandPlan) -> dict[str, Any]:
    chain, served = scenario.services[demand.service].chain, sum(route.rate for route in demand.routes)
    slots = buckets.assign(wiring.routing(demand), scenario.controller.buckets)
    return {
        "from": demand.source,
        "to": demand.target,
        "service": demand.service,
        "chain": chain,
        "rate": demand.rate,
        "reply_rate": demand.reply_rate,
        "unserved": demand.unserved,
        "max_delay": scenario.services[demand.service].max_delay,
        "dropped": "the plan has no route for it" if demand.unserved and not slots else None,
        "routes": [
            {
                "path": route.path,
                "processing": route.processing,
                "delay": route.delay,
                "planned": route.rate / served,
                "installed": slots.count(wiring.routes.steps(route, chain)) / len(slots),
            }
            for route in demand.routes
            if route.rate > 0
        ],
    }
