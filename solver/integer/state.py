"""The annealer's state: routes that can be changed one at a time, with their units and cost kept current."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.core.jit import inner, kernel, outlined
from solver.core.pools import Pools, billed_units, exceeds, price_of
from solver.core.problem import Floats, Ints, starts
from solver.core.routes import Routes

_WORDS = 4  # of a slot's signature

# Positions in ``AnnealState.totals``: the bill, the surrogate cost, and the number of capacities exceeded
COST, SCORE, VIOLATIONS = range(3)


class SurrogateCost(NamedTuple):
    """What the annealer minimises. Its value is called the *score*.

    The bill falls only when a unit is entirely free, so it cannot show that a move is a step on the way.
    The surrogate therefore mixes the bill with a price on load.
    """

    load_price: Floats  # by pool: the score of a unit of load
    bill_weight: Floats  # by pool: the score of a unit of money
    emptiness: float  # the share of the last unit's price that is forgiven as it empties
    route: float  # the score of having a route at all


class AnnealState(NamedTuple):
    """Demand ``d`` owns the slots ``first[d]:first[d + 1]``, each of which can hold a route."""

    pools: Pools
    surrogate: SurrogateCost
    first: Ints
    # By slot
    owner: Ints
    flow: Floats
    length: Ints
    steps: NDArray[np.int32]
    signature: Ints  # by word and slot: a Bloom filter of the pools that the route loads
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


def new_state(pools: Pools, surrogate: SurrogateCost, routes: Routes, spare_slots: int = 3) -> AnnealState:
    """Put routes, in order of demand, into slots, with spare ones for routes on trial.

    Loads and totals stay zero until ``recount``.
    """
    problem, length = pools.problem, np.diff(routes.start)
    counts = np.bincount(routes.owner, minlength=len(problem.rate))
    first = starts(counts + spare_slots * (problem.rate > 0))
    # With no routes to go by, allow each stage a generous path across a network of this size.
    expected = length.max() if len(length) else 4 * int(problem.node_count**0.5) * problem.size.shape[1]
    longest = min(problem.longest_route, 2 * expected + 32)
    state = AnnealState(
        pools,
        surrogate,
        first,
        owner=np.repeat(np.arange(len(counts)), np.diff(first)),
        flow=np.zeros(first[-1]),
        length=np.zeros(first[-1], np.int64),
        steps=np.zeros((first[-1], max(longest, length.max(initial=0))), np.int32),
        signature=np.zeros((_WORDS, first[-1]), np.int64),
        load=np.zeros(len(pools.resource)),
        units=np.zeros(len(pools.resource)),
        score=np.zeros(len(pools.resource)),
        used=np.zeros(len(pools.limit)),
        totals=np.zeros(3),
        pool=np.zeros(len(pools.resource), np.int64),
        amount=np.zeros(len(pools.resource)),
    )
    slots = np.arange(len(length)) + (first - starts(counts))[routes.owner]
    state.flow[slots], state.length[slots] = routes.flow, length
    position = np.arange(len(routes.steps)) - np.repeat(routes.start[:-1], length)
    state.steps[np.repeat(slots, length), position] = routes.steps
    return state


def recount(state: AnnealState) -> None:
    """Work out the loads and totals from the flows alone, so that rounding errors cannot pile up."""
    flow = state.flow.copy()
    for array in (state.flow, state.load, state.units, state.score, state.used, state.totals):
        array[:] = 0.0
    _load(state, flow)


@kernel
def _load(state: AnnealState, flow: Floats) -> None:
    for slot in range(len(flow)):
        if flow[slot] > 0:
            shift(state, slot, expand(state, slot), flow[slot])


@inner
def score_of(state: AnnealState, pool: int, load: float, units: float) -> float:
    """Return the surrogate cost of a pool with this load in these units."""
    if units == 0:
        return 0.0
    pools, surrogate = state.pools, state.surrogate
    price = price_of(pools, pool, units)
    forgiven = surrogate.emptiness * (units - load) ** 2 * (price - price_of(pools, pool, units - 1))
    return surrogate.bill_weight[pool] * (price - forgiven) + surrogate.load_price[pool] * load


@inner
def has_capacity(state: AnnealState, pool: int, units: float, reserved: float) -> bool:
    """Tell whether a pool may have ``units``, while ``reserved`` more go to the other pools of its node."""
    pools = state.pools
    together = state.used[pools.resource[pool]] + reserved + units - state.units[pool]
    return not (
        exceeds(pools, units, pools.problem.capacity[pool])
        or exceeds(pools, together, pools.limit[pools.resource[pool]])
    )


@outlined
def expand(state: AnnealState, slot: int) -> int:
    """List what a unit of the slot's flow takes from each pool, and return the length of the list."""
    problem = state.pools.problem
    service, reply = problem.service[state.owner[slot]], problem.reply[state.owner[slot]]
    links, stage, count = len(problem.tail), 0, 0
    for word in range(_WORDS):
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
                state.signature[(pool >> 6) & (_WORDS - 1), slot] |= 1 << (pool & 63)
            state.amount[at] += amount
    return count


@inner
def may_load(state: AnnealState, slot: int, pool: int) -> bool:
    """Tell cheaply whether the slot's route may load the pool; a yes can be wrong on large networks."""
    return state.signature[(pool >> 6) & (_WORDS - 1), slot] & (1 << (pool & 63)) != 0


@outlined
def shift(state: AnnealState, slot: int, count: int, flow: float) -> None:
    """Add ``flow``, of either sign, to the slot that ``expand`` has just listed."""
    pools, totals, before = state.pools, state.totals, state.flow[slot]
    state.flow[slot] += flow
    totals[SCORE] += state.surrogate.route * (np.sign(state.flow[slot]) - np.sign(before))
    for at in range(count):
        pool = state.pool[at]
        state.load[pool] += flow * state.amount[at]
        units, old = billed_units(pools, state.load[pool]), state.units[pool]
        if units != old:
            totals[VIOLATIONS] -= _violations(state, pool)
            totals[COST] += price_of(pools, pool, units) - price_of(pools, pool, old)
            state.used[pools.resource[pool]] += units - old
            state.units[pool] = units
            totals[VIOLATIONS] += _violations(state, pool)
        score = score_of(state, pool, state.load[pool], units)
        totals[SCORE] += score - state.score[pool]
        state.score[pool] = score


@inner
def _violations(state: AnnealState, pool: int) -> int:
    """Count which are exceeded of the pool's own capacity and that of its link or node."""
    pools, resource = state.pools, state.pools.resource[pool]
    own = exceeds(pools, state.units[pool], pools.problem.capacity[pool])
    return int(own) + int(exceeds(pools, state.used[resource], pools.limit[resource]))
