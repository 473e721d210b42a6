"""Which phase of a solve the plan's routes came from."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from solver.core.routes import Routes
from solver.run import Run


def flow_shares(final: Routes, run: Run) -> list[float]:
    """Return by phase the share of the ``final`` flow that is on routes which it was the first to find.

    Routes that no phase has claimed are the last one's.
    """
    if not final.flow.any():
        return [0.0] * len(run.phases)
    finder, prints = np.full(len(final.flow), len(run.phases) - 1), _fingerprints(final)
    for tally, routes in reversed(run.findings):
        finder[routes(final) if callable(routes) else np.isin(prints, _fingerprints(routes))] = tally.position
    flows = np.bincount(finder, final.flow, len(run.phases))
    return (flows / flows.sum()).tolist()


def _fingerprints(routes: Routes) -> NDArray[np.uint64]:
    """Hash each route's demand and steps into 64 bits."""
    position = np.arange(routes.start[-1]) - np.repeat(routes.start[:-1], np.diff(routes.start))
    sums = np.append(np.uint64(0), _mixed((routes.steps[: len(position)] << 32) + position + 1).cumsum())
    return np.diff(sums[routes.start]) + _mixed(~routes.owner)


def _mixed(numbers: NDArray[np.int64]) -> NDArray[np.uint64]:
    """Apply SplitMix64's finaliser."""
    mixed = numbers.astype(np.uint64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return mixed ^ (mixed >> np.uint64(31))
