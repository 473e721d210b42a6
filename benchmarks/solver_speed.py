"""The solver side by side with HiGHS, as the Markdown tables of docs/solver-benchmarks.md."""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmarks.scenarios import congested
from benchmarks.solver_numpy import numpy_qnsd
from benchmarks.solver_timing import (
    duration,
    fastest,
    fractional,
    highs_lp_seconds,
    print_table,
    routes_per_demand,
    timed_solve,
)
from benchmarks.solver_warm import warm
from solver import solve
from solver.core.problem import Problem, build_problem
from solver.methods import warm_up
from solver.qnsd.qnsd import Qnsd

Rows = Iterator[Sequence[object]]
GERMANY = "sndlib/germany50"


def against_highs(topology: str) -> Rows:
    """Time a proven 1%."""
    highs = highs_lp_seconds(topology)
    for method in ("qnsd", "paths"):
        seconds, plan = timed_solve(fractional(topology), method)
        figures = duration(seconds), duration(highs), f"{highs / seconds:.0f}x"
        yield topology, f"`{method}`", *figures, f"{plan.gap:.2%}", f"{routes_per_demand(plan):.2f}"


def whole_process(topology: str) -> Rows:
    """Time ``nsdp solve --json`` from start to exit, with reading the file and printing the plan."""
    with tempfile.TemporaryDirectory() as folder:
        scenario, output = Path(folder, "scenario.json"), Path(folder, "plan.json")
        scenario.write_text(json.dumps(congested(topology)))
        seconds, (peak, plan) = fastest(partial(_run_command, scenario, output))
    routes = sum(len(demand["routes"]) for demand in plan["demands"]) / len(plan["demands"])
    times = duration(seconds), duration(plan["solve_seconds"]), duration(highs_lp_seconds(GERMANY))
    yield (
        topology,
        f"{len(plan['demands']):,}",
        *times,
        f"{peak:.0f} MB",
        f"{plan['gap']:.2%}",
        f"{routes:.2f}",
    )


def _run_command(scenario: Path, output: Path) -> tuple[float, dict]:
    with output.open("w") as file:
        child = subprocess.Popen([sys.executable, "-m", "nsdp_ryu", "solve", scenario, "--json"], stdout=file)
        _, child.returncode, usage = os.wait4(child.pid, 0)
    return usage.ru_maxrss * 1024 / 1e6, json.loads(output.read_text())


def overload(topology: str) -> Rows:
    """Time a cold solve of more demand than fits."""
    scenario = fractional(topology)
    for factor in (1.3, 2):
        demands = tuple(replace(demand, rate=demand.rate * factor) for demand in scenario.demands)
        plan = solve(replace(scenario, demands=demands))
        share = sum(demand.unserved for demand in plan.demands) / sum(demand.rate for demand in demands)
        figures = duration(plan.solve_seconds), f"{plan.gap:.2%}", f"{routes_per_demand(plan):.2f}"
        yield topology, f"{factor}x", f"{share:.1%}", *figures


def kernel(topology: str) -> Rows:
    """Count commodity-link updates per second."""
    problem = build_problem(fractional(topology))
    commodities = len(Qnsd(problem, 300, 0.9).commodities.size)
    updates = commodities * len(problem.tail)
    iterations = max(20, 50_000_000 // updates)
    compiled, _ = fastest(partial(_run_kernel, problem, iterations))
    plain, _ = fastest(partial(numpy_qnsd, problem, 300, 0.9, iterations))
    rates = (f"{updates * iterations / seconds / 1e6:,.0f} million" for seconds in (compiled, plain))
    yield topology, f"{commodities:,}", *rates, f"{plain / compiled:.1f}x"


def _run_kernel(problem: Problem, iterations: int) -> None:
    Qnsd(problem, 300, 0.9).advance(iterations)


def what_qnsd_adds(topology: str) -> Rows:
    """Compare the default method with its finishing phase alone."""
    scenario = fractional(topology)
    (seconds, plan), (alone, paths) = (timed_solve(scenario, method) for method in ("qnsd", "paths"))
    start, bound = plan.stages[0], max(plan.lower_bound, paths.lower_bound)
    rounds = f"{plan.stages[1].iterations} / {paths.stages[0].iterations}"
    times = f"{duration(seconds)} / {duration(alone)}"
    yield (
        topology,
        f"{len(scenario.demands):,}",
        f"{start.iterations:,}",
        f"{start.lower_bound / bound:.0%}",
        rounds,
        times,
    )


# Each case: its function, its table's header and its topologies
CASES = {
    "highs": (
        against_highs,
        ("Topology", "Method", "Time", "HiGHS", "Speed-up", "Gap", "Routes per demand"),
        ("sndlib/geant", GERMANY),
    ),
    "process": (
        whole_process,
        (
            "Topology",
            "Demands",
            "Process",
            "Solve",
            "HiGHS on germany50",
            "Memory",
            "Gap",
            "Routes per demand",
        ),
        ("gabriel/500/0",),
    ),
    "warm": (
        warm,
        ("Topology", "Change", "Warm", "Faster than cold", "Than cold `paths`", "Routes kept"),
        (GERMANY, "gabriel/200/0"),
    ),
    "overload": (
        overload,
        ("Topology", "Rates", "Unserved", "Time", "Gap", "Routes per demand"),
        (GERMANY, "gabriel/100/0", "gabriel/200/0"),
    ),
    "kernel": (
        kernel,
        ("Topology", "Commodities", "Kernel", "numpy", "Speed-up"),
        ("sndlib/abilene", GERMANY, "gabriel/200/0"),
    ),
    "qnsd": (
        what_qnsd_adds,
        (
            "Topology",
            "Demands",
            "QNSD iterations",
            "Its bound",
            "Rounds with / without",
            "Time with / without",
        ),
        ("sndlib/abilene", "sndlib/geant", GERMANY, "gabriel/100/0", "gabriel/200/0", "gabriel/500/0"),
    ),
}


def main() -> None:
    """Print the table of each case asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"{', '.join(CASES)} (default: all)")
    parser.add_argument("--topology", action="append", help="a TopoHub name, in place of each case's own")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"unknown case {min(unknown)}; choose from {', '.join(CASES)}")
    warm_up()
    for name in arguments.cases or CASES:
        measure, header, topologies = CASES[name]
        started = time.perf_counter()
        print_table(
            header, (row for topology in arguments.topology or topologies for row in measure(topology))
        )
        print(f"{name} took {time.perf_counter() - started:.0f} s\n", file=sys.stderr)


if __name__ == "__main__":
    main()
