"""The second step of planning, and the only place where the controller calls a solver."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Optional

import solver
from solver.errors import InputError
from solver.model import Scenario
from solver.plan import Plan
from solver.plan.check import OverloadError, check_plan

Method = Callable[[Scenario, Optional[Plan]], Plan]  # takes a warm start, if there is one

_WIDEST_GAP = 0.999  # a scenario may say 1, which the solver refuses


class InvalidPlanError(Exception):
    """A method's answer cannot be installed."""


def configured_method(scenario: Scenario, start: Plan | None) -> Plan:
    settings = scenario.controller
    return solver.solve(
        scenario,
        settings.method,
        gap=min(settings.gap, _WIDEST_GAP),
        time_limit=settings.time_limit,
        keep_improving=False,  # traffic is waiting, so the limit is a deadline and not a budget
        headroom=settings.headroom,
        warm_start=start,
    )


def solve(method: Method, scenario: Scenario, start: Plan | None) -> Plan:
    """Return a method's plan if its routes are valid. They may overload."""
    plan = method(scenario, start)
    try:
        checked = check_plan(scenario, plan)
    except OverloadError as overload:
        checked = overload.plan
    except InputError as error:
        raise InvalidPlanError(str(error)) from error
    return replace(plan, demands=checked.demands)  # in the scenario's order
