"""What QNSD adds to a warm solve, and what resuming its queues is worth.

Run ``python -m benchmarks.solver_queues``, which takes about a minute. Name TopoHub topologies to
choose others; ``paper`` is the bundled Abilene scenario.
"""

from __future__ import annotations

import argparse
import random
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from statistics import mean
from typing import NamedTuple

from benchmarks.scenarios import congested
from mininet_scenarios.catalogue import find_scenario
from solver import Plan, Scenario, load_scenario, solve
from solver.scenario import parse_scenario

_TRIALS = 20
_SETTLING = 5  # solves before each change, as a controller has made


class _Figures(NamedTuple):
    seconds: float
    bound: float  # after the first phase, as a share of the optimum
    rounds: float  # of the phases that follow QNSD
    moved: float  # the share of demands whose routes changed


def _new_rates(scenario: Scenario, rng: random.Random) -> tuple[Scenario, Scenario]:
    moved = tuple(replace(demand, rate=demand.rate * rng.uniform(0.8, 1.2)) for demand in scenario.demands)
    return scenario, replace(scenario, demands=moved)


def _new_demands(scenario: Scenario, rng: random.Random) -> tuple[Scenario, Scenario]:
    return replace(scenario, demands=tuple(d for d in scenario.demands if rng.random() > 0.1)), scenario


def _failure(scenario: Scenario, rng: random.Random) -> tuple[Scenario, Scenario]:
    cable = rng.choice(scenario.links)
    links = tuple(
        link for link in scenario.links if {link.source, link.target} != {cable.source, cable.target}
    )
    return scenario, replace(scenario, links=links)


_CHANGES = {
    "rates move by up to 20%": _new_rates,
    "10% of demands are new": _new_demands,
    "a cable fails": _failure,
}


def _scenario(topology: str) -> Scenario:
    if topology == "paper":
        return load_scenario(find_scenario("abilene"))
    return parse_scenario(congested(topology))


def _measure(scenario: Scenario, method: str, earlier: Plan, optimum: float) -> _Figures:
    started = time.perf_counter()
    plan = solve(scenario, method, warm_start=earlier)
    seconds = time.perf_counter() - started
    before, after = (
        {(d.source, d.target, d.service): {(r.path, r.processing) for r in d.routes} for d in p.demands}
        for p in (earlier, plan)
    )
    rounds = sum(phase.iterations for phase in plan.stages if phase.name != "qnsd")
    moved = mean(routes != after[key] for key, routes in before.items())
    return _Figures(seconds, plan.stages[0].lower_bound / optimum, rounds, moved)


def _trials(
    scenario: Scenario, change: Callable[[Scenario, random.Random], tuple[Scenario, Scenario]]
) -> Iterator[list[_Figures]]:
    """Solve each change with resumed queues, with fresh ones, and with no QNSD, all from the same plan."""
    for seed in range(_TRIALS):
        before, after = change(scenario, random.Random(seed))
        plan = solve(before)
        for _ in range(_SETTLING):
            plan = solve(before, warm_start=plan)
        best = solve(after, "paths", gap=5e-4, warm_start=plan)
        if best.status == "feasible":
            ways = ("qnsd", replace(plan)), ("qnsd", replace(plan, stages=())), ("paths", replace(plan))
            yield [min(_measure(after, *way, best.cost) for _ in range(3)) for way in ways]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topologies", nargs="*", default=["paper", "sndlib/geant", "sndlib/germany50"])
    print("Means of the trials in which the demand fits: resumed queues / fresh queues / no QNSD.\n")
    print("| Network | Change | Bound after QNSD | Rounds after it | Demands moved | Time, ms |")
    print("|---|---|---:|---:|---:|---:|")
    for topology in parser.parse_args().topologies:
        scenario = _scenario(topology)
        for name, change in _CHANGES.items():
            ways = [_Figures(*map(mean, zip(*way))) for way in zip(*_trials(scenario, change))]
            if not ways:
                continue
            cells = (
                [f"{way.bound:.2%}" for way in ways[:2]],
                [f"{way.rounds:.1f}" for way in ways],
                [f"{way.moved:.1%}" for way in ways],
                [f"{1000 * way.seconds:.0f}" for way in ways],
            )
            print(f"| {topology} | {name} | {' | '.join(map(' / '.join, cells))} |", flush=True)


if __name__ == "__main__":
    main()
