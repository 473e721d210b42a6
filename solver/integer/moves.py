"""The annealer's moves: release some routes, place their flow again, and keep or undo the result."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solver.core.jit import inner, kernel
from solver.core.pools import NOISE, ROUNDING, Pools, units_for
from solver.core.problem import Floats, Ints
from solver.integer.insertion import RouteSearch, find_route
from solver.integer.state import COST, EXCESS, SCORE, AnnealState, SurrogateCost, expand, may_load, shift

_MOST_RELEASED = 6  # routes taken off a pool to empty its last unit
_GRAIN = 0.02  # the least share of a demand that a move splits off

# The chances that a move...
_SHUFFLE = 0.7  # releases a few of a pool's routes, whether or not that empties a unit
_SPREAD = 0.25  # goes on to another pool of a route that it released
_TRIM = 0.5  # releases no more of a route than emptying the unit takes
_GATHER = 0.3  # releases a demand's other routes too
_OPEN = 0.2  # tries a new unit nearby, which may pay for several demands though for no single one


class Move(NamedTuple):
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
    split: float  # the chance of looking for a route for part of a demand


def new_move(wanted: Floats) -> Move:
    """Make room for moves among demands that want these rates."""
    room = 256
    # Many demands fill units with no splitting, and every split costs switch rules.
    split = min(0.5, 2 / max(1, int(np.count_nonzero(wanted))))
    return Move(
        np.zeros(room, np.int64),
        np.zeros(room),
        np.zeros(room, np.int64),
        np.zeros(len(wanted)),
        np.zeros(2, np.int64),
        np.zeros(len(wanted)),
        np.ones(1, np.int64),
        split,
    )


@inner
def _uniform(move: Move) -> float:
    """Return a number in (0, 1) from Knuth's 64-bit linear congruential generator."""
    move.random[0] = move.random[0] * 6364136223846793005 + 1442695040888963407
    return (((move.random[0] >> 24) & 0xFFFFFFFFFF) + 0.5) / 2.0**40


@inner
def _below(move: Move, bound: int) -> int:
    return int(_uniform(move) * bound)


@inner
def _change(
    pools: Pools, surrogate: SurrogateCost, state: AnnealState, move: Move, slot: int, count: int, flow: float
) -> None:
    move.slot[move.counts[0]], move.before[move.counts[0]] = slot, state.flow[slot]
    move.counts[0] += 1
    shift(pools, surrogate, state, slot, count, flow)
    _owe(move, state.owner[slot], -flow)


@inner
def _owe(move: Move, demand: int, flow: float) -> None:
    if move.pending[demand] == 0 and flow > 0:
        move.demands[move.counts[1]] = demand
        move.counts[1] += 1
    move.pending[demand] += flow


@inner
def _release(
    pools: Pools, surrogate: SurrogateCost, state: AnnealState, move: Move, pool: int, load: float, most: int
) -> int:
    """Take up to ``most`` random routes off a pool until it is ``load`` lighter. Return another of theirs."""
    slots, neighbour = len(state.flow), pool
    begin, stride = _below(move, slots), 1 + _below(move, 7)
    exact = _uniform(move) < _TRIM
    for offset in range(stride):
        for index in range(offset, slots, stride):
            slot = index + begin - (slots if index + begin >= slots else 0)
            if not may_load(state, slot, pool) or state.flow[slot] == 0:
                continue
            count, amount, flow = expand(pools.problem, state, slot), 0.0, state.flow[slot]
            for at in range(count):
                amount = state.amount[at] if state.pool[at] == pool else amount
            if amount == 0:
                continue
            grain = _GRAIN * pools.problem.rate[state.owner[slot]]
            if (exact or flow * amount > 1) and max(load / amount, grain) < flow - grain:
                flow = max(load / amount, grain)
            neighbour = state.pool[_below(move, count)]
            _change(pools, surrogate, state, move, slot, count, -flow)
            load, most = load - flow * amount, most - 1
            if state.flow[slot] == 0 and _uniform(move) < _GATHER:
                _release_siblings(pools, surrogate, state, move, state.owner[slot])
            if load <= ROUNDING / 2 or most == 0:
                return neighbour
    return neighbour


@inner
def _release_siblings(
    pools: Pools, surrogate: SurrogateCost, state: AnnealState, move: Move, demand: int
) -> None:
    for slot in range(state.first[demand], state.first[demand + 1]):
        if state.flow[slot] > 0 and 2 * move.counts[0] < len(move.slot):
            _change(
                pools, surrogate, state, move, slot, expand(pools.problem, state, slot), -state.flow[slot]
            )


@inner
def _neighbour(pools: Pools, move: Move, pool: int) -> int:
    """Pick a pool that could stand in for this one: a link from the same node, or compute next door."""
    problem, links = pools.problem, len(pools.problem.tail)
    node = problem.tail[pool] if pool < links else pools.resource[pool] - links
    begin, end = problem.out_start[node], problem.out_start[node + 1]
    if begin == end:
        return -1
    link = problem.out_links[begin + _below(move, end - begin)]
    if pool < links:
        return link
    return problem.site_resource[_below(move, len(problem.site_resource)), problem.head[link]]


