"""The tuning constants of the linear programs over routes."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class MasterParameters:
    """How the restricted master problem is handed to HiGHS."""

    objective_size: float = 1e4  # objectives are scaled to about this, far above HiGHS's absolute tolerances
    tolerance: float = 1e-9  # of feasibility, primal and dual
    fallback_tolerance: float = 1e-7  # after numerical trouble
    # Up to this many demands a solve takes milliseconds, and looking for Ctrl-C at each step would slow it.
    uninterrupted_demands: int = 200
    shortfall_price: float = 5.0  # in prices of the dearest route: a first guess at what serving is worth
    # Shares of the total rate that may go unserved besides, tried in turn while the gap cannot be proven
    concessions: tuple[float, ...] = (1e-8, 1e-7, 1e-6, 1e-5)
    concession_gap: float = 1e-4  # no gap narrower than this is worth a concession
    visible_rounding: float = 5e-7  # of the cost: a larger effect of rounding error is taken off the bound


MASTER = MasterParameters()


@dataclass(frozen=True)
class FairnessParameters:
    """How a shortfall is shared."""

    least_share: float = 0.001  # a demand that cannot get this share of its rate is promised nothing
    levels: int = 12  # the most different shares that are settled, from the lowest up
    accuracy: float = 1e-3  # a level is final if new routes could raise it by no more than this share


FAIRNESS = FairnessParameters()


@dataclass(frozen=True)
class InstanceParameters:
    """How the fewest instances of a small problem are sought."""

    samples: int = 40  # searches for routes that tie
    jitter: float = 1e4  # in hop prices: the noise that breaks the ties
    wide_jitter: float = 4.0  # for every other sample, in what the gap allows per unit of rate
    reweightings: int = 2
    smoothing: float = 0.15  # a site that is open by the share y then costs 1 / (y + smoothing)
    patience: int = 6  # the search ends after this many restarts in a row that save nothing
    work: int = 8000  # restarts times rows, so that a larger program gets fewer
    quick_rows: int = 100  # a program with no more is solved in a fraction of a millisecond
    branching_rows: int = 350  # a program with no more gets branch and bound, where rounding falls short
    branching_nodes: int = 500
    shake: float = 0.5  # the share of the sites whose state a restart forgets
    good_enough: float = 1.15  # times the relaxation's number of instances
    kept_share: float = 0.8  # under overload: how much of its fair share a demand is sure to keep


INSTANCES = InstanceParameters()
