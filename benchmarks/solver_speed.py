"""The solver side by side with its peers and a release, as the tables of docs/solver-benchmarks.md."""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.scenarios import at_rates, congested, imported, real_demands
from benchmarks.solver_numpy import numpy_qnsd
from benchmarks.solver_overload import FAIRNESS_HEADER, OVERLOAD_HEADER, fairness, overload
from benchmarks.solver_peers import (
    PEERS_HEADER,
    REAL_HEADER,
    SEEDS_HEADER,
    across_seeds,
    against_peers,
    on_real_demands,
)
from benchmarks.solver_timing import Rows, cell, duration, fastest, print_table, side_by_side
from benchmarks.solver_warm import WARM_HEADER, warm
from benchmarks.solver_worker import Worker
from solver import solve
from solver.core.problem import Problem, build_problem
from solver.qnsd.qnsd import Qnsd
from solver.scenario import parse_scenario

ROOT = Path(__file__).resolve().parent.parent
GERMANY = "sndlib/germany50"
_REAL = (
    "polska nobel-us abilene atlanta nobel-germany geant france janos-us nobel-eu india35 cost266 germany50"
)


def large(workers: Sequence[Worker], topologies: Sequence[str]) -> Rows:
    """Time a solve, and ``nsdp solve --json`` from start to exit."""
    for topology in topologies:
        scenario = congested(topology)
        plans = side_by_side(workers, scenario, turns=5)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "scenario.json")
            path.write_text(json.dumps(scenario))
            commands = [fastest(partial(_run_command, worker.folder, path), 0) for worker in workers]
        yield (
            topology,
            f"{len(scenario['demands']):,}",
            cell(duration(plan.seconds) for plan in plans),
            cell(duration(seconds) for seconds, _ in commands),
            cell(f"{megabytes:.0f} MB" for _, megabytes in commands),
            cell(f"{plan.gap:.2%}" for plan in plans),
            cell(f"{plan.routes_per_demand:.2f}" for plan in plans),
        )


def _run_command(source: Path, scenario: Path) -> float:
    """Return the command's peak memory in megabytes."""
    command = [sys.executable, "-m", "nsdp_ryu", "solve", str(scenario), "--json"]
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, cwd=source)
    _, child.returncode, usage = os.wait4(child.pid, 0)
    if child.returncode:
        raise SystemExit(f"nsdp solve failed in {source}")
    return usage.ru_maxrss * 1024 / 1e6


def instances(workers: Sequence[Worker], topologies: Sequence[str]) -> Rows:
    """Count the instances of networks as ``nsdp import`` writes them."""
    for topology in topologies:
        for method in ("qnsd", "paths"):
            plans = side_by_side(workers, imported(topology), 0.5, method=method)
            yield (
                topology,
                f"`{method}`",
                cell(plan.instances for plan in plans),
                cell(f"{plan.gap:.2%}" for plan in plans),
                cell(duration(plan.seconds) for plan in plans),
            )


def small(workers: Sequence[Worker], topologies: Sequence[str]) -> Rows:
    """Time problems of few demands from nothing, and again after each rate moves by 3%."""
    for topology in topologies:
        kinds = {
            "generated": congested(topology, sources=1),
            "real": real_demands(topology),
            "imported": imported(topology),
        }
        for kind, scenario in kinds.items():
            cold = side_by_side(workers, scenario, 0.5, keep=True)
            again = side_by_side(workers, at_rates(scenario, (0.97, 1.03)), 0.2, warm=True)
            yield (
                topology,
                f"{len(scenario['demands'])}, {kind}",
                cell(duration(plan.seconds) for plan in cold),
                cell(plan.instances for plan in cold),
                cell(duration(plan.seconds) for plan in again),
            )


def what_qnsd_adds(_: Sequence[Worker], topologies: Sequence[str]) -> Rows:
    """Compare the default method with its finishing phase alone."""
    for topology in topologies:
        scenario = parse_scenario(congested(topology))
        times, plans = zip(*(fastest(partial(solve, scenario, method), 0.5) for method in ("qnsd", "paths")))
        start, bound = plans[0].stages[0], max(plan.lower_bound for plan in plans)
        yield (
            topology,
            f"{len(scenario.demands):,}",
            f"{start.iterations:,}",
            f"{start.lower_bound / bound:.0%}",
            cell(sum(phase.iterations for phase in plan.stages if phase.name == "paths") for plan in plans),
            cell(map(duration, times)),
        )


