"""The finishing phase: an augmented Lagrangian over whole routes, with a queue per resource."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solver.core.pricing import Pricer, prove
from solver.core.problem import TOLERANCE, Floats, Problem, starts
from solver.core.repair import merge_routes, repair
from solver.core.routes import Routes, Usage, cost_of, join, usage_of
from solver.core.solution import Solution
from solver.fractional.sweep import PenaltyState, sweep
from solver.run import Run


class Pace(NamedTuple):
    """How readily prices and routes change."""

    stiffness: float  # an overload of 100% raises a price by this many typical prices
    damping: float  # the share of an overload's price that joins the queue after each pass
    reserve: float  # a route that carries nothing is kept while within this share of its demand's cheapest
    saving: float  # in gaps: what a new route must save in the early rounds, when prices still jump about


# Tuned on SNDlib and Gabriel networks of 22 to 100 nodes. A warm start has nearly the right prices
# but one route per demand, so its prices move before much flow has, and it hoards the routes it finds.
_COLD = Pace(stiffness=2.0, damping=0.4, reserve=0.0, saving=0.0)
WARM = Pace(stiffness=8.0, damping=0.8, reserve=0.3, saving=2.0)
_PASSES = 2  # queue updates between two searches for new routes
_SWEEPS = 2  # visits to each split demand between two queue updates
_LOYALTY = 0.3  # in gaps: the discount for a route that already has all of its demand
_MARGIN = 0.2  # in gaps: the share of each capacity that the queues try to keep free
_DEAREST = 1e5  # in typical prices: the highest congestion price
_PATIENCE = 8  # rounds between two tests of whether the demand fits at all


class Outcome(NamedTuple):
    """Unless it is ``done``, a solution's routes may exceed capacities."""

    solution: Solution
    done: bool
    bottleneck: Floats | None = None  # prices that prove that the demand does not fit; about 1 per crossing


def balance(problem: Problem, start: Solution, gap: float, rounds: int, run: Run, warm: bool) -> Outcome:
    """Move flow to cheaper routes until a valid plan is within ``gap`` of the bound.

    Every demand with a rate must have a route in ``problem``, though not yet in ``start``.
    """
    state, valid, bottleneck = AugmentedLagrangian(problem, start, gap, WARM if warm else _COLD), None, None
    with run.phase("paths") as tally:
        cramped = warm and not state.mend()
        while valid is None and tally.iterations < rounds:
            found = state.search()
            tally.iterations, tally.lower_bound = tally.iterations + 1, state.proof.bound()
            run.show(tally)
            # Half the gap takes a round or two more, and leaves later warm starts room to keep their routes.
            aim = gap if warm or tally.iterations > 3 * _PATIENCE else gap / 2
            valid = state.certified(aim)
            if valid is None:
                state.adopt(found)
                state.shift_flow()
                valid = state.certified(aim)
            if run.over():
                break
            if valid is None and (
                tally.iterations % _PATIENCE == 0 or (cramped and tally.iterations in (2, 4))
            ):
                bottleneck = state.bottleneck()
                if bottleneck is not None or state.runs_away():
                    break
    routes = state.routes if valid is None else valid
    return Outcome(Solution(routes, state.congestion, state.proof), valid is not None, bottleneck)


