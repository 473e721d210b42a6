"""Finishing a problem with divisible resources, from any start."""

from __future__ import annotations

from itertools import count

import numpy as np

from solver.core.pricing import DualBound, Pricer
from solver.core.problem import Floats, Problem
from solver.core.repair import merge_routes, repair
from solver.core.routes import Routes, cost_of, loads_of, routes_from
from solver.core.solution import Solution
from solver.fractional.augmented_lagrangian import EARLY_ROUNDS
from solver.fractional.balancing import Balancing
from solver.fractional.max_flow import FLOW_ACCURACY, Shortfall, find_shortfall
from solver.fractional.shedding import shed
from solver.lp.column_generation import solve_route_lp
from solver.lp.fair_shares import share_shortfall
from solver.run import Run

_FINEST_GAP = 1e-7
_FINEST_BALANCING_GAP = 1e-4  # balancing finds the last decimals slowly
_ROUNDS_FOR_A_START = 40
_AIM_BEFORE_SHARING = 0.1  # in gaps, for an overloaded problem: the rest is spent on fairness
_STRETCH_TRIES = 3  # after this many sets of bottlenecks, all headroom is given up


def cold_start(problem: Problem) -> Solution:
    """Start with no routes and no congestion."""
    return Solution(routes_from([]), np.zeros(len(problem.capacity)))


def without_unroutable(problem: Problem, routes: Routes) -> Problem:
    """Zero the rate of each demand that no capacity could serve. Those with ``routes`` are known to fit."""
    doubtful = (problem.rate > 0) & (routes.served(problem) == 0)
    if not doubtful.any() or _is_plainly_routable(problem):
        return problem
    distance, _ = Pricer(problem, doubtful).cheapest(np.zeros(len(problem.capacity)), problem.rate * 0)
    return problem._replace(rate=np.where(np.isfinite(distance), problem.rate, 0.0))


def _is_plainly_routable(problem: Problem) -> bool:
    """Recognise the usual case without a search: connected by two-way links, and every function on offer."""
    links = len(problem.tail)
    if problem.has_delay_bounds or (problem.reverse < 0).any() or not (problem.capacity[:links] > 0).all():
        return False
    # The network is connected if every node but the first has a neighbour earlier in the order.
    rank = np.argsort(problem.sweep_order)
    joined = np.bincount(problem.head[rank[problem.tail] < rank[problem.head]])
    on_offer = (problem.site_resource >= 0) & (problem.capacity[problem.site_resource] > 0)
    return np.count_nonzero(joined) == problem.node_count - 1 and bool(on_offer.any(axis=1).all())


def finish(
    problem: Problem,
    start: Solution,
    gap: float,
    run: Run,
    *,
    headroom: float = 0.0,
    warm: bool = False,
    fair: bool = False,
    exact: bool = False,
) -> Solution:
    """Return valid routes that serve as much as possible and cost within ``gap`` of the least.

    Args:
        headroom: The share of each capacity that stays free, except where demand needs it.
        warm: The routes of ``start`` are installed, and should stay.
        fair: The demands at a bottleneck share its shortfall, as far as the gap allows.
        exact: Go to column generation at once, and on to the optimum unless ``warm``.
    """
    if not headroom:
        solution = _Finish(problem, problem.capacity, start, gap, run, warm, fair, exact).solve()
        run.found(solution.routes)
        return solution
    tight, unproven = (
        problem._replace(capacity=problem.capacity * (1 - headroom)),
        start._replace(proof=DualBound()),
    )
    solution = _Finish(tight, problem.capacity, unproven, gap, run, warm, fair, exact).solve()
    run.found(solution.routes)
    # The bound so far holds only for the smaller capacities, and so do those of the phases.
    run.forget_bounds()
    proof = finish(problem, solution._replace(proof=start.proof), gap, run, exact=exact).proof
    return solution._replace(proof=proof)


