"""The exact fallback: column generation, which prices routes into a restricted master problem."""

from __future__ import annotations

import numpy as np

from solver.core.pricing import DualBound, Pricer, prove
from solver.core.problem import TOLERANCE, Floats, Ints, Problem
from solver.core.repair import DUST, repair
from solver.core.routes import Routes, cost_of
from solver.core.solution import Solution
from solver.lp import highs
from solver.lp.restricted_master import NEGLIGIBLE, OBJECTIVE_SIZE, Duals, RestrictedMaster
from solver.run import Run, Tally

_SHORTFALL_PRICE = 5.0  # in prices of the dearest route: a first guess at what serving is worth
_CONCESSIONS = (1e-8, 1e-7, 1e-6, 1e-5)  # shares of the total rate to give up while the gap is not proven
_CONCESSION_GAP = 1e-4  # no gap narrower than this is worth a concession
_VISIBLE_ROUNDING = 5e-7  # of the cost: a larger effect of rounding error is taken off the bound


def solve_route_lp(
    problem: Problem,
    start: Solution,
    gap: float,
    run: Run,
    *,
    ceiling: Floats | None = None,
    installed: Routes | None = None,
) -> Solution:
    """Serve as much as possible, then pay least, to within ``gap``. The routes returned are valid.

    Capacities may stretch to ``ceiling``, as little as serving the demand needs.
    The ``installed`` routes are preferred to others that are barely cheaper.
    """
    ceiling = problem.capacity if ceiling is None else ceiling
    with run.phase("route-lp") as tally:
        search = _ColumnGeneration(problem, ceiling, start, run, tally)
        master = search.master
        if installed is not None:
            master.add(installed)
            search.surcharge, search.installed = gap / 2, len(master.pool_cost)
        master.add(start.routes.in_use(), search.surcharge)
        if (routeless := (problem.rate > 0) & (start.routes.served(problem) == 0)).any():
            master.add(
                search.pricer.cheapest(start.congestion, np.where(routeless, np.inf, 0.0))[1],
                search.surcharge,
            )
        search.approach()
        if search.serve_most() and search.stretch_least():
            search.pay_least(gap)
        routes = start.routes if master.values is None else master.routes()
        routes = repair(problem._replace(capacity=ceiling), routes, search.congestion)
    return Solution(routes, search.congestion, search.proof)


