"""The ``shed`` phase: balancing under overload, where a demand may pay a penalty in place of being served."""

from __future__ import annotations

import numpy as np

from solver.core.pricing import DualBound, Pricer, prove
from solver.core.problem import Floats, Problem
from solver.core.repair import merge_routes, repair
from solver.core.routes import Routes, cost_of, usage_of
from solver.core.solution import Solution
from solver.fractional.augmented_lagrangian import EARLY_ROUNDS, AugmentedLagrangian, Pace, smallest_share
from solver.fractional.max_flow import Shortfall
from solver.fractional.sweep import Objective
from solver.params import SolveParams
from solver.run import Run

_PACE = Pace(passes=8, rho=1.5, link_factor=2.0, damping=1.0, reserve=0.02, margin=0.1)
_ROUNDS = 120
_FIRST_PENALTY = 4.0  # for a unit left unserved, in prices of the dearest demand's route
_HIGHEST_PENALTY = 300.0
_SERVICE_AIM = 0.7  # in tolerances; making the flows valid takes the rest
_COST_AIM = 0.9  # in gaps, likewise
_SETTLED = 2.0  # in gaps: flows this close to the bound show what the penalty achieves
_FAIRNESS = 0.5  # in gaps: what it may cost
_HIGHEST_FAIRNESS = 0.1  # in penalties: the most weight that it gets
_DEEPEST_TRIM = 0.5  # the most that a partly served demand gives up to make the flows valid
_CONTESTED = 0.03  # serving a demand whose distance exceeds 1 by more would lose throughput


def shed(
    problem: Problem, start: Solution, shortfall: Shortfall, gap: float, run: Run, *, fair: bool
) -> tuple[Solution, bool]:
    """Look for a valid plan that serves nearly the most, within ``gap`` of any that serves as much.

    Also tell whether one was found. If not, the routes may exceed capacities.
    """
    with run.phase("shed") as tally:
        shedding = _Shedding(problem, start, shortfall, gap, fair, run.params)
        while tally.iterations < _ROUNDS and not run.over():
            solution = shedding.round()
            tally.iterations, tally.lower_bound = tally.iterations + 1, shedding.bound
            run.show(tally)
            if solution is not None:
                return solution, True
            if shedding.is_stuck:
                break
    lagrangian = shedding.lagrangian
    return Solution(lagrangian.pool.in_use(), lagrangian.congestion, shedding.proof), False


