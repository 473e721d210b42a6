"""The ``paths`` phase: rounds of the augmented Lagrangian, until a valid plan is within the gap."""

from __future__ import annotations

import numpy as np

from solver.core.pricing import Pricer, prove
from solver.core.problem import TOLERANCE, Problem
from solver.core.repair import merge_routes, repair
from solver.core.routes import Routes, cost_of, usage_of
from solver.core.solution import Solution
from solver.fractional.augmented_lagrangian import AugmentedLagrangian, Pace, smallest_share
from solver.fractional.merit_order import merit_order_prices
from solver.fractional.restoration import restore
from solver.fractional.sweep import Objective
from solver.params import SolveParams
from solver.run import Run, Tally

_COLD = Pace(passes=3, rho=2.0, link_factor=2.5, damping=0.9, reserve=0.1, margin=0.2, early_saving=1.0)
# A warm start has nearly the right prices but one route per demand, so its prices move before much flow has,
# and it hoards the routes that it finds.
_WARM = Pace(passes=3, rho=6.0, link_factor=1.0, damping=0.6, reserve=0.3, margin=0.2, early_saving=2.0)
# After this many rounds a search is slow: the whole gap will do, and the demand may not fit at all.
_PATIENCE = 20
_CRAMPED_PATIENCE = 4  # for a warm start that found no spare capacity for the flow that had to move
_SUSPICIOUS_BOUND = 1.1  # a bound of this many times the cost of the flows is a sign of overload too


class Balancing:
    """A search for routes that serve everything. It can be stopped to test for overload, and resumed.

    Every demand with a rate must have a route in ``problem``, though not yet in ``start``.
    """

    def __init__(
        self, problem: Problem, start: Solution, gap: float, warm: bool, params: SolveParams
    ) -> None:
        self._params = params
        self.problem, self._start, self._gap, self._warm = problem, start, gap, warm
        self._proof, self._proof_prices = start.proof, start.congestion
        self._installed = start.routes.scaled_to(problem)
        self._mended: Routes | None = None
        self._lagrangian: AugmentedLagrangian | None = None
        self._patience = _PATIENCE
        self._valid: Routes | None = None  # the cheapest routes so far that fit and serve everything
        self._valid_cost = np.inf
        # What the present flows should cost once repaired; infinite if a repair is not worth a try
        self._forecast = np.inf

    @property
    def rounds(self) -> int:
        """The searches for routes so far."""
        return self._lagrangian.rounds if self._lagrangian else 0

    @property
    def done(self) -> bool:
        """Whether a valid plan is close enough to the bound."""
        return self._valid_cost <= self._acceptable_cost

    @property
    def _acceptable_cost(self) -> float:
        relaxed = self._warm or self.rounds > _PATIENCE
        return self._proof.bound() / (1 - self._gap * (1.0 if relaxed else self._params.cold_aim))

    def solution(self) -> Solution:
        """Return the result. Unless the search is ``done``, its routes may exceed capacities."""
        if self._valid is None or not self.done:
            assert self._lagrangian is not None
            return Solution(self._lagrangian.pool.in_use(), self._lagrangian.congestion.copy(), self._proof)
        # Half of what the gap leaves goes to fewer routes or, in a warm solve, to fewer changes.
        routes, allowance = self._valid, (self._acceptable_cost - self._valid_cost) / 2
        if not self._warm:
            routes = merge_routes(self.problem, routes, allowance)
        elif routes is not self._mended:  # if mending was enough, nothing else has moved
            routes = restore(
                self.problem, merge_routes(self.problem, routes, 0.0), self._installed, allowance
            )
        # Only the prices that prove the bound are known to be as accurate as the gap.
        return Solution(routes, self._proof_prices, self._proof)

    def run(self, rounds: int, run: Run, *, stop_at_overload: bool) -> None:
        """Go on until ``done``, or up to that many rounds in all."""
        with run.phase("paths") as tally:
            if self._lagrangian is None:
                self._begin()
            tally.lower_bound = self._proof.bound()
            while not self.done and self.rounds < rounds:
                lagrangian = self._round(tally, run)
                if run.over() or lagrangian.prices_run_away():
                    break
                if stop_at_overload and self._seems_overloaded(lagrangian):
                    break

    def _seems_overloaded(self, lagrangian: AugmentedLagrangian) -> bool:
        if lagrangian.pace.rho < _COLD.rho:  # on the ramp, the flows lag behind the prices
            return False
        bound_is_high = self._proof.bound() > _SUSPICIOUS_BOUND * lagrangian.pool.cost()
        return bound_is_high or self.rounds >= self._patience

    def _begin(self) -> None:
        problem, congestion = self.problem, self._start.congestion
        routes = self._installed
        if self._warm:
            routes = self._mended = self._mend(routes)
        if not self.done:
            objective, pace = Objective(1.0, problem.hop_price), _WARM if self._warm else _COLD
            if not self._warm and not congestion.any():
                congestion, pace = (
                    merit_order_prices(problem),
                    pace._replace(rho=min(self._params.ramp_start, pace.rho)),
                )
            self._lagrangian = AugmentedLagrangian(
                Pricer(problem, params=self._params), routes, congestion, objective, self._gap, pace
            )
            if not self._warm:  # mending has just repaired a warm start's flows
                self._note_forecast(self._lagrangian)

    def _mend(self, routes: Routes) -> Routes:
        """Reroute only what no longer fits, so as not to jolt other prices."""
        problem = self.problem
        if not self._keep_if_valid(routes):
            routes = repair(problem, routes, self._start.congestion, smallest_share(self._gap))
            routes = routes.scaled_to(problem)
            if not self._keep_if_valid(routes):
                self._patience = _CRAMPED_PATIENCE
        return routes

    def _keep_if_valid(self, routes: Routes) -> bool:
        problem, usage = self.problem, usage_of(self.problem, routes)
        loads = usage.loads(routes.flow, len(problem.capacity))
        if routes.unserved(problem).any() or (loads > problem.capacity * (1 + TOLERANCE)).any():
            return False
        self._valid, self._valid_cost = routes, float((usage.cost * routes.flow).sum())
        return True

    def _round(self, tally: Tally, run: Run) -> AugmentedLagrangian:
        lagrangian = self._lagrangian
        assert lagrangian is not None
        lagrangian.search()
        if (proof := prove(self.problem, lagrangian.congestion, lagrangian.distance)) > self._proof:
            self._proof, self._proof_prices = proof, lagrangian.congestion.copy()
        tally.iterations, tally.lower_bound = tally.iterations + 1, self._proof.bound()
        run.show(tally)
        self._repair_if_promising(lagrangian)
        if not self.done:
            lagrangian.move()
            if (rho := lagrangian.pace.rho) < _COLD.rho:
                lagrangian.pace = _COLD._replace(rho=min(rho * self._params.ramp_growth, _COLD.rho))
            self._note_forecast(lagrangian)
            self._repair_if_promising(lagrangian)
        return lagrangian

    def _note_forecast(self, lagrangian: AugmentedLagrangian) -> None:
        self._forecast = np.inf if lagrangian.unserved.any() else lagrangian.forecast()

    def _repair_if_promising(self, lagrangian: AugmentedLagrangian) -> None:
        if self._forecast <= self._acceptable_cost < self._valid_cost:
            problem, self._forecast = self.problem, np.inf
            routes = repair(
                problem, lagrangian.pool.in_use(), lagrangian.congestion, smallest_share(self._gap)
            )
            cost = cost_of(problem, routes)
            if cost < self._valid_cost and not routes.unserved(problem).any():
                self._valid, self._valid_cost = routes, cost
