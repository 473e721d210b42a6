"""The tables of docs/solver-benchmarks.md."""

from __future__ import annotations

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks import solver_peers
from benchmarks.scenarios import at_rates, congested, imported
from benchmarks.solver_timing import Rows, duration, print_table, take_turns
from solver import Plan, solve
from solver.core.commodities import count_commodities
from solver.core.problem import build_problem
from solver.fractional.finish import cold_start
from solver.fractional.merit_order import merit_order_prices
from solver.params import DEFAULT_PARAMS
from solver.qnsd.shared import SharedQnsd
from solver.scenario import parse_scenario

_GERMANY = "sndlib/germany50"
_UNSEEN = ("sndlib/zib54", "topozoo/Surfnet", "gabriel/50/1")  # no constant was chosen on these
_REAL = (
    "polska nobel-us abilene atlanta nobel-germany geant france janos-us nobel-eu india35 cost266 germany50"
)
_SIX_PERCENT_SHORT = 6.52  # the factor for germany50 as imported


def sizes(topologies: Sequence[str]) -> Rows:
    """Time a solve, and ``nsdp solve --json`` from start to exit."""
    for topology in topologies:
        document = congested(topology)
        scenario = parse_scenario(document)
        (seconds, plan), (by_paths, _) = take_turns(
            [partial(solve, scenario, name) for name in (None, "paths")]
        )
        share = sum(stage.flow_share for stage in plan.stages if stage.name == "qnsd")
        times = duration(seconds), f"`{plan.method}`", f"{share:.0%}", duration(by_paths)
        yield topology, f"{len(scenario.demands):,}", *times, *_run_command(document)


def _run_command(document: object) -> tuple[str, str]:
    """Return the command's wall-clock time and peak memory."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scenario.json")
        path.write_text(json.dumps(document))
        command = [sys.executable, "-c", _COMMAND, "solve", str(path), "--json"]
        started = time.perf_counter()
        done = subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, check=True)
    return duration(time.perf_counter() - started), f"{int(done.stderr.split()[-2]) * 1024 / 1e6:.0f} MB"


# The peak that the parent is told of a child is never less than its own, so the child reports it.
_COMMAND = """
import sys
from nsdp_ryu.cli import main
main(sys.argv[1:])
print(*(line for line in open("/proc/self/status") if line.startswith("VmHWM")), file=sys.stderr)
"""


def kernel(topologies: Sequence[str]) -> Rows:
    """Time a frame of 100 iterations, with choosing its pairs, once the first 100 are over."""
    for topology in topologies:
        problem = build_problem(parse_scenario(congested(topology)))
        start = cold_start(problem)._replace(congestion=merit_order_prices(problem))
        qnsd, pairs = (
            SharedQnsd(problem, start, DEFAULT_PARAMS),
            count_commodities(problem) * len(problem.capacity),
        )
        for _ in range(4):
            qnsd.run_frame(25, 0.001)
        active = len(qnsd.graph.step)
        ((seconds, _),) = take_turns([partial(qnsd.run_frame, 100, 0.001)])
        each = (f"{seconds / 100 / count * 1e9:.2f} ns" for count in (active, pairs))
        yield topology, f"{pairs:,}", f"{active / pairs:.0%}", *each


def overload(topologies: Sequence[str]) -> Rows:
    """Time cold solves with every rate multiplied."""
    for topology in topologies:
        for factor in (1.3, 2, 5):
            scenario = parse_scenario(at_rates(congested(topology), [factor]))
            ((seconds, plan),) = take_turns([partial(solve, scenario)], turns=2)
            yield topology, f"{factor}x", f"`{plan.method}`", duration(seconds), *_shortfall(plan)


def fairness(topologies: Sequence[str]) -> Rows:
    """See how an imported network shares its shortfall."""
    for topology in topologies:
        scenario = parse_scenario(at_rates(imported(topology), [_SIX_PERCENT_SHORT]))
        for gap in (0.001, 0.01, 0.05):
            yield topology, f"{gap:.1%}", *_shortfall(solve(scenario, gap=gap))


def _shortfall(plan: Plan) -> tuple[str, ...]:
    unserved = sum(demand.unserved for demand in plan.demands) / sum(demand.rate for demand in plan.demands)
    lowest = min(1 - demand.unserved / demand.rate for demand in plan.demands)
    starved = sum(not demand.routes for demand in plan.demands)
    return f"{unserved:.2%}", f"{starved:,}", f"{lowest:.0%}", f"{plan.gap:.2%}"


class Case(NamedTuple):
    """One table."""

    measure: Callable[[Sequence[str]], Rows]
    header: Sequence[str]
    topologies: Sequence[str]


_SHORTFALL = ("Unserved", "Demands with nothing", "Lowest share", "Gap")
_SIZES = (_GERMANY, "gabriel/100/0", "gabriel/200/0", "gabriel/200/1", "gabriel/500/0")
CASES = {
    "peers": Case(solver_peers.generated, solver_peers.PEERS_HEADER, _UNSEEN),
    "real": Case(solver_peers.real, solver_peers.PEERS_HEADER, [f"sndlib/{name}" for name in _REAL.split()]),
    "warm": Case(solver_peers.warm, solver_peers.WARM_HEADER, _UNSEEN),
    "sizes": Case(
        sizes,
        ("Network", "Demands", "Default", "Ran", "On QNSD's routes", "`paths`", "Process", "Memory"),
        _SIZES,
    ),
    "kernel": Case(kernel, ("Network", "Pairs", "Active", "Per active pair", "Per pair"), _SIZES[:3]),
    "overload": Case(overload, ("Network", "Rates", "Ran", "Time", *_SHORTFALL), ["gabriel/200/0"]),
    "fairness": Case(fairness, ("Network", "Gap asked", *_SHORTFALL), [_GERMANY]),
}


def main() -> None:
    """Print the table of each case asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"{', '.join(CASES)} (default: all)")
    parser.add_argument("--topology", action="append", help="a TopoHub name, in place of each case's own")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"unknown case {min(unknown)}; choose from {', '.join(CASES)}")
    for name in arguments.cases or CASES:
        case, started = CASES[name], time.perf_counter()
        print_table(case.header, case.measure(arguments.topology or case.topologies))
        print(f"{name} took {time.perf_counter() - started:.0f} s\n", file=sys.stderr)


if __name__ == "__main__":
    main()
