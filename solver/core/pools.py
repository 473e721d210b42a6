"""Units of capacity: what they are bought for, and at what price."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solver.core.jit import inner
from solver.core.problem import TOLERANCE, Floats, Ints, Problem, floats, ints, starts
from solver.core.routes import Routes, loads_of
from solver.model import Scenario
from solver.plan.accounting import unit_limit

# Half of what billing forgives, so that a load counted here as fitting is billed as fitting.
ROUNDING = 5e-7
# The share of a huge capacity that stays empty, as rounding error in its load would exceed ROUNDING.
NOISE = 1e-13
_IDLE = 1e-11


class Pools(NamedTuple):
    """A pool is a load that is rounded up as one: a link, a node, or a site with a price of its own.

    ``problem`` has the pools as its resources, in that order, and their most units as capacities.
    """

    problem: Problem
    resource: Ints  # the link or node whose units a pool takes
    limit: Floats  # by link and node: the most units of all its pools together
    # A pool with a price list has the totals for 0, 1, 2... units in prices[start[p]:start[p + 1]].
    start: Ints
    prices: Floats
    divisible: bool = False  # loads are billed as they are, and not rounded up

    def units(self, routes: Routes) -> Floats:
        """Return the units that the routes need in each pool."""
        loads = loads_of(self.problem, routes)
        if self.divisible:
            return loads
        return np.where(loads > _IDLE, np.maximum(np.ceil(loads - ROUNDING), 1.0), 0.0)

    def cost(self, units: Floats) -> float:
        """Return the price of these units, which is infinite if there is no capacity for them."""
        together = np.bincount(self.resource, units, len(self.limit))
        forgiven = 1 + TOLERANCE * self.divisible
        if (units > self.problem.capacity * forgiven).any() or (together > self.limit * forgiven).any():
            return np.inf
        listed = np.diff(self.start) > 0
        from_lists = self.prices[self.start[:-1][listed] + ints(units[listed])].sum()
        return float(from_lists + (units * self.problem.price)[~listed].sum())


def build_pools(scenario: Scenario, relaxation: Problem, divisible: bool = False) -> Pools:
    """Split the resources of the scenario's relaxation into pools, of whole units unless ``divisible``."""
    offers = [(link.capacity, link.cost) for link in scenario.links]
    offers += [(node.capacity, node.cost) for node in scenario.nodes]
    lists = [(0.0, *cost) if isinstance(cost, tuple) and not divisible else () for _, cost in offers]
    most = relaxation.capacity if divisible else floats([unit_limit(*offer) for offer in offers])
    priced = np.array([function.cost is not None for function in scenario.functions.values()], np.bool_)
    apart = priced[:, None] & (relaxation.site_resource >= 0)
    hosts = relaxation.site_resource[apart]
    site_resource = relaxation.site_resource.copy()
    site_resource[apart] = len(offers) + np.arange(len(hosts))
    problem = relaxation._replace(
        capacity=np.append(most, relaxation.capacity[hosts]),
        price=np.append(relaxation.price, relaxation.site_price[apart]),
        site_resource=site_resource,
    )
    return Pools(
        problem,
        np.append(np.arange(len(offers)), hosts),
        relaxation.capacity,
        starts(ints([len(prices) for prices in lists] + [0] * len(hosts))),
        floats([price for prices in lists for price in prices]),
        divisible,
    )


@inner
def units_for(load: float) -> float:
    """Round a load up to whole units."""
    return max(np.ceil(load - ROUNDING), 1.0) if load > _IDLE else 0.0


@inner
def billed_units(pools: Pools, load: float) -> float:
    """Return the units that a load is billed for, whether they are whole or divisible."""
    return max(load, 0.0) if pools.divisible else units_for(load)


@inner
def exceeds(pools: Pools, units: float, most: float) -> bool:
    """Tell whether ``units`` are more than ``most`` by more than rounding error."""
    return units > most * (1 + 0.75 * TOLERANCE * pools.divisible)


@inner
def price_of(pools: Pools, pool: int, units: float) -> float:
    """Return the price of ``units`` units, or of the most that are listed."""
    begin, end = pools.start[pool], pools.start[pool + 1]
    if begin == end:
        return units * pools.problem.price[pool]
    return pools.prices[min(begin + int(units), end - 1)]
