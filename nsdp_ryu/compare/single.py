"""Methods on a scenario's own demands."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, Union

from nsdp_ryu.compare.scores import Score, score
from solver.errors import InputError
from solver.methods import solve
from solver.model import Scenario
from solver.plan import Plan
from solver.plan.check import OverloadError
from solver.plugins import appraised

Contender = tuple[str, Union[str, Plan]]  # its label, and a method's name or the routes of a plan file


def compare(
    scenario: Scenario,
    contenders: Iterable[Contender],
    limits: dict[str, Any],
    failed: Callable[[InputError], None],
) -> list[Score]:
    """Solve once with each. Those that serve everything share the best bound that any of them proved."""
    run: Callable[..., Plan] = partial(solve, progress=True, **limits)
    plans: dict[str, Plan | InputError] = {}
    for label, method in contenders:
        try:
            plans[label] = (
                appraised(scenario, method, run) if isinstance(method, Plan) else run(scenario, method)
            )
        except OverloadError as overload:
            plans[label] = overload.plan
        except InputError as error:
            plans[label] = error
            failed(error)
    whole = [plan for plan in plans.values() if isinstance(plan, Plan) and plan.status == "feasible"]
    best = max((plan.lower_bound for plan in whole), default=0.0)
    return [
        score(label, scenario, plan, best if plan.status == "feasible" else plan.lower_bound)
        if isinstance(plan, Plan)
        else Score(label, error=str(plan))
        for label, plan in plans.items()
    ]
