"""QNSD's queues between one solve and the next.

Plans are plain data that users copy and serialise, so the queues are kept beside them. They belong to
the record of the phase that left them, the first of ``Plan.stages``, and live as long as it does. So a
copy made with ``dataclasses.replace`` resumes them, and a plan read from a file does not.
"""

from __future__ import annotations

import weakref
from typing import NamedTuple

import numpy as np

from solver.model import Scenario
from solver.plan import Plan
from solver.qnsd.backlog import Backlog
from solver.translation.plan_arrays import positions


class _Saved(NamedTuple):
    nodes: list[str]
    services: list[str]
    backlog: Backlog


_SAVED: dict[int, _Saved] = {}


def save_queues(plan: Plan, scenario: Scenario, backlog: Backlog) -> None:
    """Keep the queues that the plan's first phase left."""
    phase = plan.stages[0]
    _SAVED[id(phase)] = _Saved([node.name for node in scenario.nodes], list(scenario.services), backlog)
    weakref.finalize(phase, _SAVED.pop, id(phase))


def saved_queues(plan: Plan | None, scenario: Scenario, method: str) -> Backlog | None:
    """Return the queues that ``method`` left for ``plan``, if any, matched by name to today's scenario."""
    if plan is None or not plan.stages or plan.stages[0].name != method or id(plan.stages[0]) not in _SAVED:
        return None
    nodes, services, old = _SAVED[id(plan.stages[0])]
    node = positions(nodes, (item.name for item in scenario.nodes))
    levels = np.full((len(scenario.nodes), len(old.stage)), np.nan)
    levels[node[node >= 0]] = old.levels[node >= 0]
    return Backlog(positions(services, scenario.services)[old.service], old.stage, node[old.target], levels)
