"""Solves of more demand than fits: how long they take, and who goes short."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from benchmarks.scenarios import all_pairs, at_rates, congested, imported
from benchmarks.solver_timing import Rows, cell, duration, side_by_side
from benchmarks.solver_worker import Figures, Worker

OVERLOAD_HEADER = ("Scenario", "Rates", "Time", "In normal solves", "Unserved", "Gap", "Demands with nothing")
FAIRNESS_HEADER = ("Topology", "Gap asked", "Unserved", "Demands with nothing", "Lowest share", "Gap", "Time")

_TIME_LIMIT = 10.0  # seconds; a release may take minutes
# The factor at which this topology's ``all_pairs`` demand just fits. The table's two rows confirm it.
_ALL_PAIRS, _FULL = "gabriel/200/0", 1.177485
_SIX_PERCENT_SHORT = 6.52  # the factor for germany50 as imported


def overload(workers: Sequence[Worker], topologies: Sequence[str]) -> Rows:
    """Time cold solves with every rate multiplied, against the same scenario at its own rates."""
    for topology in topologies:
        for seed, factors in enumerate(((1.3, 2, 5), (1.5, 2), (1.5, 2))):
            rates = {f"{factor}x": factor for factor in factors}
            yield from _rows(workers, f"{topology}, seed {seed}", congested(topology, seed), rates)
    rates = {"0.2% short of full": 0.998 * _FULL, "0.2% too much": 1.002 * _FULL}
    yield from _rows(workers, f"{_ALL_PAIRS}, all pairs", all_pairs(_ALL_PAIRS), rates)


def _rows(workers: Sequence[Worker], name: str, scenario: dict[str, Any], rates: dict[str, float]) -> Rows:
    normal = side_by_side(workers, scenario, 0)
    for label, factor in rates.items():
        plans = side_by_side(workers, at_rates(scenario, [factor]), 0, turns=1, time_limit=_TIME_LIMIT)
        yield (
            name,
            label,
            cell(_over(plan) + duration(_TIME_LIMIT if plan.was_stopped else plan.seconds) for plan in plans),
            cell(f"{_over(plan)}{plan.seconds / usual.seconds:.0f}" for plan, usual in zip(plans, normal)),
            cell(f"{plan.unserved:.2%}" for plan in plans),
            cell("-" if plan.was_stopped else f"{plan.gap:.2%}" for plan in plans),
            cell(f"{plan.starved:,}" for plan in plans),
        )


def _over(plan: Figures) -> str:
    return "over " if plan.was_stopped else ""


def fairness(workers: Sequence[Worker], topologies: Sequence[str]) -> Rows:
    """See how an imported network shares its shortfall."""
    for topology in topologies:
        for gap in (0.001, 0.01, 0.05):
            plans = side_by_side(workers, at_rates(imported(topology), [_SIX_PERCENT_SHORT]), 0, gap=gap)
            yield (
                topology,
                f"{gap:.1%}",
                cell(f"{plan.unserved:.2%}" for plan in plans),
                cell(plan.starved for plan in plans),
                cell(f"{plan.lowest_share:.0%}" for plan in plans),
                cell(f"{plan.gap:.2%}" for plan in plans),
                cell(duration(plan.seconds) for plan in plans),
            )
