"""The fewest instances for a small problem: facility location over the routes that tie in price.

The program's relaxation is rounded: by reweighting, which drives lightly used sites to nothing, and then by
closing sites in turn. Branch and bound is slow even here, so it only checks that on the smallest programs.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from solver.core.pricing import Pricer
from solver.core.problem import Floats, Ints, Problem, floats
from solver.core.repair import DUST, repair
from solver.core.routes import Routes, cost_of, join, sites_of, within_sites
from solver.core.solution import Solution
from solver.lp import highs
from solver.lp.restricted_master import FEASIBILITY, OBJECTIVE_SIZE, RestrictedMaster, stands_in_for
from solver.run import Run

_SAMPLES = 40  # searches for routes that tie
_JITTER = 1e4  # in hop prices: the noise that breaks the ties
_WIDE_JITTER = 4.0  # for every other sample, in what the gap allows per unit of rate
_REWEIGHTINGS = 2
_SMOOTHING = 0.15  # a site that is open by the share y then costs 1 / (y + smoothing)
_PATIENCE = 6  # the search ends after this many restarts in a row that save nothing
_WORK = 8000  # restarts times rows, so that a larger program gets fewer
_QUICK_ROWS = 100  # a program with no more is solved in a fraction of a millisecond
_BRANCHING_ROWS = 350  # a program with no more gets branch and bound, where rounding falls short
_BRANCHING_NODES = 500
_SHAKE = 0.5  # the share of the sites whose state a restart forgets
_GOOD_ENOUGH = 1.15  # times the relaxation's number of instances
_KEPT_SHARE = 0.8  # under overload: how much of its fair share a demand is sure to keep
_SLACK = DUST / 20  # valid routes may overfill a capacity by rounding error, which the program may not


def fewest_instances(problem: Problem, start: Solution, most: float, run: Run) -> tuple[Routes, bool]:
    """Return routes on fewer instances than ``start`` if a cost of ``most`` allows, or else its own.

    Also tell whether they are close to the fewest. As much is served as in ``start``, and each
    demand keeps most of its share.
    """
    if not cost_of(problem, start.routes):
        return start.routes, False  # no budget would keep the routes short
    best, count = start.routes, int(sites_of(problem, start.routes).sum())
    try:
        program = _FacilityLocation(problem, start, most, run)
        routes = program.improve_on(count)
    except highs.HighsError:
        return best, False  # which are as good in all but their instances
    if routes is not None:
        routes = repair(within_sites(problem, routes), routes, start.congestion)
        if sites_of(problem, routes).sum() < count and stands_in_for(problem, routes, start, most):
            best = routes
    return best, bool(sites_of(problem, best).sum() <= program.enough)


def _visits(problem: Problem, routes: Routes) -> tuple[Ints, Ints, Ints]:
    """Return the route, the stage and the site, as ``function * nodes + node``, of each function run."""
    links, service = len(problem.tail), problem.service[routes.owner]
    route, stage = np.nonzero(np.arange(problem.chain.shape[1]) < problem.length[service][:, None])
    node = routes.steps[routes.steps >= links] - links
    return route, stage, problem.chain[service[route], stage] * problem.node_count + node


class _FacilityLocation:
    """Each site is open by a share. That bounds the share of any demand there, and of its node's capacity."""

    def __init__(self, problem: Problem, start: Solution, most: float, run: Run) -> None:
        self.run, self.random = run, np.random.default_rng(0)
        self.enough = 0.0  # so few instances are not worth improving on
        cost, unserved = cost_of(problem, start.routes), start.routes.unserved(problem)
        budget = max(most * (1 - DUST), cost * (1 + FEASIBILITY))
        sites = problem.site_need.size
        self.master = master = RestrictedMaster(problem, run, own_columns=sites, budget=budget)
        allowance = max(most - start.proof.bound(float(unserved.sum())), 0.0) / problem.rate.sum()
        master.add(join(start.routes, *self._sample_ties(start.congestion, allowance)))
        served = 1 - unserved / np.where(problem.rate > 0, problem.rate, 1.0)
        self.needs_route = (problem.rate > 0) & (served > DUST)
        may_lack = 1 - _KEPT_SHARE * served if unserved.any() else served * 0
        highs.set_bounds(master.model, master.unserved, served * 0, may_lack)
        master.limit_shortfall(float(unserved.sum() / problem.rate.sum()) + _SLACK)
        self.visits = _visits(problem, master.pool)
        self.too_few = np.zeros((0, sites), np.bool_)  # sets of sites that were not enough
        self._add_linking_rows()
        if not unserved.any() and master.model.getNumRow() > _QUICK_ROWS:
            # Looking only among the cheapest plans aims less high, and spares many a slow search.
            master.limit_cost(min(budget, cost * (1 + DUST)))
        master.expect_new_bounds()

    def _sample_ties(self, congestion: Floats, mean_allowance: float) -> list[Routes]:
        """Find many of each demand's cheapest routes, and some nearly as cheap, by adding noise to prices."""
        pricer = Pricer(self.master.problem)
        weights, least = pricer.weights(congestion), _JITTER * pricer.problem.hop_price
        found = []
        for sample in range(_SAMPLES):
            jitter = max(least, sample % 2 * _WIDE_JITTER * mean_allowance)
            site = weights.site + jitter * self.random.random(weights.site.shape)
            forward = weights.forward + jitter / 2 * self.random.random(len(weights.forward))
            found.append(pricer.lightest(weights._replace(site=site, forward=forward))[1])
        return found

    def _add_linking_rows(self) -> None:
        master, problem, sites = self.master, self.master.problem, len(self.master.own)
        route, stage, site = self.visits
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
        """Return the cheapest routes through fewer than ``count`` sites, unless that is few enough."""
        master, everywhere = self.master, np.ones(len(self.master.own), np.bool_)
        if (guess := self._solve(np.ones(len(everywhere)), everywhere)) is None:
            return None
        self.enough = enough = _GOOD_ENOUGH * math.ceil(guess.sum() - 1e-6)
        best, fewest, failures = everywhere, count, 0
        for _ in range(max(1, _WORK // master.model.getNumRow())):
            if fewest <= enough or failures == _PATIENCE or self.run.over():
                break
            failures += 1
            if (found := self._round(guess)) is not None and np.count_nonzero(found) <= best.sum():
                best = found > 0
                if best.sum() < fewest:
                    fewest, failures = int(best.sum()), 0
            shaken = self.random.random(len(best)) < _SHAKE
            guess = np.where(shaken, self.random.random(len(best)) / 2, best)
        may_branch = master.model.getNumRow() <= _BRANCHING_ROWS
        if fewest > enough and may_branch and (far_fewer := self._branch(fewest)) is not None:
            best, fewest = far_fewer, int(far_fewer.sum())
        if may_branch:  # branch and bound knows no set that is much smaller
            self.enough = max(enough, fewest)
        cost_weight = OBJECTIVE_SIZE / (master.spent() or 1.0)
        if fewest == count or self._solve(np.zeros(len(best)), best, cost_weight) is None:
            return None
        return master.routes()

    def _round(self, shares: Floats) -> Floats | None:
        """Make the sites dear that are little open in ``shares``, and then close what can be closed."""
        everywhere = np.ones(len(shares), np.bool_)
        for _ in range(_REWEIGHTINGS):
            if (reweighted := self._solve(1 / (shares + _SMOOTHING), everywhere)) is None:
                return None
            shares, before = reweighted, shares
            if np.array_equal(shares > 0, before > 0):
                break
        costs, untried = 1 / (shares + _SMOOTHING / 3), everywhere.copy()
        while len(partly_open := np.flatnonzero(untried & (shares > 0) & (shares < 1 - DUST))):
            site, allowed = partly_open[shares[partly_open].argmin()], shares > 0
            untried[site] = allowed[site] = False
            if self._is_plainly_too_few(allowed):
                continue
            if (without := self._solve(costs, allowed)) is None:
                self.too_few = np.vstack((self.too_few, allowed))
            else:
                shares = without
        return shares

    def _branch(self, count: int) -> NDArray[np.bool_] | None:
        """Return sites that suffice, if so few do that ``count`` is not good enough."""
        model, own, ones = self.master.model, self.master.own, np.ones(len(self.master.own))
        most = math.ceil(count / _GOOD_ENOUGH - 1e-6) - 1
        highs.add_limits(model, floats([most]), own * 0, own, ones)
        self.master.set_objective(own, ones)
        highs.set_bounds(model, own, ones * 0, ones)
        highs.set_whole(model, own)
        limits = {"mip_max_nodes": _BRANCHING_NODES, "mip_rel_gap": 1 - 1 / _GOOD_ENOUGH}
        highs.set_options(
            model, presolve="on", mip_heuristic_run_feasibility_jump=False, **limits, **highs.BRIEF_BRANCHING
        )
        self.master.try_solve()
        values = highs.values(model)
        highs.set_whole(model, own, False)
        highs.set_options(model, presolve="off")
        highs.limit_row(model, model.getNumRow() - 1, np.inf)
        # Branch and bound forgives more rounding error than the linear program does.
        if values is None or (shares := self._solve(ones, values[own] > 0.5)) is None:
            return None
        return shares > 0

    def _is_plainly_too_few(self, allowed: NDArray[np.bool_]) -> bool:
        """Spare the program a set of sites that leaves a demand no route, or lies within one that failed."""
        (route, _, site), owner = self.visits, self.master.pool.owner
        is_open = np.bincount(route, ~allowed[site], len(owner)) == 0
        stranded = self.needs_route & (np.bincount(owner, is_open, len(self.needs_route)) == 0)
        return bool(stranded.any() or (self.too_few >= allowed).all(axis=1).any())

    def _solve(self, costs: Floats, allowed: NDArray[np.bool_], cost_weight: float = 0.0) -> Floats | None:
        """Return how far each site is open, unless the ``allowed`` ones are not enough."""
        master = self.master
        master.set_objective(master.own, costs, cost_weight)
        highs.set_bounds(master.model, master.own, np.zeros(len(allowed)), floats(allowed))
        if not master.try_solve():
            return None
        assert master.values is not None
        shares = master.values[master.own]
        return np.where(shares > DUST, shares, 0.0)
