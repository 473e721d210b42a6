"""Saving whole units by simulated annealing: empty a pool's last unit, and reroute what was in it."""

from __future__ import annotations

import numpy as np

from solver.core.jit import kernel
from solver.core.pools import Pools
from solver.core.problem import Floats, Ints
from solver.core.routes import Routes
from solver.integer.insertion import prepare_search
from solver.integer.moves import new_move, try_moves
from solver.integer.state import COST, EXCESS, AnnealState, SurrogateCost, expand, new_state, shift
from solver.run import Run, Tally

# These were tuned on SNDlib networks of 17 to 37 nodes; the results change little around them.
_LOAD_WEIGHT = 0.45  # of the score; the bill has the rest
_EMPTINESS = 0.15
_ROUTE_SCORE = 0.06  # this and the temperatures are in typical prices of a unit
_HOT, _COLD = 0.08, 0.015
_CHUNK = 200_000  # steps of search between two looks at the clock


class Annealing:
    """A search from some routes, which need not fit their whole units nor serve all that is ``wanted``."""

    def __init__(self, pools: Pools, routes: Routes, congestion: Floats, wanted: Floats) -> None:
        problem = pools.problem
        units = pools.units(routes)
        paid = problem.price[(units > 0) & (problem.price > 0)]
        self._typical = float(np.median(paid)) if len(paid) else problem.hop_price
        value = _LOAD_WEIGHT * (problem.price + congestion) + 1e-4 * self._typical
        self._surrogate = SurrogateCost(value, 1 - _LOAD_WEIGHT, _EMPTINESS, _ROUTE_SCORE * self._typical)
        self._pools, self._wanted = pools, wanted
        self._state, self._search = new_state(pools, routes), prepare_search(pools, self._surrogate)
        self._move = new_move(wanted)
        self._evict()
        self.best, self.cost, self.unserved = self._state.routes(), np.inf, np.inf
        self._advance(0, 0.0)

    def _evict(self) -> None:
        """Drop routes from nodes whose pools, each rounded up, take more units than there are."""
        pools, state = self._pools, self._state
        self._recount()
        if state.totals[EXCESS] > 0:
            _drop_excess(pools, self._surrogate, state, np.argsort(state.flow, kind="stable"))

    def _recount(self) -> None:
        """Rebuild the running totals, so that rounding errors cannot pile up."""
        state = self._state
        flow = state.flow.copy()
        for array in (state.flow, state.load, state.units, state.score, state.used, state.totals):
            array[:] = 0.0
        _load(self._pools, self._surrogate, state, flow)
        missing = self._wanted - np.bincount(state.owner, flow, len(self._wanted))
        self._move.missing[:] = np.where(missing > 1e-8 * self._wanted, missing, 0.0)

    def _advance(self, work: int, temperature: float) -> int:
        """Search for this long, keeping the best state seen. Return the number of moves tried."""
        state, search, move, moves = self._state, self._search, self._move, 0
        end = search.work[0] + work
        self._recount()
        while True:
            unserved, cost = move.missing.sum(), state.totals[COST]
            simpler = np.count_nonzero(state.flow) < len(self.best.flow)
            cheaper = cost <= self.cost * (1 + 1e-10 if simpler else 1 - 1e-10)
            as_much, more = unserved <= self.unserved * (1 + 1e-12), unserved < self.unserved * (1 - 1e-9)
            if state.totals[EXCESS] == 0 and (more or (as_much and cheaper)):
                self.best, self.cost, self.unserved = state.routes(), cost, unserved
            if search.work[0] >= end:
                return moves
            record = min(self.cost, cost) * (1 - 1e-9)
            lacking = np.flatnonzero(move.missing)
            moves += try_moves(
                self._pools, self._surrogate, state, search, move, lacking, temperature, record, end
            )

    def run(self, work: int, good_enough: float, run: Run, tally: Tally, heat: float = 1.0) -> None:
        """Cool down over ``work`` steps of search, faster if time is short, until the cost is low enough."""
        time_left, done = run.remaining, 0
        chunk = min(max(_CHUNK, 20 * len(self._state.flow)), work // 20 + 1)
        while done < work and (self.unserved > 0 or self.cost > good_enough) and not run.over():
            # The clock counts only in the second half of the time, so it cannot sway a run that has enough.
            progress = max(done / work, 1 - 2 * run.remaining / time_left if np.isfinite(time_left) else 0.0)
            hot = _COLD + heat * (_HOT - _COLD)
            tally.iterations += self._advance(chunk, self._typical * hot * (_COLD / hot) ** progress)
            done += chunk
            run.show(tally, self.cost)


@kernel
def _load(pools: Pools, surrogate: SurrogateCost, state: AnnealState, flow: Floats) -> None:
    for slot in range(len(flow)):
        if flow[slot] > 0:
            shift(pools, surrogate, state, slot, expand(pools.problem, state, slot), flow[slot])


@kernel
def _drop_excess(pools: Pools, surrogate: SurrogateCost, state: AnnealState, order: Ints) -> None:
    for slot in order:
        count, crowded = expand(pools.problem, state, slot), False
        for pool in state.pool[:count]:
            resource = pools.resource[pool]
            crowded |= state.used[resource] > pools.limit[resource]
            crowded |= state.units[pool] > pools.problem.capacity[pool]
        if crowded:
            shift(pools, surrogate, state, slot, count, -state.flow[slot])
