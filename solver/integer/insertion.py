"""Cheapest insertion: the route that adds least to the surrogate cost and keeps its delay bound.

The search is that of ``core.route_search``. Here a step costs what it adds to the score,
which depends on the size of the flow and on the capacity left in units that are already paid for.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solver.core.jit import inner, spliced
from solver.core.pools import billed_units, exceeds, price_of
from solver.core.pricing import Pricer
from solver.core.problem import Floats, Ints, Problem
from solver.core.route_search import Query, Search, a_star, new_search
from solver.integer.state import AnnealState, has_capacity, score_of


class Insertion(NamedTuple):
    """What the searches of one annealing run share."""

    ahead: Floats  # by client, and by stage and node: the least score of a unit of flow from there on
    client: Ints  # by demand
    paths: Search  # whose ``work`` is the annealer's clock
    # Each of these holds one number.
    prepaid_unit: Ints  # a pool whose next unit the search takes as paid for, or -1
    prepaid_from: Floats  # the units that this pool had when the move began
    surcharge: Floats  # what a step pays to enter a full pool, in multiples of the score of its load


def new_insertion(state: AnnealState) -> Insertion:
    """Work out how far each stage and node is from each target, counting only the score of load."""
    price, problem = state.surrogate.load_price, state.pools.problem
    pricer = Pricer(problem._replace(price=price, site_price=price[problem.site_resource]))
    weights = pricer.weights(np.zeros(len(price)))
    ahead = np.zeros((sum(len(block.target) for block in pricer.blocks), problem.longest_route))
    client, first = np.zeros(len(problem.rate), np.int64), 0
    for block in pricer.blocks:
        distances = pricer.distances(block, weights).reshape(-1, len(block.target))
        ahead[first : first + len(block.target), : len(distances)] = distances.T
        client[block.demands] = first + block.column
        first += len(block.target)
    return Insertion(
        ahead, client, new_search(problem), np.full(1, -1, np.int64), np.zeros(1), np.full(1, np.inf)
    )


@inner
def least_score(state: AnnealState, insertion: Insertion, demand: int) -> float:
    """Return a lower bound on what a unit of the demand's flow adds to the score."""
    return insertion.ahead[insertion.client[demand], state.pools.problem.source[demand]]


@spliced
def find_route(state: AnnealState, insertion: Insertion, demand: int, flow: float, allowance: float) -> int:
    """Put the best route for ``flow`` in ``insertion.paths.steps``, and return its length.

    Returns -1 if no route has capacity, is in time, and adds at most ``allowance`` to the score.
    """
    query = Query(demand, insertion.ahead[insertion.client[demand]], flow, 1.0, allowance)
    return _search(state.pools.problem, (state, insertion), query, insertion.paths)[0]


@spliced
def _step_score(
    problem: Problem, prices: tuple[AnnealState, Insertion], query: Query, path: int, stage: int, step: int
) -> float:
    state, insertion = prices
    demand, flow = query.demand, query.flow
    if step < len(problem.tail):
        return _link_score(state, insertion, demand, flow, np.int64(path), np.int64(stage), np.int64(step))
    return _site_score(
        state, insertion, demand, flow, np.int64(path), np.int64(stage), step - len(problem.tail)
    )


_search = a_star(_step_score)


@inner
def _link_score(
    state: AnnealState, insertion: Insertion, demand: int, flow: float, path: int, stage: int, link: int
) -> float:
    """Return the score of extending a path by a link, replies included."""
    problem, score = state.pools.problem, 0.0
    service = problem.service[demand]
    for direction in range(2 if problem.symmetric[service] else 1):
        pool = problem.reverse[link] if direction else link
        if pool < 0:
            return np.inf
        size = problem.reply[demand] if direction else problem.size[service, stage]
        load, earlier = flow * size * problem.link_need[pool], 0.0
        # A route may cross a link once in each stage. Splittable flow that then finds no capacity is simply
        # cut short, but a whole flow must know. Looking back is slow, so only a nearly full link gets it.
        if stage and problem.unsplittable[demand]:
            tight = state.load[pool] + 2 * (stage + 1) * load > problem.capacity[pool]
            earlier = flow * _carried_before(state, insertion.paths, demand, path, pool) if tight else 0.0
        score += _added_score(state, insertion, pool, earlier, load, 0.0)
    return score


@inner
def _carried_before(state: AnnealState, paths: Search, demand: int, path: int, link: int) -> float:
    """Return what a unit of flow along a path has already put on a link."""
    problem, size = state.pools.problem, 0.0
    while path:
        if paths.step[path] == link:
            size += problem.size[problem.service[demand], paths.state[path] // (len(problem.out_start) - 1)]
        elif paths.step[path] == problem.reverse[link]:
            size += problem.reply[demand]
        path = paths.parent[path]
    return size * problem.link_need[link]


@inner
def _site_score(
    state: AnnealState, insertion: Insertion, demand: int, flow: float, path: int, stage: int, node: int
) -> float:
    """Return the score of running the next function at a node, on top of those that the path ran there."""
    problem, paths = state.pools.problem, insertion.paths
    links, service, reply = len(problem.tail), problem.service[demand], problem.reply[demand]
    function = problem.chain[service, stage]
    pool = problem.site_resource[function, node]
    if pool < 0:
        return np.inf
    load = flow * (problem.size[service, stage] + reply) * problem.site_need[function, node]
    earlier, reserved = 0.0, 0.0
    while stage > 0 and (paths.step[path] >= links or problem.unsplittable[demand]):
        stage -= paths.step[path] >= links
        if paths.step[path] == links + node:
            function = problem.chain[service, stage]
            other = problem.site_resource[function, node]
            taken = flow * (problem.size[service, stage] + reply) * problem.site_need[function, node]
            if other == pool:
                earlier += taken
            else:
                reserved += billed_units(state.pools, state.load[other] + taken) - state.units[other]
        path = paths.parent[path]
    return _added_score(state, insertion, pool, earlier, load, reserved)


@inner
def _added_score(
    state: AnnealState, insertion: Insertion, pool: int, earlier: float, load: float, reserved: float
) -> float:
    """Return the score that ``load`` adds to a pool.

    The same route has already put ``earlier`` on the pool, and ``reserved`` units on others of its node.
    """
    pools, least = state.pools, state.surrogate.load_price[pool] * load
    before, old_units, old_score = state.load[pool] + earlier, state.units[pool], state.score[pool]
    if earlier > 0:
        old_units = billed_units(pools, before)
        old_score = score_of(state, pool, before, old_units)
    units = billed_units(pools, before + load)
    score = score_of(state, pool, before + load, units) - old_score
    if units > old_units and not has_capacity(state, pool, units, reserved):
        if least == 0 or exceeds(pools, earlier + load, pools.problem.capacity[pool]):
            return np.inf
        return least * (1 + insertion.surcharge[0])
    paid = insertion.prepaid_from[0]
    if pool == insertion.prepaid_unit[0] and old_units <= paid < units:
        prepaid = price_of(pools, pool, paid + 1) - price_of(pools, pool, paid)
        return max(score - state.surrogate.bill_weight[pool] * prepaid, least)
    return max(score, 0.0)
