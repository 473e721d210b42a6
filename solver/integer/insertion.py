"""The route that adds least to a state's smoothed cost, by A* over stages and nodes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solver.core.frontier import Frontier, begin_at, new_frontier, reach, retrace, visit
from solver.core.jit import inner
from solver.core.pools import Pools, units_for
from solver.core.pricing import Pricer
from solver.core.problem import Floats, Ints
from solver.core.weights import UNREACHABLE
from solver.integer.state import AnnealState, SurrogateCost, score_of


class RouteSearch(NamedTuple):
    """What the searches of one state share."""

    # By client and vertex: the least score of a unit of flow from there on
    ahead: Floats
    client: Ints  # by demand
    frontier: Frontier
    work: Ints  # one number: the steps tried so far, which is the search's clock
    prepaid_unit: Ints  # a pool, or -1, and the units up to which the search takes it as paid for


def prepare_search(pools: Pools, surrogate: SurrogateCost) -> RouteSearch:
    """Work out how far each vertex is from each target, counting only the score of load."""
    problem = pools.problem._replace(
        price=surrogate.value, site_price=surrogate.value[pools.problem.site_resource]
    )
    pricer, vertices = Pricer(problem), problem.longest_route
    weights = pricer.weights(np.zeros(len(surrogate.value)))
    ahead = np.zeros((sum(len(block.target) for block in pricer.blocks), vertices))
    client, first = np.zeros(len(problem.rate), np.int64), 0
    for block in pricer.blocks:
        labels = pricer.label(block, weights).reshape(-1, len(block.target))
        ahead[first : first + len(block.target), : len(labels)] = labels.T
        client[block.demands] = first + block.column
        first += len(block.target)
    return RouteSearch(ahead, client, new_frontier(problem), np.zeros(1, np.int64), np.full(2, -1, np.int64))


@inner
def _added(
    pools: Pools,
    surrogate: SurrogateCost,
    state: AnnealState,
    search: RouteSearch,
    pool: int,
    load: float,
    reserved: float,
) -> float:
    """Return the score that ``load`` more would add to a pool, given ``reserved`` units of its node."""
    load += state.load[pool]
    units, resource = units_for(load), pools.resource[pool]
    if units > state.units[pool]:
        together = state.used[resource] + reserved + units - state.units[pool]
        if units > pools.problem.capacity[pool] or together > pools.limit[resource]:
            return np.inf
        if pool == search.prepaid_unit[0] and units <= search.prepaid_unit[1]:
            return surrogate.value[pool] * (load - state.load[pool])
    return max(score_of(pools, surrogate, pool, load, units) - state.score[pool], 0.0)


@inner
def _processing(
    pools: Pools,
    surrogate: SurrogateCost,
    state: AnnealState,
    search: RouteSearch,
    demand: int,
    flow: float,
    stage: int,
    node: int,
) -> float:
    """Return the score of the next function here, on top of those that the route has just run here."""
    problem, nodes = pools.problem, len(pools.problem.out_start) - 1
    service, reply = problem.service[demand], problem.reply[demand]
    pool = problem.site_resource[problem.chain[service, stage], node]
    if pool < 0:
        return np.inf
    load = (
        flow * (problem.size[service, stage] + reply) * problem.site_need[problem.chain[service, stage], node]
    )
    earlier, reserved = 0.0, 0.0
    while stage > 0 and search.frontier.came_by[stage * nodes + node] >= len(problem.tail):
        stage -= 1
        function = problem.chain[service, stage]
        other = problem.site_resource[function, node]
        taken = flow * (problem.size[service, stage] + reply) * problem.site_need[function, node]
        if other == pool:
            earlier += taken
        else:
            reserved += units_for(state.load[other] + taken) - state.units[other]
    score = _added(pools, surrogate, state, search, pool, earlier + load, reserved)
    if earlier > 0 and score < np.inf:
        score = max(score - _added(pools, surrogate, state, search, pool, earlier, reserved), 0.0)
    return score


@inner
def find_route(
    pools: Pools,
    surrogate: SurrogateCost,
    state: AnnealState,
    search: RouteSearch,
    demand: int,
    flow: float,
    budget: float,
) -> int:
    """Put the best route for ``flow`` in the frontier. Return its length, or -1 if over budget."""
    problem, nodes, links = pools.problem, len(pools.problem.out_start) - 1, len(pools.problem.tail)
    service, reply, ahead = (
        problem.service[demand],
        problem.reply[demand],
        search.ahead[search.client[demand]],
    )
    last, frontier, spent = problem.length[service], search.frontier, search.frontier.spent
    origin, goal = problem.source[demand], last * nodes + problem.target[demand]
    begin_at(frontier, origin, (last + 1) * nodes)
    vertex, so_far = visit(frontier)
    while vertex >= 0 and vertex != goal:
        stage = vertex // nodes
        node = vertex - stage * nodes
        begin, end = problem.out_start[node], problem.out_start[node + 1]
        search.work[0] += end - begin + 1
        for index in range(begin, end + (stage < last)):
            step = problem.out_links[index] if index < end else links + node
            after = stage * nodes + problem.head[step] if index < end else vertex + nodes
            if spent[after] <= so_far or ahead[after] >= UNREACHABLE:
                continue
            if index == end:
                offer = _processing(pools, surrogate, state, search, demand, flow, stage, node)
            else:
                load = flow * problem.size[service, stage] * problem.link_need[step]
                offer = _added(pools, surrogate, state, search, step, load, 0.0)
                if problem.symmetric[service]:
                    back = problem.reverse[step]
                    load = flow * reply * problem.link_need[back]
                    offer += _added(pools, surrogate, state, search, back, load, 0.0) if back >= 0 else np.inf
            offer += so_far
            if offer < spent[after] and offer + flow * ahead[after] <= budget:
                reach(frontier, vertex, step, after, offer, offer + flow * ahead[after])
        vertex, so_far = visit(frontier)
    return retrace(frontier, origin, goal) if vertex == goal else -1
