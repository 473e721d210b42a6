"""The bookkeeping of an A* search over states, each of which is ``stage * nodes + node``."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solver.core.jit import inner
from solver.core.problem import Floats, Ints, Problem


class Frontier(NamedTuple):
    """How each state was reached, and a binary heap of those still to visit."""

    spent: Floats  # by state; -1 once visited, which is below every offer
    came_from: Ints
    came_by: Ints
    keys: Floats
    states: Ints
    waiting: Ints  # one number: the entries in the heap
    steps: Ints  # the route found


def new_frontier(problem: Problem) -> Frontier:
    """Make room for any search of this problem."""
    states, arcs = problem.longest_route, len(problem.capacity) * problem.size.shape[1] + 2
    came_from, came_by, steps = np.zeros((3, states), np.int64)
    heap = np.zeros(arcs), np.zeros(arcs, np.int64), np.zeros(1, np.int64)
    return Frontier(np.zeros(states), came_from, came_by, *heap, steps)


@inner
def begin_at(frontier: Frontier, origin: int, states: int) -> None:
    """Forget the first ``states`` states, and make ``origin`` the only entry."""
    for state in range(states):
        frontier.spent[state] = np.inf
    frontier.spent[origin], frontier.came_by[origin], frontier.states[0] = 0.0, -1, origin
    frontier.waiting[0] = 1


@inner
def visit(frontier: Frontier) -> tuple[int, float]:
    """Return the best state not yet visited and what was spent on the way there. With none left, it is -1."""
    while frontier.waiting[0]:
        frontier.waiting[0] -= 1
        state = _pop(frontier, frontier.waiting[0])
        so_far, frontier.spent[state] = frontier.spent[state], -1.0
        if so_far >= 0:
            return state, so_far
    return -1, 0.0


@inner
def reach(frontier: Frontier, state: int, step: int, after: int, spent: float, key: float) -> None:
    """Record a cheaper way to ``after``, by a step from ``state``, and queue it for a visit."""
    frontier.spent[after], frontier.came_from[after], frontier.came_by[after] = spent, state, step
    _push(frontier, frontier.waiting[0], key, after)
    frontier.waiting[0] += 1


@inner
def _push(frontier: Frontier, size: int, key: float, state: int) -> None:
    """Add an entry to ``size`` others."""
    keys, states = frontier.keys, frontier.states
    while size > 0 and keys[(size - 1) >> 1] > key:
        parent = (size - 1) >> 1
        keys[size], states[size], size = keys[parent], states[parent], parent
    keys[size], states[size] = key, state


@inner
def _pop(frontier: Frontier, size: int) -> int:
    """Remove the first of ``size + 1`` entries, and return its state."""
    keys, states = frontier.keys, frontier.states
    state, key, at = states[0], keys[size], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and keys[child + 1] < keys[child]
        if keys[child] >= key:
            break
        keys[at], states[at], at = keys[child], states[child], child
    keys[at], states[at] = key, states[size]
    return state


@inner
def retrace(frontier: Frontier, origin: int, goal: int) -> int:
    """Put the route from ``origin`` to ``goal`` in ``steps``, and return its length."""
    steps, state, length = frontier.steps, goal, 0
    while state != origin:
        steps[length], state, length = frontier.came_by[state], frontier.came_from[state], length + 1
    for at in range(length // 2):
        steps[at], steps[length - 1 - at] = steps[length - 1 - at], steps[at]
    return length