def kernel(_: Sequence[Worker], topologies: Sequence[str]) -> Rows:
    """Count commodity-link updates per second."""
    for topology in topologies:
        problem = build_problem(parse_scenario(congested(topology)))
        commodities = len(Qnsd(problem, 300, 0.9).commodities.size)
        updates = commodities * len(problem.tail)
        iterations = max(20, 50_000_000 // updates)
        compiled, _ = fastest(partial(_run_kernel, problem, iterations))
        plain, _ = fastest(partial(numpy_qnsd, problem, 300, 0.9, iterations))
        rates = (f"{updates * iterations / seconds / 1e6:,.0f} million" for seconds in (compiled, plain))
        yield topology, f"{commodities:,}", *rates, f"{plain / compiled:.1f}x"


def _run_kernel(problem: Problem, iterations: int) -> None:
    Qnsd(problem, 300, 0.9).advance(iterations)


class Case(NamedTuple):
    """One table."""

    measure: Callable[[Sequence[Worker], Sequence[str]], Rows]
    header: Sequence[str]
    topologies: Sequence[str]


CASES = {
    "peers": Case(against_peers, PEERS_HEADER, ["sndlib/geant", GERMANY]),
    "seeds": Case(across_seeds, SEEDS_HEADER, [GERMANY]),
    "real": Case(on_real_demands, REAL_HEADER, [f"sndlib/{name}" for name in _REAL.split()]),
    "large": Case(
        large,
        ("Topology", "Demands", "Solve", "Process", "Memory", "Gap", "Routes per demand"),
        ["gabriel/500/0"],
    ),
    "overload": Case(overload, OVERLOAD_HEADER, ["gabriel/200/0"]),
    "fairness": Case(fairness, FAIRNESS_HEADER, [GERMANY]),
    "instances": Case(
        instances,
        ("Topology", "Method", "Instances", "Gap", "Time"),
        ["sndlib/geant", "sndlib/cost266", GERMANY],
    ),
    "small": Case(
        small, ("Topology", "Demands", "Cold", "Instances", "Warm"), ["sndlib/polska", "sndlib/nobel-us"]
    ),
    "warm": Case(warm, WARM_HEADER, [GERMANY, "gabriel/200/0"]),
    "qnsd": Case(
        what_qnsd_adds,
        (
            "Topology",
            "Demands",
            "QNSD iterations",
            "Its bound",
            "Rounds with / without",
            "Time with / without",
        ),
        ["sndlib/abilene", "sndlib/geant", GERMANY, "gabriel/100/0", "gabriel/200/0", "gabriel/500/0"],
    ),
    "kernel": Case(
        kernel,
        ("Topology", "Commodities", "Kernel", "numpy", "Speed-up"),
        ["sndlib/abilene", GERMANY, "gabriel/200/0"],
    ),
}


@contextmanager
def _source_of(release: str) -> Iterator[Path]:
    """Yield a folder as it is, or a git revision unpacked into a temporary one."""
    if Path(release).is_dir():
        yield Path(release).resolve()
        return
    archive = subprocess.run(["git", "-C", ROOT, "archive", "--end-of-options", release], capture_output=True)
    if archive.returncode:
        raise SystemExit(f"--release {release} is neither a folder nor a git revision")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield Path(folder).resolve()


def main() -> None:
    """Print the table of each case asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"{', '.join(CASES)} (default: all)")
    parser.add_argument("--topology", action="append", help="a TopoHub name, in place of each case's own")
    parser.add_argument("--release", help="a git revision or a source folder, whose figures follow a slash")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"unknown case {min(unknown)}; choose from {', '.join(CASES)}")
    with ExitStack() as stack:
        folders = [ROOT] + ([stack.enter_context(_source_of(arguments.release))] if arguments.release else [])
        workers = [stack.enter_context(closing(Worker(folder))) for folder in folders]
        for name in arguments.cases or CASES:
            case, started = CASES[name], time.perf_counter()
            print_table(case.header, case.measure(workers, arguments.topology or case.topologies))
            print(f"{name} took {time.perf_counter() - started:.0f} s\n", file=sys.stderr)


if __name__ == "__main__":
    main()
