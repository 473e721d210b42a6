"""What a search for routes pays for each step."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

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
    links, extra = len(problem.tail), np.where(problem.capacity > 0, congestion, BLOCKED)
    forward = (costs * problem.price[:links] + extra[:links]) * problem.link_need
    site = (costs * problem.site_price + extra[problem.site_resource]) * problem.site_need
    lightest = min(weights.min(where=weights > 0, initial=np.inf) for weights in (forward, site))
    tie = 1e-10 * float(lightest) if lightest < UNREACHABLE else 1e-30
    return Weights(forward, forward[problem.reverse], site, tie)
