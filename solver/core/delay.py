"""Delay bounds: which routes keep them, and how quickly each demand could be served.

Every route of a service passes the same functions, so only its links can make it late.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from solver.core.pricing import BLOCKED, UNREACHABLE, Pricer, Weights
from solver.core.problem import Floats, Problem
from solver.core.routes import Routes


def link_delays(problem: Problem, routes: Routes) -> Floats:
    """Return the delay of each route's links together."""
    by_step = np.append(problem.link_delay, np.zeros(problem.node_count))[routes.steps]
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


def with_delay_ahead(problem: Problem) -> Problem:
    """Work out ``delay_ahead``, with which a search drops a route as soon as it is bound to be late."""
    if not problem.has_delay_bounds:
        return problem
    # Delay is a price that does not grow with the flow's size, and that replies do not pay.
    timed = problem._replace(size=np.ones(problem.size.shape), reply=problem.reply * 0)
    pricer = Pricer(timed, np.isfinite(problem.delay_budget)[problem.service])
    weights = Weights(problem.link_delay, problem.link_delay * 0, problem.site_need * 0, 0.0)
    tables, row = [np.zeros((1, problem.longest_route))], np.zeros(len(problem.rate), np.int64)
    for block in pricer.blocks:
        labels = pricer.label(block, weights).reshape(-1, len(block.target))
        row[block.demands] = sum(map(len, tables)) + block.column
        tables.append(np.zeros((len(block.target), problem.longest_route)))
        tables[-1][:, : len(labels)] = labels.T
    return problem._replace(delay_ahead=np.concatenate(tables), delay_row=row)


def least_link_delays(problem: Problem, wanted: NDArray[np.bool_]) -> Floats:
    """Return the link delay of each wanted demand's quickest route over resources that have capacity.

    It is infinite for a demand with no route at all.
    """
    pricer = Pricer(problem._replace(size=np.ones(problem.size.shape)), wanted)
    priced = pricer.weights(np.zeros(len(problem.capacity)))
    closed = np.where(priced.forward >= UNREACHABLE, BLOCKED, 0.0)
    closed_sites = np.where(priced.site >= UNREACHABLE, BLOCKED, 0.0)
    weights = Weights(problem.link_delay + closed, closed[problem.reverse], closed_sites, 0.0)
    least = np.zeros(len(problem.rate))
    for block in pricer.blocks:
        least[block.demands] = pricer.label(block, weights)[0, problem.source[block.demands], block.column]
    return np.where(least < UNREACHABLE, least, np.inf)
