"""The last steps that methods share: from any start to valid routes within the gap, on few instances."""

from __future__ import annotations

from solver.core.routes import Routes
from solver.core.solution import Solution
from solver.core.task import Answer, Task
from solver.fractional.consolidation import consolidate
from solver.fractional.finish import finish
from solver.integer.strategy import RELAXATION_GAP, finish_integer
from solver.run import Run


def complete(task: Task, run: Run, seed: Routes | None = None) -> Answer:
    """Take every step from ``task.start``. ``seed`` has routes that may keep the integer constraints."""
    if task.is_integer:
        return in_whole_numbers(task, relax(task, relaxation_gap(task), run), run, seed)
    return consolidated(task, relax(task, task.gap, run), run)


def relax(task: Task, gap: float, run: Run) -> Solution:
    """Solve to within ``gap``, as if units were divisible and every flow could split."""
    return finish(
        task.problem,
        task.start,
        gap,
        run,
        headroom=task.headroom,
        warm=task.installed is not None,
        fair=not task.scenario.integer,  # a sliver of a demand may cost a whole unit
        exact=task.exact,
    )


def relaxation_gap(task: Task) -> float:
    """Return how finely to solve the relaxation of an integer problem, being both its start and its bound."""
    return min(max(task.gap, RELAXATION_GAP / 4), RELAXATION_GAP)


def consolidated(task: Task, solution: Solution, run: Run) -> Answer:
    """Spend what a valid ``solution`` leaves of the gap on fewer instances."""
    routes = consolidate(task, solution, run)
    bound = solution.proof.bound(float(routes.unserved(task.problem).sum()))
    return Answer(routes, solution.congestion, bound)


def in_whole_numbers(
    task: Task, relaxed: Solution, run: Run, seed: Routes | None = None, exhaustive: bool = False
) -> Answer:
    """Search from the relaxation for whole units and flows; if ``exhaustive``, by branch and bound alone."""
    routes, bound = finish_integer(task, relaxed, seed, exhaustive, run)
    return Answer(routes, relaxed.congestion, bound)
