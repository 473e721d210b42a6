"""Price lists as a few straight segments, so that a long list does not make a large program."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solver.core.pools import Pools
from solver.core.problem import Floats, Ints, floats, ints

_SHORT = 16  # entries, up to which a list is always followed exactly
_EXACT = 1e-10


class Segments(NamedTuple):
    """From ``least`` to ``most`` units of ``pool``, the price is at least ``fixed + slope * units``."""

    pool: Ints
    least: Floats
    most: Floats
    fixed: Floats
    slope: Floats
    error: float  # the largest share by which a price is understated


def segments_of(pools: Pools, tolerance: float) -> Segments:
    """Cover every price list with segments that understate no price by more than the share ``tolerance``.

    They never overstate one, so a bound for the segments is a bound for the lists.
    """
    found = []
    for pool in np.flatnonzero(np.diff(pools.start)).tolist():
        prices = pools.prices[pools.start[pool] : pools.start[pool + 1]]
        prices = prices[: int(pools.problem.capacity[pool]) + 1]
        allowed = max(tolerance, _EXACT) if len(prices) > _SHORT + 1 else _EXACT
        found += [(pool, *segment) for segment in _fit(prices, allowed)]
    pool_of, least, most, fixed, slope, error = floats(found).reshape(-1, 6).T
    return Segments(ints(pool_of), least, most, fixed, slope, float(error.max(initial=0.0)))


def _fit(prices: Floats, tolerance: float) -> list[tuple[int, int, float, float, float]]:
    """Split ``prices[1:]`` where it is furthest from its chord, until every chord is close enough."""
    segments, waiting = [], [(1, len(prices) - 1)] if len(prices) > 1 else []
    while waiting:
        least, most = waiting.pop()
        units, price = np.arange(least, most + 1), prices[least : most + 1]
        slope = (price[-1] - price[0]) / max(1, most - least)
        intercept = price - slope * units
        understated = intercept - intercept.min()
        if most - least < 2 or (understated <= tolerance * price).all():
            error = (understated / np.where(price > 0, price, 1.0)).max()
            segments.append((least, most, float(intercept.min()), float(slope), float(error)))
        else:
            bend = least + int(np.abs(intercept - intercept[0])[:-1].argmax())
            waiting += [(bend + 1, most), (least, bend)]
    return segments
