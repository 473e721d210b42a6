"""The second half of a move: placing the flow that was taken out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solver.core.jit import inner, outlined
from solver.core.pools import NOISE, units_for
from solver.integer.insertion import Insertion, find_route
from solver.integer.journal import CHANGES, Journal, change, slot_for, uniform
from solver.integer.state import SCORE, VIOLATIONS, AnnealState, expand


class PlacementParameters(NamedTuple):
    """How hard to look for residual capacity."""

    grain: float = 0.02  # the least share of a demand that gets a route of its own
    searches: int = 6  # the most for one demand in one move
    # Each move tries to split about this many demands' worth. Many demands fill units with no splitting,
    # and every split costs switch rules, so the chance for each falls with their number.
    splits: float = 2.0


PLACEMENT = PlacementParameters()


@inner
def place(state: AnnealState, insertion: Insertion, journal: Journal, demand: int, limit: float) -> bool:
    """Route what is pending of a demand, keeping the score under ``limit``. Tell whether all of it fits.

    With no limit, as much is placed as fits.
    """
    if state.pools.problem.unsplittable[demand]:
        return _place_whole(state, insertion, journal, demand, limit)
    return _place_in_pieces(state, insertion, journal, demand, limit)


@inner
def _place_whole(
    state: AnnealState, insertion: Insertion, journal: Journal, demand: int, limit: float
) -> bool:
    """Use one route. If none has capacity for all and there is no limit, bisect for the widest."""
    pending = too_much = trial = journal.pending[demand]
    slot, flow = -1, 0.0
    for _ in range(PLACEMENT.searches if limit == np.inf else 1):
        length = find_route(state, insertion, demand, trial, limit - state.totals[SCORE])
        if length >= 0:
            slot = slot_for(state, insertion, journal, demand, length)
            flow = _fits_on(state, expand(state, slot), pending, pending) if slot >= 0 else 0.0
        if flow == pending:
            break
        too_much = trial if flow < trial else too_much
        trial = (flow + too_much) / 2 if flow > 0 else too_much / 4
    least = pending if limit < np.inf else pending * 1e-4
    if flow < least or journal.counts[CHANGES] == len(journal.slot):
        return False
    change(state, journal, slot, expand(state, slot), flow)
    return flow == pending and state.totals[VIOLATIONS] == 0


@inner
def _place_in_pieces(
    state: AnnealState, insertion: Insertion, journal: Journal, demand: int, limit: float
) -> bool:
    rate = state.pools.problem.rate
    grain = PLACEMENT.grain * rate[demand]
    # Asking for a route for a part finds the gaps in paid units that the whole would not fit in.
    tries_part = limit < np.inf and uniform(journal) < min(0.5, PLACEMENT.splits / len(rate))
    share = 0.2 + 0.5 * uniform(journal) if tries_part else 1.0
    for _ in range(PLACEMENT.searches):
        pending = journal.pending[demand]
        trial = min(pending, max(pending * share, grain))
        length = find_route(state, insertion, demand, trial, limit - state.totals[SCORE])
        if length < 0:
            if trial <= grain or (share < 0.3 and limit < np.inf):
                return False
            share /= 4
            continue
        slot = slot_for(state, insertion, journal, demand, length)
        if slot < 0 or journal.counts[CHANGES] == len(journal.slot):
            return False
        count = expand(state, slot)
        flow = _fits_on(state, count, trial, pending)
        if flow < pending and limit < np.inf:
            flow = min(flow, pending - grain)
        if flow < min(grain, pending):
            return False
        change(state, journal, slot, count, flow)
        if state.totals[VIOLATIONS] > 0:
            return False
        if flow == pending:
            return True
        share = 1.0
    return False


@outlined
def _fits_on(state: AnnealState, count: int, trial: float, most: float) -> float:
    """Return how much, up to ``most``, fits on the route just listed, in the units that ``trial`` buys."""
    pools, flow = state.pools, most
    for at in range(count):
        pool, amount = state.pool[at], state.amount[at]
        resource, units = pools.resource[pool], pools.problem.capacity[pool]
        spare = pools.limit[resource] - state.used[resource]
        if pools.divisible:
            together = 0.0
            for other in range(count):
                together += state.amount[other] * (pools.resource[state.pool[other]] == resource)
            flow = min(flow, spare / together)
        else:
            units = min(units, state.units[pool] + spare, units_for(state.load[pool] + trial * amount))
        flow = min(flow, (units * (1 - NOISE) - state.load[pool]) / amount)
    return most if flow >= most * (1 - 1e-9) else flow