class _ColumnGeneration:
    """Three aims in turn, each held once it is reached: service, then stretch, then cost."""

    def __init__(self, problem: Problem, ceiling: Floats, start: Solution, run: Run, tally: Tally) -> None:
        self.problem, self.run, self.tally, self.pricer = (
            problem,
            run,
            tally,
            Pricer(problem, params=run.params),
        )
        self.congestion, self.proof = start.congestion, start.proof
        self.surcharge = 0.0
        self.installed = 0  # the first routes of the pool, which pay no surcharge
        self.held_shortfall = 0.0  # the least unserved share
        self.master = master = RestrictedMaster(problem, run)
        self.stretch_limit = (ceiling - problem.capacity) / master.unit
        highs.set_bounds(master.model, master.stretch, self.stretch_limit * 0, self.stretch_limit)

    def approach(self) -> None:
        """Find a basis that is good for all three aims at once, by putting a price on each.

        Serving the most with no eye on cost would scramble the routes, which takes long to undo.
        """
        master, rate = self.master, self.problem.rate
        worth = _SHORTFALL_PRICE * (master.pool_cost / rate[master.pool.owner]).max(initial=0.0)
        if worth:
            costs = np.append(master.weight, np.full(len(master.stretch), 1 / len(master.stretch)))
            size = OBJECTIVE_SIZE
            master.set_objective(
                np.append(master.unserved, master.stretch), costs * size, size / (worth * rate.sum())
            )
            master.solve_first()

    def serve_most(self) -> bool:
        """Minimise the unserved rate and hold it there. Tell whether that finished."""
        master = self.master
        unserved = self._minimise(master.unserved, master.weight)
        if unserved is None:
            return False
        if unserved.max() <= NEGLIGIBLE:
            highs.set_bounds(master.model, master.unserved, unserved * 0, unserved)
        else:
            self.held_shortfall = float((unserved * master.weight).sum())
            master.limit_shortfall(self.held_shortfall)
        return True

    def stretch_least(self) -> bool:
        """Minimise the stretch of capacities and hold it there. Tell whether that finished."""
        if not self.stretch_limit.any():
            return True
        master = self.master
        stretch = self._minimise(master.stretch, np.ones(len(master.stretch)))
        if stretch is None:
            return False
        highs.set_bounds(master.model, master.stretch, stretch, stretch)
        self.problem = self.problem._replace(capacity=self.problem.capacity + stretch * master.unit)
        if stretch.any():  # the proof so far holds only for the smaller capacities
            distance, _ = self.pricer.cheapest(self.congestion, self.problem.rate * 0)
            self.proof = prove(self.problem, self.congestion, distance, self.proof.slope)
        return True

    def pay_least(self, gap: float) -> None:
        """Minimise the cost, dropping in turn whatever may keep it further than ``gap`` from the bound."""
        master = self.master
        if self._reaches(gap):
            return
        if self.surcharge:
            master.pool_cost[self.installed :] /= 1 + self.surcharge
            self.surcharge = 0.0
            if self._reaches(gap):
                return
        if self.held_shortfall and not self._is_within(_CONCESSION_GAP):
            # Where functions scale flow, the last of the service can cost more than rounding can resolve.
            for concession in (*_CONCESSIONS, 0.0):  # if none helps, none is made
                master.limit_shortfall(self.held_shortfall + concession)
                if self._reaches(gap) or self._is_within(_CONCESSION_GAP):
                    return

    def _is_within(self, gap: float) -> bool:
        return cost_of(self.problem, self.master.routes()) * (1 - gap) <= self.tally.lower_bound

    def _reaches(self, gap: float) -> bool:
        try:
            return self._price_routes_in(gap)
        except highs.HighsError:
            return False  # the last solution is valid and serves the most, and its gap says the rest

    def _price_routes_in(self, gap: float) -> bool:
        problem, master = self.problem, self.master
        scale = OBJECTIVE_SIZE / (master.spent() or master.pool_cost.max(initial=0.0) or 1.0)
        master.set_objective(master.unserved, master.weight * 0, scale)
        while (duals := self._solve()) is not None:
            assert master.values is not None
            self.congestion, shares = duals.congestion / scale, master.values[master.unserved]
            distance, found = self.pricer.cheapest(self.congestion, duals.demand / scale * (1 - 1e-9))
            unserved = float((shares * problem.rate).sum())
            penalty = duals.shortfall / scale if shares.max() > NEGLIGIBLE else np.inf
            proof = self._less_rounding(prove(problem, self.congestion, distance, penalty))
            self.proof = max(proof, self.proof, key=lambda proof: proof.bound(unserved))
            self.tally.lower_bound, spent = self.proof.bound(unserved), master.spent()
            self.run.show(self.tally, spent)
            if spent * (1 - gap) <= self.tally.lower_bound:
                return True
            if not master.add(found, self.surcharge):
                break
        return False

    def _less_rounding(self, proof: DualBound) -> DualBound:
        """Allow for what a plan gains from rounding error, where prices are high enough for that to show."""
        problem = self.problem
        gain = TOLERANCE * (self.congestion * problem.capacity).sum()
        if self.held_shortfall:
            gain += proof.slope * DUST / 10 * problem.rate.sum()
        shows = gain > _VISIBLE_ROUNDING * self.master.spent()
        return proof._replace(value=proof.value - float(gain)) if shows else proof

    def _minimise(self, columns: Ints, costs: Floats) -> Floats | None:
        """Minimise a sum of columns that are not routes, pricing routes in. Return their values."""
        master = self.master
        master.set_objective(columns, costs * OBJECTIVE_SIZE)
        while (duals := self._solve()) is not None:
            assert master.values is not None
            values = master.values[columns]
            if values[costs > 0].max() <= NEGLIGIBLE:
                return values
            _, found = self.pricer.cheapest(duals.congestion, duals.demand * (1 - 1e-9), costs=False)
            if not master.add(found, self.surcharge):
                return values
            self.run.show(self.tally)
        return None

    def _solve(self) -> Duals | None:
        self.tally.iterations += 1
        return self.master.solve()
