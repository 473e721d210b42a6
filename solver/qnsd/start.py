"""QNSD or C-QNSD as the first phase of a solve: iterate on a budget, and hand over."""

from __future__ import annotations

import numpy as np

from solver.core.commodities import decompose
from solver.core.delay import in_time
from solver.core.pools import Pools
from solver.core.pricing import Pricer, prove
from solver.core.problem import Floats, Problem, floats, group_clients
from solver.core.routes import Routes, join, loads_of, usage_of
from solver.core.solution import Solution
from solver.qnsd import cqnsd, qnsd
from solver.qnsd.parameters import CQNSD_BUDGET, HANDOVER, QNSD_BUDGET, THETA, Budget
from solver.qnsd.queues import chunk_size, fill_queues
from solver.run import Run


def start_with_qnsd(problem: Problem, start: Solution, headroom: float, run: Run) -> Solution:
    """Run QNSD, and return ``start`` with what it improves.

    Prices are replaced if QNSD's prove a higher bound. Demands that have routes keep them.
    """
    with run.phase("qnsd") as tally:
        tight = problem._replace(capacity=problem.capacity * (1 - headroom))
        part, budget = _affordable_part(
            tight, start.routes, QNSD_BUDGET, len(problem.tail) + problem.node_count
        )
        pricer, no_routes = Pricer(part), problem.rate * 0
        congestion = start.congestion
        distance, _ = pricer.cheapest(congestion, no_routes)
        part = qnsd.without_idle_capacity(part)
        v = max(qnsd.suitable_v(part, distance, budget, THETA), qnsd.steady_v(part))
        if len(start.routes.owner):  # V stays that of a cold solve, whose accuracy resumed queues can reach
            budget = min(budget, QNSD_BUDGET.most_warm_iterations)
        iteration = qnsd.Qnsd(part, v, THETA)
        levels = qnsd.settled_levels(pricer, congestion, iteration.commodities)
        fill_queues(iteration.queues, v * levels, THETA)
        while not tally.iterations or (tally.iterations < budget and not run.over()):
            iteration.advance(min(chunk_size(part, iteration.commodities), budget - tally.iterations))
            tally.iterations = iteration.iterations
            run.show(tally)
        if np.array_equal(part.rate, problem.rate):  # a part of the demand cannot price the whole
            for step in HANDOVER.steps:
                trial = start.congestion + step * (iteration.congestion - start.congestion)
                prices, _ = pricer.cheapest(trial, no_routes)
                if prove(tight, trial, prices).value > prove(tight, congestion, distance).value:
                    congestion, distance = trial, prices
            start = start._replace(congestion=congestion, proof=prove(problem, congestion, distance))
            tally.lower_bound = start.proof.bound()
        if (part.rate[start.routes.served(problem) == 0] > 0).any():
            found = in_time(problem, iteration.take_routes())
            start = start._replace(routes=_with_good_routes(tight, start, found, distance))
        return start


def start_with_cqnsd(pools: Pools, installed: Routes, run: Run) -> Routes:
    """Run C-QNSD until it settles or its budget ends. Return its last iterate's routes."""
    with run.phase("c-qnsd") as tally:
        # Each time that a node fills one of its exits, it weighs all the others again.
        visits = int(((np.diff(pools.problem.out_start) + 1) ** 2).sum())
        part, budget = _affordable_part(pools.problem, installed, CQNSD_BUDGET, visits)
        distance, _ = Pricer(part).cheapest(np.zeros(len(part.capacity)), part.rate * 0)
        v = cqnsd.suitable_v(part, distance, budget, THETA)
        iteration = cqnsd.CQnsd(
            pools._replace(problem=part._replace(capacity=np.floor(part.capacity))), v, THETA
        )
        commodities = iteration.commodities
        chunk = min(CQNSD_BUDGET.settled, chunk_size(part, commodities))
        while not tally.iterations or (
            tally.iterations < budget and iteration.calm < CQNSD_BUDGET.settled and not run.over()
        ):
            iteration.advance(min(chunk, budget - tally.iterations))
            tally.iterations = iteration.iterations
            run.show(tally)
        routes = in_time(part, decompose(part, commodities, iteration.flows))
        return routes


def _affordable_part(problem: Problem, routes: Routes, budget: Budget, visits: int) -> tuple[Problem, int]:
    """Return the problem of as many of the heaviest clients as the budget allows, and their iterations.

    An iteration makes that many ``visits``. The other clients keep their ``routes``, and what those take.
    """
    clients = group_clients(problem)
    client_of = clients.of_demands
    order = np.argsort(-np.bincount(client_of, problem.rate[clients.demands]), kind="stable")
    commodities = np.cumsum(problem.length[clients.service[order]] + 1)
    work = visits * (commodities + budget.overhead)
    count = max(1, int(np.count_nonzero(work * budget.fewest_iterations <= budget.updates)))
    iterations = 2 ** int(np.log2(1 + max(1, budget.updates / work[count - 1]))) - 1
    if count < len(order):
        rate = problem.rate.copy()
        rate[clients.demands[np.isin(client_of, order[count:])]] = 0.0
        taken = loads_of(problem, routes._replace(flow=routes.flow * (rate[routes.owner] == 0)))
        # A full resource is dear, not absent: a demand must keep some route.
        left = np.maximum(problem.capacity - taken, problem.capacity * 1e-6)
        problem = problem._replace(rate=rate, capacity=left)
    return problem, min(iterations, budget.most_iterations)


def _with_good_routes(problem: Problem, start: Solution, found: Routes, distance: Floats) -> Routes:
    """Give the demands that have no route those ``found`` whose price is near their cheapest."""
    warm, usage = len(start.routes.owner) > 0, usage_of(problem, found)
    limit = distance * (1 + (HANDOVER.warm_slack if warm else HANDOVER.cold_slack))
    good = usage.cost + usage.charges(start.congestion) <= limit[found.owner]
    found = found.take(np.flatnonzero(good & (start.routes.served(problem) == 0)[found.owner]))
    if not warm:
        return found.in_use()
    # Routes that are installed must not have to move: a newcomer gets one route, and only where it fits.
    by_flow = np.argsort(-found.flow, kind="stable")
    found = found.take(by_flow[np.unique(found.owner[by_flow], return_index=True)[1]]).scaled_to(problem)
    overloaded = loads_of(problem, join(start.routes, found)) > problem.capacity
    fits = usage_of(problem, found).charges(floats(overloaded)) == 0
    return join(start.routes, found.take(np.flatnonzero(fits))).in_use()
