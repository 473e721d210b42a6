"""The ``consolidate`` phase: fewer instances, each being a machine to start and watch, within the gap."""

from __future__ import annotations

import numpy as np

from solver.core.blocks import WIDTH, blocks_of
from solver.core.distances import find_distances, new_distance_workspace
from solver.core.problem import TOLERANCE, Floats, Ints, Problem, Sites, least_needs
from solver.core.route_search import new_search
from solver.core.routes import Routes, empty_store, loads_of, sites_of, within_sites
from solver.core.solution import Solution
from solver.core.task import Task
from solver.core.weights import BLOCKED, Weights, weigh
from solver.fractional.evacuation import Guide, Limits, Store, close_sites, enter_routes
from solver.lp.fair_shares import share_shortfall
from solver.lp.fewest_instances import fewest_instances
from solver.params import SolveParams
from solver.run import Run, Tally

_PASSES = (1 / 16, 1.0)  # cheap closings come first: in each pass, one may take this share of the allowance
_SEARCHES_PER_ROUTE = 3
_LEAST_SEARCHES = 1000
_MOST_WORK = 30_000_000  # searches, times the states and resources that each begins by clearing


def consolidate(task: Task, solution: Solution, run: Run) -> Routes:
    """Close instances for as long as the valid routes stay within the gap of the bound, or get no dearer.

    Those that are running already may take on traffic, and are never closed, so their routes stay.
    """
    problem, routes, running = task.problem, solution.routes, task.running
    if not has_spare_instances(problem, routes, running) or run.over():
        return routes
    unserved = float(routes.unserved(problem).sum())
    bound = solution.proof.bound(unserved)
    by_program = task.exact and not running.any()
    # Under overload the program may reshuffle the fair shares, which have used the whole gap already.
    most = (
        bound * (1 + task.gap)
        if by_program and unserved
        else highest_cost(bound, task.gap, running, run.params)
    )
    if task.headroom:
        loads = np.minimum(loads_of(problem, routes), problem.capacity)
        problem = problem._replace(capacity=np.maximum(problem.capacity * (1 - task.headroom), loads))
    run.found(routes)
    with run.phase("consolidate") as tally:
        tally.lower_bound = bound
        is_enough = False
        if by_program:
            routes, is_enough = fewest_instances(problem, solution, most, run)
        if not is_enough:
            greedy = close_greedily(problem, solution, most, running, run, tally)
            if routes is solution.routes:
                return greedy
            # Routes that the program did not know may still save an instance for nothing.
            routes = close_greedily(problem, solution._replace(routes=routes), 0.0, running, run, tally)
            if sites_of(problem, greedy).sum() <= sites_of(problem, routes).sum():
                return greedy
    # The program has cut some shares, which its instances may not need.
    if unserved and routes is not solution.routes and not run.over():
        routes = share_shortfall(within_sites(problem, routes), solution._replace(routes=routes), most, run)
    return routes


def has_spare_instances(problem: Problem, routes: Routes, running: Sites) -> bool:
    """Tell whether the routes start an instance of a function that has another."""
    used = sites_of(problem, routes)
    return bool(((used & ~running).any(axis=1) & ((used | running).sum(axis=1) > 1)).any())


def highest_cost(bound: float, gap: float, running: Sites, params: SolveParams) -> float:
    """Return what a plan may cost to save instances. A cold one leaves warm ones a part of the gap."""
    return bound * (1 + gap * (1.0 if running.any() else params.cold_aim))


def close_greedily(
    problem: Problem, solution: Solution, most: float, running: Sites, run: Run, tally: Tally
) -> Routes:
    """Close instances that are not ``running``, the least used first, while the cost stays under ``most``."""
    routes = solution.routes
    affordable = _MOST_WORK // (problem.longest_route + len(problem.capacity))
    searches = min(_SEARCHES_PER_ROUTE * len(routes.owner) + _LEAST_SEARCHES, affordable)
    store = _new_store(problem, routes, searches)
    used = store.site_flow.reshape(running.shape) > 0
    guide = _new_guide(problem, solution.congestion, used | running, len(store.routes.owner), run.params)
    cost = float((store.usage.cost[: len(routes.flow)] * routes.flow).sum())
    whole = allowance = max(most - cost, 0.0)
    price = np.where(used & ~running, 0.0, np.inf).ravel()
    for share in _PASSES:
        limits = Limits(allowance, share * whole, searches)
        spent, count = close_sites(problem, store, guide, price, limits)
        allowance, searches = allowance - spent, searches - count
        tally.iterations += count
    return store.routes._replace(flow=store.routes.flow[: store.counts[0]]).in_use()


def _new_store(problem: Problem, routes: Routes, searches: int) -> Store:
    count = len(routes.owner) + searches
    steps = len(routes.steps) + 2 * searches * len(routes.steps) // len(routes.owner) + problem.longest_route
    blank, usage = empty_store(problem, count, steps)
    earlier_visit, visitor = np.empty((2, count * problem.chain.shape[1]), np.int64)
    store = Store(
        blank,
        usage,
        np.full(len(problem.capacity), -1, np.int64),
        problem.capacity * (1 + 0.75 * TOLERANCE),  # a little more than repairs may have filled
        np.zeros(2, np.int64),
        np.zeros(problem.site_need.size),
        np.full(problem.site_need.size, -1, np.int64),
        earlier_visit,
        visitor,
        np.full(count, -1, np.int64),
        np.empty(count),
    )
    enter_routes(problem, routes, store)
    return store


def _new_guide(
    problem: Problem, congestion: Floats, available: Sites, routes: int, params: SolveParams
) -> Guide:
    weights = weigh(problem, congestion)
    weights.site[~available] = BLOCKED
    needs = least_needs(problem)
    scratch = np.zeros(len(problem.capacity), np.int64), new_search(problem), np.empty(routes, np.int64)
    return Guide(
        weights,
        congestion,
        *_all_distances(problem, weights, params.stored_distances),
        problem.hop_price,
        needs.sum(axis=1),
        needs.min(axis=1, where=needs > 0, initial=np.inf),
        *scratch,
    )


def _all_distances(problem: Problem, weights: Weights, most: int) -> tuple[Floats, Ints, Ints]:
    """Return all distances, and each demand's block and column. Closing sites only raises prices."""
    blocks, workspace = blocks_of(problem), new_distance_workspace(problem)
    block_of, column = np.zeros((2, len(problem.rate)), np.int64)
    shape = problem.chain.shape[1], problem.node_count
    if len(blocks) * problem.longest_route * WIDTH > most:
        return np.zeros((1, *shape, 1)), block_of, column
    distances = np.empty((len(blocks), *shape, max(len(block.target) for block in blocks)))
    for index, block in enumerate(blocks):
        own = find_distances(problem, block, weights, workspace)
        distances[index, : len(own), :, : own.shape[2]] = own
        block_of[block.demands], column[block.demands] = index, block.column
    return distances, block_of, column
