"""The contract of a method: a function ``(task: Task, run: Run) -> Answer``.

A method works inside ``run.phase``, asks ``run.over()`` between steps, and reads its parameters from
``run.params``. It changes nothing in its task. It answers with valid routes even when time is up.
"""

from __future__ import annotations

from typing import NamedTuple

from solver.core.problem import Floats, Problem, Sites
from solver.core.routes import Routes
from solver.core.solution import Solution
from solver.model import Scenario


class Task(NamedTuple):
    """What a method is asked."""

    scenario: Scenario
    problem: Problem  # some demand has a rate, and each that has one has a route
    gap: float
    headroom: float
    keep_improving: bool  # use all of the time limit, unless the gap is reached
    exact: bool  # the problem is small enough for linear programs to find its optimum and fewest instances
    start: Solution  # routes to start from, which need not fit the capacities, and an earlier plan's prices
    # From an earlier plan
    installed: Routes | None  # its routes that still exist, at today's rates; they should stay where they can
    installed_gap: float
    running: Sites  # its instances

    @property
    def is_integer(self) -> bool:
        """Whether there are integer constraints: whole units, or whole flows."""
        return self.scenario.integer or bool(self.problem.unsplittable.any())


class Answer(NamedTuple):
    """What a method found."""

    routes: Routes  # in order of demand, and within every constraint; they serve as much as was possible
    congestion: Floats  # the dual price of each link and node, or zeros
    bound: float  # proven: no plan that serves as much costs less
    method: str | None = None  # the one that ran, if that was not the one asked for
