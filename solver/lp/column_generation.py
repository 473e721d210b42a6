"""Column generation: a linear program over the known routes, with more priced in as needed."""

from __future__ import annotations

import numpy as np

from solver.core.pricing import Pricer, prove
from solver.core.problem import Floats, Problem, floats
from solver.core.repair import DUST, repair
from solver.core.routes import Routes, join, routes_from, usage_of
from solver.core.solution import Solution
from solver.lp import highs
from solver.run import Run, Tally

# Objectives are scaled to about this size, which puts HiGHS's absolute tolerances out of sight.
_OBJECTIVE_SIZE = 1e4
_DUAL, _PRIMAL = 1, 4  # HiGHS's numbers for its simplex strategies
_MANY_DEMANDS = 4000  # beyond about this, the interior point method finds a first basis sooner
_SHORTFALL = 5.0  # in prices of the dearest route: a first guess at what serving a demand is worth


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
        master = RestrictedMaster(problem, ceiling, start, run, tally)
        if installed is not None:
            master.add(installed)
            master.surcharge, master.installed = gap / 2, len(master.pool_cost)
        master.add(start.routes.in_use())
        master.approach()
        if master.serve_most() and master.stretch_least():
            while not master.pay_least(gap) and master.give_way():
                pass
        routes = repair(problem._replace(capacity=ceiling), master.routes(), master.congestion)
    return Solution(routes, master.congestion, master.proof)


