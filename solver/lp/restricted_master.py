"""The restricted master problem of column generation: a linear program over the routes known so far."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solver.core.problem import Floats, Ints, Problem, floats
from solver.core.repair import DUST
from solver.core.routes import Routes, cost_of, join, routes_from, usage_of
from solver.core.solution import Solution
from solver.lp import highs
from solver.run import Run

OBJECTIVE_SIZE = 1e4  # objectives are scaled to about this, far above HiGHS's absolute tolerances
FEASIBILITY = 1e-9  # the tolerance, primal and dual
_FALLBACK_TOLERANCE = 1e-7  # after numerical trouble
_UNINTERRUPTED_DEMANDS = 200  # with no more, a solve takes milliseconds and need not look for Ctrl-C
NEGLIGIBLE = DUST / 100  # a smaller share is HiGHS's rounding error
_DUAL, _PRIMAL = 1, 4  # HiGHS's numbers for its simplex strategies


class Duals(NamedTuple):
    """What the objective gains from a unit of each thing, in the scenario's units."""

    demand: Floats  # less of a demand
    congestion: Floats  # more of a resource
    shortfall: float  # more of the total rate left unserved
    budget: float  # more to spend
    own: Floats  # by row that the caller added, as HiGHS gives them


class RestrictedMaster:
    """Variables are shares, of a demand or of a capacity, so the scenario's units do not matter.

    Rows: each demand, each resource, the total unserved, the total cost, then the caller's own.
    Columns: each demand's unserved share, each resource's stretch, the caller's own, then the routes.
    Capacities cannot stretch, and the two totals are unlimited, until the caller says otherwise.
    """

    def __init__(
        self, problem: Problem, run: Run, *, own_columns: int = 0, budget: float | None = None
    ) -> None:
        self.problem, self.run, self._budget = problem, run, budget
        self.pool, self.pool_cost = routes_from([]), np.zeros(0)  # the cost is that of a whole demand
        self.values: Floats | None = None  # of the columns, in the last solution
        self._known: set[tuple[int, bytes]] = set()
        self._hop_price, self._cost_weight = problem.hop_price, 0.0
        demands, resources = len(problem.rate), len(problem.capacity)
        self.unit = np.where(problem.capacity > 0, problem.capacity, 1.0)
        self._dwarfed = np.zeros(resources, np.bool_)  # too small for some route, which was left out
        self.weight = problem.rate / problem.rate.sum()
        self.unserved, self.stretch = np.arange(demands), np.arange(demands, demands + resources)
        self._shortfall_row, self._budget_row = demands + resources, demands + resources + 1
        self.own = demands + resources + np.arange(own_columns)
        self.first_route = demands + resources + own_columns
        self.model = highs.new_model(
            run,
            presolve="off",
            simplex_strategy=_PRIMAL,  # new columns leave the last basis feasible
            primal_feasibility_tolerance=FEASIBILITY,
            dual_feasibility_tolerance=FEASIBILITY,
            small_matrix_value=1e-12,
        )
        if demands <= _UNINTERRUPTED_DEMANDS:
            self.model.clearCallbacks()
        wanted = floats(problem.rate > 0)
        lower = np.concatenate((wanted, np.full(resources + 2, -np.inf)))
        highs.add_rows(
            self.model, lower, np.concatenate((wanted, problem.capacity / self.unit, [np.inf, 1.0]))
        )
        single = np.arange(demands + resources)
        highs.add_columns(
            self.model,
            np.zeros(self.first_route),
            np.concatenate((np.full(demands, np.inf), np.zeros(resources + own_columns))),
            np.concatenate((single, self.unserved)),
            np.concatenate((single, np.full(demands, self._shortfall_row))),
            np.concatenate((np.ones(demands), -np.ones(resources), self.weight)),
        )

    def add(self, routes: Routes, surcharge: float = 0.0) -> bool:
        """Add the routes that are new as columns, dearer by the share ``surcharge``. Tell if any was."""
        known = len(self._known)
        routes = self._worth_adding(routes)
        usage, rate = usage_of(self.problem, routes), self.problem.rate[routes.owner]
        cost = rate * (usage.cost + self._hop_price * usage.hops) * (1 + surcharge)
        own = np.arange(len(routes.owner))
        column = np.repeat(own, np.diff(usage.start))
        entries = [
            (own, routes.owner, np.ones(len(own))),
            (
                column,
                len(self.problem.rate) + usage.resource,
                usage.amount * rate[column] / self.unit[usage.resource],
            ),
        ]
        if self._budget:
            entries.append((own, np.full(len(own), self._budget_row), rate * usage.cost / self._budget))
        columns, rows, values = map(np.concatenate, zip(*entries))
        highs.add_columns(
            self.model, cost * self._cost_weight, np.full(len(own), np.inf), columns, rows, values
        )
        self.pool, self.pool_cost = join(self.pool, routes), np.concatenate((self.pool_cost, cost))
        return len(self._known) > known

    def _worth_adding(self, routes: Routes) -> Routes:
        fresh, bounds = [], routes.start.tolist()
        for index, owner in enumerate(routes.owner.tolist()):
            key = owner, routes.steps[bounds[index] : bounds[index + 1]].tobytes()
            if key not in self._known:
                self._known.add(key)
                fresh.append(index)
        routes = routes.take(np.array(fresh, np.int64))
        usage = usage_of(self.problem, routes)
        route = np.repeat(np.arange(len(fresh)), np.diff(usage.start))
        taken = usage.amount * self.problem.rate[routes.owner[route]] / self.unit[usage.resource]
        oversized = taken > highs.LARGEST_COEFFICIENT
        self._dwarfed[usage.resource[oversized]] = True
        return routes.take(np.flatnonzero(np.bincount(route, oversized, len(fresh)) == 0))

    def set_objective(self, columns: Ints, costs: Floats, cost_weight: float = 0.0) -> None:
        """Minimise these ``costs`` of some columns, plus ``cost_weight`` times what the routes cost."""
        objective = np.append(np.zeros(self.first_route), self.pool_cost * cost_weight)
        objective[columns], self._cost_weight = costs, cost_weight
        highs.set_costs(self.model, objective)

    def limit_shortfall(self, share: float) -> None:
        """Leave at most this share of the total rate unserved."""
        highs.limit_row(self.model, self._shortfall_row, share)

    def limit_cost(self, most: float) -> None:
        """Spend at most this much. The master must have been given a budget."""
        assert self._budget
        highs.limit_row(self.model, self._budget_row, most / self._budget)

    def solve_first(self) -> None:
        """Find a first basis. There is none to lose yet, and presolve removes the demands with one route."""
        method = "ipm" if len(self.unserved) > self.run.params.interior_point_demands else "simplex"
        highs.set_options(self.model, presolve="on", solver=method, simplex_strategy=_DUAL)
        try:
            highs.optimise(self.model, self.run)
        except highs.HighsError:
            highs.check(self.model.clearSolver())  # the next solve does without
        highs.set_options(self.model, presolve="off", solver="simplex", simplex_strategy=_PRIMAL)

    def solve(self) -> Duals | None:
        """Reach the optimum over the known routes, unless time runs out. Raise ``HighsError`` on failure."""
        if not self._optimise():
            return None
        self.values = highs.values(self.model)
        duals, rate = np.array(self.model.getSolution().row_dual), self.problem.rate
        gains = np.maximum(-duals, 0.0)
        # HiGHS knows nothing of the routes left out. This price, which takes next to nothing from the
        # bound, keeps the search from finding them again in place of useful ones.
        floor = self._dwarfed * 2 * duals[: len(rate)].max(initial=0.0) / highs.LARGEST_COEFFICIENT
        return Duals(
            duals[: len(rate)] / np.where(rate > 0, rate, 1.0),
            np.maximum(gains[self.stretch], floor) / self.unit,
            float(gains[self._shortfall_row] / rate.sum()),
            float(gains[self._budget_row] / (self._budget or 1.0)),
            duals[self._budget_row + 1 :],
        )

    def expect_new_bounds(self) -> None:
        """Change to the dual simplex, which resumes sooner after bounds change."""
        highs.set_options(self.model, simplex_strategy=_DUAL)

    def try_solve(self) -> bool:
        """Solve a program that may be infeasible, and tell whether that gave new ``values``."""
        try:
            solved = highs.optimise(self.model, self.run)
        except highs.HighsError:  # as happens when it is infeasible by a hair
            return False
        if solved:
            self.values = highs.values(self.model)
        return solved

    def _optimise(self) -> bool:
        try:
            if highs.optimise(self.model, self.run):
                return True
        except highs.HighsError:
            pass
        # Get past numerical trouble with no basis, the dual simplex and HiGHS's usual tolerances.
        highs.check(self.model.clearSolver())
        highs.set_options(
            self.model,
            simplex_strategy=_DUAL,
            primal_feasibility_tolerance=_FALLBACK_TOLERANCE,
            dual_feasibility_tolerance=_FALLBACK_TOLERANCE,
        )
        if highs.optimise(self.model, self.run):
            return True
        if self.run.cut_short or self.run.over():
            return False
        raise highs.HighsError("found no solution to a program that has one")

    def spent(self) -> float:
        """Return the cost of the last solution."""
        assert self.values is not None
        shares = self.values[self.first_route :]
        return float((self.pool_cost[: len(shares)] * shares).sum())

    def routes(self) -> Routes:
        """Return the pool, with the flows of the last solution."""
        assert self.values is not None
        shares = np.zeros(len(self.pool.owner))
        shares[: len(self.values) - self.first_route] = self.values[self.first_route :]
        shares[shares < NEGLIGIBLE] = 0.0
        total = np.bincount(self.pool.owner, shares, len(self.problem.rate))[self.pool.owner]
        shares /= np.where(total > 1 - NEGLIGIBLE, total, 1.0)
        return self.pool._replace(flow=shares * self.problem.rate[self.pool.owner])


