"""The solver beside column generation and HiGHS's PDLP, called as the controller calls it."""

from __future__ import annotations

import random
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from statistics import median
from typing import Any

import highspy

from benchmarks.scenarios import at_rates, congested, real_demands
from benchmarks.solver_column_generation import column_generation
from benchmarks.solver_timing import Rows, duration, take_turns
from solver import Plan, Scenario, SolveParams, solve
from solver.core.problem import build_problem
from solver.lp.arc_model import ArcModel
from solver.run import Run
from solver.scenario import parse_scenario

PEERS_HEADER = (
    "Network",
    "`qnsd`",
    "`paths`",
    "Column generation",
    "PDLP",
    "Speed-up of `qnsd`",
    "of `paths`",
)
WARM_HEADER = ("Change", "`qnsd`", "`paths`", "Traffic moved, `qnsd`", "`paths`", "On QNSD's routes")
SEEDS = range(5)
_METHODS = ("qnsd", "paths")
_PARAMS = SolveParams(exact_demands=0)  # no peer searches for the fewest instances


def as_controller(scenario: Scenario, method: str, earlier: Plan | None = None) -> Plan:
    """Solve with the controller's default settings."""
    settings = scenario.controller
    limits = {"gap": settings.gap, "time_limit": settings.time_limit, "headroom": settings.headroom}
    return solve(scenario, method, warm_start=earlier, keep_improving=False, params=_PARAMS, **limits)


def generated(topologies: Sequence[str]) -> Rows:
    """Give the medians over five draws of the demands and prices."""
    return _medians({name: [_times(congested(name, seed)) for seed in SEEDS] for name in topologies})


def real(topologies: Sequence[str]) -> Rows:
    """Time SNDlib's own demands."""
    return _medians({name: [_times(real_demands(name))] for name in topologies})


def _medians(times: dict[str, list[list[float]]]) -> Rows:
    for name, rows in {**times, "Median of all": [row for own in times.values() for row in own]}.items():
        speedups = (f"{median(row[2] / row[method] for row in rows):.1f}x" for method in range(2))
        yield name, *(duration(median(column)) for column in zip(*rows)), *speedups


def _times(document: dict[str, Any]) -> list[float]:
    """Time both methods and both peers. The peers get the capacities less the controller's headroom."""
    scenario, tight = parse_scenario(document), dict(document)
    for key in ("nodes", "links"):
        usable = 1 - scenario.controller.headroom
        tight[key] = [{**item, "capacity": item["capacity"] * usable} for item in document[key]]
    ours = [partial(as_controller, scenario, method) for method in _METHODS]
    seconds, (*plans, peer) = zip(*take_turns([*ours, partial(column_generation, tight)]))
    for method, plan in zip(_METHODS, plans):
        if plan.notes or not peer.lower_bound * (1 - 1e-6) <= plan.cost <= peer.cost / 0.99:
            raise SystemExit(f"{method} costs {plan.cost} {plan.notes}, and column generation found {peer}")
    return [*seconds, _pdlp_seconds(parse_scenario(tight))]


def _pdlp_seconds(scenario: Scenario) -> float:
    """Time one run on the paper's program, to a relative error of 1%, not counting building it."""
    model = ArcModel(build_problem(scenario), Run(), solver="pdlp", kkt_tolerance=0.01).priced()
    model.clearCallbacks()
    ((seconds, _),) = take_turns([model.run], turns=1)
    # HiGHS calls a solution unknown if, once unscaled, it misses the tolerance.
    if model.getModelStatus() not in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kUnknown):
        raise SystemExit(f"PDLP ended with {model.getModelStatus()}")
    return seconds


def warm(topologies: Sequence[str]) -> Rows:
    """Give the medians of warm solves, each from its own method's plan."""
    trials: dict[str, list[tuple[float, ...]]] = {}
    for document, rng in (
        (congested(name, seed), random.Random(seed)) for name in topologies for seed in SEEDS
    ):
        plans = [as_controller(parse_scenario(document), method) for method in _METHODS]
        for change, changed in _changes(document, rng):
            scenario = parse_scenario(changed)
            # The controller hands over the last plan, with the installed routes as its demands.
            starts = [replace(plan, demands=tuple(map(replace, plan.demands))) for plan in plans]
            actions = [partial(as_controller, scenario, *pair) for pair in zip(_METHODS, starts)]
            seconds, later = zip(*take_turns(actions, turns=2))
            share = sum(stage.flow_share for stage in later[0].stages if stage.name == "qnsd")
            if later[0].status == "feasible":
                trials.setdefault(change, []).append((*seconds, *map(traffic_moved, plans, later), share))
    for change, rows in trials.items():
        figures = [median(column) for column in zip(*rows)]
        yield change, *map(duration, figures[:2]), *(f"{share:.1%}" for share in figures[2:])


def _changes(document: dict[str, Any], rng: random.Random) -> Iterable[tuple[str, dict[str, Any]]]:
    yield (
        "Each rate up or down 5%",
        at_rates(document, [rng.choice((0.95, 1.05)) for _ in document["demands"]]),
    )
    yield "All rates up 5%", at_rates(document, [1.05])
    cut = rng.choice(document["links"])
    links = [link for link in document["links"] if {link["from"], link["to"]} != {cut["from"], cut["to"]}]
    yield "A cable fails, and the demand still fits", {**document, "links": links}


def traffic_moved(earlier: Plan, later: Plan) -> float:
    """Return the share of the traffic that changes its route."""
    total = 0.0
    for old, new in zip(earlier.demands, later.demands):
        shares = {(route.path, route.processing): route.rate / old.rate for route in old.routes}
        total += sum(max(0, r.rate - new.rate * shares.get((r.path, r.processing), 0)) for r in new.routes)
    return total / sum(demand.rate for demand in later.demands)
