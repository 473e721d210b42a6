"""A first guess at the nodes' congestion prices, from how much compute the demand needs."""

from __future__ import annotations

import numpy as np

from solver.core.problem import Floats, Problem, least_needs
from solver.fractional.parameters import FINISH


def merit_order_prices(problem: Problem) -> Floats:
    """Lift the price of cheap compute nearly to that of what must be used too. Links get no price.

    If the cheapest nodes cannot do all the work, they fill up until they are no bargain. At no congestion
    every first route would go out of its way to reach them, and would have to be replaced.
    """
    on_offer = problem.site_resource >= 0
    host, resources = problem.site_resource[on_offer], len(problem.capacity)
    sites = np.bincount(host, minlength=resources)
    price = np.bincount(host, problem.site_price[on_offer], resources) / np.maximum(sites, 1)
    hosts = (sites * problem.capacity).nonzero()[0]
    offers = sorted(zip(price[hosts].tolist(), problem.capacity[hosts].tolist()))
    needed = float((least_needs(problem).sum(axis=1)[problem.service] * problem.rate).sum())
    congestion = np.zeros(resources)
    if offers and needed > sum(capacity for cost, capacity in offers if cost == offers[0][0]):
        level = _mean_price(offers, FINISH.merit_reach * needed)
        congestion[hosts] = FINISH.merit_share * np.maximum(level - price[hosts], 0.0)
    return congestion


def _mean_price(offers: list[tuple[float, float]], wanted: float) -> float:
    """Take the (price, capacity) offers in order, until they give what is ``wanted`` or run out."""
    bought = paid = 0.0
    for price, capacity in offers:
        amount = min(capacity, wanted - bought)
        bought, paid = bought + amount, paid + amount * price
    return paid / bought