class _Finish:
    """Balancing, then shedding if the demand does not fit, then column generation if more is needed.

    Where the demand needs it, capacities may stretch to ``ceiling``.
    """

    def __init__(
        self,
        problem: Problem,
        ceiling: Floats,
        start: Solution,
        gap: float,
        run: Run,
        warm: bool,
        fair: bool,
        exact: bool,
    ) -> None:
        self.problem, self.ceiling, self.start, self.run = problem, ceiling, start, run
        self.gap, self.warm, self.fair = max(gap, _FINEST_GAP), warm, fair
        self.balancing_gap = max(gap, _FINEST_BALANCING_GAP)
        self.exact = exact
        self.is_large = np.count_nonzero(problem.rate) > run.params.exact_overload_demands

    def solve(self) -> Solution:
        if not self.problem.rate.any():
            return cold_start(self.problem)
        if self.exact and not self.warm:
            solution = self._solve_exactly(self.start, None)
            bound = solution.proof.bound(float(solution.routes.unserved(self.problem).sum()))
            if cost_of(self.problem, solution.routes) * (1 - self.balancing_gap) <= bound or self.run.over():
                return solution  # or else rounding error has spoilt the proof, and balancing may find one
        balancing = Balancing(self.problem, self.start, self.balancing_gap, self.warm, self.run.params)
        rounds = self.run.params.rounds
        if (
            self.exact or self.gap < 5 * _FINEST_BALANCING_GAP
        ):  # column generation is near, and needs only a start
            rounds = min(rounds, EARLY_ROUNDS if self.exact else _ROUNDS_FOR_A_START)
        balancing.run(rounds, self.run, stop_at_overload=True)
        if not (balancing.done or self.exact or self.run.over()):
            if (partial := self._solve_if_overloaded(balancing.solution().routes)) is not None:
                return partial
            if not self.run.over():
                balancing.run(rounds, self.run, stop_at_overload=False)
        if balancing.done and self.gap == self.balancing_gap:
            return balancing.solution()
        return self._solve_exactly(balancing.solution(), self.start.routes if self.warm else None)

    def _solve_if_overloaded(self, routes: Routes) -> Solution | None:
        self.run.found(routes)
        shortfall = find_shortfall(self.problem, routes, self.run)
        if shortfall is None:
            return None
        if self.is_large and (stretched := self._stretch_bottlenecks(routes, shortfall)):
            solution, done = self._shed(stretched[0], routes, stretched[1], self.fair)
            if done and self.gap == self.balancing_gap:
                return solution
            if stretched[0] is not self.problem:  # the bound need not hold for other capacities
                solution = solution._replace(proof=DualBound())
        else:
            solution, _ = self._shed(self.problem, routes, shortfall, fair=False)
        # Shedding has kept what it could of the installed routes, and a second set slows the program down.
        return self._solve_exactly(solution, None)

    def _stretch_bottlenecks(self, routes: Routes, shortfall: Shortfall) -> tuple[Problem, Shortfall] | None:
        """Give up bottlenecks' headroom until none is to blame for the shortfall. ``None``: all fits."""
        problem, negligible = (
            self.problem,
            FLOW_ACCURACY * self.run.params.overload_tolerance * self.problem.rate.sum(),
        )
        for tries in count(1):
            blamed = float((shortfall.duals * (self.ceiling - problem.capacity)).sum())
            if blamed <= negligible and blamed < shortfall.least:
                break
            stretches = (shortfall.duals > 0) | (tries >= _STRETCH_TRIES)
            problem = problem._replace(capacity=np.where(stretches, self.ceiling, problem.capacity))
            if (remaining := find_shortfall(problem, routes, self.run)) is None:
                return None
            shortfall = remaining
        return problem, shortfall._replace(least=shortfall.least - blamed)

    def _shed(
        self, problem: Problem, routes: Routes, shortfall: Shortfall, fair: bool
    ) -> tuple[Solution, bool]:
        start = self.start if self.warm else cold_start(problem)._replace(routes=routes)
        return shed(problem, start, shortfall, self.balancing_gap, self.run, fair=fair)

    def _solve_exactly(self, start: Solution, installed: Routes | None) -> Solution:
        problem, run = self.problem, self.run
        run.found(start.routes)
        if run.over():
            return start._replace(
                routes=repair(problem._replace(capacity=self.ceiling), start.routes, start.congestion)
            )
        goal = _FINEST_GAP if self.exact and not self.warm else self.gap
        if self.fair and start.routes.unserved(problem).any() and not self.is_large:
            goal = min(goal, self.gap * _AIM_BEFORE_SHARING)
        solution = solve_route_lp(problem, start, goal, run, ceiling=self.ceiling, installed=installed)
        routes, unserved = solution.routes, float(solution.routes.unserved(problem).sum())
        if self.fair and unserved and not self.is_large and not run.over():
            stretched = problem._replace(capacity=np.maximum(problem.capacity, loads_of(problem, routes)))
            routes = share_shortfall(
                stretched, solution, solution.proof.bound(unserved) * (1 + self.gap), run
            )
        return solution._replace(routes=merge_routes(problem, routes, 0.0))
