"""Running QNSD frame by frame until its own routes are a valid plan within the gap, or it cannot finish."""

from __future__ import annotations

from functools import partial

import numpy as np

from solver.core.delay import in_time, late
from solver.core.pricing import DualBound, prove
from solver.core.problem import Floats, least_needs
from solver.core.routes import Routes, cost_of, join
from solver.core.solution import Solution
from solver.core.task import Task
from solver.core.weights import weigh
from solver.fractional.merit_order import merit_order_prices
from solver.plan import TracePoint
from solver.qnsd.routing import fitted, routes_of
from solver.qnsd.shared import SharedQnsd
from solver.run import Run, Tally

FINEST_GAP = 5e-4  # single precision finds further decimals slowly

_FIRST_FRAME, _FRAME_GROWTH, _LONGEST_FRAME = 16, 1.3, 256  # short while the prices, and so the pairs, change
_MARGIN = 0.2  # of the gap aimed at: the share of each capacity that is kept free, so that routes soon fit
_STRANDED = 0.05  # of all flow: with more left in queues, routes are not worth making
_MOST_WORK = 250_000_000  # iterations times active pairs: one or two seconds
_PATIENCE = 0.25  # of the most iterations: from then on the whole gap will do


class Convergence:
    """The best bound so far, and the best routes. The ``task`` has divisible resources and flows."""

    def __init__(self, task: Task, gap: float, run: Run) -> None:
        self.task, self.gap, self.run, problem = task, max(gap, FINEST_GAP), run, task.problem
        self.problem = problem._replace(capacity=problem.capacity * (1 - task.headroom))
        prices = task.start.congestion if task.start.congestion.any() else merit_order_prices(self.problem)
        self.qnsd = SharedQnsd(self.problem, task.start._replace(congestion=prices), run.params)
        self.found: list[Routes] = []  # the routes of QNSD's flows at each check, which need not fit
        self.valid: Routes | None = None  # routes that fit and are within the gap
        self.proof = DualBound()  # for the whole capacities
        self.prices, self.bound = prices, 0.0  # for the capacities less their headroom
        self._frame = float(_FIRST_FRAME)
        self.offer_prices(self.qnsd.congestion, self.qnsd.distance)

    @property
    def aim(self) -> float:
        """The gap that QNSD's own routes should reach. The rest of it is for keeping routes later."""
        is_early = self.qnsd.iterations < _PATIENCE * self.run.params.qnsd_iterations
        return self.gap * (self.run.params.cold_aim if is_early else 1.0)

    def solution(self, routes: Routes) -> Solution:
        """Return these routes with the best prices and bound."""
        return Solution(routes, self.prices, self.proof)

    def latest_routes(self) -> Routes:
        """Return the routes of the present flows that are in time. They need not fit."""
        routes = in_time(self.problem, routes_of(self.qnsd)).in_use()
        self.run.found(routes)
        return routes

    def overload(self, prices: Floats) -> str:
        """Say so if the demand cannot fit: for lack of compute, or by Farkas's lemma at these prices."""
        problem = self.problem
        needed = (least_needs(problem).sum(axis=1)[problem.service] * problem.rate).sum()
        paid = (self.qnsd.selector.distances(weigh(problem, prices, costs=False)) * problem.rate).sum()
        capacity = problem.capacity * (1 + 1e-6)
        if needed <= capacity[len(problem.tail) :].sum() and paid <= (prices * capacity).sum():
            return ""
        return "the demand does not fit" + (" with the headroom kept free" if self.task.headroom else "")

    def converge(self, tally: Tally) -> str:
        """Iterate until there are ``valid`` routes, and return an empty text, or else the reason why not."""
        while self.valid is None:
            before = self.qnsd.congestion
            reason = self._run_frame(tally)
            if not reason and self.qnsd.is_stalled:  # under overload, the prices rise for ever along a proof
                reason = self.overload(np.maximum(self.qnsd.congestion - before, 0.0))
            if reason:
                return reason
            self._check()
        # One decomposition finds only some of the routes that the flows take.
        graph = self.qnsd.graph._replace(flow=self.qnsd.graph.flow.copy())
        self.run.found(partial(self.qnsd.selector.carries, graph))
        if late(self.problem, self.valid).any():
            self.valid = self._if_good(in_time(self.problem, self.valid).scaled_to(self.problem), self.gap)
            if self.valid is None:
                return "a delay bound rules out some of its routes"
        self._prove_without_headroom(tally)
        return ""

    def _run_frame(self, tally: Tally) -> str:
        qnsd, left = self.qnsd, self.run.params.qnsd_iterations - self.qnsd.iterations
        if left <= 0 or qnsd.iterations * len(qnsd.graph.step) > _MOST_WORK:
            return f"its routes were no valid plan within the gap after {qnsd.iterations:,} iterations"
        if self.run.over():
            return "its share of the time was up"
        # Where capacity is dear, even a small margin would use up the gap.
        worth = float((qnsd.congestion * self.problem.capacity).sum())
        margin = _MARGIN * self.aim * min(1.0, self.bound / worth if self.bound and worth else 1.0)
        qnsd.run_frame(min(int(self._frame), left), margin)
        self._frame = min(self._frame * _FRAME_GROWTH, _LONGEST_FRAME)
        self.offer_prices(self.qnsd.congestion, self.qnsd.distance)
        tally.iterations, tally.lower_bound = qnsd.iterations, self.proof.bound()
        self.run.show(tally, qnsd.cost)
        if self.run.trace:
            self.run.trace(TracePoint("qnsd", qnsd.iterations, qnsd.cost, qnsd.violation, tally.lower_bound))
        return ""

    def offer_prices(self, prices: Floats, distance: Floats) -> None:
        """Keep the bounds that these congestion prices prove, given each demand's lowest price at them."""
        self.proof = max(self.proof, prove(self.task.problem, prices, distance))
        if (bound := prove(self.problem, prices, distance).bound()) > self.bound:
            self.prices, self.bound = prices, bound

    def _is_near(self, bound: float, gap: float) -> bool:
        return self.qnsd.stranded < _STRANDED and self.qnsd.forecast * (1 - gap) <= bound

    def _check(self) -> None:
        """Try the installed routes, with QNSD's to take what no longer fits, and then QNSD's alone."""
        problem, installed, is_near = self.problem, self.task.installed, self._is_near(self.bound, self.aim)
        may_stay = installed is not None and cost_of(problem, installed) * (1 - self.gap) <= self.bound
        if not (is_near or may_stay):
            return
        routes = routes_of(self.qnsd)
        self.found.append(routes)
        self.run.found(routes)
        if installed is not None:
            newcomers = routes._replace(flow=routes.flow * (installed.served(problem) == 0)[routes.owner])
            self.valid = self._if_good(join(installed, in_time(problem, newcomers)), self.gap)
        if self.valid is None and is_near:
            self.valid = self._if_good(routes, self.aim)

    def _if_good(self, routes: Routes, gap: float) -> Routes | None:
        """Return the routes made to fit, if they then serve everything within the gap."""
        if routes.unserved(self.problem).any():
            return None
        valid = fitted(self.problem, routes, _MARGIN * self.gap)
        return valid if valid is not None and cost_of(self.problem, valid) * (1 - gap) <= self.bound else None

    def _prove_without_headroom(self, tally: Tally) -> None:
        """Go on with the whole capacities until the bound is close to their optimum too."""
        assert self.valid is not None
        if cost_of(self.problem, self.valid) * (1 - self.gap) <= self.proof.bound():
            return
        prices, bound, self.qnsd.problem = self.prices, self.bound, self.task.problem
        self._frame = _FIRST_FRAME
        while not self._run_frame(tally) and not self._is_near(self.proof.bound(), self.aim):
            pass
        self.prices, self.bound = prices, bound
