"""Finishing a problem with whole units: from its relaxation to a plan, and then to a cheaper one."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from solver.core.commodities import count_commodities
from solver.core.pools import NOISE, ROUNDING, Pools
from solver.core.problem import TOLERANCE, Problem
from solver.core.repair import merge_routes, repair
from solver.core.routes import Routes, loads_of
from solver.core.solution import Solution
from solver.fractional.finish import cold_start
from solver.integer.annealing import Annealing
from solver.lp.arc_model import ArcModel
from solver.lp.column_generation import solve_route_lp
from solver.run import Run

# Budgets count steps and nodes, not seconds, so that the same input gives the same plan.
_LEAST_WORK, _MOST_WORK = 300_000, 110_000_000
_SMALL_MODEL = 650  # flow variables, up to which a few hundred nodes of branch and bound are quick
_CRAMPED_MODEL = 3000  # ...and up to which they are worth the wait if they may serve more
_EXHAUSTIVE = {"mip_max_nodes": 50_000}
# Annealing has found a good plan by then, so HiGHS's dearest ways of looking for one are off.
_QUICK = {
    "mip_max_nodes": 300,
    "mip_pscost_minreliable": 0,
    "mip_allow_restart": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


class Incumbent(NamedTuple):
    """Routes that fit in whole units."""

    routes: Routes
    unserved: float
    cost: float

    def beats(self, other: Incumbent, margin: float = 1e-9) -> bool:
        """Tell whether this serves more, or as much for a cost that is lower by the share ``margin``."""
        if not math.isclose(self.unserved, other.unserved, rel_tol=1e-7):
            return self.unserved < other.unserved
        return self.cost < other.cost * (1 - margin)


class IntegerSearch:
    """The best plan so far for some pools, and the best bound for plans that serve as much."""

    def __init__(self, pools: Pools, relaxed: Solution, gap: float, run: Run) -> None:
        self.pools, self.relaxed, self.gap, self.run = pools, relaxed, gap, run
        self._variables = count_commodities(pools.problem) * len(pools.limit)
        self._wanted = relaxed.routes.served(pools.problem)
        self._least_unserved = float(relaxed.routes.unserved(pools.problem).sum())
        self._exact = (0.0, 0.0)  # from branch and bound: a bound, and the most unserved that it holds for
        self.best: Incumbent | None = None

    @property
    def bound(self) -> float:
        """A lower bound on the cost of any plan that serves as much as the best."""
        unserved = self.best.unserved if self.best else self._least_unserved
        bound, holds_to = self._exact
        bound = max(self.relaxed.proof.bound(unserved), bound if unserved <= holds_to * (1 + 1e-7) else 0.0)
        prices = np.append(self.pools.problem.price[np.diff(self.pools.start) == 0], self.pools.prices)
        # With whole prices the optimum is whole too.
        return float(math.ceil(bound * (1 - 1e-9) - 1e-6) if (prices % 1 == 0).all() else bound)

    @property
    def serves_most(self) -> bool:
        """Whether the best plan serves as much as the relaxation, which no plan can exceed."""
        return self.best is not None and self.best.unserved <= self._least_unserved * (1 + 1e-7)

    def within(self, gap: float) -> bool:
        """Tell whether the best plan is proven to be within ``gap`` of the optimum."""
        return self.best is not None and self.serves_most and self.best.cost * (1 - gap) <= self.bound

    @property
    def is_small(self) -> bool:
        """Whether branch and bound is worth a try."""
        return self._variables <= (_SMALL_MODEL if self.serves_most or not self.best else _CRAMPED_MODEL)

    def offer(self, routes: Routes, margin: float = 1e-9) -> None:
        """Keep these routes if they fit, and beat the best by ``margin``."""
        unserved = float(routes.unserved(self.pools.problem).sum())
        candidate = Incumbent(routes, unserved, self.pools.cost(self.pools.units(routes)))
        if math.isfinite(candidate.cost) and (self.best is None or candidate.beats(self.best, margin)):
            self.best = candidate

    def anneal(self, routes: Routes, effort: float = 1.0, margin: float = 1e-9) -> None:
        """Search from these routes. Less ``effort`` is also cooler, and so stays closer to them."""
        with self.run.phase("anneal") as tally:
            tally.lower_bound = self.bound
            congestion = self.relaxed.congestion[self.pools.resource]
            routes = repair(_strict(self.pools.problem), routes, congestion)
            # Whoever these routes leave out may stay out, if the relaxation leaves out as much.
            served = routes.served(self.pools.problem)
            enough = served.sum() >= self._wanted.sum() * (1 - 1e-9) and self._least_unserved > 0
            wanted = served if enough else np.maximum(served, self._wanted)
            search = Annealing(self.pools, routes, congestion, wanted)
            pairs = int(np.count_nonzero(wanted)) * len(self.pools.limit)
            work = min(_MOST_WORK, max(_LEAST_WORK, 1000 * pairs**1.3))
            search.run(int(effort * work), self.bound / (1 - self.gap), self.run, tally, heat=effort)
            merged = merge_routes(_within_units(self.pools, search.best), search.best, np.inf)
            self.offer(merged, margin)
            self.offer(search.best, margin)

    def branch(self, exhaustive: bool = False, margin: float = 1e-9) -> None:
        """Give the arc model to HiGHS, briefly unless ``exhaustive``."""
        with self.run.phase("highs") as tally:
            options = {"mip_rel_gap": self.gap, "mip_feasibility_tolerance": 1e-7}
            options.update(_EXHAUSTIVE if exhaustive else _QUICK)
            model = ArcModel(self.pools.problem, self.run, self.pools, **options)
            if self.is_small:
                model.tighten()
            model.solve(self.best.routes if self.best else None)
            routes = model.routes()
            self._exact = model.bound, float(routes.unserved(self.pools.problem).sum())
            self.offer(_tidy(self.pools, routes), margin)
            tally.iterations, tally.lower_bound = model.iterations, self.bound


def _strict(problem: Problem) -> Problem:
    """Shrink large capacities so that the overload which repairs forgive never amounts to another unit."""
    strict = (problem.capacity * (1 - NOISE) + ROUNDING / 2) / (1 + TOLERANCE / 2)
    return problem._replace(capacity=np.minimum(problem.capacity, strict))


def _within_units(pools: Pools, routes: Routes) -> Problem:
    """Return the problem of routing in the units that ``routes`` pay for."""
    units = np.maximum(pools.units(routes), loads_of(pools.problem, routes))
    return _strict(pools.problem._replace(capacity=units))


def _tidy(pools: Pools, routes: Routes) -> Routes:
    """Take the fewest hops within the units bought: to the arc model, a detour in a paid unit is free."""
    problem, links = pools.problem, len(pools.problem.tail)
    if not len(routes.owner):
        return routes
    per_hop = np.zeros(len(problem.price))
    per_hop[:links] = 1 / np.where(problem.link_need > 0, problem.link_need, 1.0)
    paid = _within_units(pools, routes)._replace(price=per_hop, site_price=problem.site_price * 0)
    # This takes milliseconds and may follow a search that used all the time, so it has its own.
    shorter = solve_route_lp(paid, cold_start(paid)._replace(routes=routes), 1e-6, Run(0.5)).routes
    return merge_routes(paid, shorter, np.inf)


def finish_integer(
    search: IntegerSearch, seed: Routes | None, installed: Routes | None, old_gap: float
) -> None:
    """Improve on the relaxation, on C-QNSD's ``seed`` and on the ``installed`` routes of an earlier plan."""
    margin = 1e-9
    if installed is not None:
        search.anneal(installed, effort=0.25)
        if search.within(search.gap if search.is_small else old_gap + search.gap):
            return
        margin = search.gap  # moving installed traffic takes a real saving
    if seed is not None and not seed.unserved(search.pools.problem).any():
        search.offer(seed, margin)
    if not search.within(search.gap):
        search.anneal(search.relaxed.routes, margin=margin)
    if search.is_small and not search.within(search.gap) and not search.run.over():
        search.branch(margin=margin)


def with_headroom(problem: Problem, routes: Routes, headroom: float) -> Problem:
    """Inflate needs so that a unit holds ``1 - headroom``, or more where ``routes`` show that it must."""
    fill = loads_of(problem, routes) / np.where(problem.capacity > 0, problem.capacity, 1.0)
    fill, links = np.clip(fill, 1 - headroom, 1.0), len(problem.tail)
    return problem._replace(
        link_need=problem.link_need / fill[:links], site_need=problem.site_need / fill[links:]
    )
