"""Finishing an integer problem from its relaxation: what is tried, in which order and for how long."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from solver.core.problem import Sites
from solver.core.routes import Routes, loads_of
from solver.core.solution import Solution
from solver.core.task import Task
from solver.fractional.consolidation import highest_cost
from solver.fractional.finish import cold_start, finish
from solver.integer.consolidation import consolidate
from solver.integer.rerouting import filled_to
from solver.integer.search import IntegerSearch
from solver.integer.sharing import share_shortfall
from solver.lp import highs
from solver.run import Run


@dataclass(frozen=True)
class StrategyParameters:
    """How the work is shared between annealing and branch and bound."""

    warm_effort: float = 0.25  # of a cold annealing run
    brief_nodes: int = 300
    exhaustive_nodes: int = 50_000  # for the method ``highs`` with no time limit
    most_choices: int = 100_000  # flow variables of whole flows, beyond which even that method only anneals
    # With a time limit to use. Shares are of the time that is left.
    brief_share: float = 0.1  # the most for the brief branch and bound, whose work a longer one repeats
    head_start_share: float = 0.15  # for annealing, which gives branch and bound a better plan to beat
    head_start_seconds: float = 1.5  # the most for that
    branching_size: int = 8000  # flow variables, up to which branch and bound then gets its share
    branching_share: float = 0.8
    growth: float = 3.0  # each annealing run is this many times longer than the last
    polishing_share: float = 0.03  # kept for fair shares and fewer instances


RELAXATION_GAP = 0.002  # the relaxation is both the start and the bound, so it is solved finely
STRATEGY = StrategyParameters()
_MOST_EFFORT = 1e6  # runs that end early come quickly, and their count of steps must not overflow

_BRIEFLY = {"mip_max_nodes": STRATEGY.brief_nodes, **highs.BRIEF_BRANCHING}  # after annealing


def finish_integer(
    task: Task, relaxed: Solution, seed: Routes | None, exhaustive: bool, run: Run
) -> tuple[Routes, float]:
    """Return routes in whole units, with whole flows, or both, and a lower bound on their cost."""
    problem, gap = task.problem, 0.0 if exhaustive else task.gap
    first_pass = _branch_exhaustively if exhaustive else partial(_first_pass, seed=seed)
    search = plain = IntegerSearch(task.scenario, problem, relaxed, task.gap, run)
    if task.headroom:
        search = _search_with_headroom(plain, task, first_pass)
    else:
        first_pass(search, task)
    if task.keep_improving and not run.over():
        with run.keeping_back(STRATEGY.polishing_share):
            _use_the_time(search)
        run.cut_short = False  # the plan had a full search, so the time limit explains nothing about it
    if search is not plain:
        run.forget_bounds()
    routes = _polish(search, plain, gap, task.running)
    return routes, plain.bound_at(float(routes.unserved(problem).sum()))


def _polish(search: IntegerSearch, plain: IntegerSearch, gap: float, running: Sites) -> Routes:
    """Spend what the best plan leaves of the gap on fair shares, and then on fewer instances."""
    assert search.best is not None
    best, pools, run, was_cut_short = search.best, search.pools, search.run, search.run.cut_short
    bound = plain.bound_at(best.unserved)
    start = Solution(best.routes, search.relaxed.congestion[pools.resource])
    if best.unserved and 1 < np.count_nonzero(search.problem.rate) <= run.params.exact_overload_demands:
        start = start._replace(routes=share_shortfall(pools, start, max(best.cost, bound * (1 + gap)), run))
    most = max(pools.cost(pools.units(start.routes)), highest_cost(bound, gap, running, run.params))
    routes = consolidate(pools, start, most, running, run)
    run.cut_short = was_cut_short  # polishing has no say in what is served
    return routes


def _first_pass(search: IntegerSearch, task: Task, seed: Routes | None) -> None:
    """Do a fixed amount of work, which gives the same plan every time."""
    if task.installed is not None:
        for effort in (0.0, STRATEGY.warm_effort):  # mend the routes, and then look near them
            if not search.is_done:
                search.anneal(task.installed, effort)
                search.hold(task.gap)  # moving installed traffic takes a real saving
    start = search.relaxed.routes
    if seed is not None and not seed.unserved(search.problem).any() and search.offer(seed):
        units, cost = search.pools.units, search.pools.cost
        start = seed if cost(units(seed)) < cost(units(start)) else start
    if task.installed is not None and not search.is_small and search.within(task.installed_gap + task.gap):
        return
    if not search.is_done:
        search.anneal(start)
    if search.is_small and not search.is_done:
        seconds = STRATEGY.brief_share * search.run.remaining if task.keep_improving else math.inf
        search.branch(seconds, **_BRIEFLY)


def _branch_exhaustively(search: IntegerSearch, task: Task) -> None:
    has_too_many_choices = search.problem.unsplittable.any() and search.variables > STRATEGY.most_choices
    if has_too_many_choices or search.variables > search.run.params.arc_variables:
        search.anneal(search.relaxed.routes)
        return
    search.anneal(search.relaxed.routes, effort=0.0)  # a plan to fall back on if time runs out
    search.branch(math.inf, **({} if task.keep_improving else {"mip_max_nodes": STRATEGY.exhaustive_nodes}))
    if search.problem.has_delay_bounds and not search.is_done:  # the program may have been a relaxation
        search.anneal(search.relaxed.routes)


def _use_the_time(search: IntegerSearch) -> None:
    """Improve the plan and the bound until they meet, or the time is up."""
    run, effort = search.run, 1.0
    if search.variables <= STRATEGY.branching_size:
        head_start = min(STRATEGY.head_start_share * run.remaining, STRATEGY.head_start_seconds)
        effort = _anneal_repeatedly(search, effort, head_start)
        if not search.is_done:
            search.branch(STRATEGY.branching_share * run.remaining)
    _anneal_repeatedly(search, effort, math.inf)


def _anneal_repeatedly(search: IntegerSearch, effort: float, seconds: float) -> float:
    """Reheat the best plan for ever longer runs, while they fit in ``seconds``. Return the last effort."""
    run = search.run
    end = run.elapsed + seconds
    while not search.is_done and run.elapsed + STRATEGY.growth * effort * search.annealing_seconds < end:
        assert search.best is not None
        effort = min(effort * STRATEGY.growth, _MOST_EFFORT)
        search.anneal(search.best.routes, effort)
    return effort


def _search_with_headroom(
    plain: IntegerSearch, task: Task, first_pass: Callable[[IntegerSearch, Task], None]
) -> IntegerSearch:
    """Search where the headroom is out of reach, and give up as much of it as serving the demand needs."""
    padded = _padded(task, plain, plain.relaxed.routes)
    first_pass(padded, task)
    plain.run.forget_bounds()
    assert padded.best is not None
    plain.offer(padded.best.routes)
    if plain.serves_most:
        return padded
    # Put what is left over wherever it fits. Only serving more, and no saving, justifies more than that.
    plain.hold(1.0)
    plain.anneal(padded.best.routes, effort=0.0)
    plain.hold(1.0)
    if not plain.serves_most:
        first_pass(plain, task._replace(installed=None))
    assert plain.best is not None
    padded = _padded(task, plain, plain.best.routes)
    if not padded.offer(plain.best.routes):
        plain.hold(task.gap)
        return plain
    padded.anneal(plain.best.routes, STRATEGY.warm_effort)
    return padded


def _padded(task: Task, plain: IntegerSearch, routes: Routes) -> IntegerSearch:
    """Return a search that fills each capacity to ``1 - headroom``, or as far as ``routes`` do."""
    capacity = plain.problem.capacity
    fill = loads_of(plain.problem, routes) / np.where(capacity > 0, capacity, 1.0)
    problem = filled_to(plain.problem, np.clip(fill, 1 - task.headroom, 1.0), task.scenario.integer)
    start = plain.relaxed._replace(proof=cold_start(problem).proof)
    relaxed = finish(problem, start, RELAXATION_GAP, plain.run, exact=task.exact)
    return IntegerSearch(task.scenario, problem, relaxed, plain.gap, plain.run)
