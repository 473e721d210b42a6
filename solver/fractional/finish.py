"""Finishing a problem with divisible resources, from any start."""

from __future__ import annotations

import numpy as np

from solver.core.pricing import Pricer
from solver.core.problem import Floats, Problem
from solver.core.repair import merge_routes, repair
from solver.core.routes import Routes, routes_from
from solver.core.solution import Solution
from solver.fractional.augmented_lagrangian import balance
from solver.fractional.shedding import shed
from solver.lp.column_generation import solve_route_lp
from solver.run import Run

# Up to this many demands the exact optimum takes milliseconds, so a cold solve goes on to it.
_FEW_DEMANDS = 100
_FINEST_GAP = 1e-7


def cold_start(problem: Problem) -> Solution:
    """Start with no routes and no congestion."""
    return Solution(routes_from([]), np.zeros(len(problem.capacity)))


def without_unroutable(problem: Problem, routes: Routes) -> Problem:
    """Zero the rate of each demand that no capacity could serve. Those with ``routes`` are known to fit."""
    doubtful = (problem.rate > 0) & (routes.served(problem) == 0)
    if not doubtful.any():
        return problem
    distance, _ = Pricer(problem, doubtful).cheapest(np.zeros(len(problem.capacity)), problem.rate * 0)
    return problem._replace(rate=np.where(np.isfinite(distance), problem.rate, 0.0))


def finish(problem: Problem, start: Solution, gap: float, run: Run, *, warm: bool = False) -> Solution:
    """Return valid routes that serve as much as possible and cost within ``gap`` of the least."""
    return _finish(problem, problem.capacity, start, gap, run, warm)


def finish_with_headroom(
    problem: Problem, start: Solution, gap: float, headroom: float, run: Run, *, warm: bool = False
) -> Solution:
    """Like ``finish``, keeping ``headroom`` of each capacity free except where demand needs it."""
    tight = problem._replace(capacity=problem.capacity * (1 - headroom))
    solution = _finish(
        tight, problem.capacity, start._replace(proof=cold_start(problem).proof), gap, run, warm
    )
    # The bound so far holds only for the smaller capacities, and so do those of the phases.
    run.forget_bounds()
    proof = finish(problem, solution._replace(proof=start.proof), gap, run).proof
    return solution._replace(proof=proof)


def _finish(problem: Problem, ceiling: Floats, start: Solution, gap: float, run: Run, warm: bool) -> Solution:
    if not problem.rate.any():
        return cold_start(problem)
    gap = max(gap, _FINEST_GAP)
    few = np.count_nonzero(problem.rate) <= _FEW_DEMANDS
    # Balancing finds the last decimals slowly; the linear program takes over from a good start.
    rounds = 8 if few else 200 if gap >= 5e-4 else 40
    solution, done, bottleneck = balance(problem, start, max(gap, 1e-4), rounds, run, warm)
    if done and gap >= 1e-4 and (warm or not few):
        return solution
    installed = start.routes if warm else None
    if bottleneck is not None and not few:
        solution, done, _ = shed(problem, start if warm else solution, bottleneck, max(gap, 1e-4), run, warm)
        if done and gap >= 1e-4 and np.array_equal(ceiling, problem.capacity):
            return solution
        installed = None  # shedding has kept what it could of them, and a second set slows the program down
    if run.over():
        routes = repair(problem._replace(capacity=ceiling), solution.routes, solution.congestion)
        return solution._replace(routes=routes)
    goal = _FINEST_GAP if few and not warm else gap
    solution = solve_route_lp(problem, solution, goal, run, ceiling=ceiling, installed=installed)
    return solution._replace(routes=merge_routes(problem, solution.routes, 0.0))