def best_shares(problem: Problem, routes: Routes, run: Run) -> Solution | None:
    """Serve all demand on these routes alone at the least cost. Return the flows and prices, if HiGHS can."""
    master = RestrictedMaster(problem, run)
    try:
        master.add(routes)
        highs.set_bounds(master.model, master.unserved, master.weight * 0, master.weight * 0)
        scale = OBJECTIVE_SIZE / (master.pool_cost.mean() * len(problem.rate) or 1.0)
        master.set_objective(master.unserved, master.weight * 0, scale)
        master.solve_first()
        duals = master.solve()
    except highs.HighsError:
        return None
    return duals and Solution(master.routes().in_use(), duals.congestion / scale)


def stands_in_for(problem: Problem, routes: Routes, original: Solution, most: float) -> bool:
    """Tell whether rounding error has left ``routes`` serving as much as the original, for at ``most``."""
    change = abs(float(routes.unserved(problem).sum() - original.routes.unserved(problem).sum()))
    change = change if change > 1e-14 * problem.rate.sum() else 0.0
    # The bound that ``most`` comes from holds for the original's shortfall.
    cost = cost_of(problem, routes) + change * original.proof.slope
    most = max(most, cost_of(problem, original.routes) * (1 + DUST / 10))
    return bool(change <= DUST / 10 * problem.rate.sum() and cost <= most)
