"""The finishing phase under overload, where a demand may pay a penalty in place of being served."""

from __future__ import annotations

from operator import itemgetter

import numpy as np

from solver.core.pricing import Pricer, prove
from solver.core.problem import TOLERANCE, Floats, Ints, Problem
from solver.core.repair import merge_routes, repair
from solver.core.routes import Routes, cost_of, join
from solver.core.solution import Solution
from solver.fractional.augmented_lagrangian import WARM, AugmentedLagrangian, Outcome, Pace
from solver.run import Run

_COLD = Pace(stiffness=2.0, damping=0.8, reserve=0.1, saving=0.0)
_PENALTY = 3.0  # in prices of the dearest demand's cheapest route
_ROUNDS = 40
_AIM = 0.7  # of the gap; making the routes valid takes the rest
_DEAR = (0.15, 0.33, 0.55)  # in penalties: the prices above which links are tried as a cut
_TRIES = 3  # at a valid plan that serves the most, once the cost looks close enough


def shed(problem: Problem, start: Solution, bottleneck: Floats, gap: float, run: Run, warm: bool) -> Outcome:
    """Balance an overloaded problem. It is done only if a cut of links proves that no plan serves more.

    Otherwise the few routes in use and the proof leave the route program little to do.
    """
    with run.phase("shed") as tally:
        state, tries = _Shedding(problem, start, bottleneck, gap, WARM if warm else _COLD), 0
        while tally.iterations < _ROUNDS and tries < _TRIES and not run.over():
            state.adopt(state.search())
            state.shift_flow()
            served = state.served()
            tally.iterations += 1
            tally.lower_bound = state.proof.bound(float(served.unserved(problem).sum()))
            run.show(tally)
            if state.forecast() - state.proof.value <= _AIM * gap * tally.lower_bound:
                if solution := state.proven(gap):
                    return Outcome(solution, True)
                tries += 1
    return Outcome(Solution(state.served().in_use(), state.congestion, state.proof), False)


def _voids(demands: Ints) -> Routes:
    return Routes(demands, np.zeros(len(demands)), np.zeros(len(demands) + 1, np.int64), demands[:0])


class _Shedding(AugmentedLagrangian):
    """A route with no steps, of a demand that needs some, stands for leaving it unserved."""

    def __init__(self, problem: Problem, start: Solution, bottleneck: Floats, gap: float, pace: Pace) -> None:
        distance, _ = Pricer(problem).cheapest(start.congestion * 0, problem.rate * 0)
        self.penalty = _PENALTY * float(distance.max()) or 1.0
        self._needs_steps = (problem.source != problem.target) | (problem.length[problem.service] > 0)
        # A price that is too high soon falls, but one that is too low climbs only as fast as its overload.
        congestion = np.maximum(start.congestion, self.penalty * bottleneck)
        lacking = np.flatnonzero((problem.rate > 0) & (start.routes.served(problem) == 0))
        routes = join(start.routes, _voids(lacking)._replace(flow=problem.rate[lacking])).in_use()
        super().__init__(problem, Solution(routes, congestion), gap, pace)

    def _set_routes(self, routes: Routes) -> None:
        super()._set_routes(routes)
        self._void = (np.diff(routes.start) == 0) & self._needs_steps[routes.owner]
        self._usage.cost[self._void] = self.penalty

    def served(self) -> Routes:
        """Return the real routes' flows."""
        return self.routes._replace(flow=np.where(self._void, 0.0, self.routes.flow))

    def search(self) -> Routes:
        """Also offer not being served to each demand whose price comes near the penalty."""
        found, tempted = super().search(), self.distance > 0.7 * self.penalty
        tempted[self.routes.owner[self._void]] = False
        self._promising |= self._void
        return join(found, _voids(np.flatnonzero(tempted)))

    def proven(self, gap: float) -> Solution | None:
        """Return the routes made valid, if they leave only what a cut must, and cost within the gap."""
        problem = self.problem
        least, cut, crossings = max(
            (self._cut_at(share * self.penalty) for share in _DEAR), key=itemgetter(0)
        )
        if least <= 0:
            return None
        valid = repair(problem, repair(problem, self.served(), self.congestion, self._grain), self.congestion)
        unserved = float(valid.unserved(problem).sum())
        allowance = self.proof.bound(unserved) / (1 - gap) - cost_of(problem, valid)
        if unserved > least + TOLERANCE * problem.rate.sum() or allowance < 0:
            return None
        # The penalty is arbitrary, so take it out of the cut's prices as far as the bound allows.
        surplus = self.penalty - self.distance[crossings < 0.5].max(initial=0.0)
        surplus = np.clip(surplus, 0.0, (self.congestion[cut > 0] / cut[cut > 0]).min())
        return Solution(
            merge_routes(problem, valid, allowance / 2), self.congestion - surplus * cut, self.proof
        )

    def _cut_at(self, price: float) -> tuple[float, Floats, Floats]:
        """Put a toll of 1 on dearer links. Return what they leave unserved, the tolls and each demand's."""
        problem, cut = self.problem, np.zeros(len(self.congestion))
        dear = np.flatnonzero(self.congestion[: len(problem.tail)] * problem.link_need > price)
        cut[dear] = 1 / problem.link_need[dear]
        crossings, _ = self.pricer.cheapest(cut, problem.rate * 0, costs=False)
        crossings[crossings > 1 - 1e-6] = 1.0  # the search understates every price by a hair
        return prove(problem, cut, crossings, 1.0).value, cut, crossings
