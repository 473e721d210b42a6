"""How good a plan is, and what would improve it. The controller works this out in the solver's process."""

from __future__ import annotations

import json
from typing import Any

from solver.model import Scenario
from solver.plan import Plan
from solver.plan.baseline import first_fit_cost

_UPGRADES = 5
_NOISE = 1e-4  # a resource whose whole capacity is worth less than this share of the cost limits nothing
_MOST_COMPARED_LIVE = 2000  # demands; first fit takes them one by one, and a plan must not wait for that


def plan_documents(scenario: Scenario, plan: Plan) -> dict[str, bytes]:
    """Return all that the API serves of a plan, as JSON."""
    appraisal = appraise(scenario, plan, compare=len(plan.demands) <= _MOST_COMPARED_LIVE)
    return {"plan": json.dumps(plan.to_dict()).encode(), "appraisal": json.dumps(appraisal).encode()}


def appraise(scenario: Scenario, plan: Plan, compare: bool = True) -> dict[str, Any]:
    return {
        "status": plan.status,
        "method": plan.method,
        "stages": list(dict.fromkeys(stage.name for stage in plan.stages)),
        "cost": plan.cost,
        "lower_bound": plan.lower_bound,
        "gap": plan.gap,
        "solve_seconds": plan.solve_seconds,
        "first_fit": _against_first_fit(scenario, plan, compare),
        "upgrades": _upgrades(scenario, plan),
    }


def _against_first_fit(scenario: Scenario, plan: Plan, compare: bool) -> dict[str, Any]:
    if plan.status == "partial":
        reason = "the plan does not serve all demand"
    elif not compare:
        reason = f"not compared above {_MOST_COMPARED_LIVE:,} demands"
    elif (cost := first_fit_cost(scenario)) is None:
        reason = "first fit cannot serve this demand"
    elif cost == 0:
        reason = "there is no cost to save"
    else:
        return {"cost": cost, "saving": 1 - plan.cost / cost, "reason": None}
    return {"cost": None, "saving": None, "reason": reason}


def _upgrades(scenario: Scenario, plan: Plan) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = [
        {"node": use.name, "capacity": node.capacity, "load": use.load, "price": use.price}
        for node, use in zip(scenario.nodes, plan.nodes)
    ]
    for link, use in zip(scenario.links, plan.links):
        ends = {"from": use.source, "to": use.target, "lane": use.lane}
        rows.append({**ends, "capacity": link.capacity, "load": use.load, "price": use.price})
    limiting = [row for row in rows if row["price"] * row["capacity"] > _NOISE * plan.cost]
    return sorted(limiting, key=lambda row: -row["price"])[:_UPGRADES]
