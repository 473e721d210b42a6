"""Whole units and whole flows, side by side with HiGHS's branch and bound alone."""

from __future__ import annotations

import argparse
import math
import sys
import time
from collections.abc import Callable, Iterator

from benchmarks.integer_scenarios import fixed_charge, six_demands, with_whole_flows
from benchmarks.scenarios import congested, whole_units
from benchmarks.solver_timing import duration, print_table
from solver import Scenario, solve
from solver.core.pools import build_pools
from solver.core.problem import build_problem
from solver.integer.program import branch_and_bound
from solver.methods import warm_up
from solver.run import Run
from solver.scenario import parse_scenario

Cases = Iterator[tuple[str, Scenario]]
_GAP = 0.01


def units() -> Cases:
    """Rates near 1/8 of a unit, from 2 or 10 sources per client."""
    for topology, sources in (("nobel-germany", 2), ("geant", 10), ("germany50", 10)):
        yield topology, parse_scenario(whole_units(f"sndlib/{topology}", sources=sources))


def small() -> Cases:
    """Six demands that each fill a part of a unit."""
    for seed in (1, 2):
        yield f"abilene, seed {seed}", six_demands(seed)


def lists() -> Cases:
    """Fixed charges, written as price lists of up to 600 entries."""
    yield "fixed charge", fixed_charge(1)
    yield "fixed charge, concave", fixed_charge(2, power=0.8)


def flows() -> Cases:
    """Whole flows on divisible resources."""
    for topology, sources in (("polska", 1), ("germany50", 10)):
        yield topology, with_whole_flows(parse_scenario(congested(f"sndlib/{topology}", sources=sources)))


SECTIONS: dict[str, Callable[[], Cases]] = {case.__name__: case for case in (units, small, lists, flows)}


def highs_alone(scenario: Scenario, seconds: float) -> tuple[float, float]:
    """Return the cost that HiGHS reaches on our program with no plan to start from, and its time.

    The cost is infinite if it finds no plan. Building the program counts against the time.
    """
    problem, run = build_problem(scenario), Run(seconds)
    pools = build_pools(scenario, problem, divisible=not scenario.integer)
    routes = branch_and_bound(pools, None, _GAP, run, math.inf).routes
    return math.inf if routes.unserved(problem).any() else pools.cost(pools.units(routes)), run.elapsed


def compare(section: str, name: str, scenario: Scenario, seconds: float) -> tuple[str, ...]:
    """Solve with no time limit, with one, and by HiGHS alone with the same."""
    quick, patient = solve(scenario, gap=_GAP), solve(scenario, gap=_GAP, time_limit=seconds)
    cost, elapsed = highs_alone(scenario, seconds)
    return (
        f"`{section}`: {name}",
        f"{len(scenario.demands):,}",
        f"{quick.cost:.6g} in {duration(quick.solve_seconds)}",
        f"{patient.cost:.6g} in {duration(patient.solve_seconds)}",
        f"{patient.gap:.1%}",
        f"{cost:.6g} in {duration(elapsed)}" if math.isfinite(cost) else "no plan",
    )


def main() -> None:
    """Print a row for each case of the sections asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"{', '.join(SECTIONS)} (default: all)"
    )
    parser.add_argument("--seconds", type=float, default=5.0, help="the time limit (default: 5)")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"unknown section {min(unknown)}; choose from {', '.join(SECTIONS)}")
    warm_up()
    started, limit = time.perf_counter(), f"{arguments.seconds:g} s"
    print_table(
        (
            "Case",
            "Demands",
            "No time limit",
            f"A limit of {limit}",
            "Its proven gap",
            f"HiGHS alone, {limit}",
        ),
        (
            compare(section, name, scenario, arguments.seconds)
            for section in arguments.sections or SECTIONS
            for name, scenario in SECTIONS[section]()
        ),
    )
    print(f"This took {time.perf_counter() - started:.0f} s.", file=sys.stderr)


if __name__ == "__main__":
    main()
