"""The incumbent and the bound of an integer problem, and the two ways of improving them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solver.core.delay import in_time, late
from solver.core.pools import Pools, build_pools
from solver.core.problem import Floats, Problem
from solver.core.repair import merge_routes, repair
from solver.core.routes import Routes
from solver.core.solution import Solution
from solver.integer import rerouting
from solver.integer.annealing import Annealing
from solver.integer.program import branch_and_bound, count_flow_variables
from solver.model import Scenario
from solver.run import Run


@dataclass(frozen=True)
class SearchParameters:
    """How much work a search gets. Budgets count steps, not seconds, so that a plan can be repeated."""

    # Steps of annealing at an effort of 1: ``scale * (demands * resources) ** power``, within these limits
    scale: float = 1000.0
    power: float = 1.3
    least_work: int = 300_000
    most_work: int = 110_000_000
    # Flow variables up to which a few hundred nodes of branch and bound...
    small: int = 650  # are quick
    small_if_divisible: int = 3000  # are quick with divisible resources, whose relaxation is much tighter
    small_if_short: int = 3000  # are worth the wait, because they may serve more
    # Of the total rate. In a large overloaded network, whole flows may leave this much more unserved
    # than split ones would, and count as serving the most.
    forgiven_share: float = 1e-3


_SEARCH = SearchParameters()


class Incumbent(NamedTuple):
    """Routes that satisfy every constraint."""

    routes: Routes
    unserved: float
    cost: float
    margin: float = 1e-9  # the share by which other routes must be cheaper to replace these

    def beats(self, other: Incumbent) -> bool:
        """Tell whether this serves more, or as much for a cost that is lower by the other's margin."""
        if not math.isclose(self.unserved, other.unserved, rel_tol=1e-6):
            return self.unserved < other.unserved
        return self.cost < other.cost * (1 - other.margin)


