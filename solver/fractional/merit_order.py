"""A first guess at the nodes' congestion prices, from how much compute the demand needs."""

from __future__ import annotations

import numpy as np

from solver.core.problem import Floats, Problem, least_needs

_MERIT_WINDOW = 0.05  # the prices allow for this share more or less compute than is needed


def merit_order_prices(problem: Problem) -> Floats:
    """Lift the price of cheap compute to that of the dearest that must be used. Links get no price.

    If the cheapest nodes cannot do all the work, they fill up until they are no bargain. At no congestion
    every first route would go out of its way to reach them, and would have to be replaced.
    """
    on_offer = problem.site_resource >= 0
    host, resources = problem.site_resource[on_offer], len(problem.capacity)
    sites = np.bincount(host, minlength=resources)
    price = np.bincount(host, problem.site_price[on_offer], resources) / np.maximum(sites, 1)
    hosts = (sites * problem.capacity).nonzero()[0]
    hosts = hosts[price[hosts].argsort(kind="stable")]
    price, supply = price[hosts], np.concatenate(([0.0], problem.capacity[hosts].cumsum()))
    needed = (least_needs(problem).sum(axis=1)[problem.service] * problem.rate).sum()
    congestion, last = np.zeros(resources), supply[1:-1].searchsorted(needed)
    if len(hosts) and price[last] > price[0]:
        # A price that is only just needed counts in part: a little traffic pays it sooner than take a detour.
        bought = np.clip(supply, needed * (1 - _MERIT_WINDOW), needed * (1 + _MERIT_WINDOW))
        amounts = bought[1:] - bought[:-1]
        mean = (amounts * price).sum() / amounts.sum() if amounts.any() else np.inf
        congestion[hosts] = np.maximum(min(price[last], mean) - price, 0.0)
    return congestion
