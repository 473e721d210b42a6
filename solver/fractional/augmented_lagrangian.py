"""An augmented Lagrangian over whole routes, with a multiplier (a queue) for each link and node."""

from __future__ import annotations

import numpy as np

from solver.core.jit import kernel
from solver.core.pricing import Pricer
from solver.core.problem import Floats, Problem
from solver.core.routes import Routes
from solver.fractional.parameters import BalancingParameters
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
        parameters: BalancingParameters,
    ) -> None:
        self.pricer, self.objective, self.gap, self.parameters = pricer, objective, gap, parameters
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
        if self.rounds <= self.parameters.early_rounds:
            return False
        return bool((self.resources.queue > self.parameters.highest_price / 2 * self.resources.typical).any())

    def search(self) -> None:
        """Price every demand's cheapest route, and note those that beat its known routes by enough."""
        self.rounds += 1
        parameters, objective = self.parameters.of_round(self.rounds), self.objective
        to_beat = self.pool.appraise(
            self.congestion, objective.cost_weight, parameters.reserve, parameters.idle_routes
        )
        is_early = 1 < self.rounds <= parameters.early_rounds
        to_beat *= 1 - self._in_gaps(max(parameters.early_saving * is_early, parameters.loyalty)) - 1e-9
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
        parameters = self.parameters.of_round(self.rounds)
        np.multiply(self.problem.capacity, 1 - self._in_gaps(parameters.margin), out=self.resources.goal)
        stiffness = parameters.stiffness * parameters.stiffening ** max(
            self.rounds - parameters.early_rounds, 0
        )
        steps = Steps(
            parameters.passes,
            len(self.problem.tail),
            min(stiffness * parameters.link_factor, parameters.highest_stiffness),
            min(stiffness, parameters.highest_stiffness),
            parameters.damping,
            self._in_gaps(parameters.loyalty),
            smallest_share(self.gap),
            parameters.highest_price,
        )
        sweep(self.pool.candidates, self._demands, self.resources, self.objective, steps, self._shift)

    def forecast(self) -> float:
        """Guess the cost once valid: overload must move to dearer routes, and its price says how dear."""
        return self.pool.cost() + _price_of_overload(self.resources, self.problem.capacity)

    def _in_gaps(self, value: float) -> float:
        return value * min(self.gap, _WIDEST_GAP)


@kernel
def _price_of_overload(resources: PenaltyState, capacity: Floats) -> float:
    total = 0.0
    for index in range(len(capacity)):
        overload = max(resources.load[index] - capacity[index], 0.0)
        total += overload * (resources.congestion[index] + resources.typical[index])
    return total


def smallest_share(gap: float) -> float:
    """Return the least share of a demand that is worth a route, at this accuracy."""
    return min(gap, 0.01)


def typical_prices(problem: Problem, step_cost: float) -> Floats:
    """Spread the mean cost of a route's step over the units of each resource that a step takes."""
    needs = problem.site_need[(problem.site_resource >= 0) & (problem.site_need > 0)]
    need = np.full(len(problem.capacity), needs.mean() if len(needs) else 1.0)
    need[: len(problem.tail)] = np.where(problem.link_need > 0, problem.link_need, 1.0)
    return (step_cost or problem.hop_price) / need