class IntegerSearch:
    """The best plan so far, and the best bound for plans that serve as much.

    ``problem`` is the relaxation, in which units are divisible and every flow may split.
    """

    def __init__(self, scenario: Scenario, problem: Problem, relaxed: Solution, gap: float, run: Run) -> None:
        self.problem, self.relaxed, self.gap, self.run = problem, relaxed, gap, run
        self.pools: Pools = build_pools(scenario, problem, divisible=not scenario.integer)
        self.variables = count_flow_variables(problem)
        self.best: Incumbent | None = None
        self.exhausted = False  # branch and bound has shown that further search is no use
        self.annealing_seconds = 0.0  # what an effort of 1 took last time
        self._has_whole_flows = bool(problem.unsplittable[problem.rate > 0].any())
        self._least_unserved = float(relaxed.routes.unserved(problem).sum())
        self._branched = (0.0, 0.0)  # a bound from branch and bound, and the most unserved that it holds for
        self._annealings = 0

    @property
    def bound(self) -> float:
        """A lower bound on the cost of any plan that serves as much as the best."""
        return self.bound_at(self.best.unserved if self.best else self._least_unserved)

    def bound_at(self, unserved: float) -> float:
        """Return a lower bound on the cost of any plan that leaves at most ``unserved``."""
        bound, holds_to = self._branched
        bound = max(self.relaxed.proof.bound(unserved), bound if unserved <= holds_to * (1 + 1e-7) else 0.0)
        prices = np.append(self.pools.problem.price[np.diff(self.pools.start) == 0], self.pools.prices)
        if self.pools.divisible or (prices % 1).any():
            return bound
        return float(math.ceil(bound * (1 - 1e-9) - 1e-6))  # with whole prices the optimum is whole too

    @property
    def serves_most(self) -> bool:
        """Whether the best plan is proven to serve as much as any can."""
        return self.best is not None and self.best.unserved <= self._acceptable_unserved

    @property
    def _acceptable_unserved(self) -> float:
        forgiven = self._has_whole_flows and self._least_unserved and self.variables > _SEARCH.small_if_short
        return (
            self._least_unserved * (1 + 1e-6)
            + bool(forgiven) * _SEARCH.forgiven_share * self.problem.rate.sum()
        )

    def within(self, gap: float) -> bool:
        """Tell whether the best plan is proven to be within ``gap`` of the optimum."""
        return self.best is not None and self.serves_most and self.best.cost * (1 - gap) <= self.bound

    @property
    def is_done(self) -> bool:
        """Whether the gap is reached, nothing better can be found, or the time is up."""
        return self.best is not None and (self.exhausted or self.within(self.gap) or self.run.over())

    @property
    def is_small(self) -> bool:
        """Whether a brief branch and bound is worth a try."""
        if self.best is not None and not self.serves_most:
            return self.variables <= _SEARCH.small_if_short
        return self.variables <= (_SEARCH.small_if_divisible if self.pools.divisible else _SEARCH.small)

    def offer(self, routes: Routes) -> bool:
        """Keep these routes if they are valid and beat the best. Tell whether they are valid."""
        if rerouting.is_split(self.problem, routes) or late(self.problem, routes).any():
            return False
        unserved = float(routes.unserved(self.problem).sum())
        candidate = Incumbent(routes, unserved, self.pools.cost(self.pools.units(routes)))
        if not math.isfinite(candidate.cost):
            return False
        self.run.found(routes)
        if self.best is None or candidate.beats(self.best) or self._closes_gap(candidate, self.best):
            self.best = candidate
        return True

    def _closes_gap(self, candidate: Incumbent, held: Incumbent) -> bool:
        """Tell whether only a plan's margin keeps out another that, unlike it, is within the gap."""
        closes = candidate.cost * (1 - self.gap) <= self.bound < held.cost * (1 - self.gap)
        return closes and held.margin < 1 and candidate.beats(held._replace(margin=0.0))

    def hold(self, margin: float) -> None:
        """Keep the best plan unless another serves more, closes the gap, or saves the share ``margin``.

        With a margin of 1, only serving more counts.
        """
        assert self.best is not None
        self.best = self.best._replace(margin=margin)

    def anneal(self, routes: Routes, effort: float = 1.0) -> None:
        """Search from these routes. An ``effort`` under 1 is also cooler, and so stays closer to them."""
        with self.run.phase("anneal") as tally:
            bound = tally.lower_bound = self.bound
            annealing, wanted = self._start_annealing(routes)
            # The annealer counts as unserved only what is missing from ``wanted``.
            acceptable = max(0.0, self._acceptable_unserved - (self.problem.rate - wanted).sum())

            def good_enough(unserved: float, cost: float) -> bool:
                return unserved <= acceptable and cost * (1 - self.gap) <= bound

            size = int(np.count_nonzero(wanted)) * len(self.pools.limit)
            work = min(_SEARCH.most_work, max(_SEARCH.least_work, _SEARCH.scale * size**_SEARCH.power))
            started = self.run.elapsed
            annealing.run(int(effort * work), min(effort, 1.0), good_enough, self.run, tally)
            if effort:
                self.annealing_seconds = (self.run.elapsed - started) / effort
            best = annealing.best
            self.offer(merge_routes(rerouting.within_units(self.pools, best), best, np.inf))
            self.offer(best)
            if self.pools.divisible and not self.within(self.gap):
                self.offer(rerouting.optimise_splittable(self.problem, best, self.gap / 4, self.run))

    def _start_annealing(self, routes: Routes) -> tuple[Annealing, Floats]:
        """Round the routes. Return a search from them, and the rates that it tries to serve."""
        congestion = self.relaxed.congestion[self.pools.resource]
        if self._has_whole_flows:
            # The relaxation's choice of whom to leave out may be impossible without splitting.
            routes, wanted = rerouting.unsplit(self.problem, routes), self.problem.rate
        else:
            routes = repair(rerouting.strict(self.pools), routes, congestion)
            served, wanted = routes.served(self.problem), self.relaxed.routes.served(self.problem)
            # Whoever these routes leave out may stay out, if the relaxation leaves out as much.
            enough = served.sum() >= wanted.sum() * (1 - 1e-9) and self._least_unserved > 0
            wanted = served if enough else np.maximum(served, wanted)
        self._annealings += 1
        return Annealing(self.pools, routes, congestion, wanted, seed=self._annealings), wanted

    def branch(self, seconds: float = math.inf, **options: object) -> None:
        """Run HiGHS's branch and bound with these ``options``, for at most this long."""
        with self.run.phase("highs") as tally:
            known = self.best.routes if self.best else None
            outcome = branch_and_bound(self.pools, known, self.gap, self.run, seconds, **options)
            self._least_unserved = max(self._least_unserved, outcome.least_unserved)
            self._branched = max(self._branched, (outcome.bound, outcome.holds_to))
            routes = in_time(self.problem, outcome.routes)
            is_exact = len(routes.owner) == len(outcome.routes.owner)
            if len(routes.owner):
                self.exhausted = self.offer(self._tidy(routes)) and outcome.finished and is_exact
            tally.iterations, tally.lower_bound = outcome.iterations, self.bound

    def _tidy(self, routes: Routes) -> Routes:
        """Mend what HiGHS's tolerances let through, and take out detours that cost nothing."""
        if self._has_whole_flows:
            routes = self._start_annealing(routes)[0].straighten()
        if self.pools.divisible:
            return rerouting.optimise_splittable(self.problem, routes, self.gap / 4, self.run)
        return rerouting.shorten_splittable(self.pools, routes)
