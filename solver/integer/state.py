"""Routes that can be changed one at a time, with the whole units that they need kept up to date."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.core.jit import inner
from solver.core.pools import Pools, price_of, units_for
from solver.core.problem import Floats, Ints, Problem, starts
from solver.core.routes import Routes

_SPARE_SLOTS = 3  # by demand, for routes on trial
WORDS = 4  # of a slot's signature

# Positions in ``AnnealState.totals``
COST, SCORE, EXCESS = range(3)


class SurrogateCost(NamedTuple):
    """A smoothed cost that rewards progress towards freeing a unit, which the bill does only at the end."""

    value: Floats  # by pool: the score of a unit of load
    bill: float  # the weight of the bill itself
    emptiness: float  # the share of the last unit's price that is forgiven as it empties
    route: float  # the score of having a route at all


class AnnealState(NamedTuple):
    """Demand ``d`` owns the slots ``first[d]:first[d + 1]``, each of which can hold a route."""

    first: Ints
    # By slot
    owner: Ints
    flow: Floats
    length: Ints
    steps: NDArray[np.int32]
    signature: Ints  # by word and slot: one bit for each pool that the route loads; pools may share bits
    # By pool
    load: Floats
    units: Floats
    score: Floats
    used: Floats  # by link and node: the units of all its pools
    totals: Floats
    # The slot that ``expand`` saw last: a unit of its flow takes amount[i] of pool[i].
    pool: Ints
    amount: Floats

    def routes(self) -> Routes:
        """Return a copy of the routes in use."""
        slots = np.flatnonzero(self.flow > 0)
        length = self.length[slots]
        steps = self.steps[slots][np.arange(self.steps.shape[1]) < length[:, None]]
        return Routes(self.owner[slots], self.flow[slots], starts(length), steps.astype(np.int64))


def new_state(pools: Pools, routes: Routes) -> AnnealState:
    """Put routes, in order of demand, into slots. Loads and totals stay zero until ``recount``."""
    problem, length = pools.problem, np.diff(routes.start)
    counts = np.bincount(routes.owner, minlength=len(problem.rate))
    first = starts(counts + _SPARE_SLOTS * (problem.rate > 0))
    longest = min(problem.longest_route, 2 * length.max(initial=0) + 32)
    state = AnnealState(
        first,
        np.repeat(np.arange(len(counts)), np.diff(first)),
        np.zeros(first[-1]),
        np.zeros(first[-1], np.int64),
        np.zeros((first[-1], max(longest, length.max(initial=0))), np.int32),
        np.zeros((WORDS, first[-1]), np.int64),
        np.zeros(len(pools.resource)),
        np.zeros(len(pools.resource)),
        np.zeros(len(pools.resource)),
        np.zeros(len(pools.limit)),
        np.zeros(3),
        np.zeros(len(pools.resource), np.int64),
        np.zeros(len(pools.resource)),
    )
    slots = np.arange(len(length)) + (first - starts(counts))[routes.owner]
    state.flow[slots], state.length[slots] = routes.flow, length
    position = np.arange(len(routes.steps)) - np.repeat(routes.start[:-1], length)
    state.steps[np.repeat(slots, length), position] = routes.steps
    return state


@inner
def score_of(pools: Pools, surrogate: SurrogateCost, pool: int, load: float, units: float) -> float:
    """Return the smoothed cost of a pool with this load in these units."""
    if units == 0:
        return 0.0
    price = price_of(pools, pool, units)
    forgiven = surrogate.emptiness * (units - load) ** 2 * (price - price_of(pools, pool, units - 1))
    return surrogate.bill * (price - forgiven) + surrogate.value[pool] * load


@inner
def expand(problem: Problem, state: AnnealState, slot: int) -> int:
    """List what a unit of the slot's flow takes from each pool, and return the length of the list."""
    service, reply = problem.service[state.owner[slot]], problem.reply[state.owner[slot]]
    links, stage, count = len(problem.tail), 0, 0
    for word in range(WORDS):
        state.signature[word, slot] = 0
    for index in range(state.length[slot]):
        step, size = np.int64(state.steps[slot, index]), problem.size[service, stage]
        for direction in range(2 if step < links and reply > 0 else 1):
            if step >= links:
                function = problem.chain[service, stage]
                pool = problem.site_resource[function, step - links]
                amount = (size + reply) * problem.site_need[function, step - links]
                stage += 1
            else:
                pool = problem.reverse[step] if direction else step
                amount = (reply if direction else size) * problem.link_need[pool]
            if amount == 0:
                continue
            at = 0 if may_load(state, slot, pool) else count
            while at < count and state.pool[at] != pool:
                at += 1
            if at == count:
                state.pool[at], state.amount[at], count = pool, 0.0, count + 1
                state.signature[(pool >> 6) & (WORDS - 1), slot] |= 1 << (pool & 63)
            state.amount[at] += amount
    return count


@inner
def may_load(state: AnnealState, slot: int, pool: int) -> bool:
    """Tell cheaply whether the slot's route may load the pool; a yes can be wrong on large networks."""
    return state.signature[(pool >> 6) & (WORDS - 1), slot] & (1 << (pool & 63)) != 0


@inner
def shift(
    pools: Pools, surrogate: SurrogateCost, state: AnnealState, slot: int, count: int, flow: float
) -> None:
    """Add ``flow``, of either sign, to the slot that ``expand`` has just listed."""
    totals, before = state.totals, state.flow[slot]
    state.flow[slot] += flow
    totals[SCORE] += surrogate.route * (np.sign(state.flow[slot]) - np.sign(before))
    for at in range(count):
        pool = state.pool[at]
        state.load[pool] += flow * state.amount[at]
        units, old = units_for(state.load[pool]), state.units[pool]
        if units != old:
            resource, most = pools.resource[pool], pools.problem.capacity[pool]
            over = state.used[resource] - pools.limit[resource]
            totals[EXCESS] += max(over + units - old, 0.0) - max(over, 0.0)
            totals[EXCESS] += max(units - most, 0.0) - max(old - most, 0.0)
            totals[COST] += price_of(pools, pool, units) - price_of(pools, pool, old)
            state.used[resource] += units - old
            state.units[pool] = units
        score = score_of(pools, surrogate, pool, state.load[pool], units)
        totals[SCORE] += score - state.score[pool]
        state.score[pool] = score