class RestrictedMaster:
    """Variables are shares, of a demand or of a capacity, so the scenario's units do not matter.

    Rows: each demand, each resource, then the total unserved. Columns: each demand's
    unserved share, each resource's stretch, then the routes.
    """

    def __init__(self, problem: Problem, ceiling: Floats, start: Solution, run: Run, tally: Tally) -> None:
        self.problem, self.run, self.tally, self.pricer = problem, run, tally, Pricer(problem)
        self.start, self.congestion, self.proof = start
        self.surcharge, self.hop_price = 0.0, problem.hop_price
        self.installed = 0  # the first routes of the pool, which pay no surcharge
        self.held_shortfall = 0.0  # the least unserved share, for as long as the program is held to it
        self.pool, self.pool_cost = routes_from([]), np.zeros(0)
        self.known: set[tuple[int, bytes]] = set()
        self.shares: Floats | None = None
        demands, resources = len(problem.rate), len(problem.capacity)
        self.unit = np.where(problem.capacity > 0, problem.capacity, 1.0)
        self.weight = problem.rate / problem.rate.sum()
        self.stretch, self.first_route = np.arange(demands, demands + resources), demands + resources
        self.stretch_limit = (ceiling - problem.capacity) / self.unit
        self.cost_scale = 0.0  # zero until the objective is the cost
        self.model = highs.new_model(
            run,
            presolve="off",
            simplex_strategy=_PRIMAL,  # new columns leave the last basis feasible
            primal_feasibility_tolerance=1e-9,
            dual_feasibility_tolerance=1e-9,
            small_matrix_value=1e-12,
        )
        wanted = floats(problem.rate > 0)
        lower = np.concatenate((wanted, np.full(resources + 1, -np.inf)))
        highs.add_rows(self.model, lower, np.concatenate((wanted, problem.capacity / self.unit, [np.inf])))
        own = np.arange(self.first_route)
        highs.add_columns(
            self.model,
            np.zeros(len(own)),
            np.concatenate((np.full(demands, np.inf), self.stretch_limit)),
            np.concatenate((own, own[:demands])),
            np.concatenate((own, np.full(demands, self.first_route))),
            np.concatenate((np.ones(demands), -np.ones(resources), self.weight)),
        )

    def add(self, routes: Routes) -> int:
        """Add the routes that are new as columns, and return how many."""
        fresh, bounds = [], routes.start.tolist()
        for index, owner in enumerate(routes.owner.tolist()):
            key = owner, routes.steps[bounds[index] : bounds[index + 1]].tobytes()
            if key not in self.known:
                self.known.add(key)
                fresh.append(index)
        routes = routes.take(np.array(fresh, np.int64))
        usage, rate = usage_of(self.problem, routes), self.problem.rate[routes.owner]
        cost = rate * (usage.cost + self.hop_price * usage.hops) * (1 + self.surcharge)
        own = np.arange(len(fresh))
        column = np.repeat(own, np.diff(usage.start))
        highs.add_columns(
            self.model,
            cost * self.cost_scale,
            np.full(len(own), np.inf),
            np.concatenate((own, column)),
            np.concatenate((routes.owner, len(self.problem.rate) + usage.resource)),
            np.concatenate((np.ones(len(own)), usage.amount * rate[column] / self.unit[usage.resource])),
        )
        self.pool, self.pool_cost = join(self.pool, routes), np.concatenate((self.pool_cost, cost))
        return len(fresh)

    def routes(self) -> Routes:
        """Return the routes of the last solution."""
        if self.shares is None:
            return self.start
        shares = np.zeros(len(self.pool.owner))
        shares[: len(self.shares) - self.first_route] = self.shares[self.first_route :]
        shares[shares < DUST / 100] = 0.0
        total = np.bincount(self.pool.owner, shares, len(self.problem.rate))[self.pool.owner]
        shares /= np.where(total > 1 - DUST / 100, total, 1.0)
        return self.pool._replace(flow=shares * self.problem.rate[self.pool.owner])

    def approach(self) -> None:
        """Find a basis that is good for all three aims at once, by putting a price on each.

        Serving the most with no eye on cost would scramble the routes, which takes long to undo.
        """
        rate = self.problem.rate
        worth = _SHORTFALL * (self.pool_cost / rate[self.pool.owner]).max(initial=0.0)
        if not worth:
            return
        stretch = np.full(len(self.stretch), worth * rate.sum() / len(self.stretch))
        costs = np.concatenate((worth * rate, stretch, self.pool_cost))
        highs.set_costs(self.model, costs * (_OBJECTIVE_SIZE / (worth * rate.sum())))
        # There is no basis to lose yet, and presolve removes the many demands that have one route.
        method = "ipm" if len(rate) > _MANY_DEMANDS else "simplex"
        highs.set_options(self.model, presolve="on", solver=method, simplex_strategy=_DUAL)
        highs.optimise(self.model, self.run)
        highs.set_options(self.model, presolve="off", solver="simplex", simplex_strategy=_PRIMAL)

    def serve_most(self) -> bool:
        """Minimise the unserved rate and hold it there. Tell whether that finished."""
        demands = np.arange(len(self.weight))
        if not self._minimise(np.concatenate((self.weight, np.zeros(len(self.stretch))))):
            return False
        assert self.shares is not None
        unserved = self.shares[demands]
        if unserved.max() <= DUST / 100:
            highs.set_bounds(self.model, demands, unserved * 0, unserved)
        else:
            self.held_shortfall = float((unserved * self.weight).sum())
            self.model.changeRowBounds(self.first_route, -np.inf, self.held_shortfall)
        return True

    def stretch_least(self) -> bool:
        """Minimise the stretch of capacities and hold it there. Tell whether that finished."""
        if not self.stretch_limit.any():
            return True
        if not self._minimise(np.concatenate((np.zeros(len(self.weight)), np.ones(len(self.stretch))))):
            return False
        assert self.shares is not None
        stretch = self.shares[self.stretch]
        highs.set_bounds(self.model, self.stretch, stretch, stretch)
        self.problem = self.problem._replace(capacity=self.problem.capacity + stretch * self.unit)
        if stretch.any():  # the proof so far holds only for the smaller capacities
            distance, _ = self.pricer.cheapest(self.congestion, self.problem.rate * 0)
            self.proof = prove(self.problem, self.congestion, distance, self.proof.slope)
        return True

    def give_way(self) -> bool:
        """Drop one thing that may keep the cost from its bound, and tell whether there was any."""
        if self.surcharge:
            self.pool_cost[self.installed :] /= 1 + self.surcharge
            self.surcharge = 0.0
        elif self.held_shortfall:
            # Where functions scale flow, the last speck of service can cost more than rounding can resolve.
            self.model.changeRowBounds(self.first_route, -np.inf, self.held_shortfall + DUST / 10)
            self.held_shortfall = 0.0
        else:
            return False
        return True

    def pay_least(self, gap: float) -> bool:
        """Minimise the cost, and tell whether it came within ``gap`` of the bound."""
        problem, demands = self.problem, len(self.weight)
        assert self.shares is not None
        spent = self._spent()
        self.cost_scale = _OBJECTIVE_SIZE / (spent or self.pool_cost.max(initial=0.0) or 1.0)
        highs.set_costs(self.model, np.append(np.zeros(self.first_route), self.pool_cost * self.cost_scale))
        while (duals := self._solve()) is not None:
            worth, self.congestion, penalty = (dual / self.cost_scale for dual in duals)
            distance, found = self.pricer.cheapest(self.congestion, worth * (1 - 1e-9))
            unserved = float((self.shares[:demands] * problem.rate).sum())
            partial = self.shares[:demands].max() > DUST / 100
            proof = prove(problem, self.congestion, distance, float(penalty) if partial else np.inf)
            self.proof = max(proof, self.proof, key=lambda proof: proof.bound(unserved))
            self.tally.lower_bound = self.proof.bound(unserved)
            spent = self._spent()
            self.run.show(self.tally, spent)
            if spent * (1 - gap) <= self.tally.lower_bound:
                return True
            if not self.add(found):
                break
        return False

    def _spent(self) -> float:
        assert self.shares is not None
        shares = self.shares[self.first_route :]
        return float((self.pool_cost[: len(shares)] * shares).sum())

    def _minimise(self, objective: Floats) -> bool:
        """Minimise a sum of the columns that are not routes, pricing routes in."""
        highs.set_costs(self.model, np.append(objective * _OBJECTIVE_SIZE, np.zeros(len(self.pool_cost))))
        while (duals := self._solve()) is not None:
            assert self.shares is not None
            if self.shares[: self.first_route][objective > 0].max() <= DUST / 100:
                return True
            worth, congestion, _ = duals
            if not self.add(self.pricer.cheapest(congestion, worth * (1 - 1e-9), costs=False)[1]):
                return True
            self.run.show(self.tally)
        return False

    def _solve(self) -> tuple[Floats, Floats, Floats] | None:
        """Return the duals per unit: of each demand, of each resource and of the total unserved."""
        self.tally.iterations += 1
        if not highs.optimise(self.model, self.run) and not self._solve_afresh():
            return None
        self.shares = highs.values(self.model)
        duals, rate = np.array(self.model.getSolution().row_dual), self.problem.rate
        worth = duals[: len(rate)] / np.where(rate > 0, rate, 1.0)
        congestion = np.maximum(-duals[len(rate) : -1], 0.0) / self.unit
        return worth, congestion, np.maximum(-duals[-1], 0.0) / rate.sum()

    def _solve_afresh(self) -> bool:
        """Get past numerical trouble with no basis, the dual simplex and HiGHS's usual tolerances."""
        self.model.clearSolver()
        highs.set_options(
            self.model,
            simplex_strategy=_DUAL,
            primal_feasibility_tolerance=1e-7,
            dual_feasibility_tolerance=1e-7,
        )
        return highs.optimise(self.model, self.run)
