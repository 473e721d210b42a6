"""Find the cheapest placement and routing of service chains.

Names load on first use, so that the model and plans can be used without numpy, numba or HiGHS.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from solver.errors import InputError
    from solver.graph import scenario_from_graph
    from solver.methods import solve
    from solver.model import Scenario
    from solver.params import SolveParams
    from solver.plan import Plan
    from solver.plan.check import OverloadError, check_plan
    from solver.plan.file import load_plan
    from solver.scenario import load_scenario

__all__ = [
    "InputError",
    "OverloadError",
    "Plan",
    "Scenario",
    "SolveParams",
    "check_plan",
    "load_plan",
    "load_scenario",
    "scenario_from_graph",
    "solve",
]

_MODULES = {
    "InputError": "errors",
    "OverloadError": "plan.check",
    "Plan": "plan",
    "Scenario": "model",
    "SolveParams": "params",
    "check_plan": "plan.check",
    "load_plan": "plan.file",
    "load_scenario": "scenario",
    "scenario_from_graph": "graph",
    "solve": "methods",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'solver' has no attribute {name!r}")
    return getattr(importlib.import_module(f"solver.{_MODULES[name]}"), name)
