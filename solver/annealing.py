"""Saving whole units by simulated annealing: empty a pool's last unit, and reroute what was in it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solver.insertion import Search, find_route, prepare_search
from solver.jit import inner, kernel
from solver.layout import COST, EXCESS, SCORE, Guide, Layout, expand, lay_out, may_load, shift
from solver.pools import ROUNDING, Pools, units_for
from solver.problem import Floats, Ints
from solver.routes import Routes
from solver.run import Run, Tally

# These were tuned on SNDlib networks of 17 to 37 nodes; the results change little around them.
_LOAD_WEIGHT = 0.45  # of the score; the bill has the rest
_EMPTINESS = 0.15
_ROUTE_SCORE = 0.06  # this and the temperatures are in typical prices of a unit
_HOT, _COLD = 0.08, 0.015
_MOST_RELEASED = 6  # routes taken off a pool to empty its last unit
_GRAIN = 0.02  # the least share of a demand that a move splits off

# The chances that a move...
_SHUFFLE = 0.7  # releases a few of a pool's routes, whether or not that empties a unit
_SPREAD = 0.25  # goes on to another pool of a route that it released
_TRIM = 0.5  # releases no more of a route than emptying the unit takes
_GATHER = 0.3  # releases a demand's other routes too
_SPLIT = 0.01  # looks for a route for part of a demand

_CHUNK = 200_000  # steps of search between two looks at the clock


class _Move(NamedTuple):
    """The move on trial."""

    # A journal of the flows that it changed, to undo it
    slot: Ints
    before: Floats
    # The demands that it has to place
    demands: Ints
    pending: Floats  # by demand
    counts: Ints  # the lengths of the journal and of ``demands``
    missing: Floats  # by demand: what should be served and is not, apart from this move
    random: Ints  # the generator's state


class Annealing:
    """A search from some routes, which need not fit their whole units nor serve all that is ``wanted``."""

    def __init__(self, pools: Pools, routes: Routes, congestion: Floats, wanted: Floats) -> None:
        problem = pools.problem
        units = pools.units(routes)
        paid = problem.price[(units > 0) & (problem.price > 0)]
        self._typical = float(np.median(paid)) if len(paid) else problem.hop_price
        value = _LOAD_WEIGHT * (problem.price + congestion[pools.resource]) + 1e-4 * self._typical
        self._guide = Guide(value, 1 - _LOAD_WEIGHT, _EMPTINESS, _ROUTE_SCORE * self._typical)
        self._pools, self._wanted = pools, wanted
        self._layout, self._search = lay_out(pools, routes), prepare_search(pools, self._guide)
        room = 256
        self._move = _Move(
            np.zeros(room, np.int64),
            np.zeros(room),
            np.zeros(room, np.int64),
            np.zeros(len(wanted)),
            np.zeros(2, np.int64),
            np.zeros(len(wanted)),
            np.ones(1, np.int64),
        )
        self._evict()
        self.best, self.cost, self.unserved = self._layout.routes(), np.inf, np.inf
        self._advance(0, 0.0)

    def _evict(self) -> None:
        """Drop routes from nodes whose pools, each rounded up, take more units than there are."""
        pools, layout = self._pools, self._layout
        self._recount()
        if layout.totals[EXCESS] > 0:
            _drop_excess(pools, self._guide, layout, np.argsort(layout.flow, kind="stable"))

    def _recount(self) -> None:
        """Rebuild the running totals, so that rounding errors cannot pile up."""
        layout = self._layout
        flow = layout.flow.copy()
        for array in (layout.flow, layout.load, layout.units, layout.score, layout.used, layout.totals):
            array[:] = 0.0
        _load(self._pools, self._guide, layout, flow)
        missing = self._wanted - np.bincount(layout.owner, flow, len(self._wanted))
        self._move.missing[:] = np.where(missing > 1e-9 * self._wanted, missing, 0.0)

    def _advance(self, work: int, temperature: float) -> int:
        """Search for this long, keeping the best layout seen. Return the number of moves tried."""
        layout, search, move, moves = self._layout, self._search, self._move, 0
        end = search.work[0] + work
        self._recount()
        while True:
            unserved, cost = move.missing.sum(), layout.totals[COST]
            simpler = np.count_nonzero(layout.flow) < len(self.best.flow)
            cheaper = cost <= self.cost * (1 + 1e-10 if simpler else 1 - 1e-10)
            if unserved < self.unserved * (1 - 1e-9) or (unserved <= self.unserved * (1 + 1e-12) and cheaper):
                self.best, self.cost, self.unserved = layout.routes(), cost, unserved
            if search.work[0] >= end:
                return moves
            record = min(self.cost, cost) * (1 - 1e-9)
            lacking = np.flatnonzero(move.missing)
            moves += _anneal(
                self._pools, self._guide, layout, search, move, lacking, temperature, record, end
            )

    def run(self, work: int, good_enough: float, run: Run, tally: Tally, heat: float = 1.0) -> None:
        """Cool down over ``work`` steps of search, faster if time is short, until the cost is low enough."""
        time_left, done = run.remaining, 0
        chunk = min(max(_CHUNK, 20 * len(self._layout.flow)), work // 20 + 1)
        while done < work and (self.unserved > 0 or self.cost > good_enough) and not run.over():
            # The clock counts only in the second half of the time, so it cannot sway a run that has enough.
            progress = max(done / work, 1 - 2 * run.remaining / time_left if np.isfinite(time_left) else 0.0)
            hot = _COLD + heat * (_HOT - _COLD)
            tally.iterations += self._advance(chunk, self._typical * hot * (_COLD / hot) ** progress)
            done += chunk
            run.show(tally, self.cost)


@inner
def _uniform(move: _Move) -> float:
    """Return a number in (0, 1) from Knuth's 64-bit linear congruential generator."""
    move.random[0] = move.random[0] * 6364136223846793005 + 1442695040888963407
    return (((move.random[0] >> 24) & 0xFFFFFFFFFF) + 0.5) / 2.0**40