class AugmentedLagrangian:
    """Routes and queues. A resource's congestion price is its queue plus a multiple of its overload."""

    penalty = np.inf  # the price of leaving a unit of demand unserved

    def __init__(self, problem: Problem, start: Solution, gap: float, pace: Pace) -> None:
        self.problem, self.pricer, self.proof, self._pace = problem, Pricer(problem), start.proof, pace
        self.queue = self.congestion = self._earlier_queue = start.congestion
        self._goal = problem.capacity * (1 - _MARGIN * min(gap, 0.02))
        self._loyalty, self._grain = _LOYALTY * min(gap, 0.02), min(gap, 0.01)
        self._saving, self._searches = pace.saving * min(gap, 0.02), 0
        self._hop_price, self._typical = problem.hop_price, np.zeros(len(start.congestion))
        self._set_routes(start.routes.scaled_to(problem))

    def mend(self) -> bool:
        """Reroute only what no longer fits, so as not to jolt other prices. Tell whether all found room."""
        if self._missing.any() or not self._fits():
            routes = repair(self.problem, self.routes, self.congestion, self._grain)
            self._set_routes(routes.scaled_to(self.problem))
        self._mended = self._fits() and not self._missing.any()
        return self._mended

    def _fits(self) -> bool:
        return bool((self._loads <= self.problem.capacity * (1 + TOLERANCE)).all())

    def _set_routes(self, routes: Routes) -> None:
        self.routes, self._usage = routes, usage_of(self.problem, routes)
        self._loads = self._usage.loads(routes.flow, len(self.queue))
        self._missing = routes.unserved(self.problem)
        self._repair_failed = self._mended = False
        if not self._typical.any() and not self._missing.any():
            self._typical = _typical_prices(self.problem, routes, self._usage)

    def search(self) -> Routes:
        """Improve the proof, and return routes that beat a demand's known ones by enough."""
        self.distance, found = self.pricer.cheapest(self.congestion, self._to_beat())
        self.proof = max(self.proof, prove(self.problem, self.congestion, self.distance, self.penalty))
        return found

    def _to_beat(self) -> Floats:
        prices = self._usage.cost + self._usage.charges(self.congestion)
        known = np.full(len(self.problem.rate), np.inf)
        np.minimum.at(known, self.routes.owner, prices)
        self._promising = prices < known[self.routes.owner] * (1 + self._pace.reserve)
        saving = self._saving if 0 < self._searches < _PATIENCE else 0.0
        self._searches += 1
        return known * (1 - max(saving, self._loyalty) - 1e-9)

    def adopt(self, found: Routes) -> None:
        """Replace idle, dear routes by those just ``found``, which take any demand that has no route."""
        routes = join(self.routes, found._replace(flow=self._missing[found.owner]))
        kept = np.flatnonzero(
            np.append(self._promising | (self.routes.flow > 0), np.ones(len(found.flow), np.bool_))
        )
        self._set_routes(routes.take(kept[np.argsort(routes.owner[kept], kind="stable")]))

    def shift_flow(self) -> None:
        """Balance each demand over its known routes, and let the queues follow the overloads."""
        rate, flow, usage = self.problem.rate, self.routes.flow, self._usage
        first = starts(np.bincount(self.routes.owner, minlength=len(rate)))
        split, cost = np.flatnonzero(np.diff(first) > 1), usage.cost + self._hop_price * usage.hops
        stiffness, damping = self._pace.stiffness, self._pace.damping
        for _ in range(_PASSES):
            # A slope that grows with the queue lets a price climb to any height in a few rounds.
            slope = stiffness * (self._typical + self.queue / 2) / np.where(self._goal > 0, self._goal, 1.0)
            pressure = self.queue + slope * (self._loads - self._goal)
            state = PenaltyState(pressure, slope, np.zeros(len(slope)), self._loyalty, self._grain)
            for _ in range(_SWEEPS):
                sweep(usage, cost, split, first, rate, flow, state)
            self._loads = self._goal + (pressure - self.queue) / slope
            self.congestion = np.clip(pressure, 0.0, _DEAREST * self._typical)
            self.queue = self.queue + damping * (self.congestion - self.queue)

    def forecast(self) -> float:
        """Guess the cost once valid: overload must move to dearer routes, and its price says how dear."""
        overload = np.maximum(self._loads - self.problem.capacity, 0.0)
        cost = (self._usage.cost * self.routes.flow).sum()
        return float(cost + (overload * (self.congestion + self._typical)).sum())

    def certified(self, gap: float) -> Routes | None:
        """Return the routes made valid, if they then serve everything within the gap."""
        problem, most = self.problem, self.proof.bound() / (1 - gap)
        if self.forecast() > most or self._repair_failed or self._missing.any():
            return None
        if self._mended:
            return self.routes
        valid = repair(problem, self.routes, self.congestion, self._grain)
        allowance = most - cost_of(problem, valid)
        self._repair_failed = allowance < 0 or bool(valid.unserved(problem).any())
        return None if self._repair_failed else merge_routes(problem, valid, allowance / 2)

    def bottleneck(self) -> Floats | None:
        """Look in the queues' growth for prices that prove, by Farkas' lemma, that demand does not fit."""
        growth, self._earlier_queue = np.maximum(self.queue - self._earlier_queue, 0.0), self.queue
        for prices in (growth * (growth > growth.max() / 4), growth):
            distance, _ = self.pricer.cheapest(prices, np.zeros(len(self.problem.rate)), costs=False)
            if prove(self.problem, prices, distance).value > 0:
                return prices / np.median(distance[distance > 1e-6 * distance.max()])
        return None

    def runs_away(self) -> bool:
        """Tell whether prices climb for ever, as they do when the margin alone is what does not fit."""
        return bool((self.queue > _DEAREST / 2 * self._typical).any())


def _typical_prices(problem: Problem, routes: Routes, usage: Usage) -> Floats:
    """Spread the mean cost of a step over the units of each resource that a step takes."""
    steps = (routes.flow * np.diff(routes.start)).sum()
    step_cost = (routes.flow * usage.cost).sum() / steps if steps else 0.0
    needs = problem.site_need[(problem.site_resource >= 0) & (problem.site_need > 0)]
    need = np.full(len(problem.capacity), needs.mean() if len(needs) else 1.0)
    need[: len(problem.tail)] = np.where(problem.link_need > 0, problem.link_need, 1.0)
    return (step_cost or problem.hop_price) / need
