"""The ``max-flow`` phase: how much of the demand fits, whatever it costs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solver.core.pricing import Pricer
from solver.core.problem import TOLERANCE, Floats, Problem
from solver.core.routes import Routes
from solver.fractional.augmented_lagrangian import AugmentedLagrangian, typical_prices
from solver.fractional.parameters import OVERLOAD
from solver.fractional.sweep import Objective
from solver.run import Run


class Shortfall(NamedTuple):
    """A proof, by duality, that every plan leaves at least the rate ``least`` unserved.

    A unit of a demand is either unserved, which counts 1, or pays at least its ``distance`` in ``tolls``.
    The tolls paid cannot exceed those of the full capacities, so the rest is unserved.
    """

    least: float
    tolls: Floats  # by resource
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
            OVERLOAD.flow_gap,
            OVERLOAD.flow_balancing,
        )
        lagrangian.resources.typical[:] = typical_prices(problem, OVERLOAD.typical_toll)
        lagrangian.balance()
        while tally.iterations < OVERLOAD.flow_rounds and not run.over():
            lagrangian.search()
            shortfall = _best_multiple(lagrangian)
            if shortfall and (best is None or shortfall.least > best.least):
                best = shortfall
                if not lagrangian.unserved.any():
                    # Under a slight overload the tolls would take many rounds to climb this high.
                    lagrangian.set_prices(shortfall.tolls)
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
        return not lagrangian.unserved.any() and bool(
            (overload <= OVERLOAD.flow_gap * problem.capacity).all()
        )
    lost = (overload * np.maximum(lagrangian.congestion, best.tolls)).sum()
    # A bottleneck whose toll is still climbing costs more than that toll says.
    lost = max(lost, (overload * typical_prices(problem, 1.0)).max())
    accuracy = OVERLOAD.flow_accuracy * tolerance * problem.rate.sum()
    return bool(lagrangian.unserved.sum() + lost <= best.least + accuracy)


def _best_multiple(lagrangian: AugmentedLagrangian) -> Shortfall | None:
    """Scale the tolls to prove the most. The best scale gives some demand a distance of exactly 1."""
    problem, tolls, distance = lagrangian.problem, lagrangian.congestion, lagrangian.distance
    order = np.flatnonzero(distance > 1e-9 * distance.max())
    order = order[np.argsort(-distance[order])]
    rate, paid = problem.rate[order], (problem.rate * distance)[order]
    proven = rate.cumsum() + (paid.sum() - paid.cumsum() - (tolls * problem.capacity).sum()) / distance[order]
    if proven.max(initial=0.0) <= 1000 * TOLERANCE * problem.rate.sum():
        return None
    scale = 1 / distance[order[proven.argmax()]]
    return Shortfall(float(proven.max()), tolls * scale, distance * scale)