@inner
def _below(move: _Move, bound: int) -> int:
    return int(_uniform(move) * bound)


@kernel
def _load(pools: Pools, guide: Guide, layout: Layout, flow: Floats) -> None:
    for slot in range(len(flow)):
        if flow[slot] > 0:
            shift(pools, guide, layout, slot, expand(pools.problem, layout, slot), flow[slot])


@kernel
def _drop_excess(pools: Pools, guide: Guide, layout: Layout, order: Ints) -> None:
    for slot in order:
        count, crowded = expand(pools.problem, layout, slot), False
        for pool in layout.pool[:count]:
            resource = pools.resource[pool]
            crowded |= layout.used[resource] > pools.limit[resource]
            crowded |= layout.units[pool] > pools.problem.capacity[pool]
        if crowded:
            shift(pools, guide, layout, slot, count, -layout.flow[slot])


@inner
def _change(
    pools: Pools, guide: Guide, layout: Layout, move: _Move, slot: int, count: int, flow: float
) -> None:
    move.slot[move.counts[0]], move.before[move.counts[0]] = slot, layout.flow[slot]
    move.counts[0] += 1
    shift(pools, guide, layout, slot, count, flow)
    _owe(move, layout.owner[slot], -flow)


@inner
def _owe(move: _Move, demand: int, flow: float) -> None:
    if move.pending[demand] == 0 and flow > 0:
        move.demands[move.counts[1]] = demand
        move.counts[1] += 1
    move.pending[demand] += flow


@inner
def _release(
    pools: Pools, guide: Guide, layout: Layout, move: _Move, pool: int, load: float, most: int
) -> int:
    """Take up to ``most`` random routes off a pool until it is ``load`` lighter. Return another of theirs."""
    slots, neighbour = len(layout.flow), pool
    begin, stride = _below(move, slots), 1 + _below(move, 7)
    exact = _uniform(move) < _TRIM
    for offset in range(stride):
        for index in range(offset, slots, stride):
            slot = index + begin - (slots if index + begin >= slots else 0)
            if not may_load(layout, slot, pool) or layout.flow[slot] == 0:
                continue
            count, amount, flow = expand(pools.problem, layout, slot), 0.0, layout.flow[slot]
            for at in range(count):
                amount = layout.amount[at] if layout.pool[at] == pool else amount
            if amount == 0:
                continue
            grain = _GRAIN * pools.problem.rate[layout.owner[slot]]
            if (exact or flow * amount > 1) and max(load / amount, grain) < flow - grain:
                flow = max(load / amount, grain)
            neighbour = layout.pool[_below(move, count)]
            _change(pools, guide, layout, move, slot, count, -flow)
            load, most = load - flow * amount, most - 1
            if layout.flow[slot] == 0 and _uniform(move) < _GATHER:
                _release_siblings(pools, guide, layout, move, layout.owner[slot])
            if load <= ROUNDING / 2 or most == 0:
                return neighbour
    return neighbour


@inner
def _release_siblings(pools: Pools, guide: Guide, layout: Layout, move: _Move, demand: int) -> None:
    for slot in range(layout.first[demand], layout.first[demand + 1]):
        if layout.flow[slot] > 0 and 2 * move.counts[0] < len(move.slot):
            _change(pools, guide, layout, move, slot, expand(pools.problem, layout, slot), -layout.flow[slot])


@inner
def _slot_for(layout: Layout, search: Search, move: _Move, demand: int, length: int) -> int:
    """Return the demand's slot that holds the route just found, or put it in a free one, or return -1."""
    free = -1
    for slot in range(layout.first[demand], layout.first[demand + 1]):
        same = layout.length[slot] == length
        for at in range(length):
            same = same and layout.steps[slot, at] == search.steps[at]
        if same:
            return slot
        vacant = layout.flow[slot] == 0
        for entry in range(move.counts[0]):
            vacant = vacant and move.slot[entry] != slot  # undoing the move would need its old route
        free = slot if vacant else free
    if free < 0 or length > layout.steps.shape[1]:
        return -1
    layout.length[free] = length
    for at in range(length):
        layout.steps[free, at] = search.steps[at]
    return free


