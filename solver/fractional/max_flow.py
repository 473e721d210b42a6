"""The ``max-flow`` phase: how much of the demand fits, whatever it costs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solver.core.pricing import Pricer
from solver.core.problem import TOLERANCE, Floats, Problem
from solver.core.routes import Routes
from solver.fractional.augmented_lagrangian import AugmentedLagrangian, Pace, typical_prices
from solver.fractional.sweep import Objective
from solver.run import Run

_PACE = Pace(passes=10, rho=3.0, link_factor=2.0, damping=1.0, reserve=0.02, margin=0.0)
_FLOW_ROUNDS = 80
_FLOW_GAP = 1e-4
FLOW_ACCURACY = 0.2  # as a share of the overload tolerance
_TYPICAL_PRICE = 0.05  # per step of a route, where leaving a unit unserved costs 1


class Shortfall(NamedTuple):
    """A proof, by duality, that every plan leaves at least the rate ``least`` unserved.

    A unit of a demand is either unserved, which counts 1, or pays at least its ``distance`` in ``duals``.
    The prices paid cannot exceed those of the full capacities, so the rest is unserved.
    """

    least: float
    duals: Floats  # the dual price of each resource
    distance: Floats  # by demand


def find_shortfall(problem: Problem, routes: Routes, run: Run) -> Shortfall | None:
    """Bound a maximum multicommodity flow, starting from ``routes``. With no proof, all probably fits."""
    best: Shortfall | None = None
    with run.phase("max-flow") as tally:
        objective = Objective(cost_weight=0.0, hop_price=0.0, penalty=1.0)
        lagrangian = AugmentedLagrangian(
            Pricer(problem, params=run.params),
            routes,
            problem.capacity * 0,
            objective,
            _FLOW_GAP,
            _PACE,
        )
        lagrangian.resources.typical[:] = typical_prices(problem, _TYPICAL_PRICE)
        lagrangian.balance()
        while tally.iterations < _FLOW_ROUNDS and not run.over():
            lagrangian.search()
            shortfall = _best_multiple(lagrangian)
            if shortfall and (best is None or shortfall.least > best.least):
                best = shortfall
                if not lagrangian.unserved.any():
                    # Under a slight overload the duals would take many rounds to climb this high.
                    lagrangian.set_prices(shortfall.duals)
            lagrangian.move()
            tally.iterations += 1
            run.show(tally)
            if _has_settled(lagrangian, best, run.params.overload_tolerance):
                break
    return best


def _has_settled(lagrangian: AugmentedLagrangian, best: Shortfall | None, tolerance: float) -> bool:
    """Tell whether the flows, less their overload, are close to the bound or else to serving everything."""
    problem = lagrangian.problem
    overload = np.maximum(lagrangian.resources.load - problem.capacity, 0.0)
    if best is None:
        return not lagrangian.unserved.any() and bool((overload <= _FLOW_GAP * problem.capacity).all())
    lost = (overload * np.maximum(lagrangian.congestion, best.duals)).sum()
    # A bottleneck whose dual price is still climbing costs more than that dual price says.
    lost = max(lost, (overload * typical_prices(problem, 1.0)).max())
    accuracy = FLOW_ACCURACY * tolerance * problem.rate.sum()
    return bool(lagrangian.unserved.sum() + lost <= best.least + accuracy)


def _best_multiple(lagrangian: AugmentedLagrangian) -> Shortfall | None:
    """Scale the duals to prove the most. The best scale gives some demand a distance of exactly 1."""
    problem, duals, distance = lagrangian.problem, lagrangian.congestion, lagrangian.distance
    order = np.flatnonzero(distance > 1e-9 * distance.max())
    order = order[np.argsort(-distance[order])]
    rate, paid = problem.rate[order], (problem.rate * distance)[order]
    proven = rate.cumsum() + (paid.sum() - paid.cumsum() - (duals * problem.capacity).sum()) / distance[order]
    if proven.max(initial=0.0) <= 1000 * TOLERANCE * problem.rate.sum():
        return None
    scale = 1 / distance[order[proven.argmax()]]
    return Shortfall(float(proven.max()), duals * scale, distance * scale)
