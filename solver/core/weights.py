"""What a search for routes pays for each step."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solver.core.jit import kernel
from solver.core.problem import Floats, Problem

BLOCKED = 1e120  # a price that bars a resource; finite, so that taking none of it is free
UNREACHABLE = 1e60  # a route at this price or above takes something barred


class Weights(NamedTuple):
    """The price of a unit of traffic on each link, of a unit of its replies, and at each site."""

    forward: Floats
    backward: Floats
    site: Floats
    tie: float  # a negligible price per hop, so that no cycle is free


def weigh(problem: Problem, congestion: Floats, costs: bool = True) -> Weights:
    """Add ``congestion`` to the resources' own prices, or to nothing when ``costs`` is false."""
    links = len(problem.tail)
    forward, backward, site = np.empty(links), np.empty(links), np.empty(problem.site_need.shape)
    lightest = _weigh(problem, congestion, float(costs), forward, backward, site)
    return Weights(forward, backward, site, 1e-10 * lightest if lightest < UNREACHABLE else 1e-30)


@kernel
def _weigh(
    problem: Problem, congestion: Floats, costs: float, forward: Floats, backward: Floats, site: Floats
) -> float:
    """Fill in the weights, and return the least that is not 0."""
    lightest = np.inf
    for link in range(len(forward)):
        extra = congestion[link] if problem.capacity[link] > 0 else BLOCKED
        forward[link] = weight = (costs * problem.price[link] + extra) * problem.link_need[link]
        lightest = weight if 0 < weight < lightest else lightest
    for link in range(len(forward)):
        backward[link] = forward[problem.reverse[link]]
    for function in range(len(site)):
        for node in range(site.shape[1]):
            resource = problem.site_resource[function, node]
            extra = congestion[resource] if problem.capacity[resource] > 0 else BLOCKED
            weight = (costs * problem.site_price[function, node] + extra) * problem.site_need[function, node]
            site[function, node], lightest = weight, weight if 0 < weight < lightest else lightest
    return lightest