@inner
def _place(
    pools: Pools, guide: Guide, layout: Layout, search: Search, move: _Move, demand: int, limit: float
) -> bool:
    """Route what is pending of a demand, in pieces if need be, keeping the score under ``limit``."""
    grain = _GRAIN * pools.problem.rate[demand]
    # Asking for a route for a part finds the gaps in paid units that the whole would not fit in.
    share = 0.2 + 0.5 * _uniform(move) if _uniform(move) < _SPLIT else 1.0
    for _ in range(6):
        pending = move.pending[demand]
        trial = min(pending, max(pending * share, grain))
        length = find_route(pools, guide, layout, search, demand, trial, limit - layout.totals[SCORE])
        if length < 0:
            if trial <= grain or (share < 0.3 and limit < np.inf):
                return False
            share /= 4
            continue
        slot = _slot_for(layout, search, move, demand, length)
        if slot < 0 or move.counts[0] == len(move.slot):
            return False
        count, flow = expand(pools.problem, layout, slot), pending
        for at in range(count):
            pool, amount = layout.pool[at], layout.amount[at]
            units = min(units_for(layout.load[pool] + trial * amount), pools.problem.capacity[pool])
            flow = min(flow, (units - layout.load[pool]) / amount)
        if flow >= pending * (1 - 1e-9):
            flow = pending
        elif limit < np.inf:
            flow = min(flow, pending - grain)
        if flow < min(grain, pending):
            return False
        _change(pools, guide, layout, move, slot, count, flow)
        if layout.totals[EXCESS] > 0:
            return False
        if flow == pending:
            return True
        share = 1.0
    return False


@kernel
def _anneal(
    pools: Pools,
    guide: Guide,
    layout: Layout,
    search: Search,
    move: _Move,
    lacking: Ints,
    temperature: float,
    record: float,
    end: int,
) -> int:
    """Try moves until the clock reaches ``end``, more is served or the cost beats ``record``. Count them."""
    moves, totals = 0, layout.totals
    while search.work[0] < end and totals[COST] >= record:
        moves += 1
        search.work[0] += 20 + len(layout.flow) // 32
        limit = totals[SCORE] - temperature * np.log(_uniform(move))
        move.counts[0], move.counts[1] = 0, 0
        pool = _below(move, len(layout.load))
        for _ in range(100):
            pool = pool if layout.units[pool] > 0 else _below(move, len(layout.load))
        load, most = layout.load[pool] - layout.units[pool] + 1, _MOST_RELEASED
        if _uniform(move) < _SHUFFLE:
            load, most = np.inf, 1 + _below(move, 3)
        for _ in range(4):
            pool = _release(pools, guide, layout, move, pool, load, most)
            load, most = np.inf, 1 + _below(move, 3)
            if _uniform(move) > _SPREAD:
                break
        if len(lacking) and _uniform(move) < 0.5:
            demand = lacking[_below(move, len(lacking))]
            _owe(move, demand, move.missing[demand])
        else:
            demand = -1
        if _reroute(pools, guide, layout, search, move, demand, limit):
            if demand >= 0:
                return moves
        else:
            for entry in range(move.counts[0] - 1, -1, -1):
                slot = move.slot[entry]
                count = expand(pools.problem, layout, slot)
                shift(pools, guide, layout, slot, count, move.before[entry] - layout.flow[slot])
                layout.flow[slot] = move.before[entry]
    return moves


@inner
def _reroute(
    pools: Pools, guide: Guide, layout: Layout, search: Search, move: _Move, extra: int, limit: float
) -> bool:
    """Place the pending demands in random order, and tell whether to keep the result.

    With an ``extra`` demand that was unserved, the move is kept if it serves more in all, at any cost.
    """
    demands, count, problem = move.demands, move.counts[1], pools.problem
    floor, lost, fine = 0.0, 0.0, True
    for demand in demands[:count]:
        floor += move.pending[demand] * search.ahead[search.client[demand], problem.source[demand]]
    for index in range(count):
        other = index + _below(move, count - index)
        demands[index], demands[other] = demands[other], demands[index]
        demand = demands[index]
        floor -= move.pending[demand] * search.ahead[search.client[demand], problem.source[demand]]
        allowed = limit - floor if extra < 0 else np.inf
        if fine and not _place(pools, guide, layout, search, move, demand, allowed):
            lost += move.pending[demand]
            fine = extra >= 0 and layout.totals[EXCESS] == 0 and lost <= move.missing[extra] * (1 + 1e-12)
    fine = fine and (
        layout.totals[SCORE] <= limit or (extra >= 0 and lost < move.missing[extra] * (1 - 1e-6))
    )
    if fine and extra >= 0:
        move.missing[extra] = 0.0
    for demand in demands[:count]:
        move.missing[demand] += move.pending[demand] if fine else 0.0
        move.pending[demand] = 0.0
    return fine
