"""The fewest instances for a small problem: facility location over the routes that tie in price.

Branch and bound can take a second even here, so the program's relaxation is rounded instead: by
reweighting, which drives lightly used sites to nothing, and then by closing sites in turn.
"""

from __future__ import annotations

import math

import numpy as np

from solver.core.pricing import Pricer
from solver.core.problem import Floats, Ints, Problem
from solver.core.repair import DUST, repair
from solver.core.routes import Routes, cost_of, join
from solver.core.solution import Solution
from solver.lp import highs
from solver.lp.parameters import INSTANCES, MASTER
from solver.lp.restricted_master import RestrictedMaster, stands_in_for
from solver.run import Run


def visits(problem: Problem, routes: Routes) -> tuple[Ints, Ints, Ints]:
    """Return the route, the stage and the site, as ``function * nodes + node``, of each function run."""
    links, service = len(problem.tail), problem.service[routes.owner]
    route, stage = np.nonzero(np.arange(problem.chain.shape[1]) < problem.length[service][:, None])
    node = routes.steps[routes.steps >= links] - links
    return route, stage, problem.chain[service[route], stage] * problem.node_count + node


def fewest_instances(problem: Problem, start: Solution, most: float, run: Run) -> Routes:
    """Serve each demand as the valid ``start`` does, with fewer instances if a cost of ``most`` allows it."""
    if not cost_of(problem, start.routes):
        return start.routes  # no budget would keep the routes short
    count = len(np.unique(visits(problem, start.routes)[2]))
    try:
        routes = _FacilityLocation(problem, start, most, run).improve_on(count)
    except highs.HighsError:
        return start.routes  # which is as good in all but its instances
    if routes is None:
        return start.routes
    routes = repair(problem, routes, start.congestion)
    is_fewer = len(np.unique(visits(problem, routes)[2])) < count
    return routes if is_fewer and stands_in_for(problem, routes, start, most) else start.routes


class _FacilityLocation:
    """Each site is open by a share. That bounds the share of any demand there, and of its node's capacity."""

    def __init__(self, problem: Problem, start: Solution, most: float, run: Run) -> None:
        self.run, self.random = run, np.random.default_rng(0)
        cost = cost_of(problem, start.routes)
        allowance = max(most * (1 - DUST) - cost, MASTER.tolerance * cost)
        sites = problem.site_need.size
        self.master = master = RestrictedMaster(problem, run, own_columns=sites, budget=cost + allowance)
        master.add(join(start.routes, *self._sample_ties(start.congestion, allowance / problem.rate.sum())))
        unserved = start.routes.unserved(problem) / np.where(problem.rate > 0, problem.rate, 1.0)
        highs.set_bounds(master.model, master.unserved, unserved, unserved)
        self._add_linking_rows()
        master.expect_new_bounds()

    def _sample_ties(self, congestion: Floats, mean_allowance: float) -> list[Routes]:
        """Find many of each demand's cheapest routes, and some nearly as cheap, by adding noise to prices."""
        pricer = Pricer(self.master.problem)
        weights, least = pricer.weights(congestion), INSTANCES.jitter * pricer.problem.hop_price
        found = []
        for sample in range(INSTANCES.samples):
            jitter = max(least, sample % 2 * INSTANCES.wide_jitter * mean_allowance)
            site = weights.site + jitter * self.random.random(weights.site.shape)
            forward = weights.forward + jitter / 2 * self.random.random(len(weights.forward))
            found.append(pricer.lightest(weights._replace(site=site, forward=forward))[1])
        return found

    def _add_linking_rows(self) -> None:
        master, problem, sites = self.master, self.master.problem, len(self.master.own)
        route, stage, site = visits(problem, master.pool)
        demand, column = master.pool.owner[route], master.first_route + route
        pairs, pair = np.unique(demand * sites + site, return_inverse=True)
        flow = problem.rate[demand] * (problem.size[problem.service[demand], stage] + problem.reply[demand])
        share = flow * problem.site_need.ravel()[site] / master.unit[problem.site_resource.ravel()[site]]
        _, once = np.unique(route * sites + site, return_index=True)  # a chain may repeat a function
        own_rows = np.arange(len(pairs) + sites)
        highs.add_limits(
            master.model,
            np.zeros(len(own_rows)),
            np.concatenate((pair[once], len(pairs) + site, own_rows)),
            np.concatenate((column[once], column, master.own[pairs % sites], master.own)),
            np.concatenate((np.ones(len(once)), share, -np.ones(len(own_rows)))),
        )

    def improve_on(self, count: int) -> Routes | None:
        """Return the cheapest routes through fewer than ``count`` sites, if any are found."""
        master, everywhere = self.master, np.ones(len(self.master.own))
        relaxed = self._solve(everywhere, everywhere)
        if relaxed is None or (least := math.ceil(relaxed.sum() - 1e-6)) >= count:
            return None
        best, guess = everywhere > 0, relaxed
        for _ in range(max(1, min(INSTANCES.restarts, INSTANCES.work // master.model.getNumRow()))):
            if (found := self._round(guess)) is not None and np.count_nonzero(found) <= best.sum():
                best = found > 0
            if best.sum() <= INSTANCES.good_enough * least or self.run.over():
                break
            shaken = self.random.random(len(best)) < INSTANCES.shake
            guess = np.where(shaken, self.random.random(len(best)) / 2, best)
        cost_weight = MASTER.objective_size / (master.spent() or 1.0)
        if best.sum() >= count or self._solve(everywhere * 0, best * everywhere, cost_weight) is None:
            return None
        return master.routes()

    def _round(self, shares: Floats) -> Floats | None:
        """Make the sites dear that are little open in ``shares``, and then close what can be closed."""
        everywhere = np.ones(len(shares))
        for _ in range(INSTANCES.reweightings):
            if (reweighted := self._solve(1 / (shares + INSTANCES.smoothing), everywhere)) is None:
                return None
            shares = reweighted
        costs, untried = 1 / (shares + INSTANCES.smoothing / 3), np.ones(len(shares), np.bool_)
        while len(partly_open := np.flatnonzero(untried & (shares > 0) & (shares < 1 - DUST))):
            site, allowed = partly_open[shares[partly_open].argmin()], (shares > 0) * everywhere
            untried[site] = allowed[site] = 0
            if (without := self._solve(costs, allowed)) is not None:
                shares = without
        return shares

    def _solve(self, costs: Floats, allowed: Floats, cost_weight: float = 0.0) -> Floats | None:
        """Return how far each site is open, unless the ``allowed`` ones are not enough."""
        master = self.master
        master.set_objective(master.own, costs, cost_weight)
        highs.set_bounds(master.model, master.own, allowed * 0, allowed)
        if not master.try_solve():
            return None
        assert master.values is not None
        shares = master.values[master.own]
        return np.where(shares > DUST, shares, 0.0)
