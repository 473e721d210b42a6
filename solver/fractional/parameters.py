"""The tuning constants of the fractional finish. No plan's validity or bound depends on them.

They were tuned on SNDlib and Gabriel networks of 22 to 500 nodes. A value "in gaps" is multiplied by the
gap that is aimed at.
"""

from __future__ import annotations

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class BalancingParameters:
    """How readily the augmented Lagrangian changes prices and routes.

    A *round* is one search for new routes, followed by several passes. A *pass* visits the demands and
    then updates the multipliers.
    """

    passes: int
    stiffness: float  # an overload of 100% raises a price by this many typical prices
    damping: float  # the share of an overload's price that joins the multiplier after each pass
    reserve: float  # a route that carries nothing is kept while within this share of its demand's cheapest
    idle_routes: int = 3  # ...but only so many for each demand
    link_factor: float = 1.0  # on a link's stiffness: traffic leaves a link less readily than a node
    early_saving: float = 0.0  # in gaps: what a new route must save while prices still jump about
    early_rounds: int = 8  # for how long they do
    # Under a slight overload prices climb slowly, so the stiffness grows when a search drags on:
    stiffening: float = 1.0  # by this factor in each round after the early ones
    highest_stiffness: float = 8.0
    loyalty: float = 0.3  # in gaps: the discount for a route that already has all of its demand
    margin: float = 0.2  # in gaps: the share of each capacity that the multipliers try to keep free
    highest_price: float = 1e5  # in typical prices
    opening: tuple[BalancingParameters, ...] = ()  # what the first rounds use in place of these

    def of_round(self, number: int) -> BalancingParameters:
        """Return the parameters of a round, counted from 1."""
        return self.opening[number - 1] if 0 < number <= len(self.opening) else self


COLD = BalancingParameters(passes=3, stiffness=0.8, damping=0.5, reserve=0.2, idle_routes=6, stiffening=1.1)
# For a start with no prices but the merit order's. Until demands have several routes each, they crowd the
# same resources. Pricing that overload in full would send the next searches on detours that no good plan
# takes, so the stiffness starts low and grows. A random search found these figures, for the least work over
# seeds 5 to 104 of the benchmarks' germany50 and 16 other cases.
_SETTLED = replace(COLD, stiffness=2.0, damping=0.9, reserve=0.1, idle_routes=3, link_factor=2.5, loyalty=0.2)
_FIRST = replace(_SETTLED, reserve=0.05, early_saving=0.7)
UNPRICED = replace(
    _SETTLED,
    opening=(
        replace(_FIRST, passes=1, stiffness=0.08, link_factor=4.8),
        replace(_FIRST, passes=2, stiffness=0.09, link_factor=5.7, damping=0.72),
        replace(_FIRST, passes=2, stiffness=0.37, link_factor=4.2, early_saving=1.2),
        replace(_FIRST, passes=3, stiffness=0.93, link_factor=2.2, early_saving=1.2),
        replace(_FIRST, passes=4, stiffness=1.65, link_factor=3.0, damping=1.0),
    ),
)
# A warm start has nearly the right prices but one route per demand, so its prices move before much
# flow has, and it hoards the routes that it finds.
WARM = BalancingParameters(passes=3, stiffness=6.0, damping=0.6, reserve=0.3, early_saving=2.0)


@dataclass(frozen=True)
class FinishParameters:
    """Which algorithm takes which problem, and for how long."""

    finest_gap: float = 1e-7
    # Balancing finds the last decimals slowly, so column generation takes over from a good start.
    finest_balancing_gap: float = 1e-4
    fine_gap: float = 5e-4
    rounds_for_fine_gap: int = 40
    rounds_for_few_demands: int = 8
    merit_window: float = 0.05  # the first prices allow for this share more or less compute than is needed
    cold_aim_rounds: int = 24  # after these, the whole gap will do
    aim_before_sharing: float = 0.1  # in gaps, for an overloaded problem: the rest is spent on fairness
    # Whether the demand fits at all is tested after these rounds, or sooner if there is a sign of overload:
    patience: int = 20
    cramped_patience: int = 4  # a warm start that found no room for the flow that had to move
    suspicious_bound: float = 1.1  # a bound of this many times the cost of the flows


FINISH = FinishParameters()


@dataclass(frozen=True)
class OverloadParameters:
    """How a problem is solved when its demand may not fit."""

    # Finding how much fits
    flow_balancing: BalancingParameters = BalancingParameters(
        10, 3.0, 1.0, reserve=0.02, idle_routes=2, link_factor=2.0, margin=0.0
    )
    flow_rounds: int = 80
    flow_gap: float = 1e-4
    flow_accuracy: float = 0.2  # in tolerances
    typical_toll: float = 0.05  # per step of a route, where leaving a unit unserved costs 1
    stretch_tries: int = 3  # after this many sets of bottlenecks, all headroom is given up

    # Serving that much at the least cost
    balancing: BalancingParameters = BalancingParameters(
        8, 1.5, 1.0, reserve=0.02, link_factor=2.0, margin=0.1
    )
    rounds: int = 120
    penalty: float = 4.0  # for a unit left unserved, at first, in prices of the dearest demand's route
    penalty_growth: float = 2.0
    highest_penalty: float = 300.0
    service_aim: float = 0.7  # in tolerances; making the flows valid takes the rest
    cost_aim: float = 0.9  # in gaps, likewise
    settled: float = 2.0  # in gaps: flows this close to the bound show what the penalty achieves

    # Sharing the shortfall
    fairness: float = 0.5  # in gaps: what it may cost
    highest_fairness: float = 0.1  # in penalties: the most weight that it gets
    deepest_trim: float = 0.5  # the most that a partly served demand gives up to make the flows valid
    contested: float = 0.03  # a demand whose tolls exceed 1 by more would be served at a loss of throughput


OVERLOAD = OverloadParameters()


@dataclass(frozen=True)
class ConsolidationParameters:
    """How hard a finished plan is searched for instances that it can do without."""

    # Cheap closings come first. In each pass, one may take this share of the whole allowance:
    passes: tuple[float, ...] = (1 / 16, 1.0)
    dearest_detour: float = 2.0  # a route may get this many times as dear, however small its flow
    failures: int = 12  # a pass ends when this many instances in a row cannot be closed
    searches_per_route: int = 3
    least_searches: int = 1000
    most_work: int = 30_000_000  # searches, times the states and resources that each begins by clearing


CONSOLIDATION = ConsolidationParameters()
