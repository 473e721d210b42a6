"""Delay bounds: which routes keep them, and how quickly each demand could be served.

Every route of a service passes the same functions, so only its links can make it late.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from solver.core.pricing import Pricer
from solver.core.problem import Floats, Problem
from solver.core.routes import Routes
from solver.core.weights import Weights
from solver.params import DEFAULT_PARAMS


def link_delays(problem: Problem, routes: Routes) -> Floats:
    """Return the delay of each route's links together."""
    if not problem.link_delay.any():
        return np.zeros(len(routes.owner))
    by_step = np.append(problem.link_delay, np.zeros(problem.node_count))[routes.steps[: routes.start[-1]]]
    route = np.repeat(np.arange(len(routes.owner)), np.diff(routes.start))
    return np.bincount(route, by_step, len(routes.owner)).astype(np.float64)


def late(problem: Problem, routes: Routes) -> NDArray[np.bool_]:
    """Tell which routes exceed their service's ``max_delay``."""
    if not problem.has_delay_bounds:
        return np.zeros(len(routes.owner), np.bool_)
    return link_delays(problem, routes) > problem.delay_budget[problem.service[routes.owner]]


def in_time(problem: Problem, routes: Routes) -> Routes:
    """Return the routes that are not late."""
    too_slow = late(problem, routes)
    return routes.take(np.flatnonzero(~too_slow)) if too_slow.any() else routes


def with_delay_ahead(problem: Problem, search_paths: int = DEFAULT_PARAMS.search_paths) -> Problem:
    """Work out ``delay_ahead``, with which a search drops a route as soon as it is bound to be late."""
    if not problem.has_delay_bounds:
        return problem
    # Delay is a price that does not grow with the flow's size, and that replies do not pay.
    timed = problem._replace(size=np.ones(problem.size.shape), reply=problem.reply * 0)
    pricer = Pricer(timed, np.isfinite(problem.delay_budget)[problem.service])
    weights = Weights(problem.link_delay, problem.link_delay * 0, problem.site_need * 0, 0.0)
    tables, row = [np.zeros((1, problem.longest_route))], np.zeros(len(problem.rate), np.int64)
    for block in pricer.blocks:
        distances = pricer.distances(block, weights).reshape(-1, len(block.target))
        row[block.demands] = sum(map(len, tables)) + block.column
        tables.append(np.zeros((len(block.target), problem.longest_route)))
        tables[-1][:, : len(distances)] = distances.T
    return problem._replace(delay_ahead=np.concatenate(tables), delay_row=row, search_paths=int(search_paths))


def quickest(problem: Problem, wanted: NDArray[np.bool_]) -> Routes:
    """Return each wanted demand's quickest route, late or not, over resources that have any capacity."""
    unbounded = np.full(len(problem.delay_budget), np.inf)
    pricer = Pricer(problem._replace(size=np.ones(problem.size.shape), delay_budget=unbounded), wanted)
    closed = pricer.weights(np.zeros(len(problem.capacity)), costs=False)
    per_hop = 1e-12 * problem.link_delay.max(initial=1.0)
    return pricer.lightest(closed._replace(forward=closed.forward + problem.link_delay, tie=per_hop))[1]
