"""The annealer's moves, by ruin and recreate: release some routes, place their flow again, keep or undo."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solver.core.jit import inner, kernel, outlined
from solver.core.problem import Ints
from solver.integer.insertion import Insertion, least_score
from solver.integer.journal import CHANGES, OWED, Journal, below, owe, undo, uniform
from solver.integer.recreate import place
from solver.integer.ruin import eject_for, release_demand, ruin_pool
from solver.integer.state import COST, SCORE, VIOLATIONS, AnnealState


class MoveParameters(NamedTuple):
    """The chances of each kind of move."""

    serve: float = 0.5  # also try to serve a demand that lacks something, if any does
    eject: float = 0.5  # give a whole flow a better route by ejecting others; with divisible resources only


_MOVES = MoveParameters()


@kernel
def try_moves(
    state: AnnealState,
    insertion: Insertion,
    journal: Journal,
    lacking: Ints,
    temperature: float,
    record: float,
    end: int,
) -> int:
    """Try moves until the clock reaches ``end``, more is served or the cost beats ``record``. Count them."""
    moves, problem = 0, state.pools.problem
    while insertion.paths.work[0] < end and state.totals[COST] >= record:
        moves += 1
        insertion.paths.work[0] += 20 + len(state.flow) // 32
        limit = state.totals[SCORE] - temperature * np.log(uniform(journal))
        serves = len(lacking) > 0 and uniform(journal) < _MOVES.serve
        demand = lacking[below(journal, len(lacking))] if serves else below(journal, len(problem.rate))
        _begin(insertion, journal)
        ejects = problem.unsplittable[demand] and (serves or state.pools.divisible)
        ejects = ejects and uniform(journal) < _MOVES.eject
        if ejects or (serves and problem.unsplittable[demand]):
            release_demand(state, journal, demand)
        if serves:
            owe(journal, demand, journal.missing[demand])
        ejects = ejects and journal.counts[OWED] > 0
        if ejects:
            eject_for(state, insertion, journal, demand)
        else:
            ruin_pool(state, insertion, journal)
        kept = _settle(state, insertion, journal, demand if serves else -1, limit, np.inf, int(ejects))
        if kept and serves:
            break
    return moves


@kernel
def reinsert(state: AnnealState, insertion: Insertion, journal: Journal, demands: Ints) -> None:
    """Give each demand in turn its best route, if that serves more, or scores less for no higher bill."""
    for demand in demands:
        limit, bill = state.totals[SCORE] * (1 - 1e-12), state.totals[COST] * (1 + 1e-12)
        serves = journal.missing[demand] > 0
        _begin(insertion, journal)
        if state.pools.problem.unsplittable[demand] or not serves:
            release_demand(state, journal, demand)
        owe(journal, demand, journal.missing[demand])
        _settle(state, insertion, journal, demand if serves else -1, limit, bill, np.int64(0))


@inner
def _begin(insertion: Insertion, journal: Journal) -> None:
    journal.counts[CHANGES], journal.counts[OWED], insertion.prepaid_unit[0] = 0, 0, -1


@outlined
def _settle(
    state: AnnealState,
    insertion: Insertion,
    journal: Journal,
    lacking: int,
    limit: float,
    bill: float,
    in_order: int,
) -> bool:
    """Place the demands that are owed, the first ``in_order`` first and the rest in random order.

    The move is kept if the score stays under ``limit`` and the cost under ``bill``. If it took in a
    ``lacking`` demand and serves more in all, it is kept at any cost. Tell whether it was kept.
    """
    owed, count, pending = journal.owed, journal.counts[OWED], journal.pending
    # What the move may leave unplaced and still serve as much as before
    may_lose = journal.missing[lacking] if lacking >= 0 else 0.0
    still_to_add, lost, possible = 0.0, 0.0, True
    for demand in owed[:count]:
        still_to_add += pending[demand] * least_score(state, insertion, demand)
    for index in range(count):
        other = index if index < in_order else index + below(journal, count - index)
        owed[index], owed[other] = owed[other], owed[index]
        demand = owed[index]
        still_to_add -= pending[demand] * least_score(state, insertion, demand)
        allowed = limit - still_to_add if lacking < 0 else np.inf
        if possible and not place(state, insertion, journal, demand, allowed):
            lost += pending[demand]
            possible = lacking >= 0 and state.totals[VIOLATIONS] == 0 and lost <= may_lose * (1 + 1e-12)
    cheap_enough = state.totals[SCORE] <= limit and state.totals[COST] <= bill
    kept = possible and (cheap_enough or lost < may_lose * (1 - 1e-6))
    if kept and lacking >= 0:
        journal.missing[lacking] = 0.0
    for demand in owed[:count]:
        journal.missing[demand] += pending[demand] if kept else 0.0
        pending[demand] = 0.0
    if not kept:
        undo(state, journal)
    return kept