@inner
def _slot_for(state: AnnealState, search: RouteSearch, move: Move, demand: int, length: int) -> int:
    """Return the demand's slot that holds the route just found, or put it in a free one, or return -1."""
    free = -1
    for slot in range(state.first[demand], state.first[demand + 1]):
        same = state.length[slot] == length
        for at in range(length):
            same = same and state.steps[slot, at] == search.frontier.steps[at]
        if same:
            return slot
        vacant = state.flow[slot] == 0
        for entry in range(move.counts[0]):
            vacant = vacant and move.slot[entry] != slot  # undoing the move would need its old route
        free = slot if vacant else free
    if free < 0 or length > state.steps.shape[1]:
        return -1
    state.length[free] = length
    for at in range(length):
        state.steps[free, at] = search.frontier.steps[at]
    return free


@inner
def _place(
    pools: Pools,
    surrogate: SurrogateCost,
    state: AnnealState,
    search: RouteSearch,
    move: Move,
    demand: int,
    limit: float,
) -> bool:
    """Route what is pending of a demand, in pieces if need be, keeping the score under ``limit``."""
    grain = _GRAIN * pools.problem.rate[demand]
    # Asking for a route for a part finds the gaps in paid units that the whole would not fit in.
    share = 0.2 + 0.5 * _uniform(move) if _uniform(move) < move.split else 1.0
    for _ in range(6):
        pending = move.pending[demand]
        trial = min(pending, max(pending * share, grain))
        length = find_route(pools, surrogate, state, search, demand, trial, limit - state.totals[SCORE])
        if length < 0:
            if trial <= grain or (share < 0.3 and limit < np.inf):
                return False
            share /= 4
            continue
        slot = _slot_for(state, search, move, demand, length)
        if slot < 0 or move.counts[0] == len(move.slot):
            return False
        count, flow = expand(pools.problem, state, slot), pending
        for at in range(count):
            pool, amount = state.pool[at], state.amount[at]
            units = min(units_for(state.load[pool] + trial * amount), pools.problem.capacity[pool])
            flow = min(flow, (units * (1 - NOISE) - state.load[pool]) / amount)
        if flow >= pending * (1 - 1e-9):
            flow = pending
        elif limit < np.inf:
            flow = min(flow, pending - grain)
        if flow < min(grain, pending):
            return False
        _change(pools, surrogate, state, move, slot, count, flow)
        if state.totals[EXCESS] > 0:
            return False
        if flow == pending:
            return True
        share = 1.0
    return False


@kernel
def try_moves(
    pools: Pools,
    surrogate: SurrogateCost,
    state: AnnealState,
    search: RouteSearch,
    move: Move,
    lacking: Ints,
    temperature: float,
    record: float,
    end: int,
) -> int:
    """Try moves until the clock reaches ``end``, more is served or the cost beats ``record``. Count them."""
    moves, totals = 0, state.totals
    while search.work[0] < end and totals[COST] >= record:
        moves += 1
        search.work[0] += 20 + len(state.flow) // 32
        limit = totals[SCORE] - temperature * np.log(_uniform(move))
        move.counts[0], move.counts[1] = 0, 0
        pool = _below(move, len(state.load))
        for _ in range(100):
            pool = pool if state.units[pool] > 0 else _below(move, len(state.load))
        load, most = state.load[pool] - state.units[pool] + 1, _MOST_RELEASED
        if _uniform(move) < _SHUFFLE:
            load, most = np.inf, 1 + _below(move, 3)
        search.prepaid_unit[0] = _neighbour(pools, move, pool) if _uniform(move) < _OPEN else -1
        search.prepaid_unit[1] = state.units[search.prepaid_unit[0]] + 1
        for _ in range(4):
            pool = _release(pools, surrogate, state, move, pool, load, most)
            load, most = np.inf, 1 + _below(move, 3)
            if _uniform(move) > _SPREAD:
                break
        if len(lacking) and _uniform(move) < 0.5:
            demand = lacking[_below(move, len(lacking))]
            _owe(move, demand, move.missing[demand])
        else:
            demand = -1
        if _reroute(pools, surrogate, state, search, move, demand, limit):
            if demand >= 0:
                return moves
        else:
            for entry in range(move.counts[0] - 1, -1, -1):
                slot = move.slot[entry]
                count = expand(pools.problem, state, slot)
                shift(pools, surrogate, state, slot, count, move.before[entry] - state.flow[slot])
                state.flow[slot] = move.before[entry]
    return moves


@inner
def _reroute(
    pools: Pools,
    surrogate: SurrogateCost,
    state: AnnealState,
    search: RouteSearch,
    move: Move,
    extra: int,
    limit: float,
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
        if fine and not _place(pools, surrogate, state, search, move, demand, allowed):
            lost += move.pending[demand]
            fine = extra >= 0 and state.totals[EXCESS] == 0 and lost <= move.missing[extra] * (1 + 1e-12)
    fine = fine and (state.totals[SCORE] <= limit or (extra >= 0 and lost < move.missing[extra] * (1 - 1e-6)))
    if fine and extra >= 0:
        move.missing[extra] = 0.0
    for demand in demands[:count]:
        move.missing[demand] += move.pending[demand] if fine else 0.0
        move.pending[demand] = 0.0
    return fine
