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
    congestion, on_offer = np.zeros(len(problem.capacity)), problem.site_resource >= 0
    sites = np.bincount(problem.site_resource[on_offer], minlength=len(congestion))
    hosts = (sites * problem.capacity).nonzero()[0]
    price = np.bincount(problem.site_resource[on_offer], problem.site_price[on_offer])[hosts] / sites[hosts]
    capacity = problem.capacity[hosts]
    needed = (least_needs(problem).sum(axis=1)[problem.service] * problem.rate).sum()
    if needed > capacity[price == price.min(initial=np.inf)].sum() > 0:
        order = price.argsort(kind="stable")
        bought = np.minimum(capacity[order].cumsum(), FINISH.merit_reach * needed)
        level = (np.diff(bought, prepend=0.0) * price[order]).sum() / bought[-1]
        congestion[hosts] = FINISH.merit_share * np.maximum(level - price, 0.0)
    return congestion
