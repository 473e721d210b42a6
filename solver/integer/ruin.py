"""The first half of a move: choosing routes to take out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solver.core.jit import inner, outlined
from solver.core.pools import ROUNDING, billed_units
from solver.integer.insertion import Insertion, find_route
from solver.integer.journal import Journal, below, change, may_release, slot_for, uniform
from solver.integer.recreate import PLACEMENT
from solver.integer.state import AnnealState, expand, has_capacity, may_load


class RuinParameters(NamedTuple):
    """How much a move takes out. Those marked *chance* are probabilities."""

    most_released: int = 6  # routes taken off a pool to make it lighter
    shuffle: float = 0.7  # chance: release a few of a pool's routes, whether or not that empties a unit
    close: float = 0.5  # chance, otherwise: empty all of a pool with a price list, to save its fixed charge
    spread: float = 0.25  # chance: go on to another pool of a route that was released
    trim: float = 0.5  # chance: release no more of a splittable route than is needed
    gather: float = 0.3  # chance: release a demand's other routes too
    prepay: float = 0.2  # chance: try a new unit nearby, which may pay for several demands but for no one
    most_surcharge: float = 2.0  # on a full pool, for a route that may eject others


RUIN = RuinParameters()


@inner
def ruin_pool(state: AnnealState, insertion: Insertion, journal: Journal) -> None:
    """Release routes from a random pool in use, and perhaps from pools along them."""
    pools, pool = state.pools, below(journal, len(state.load))
    for _ in range(100):
        pool = pool if state.units[pool] > 0 else below(journal, len(state.load))
    load, most = state.load[pool] - state.units[pool] + 1, RUIN.most_released
    if pools.divisible or uniform(journal) < RUIN.shuffle:
        load, most = np.inf, 1 + below(journal, 3)
    elif pools.start[pool] < pools.start[pool + 1] and uniform(journal) < RUIN.close:
        load = np.inf
    if not pools.divisible and uniform(journal) < RUIN.prepay:
        insertion.prepaid_unit[0] = _substitute(state, journal, pool)
        insertion.prepaid_from[0] = state.units[insertion.prepaid_unit[0]]
    for _ in range(4):
        pool = _release(state, journal, pool, load, most)
        load, most = np.inf, 1 + below(journal, 3)
        if uniform(journal) > RUIN.spread:
            break


@inner
def eject_for(state: AnnealState, insertion: Insertion, journal: Journal, demand: int) -> None:
    """Find a good route for all that is pending of a demand, and release whatever is in its way."""
    flow = journal.pending[demand]
    insertion.surcharge[0] = RUIN.most_surcharge * uniform(journal) ** 2
    length = find_route(state, insertion, demand, flow, np.inf)
    insertion.surcharge[0] = np.inf
    slot = slot_for(state, insertion, journal, demand, length) if length >= 0 else -1
    for at in range(expand(state, slot) if slot >= 0 else 0):
        pool, load = state.pool[at], state.load[state.pool[at]] + flow * state.amount[at]
        if not has_capacity(state, pool, billed_units(state.pools, load), 0.0):
            resource = state.pools.resource[pool]
            residual = state.pools.limit[resource] - state.used[resource] + state.units[pool]
            excess = load - min(residual, state.pools.problem.capacity[pool])
            _release(state, journal, pool, excess, RUIN.most_released)
            expand(state, slot)  # releasing has listed other routes in its place


@outlined
def release_demand(state: AnnealState, journal: Journal, demand: int) -> None:
    """Release all of a demand's routes."""
    for slot in range(state.first[demand], state.first[demand + 1]):
        if state.flow[slot] > 0 and may_release(journal):
            change(state, journal, slot, expand(state, slot), -state.flow[slot])


@outlined
def _release(state: AnnealState, journal: Journal, pool: int, load: float, most: int) -> int:
    """Take up to ``most`` random routes off a pool until it is ``load`` lighter. Return another of theirs."""
    problem, slots, neighbour = state.pools.problem, len(state.flow), pool
    begin, stride = below(journal, slots), 1 + below(journal, 7)
    trim = uniform(journal) < RUIN.trim
    rounding = 0.0 if state.pools.divisible else ROUNDING / 2
    for offset in range(stride):
        for index in range(offset, slots, stride):
            slot = index + begin - (slots if index + begin >= slots else 0)
            if not may_load(state, slot, pool) or state.flow[slot] == 0:
                continue
            count, amount, flow, demand = expand(state, slot), 0.0, state.flow[slot], state.owner[slot]
            for at in range(count):
                amount = state.amount[at] if state.pool[at] == pool else amount
            if amount == 0 or not may_release(journal):
                continue
            grain = PLACEMENT.grain * problem.rate[demand]
            needed = max(load / amount, grain)
            if (trim or flow * amount > 1) and needed < flow - grain and not problem.unsplittable[demand]:
                flow = needed
            neighbour = state.pool[below(journal, count)]
            change(state, journal, slot, count, -flow)
            load, most = load - flow * amount, most - 1
            if state.flow[slot] == 0 and uniform(journal) < RUIN.gather:
                release_demand(state, journal, demand)
            if load <= rounding or most == 0:
                return neighbour
    return neighbour


@inner
def _substitute(state: AnnealState, journal: Journal, pool: int) -> int:
    """Pick a pool that could stand in for this one: a link from the same node, or compute next door."""
    problem, links = state.pools.problem, len(state.pools.problem.tail)
    node = problem.tail[pool] if pool < links else state.pools.resource[pool] - links
    begin, end = problem.out_start[node], problem.out_start[node + 1]
    if begin == end:
        return -1
    link = problem.out_links[begin + below(journal, end - begin)]
    if pool < links:
        return link
    return problem.site_resource[below(journal, len(problem.site_resource)), problem.head[link]]
