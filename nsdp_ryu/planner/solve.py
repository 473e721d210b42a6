"""The second step of planning, and the only place where the controller calls a solver."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Optional

import solver
from nsdp_ryu.planner.snapshot import ReplanResult
from solver.errors import InputError, MethodError
from solver.model import Scenario
from solver.plan import Plan
from solver.plan.check import OverloadError, check_plan

Method = Callable[[Scenario, Optional[Plan]], Plan]  # takes a warm start, if there is one

_WIDEST_GAP = 0.999  # a scenario may say 1, which the solver refuses


def configured_method(scenario: Scenario, start: Plan | None) -> Plan:
    settings = scenario.controller
    try:
        return solver.solve(
            scenario,
            settings.method,
            gap=min(settings.gap, _WIDEST_GAP),
            time_limit=settings.time_limit,
            keep_improving=False,  # traffic is waiting, so the limit is a deadline and not a budget
            headroom=settings.headroom,
            warm_start=start,
        )
    except OverloadError as overload:
        return overload.plan


def solve(method: Method, scenario: Scenario, start: Plan | None) -> Plan:
    """Return a method's plan if its routes are valid, or else raise ``InputError``. They may overload."""
    plan = method(scenario, start)
    try:
        checked = check_plan(scenario, plan)
    except OverloadError as overload:
        checked = overload.plan
    return replace(plan, demands=checked.demands)  # in the scenario's order


def refusal_of(error: InputError) -> ReplanResult:
    """Return the result that keeps the last good plan, and has the method asked again."""
    if isinstance(error, MethodError):
        return ReplanResult(None, refusal=str(error), traceback=error.traceback, provisional=True)
    return ReplanResult(None, refusal=f"the solver's plan was refused: {error}", provisional=True)
