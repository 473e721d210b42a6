"""How good a plan is, and what would improve it. The controller works this out in the solver's process."""

from __future__ import annotations

import json
from typing import Any

from solver.baseline import baseline_plan
from solver.model import Scenario
from solver.plan import Plan
from solver.plan.origin import describe_origin

_UPGRADES = 5
_NOISE = 1e-4  # a resource whose whole capacity is worth less than this share of the cost limits nothing
_SAME_SHARE = 1e-6  # shares served that differ by less are equal
_MOST_COMPARED_IN_HASTE = 2000  # demands; the baseline takes about as long as a cold solve


def plan_documents(scenario: Scenario, plan: Plan, moving: bool = False) -> dict[str, bytes]:
    """Return all that the API serves of a plan, as JSON. Traffic that is ``moving`` must not wait long."""
    compare = not moving or len(plan.demands) <= _MOST_COMPARED_IN_HASTE
    appraisal = appraise(scenario, plan, scenario.controller.headroom, compare)
    return {"plan": json.dumps(plan.to_dict()).encode(), "appraisal": json.dumps(appraisal).encode()}


def appraise(scenario: Scenario, plan: Plan, headroom: float = 0.0, compare: bool = True) -> dict[str, Any]:
    """Sum up a plan that was made with this ``headroom``, beside the baseline with the same."""
    baseline: dict[str, Any]
    if compare:
        baseline = _against_baseline(plan, baseline_plan(scenario, headroom))
    else:
        reason = "so large a plan is compared at the next solve that moves no route"
        baseline = {"served": None, "cost": None, "saving": None, "reason": reason}
    return {
        "status": plan.status,
        "method": plan.method,
        "stages": list(dict.fromkeys(stage.name for stage in plan.stages)),
        "origin": describe_origin(plan),
        "notes": list(plan.notes),
        "served": _share_served(plan),
        "cost": plan.cost,
        "lower_bound": plan.lower_bound,
        "gap": plan.gap,
        "solve_seconds": plan.solve_seconds,
        "baseline": baseline,
        # The older form of ``baseline``, which programs may still read. It has no cost without a saving.
        "first_fit": {
            "cost": None if baseline["reason"] else baseline["cost"],
            "saving": baseline["saving"],
            "reason": baseline["reason"],
        },
        "upgrades": _upgrades(scenario, plan),
    }


def _share_served(plan: Plan) -> float:
    total = sum(demand.rate for demand in plan.demands)
    return 1 - sum(demand.unserved for demand in plan.demands) / total if total else 1.0


def _against_baseline(plan: Plan, baseline: Plan) -> dict[str, Any]:
    """Give the baseline's share served and cost, and the saving or else the reason why there is none."""
    ours, theirs, reason = _share_served(plan), _share_served(baseline), None
    if abs(ours - theirs) > _SAME_SHARE:
        reason = f"the baseline serves {'less' if theirs < ours else 'more'}, so the costs do not compare"
    elif baseline.cost == 0:
        reason = "there is no cost to save"
    saving = None if reason else round(1 - plan.cost / baseline.cost, 9) or 0.0  # never -0.0
    return {"served": theirs, "cost": baseline.cost, "saving": saving, "reason": reason}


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