class _Shedding:
    """The penalty starts low, since a high one slows balancing, and doubles until enough is served."""

    def __init__(
        self,
        problem: Problem,
        start: Solution,
        shortfall: Shortfall,
        gap: float,
        fair: bool,
        params: SolveParams,
    ) -> None:
        self.problem, self.shortfall, self.gap, self.proof = problem, shortfall, gap, DualBound()
        self.tolerance = params.overload_tolerance * float(problem.rate.sum())
        self.contested = (shortfall.distance < 1 + _CONTESTED) & fair
        pricer = Pricer(problem, params=params)
        uncongested, _ = pricer.cheapest(start.congestion * 0, problem.rate * 0)
        self.dearest_route = float(uncongested.max()) or 1.0
        penalty = _FIRST_PENALTY * self.dearest_route
        # A price that is too high soon falls, but one that is too low climbs only as fast as its overload.
        congestion = np.maximum(start.congestion, penalty * shortfall.duals)
        objective = Objective(1.0, problem.hop_price, penalty)
        self.lagrangian = AugmentedLagrangian(pricer, start.routes, congestion, objective, gap, _PACE)

    @property
    def bound(self) -> float:
        """The lower bound for plans that serve as much as the flows do."""
        return self.proof.bound(float(self.lagrangian.unserved.sum()))

    @property
    def is_stuck(self) -> bool:
        """Whether no penalty serves enough, which means that the shortfall was not proven closely enough."""
        return self.lagrangian.objective.penalty > _HIGHEST_PENALTY * self.dearest_route

    def round(self) -> Solution | None:
        """Do one round, and return the plan if it is finished."""
        lagrangian, least = self.lagrangian, self.shortfall.least
        lagrangian.search()
        unserved = max(float(lagrangian.unserved.sum()), least)
        proof = _prove_for(self.problem, lagrangian.congestion, lagrangian.distance, unserved)
        self.proof = max(proof, self.proof, key=lambda proof: proof.bound(unserved))
        self._adapt(unserved)
        lagrangian.move()
        excess, allowed = lagrangian.forecast() - self.bound, self.gap * lagrangian.pool.cost()
        # Where everything is free, only what is served matters.
        is_free = not allowed and lagrangian.rounds % EARLY_ROUNDS == 0
        if excess > _SETTLED * allowed and not is_free:
            return None
        if lagrangian.unserved.sum() > least + _SERVICE_AIM * self.tolerance:
            self._raise_penalty()
            return None
        return self._finished() if excess <= _COST_AIM * allowed or is_free else None

    def _adapt(self, unserved: float) -> None:
        """Set the accuracy and the weight of fairness to what the gap allows at the present cost."""
        lagrangian, rate = self.lagrangian, self.problem.rate
        penalty, cost = lagrangian.objective.penalty, lagrangian.pool.cost()
        # The gap is a share of the cost, but the prices being balanced include the penalty.
        paid = float((rate * np.minimum(lagrangian.distance, penalty)).sum())
        lagrangian.gap = min(
            self.gap * max(cost / (paid or 1.0), 0.01), self.gap, 2 * self.tolerance / rate.sum()
        )
        # A logarithmic utility costs about its weight for each unit of rate that would otherwise starve.
        shared = max(unserved - rate[~self.contested].sum(), self.tolerance)
        weight = min(_FAIRNESS * self.gap * cost / shared or np.inf, _HIGHEST_FAIRNESS * penalty)
        lagrangian.fairness[:] = self.contested * weight

    def _raise_penalty(self) -> None:
        lagrangian = self.lagrangian
        penalty = lagrangian.objective.penalty
        lagrangian.objective = lagrangian.objective._replace(penalty=penalty * 2)
        lagrangian.set_prices(
            lagrangian.congestion + (lagrangian.objective.penalty - penalty) * self.shortfall.duals
        )

    def _finished(self) -> Solution | None:
        """Return the flows made valid, if they then serve enough and cost within the gap."""
        problem, lagrangian = self.problem, self.lagrangian
        valid = repair(
            problem,
            _trimmed(problem, lagrangian.pool.in_use()),
            lagrangian.congestion,
            smallest_share(lagrangian.gap),
        )
        valid = repair(problem, valid, lagrangian.congestion)  # leaves no capacity that a demand could use
        unserved = float(valid.unserved(problem).sum())
        allowance = self.proof.bound(unserved) * (1 + self.gap) - cost_of(problem, valid)
        if unserved > self.shortfall.least + self.tolerance or allowance < 0:
            return None
        return Solution(merge_routes(problem, valid, allowance / 2), self._prices_less_penalty(), self.proof)

    def _prices_less_penalty(self) -> Floats:
        """The penalty is arbitrary, so take it out of the bottlenecks' prices as far as they allow."""
        lagrangian, duals = self.lagrangian, self.shortfall.duals
        dearest_elsewhere = lagrangian.distance[self.shortfall.distance < 0.5].max(initial=0.0)
        bottlenecks = duals > duals.max() / 10
        most = (lagrangian.congestion[bottlenecks] / duals[bottlenecks]).min()
        surplus = np.clip(lagrangian.objective.penalty - dearest_elsewhere, 0.0, most)
        return np.maximum(lagrangian.congestion - surplus * duals, 0.0)


def _trimmed(problem: Problem, routes: Routes) -> Routes:
    """Take overload off the partly served demands in proportion. A repair would starve the least served."""
    usage, resources = usage_of(problem, routes), len(problem.capacity)
    trimmable = routes.flow * (routes.unserved(problem)[routes.owner] > 0)
    overload = np.maximum(usage.loads(routes.flow, resources) - problem.capacity, 0.0)
    load = usage.loads(trimmable, resources)
    share = np.minimum(overload, _DEEPEST_TRIM * load) / np.where(load > 0, load, 1.0)
    cut = np.zeros(len(routes.flow))
    np.maximum.at(cut, np.repeat(np.arange(len(cut)), np.diff(usage.start)), share[usage.resource])
    return routes._replace(flow=routes.flow - cut * trimmable)


def _prove_for(problem: Problem, congestion: Floats, distance: Floats, unserved: float) -> DualBound:
    """Prove the best bound for leaving this much unserved. Its penalty is the last served demand's price."""
    order = np.argsort(-distance)
    last_served = order[min(int(np.searchsorted(problem.rate[order].cumsum(), unserved)), len(order) - 1)]
    return prove(problem, congestion, distance, float(distance[last_served]))
