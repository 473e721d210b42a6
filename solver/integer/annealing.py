"""Simulated annealing over routes, which saves whole units and packs whole flows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solver.core.jit import kernel
from solver.core.pools import Pools
from solver.core.problem import Floats, Ints
from solver.core.routes import Routes
from solver.integer.insertion import new_insertion
from solver.integer.journal import new_journal
from solver.integer.moves import reinsert, try_moves
from solver.integer.state import (
    COST,
    VIOLATIONS,
    AnnealState,
    SurrogateCost,
    expand,
    has_capacity,
    new_state,
    recount,
    shift,
)
from solver.run import Run, Tally


@dataclass(frozen=True)
class AnnealParameters:
    """The surrogate cost and the cooling schedule, tuned on SNDlib networks of 17 to 50 nodes.

    The results change little around these values. Temperatures and ``route_score`` are in typical prices:
    that of a whole unit or, where resources are divisible, that of serving the average demand.
    """

    load_weight: float  # the share of a price that is charged on load; the rest is charged on the bill
    listed_load_weight: float  # the same for a price list, whose fixed charge must not be played down
    congestion_weight: float  # the share of the relaxation's congestion prices that is charged on load
    emptiness: float  # see ``SurrogateCost``
    route_score: float
    hot: float
    cold: float
    resolution: float  # a plan that saves less than this share is not worth copying out
    chunk: int = 200_000  # steps of search between two looks at the clock


WHOLE_UNITS = AnnealParameters(0.45, 0.1, 0.45, 0.15, 0.06, hot=0.08, cold=0.015, resolution=1e-9)
DIVISIBLE = AnnealParameters(1.0, 1.0, 0.45, 0.0, 0.001, hot=0.03, cold=0.002, resolution=1e-4)


class Annealing:
    """A search from some routes, which need not fit their units nor serve all that is ``wanted``.

    An unsplittable demand must come with at most one route, and never gets a second.
    """

    def __init__(self, pools: Pools, routes: Routes, congestion: Floats, wanted: Floats, seed: int) -> None:
        self._parameters = DIVISIBLE if pools.divisible else WHOLE_UNITS
        self._typical, self._wanted = _typical_price(pools, routes), wanted
        self._state = new_state(pools, self._surrogate(pools, congestion), routes)
        self._insertion, self._journal = new_insertion(self._state), new_journal(len(wanted), seed)
        self._recount()
        if self._state.totals[VIOLATIONS] > 0:
            # Splittable flow and small flows fit elsewhere most easily, so they give way first.
            order = np.lexsort((self._state.flow, pools.problem.unsplittable[self._state.owner]))
            _evict(self._state, order)
            self._recount()
        lacking = np.flatnonzero(self._journal.missing)
        # Those that were just evicted go before those that had no route, and whole and large flows first.
        had_none = routes.served(pools.problem)[lacking] == 0
        order = np.lexsort((-wanted[lacking], ~pools.problem.unsplittable[lacking], had_none))
        reinsert(self._state, self._insertion, self._journal, lacking[order])
        self.best, self.cost, self.unserved = self._state.routes(), np.inf, np.inf
        self._advance(0, 0.0)

    def _surrogate(self, pools: Pools, congestion: Floats) -> SurrogateCost:
        tuned = self._parameters
        weight = np.where(np.diff(pools.start) > 0, tuned.listed_load_weight, tuned.load_weight)
        # Even free resources get a small price, so that routes stay short.
        usual_load = self._wanted.sum() / len(self._wanted) if pools.divisible else 1.0
        floor = 1e-4 * self._typical / (usual_load or 1.0)
        load_price = weight * pools.problem.price + tuned.congestion_weight * congestion + floor
        return SurrogateCost(load_price, 1 - weight, tuned.emptiness, tuned.route_score * self._typical)

    def _recount(self) -> None:
        """Rebuild the running totals, and what is missing of each demand."""
        state = self._state
        recount(state)
        missing = self._wanted - np.bincount(state.owner, state.flow, len(self._wanted))
        self._journal.missing[:] = np.where(missing > 1e-8 * self._wanted, missing, 0.0)

    def _advance(self, work: int, temperature: float) -> int:
        """Search for this long, keeping the best routes seen. Return the number of moves tried."""
        state, insertion, journal, moves = self._state, self._insertion, self._journal, 0
        end = insertion.paths.work[0] + work
        self._recount()
        while True:
            unserved, cost = journal.missing.sum(), state.totals[COST]
            simpler = np.count_nonzero(state.flow) < len(self.best.flow)
            cheaper = cost <= self.cost * (1 + 1e-10 if simpler else 1 - 1e-10)
            as_much, more = unserved <= self.unserved * (1 + 1e-12), unserved < self.unserved * (1 - 1e-9)
            if state.totals[VIOLATIONS] == 0 and (more or (as_much and cheaper)):
                self.best, self.cost, self.unserved = state.routes(), cost, unserved
            if insertion.paths.work[0] >= end:
                return moves
            record = min(self.cost, cost) * (1 - self._parameters.resolution)
            lacking = np.flatnonzero(journal.missing)
            moves += try_moves(state, insertion, journal, lacking, temperature, record, end)

    def run(
        self, work: int, heat: float, good_enough: Callable[[float, float], bool], run: Run, tally: Tally
    ) -> None:
        """Cool down over ``work`` steps of search, or faster if time is short.

        A ``heat`` under 1 starts cooler. The search ends early once ``good_enough(unserved, cost)``.
        """
        tuned, time_left, done = self._parameters, run.remaining, 0
        hot = tuned.cold + heat * (tuned.hot - tuned.cold)
        chunk = min(max(tuned.chunk, 20 * len(self._state.flow)), work // 20 + 1)
        while done < work and not good_enough(self.unserved, self.cost) and not run.over():
            # The clock counts only in the second half of the time, so it cannot sway a run that has enough.
            progress = max(done / work, 1 - 2 * run.remaining / time_left if np.isfinite(time_left) else 0.0)
            tally.iterations += self._advance(chunk, self._typical * hot * (tuned.cold / hot) ** progress)
            done += chunk
            run.show(tally, self.cost)

    def straighten(self) -> Routes:
        """Move each unsplittable demand to its shortest route that costs no more, and return all routes."""
        problem = self._state.pools.problem
        reinsert(self._state, self._insertion, self._journal, np.flatnonzero(problem.unsplittable))
        return self._state.routes()


def _typical_price(pools: Pools, routes: Routes) -> float:
    """Return the size of the differences in cost that a move makes."""
    problem, units = pools.problem, pools.units(routes)
    if pools.divisible:
        return float((units * problem.price).sum()) / max(1, len(routes.owner)) or problem.hop_price
    price = problem.price.copy()
    for pool in np.flatnonzero(np.diff(pools.start) > 1):
        price[pool] = np.diff(pools.prices[pools.start[pool] : pools.start[pool + 1]]).max()
    paid = price[(units > 0) & (price > 0)]
    return float(np.median(paid)) if len(paid) else problem.hop_price


@kernel
def _evict(state: AnnealState, order: Ints) -> None:
    """Drop routes, in this order, from the pools that have more units than there is capacity for."""
    for slot in order:
        count, crowded = expand(state, slot) if state.flow[slot] > 0 else 0, False
        for pool in state.pool[:count]:
            crowded |= not has_capacity(state, pool, state.units[pool], 0.0)
        if crowded:
            shift(state, slot, count, -state.flow[slot])
