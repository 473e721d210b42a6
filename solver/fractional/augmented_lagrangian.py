"""An augmented Lagrangian over whole routes, with a multiplier (a queue) for each link and node."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solver.core.pricing import Pricer
from solver.core.problem import Floats, Problem
from solver.core.routes import Routes
from solver.fractional.route_pool import RoutePool
from solver.fractional.sweep import (
    FAIRNESS_OFFSET,
    DemandState,
    Objective,
    PenaltyState,
    Steps,
    new_shift,
    sweep,
)

_WIDEST_GAP = 0.02  # a wider one makes the steps no coarser
_HYSTERESIS = 0.25  # in gaps: the discount for a route that already has all of its demand
_HIGHEST_PRICE = 1e5  # in typical prices
EARLY_ROUNDS = 8  # for so long, prices still jump about


class Pace(NamedTuple):
    """How readily prices and routes change. A value "in gaps" is multiplied by the gap that is aimed at.

    A *round* is one search for new routes, followed by several passes. A *pass* visits the demands and
    then updates the multipliers.
    """

    passes: int
    rho: float  # the penalty parameter: an overload of 100% raises a node's price by this many typical prices
    link_factor: float  # on a link's penalty parameter: traffic leaves a link less readily than a node
    damping: float  # the share of an overload's price that joins the multiplier after each pass
    reserve: float  # a route that carries nothing is kept while within this share of its demand's cheapest
    margin: float  # in gaps: the share of each capacity that the multipliers try to keep free
    early_saving: float = 0.0  # in gaps: what a new route must save in the early rounds


class AugmentedLagrangian:
    """Flows and prices that approach the optimum together, round by round: ``search``, then ``move``.

    The flows may exceed capacities at any time. ``gap`` is the accuracy that the caller is after.
    """

    def __init__(
        self,
        pricer: Pricer,
        routes: Routes,
        congestion: Floats,
        objective: Objective,
        gap: float,
        pace: Pace,
    ) -> None:
        self.pricer, self.objective, self.gap, self.pace = pricer, objective, gap, pace
        self.problem = problem = pricer.problem
        self.pool, self.rounds = RoutePool(problem, routes), 0
        self.unserved = routes.unserved(problem)
        self.fairness = np.zeros(len(problem.rate))
        self.distance = np.zeros(len(problem.rate))  # each demand's lowest price, at the last search
        scratch = np.zeros((2, len(problem.rate)), np.int64)
        self._demands = DemandState(problem.rate, self.unserved, self.fairness, self.distance, *scratch)
        self.resources = PenaltyState(*np.zeros((len(PenaltyState._fields), len(congestion))))
        self.resources.load[:] = self.pool.loads()
        self._shift = new_shift(len(congestion))
        self.set_prices(congestion)

    @property
    def congestion(self) -> Floats:
        """The price of each resource. Moving changes this array in place."""
        return self.resources.congestion

    def set_prices(self, congestion: Floats) -> None:
        """Replace the prices and the multipliers."""
        self.resources.queue[:] = self.resources.congestion[:] = congestion

    def prices_run_away(self) -> bool:
        """Tell whether prices climb for ever, as they do when the margin alone is what does not fit."""
        if self.rounds <= EARLY_ROUNDS:
            return False
        return bool((self.resources.queue > _HIGHEST_PRICE / 2 * self.resources.typical).any())

    def search(self) -> None:
        """Price every demand's cheapest route, and note those that beat its known routes by enough."""
        self.rounds += 1
        objective, is_early = self.objective, 1 < self.rounds <= EARLY_ROUNDS
        to_beat = self.pool.appraise(self.congestion, objective.cost_weight, self.pace.reserve)
        to_beat *= 1 - self._in_gaps(max(self.pace.early_saving * is_early, _HYSTERESIS)) - 1e-9
        if objective.penalty < np.inf:
            to_beat = np.minimum(to_beat, objective.penalty + self.fairness / FAIRNESS_OFFSET)
        self.distance[:], self._found = self.pricer.cheapest(
            self.congestion, to_beat, objective.cost_weight > 0
        )

    def move(self) -> None:
        """Take in the routes of the last search, and balance the demands over them."""
        found = self._found
        if self.objective.penalty == np.inf and self.unserved.any():
            # Demands that must be served, and have no route yet, take the one just found.
            self.pool.add(found._replace(flow=self.unserved[found.owner]))
            self.unserved[found.owner] = 0.0
            self.resources.load[:] = self.pool.loads()
        else:
            self.pool.add(found)
        if not self.resources.typical.any():
            self.resources.typical[:] = typical_prices(self.problem, self.pool.step_cost())
        self.balance()

    def balance(self) -> None:
        """Move flow between the known routes, and let the prices follow."""
        pace = self.pace
        np.multiply(self.problem.capacity, 1 - self._in_gaps(pace.margin), out=self.resources.goal)
        steps = Steps(
            pace.passes,
            len(self.problem.tail),
            pace.rho * pace.link_factor,
            pace.rho,
            pace.damping,
            self._in_gaps(_HYSTERESIS),
            smallest_share(self.gap),
            _HIGHEST_PRICE,
        )
        sweep(self.pool.candidates, self._demands, self.resources, self.objective, steps, self._shift)

    def forecast(self) -> float:
        """Guess the cost once valid: overload must move to dearer routes, and its price says how dear."""
        overload = np.maximum(self.resources.load - self.problem.capacity, 0.0)
        return self.pool.cost() + float((overload * (self.congestion + self.resources.typical)).sum())

    def _in_gaps(self, value: float) -> float:
        return value * min(self.gap, _WIDEST_GAP)


def smallest_share(gap: float) -> float:
    """Return the least share of a demand that is worth a route, at this accuracy."""
    return min(gap, 0.01)


def typical_prices(problem: Problem, step_cost: float) -> Floats:
    """Spread the mean cost of a route's step over the units of each resource that a step takes."""
    needs = problem.site_need[(problem.site_resource >= 0) & (problem.site_need > 0)]
    need = np.full(len(problem.capacity), needs.mean() if len(needs) else 1.0)
    need[: len(problem.tail)] = np.where(problem.link_need > 0, problem.link_need, 1.0)
    return (step_cost or problem.hop_price) / need
