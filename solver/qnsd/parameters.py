"""The tuning constants of QNSD and C-QNSD."""

from __future__ import annotations

from dataclasses import dataclass

THETA = 0.9  # the paper's momentum


@dataclass(frozen=True)
class Budget:
    """How much an algorithm may do in one solve.

    Work is counted in updates and not in seconds, so that the same input gives the same plan on any
    machine. An update is one commodity in one visit to a link or node.

    Attributes:
        updates: The most work. The values below take 5 to 10 ms.
        overhead: What a visit to a link or node costs before any commodity, in updates.
        fewest_iterations: If all clients together cannot have this many, the lightest are left out.
        most_iterations: Small problems have converged by then. One less than a power of two,
            as are all the counts used, so that the last frame is complete.
        chunk: The updates between two looks at the clock.
        settled: C-QNSD stops after this many iterations with every flow conserved, by when
            momentum has died away.
        most_warm_iterations: QNSD's limit when routes are installed. Its queues then go on from
            solve to solve, and the earlier prices are already good.
    """

    updates: float
    overhead: int
    fewest_iterations: int
    most_iterations: int
    chunk: int = 2_000_000
    settled: int = 200
    most_warm_iterations: int = 127


@dataclass(frozen=True)
class CostWeight:
    """How V is chosen. A large V is accurate, but the queues then take long to reach the prices.

    Attributes:
        transient: QNSD's queues should get there within this share of its iterations...
        jolt: ...unless one iteration on a link would then move a queue by more than this share of
            the link's price.
        whole_unit_transient: C-QNSD's queues should outweigh a whole unit's price within this share.
    """

    transient: float = 1 / 4
    jolt: float = 1 / 3
    whole_unit_transient: float = 0.02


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
CQNSD_BUDGET = Budget(updates=7e5, overhead=0, fewest_iterations=15, most_iterations=8191)
COST_WEIGHT = CostWeight()
HANDOVER = Handover()
