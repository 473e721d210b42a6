"""The ``share`` phase: max-min fair shares of a shortfall, by progressive filling."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from solver.core.pricing import Pricer
from solver.core.problem import Floats, Problem
from solver.core.repair import repair
from solver.core.routes import Routes, cost_of
from solver.core.solution import Solution
from solver.lp import highs
from solver.lp.restricted_master import NEGLIGIBLE, OBJECTIVE_SIZE, Duals, RestrictedMaster, stands_in_for
from solver.run import Run, Tally

_LEAST_SHARE = 0.001  # a demand that cannot get this share of its rate is promised nothing
_LEVELS = 12  # the most different shares that are settled, from the lowest up
_ACCURACY = 1e-3  # a level is final if new routes could raise it by no more than this share


def share_shortfall(problem: Problem, start: Solution, most: float, run: Run) -> Routes:
    """Serve as much as the valid ``start`` does, for a cost of at ``most``, in shares as even as can be.

    The lowest share of any demand's rate is raised as far as it goes, then the next lowest, and so on.
    """
    routes = even_out(problem, start, most, run, pinned=np.zeros(len(problem.rate), np.bool_))
    if routes is None:
        return start.routes
    routes = repair(problem, routes, start.congestion)
    return routes if stands_in_for(problem, routes, start, most) else start.routes


def even_out(
    problem: Problem, start: Solution, most: float, run: Run, pinned: NDArray[np.bool_]
) -> Routes | None:
    """Return the fairest flows, with HiGHS's rounding error, if it finds them in time.

    A ``pinned`` demand gets no route beside its first.
    """
    cost = cost_of(problem, start.routes)
    if cost > most:
        return None
    run.found(start.routes)
    with run.phase("share") as tally:
        # A thousandth of the allowance is kept for rounding error.
        filling = _Filling(problem, start, cost + 0.999 * (most - cost), pinned, run, tally)
        try:
            return filling.master.routes() if filling.fill() else None
        except highs.HighsError:
            return None  # the caller has routes that are as good in all but fairness


class _Filling:
    """Each demand that is still *rising* has a row: its unserved share + its trial + the level <= 1."""

    def __init__(
        self,
        problem: Problem,
        start: Solution,
        budget: float,
        pinned: NDArray[np.bool_],
        run: Run,
        tally: Tally,
    ) -> None:
        self.tally, self.pricer, self.pinned = tally, Pricer(problem), pinned
        self.master = master = RestrictedMaster(
            problem, run, own_columns=len(problem.rate) + 1, budget=budget
        )
        self.trial, self.level = master.own[:-1], master.own[-1:]
        self.rising, self.first_row = problem.rate > 0, master.model.getNumRow()
        summed = np.concatenate((master.unserved, self.trial, np.repeat(self.level, len(self.trial))))
        highs.add_limits(
            master.model,
            np.where(self.rising, 1.0, np.inf),
            np.tile(master.unserved, 3),
            summed,
            np.ones(len(summed)),
        )
        master.add(start.routes)
        starved = start.routes.unserved(problem)
        needs_route = (starved > 0) & ~(pinned & (start.routes.served(problem) > 0))
        master.add(self.pricer.cheapest(start.congestion, np.where(needs_route, np.inf, 0.0))[1])
        master.limit_shortfall(float(starved.sum() / problem.rate.sum()))

    def fill(self) -> bool:
        """Settle the levels, and then pay the least for them. Tell whether that ended in time."""
        master = self.master
        if not self._leave_out_the_hopeless():
            return False
        highs.set_bounds(master.model, self.level, np.zeros(1), np.ones(1))
        master.set_objective(self.level, np.array([-OBJECTIVE_SIZE]))
        for _ in range(_LEVELS):
            if (duals := self._optimise()) is None:
                return False
            level = float(self._values[self.level][0])
            if level >= 1 - NEGLIGIBLE:
                break
            # A row with a dual value holds the level down in every best solution.
            self._settle(self.rising & (np.abs(duals.own) > 1e-6 * np.abs(duals.own).max()), level)
        highs.set_bounds(master.model, self.level, np.array([level]), np.array([level]))
        master.set_objective(self.level, np.zeros(1), OBJECTIVE_SIZE / (master.spent() or 1.0))
        return master.solve() is not None

    def _leave_out_the_hopeless(self) -> bool:
        """Find in one program all the demands that would each hold the first level at nothing."""
        master, nothing = self.master, np.zeros(len(self.trial))
        highs.set_bounds(master.model, self.trial, nothing, np.where(self.rising, _LEAST_SHARE, 0.0))
        weight = OBJECTIVE_SIZE / _LEAST_SHARE / self.rising.sum()
        master.set_objective(self.trial, np.full(len(self.trial), -weight))
        master.solve_first()
        if self._optimise() is None:
            return False
        self._settle(self.rising & (self._values[self.trial] < _LEAST_SHARE * (1 - 1e-4)), 0.0)
        highs.set_bounds(master.model, self.trial, nothing, nothing)
        return True

    def _settle(self, chosen: NDArray[np.bool_], level: float) -> None:
        """Promise the ``chosen`` demands this share, and let the level rise past them."""
        demands, model = np.flatnonzero(chosen), self.master.model
        highs.set_bounds(model, demands, np.zeros(len(demands)), np.full(len(demands), 1 - level))
        for demand in demands.tolist():
            highs.limit_row(model, self.first_row + demand, np.inf)
        self.rising[demands] = False

    @property
    def _values(self) -> Floats:
        assert self.master.values is not None
        return self.master.values

    def _optimise(self) -> Duals | None:
        """Price routes in until they no longer help."""
        master = self.master
        while (duals := master.solve()) is not None:
            self.tally.iterations += 1
            master.run.show(self.tally)
            objective = master.model.getInfo().objective_function_value
            if objective <= -OBJECTIVE_SIZE * (1 - NEGLIGIBLE):
                break
            # A route's cost matters only as far as the budget binds.
            unit = duals.budget or 1.0
            to_beat = np.where(self.pinned, 0.0, duals.demand / unit * (1 - 1e-7))
            distance, found = self.pricer.cheapest(duals.congestion / unit, to_beat, costs=duals.budget > 0)
            possible_gain = (master.problem.rate * np.maximum(to_beat - distance, 0.0)).sum() * unit
            if possible_gain <= _ACCURACY * abs(objective) or not master.add(found):
                break
        return duals
