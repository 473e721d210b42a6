"""The solver against two ways of using HiGHS: column generation, and the paper's arc program."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from functools import partial
from statistics import median
from typing import Any

import highspy

from benchmarks.scenarios import congested, real_demands
from benchmarks.solver_column_generation import column_generation
from benchmarks.solver_timing import Rows, cell, duration, fastest, side_by_side
from benchmarks.solver_worker import Worker
from solver.core.problem import build_problem
from solver.lp import highs
from solver.lp.arc_model import ArcModel
from solver.run import Run
from solver.scenario import parse_scenario

PEERS_HEADER = (
    "Topology",
    "Method",
    "Time",
    "Gap",
    "Column generation",
    "Speed-up",
    "Arc program",
    "Speed-up",
)
SEEDS_HEADER = ("Topology", "Seed", "`paths`", "Gap", "Column generation", "Speed-up")
REAL_HEADER = (
    "Network",
    "Demands",
    "`qnsd`",
    "`paths`",
    "Column generation",
    "Speed-up",
    "Arc program",
    "Speed-up",
)


def against_peers(workers: Sequence[Worker], topologies: Sequence[str]) -> Rows:
    """Time a proven 1% on generated demands."""
    for topology in topologies:
        scenario = congested(topology)
        arcs = _arc_program_seconds(scenario)
        for method in ("qnsd", "paths"):
            plans = side_by_side(workers, scenario, 2.0, method=method)
            columns = _column_generation_seconds(scenario, plans[0].cost)
            yield (
                topology,
                f"`{method}`",
                cell(duration(plan.seconds) for plan in plans),
                cell(f"{plan.gap:.2%}" for plan in plans),
                duration(columns),
                cell(f"{columns / plan.seconds:.0f}x" for plan in plans),
                duration(arcs),
                cell(f"{arcs / plan.seconds:.0f}x" for plan in plans),
            )


def across_seeds(workers: Sequence[Worker], topologies: Sequence[str]) -> Rows:
    """Time ``paths`` and column generation on other draws of the demands and prices."""
    for topology in topologies:
        for seed in range(5):
            scenario = congested(topology, seed)
            plans = side_by_side(workers, scenario, 2.0, method="paths")
            columns = _column_generation_seconds(scenario, plans[0].cost)
            yield (
                topology,
                seed,
                cell(duration(plan.seconds) for plan in plans),
                cell(f"{plan.gap:.2%}" for plan in plans),
                duration(columns),
                cell(f"{columns / plan.seconds:.0f}x" for plan in plans),
            )


def on_real_demands(workers: Sequence[Worker], topologies: Sequence[str]) -> Rows:
    """Time a proven 1% on SNDlib's demands. A speed-up is that of ``qnsd``, and in brackets of ``paths``."""
    speedups = []
    for topology in topologies:
        scenario = real_demands(topology)
        plans = [side_by_side(workers[:1], scenario, 0.2, method=method)[0] for method in ("qnsd", "paths")]
        peers = _column_generation_seconds(scenario, plans[0].cost), _arc_program_seconds(scenario)
        speedups.append([peer / plan.seconds for peer in peers for plan in plans])
        over_columns, over_arcs = _speedup_cells(*speedups[-1])
        ours = (duration(plan.seconds) for plan in plans)
        yield (
            topology,
            f"{len(scenario['demands']):,}",
            *ours,
            duration(peers[0]),
            over_columns,
            duration(peers[1]),
            over_arcs,
        )
    over_columns, over_arcs = _speedup_cells(*map(median, zip(*speedups)))
    yield "Median", "", "", "", "", over_columns, "", over_arcs


def _speedup_cells(*speedups: float) -> list[str]:
    return [f"{qnsd:.1f}x ({paths:.1f}x)" for qnsd, paths in (speedups[:2], speedups[2:])]


def _column_generation_seconds(scenario: dict[str, Any], our_cost: float) -> float:
    seconds, result = fastest(partial(column_generation, scenario), 0.2)
    if not result.lower_bound * (1 - 1e-6) <= our_cost <= result.cost / 0.99:
        raise SystemExit(f"a plan costs {our_cost}, but column generation found {result}")
    return seconds


def _arc_program_seconds(scenario: dict[str, Any]) -> float:
    """Time the faster of HiGHS's interior point and simplex, not counting building the program.

    The interior point may stop at a 1% gap and skip crossover. Simplex gets as long as that took.
    """
    problem, best, endings = build_problem(parse_scenario(scenario)), math.inf, []
    interior = {"solver": "ipm", "run_crossover": "off", "ipm_optimality_tolerance": 0.01}
    for options in (interior, {"solver": "simplex"}):
        model = ArcModel(problem, Run(), time_limit=best, **options).priced()
        model.clearCallbacks()
        started = time.perf_counter()
        highs.check(model.run(), "solve the arc program")
        seconds = time.perf_counter() - started
        endings.append(model.getModelStatus())
        if endings[-1] == highspy.HighsModelStatus.kOptimal or _is_close_enough(model):
            best = min(best, seconds)
    if best == math.inf:
        raise SystemExit(f"HiGHS did not solve the arc program: {endings}")
    return best


def _is_close_enough(model: Any) -> bool:
    """Tell whether the interior point stopped as asked, which HiGHS may not count as optimal."""
    info = model.getInfo()
    is_unknown = model.getModelStatus() == highspy.HighsModelStatus.kUnknown
    return is_unknown and info.max_primal_infeasibility <= 1e-6 and info.primal_dual_objective_error <= 0.01
