"""The tuning constants of QNSD and C-QNSD."""

from __future__ import annotations

from dataclasses import dataclass

THETA = 0.9  # the paper's momentum


@dataclass(frozen=True)
class Budget:
    """How much an algorithm may do in one solve.

    Work is counted in updates, one for each commodity on each link and node in each iteration,
    and not in seconds, so that the same input gives the same plan on any machine.

    Attributes:
        updates: The most work. The values below take 5 to 10 ms.
        overhead: What a visit to a link or node costs before any commodity, in updates.
        fewest_iterations: If all clients together cannot have this many, the lightest are left out.
        most_iterations: Small problems have converged by then. One less than a power of two,
            as are all the counts used, so that the last frame is complete.
    """

    updates: float
    overhead: int
    fewest_iterations: int
    most_iterations: int


@dataclass(frozen=True)
class Handover:
    """Which of QNSD's results the finishing phase starts from.

    Attributes:
        steps: Unsettled queues overshoot, so these shares of the way from the starting prices to
            QNSD's are tried, and the prices that prove the highest bound are kept.
        cold_slack: A route is kept if its price is within this share of its demand's cheapest.
        warm_slack: The same in a warm solve, where a dear route could make installed ones move.
    """

    steps: tuple[float, ...] = (1.0, 0.25)
    cold_slack: float = 0.02
    warm_slack: float = 0.001


QNSD_BUDGET = Budget(updates=6e6, overhead=12, fewest_iterations=31, most_iterations=4095)
CQNSD_BUDGET = Budget(updates=4e5, overhead=0, fewest_iterations=15, most_iterations=8191)
HANDOVER = Handover()
