"""The paper's own iterations as phases of a solve: ``qnsd-paper`` and ``c-qnsd``."""

from __future__ import annotations

import numpy as np

from solver.core.commodities import count_commodities, decompose
from solver.core.delay import in_time
from solver.core.pools import build_pools
from solver.core.pricing import Pricer, prove
from solver.core.repair import merge_routes, repair
from solver.core.routes import Routes
from solver.core.solution import Solution
from solver.core.task import Task
from solver.finishing import relax
from solver.qnsd import cqnsd, qnsd
from solver.qnsd.queues import fill_queues
from solver.qnsd.raw import iterate, suitable_v
from solver.qnsd.routing import fitted
from solver.run import Run

_MARGIN = 1e-4  # of each capacity: what a repair aims to leave free
_FEWEST_ITERATIONS, _MOST_ITERATIONS = 100, 2000  # of C-QNSD
_WARM_SHARE = 0.1  # of C-QNSD's budget, when traffic is waiting


def average_flows(task: Task, run: Run) -> Solution:
    """Run the paper's QNSD from empty queues, and make valid routes of its average flows.

    They are scaled to the demands, and shifted among themselves to fit. Only what then finds no place
    gets other routes. The cost is what the iteration reached, whatever the gap asked for.
    """
    problem, params = task.problem._replace(capacity=task.problem.capacity * (1 - task.headroom)), run.params
    v = params.v or suitable_v(qnsd, problem, params.iterations, params.theta)
    iteration, pricer = qnsd.Qnsd(problem, v, params.theta), Pricer(task.problem, params=params)
    with run.phase("qnsd-paper", params.iterations) as tally:
        iterate("qnsd-paper", iteration, params.iterations, run, tally, pricer)
        prices = iteration.congestion
        proof = prove(task.problem, prices, pricer.cheapest(prices, problem.rate * 0)[0])
        tally.lower_bound = proof.bound()
        routes = in_time(problem, decompose(problem, iteration.commodities, iteration.flows)).scaled_to(
            problem
        )
        run.found(routes)
    with run.phase("repair") as tally:
        routes = repair(problem, fitted(problem, routes, _MARGIN) or routes, prices)
        tally.lower_bound = proof.bound()
        run.found(routes)
    if routes.unserved(problem).any():
        run.notes.append("paths took over from the paper's QNSD, because repair left demand unserved")
        return relax(task._replace(start=Solution(routes, prices, proof), installed=None), task.gap, run)
    return Solution(merge_routes(problem, routes, 0.0), prices, proof)


def last_iterate(task: Task, relaxed: Solution | None, run: Run) -> Routes | None:
    """Run C-QNSD until it settles or its budget ends, from empty queues or the ``relaxed`` ones."""
    pools, problem, theta = build_pools(task.scenario, task.problem), task.problem, run.params.theta
    # Each time that a node fills one of its exits, it weighs all the others again.
    work = int(((np.diff(problem.out_start) + 1) ** 2).sum()) * count_commodities(problem)
    budget = run.params.cqnsd_work * (1.0 if task.installed is None else _WARM_SHARE)
    iterations = min(int(budget / work), _MOST_ITERATIONS)
    if iterations < _FEWEST_ITERATIONS:
        run.notes.append("C-QNSD did not run, because the network is beyond its budget")
        return None
    with run.phase("c-qnsd", iterations) as tally, run.keeping_back(0.75):
        pricer = Pricer(problem, params=run.params)
        v = run.params.v or suitable_v(cqnsd, problem, 2 * _MOST_ITERATIONS, theta)
        pools = pools._replace(problem=pools.problem._replace(capacity=np.floor(pools.problem.capacity)))
        iteration = cqnsd.CQnsd(pools, v, theta)
        if relaxed is not None:
            levels = qnsd.settled_levels(pricer, relaxed.congestion, iteration.commodities)
            fill_queues(iteration.queues, v * levels, theta)
            tally.lower_bound = relaxed.proof.bound()
        iterate("c-qnsd", iteration, iterations, run, tally, pricer, until_settled=True)
        routes = in_time(problem, decompose(problem, iteration.commodities, iteration.flows))
        run.found(routes)
    return routes
